"""The compiled twins of the tile and grid look-ups. Importing this module loads numba.

Each takes a run of points in two passes. The first finds their tiles or cells, and is vectorised
over the points. The second computes both coordinates of a point in one vector register, so it is
equally fast in whatever order the points come. No arithmetic is fused or reordered, so the results
equal those of the array versions to the last bit. The kernels release the interpreter lock.

numba renews its cache only when this file changes, so touch it after changing what it imports.
"""

from collections.abc import Callable, Sequence
from typing import Any, TypeVar, cast

import numba
import numpy as np
from llvmlite import ir
from numba.extending import intrinsic

from geodcore.arrays import Floats, Ints, Pair
from geodcore.fast.polynomial import BLOCKS, MIDDLE, POWERS, SIDE, horner
from geodcore.shift_grid import EDGE, bilinear

_RUN = 512
_SIDE, _BLOCKS = np.uint32(SIDE), np.uint32(BLOCKS)  # unsigned division is a shift
_TILE_SIZE = 2 * len(POWERS)
_Function = TypeVar("_Function", bound=Callable[..., Any])
_TWO_DOUBLES = ir.VectorType(ir.DoubleType(), 2)


def _kernel(function: _Function) -> _Function:
    return cast("_Function", numba.njit(nogil=True, cache=True, error_model="numpy")(function))


class _Lanes:
    """Two doubles in a register. Arithmetic on them emits the instruction for it."""

    def __init__(self, builder: ir.IRBuilder, value: ir.Value) -> None:
        self.builder, self.value = builder, value

    def __add__(self, other: "_Lanes") -> "_Lanes":
        return _Lanes(self.builder, self.builder.fadd(self.value, other.value))

    def __mul__(self, other: "_Lanes") -> "_Lanes":
        return _Lanes(self.builder, self.builder.fmul(self.value, other.value))


def _paired(formula: Callable[[Sequence[_Lanes], _Lanes, _Lanes], _Lanes], terms: int) -> Any:
    """Compile `formula(pairs, u, v)` to a function of (table, start, u, v) that gives two values.

    The pairs are the `terms` ones that stand in the table from `start` on.
    """

    def emit(context: Any, builder: ir.IRBuilder, signature: Any, arguments: Any) -> Any:
        table = context.make_array(signature.args[0])(context, builder, arguments[0])
        start = builder.bitcast(builder.gep(table.data, [arguments[1]]), _TWO_DOUBLES.as_pointer())
        index = [ir.Constant(ir.IntType(32), k) for k in range(terms)]
        pairs = [_Lanes(builder, builder.load(builder.gep(start, [k]), align=8)) for k in index]
        doubled = []
        for scalar in arguments[2:]:
            half = builder.insert_element(ir.Constant(_TWO_DOUBLES, None), scalar, index[0])
            doubled.append(_Lanes(builder, builder.insert_element(half, scalar, index[1])))
        result = formula(pairs, doubled[0], doubled[1]).value
        lanes = [builder.extract_element(result, k) for k in index[:2]]
        return context.make_tuple(builder, signature.return_type, lanes)

    def typed(context: Any, table: Any, start: Any, u: Any, v: Any) -> Any:
        double = numba.types.float64
        return numba.types.UniTuple(double, 2)(table, numba.types.int64, double, double), emit

    return intrinsic(typed)


_horner = _paired(horner, len(POWERS))
_bilinear = _paired(bilinear, 4)


@_kernel
def evaluate_tiles(per_unit: float, first: Ints, coefficients: Floats, a: Floats, b: Floats) -> Pair:
    """Evaluate each point's tile. Points on tiles with no polynomial give NaN."""
    one, two = np.empty(len(a)), np.empty(len(a))
    block, tile = np.empty(_RUN, dtype=np.uint32), np.empty(_RUN, dtype=np.uint32)
    u, v = np.empty(_RUN), np.empty(_RUN)
    for start in range(0, len(a), _RUN):
        run = slice(start, start + _RUN)
        own_a, own_b, own_one, own_two = a[run], b[run], one[run], two[run]
        for k in range(len(own_a)):
            s, t = own_a[k] * per_unit, own_b[k] * per_unit
            inside = (abs(s) < MIDDLE - SIDE) & (abs(t) < MIDDLE - SIDE)
            i, j = np.int32(s + MIDDLE if inside else 0.0), np.int32(t + MIDDLE if inside else 0.0)
            block[k] = np.uint32(i) // _SIDE * _BLOCKS + np.uint32(j) // _SIDE
            tile[k] = np.uint32(i) % _SIDE * _SIDE + np.uint32(j) % _SIDE
            u[k], v[k] = s - (i - (MIDDLE - 0.5)), t - (j - (MIDDLE - 0.5))
        for k in range(len(own_a)):
            row = first[block[k]] + np.int64(tile[k])
            own_one[k], own_two[k] = _horner(coefficients, row * _TILE_SIZE, u[k], v[k])
    return one, two


@_kernel
def apply_grid(
    corner: tuple[float, float], steps: tuple[float, float], cells: Floats, a: Floats, b: Floats
) -> Pair:
    """Shift latitudes `a` and longitudes `b` by the cells of one subgrid."""
    one, two = np.empty(len(a)), np.empty(len(a))
    cell, up, right = np.empty(_RUN, dtype=np.int64), np.empty(_RUN), np.empty(_RUN)
    rows, columns = cells.shape[0], cells.shape[1]
    per_latitude, per_longitude = 1 / steps[0], 1 / steps[1]
    for start in range(0, len(a), _RUN):
        run = slice(start, start + _RUN)
        own_a, own_b, own_one, own_two = a[run], b[run], one[run], two[run]
        for k in range(len(own_a)):
            v, u = (own_a[k] - corner[0]) * per_latitude, (own_b[k] - corner[1]) * per_longitude
            inside = (v >= -EDGE) & (v <= rows + EDGE) & (u >= -EDGE) & (u <= columns + EDGE)
            row = min(np.int32(v if inside else 0.0), rows - 1)
            column = min(np.int32(u if inside else 0.0), columns - 1)
            cell[k] = (row * columns + column) * 8
            up[k], right[k] = v - row if inside else np.nan, u - column
        for k in range(len(own_a)):
            north, east = _bilinear(cells, cell[k], up[k], right[k])
            own_one[k], own_two[k] = own_a[k] + north, own_b[k] + east
    return one, two
