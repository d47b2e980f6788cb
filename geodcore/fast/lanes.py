"""Evaluating a formula for two points at once, each with its own row of a table.

The compiler vectorises over points only when they share their coefficients, and points come in any
order. So the instructions are emitted here: each pair of coefficients, one for either coordinate,
is loaded as one, and the pairs of two points make one vector.
"""

from collections.abc import Callable, Sequence
from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic

POINTS = 2


class Lanes:
    """A vector in a register. Arithmetic on it emits the instruction for that."""

    def __init__(self, builder: ir.IRBuilder, value: ir.Value) -> None:
        self.builder, self.value = builder, value

    def __add__(self, other: "Lanes") -> "Lanes":
        return Lanes(self.builder, self.builder.fadd(self.value, other.value))

    def __mul__(self, other: "Lanes") -> "Lanes":
        return Lanes(self.builder, self.builder.fmul(self.value, other.value))


def _pick(builder: ir.IRBuilder, a: ir.Value, b: ir.Value, lanes: Sequence[int]) -> ir.Value:
    mask = ir.Constant(ir.VectorType(ir.IntType(32), len(lanes)), list(lanes))
    return builder.shuffle_vector(a, b, mask)


def _at(builder: ir.IRBuilder, data: ir.Value, index: ir.Value, width: int) -> ir.Value:
    vector = ir.VectorType(ir.DoubleType(), width)
    return builder.bitcast(builder.gep(data, [index]), vector.as_pointer())


def vectorised(formula: Callable[[Sequence[Lanes], Lanes, Lanes], Lanes], terms: int) -> Any:
    """Compile `formula(pairs, u, v)` to a function of (table, starts, u, v, first, second, k).

    It fills `first` and `second` for the points k and k + 1, which must both exist.
    A point's pairs are the `terms` ones that stand in the table from its start on.
    """

    def emit(context: Any, builder: ir.IRBuilder, signature: Any, arguments: Any) -> None:
        table, starts, u, v, first, second = (
            context.make_array(kind)(context, builder, array).data
            for kind, array in zip(signature.args[:6], arguments, strict=False)
        )
        k = arguments[6]
        rows = [
            builder.load(builder.gep(starts, [builder.add(k, k.type(p))])) for p in range(POINTS)
        ]
        pairs = []
        for term in range(terms):
            a, b = (
                builder.load(_at(builder, table, builder.add(row, row.type(2 * term)), 2), align=8)
                for row in rows
            )
            pairs.append(Lanes(builder, _pick(builder, a, b, range(4))))
        places = (builder.load(_at(builder, data, k, POINTS), align=8) for data in (u, v))
        twice = [Lanes(builder, _pick(builder, x, x, [0, 0, 1, 1])) for x in places]
        result = formula(pairs, twice[0], twice[1]).value
        for axis, data in enumerate((first, second)):
            own = _pick(builder, result, result, [axis, axis + 2])
            builder.store(own, _at(builder, data, k, POINTS), align=8)

    def typed(
        context: Any, table: Any, starts: Any, u: Any, v: Any, first: Any, second: Any, k: Any
    ) -> Any:
        return types.void(table, starts, u, v, first, second, types.int64), emit

    return intrinsic(typed)
