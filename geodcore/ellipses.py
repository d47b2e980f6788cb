"""Measures of a point's uncertainty in the plane.

Source: Möhle, ZfV 67 (1938). The standard ellipse holds the true point with a probability of 39%.
Möhle's mean error ellipse is √2 times as large and holds it with 63%. The pedal curve gives the
standard deviation along a bearing; it is not where a lost mark is likely to lie.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from geodcore.arrays import Floats, floats


@dataclass(frozen=True)
class Ellipse:
    """Semi-axes, and the bearing of the major one in [0, π)."""

    major: Floats
    minor: Floats
    bearing: Floats

    @classmethod
    def standard(
        cls, easting_variance: ArrayLike, northing_variance: ArrayLike, covariance: ArrayLike
    ) -> "Ellipse":
        east, north, both = floats(easting_variance), floats(northing_variance), floats(covariance)
        mean, split = (east + north) / 2, np.hypot((north - east) / 2, both)
        return cls(
            np.sqrt(mean + split),
            np.sqrt(np.maximum(mean - split, 0)),
            np.arctan2(2 * both, north - east) / 2 % math.pi,
        )

    def mean_point_error(self) -> Floats:
        """Return Helmert's mean point error (mittlerer Punktfehler) of a standard ellipse."""
        return floats(np.hypot(self.major, self.minor))

    def moehle(self) -> "Ellipse":
        return self.at_confidence(1 - math.exp(-1))

    def at_confidence(self, confidence: float, redundancy: int | None = None) -> "Ellipse":
        """Enlarge a standard ellipse until it holds the true point with this probability.

        Give the `redundancy` if the variances were scaled by the estimated variance factor.
        """
        if not 0 < confidence < 1:
            raise ValueError(f"confidence {confidence}: give a probability between 0 and 1")
        squared = -2 * math.log1p(-confidence)
        if redundancy:
            squared = redundancy * math.expm1(squared / redundancy)  # 2·F(2, redundancy)
        factor = math.sqrt(squared)
        return Ellipse(self.major * factor, self.minor * factor, self.bearing)

    def pedal(self, bearing: ArrayLike) -> Floats:
        """Return the radius of the pedal curve (Fußpunktskurve) along a bearing."""
        angle = floats(bearing) - self.bearing
        return floats(np.hypot(self.major * np.cos(angle), self.minor * np.sin(angle)))
