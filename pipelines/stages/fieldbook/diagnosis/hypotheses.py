"""All that may be wrong in one failed traverse, each with its weight."""

import math
from collections.abc import Iterator
from typing import Literal, NamedTuple

import numpy as np

from geodcore import slips
from geodcore.angles import DEGREE, GON
from geodcore.arrays import Floats, Ints
from geodcore.blame import Effect, Priors, RawTraverse, Scales
from geodcore.traverse import side_vectors
from pipelines.stages.fieldbook.diagnosis import readings
from pipelines.stages.fieldbook.diagnosis.control import Control, End
from pipelines.stages.fieldbook.survey import ComputedTraverse

_AXES = (1 + 0j, 1j)
_STEP_M = 0.01


class Cause(NamedTuple):
    """`at` counts sides for a side or a bearing, and else stations.

    `point` is a known end or target: one with wrong coordinates, or booked for the one `meant`.
    """

    kind: Literal["side", "bearing", "angle", "end", "target", "number"]
    at: int
    point: str = ""
    meant: str = ""


class Weighed(NamedTuple):
    """The weights of all hypotheses, with a row for each level of noise.

    The first `causes` are the readings. `sizes` are their corrections, and `pairs` count them.
    `rest` is the weight of no slip at all, and of whatever else may be wrong.
    """

    causes: list[Cause]
    singles: Floats
    reading_count: int
    sizes: Floats
    sigmas: Floats
    pairs: Ints
    doubles: Floats
    rest: Floats

    def total(self) -> Floats:
        total: Floats = self.singles.sum(axis=1) + self.doubles.sum(axis=1) + self.rest
        return total


class _Slip(NamedTuple):
    cause: Cause
    effect: Effect
    sizes: slips.Sizes


def raw_traverse(traverse: ComputedTraverse) -> RawTraverse:
    observed, solution = traverse.observed, traverse.solution
    lengths = [side.length for side in traverse.sides]
    if observed is None:
        sides = side_vectors(lengths, solution.bearings)
        return RawTraverse(sides, solution.linear or 0j, None, range(len(sides)), compass=True)
    sides = side_vectors(lengths, observed.bearings())
    linear = (observed.end or 0j) - observed.start - sum(sides)
    turning = range(len(sides)) if solution.angular is None else observed.closed_stations()
    return RawTraverse(sides, linear, solution.angular, turning)


def weigh_sound(traverse: ComputedTraverse, noise: Floats) -> Floats:
    """Return the density of a passed traverse's misclosure at each level of noise."""
    raw = raw_traverse(traverse)
    return _without_slip(raw, Scales(raw, noise))


def _without_slip(raw: RawTraverse, scales: Scales) -> Floats:
    """Return the weight of noise alone, and of whatever no hypothesis covers."""
    return scales.noise_alone([raw.misclosure])[:, 0] + slips.OTHER_RATE * scales.anything()


def weigh(traverse: ComputedTraverse, control: Control, noise: Floats) -> Weighed:
    raw, ends = raw_traverse(traverse), control.ends(traverse)
    in_book = [*_sides(traverse, raw, control), *_turns(traverse, raw, control)]
    length = traverse.length
    best = min(in_book, key=lambda s: math.hypot(s.effect.left[0] * length, *s.effect.left[1:]))
    undone = None if best.cause.kind == "side" else (best.cause.at, best.effect.size)
    scales = Scales(raw, noise, undone)

    # A ring closes wherever its one end lies.
    movable = ends if traverse.stations[0] != traverse.stations[-1] else []
    shifts = [_shifts(raw, end) for end in movable]
    sized = in_book + [slip for end in ends for slip in _targets(raw, end, control)]
    for end, effects in zip(movable, shifts, strict=True):
        sized += _coordinates(end, effects, control)
    priors = Priors([slip.sizes for slip in sized])
    weights, sizes, sigmas = scales.one_slip([slip.effect for slip in sized], priors)
    causes, columns = [slip.cause for slip in sized], [weights]
    for end, effects in zip(movable, shifts, strict=True):
        causes.append(Cause("end", end.index, end.name))
        columns.append(control.rates(end.name)[1] * scales.free_shift(*effects)[:, None])
    for end in ends:
        numbers, fitting = _numbers(raw, end, control, scales, movable=bool(movable))
        causes += numbers
        columns.append(fitting)

    read = [slip.effect for slip in in_book]
    doubles, pairs = scales.two_slips(read, priors, best.effect)
    rest = _without_slip(raw, scales)
    return Weighed(causes, np.hstack(columns), len(read), sizes, sigmas, pairs, doubles, rest)


def _sides(traverse: ComputedTraverse, raw: RawTraverse, control: Control) -> Iterator[_Slip]:
    tape = control.survey.book.settings.tape_length
    for k, side in enumerate(traverse.sides):
        effect = raw.wrong_side(k)
        sizes = slips.side_sizes(readings.pen_slips(readings.of_side(side)), tape)
        if side.length + effect.size <= 0:  # no length would close the traverse
            sizes = slips.Sizes([], [], 0.0, sizes.span)
        yield _Slip(Cause("side", k), effect, sizes)


def _turns(traverse: ComputedTraverse, raw: RawTraverse, control: Control) -> Iterator[_Slip]:
    angles = traverse.observed.angles if traverse.observed else []
    for k in raw.turning:
        written = readings.of_turn(traverse, k, control)
        unit = DEGREE if readings.in_degrees(written) else GON
        exchanged = [-2 * angles[k - 1]] if 0 < k <= len(angles) else []
        sizes = slips.angle_sizes(readings.pen_slips(written), unit, exchanged)
        yield _Slip(Cause("bearing" if raw.compass else "angle", k), raw.wrong_turn(k), sizes)


def _targets(raw: RawTraverse, end: End, control: Control) -> Iterator[_Slip]:
    """A wrong target turns the orientation, just as a wrong angle at that end does."""
    sign = -1 if end.index else 1
    for name, sight in end.targets.items():
        position, turns = end.position + sight, slips.PenSlips([], [])
        for axis in _AXES:
            pen = slips.coordinate_slips((position / axis).real)
            for sizes, found in zip(pen, turns, strict=True):
                found += (sign * end.target_turns(name, axis * np.array(sizes))).tolist()
        copied, free = control.rates(name)
        prior = slips.point_sizes(turns, copied, slips.ANGLE_RANGE)
        prior = prior._replace(arbitrary_rate=prior.arbitrary_rate + free)
        yield _Slip(Cause("target", end.index, name), raw.wrong_turn(end.index), prior)


def _shifts(raw: RawTraverse, end: End) -> tuple[Effect, Effect]:
    """Return the effects of an end's northing and easting, about the shift that closes."""
    at_start = end.index == 0

    def moved(shift: complex) -> Floats:
        return np.array(raw.moved(shift, end.turn(shift), at_start=at_start))

    shift = raw.closing_shift(at_start=at_start)
    left = moved(shift)
    north, east = ((left - moved(shift + _STEP_M * axis)) / _STEP_M for axis in _AXES)
    return (
        Effect(shift.real, tuple(left + shift.imag * east), tuple(north)),
        Effect(shift.imag, tuple(left + shift.real * north), tuple(east)),
    )


def _coordinates(end: End, effects: tuple[Effect, Effect], control: Control) -> Iterator[_Slip]:
    rate = control.rates(end.name)[0] / 2
    for axis, effect in zip(_AXES, effects, strict=True):
        pen = slips.coordinate_slips((end.position / axis).real)
        yield _Slip(Cause("end", end.index, end.name), effect, slips.point_sizes(pen, rate))


def _numbers(
    raw: RawTraverse, end: End, control: Control, scales: Scales, *, movable: bool
) -> tuple[list[Cause], Floats]:
    """Try other known points in the place of an end, and of each of its targets."""
    causes, misclosures, rates = [], [], []
    for name in [end.name] * movable + list(end.targets):
        others = control.mistakable(name, end)
        for other, shift in others.items():
            if name == end.name:
                move, turn = shift, end.turn(shift)
            else:
                move, turn = 0j, float(end.target_turns(name, np.array(shift)))
            misclosures.append(raw.moved(move, turn, at_start=end.index == 0))
            causes.append(Cause("number", end.index, name, other))
            rates.append(slips.NUMBER_RATE / len(others))
    return causes, scales.noise_alone(misclosures) * rates
