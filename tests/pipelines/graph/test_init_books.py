"""What `init` makes of books and registers. All are synthetic, computed here from the places."""

import cmath
import math
import re
from itertools import pairwise

import pytest
from pyproj import Transformer

from pipelines import api
from pipelines.errors import FestpunktError
from tests.pipelines.graph.job_files import init, text_of
from tests.village.archives import RUTE_M, listed

PLACES = {"1": 0j, "2": 520 - 90j, "3": 560 - 700j, "4": 90 - 930j, "5": -310 - 480j}
NEW = {"21": 380 - 330j, "22": 300 - 640j}
GK, UTM = "EPSG:31467", "EPSG:25832"
ORIGIN = 3_451_500 + 5_730_000j
POLAR = "station,target,direction [gon],distance [m]\n1,2,10.0,\n1,31,80.0,50.0\n"


@pytest.fixture
def altdorf(write):
    """Write a Gauss-Krüger list and the official list of the same points."""

    def altdorf(folder="Altdorf/", name="list", unit_m=1.0):
        old = {point: ORIGIN + place for point, place in PLACES.items()}
        write(f"{folder}{name}.csv", listed({k: place / unit_m for k, place in old.items()}))
        to_utm = Transformer.from_crs(GK, UTM, always_xy=True).transform
        official = {k: complex(*to_utm(place.real, place.imag)) for k, place in old.items()}
        write(f"{folder}amtlich utm32.csv", listed(official))

    return altdorf


@pytest.mark.parametrize(
    ("folder", "book", "title", "other"),
    [
        ("Altdorf/", "Altdorf/Polar.csv", "Feldbuch der Gemarkung Kirchdorf\n\n", "Kirchdorf"),
        ("Altdorf/", "Altdorf/Polar.csv", "Feldbuch der Gemarkung Altdorf\n\n", None),
        ("Altdorf/", "Altdorf/Meyer.csv", "", None),
        ("", "Bergheim-Polar.csv", "", "Bergheim"),
        ("", "Bergheim/Polar.csv", "", "Bergheim"),
        ("", "Polaraufnahme 3.csv", "", None),
    ],
)
def test_an_unchecked_book_of_another_place(altdorf, write, tmp_path, folder, book, title, other):
    altdorf(folder, "Altdorf")
    write(book, title + POLAR)
    settings, text, _ = init(tmp_path)
    assert settings[book].get("system") == (None if other else GK)
    assert (f"says '{other}'" in text) == bool(other)


@pytest.mark.parametrize(("year", "system"), [(" 1995", None), (" 1954", GK), ("", None)])
def test_unchecked_bearings_go_by_their_date(altdorf, write, tmp_path, year, system):
    altdorf()
    book = f"Altdorf/Polar{year}.csv"
    write(book, "station,target,bearing [gon],distance [m]\n1,31,80.0,50.0\n")
    settings, text, _ = init(tmp_path)
    assert (settings[book].get("system"), settings[book]["district"]) == (system, "Altdorf")
    assert ("grid north" in text) == (system is None)
    assert "the only list" not in text


@pytest.mark.parametrize(
    ("unit_m", "book", "objection"),
    [
        (RUTE_M, "Altdorf/Polar.csv", "Altdorf/list.csv of its district is in prussian-rute"),
        (1.0, "Altdorf/Polar 1865.csv", "in 1865 the metre was not yet binding"),
    ],
)
def test_a_run_stops_until_an_open_unit_is_filled_in(
    altdorf, write, tmp_path, unit_m, book, objection
):
    altdorf(unit_m=unit_m)
    write(book, POLAR.replace(" [m]", ""))
    settings, text, _ = init(tmp_path)
    assert objection in text
    assert (settings[book]["system"], settings[book]["required"]) == (GK, ["length_unit"])
    job = tmp_path / "festpunkt.toml"
    for line in ('# length_unit = ""', 'length_unit = ""'):
        job.write_text(re.sub('(# )?length_unit = ""', line, job.read_text("utf-8")), "utf-8")
        with pytest.raises(FestpunktError, match=f"names no length_unit for {book}"):
            api.run(tmp_path, direct=True)
    job.write_text(job.read_text("utf-8").replace('unit = ""', 'unit = "prussian-rute"'), "utf-8")
    api.run(tmp_path, direct=True)
    found = api.sql("from points where point in ('1', '31')", tmp_path)
    first, shot = found.easting + 1j * found.northing
    assert abs(shot - first) == pytest.approx(50 * RUTE_M, abs=0.2)  # UTM's scale makes 0.08 m


def test_metres_are_assumed_aloud_where_nothing_speaks_against_them(altdorf, write, tmp_path):
    altdorf()
    write("Altdorf/Polar.csv", POLAR.replace(" [m]", ""))
    said = init(tmp_path).words
    assert "check the unit of: Altdorf/Polar.csv" in said
    assert "# ASSUMED: " in text_of(tmp_path)
    api.run(tmp_path, direct=True)
    assert list(api.sql("from points where point = '31'", tmp_path).status) == ["unchecked"]


def traverse(slip_m):
    """From 2 to 4, sighting 1 and 5, in gon. The leg to 22 is too long by the slip."""
    places, route = PLACES | NEW, ["1", "2", "21", "22", "4", "5"]
    rows = ["station,target,direction,distance"]
    for (back, station), (_, fore) in pairwise(pairwise(route)):
        for target in (back, fore):
            ray = places[target] - places[station]
            gon = (100 - cmath.phase(ray) * 200 / math.pi + 37 * int(station)) % 400
            length = f"{abs(ray) + slip_m * (target == '22'):.3f}"
            rows.append(f"{station},{target},{gon:.4f},{length * (target == fore != '5')}")
    return "\n".join(rows) + "\n"


@pytest.mark.parametrize("folder", ["Altdorf/", ""])
def test_a_tape_slip_does_not_hide_the_angle_unit(altdorf, write, tmp_path, folder):
    altdorf(folder)
    write(f"{folder}Zug.csv", traverse(20))
    settings, text, _ = init(tmp_path)
    book = settings[f"{folder}Zug.csv"]
    assert book["angle_unit"] == "gon"
    assert "Read as gon" in text
    assert book.get("system") == (GK if folder else None)
    if folder:
        api.run(tmp_path, direct=True)
        failed = api.sql("select kind from checks where status = 'fail'", tmp_path)
        assert "linear_closure" in list(failed["kind"])


@pytest.mark.parametrize(
    ("folder", "is_place"),
    [
        *(
            (name, True)
            for name in ("Altenbuch", "Rothenbuch", "Langenzug", "Vorderriss", "Planetz")
        ),
        *((name, False) for name in ("Feldbuch", "Flurbücher", "Polygonzug", "Handriß", "Netze")),
    ],
)
def test_a_village_may_end_like_a_kind_of_file(write, tmp_path, folder, is_place):
    write(f"{folder}/a.csv", listed({name: ORIGIN + place for name, place in PLACES.items()}))
    settings = init(tmp_path).settings
    assert settings[f"{folder}/a.csv"].get("district") == (folder if is_place else None)


@pytest.mark.parametrize(
    ("heading", "rings", "unit_m", "unit"),
    [
        ("Fläche", ["123", "134", "145"], RUTE_M, "square-prussian-rute"),
        ("Fläche", ["123", "134", "145"], 1, None),
        ("Fläche", ["123"], RUTE_M, None),
        ("Fläche [m²]", ["123", "134", "145"], RUTE_M, None),
    ],
)
def test_areas_show_their_unit(altdorf, write, tmp_path, heading, rings, unit_m, unit):
    altdorf()
    rows = [f"Flurstück;Grenzpunkte;{heading}"]
    for ring in rings:
        a, b, c = (PLACES[name] / unit_m for name in ring)
        rows.append(f"{ring};{' '.join(ring)};{abs(((b - a).conjugate() * (c - a)).imag) / 2:.0f}")
    write("Altdorf/Flurbuch.csv", "\n".join(rows) + "\n")
    settings = init(tmp_path).settings
    assert settings["Altdorf/Flurbuch.csv"].get("area_unit") == unit


def test_books_in_assumed_metres_are_one_survey(altdorf, write, tmp_path):
    """The tie comes first by its name, and checks a point that only the other book gives."""
    altdorf()
    write("Altdorf/Polar.csv", POLAR.replace(" [m]", ""))
    write("Altdorf/Abstand.csv", "station,target,distance\n3,31,1.0\n")
    settings = init(tmp_path).settings
    assert settings["Altdorf/Abstand.csv"] is settings["Altdorf/Polar.csv"]
    api.run(tmp_path, direct=True)
    assert list(api.sql("from points where point = '31'", tmp_path).status) == ["flagged"]
