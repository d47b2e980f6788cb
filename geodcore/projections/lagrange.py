"""Lagrange's family of conformal projections, in which meridians and parallels are circles.

Source: Lehmann, ZfV 68 (1939), (14c) and (17a). We write (14c) as z = 2 N₀ cos φ₀ · T / (1 + T sin
φ₀) with T = tanh(n Δw / 2) / n, which stays finite as the exponent n goes to zero. The forms are
closed, and exact to rounding everywhere but at the poles.
"""

import math
from abc import abstractmethod
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from geodcore.arrays import Complexes
from geodcore.projections.base import Conformal


class _Circular(Conformal):
    """Formula (14c), for the exponent and the bend of the origin's parallel in `_shape`."""

    @property
    @abstractmethod
    def _shape(self) -> tuple[float, float]: ...

    @cached_property
    def _origin(self) -> tuple[float, float]:
        """The isometric latitude of the origin, and the diameter of its parallel."""
        return (
            float(self.ellipsoid.isometric_latitude(self.origin_latitude)),
            2 * float(self.ellipsoid.parallel_radius(self.origin_latitude)),
        )

    def _t(self, w: Complexes) -> Complexes:
        n, half = self._shape[0], (w - self._origin[0]) / 2
        return np.asarray(np.tanh(n * half) / n if n else half)

    def _z(self, w: Complexes) -> Complexes:
        t = self._t(w)
        return np.asarray(self._origin[1] * t / (1 + self._shape[1] * t))

    def _dz(self, w: Complexes) -> Complexes:
        (n, bend), t = self._shape, self._t(w)
        return np.asarray(self._origin[1] / 2 * (1 - (n * t) ** 2) / (1 + bend * t) ** 2)

    def _w(self, z: Complexes) -> Complexes:
        n, bend = self._shape
        t = z / (self._origin[1] - bend * z)
        return np.asarray(self._origin[0] + 2 * (np.arctanh(n * t) / n if n else t))


@dataclass(frozen=True)
class Lagrange(_Circular):
    """Any exponent. The default, n² = 1 + cos²φ₀ + 2e′²cos⁴φ₀, is closest to Gauss-Krüger."""

    exponent: float | None = None

    @property
    def effective_exponent(self) -> float:
        if self.exponent is not None:
            return self.exponent
        cos2 = math.cos(self.origin_latitude) ** 2
        return math.sqrt(1 + cos2 + 2 * self.ellipsoid.second_eccentricity_squared * cos2**2)

    @property
    def _shape(self) -> tuple[float, float]:
        return self.effective_exponent, math.sin(self.origin_latitude)


class Conic(_Circular):
    """The conformal cone that touches the origin's parallel, as in Mecklenburg: n = sin φ₀."""

    @property
    def _shape(self) -> tuple[float, float]:
        return math.sin(self.origin_latitude), math.sin(self.origin_latitude)


class Mercator(_Circular):
    """The limit n = 0 with straight parallels, true to length along the origin's parallel."""

    @property
    def _shape(self) -> tuple[float, float]:
        return 0.0, 0.0
