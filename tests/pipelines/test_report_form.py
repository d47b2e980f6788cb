"""The traverse form. Expected angles are those of the book, or follow from synthetic places."""

import cmath
import math
import re

import pytest

from pipelines import api
from pipelines.publish.report import evidence, export_report
from pipelines.publish.report.angles import NOTATIONS
from pipelines.publish.report.elements import Grid, Paragraph
from pipelines.publish.report.page import Page
from pipelines.publish.stored_run import StoredRun
from pipelines.store import Store, sql
from tests.helpers import close, job
from tests.samples import _m5

# Each place is easting + i·northing, far enough from the meridian for an arc to chord to show.
ORIGIN = 700_000 + 5_700_000j
PLACES = {
    "A": -400 + 300j,
    "S": 0j,
    "1": 150 + 60j,
    "2": 240 + 230j,
    "E": 520 + 20j,
    "B": 900 - 300j,
}
PLACES |= {"C": 300 + 600j, "D": 100 + 900j}


def bearing(start, end):
    side = PLACES[end] - PLACES[start]
    return math.degrees(cmath.phase(complex(side.imag, side.real))) % 360


def angle(back, station, ahead):
    return (bearing(station, ahead) - bearing(station, back)) % 360


def degrees(text, unit="deg"):
    parts = [float(part) for part in re.findall(r"[\d.]+", text.replace(",", "."))]
    size = sum(part / 60**k for k, part in enumerate(parts)) * (-1 if text[0] == "-" else 1)
    return size * {"gon": 0.9, "mil": 360 / 6400}.get(unit, 1)


def written(size, unit):
    minutes, seconds = divmod(round(size * 3600), 60)
    parts = (*divmod(minutes, 60), seconds)
    return {
        "gon": f"{size / 0.9:.4f}",
        "deg": f"{size:.5f}",
        "dms": "{} {:02} {:02}".format(*parts),
        "packed": "{}.{:02}{:02}".format(*parts),
    }[unit]


def book(*setups, unit="deg"):
    """A set-up is its station and its targets. The side to the last one is measured."""
    rows = ["station,target,direction,distance"]
    for station, *targets in setups:
        for target in targets:
            is_side = target == targets[-1] and target not in "ABD"
            length = f"{abs(PLACES[target] - PLACES[station]):.3f}" if is_side else ""
            read = written((bearing(station, target) + 33.3) % 360, unit)
            rows.append(f"{station},{target},{read},{length}")
    return "\n".join(rows) + "\n"


def forms(folder, language="en"):
    """Return the rows, notes and closures of each form, by the names in its column of stations."""
    store, found = Store(folder / "store"), {}
    with sql.open_run(store, store.run()) as connection:
        page = Page(connection, StoredRun(store, store.run()), language)
        for row in page.rows("select distinct traverse_id from traverses"):
            parts = list(evidence.traverse_form(page, row["traverse_id"]))
            form, closures = (
                [dict(zip(g.headings, (c.text for c in r), strict=True)) for r in g.rows]
                for g in parts
                if isinstance(g, Grid)
            )
            notes = " ".join(part.text for part in parts if isinstance(part, Paragraph))
            route = " ".join(r.get("Station") or r["Standpunkt"] for r in form[:-1])
            found[route] = form, notes, closures
    return found


@pytest.fixture
def survey(write, tmp_path):
    def survey(text, known, settings='angle_unit = "deg"', name="book.csv"):
        listed = (f"{n},{(ORIGIN + PLACES[n]).real},{(ORIGIN + PLACES[n]).imag}\n" for n in known)
        write("list.csv", "point,easting,northing\n" + "".join(listed))
        write(name, text)
        system = 'system = "EPSG:25832"'
        own = f'files = "{name}"\n{system}\nrules = "prussia-1881-2"\n{settings}'
        write("festpunkt.toml", job(f'files = "list.csv"\n{system}', own))
        api.run(tmp_path, direct=True)
        return forms(tmp_path)

    return survey


def sights(form):
    return [row["Backsight"] + row["Station"] + row["Foresight"] for row in form if row["Angle"]]


def assert_true_to_the_places(form, unit="deg"):
    for row in form[:-1]:
        ends = row["Station"], row["Foresight"]
        if row["Angle"]:
            close(degrees(row["Angle"], unit), angle(row["Backsight"], *ends), 1.01 / 3600)
        if row["Bearing"]:
            close(degrees(row["Bearing"], unit), bearing(*ends), 3 / 3600)


@pytest.mark.parametrize(
    ("unit", "shape", "mark"),
    [
        ("gon", r"\d+\.\d{4}", "\xa0gon"),
        ("deg", r"\d+\.\d{5}", "°"),
        ("dms", r"\d+°\d\d′\d\d\.0″", "″"),
        ("packed", r"\d+°\d\d′\d\d\.0″", "″"),
    ],
)
def test_a_form_is_in_the_unit_of_its_book(survey, unit, shape, mark):
    text = book("SA1", "1S2", "21E", "E2B", unit=unit)
    form, _, closures = survey(text, "ASEB", f'angle_unit = "{unit}"')["A S 1 2 E"]
    assert sights(form) == ["AS1", "S12", "12E", "2EB", "Σ"]
    assert all(re.fullmatch(shape, row["Angle"]) for row in form[1:])
    assert_true_to_the_places(form, unit)
    # The closure of a hand computation: should minus is, from the printed figures alone.
    small = {"gon": 0.0009, "deg": 0.001}.get(unit, 1 / 3600)
    start, end, turned = (form[0]["Bearing"], form[-2]["Bearing"], form[-1]["Angle"])
    arrived = degrees(start, unit) + degrees(turned, unit) + float(form[-1]["r"]) * small
    misclosure = (degrees(end, unit) - arrived + 90) % 180 - 90
    close(float(form[-1]["v"]) * small, misclosure, 0.6 / 3600)
    assert closures[0]["Value"].endswith(mark)
    assert closures[0]["Limit"].endswith(mark)


def test_the_demo_s_form_has_the_figures_of_its_book(finished_demo):
    """Lines 3 to 7 read 44 22 40 and 97 05 20 at station 1, and 279 54 30 and 115 48 20 at 11."""
    form, notes, closures = forms(finished_demo, "de")["6 1 11 12 13 14 7"]
    assert [list(row.values())[:4] for row in form[1:3]] == [
        ["6", "1", "11", "52°42′40,0″"],
        ["1", "11", "12", "195°53′50,0″"],
    ]
    assert "Grad, Minuten und Sekunden" in notes
    query = "select value, \"limit\" from checks where subject = 'Zug 1' and unit = 'gon'"
    value, limit = api.sql(query, finished_demo).iloc[0] * 3240
    assert closures[0]["Wert"] == f"{value:.1f}″".replace(".", ",") == form[-1]["v"] + "″"
    assert closures[0]["Fehlergrenze"] == f"3′{limit - 180:.1f}″".replace(".", ",")


def test_the_released_angle_of_a_start_is_still_its_bearing(survey, tmp_path):
    survey(book("SA1", "1S2", "21E", "E2B"), "ASEB")
    start = api.sql("from traverses where sequence = 0", tmp_path).iloc[0]
    close(
        [start.angle_gon, start.read_angle_gon], [bearing(*"S1") / 0.9, angle(*"AS1") / 0.9], 1e-3
    )


def test_a_ring_sums_the_angles_of_its_figure(survey):
    form, notes, _ = survey(book("SAE1", "1S2", "21E", "E2S"), "AS")["A S 1 2 E S"]
    assert sights(form) == ["AS1", "S12", "12E", "2ES", "ES1", "Σ"]
    assert_true_to_the_places(form)
    close((degrees(form[-1]["Angle"]) + 90) % 180, 90, 1e-4)
    assert "not in the sum" in notes


def test_a_traverse_that_is_computed_backwards_says_so(survey):
    form, notes, _ = survey(book("1S2", "21E", "E2B") + "S,1,,161.555\n", "SEB")["B E 2 1 S"]
    assert sights(form) == ["BE2", "E21", "21S", "Σ"]
    assert_true_to_the_places(form)
    assert "changed places" in notes


def test_branches_end_on_another_side_of_their_junction(survey):
    text = book("SA1", "1S2", "EB2", "CD2") + book("21EC").split("\n", 1)[1]
    found = survey(text, "ASEBCD")
    assert sorted(found) == ["A S 1 2", "B E 2", "D C 2"]
    for form, _, _ in found.values():
        assert form[-2]["Foresight"] in set("1EC") - {form[-2]["Backsight"]}
        assert_true_to_the_places(form)


def test_a_compass_traverse_shows_its_readings(survey):
    rows = (
        f"{a},{b},{bearing(a, b) + 4:.2f},{abs(PLACES[b] - PLACES[a]):.2f}\n"
        for a, b in ("S1", "12", "2E")
    )
    text = "station,target,compass,distance\n" + "".join(rows)
    form, _, _ = survey(text, "SE", 'angle_unit = "deg"\ndeclination_deg = -2')["S 1 2 E"]
    assert "Angle" not in form[0]
    for row, (a, b) in zip(form, ("S1", "12", "2E"), strict=False):
        assert row["Bearing as read"] == f"{bearing(a, b) + 4:.2f}000"
        reduced = degrees(row["Bearing as read"]) + float(row["r"]) / 1000
        close(reduced, degrees(row["Bearing"]), 2e-5)


def instrument_file(make, unit):
    """Return the traverse A S 1 2 E B in a maker's format. Its circle reads bearings."""
    lines = {
        "rw5": ["MO,AD0,UN1,SF1.00000000,EC0,EO0.0,AU0"],
        "nikon": ["CO,Dist Units: Metres", "CO,Angle Units: DDDMMSS"],
        "topcon": ["UNITS M,D"],
        "geodimeter": ["23=2113"],
        "sdr": ["00NMSDR33 V04-04.02     00-000-00 00:00 111111"],
    }.get(make, [])
    level = written(90, unit)
    for station, back, ahead in ("SA1", "1S2", "21E", "E2B"):
        lines += {
            "rw5": [f"OC,OP{station}"],
            "nikon": [f"ST,{station},,,,0,0.0000,0.0000"],
            "dtm300": [f"1,2,MD,{station}-,,,"],
            "topcon": [f"STN {station},0,"],
            "geodimeter": [f"2={station}"],
            "sdr": [f"02TP{station:>16}"],
            "gsi": [f"410001+00000002 42....+{station:0>8}"],
            "m5": [_m5(f"PI1 {'S':>11}{station:>16}", ("Y", 0, "m"), ("X", 0, "m")).rstrip("\n")],
        }[make]
        for target in (back, ahead):
            read = written(bearing(station, target), unit)
            length = f"{abs(PLACES[target] - PLACES[station]):.3f}"
            polar = ("SD", length, "m"), ("Hz", read, "DMS"), ("V1", level, "DMS")
            words = f"21.324+{read.replace('.', ''):0>7}0 32..00+{length.replace('.', ''):0>8}"
            lines += {
                "rw5": [f"SS,OP{station},FP{target},AR{read},ZE{level},SD{length}"],
                "nikon": [f"SS,{target},0,{length},{read},{level},10:00:00,"],
                "dtm300": [f"1,0,MD,{target},{length},{read},{level},0"],
                "topcon": [f"SS {target},0,", f"SD {read},{level},{length}"],
                "geodimeter": [f"5={target}", f"7={read}", f"8={level}", f"9={length}"],
                "sdr": [f"09F1{station:>16}{target:>16}{length:<16}{level:<16}{read:<16}"],
                "gsi": [f"110002+{target:0>8} {words}"],
                "m5": [_m5(f"PI1 {target:>27}", *polar).rstrip("\n")],
            }[make]
    return "\n".join(lines) + "\n"


@pytest.mark.parametrize(
    ("make", "unit"),
    [
        *((make, "packed") for make in ("rw5", "nikon", "dtm300", "topcon", "gsi", "m5")),
        *((make, "deg") for make in ("geodimeter", "sdr")),
    ],
)
def test_an_instrument_s_file_is_shown_in_the_unit_that_it_states(survey, make, unit):
    found = survey(instrument_file(make, unit), "ASEB", 'angle_unit = "gon"', "book.dat")
    assert found
    shape = {"packed": r"\d+°\d\d′\d\d\.\d″", "deg": r"\d+\.\d{5}"}[unit]
    for form, _, _ in found.values():
        assert all(re.fullmatch(shape, row["Angle"]) for row in form[1:])
        assert_true_to_the_places(form)


def test_a_traverse_into_another_district(write, tmp_path):
    """Its form names the neighbour's points as the book does, and the map draws all its sides."""
    system = 'system = "EPSG:25832"'
    for district, names in (("Au", "AS"), ("Berg", "EB")):
        places = ((name, ORIGIN + PLACES[name]) for name in names)
        rows = (f"{name},{place.real},{place.imag}\n" for name, place in places)
        write(f"{district}/list.csv", "point,easting,northing\n" + "".join(rows))
    write("book.csv", re.sub(r"\b([EB])\b", r"Berg:\1", book("SA1", "1S2", "21E", "E2B")))
    own = f'files = "book.csv"\n{system}\ndistrict = "Au"\nangle_unit = "deg"'
    write("festpunkt.toml", job(f'files = "{{district}}/list.csv"\n{system}', own))
    api.run(tmp_path, direct=True)
    form, _, _ = forms(tmp_path)["A S 1 2 Berg:E"]
    assert list(form[-2].values())[:3] == ["2", "Berg:E", "Berg:B"]
    end = api.sql(
        "select district, backsight, foresight from traverses where point = 'E'", tmp_path
    )
    assert end.values.tolist() == [["Berg", "Au:2", "B"]]
    store = Store(tmp_path / "store")
    export_report(store, store.run(), tmp_path / "au.html", "en", "Au")
    markup = (tmp_path / "au.html").read_text("utf-8")
    assert re.search(r'<path d="([^"]*)" stroke="#1f4e8c"', markup)[1].count("L") == 3
    assert "<td>Berg:B</td>" in markup


def test_format_1_has_angles_from_grid_north_at_the_ends(format_1):
    """Its demo has the same book as today's, and its job gives the unit."""
    form, _, _ = forms(format_1)["grid north 1 11 12 13 14 7"]
    assert (form[1]["Backsight"], form[-2]["Foresight"]) == ("grid north", "grid north")
    assert (form[0]["Bearing"], form[-2]["Bearing"]) == ("180°00′00.0″", "0°00′00.0″")
    assert list(form[2].values())[:4] == ["1", "11", "12", "195°53′50.0″"]


def test_rounding_carries_over():
    dms, second = NOTATIONS["dms"], 1 / 3240
    assert dms.angle((3600 - 0.04) * second) == "1°00′00.0″"
    assert dms.bearing(400 - 0.04 * second) == "0°00′00.0″"
    shown = [dms.misclosure(size * second) for size in (-0.04, -59.96, 7265)]
    assert shown == ["0.0″", "-1′00.0″", "2°01′05.0″"]
    assert NOTATIONS["mil"].angle(100) == "1600.000"
