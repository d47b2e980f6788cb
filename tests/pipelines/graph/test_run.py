"""The main job, as a user meets it."""

import shutil

import pandas as pd
import pytest

from pipelines import api
from tests import synthetic
from tests.helpers import close, job, only, value

LISTS = 'files = "*.csv"\nsystem = "EPSG:31467"'


def test_the_demo_finds_its_own_faults(festpunkt, tmp_path):
    done = festpunkt("demo", tmp_path / "demo", "--direct")
    assert done.status == 0
    assert "side 17 > 18 is 20.00 m too short" in done.out
    assert festpunkt("run", tmp_path / "demo", "--direct").status == 1


def test_the_public_files_end_in_a_store_that_leads_back_to_each_line(reference, write, tmp_path):
    pairs = pd.read_csv(reference / "datum" / "beta2007_gk_utm.csv").query(
        "dst_crs == 'ETRS89_UTM32'"
    )
    listed = pairs[["src_east", "src_north"]].set_axis(["easting", "northing"], axis=1)
    write("gk.csv", listed.to_csv(index_label="point"))
    shutil.copytree(reference / "traverse", tmp_path / "t", copy_function=shutil.copyfile)
    survey = (
        'files = ["t/control.csv", "t/traverse.csv"]\nsystem = "soldner-berlin"\ndistrict = '
        '"t"\nrules = "prussia-1881-1"'
    )
    write("festpunkt.toml", job('files = "gk.csv"\nsystem = "gk-dhdn"', survey))
    summary = api.run(tmp_path, direct=True)
    assert (summary["checks_failed"], summary["rejected"], summary["points"]) == (
        0,
        0,
        len(pairs) + 21,
    )
    close(
        api.sql(
            "select easting, northing from points where file = 'gk.csv' order by line", tmp_path
        ),
        pairs[["dst_east", "dst_north"]],
        1e-4,
    )
    for row in api.sql("from points", tmp_path).itertuples():
        assert row.point in (tmp_path / row.file).read_text().splitlines()[row.line - 1].split(",")


@pytest.mark.parametrize(
    ("source", "content", "words"),
    [
        (
            LISTS + '\nsytem = "x"',
            "",
            "line 5: there is no setting 'sytem' here (did you mean 'system'?)",
        ),
        (LISTS + '\nangle_unit = "grad"', "", "angle_unit = 'grad' is not allowed"),
        (LISTS + '\nrules = "nrv"', "", "did you mean 'nrw'?"),
        ('files = "*.csv"\nsystem = "prusia-33"', "", "did you mean 'prussia-33'?"),
        ('files = "*.csv"', "point,easting,northing\n1,2,3", "names no system"),
        ('files = "b.csv"', "", "no file matches"),
        (LISTS + '\ncontrol = "gone.txt"', "", "gone.txt: the file does not exist"),
        (LISTS, "", "a.csv: the file is empty"),
        ("files = a.csv", "", "not valid TOML"),
    ],
)
def test_what_cannot_be_done_gets_one_sentence(festpunkt, write, tmp_path, source, content, words):
    write("a.csv", content)
    write("festpunkt.toml", job(source))
    done = festpunkt("run", tmp_path, "--direct")
    assert (done.status, done.out) == (2, "")
    assert words in done.err.splitlines()[-1]


@pytest.fixture
def lists(write, tmp_path):
    for k in range(3):
        write(f"{k}.csv", synthetic.gauss_krueger_list(20, k, 20 * k))
    write("festpunkt.toml", job(LISTS))
    return tmp_path


def test_a_bad_row_or_file_does_not_stop_the_run(festpunkt, write, lists):
    assert festpunkt("run", lists, "--direct").status == 0
    write("bad.csv", "point,easting,northing\nx,3500000,5700000\ny,oops,1\n")
    write("empty.CSV", "")
    assert festpunkt("run", lists, "--direct").status == 1
    assert value(lists, "select count(*) from points") == 61
    assert festpunkt(
        "sql", "select file, line from rejected", "--dir", lists, "--format", "json"
    ).json() == [{"file": "bad.csv", "line": 3}, {"file": "empty.CSV", "line": None}]


def test_only_what_changed_is_redone(festpunkt, write, lists):
    festpunkt("run", lists, "--direct")
    write("0.csv", (lists / "0.csv").read_bytes())
    again = festpunkt("run", lists)
    assert ("unchanged" in again.out, again.err) == (True, "")
    write("1.csv", synthetic.gauss_krueger_list(20, 9, 20))
    (lists / "2.csv").unlink()
    assert "transform: 2 done, 1 unchanged" in festpunkt("run", lists, "--direct").err
    assert api.sql(
        (
            "select count(*) as n from history.points join runs using (run_id) group "
            "by number order by number"
        ),
        lists,
    ).n.tolist() == [60, 40]
    assert "20 moved" in (changes := festpunkt("diff", "--dir", lists).out)
    assert all(words in changes for words in ("20 vanished", "1.csv: changed", "2.csv: removed"))
    write("festpunkt.toml", job(LISTS + '\ndatum_step = "EPSG:1776"'))
    festpunkt("run", lists, "--direct")
    assert (
        "setting source 1 datum_step: not set -> EPSG:1776"
        in festpunkt("diff", "2", "3", "--dir", lists).out
    )

    stored = len(list((lists / "store").rglob("*")))
    assert "Removed 2" in festpunkt("prune", lists, "--keep", "1").out
    assert len(list((lists / "store").rglob("*"))) < stored - 5
    assert festpunkt("verify", lists, "--replay").status == 0


def test_field_books_share_the_tie_of_their_lists(demo):
    soldner = "from points where source_system = 'prussia-33'"
    assert value(demo, f"select count(distinct conversion) {soldner}") == 1
    assert (
        value(
            demo, "select max(accuracy_m) from points where district = 'Altdorf' and status = 'ok'"
        )
        < 0.5
    )


def test_a_book_may_stand_on_points_of_another_zone(write, tmp_path):
    known = {"A": 3_400_000 + 57e5j, "B": 3_400_300 + 57e5j}
    write("known.csv", synthetic.coordinate_list(known))
    write("book.csv", "station,target,direction [gon],distance\nA,B,0,\nA,N,0,150\n")
    write(
        "festpunkt.toml",
        job(
            'files = "known.csv"\nsystem = "gk-dhdn"',
            'files = "book.csv"\nsystem = "EPSG:31466"',
            target="EPSG:31467",
        ),
    )
    api.run(tmp_path, direct=True)
    close(
        only(api.sql("from points where point = 'N'", tmp_path)).easting,
        3_400_150 + 150 * (1e5 / 6.381e6) ** 2 / 2,
        1e-3,
    )


@pytest.mark.parametrize(
    ("text", "shown"),
    [
        ("", "prussia-40"),
        ("bochum", "Cassini-Soldner"),
        ("EPSG:25832", "UTM zone 32N"),
        ("LAEA Europe", "EPSG:3035"),
    ],
)
def test_systems(festpunkt, text, shown):
    assert shown in festpunkt("systems", text).out


def test_json_has_the_lists_of_the_design(festpunkt, demo):
    done = festpunkt(
        "compute",
        demo / "books/traverses-1891.csv",
        "--control",
        demo / "lists/soldner-1891.txt",
        "--rules",
        "prussia-1881-2",
        "--json",
    )
    assert done.status == 1
    assert done.json().keys() >= {
        "points",
        "observations",
        "parcels",
        "checks",
        "rejected",
        "summary",
    }
    assert {c["suspect"] for c in done.json()["checks"]} == {None, "17 > 18"}
    assert "ordinate" in festpunkt("read", demo / "lists/soldner-1891.txt").out
    text = festpunkt(
        "adjust",
        demo / "books/network-1998.csv",
        "--control",
        demo / "lists/gauss-krueger-1954.csv",
        "--system",
        "31466",
        "--set",
        "confidence=0.99",
    )
    assert "holds 99%" in text.out
