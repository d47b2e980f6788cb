"""Explaining, verifying and deciding."""

import hashlib
import json

import pytest

from pipelines import api
from tests.helpers import decide, only, value


def test_explain_leads_from_the_line_to_the_result(festpunkt, demo):
    text = festpunkt("explain", "114", "--dir", demo).out
    row = only(api.sql("from points where point = '114'", demo))
    assert (demo / row.file).read_text().splitlines()[row.line - 1] in text
    for words in ("height correction", "after BeTA2007", "17: flagged", "one tape length"):
        assert words in text
    assert text.count(f"{row.easting:.3f}"[:-1]) >= 2
    assert "dig in the ellipse" in festpunkt("explain", "601", "--dir", demo).out
    assert "did you mean '114'" in festpunkt("explain", "114a", "--dir", demo).err


def test_explain_says_where_it_cuts_a_section_short(festpunkt, demo, monkeypatch):
    assert "and more" not in festpunkt("explain", "18", "--dir", demo).out
    monkeypatch.setattr("pipelines.publish.trail.wording._MOST_LINES", 2)
    assert "and more" in festpunkt("explain", "18", "--dir", demo).out


def test_one_changed_bit_in_any_stored_file_is_found_and_named(festpunkt, demo):
    files = [p for p in (demo / "store").rglob("*") if p.is_file() and p.stat().st_size]
    assert len(files) > 40
    for path in [*files, demo / "control" / "utm.csv"]:
        data = bytearray(path.read_bytes())
        data[len(data) // 2] ^= 1
        path.write_bytes(data)
        done = festpunkt("verify", demo)
        assert (done.status, path.name in done.out) == (1, True), path
        data[len(data) // 2] ^= 1
        path.write_bytes(data)
    assert "do not show who" in festpunkt("verify", demo).out


def test_a_run_taken_out_of_the_chain_is_noticed(festpunkt, demo):
    for title in ("two", "three"):
        job = demo / "festpunkt.toml"
        job.write_text(job.read_text().replace('title = "', f'title = "{title}'))
        api.run(demo, direct=True)
    next((demo / "store" / "runs").glob("000002*")).unlink()
    assert "the chain is broken" in festpunkt("verify", demo).out


def test_the_replay_exposes_a_forgery_whose_hashes_match(festpunkt, demo):
    (path,) = (demo / "store" / "runs").iterdir()
    manifest = json.loads(path.read_text("utf-8"))
    manifest["tables"]["points"].pop()
    data = json.dumps(manifest).encode()
    path.unlink()
    path.with_name(f"000001-{hashlib.sha256(data).hexdigest()[:16]}.json").write_bytes(data)
    assert festpunkt("verify", demo).status == 0
    done = festpunkt("verify", demo, "--replay")
    assert done.status == 1
    assert "points differs at point 201" in done.out


def test_accepting_a_check_frees_what_rests_on_it(demo):
    misfit = value(demo, "select value from checks where kind = 'area' and status = 'fail'")
    summary = decide(
        demo, f'action = "accept"\nkind = "area"\nsubject = "12/3"\nvalue = {misfit:.3f}'
    )
    assert (summary["checks_accepted"], summary["flagged_parcels"], summary["checks_failed"]) == (
        1,
        0,
        1,
    )


def test_excluding_a_line_leaves_the_source_alone(demo):
    before = (demo / "lists" / "soldner-1891.txt").read_bytes()
    summary = decide(
        demo,
        'action = "exclude"\nfile = "lists/soldner-1891.txt"\nline = 22\nwas = "109"',
        'action = "exclude"\nfile = "books/lines-1891.csv"\nline = 3\nwas = "121"',
    )
    assert (summary["rejected"], summary["points"]) == (0, 56)
    assert value(demo, "select count(*) from points where point = '122'") == 1
    assert (demo / "lists" / "soldner-1891.txt").read_bytes() == before


@pytest.mark.parametrize(
    "decision",
    [
        (
            'action = "correct"\nfile = "books/traverses-1891.csv"\nline = 25\nwas = '
            '"132,66"\nnow = "152,66"'
        ),
        (
            'action = "correct"\nfile = "books/traverses-1891.csv"\nline = 26\nwas '
            '= "32,66"\nnow = "52,66"'
        ),
        'action = "exclude"\nfile = "gone.csv"\nline = 2\nwas = "x"',
        'action = "accept"\nkind = "area"\nsubject = "12/3"\nvalue = 100',
    ],
)
def test_a_decision_that_no_longer_matches_is_a_finding(demo, decision):
    assert decide(demo, decision)["checks_failed"] == 3
    assert value(demo, "select status from checks where kind = 'stale_decision'") == "fail"
    assert not value(demo, "select applied from decisions")
