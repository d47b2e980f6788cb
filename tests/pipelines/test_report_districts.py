"""The verdict, report and exports of one district, on synthetic villages with planted faults."""

import csv
import html
import re
import shutil

import duckdb
import pypdf
import pytest

from pipelines import api
from pipelines.publish.report import export_report
from pipelines.store import Store
from tests.helpers import accepting, decide, job, words_of

CORNERS = [0j, 400 + 0j, 400 + 400j, 400j, 200 + 150j]
VILLAGES = {"Au": 500_000 + 5_700_000j, "Berg": 501_000 + 5_700_000j, "O'Hof": 502_000 + 5_700_000j}
UTM = 'system = "EPSG:25832"'
LISTS = f'files = "{{district}}/list.csv"\n{UTM}\ncontrol = "control.csv"'
READY, OPEN, NOT_READY = "Ready to accept", "Incomplete", "Not ready to accept"


def listed(places):
    rows = (f"{name},{place.real:.3f},{place.imag:.3f}\n" for name, place in places.items())
    return "point,easting,northing\n" + "".join(rows)


def points_of(village):
    return {f"{village[0]}{k}": VILLAGES[village] + c for k, c in enumerate(CORNERS)}


def taped(point, place, known):
    """Return a book that fixes a point by its distances from known ones, in the UTM plane."""
    rows = (f"{name},{point},{abs(place - own) / 0.9996:.3f}\n" for name, own in known.items())
    return "station,target,distance\n" + "".join(rows)


@pytest.fixture
def villages(write, tmp_path):
    """Three sound lists, tied in on one control file. The result runs them with more sources."""
    for village in VILLAGES:
        write(f"{village}/list.csv", listed(points_of(village)))
    write("control.csv", listed({n: p for v in VILLAGES for n, p in points_of(v).items()}))

    def run(*sources, **appended):
        for name, text in appended.items():
            path = tmp_path / f"{name}.csv"
            path.write_text(path.read_text() + text)
        write("festpunkt.toml", job(LISTS, *sources))
        return api.run(tmp_path, direct=True)

    return run


def report(folder, district, language="en"):
    store = Store(folder / "store")
    export_report(store, store.run(), folder / "out.html", language, district)
    return words_of((folder / "out.html").read_text("utf-8"))


def verdict(text):
    return re.search(f"{READY}|{OPEN}|{NOT_READY}", text)[0]


def table(folder):
    """Return the opening table of the whole run's report, by district."""
    markup = (folder / "store" / "report.html").read_text("utf-8")
    first = re.search(r"<h2>(.*?)</h2>.*?</table>", markup, re.DOTALL)
    assert first[1] == "Districts"
    rows = (re.findall("<td.*?>(.*?)</td>", row) for row in first[0].split("<tr>")[2:])
    return {html.unescape(name): [words_of(cell) for cell in cells] for name, *cells in rows}


def marks(folder):
    return {name: row[0][0] for name, row in table(folder).items()}


def test_a_rejected_row_counts_only_for_its_district(villages, tmp_path):
    villages(**{"Berg/list": "B9,oops,1\n"})
    assert list(table(tmp_path).items()) == [
        ("Berg", ["✗ not ready", "5", "0", "0", "0", "1", "0", "0"]),
        ("Au", ["✓ ready to accept", "5", "0", "0", "0", "0", "0", "0"]),
        ("O'Hof", ["✓ ready to accept", "5", "0", "0", "0", "0", "0", "0"]),
    ]
    sound, faulty = report(tmp_path, "O'Hof"), report(tmp_path, "Berg")
    assert (verdict(sound), verdict(faulty)) == (READY, NOT_READY)
    assert "B9,oops" in faulty
    assert not re.search(r"Berg|\bAu\b|\b[AB]\d\b", sound)
    assert all(own in sound for own in ("5 points", "O'Hof/list.csv", "control.csv", "Signature"))


def test_a_rejected_row_of_the_control_counts_for_all_that_use_it(villages, write, tmp_path):
    write("apart.csv", listed({"1": VILLAGES["Au"] + 5000}))
    villages(f'files = "apart.csv"\n{UTM}\ndistrict = "Fern"', control="X,oops,1\n")
    assert marks(tmp_path) == {"Au": "✗", "Berg": "✗", "O'Hof": "✗", "Fern": "?"}
    assert "X,oops" in report(tmp_path, "Berg")


@pytest.mark.parametrize("setting", ['shared = true\ndistrict = "Trig"', ""])
def test_a_shared_file_or_one_of_no_district_counts_for_all(villages, write, tmp_path, setting):
    write("more.csv", listed({"T": VILLAGES["Au"] - 50} if setting else {}) + "X,oops,1\n")
    villages(f'files = "more.csv"\n{UTM}\n{setting}')
    assert set(marks(tmp_path).values()) == {"✗"}
    assert "more.csv" in report(tmp_path, "Berg")


def test_a_file_with_a_column_of_districts(write, tmp_path):
    rows = (f"{v},{n},{p.real},{p.imag}\n" for v in VILLAGES for n, p in points_of(v).items())
    write("all.csv", "district,point,easting,northing\n" + "".join(rows) + "Au,A1,500409,5700000\n")
    write("festpunkt.toml", job(f'files = "all.csv"\n{UTM}'))
    api.run(tmp_path, direct=True)
    assert marks(tmp_path) == {"Au": "✗", "Berg": "?", "O'Hof": "?"}
    assert "Files whose system nothing confirms: 1, such as all.csv" in report(tmp_path, "Berg")


@pytest.fixture
def leaning(villages, write):
    """Berg tapes N from points of Au. O'Hof tapes M from N and from its own points."""
    new, last = VILLAGES["Berg"] - 300 + 100j, VILLAGES["Berg"] + 600 + 700j
    write("berg.csv", taped("N", new, {f"Au:{n}": p for n, p in points_of("Au").items()}))
    own = dict(list(points_of("O'Hof").items())[:3])
    write("hof.csv", taped("M", last, {"Berg:N": new} | own))
    books = (("berg", "Berg"), ("hof", "O'Hof"))
    return [f'files = "{f}.csv"\n{UTM}\ndistrict = "{d}"\nrules = "nrw-1996"' for f, d in books]


def test_a_neighbour_s_failure_counts_where_it_flags(villages, leaning, tmp_path):
    villages(*leaning, **{"Au/list": "A1,500409,5700000\n"})
    query = "select distinct district from {} where status = '{}'"
    assert set(api.sql(query.format("checks", "fail"), tmp_path).district) == {"Au"}
    assert "Berg" in set(api.sql(query.format("points", "flagged"), tmp_path).district)
    text = report(tmp_path, "Berg")
    assert (verdict(text), marks(tmp_path)["Berg"]) == (NOT_READY, "✗")
    assert re.search(r"✗ 1\. [^✗]*: A1 \(Au\)", text)
    assert "It rests on points of other districts, from Au/list.csv" in text


def test_a_decision_on_a_neighbour_s_point_is_shown_where_it_is_built_on(
    villages, leaning, tmp_path
):
    villages(*leaning, **{"Au/list": "A1,500409,5700000\n"})
    decide(tmp_path, *accepting(tmp_path, "status = 'fail' and district = 'Au'"))
    assert re.search(r": A1 \([\d.]+\) Test office", report(tmp_path, "Berg"))


def test_a_neighbour_s_unconfirmed_system_counts_for_what_rests_on_it(leaning, write, tmp_path):
    lists = [
        f'files = "{v}/list.csv"\n{UTM}\ndistrict = "{v}"\n'
        + 'control = "control.csv"' * (v != "Au")
        for v in VILLAGES
    ]
    write("festpunkt.toml", job(*lists, *leaning))
    api.run(tmp_path, direct=True)
    assert {row[6] for row in table(tmp_path).values()} == {"1"}
    assert "such as Au/list.csv" in report(tmp_path, "O'Hof")


def test_decisions_go_with_their_district(villages, tmp_path):
    villages(**{"Au/list": "A1,500409,5700000\n", "Berg/list": "B9,oops,1\n"})
    exclude = 'action = "exclude"\nfile = "Berg/list.csv"\nline = 7\nwas = "{}"'
    decide(tmp_path, *accepting(tmp_path), exclude.format("oops"))
    assert set(marks(tmp_path).values()) == {"✓"}
    au, berg, hof = (report(tmp_path, village) for village in VILLAGES)
    assert ["a person's decision accepts" in text for text in (au, berg)] == [True, False]
    assert ["line 7: oops" in text for text in (au, berg)] == [False, True]
    assert "Test office" not in hof
    decide(tmp_path, exclude.format("no such text"))
    assert marks(tmp_path)["O'Hof"] == "✓"
    assert "stale" in report(tmp_path, "Berg")
    decide(tmp_path, 'action = "accept"\nkind = "area"\nsubject = "1/2"\nvalue = 3')
    assert marks(tmp_path)["O'Hof"] == "✗"  # nothing says whose parcel was meant


def test_the_demo_s_districts_share_out_its_checks(finished_demo, tmp_path, festpunkt):
    """Its two villages have nothing in common."""
    for name, others in (("Altdorf", "network-1998|EPSG:31466|601"), ("Neudorf", "1891|Zug|12/3")):
        out = tmp_path / f"{name}.pdf"
        done = festpunkt("export", out, "--dir", finished_demo, "--district", name, "--german")
        assert done.status == 0
        pages = [page.extract_text() for page in pypdf.PdfReader(out).pages]
        assert all(f"{name} · Lauf 1" in page for page in pages)
        assert not re.search(rf"(?<![\d,])({others})\b(?!,\d)", "".join(pages))
        out = tmp_path / f"{name}.duckdb"
        festpunkt("export", out, "--dir", finished_demo, "--district", name, "--include-flagged")
        with duckdb.connect(out) as exported:
            for view in ("points", "current_points", "checks", "parcels", "yields", "residuals"):
                query = f"select count(*) from {view}"
                own = api.sql(f"{query} where district = '{name}'", finished_demo).iloc[0, 0]
                assert exported.sql(query).fetchall() == [(own,)]


def test_each_assumption_of_the_run_is_in_the_report_of_one_district(demo):
    reports = [report(demo, name) for name in ("Altdorf", "Neudorf")]
    notes = Store(demo / "store").run().summary.notes
    assert len(notes) > 2
    assert [sum(str(note) in text for text in reports) for note in notes] == [1] * len(notes)


def test_a_table_export_counts_only_its_own_flagged_points(finished_demo, tmp_path, festpunkt):
    out = tmp_path / "points.csv"
    done = festpunkt("export", out, "--dir", finished_demo, "--district", "Neudorf")
    assert {row["district"] for row in csv.DictReader(out.read_text().splitlines())} == {"Neudorf"}
    assert "Left out" not in done.err
    done = festpunkt("export", out, "--dir", finished_demo, "--district", "Altdorf")
    assert "7 point(s) and 0 parcel(s)" in done.err  # the file holds no parcels


@pytest.mark.parametrize("name", ["a.html", "a.csv"])
def test_an_unknown_district(finished_demo, tmp_path, festpunkt, name):
    done = festpunkt("export", tmp_path / name, "--dir", finished_demo, "--district", "Neudorff")
    assert done.status == 2
    assert "(did you mean 'Neudorf'?); give one of Altdorf, Neudorf" in done.err
    assert not (tmp_path / name).exists()


def test_a_district_that_only_lends_a_point_gets_none_of_the_survey(cadastre, tmp_path):
    folder = shutil.copytree(cadastre, tmp_path / "copy")
    assert "from neudorf.csv" in report(folder, "Altdorf")
    assert "Adjustment" not in report(folder, "Neudorf")


def test_format_1(format_1):
    """It checked no systems, and was incomplete while any check was unchecked."""
    altdorf, neudorf = report(format_1, "Altdorf"), report(format_1, "Neudorf")
    assert (verdict(altdorf), verdict(neudorf)) == (NOT_READY, OPEN)
    assert "1891" in altdorf
    assert "1891." not in neudorf
