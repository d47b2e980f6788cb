"""Schreiber's working formulae between Gauss's sphere and the plane of the Prussian survey.

Source: Jordan, ZfV 27 (1898), 76), 77) and 80), with the coefficients as the printed logarithms.
Three misprints are mended: the fourth term of 76) has (x₂−x₁)³, its last coefficient is [1.80302]
and not [0.70071], and the third term of 80) has (y₁+y₂)⁴. Jordan states 0.0005″ for sides up to
205 km, and 5e-9 of the logarithm up to 348 km, at ordinates up to 700 km.
"""

from geodcore.angles import ARC_SECOND
from geodcore.arrays import Floats, Pair, floats


def directions_76_77(
    easting: Floats, northing: Floats, end_easting: Floats, end_northing: Floats
) -> Pair:
    """Return the bearing on the sphere minus that of the chord, at the start and at the end."""
    y, dy, dx = easting + end_easting, end_easting - easting, end_northing - northing
    odd = (
        10 ** (1.1023103 - 10) * y * dx
        - 10 ** (6.41307 - 30) * (y**3 * dx - y * dx**3)
        + 10 ** (1.80302 - 40) * y**5 * dx
    )
    even = 10 ** (0.625189 - 10) * dx * dy
    return (odd - even) * ARC_SECOND, (-odd - even) * ARC_SECOND


def distance_80(
    easting: Floats, northing: Floats, end_easting: Floats, end_northing: Floats
) -> Floats:
    """Return the chord in the plane over the distance on the sphere."""
    y, dy, dx = easting + end_easting, end_easting - easting, end_northing - northing
    seventh_places = (
        10 ** (2.1246395 - 10) * y**2
        + 10 ** (1.647518 - 10) * dy**2
        - 10 ** (7.134373 - 30) * y**4
        - 10 ** (7.73643 - 30) * y**2 * dy**2
        + 10 ** (7.43540 - 30) * y**2 * dx**2
        + 10 ** (2.34823 - 40) * y**6
    )
    return floats(10 ** (seventh_places * 1e-7))
