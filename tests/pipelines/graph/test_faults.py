"""Kills, a full disk, changing files and rival runs, with real processes where they matter."""

import errno
import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from pipelines import api
from pipelines.graph.archive import Archive
from pipelines.store import layout, sql
from tests import synthetic
from tests.helpers import job, value
from tests.processes import FESTPUNKT

COUNT = "select count(*) from points"
RUN = [*FESTPUNKT, "run", "--direct"]
# A limit on the size of files makes real writes fail midway.
CRAMPED_RUNS = """
import resource, sys
from pipelines.cli import main
for size in (500, 6000, 12_000):
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, -1))
    try:
        main(["run", sys.argv[1], "--direct"])
    except SystemExit as end:
        print(end.code)
"""


@pytest.fixture
def changed(write, tmp_path):
    """An archive with one good run of 50 points, which has since grown to 100."""
    write("a/0.csv", synthetic.gauss_krueger_list(50))
    write("a/festpunkt.toml", job('files = "*.csv"\nsystem = "EPSG:31467"'))
    api.run(tmp_path / "a", direct=True)
    write("a/1.csv", synthetic.gauss_krueger_list(50, 2, 50))
    return tmp_path / "a"


def recovers(festpunkt, folder):
    assert festpunkt("run", folder, "--direct").status == 0
    assert value(folder, COUNT) == 100
    assert festpunkt("verify", folder).status == 0
    store = Archive(folder).store
    wanted = {store.path(file) for manifest in store.manifests() for file in manifest.files()}
    present = {p for p in store.root.glob("*/**/*") if p.is_file() and p.parent.name != "runs"}
    assert present == wanted


def test_a_kill_before_each_rename(festpunkt, changed, tmp_path, monkeypatch):
    """A kill leaves what is on the disk at that moment, so copies of one run stand for many."""
    remains, seen, rename = [], [], os.replace

    def copy_and_rename(*paths):
        copy = tmp_path / str(len(remains))
        remains.append(shutil.copytree(changed, copy, ignore=shutil.ignore_patterns("lock")))
        rename(*paths)

    with monkeypatch.context() as patch:
        patch.setattr(os, "replace", copy_and_rename)
        api.run(changed, direct=True)
    for folder in remains:
        seen.append(value(folder, COUNT))
        recovers(festpunkt, folder)
    assert len(seen) >= 8
    assert seen == sorted(seen)
    assert set(seen) == {50, 100}


def test_a_disk_that_fills(festpunkt, changed):
    pytest.importorskip("resource")
    command = [sys.executable, "-B", "-c", CRAMPED_RUNS, changed]
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.stdout.split() == ["2"] * 3
    assert done.stderr.count("the last good run is untouched") == 3
    assert value(changed, COUNT) == 50
    recovers(festpunkt, changed)


def test_no_space_for_the_manifest(festpunkt, changed, monkeypatch):
    def full(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    with monkeypatch.context() as patch:
        patch.setattr(layout.Store, "publish", full)
        assert "No space left" in festpunkt("run", changed, "--direct").err
    assert value(changed, COUNT) == 50
    recovers(festpunkt, changed)


def test_a_file_that_changes_while_it_is_read(festpunkt, changed, monkeypatch):
    copy = shutil.copyfile

    def meddle(source, target):
        Path(source).write_bytes(synthetic.gauss_krueger_list(50, 3, 50))
        return copy(source, target)

    with monkeypatch.context() as patch:
        patch.setattr(shutil, "copyfile", meddle)
        done = festpunkt("run", changed, "--direct")
    assert (done.status, value(changed, COUNT)) == (2, 50)
    assert "1.csv: the file changed while it was read" in done.err
    recovers(festpunkt, changed)


def test_two_runs_at_once_beside_an_open_connection(festpunkt, changed):
    store = Archive(changed).store
    with sql.open_run(store, store.run()) as connection:
        rivals = [
            subprocess.Popen([*RUN, changed], stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
            for _ in range(2)
        ]
        assert [rival.wait() for rival in rivals] == [0, 0]
        assert connection.execute(COUNT).fetchone() == (50,)
    assert value(changed, "select count(*) from runs") == 2
    recovers(festpunkt, changed)


def test_a_damaged_part_is_not_reused(festpunkt, changed):
    (part,) = (changed / "store" / "tables" / "points").iterdir()
    part.write_bytes(part.read_bytes()[:-1] + b"!")
    recovers(festpunkt, changed)


def test_a_newer_format_is_refused_by_name(festpunkt, changed):
    (manifest,) = (changed / "store" / "runs").iterdir()
    manifest.write_text(json.dumps(json.loads(manifest.read_text()) | {"format_version": 7}))
    for words in (("run", changed, "--direct"), ("sql", COUNT, "--dir", changed)):
        done = festpunkt(*words)
        assert done.status == 2
        assert "format version 7" in done.err
