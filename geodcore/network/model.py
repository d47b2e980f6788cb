"""Points and observations as arrays, and their linearised equations."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, reduce
from typing import TypeAlias

import numpy as np
from scipy import sparse

from geodcore.angles import signed
from geodcore.arrays import Bools, Floats, Ints
from geodcore.network.equations import (
    ANGULAR,
    COORDINATES,
    EQUATIONS,
    FURTHER_POINTS,
    WITH_HEIGHTS,
    Geometry,
    ObservationKind,
)
from geodcore.network.factor import places_in_pattern

_Entries: TypeAlias = tuple[Ints, Ints, Floats]
"""Rows, places in the state, and derivatives."""
_OF_OBSERVATIONS = (
    "kind", "station", "target", "third", "fourth", "circle", "scale", "lift", "radius", "value",
    "sigma",
)  # fmt: skip


@dataclass(frozen=True)
class Network:
    """`coordinates`, `fixed` and `datum` have a row for each point: easting, northing, height.

    A coordinate that is not fixed is an approximation, or NaN if there is none. Where the fixed
    ones leave the datum open, the corrections of the `datum` coordinates get the least norm.

    The other arrays have one entry for each observation. `third` is the backsight of an angle, or
    the end of a measured line that starts at `station`. Directions with the same `circle` share an
    orientation. `lift` is the target height minus the instrument height. `fourth` is a condition's
    fourth point, and `radius` that of its circle. Lengths with the same `scale` share an unknown
    error of scale, which an observation of the kind SCALE holds near zero. `circle` and `scale` are
    −1 for none. A block of `covariances` replaces the `sigma` of the observations that it lists.
    """

    coordinates: Floats
    fixed: Bools
    datum: Bools
    kind: Ints
    station: Ints
    target: Ints
    third: Ints
    circle: Ints
    lift: Floats
    value: Floats
    sigma: Floats
    fourth: Ints
    radius: Floats
    scale: Ints
    covariances: Sequence[tuple[Ints, Floats]] = ()

    @cached_property
    def ends(self) -> Ints:
        """Four rows with the points of each observation. One that has fewer repeats its target."""
        ends = np.stack([self.station, self.target, self.third, self.fourth])
        ends.flags.writeable = False  # all callers share it
        return ends

    @property
    def circles(self) -> int:
        return int(self.circle.max(initial=-1)) + 1

    def only(self, rows: Ints) -> "Network":
        """Return the network with these observations, taken as independent."""
        taken = {name: getattr(self, name)[rows] for name in _OF_OBSERVATIONS}
        return replace(self, covariances=(), **taken)

    def with_ends(self, coordinates: Floats, ends: Ints) -> "Network":
        """Return the same observations between other points. `fixed` and `datum` do not follow."""
        station, target, third, fourth = ends
        return replace(
            self,
            coordinates=coordinates,
            station=station,
            target=target,
            third=third,
            fourth=fourth,
        )

    def points_in(self, state: Floats) -> Floats:
        """Return the coordinates of a state, as a view with a row for each point."""
        return state[: self.coordinates.size].reshape(-1, 3)


class _OfOneKind:
    """The observations of one kind, and the places in the state that their equations read."""

    def __init__(self, network: Network, kind: ObservationKind) -> None:
        self.kind, self.rows = kind, np.flatnonzero(network.kind == kind)
        own, size = network.only(self.rows), network.coordinates.size
        axes = np.arange(3 if kind in WITH_HEIGHTS else 2)[:, None]
        station, *ends = own.ends
        self._station = None if kind in COORDINATES else 3 * station + axes
        self._ends = [3 * end + axes for end in ends[: FURTHER_POINTS.get(kind, 0) + 1]]
        self._value, self._lift, self._circle = own.value, own.lift, size + own.circle
        self._radius, self._scaled = own.radius, np.flatnonzero(own.scale >= 0)
        self._scale = size + network.circles + own.scale[self._scaled]

    def at(self, state: Floats) -> tuple[Floats, list[_Entries]]:
        """Return observed minus computed, and the entries of the design matrix."""
        kind, rows, scaled = self.kind, self.rows, self._scaled
        origin = 0 if self._station is None else state.take(self._station)
        sight, *others = (state.take(end) - origin for end in self._ends)
        if kind in WITH_HEIGHTS:
            sight[2] += self._lift
        third, fourth, *_ = (*others, sight, sight)
        with np.errstate(invalid="ignore", divide="ignore"):
            value, slopes = EQUATIONS[kind](Geometry(sight, third, fourth, self._radius))
        entries: list[_Entries] = []
        if len(scaled):
            length = np.ones(len(scaled)) if kind is ObservationKind.SCALE else value[scaled]
            entries.append((rows[scaled], self._scale, length))
            stretch, error = np.ones(len(rows)), state.take(self._scale)
            stretch[scaled] += error
            value[scaled] += length * error
            slopes = {key: slope * stretch for key, slope in slopes.items()}
        entries += [(rows, self._ends[end][axis], own) for (end, axis), own in slopes.items()]
        if self._station is not None:  # moving all points alike changes nothing
            for axis in sorted({axis for _, axis in slopes}):
                total = reduce(np.add, (own for key, own in slopes.items() if key[1] == axis))
                entries.append((rows, self._station[axis], -total))
        if kind is ObservationKind.DIRECTION:
            value = value - state.take(self._circle)
            entries.append((rows, self._circle, -np.ones(len(rows))))
        return signed(self._value - value) if kind in ANGULAR else self._value - value, entries


class Lineariser:
    """Linearises one network at many states. What does not depend on the state is found once.

    A state holds the three coordinates of each point, then the orientation of each circle, and
    then each error of scale. The `slots` among these are the unknowns; by default all are.
    """

    def __init__(self, network: Network, slots: Ints | None = None) -> None:
        kinds = map(ObservationKind, np.flatnonzero(np.bincount(network.kind)).tolist())
        self._groups = [_OfOneKind(network, kind) for kind in kinds]
        self._count, self._slots = len(network.kind), slots
        self._layout: tuple[sparse.csr_array, Ints] | None = None

    def misfits(self, state: Floats) -> Floats:
        """Return observed minus computed."""
        return self._evaluate(state)[0]

    def at(self, state: Floats) -> tuple[Floats, sparse.csr_array]:
        """Return the misfits, and the design matrix with its structural zeros kept."""
        misfit, entries = self._evaluate(state)
        pattern, places = self._layout = self._layout or self._lay_out(entries, len(state))
        slopes = np.bincount(places, np.concatenate([own for _, _, own in entries]), pattern.nnz)
        parts = slopes[: pattern.nnz], pattern.indices, pattern.indptr
        return misfit, sparse.csr_array(parts, pattern.shape)

    def _evaluate(self, state: Floats) -> tuple[Floats, list[_Entries]]:
        misfit, entries = np.empty(self._count), []
        for group in self._groups:
            misfit[group.rows], own = group.at(state)
            entries += own
        return misfit, entries

    def _lay_out(self, entries: list[_Entries], size: int) -> tuple[sparse.csr_array, Ints]:
        """Return the pattern of the design, and where each entry goes in its data.

        The entries of what is not an unknown go to one place beyond the end.
        """
        slots = np.arange(size) if self._slots is None else self._slots
        column_of = np.full(size, -1, dtype=np.int32)
        column_of[slots] = np.arange(len(slots))
        row = np.concatenate([rows for rows, _, _ in entries], dtype=np.int32)
        column = column_of.take(np.concatenate([own for _, own, _ in entries]))
        kept = np.flatnonzero(column >= 0)
        pattern, own = places_in_pattern(row[kept], column[kept], (self._count, len(slots)))
        places = np.full(len(row), pattern.nnz)
        places[kept] = own
        return pattern, places


def linearise(network: Network, state: Floats) -> tuple[Floats, sparse.csr_array]:
    """Return observed minus computed, and the design matrix with a column for all of `state`."""
    return Lineariser(network).at(state)


def linearise_finite(network: Network, state: Floats) -> tuple[Floats, sparse.csr_array]:
    """Two ends at one place have no direction between them. Such a reading then says nothing."""
    misfit, design = linearise(network, state)
    design.data = np.nan_to_num(design.data, posinf=0, neginf=0)
    return np.nan_to_num(misfit), design


def plane_slots(points: Ints) -> Ints:
    """Return where the easting and the northing of each point stand in a state."""
    return (3 * points[:, None] + np.arange(2)).ravel()


def misfits_at(network: Network, state: Floats) -> Floats:
    return Lineariser(network).misfits(state)


def incidence(network: Network, used: Bools) -> sparse.csr_array:
    """Return a one for each `used` observation in the plane and each of its points."""
    kinds = ObservationKind.HEIGHT, ObservationKind.HEIGHT_DIFFERENCE, ObservationKind.SCALE
    rows = np.flatnonzero(used & ~np.isin(network.kind, kinds))
    where = np.tile(rows, 4), network.ends[:, rows].ravel()
    shape = len(used), len(network.coordinates)
    return sparse.csr_array(sparse.csr_array((np.ones(4 * len(rows)), where), shape).sign())


def first_state(network: Network) -> Floats:
    """Return the given coordinates, and for each circle the orientation that they imply."""
    size, circles = network.coordinates.size, network.circles
    scales = int(network.scale.max(initial=-1)) + 1
    state = np.concatenate([network.coordinates.ravel(), np.zeros(circles + scales)])
    if not circles:
        return state
    misfit = misfits_at(network, state)
    rows = (network.kind == ObservationKind.DIRECTION) & np.isfinite(misfit)
    sin, cos = (
        np.bincount(network.circle[rows], f(-misfit[rows]), circles) for f in (np.sin, np.cos)
    )
    state[size : size + circles] = np.arctan2(sin, cos)
    return state


def weight_matrix(network: Network, used: Bools) -> sparse.csr_array:
    """Return the inverse covariance matrix of the `used` observations."""
    place = np.cumsum(used) - 1
    single = used.copy()
    rows, columns, weights = [], [], []
    for members, covariance in network.covariances:
        kept = used[members]
        single[members] = False
        index = place[members[kept]]
        rows.append(np.repeat(index, len(index)))
        columns.append(np.tile(index, len(index)))
        weights.append(np.linalg.inv(covariance[np.ix_(kept, kept)]).ravel())
    weight = np.concatenate([*weights, network.sigma[single] ** -2.0])
    where = np.concatenate([*rows, place[single]]), np.concatenate([*columns, place[single]])
    matrix = sparse.csr_array((weight, where), shape=(used.sum(), used.sum()))
    matrix.eliminate_zeros()
    return matrix
