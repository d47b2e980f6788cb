"""A mark that moved between sources. The readings are computed from the places of their time."""

import numpy as np
import pytest

from pipelines import api
from pipelines.graph.archive import Archive
from pipelines.publish.trail.diff import changed_points
from tests.helpers import close, job, named, value

ORIGIN = 3_500_000 + 5_600_000j
BASE = {"A": 0j, "B": 200 + 0j, "C": 200 + 200j, "D": 200j}
OLD = BASE | {"1": 50 + 40j, "2": 90 + 40j, "3": 90 + 90j, "9": 95 + 95j}
NEW = OLD | {"3": 90.5 + 90j}
FAN = ("AB", "AC", "AD")


def listed(places, names, section=""):
    rows = (f"{section}{n},{(at := ORIGIN + places[n]).real},{at.imag}\n" for n in names)
    return "section," * bool(section) + "point,easting,northing\n" + "".join(rows)


def sketch(places, lines, names):
    text = "line_start,line_end,target,along,offset\n"
    for a, b in lines:
        span = places[b] - places[a]
        for name in (*names, b):
            mark = (places[name] - places[a]) / span * abs(span)
            text += f"{a},{b},{name},{mark.real:.3f},{-mark.imag:.3f}\n"
    return text


@pytest.fixture
def run(write, tmp_path):
    """Each source is the text of its file, and its settings."""

    def run(*sources):
        for k, (text, _) in enumerate(sources):
            write(f"{k}.csv", text)
        entries = (
            f'files = "{k}.csv"\nsystem = "EPSG:31467"\n{own}' for k, (_, own) in enumerate(sources)
        )
        write("festpunkt.toml", job(*entries, target="EPSG:31467"))
        api.run(tmp_path, direct=True)
        return api.sql("from checks where status = 'fail'", tmp_path)

    return run


@pytest.mark.parametrize(("date", "places"), [(1950, OLD), (2020, NEW)])
def test_a_sketch_builds_on_the_marks_of_its_time(run, tmp_path, date, places):
    run(
        (listed(OLD, "123"), "date = 1900"),
        (sketch(places, ("31", "32"), "9"), f"date = {date}"),
        (listed(NEW, "3"), "date = 2015"),
    )
    easting = value(tmp_path, "select easting from points where point = '9'")
    close(easting - ORIGIN.real, 95, 0.003)


@pytest.mark.parametrize(("more", "kind"), [("", "resurvey"), ("robust = true", "blunder")])
def test_a_later_adjusted_sketch_finds_the_moved_mark(run, tmp_path, more, kind):
    failed = run(
        (listed(OLD, BASE), ""),
        (sketch(OLD, FAN, "123"), f"date = 1926\nadjust = true\n{more}"),
        (sketch(NEW, FAN[:2], "23"), f"date = 1980\nadjust = true\n{more}"),
    )
    assert set(failed.kind) == {kind}
    assert set(failed.suspect.dropna()) <= {"3"}
    assert named(tmp_path, "flagged") == {"3"}
    dates = api.sql("select point, date from current_points where point in ('1', '2')", tmp_path)
    assert sorted(dates.values.tolist()) == [["1", "1926"], ["2", "1980"]]


def polar(places, station, names):
    rays = np.array([places[name] - places[station] for name in names])
    gon = np.arctan2(rays.real, rays.imag) / np.pi * 200 % 400
    rows = zip(names, gon, abs(rays), strict=True)
    return "".join(f"{station},{name},{turn:.4f},{length:.3f}\n" for name, turn, length in rows)


POLAR = "station,target,direction [gon],distance\n"
ACCEPT_THE_MOVE = """[[decision]]
action = "accept"
kind = "resurvey"
subject = "3"
value = 0.5
name = "N"
date = 2026-01-05
reason = "It has moved."
"""
REMEASURED = POLAR + polar(NEW, "A", "BD123") + polar(NEW, "B", "AC123")


@pytest.mark.parametrize("move", [0.5, 0.4j, -0.3 + 0.3j, 2 - 1j])
@pytest.mark.parametrize("lines", [("31", "32", "12"), ("13", "12", "2D"), ("3D", "12", "1D")])
def test_a_robust_sketch_that_starts_from_a_moved_mark_accuses_no_line(run, tmp_path, lines, move):
    later = OLD | {"3": OLD["3"] + move, "8": 70 + 60j, "9": 80 + 68j}
    failed = run(
        (listed(OLD, BASE), ""),
        (sketch(OLD, FAN, "123"), "date = 1926\nadjust = true\nrobust = true"),
        (sketch(later, lines, "89"), "date = 1980\nadjust = true\nrobust = true"),
    )
    assert failed.suspect.isna().all()
    assert failed.suggestion.str.contains("move of the mark 3").any()
    trusted = api.sql("from current_points where status != 'flagged'", tmp_path)
    for name, easting, northing in trusted[["point", "easting", "northing"]].values:
        close(abs(complex(easting, northing) - ORIGIN - later[name]), 0, 0.06)


def test_a_slip_in_a_later_robust_sketch_is_no_move(run, tmp_path):
    text = sketch(OLD, ("13", "23", "3D", "12"), "9")
    failed = run(
        (listed(OLD, BASE), ""),
        (sketch(OLD, FAN, "123"), "date = 1926\nadjust = true\nrobust = true"),
        (text.replace("2,3,9,55.000", "2,3,9,56.000"), "date = 1980\nadjust = true\nrobust = true"),
    )
    assert failed.suspect.tolist() == ["2 > 9"]
    assert not named(tmp_path, "flagged")


@pytest.mark.parametrize("is_in_order", [True, False])
def test_a_survey_listed_before_an_earlier_one_misses_no_move(run, write, tmp_path, is_in_order):
    write("decisions.toml", ACCEPT_THE_MOVE)
    surveys = [(REMEASURED, "date = 2015"), (sketch(NEW, ("32",), "9"), "date = 2020")]
    failed = run(
        (listed(OLD, BASE), ""),
        (listed(OLD, "123"), "date = 1900"),
        *(surveys if is_in_order else surveys[::-1]),
    )
    assert failed.kind[failed.accepted.isna()].tolist() == ([] if is_in_order else ["survey_order"])
    assert ("9" in named(tmp_path, "flagged")) != is_in_order


@pytest.mark.parametrize("more", ["", "adjust = true"])
def test_a_dated_book_disputes_a_list_without_a_date(run, tmp_path, more):
    failed = run((listed(OLD, "ABCD123"), ""), (REMEASURED, f"date = 2015\n{more}"))
    assert failed[["kind", "subject"]].values.tolist() == [["resurvey", "3"]]
    close(failed.value[0], 0.5, 0.005)
    assert named(tmp_path, "flagged") == {"3"}


def rounds(places, *setups):
    return POLAR + "".join(polar(places, own[0], own[1:]) for own in setups)


LATER = NEW | {"4": 40 + 85j, "7": 60 + 60j, "8": 75 + 70j}
SURVEYS = {
    "free stations on the marks": rounds(LATER, "73124", "84213"),
    "station on the moved mark": rounds(LATER, "3ABC12"),
    "traverse through the marks": rounds(LATER, "AD1", "1A2", "213", "32C", "C3B"),
    "sketch": sketch(LATER, FAN, "1234"),
}


@pytest.mark.parametrize("more", ["", "adjust = true", "adjust = true\nrobust = true"])
@pytest.mark.parametrize("survey", SURVEYS)
def test_each_kind_of_later_survey_finds_the_one_moved_mark(run, tmp_path, survey, more):
    failed = run(
        (listed(OLD, BASE), "date = 1900"),
        (listed(LATER | OLD, "1234"), "date = 1950"),
        (SURVEYS[survey], f'date = 2015\nrules = "nrw-1996"\n{more}'),
    )
    assert set(failed.subject) == {"3"}
    statuses = dict(api.sql("select point, status from current_points", tmp_path).values)
    assert [name for name, status in statuses.items() if status == "flagged"] == ["3"]


def test_a_slip_in_the_only_sight_to_an_older_mark_does_not_accuse_it(run):
    book = rounds(OLD | {"D": 200.5j}, "ADBC12")
    failed = run((listed(OLD, BASE), "date = 1900"), (book, 'date = 2015\nrules = "nrw-1996"'))
    assert len(failed) == 1
    assert failed.suspect.isna().all()


def test_the_oldest_of_three_entries_does_not_outlast_a_move(run, tmp_path):
    run(
        *(
            (listed(own, "3"), f"date = {date}")
            for own, date in [(OLD, 1900), (OLD, 1950), (NEW, 2015)]
        )
    )
    assert value(tmp_path, "select status from current_points") == "flagged"


def test_joined_robust_sources_flag_the_listed_mark_that_moved_between_them(run, tmp_path):
    robust = "adjust = true\nrobust = true"
    run(
        (listed(OLD, "ABCD3"), "date = 1900"),
        (rounds(OLD, "ABD123", "BAC123"), f"date = 1950\n{robust}"),
        (REMEASURED, f"date = 2015\n{robust}"),
    )
    assert value(tmp_path, "select status from current_points where point = '3'") == "flagged"


def test_a_network_listed_before_its_known_points_is_flagged_whole(run, tmp_path):
    failed = run(
        (listed(OLD, BASE), "date = 1900"),
        (rounds(LATER, "7123", "8213"), "date = 2015\nadjust = true"),
        (REMEASURED, "date = 1950"),
    )
    assert set(failed.suggestion_code) == {"own_frame"}
    assert named(tmp_path, "flagged") >= {"7", "8"}


def test_an_acceptance_with_a_line_leaves_the_namesake_of_another_section(run, write):
    write("decisions.toml", f"{ACCEPT_THE_MOVE}\nline = 2")
    old, new = (
        listed(places, "3", "1,") + listed(places, "3", "2,").partition("\n")[2]
        for places in (OLD, NEW)
    )
    failed = run((old, "date = 1900"), (new, "date = 2015"))
    assert failed.section[failed.accepted.isna()].tolist() == ["2"]


def test_diff_takes_a_further_entry_for_new_and_not_for_a_move(run, write, tmp_path):
    run((listed(OLD, "A"), "date = 2015"), (listed(OLD, "3"), "date = 1900"))
    run(
        (listed(OLD | {"3": OLD["3"] + 0.02}, "A3"), "date = 2015"),
        (listed(OLD, "3"), "date = 1900"),
    )
    store = Archive(tmp_path).store
    assert changed_points(store, store.run("1"), store.run("2"))["change"].to_pylist() == [
        "appeared"
    ]


def test_a_number_without_its_section_beside_one_of_its_namesakes(run):
    sections = listed(OLD, "3", "1,"), listed({"3": 900j}, "3", "2,")
    failed = run(*((text, "") for text in (*sections, listed(NEW, "3"))))
    assert failed.kind.tolist() == ["duplicate_point"]
    assert "0.50 m from its namesake in section 1" in failed.suggestion[0]


@pytest.mark.parametrize("heading", ["Gem. Neudorf", "Gmkg. Neudorf", "2. Flur", "Kartenblatt 2"])
def test_no_row_under_an_unclear_heading_keeps_the_place_above(write, heading):
    text = f"Nr;Rechtswert;Hochwert\nFlur 1\n1;3500000;5600000\n{heading}\n2;3500900;5600000\n"
    assert api.read(write("a.csv", text)).points.point.tolist() == ["1"]
