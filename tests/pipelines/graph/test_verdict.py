"""Each thing that the verdict `passed` needs is taken away in turn, from synthetic archives."""

import pytest

from pipelines import api
from tests.helpers import MENDED_AND_CHECKED, accepting, decide, job, named, value

SOUND = ("wrong-identical-point-not-inherited", *MENDED_AND_CHECKED)
OPEN_SYSTEMS = "kind = 'system' and status = 'unchecked'"
SECOND_LIST = (
    "festpunkt.toml",
    "",
    '[[source]]\nfiles = "b.csv"\nsystem = "prussia-33"\ndistrict = "A"',
)


def missing(folder):
    summary = api.run(folder, direct=True)
    assert summary["verdict"] == ("incomplete" if summary["missing"] else "passed")
    return " ".join(summary["missing"])


@pytest.mark.parametrize(
    "name", ["nothing-checked-passed", "wrong-system-passed", "wrong-zone-passed"]
)
def test_a_list_that_nothing_confirms_is_incomplete_until_a_person_vouches(festpunkt, case, name):
    folder = case(name)
    done = festpunkt("run", folder, "--direct")
    assert (done.status, "Verdict: incomplete" in done.out) == (0, True)
    assert "Files whose system nothing confirms: 1, such as list.csv" in missing(folder)
    report = (folder / "store" / "report.html").read_text("utf-8")
    assert ("no identical points confirm" in report, "Ready to accept" in report) == (True, False)
    assert named(folder, "unchecked") == set()
    assert decide(folder, *accepting(folder, OPEN_SYSTEMS))["verdict"] == "passed"


def test_vouching_for_one_system_does_not_hold_for_another(case):
    folder = case("wrong-zone-passed")
    api.run(folder, direct=True)
    decide(folder, *accepting(folder, OPEN_SYSTEMS))
    job_file = folder / "festpunkt.toml"
    job_file.write_text(job_file.read_text().replace("EPSG:25833", "EPSG:25832"))
    summary = api.run(folder, direct=True)
    assert (summary["verdict"], len(summary["missing"])) == ("findings", 1)
    assert value(folder, "select kind from checks where status = 'fail'") == "stale_decision"


def test_unchecked_points_keep_it_incomplete_even_in_a_confirmed_system(case):
    folder = case("verdict-passed-all-points-unchecked")
    api.run(folder, direct=True)
    summary = decide(folder, *accepting(folder, OPEN_SYSTEMS))
    assert (summary["verdict"], summary["unchecked_points"]) == ("incomplete", 4)
    assert missing(folder).startswith("Computed points that no check confirms: 4.")


def test_limits_that_the_rule_never_asked_for_do_not_stand_in_the_way(case):
    folder = case("cross-soldner-book-accused")
    assert not missing(folder)
    unchecked = value(folder, "select list(kind) from checks where status = 'unchecked'")
    assert {"along_closure", "across_closure"} <= set(unchecked)


def test_a_parcel_with_no_registered_area_keeps_it_incomplete(case):
    folder = case(*SOUND, ("parcels.csv", ",1552", ","))
    assert missing(folder).startswith("Unchecked parcels: 1.")


@pytest.mark.parametrize(
    ("rows", "is_confirmed"),
    [
        ("20,4500,3300\n21,4900,3500\n", True),
        ("20,3300,4500\n21,3500,4900\n", False),
        ("20,3300,4500\n21,3500,4900\n1,4000,3000\n", True),
    ],
    ids=["among the identical points", "axes swapped", "with an identical point"],
)
def test_a_tie_confirms_only_the_lists_that_it_touches(case, rows, is_confirmed):
    folder = case(*SOUND, ("b.csv", "", "point,easting,northing\n" + rows), SECOND_LIST)
    assert ("such as b.csv" not in missing(folder)) == is_confirmed


@pytest.mark.parametrize(("easting", "is_confirmed"), [(381269.292, True), (381274.292, False)])
def test_three_identical_points_confirm_a_system_only_if_they_agree(case, easting, is_confirmed):
    rows = f"1,380497.803,5707877.137\n3,381799.076,5707925.499\n5,{easting},5708758.444\n"
    control = ("three.csv", "", "point,easting,northing\n" + rows)
    folder = case(*SOUND, control, ("festpunkt.toml", "control.csv", "three.csv"))
    assert (not missing(folder)) == is_confirmed


def test_a_free_network_is_in_no_confirmed_system(write, tmp_path):
    sides = "A,B,100\nB,C,100\nC,D,100\nD,A,100\nA,C,141.421\nB,D,141.422\n"
    angles = "".join(
        f"{s},{t},{d},\n" for s, t, d in zip("AAABBB", "BCDCDA", (0, 50, 100) * 2, strict=True)
    )
    rows = angles + "".join(f"{row[:4]},{row[4:]}\n" for row in sides.split())
    write("net.csv", "station,target,direction [gon],distance\n" + rows)
    write(
        "festpunkt.toml",
        job('files = "net.csv"\nsystem = "prussia-33"\nadjust = true'),
    )
    assert "such as net.csv" in missing(tmp_path)
    assert "unit of length" in value(tmp_path, "select reason from unchecked")


def test_an_archive_in_which_nothing_can_be_checked_does_not_pass(write, tmp_path):
    write("marks.csv", "point,height\nA,100\n")
    write(
        "festpunkt.toml",
        job('files = "*.csv"\nsystem = "prussia-33"'),
    )
    assert missing(tmp_path).startswith("No check had a result")
