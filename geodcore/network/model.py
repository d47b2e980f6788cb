"""Points and observations as arrays, and their observation equations."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from enum import IntEnum
from typing import TypeAlias

import numpy as np
from scipy import sparse

from geodcore.angles import signed
from geodcore.arrays import Bools, Floats, Ints


class ObservationKind(IntEnum):
    DIRECTION = 0
    ANGLE = 1
    BEARING = 2
    ZENITH = 3
    DISTANCE = 4
    SLOPE_DISTANCE = 5
    EASTING_DIFFERENCE = 6
    NORTHING_DIFFERENCE = 7
    HEIGHT_DIFFERENCE = 8
    EASTING = 9
    NORTHING = 10
    HEIGHT = 11
    ALONG = 12
    OFFSET = 13


ANGULAR = (
    ObservationKind.DIRECTION,
    ObservationKind.ANGLE,
    ObservationKind.BEARING,
    ObservationKind.ZENITH,
)


@dataclass(frozen=True)
class Network:
    """`coordinates`, `fixed` and `datum` have a row for each point: easting, northing, height.

    A coordinate that is not fixed is an approximation, or NaN if there is none. Where the fixed
    ones leave the datum open, the corrections of the `datum` coordinates get the least norm.

    The other arrays have one entry for each observation. `third` is the backsight of an angle, or
    the end of a measured line that starts at `station`. Directions with the same `circle` share an
    orientation. `lift` is the target height minus the instrument height. A block of `covariances`
    replaces the `sigma` of the observations that it lists.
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
    covariances: Sequence[tuple[Ints, Floats]] = ()


# An equation takes the vectors from the station to the target and to the third point. It gives the
# value, and its derivatives by the components of these vectors, as {(vector, axis): derivative}.
_Slopes: TypeAlias = dict[tuple[int, int], Floats]
_Equation: TypeAlias = Callable[[Floats, Floats], tuple[Floats, _Slopes]]


def _bearing(sight: Floats, other: Floats) -> tuple[Floats, _Slopes]:
    east, north, _ = sight
    square = east**2 + north**2
    return np.arctan2(east, north), {(0, 0): north / square, (0, 1): -east / square}


def _angle(sight: Floats, back: Floats) -> tuple[Floats, _Slopes]:
    (forward, slopes), (backward, back_slopes) = _bearing(sight, back), _bearing(back, sight)
    return forward - backward, slopes | {(1, axis): -s for (_, axis), s in back_slopes.items()}


def _length(axes: int) -> _Equation:
    def equation(sight: Floats, other: Floats) -> tuple[Floats, _Slopes]:
        length = np.sqrt((sight[:axes] ** 2).sum(axis=0))
        return length, {(0, axis): sight[axis] / length for axis in range(axes)}

    return equation


def _zenith(sight: Floats, other: Floats) -> tuple[Floats, _Slopes]:
    east, north, up = sight
    level = np.hypot(east, north)
    square = level**2 + up**2
    outward = up / (square * level)
    slopes = {(0, 0): east * outward, (0, 1): north * outward, (0, 2): -level / square}
    return np.arctan2(level, up), slopes


def _component(axis: int) -> _Equation:
    return lambda sight, other: (sight[axis], {(0, axis): np.ones(sight.shape[1])})


def _on_line(sideways: bool) -> _Equation:
    def equation(sight: Floats, line: Floats) -> tuple[Floats, _Slopes]:
        length = np.hypot(line[0], line[1])
        ahead, right = line[:2] / length, np.stack([line[1], -line[0]]) / length
        along, offset = (ahead * sight[:2]).sum(axis=0), (right * sight[:2]).sum(axis=0)
        axis, turning = (right, -along * right) if sideways else (ahead, offset * right)
        slopes = {(0, k): axis[k] for k in range(2)} | {
            (1, k): turning[k] / length for k in range(2)
        }
        return offset if sideways else along, slopes

    return equation


_EQUATIONS: dict[ObservationKind, _Equation] = {
    ObservationKind.DIRECTION: _bearing,
    ObservationKind.ANGLE: _angle,
    ObservationKind.BEARING: _bearing,
    ObservationKind.ZENITH: _zenith,
    ObservationKind.DISTANCE: _length(2),
    ObservationKind.SLOPE_DISTANCE: _length(3),
    ObservationKind.ALONG: _on_line(sideways=False),
    ObservationKind.OFFSET: _on_line(sideways=True),
    **{
        ObservationKind(ObservationKind.EASTING_DIFFERENCE + axis): _component(axis)
        for axis in range(3)
    },
    **{ObservationKind(ObservationKind.EASTING + axis): _component(axis) for axis in range(3)},
}


def linearise(network: Network, state: Floats) -> tuple[Floats, sparse.csr_array]:
    """Return observed minus computed, and the design matrix with its structural zeros kept.

    `state` holds the three coordinates of each point, then the orientation of each circle.
    """
    size = network.coordinates.size
    points = state[:size].reshape(-1, 3)
    misfit = np.empty(len(network.kind))
    entries: list[tuple[Ints, Ints, Floats]] = []
    for kind in map(ObservationKind, np.unique(network.kind)):
        rows = np.flatnonzero(network.kind == kind)
        station, ends = network.station[rows], (network.target[rows], network.third[rows])
        absolute = ObservationKind.EASTING <= kind <= ObservationKind.HEIGHT
        sight, other = ((points[end] - (0 if absolute else points[station])).T for end in ends)
        sight[2] += network.lift[rows]
        with np.errstate(invalid="ignore", divide="ignore"):
            value, slopes = _EQUATIONS[kind](sight, other)
        for (vector, axis), slope in slopes.items():
            entries.append((rows, 3 * ends[vector] + axis, slope))
            if not absolute:
                entries.append((rows, 3 * station + axis, -slope))
        if kind is ObservationKind.DIRECTION:
            value = value - state[size + network.circle[rows]]
            entries.append((rows, size + network.circle[rows], -np.ones(len(rows))))
        difference = network.value[rows] - value
        misfit[rows] = signed(difference) if kind in ANGULAR else difference
    row, column, slope = (np.concatenate(part) for part in zip(*entries, strict=True))
    return misfit, sparse.csr_array((slope, (row, column)), shape=(len(misfit), len(state)))


def first_state(network: Network) -> Floats:
    """Return the given coordinates, and for each circle the orientation that they imply."""
    circles = int(network.circle.max(initial=-1)) + 1
    state = np.concatenate([network.coordinates.ravel(), np.zeros(circles)])
    misfit = linearise(network, state)[0]
    rows = (network.kind == ObservationKind.DIRECTION) & np.isfinite(misfit)
    sin, cos = (
        np.bincount(network.circle[rows], f(-misfit[rows]), circles) for f in (np.sin, np.cos)
    )
    state[network.coordinates.size :] = np.arctan2(sin, cos)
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
