"""`festpunkt decide`, on the demo's planted faults. Line 26 is one tape of 20 m short."""

import tomllib
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import pytest

from pipelines import api
from pipelines.graph.deciding.desk import Desk, Proposal
from pipelines.graph.deciding.drafts import Change
from tests.helpers import job, value

BOOK = "books/traverses-1891.csv"
BY_HAND = """# Prüfung im Frühjahr
[[decision]]  # the title page says so
action = "accept"
kind = "system"
subject = "EPSG:31466"
value = 0
name = "N"
date = 2026-01-05
reason = "Title page"
"""


@pytest.fixture
def decide(festpunkt, demo):
    def decide(about, action, *more, name="N", reason="R"):
        if about in ("linear_closure", "area"):
            query = f"select check_id from checks where status = 'fail' and kind = '{about}'"
            about = value(demo, query)
        signature = "--name", name, "--reason", reason
        return festpunkt("decide", about, "--action", action, *signature, "--dir", demo, *more)

    return decide


def recorded(folder):
    return tomllib.loads((folder / "decisions.toml").read_text("utf-8")).get("decision", [])


def test_the_three_faults_are_cleared_without_editing_a_file(decide, demo):
    line = value(demo, "select line from rejected")
    assert decide("linear_closure", "correct").status == 0
    assert decide("area", "accept").status == 0
    assert decide(f"lists/soldner-1891.txt:{line}", "exclude").status == 0
    first = recorded(demo)[0]
    assert [first[key] for key in ("file", "line", "was", "now")] == [BOOK, 26, "132,66", "152,66"]
    summary = api.run(demo, direct=True)
    assert (summary["checks_failed"], summary["rejected"], summary["flagged_points"]) == (0, 0, 0)


def test_a_dry_run_shows_the_closure_that_a_run_then_gives(decide, demo):
    before = {path for path in demo.rglob("*") if path.is_file()}
    shown = decide("linear_closure", "correct", "--now", "152,60", "--dry-run").out
    assert {path for path in demo.rglob("*") if path.is_file()} == before
    decide("linear_closure", "correct", "--now", "152,60")
    api.run(demo, direct=True)
    query = "select value from checks where kind = 'linear_closure' and subject = 'Zug 2'"
    assert f"after  pass      linear_closure of Zug 2: {value(demo, query):.4f} m" in shown


def test_a_dry_run_shows_that_a_mistyped_value_would_be_rejected(decide):
    shown = decide("linear_closure", "correct", "--now", "15z,66", "--dry-run").out
    assert f"rejected {BOOK}, line 26" in shown


@pytest.mark.parametrize(
    ("about", "action", "more", "complaint"),
    [
        ("0123456789ab", "accept", (), "has no check"),
        (f"{BOOK}:26", "accept", (), "Only a check can be accepted"),
        (f"{BOOK}:26", "correct", ("--now", "1"), "--was"),
        (f"{BOOK}:26", "correct", ("--was", "32,66", "--now", "1"), "does not hold"),
        (f"{BOOK}:1", "correct", ("--was", "e", "--now", "a"), "more than once"),
        (f"{BOOK}:999", "exclude", (), "no such line"),
        ("../elsewhere.csv:1", "exclude", (), "has read no file"),
        ("linear_closure", "correct", ("--now", "132,66"), "same as the old"),
        ("linear_closure", "correct", ("--now", "1\n2"), "now"),
        ("linear_closure", "accept", ("--now", "1"), "--now belongs"),
        ("0123456789ab", "withdraw", (), "has no decision"),
    ],
)
def test_what_does_not_fit_is_refused_and_not_recorded(
    decide, demo, about, action, more, complaint
):
    finished = decide(about, action, *more)
    assert finished.status == 2
    assert complaint in finished.err
    assert not (demo / "decisions.toml").exists()


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_comments_and_line_ends_stay_and_text_stays_text(decide, demo, encoding):
    by_hand, reason = BY_HAND.replace("\n", "\r\n"), 'a "b" \\ \n[[decision]]\x7f ß 𝔸'
    (demo / "decisions.toml").write_bytes(by_hand.encode(encoding))
    key = decide("area", "accept", reason=reason).out.split()[1].rstrip(":")
    assert (demo / "decisions.toml").read_bytes().decode().startswith(by_hand)
    assert [own["reason"] for own in recorded(demo)] == ["Title page", reason]
    assert decide(key, "withdraw", name="M\nx = 1").status == 0
    assert [own["reason"] for own in recorded(demo)] == ["Title page"]
    assert '# kind = "area"' in (demo / "decisions.toml").read_text("utf-8")


def test_a_file_in_another_form_is_left_alone(decide, demo):
    (demo / "decisions.toml").write_text("decision = []\n")
    assert "cannot be changed safely" in decide("area", "accept").err
    assert (demo / "decisions.toml").read_text() == "decision = []\n"


def test_the_same_finding_is_not_decided_twice(decide, demo):
    for about, action in (("linear_closure", "correct"), ("area", "accept")):
        assert [decide(about, action, name=name).status for name in "AB"] == [0, 2]
    assert len(recorded(demo)) == 2


def test_a_line_is_not_decided_in_a_file_that_has_changed_since_the_run(decide, demo):
    (demo / BOOK).write_bytes(b"# a further line\n" + (demo / BOOK).read_bytes())
    for more in ((), ("--dry-run",)):
        assert "has changed since the last run" in decide("linear_closure", "correct", *more).err


def test_a_check_is_not_accepted_while_a_correction_of_it_waits(decide):
    decide("linear_closure", "correct")
    assert "so this check will change" in decide("linear_closure", "accept").err


def test_an_exclusion_in_xml_must_quote_one_element(festpunkt, write, tmp_path):
    points = "".join(f'<CgPoint name="{n}">570000{n} 50000{n}</CgPoint>' for n in "12")
    units = '<Units><Metric linearUnit="meter"/></Units>'
    write("a.xml", f"<LandXML>{units}\n<CgPoints>{points}</CgPoints>\n</LandXML>")
    write("festpunkt.toml", job('files = "a.xml"\nsystem = "EPSG:25832"'))
    api.run(tmp_path, direct=True)
    words = "decide", "a.xml:2", "--action=exclude", "--name=N", "--reason=R", "--dir", tmp_path
    assert "must quote one" in festpunkt(*words).err
    twice = "--action=correct", "--was=CgPoint name", "--now=x"
    assert "more than once" in festpunkt(*words, *twice).err
    assert festpunkt(*words, "--was", 'name="2"').status == 0
    api.run(tmp_path, direct=True)
    assert value(tmp_path, "select point from points") == "1"


def test_decisions_made_at_the_same_time_are_all_kept(demo):
    def exclude(line):
        change = Change(file=BOOK, line=line)
        with closing(Desk(demo)) as desk:
            desk.decide(Proposal(action="exclude", changes=(change,), name="N", reason="R"))

    with ThreadPoolExecutor(8) as pool:
        list(pool.map(exclude, range(20, 28)))
    assert sorted(own["line"] for own in recorded(demo)) == list(range(20, 28))


@pytest.mark.parametrize(
    ("edited", "was", "now"),
    [
        ("Zug 2;17;18;49 24 50;152,66", "132,66", "152,66"),
        ("Zug 2;17;19;49 24 50;132,66", "18", "19"),
        ("Zug 2;17;18;49 24 50;132,66;", None, None),
        ("Zug 2;17;18;49 24 50;", "132,66", ""),
        ("Zug 2;17;;18;49 24 50;132,66", None, None),
    ],
)
def test_an_edited_line_is_recorded_by_the_words_that_differ(demo, edited, was, now):
    change = Change(file=BOOK, line=26, was="Zug 2;17;18;49 24 50;132,66", now=edited)
    with closing(Desk(demo)) as desk:
        (made,) = desk.decide(Proposal(action="correct", changes=(change,), name="N", reason="R"))
        with desk.latest() as records:
            assert records.run.lines(BOOK, 26, 26, [made]) == {26: edited}
    assert was is None or (made.was, made.now) == (was, now)
    assert made.was != change.was


def test_a_dry_run_does_not_withdraw_and_knows_what_there_is(decide, demo):
    key = decide("area", "accept").out.split()[1].rstrip(":")
    assert decide(key, "withdraw", "--dry-run").status == 0
    assert len(recorded(demo)) == 1
    assert "has no decision" in decide("0123456789ab", "withdraw", "--dry-run").err


def test_an_export_warns_of_decisions_and_edits_that_it_lacks(festpunkt, decide, demo, tmp_path):
    words = "export", tmp_path / "out.csv", "--dir", demo
    assert "Changed since" not in festpunkt(*words).err
    decide("area", "accept")
    assert "Changed since the latest run: decisions.toml." in festpunkt(*words).err
    api.run(demo, direct=True)
    assert "Changed since" not in festpunkt(*words).err
    (demo / BOOK).write_bytes((demo / BOOK).read_bytes() + b"\n")
    assert f"Changed since the latest run: {BOOK}." in festpunkt(*words).err
