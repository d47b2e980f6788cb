"""Reductions of one measured length: tape, slope, and height above the ellipsoid.

These are the textbook first-order forms on a sphere. For sights up to 3 km they are good to 1 mm,
given the true coefficient of refraction. A `refraction` of None stands for a flat Earth.
"""

import math

EARTH_RADIUS = 6_380_000.0
"""√(MN) on Bessel's ellipsoid at 50° is 6,381 km; 1% here changes no result by 0.1 mm per km."""


def tape_correction(length: float, calibration: float, expansion: float, warming: float) -> float:
    """Return what to add to a taped length.

    `calibration` is the tape's true length over its nominal one, `expansion` its relative growth
    per kelvin, and `warming` the temperature above that of the calibration.
    """
    return length * (calibration * (1 + expansion * warming) - 1)


def horizontal_distance(slope_distance: float, zenith: float, refraction: float | None) -> float:
    """Return the horizontal distance at the station's height, with curvature and refraction."""
    level, rise = slope_distance * math.sin(zenith), slope_distance * math.cos(zenith)
    if refraction is None:
        return level
    return level - (1 - refraction / 2) * level * rise / EARTH_RADIUS


def trigonometric_height(distance: float, zenith: float, refraction: float | None) -> float:
    """Return the height of the target over the instrument, from the horizontal distance."""
    if refraction is None:
        return distance / math.tan(zenith)
    centre_angle = distance / EARTH_RADIUS
    lifted = zenith - (1 - refraction) * centre_angle / 2
    return distance * math.cos(lifted) / math.sin(lifted - centre_angle / 2)


def height_scale(height: float) -> float:
    """Return the factor that takes a horizontal distance at `height` down to the ellipsoid."""
    return EARTH_RADIUS / (EARTH_RADIUS + height)
