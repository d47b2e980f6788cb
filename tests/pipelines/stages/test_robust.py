"""Robust adjustments of synthetic towns, whose truth and blunders are known."""

import numpy as np
import pytest

from pipelines import api
from tests import village
from tests.benchmarks.surveys import write
from tests.benchmarks.towns import adjusted, with_blunders
from tests.benchmarks.villages import survey
from tests.helpers import checks, close, job, only
from tests.village import PRECISE, ROUGH
from tests.village.faults import Slip


def with_slips(part, *changes):
    """Each change is the row's first point and target, its column, and what is added."""
    slips = []
    for start, target, column, size in changes:
        k, row = next(
            (k, row)
            for k, row in enumerate(part.rows)
            if (row.get("station", row.get("line_start")), row.get("target")) == (start, target)
        )
        slips.append(Slip(k, column, "planted", row[column] + size, ""))
    return village.falsified(part, *slips)


def robustly(folder, part):
    tables, results = survey(folder, [part], adjust=True, robust=True)
    return tables, {result.name: result for result in results}


def test_a_town_with_two_per_cent_of_blunders(tmp_path):
    town = village.town(1, 10)
    clean, spoilt = adjusted(tmp_path, town), adjusted(tmp_path, *with_blunders(town, 1))
    assert {result.status for result in clean.results} == {"ok"}
    assert spoilt.blunders > 100
    assert spoilt.named >= 0.95 * spoilt.blunders
    assert (clean.sound_accused, spoilt.sound_accused) == (0, 0)
    assert spoilt.rms() < 1.1 * clean.rms()
    assert np.mean([result.status == "ok" for result in spoilt.results]) > 0.97
    claimed = np.sqrt(np.mean([result.accuracy_m**2 for result in clean.results]))
    assert 0.7 < claimed / clean.rms() < 1.5


def test_a_blunder_stays_in_its_residual(tmp_path):
    """By definition, GF is minus the slip, and EP the share of it that least squares would hide."""
    town = village.town(2, 2)
    tables, results = robustly(tmp_path, with_slips(town, ("0.0a", "0.0b", "distance", 3)))
    check = only(tables.checks[tables.checks.status == "fail"])
    assert (check.kind, check.suspect) == ("blunder", "V0_0.0a > V0_0.0b")
    assert {result.status for result in results.values()} == {"ok"}
    row = only(tables["residuals"].query("status == 'blunder'"))
    close(row.estimated_blunder, -3, 0.05)
    sound = robustly(tmp_path, town)[0]["residuals"]
    share = only(sound[(sound.file == row.file) & (sound.line == row.line)]).redundancy_number
    close(row.redundancy_number, share, 0.03)
    close(row.point_effect_m, 3 * (1 - row.redundancy_number), 0.05)
    assert row.normalised_residual == pytest.approx(-3 * share**0.5 / row.estimated_sigma, rel=0.1)


@pytest.mark.parametrize(
    "change",
    [
        ("0.0", "0.0h", "along", 20),
        ("0.0", "0.0g", "offset", -20),
        ("0.0l", "0.0m", "distance", 70),
    ],
)
def test_a_house_that_a_blunder_folds_over_is_put_back(tmp_path, change):
    tables, results = robustly(tmp_path, with_slips(village.town(3, 2), change))
    assert only(checks(tables, "blunder")).suspect == f"V0_{change[0]} > V0_{change[1]}"
    assert max(result.error_m for result in results.values()) < 0.06


def test_only_the_points_that_cannot_stand_without_the_blunders_are_flagged(tmp_path):
    """Without their two ties, the back corners of a house may lie in front of it."""
    changes = ("0.0i", "0.0d", "distance", 9), ("0.0j", "0.0e", "distance", 3)
    _, results = robustly(tmp_path, with_slips(village.town(3, 2), *changes))
    assert {name for name, own in results.items() if own.status != "ok"} == {"0.0i", "0.0j"}
    assert results["0.0i"].status == "flagged"


def test_a_wrong_known_point_is_not_held(tmp_path):
    town = village.with_wrong_known_point(village.town(4, 4), "2.2", 0.6 - 0.5j)
    tables, results = robustly(tmp_path, town)
    check = only(tables.checks[tables.checks.status == "fail"])
    assert (check.kind, check.suspect) == ("control_point", "V0_2.2")
    assert "0.7" in check.suggestion
    assert (checks(tables, "control_point").status == "pass").sum() == 8
    assert {result.status for result in results.values()} == {"ok"}
    assert max(result.error_m for result in results.values()) < 0.06


def test_each_source_is_weighted_by_its_own_deviations(tmp_path):
    """Both sources state 5 mm, but the tapes have about 10 mm and the lines 2 mm."""
    precise, rough = (village.town(5, 4, grade) for grade in (PRECISE, ROUGH))
    books = village.books([precise]) | {"tapes": village.books([rough])["tapes"]}
    files = {f"{name}.csv": text for name, text in books.items()}
    settings = 'system = "prussia-33"\nadjust = true\nrobust = true\ndistance_sigma_mm = 5\n'
    settings += "distance_sigma_ppm = 0\ncentring_sigma_mm = 0"
    patterns = '["known.csv", "lines.csv", "conditions.csv"]', '"tapes.csv"'
    text = job(*(f"files = {pattern}\n{settings}" for pattern in patterns))
    write(tmp_path, files | {"known.csv": village.known_list([precise]), "festpunkt.toml": text})
    assert api.run(tmp_path, direct=True)["checks_failed"] == 0
    query = "select avg(estimated_sigma) from residuals where unit = 'm' and file = '{}.csv'"
    lines, tapes = (api.sql(query.format(name), tmp_path).iloc[0, 0] for name in ("lines", "tapes"))
    assert (lines, tapes) == pytest.approx((0.0025, 0.011), rel=0.25)


@pytest.mark.parametrize("shift", [100, 1000j, 100_000])
def test_a_known_point_that_is_far_off_does_not_spoil_the_start(tmp_path, shift):
    town = village.with_wrong_known_point(village.town(4, 4), "2.2", shift)
    tables, results = robustly(tmp_path, town)
    assert only(tables.checks[tables.checks.status == "fail"]).suspect == "V0_2.2"
    assert max(result.error_m for result in results.values()) < 0.06


def test_one_wrong_direction_does_not_move_the_known_points(tmp_path):
    (part,) = village.village(1, PRECISE, [village.sketches.second_order])
    tables, results = robustly(tmp_path, with_slips(part, ("T2", "T3", "direction", 10)))
    assert only(tables.checks[tables.checks.status == "fail"]).kind == "blunder"
    assert max(result.error_m for result in results.values()) < 0.05


def test_too_many_blunders_are_one_finding_that_accuses_nothing(tmp_path):
    tables, results = robustly(tmp_path, with_blunders(village.town(6, 2), 6, share=0.3)[0])
    check = only(checks(tables, "global_test"))
    assert (check.status, "too many" in check.suggestion) == ("fail", True)
    assert tables.checks.suspect.isna().all()
    assert "ok" not in {result.status for result in results.values()}


BLOCK = {"A": 0j, "B": 90 + 0j, "C": 3 + 62j, "D": 88 + 71j, "a": 30 + 0j, "b": 58 + 0j}
BLOCK |= {"c": 31 + 64.96j, "d": 57 + 67.72j}


def block_with_house(folder, known, wall=12.0, sign=1):
    """A synthetic block, with a house on the line a-c whose corner 1 may get the wrong `sign`."""
    way = (BLOCK["c"] - BLOCK["a"]) / abs(BLOCK["c"] - BLOCK["a"])
    front = np.exp(0.15j) * way
    places = BLOCK | {"1": BLOCK["a"] + (11 + 5j) * way}
    places["2"] = places["1"] + 12 * front
    places |= {"3": places["2"] + 9j * front, "4": places["1"] + 9j * front}
    lines = "line_start,line_end,target,along,offset\n"
    for a, b, *marks in ("ABab", "CDcd", "ac12", "bd", "AC", "BD"):
        for name in (*marks, b):
            mark = (places[name] - places[a]) * abs(span := places[b] - places[a]) / span
            offset = -mark.imag * (sign if name == "1" else 1)
            lines += f"{a},{b},{name},{mark.real:.2f},{offset:.2f}\n"
    ties = {pair: abs(places[pair[0]] - places[pair[1]]) for pair in ("AD", "ab", "cd", "1a")}
    ties |= {"12": 12, "23": 9, "34": wall, "41": 9}
    files = {
        "known.csv": "point,easting,northing\n"
        + "".join(f"{n},{places[n].real + 1000},{places[n].imag + 2000}\n" for n in known),
        "lines.csv": lines,
        "ties.csv": "station,target,distance\n"
        + "".join(f"{a},{b},{length:.2f}\n" for (a, b), length in ties.items()),
        "angles.csv": "condition,points\n"
        + "".join(f"right-angle,{' '.join(own)}\n" for own in ("123", "234", "341")),
    }
    control, *books = (write(folder, files) / name for name in files)
    points = api.adjust(books, control=control, robust=True, distance_sigma_mm=10).points
    found = points.easting - 1000 + 1j * (points.northing - 2000)
    return points.assign(error=abs(found - np.array([places[n] for n in points.point])))


def test_a_blunder_does_not_choose_between_a_sketch_and_its_mirror_image(tmp_path):
    """With known points on one side only, nothing tells on which side the block lies."""
    points = block_with_house(tmp_path, "AB", wall=13).set_index("point")
    assert set(points.status.reindex(list("CDcd")).dropna()) <= {"flagged"}


def test_a_corner_whose_sign_may_be_the_slip_is_not_trusted(tmp_path):
    points = block_with_house(tmp_path, "ABD", sign=-1)
    assert points[points.status == "ok"].error.max() < 0.05
    assert set(points.point[points.status == "flagged"]) == set("1234")
