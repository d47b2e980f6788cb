"""A smooth step, replaced tile by tile with a polynomial whose error has been measured.

The tiles are a fixed lattice, fitted when a point first falls on them, so a point's result does not
depend on the other points of its batch. A tile that misses the tolerance is split into sixteen, and
a part that still misses it is left to the exact step.
"""

import math
import threading
from typing import NamedTuple

import numpy as np

from geodcore.arrays import Floats, Ints, Pair, PairMap
from geodcore.fast.polynomial import BLOCKS, MIDDLE, POWERS, REACH, SIDE, Lattice, horner
from geodcore.shift_grid import ShiftGrid

TOLERANCE_M = 3e-6
_METRES_PER_RADIAN = 6.4e6
_TILE_RADIANS = 0.0018  # 11 km
PLANE = Lattice((0.0, 0.0), (6400.0, 6400.0))
GLOBE = Lattice((0.0, 0.0), (_TILE_RADIANS, _TILE_RADIANS))
_BLOCKS_AT_ONCE = 8


def lattice_of(grid: ShiftGrid) -> Lattice | None:
    """Return a lattice on whose tiles a grid is smooth, since they are its cells or their parts.

    A fine grid has none: fitting all its cells would cost more than looking them up.
    """
    own = grid.subgrids[0]
    steps = own.latitude_step, own.longitude_step
    if len(grid.subgrids) > 1 or min(steps) < _TILE_RADIANS / 3:
        return None
    up, across = (step / math.ceil(step / (2 * _TILE_RADIANS)) for step in steps)
    return Lattice((own.south, own.west), (up, across))


def _crossed(ticks: Floats) -> Pair:
    u, v = np.meshgrid(ticks, ticks)
    return u.ravel(), v.ravel()


# A tile spans −½ … ½. The test points are none of the fitted ones, and include edges and corners.
_FIT = _crossed(np.cos(np.pi * (np.arange(4) + 0.5) / 4) / 2)
_TEST = _crossed(np.cos(np.pi * np.arange(5) / 4) / 2)
_SOLVER = np.linalg.pinv(np.stack([_FIT[0] ** i * _FIT[1] ** j for i, j in POWERS], axis=1))


class _Table(NamedTuple):
    """`first` is the row at which each block's tiles start in `coefficients` and `errors`.

    Blocks that are not fitted yet point to row 0. Those rows, and tiles that failed, hold NaN.
    """

    first: Ints
    coefficients: Floats
    errors: Floats


_UNFITTED = _Table(
    np.zeros(BLOCKS**2, dtype=np.int32),
    np.full((SIDE**2, len(POWERS), 2), np.nan),
    np.full(SIDE**2, np.nan),
)
"""All levels start from this one table of 7 MB. No table is ever changed, so they can share it."""


class _Level:
    """The tiles of one size."""

    def __init__(self, exact: PairMap, lattice: Lattice, metres: float) -> None:
        self._exact, self._lattice, self._metres = exact, lattice, metres
        self._lock = threading.Lock()
        self._table = _UNFITTED

    def _locate(self, a: Floats, b: Floats) -> tuple[Ints, Ints, Floats, Floats]:
        """Return each point's block, its tile in the block, and its place in the tile."""
        origin, per_unit = self._lattice.origin, self._lattice.per_unit
        s, t = (a - origin[0]) * per_unit[0], (b - origin[1]) * per_unit[1]
        inside = (np.abs(s) < REACH) & (np.abs(t) < REACH)
        i, j = (np.where(inside, x + MIDDLE, 0).astype(np.intp) for x in (s, t))
        block, tile = i // SIDE * BLOCKS + j // SIDE, i % SIDE * SIDE + j % SIDE
        return block, tile, s - (i - (MIDDLE - 0.5)), t - (j - (MIDDLE - 0.5))

    def evaluate_compiled(self, given: Pair, result: Pair) -> None:
        from geodcore.fast.kernels import evaluate_tiles

        table = self._table
        evaluate_tiles(self._lattice, table.first, table.coefficients, given, result)

    def evaluate(self, a: Floats, b: Floats) -> Pair:
        table = self._table
        block, tile, u, v = self._locate(a, b)
        rows = table.first[block] + tile
        first, second = (
            horner((column[rows] for column in table.coefficients[..., axis].T), u, v)
            for axis in range(2)
        )
        return first, second

    def errors(self, a: Floats, b: Floats) -> Floats:
        block, tile, _, _ = self._locate(a, b)
        table = self._table
        return np.asarray(table.errors[table.first[block] + tile])

    def fit_missing(self, a: Floats, b: Floats) -> None:
        with self._lock:
            old = self._table
            blocks = np.unique(self._locate(a, b)[0])
            missing = blocks[(blocks > 0) & (old.first[blocks] == 0)]
            if len(missing):
                # Other threads may be reading the old table, so it is replaced and not changed.
                first = old.first.copy()
                first[missing] = len(old.errors) + SIDE**2 * np.arange(len(missing))
                groups = np.array_split(missing, math.ceil(len(missing) / _BLOCKS_AT_ONCE))
                coefficients, errors = zip(*map(self._fit, groups), strict=True)
                self._table = _Table(
                    first,
                    np.concatenate([old.coefficients, *coefficients]),
                    np.concatenate([old.errors, *errors]),
                )

    def _fit(self, blocks: Ints) -> tuple[Floats, Floats]:
        tiles, (origin, size) = np.divmod(np.arange(SIDE**2), SIDE), self._lattice
        centres = [
            (block[:, None] * SIDE + tile - (MIDDLE - 0.5)).reshape(-1, 1)
            for block, tile in zip(np.divmod(blocks, BLOCKS), tiles, strict=True)
        ]

        def exact_at(places: Pair) -> Floats:
            a, b = ((centres[k] + places[k]).ravel() * size[k] + origin[k] for k in range(2))
            values = np.stack(self._exact(a, b)).reshape(2, len(centres[0]), -1)
            return np.where(np.isfinite(values), values, np.nan)

        values = exact_at(_FIT)
        middle = values.mean(axis=2)
        coefficients = np.einsum("cp,atp->cat", _SOLVER, values - middle[..., None])
        coefficients[-1] += middle
        misses = horner(coefficients[..., None], *_TEST) - exact_at(_TEST)
        errors = np.linalg.norm(misses, axis=0).max(axis=1) * self._metres
        failed = ~(errors <= TOLERANCE_M)
        coefficients[..., failed] = errors[failed] = np.nan
        return np.ascontiguousarray(coefficients.transpose(2, 0, 1)), errors


class TiledStep:
    """A `PairMap` that is smooth on each tile. It gives radians if `angular`, or else metres."""

    def __init__(self, exact: PairMap, lattice: Lattice, *, angular: bool) -> None:
        self.exact = exact
        metres = _METRES_PER_RADIAN if angular else 1.0
        self._levels = _Level(exact, lattice, metres), _Level(exact, lattice.quartered(), metres)

    def __call__(self, a: Floats, b: Floats) -> Pair:
        first, second = self._levels[0].evaluate(a, b)
        if not np.isnan(first.min(initial=0.0)):
            return first, second
        todo = np.flatnonzero(np.isnan(first) & np.isfinite(a) & np.isfinite(b))
        for level in self._levels:
            level.fit_missing(a[todo], b[todo])
            first[todo], second[todo] = level.evaluate(a[todo], b[todo])
            todo = todo[np.isnan(first[todo])]
        if len(todo):
            first[todo], second[todo] = self.exact(a[todo], b[todo])
        return first, second

    def compiled(self, given: Pair, result: Pair) -> None:
        """Do the same for the whole tiles that are fitted already, and give NaN elsewhere."""
        self._levels[0].evaluate_compiled(given, result)

    def measured_error(self, a: Floats, b: Floats) -> float:
        """Return the largest error in metres that was measured on these points' tiles."""
        self(a, b)
        coarse, fine = (level.errors(a, b) for level in self._levels)
        return float(np.nan_to_num(np.where(np.isnan(coarse), fine, coarse)).max(initial=0.0))
