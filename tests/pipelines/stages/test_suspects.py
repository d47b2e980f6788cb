"""The written values that failed checks suspect. All data is synthetic, with its slips planted."""

import numpy as np
import pytest

from geodcore import slips
from geodcore.angles import DEGREE, GON
from pipelines import api
from pipelines.readers.records import Written
from pipelines.stages import suspects
from pipelines.stages.suspects import Doubt
from pipelines.stages.written import NumberCell
from tests import village
from tests.benchmarks import suggestions
from tests.helpers import job
from tests.village import PRECISE, ROUGH

SIDE, ANGLE, SIGNED = slips.SIDE_SHARES, slips.ANGLE_SHARES, slips.SIGNED_SHARES
KNOWN = "point,easting,northing,height\nA,1000.00,2000.00,100.000\nB,1152.66,2000.00,102.345\n"


def listed(table):
    rows = table[["line", "was", "now", "is_rival"]].astype(object)
    return {tuple(row) for row in rows.where(rows.notna(), None).values}


def of_kind(tables, kind):
    ids = tables.checks.check_id[tables.checks.kind == kind]
    return listed(tables["suspected"][tables["suspected"].check_id.isin(ids)])


@pytest.mark.parametrize(
    ("line", "text", "unit", "change", "shares", "expected"),
    [
        ("a;b;92,66", "92,66", 1.0, 20.01, SIDE, ("92,66", "112,66")),
        ("a;b;25.10", "25.10", 1.0, 27.0, SIDE, ("25.10", "52.10")),
        ("a;b;25.10", "25.10", 1.0, 100.0, SIDE, ("25.10", "125.10")),
        ("a;b;25.10", "25.10", 1.0, 12.34, SIDE, ("25.10", None)),
        ("a;b;12,5;2,5", "2,5", 1.0, -5.0, SIGNED, (";2,5", ";-2,5")),
        ("a;25;25", "25", 1.0, 20.0, SIDE, ("25", None)),
        ("a;b;359 24 50", "359 24 50", "dms", DEGREE, ANGLE, ("359 24 50", "0 24 50")),
        ("a;b;49;24;50;7", "49 24 50", "dms", 180 * DEGREE, ANGLE, ("49;24;50", "229;24;50")),
        ("a;b;49°24'50\"", "49°24'50\"", "dms", 0.3 * DEGREE, ANGLE, ("49°24'50\"", "49°42'50\"")),
        ("a;b;087.0646", "087.0646", "gon", -GON, ANGLE, ("087.0646", "086.0646")),
        ("a;b;287.0646", "287.0646", "gon", -100 * GON, ANGLE, ("287.0646", "187.0646")),
    ],
)
def test_a_suggestion_is_written_as_the_line_has_it(line, text, unit, change, shares, expected):
    sigma = 1e-5 if isinstance(unit, str) else 0.01
    doubt = Doubt([NumberCell("book", 1, line, [Written(text, unit)])], change, sigma, shares, 20.0)
    assert suspects.rows(suspects.likely([doubt])) == [("book", 1, *expected, False)]


def test_two_slips_that_fit_alike_suggest_nothing():
    """12,50 is 2.7 m from 15,20 by a swap, and 3 m from 15,50 by a digit."""
    doubt = Doubt([NumberCell("book", 1, "12,50", [Written("12,50", 1.0)])], 2.88, 0.08, SIDE, 20.0)
    assert suspects.rows(suspects.likely([doubt]))[0].now is None


def test_the_demo(finished_demo):
    """The area is 9 ares too large, which no single slip of the pen gives."""
    assert listed(api.sql("select * from suspected", finished_demo)) == {
        (26, "132,66", "152,66", False),
        (5, "2;27;85", None, False),
    }


@pytest.mark.parametrize(
    ("heading", "was", "now"),
    [
        ("ha;a;m²", "2;81;85", "2;18;85"),
        ("Fläche", "2 ha 81 a 85 m²", "2 ha 18 a 85 m²"),
        ("Fläche", "31885", "21885"),
    ],
)
def test_a_registered_area(demo, heading, was, now):
    register = f"Flurstück;Grenzpunkte;{heading}\n12/3;103 104 105 106;{was}\n"
    (demo / "parcels/flurbuch.csv").write_text(register, encoding="utf-8")
    api.run(demo, direct=True)
    row = api.sql("from suspected join checks using (check_id) where kind = 'area'", demo).iloc[0]
    assert register.replace(row.was, row.now, 1) == register.replace(was, now)
    assert not row.is_rival
    assert "may be" in row.suggestion


@pytest.mark.parametrize(
    ("book", "kind", "expected"),
    [
        (
            "station,target,distance\nA,B,132.66\nB,A,132.67\n",
            "tie_distance",
            {(2, "132.66", "152.66", False), (3, "132.67", "152.67", False)},
        ),
        (
            "station,target,distance\nA,B,152.66\nB,A,125.67\nA,B,152.65\n",
            "double_measurement",
            {(3, "125.67", "152.67", False)},
        ),
        (
            "line_start,line_end,target,along\nA,B,1,40.00\nA,B,B,172.66\n",
            "line_length",
            {(3, "172.66", "152.66", False)},
        ),
        (
            "station,target,direction,face\nA,B,17.2010,1\nA,B,218.2012,2\n",
            "face_difference",
            {(2, "17.2010", "18.2010", True), (3, "218.2012", "217.2012", True)},
        ),
        (
            "station,target,height_difference\nA,1,1.200\n1,A,-4.201\n1,B,1.145\n",
            "levelling_closure",
            {(3, "-4.201", "-1.201", False)},
        ),
        (
            "station,target,height_difference\nA,1,1.200\n1,A,-4.201\n1,B,1.145\n",
            "double_levelling",
            {(2, "1.200", "4.200", True), (3, "-4.201", "-1.201", True)},
        ),
    ],
)
def test_single_checks(write, book, kind, expected):
    tables = api.compute(write("book.csv", book), control=write("k.csv", KNOWN), angle_unit="gon")
    assert of_kind(tables, kind) == expected


def points_file(write, name, places, wrong=None):
    rows = "".join(f"P{k},{east:.2f},{north:.2f}\n" for k, (east, north) in enumerate(places))
    assert not wrong or wrong[0] in rows
    return write(name, "point,easting,northing\n" + rows.replace(*wrong or ("", "")))


@pytest.mark.parametrize("is_in_list", [True, False])
def test_an_identical_point(write, is_in_list):
    rng = np.random.default_rng(1)
    old = np.vstack([[452.31, 617.08], rng.uniform(0, 1000, (13, 2))])
    new = old @ [[0.8, 0.6], [-0.6, 0.8]] + [400_000, 5_600_000] + rng.normal(0, 0.01, old.shape)
    north = f"{new[0, 1]:.2f}"
    wrong = ("452.31", "425.31") if is_in_list else (north, north[:4] + "9" + north[5:])
    tables = api.convert(
        points_file(write, "old.csv", old, wrong if is_in_list else None),
        "local",
        "EPSG:25832",
        control=points_file(write, "new.csv", new, None if is_in_list else wrong),
    )
    found = tables["suspected"]
    assert listed(found[~found.is_rival]) == {(2, wrong[1], wrong[0], False)}
    assert found.file[found.is_rival].str.endswith("new.csv" if is_in_list else "old.csv").all()
    assert found.is_rival.any()


def test_a_stray_and_a_duplicate(write):
    places = np.random.default_rng(1).uniform(0, 500, (20, 2)) + np.array([412_000, 5_634_000])
    places[:2] = [412_345.67, 5_634_100.5], [412_111.25, 5_634_222.75]
    path = points_file(write, "list.csv", places, ("412345.67", "612345.67"))
    path.write_text(path.read_text() + "P1,412111.25,5634282.75\n")
    folder = write("festpunkt.toml", job('files = "list.csv"\nsystem = "EPSG:25832"')).parent
    api.run(folder, direct=True)
    assert listed(api.sql("from suspected", folder)) == {
        (2, "612345.67", "412345.67", False),
        (3, "5634222.75", "5634282.75", True),
        (22, "5634282.75", "5634222.75", True),
    }


@pytest.mark.parametrize("grade", [PRECISE, ROUGH], ids=lambda grade: grade.name)
def test_suggestions_restore_the_true_readings_and_coordinates(tmp_path, grade):
    parts = village.village(7, grade)
    pairs = suggestions.planted(parts, 7)[::7] + suggestions.with_wrong_points(parts, 7)[::4]
    counts = suggestions.tally(suggestions.outcomes(tmp_path, pairs, parts))
    assert counts["wrong"] == counts["misnamed"] == 0
    assert counts["right"] >= 25
    assert counts["rival right"] >= 40


@pytest.mark.parametrize("end", ["A", "S", "E"])
def test_a_known_point_under_another_number(tmp_path, end):
    (part,) = village.village(1, PRECISE, [village.winding_traverse])
    part.listed["Y"] = (part.listed[end][0] + 40 + 25j, None)
    part.rows.append(
        {
            "book": "tapes",
            "station": end,
            "target": "Z",
            "distance": round(abs(part.places[end] - part.places["Z"]), 3),
        }
    )
    twin = part.copy()
    for row in twin.rows[:-1]:
        row |= {column: "Y" for column in ("station", "target") if row[column] == end}
    found = list(suggestions.outcomes(tmp_path, [(part, twin)], []))
    lines = sum(a != b for a, b in zip(part.rows, twin.rows, strict=True))
    assert {(verdict, len(rows)) for _, verdict, rows in found} == {("right", lines)}


def test_suggestions_of_a_robust_adjustment(tmp_path):
    town = suggestions.spoilt_town(village.town(2, 6), 3)
    counts = suggestions.tally(suggestions.outcomes(tmp_path, [town], [], adjust=True, robust=True))
    assert counts["wrong"] == counts["misnamed"] == 0
    assert counts["right"] >= 0.6 * counts.total() > 10


@pytest.mark.parametrize(("snoop", "kind"), [(True, "blunder"), (False, "largest_residual")])
@pytest.mark.parametrize(("column", "size"), [("distance", 1), ("direction", 1)])
def test_suggestions_of_least_squares(tmp_path, snoop, kind, column, size):
    (part,) = village.village(1, PRECISE, [village.free_station_on_four])
    k = next(k for k, row in enumerate(part.rows) if column in row)
    slip = village.faults.Slip(k, column, "planted", part.rows[k][column] + size, "")
    pair = part, village.falsified(part, slip)
    found = suggestions.outcomes(tmp_path, [pair], [], adjust=True, snoop=snoop)
    assert [(own, verdict.removeprefix("rival ")) for own, verdict, _ in found] == [(kind, "right")]


def test_a_control_point_of_a_robust_adjustment(tmp_path):
    town = village.town(2, 2)
    name = [name for name in town.listed if name != "Z"][1]
    pair = town, village.with_wrong_known_point(town, name, 10j)
    found = suggestions.outcomes(tmp_path, [pair], [], adjust=True, robust=True)
    assert ("control_point", "right") in [own[:2] for own in found]
