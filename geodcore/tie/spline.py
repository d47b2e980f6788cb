"""A thin-plate spline that scales to many points.

Up to 1,000 points it is the one global spline. Beyond, the plane is cut into cells, each with its
own spline through the points around it, and these are blended smoothly (a partition of unity). The
result still passes through every point.
"""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist, pdist, squareform

from geodcore.arrays import Floats, Ints

_GLOBAL_UP_TO = 1000
_CELL_POINTS = 48
_PATCH_POINTS = 160
_OVERLAP = 0.2
_ROWS = 256


def kernel(squared_distance: Floats) -> Floats:
    """Return r² log r."""
    result: Floats = np.log(np.maximum(squared_distance, 1e-300))
    result *= squared_distance
    result *= 0.5
    return result


class _Patch:
    """The spline through some points."""

    def __init__(self, points: Floats, values: Floats) -> None:
        self._centre = points.mean(axis=0)
        self._size = float(np.abs(points - self._centre).max()) or 1.0
        self._nodes = (points - self._centre) / self._size
        count = len(points)
        system = np.zeros((count + 3, count + 3))
        system[:count, :count] = squareform(kernel(pdist(self._nodes, "sqeuclidean")))
        system[:count, count], system[:count, count + 1 :] = 1, self._nodes
        system[count:, :count] = system[:count, count:].T
        # The small diagonal keeps twin points and points in a line solvable.
        np.fill_diagonal(system, np.repeat([1e-12, -1e-9], [count, 3]))
        self._weights = np.linalg.solve(system, np.vstack([values, np.zeros((3, 2))])).T.copy()

    def _basis(self, places: Floats) -> Floats:
        radial = kernel(cdist(places, self._nodes, "sqeuclidean"))
        return np.hstack([radial, np.ones((len(places), 1)), places])

    def __call__(self, points: Floats) -> Floats:
        places = (points - self._centre) / self._size
        blocks = (self._basis(places[k : k + _ROWS]) for k in range(0, len(places), _ROWS))
        return np.concatenate([np.einsum("pn,an->pa", block, self._weights) for block in blocks])


@dataclass
class _Cell:
    centre: Floats
    half: Floats
    patch: _Patch | None = None


def _split(points: Floats, low: Floats, high: Floats) -> list[_Cell]:
    if len(points) <= _CELL_POINTS or (high - low).max() < 1e-3:
        return [_Cell((low + high) / 2, (high - low) / 2)]
    axis = int(np.argmax(high - low))
    cut = np.where(np.arange(2) == axis, (low + high) / 2, np.nan)
    below = points[:, axis] < cut[axis]
    lower = _split(points[below], low, np.fmin(high, cut))
    return lower + _split(points[~below], np.fmax(low, cut), high)


class ThinPlateSpline:
    def __init__(self, points: Floats, values: Floats) -> None:
        self._points, self._values, self._tree = points, values, KDTree(points)
        self._low, self._high = points.min(axis=0) - 1, points.max(axis=0) + 1
        self._global = _Patch(points, values) if len(points) <= _GLOBAL_UP_TO else None
        self._cells = [] if self._global else _split(points, self._low, self._high)
        self._centres = np.array([cell.centre for cell in self._cells])
        self._reaches = np.array([cell.half for cell in self._cells]) * (1 + 2 * _OVERLAP)

    def __call__(self, points: Floats) -> Floats:
        if self._global:
            return self._global(points)
        inside = np.clip(points, self._low, self._high)
        order = np.argsort(inside[:, 0])
        eastings, northings = inside[order].T.copy()
        total, weights = np.zeros_like(points), np.zeros(len(points))
        gaps = np.abs(
            np.clip(self._centres, inside.min(axis=0), inside.max(axis=0)) - self._centres
        )
        for k in np.flatnonzero((gaps <= self._reaches).all(axis=1)):
            cell, reach = self._cells[k], self._reaches[k]
            strip = slice(*np.searchsorted(eastings, cell.centre[0] + reach[0] * np.array([-1, 1])))
            near = order[strip][np.abs(northings[strip] - cell.centre[1]) < reach[1]]
            if len(near):
                depth = np.clip((reach - np.abs(inside[near] - cell.centre)) / cell.half, 0, 1)
                weight = (depth**2 * (3 - 2 * depth)).prod(axis=1)
                total[near] += weight[:, None] * self._patch(cell, reach)(points[near])
                weights[near] += weight
        return total / weights[:, None]

    def _patch(self, cell: _Cell, reach: Floats) -> _Patch:
        if cell.patch is None:
            around = self._tree.query_ball_point(cell.centre, 1.01 * reach.max(), p=np.inf)
            is_reached = (np.abs(self._points[around] - cell.centre) <= reach).all(axis=1)
            members: Ints = np.union1d(
                self._tree.query(cell.centre, _PATCH_POINTS)[1], np.array(around, int)[is_reached]
            )
            cell.patch = _Patch(self._points[members], self._values[members])
        return cell.patch
