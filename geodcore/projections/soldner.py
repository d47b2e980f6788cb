"""Soldner's coordinates, on the ellipsoid and on a sphere.

The ordinate is the geodesic at right angles to the origin's meridian, the abscissa the meridian arc
to its foot. That geodesic starts at its vertex, the case that Hopfner works out (ZfV 68, 1939), so
no series in the ordinate is needed. The error is below 0.1 µm within 60° of longitude; beyond, the
forward mapping gives NaN. The projection is not conformal: lengths are true along grid east and
stretched along grid north.
"""

import math
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from geodcore import geodesic
from geodcore.arrays import Floats, Pair, floats
from geodcore.ellipsoid import Ellipsoid
from geodcore.meridian import footpoint_latitude, meridian_arc
from geodcore.projections.base import Projection
from geodcore.projections.double import ConformalSphere


class Soldner(Projection):
    """Soldner's projection of the ellipsoid, also known as Cassini's."""

    def _ordinate(self, latitude: Floats, longitude: Floats) -> tuple[geodesic.GreatCircle, Floats]:
        """Return the ordinate's great circle from its foot, and the arc up to the point."""
        beta = geodesic.reduced_latitude(self.ellipsoid, latitude)
        omega = np.where(np.abs(longitude) < math.pi / 3, longitude, np.nan)
        for _ in range(7):  # each round gains a factor of the flattening
            foot = np.arctan2(np.sin(beta), np.cos(beta) * np.cos(omega))
            arc = np.arcsin(np.cos(beta) * np.sin(omega))
            circle = geodesic.GreatCircle(self.ellipsoid, foot, math.pi / 2)
            omega = longitude + circle.longitude_lag(arc)
        return circle, arc

    def _forward(self, latitude: Floats, longitude: Floats) -> Pair:
        circle, arc = self._ordinate(latitude, longitude)
        foot = geodesic.geographic_latitude(self.ellipsoid, circle.start)
        origin = meridian_arc(self.ellipsoid, self.origin_latitude)
        return circle.length(arc), meridian_arc(self.ellipsoid, foot) - origin

    def _inverse(self, easting: Floats, northing: Floats) -> Pair:
        origin = meridian_arc(self.ellipsoid, self.origin_latitude)
        foot = footpoint_latitude(self.ellipsoid, origin + northing)
        return geodesic.direct(self.ellipsoid, foot, 0.0, math.pi / 2, easting)[:2]

    def _scales(self, latitude: Floats, longitude: Floats) -> Pair:
        circle, arc = self._ordinate(latitude, longitude)
        # Neighbouring ordinates close in on each other by the geodesic scale.
        lag = circle.integral(lambda w: w - 1 / w, arc)
        closing = circle.stretch(arc) * np.cos(arc) + lag * np.sin(arc)
        return np.ones_like(arc), circle.stretch(0 * arc) / closing

    def _convergence(self, latitude: Floats, longitude: Floats) -> Floats:
        circle, arc = self._ordinate(latitude, longitude)
        return floats(np.arctan(np.tan(circle.start) * np.sin(arc)))


@dataclass(frozen=True)
class SoldnerSphere(Projection):
    """Soldner's coordinates on a sphere that touches the ellipsoid at the origin, as in Bavaria.

    The old survey laid measured lengths on its sphere, so latitudes on the ellipsoid are not
    latitudes on the sphere: taking them as such is 300 m off at 100 km. They are carried over
    conformally. For a plain sphere, give `Soldner` an ellipsoid with no flattening.
    """

    radius: float = field(kw_only=True)

    @cached_property
    def sphere(self) -> ConformalSphere:
        return ConformalSphere.touching(self.ellipsoid, self.origin_latitude, self.radius)

    @cached_property
    def _plain(self) -> Soldner:
        return Soldner(Ellipsoid(self.radius, 0.0), self.sphere.origin_latitude)

    def _forward(self, latitude: Floats, longitude: Floats) -> Pair:
        return self._plain.forward(*self.sphere.forward(latitude, longitude))

    def _inverse(self, easting: Floats, northing: Floats) -> Pair:
        return self.sphere.inverse(*self._plain.inverse(easting, northing))

    def _scales(self, latitude: Floats, longitude: Floats) -> Pair:
        carried = self.sphere.scale(latitude)
        return carried, carried * self._plain.scale(*self.sphere.forward(latitude, longitude))

    def _convergence(self, latitude: Floats, longitude: Floats) -> Floats:
        return self._plain.convergence(*self.sphere.forward(latitude, longitude))
