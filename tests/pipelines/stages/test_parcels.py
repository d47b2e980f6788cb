"""Parcels against Neuwerk's official areas, an independent overlay, and hand-worked figures."""

import gzip
import math
import shutil

import pytest
import shapely
from lxml import etree

from pipelines import api
from pipelines.readers.soil import parse_soil_class
from tests import samples
from tests.helpers import close, job, only, value
from tests.synthetic import coordinate_list

CORNERS = {
    "1": 0,
    "2": 100,
    "3": 100 + 50j,
    "4": 50j,
    "5": 200,
    "6": 200 + 50j,
    "7": 90 + 25j,
    "8": 10 + 10j,
    "9": 20 + 10j,
    "10": 20 + 20j,
}


@pytest.fixture
def run(write, tmp_path):
    def run(register, settings="", more_points=""):
        write(
            "points.csv",
            coordinate_list({n: p + 35e5 + 57e5j for n, p in CORNERS.items()}) + more_points,
        )
        write("register.csv", register)
        write(
            "festpunkt.toml",
            job(f'files = "*.csv"\nsystem = "EPSG:31467"\nrules = "prussia-1881-1"\n{settings}'),
        )
        api.run(tmp_path, direct=True)
        return lambda query: api.sql(query, tmp_path)

    return run


def test_neuwerk(reference, write, tmp_path):
    source = shutil.copy(next((reference / "parcels").glob("ALKIS*")), tmp_path / "neuwerk.xml.gz")
    write("festpunkt.toml", job('files = "*.gz"'))
    summary = api.run(tmp_path, direct=True)
    assert (summary["parcels"], summary["checks_failed"], summary["rejected"]) == (137, 0, 0)
    assert (
        value(tmp_path, "select count(*) from parcels where abs(area_m2 - official_area_m2) <= 1")
        >= 115
    )
    assert value(tmp_path, "select count(value) from checks where kind = 'area'") == 137

    def shape(feature):  # arcs by their three points, which is near enough for a share of an area
        rings = [
            [float(n) for e in ring.iter("{*}posList") for n in e.text.split()]
            for ring in feature.iter("{*}Ring")
        ]
        outer, *holes = (list(zip(ring[::2], ring[1::2], strict=True)) for ring in rings)
        return shapely.Polygon(outer, holes).buffer(0)

    tree = etree.fromstring(gzip.decompress(source.read_bytes()))
    soils = [
        (shape(f), int(f.findtext("{*}ackerzahlOderGruenlandzahl")))
        for f in tree.iter("{*}AX_Bodenschaetzung")
    ]
    ours, compared = (
        api.sql("from parcels", tmp_path).set_index("identifier").yield_index.fillna(0),
        0,
    )
    for feature in (
        f
        for f in tree.iter("{*}AX_Flurstueck")
        if f.find(".//{*}Arc") is None and f.find(".//{*}MultiSurface") is None
    ):
        parcel, ares = shape(feature), float(feature.findtext("{*}amtlicheFlaeche")) / 100
        expected = sum(
            ares * parcel.intersection(soil).area / parcel.area * number for soil, number in soils
        )
        close(ours[feature.findtext("{*}flurstueckskennzeichen")], expected, 0.5 + 2e-3 * expected)
        compared += expected > 0
    assert compared > 30


def test_nas_with_an_arc_a_hole_a_point_and_an_owner(write):
    found = api.read(write("extract.xml", samples.NAS))
    parcel = only(found["parcels"])
    close([parcel.grid_area_m2, parcel.area_m2 * 0.9996**2], 9900 + 1250 * math.pi, 1e-3)
    assert (parcel.parcel, only(found.points).point) == ("12/3", "4711")
    assert not any("OWNER" in table.to_csv() for table in found.values())


@pytest.mark.parametrize(
    ("register", "settings", "official"),
    [
        ("parcel,boundary,area\n12/3,1 2 3 4 1,5000\n", "", 5000),
        ("Flurstück;Grenzpunkte;Fläche\n12/3;1, 2, 3, 4;0 ha 50 a 2 m²\n", "", 5002),
        ("parcel,boundary,area\n12/3,1-2-3-4,0 49 99\n", "", 4999),
        ("parcel,point,ha,a,m2\n12/3,1,,50,1\n,2,,,\n12/3,3,,,\n,4,,,\n", "", 5001),
        (
            "parcel,boundary,area\n12/3,1 2 3 4,1 Morgen 172 Ruten\n",
            'area_unit = "prussian-morgen"',
            352 * 3.76624**2,
        ),
    ],
)
def test_registers(run, register, settings, official):
    parcel = only(run(register, settings)("from parcels"))
    close([parcel.source_area_m2, parcel.official_area_m2], [5000, official], 1e-4)
    close(parcel.area_m2, 5000, 0.3)
    assert parcel.status == "ok"


@pytest.mark.parametrize(
    ("rows", "more_points", "kind"),
    [
        ("a,1 2 3 4,5100", "", "area"),
        ("a,1 2 4 3,5000", "", "ring"),
        ("a,1 2 3 99,5000", "", "missing_points"),
        ("a,1 2 3 4,5000\nb,2 5 6 3 7,5250", "", "overlap"),
        ("a,1 2 3 4,5000", "3,3500100.3,5700050\n", "duplicate_point"),
    ],
)
def test_each_check_finds_its_planted_fault(run, rows, more_points, kind):
    query = run(f"parcel,boundary,area\n{rows}\n", more_points=more_points)
    assert query("select kind from checks where status = 'fail'").kind.tolist() == [kind]
    assert set(query("from parcels").status) == {"flagged"}


def test_yield_indices_add_up_to_the_registered_area(run):
    query = run(
        "parcel,boundary,area,class\na,1 5 6 4 | 8 9 10,9960,\n,1 2 3 4,,L 4 Al 65/70\n,2 "
        "5 6 3,,L II b 2 - 55/53\n"
    )
    arable = 9960 * 4950 / 9950
    close(
        query("from yields order by land_use")[["area_m2", "yield_index"]],
        [[arable, arable * 0.7], [9960 - arable, (9960 - arable) * 0.53]],
        1e-3,
    )
    close(query("select sum(area_m2) from valuations"), 9960, 1e-9)


def test_faults_of_the_valuation(run):
    query = run(
        "parcel,boundary,area,class\na,1 2 3 4,5000,\n,1 2 3 4,,L 4 Al 65/70\n,1 2 3,,S 4 D "
        "20/22\n,2 5 6,,L 8 Al 65/70\n"
    )
    assert set(query("from checks where status = 'fail'").kind) == {
        "soil_class",
        "valuation_overlap",
    }


@pytest.mark.parametrize("faulty", ["2 5 6 3,,L 8 Al 65/70", "2 5 3 6,,L 4 Al 65/70"])
def test_a_faulty_soil_area_flags_the_parcel_whose_index_it_leaves_short(run, faulty):
    """Half of the parcel is 50 ares at 70. It was `ok`, with that as its whole index."""
    query = run(
        f"parcel,boundary,area,class\na,1 5 6 4,10000,\n,1 2 3 4,,L 4 Al 65/70\n,{faulty}\n"
    )
    parcel = only(query("from parcels"))
    close(parcel.yield_index, 3500, 0.01)
    assert parcel.status == "flagged"


def test_a_faulty_soil_area_does_not_flag_the_parcel_beside_it(run):
    query = run("parcel,boundary,area,class\na,1 2 3 4,5000,\n,2 5 6 3,,L 8 Al 65/70\n")
    assert only(query("from parcels")).status == "ok"


@pytest.mark.parametrize(
    ("text", "valid"),
    [
        ("sL3Lö 68/72", True),
        ("Mo 4 30/28", True),
        ("lS III a 4- 25/22", True),
        ("L 4 65/70", False),
        ("sL II a 2 50/50", False),
        ("L II e 2 50/50", False),
        ("L I a 1 95/90", False),
        ("L 4 Al", False),
    ],
)
def test_class_symbols(text, valid):
    assert (parse_soil_class(text).problem is None) == valid
