"""A chain of steps, run in cache-sized chunks on all cores."""

import os
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor

import numpy as np
from numpy.typing import ArrayLike

from geodcore.arrays import Floats, Pair, PairMap
from geodcore.fast.tiles import TiledStep
from geodcore.shift_grid import ShiftGrid

_CHUNK = 2**15
_WORTH_COMPILING = 300_000


class FastPath:
    """Tiled steps, grids and any other steps, applied in order to one-dimensional arrays.

    The compiled kernels take over once the path has seen enough points to pay for loading them.
    That changes no bit of any result.
    """

    def __init__(self, steps: Sequence[TiledStep | ShiftGrid | PairMap]) -> None:
        self._steps = tuple(steps)
        self._points_seen = 0

    def __call__(self, first: ArrayLike, second: ArrayLike, threads: int | None = None) -> Pair:
        a, b = np.ascontiguousarray(first, float), np.ascontiguousarray(second, float)
        if a.ndim != 1 or a.shape != b.shape:
            raise ValueError(f"shapes {a.shape} and {b.shape}: give two flat arrays of one length")
        self._points_seen += len(a)
        compiled = self._points_seen >= _WORTH_COMPILING and bool(self._steps)
        result = np.empty((2, len(a)))

        def run_chunk(start: int) -> None:
            part = slice(start, start + _CHUNK)
            if compiled:
                self._compiled((a[part], b[part]), (result[0, part], result[1, part]))
            else:
                result[0, part], result[1, part] = self._plain(a[part], b[part])

        starts = range(0, len(a), _CHUNK)
        threads = min(threads or os.cpu_count() or 1, len(starts) // 4)
        if threads > 1:
            with ThreadPoolExecutor(threads) as pool:
                list(pool.map(run_chunk, starts))
        else:
            for start in starts:
                run_chunk(start)
        return result[0], result[1]

    def exact(self, first: Floats, second: Floats) -> Pair:
        """Apply the same steps with no polynomial."""
        for step in self._steps:
            plain = step.exact if isinstance(step, TiledStep) else step
            first, second = _apply(plain, first, second)
        return first, second

    def measured_error(self, first: Floats, second: Floats) -> float:
        """Return the sum, in metres, of the errors measured on the tiles that these points use."""
        error = 0.0
        for step in self._steps:
            if isinstance(step, TiledStep):
                error += step.measured_error(first, second)
            first, second = _apply(step, first, second)
        return error

    def _plain(self, a: Floats, b: Floats) -> Pair:
        for step in self._steps:
            a, b = _apply(step, a, b)
        return a, b

    def _compiled(self, given: Pair, result: Pair) -> None:
        """Work in place, and leave to the array versions what the kernels could not do."""
        even = len(given[0]) // 2 * 2
        pair, out = (given[0][:even], given[1][:even]), (result[0][:even], result[1][:even])
        for step in self._steps:
            _apply_compiled(step, pair, out)
            pair = out
        result[0][even:] = np.nan
        if np.isnan(result[0].min()):
            left = np.flatnonzero(np.isnan(result[0]))
            result[0][left], result[1][left] = self._plain(given[0][left], given[1][left])


def _apply(step: TiledStep | ShiftGrid | PairMap, a: Floats, b: Floats) -> Pair:
    return step.forward(a, b) if isinstance(step, ShiftGrid) else step(a, b)


def _apply_compiled(step: TiledStep | ShiftGrid | PairMap, given: Pair, result: Pair) -> None:
    if isinstance(step, TiledStep):
        step.compiled(given, result)
    elif isinstance(step, ShiftGrid) and len(step.subgrids) == 1:
        from geodcore.fast.kernels import apply_grid

        grid = step.subgrids[0]
        steps = grid.latitude_step, grid.longitude_step
        apply_grid((grid.south, grid.west), steps, grid.cells, *given, *result)
    else:
        result[0][:], result[1][:] = _apply(step, *given)
