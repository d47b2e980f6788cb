"""Stores of format 1 open whole, and take further runs.

The two fixtures stand for the stores that users have. Both are synthetic, were written in format 1
and are never written again; the tests work on copies.

- `format-1` is the example archive after one run.
- `format-1-history` has two runs of release 1.0.0. Its list is in a system of its own, has a wrong
  identical point (6) and a number that stands twice (23). One file is unreadable, a levelling line
  fails a rule of its own, and point 31 is intersected three times. Before the second run three
  decisions corrected point 22, excluded point 99 and accepted the levelling line.

Expected rows are read from the fixtures' manifests and Parquet files with json and pyarrow alone.
Expected texts and figures are those that release 1.0.0 prints for these stores.
"""

import csv
import json
import re
import shutil
from collections import Counter
from pathlib import Path

import duckdb
import ezdxf
import pyarrow.parquet as pq
import pyogrio
import pytest
from pypdf import PdfReader
from python_calamine import CalamineWorkbook

from pipelines import api
from tests.helpers import close, value

FIXTURES = Path(__file__).parents[1] / "fixtures"
DEMO, HISTORY = "format-1", "format-1-history"
both = pytest.mark.parametrize("name", [DEMO, HISTORY])


def copy(name, folder):
    return Path(shutil.copytree(FIXTURES / name, folder / name))


@pytest.fixture
def old(name, tmp_path):
    return copy(name, tmp_path)


def manifests(folder):
    return [json.loads(path.read_bytes()) for path in sorted(folder.glob("store/runs/*.json"))]


def stored(name, table, run=-1):
    files = manifests(FIXTURES / name)[run]["tables"][table]
    return [row for f in files for row in pq.read_table(FIXTURES / name / "store" / f).to_pylist()]


def canonical(cell):
    """Undo what pandas does to a cell: NaN for null, floats for whole numbers, arrays for lists."""
    if hasattr(cell, "tolist"):
        cell = cell.tolist()
    if isinstance(cell, list):
        return tuple(map(canonical, cell))
    return None if cell != cell else cell


def assert_same_rows(frame, rows, what):
    columns = list(rows[0]) if rows else []
    assert len(frame) == len(rows), what
    assert list(frame.columns[: len(columns)]) == columns, what
    found, expected = (
        Counter(tuple(canonical(row[column]) for column in columns) for row in table)
        for table in (frame.to_dict("records"), rows)
    )
    assert found == expected, what


def assert_history_holds_the_old_runs(name, folder):
    runs = manifests(FIXTURES / name)
    ids = ", ".join(f"'{run['run_id']}'" for run in runs)
    for table in runs[0]["tables"]:
        rows = [
            {"run_id": run["run_id"]} | row
            for k, run in enumerate(runs)
            for row in stored(name, table, k)
        ]
        found = api.sql(f"from history.{table} where run_id in ({ids})", folder)
        assert_same_rows(found, rows, f"history.{table}")


def hashed_files(folder):
    return {
        p.relative_to(folder): p.read_bytes() for p in folder.glob("store/*/**/*") if p.is_file()
    }


def test_the_stored_fixture_of_format_1_opens_whole(festpunkt, tmp_path):
    """The counts are those of the example archive, and point 1 keeps its official easting."""
    folder = copy(DEMO, tmp_path)
    assert festpunkt("verify", folder).status == 0
    assert [
        value(folder, f"select count(*) from {view}")
        for view in ("points", "parcels", "rejected", "runs")
    ] == [44, 3, 1, 1]
    official = float((folder / "control" / "utm.csv").read_text().splitlines()[2].split(",")[1])
    close(value(folder, "select easting from points where point = '1'"), official, 0)
    assert "one tape length" in festpunkt("explain", "18", "--dir", folder).out
    assert festpunkt("export", tmp_path / "old.html", "--dir", folder).status == 0


def test_the_fixtures_together_fill_every_table():
    """Otherwise a comparison below would be one of two empty tables."""
    tables = manifests(FIXTURES / DEMO)[0]["tables"]
    assert len(tables) == 13  # the tables of release 1.0.0's data dictionary
    assert [t for t in tables if not stored(DEMO, t) and not stored(HISTORY, t)] == []


@both
def test_each_view_holds_the_rows_of_its_files(name, old):
    """The expected rows are the Parquet files that each manifest names."""
    for k, run in enumerate(manifests(old)):
        for table in run["tables"]:
            found = api.sql(f"from {table}", old, run=run["number"])
            assert_same_rows(found, stored(name, table, k), f"{table} of run {run['number']}")
    points = sum(run["summary"]["points"] for run in manifests(old))
    assert value(old, "select count(point) from history.points") == points
    assert api.sql("select number, run_id, verdict from runs order by 1", old).values.tolist() == [
        [run["number"], run["run_id"], run["summary"]["verdict"]] for run in manifests(old)
    ]
    total = sum(row["yield_index"] for row in stored(name, "valuations"))
    close(value(old, "select coalesce(sum(yield_index), 0) from yields"), total, 1e-6)
    assert hashed_files(old) == hashed_files(FIXTURES / name)


@both
def test_verify_passes_and_finds_damage(festpunkt, old):
    """docs/audit.md: `verify` names every stored file whose hash is wrong."""
    assert festpunkt("verify", old).status == 0
    part = manifests(old)[0]["tables"]["points"][0]
    (old / "store" / part).write_bytes(b"damaged")
    done = festpunkt("verify", old)
    assert done.status == 1
    assert part in done.out


def test_a_replay_shows_where_a_result_was_corrected(festpunkt, tmp_path):
    """That run distributed no residuals, which tore neighbourhoods by up to a millimetre."""
    done = festpunkt("verify", copy(HISTORY, tmp_path), "--replay")
    assert done.status == 1
    tables = set(re.findall(r"replay: (\w+) differs", done.out))
    assert {"points", "steps"} <= tables <= {"points", "steps", "checks"}
    assert "other versions of the software" in done.out


@pytest.mark.parametrize("name", [DEMO])
def test_a_run_of_format_1_replays_to_its_stored_results(festpunkt, name, old):
    """Release 1.0.0 finds no difference. Only a corrected result may ever be excepted here."""
    done = festpunkt("verify", old, "--replay")
    assert done.status == 0, done.out + done.err
    assert "The replay gives the same results." in done.out
    assert hashed_files(old) == hashed_files(FIXTURES / name)


EXPLAINED = {
    (DEMO, "18", 1): [
        "Point 18 of Altdorf: flagged, traverse",
        "| Zug 2;17;18;49 24 50;132,66",
        "grid distance 132.6580 m",
        "share of the misclosure +1.9956 +2.1610",
        "in prussia-33 -2953.8230 2213.4635",
        "after BeTA2007 51.502307746° 7.177815818°",
        "in EPSG:25832 373528.3700 5707260.0056",
        "after the fit (similarity) 373528.9913 5707259.6491",
        "after the distribution (spline) 373529.0148 5707259.6380",
        "7: ok, listed (lists/soldner-1891.txt, line 12)",
        "fail linear_closure of Zug 2: 20.1552 m",
        "one tape length was not counted",
    ],
    (DEMO, "601", 1): [
        "Point 601 of Neudorf: ok, adjusted",
        "in EPSG:31466 2583463.2194 5707045.6639",
        "in EPSG:25832 375117.3091 5706052.1597",
        "pass global_test of books/network-1998.csv",
    ],
    (HISTORY, "31", 2): [
        "Point 31 of Musterstadt: ok, intersection",
        "in musterstadt 299.9995 600.0000",
        "after the fit (similarity) 535302.5764 5650405.0750",
        "limit 0.1000 (our-office)",
    ],
    (HISTORY, "22", 2): ["| 22,724.15,260.40", "corrected by Test office on 2026-01-05"],
    (HISTORY, "6", 2): ["flagged", "fail identical_point of 6: 2.5008 m"],
    (HISTORY, "23", 2): ["line 14", "line 15", "fail duplicate_point of 23"],
    (HISTORY, "H3", 1): ["flagged, levelling", "fail levelling_closure of H1 > H3 > H2"],
    (HISTORY, "H3", 2): ["ok, levelling", "height 100.6880 m", "accepted levelling_closure"],
    (HISTORY, "99", 1): ["| 99,100.00,100.00", "in musterstadt 100.0000 100.0000"],
}


def assert_explains(festpunkt, name, folder):
    for (store, point, run), expected in EXPLAINED.items():
        if store == name:
            done = festpunkt("explain", point, "--dir", folder, "--run", run)
            text = " ".join(done.out.split())
            assert [line for line in expected if line not in text] == [], done.out + done.err


@both
def test_explain_needs_only_the_store(festpunkt, name, old):
    """The expected lines are release 1.0.0's."""
    for source in manifests(old)[-1]["inputs"].keys() - {"festpunkt.toml"}:
        (old / source).unlink()
    assert_explains(festpunkt, name, old)


def test_diff_between_two_old_runs(festpunkt, tmp_path):
    """The changes are those of the three decisions; 742.15 − 724.15 is 18 m, less UTM's scale."""
    found = festpunkt("diff", "--dir", copy(HISTORY, tmp_path), "--json").json()
    assert (found["runs"], found["causes"]) == ([1, 2], ["decisions.toml: added"])
    changes = [(row["point"], row["change"]) for row in found["points"]]
    assert changes == [("22", "moved"), ("H3", "status"), ("99", "vanished")]
    close(found["points"][0]["distance_m"], 18 * 0.9996, 0.002)


def exported_points(path):
    if path.suffix == ".csv":
        return list(csv.DictReader(path.read_text(encoding="utf-8-sig").splitlines()))
    if path.suffix == ".gpkg":
        return pyogrio.read_arrow(path, layer="points")[1].to_pylist()
    if path.suffix == ".xlsx":
        heading, *rows = CalamineWorkbook.from_path(path).get_sheet_by_index(0).to_python()
        return [dict(zip(heading, row, strict=True)) for row in rows]
    if path.suffix == ".duckdb":
        with duckdb.connect(path, read_only=True) as connection:
            return connection.table("points").to_arrow_table().to_pylist()
    return pq.read_table(path).to_pylist()


@both
@pytest.mark.parametrize("ending", [".csv", ".parquet", ".gpkg", ".xlsx", ".duckdb", ".dxf"])
def test_export(festpunkt, name, old, ending):
    """The expected points are the stored ones that are not flagged."""
    out = old.with_name(f"out{ending}")
    assert festpunkt("export", out, "--dir", old).status == 0
    sound = [row for row in stored(name, "points") if row["status"] != "flagged"]
    if ending == ".dxf":
        drawn = [point.dxf.location.x for point in ezdxf.readfile(out).modelspace().query("POINT")]
        close(sorted(drawn), sorted(row["easting"] for row in sound if row["easting"]), 1e-4)
    else:
        found = exported_points(out)
        assert sorted(row["point"] for row in found) == sorted(row["point"] for row in sound)
        assert_same_eastings(found, sound)


def assert_same_eastings(found, expected):
    found, expected = (
        sorted((row["point"], float(row["easting"])) for row in rows if row["easting"])
        for rows in (found, expected)
    )
    assert [name for name, _ in found] == [name for name, _ in expected]
    close([easting for _, easting in found], [easting for _, easting in expected], 1e-4)


REPORTED = {
    (DEMO, "en"): ["Altdorf and Neudorf", "Zug 2", "12/3", "one tape length"],
    (DEMO, "de"): ["Altdorf and Neudorf", "Zug 2", "12/3", "Polygonzüge", "nur auf Englisch"],
    (HISTORY, "en"): ["scan.dat", "Test office", "The stone was never set.", "the mark was moved"],
    (HISTORY, "de"): ["scan.dat", "Test office", "The stone was never set.", "Entscheidungen"],
}


@pytest.mark.parametrize(("name", "language"), REPORTED)
@pytest.mark.parametrize("ending", [".html", ".pdf"])
def test_the_report(festpunkt, name, old, language, ending):
    """The expected words stand in the reports that release 1.0.0 exports from these stores."""
    out = old.with_name(f"report{ending}")
    assert festpunkt("export", out, "--dir", old, "--language", language).status == 0
    if ending == ".pdf":
        text = " ".join(page.extract_text() for page in PdfReader(out).pages)
    else:
        text = out.read_text(encoding="utf-8")
        assert f'lang="{language}"' in text
    text = re.sub(r"[\s\u200b\xad]", "", text)
    assert [w for w in REPORTED[name, language] if w.replace(" ", "") not in text] == []


@pytest.fixture(scope="module")
def continued_once(tmp_path_factory):
    """Both archives after a further run. Only the title changes, so no point has cause to move."""
    folder = tmp_path_factory.mktemp("continued")
    for name in (DEMO, HISTORY):
        job = copy(name, folder) / "festpunkt.toml"
        job.write_bytes(job.read_bytes().replace(b'title = "', b'title = "Continued: '))
        api.run(job.parent, direct=True)
    return folder


@pytest.fixture
def continued(name, continued_once, tmp_path):
    return Path(shutil.copytree(continued_once / name, tmp_path / "continued"))


@both
def test_history_spans_the_old_runs_and_the_new(name, continued):
    """The old rows are the fixture's, and the new run has as many points as the last old one."""
    assert hashed_files(FIXTURES / name).items() <= hashed_files(continued).items()
    assert_history_holds_the_old_runs(name, continued)
    counts = [run["summary"]["points"] for run in manifests(FIXTURES / name)]
    query = "select count(*) from history.points join runs using (run_id) group by number"
    assert list(api.sql(f"{query} order by number", continued).iloc[:, 0]) == [*counts, counts[-1]]


@both
def test_the_first_run_can_still_be_named(festpunkt, name, continued, tmp_path):
    """The expected rows are the first run's files, and the expected lines release 1.0.0's."""
    first, out = stored(name, "points", 0), tmp_path / "first.csv"
    for run in ("1", manifests(continued)[0]["run_id"]):
        done = festpunkt("sql", "from points", "--dir", continued, "--run", run, "--format", "csv")
        assert_same_eastings(done.rows(), first)
    assert_explains(festpunkt, name, continued)
    assert festpunkt("export", out, "--dir", continued, "--run", 1, "--include-flagged").status == 0
    assert_same_eastings(exported_points(out), first)
    report = out.with_suffix(".html")
    assert festpunkt("export", report, "--dir", continued, "--run", 1).status == 0
    assert "Continued" not in report.read_text(encoding="utf-8")


@both
def test_diff_across_formats_shows_that_no_point_moved(festpunkt, name, continued):
    """The sources are the same. Stricter checks and a distributed millimetre are no break."""
    found = festpunkt("diff", "--dir", continued, "--json").json()
    last = len(manifests(FIXTURES / name))
    assert found["runs"] == [last, last + 1]
    assert any("Continued" in cause for cause in found["causes"])
    others = [row for row in found["points"] if row["change"] != "status"]
    assert [row for row in others if not (name == HISTORY and row["distance_m"] < 0.0011)] == []


@both
def test_the_continued_store_verifies_and_replays(festpunkt, continued):
    """docs/walkthrough.md gives the expected words."""
    done = festpunkt("verify", continued, "--replay")
    assert done.status == 0, done.out + done.err
    assert f"All files of {len(manifests(continued))} run(s) match" in done.out
    assert "The replay gives the same results." in done.out


def test_a_correction_moves_the_points_of_an_old_run(festpunkt, tmp_path):
    """The decision and the seven points that it moves are those of docs/walkthrough.md."""
    folder = copy(DEMO, tmp_path)
    (folder / "decisions.toml").write_text(
        '[[decision]]\naction = "correct"\nfile = "books/traverses-1891.csv"\nline = 26\n'
        'was = "132,66"\nnow = "152,66"\nname = "Test office"\n'
        'date = 2026-01-05\nreason = "Sketch"\n'
    )
    assert festpunkt("run", folder, "--direct").status == 1
    changes = festpunkt("diff", "--dir", folder, "--json").json()["points"]
    moved = {row["point"] for row in changes if row["change"] == "moved"}
    assert moved == {"16", "17", "18", "19", "20", "114", "115"}


@pytest.mark.parametrize("name", [HISTORY])
def test_the_old_decisions_still_apply(name, continued):
    """The expected decisions, with their ids, are those of the last old run."""
    assert_same_rows(api.sql("from decisions", continued), stored(name, "decisions"), "decisions")


@pytest.mark.parametrize(("name", "keep"), [(DEMO, 1), (HISTORY, 1), (HISTORY, 2)])
def test_prune(festpunkt, name, continued, keep):
    """docs/operation.md: the latest runs stay whole, and files that only others use go."""
    runs = manifests(continued)
    assert festpunkt("prune", continued, "--keep", keep).status == 0
    assert manifests(continued) == runs[-keep:]
    assert festpunkt("verify", continued).status == 0
    points = sum(run["summary"]["points"] for run in runs[-keep:])
    assert value(continued, "select count(point) from history.points") == points
    assert [f for f in runs[0]["reports"] if (continued / "store" / f["path"]).exists()] == []
