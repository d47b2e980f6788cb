"""The compiled twins of the tile and grid look-ups. Importing this module loads numba.

They use no fused or reordered arithmetic, so they equal the array versions to the last bit, and
they release the interpreter lock, so plain threads spread them over the cores.
"""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np

from geodcore.arrays import Floats, Ints, Pair
from geodcore.fast.polynomial import REACH, horner
from geodcore.shift_grid import EDGE

_BLOCK = 1024
_Function = TypeVar("_Function", bound=Callable[..., Any])


def _kernel(function: _Function) -> _Function:
    return cast("_Function", numba.njit(nogil=True, cache=True, error_model="numpy")(function))


_horner = numba.njit(inline="always")(horner)


@_kernel
def _locate(
    size: float, first: Ints, splits: Ints, a: Floats, b: Floats, tile: Ints, u: Floats, v: Floats
) -> None:
    per_unit = 1 / size
    for k in range(len(a)):
        s, t = a[k] * per_unit, b[k] * per_unit
        p, q = s + (REACH + 0.5), t + (REACH + 0.5)
        inside = (p >= 1) & (p < 2 * REACH) & (q >= 1) & (q < 2 * REACH)
        i, j = np.int32(p if inside else 0.0), np.int32(q if inside else 0.0)
        tile[k] = i * (2 * REACH) + j
        u[k], v[k] = s - (i - (REACH + 0.5)), t - (j - (REACH + 0.5))
    for k in range(len(a)):
        root = np.uint32(tile[k])
        parts = splits[root]
        tile[k] = first[root]
        if parts > 1:
            s, t = u[k] * parts, v[k] * parts
            row, column = min(max(int(s), 0), parts - 1), min(max(int(t), 0), parts - 1)
            tile[k] += row * parts + column
            u[k], v[k] = s - row, t - column


@_kernel
def _polynomial(coefficients: Floats, u: Floats, v: Floats, result: Floats) -> None:
    for k in range(len(u)):
        result[k] = _horner(coefficients, u[k] - 0.5, v[k] - 0.5)


@_kernel
def _mixed_block(
    coefficients: Floats, tile: Ints, u: Floats, v: Floats, first: Floats, second: Floats
) -> None:
    """Sort a block by tile, so that each polynomial still runs over contiguous points."""
    count, lowest = len(tile), tile.min()
    ends = np.zeros(tile.max() - lowest + 2, dtype=np.uint32)
    for k in range(count):
        ends[np.uint32(tile[k] - lowest + 1)] += 1
    for row in range(1, len(ends)):
        ends[row] += ends[row - 1]
    place, work = np.empty(count, dtype=np.uint32), np.empty((4, count))
    for k in range(count):
        bucket = np.uint32(tile[k] - lowest)
        at = ends[bucket]
        ends[bucket] = at + 1
        place[k], work[0, at], work[1, at] = at, u[k], v[k]
    start = 0
    for row in range(len(ends) - 1):
        stop = int(ends[row])
        for axis in range(2 if stop > start else 0):
            us, vs = work[0, start:stop], work[1, start:stop]
            _polynomial(coefficients[lowest + row, axis], us, vs, work[2 + axis, start:stop])
        start = stop
    for k in range(count):
        first[k], second[k] = work[2, place[k]], work[3, place[k]]


@_kernel
def evaluate_tiles(
    size: float, first: Ints, splits: Ints, coefficients: Floats, a: Floats, b: Floats
) -> Pair:
    """Evaluate each point's tile. Points on tiles with no polynomial give NaN."""
    one, two = np.empty(len(a)), np.empty(len(a))
    tiles, us, vs = np.empty(_BLOCK, dtype=np.int32), np.empty(_BLOCK), np.empty(_BLOCK)
    for start in range(0, len(a), _BLOCK):
        stop = min(start + _BLOCK, len(a))
        tile, u, v = tiles[: stop - start], us[: stop - start], vs[: stop - start]
        _locate(size, first, splits, a[start:stop], b[start:stop], tile, u, v)
        others = 0
        for k in range(len(tile)):
            others += tile[k] != tile[0]
        if others:
            _mixed_block(coefficients, tile, u, v, one[start:stop], two[start:stop])
        else:
            _polynomial(coefficients[tile[0], 0], u, v, one[start:stop])
            _polynomial(coefficients[tile[0], 1], u, v, two[start:stop])
    return one, two


@_kernel
def apply_grid(
    corner: tuple[float, float], steps: tuple[float, float], shifts: Floats, a: Floats, b: Floats
) -> Pair:
    """Shift latitudes `a` and longitudes `b` by one subgrid."""
    result = np.empty((2, len(a)))
    last_row, last_column = shifts.shape[0] - 1, shifts.shape[1] - 1
    per_latitude, per_longitude = 1 / steps[0], 1 / steps[1]
    nodes, stride = shifts.ravel(), 2 * shifts.shape[1]
    for k in range(len(a)):
        v, u = (a[k] - corner[0]) * per_latitude, (b[k] - corner[1]) * per_longitude
        if not (-EDGE <= v <= last_row + EDGE and -EDGE <= u <= last_column + EDGE):
            result[0, k] = result[1, k] = np.nan
            continue
        row, column = min(int(v), last_row - 1), min(int(u), last_column - 1)
        up, right = v - row, u - column
        for axis in range(2):
            at = row * stride + 2 * column + axis
            low, high = nodes[np.uint64(at)], nodes[np.uint64(at + stride)]
            low += right * (nodes[np.uint64(at + 2)] - low)
            high += right * (nodes[np.uint64(at + stride + 2)] - high)
            result[axis, k] = (b[k] if axis else a[k]) + (low + up * (high - low))
    return result[0], result[1]
