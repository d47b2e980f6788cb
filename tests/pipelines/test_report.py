"""The report in a real browser, as a PDF, and in German."""

import ast
import re
import shutil
from importlib import resources

import pypdf
import pytest

from pipelines import api
from schemas.shipped import shipped
from tests import synthetic
from tests.helpers import job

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


def test_in_chromium(hostile, finished_demo):
    chromium = shutil.which("chromium") or shutil.which("chromium-browser")
    if not chromium:
        pytest.skip("Chromium is not installed")
    from playwright.sync_api import sync_playwright

    with sync_playwright() as driver:
        browser = driver.chromium.launch(
            executable_path=chromium, args=["--disable-background-networking"]
        )
        for folder, wanted in (
            (hostile, [*HOSTILE, "<i>title"]),
            (finished_demo, ["one tape length", "Error ellipses"]),
        ):
            page, events, url = browser.new_page(), [], (folder / "store" / "report.html").as_uri()
            for kind in ("console", "pageerror", "dialog", "request"):
                page.on(
                    kind, lambda event, events=events: events.append(getattr(event, "url", event))
                )
            page.goto(url)
            text = page.inner_text("body")
            assert events == [url]
            assert page.locator("script, img").count() == 0
            assert all(words in text for words in wanted)
            assert text.index("Not ready to accept") < text.index("Findings")
        browser.close()


def test_the_pdf_is_a4_with_page_numbers_and_keeps_text_as_text(festpunkt, hostile):
    assert festpunkt("export", hostile / "report.pdf", "--dir", hostile).status == 0
    pages = pypdf.PdfReader(hostile / "report.pdf").pages
    assert [round(float(size)) for size in pages[0].mediabox[2:]] == [595, 842]
    assert f"1 / {len(pages)}" in pages[0].extract_text()
    assert "#panic()" in "".join(page.extract_text() for page in pages)


def test_german(festpunkt, demo):
    festpunkt("export", demo / "de.html", "--dir", demo, "--language", "de")
    text = re.sub(
        r"<style.*?</style>|<[^>]*>", " ", (demo / "de.html").read_text("utf-8"), flags=re.DOTALL
    )
    assert (
        "Die Seite 17 &gt; 18 ist 20,00 m zu kurz: eine Bandlage wurde nicht gezählt; Zeile 26"
        in text
    )
    assert not re.findall(r".{20}\b(?:the|is|with|not|failed|Check|Source)\b.{20}", text)


def test_every_german_template_still_has_its_english_source():
    texts = [str(shipped("rules")), str(shipped("systems"))]
    for path in resources.files("pipelines").rglob("*.py"):
        nodes = ast.walk(ast.parse(path.read_text("utf-8")))
        texts += [
            node.value
            for node in nodes
            if isinstance(node, ast.Constant) and isinstance(node.value, str)
        ]
    source = "\n".join(texts)
    pieces = {
        p.strip(" ;:,.")
        for key in shipped("german")
        if "{" in key or len(key) > 40
        for p in re.split(r"\{[#!]?}|[;:] ", key)
    }
    assert [p for p in pieces if len(p) > 14 and p not in source] == []


def test_the_report_stays_small(write, tmp_path):
    write("a.csv", synthetic.gauss_krueger_list(30_000) + b"x,oops,1\n" * 3000)
    write("festpunkt.toml", job('files = "*.csv"\nsystem = "EPSG:31467"'))
    api.run(tmp_path, direct=True)
    report = (tmp_path / "store" / "report.html").read_text("utf-8")
    assert len(report) < 300_000
    assert "These are 100 of 3000" in report
