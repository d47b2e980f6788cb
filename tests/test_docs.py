"""The manual is run, so that it stays true."""

import doctest
import re
import runpy
import shlex
from pathlib import Path

import pytest

from pipelines import api
from pipelines.reference.catalogue import Catalogue
from tests.helpers import value

ROOT = Path(__file__).parents[1]
DOCS = ROOT / "docs"


def fenced(page, language=r"\w+"):
    return re.findall(
        rf"^```({language})\n(.*?)^```", (DOCS / page).read_text("utf-8"), re.M | re.S
    )


def test_generated_pages_are_current():
    for page, text in runpy.run_path(str(DOCS / "generate.py"))["PAGES"].items():
        assert (DOCS / page).read_text("utf-8") == text(), "run `make docs`"


def follow(session, festpunkt):
    """Run each command, and find the lines shown under it in what it prints."""
    for command, *shown in (step.splitlines() for step in session.split("$ festpunkt ")[1:]):
        printed = " ".join(festpunkt(*shlex.split(command)).out.split())
        for line in shown:
            assert all(" ".join(part.split()) in printed for part in line.split("...")), printed


def test_the_walk_through_the_sketch(festpunkt, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (_, before), (_, after) = fenced("sketches.md")
    follow(before, festpunkt)
    page = (DOCS / "sketches.md").read_text("utf-8")
    file, right, wrong = re.search(r"In `(.*)`, change `(.*)` to `(.*)`", page).groups()
    Path(file).write_text(Path(file).read_text("utf-8").replace(right, wrong), "utf-8")
    follow(after, festpunkt)


def test_the_walk_through_the_demo(festpunkt, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for _, block in fenced("walkthrough.md", "console"):
        follow(block, festpunkt)
    assert (
        value(
            "altdorf",
            "select status from checks where kind = 'linear_closure' and subject = 'Zug 2'",
        )
        == "pass"
    )


@pytest.mark.parametrize(
    "query", [block for _, block in fenced("sql.md", "sql")], ids=lambda query: query[3:40]
)
def test_each_query_of_the_manual_gives_rows(finished_demo, query):
    assert len(api.sql(query, finished_demo))


def test_the_python_page(demo, monkeypatch):
    monkeypatch.chdir(demo)
    outcome = doctest.testfile(str(DOCS / "python.md"), module_relative=False, encoding="utf-8")
    assert outcome.attempted > 5
    assert not outcome.failed


def test_the_examples_of_own_systems_and_rules_load(write):
    systems, rules = (
        write(name, fenced(name, "toml")[0][1]) for name in ("systems.md", "checks.md")
    )
    catalogue = Catalogue.load(systems, rules)
    assert catalogue.system("my-town").projection
    assert catalogue.rule("our-office").linear_closure


def test_links_lead_somewhere():
    for page in (ROOT / "README.md", *DOCS.glob("*.md")):
        for target in re.findall(r"]\(([\w./-]+)[#)]", page.read_text("utf-8")):
            assert (page.parent / target).exists(), (page, target)
