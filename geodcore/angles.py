"""Angle units, and arithmetic across the zero of the circle."""

import math
from collections.abc import Sequence
from typing import TypeVar

import numpy as np

from geodcore.arrays import Floats

GON = math.pi / 200
DEGREE = math.pi / 180
ARC_SECOND = DEGREE / 3600
MIL = math.tau / 6400
_MOST_VOTERS = 15

Angle = TypeVar("Angle", float, Floats)


def signed(angle: Angle) -> Angle:
    """Return the angle within half a circle of zero. Small angles keep all their digits."""
    return angle - math.tau * ((angle + math.pi) // math.tau)


def mean_angle(angles: Sequence[float], weights: Sequence[float] | None = None) -> float:
    """Return the mean, in [0, 2π), of angles that may lie on both sides of zero.

    >>> round(mean_angle([399 * GON, 3 * GON]) / GON, 9)
    1.0
    """
    weights = weights or [1.0] * len(angles)
    offsets = (signed(angle - angles[0]) * w for angle, w in zip(angles, weights, strict=True))
    return (angles[0] + sum(offsets) / sum(weights)) % math.tau


def spread(angles: Sequence[float]) -> float:
    """Return the largest difference between angles that may lie on both sides of zero."""
    offsets = [signed(angle - angles[0]) for angle in angles]
    return max(offsets) - min(offsets)


def most_agreed(angles: Floats | Sequence[float]) -> float:
    """Return the angle nearest to the others, which a few wrong ones cannot move as they do a mean.

    >>> round(most_agreed([399 * GON, 1 * GON, 2 * GON, 201 * GON, 3 * GON]) / GON, 9)
    2.0
    """
    voters = np.asarray(angles[:_MOST_VOTERS], dtype=float)
    return float(voters[np.abs(signed(voters[:, None] - voters)).sum(axis=1).argmin()])
