"""Hristow's series for convergence, scale and the direct step between projections.

Sources: ZfV 67 (1938), on the convergence and on the scale of four cadastral projections; ZfV 68
(1939), on the Gauss-Krüger scale. At 1° of latitude and 2° of longitude from a 50° origin, (70)
holds to 0.00002″, (71) to 0.0003″, (43) and (46) to 1e-11. At 125 km from the origin (57) to (60)
hold to 1e-9, and (34) and (35) to 0.05 mm. The scan's 4^(1/2) and the like are mixed numbers.
"""

from typing import Any, Literal, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from geodcore.arrays import Floats, Pair, floats
from geodcore.ellipsoid import Ellipsoid
from geodcore.meridian import footpoint_latitude, meridian_arc

Kind: TypeAlias = Literal["gauss-krueger", "stereographic", "conic", "dessau"]


def _symbols(ellipsoid: Ellipsoid, latitude: ArrayLike) -> tuple[Floats, Floats, Floats, Floats]:
    """Return cos φ, t = tan φ, η² and N."""
    cos = np.cos(floats(latitude))
    eta2 = ellipsoid.second_eccentricity_squared * cos**2
    return cos, np.tan(floats(latitude)), eta2, ellipsoid.normal_radius(latitude)


def convergence_64(ellipsoid: Ellipsoid, latitude: ArrayLike, longitude: ArrayLike) -> Floats:
    """The Gauss-Krüger convergence from latitude and the longitude from the central meridian."""
    c, t, h, _ = _symbols(ellipsoid, latitude)
    v = c * floats(longitude)
    return t * (v + (1 + 3 * h + 2 * h**2) * v**3 / 3 + (2 - t**2) * v**5 / 15)


def convergence_65(ellipsoid: Ellipsoid, easting: ArrayLike, northing: ArrayLike) -> Floats:
    """The same from plane coordinates, with the coefficients at the foot point."""
    _, t, h, n = _symbols(ellipsoid, footpoint_latitude(ellipsoid, northing))
    y = floats(easting) / n
    return t * (y + (-1 - t**2 + h + 2 * h**2) * y**3 / 3 + (2 + 5 * t**2 + 3 * t**4) * y**5 / 15)


def convergence_70(
    ellipsoid: Ellipsoid, origin_latitude: float, latitude: ArrayLike, longitude: ArrayLike
) -> Floats:
    """(64) expanded about a fixed latitude, so that its coefficients can be tabulated."""
    c, t, h, _ = _symbols(ellipsoid, origin_latitude)
    d, v = floats(latitude) - origin_latitude, c * floats(longitude)
    first = t + d - t * d**2 / 2 - d**3 / 6 + t * d**4 / 24
    third = t * (1 + 3 * h + 2 * h**2) + (1 - 2 * t**2 + 3 * h - 12 * t**2 * h) * d
    third = third + t * (-7 + 2 * t**2) * d**2 / 2
    return first * v + third * v**3 / 3 + t * (2 - t**2) * v**5 / 15


def convergence_71(
    ellipsoid: Ellipsoid, origin_latitude: float, easting: ArrayLike, northing: ArrayLike
) -> Floats:
    """(65) expanded about a fixed latitude. The northing counts from the equator."""
    _, t, h, n = _symbols(ellipsoid, origin_latitude)
    x, y = (floats(northing) - meridian_arc(ellipsoid, origin_latitude)) / n, floats(easting) / n
    return (
        t * y
        + (1 + t**2 + h) * x * y
        + t * (1 + t**2 - h - 2 * h**2) * (x**2 * y - y**3 / 3)
        + (1 + 4 * t**2 + 3 * t**4 + 2 * t**2 * h) * (x**3 * y - x * y**3) / 3
        + t * (2 + 5 * t**2 + 3 * t**4) * (x**4 * y / 3 - 2 * x**2 * y**3 / 3 + y**5 / 15)
    )


def scale_43(ellipsoid: Ellipsoid, latitude: ArrayLike, longitude: ArrayLike) -> Floats:
    """The Gauss-Krüger scale to the sixth order of the longitude (1939)."""
    c, t, h, _ = _symbols(ellipsoid, latitude)
    v = c * floats(longitude)
    fourth, sixth = 5 - 4 * t**2 + 14 * h - 28 * t**2 * h, 61 - 148 * t**2 + 16 * t**4
    return 1 + (1 + h) * v**2 / 2 + fourth * v**4 / 24 + sixth * v**6 / 720


def scale_46(ellipsoid: Ellipsoid, easting: ArrayLike, northing: ArrayLike) -> Floats:
    """The Gauss-Krüger scale to the sixth order of the ordinate (1939)."""
    foot = footpoint_latitude(ellipsoid, northing)
    h, y = _symbols(ellipsoid, foot)[2], floats(easting) / ellipsoid.mean_radius(foot)
    return 1 + y**2 / 2 + (1 + 4 * h) * y**4 / 24 + y**6 / 720


def scale_57_to_60(
    kind: Kind, ellipsoid: Ellipsoid, origin_latitude: float, easting: Floats, northing: Floats
) -> Floats:
    """The scale of a projection from its own coordinates, counted from the origin."""
    _, t, h, _ = _symbols(ellipsoid, origin_latitude)
    radius = ellipsoid.mean_radius(origin_latitude)
    x, y = northing / radius, easting / radius
    mixed = -t * (2 * h - h**2) * x * y**2 - (h - t**2 * h) * x**2 * y**2
    if kind == "gauss-krueger":
        return 1 + y**2 / 2 + mixed + (1 + 4 * h) * y**4 / 24
    if kind == "stereographic":
        return 1 + (x**2 + y**2) / 4 + mixed + h * y**4 / 6
    if kind == "dessau":
        return floats(1 + x**2 / 2 - 2 * t * h * x**3 / 3 + x**4 / 24)
    return floats(
        1
        + x**2 / 2
        + t * (1 - 9 / 2 * h + 19 / 8 * h**2) * x**3 / 6
        - t * (1 - h / 2 + 11 / 8 * h**2) * x * y**2 / 2
        + (1 + 3 * t**2 - 4 * h - 3 * t**2 * h) * x**4 / 24
        - t**2 * (3 - 7 * h) * x**2 * y**2 / 4
        + t**2 * (1 - h) * y**4 / 8
    )


def from_gauss_krueger_34(
    kind: Kind, ellipsoid: Ellipsoid, origin_latitude: float, easting: Floats, northing: Floats
) -> Pair:
    """Gauss-Krüger coordinates to those of `kind`, both counted from the common origin."""
    _, t, h, n = _symbols(ellipsoid, origin_latitude)
    terms: dict[Kind, tuple[Any, Any, Any]] = {
        "gauss-krueger": (0, 0, 0),
        "stereographic": ((1 + h) / 12, 0, (1 + 2 * h) / 120),
        "conic": (
            (1 + h) / 6,
            t * (1 - 3 * h - 4 * h**2) / 24,
            (5 + 3 * t**2 + 6 * h + 3 * t**2 * h) / 120,
        ),
        "dessau": ((1 + h) / 6, -t * h / 6, 1 / 24),
    }
    return _power_series(floats(terms[kind]), n, easting, northing)


def to_gauss_krueger_35(
    kind: Kind, ellipsoid: Ellipsoid, origin_latitude: float, easting: Floats, northing: Floats
) -> Pair:
    """The reverse of (34)."""
    _, t, h, n = _symbols(ellipsoid, origin_latitude)
    terms: dict[Kind, tuple[Any, Any, Any]] = {
        "gauss-krueger": (0, 0, 0),
        "stereographic": (-(1 + h) / 12, 0, (1 + 2 * h) / 80),
        "conic": (
            -(1 + h) / 6,
            -t * (1 - 3 * h - 4 * h**2) / 24,
            (5 - 3 * t**2 + 14 * h - 3 * t**2 * h) / 120,
        ),
        "dessau": (-(1 + h) / 6, t * h / 6, 1 / 24),
    }
    return _power_series(floats(terms[kind]), n, easting, northing)


def _power_series(terms: Floats, radius: Floats, easting: Floats, northing: Floats) -> Pair:
    z = (northing + 1j * easting) / radius
    image = radius * (z + terms[0] * z**3 + terms[1] * z**4 + terms[2] * z**5)
    return image.imag, image.real
