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
from schemas.job import Settings

_PEN = {"swapped": "two digits were swapped", "digit": "one digit is wrong"}
_FEWEST_SOUND = 3


def diagnose(traverses: Sequence[ComputedTraverse], settings: Settings) -> None:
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
            # Its own angular misclosure, if that is sound, would swing its middle by this much.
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
    traverse: ComputedTraverse, noise: float, limit: float, settings: Settings
) -> tuple[str | None, str]:
    if traverse.solution.across is None:
        return None, "with no orientation, the geometry cannot tell which observation is wrong"
    sides = side_vectors([side.length for side in traverse.sides], traverse.solution.bearings)
    faults = slips.plausible(_faults(traverse, sides), noise, limit)
    if not faults:
        return (
            None,
            "no single wrong angle or side explains this; check the known points and the units",
        )
    if faults[0].kind == "length" and slips.is_straight(sides):
        return None, (
            f"one side is {_too(faults[0].correction, 'short', 'long', '{:.2f} m')}, but the "
            "traverse is straight, so the geometry cannot tell which"
        )
    names = list(dict.fromkeys(_name(traverse, fault) for fault in faults))
    if len(names) > 1:
        return None, f"the geometry cannot tell these apart: {', '.join(names[:6])}"
    fault, slack = faults[0], min(limit, max(4 * noise, 3 * faults[0].remainder, 0.03))
    if fault.kind == "length":
        return names[0], _wrong_length(traverse, fault, names[0], slack, settings)
    return names[0], _wrong_angle(traverse, fault, names[0], slack)


def _name(traverse: ComputedTraverse, fault: Fault) -> str:
    if fault.kind == "angle":
        return traverse.route[fault.index]
    ends = traverse.route[fault.index : fault.index + 2]
    return " > ".join(ends[::-1] if traverse.against_the_book else ends)


def _too(correction: float, low: str, high: str, form: str) -> str:
    return f"{form.format(abs(correction))} too {low if correction > 0 else high}"


def _at(sights: Sequence[Sight]) -> str:
    lines = sorted({sight.line for sight in sights})
    return f"line {lines[0]}" if len(lines) == 1 else f"lines {', '.join(map(str, lines))}"


def _pen_slips(sight: Sight, role: str, change: float) -> Iterator[tuple[float, str]]:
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
            yield abs(miss), f"{_PEN[kind]}: {written.text} in line {sight.line} may be {text}"


def _value(written: Written) -> float | None:
    try:
        if isinstance(written.unit, str):
            return parse_angle(written.text, written.unit)
        return float(written.text.replace(",", ".")) * written.unit
    except ValueError:
        return None


def _best(candidates: Sequence[tuple[float, str]], slack: float) -> str:
    """Name the closest slip, and a second that fits as well in another reading."""
    fitting = sorted(c for c in candidates if c[0] <= slack)
    return ", or ".join(text for miss, text in fitting[:2] if miss <= fitting[0][0] + slack * 1e-3)


def _wrong_length(
    traverse: ComputedTraverse, fault: Fault, name: str, slack: float, settings: Settings
) -> str:
    side, change = traverse.sides[fault.index], fault.correction
    tapes = round(change / settings.tape_length)
    cause = ""
    if abs(tapes) == 1 and abs(change - tapes * settings.tape_length) <= slack:
        change = tapes * settings.tape_length
        cause = f"one tape length was {'not counted' if tapes > 0 else 'counted twice'}"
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
    size = _too(change, "short", "long", "{:.2f} m")
    return f"side {name} is {size}{f': {cause}' if cause else ''}; {_at(side.sights)}"


def _wrong_angle(traverse: ComputedTraverse, fault: Fault, name: str, slack: float) -> str:
    rays, route, change = traverse.rays[fault.index], traverse.route, fault.correction
    sights = [sight for ray in rays for sight in ray.sights]
    if fault.kind == "bearing" or traverse.solution.angular is None:
        arm = (
            traverse.sides[fault.index].length if fault.kind == "bearing" else _length(traverse) / 2
        )
        slack /= arm
    else:
        slack = (traverse.checks[0].limit or 0.02) * GON
    options: list[tuple[float, str]] = []
    for sight in dict.fromkeys(sights):
        forward = (
            fault.kind == "bearing"
            or sight.target != route[fault.index - 1 if fault.index else -1]
            or not fault.index
        )
        for role in ("direction", "angle", "bearing"):
            options += _pen_slips(sight, role, change if forward else -change)
    units = {w.unit for s in sights for w in s.written.values() if isinstance(w.unit, str)}
    unit, word, form = (
        (DEGREE, "degree", "{:.4f}°") if units - {"gon"} else (GON, "gon", "{:.4f} gon")
    )
    whole = round(change / unit)
    if abs(signed(change - math.pi)) <= slack:
        cause = "a reading was taken in the wrong face"
    elif abs(whole) == 1 and abs(change - whole * unit) <= slack:
        cause = f"a whole {word} was misread"
    else:
        rounded = whole and abs(change - whole * unit) <= slack
        cause = _best(options, slack) or (f"the whole {word}s were misread" if rounded else "")
    turned = -change if traverse.against_the_book and fault.kind == "angle" else change
    what = f"the angle at {name}" if fault.kind == "angle" else f"the bearing of {name}"
    size = _too(turned / unit, "small", "large", form)
    return f"{what} is {size}{f': {cause}' if cause else ''}; {_at(sights)}"
