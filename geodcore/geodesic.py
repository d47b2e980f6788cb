"""Geodesics, through Jacobi's mapping to great circles of the auxiliary sphere.

Source: Hopfner, ZfV 68 (1939). On the sphere of reduced latitudes a geodesic is a great circle
with the same azimuths; only length and longitude need an integral. The paper expands the
integrals; we use Gauss-Legendre quadrature. `direct` is good to 0.1 µm for any length up to half
the globe, `inverse` to the same for lines up to 15,000 km. It gives NaN near the antipode.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from itertools import chain

import numpy as np
from numpy.typing import ArrayLike

from geodcore.angles import signed
from geodcore.arrays import Floats, floats
from geodcore.ellipsoid import Ellipsoid

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(16)
_ROUNDS = 8  # each round of the inverse gains a factor of the flattening
_FEW_LINES = 4096  # up to here all nodes are taken at once, which saves time and costs memory


def reduced_latitude(ellipsoid: Ellipsoid, latitude: ArrayLike) -> Floats:
    return floats(np.arctan2((1 - ellipsoid.flattening) * np.sin(latitude), np.cos(latitude)))


def geographic_latitude(ellipsoid: Ellipsoid, reduced: ArrayLike) -> Floats:
    return floats(np.arctan2(np.sin(reduced), (1 - ellipsoid.flattening) * np.cos(reduced)))


@dataclass(frozen=True)
class GreatCircle:
    """The image of a geodesic that leaves the reduced latitude `start` under `azimuth`."""

    ellipsoid: Ellipsoid
    start: Floats
    azimuth: Floats | float

    @cached_property
    def _polar_parts(self) -> tuple[Floats, Floats]:
        """The parts along the earth's axis of the start, and of the direction from it."""
        return np.sin(self.start), np.cos(self.start) * np.cos(self.azimuth)

    def stretch(self, arc: Floats) -> Floats:
        """Return ds / (b dσ) after `arc` radians of the circle."""
        height, northward = self._polar_parts
        sine = height * np.cos(arc) + northward * np.sin(arc)
        return floats(np.sqrt(1 + self.ellipsoid.second_eccentricity_squared * sine**2))

    def integral(self, integrand: Callable[[Floats], Floats], arc: Floats) -> Floats:
        """Integrate a function of the stretch over the first `arc` radians."""
        lines = np.broadcast(self.start, self.azimuth, arc)
        at_once = len(_NODES) if lines.size <= _FEW_LINES else 1
        nodes, weights = (a.reshape(-1, at_once, *[1] * lines.ndim) for a in (_NODES, _WEIGHTS))
        blocks = (
            weight * integrand(self.stretch(arc * (1 + node) / 2))
            for node, weight in zip(nodes, weights, strict=True)
        )
        return floats(sum(chain.from_iterable(blocks)) * arc / 2)

    def length(self, arc: Floats) -> Floats:
        return self.ellipsoid.semiminor_axis * self.integral(lambda w: w, arc)

    def longitude_lag(self, arc: Floats) -> Floats:
        """Return how far the longitude on the ellipsoid falls behind that on the sphere."""
        f = self.ellipsoid.flattening
        clairaut = np.cos(self.start) * np.sin(self.azimuth)
        return floats(f * clairaut * self.integral(lambda w: (2 - f) / (1 + (1 - f) * w), arc))


def direct(
    ellipsoid: Ellipsoid,
    latitude: ArrayLike,
    longitude: ArrayLike,
    azimuth: ArrayLike,
    length: ArrayLike,
) -> tuple[Floats, Floats, Floats]:
    """Return latitude, longitude and azimuth at the end of a geodesic (erste Hauptaufgabe)."""
    beta, alpha = reduced_latitude(ellipsoid, latitude), floats(azimuth)
    b = ellipsoid.semiminor_axis
    circle = GreatCircle(ellipsoid, beta, alpha)
    arc = floats(length) / b
    for _ in range(3):
        arc = arc - (circle.length(arc) - floats(length)) / (b * circle.stretch(arc))
    up = np.sin(beta) * np.cos(arc) + np.cos(beta) * np.sin(arc) * np.cos(alpha)
    ahead = np.cos(beta) * np.cos(arc) - np.sin(beta) * np.sin(arc) * np.cos(alpha)
    east = np.sin(arc) * np.sin(alpha)
    northward = np.cos(beta) * np.cos(arc) * np.cos(alpha) - np.sin(beta) * np.sin(arc)
    return (
        geographic_latitude(ellipsoid, np.arctan2(up, np.hypot(ahead, east))),
        floats(longitude) + np.arctan2(east, ahead) - circle.longitude_lag(arc),
        np.arctan2(np.cos(beta) * np.sin(alpha), northward),
    )


def inverse(
    ellipsoid: Ellipsoid,
    latitude: ArrayLike,
    longitude: ArrayLike,
    end_latitude: ArrayLike,
    end_longitude: ArrayLike,
) -> tuple[Floats, Floats]:
    """Return the length and starting azimuth of a geodesic (zweite Hauptaufgabe)."""
    first, second = reduced_latitude(ellipsoid, latitude), reduced_latitude(ellipsoid, end_latitude)
    difference = signed(floats(end_longitude) - floats(longitude))
    omega = difference
    for _ in range(_ROUNDS):
        drop = 2 * np.cos(second) * np.sin(omega / 2) ** 2
        east, north = np.cos(second) * np.sin(omega), np.sin(second - first) + np.sin(first) * drop
        arc = np.arctan2(np.hypot(east, north), np.cos(second - first) - np.cos(first) * drop)
        circle = GreatCircle(ellipsoid, first, np.arctan2(east, north))
        previous, omega = omega, difference + circle.longitude_lag(arc)
    settled = np.abs(omega - previous) < 1e-13
    return np.where(settled, circle.length(arc), np.nan), np.where(settled, circle.azimuth, np.nan)
