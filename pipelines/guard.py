"""Makes sure that no helper process outlives its run, however the run ends.

A killed run cannot clean up, and a worker that is busy in compiled code notices nothing. So a
small process of its own, the guard, watches the run. Each helper enlists by leaving a file in the
guard's folder, and when the run is gone the guard kills all that have enlisted.
"""

import json
import os
import shutil
import signal
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import psutil

_POLL_S = 0.1
_FAREWELL = "farewell.json"
_FAREWELL_S = 30
_watcher_ids: set[int] = set()


@dataclass(frozen=True)
class Guard:
    folder: str

    def enlist(self) -> None:
        """Call this first in a helper process. From then on, Ctrl+C is the run's business."""
        signal.signal(signal.SIGINT, signal.SIG_IGN)
        try:
            Path(self.folder, f"{os.getpid()}.pid").write_text(_age_mark(psutil.Process()))
        except FileNotFoundError:  # the run ended while this helper was starting
            os._exit(1)

    def leave_farewell(self, module: str, *arguments: str) -> None:
        """Name a module that the guard runs if the run dies."""
        Path(self.folder, _FAREWELL).write_text(json.dumps([module, *arguments]))

    def end_helpers(self) -> None:
        """Kill the helpers. The folder is renamed first, so that none can enlist too late."""
        closed = Path(f"{self.folder}-closed")
        with suppress(OSError):  # it is gone, or Windows refuses since a helper is enlisting
            Path(self.folder).rename(closed)
        # A run that was killed at this very point has left the renamed folder to its guard.
        closed = closed if closed.exists() else Path(self.folder)
        for entry in closed.glob("*.pid"):
            with suppress(psutil.Error, OSError):
                helper = psutil.Process(int(entry.stem))
                if entry.read_text() in ("", _age_mark(helper)):  # empty while it is written
                    helper.kill()
        shutil.rmtree(closed, ignore_errors=True)


def _age_mark(process: psutil.Process) -> str:
    """Tell a process from a later one with its number, even if the clock was set in between."""
    since_boot = psutil.boot_time() if psutil.LINUX else 0
    return f"{process.create_time() - since_boot:.2f}"


@cache
def _place_for_guards() -> str:
    """Return the system's temporary folder, even after `temporary_files_guarded` has moved it."""
    return tempfile.gettempdir()


@contextmanager
def guarded(superior: int | None = None) -> Iterator[Guard]:
    """Guard helpers for the length of a block. If the process `superior` ends, so does this one."""
    guard = Guard(tempfile.mkdtemp(prefix="festpunkt-", dir=_place_for_guards()))
    watched = [os.getpid(), superior] if superior else [os.getpid()]
    watcher = start_module(__name__, guard.folder, *map(str, watched))
    _watcher_ids.add(watcher.pid)
    try:
        yield guard
    finally:
        guard.end_helpers()
        watcher.kill()
        watcher.wait()
        _watcher_ids.discard(watcher.pid)


@contextmanager
def temporary_files_guarded() -> Iterator[None]:
    """Keep this process's temporary files in a guard's folder, which goes however it ends."""
    before = tempfile.tempdir
    with ExitStack() as stack:
        with suppress(OSError):  # much work needs no temporary folder, and the rest will complain
            tempfile.tempdir = stack.enter_context(guarded()).folder
        try:
            yield
        finally:
            tempfile.tempdir = before


def start_module(module: str, *arguments: str) -> "subprocess.Popen[bytes]":
    """Start a module as a silent process, which the terminal's Ctrl+C does not reach."""
    return subprocess.Popen(
        [sys.executable, "-P", "-m", module, *arguments],
        env=os.environ | {"PYTHONPATH": os.pathsep.join(map(str, sys.path))},
        stdin=subprocess.DEVNULL,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
        start_new_session=True,  # Windows ignores this, and takes the next line instead
        creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
    )


def kill_children() -> None:
    """Kill all but the guards, which have yet to clean up."""
    for child in psutil.Process().children():
        if child.pid not in _watcher_ids:
            with suppress(psutil.Error):
                child.kill()


def _is_alive(process: psutil.Process) -> bool:
    return bool(process.is_running() and process.status() != psutil.STATUS_ZOMBIE)


def _watch(guard: Guard, run_id: int, *superior_ids: int) -> None:
    signal.signal(signal.SIGTERM, signal.SIG_IGN)  # a service manager sends it to all at once
    with suppress(psutil.Error):
        run = psutil.Process(run_id)
        with suppress(psutil.Error):
            watched = [run, *map(psutil.Process, superior_ids)]
            while all(map(_is_alive, watched)):
                time.sleep(_POLL_S)
        run.kill()
    farewell = None
    with suppress(OSError, ValueError):
        farewell = json.loads(Path(guard.folder, _FAREWELL).read_text())
    guard.end_helpers()
    if farewell:
        process = start_module(*farewell)
        with suppress(subprocess.TimeoutExpired):
            process.wait(_FAREWELL_S)
        process.kill()


if __name__ == "__main__":
    _watch(Guard(sys.argv[1]), *map(int, sys.argv[2:]))
