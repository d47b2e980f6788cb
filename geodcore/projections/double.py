"""Double projections: Gauss's conformal sphere, then a Mercator projection of that sphere.

`Schreiber` is the Prussian double projection (Jordan, ZfV 27, 1898), in closed form and exact to
rounding. `Dessau` is defined as true to length along the geodesic that leaves the origin due east
(Hristow, ZfV 67, 1938); the double projection used here is within 0.001 mm of that up to 200 km
from the origin.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from geodcore.arrays import Complexes, Floats, Pair, floats
from geodcore.ellipsoid import Ellipsoid
from geodcore.projections.base import Conformal, gudermannian, inverse_gudermannian


@dataclass(frozen=True)
class ConformalSphere:
    """A conformal image of the ellipsoid: W = exponent·w + offset, in isometric coordinates."""

    ellipsoid: Ellipsoid
    radius: float
    exponent: float
    origin_latitude: float
    offset: float

    @classmethod
    def touching(cls, ellipsoid: Ellipsoid, latitude: float, radius: float) -> "ConformalSphere":
        """Return the sphere whose scale is one, and stationary, at `latitude`.

        With a radius of √(MN) the second derivative vanishes too, which is Gauss's choice.
        """
        sine, cosine = math.sin(latitude), float(ellipsoid.parallel_radius(latitude)) / radius
        exponent = math.hypot(sine, cosine)
        isometric = float(ellipsoid.isometric_latitude(latitude))
        offset = math.asinh(sine / cosine) - exponent * isometric
        return cls(ellipsoid, radius, exponent, math.atan2(sine, cosine), offset)

    def forward(self, latitude: Floats, longitude: Floats) -> Pair:
        isometric = self.exponent * self.ellipsoid.isometric_latitude(latitude) + self.offset
        return floats(gudermannian(isometric)), self.exponent * longitude

    def inverse(self, latitude: Floats, longitude: Floats) -> Pair:
        isometric = (floats(inverse_gudermannian(latitude)) - self.offset) / self.exponent
        return self.ellipsoid.latitude_from_isometric(isometric), longitude / self.exponent

    def scale(self, latitude: Floats) -> Floats:
        parallel = self.radius * np.cos(self.forward(latitude, latitude)[0])
        return floats(self.exponent * parallel / self.ellipsoid.parallel_radius(latitude))


class Schreiber(Conformal):
    """Gauss's sphere at the origin, then its transverse Mercator."""

    @cached_property
    def sphere(self) -> ConformalSphere:
        radius = float(self.ellipsoid.mean_radius(self.origin_latitude))
        return ConformalSphere.touching(self.ellipsoid, self.origin_latitude, radius)

    def _z(self, w: Complexes) -> Complexes:
        s = self.sphere
        return s.radius * (gudermannian(s.exponent * w + s.offset) - s.origin_latitude)

    def _dz(self, w: Complexes) -> Complexes:
        s = self.sphere
        return np.asarray(s.radius * s.exponent / np.cosh(s.exponent * w + s.offset))

    def _w(self, z: Complexes) -> Complexes:
        s = self.sphere
        return (inverse_gudermannian(z / s.radius + s.origin_latitude) - s.offset) / s.exponent


class Dessau(Schreiber):
    """Gauss's sphere at the origin, then the Mercator along its great circle due east."""

    def _z(self, w: Complexes) -> Complexes:
        return self.sphere.radius * inverse_gudermannian(super()._z(w) / self.sphere.radius)

    def _dz(self, w: Complexes) -> Complexes:
        return np.asarray(super()._dz(w) / np.cos(super()._z(w) / self.sphere.radius))

    def _w(self, z: Complexes) -> Complexes:
        return super()._w(self.sphere.radius * gudermannian(z / self.sphere.radius))
