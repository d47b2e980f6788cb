"""Points of the survey plane as complex numbers, northing + i·easting.

In this form a bearing (Richtungswinkel) is the phase of a difference, a distance its modulus, and
a polar point `station + cmath.rect(distance, bearing)`.
"""

import cmath
import math
from typing import TypeAlias

Position: TypeAlias = complex


def position(easting: float, northing: float) -> Position:
    return complex(northing, easting)


def bearing(start: Position, end: Position) -> float:
    return cmath.phase(end - start) % math.tau
