"""A chain of steps, run in cache-sized chunks on all cores."""

import os
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor

import numpy as np
from numpy.typing import ArrayLike

from geodcore.arrays import Floats, Pair, Step
from geodcore.fast.tiles import TiledStep
from geodcore.shift_grid import ShiftGrid

_CHUNK = 2**14
_WORTH_COMPILING = 300_000


class FastPath:
    """Tiled steps, grids and any other steps, applied in order to one-dimensional arrays.

    The compiled kernels take over once the path has seen enough points to pay for loading them.
    That changes no bit of any result.
    """

    def __init__(self, steps: Sequence[TiledStep | ShiftGrid | Step]) -> None:
        self._steps = tuple(steps)
        self._points_seen = 0

    def __call__(self, first: ArrayLike, second: ArrayLike, threads: int | None = None) -> Pair:
        a, b = np.ascontiguousarray(first, float), np.ascontiguousarray(second, float)
        if a.ndim != 1 or a.shape != b.shape:
            raise ValueError(f"shapes {a.shape} and {b.shape}: give two flat arrays of one length")
        self._points_seen += len(a)
        compiled = self._points_seen >= _WORTH_COMPILING
        result = np.empty((2, len(a)))

        def run_chunk(start: int) -> None:
            part = slice(start, start + _CHUNK)
            pair: Pair = a[part], b[part]
            for step in self._steps:
                pair = _apply(step, *pair, compiled=compiled)
            result[0, part], result[1, part] = pair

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
            first, second = _apply(plain, first, second, compiled=False)
        return first, second

    def measured_error(self, first: Floats, second: Floats) -> float:
        """Return the sum, in metres, of the errors measured on the tiles that these points use."""
        error = 0.0
        for step in self._steps:
            if isinstance(step, TiledStep):
                error += step.measured_error(first, second)
            first, second = _apply(step, first, second, compiled=False)
        return error


def _apply(step: TiledStep | ShiftGrid | Step, a: Floats, b: Floats, *, compiled: bool) -> Pair:
    if isinstance(step, TiledStep):
        return step(a, b, compiled=compiled)
    if not isinstance(step, ShiftGrid):
        return step(a, b)
    if not compiled or len(step.subgrids) > 1:
        return step.forward(a, b)
    from geodcore.fast.kernels import apply_grid

    grid = step.subgrids[0]
    steps = grid.latitude_step, grid.longitude_step
    return apply_grid((grid.south, grid.west), steps, grid.cells, a, b)
