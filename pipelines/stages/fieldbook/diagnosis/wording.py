"""The sentences that name a slip, or its rivals."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from geodcore.angles import DEGREE, GON, signed
from pipelines.readers.records import Sight
from pipelines.stages import suspects
from pipelines.stages.audit import Suspected
from pipelines.stages.fieldbook.diagnosis import readings
from pipelines.stages.fieldbook.diagnosis.control import Control
from pipelines.stages.fieldbook.diagnosis.hypotheses import Cause, raw_traverse
from pipelines.stages.fieldbook.doubts import in_side
from pipelines.stages.fieldbook.survey import ComputedTraverse
from pipelines.stages.suspects import Doubt
from schemas.message import Message, Text


class WrongReading(NamedTuple):
    """A wrong reading, with the correction that closes the traverse and its deviation."""

    reading: Cause
    size: float
    sigma: float

    @property
    def slack(self) -> float:
        return suspects.SLACK_SIGMAS * self.sigma

    def turns_by(self, angle: float) -> bool:
        return abs(signed(self.size - angle)) <= self.slack


def name(traverse: ComputedTraverse, cause: Cause) -> str:
    if cause.kind not in ("side", "bearing"):
        return traverse.stations[cause.at]
    ends = traverse.stations[cause.at : cause.at + 2]
    return " > ".join(ends[::-1] if traverse.against_the_book else ends)


def straight(correction: float) -> Message:
    return Message("slip_straight", error=_length_error(correction))


def rivals(
    traverse: ComputedTraverse,
    causes: Sequence[Cause],
    control: Control,
    *,
    two_slips: bool,
    other: bool,
) -> Message:
    names = []
    for cause in causes:
        names.append(_rival(traverse, cause))
        targets = _open_targets(traverse, cause, control)
        names += [Message("slip_rival_point", name=target) for target in targets]
    names += [Message("slip_two")] * two_slips + [Message("slip_other")] * other
    return Message("slip_rivals", names=list(dict.fromkeys(names)))


def wrong_number(traverse: ComputedTraverse, cause: Cause, control: Control) -> Message:
    rays = control.orienting_rays(traverse, cause.at)
    sights = [sight for ray in rays if ray.target == cause.point for sight in ray.sights]
    sights = sights or traverse.sides[-1 if cause.at else 0].sights
    return Message("slip_number", booked=cause.point, meant=cause.meant, where=_where(sights))


def wrong_end(traverse: ComputedTraverse, cause: Cause) -> Message:
    shift = raw_traverse(traverse).closing_shift(at_start=cause.at == 0)
    return Message("slip_end", name=cause.point, easting=shift.imag, northing=shift.real)


def wrong_target(
    traverse: ComputedTraverse, cause: Cause, finding: WrongReading, control: Control
) -> Message:
    """`finding` is the slip in the connecting angle that would have the same effect."""
    sights = readings.sights_of_turn(traverse, cause.at, control)
    station = name(traverse, finding.reading)
    return Message("slip_target", name=cause.point, station=station, where=_where(sights))


def wrong_reading(
    traverse: ComputedTraverse, finding: WrongReading, control: Control, *, is_clear: bool
) -> Message:
    """An angle `is_clear` if it leads the known targets that would turn the traverse alike."""
    if finding.reading.kind == "side":
        return _wrong_length(traverse, finding, control)
    found = _wrong_turn(traverse, finding, control)
    if not (targets := _open_targets(traverse, finding.reading, control)):
        return found
    if is_clear:
        return Message("slip_before_target", names=targets, reading=found)
    return Message("slip_or_target", names=targets, reading=found)


def with_meant(advice: Message, suspected: Sequence[Suspected]) -> Message:
    """Add the coordinate that was probably meant."""
    match suspected:
        case [Suspected(file, line, was, now, is_rival=False)] if now:
            slip = Message("slip_meant", was=was, file=file, line=line, now=now)
            return Message("slip_after_advice", advice=advice, slip=slip)
    return advice


def _what(traverse: ComputedTraverse, cause: Cause) -> Message:
    called = name(traverse, cause)
    if cause.kind == "side":
        return Message("slip_side", name=called)
    if cause.kind == "bearing":
        return Message("slip_bearing", name=called)
    return Message("slip_angle", name=called)


def _rival(traverse: ComputedTraverse, cause: Cause) -> Message:
    """As `_what`, for the middle of a sentence."""
    called = name(traverse, cause)
    if cause.kind == "side":
        return Message("slip_rival_side", name=called)
    if cause.kind == "bearing":
        return Message("slip_rival_bearing", name=called)
    if cause.kind == "angle":
        return Message("slip_rival_angle", name=called)
    return Message("slip_rival_point", name=called)


def _open_targets(traverse: ComputedTraverse, cause: Cause, control: Control) -> list[str]:
    """Return the known targets of an end's angle that nothing else confirms."""
    rays = control.orienting_rays(traverse, cause.at) if cause.kind == "angle" else []
    return [ray.target for ray in rays if ray.target not in control.confirmed]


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


def _where(sights: Sequence[Sight]) -> Message:
    lines = sorted({sight.line for sight in sights})
    if len(lines) == 1:
        return Message("in_line", line=lines[0])
    return Message("in_lines", lines=lines)


def _found(
    what: Message, error: Message, cause: Message | None, sights: Sequence[Sight]
) -> Message:
    because: Text = Message("slip_cause", cause=cause) if cause else ""
    return Message("slip_found", what=what, error=error, cause=because, where=_where(sights))


def doubts_of(traverse: ComputedTraverse, finding: WrongReading, control: Control) -> list[Doubt]:
    """Return the written numbers behind a wrong reading."""
    (kind, at, *_), change, sigma = finding
    if kind == "side":
        return in_side(traverse.sides[at], change, sigma, control.survey.book.settings.tape_length)
    found = readings.turn_doubts(traverse, at, control, change, sigma)
    return [Doubt(own.cells) for own in found] if _is_exchanged(traverse, finding) else found


def _is_exchanged(traverse: ComputedTraverse, finding: WrongReading) -> bool:
    """Tell whether backsight and foresight have each other's numbers, and not the wrong face."""
    angles, at = traverse.observed.angles if traverse.observed else [], finding.reading.at
    fits = 0 < at <= len(angles) and finding.turns_by(-2 * angles[at - 1])
    return fits and not finding.turns_by(math.pi)


def _wrong_length(traverse: ComputedTraverse, finding: WrongReading, control: Control) -> Message:
    found = suspects.likely(doubts_of(traverse, finding, control))
    side, change = traverse.sides[finding.reading.at], finding.size
    tape_length = control.survey.book.settings.tape_length
    cause = suspects.cause(found)
    # An instrument's file has no written numbers, and a book in rods none for a tape in metres.
    may_be_tape = not cause or (found[0].best and found[0].best.kind == "tape")
    if may_be_tape and abs(abs(change) - tape_length) <= finding.slack:
        change = math.copysign(tape_length, change)
        cause = suspects.slip_name("tape", change)
    return _found(_what(traverse, finding.reading), _length_error(change), cause, side.sights)


def _wrong_turn(traverse: ComputedTraverse, finding: WrongReading, control: Control) -> Message:
    reading, change = finding.reading, finding.size
    written = readings.of_turn(traverse, reading.at, control)
    sights = readings.sights_of_turn(traverse, reading.at, control)
    turned = -change if traverse.against_the_book and reading.kind == "angle" else change
    in_degrees = readings.in_degrees(written)
    cause = suspects.cause(suspects.likely(doubts_of(traverse, finding, control)))
    if _is_exchanged(traverse, finding):
        cause = Message("slip_exchanged")
    cause = cause or _round_turn(finding, in_degrees=in_degrees)
    error = _angle_error(turned, in_degrees=in_degrees)
    return _found(_what(traverse, reading), error, cause, sights)


def _round_turn(finding: WrongReading, *, in_degrees: bool) -> Message | None:
    """Name what the size alone shows, where no written number can be mended."""
    unit = DEGREE if in_degrees else GON
    if finding.turns_by(math.pi):
        return Message("slip_wrong_face")
    whole = round(finding.size / unit)
    if not whole or not finding.turns_by(whole * unit):
        return None
    return suspects.slip_name("unit" if abs(whole) == 1 else "units", whole, in_gon=not in_degrees)
