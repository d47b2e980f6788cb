"""`init` and then `run`, with nothing edited. tests/village/archives.py holds the truth."""

import cmath
import io
import re
import tomllib
from dataclasses import replace

import pytest

from pipelines import api
from pipelines.errors import FestpunktError
from pipelines.graph.demo import copy_demo
from pipelines.graph.init import files
from tests import village
from tests.helpers import job
from tests.pipelines.graph.job_files import init, text_of
from tests.village.archives import RUTE_M, Village, listed

ALTDORF = Village("Altdorf", "prussia-32", 1)
BERGHEIM = Village("Bergheim", "prussia-38", 2, degrees=True, book_unit_m=RUTE_M)
CAPPEL = Village("Cappel", "prussia-35", 3, book_unit_m=RUTE_M, list_unit_m=RUTE_M)
VILLAGES = ALTDORF, BERGHEIM, CAPPEL


@pytest.fixture
def lay_out(write):
    def lay_out(own, pattern="{village}/{file}.csv", official=True):
        texts = {"list": own.old_list(), **own.books()}
        texts |= {"official": own.official_list()} if official else {}
        for file, text in texts.items():
            write(pattern.format(village=own.name, file=file), text)

    return lay_out


def placed(folder, table="points"):
    rows = api.sql(f"from {table} where easting is not null", folder).itertuples()
    return {(row.district, row.point): complex(row.easting, row.northing) for row in rows}


def assert_run_finds_the_truth(folder, villages):
    assert api.run(folder, direct=True)["checks_failed"] == 0
    truth = {(own.name, name): p for own in villages for name, p in own.in_utm().items()}
    found = placed(folder)
    assert found.keys() == truth.keys()
    assert max(abs(found[key] - truth[key]) for key in truth) < 0.03


def test_the_demo_comes_out_as_with_its_own_job_file(festpunkt, finished_demo, tmp_path):
    copy_demo(tmp_path)
    (tmp_path / "festpunkt.toml").unlink()
    done = festpunkt("init", tmp_path)
    assert done.out.endswith(f"Next: festpunkt review {tmp_path}\n")
    assert festpunkt("init", tmp_path).status == 2
    sources = tomllib.loads(text_of(tmp_path))["source"]
    (polar,) = (source for source in sources if source["files"] == "books/polar-2015.csv")
    assert (polar["system"], polar["district"], polar["date"]) == ("EPSG:25832", "Altdorf", 2015)
    assert [source for source in sources if "rules" in source] == []
    summary = api.run(tmp_path, direct=True)
    assert (summary["checks_failed"], summary["rejected"]) == (2, 1)  # the planted faults
    found, expected = (
        {point: place for (_, point), place in placed(folder, "current_points").items()}
        for folder in (tmp_path, finished_demo)
    )
    assert found.keys() == expected.keys()
    assert max(abs(found[name] - expected[name]) for name in expected) < 0.03
    unconfirmed = api.sql("from checks where kind = 'system' and status = 'unchecked'", tmp_path)
    assert any("gauss-krueger-1954" in str(row) for row in unconfirmed.itertuples())


@pytest.mark.parametrize(
    "pattern", ["{village}/{file}.csv", "{village}-{file}.csv", "Feldbücher/{village}/{file}.csv"]
)
def test_villages_with_the_same_numbers_in_other_systems_and_units(lay_out, tmp_path, pattern):
    for own in VILLAGES:
        lay_out(own, pattern)
    settings = init(tmp_path).settings
    for own in VILLAGES:
        book = settings[pattern.format(village=own.name, file="angles")]
        assert book["system"] == own.system
        assert book.get("length_unit") == (None if own is ALTDORF else "prussian-rute")
    assert "OPEN:" not in text_of(tmp_path)
    assert_run_finds_the_truth(tmp_path, VILLAGES)


def test_one_official_list_that_names_the_districts(lay_out, write, tmp_path):
    rows = ["district,point,easting,northing"]
    for k, own in enumerate(VILLAGES[:2]):
        lay_out(own, f"box {k}/{{file}}.csv", official=False)
        rows += [f"{own.name},{row}" for row in own.official_list().splitlines()[1:]]
    write("amt.csv", "\n".join(rows) + "\n")
    init(tmp_path)
    assert_run_finds_the_truth(tmp_path, VILLAGES[:2])


def test_a_large_official_list_is_searched_and_not_held(lay_out, write, tmp_path, monkeypatch):
    monkeypatch.setattr(files, "HEAD_ROWS", 50)
    villages = ALTDORF, replace(BERGHEIM, first_number=101)
    official = {f"x{k}": complex(400_000 + k, 5_700_000 + k % 97) for k in range(2000)}
    for own in villages:
        lay_out(own, official=False)
        official |= own.in_utm(only_listed=True)
    write("amt.csv", listed({name: place + 32e6 for name, place in official.items()}))
    kept, _ = files.sample(files.opened(files._source("a", tmp_path / "amt.csv"), {}), {"101"})
    assert [len(own.places) for own in kept.values()] == [51]
    init(tmp_path)
    assert_run_finds_the_truth(tmp_path, villages)


def test_shared_numbers_prove_nothing(lay_out, write, tmp_path):
    lay_out(ALTDORF, "{village}-{file}.csv")
    write("stranger.csv", BERGHEIM.old_list())
    write("stray.csv", CAPPEL.books()["angles"])
    settings = init(tmp_path).settings
    assert settings["Altdorf-angles.csv"]["system"] == ALTDORF.system
    for name in ("stranger.csv", "stray.csv"):
        assert settings[name].keys() <= {"files", "district", "required"}
        assert settings[name].get("district") != settings["Altdorf-list.csv"]["district"]
    with pytest.raises(FestpunktError, match=r"names no system for stray.csv, stranger.csv;"):
        api.run(tmp_path, direct=True)


def test_a_local_list_with_open_axes_is_placed_by_its_identical_points(lay_out, write, tmp_path):
    lay_out(ALTDORF)
    turned = {n: p * cmath.rect(1 / RUTE_M, 0.7) for n, p in ALTDORF.places(True).items()}
    swapped = {name: complex(place.imag, place.real) for name, place in turned.items()}
    write("Altdorf/list.csv", listed(swapped, "point,x,y"))
    write("Altdorf/official.csv", listed({n: p + 32e6 for n, p in ALTDORF.in_utm(True).items()}))
    own = init(tmp_path).settings["Altdorf/list.csv"]
    assert (own["system"], own["axis_order"]) == ("local", "north-east")
    assert own["length_unit"] == "prussian-rute"
    assert_run_finds_the_truth(tmp_path, [ALTDORF])


def only_by_adjustment(s):
    """Each free station sees one known point, so they only hold each other."""
    s.known(A=-200 + 300j, B=250 + 320j, C=-30 - 350j)
    s.new("adjusted", village.MUST_BE_OK, P=-120 + 90j, Q=130 + 80j, R=-130j, M=-40 + 0j, N=50 + 0j)
    for station, known in zip("PQR", "ABC", strict=True):
        s.setup(station, known + "MN", known + "MN")


def test_a_book_that_only_an_adjustment_solves(lay_out, tmp_path):
    own = replace(ALTDORF, sketches=(only_by_adjustment,))
    lay_out(own)
    assert init(tmp_path).settings["Altdorf/angles.csv"]["adjust"]
    assert_run_finds_the_truth(tmp_path, [own])


def test_a_unit_that_no_closure_tells_is_left_open(lay_out, tmp_path):
    lay_out(replace(BERGHEIM, sketches=(village.ring_on_one_direction, village.resection_on_three)))
    assert "length_unit" not in init(tmp_path).settings["Bergheim/angles.csv"]
    assert '# length_unit = ""' in text_of(tmp_path)


@pytest.mark.parametrize(
    ("easting", "northing", "system", "options"),
    [
        (2_583_304, 5_706_900, "EPSG:31466", None),
        (3_480_000, 5_400_000, "EPSG:31467", None),
        (4_420_000, 5_650_000, None, '"gk-dhdn", "gk-pd83"'),  # Thuringia
        (583_304, 5_706_900, None, '"EPSG:25832", "EPSG:25833"'),
        (33_400_000, 5_800_000, "EPSG:25833", None),
    ],
)
def test_a_list_without_identical_points(write, tmp_path, easting, northing, system, options):
    write("a.csv", listed({k: complex(easting + k, northing + k * k) for k in range(5)}))
    settings, comments, _ = init(tmp_path)
    assert settings["a.csv"].get("system") == system
    assert options is None or options in comments


def test_an_answer_reaches_the_books_of_the_list(lay_out, tmp_path):
    lay_out(ALTDORF, official=False)
    answers = iter(["no such system", "prussia-32"])
    settings = init(tmp_path, lambda _: next(answers)).settings
    assert {source["system"] for source in settings.values()} == {"prussia-32"}


@pytest.mark.parametrize("is_terminal", [True, False])
def test_only_a_terminal_is_asked(festpunkt, write, tmp_path, monkeypatch, is_terminal):
    write("a.csv", ALTDORF.old_list())
    monkeypatch.setattr("sys.stdin", keys := io.StringIO("prussia-32\n"))
    keys.isatty = lambda: is_terminal
    done = festpunkt("init", tmp_path)
    assert ('system = "prussia-32"' in text_of(tmp_path)) == is_terminal
    assert ("Left open: a.csv (system)" in done.out) != is_terminal


def test_a_register_goes_to_the_district_whose_areas_agree(lay_out, write, tmp_path):
    for own in (ALTDORF, BERGHEIM):
        write(f"{own.name}.csv", own.old_list())
        write(f"{own.name}-utm.csv", own.official_list())
    a, b, c = (BERGHEIM.places()[name] for name in "123")
    square_ruten = abs(((b - a).conjugate() * (c - a)).imag) / 2 / RUTE_M**2
    write("register.csv", f"Flurstück;Grenzpunkte;Morgen\n7;1 2 3;{square_ruten / 180:.4f}\n")
    own = init(tmp_path).settings["register.csv"]
    assert (own["district"], own["area_unit"]) == ("Bergheim", "prussian-morgen")


@pytest.mark.parametrize(
    ("name", "year"),
    [("a-1891", 1891), ("Riss 1891", None), ("a-1891-1926", None), ("a18912", None)],
)
def test_a_year_in_the_name(write, tmp_path, name, year):
    write(f"{name}.csv", ALTDORF.old_list())
    assert init(tmp_path).settings[f"{name}.csv"].get("date") == year


def test_names_stay_text(lay_out, tmp_path):
    own = replace(ALTDORF, name="Alt [1] 'a' # b")
    lay_out(own)
    init(tmp_path)
    assert_run_finds_the_truth(tmp_path, [own])


def test_a_run_names_all_missing_settings_at_once(write, tmp_path):
    write("a.csv", ALTDORF.old_list()), write("b.csv", BERGHEIM.old_list())
    write("c.csv", "station,target,direction\n1,2,10.5\n1,3,20.5\n")
    write("festpunkt.toml", job(*(f'files = "{name}.csv"' for name in "abc")))
    with pytest.raises(FestpunktError, match=r"for a.csv, b.csv, c.csv;.* c.csv.*angle_unit"):
        api.run(tmp_path, direct=True)
    wrong = 'files = "a.csv"\nsystem = "nowhere"', 'files = "b.csv"\nrules = "lax"'
    write("festpunkt.toml", job(*wrong))
    with pytest.raises(FestpunktError, match=r"nowhere.*lax"):
        api.run(tmp_path, direct=True)


def test_a_run_names_every_required_key_that_is_not_filled_in(write, tmp_path):
    write("a.csv", ALTDORF.old_list()), write("b.csv", BERGHEIM.old_list())
    write("utm.csv", ALTDORF.official_list())
    first = """files = "a.csv"
        system = "prussia-32"
        control = "utm.csv"
        complements = 0
        required = ["district", "complements", "control_settings.decimal"]"""
    write("festpunkt.toml", job(first, 'files = "b.csv"\nrequired = ["system", "district"]'))
    with pytest.raises(FestpunktError) as stop:
        api.run(tmp_path, direct=True)
    assert re.findall(r"names no (\S+) for (.*?);", str(stop.value)) == [
        ("district", "a.csv, b.csv"),
        ("control_settings.decimal", "a.csv"),
        ("system", "b.csv"),
    ]
    write("festpunkt.toml", job('files = "a.csv"\nrequired = ["lenght_unit"]'))
    with pytest.raises(FestpunktError, match=r"lenght_unit.*a key of a"):
        api.run(tmp_path, direct=True)
