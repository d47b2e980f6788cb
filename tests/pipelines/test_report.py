"""The report in a real browser, as a PDF, in German, and for each verdict."""

import io
import re
from typing import get_args

import pypdf
import pytest

from geodcore.network import ObservationKind
from pipelines import api
from pipelines.publish.report import findings
from pipelines.publish.report.document import compose
from pipelines.publish.report.elements import Bullets, Figure, Finding, Grid, Heading, Paragraph
from pipelines.publish.report.page import Page
from pipelines.publish.report.render import as_html, as_pdf
from pipelines.publish.stored_run import StoredRun
from pipelines.readers.reading import Content
from pipelines.stages.audit import CheckKind
from pipelines.store import Store, sql
from schemas.message import Message, render, term, texts, to_json
from tests import synthetic
from tests.helpers import job, words_of

ENGLISH = r".{0,20}\b(?:the|is|with|not|failed|line|lines|Check|Source)\b(?!-|\.csv).{0,20}"
HOSTILE = ["<script>alert(1)</script>", "<img src=x>", "</text></svg>&", "#panic()", "{{7*7}}"]


@pytest.fixture
def hostile(write, tmp_path):
    rows = [
        f"{name},{500000 + 50 * k + shift},{5700000 + k}"
        for k, name in enumerate(HOSTILE)
        for shift in (0, 9)
    ]
    write("a&b.csv", "\n".join(["point,easting,northing", *rows, f"{HOSTILE[0]},oops,1"]))
    write(
        "festpunkt.toml",
        'title = "<i>title"\n' + job('files = "*.csv"\nsystem = "EPSG:25832"\ndistrict = "<b>"'),
    )
    api.run(tmp_path, direct=True)
    return tmp_path


@pytest.fixture
def run(finished_demo):
    """The demo's run in memory, where a test can plant the rows that it needs."""
    store = Store(finished_demo / "store")
    manifest = store.run()
    with sql.open_run(store, manifest) as connection:
        for name in ("points", "parcels", "checks", "traverses", "rejected", "residuals"):
            connection.execute(
                f"create table copied as from {name}; drop view {name};"
                f"alter table copied rename to {name}"
            )
        yield connection, StoredRun(store, manifest)


def report(run, language="en", **summary):
    page = Page(*run, language)
    page.summary = page.summary.model_copy(update=summary)
    return compose(page)


def elements(document, title, kind):
    chapter = next(chapter for chapter in document.chapters if chapter.title == title)
    return [element for element in chapter.elements if isinstance(element, kind)]


def cells(grid):
    return [[cell.text for cell in row] for row in grid.rows]


def test_in_chromium(browser, hostile, finished_demo):
    for folder, wanted in (
        (hostile, [*HOSTILE, "<i>title"]),
        (finished_demo, ["one tape length", "Error ellipses"]),
    ):
        page, events, url = browser.new_page(), [], (folder / "store" / "report.html").as_uri()
        for kind in ("console", "pageerror", "dialog", "request"):
            page.on(kind, lambda event, events=events: events.append(getattr(event, "url", event)))
        page.goto(url)
        text = page.inner_text("body")
        assert events == [url]
        assert page.locator("script, img").count() == 0
        assert all(words in text for words in wanted)
        assert text.index("Not ready to accept") < text.index("Findings")


def test_the_pdf_is_a4_with_page_numbers_and_keeps_text_as_text(festpunkt, hostile):
    assert festpunkt("export", hostile / "report.pdf", "--dir", hostile).status == 0
    pages = pypdf.PdfReader(hostile / "report.pdf").pages
    assert [round(float(size)) for size in pages[0].mediabox[2:]] == [595, 842]
    assert f"1 / {len(pages)}" in pages[0].extract_text()
    assert "#panic()" in "".join(page.extract_text() for page in pages)


def test_german(festpunkt, demo):
    festpunkt("export", demo / "de.html", "--dir", demo, "--language", "de")
    text = words_of((demo / "de.html").read_text("utf-8"))
    assert "17 > 18 ist 20,00 m zu kurz: eine Bandlage wurde nicht gezählt" in text
    assert "ist keine Zahl" in text
    assert "nur auf Englisch" not in text
    assert not re.findall(ENGLISH, text)


def test_stored_messages_and_numbers_follow_the_language(run):
    message = Message("file_and_line", file="a.csv", line=7)
    stored = to_json(dict.fromkeys(("subject", "rule_source", "suggestion", "reason"), message))
    run[0].execute("update checks set messages = $1, unit = 'lines' where kind = 'area'", [stored])
    run[0].execute("update rejected set messages = $1", [stored])
    document = report(run, "de")
    traverse, area = elements(document, "Beanstandungen", Finding)
    assert dict(traverse.facts)["Linearer Abschluss"].startswith("20,155\xa0m; Fehlergrenze 1,079")
    assert (area.title, area.cause) == ("✗ 2. Fläche: a.csv, Zeile 7 (Altdorf)", "a.csv, Zeile 7")
    assert dict(area.facts)["Fläche"].startswith("899\xa0Zeilen")
    assert dict(area.facts)["Vorschrift"] == "prussia-1881-2: a.csv, Zeile 7 (bestätigt)"
    (rejected,) = elements(document, "Zurückgewiesene Zeilen und Dateien", Grid)
    assert cells(rejected)[0][2] == "a.csv, Zeile 7"


@pytest.mark.parametrize(("language", "notices"), [("de", 1), ("en", 0)])
def test_a_german_report_of_format_1_says_why_it_holds_english(
    festpunkt, format_1, tmp_path, language, notices
):
    festpunkt("export", tmp_path / "old.html", "--dir", format_1, "--language", language)
    text = words_of((tmp_path / "old.html").read_text("utf-8"))
    assert text.count(render(Message("report_stored_in_english"), language)) == notices
    assert "one tape length was not counted" in text
    assert "Zug 2 (" in text
    assert render(Message("report_reason_not_stored"), language) in text


def test_each_keyword_has_its_term():
    kinds = get_args(CheckKind)
    codes = [f"check.{kind}" for kind in kinds] + [f"content.{c}" for c in get_args(Content) if c]
    assert [code for code in codes if code not in texts()] == []
    for keyword in (kind.name.lower() for kind in ObservationKind):
        name = term("observation", keyword)
        assert render(name, "en") == keyword != render(name, "de")


def test_an_incomplete_verdict_lists_what_is_missing(run):
    document = report(run, verdict="incomplete", missing=("#panic() <b>", "Two parcels"))
    box = re.search(r'<div class="verdict.*?</div>', as_html(document).decode(), re.DOTALL)[0]
    assert re.findall("<li>(.*?)</li>", box) == ["#panic() &lt;b&gt;", "Two parcels"]
    text = pypdf.PdfReader(io.BytesIO(as_pdf(document))).pages[0].extract_text()
    assert text.index("#panic() <b>") < text.index("Two parcels") < text.index("checks passed")


def test_an_incomplete_run_with_nothing_missing_points_to_its_checks(run):
    document = report(run, verdict="incomplete", missing=(), unchecked_points=0)
    assert "The table of all checks" in document.verdict.advice
    assert "Not yet confirmed" not in [chapter.title for chapter in document.chapters]


def test_only_a_passed_run_of_format_2_claims_that_every_point_is_checked(run):
    old = run[0], StoredRun(run[1].store, run[1].manifest.model_copy(update={"format_version": 1}))
    new_box, old_box = (report(r, verdict="passed", missing=()).verdict for r in (run, old))
    assert new_box.text.startswith("✓ Ready to accept")
    assert "No computed point or parcel is unchecked" in new_box.advice
    assert "unchecked" not in old_box.advice


def test_what_is_not_yet_confirmed(run):
    run[0].execute(
        """delete from checks where kind = 'system';
        insert into checks (kind, subject, file, status, suggestion, accepted) values
            ('system', 'open', 'a.csv', 'unchecked', 'give identical points', null),
            ('system', 'accepted', 'b.csv', 'unchecked', 'give identical points', 'd1'),
            ('system', 'passed', 'c.csv', 'pass', null, null);
        update points set status = 'unchecked';
        update parcels set status = if(parcel = '12/2', 'unchecked', 'ok'), section = '3'"""
    )
    document = report(run, missing=("something",))
    systems, points, parcels = elements(document, "Not yet confirmed", Grid)
    assert cells(systems) == [["open", "a.csv", "give identical points"]]
    assert len(points.rows) == 50
    _, further = elements(document, "Not yet confirmed", Bullets)
    named = [name for entry in further.entries for name in entry.split(": ")[1].split(", ")]
    stored = [name for (name,) in run[0].sql("select point from points").fetchall()]
    assert sorted([row[1] for row in cells(points)] + named) == sorted(stored)
    assert all(row[3] for row in cells(points))
    assert cells(parcels) == [["Altdorf", "12/2 (section 3)", "parcels/flurbuch.csv, line 4"]]
    assert document.verdict.missing == ()
    overview = elements(document, "All checks", Grid)[0]
    assert ["System of a list", "1", "0", "1", "1", ""] in cells(overview)


def test_each_unchecked_point_has_all_its_reasons(run):
    """The demo's side shots and offsets are measured once. 111 gets a reason for its height too."""
    run[0].execute(
        """create table gaps as from unchecked; drop view unchecked;
        alter table gaps rename to unchecked;
        insert into unchecked (district, section, point, reason) values
            ('Altdorf', '', '111', 'one height'), ('Neudorf', '', '111', 'a namesake')"""
    )
    _, points = elements(report(run), "Not yet confirmed", Grid)
    reasons = {point: why for _, point, _, why in cells(points)}
    assert sorted(reasons) == ["111", "112", "113", "121", "122"]
    assert "slip in direction 11 > 111 (books/traverses-1891.csv, line 8)" in reasons["111"]
    assert reasons["111"].endswith("line 8); one height")


def test_a_finding_by_itself_has_no_number(run):
    page = Page(*run, "en")
    (group,) = findings.by_cause(page.rows("from checks where kind = 'area' and status = 'fail'"))
    found = findings.finding(page, group)
    assert (found.title, dict(found.facts)["Flags"]) == ("Area: 12/3 (Altdorf)", "1 parcel")


def test_a_finding_counts_each_point_and_parcel_that_it_flags_once(run):
    run[0].execute(
        """update checks set check_id = kind where status = 'fail';
        insert into checks select * replace ('along' as check_id, 'along_closure' as kind)
            from checks where check_id = 'linear_closure';
        update points set flagged_by = if(point = '17', ['along'], ['along', 'linear_closure'])
            where status = 'flagged';
        update parcels set flagged_by = ['linear_closure', 'area'] where status = 'flagged'"""
    )
    found = elements(report(run), "Findings", Finding)
    assert [dict(f.facts)["Flags"] for f in found] == ["7 points, 1 parcel", "1 parcel"]


def test_traverses_of_one_name_stay_apart(run):
    def drawn(document):
        forms = [cells(grid) for grid in elements(document, "Traverses", Grid)[::2]]
        maps = [figure.svg for figure in elements(document, "Map", Figure)]
        return forms, maps

    before = drawn(report(run))
    run[0].execute(
        """update traverses set traverse = 'Zug 1';
        update checks set subject = 'Zug 1' where traverse_id is not null"""
    )
    document = report(run)
    assert len(elements(document, "Traverses", Heading)) == 3
    assert sorted(drawn(document)[0]) == sorted(before[0])
    assert drawn(document)[1] == before[1]
    assert "".join(before[1]).count('stroke-dasharray="7 4"') == 1
    run[0].execute(
        """update checks set status = 'fail', suggestion = 'one cause'
        where kind in ('linear_closure', 'angular_closure')"""
    )
    assert sum("Zug 1" in f.title for f in elements(report(run), "Findings", Finding)) == 3


def test_lines_on_the_maps_keep_to_their_section(run):
    def lines():
        markup = as_html(report(run)).decode()
        return re.findall(r'<path d="(M[^"]*)" stroke="#(?:1f4e8c|aab3be)"', markup)

    for table in ("points", "traverses", "residuals"):
        run[0].execute(f"update {table} set section = '1'")
    before = lines()
    # Each number gets a namesake in section 2, all at one place inside its district's map.
    run[0].execute(
        """insert into points (district, section, point, easting, northing, status, file, line)
        select district, '2', point, avg(easting) over own, avg(northing) over own, 'ok', '', 1
        from points window own as (partition by district)"""
    )
    assert len(before) > 3
    assert lines() == before


def test_the_report_stays_small(write, tmp_path):
    write("a.csv", synthetic.gauss_krueger_list(30_000) + b"x,oops,1\n" * 3000)
    write("festpunkt.toml", job('files = "*.csv"\nsystem = "EPSG:31467"'))
    api.run(tmp_path, direct=True)
    report = (tmp_path / "store" / "report.html").read_text("utf-8")
    assert len(report) < 300_000
    assert "These are 100 of 3000" in report


def test_the_report_says_when_it_leaves_out_whole_ties(run):
    connection, _ = run
    connection.execute(
        """create table many as select * replace ('tie ' || k as conversion)
            from (from identical_points limit 3), range(12) copies(k);
        drop view identical_points; alter table many rename to identical_points"""
    )
    notes = [own.text for own in elements(report(run), "Identical points", Paragraph)]
    assert notes == ["These are 30 of 36. For all of them:"]
