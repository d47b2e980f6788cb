"""Plane computations against Lips's and Jung's papers and against constructed truth."""

import cmath
import math
from itertools import accumulate

import numpy as np
import pytest
import shapely
from scipy import stats
from scipy.optimize import least_squares

from geodcore import intersections, rings, sheets, sights, traverse
from geodcore.angles import DEGREE
from geodcore.ellipses import Ellipse
from geodcore.ellipsoid import BESSEL
from geodcore.plane import bearing, position
from geodcore.projections import GaussKrueger
from tests.helpers import close


def dms(d, m, s):
    return (d + m / 60 + s / 3600) * DEGREE


def test_lips_simple_case_and_heckmanns():
    cut = intersections.forward_intersection
    close(
        cut((position(4500, 6100), dms(63, 26, 5.8)), (position(4506, 6101), dms(21, 48, 5.1))),
        position(4507, 6103.5),
        1e-3,
    )
    # The printed 139°59′09″ is a misprint; its tangent means 130°00′51″.
    # The ordinates are complements.
    found = cut(
        (position(-3484.18, 425.98), dms(59, 14, 49)),
        (position(-2857.16, 1850.68), dms(130, 0, 51)),
    )
    close(found, position(97875.91 - 1e5, 1235.25), 0.01)


@pytest.mark.parametrize("ray", [90, 270, 0, 89.9999999])
def test_intersection_is_sound_along_the_axes(ray):
    a, b = -cmath.rect(500, ray * DEGREE), -cmath.rect(300, (ray + 70) * DEGREE)
    close(intersections.forward_intersection((a, bearing(a, 0)), (b, bearing(b, 0))), 0, 1e-9)
    assert intersections.forward_intersection((a, bearing(0, a)), (b, bearing(b, 0))) is None


@pytest.mark.parametrize(
    ("radius", "solved"), [(300, True), (2500, True), (1000, False), (1002, False)]
)
def test_resection_refuses_the_danger_circle(radius, solved):
    station, targets = cmath.rect(radius, 4), [cmath.rect(1000, t) for t in (0, 1.2, 2.5)]
    found = intersections.resection([(t, bearing(station, t) - 1) for t in targets])
    assert (found is not None) == solved
    if solved:
        close(found, station, 1e-7)


LENGTHS, BEARINGS = np.array([100.0, 250, 60, 180]), np.array([0.3, 1.4, 0.9, 2.2])
SIDES = LENGTHS * np.exp(1j * BEARINGS)
END = SIDES.sum() + (0.3 - 0.2j)
PROPORTIONAL = list(accumulate(SIDES + (0.3 - 0.2j) * LENGTHS / LENGTHS.sum(), initial=0))


def test_jungs_adjustment_is_the_proportional_rule_under_his_conditions():
    found = traverse.solve_compass(
        0, END, LENGTHS, BEARINGS, 0.01 * LENGTHS**0.5, 0.01 / LENGTHS**0.5
    )
    close(found.positions, PROPORTIONAL, 1e-12)


def test_jungs_adjustment_is_otherwise_the_least_squares_solution():
    length_sigmas, bearing_sigmas = 0.01 * LENGTHS**0.5, np.full(4, 0.004)
    found = traverse.solve_compass(0, END, LENGTHS, BEARINGS, length_sigmas, bearing_sigmas)
    assert np.abs(np.subtract(found.positions, PROPORTIONAL)).max() > 0.02

    def misfits(inner):
        sides = np.diff([0, *inner.view(complex), END])
        return np.r_[
            (np.abs(sides) - LENGTHS) / length_sigmas, (np.angle(sides) - BEARINGS) / bearing_sigmas
        ]

    peer = least_squares(
        misfits, np.array(PROPORTIONAL[1:-1]).view(float), xtol=1e-14, ftol=1e-14
    ).x
    close(found.positions[1:-1], peer.view(complex), 5e-4)


def test_slope_and_height_against_exact_geometry_on_a_sphere():
    radius, arc, rise, refraction = sights.EARTH_RADIUS, 2500.0, 300.0, 0.13
    chord = cmath.rect(radius + rise, arc / radius) - radius
    zenith = cmath.phase(chord) - refraction * abs(chord) / (2 * radius)
    close(sights.horizontal_distance(abs(chord), zenith, refraction), arc, 1e-3)
    close(sights.trigonometric_height(arc, zenith, refraction), rise, 1e-3)


def test_moehles_ellipses_hold_what_they_should():
    covariance = np.array([[4.0, 2.5], [2.5, 9.0]])
    standard = Ellipse.standard(4, 9, 2.5)
    east, north = np.random.default_rng(1).multivariate_normal([0, 0], covariance, 100_000).T
    turned = (north + 1j * east) * np.exp(-1j * standard.bearing)
    for ellipse, share in (
        (standard, 0.393),
        (standard.moehle(), 0.632),
        (standard.at_confidence(0.95), 0.95),
    ):
        close(
            np.mean(np.hypot(turned.real / ellipse.major, turned.imag / ellipse.minor) < 1),
            share,
            0.005,
        )
    close(standard.moehle().major, standard.major * math.sqrt(2), 1e-12)
    close(
        [standard.pedal(0), standard.pedal(math.pi / 2), standard.mean_point_error()],
        [3, 2, 13**0.5],
        1e-12,
    )
    close(
        standard.at_confidence(0.95, 7).major / standard.major,
        math.sqrt(2 * stats.f.ppf(0.95, 2, 7)),
        1e-9,
    )


@pytest.mark.parametrize("sense", [1, -1])
@pytest.mark.parametrize(
    ("bulge", "area"), [(150, 1e4 + 1250 * math.pi), (50, 1e4 - 1250 * math.pi)]
)
def test_a_square_with_a_half_circle(sense, bulge, area):
    corners = [[0, 0], [100, 0], [bulge, 50], [100, 100], [0, 100], [0, 0]]
    ring = np.add(corners[::sense], [4e5, 57e5])
    on_arc = (np.arange(6) == 2)[::sense]
    close(rings.ring_area(ring, on_arc), area, 1e-6)
    close(shapely.Polygon(rings.polyline(ring, on_arc)).area, area, 0.06)


def test_minute_ticks_lie_on_whole_minutes_and_on_the_frame():
    strip = GaussKrueger(BESSEL, 0, 6 * DEGREE, 1, 25e5)
    ticks = sheets.minute_ticks(strip, 2580e3, 5706e3, 2582e3, 5708e3)
    assert {(t.edge, t.kind) for t in ticks} == {
        ("south", "longitude"),
        ("north", "longitude"),
        ("west", "latitude"),
        ("east", "latitude"),
    }
    for tick in ticks:
        angle = strip.inverse(tick.easting, tick.northing)[tick.kind == "longitude"]
        close(angle, tick.minutes / 60 * DEGREE, 1e-4 / 6.4e6)
    close(
        sheets.sheet_corner(np.array([2581999.9, -1.0]), np.array([5706000.0, 5.0])),
        [[2580, -2], [5706, 0]],
        0,
    )
