"""Junctions and mistyped numbers. The truth is laid out first, unless a test says otherwise."""

from itertools import pairwise
from pathlib import Path

import pytest

from pipelines import api
from tests.helpers import checks, close, only, place
from tests.synthetic import bearing_gon, book, coordinate_list

CASES = Path(__file__).parents[2] / "fixtures" / "checks"
KNOWN = {
    "A": 0j, "a": -400 + 900j, "B": 900 + 50j, "b": 1500 + 700j,
    "C": 420 - 700j, "c": 1300 - 1200j, "D": -200 - 500j, "d": -900 - 300j,
}  # fmt: skip
TRUTH = KNOWN | {
    "1": 140 + 70j, "2": 290 + 20j, "N": 440 + 110j, "3": 760 + 140j, "4": 600 + 60j,
    "5": 500 - 520j, "K": 400 - 330j, "6": 490 - 110j, "7": 30 - 390j, "8": 220 - 450j,
    "P": 450 + 160j,
}  # fmt: skip
STAR = ("A12N", "B34N", "C5K6N")
NET = ("A12N", "B34N", "K6N", "C5K", "D78K")
HEADINGS = "traverse,station,target,direction [gon],distance"


def rows(routes, *, named=True, oriented="ABCD", slips=None, unoccupied="", truth=TRUTH):
    """Return exact rows. `slips` are metres on a side "12", or gon on a direction "1>2"."""
    slips, targets, measured = slips or {}, {}, {}
    for k, route in enumerate(routes, 1):
        for a, b in pairwise(route):
            measured[a, b] = f"Z{k}" if named else ""
            targets.setdefault(a, [a.lower()] if a in oriented else []).append(b)
            targets.setdefault(b, [b.lower()] if b in oriented else []).append(a)
    return [
        f"{measured.get((a, b), '')},{a},{b},"
        f"{(bearing_gon(truth[a], truth[b]) - 37 + slips.get(f'{a}>{b}', 0)) % 400:.7f},"
        + (f"{abs(truth[b] - truth[a]) + slips.get(a + b, 0):.5f}" if (a, b) in measured else "")
        for a in targets
        for b in targets[a]
        if a not in unoccupied
    ]


@pytest.fixture
def compute(write):
    def compute(lines, known=KNOWN, headings=HEADINGS, rules="prussia-1881-2"):
        control = write("known.csv", coordinate_list(known))
        text = book(lines, headings=headings)
        return api.compute(write("book.csv", text), control=control, rules=rules)

    return compute


def flagged(found):
    return set(found.points.query("status == 'flagged'").point)


def assert_true(found, names):
    close([place(found, name) for name in names], [TRUTH[name] for name in names], 2e-4)


def assert_closed(found, routes):
    new = sorted(set("".join(routes)) - KNOWN.keys())
    assert_true(found, new)
    assert "open" not in set(found["traverses"].kind)
    assert set(found.points.method) <= {"traverse", "compass traverse"}
    assert found.summary["checks_failed"] == found.summary["rejected"] == 0


@pytest.mark.parametrize("named", [True, False])
@pytest.mark.parametrize("oriented", ["ABCD", "BC", "A", ""])
@pytest.mark.parametrize(
    "routes", [STAR, NET, STAR[:2], ("N21A", "B34N", "N6K5C"), ("AN", *STAR[1:]), (*NET, "17")]
)
def test_sound_nets_close(compute, routes, oriented, named):
    assert_closed(compute(rows(routes, named=named, oriented=oriented)), routes)


@pytest.mark.parametrize("named", [True, False])
@pytest.mark.parametrize("routes", [STAR, STAR[:2]])
def test_a_junction_that_was_not_occupied(compute, routes, named):
    assert_closed(compute(rows(routes, named=named, unoccupied="N")), routes)


def test_the_coordinates_are_weighted_by_length(compute):
    """By hand: (0.14/200 + 0/400 + 0/800) / (1/200 + 1/400 + 1/800) = 0.08 m to the east."""
    known = {"A": -200 + 0j, "a": -200 + 900j, "B": 400 + 0j, "b": 400 + 900j}
    known |= {"C": -800j, "c": 900 - 800j}
    truth = known | {"N": 0j, "1": -100 + 0j, "3": 200 + 0j, "5": -400j}
    found = compute(rows(["A1N", "B3N", "C5N"], slips={"A1": 0.14}, truth=truth), known)
    close(place(found, "N"), 0.08, 1e-4)
    close(sorted(checks(found, "linear_closure").value), [0.06, 0.08, 0.08], 1e-4)


def test_the_bearings_are_weighted_by_the_number_of_angles(compute):
    """By hand: with 4, 4 and 5 angles, 14 mgon in the first give 14·(1/4)/(7/10) = 5 mgon."""
    found = compute(rows(STAR, slips={"1>2": 0.014}))
    values = checks(found, "angular_closure").set_index("subject").value
    close(values[["Z1", "Z2", "Z3"]], [-0.009, 0.005, 0.005], 1e-6)


@pytest.mark.parametrize("named", [True, False])
@pytest.mark.parametrize(
    ("routes", "oriented", "slips", "suspect", "own"),
    [
        (STAR, "ABC", {"12": -20}, "1 > 2", "12"),
        (STAR, "ABC", {"K6": 20}, "K > 6", "5K6"),
        (STAR, "ABC", {"3>4": 1}, "3", "34"),
        (STAR, "ABC", {"N>2": 200}, "N", "12"),
        (STAR, "AB", {"K6": 20}, "K > 6", "5K6"),
        (("AN", *STAR[1:]), "ABC", {"AN": 20}, None, ""),
        (NET, "ABCD", {"12": -20}, "1 > 2", "12"),
        (NET, "ABCD", {"C5": -20}, "C > 5", "5"),
        (NET, "ABCD", {"K6": -20}, "K > 6", "6"),
        (NET, "ABCD", {"78": -20}, "7 > 8", "78"),
    ],
)
def test_a_slip_is_outvoted(compute, routes, oriented, slips, suspect, own, named):
    found = compute(
        rows([*routes, "NP"], named=named, oriented=oriented, slips=slips, unoccupied="P")
    )
    assert flagged(found) == set(own)
    assert_true(found, sorted(set(found.points.point) - set(own)))
    assert found.checks.query("status == 'fail'").subject.nunique() == 1
    assert set(found.checks.suspect.dropna()) == {suspect} - {None}


def test_without_a_majority_all_is_flagged_and_nothing_accused(compute):
    found = compute(rows(STAR, slips={"12": -20, "B3": 20}))
    assert flagged(found) == set("12N345K6")
    failed = found.checks.query("status == 'fail'")
    assert failed.suspect.isna().all()
    assert failed.suggestion.str.contains("no majority").all()


def test_two_traverses_end_to_end_are_one(compute):
    failed = only(compute(rows(STAR[:2], slips={"2N": 20})).checks.query("status == 'fail'"))
    assert (failed.subject, failed.suspect) == ("Z1 + Z2", "2 > N")


def test_a_traverse_of_lower_order_does_not_move_its_start(compute):
    found = compute(rows(["A12N43B", "N6K5C"], slips={"K5": 0.2}))
    assert_true(found, "12N43")


def test_a_ring_at_the_end_of_an_open_traverse_is_closed(compute):
    found = compute(rows(["A12N46N"], slips={"46": 20}))
    assert flagged(found) == set("46")


def test_compass_traverses_meet(compute):
    lines = [
        f"Z{k},{a},{b},{bearing_gon(TRUTH[a], TRUTH[b])},"
        f"{abs(TRUTH[b] - TRUTH[a]) + 20 * (b == '2')}"
        for k, route in enumerate(STAR)
        for a, b in pairwise(route)
    ]
    found = compute(lines, headings="traverse,station,target,bearing [gon],distance")
    assert flagged(found) == set("12")
    assert_true(found, "N345K6")


def case(write, name, *, named, change=("", "")):
    lines = (CASES / name / "book.csv").read_text().replace(*change).splitlines()
    text = "\n".join(line if named else line.partition(",")[2] for line in lines)
    control = CASES / name / "list.csv"
    return api.compute(
        write("book.csv", text), control=control, angle_unit="gon", rules="prussia-1881-2"
    )


@pytest.mark.parametrize("named", [True, False])
def test_a_missed_tape_length_at_a_junction(write, named):
    """The book was simulated with 158.13 m for the side 11 > 12."""
    found = case(write, "junction-named", named=named)
    assert flagged(found) == {"11", "12"}
    assert set(found.checks.suspect.dropna()) == {"11 > 12"}
    sound = case(write, "junction-named", named=named, change=("138.13", "158.13"))
    assert checks(sound, "linear_closure").status.tolist() == ["pass"] * 3
    assert set(sound.points.status) == {"ok"}


@pytest.mark.parametrize("named", [True, False])
def test_a_phantom_point(write, named):
    """The foresight to N in line 7 was booked as M."""
    found = case(write, "mistyped-number-phantom", named=named)
    failed = only(found.checks.query("status == 'fail'"))
    assert (failed.kind, failed.subject, failed.line) == ("point_number", "M / N", 7)
    assert "two known ends and does not close: M and N coincide" in failed.suggestion
    assert set(found.points.status) == {"flagged"}


@pytest.mark.parametrize("named", [True, False])
@pytest.mark.parametrize(
    ("was", "now", "subject"),
    [
        (",A,1,", ",A,X,", "X / 1"),
        (",2,N,", ",2,X,", "X / N"),
        (",3,B,", ",3,X,", "X / B"),
        (",2,N,", ",2,3,", "3 / N"),
        (("Z1,N,", ",N,2,", ",N,4,"), ("Z1,X,", ",X,2,", ",X,4,"), "N / X"),
    ],
)
def test_a_mistyped_number(compute, was, now, subject, named):
    text = "\n".join(rows(["A12N43B"], named=named))
    for old, new in [(was, now)] if isinstance(was, str) else zip(was, now, strict=True):
        text = text.replace(old, new)
    found = compute(text.splitlines())
    assert only(checks(found, "point_number")).subject == subject
    assert set(found.points.status) == {"flagged"}


def test_a_named_traverse_that_ends_on_a_known_point_of_another_number(compute):
    lines = [r.replace(",3,B,", ",3,X,") for r in rows(["A12N43B"], unoccupied="B")]
    found = compute([f",A,B,{bearing_gon(TRUTH['A'], TRUTH['B']) - 37},", *lines])
    assert only(checks(found, "point_number")).subject == "X / B"


def test_a_mark_beside_a_station_is_no_finding(compute):
    truth = TRUTH | {"P": TRUTH["N"] + 0.02}
    found = compute(rows(["A12N43B", "2P"], named=False, unoccupied="P", truth=truth))
    assert found.summary["checks_failed"] == 0
