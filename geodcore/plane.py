"""Points of the survey plane as complex numbers, northing + i·easting.

In this form a bearing (Richtungswinkel) is the phase of a difference, a distance its modulus, and
a polar point `station + cmath.rect(distance, bearing)`.
"""

import cmath
import math
from typing import TypeAlias, TypeVar

import numpy as np

from geodcore.arrays import Complexes

Position: TypeAlias = complex
_Places = TypeVar("_Places", Position, Complexes)


def position(easting: float, northing: float) -> Position:
    return complex(northing, easting)


def bearing(start: Position, end: Position) -> float:
    return cmath.phase(end - start) % math.tau


def mirrored(place: _Places, start: _Places | Position, end: _Places | Position) -> _Places:
    """Return the mirror image in the line through `start` and `end`, of one place or of many."""
    image: _Places = start + np.conj(place - start) * np.exp(2j * np.angle(end - start))
    return image
