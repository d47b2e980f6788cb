"""A smooth step, replaced tile by tile with a polynomial whose error has been measured.

The tiles are a fixed lattice, fitted when a point first falls on them, so a point's result does not
depend on the other points of its batch.
"""

import threading
from dataclasses import dataclass

import numpy as np

from geodcore.arrays import Floats, Ints, Pair, Step
from geodcore.fast.polynomial import POWERS, REACH, horner

TOLERANCE_M = 2e-6
_METRES_PER_RADIAN = 6.4e6
_FINEST_SPLIT = 8
_UNFITTED = 0


def _lattice(ticks: Floats) -> Pair:
    u, v = np.meshgrid(ticks, ticks)
    return u.ravel(), v.ravel()


# A tile spans −½ … ½. The test points are none of the fitted ones, and include edges and corners.
_FIT = _lattice(np.cos(np.pi * (np.arange(10) + 0.5) / 10) / 2)
_TEST = _lattice(np.linspace(-0.5, 0.5, 12))
_SOLVER = np.linalg.pinv(np.stack([_FIT[0] ** i * _FIT[1] ** j for i, j in POWERS], axis=1))


@dataclass(frozen=True)
class Tiles:
    """The fitted tiles. A root tile is cut into `splits`² tiles, stored from the row `first` on.

    Row 0 of `coefficients`, and the row of a tile that could not be fitted, is NaN.
    """

    size: float
    first: Ints
    splits: Ints
    coefficients: Floats


def _roots(tiles: Tiles, a: Floats, b: Floats) -> tuple[Ints, Floats, Floats]:
    """Return each point's root tile, and its place in that tile from 0 to 1."""
    u, v = a * (1 / tiles.size) + (REACH + 0.5), b * (1 / tiles.size) + (REACH + 0.5)
    inside = (u >= 1) & (u < 2 * REACH) & (v >= 1) & (v < 2 * REACH)
    i, j = np.where(inside, u, 0).astype(np.intp), np.where(inside, v, 0).astype(np.intp)
    return (
        i * (2 * REACH) + j,
        a * (1 / tiles.size) - (i - (REACH + 0.5)),
        b * (1 / tiles.size) - (j - (REACH + 0.5)),
    )


def _evaluate(tiles: Tiles, a: Floats, b: Floats) -> Pair:
    """The array twin of `kernels.evaluate_tiles`, with the same result to the last bit."""
    root, u, v = _roots(tiles, a, b)
    splits = tiles.splits[root]
    u, v = u * splits, v * splits
    with np.errstate(invalid="ignore"):
        i, j = np.clip(u.astype(np.intp), 0, splits - 1), np.clip(v.astype(np.intp), 0, splits - 1)
    tile = tiles.first[root] + i * splits + j
    u, v = u - i - 0.5, v - j - 0.5
    result = np.full((2, len(a)), np.nan)
    for row in np.flatnonzero(np.bincount(tile)[1:]) + 1:
        chosen = np.flatnonzero(tile == row)
        for axis in range(2):
            result[axis, chosen] = horner(tiles.coefficients[row, axis], u[chosen], v[chosen])
    return result[0], result[1]


class TiledStep:
    """A smooth `Step`. The flags say whether it takes and gives radians, or else metres."""

    def __init__(self, exact: Step, *, angular_input: bool, angular_output: bool) -> None:
        self.exact = exact
        self._metres = _METRES_PER_RADIAN if angular_output else 1.0
        self._lock = threading.Lock()
        self._errors = np.zeros((2 * REACH) ** 2)
        self._tiles = Tiles(
            size=2.0**-5 if angular_input else 2.0**18,  # about 200 km and 260 km
            first=np.full((2 * REACH) ** 2, _UNFITTED, dtype=np.int32),
            splits=np.ones((2 * REACH) ** 2, dtype=np.int32),
            coefficients=np.full((1, 2, len(POWERS)), np.nan),
        )

    def __call__(self, a: Floats, b: Floats, *, compiled: bool = False) -> Pair:
        first, second = self._polynomials(a, b, compiled)
        if not np.isnan(first.sum()):
            return first, second
        todo = np.flatnonzero(np.isnan(first) & np.isfinite(a) & np.isfinite(b))
        self._fit_missing(a[todo], b[todo])
        first[todo], second[todo] = self._polynomials(a[todo], b[todo], compiled)
        if len(todo := todo[np.isnan(first[todo])]):
            first[todo], second[todo] = self.exact(a[todo], b[todo])
        return first, second

    def measured_error(self, a: Floats, b: Floats) -> float:
        """Return the largest error in metres that was measured on these points' tiles."""
        self._fit_missing(a, b)
        return float(self._errors[_roots(self._tiles, a, b)[0]].max(initial=0.0))

    def _polynomials(self, a: Floats, b: Floats, compiled: bool) -> Pair:
        tiles = self._tiles
        if not compiled:
            return _evaluate(tiles, a, b)
        from geodcore.fast.kernels import evaluate_tiles

        return evaluate_tiles(tiles.size, tiles.first, tiles.splits, tiles.coefficients, a, b)

    def _fit_missing(self, a: Floats, b: Floats) -> None:
        with self._lock:
            old = self._tiles
            roots = np.unique(_roots(old, a, b)[0])
            missing = roots[(roots > 0) & (old.first[roots] == _UNFITTED)]
            if not len(missing):
                return
            # Other threads may be reading the old tables, so these are replaced and not changed.
            first, splits, rows = old.first.copy(), old.splits.copy(), [old.coefficients]
            for root in missing:
                first[root] = sum(len(block) for block in rows)
                splits[root], block, self._errors[root] = self._fit_root(int(root))
                rows.append(block)
            self._tiles = Tiles(old.size, first, splits, np.concatenate(rows))

    def _fit_root(self, root: int) -> tuple[int, Floats, float]:
        """Split a root tile until its parts are within the tolerance; give up on those left."""
        splits = 1
        while True:
            coefficients, errors = self._fit_parts(root, splits)
            good = errors <= TOLERANCE_M
            if good.all() or splits == _FINEST_SPLIT or np.isnan(coefficients[:, 0, -1]).all():
                coefficients[~good] = np.nan
                return splits, coefficients, float(errors[good].max(initial=0.0))
            splits *= 2

    def _fit_parts(self, root: int, splits: int) -> tuple[Floats, Floats]:
        corner = np.array(divmod(root, 2 * REACH)) - (REACH + 0.5)
        part = np.divmod(np.arange(splits**2)[:, None], splits)

        def exact_at(places: Pair) -> Floats:
            a, b = (
                (corner[k] + (part[k] + 0.5 + places[k]) / splits) * self._tiles.size
                for k in range(2)
            )
            values = np.stack(self.exact(a.ravel(), b.ravel())).reshape(2, splits**2, -1)
            return np.where(np.isfinite(values), values, np.nan).transpose(1, 0, 2)

        values = exact_at(_FIT)
        middle = values.mean(axis=2)
        coefficients = np.einsum("cp,tap->tac", _SOLVER, values - middle[..., None])
        coefficients[..., -1] += middle
        fitted = horner(np.moveaxis(coefficients, 2, 0)[..., None], *_TEST)
        errors = np.linalg.norm(fitted - exact_at(_TEST), axis=1).max(axis=1) * self._metres
        return coefficients, errors
