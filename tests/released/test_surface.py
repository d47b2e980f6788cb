"""Today's surface contains the released one. It may grow, but nothing may go or change.

Unless a test says otherwise, the expected values are those of released-surface.json, which
surface.py recorded from release 1.0.0. All inputs are synthetic.
"""

import json
import os
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest

from pipelines import api
from tests.helpers import close, only
from tests.released import surface

RELEASED = json.loads((surface.FIXTURES / "released-surface.json").read_bytes())
WITH_FORMAT_2 = json.loads((surface.FIXTURES / "released-surface-2.json").read_bytes())
POINT = pd.DataFrame({"point": ["1"], "easting": [3500000.0], "northing": [5600000.0]})


@pytest.fixture(scope="module")
def archive(tmp_path_factory):
    return surface.prepare(tmp_path_factory.mktemp("surface") / "archive")


@pytest.mark.parametrize("section", RELEASED)
def test_nothing_released_is_lost(section, archive, monkeypatch):
    monkeypatch.chdir(archive)
    today, releases = surface.SECTIONS[section](), (RELEASED, WITH_FORMAT_2)
    lost = [loss for own in releases for loss in surface.losses(own[section], today, section)]
    assert not lost, "\n".join(lost)


@pytest.mark.parametrize(
    ("released", "grown", "broken"),
    [
        ({"a": 1}, {"b": 2, "a": 1}, {"b": 2}),
        ({"a": {"default": 1}}, {"a": {"default": 1, "b": 2}}, {"a": {"default": 2}}),
        (["a", "b"], ["a", "b", "c"], ["a", "c", "b"]),
        (["a", "b"], ["a", "b", "c"], ["a"]),
        ({"names": ["a", "b"]}, {"names": ["c", "b", "a"]}, {"names": ["a", "c"]}),
        ({"accepts": [1]}, {"accepts": [True, 1]}, {"accepts": [True]}),
        ({"required": ["a"]}, {"required": []}, {"required": ["a", "b"]}),
    ],
)
def test_the_comparison_allows_growth_and_finds_a_loss(released, grown, broken):
    """The cases restate the docstring of `losses`."""
    assert not list(surface.losses(released, grown))
    assert len(list(surface.losses(released, broken))) == 1


def defaults(place):
    keys = {key: entry for key, entry in RELEASED["settings"][place].items() if key != "required"}
    return {key: e["default"] for key, e in keys.items() if e.get("default") is not None}


def toml(values):
    return "".join(f"{key} = {json.dumps(value)}\n" for key, value in values.items())


def test_files_that_spell_out_every_default_give_the_same_points(write, tmp_path):
    """The expected point is that of the same archive with no default written."""
    top, source = {"target": surface.UTM}, {"files": "list.csv", "system": "own"}
    system = {"projection": "gauss-krueger", "datum": "DHDN", "origin_longitude": 9}
    for name, spelled in (("bare", lambda _: {}), ("full", defaults)):
        write(f"{name}/list.csv", "point,easting,northing\n1,1000.5,5600000.5\n")
        write(f"{name}/rules.toml", "")  # a file that the job names must exist
        write(f"{name}/decisions.toml", "")
        write(f"{name}/systems.toml", "[own]\n" + toml(spelled("systems.toml") | system))
        write(
            f"{name}/festpunkt.toml",
            toml(spelled("festpunkt.toml") | top)
            + "[[source]]\n"
            + toml(spelled("[[source]]") | source),
        )
        api.run(tmp_path / name, direct=True)
    query = "select point, easting, northing, accuracy_m from points"
    bare, full = (only(api.sql(query, tmp_path / name)) for name in ("bare", "full"))
    assert list(full) == list(bare)


def test_every_default_is_taken_as_a_keyword_and_by_set(festpunkt, write):
    """The point is expected as it was given."""
    values = defaults("[[source]]")
    assert only(api.read(POINT, **values).points).easting == 3500000
    texts = {key: v if isinstance(v, str) else json.dumps(v) for key, v in values.items()}
    words = [word for key, text in texts.items() for word in ("--set", f"{key}={text}")]
    done = festpunkt("read", write("list.csv", POINT.to_csv(index=False)), "--json", *words)
    assert done.json()["points"][0]["easting"] == 3500000


def test_a_helmert_set_is_taken_as_a_table():
    """docs/systems.md gives the parameters of EPSG:1776, so the two must agree."""
    helmert = {
        "translation_m": [598.1, 73.7, 418.2],
        "rotation_arcsec": [0.202, 0.045, -2.455],
        "scale_ppm": 6.7,
        "convention": "position-vector",
        "accuracy_m": 3,
    }
    own, listed = (
        api.convert(POINT, "EPSG:31467", surface.UTM, datum_step=step).points
        for step in (helmert, "EPSG:1776")
    )
    close(own[["easting", "northing"]], listed[["easting", "northing"]], 1e-4)


def test_an_archive_ends_with_status_0_or_1(festpunkt, write, tmp_path):
    """README.md: 0 if all is well, 1 if rows were rejected. docs/audit.md: what `verify` finds."""
    write("festpunkt.toml", 'target = "EPSG:25832"\n[[source]]\nfiles = "*.csv"\nsystem = "31467"')
    write("list.csv", POINT.to_csv(index=False))
    assert festpunkt("run", tmp_path, "--direct").status == 0
    write("list.csv", POINT.to_csv(index=False) + "2,35OO000.0,5600000.0\n")
    assert festpunkt("verify", tmp_path).status == 1
    assert festpunkt("run", tmp_path, "--direct").status == 1


def test_what_cannot_be_done_raises_the_one_error(tmp_path):
    """docs/python.md names the error."""
    for call in (api.read, api.compute, api.adjust, lambda path: api.run(path, direct=True)):
        with pytest.raises(api.FestpunktError, match="missing"):
            call(tmp_path / "missing")


USERS_SCRIPT = """
import json, sys
import config, festpunkt, pandas
from pipelines import api
point = pandas.DataFrame({"point": ["1"], "easting": [1000.0], "northing": [2000.0]})
found = festpunkt.convert(point, "prussia-33", "EPSG:4314").points
print(json.dumps({
    "own": config.OWN,
    "same": [name for name in sys.argv[1:] if getattr(festpunkt, name) is getattr(api, name)],
    "version": festpunkt.__version__,
    "place": f"{found.latitude[0]:.6f} {found.longitude[0]:.6f}",
}))
"""


def test_import_festpunkt_beside_a_users_own_config(festpunkt, write, tmp_path):
    """The version is expected as `festpunkt --version` prints it."""
    write("config.py", "OWN = True\n")
    names = list(RELEASED["signatures"]["pipelines.api"])
    done = subprocess.run(
        [sys.executable, write("script.py", USERS_SCRIPT), *names],
        cwd=tmp_path,
        env=os.environ | {"PYTHONPATH": str(Path(__file__).parents[2])},
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr
    assert json.loads(done.stdout) == {
        "own": True,
        "same": names,
        "version": festpunkt("--version").out.split()[1],
        "place": RELEASED["systems"]["prussia-33"],
    }
