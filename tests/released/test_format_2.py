"""Stores of format 2 open whole, and take further runs.

`format-2` is the synthetic example archive after two runs. Before the
second, `decide` corrected the traverse and excluded the unreadable row; the area still fails.
Expected rows are read from its manifests and Parquet files with json and pyarrow alone.
"""

import pytest

from pipelines import api
from tests.helpers import value
from tests.released.test_format_1 import assert_same_rows, copy, manifests, stored

NAME = "format-2"


@pytest.fixture
def old(tmp_path):
    return copy(NAME, tmp_path)


def test_each_view_holds_the_rows_of_its_files(old):
    for k, run in enumerate(manifests(old)):
        assert run["format_version"] == 2
        for table in run["tables"]:
            found = api.sql(f"from {table}", old, run=run["number"])
            assert_same_rows(found, stored(NAME, table, k), f"{table} of run {run['number']}")
    assert value(old, "select count(*) from current_points") == 53


def test_the_commands_work_on_the_old_runs(festpunkt, old):
    assert festpunkt("verify", old, "--replay").status == 0
    assert "7 moved" in festpunkt("diff", "--dir", old).out
    assert "right-angle 211 212 213" in festpunkt("explain", "212", "--dir", old).out
    for name in ("report.html", "points.gpkg"):
        assert festpunkt("export", old / name, "--dir", old, "--run", 1).status == 0
    assert "one tape length" in (old / "report.html").read_text("utf-8")


def test_a_decision_on_the_old_run_leads_to_a_further_one(festpunkt, old):
    check = value(old, "select check_id from checks where status = 'fail'")
    signature = "--name", "N", "--reason", "R", "--dir", old
    assert festpunkt("decide", check, "--action", "accept", *signature).status == 0
    assert api.run(old, direct=True)["verdict"] == "incomplete"
    assert value(old, "select count(distinct run_id) from history.points") == 3
    assert "no point changed" in festpunkt("diff", "--dir", old).out
