"""Runs without Prefect that are ended from outside. test_flows.py does the same with Prefect."""

import os
import subprocess
import sys
from types import SimpleNamespace

import pytest

from pipelines.graph.archive import Archive
from pipelines.guard import Guard
from tests.processes import FESTPUNKT, Stall, stop, stoppable

pytestmark = pytest.mark.skipif(os.name == "nt", reason="the tests send POSIX signals")
INTERRUPTED_SCRIPT = """
import sys, festpunkt
try:
    festpunkt.run(sys.argv[1], direct=True, workers=2)
except KeyboardInterrupt:
    sys.exit(7)
"""


@pytest.fixture
def stall(demo, tmp_path):
    """The demo has one good run, and a changed list at which the next run will stall."""
    with (demo / "lists" / "soldner-1891.txt").open("ab") as listed:
        listed.write(b"\n")
    stall = Stall(tmp_path / "stall", os.environ)
    stall.begin()
    return stall


@pytest.mark.parametrize(("workers", "how"), [(1, "SIGINT"), (2, "Ctrl+C"), (2, "SIGKILL")])
def test_a_busy_run_ends_and_leaves_the_store_whole(festpunkt, demo, stall, workers, how):
    with stoppable(*FESTPUNKT, "run", demo, "--direct", "--workers", workers, env=stall.env) as run:
        stall.wait()
        stop(run, how)
    assert Archive(demo).store.run().number == 1
    assert "Published run 2" in festpunkt("run", demo, "--direct").out
    assert festpunkt("verify", demo).status == 0


def test_a_script_gets_its_keyboard_interrupt_and_keeps_no_worker(demo, stall):
    with stoppable(sys.executable, "-c", INTERRUPTED_SCRIPT, demo, env=stall.env) as run:
        stall.wait()
        stop(run, "Ctrl+C", status=7)


def test_the_death_of_a_worker_gets_a_sentence(demo, stall):
    with stoppable(*FESTPUNKT, "run", demo, "--direct", "--workers", 2, env=stall.env) as run:
        stall.wait()[0].kill()
        assert run.wait(30) == 2
        assert "fewer --workers" in run.stderr.read()


def test_ctrl_c_during_the_first_import(festpunkt, monkeypatch):
    def interrupted(*_):
        raise KeyboardInterrupt

    monkeypatch.delitem(sys.modules, "pipelines.cli.signals", raising=False)
    monkeypatch.setattr(sys, "meta_path", [SimpleNamespace(find_spec=interrupted), *sys.meta_path])
    done = festpunkt("--help")
    monkeypatch.undo()
    assert (done.status, done.err) == (130, "")


def test_the_guard_finishes_a_cleaning_that_was_cut_short(tmp_path):
    (tmp_path / "guard-closed").mkdir()
    with subprocess.Popen([sys.executable, "-c", "input()"], stdin=subprocess.PIPE) as helper:
        (tmp_path / "guard-closed" / f"{helper.pid}.pid").touch()
        Guard(str(tmp_path / "guard")).end_helpers()
        assert helper.wait(10) != 0
    assert list(tmp_path.iterdir()) == []
