"""The shape that all projections share, and the part that all conformal ones share.

A conformal projection is an analytic function z(w) of w = isometric latitude + i·longitude, with
z = northing + i·easting. Its scale is |z′| / (N cos φ) and its convergence −arg z′ (Hristow, ZfV
67, 1938, (29) and (32)), so a subclass gives only z, z′ and the inverse of z.
"""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from geodcore.angles import signed
from geodcore.arrays import Complexes, Floats, Pair, floats
from geodcore.ellipsoid import Ellipsoid


@dataclass(frozen=True)
class Projection(ABC):
    """A mapping between the ellipsoid and the plane."""

    ellipsoid: Ellipsoid
    origin_latitude: float = 0.0
    origin_longitude: float = 0.0
    origin_scale: float = 1.0
    false_easting: float = 0.0
    false_northing: float = 0.0

    def __post_init__(self) -> None:
        if not (abs(self.origin_latitude) <= math.pi / 2 and self.origin_scale > 0):
            raise ValueError(
                f"origin latitude {self.origin_latitude} with scale {self.origin_scale}: give the "
                "latitude in radians and a positive scale"
            )

    def forward(self, latitude: ArrayLike, longitude: ArrayLike) -> Pair:
        """Return easting and northing."""
        with np.errstate(all="ignore"):
            easting, northing = self._forward(*self._centred(latitude, longitude))
        return (
            self.false_easting + self.origin_scale * easting,
            self.false_northing + self.origin_scale * northing,
        )

    def inverse(self, easting: ArrayLike, northing: ArrayLike) -> Pair:
        """Return latitude and longitude."""
        with np.errstate(all="ignore"):
            latitude, longitude = self._inverse(
                (floats(easting) - self.false_easting) / self.origin_scale,
                (floats(northing) - self.false_northing) / self.origin_scale,
            )
        return latitude, signed(longitude + self.origin_longitude)

    def scale(self, latitude: ArrayLike, longitude: ArrayLike, bearing: ArrayLike = 0.0) -> Floats:
        """Return the point scale along `bearing`, which matters only if not conformal."""
        with np.errstate(all="ignore"):
            along_east, along_north = self._scales(*self._centred(latitude, longitude))
        inverse_scale = np.hypot(np.sin(bearing) / along_east, np.cos(bearing) / along_north)
        return floats(self.origin_scale / inverse_scale)

    def area_scale(self, latitude: ArrayLike, longitude: ArrayLike) -> Floats:
        """Return a small area in the plane over the same area on the ellipsoid."""
        with np.errstate(all="ignore"):
            along_east, along_north = self._scales(*self._centred(latitude, longitude))
        return self.origin_scale**2 * along_east * along_north

    def convergence(self, latitude: ArrayLike, longitude: ArrayLike) -> Floats:
        """Return the azimuth of grid north (Meridiankonvergenz), positive in the north-east."""
        with np.errstate(all="ignore"):
            return self._convergence(*self._centred(latitude, longitude))

    def _centred(self, latitude: ArrayLike, longitude: ArrayLike) -> Pair:
        on_globe = np.where(np.abs(floats(latitude)) <= math.pi / 2, floats(latitude), np.nan)
        return on_globe, signed(floats(longitude) - self.origin_longitude)

    # Subclasses see longitudes from the origin, a scale of one and no false origin.

    @abstractmethod
    def _forward(self, latitude: Floats, longitude: Floats) -> Pair: ...

    @abstractmethod
    def _inverse(self, easting: Floats, northing: Floats) -> Pair: ...

    @abstractmethod
    def _scales(self, latitude: Floats, longitude: Floats) -> Pair:
        """Return the scales along grid east and grid north."""

    @abstractmethod
    def _convergence(self, latitude: Floats, longitude: Floats) -> Floats: ...


class Conformal(Projection):
    """A projection given as an analytic function."""

    @abstractmethod
    def _z(self, w: Complexes) -> Complexes: ...

    @abstractmethod
    def _dz(self, w: Complexes) -> Complexes: ...

    @abstractmethod
    def _w(self, z: Complexes) -> Complexes: ...

    def _isometric(self, latitude: Floats, longitude: Floats) -> Complexes:
        return self.ellipsoid.isometric_latitude(latitude) + 1j * longitude

    def _forward(self, latitude: Floats, longitude: Floats) -> Pair:
        z = self._z(self._isometric(latitude, longitude))
        return floats(np.imag(z)), floats(np.real(z))

    def _inverse(self, easting: Floats, northing: Floats) -> Pair:
        w = self._w(northing + 1j * easting)
        return self.ellipsoid.latitude_from_isometric(np.real(w)), floats(np.imag(w))

    def _scales(self, latitude: Floats, longitude: Floats) -> Pair:
        dz = self._dz(self._isometric(latitude, longitude))
        scale = np.abs(dz) / self.ellipsoid.parallel_radius(latitude)
        return scale, scale

    def _convergence(self, latitude: Floats, longitude: Floats) -> Floats:
        return floats(-np.angle(self._dz(self._isometric(latitude, longitude))))


def gudermannian(w: Complexes) -> Complexes:
    """Return the transverse Mercator of the unit sphere; for real w, the latitude."""
    return np.asarray(2 * np.arctan(np.tanh(w / 2)))


def inverse_gudermannian(z: Complexes) -> Complexes:
    return np.asarray(2 * np.arctanh(np.tan(z / 2)))
