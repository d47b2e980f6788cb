"""The observation equation of each kind of observation and condition."""

from collections.abc import Callable
from enum import IntEnum
from itertools import product
from typing import NamedTuple, TypeAlias

import numpy as np

from geodcore.arrays import Floats


class ObservationKind(IntEnum):
    DIRECTION = 0
    ANGLE = 1
    BEARING = 2
    ZENITH = 3
    DISTANCE = 4
    SLOPE_DISTANCE = 5
    EASTING_DIFFERENCE = 6
    NORTHING_DIFFERENCE = 7
    HEIGHT_DIFFERENCE = 8
    EASTING = 9
    NORTHING = 10
    HEIGHT = 11
    ALONG = 12
    OFFSET = 13
    PARALLEL = 14
    ON_CIRCLE = 15
    RADIUS = 16
    SCALE = 17
    WIDTH = 18


ANGULAR = (
    ObservationKind.DIRECTION,
    ObservationKind.ANGLE,
    ObservationKind.BEARING,
    ObservationKind.ZENITH,
)
COORDINATES = (ObservationKind.EASTING, ObservationKind.NORTHING, ObservationKind.HEIGHT)
WITH_HEIGHTS = (
    ObservationKind.ZENITH,
    ObservationKind.SLOPE_DISTANCE,
    ObservationKind.HEIGHT_DIFFERENCE,
    ObservationKind.HEIGHT,
)
"""The vectors of these kinds have three components. Those of all others lie in the plane."""
FURTHER_POINTS = {
    ObservationKind.ANGLE: 1,
    ObservationKind.ALONG: 1,
    ObservationKind.OFFSET: 1,
    ObservationKind.WIDTH: 1,
    ObservationKind.RADIUS: 1,
    ObservationKind.PARALLEL: 2,
    ObservationKind.ON_CIRCLE: 2,
}
"""How many points an equation reads besides its station and target."""


class Geometry(NamedTuple):
    """The vectors from the station to the target, to the third point and to the fourth."""

    sight: Floats
    third: Floats
    fourth: Floats
    radius: Floats


# An equation gives the value, and its derivatives by the components of the three vectors, as
# {(vector, axis): derivative}.
_Slopes: TypeAlias = dict[tuple[int, int], Floats]
_Equation: TypeAlias = Callable[[Geometry], tuple[Floats, _Slopes]]


def _bearing(geometry: Geometry) -> tuple[Floats, _Slopes]:
    east, north = geometry.sight
    square = east**2 + north**2
    return np.arctan2(east, north), {(0, 0): north / square, (0, 1): -east / square}


def _angle(geometry: Geometry) -> tuple[Floats, _Slopes]:
    forward, slopes = _bearing(geometry)
    backward, back_slopes = _bearing(geometry._replace(sight=geometry.third))
    return forward - backward, slopes | {(1, axis): -s for (_, axis), s in back_slopes.items()}


def _length(geometry: Geometry) -> tuple[Floats, _Slopes]:
    length = np.sqrt((geometry.sight**2).sum(axis=0))
    return length, {(0, axis): part / length for axis, part in enumerate(geometry.sight)}


def _zenith(geometry: Geometry) -> tuple[Floats, _Slopes]:
    east, north, up = geometry.sight
    level = np.hypot(east, north)
    square = level**2 + up**2
    outward = up / (square * level)
    slopes = {(0, 0): east * outward, (0, 1): north * outward, (0, 2): -level / square}
    return np.arctan2(level, up), slopes


def _component(axis: int) -> _Equation:
    return lambda geometry: (geometry.sight[axis], {(0, axis): np.ones(len(geometry.radius))})


def _on_line(sideways: bool) -> _Equation:
    def equation(geometry: Geometry) -> tuple[Floats, _Slopes]:
        (east, north), length = geometry.sight, _norm(geometry.third)
        sin, cos = geometry.third / length
        along, offset = sin * east + cos * north, cos * east - sin * north
        axis, turning = (
            ((cos, -sin), -along / length) if sideways else ((sin, cos), offset / length)
        )
        slopes = {(0, 0): axis[0], (0, 1): axis[1], (1, 0): turning * cos, (1, 1): -turning * sin}
        return offset if sideways else along, slopes

    return equation


def _cross(first: Floats, second: Floats) -> Floats:
    """Positive if `second` points to the right of `first`."""
    return np.asarray(first[1] * second[0] - first[0] * second[1])


def _norm(vector: Floats) -> Floats:
    return np.asarray(np.sqrt(vector[0] ** 2 + vector[1] ** 2))


def _parallel(geometry: Geometry) -> Floats:
    """How much further the fourth point lies to the right of the line than the target."""
    return _cross(geometry.third, geometry.fourth - geometry.sight) / _norm(geometry.third)


def _width(geometry: Geometry) -> Floats:
    """How far the target lies from the line, on either side."""
    offset = _cross(geometry.third, geometry.sight) / _norm(geometry.third)
    return np.asarray(offset * np.sign(offset.real))


def _on_circle(geometry: Geometry) -> Floats:
    """About how far the target lies off the circle through the other three points.

    It is the target's power over the diameter, in a form that holds for a straight line too.
    """
    p, b, c = geometry.sight, geometry.third, geometry.fourth
    power = sum(_norm(u) ** 2 * _cross(v, w) for u, v, w in ((p, b, c), (b, c, p), (c, p, b)))
    return np.asarray(power / (_norm(b) * _norm(c) * _norm(b - c)))


def _radius(geometry: Geometry) -> Floats:
    """How much higher the target stands over the chord than on a circle of that radius."""
    p, chord = geometry.sight, geometry.third
    return np.asarray(_width(geometry) - _norm(p) * _norm(p - chord) / (2 * geometry.radius))


def _differentiated(function: Callable[[Geometry], Floats], vectors: int) -> _Equation:
    """Take the derivatives by an imaginary step, which is exact to the last digit."""
    step = 1e-20

    def equation(geometry: Geometry) -> tuple[Floats, _Slopes]:
        slopes = {}
        for vector, axis in product(range(vectors), range(2)):
            moved = geometry[vector].astype(complex)
            moved[axis] += 1j * step
            stepped = geometry._replace(**{geometry._fields[vector]: moved})
            slopes[vector, axis] = function(stepped).imag / step
        return function(geometry), slopes

    return equation


EQUATIONS: dict[ObservationKind, _Equation] = {
    ObservationKind.DIRECTION: _bearing,
    ObservationKind.ANGLE: _angle,
    ObservationKind.BEARING: _bearing,
    ObservationKind.ZENITH: _zenith,
    ObservationKind.DISTANCE: _length,
    ObservationKind.SLOPE_DISTANCE: _length,
    ObservationKind.ALONG: _on_line(sideways=False),
    ObservationKind.OFFSET: _on_line(sideways=True),
    ObservationKind.PARALLEL: _differentiated(_parallel, 3),
    ObservationKind.WIDTH: _differentiated(_width, 2),
    ObservationKind.ON_CIRCLE: _differentiated(_on_circle, 3),
    ObservationKind.RADIUS: _differentiated(_radius, 2),
    ObservationKind.SCALE: lambda geometry: (np.zeros(len(geometry.radius)), {}),
    ObservationKind.EASTING_DIFFERENCE: _component(0),
    ObservationKind.NORTHING_DIFFERENCE: _component(1),
    ObservationKind.HEIGHT_DIFFERENCE: _component(2),
    ObservationKind.EASTING: _component(0),
    ObservationKind.NORTHING: _component(1),
    ObservationKind.HEIGHT: _component(2),
}
