"""Pointing at the slip in a failed traverse."""

import math
from collections.abc import Iterator, Sequence
from statistics import median

from geodcore import slips
from geodcore.angles import DEGREE, GON, signed
from geodcore.slips import Fault
from geodcore.traverse import side_vectors
from pipelines.notation import parse_angle
from pipelines.readers.records import Sight, Written
from pipelines.stages.fieldbook.survey import ComputedTraverse
from schemas.job import SurveySettings
from schemas.message import Message, Text

_PEN = {"swapped": Message("slip_swapped_digits"), "digit": Message("slip_wrong_digit")}
_FEWEST_SOUND = 3


def diagnose(traverses: Sequence[ComputedTraverse], settings: SurveySettings) -> None:
    """Fill in `suspect` and `suggestion` on the failed closures."""
    failed = [t for t in traverses if any(check.status == "fail" for check in t.checks)]
    # The sound traverses of the same books show how well these surveyors measured.
    sound = [
        abs(t.solution.linear) / math.sqrt(_length(t))
        for t in set(traverses) - set(failed)
        if t.solution.linear is not None and t.solution.across is not None
    ]
    for traverse in failed:
        limits = [check.limit for check in traverse.checks[1:] if check.limit]
        limit = math.hypot(*limits) if limits else 0.002 * _length(traverse)
        noise = median(sound or [0.0]) / 1.18 * math.sqrt(_length(traverse))
        if len(sound) < _FEWEST_SOUND:
            # Too few to go by. If the traverse's own angular misclosure is within its limit, it
            # shows the noise of the angles, which moves the middle of the traverse this far.
            swing = abs(traverse.solution.angular or 0.0) * _length(traverse) / math.sqrt(12)
            noise = max(noise, limit / 25, swing * (traverse.checks[0].status == "pass"))
        suspect, suggestion = _explain(traverse, max(noise, 0.003), limit, settings)
        for check in traverse.checks:
            if check.status == "fail":
                check.suspect, check.suggestion = suspect, suggestion


def _length(traverse: ComputedTraverse) -> float:
    return sum(side.length for side in traverse.sides)


def _faults(traverse: ComputedTraverse, sides: list[complex]) -> list[Fault]:
    observed, angular = traverse.observed, traverse.checks[0].status
    lengths = slips.length_faults(sides, traverse.solution.linear or 0j)
    if observed is None:
        return lengths + slips.bearing_faults(sides, traverse.solution.linear or 0j)
    if angular == "fail":
        return slips.angle_faults(observed)
    return lengths if angular == "pass" else lengths + slips.angle_faults(observed)


def _explain(
    traverse: ComputedTraverse, noise: float, limit: float, settings: SurveySettings
) -> tuple[str | None, Message]:
    if traverse.solution.across is None:
        return None, Message("slip_no_orientation")
    sides = side_vectors([side.length for side in traverse.sides], traverse.solution.bearings)
    faults = slips.plausible(_faults(traverse, sides), noise, limit)
    if not faults:
        return None, Message("slip_not_single")
    if faults[0].kind == "length" and slips.is_straight(sides):
        return None, Message("slip_straight", error=_length_error(faults[0].correction))
    names = list(dict.fromkeys(_name(traverse, fault) for fault in faults))
    if len(names) > 1:
        return None, Message("slip_rivals", names=names[:6])
    fault, slack = faults[0], min(limit, max(4 * noise, 3 * faults[0].remainder, 0.03))
    if fault.kind == "length":
        return names[0], _wrong_length(traverse, fault, names[0], slack, settings)
    return names[0], _wrong_angle(traverse, fault, names[0], slack)


def _name(traverse: ComputedTraverse, fault: Fault) -> str:
    if fault.kind == "angle":
        return traverse.stations[fault.index]
    ends = traverse.stations[fault.index : fault.index + 2]
    return " > ".join(ends[::-1] if traverse.against_the_book else ends)


def _length_error(correction: float) -> Message:
    size = abs(correction)
    return Message("too_short", size=size) if correction > 0 else Message("too_long", size=size)


def _angle_error(correction: float, *, in_degrees: bool) -> Message:
    size = (
        Message("in_degrees", size=abs(correction) / DEGREE)
        if in_degrees
        else Message("in_gon", size=abs(correction) / GON)
    )
    return Message("too_small", size=size) if correction > 0 else Message("too_large", size=size)


def _finding(
    what: Message, error: Message, cause: Message | None, sights: Sequence[Sight]
) -> Message:
    lines = sorted({sight.line for sight in sights})
    where = (
        Message("in_line", line=lines[0]) if len(lines) == 1 else Message("in_lines", lines=lines)
    )
    because: Text = Message("slip_cause", cause=cause) if cause else ""
    return Message("slip_found", what=what, error=error, cause=because, where=where)


def _pen_slips(sight: Sight, role: str, change: float) -> Iterator[tuple[float, Message]]:
    """Yield each misreading of a written value, with how far it is from the needed change."""
    written = sight.written.get(role)
    was = written and _value(written)
    if written is None or was is None:
        return
    for kind, text in slips.misreadings(written.text):
        if (now := _value(written._replace(text=text))) is not None:
            miss = (
                signed(now - was - change) if isinstance(written.unit, str) else now - was - change
            )
            yield (
                abs(miss),
                Message(
                    "slip_of_the_pen", kind=_PEN[kind], was=written.text, line=sight.line, now=text
                ),
            )


def _value(written: Written) -> float | None:
    try:
        if isinstance(written.unit, str):
            return parse_angle(written.text, written.unit)
        return float(written.text.replace(",", ".")) * written.unit
    except ValueError:
        return None


def _best(candidates: Sequence[tuple[float, Message]], slack: float) -> Message | None:
    """Name the closest slip, and a second that fits as well in another reading."""
    fitting = sorted((c for c in candidates if c[0] <= slack), key=lambda c: (c[0], str(c[1])))
    if len(fitting) > 1 and fitting[1][0] <= fitting[0][0] + slack * 1e-3:
        return Message("slip_either", first=fitting[0][1], second=fitting[1][1])
    return fitting[0][1] if fitting else None


def _wrong_length(
    traverse: ComputedTraverse, fault: Fault, name: str, slack: float, settings: SurveySettings
) -> Message:
    side, change = traverse.sides[fault.index], fault.correction
    tapes = round(change / settings.tape_length)
    cause: Message | None
    if abs(tapes) == 1 and abs(change - tapes * settings.tape_length) <= slack:
        change = tapes * settings.tape_length
        cause = Message("slip_tape_missed") if tapes > 0 else Message("slip_tape_twice")
    else:
        # One wrong reading among several moves their mean by only its share.
        shares = dict.fromkeys((1, len(side.sights)))
        roles = ("distance", "slope_distance")
        options = [
            c
            for s in side.sights
            for r in roles
            for k in shares
            for c in _pen_slips(s, r, change * k)
        ]
        cause = _best(options, slack)
    return _finding(Message("slip_side", name=name), _length_error(change), cause, side.sights)


def _wrong_angle(traverse: ComputedTraverse, fault: Fault, name: str, slack: float) -> Message:
    rays, stations, change = traverse.rays[fault.index], traverse.stations, fault.correction
    sights = [sight for ray in rays for sight in ray.sights]
    if fault.kind == "bearing" or traverse.solution.angular is None:
        arm = (
            traverse.sides[fault.index].length if fault.kind == "bearing" else _length(traverse) / 2
        )
        slack /= arm
    else:
        slack = (traverse.checks[0].limit or 0.02) * GON
    options: list[tuple[float, Message]] = []
    for sight in dict.fromkeys(sights):
        forward = (
            fault.kind == "bearing"
            or sight.target != stations[fault.index - 1 if fault.index else -1]
            or not fault.index
        )
        for role in ("direction", "angle", "bearing"):
            options += _pen_slips(sight, role, change if forward else -change)
    units = {w.unit for s in sights for w in s.written.values() if isinstance(w.unit, str)}
    in_degrees = bool(units - {"gon"})
    turned = -change if traverse.against_the_book and fault.kind == "angle" else change
    what = (
        Message("slip_angle", name=name)
        if fault.kind == "angle"
        else Message("slip_bearing", name=name)
    )
    cause = _angle_cause(change, slack, options, in_degrees=in_degrees)
    return _finding(what, _angle_error(turned, in_degrees=in_degrees), cause, sights)


def _angle_cause(
    change: float, slack: float, pen_slips: Sequence[tuple[float, Message]], *, in_degrees: bool
) -> Message | None:
    unit = DEGREE if in_degrees else GON
    whole = round(change / unit)
    is_whole = whole != 0 and abs(change - whole * unit) <= slack
    if abs(signed(change - math.pi)) <= slack:
        return Message("slip_wrong_face")
    if is_whole and abs(whole) == 1:
        return Message("slip_one_degree") if in_degrees else Message("slip_one_gon")
    several = Message("slip_whole_degrees") if in_degrees else Message("slip_whole_gons")
    return _best(pen_slips, slack) or (several if is_whole else None)
