"""The polynomial of one tile. Arrays and the compiled kernel run this same arithmetic."""

from typing import TypeVar

from geodcore.arrays import Floats

DEGREE = 6
POWERS = tuple((i, j) for i in range(DEGREE, -1, -1) for j in range(DEGREE - i, -1, -1))
"""The powers of u and v, in the order in which Horner's scheme takes their coefficients."""

REACH = 160
"""Root tiles are numbered from −REACH to REACH − 1 along each axis."""

Values = TypeVar("Values", float, Floats)


def horner(c: Floats, u: Values, v: Values) -> Values:
    """Evaluate the polynomial, written out so that the compiler can vectorise over points."""
    total: Values = c[0] * u + (c[1] * v + c[2])
    total = total * u + ((c[3] * v + c[4]) * v + c[5])
    total = total * u + (((c[6] * v + c[7]) * v + c[8]) * v + c[9])
    total = total * u + ((((c[10] * v + c[11]) * v + c[12]) * v + c[13]) * v + c[14])
    total = total * u + (((((c[15] * v + c[16]) * v + c[17]) * v + c[18]) * v + c[19]) * v + c[20])
    last = ((((c[21] * v + c[22]) * v + c[23]) * v + c[24]) * v + c[25]) * v + c[26]
    total = total * u + (last * v + c[27])
    return total
