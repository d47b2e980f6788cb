"""Slips that throw a point to a second place, where its other readings fit just as well."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import sparse

from geodcore.angles import signed
from geodcore.arrays import Bools, Complexes, Floats, Ints
from geodcore.network import ANGULAR, ObservationKind
from geodcore.network.model import incidence, misfits_at
from pipelines.stages import written
from pipelines.stages.reliability.net import POSITION_BOUND_M, Linear, Lookalike, Net, Tested

_NOTICED = 6
"""A change of this many deviations is twice what a check lets pass."""
_TRACE_OF_REDUNDANCY = 1e-8
"""Even so little can bound a precise reading's slip in the linear model, and only there."""
_MOST_READINGS = 6
"""A point with more checked readings than this has no second cut that fits them all."""
_SAME_SLIP = 2
"""Two slips count as one if they differ by less than this many deviations of their estimate."""


class SecondCut(NamedTuple):
    """That all checks would also pass if a reading were greater by `correction`."""

    point: str
    reading: int
    correction: float


class _Changes(NamedTuple):
    """How each reading of a point would have to change, for each case of moving it."""

    case: Ints
    row: Ints
    change: Floats
    is_noticed: Bools


class Lookalikes:
    def __init__(self, net: Net, linear: Linear, redundancy: Floats, is_checked: Bools) -> None:
        self.net, self.linear, network = net, linear, linear.network
        self.redundancy, self.is_checked = redundancy, is_checked
        self.touching = sparse.csr_array(incidence(network, redundancy > _TRACE_OF_REDUNDANCY).T)
        self.is_angular = linear.is_kind(*ANGULAR)
        self.places: Complexes = network.coordinates[:, :2] @ [1, 1j]

    def mirror_images(self) -> list[Lookalike]:
        """Return those at which no other checked reading of the point would change noticeably."""
        net = self.net
        far = [
            k
            for k in net.lookalikes
            if k.point in net.positions
            and self.redundancy[k.reading] > _TRACE_OF_REDUNDANCY
            and net.tested[k.reading].largest_slip == np.inf
            and math.dist((k.easting, k.northing), net.places[k.point][:2]) > POSITION_BOUND_M
        ]
        if not far:
            return []
        points = np.array([self.linear.index[k.point] for k in far])
        found = self._moving(points, np.array([complex(k.easting, k.northing) for k in far]))
        is_other = found.row != np.array([k.reading for k in far])[found.case]
        noticing = np.bincount(
            found.case, found.is_noticed & is_other & self.is_checked[found.row], len(far)
        )
        return [k for k, count in zip(far, noticing, strict=True) if not count]

    def second_cuts(self, residuals: Floats) -> Iterator[SecondCut]:
        """Yield the typical slips that would move a point to the other cut of a distance's circle.

        A slip in one reading slides the point along the locus of another. Only a slip of just the
        right size lands on the second cut, so it counts if a slip of the pen has that size.
        """
        points, images = self._cuts()
        if not len(points):
            return
        found = self._moving(points, images)
        is_alone = np.bincount(found.case, found.is_noticed)[found.case] == 1
        for case, row, change, _ in zip(
            *(c[found.is_noticed & is_alone] for c in found), strict=True
        ):
            slack = _SAME_SLIP * self.linear.network.sigma[row] / math.sqrt(self.redundancy[row])
            # The circle as measured misses the point a little, and its second cut by as much.
            cut = change - 2 * self.linear.misfit[row] + residuals[row] / self.redundancy[row]
            sizes = np.array(_typical_slips(self.net.tested[row], self.net.tape_length))
            misses = signed(sizes - cut) if self.is_angular[row] else sizes - cut
            if (np.abs(misses) <= slack).any():
                correction = float(sizes[np.abs(misses).argmin()])
                yield SecondCut(self.linear.names[points[case]], int(row), correction)

    def _cuts(self) -> tuple[Ints, Complexes]:
        """Return points, each with the second cut of one of its distances and another reading."""
        linear, network = self.linear, self.linear.network
        is_distance = linear.is_kind(ObservationKind.DISTANCE)
        points = np.array([linear.index[name] for name in self.net.positions], dtype=np.intp)
        points = np.setdiff1d(points, network.station[self.is_checked & (network.circle >= 0)])
        pairs = [
            (point, circle, other)
            for point in points.tolist()
            if len(rows := self._rows_of(point)) <= _MOST_READINGS
            for circle in rows
            if is_distance[circle]
            for other in rows
            if other != circle
        ]
        if not pairs:
            return points[:0], self.places[:0]
        point, circle, other = np.array(pairs).T
        here = self.places[point]
        centre, other_centre = (
            self.places[np.where(network.target[r] == point, network.station[r], network.target[r])]
            for r in (circle, other)
        )
        east = np.searchsorted(linear.slots, 3 * point)
        normal = linear.design[other, east] + 1j * linear.design[other, east + 1]
        # Both cuts are symmetric to the line from the centre that meets the other locus squarely.
        axis = np.where(is_distance[other], other_centre - centre, normal)
        with np.errstate(invalid="ignore", divide="ignore"):
            images = centre + axis * ((here - centre) / axis).conjugate()
        is_far = np.abs(images - here) > POSITION_BOUND_M
        return point[is_far], images[is_far]

    def _rows_of(self, point: int) -> list[int]:
        first, last = self.touching.indptr[point : point + 2]
        return list(self.touching.indices[first:last].tolist())

    def _moving(self, points: Ints, images: Complexes) -> _Changes:
        """Each image becomes a further point, with a copy of each reading that leads to it."""
        linear, network, count = self.linear, self.linear.network, len(self.places)
        case, row = self.touching[points].nonzero()
        if not len(row):
            return _Changes(case, row, np.zeros(0), np.zeros(0, dtype=bool))
        heights = network.coordinates[points, 2]
        places = np.vstack([network.coordinates, np.c_[images.real, images.imag, heights]])
        ends = network.ends[:, row]
        ends = np.where(ends == points[case], count + case, ends)
        moved = network.only(row).with_ends(places, ends)
        misfit = misfits_at(moved, np.append(places.ravel(), linear.state[3 * count :]))
        change = linear.misfit[row] - misfit
        change = np.where(self.is_angular[row], signed(change), change)
        return _Changes(case, row, change, np.abs(change) > _NOTICED * network.sigma[row])


def _typical_slips(tested: Tested, tape_length: float) -> list[float]:
    """Return the corrections that undo a slip of the pen or of counting, after the reductions."""
    number = tested.written
    if number is None:
        return []
    counted, share = written.places(number), 1.0
    if not isinstance(number.unit, str):
        counted = [*counted, tape_length]
        share = tested.reading.value / booked if (booked := written.value_of(number)) else 1.0
    pen = written.pen_slips([(number, share)])
    return [
        *pen.swapped,
        *pen.digit,
        *(sign * share * unit for unit in counted for sign in (1, -1)),
    ]
