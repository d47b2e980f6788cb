"""Lehmann's fifth-order series for Lagrange's projection.

Source: ZfV 68 (1939), (19d) and (19e). Good to 0.5 mm at 1° of latitude and 2° of longitude from a
50° origin; the error grows with the sixth power of the distance.
"""

import math

from numpy.typing import ArrayLike

from geodcore.arrays import Pair, floats
from geodcore.ellipsoid import Ellipsoid


def lagrange_19(
    ellipsoid: Ellipsoid,
    origin_latitude: float,
    exponent: float,
    latitude: ArrayLike,
    longitude: ArrayLike,
) -> Pair:
    """Return easting and northing. The longitude counts from the origin."""
    s, c, t = math.sin(origin_latitude), math.cos(origin_latitude), math.tan(origin_latitude)
    e = ellipsoid.second_eccentricity_squared * c**2  # the paper's ε²
    n2, t2 = exponent**2, t**2
    m = n2 * (1 + t2)
    second, fourth = n2 - 3 * s**2, 2 * n2 - 3 * s**2
    fifth = 2 * n2**2 - 15 * n2 * s**2 + 15 * s**4
    d, v = floats(latitude) - origin_latitude, floats(longitude)
    cubic = -m * (1 - 3 * e + 6 * e**2) + 2 + t2 + 2 * e - 9 * e * t2 - 6 * e**2 + 48 * e**2 * t2
    x = (
        (1 - e + e**2 - e**3) * d
        + 1.5 * t * (e - 2 * e**2) * d**2
        + s * c * v**2 / 2
        + cubic * d**3 / 12
        + second * (1 - e + e**2) * v**2 * d / 4
        + t * (m * (-1 - 5 * e) + 1 + t2 - e + 5 * e * t2) * d**4 / 24
        + s * c * (m * (-3 + 9 * e) + 3 * t2 - 15 * e * t2) * v**2 * d**2 / 8
        + s * c * fourth * v**4 / 24
        + ((n2**2 - 5 * n2) * (1 + t2) ** 2 + 5 + 8 * t2 + 4 * t2**2) * d**5 / 120
        + (-2 * n2 * m + n2 * (1 + 5 * t2) - 3 * t2) * v**2 * d**3 / 24
        + fifth * v**4 * d / 48
    )
    y = (
        v
        - t * (1 - e + e**2) * v * d
        + second * v**3 / 12
        - (m * (1 - 2 * e + 3 * e**2) - t2 + 8 * e * t2 - 15 * e**2 * t2) * v * d**2 / 4
        - t * fourth * (1 - e) * v**3 * d / 6
        + t * (m * (1 - 12 * e) - 2 - t2 - 2 * e + 18 * e * t2) * v * d**3 / 12
        + fifth * v**5 / 240
        - c**2 * (2 * m**2 - 11 * m * t2 + 9 * t2**2) * d**2 * v**3 / 24
        + (m**2 - 2 * n2 - 3 * n2 * t2 - n2 * t2**2 + t2) * v * d**4 / 24
    )
    radius = ellipsoid.normal_radius(origin_latitude)
    return radius * c * y, radius * x
