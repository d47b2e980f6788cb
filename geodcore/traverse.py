"""Traverses (Polygonzüge), computed as on the classic form.

The angular misclosure is spread evenly and the linear one in proportion to the sides. Compass
traverses (Bussolenzüge) are adjusted strictly after Jung, ZfV 67 (1938), in one linear step, which
is exact while the misclosure is small against the sides. Every misclosure is "should minus is".

At a junction (Knotenpunkt) the bearings are averaged first, and then the coordinates. The junction
side is the zero of the directions read there, so that each branch has an angle at either end.
"""

import cmath
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import accumulate, pairwise

import numpy as np

from geodcore.angles import mean_angle, signed
from geodcore.plane import Position


@dataclass(frozen=True)
class Traverse:
    """The observations of one traverse. Without an `end` it is open.

    `angles` are those at the inner stations, clockwise from back to forward. `start_bearing` is
    the first side's bearing from the orientation at the start, and `end_bearing` the last side's
    from the orientation at the end. A ring may give the `closing_angle` at its start instead.
    """

    start: Position
    end: Position | None
    lengths: Sequence[float]
    angles: Sequence[float]
    start_bearing: float | None = None
    end_bearing: float | None = None
    closing_angle: float | None = None

    @staticmethod
    def from_bearings(
        start: Position, lengths: Sequence[float], bearings: Sequence[float]
    ) -> "Traverse":
        """Return the open traverse whose sides have these bearings."""
        angles = [ahead - back + math.pi for back, ahead in pairwise(bearings)]
        return Traverse(start, None, lengths, angles, bearings[0])

    def bearings(self, corrections: Sequence[float] | None = None) -> list[float]:
        """Return the sides' bearings, with one correction for the angle at each station."""
        turns = [self.start_bearing or 0.0, *(angle - math.pi for angle in self.angles)]
        if corrections is not None:
            turns = [turn + v for turn, v in zip(turns, corrections, strict=False)]
        return list(accumulate(turns))

    def angular_misclosure(self) -> float | None:
        bearings = self.bearings()
        if self.closing_angle is not None:
            return signed(bearings[0] - (bearings[-1] + self.closing_angle - math.pi))
        if self.start_bearing is None or self.end_bearing is None:
            return None
        return signed(self.end_bearing - bearings[-1])

    def closed_stations(self) -> range:
        """Return the stations whose angles enter the angular misclosure."""
        return range(0 if self.closing_angle is None else 1, len(self.lengths) + 1)


@dataclass(frozen=True)
class Solution:
    """`positions` include both ends. A misclosure that the geometry does not give is None."""

    positions: list[Position]
    bearings: list[float]
    angle_corrections: list[float]
    angular: float | None = None
    linear: complex | None = None
    along: float | None = None
    across: float | None = None


def side_vectors(lengths: Sequence[float], bearings: Sequence[float]) -> list[complex]:
    return [cmath.rect(length, b) for length, b in zip(lengths, bearings, strict=True)]


def solve(traverse: Traverse) -> Solution:
    """Adjust a traverse. One with no orientation is turned onto its known end."""
    angular, closed = traverse.angular_misclosure(), traverse.closed_stations()
    share = (angular or 0.0) / len(closed)
    corrections = [share * (k in closed) for k in range(len(traverse.lengths) + 1)]
    bearings = traverse.bearings(corrections)
    sides = side_vectors(traverse.lengths, bearings)
    start, end = traverse.start, traverse.end
    if end is None:
        return Solution(list(accumulate(sides, initial=start)), bearings, corrections)
    unoriented = traverse.start_bearing is None and end != start
    if unoriented:
        turn = cmath.phase(end - start) - cmath.phase(sum(sides))
        bearings = [bearing + turn for bearing in bearings]
        sides = side_vectors(traverse.lengths, bearings)
    linear, total = end - start - sum(sides), sum(traverse.lengths)
    if unoriented:  # nothing is known across, so the figure keeps its shape
        adjusted = [side * (end - start) / sum(sides) for side in sides]
    else:
        adjusted = [side + linear * abs(side) / total for side in sides]
    positions = list(accumulate(adjusted, initial=start))
    along, across = _components(linear, positions, end)
    return Solution(
        positions, bearings, corrections, angular, linear, along, None if unoriented else across
    )


def solve_compass(
    start: Position,
    end: Position | None,
    lengths: Sequence[float],
    bearings: Sequence[float],
    length_sigmas: Sequence[float],
    bearing_sigmas: Sequence[float],
) -> Solution:
    """Adjust a traverse whose sides each have their own bearing, by Jung's (N), (K) and (V)."""
    sides, none = side_vectors(lengths, bearings), [0.0] * (len(lengths) + 1)
    if end is None:
        return Solution(list(accumulate(sides, initial=start)), list(bearings), none)
    linear = end - start - sum(sides)
    ahead = np.stack([np.cos(bearings), np.sin(bearings)], axis=1)
    sideways = ahead[:, ::-1] * [-1, 1] * np.multiply(lengths, bearing_sigmas)[:, None]
    ahead = ahead * np.asarray(length_sigmas)[:, None]
    covariances = ahead[:, :, None] * ahead[:, None] + sideways[:, :, None] * sideways[:, None]
    correlates = np.linalg.solve(covariances.sum(axis=0), [linear.real, linear.imag])
    adjusted = [s + complex(*v) for s, v in zip(sides, covariances @ correlates, strict=True)]
    positions = list(accumulate(adjusted, initial=start))
    along, across = _components(linear, positions, end)
    return Solution(positions, list(bearings), none, None, linear, along, across)


@dataclass(frozen=True)
class Branch:
    """An open traverse from a known point to a junction.

    `direction` is the one read at the junction back along its last side.
    """

    traverse: Traverse
    direction: float | None

    @property
    def carries_bearing(self) -> bool:
        return self.traverse.start_bearing is not None and self.direction is not None

    def arrival(self, zero: float | None) -> Position | None:
        """Return where the branch puts the junction, given the bearing of the junction side."""
        traverse = self.traverse
        if zero is not None and self.direction is not None:
            last = zero + self.direction + math.pi
            if traverse.start_bearing is None:
                traverse = replace(traverse, start_bearing=last - traverse.bearings()[-1])
            else:
                traverse = replace(traverse, end_bearing=last)
        return None if traverse.start_bearing is None else solve(traverse).positions[-1]


def junction_bearing(branches: Sequence[Branch]) -> float | None:
    """Return the bearing of the junction side, weighted by one over the number of angles.

    If no branch carries a bearing, their figure is turned to fit their known points.
    """
    if oriented := [b for b in branches if b.carries_bearing]:
        return mean_angle(
            [b.traverse.bearings()[-1] + math.pi - (b.direction or 0.0) for b in oriented],
            [1 / len(b.traverse.closed_stations()) for b in oriented],
        )
    joined = [b for b in branches if b.direction is not None]
    if len({b.traverse.start for b in joined}) < 2:
        return None
    starts = np.array([b.traverse.start for b in joined])
    figure = starts - np.array([b.arrival(0.0) for b in joined])
    return cmath.phase(np.vdot(figure - figure.mean(), starts - starts.mean()))


def junction_position(branches: Sequence[Branch], zero: float | None) -> Position | None:
    """Return the mean weighted by one over the length, if each branch reaches the junction."""
    arrivals = [arrival for b in branches if (arrival := b.arrival(zero)) is not None]
    if len(arrivals) < len(branches):
        return None
    return complex(np.average(arrivals, weights=[1 / sum(b.traverse.lengths) for b in branches]))


def _components(linear: complex, positions: list[Position], end: Position) -> tuple[float, float]:
    """Split a misclosure along and across the line to the end; in a ring, to the farthest point."""
    start = positions[0]
    axis = end - start if end != start else max((p - start for p in positions), key=abs)
    turned = linear * cmath.rect(1, -cmath.phase(axis))
    return turned.real, turned.imag
