"""The printed series against the papers' printed figures and against the closed forms."""

import math

import numpy as np
import pytest

from geodcore import geodesic
from geodcore import projections as p
from geodcore.angles import ARC_SECOND, DEGREE, signed
from geodcore.ellipsoid import BESSEL, Ellipsoid
from geodcore.series import hristow, lehmann, schreiber
from tests.helpers import close

STRIP, ORIGIN = p.GaussKrueger(BESSEL), 50 * DEGREE
CORNERS = np.radians([51, 51, 49, 49]), np.radians([2, -2, 2, -2])
SCHREIBER = p.Schreiber(BESSEL, (52 + 42 / 60 + 2.53251 / 3600) * DEGREE)


def test_hristows_example_of_the_convergence():
    where = 50.25 * DEGREE, 1.5 * DEGREE
    close(STRIP.forward(*where), (106969.665, 5569160.920), 0.002)
    close(STRIP.forward(*where), (106969.6651, 5569160.9183), 6e-5)
    close(STRIP.convergence(*where) / ARC_SECOND, 4152.13694, 6e-6)
    for origin in np.radians([50, 50.5]):
        close(hristow.convergence_70(BESSEL, origin, *where) / ARC_SECOND, 4152.1369, 1e-4)
        close(
            hristow.convergence_71(BESSEL, origin, 106969.665, 5569160.920) / ARC_SECOND,
            4152.1370,
            1e-4,
        )


def test_hristows_example_of_the_scale():
    where = 50.5 * DEGREE, 1.5 * DEGREE
    close(STRIP.forward(*where), (106408.8747, 5596965.0578), 6e-5)
    close(STRIP.scale(*where), 1.00013902655, 6e-12)
    printed = hristow.scale_57_to_60("gauss-krueger", BESSEL, ORIGIN, 106408.88, 5596965 - 5540280)
    close(printed, 1.0001390266, 1e-10)


def test_gauss_krueger_series_hold_their_stated_bounds():
    plane, convergence, scale = (
        STRIP.forward(*CORNERS),
        STRIP.convergence(*CORNERS),
        STRIP.scale(*CORNERS),
    )
    close(hristow.convergence_64(BESSEL, *CORNERS), convergence, 2e-5 * ARC_SECOND)
    close(hristow.convergence_65(BESSEL, *plane), convergence, 3e-4 * ARC_SECOND)
    close(hristow.convergence_70(BESSEL, ORIGIN, *CORNERS), convergence, 2e-5 * ARC_SECOND)
    close(hristow.convergence_71(BESSEL, ORIGIN, *plane), convergence, 3e-4 * ARC_SECOND)
    close(hristow.scale_43(BESSEL, *CORNERS), scale, 1e-11)
    close(hristow.scale_46(BESSEL, *plane), scale, 1e-11)


@pytest.mark.parametrize(
    ("name", "kind"),
    [
        ("gauss-krueger", p.GaussKrueger),
        ("stereographic", p.Stereographic),
        ("conic", p.Conic),
        ("dessau", p.Dessau),
    ],
)
def test_the_four_cadastral_projections_at_125_km(name, kind):
    turn, own = np.linspace(0, math.tau, 17), kind(BESSEL, ORIGIN)
    strip = 125e3 * np.sin(turn), 125e3 * np.cos(turn)
    where = p.GaussKrueger(BESSEL, ORIGIN).inverse(*strip)
    plane = own.forward(*where)
    close(hristow.scale_57_to_60(name, BESSEL, ORIGIN, *plane), own.scale(*where), 1e-9)
    close(hristow.from_gauss_krueger_34(name, BESSEL, ORIGIN, *strip), plane, 5e-5)
    close(hristow.to_gauss_krueger_35(name, BESSEL, ORIGIN, *plane), strip, 5e-5)


@pytest.mark.parametrize("exponent", [None, 1.0, 0.9, math.sin(ORIGIN)])
def test_lehmanns_series(exponent):
    exact = p.Lagrange(BESSEL, ORIGIN, exponent=exponent)
    close(
        lehmann.lagrange_19(BESSEL, ORIGIN, exact.effective_exponent, *CORNERS),
        exact.forward(*CORNERS),
        5e-4,
    )


def test_the_two_stereographic_projections_part_by_a_centimetre():
    hristows, turn = p.Stereographic(BESSEL, ORIGIN), np.linspace(0, math.tau, 33)
    plane = 125e3 * np.array([np.sin(turn), np.cos(turn)])
    gap = np.hypot(
        *(p.Lagrange(BESSEL, ORIGIN, exponent=1).forward(*hristows.inverse(*plane)) - plane)
    )
    assert 0.005 < gap.max() < 0.02


def test_schreibers_constants_as_jordan_prints_them():
    sphere = SCHREIBER.sphere
    close(sphere.origin_latitude / ARC_SECOND, 52 * 3600 + 40 * 60, 2e-5)
    close(sphere.exponent, 1.000452918118, 2e-11)
    close(math.log10(sphere.radius), 6.8050274003, 2e-10)


def test_schreibers_reductions_against_great_circles():
    globe = Ellipsoid(SCHREIBER.sphere.radius, 0)
    plane = p.GaussKrueger(globe, SCHREIBER.sphere.origin_latitude)
    start, end = (
        np.array([[650e3, -300e3, 10e3], [0, 50e3, 0]]),
        np.array([[750e3, -250e3, 0], [150e3, -90e3, 20e3]]),
    )
    for k, (a, b) in enumerate(((start, end), (end, start))):
        length, azimuth = geodesic.inverse(globe, *plane.inverse(*a), *plane.inverse(*b))
        true = signed(azimuth - plane.convergence(*plane.inverse(*a)) - np.arctan2(*(b - a)))
        close(schreiber.directions_76_77(*start, *end)[k], true, 1e-3 * ARC_SECOND)
    close(
        np.log10(schreiber.distance_80(*start, *end)),
        np.log10(np.hypot(*(end - start)) / length),
        5e-9,
    )
