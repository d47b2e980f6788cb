"""Ellipsoids of revolution: radii of curvature, isometric latitude, geocentric coordinates.

The formulae are closed, or iterated to rounding (a few nanometres) for flattenings up to 1/100.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from geodcore.arrays import Floats, Pair, floats


@dataclass(frozen=True)
class Ellipsoid:
    """An oblate ellipsoid, or with a flattening of zero a sphere."""

    semimajor_axis: float
    flattening: float
    source: str = ""

    def __post_init__(self) -> None:
        if not (self.semimajor_axis > 0 and 0 <= self.flattening <= 0.01):
            raise ValueError(
                f"axis {self.semimajor_axis} and flattening {self.flattening} describe no Earth "
                "ellipsoid: give a positive axis in metres and a flattening from 0 to 0.01"
            )

    @property
    def semiminor_axis(self) -> float:
        return self.semimajor_axis * (1 - self.flattening)

    @property
    def eccentricity_squared(self) -> float:
        return self.flattening * (2 - self.flattening)

    @property
    def second_eccentricity_squared(self) -> float:
        return self.eccentricity_squared / (1 - self.eccentricity_squared)

    @property
    def third_flattening(self) -> float:
        return self.flattening / (2 - self.flattening)

    def normal_radius(self, latitude: ArrayLike) -> Floats:
        """N, the radius of curvature in the prime vertical (Querkrümmungshalbmesser)."""
        w = np.sqrt(1 - self.eccentricity_squared * np.sin(latitude) ** 2)
        return floats(self.semimajor_axis / w)

    def meridian_radius(self, latitude: ArrayLike) -> Floats:
        """M, the radius of curvature in the meridian."""
        n = self.normal_radius(latitude)
        return n**3 * (1 - self.eccentricity_squared) / self.semimajor_axis**2

    def mean_radius(self, latitude: ArrayLike) -> Floats:
        """R = √(MN), the radius of Gauss's osculating sphere."""
        return floats(np.sqrt(self.meridian_radius(latitude) * self.normal_radius(latitude)))

    def parallel_radius(self, latitude: ArrayLike) -> Floats:
        """N cos φ, the radius of the parallel."""
        return floats(self.normal_radius(latitude) * np.cos(latitude))

    def isometric_latitude(self, latitude: ArrayLike) -> Floats:
        e = math.sqrt(self.eccentricity_squared)
        return floats(np.arcsinh(np.tan(latitude)) - e * np.arctanh(e * np.sin(latitude)))

    def latitude_from_isometric(self, isometric: ArrayLike) -> Floats:
        e = math.sqrt(self.eccentricity_squared)
        spherical = floats(isometric)
        for _ in range(9):  # each round gains a factor of e²
            spherical = floats(isometric) + e * np.arctanh(e * np.tanh(spherical))
        return floats(np.arctan(np.sinh(spherical)))

    def geocentric(self, latitude: ArrayLike, longitude: ArrayLike, height: ArrayLike) -> Floats:
        """Return the three geocentric coordinates along the first axis."""
        n = self.normal_radius(latitude)
        across = (n + floats(height)) * np.cos(latitude)
        polar = (n * (1 - self.eccentricity_squared) + floats(height)) * np.sin(latitude)
        return np.stack([across * np.cos(longitude), across * np.sin(longitude), polar])

    def geographic(self, geocentric: Floats) -> Pair:
        """Return latitude and longitude of geocentric coordinates near the surface."""
        across, polar = np.hypot(geocentric[0], geocentric[1]), geocentric[2]
        latitude = np.arctan2(polar, across * (1 - self.eccentricity_squared))
        for _ in range(6):
            lift = self.eccentricity_squared * self.normal_radius(latitude) * np.sin(latitude)
            latitude = np.arctan2(polar + lift, across)
        return latitude, np.arctan2(geocentric[1], geocentric[0])


BESSEL = Ellipsoid(6377397.155, 1 / 299.1528128, "Bessel 1841, EPSG:7004")
GRS80 = Ellipsoid(6378137.0, 1 / 298.257222101, "GRS 1980, EPSG:7019")
