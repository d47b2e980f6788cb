"""The meridian arc (Meridianbogen) and its inverse, by two independent routes.

Source: Hopfner, ZfV 67 (1938). `meridian_arc` is Bessel's series in the third flattening n, with
the coefficients summed from their binomial law and not cut off where the paper stops.
`meridian_arc_landen` evaluates the elliptic integral by Landen's descent. Both are good to 10 nm
from pole to pole.
"""

import math
from functools import cache

import numpy as np
from numpy.typing import ArrayLike

from geodcore.arrays import Floats, floats
from geodcore.ellipsoid import Ellipsoid

_ORDER = 8


@cache
def _fourier_coefficients(ellipsoid: Ellipsoid) -> tuple[float, ...]:
    """Coefficients c of M = c₀ + 2 Σ cₖ cos 2kφ, from M ∝ |1 + n·exp(2iφ)|⁻³."""
    n = ellipsoid.third_flattening
    terms = [1.0]
    for j in range(_ORDER):
        terms.append(terms[-1] * n * (-1.5 - j) / (j + 1))
    factor = ellipsoid.semimajor_axis * (1 - n) ** 2 * (1 + n)
    return tuple(
        factor * sum(low * high for low, high in zip(terms, terms[k:], strict=False))
        for k in range(_ORDER)
    )


def rectifying_radius(ellipsoid: Ellipsoid) -> float:
    """Return the radius of the circle that is as long as the meridian."""
    return _fourier_coefficients(ellipsoid)[0]


def meridian_arc(ellipsoid: Ellipsoid, latitude: ArrayLike) -> Floats:
    """Return the length of the meridian from the equator to `latitude`."""
    phi = floats(latitude)
    mean, *periodic = _fourier_coefficients(ellipsoid)
    return floats(mean * phi + sum(c / k * np.sin(2 * k * phi) for k, c in enumerate(periodic, 1)))


def footpoint_latitude(ellipsoid: Ellipsoid, arc: ArrayLike) -> Floats:
    """Return the latitude (Fußpunktbreite) at which the meridian arc has the length `arc`."""
    phi = floats(arc) / rectifying_radius(ellipsoid)
    for _ in range(4):
        phi = phi - (meridian_arc(ellipsoid, phi) - floats(arc)) / ellipsoid.meridian_radius(phi)
    return phi


def meridian_arc_landen(ellipsoid: Ellipsoid, latitude: ArrayLike) -> Floats:
    """Return the meridian arc as a·(E(e, φ) − e² sin φ cos φ / W), by Landen's descent."""
    phi = floats(latitude)
    e2 = ellipsoid.eccentricity_squared
    a, b, amplitude = 1.0, math.sqrt(1 - e2), phi
    complete_ratio, zeta, steps = 1 - e2 / 2, np.zeros_like(phi), 5
    for step in range(steps):
        sin, cos = np.sin(amplitude), np.cos(amplitude)
        # tan(φ₁ − φ) = (b/a) tan φ, in a form that has no jump at 90°.
        amplitude = 2 * amplitude - np.arctan((a - b) * sin * cos / (a * cos**2 + b * sin**2))
        a, b, c = (a + b) / 2, math.sqrt(a * b), (a - b) / 2
        complete_ratio -= 2**step * c**2
        zeta = zeta + c * np.sin(amplitude)
    second_kind = complete_ratio * amplitude / (2**steps * a) + zeta
    w = np.sqrt(1 - e2 * np.sin(phi) ** 2)
    return floats(ellipsoid.semimajor_axis * (second_kind - e2 * np.sin(phi) * np.cos(phi) / w))
