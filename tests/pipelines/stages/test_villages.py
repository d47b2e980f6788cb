"""Synthetic villages with every method: sound ones pass, and no slip leaves a wrong point `ok`."""

import pytest

from tests import village
from tests.benchmarks.villages import (
    GRADES,
    RULE,
    adjusted_in_turn,
    claimed_over_true,
    falsified_copies,
    survey,
    trial,
    wrong_books,
)
from tests.village import MUST_BE_OK, MUST_NOT_BE_OK, PRECISE, ROUGH

NO_TRAVERSE_LIMITS = "prussia-1931-2"
# The limits of 1881, and some for the heights, of which that rule says nothing.
OFFICE = """[office]
length = { factor = 0.01, root_of = { s = 6, s2 = 0.0075 } }
linear_closure = { factor = 0.01, root_of = { s = 6, s2 = 0.0075 } }
angular_closure = { unit = "arcmin", sum_of = { root_n = 1.5 } }
levelling_closure = { sum_of = { root_km = 0.03 } }
height_closure = { sum_of = { constant = 0.1, s = 0.0001 } }
"""
SMALL_VILLAGE = (
    village.ring_on_one_direction,
    village.straight_unoriented_traverse,
    village.polar_on_one_backsight,
    village.polar_from_two_stations,
    village.free_station_on_two,
    village.resection_on_three,
    village.arc_sections,
    village.line_with_end_measure,
    village.levelling_line,
)

each_grade = pytest.mark.parametrize("grade", GRADES, ids=lambda grade: grade.name)


def assert_none(findings):
    lines = [str(finding) for finding in findings]
    if lines:
        pytest.fail("\n".join([f"{len(lines)} findings:", *lines[:40]]), pytrace=False)


def assert_no_wrong_point_is_ok(results):
    assert_none(r for r in results if r.trusted_and_wrong)


@pytest.fixture
def office(write):
    return {"rules": "office", "rules_file": write("rules.toml", OFFICE)}


@each_grade
@pytest.mark.parametrize("rules", [RULE, NO_TRAVERSE_LIMITS, None])
@pytest.mark.parametrize("adjust", [False, True], ids=["computed", "adjusted"])
def test_a_sound_village_raises_no_alarm(tmp_path, grade, rules, adjust):
    # At the usual confidence, the global test would fail one sound village in twenty.
    tables, results = survey(tmp_path, village.village(2, grade), rules, adjust, confidence=0.999)
    failed = tables.checks[tables.checks.status == "fail"]
    assert_none(failed[["kind", "subject", "value", "limit"]].itertuples(index=False))
    assert_none(tables.rejected.reason)
    assert_none(r for r in results if r.status == "flagged" or not r.error_m < 0.5)


@each_grade
@pytest.mark.parametrize("rules", [RULE, NO_TRAVERSE_LIMITS, None])
@pytest.mark.parametrize("adjust", [False, True], ids=["computed", "adjusted"])
def test_what_the_readings_do_not_confirm_is_unchecked(tmp_path, grade, rules, adjust):
    _, results = survey(tmp_path, village.village(3, grade), rules, adjust, confidence=0.999)
    assert_none(
        r for r in results if r.point.expected == MUST_NOT_BE_OK and r.status != "unchecked"
    )


@each_grade
@pytest.mark.parametrize("adjust", [False, True], ids=["computed", "adjusted"])
def test_what_the_readings_confirm_is_ok(tmp_path, office, grade, adjust):
    parts = village.village(4, grade)
    _, results = survey(tmp_path, parts, adjust=adjust, confidence=0.999, **office)
    assert_none(r for r in results if r.point.expected == MUST_BE_OK and r.status != "ok")


@each_grade
def test_confirmed_positions_are_ok_under_the_rule_of_1881(tmp_path, grade):
    _, results = survey(tmp_path, village.village(5, grade))
    placed = [r for r in results if r.has_place]
    assert_none(r for r in placed if r.point.expected == MUST_BE_OK and r.status != "ok")


@pytest.mark.parametrize(
    ("grade", "rules", "seed"),
    [(PRECISE, "office", 6), (ROUGH, "office", 7), (ROUGH, NO_TRAVERSE_LIMITS, 8)],
    ids=["precise", "rough", "no traverse limits"],
)
def test_no_slip_in_a_reading_leaves_a_wrong_point_ok(tmp_path, office, grade, rules, seed):
    parts = village.village(seed, grade)
    _, results = survey(
        tmp_path, falsified_copies(parts, seed) + parts, **office | {"rules": rules}
    )
    assert_no_wrong_point_is_ok(results)
    assert any(r.status == "ok" for r in results), "where nothing is ok, the trial shows nothing"


def test_no_slip_in_a_reading_leaves_a_wrong_point_ok_after_adjusting(tmp_path):
    copies = falsified_copies(village.village(9, ROUGH, SMALL_VILLAGE), 9)
    results = adjusted_in_turn(tmp_path, copies)
    assert_no_wrong_point_is_ok(results)
    assert any(r.status == "ok" for r in results), "where nothing is ok, the trial shows nothing"


@pytest.mark.parametrize("adjust", [False, True], ids=["computed", "adjusted"])
@pytest.mark.parametrize(
    "sketches",
    [
        village.SKETCHES,
        [village.ring_on_two_directions],
        [village.polar_on_two_backsights],
    ],
    ids=["village", "ring", "polar"],
)
def test_a_book_in_a_wrong_unit_or_sense_leaves_no_wrong_point_ok(
    tmp_path, office, sketches, adjust
):
    """A figure that hangs on one known point closes at any scale.

    A book of only levelling loops is left out, and docs/reliability.md names it as a limit.
    """
    if adjust and sketches is village.SKETCHES:  # snooping through a whole village takes long
        sketches = SMALL_VILLAGE
    books = wrong_books(village.village(10, ROUGH, sketches))[-2:]
    assert_no_wrong_point_is_ok(
        r for parts in books for r in trial(tmp_path, parts, adjust=adjust, **office)
    )


@each_grade
@pytest.mark.parametrize(("rules", "adjust"), [(RULE, False), (None, False), (None, True)])
def test_the_claimed_accuracy_is_the_true_one(tmp_path, grade, rules, adjust):
    # Small parts have few points, and so need more copies for an rms within about a tenth.
    made = (village.village(20 + seed, grade) for seed in range(40))
    parts = [p for k, one in enumerate(made) for p in one if k < 16 or len(p.rows) <= 6]
    ratios = claimed_over_true(survey(tmp_path, parts, rules, adjust)[1])
    assert_none(f"{m}: {ratio:.2f}" for m, ratio in ratios.items() if not 0.7 <= ratio <= 1.5)
