"""Conversions against the official test pairs and against PROJ."""

import numpy as np
import pandas as pd
import pyproj
import pytest

from pipelines import api
from pipelines.reference import second_opinion
from pipelines.reference.catalogue import Catalogue
from tests import peers
from tests.helpers import checks, close, frame, only

PLANE = ["easting", "northing"]
GK3 = [(3500000.0, 5600000.0), (3520000.25, 5620000.5)]


def converted(points, *systems, **settings):
    found = api.convert(frame(points), *systems, **settings)
    assert "fail" not in set(found.checks.status), found.checks
    return found.points.iloc[:, 1:3].to_numpy()


def test_the_94_official_pairs(reference):
    pairs = pd.read_csv(reference / "datum" / "beta2007_gk_utm.csv")
    assert len(pairs) == 94
    for (source, target), group in pairs.groupby(["src_crs", "dst_crs"]):
        old, new = (
            group[["src_east", "src_north"]].to_numpy(),
            group[["dst_east", "dst_north"]].to_numpy(),
        )
        zone, utm = f"EPSG:{31464 + int(source[-1])}", f"EPSG:258{target[-2:]}"
        close(converted(old, zone, utm), new, 1e-4)
        close(converted(old, "gk-dhdn", utm), new, 1e-4)


def test_the_40_origins(reference):
    for row in pd.read_csv(reference / "prussian-origins.csv").itertuples():
        latitude, ferro = (
            np.dot([float(n) for n in text.split()], [1, 1 / 60, 1 / 3600])
            for text in (row.latitude, row.longitude_ferro)
        )
        expected = pyproj.Proj(
            proj="cass", ellps="bessel", lat_0=latitude, lon_0=ferro - 17 - 2 / 3
        )(3e4, -2e4, inverse=True)
        close(converted([(3e4, -2e4)], row.id, "EPSG:4314")[0], expected[::-1], 2e-10)


def test_berlin_there_and_back():
    expected = np.transpose(peers.convert("EPSG:3068", "EPSG:25833", [25e3], [21e3]))
    close(converted([(25e3, 21e3)], "soldner-berlin", "EPSG:25833"), expected, 2e-5)
    close(converted([(-15e3, 11e3)], "prussia-18", "EPSG:25833"), expected, 2e-5)
    close(converted(expected, "EPSG:25833", "EPSG:3068"), [(25e3, 21e3)], 2e-5)


@pytest.mark.parametrize(
    ("source", "target", "point"),
    [
        ("EPSG:2398", "EPSG:25833", (4.5e6, 5.8e6)),
        ("EPSG:25832", "EPSG:3035", (5e5, 57e5)),
        ("EPSG:27572", "EPSG:2154", (6e5, 22e5)),
        ("EPSG:2263", "EPSG:4269", (1e6, 2e5)),
    ],
)
def test_other_epsg_systems_against_pyproj(source, target, point):
    expected = pyproj.Transformer.from_crs(source, target, always_xy=True).transform(*point)
    geographic = pyproj.CRS(target).is_geographic
    close(
        converted([point], source, target)[0],
        expected[:: -1 if geographic else 1],
        1e-10 if geographic else 2e-4,
    )


@pytest.mark.parametrize(
    ("grid", "source", "point"),
    [
        ("de_hvbg_hessen_HeTA2010.tif", "EPSG:31467", GK3[0]),
        ("de_tlbg_thueringen_NTv2gridTH.tif", "EPSG:3397", (443e4, 565e4)),
        ("AT_GIS_GRID.gsb", "EPSG:31255", (2e4, 28e4)),
    ],
)
def test_state_grids_against_proj(reference, grid, source, point):
    path = reference / "datum" / grid
    close(
        converted([point], source, "EPSG:25833", datum_step=str(path))[0],
        peers.convert(source, "EPSG:25833", *point, path),
        3e-5,
    )


def test_a_grids_zero_fill_is_not_taken_for_no_shift(reference):
    found = api.convert(
        frame([(2e4, 28e4), (-1e5, 4e5)]),
        "EPSG:31255",
        "EPSG:25833",
        datum_step=str(reference / "datum" / "AT_GIS_GRID.gsb"),
    )
    assert "outside the area of the datum step" in only(found.rejected).reason


def test_a_helmert_set_equals_the_same_epsg_operation():
    given = {
        "translation_m": (598.1, 73.7, 418.2),
        "rotation_arcsec": (-0.202, -0.045, 2.455),
        "scale_ppm": 6.7,
        "convention": "coordinate-frame",
        "accuracy_m": 3,
    }
    own = converted(GK3, "EPSG:31467", "EPSG:25832", datum_step=given)
    close(own, converted(GK3, "EPSG:31467", "EPSG:25832", datum_step="EPSG:1776"), 1e-5)
    close(converted(own, "EPSG:25832", "EPSG:31467", datum_step=given), GK3, 1e-5)


def test_a_cruder_datum_step_is_never_silent(festpunkt, write):
    done = festpunkt(
        "convert",
        write("a.csv", "point,easting,northing\n1,4430000,5650000\n"),
        "--from",
        "EPSG:3397",
        "--to",
        "EPSG:25832",
    )
    assert "needs a grid" in done.err
    assert float(done.rows()[0]["accuracy_m"]) >= 1


@pytest.mark.parametrize(
    ("point", "cause"),
    [
        ((5600000, 3500000), "swapped"),
        ((4500000, 5600000), "another zone"),
        ((500, 600), "leading digits"),
        ((3500000, 5150000), "BeTA2007"),
    ],
)
def test_a_stray_point_is_rejected_with_its_likely_cause(point, cause):
    found = api.convert(frame([GK3[0], point]), "EPSG:31467", "EPSG:25832")
    assert cause in only(found.rejected).reason
    assert (len(found.points), only(found.rejected).line) == (1, 3)


def test_an_old_network_never_claims_centimetres():
    assert only(api.convert(frame([(1, 2)]), "prussia-33", "EPSG:31466").points).accuracy_m > 1
    close(api.convert(frame(GK3), "EPSG:31467", "EPSG:25832").points.accuracy_m, 0.9, 1e-6)


@pytest.mark.parametrize(
    "kind",
    [
        "gauss-krueger",
        "soldner",
        "schreiber",
        "stereographic",
        "conic",
        "dessau",
        "lagrange",
        "mercator",
    ],
)
def test_own_systems_with_their_gis_definition_and_second_computation(write, kind):
    entry = (
        f'[town]\nprojection = "{kind}"\ndatum = "DHDN"\norigin_latitude = "51 48 '
        '00"\norigin_longitude = 12.2\nfalse_easting = 5000\n'
    )
    systems = write("systems.toml", entry)
    latitude, longitude = converted([(45e3, -3e4)], "town", "EPSG:4314", systems=systems)[0]
    crs = Catalogue.load(systems).system("town").crs
    assert (crs is None) == (kind in ("lagrange", "mercator"))
    if crs:
        close(
            pyproj.Transformer.from_crs(4314, crs, always_xy=True).transform(longitude, latitude),
            (45e3, -3e4),
            1e-4,
        )


def test_the_second_computation_notices_a_wrong_route(monkeypatch):
    right = second_opinion.proj_string
    monkeypatch.setattr(
        second_opinion, "proj_string", lambda p: right(p).replace("+x_0=0.0", "+x_0=0.002")
    )
    assert (
        only(
            checks(api.convert(frame(GK3), "EPSG:31467", "EPSG:25832"), "second_computation")
        ).status
        == "fail"
    )


def test_the_csv_of_convert(festpunkt, write):
    file = write("a.csv", "Nr;Rechts;Hoch;Notiz\n007;3520000,25;5620000,5;=1+1\n")
    done = festpunkt("convert", file, "--from", "EPSG:31467", "--to", "EPSG:25832", "--factors")
    (row,) = done.rows()
    assert list(row) == [
        "point",
        "easting",
        "northing",
        "accuracy_m",
        "scale",
        "convergence_gon",
        "Notiz",
    ]
    assert (done.status, row["point"], row["Notiz"]) == (0, "007", "'=1+1")
    assert [len(row[key].split(".")[1]) for key in ("easting", "scale")] == [5, 10]
    utm, place = pyproj.Proj("EPSG:25832"), peers.convert("EPSG:31467", "EPSG:25832", *GK3[1])
    factors = utm.get_factors(*utm(*place, inverse=True))
    close([float(row["easting"]), float(row["northing"])], place, 2e-5)
    close(
        [float(row["scale"]), float(row["convergence_gon"])],
        [factors.meridional_scale, factors.meridian_convergence / 0.9],
        1e-8,
    )


def test_a_column_that_is_set_aside_replaces_no_other(write):
    """A list that has been converted twice has both. The first was once lost without a word."""
    text = "point,easting,northing,accuracy_m,source_accuracy_m\n1,3500000,5600000,0.5,0.7\n"
    row = only(api.convert(write("list.csv", text), "EPSG:31467", "EPSG:25832").points)
    assert (row.source_source_accuracy_m, row.source_accuracy_m) == ("0.5", "0.7")
