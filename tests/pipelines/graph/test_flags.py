"""A failure reaches all that rests on it, and nothing else.

The archives are synthetic. Their truth_utm.csv comes from a simulation with pyproj alone, and what
must be flagged follows from each archive's geometry.
"""

import numpy as np
import pandas as pd
import pytest

from pipelines import api
from pipelines.stages import transform
from tests import synthetic
from tests.helpers import MENDED_AND_CHECKED, accepting, close, decide, job, named, only, value

WRONG_POINT = "wrong-identical-point-not-inherited"
MENDED = ("list.csv", "3423.0", "3420.0")
ON_THE_LINE = {"101", "102", "103", "104"}
LATER = "later-survey-ignores-tie"


def errors(folder, names):
    """Return how far each published point is from the truth."""
    truth = pd.read_csv(folder / "truth_utm.csv", dtype={"point": str}).set_index("point")
    points = api.sql("from points", folder).set_index("point").loc[list(names)]
    return np.hypot(*(points[axis] - truth.loc[list(names), axis] for axis in truth.columns[:2]))


def source(files, system="prussia-33", more=""):
    settings = 'district = "A"\nangle_unit = "gon"\nrules = "prussia-1881-2"\nmean_height = 0'
    return f'\n[[source]]\nfiles = "{files}"\nsystem = "{system}"\n{settings}\n{more}\n'


def flags_are_explained_and_can_be_accepted(festpunkt, folder):
    """Each flag leads to an open failure that `explain` shows, and accepting these clears all."""
    failures = api.sql("from checks where status = 'fail'", folder).set_index("check_id")
    for table in ("parcels", "points"):
        rows = api.sql(f"from {table}", folder)
        assert rows.flagged_by.notna().tolist() == (rows.status == "flagged").tolist()
        assert {key for keys in rows.flagged_by.dropna() for key in keys} <= set(failures.index)
    for point in rows[rows.status == "flagged"].itertuples():
        shown = festpunkt("explain", point.point, "--dir", folder).out
        for check in failures.loc[point.flagged_by].itertuples():
            assert f"fail      {check.kind} of {check.subject}" in shown
    summary = decide(folder, *accepting(folder))
    assert [summary[n] for n in ("flagged_points", "flagged_parcels", "checks_failed")] == [0, 0, 0]


def test_a_wrong_identical_point_flags_the_points_and_the_parcel_on_it(festpunkt, case):
    folder = case(WRONG_POINT)
    api.run(folder, direct=True)
    assert named(folder, "flagged") == {"7", *ON_THE_LINE}
    assert named(folder, "flagged", "parcels") == {"12/1"}
    festpunkt("export", folder / "out.csv", "--dir", folder)
    assert set(pd.read_csv(folder / "out.csv").point) == {1, 2, 3, 4, 5, 6, 8, 9}
    flags_are_explained_and_can_be_accepted(festpunkt, folder)


def test_with_that_point_mended_the_archive_passes(case):
    folder = case(WRONG_POINT, *MENDED_AND_CHECKED)
    assert api.run(folder, direct=True)["verdict"] == "passed"
    assert errors(folder, ON_THE_LINE).max() < 0.04


def test_a_failure_in_a_later_source_flags_the_points_of_an_earlier_one(festpunkt, case):
    folder = case("later-source-failure-flags-nothing")
    api.run(folder, direct=True)
    assert named(folder, "flagged") == ON_THE_LINE
    flags_are_explained_and_can_be_accepted(festpunkt, folder)


@pytest.mark.parametrize(
    "later",
    [
        "line_start,line_end,target,along,offset\n101,104,104,58.02,\n",
        "line_start,line_end,target,along,offset\n7,8,101,31.19,18.09\n7,8,104,26.84,-19.69\n",
    ],
    ids=["as the length of a line", "fixed a second time"],
)
def test_other_later_measurements_flag_them_too(case, later):
    edits = ("later.csv", "", later), ("festpunkt.toml", "", source("later.csv"))
    folder = case(WRONG_POINT, MENDED, *edits)
    api.run(folder, direct=True)
    assert named(folder, "flagged") == {"101", "104"}
    assert named(folder, "flagged", "parcels") == {"12/1"}


def test_two_heights_of_a_bench_mark_flag_it_and_the_levelling(festpunkt, case):
    folder = case("two-heights-one-benchmark")
    assert api.run(folder, direct=True)["verdict"] == "findings"
    check = only(api.sql("from checks where status = 'fail'", folder))
    assert (check.kind, check.subject, check.value) == ("duplicate_point", "A", 1.0)
    assert (named(folder, "flagged"), named(folder, "ok")) == ({"A", "a1", "N"}, {"B", "C"})
    flags_are_explained_and_can_be_accepted(festpunkt, folder)


def test_two_heights_flag_nothing_that_used_only_the_position(case):
    heights = ("heights.csv", "", "point,height\n8,100.0\n8,101.0\n")
    folder = case(WRONG_POINT, MENDED, heights, ("festpunkt.toml", "", source("heights.csv")))
    api.run(folder, direct=True)
    flagged = api.sql("select point, file from points where status = 'flagged'", folder)
    assert flagged.values.tolist() == [["8", "heights.csv"]] * 2


def test_compute_compares_the_entries_of_its_known_points(write):
    known = write("known.csv", "point,height\nA,100.000\nA,101.000\n")
    book = write("book.csv", "station,target,height_difference,distance\nA,N,1.2,600\n")
    tables = api.compute(book, control=known)
    check = only(tables.checks[tables.checks.status == "fail"])
    assert (check.kind, list(only(tables.points).flagged_by)) == (
        "duplicate_point",
        [check.check_id],
    )


def test_a_third_entry_is_not_trusted_for_agreeing_with_the_first(write, tmp_path):
    rows = "".join(f"7,{east},5700000\n" for east in (500000, 500000.01, 500003))
    write("a.csv", "point,easting,northing\n8,500100,5700000\n" + rows)
    write("festpunkt.toml", job('files = "a.csv"\nsystem = "EPSG:25832"'))
    assert api.run(tmp_path, direct=True)["flagged_points"] == 3


def test_a_failure_passes_through_another_system_and_an_adjustment(festpunkt, case):
    """Point 10 is moved by 3 m in a second list. The later survey hangs on it."""
    again = ("again.csv", "", "point,easting,northing\n10,4304.6,3148.9\n")
    adjusted = ("festpunkt.toml", "mean_height = 0\n", "mean_height = 0\nadjust = true\n")
    folder = case(LATER, again, adjusted, ("festpunkt.toml", "", source("again.csv")))
    api.run(folder, direct=True)
    assert value(folder, "select list(kind) from checks where status = 'fail'") == [
        "duplicate_point"
    ]
    assert named(folder, "flagged") == {"10", "201", "202", "203", "301"}
    flags_are_explained_and_can_be_accepted(festpunkt, folder)


def test_a_tie_that_cannot_check_its_points_rests_on_them(festpunkt, case):
    three = "point,easting,northing\n1,380497.803,5707877.137\n3,381799.076,5707925.499\n"
    official = ("three.csv", "", three + "5,381269.292,5708758.444\n")
    rival = ("rival.csv", "", "point,easting,northing\n5,381299.292,5708758.444\n")
    control = ("festpunkt.toml", "control.csv", "three.csv")
    entry = ("festpunkt.toml", "", source("rival.csv", "EPSG:25832"))
    folder = case(WRONG_POINT, MENDED, official, rival, control, entry)
    summary = api.run(folder, direct=True)
    assert summary["flagged_points"] == summary["points"] == 14
    flags_are_explained_and_can_be_accepted(festpunkt, folder)


def test_a_failed_second_computation_flags_its_file_and_what_rests_on_that(
    festpunkt, case, monkeypatch
):
    sound = transform.second_opinion

    def spoilt_for_the_list(conversion, given, result):
        return sound(conversion, given, (result[0] + (len(given[0]) == 9), result[1]))

    monkeypatch.setattr(transform, "second_opinion", spoilt_for_the_list)
    folder = case(WRONG_POINT, MENDED)
    summary = api.run(folder, direct=True)
    assert value(folder, "select list(subject) from checks where status = 'fail'") == ["list.csv"]
    assert (summary["flagged_points"], summary["flagged_parcels"]) == (13, 1)
    converted = api.convert(
        folder / "list.csv", "prussia-33", "EPSG:25832", control=folder / "control.csv"
    )
    assert set(converted.points.status) == {"flagged"}
    flags_are_explained_and_can_be_accepted(festpunkt, folder)


def test_a_height_from_coordinates_rests_on_them(write, tmp_path):
    """The zenith angle to B has no distance, so B's two positions put its height in doubt."""
    rows = "A,500000,5700000,100\nB,500100,5700000,\nB,500110,5700000,\n"
    write("list.csv", "point,easting,northing,height\n" + rows)
    write("book.csv", "station,target,zenith [gon],instrument_height\nA,B,90,1.5\n")
    write("festpunkt.toml", job('files = "*.csv"\nsystem = "EPSG:25832"'))
    api.run(tmp_path, direct=True)
    assert value(tmp_path, "select status from points where method != 'listed'") == "flagged"


@pytest.mark.parametrize("system", ["EPSG:25832", "EPSG:31466", "EPSG:25833"])
def test_a_later_survey_takes_the_tied_points_as_published(case, system):
    """The book is the same in any system. Only its reductions differ, by up to 3 m a km."""
    folder = case(LATER, ("festpunkt.toml", 'system = "EPSG:25832"', f'system = "{system}"'))
    assert api.run(folder, direct=True)["checks_failed"] == 0
    assert errors(folder, ["201", "202", "203", "301"]).max() < 0.015


def test_a_later_survey_takes_a_local_list_as_published(case):
    folder = case(LATER, ("festpunkt.toml", "prussia-33", "local"))
    api.run(folder, direct=True)
    assert errors(folder, ["201", "202", "203", "301"]).max() < 0.02


def test_a_traverse_between_two_tied_systems_closes(case):
    folder = case("cross-soldner-book-accused")
    assert api.run(folder, direct=True)["verdict"] == "passed"
    assert errors(folder, ["11", "12", "13", "14", "15"]).max() < 0.06


@pytest.mark.parametrize(("shift", "status"), [(0, "pass"), (2, "fail")])
def test_a_control_point_that_comes_after_its_tie_is_still_checked(case, shift, status):
    folder = case("cross-soldner-book-accused")
    true = pd.read_csv(folder / "truth_utm.csv").set_index("point").loc["13"]
    with (folder / "control.csv").open("a") as control:
        control.write(f"13,{true.easting + shift},{true.northing}\n")
    api.run(folder, direct=True)
    check = only(api.sql("from checks where kind = 'identical_point' and subject = '13'", folder))
    close(check.value, shift, 0.06)
    assert (check.status, named(folder, "flagged")) == (status, {"13"} if shift else set())


@pytest.mark.parametrize("system", ["EPSG:25832", "EPSG:31467"])
@pytest.mark.parametrize(("shift", "status"), [(0, "pass"), (0.5, "fail")])
def test_so_is_one_that_a_survey_without_a_tie_computes(case, system, shift, status):
    """The error of the book's own formula cancels, so it must not widen the limit."""
    official = ("control.csv", "", f"202,{381111.378 + shift},5708022.228\n")
    folder = case(LATER, official, ("festpunkt.toml", 'm = "EPSG:25832"', f'm = "{system}"'))
    api.run(folder, direct=True)
    check = only(api.sql("from checks where kind = 'identical_point' and subject = '202'", folder))
    assert (check.status, named(folder, "flagged")) == (status, {"202"} if shift else set())


def test_too_few_identical_points_names_those_left_out(festpunkt, case):
    rows = "1,380497.803,5707877.137\n3,381799.076,5707925.499\n5,381269.292,5708758.444\n"
    three = ("three.csv", "", "point,easting,northing\n" + rows)
    again = ("list.csv", "", "5,4751.6,3899.9\n")
    folder = case(LATER, three, again, ("festpunkt.toml", "control.csv", "three.csv"))
    assert "flagged or listed twice (5;" in festpunkt("run", folder, "--direct").err


def test_convert_with_control_flags_a_number_with_two_positions(case):
    folder = case(LATER, ("list.csv", "", "10,4301.8,3148.9\n"))
    control = folder / "control.csv"
    points = api.convert(folder / "list.csv", "prussia-33", "EPSG:25832", control=control).points
    assert list(points.point[points.status == "flagged"]) == ["10", "10"]


def test_two_books_that_each_have_a_zug_1_give_two_traverses(write, tmp_path):
    rng = np.random.default_rng(3)
    made = [
        synthetic.traverse(rng, tag, origin, stations=5) for tag, origin in (("a", 0), ("b", 900))
    ]
    synthetic.plant(rng, made[1], "tape")
    for k, one in enumerate(made):
        rows = [f"{row},Zug 1" for row in one.lines()]
        write(f"{k}.csv", synthetic.book(rows, headings=synthetic.BOOK_HEADINGS + ",traverse"))
    write("known.csv", synthetic.coordinate_list(made[0].known | made[1].known))
    write("festpunkt.toml", job('files = "*.csv"\nsystem = "prussia-33"\nrules = "prussia-1881-2"'))
    api.run(tmp_path, direct=True)
    forms = api.sql(
        """select traverse, list(point order by sequence) as stations, any_value(c.status) as status
        from traverses join checks c using (traverse_id) where c.kind = 'linear_closure'
        group by traverse_id, traverse order by stations""",
        tmp_path,
    )
    assert [(name, list(stations), status) for name, stations, status in forms.values] == [
        ("Zug 1", made[0].route, "pass"),
        ("Zug 1", made[1].route, "fail"),
    ]


def test_a_zug_1_that_branches_off_another_does_not_take_its_sides(write):
    places = {
        "A0": -900j,
        "A": 0,
        "1": 100 + 20j,
        "2": 200,
        "3": 300 + 30j,
        "4": 400,
        "B": 500j + 450,
    }
    places |= {"B0": 1400, "5": 110 - 90j, "C": 150 - 200j, "C0": -700 - 300j}
    books = []
    for names in ("A0 A 1 2 3 4 B B0", "A 1 5 C C0"):
        path = names.split()
        rows = [
            f"{row},Zug 1"
            for back, here, ahead in zip(path, path[1:], path[2:], strict=False)
            for row in synthetic.sights(places, here, [back, ahead], {ahead} - {"B0", "C0"})
        ]
        headings = synthetic.BOOK_HEADINGS + ",traverse"
        books.append(write(f"{len(books)}.csv", synthetic.book(rows, headings=headings)))
    known = {name: complex(places[name]) for name in ("C", "C0", "A", "A0", "B", "B0")}
    forms = api.compute(books, control=write("k.csv", synthetic.coordinate_list(known)))[
        "traverses"
    ]
    assert {"".join(form.point) for _, form in forms.groupby("traverse_id")} == {"A1234B", "15C"}


def test_a_zug_1_that_runs_on_into_the_next_file_stays_one(write):
    one = synthetic.traverse(np.random.default_rng(3), stations=5)
    rows, headings = [f"{row},Zug 1" for row in one.lines()], synthetic.BOOK_HEADINGS + ",traverse"
    books = [write(f"{k}.csv", synthetic.book(rows[k : k + 6], headings=headings)) for k in (0, 6)]
    form = api.compute(books, control=write("k.csv", synthetic.coordinate_list(one.known)))[
        "traverses"
    ]
    assert (form.point.tolist(), set(form.kind)) == (one.route, {"connected"})
