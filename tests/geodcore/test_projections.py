"""Expected values: the 40-digit reference file, GIGS, PROJ, and the papers' printed figures."""

import csv
import itertools
import math
import re

import numpy as np
import pyproj
import pytest
from hypothesis import given
from hypothesis import strategies as st

from geodcore import geodesic, meridian
from geodcore import projections as p
from geodcore.angles import ARC_SECOND, DEGREE, GON, signed
from geodcore.ellipsoid import BESSEL, GRS80, Ellipsoid
from geodcore.reductions import mean_area_scales, reduce_lines
from tests.helpers import close

WGS84 = Ellipsoid(6378137, 1 / 298.257223563)
ORIGIN = BESSEL, 51 * DEGREE, 10 * DEGREE
KINDS = {
    "gauss-krueger": p.GaussKrueger,
    "schreiber": p.Schreiber,
    "stereographic": p.Stereographic,
    "conic": p.Conic,
    "dessau": p.Dessau,
    "lagrange": p.Lagrange,
}
EVERY = [kind(*ORIGIN) for kind in (*KINDS.values(), p.Soldner, p.Mercator)]
EVERY += [
    p.Lagrange(*ORIGIN, exponent=0.0),
    p.SoldnerSphere(*ORIGIN, radius=6388172),
    p.GaussKrueger(*ORIGIN, 0.9996, 5e5, -1e5),
]
each_projection = pytest.mark.parametrize("projection", EVERY, ids=lambda x: type(x).__name__)
GEOD = pyproj.Geod(a=BESSEL.semimajor_axis, f=BESSEL.flattening)


def test_reference_file(reference):
    rows = list(csv.DictReader((reference / "projections.csv").read_text().splitlines()))
    assert len(rows) == 80
    for row in rows:
        n = {key: float(text) for key, text in row.items() if text and key != "projection"}
        extra = {"exponent": n["exponent"]} if "exponent" in n else {}
        projection = KINDS[row["projection"]](
            BESSEL, n["origin_latitude"] * DEGREE, n["origin_longitude"] * DEGREE, **extra
        )
        where = n["latitude"] * DEGREE, n["longitude"] * DEGREE
        close(projection.forward(*where), (n["easting"], n["northing"]), 1e-6)
        close(projection.inverse(n["easting"], n["northing"]), where, 1e-6 / 6.4e6)
        close(projection.scale(*where), n["scale"], 1e-11)
        close(projection.convergence(*where) / GON, n["convergence_gon"], 1e-9)


GIGS = {
    "5101.1-jhs": p.GaussKrueger(WGS84, 49 * DEGREE, -2 * DEGREE, 0.9996012717, 4e5, -1e5),
    "5101.2-jhs": p.GaussKrueger(WGS84, 0, 3 * DEGREE, 0.9996, 5e5),
    "5101.3-jhs": p.GaussKrueger(GRS80, 0, 141 * DEGREE, 0.9996, 5e5, 1e7),
    "5101.4-jhs-etmerc": p.GaussKrueger(GRS80, -90 * DEGREE, -60 * DEGREE, 1, 55e5),
    "5102.1": p.Conic(
        Ellipsoid(6378388, 1 / 297),
        46.8 * DEGREE,
        2.337229166666667 * DEGREE,
        0.99987742,
        6e5,
        22e5,
    ),
    "5108": p.Soldner(
        GRS80, 2.121679744444445 * DEGREE, 103.4279362361111 * DEGREE, 1, -14810.562, 8758.32
    ),
    "5111.1": p.Mercator(BESSEL, 0, 110 * DEGREE, 0.997, 39e5, 9e5),
}


@pytest.mark.parametrize("name", GIGS)
def test_gigs(reference, name):
    forward = (reference / "conformance" / f"{name}.gie").read_text().split("\noperation")[1]
    cases = re.findall(
        r"^tolerance +(\S+) m\naccept +(\S+) (\S+)\s*\nexpect +(\S+) (\S+)", forward, re.M
    )
    assert len(cases) > 10
    for tolerance, longitude, latitude, *expected in np.array(cases, dtype=float):
        if name == "5108":
            # GIGS prints EPSG's truncated series, which leaves the geodesic by 5 cm at 400 km.
            tolerance += 0.0013 * (abs(expected[0]) / 2e5) ** 5
        where = latitude * DEGREE, longitude * DEGREE
        close(GIGS[name].forward(*where), expected, tolerance)
        close(
            signed(np.subtract(GIGS[name].inverse(*expected), where)) * [1, math.cos(where[0])],
            0,
            tolerance / 6.3e6,
        )


@each_projection
@given(st.floats(46, 56), st.floats(3, 17))
def test_round_trip(projection, latitude, longitude):
    where = latitude * DEGREE, longitude * DEGREE
    close(projection.inverse(*projection.forward(*where)), where, 1e-7 / 6.4e6)


@each_projection
def test_reductions_against_karneys_geodesics(projection):
    rng = np.random.default_rng(1)
    latitude, longitude, azimuth, length = (
        rng.uniform(*r, 50) for r in ((50, 52), (8, 12), (0, 360), (20, 3e4))
    )
    end_longitude, end_latitude, _ = GEOD.fwd(longitude, latitude, azimuth, length)
    start, end = (
        np.array(projection.forward(*np.radians(x)))
        for x in ((latitude, longitude), (end_latitude, end_longitude))
    )
    reduction = reduce_lines(projection, *start, *end)
    close(length * reduction.scale, np.hypot(*(end - start)), 1e-6)
    grid = azimuth * DEGREE - reduction.convergence + reduction.arc_to_chord
    close(signed(grid - np.arctan2(*(end - start))), 0, 1e-3 * ARC_SECOND)


@each_projection
@pytest.mark.parametrize("bearing", [0, 0.7, math.pi / 2])
def test_scale_and_convergence_against_a_short_geodesic(projection, bearing):
    where = 52 * DEGREE, 12.5 * DEGREE
    centre, step = (
        np.array(projection.forward(*where)),
        50 * np.array([math.sin(bearing), math.cos(bearing)]),
    )
    ends = [np.degrees(projection.inverse(*(centre + k * step)))[::-1] for k in (-1, 1)]
    ahead, back, length = GEOD.inv(*ends[0], *ends[1])
    close(projection.scale(*where, bearing), 100 / length, 1e-9)
    if bearing == 0:
        close(projection.convergence(*where), signed((ahead + back + 180) * DEGREE) / 2, 1e-8)


@each_projection
def test_area_reduction_against_karneys_polygon(projection):
    corner = np.array(projection.forward(52 * DEGREE, 12 * DEGREE))
    ring = corner + np.array([[0, 0], [9e3, 0], [9e3, 6e3], [0, 6e3], [0, 0]])
    dense = np.concatenate([np.linspace(a, b, 400) for a, b in itertools.pairwise(ring)])
    true = GEOD.polygon_area_perimeter(*np.degrees(projection.inverse(*dense.T))[::-1])[0]
    close(54e6 / mean_area_scales(projection, *ring.T, np.zeros(5, int)), true, 0.06)


def test_soldner_is_a_geodesic_at_right_angles_to_the_meridian():
    foot = GEOD.fwd(10, 51, 0, 150e3)
    longitude, latitude, _ = GEOD.fwd(*foot[:2], 90, -400e3)
    close(p.Soldner(*ORIGIN).forward(latitude * DEGREE, longitude * DEGREE), (-400e3, 150e3), 1e-7)


def test_soldner_on_a_sphere_keeps_measured_lengths():
    """The ellipsoid's Soldner coordinates are lengths too, so the two agree to centimetres."""
    where = 52 * DEGREE, 11 * DEGREE
    close(
        p.SoldnerSphere(*ORIGIN, radius=6388172).forward(*where),
        p.Soldner(*ORIGIN).forward(*where),
        0.05,
    )
    plain = pyproj.Proj(proj="cass", R=6388172, lat_0=51, lon_0=10)
    close(p.Soldner(Ellipsoid(6388172, 0), *ORIGIN[1:]).forward(*where), plain(11, 52), 1e-6)


def test_meridian_arc_by_both_routes():
    latitudes = np.radians([10, 45, 80, 90])
    close(
        meridian.meridian_arc(BESSEL, latitudes), [1105748.5, 4984439.3, 8884170.1, 10000855.5], 0.3
    )
    close(
        meridian.meridian_arc(BESSEL, latitudes),
        [1105748.4946, 4984439.2655, 8884170.3592, 10000855.7644],
        6e-5,
    )
    every = np.radians(np.linspace(-90, 90, 181))
    close(meridian.meridian_arc_landen(BESSEL, every), meridian.meridian_arc(BESSEL, every), 1e-8)
    close(meridian.footpoint_latitude(BESSEL, meridian.meridian_arc(BESSEL, every)), every, 2e-15)


def test_karneys_test_geodesics(reference):
    table = np.loadtxt(reference / "conformance" / "GeodTest-100.dat")
    (lat1, lon1, azimuth, lat2, lon2), length = np.radians(table[:, :5].T), table[:, 6]
    end = geodesic.direct(WGS84, lat1, lon1, azimuth, length)
    close([end[0] - lat2, signed(end[1] - lon2) * np.cos(lat2)], 0, 1e-7 / 6.4e6)
    short = length < 15e6
    close(geodesic.inverse(WGS84, lat1, lon1, lat2, lon2)[0][short], length[short], 1e-7)


def test_geocentric_against_proj():
    expected = pyproj.Transformer.from_crs(4979, 4978).transform(80, 150, 1214.137)
    close(WGS84.geocentric(80 * DEGREE, 150 * DEGREE, 1214.137), expected, 1e-6)
    close(WGS84.geographic(np.array(expected)), np.radians([80, 150]), 1e-14)


def test_a_bad_point_gives_nan_and_a_bad_setup_raises():
    easting, _ = p.GaussKrueger(BESSEL).forward([0.1, 2.0, 0.9], [1.5, 0.0, 0.01])
    assert np.isnan(easting).tolist() == [True, True, False]
    with pytest.raises(ValueError, match="radians"):
        p.Soldner(BESSEL, 52.0)
