"""Blunders of any size in an adjustment, and who is blamed for them.

The truth is laid out first and the readings follow from it, so the wrong line and the right
positions are known. The files of `snoop-gross-direction` were simulated with M5 at 595, 798.
"""

from pathlib import Path

import numpy as np
import pytest

from pipelines import api
from tests.helpers import checks, close, only, place
from tests.synthetic import book, coordinate_list, sights, traverse

CASE = Path(__file__).parents[2] / "fixtures" / "checks" / "snoop-gross-direction"
P = {"A": 0j, "B": 400 + 0j, "C": 380 + 420j, "1": 120 + 160j, "2": 290 + 180j, "3": 170 + 330j}
KNOWN = {name: P[name] for name in "ABC"}
ROWS = [row for s in "123" for row in sights(P, s, [t for t in P if t != s], P)]
FIRST_LINE = 2


def turned(rows, gon, *indices):
    rows = list(rows)
    for k in indices:
        station, target, direction, distance = rows[k].split(",")
        rows[k] = f"{station},{target},{(float(direction) + gon) % 400:.7f},{distance}"
    return rows


def failed(found, kind):
    return checks(found, kind).query("status == 'fail'")


def assert_true_places(found, truth, tolerance=1e-4):
    names = found.points.point
    close([place(found, name) for name in names], [truth[name] for name in names], tolerance)


@pytest.fixture
def adjust(write):
    def adjust(rows, known=KNOWN, **settings):
        control = write("known.csv", coordinate_list(known))
        return api.adjust(write("book.csv", book(rows)), control=control, **settings)

    return adjust


@pytest.mark.parametrize("index", range(len(ROWS)))
def test_each_direction_falsified_in_turn_is_named(adjust, index):
    for gon in (100, 200, 7 + 26 * index):
        snooped = adjust(turned(ROWS, gon, index), snoop=True)
        blunder = only(checks(snooped, "blunder"))
        assert blunder.line == FIRST_LINE + index
        assert blunder.suspect == " > ".join(ROWS[index].split(",")[:2])
        assert snooped.points.status.tolist() == ["ok"] * 3
        assert_true_places(snooped, P)
    plain = adjust(turned(ROWS, 200, index))
    assert only(failed(plain, "largest_residual")).line == FIRST_LINE + index
    assert set(plain.points.status) == {"flagged"}


@pytest.mark.parametrize(("name", "line"), [("bl2.csv", 6), ("osc.csv", 26)])
def test_a_direction_that_stopped_the_iteration(name, line):
    """Both files were refused, and a sound line was named."""
    snooped, plain = (
        api.adjust(CASE / name, control=CASE / "c4.csv", snoop=snoop) for snoop in (True, False)
    )
    assert only(checks(snooped, "blunder")).line == line
    close(place(snooped, "M5"), 595 + 798j, 0.002)
    assert only(failed(plain, "largest_residual")).line == line
    assert set(plain.points.status) == {"flagged"}


def test_two_directions_in_the_wrong_face_do_not_oust_the_rest_of_their_set(adjust):
    found = adjust(turned(ROWS, 200, 0, 2), snoop=True)
    assert sorted(checks(found, "blunder").line) == [FIRST_LINE, FIRST_LINE + 2]
    assert_true_places(found, P)


@pytest.mark.parametrize(("index", "gon"), [(0, 200), (1, 100)])
def test_a_resection_that_one_direction_made_impossible(adjust, index, gon):
    known = KNOWN | {"D": -50 + 380j, "E": 150 + 600j}
    found = adjust(turned(sights(P | known, "1", known), gon, index), known, snoop=True)
    assert only(checks(found, "blunder")).line == FIRST_LINE + index
    close(place(found, "1"), P["1"], 1e-4)


@pytest.mark.parametrize("gon", [0.5, 200])
@pytest.mark.parametrize(("snoop", "kind"), [(True, "blunder"), (False, "largest_residual")])
def test_the_directions_of_a_traverse_station_cannot_be_told_apart(adjust, gon, snoop, kind):
    made = traverse(np.random.default_rng(1), stations=4, sigma_m=0.002)
    found = adjust(turned(made.lines(), gon, 4), made.known, snoop=snoop)
    check = only(failed(found, kind).fillna({"suspect": ""}))
    assert not check.suspect
    assert {FIRST_LINE + 4, FIRST_LINE + 5} <= set(check.lines)
    assert "(line " in check.suggestion
    assert set(found.points.status) == {"flagged"}


@pytest.mark.parametrize("shift", [0.3, 40j])
@pytest.mark.parametrize("snoop", [True, False])
@pytest.mark.parametrize("datum", ["fixed", "weighted"])
def test_no_reading_is_accused_for_a_wrong_known_point(adjust, shift, snoop, datum):
    found = adjust(ROWS, KNOWN | {"A": P["A"] + shift}, snoop=snoop, datum=datum)
    findings = failed(found, "blunder" if snoop else "largest_residual")
    assert len(findings)
    assert set(findings.suspect.dropna()) <= {"A > A"}
    if datum == "fixed":
        assert findings.suggestion.str.contains("known point A").all()
        assert set(found.points.status) == {"flagged"}
