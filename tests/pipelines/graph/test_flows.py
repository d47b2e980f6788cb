"""Prefect and Dask, on real servers and processes on loopback. Each must equal --direct."""

import base64
import json
import logging
import re
import subprocess
import sys
import urllib.request
from contextlib import ExitStack
from functools import partial
from urllib.parse import urlsplit

import pytest

from pipelines.graph.archive import Archive
from pipelines.graph.demo import copy_demo
from tests.processes import (
    FESTPUNKT,
    Stall,
    free_port,
    mock_server,
    relay,
    running,
    stop,
    stoppable,
    wait_for,
    without_prefect_or_proxy,
)

LOGIN = "office:test"
QUIET = {
    "PREFECT_SERVER_ANALYTICS_ENABLED": "false",
    "DO_NOT_TRACK": "1",
    "PREFECT_SERVER_UI_ENABLED": "false",
}


def ask(env, path, body=None):
    request = urllib.request.Request(
        env["PREFECT_API_URL"] + path,
        body and json.dumps(body).encode(),
        {
            "Content-Type": "application/json",
            "Authorization": f"Basic {base64.b64encode(LOGIN.encode()).decode()}",
        },
    )
    with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(
        request, timeout=60
    ) as answer:
        return json.load(answer)


@pytest.fixture(scope="module")
def plain(tmp_path_factory):
    """An office with a proxy, which nothing may use, and whose Prefect servers want a login."""
    with mock_server(lambda _: (403, {})) as (proxy, proxied):
        yield (
            without_prefect_or_proxy()
            | QUIET
            | {
                "PREFECT_HOME": str(tmp_path_factory.mktemp("prefect")),
                "PREFECT_SERVER_API_AUTH_STRING": LOGIN,
                **dict.fromkeys(("HTTP_PROXY", "https_proxy", "ALL_PROXY"), proxy),
            }
        )
    assert proxied == []


@pytest.fixture(scope="module")
def served(plain):
    port = free_port()
    env = plain | {
        "PREFECT_API_URL": f"http://127.0.0.1:{port}/api",
        "PREFECT_SERVER_SERVICES_SCHEDULER_LOOP_SECONDS": "1",
        "PREFECT_API_AUTH_STRING": LOGIN,
        "PREFECT_RUNNER_POLL_FREQUENCY": "1",
        "PREFECT_SERVER_SERVICES_SCHEDULER_MAX_RUNS": "3",
    }
    with running(
        sys.executable,
        "-m",
        "prefect",
        "server",
        "start",
        "--host",
        "127.0.0.1",
        "--port",
        port,
        env=env,
    ):
        wait_for(lambda: ask(env, "/health"))
        yield env


def results(folder):
    """Files are named by their content, so equal names are equal bytes."""
    manifest = Archive(folder).store.run()
    return manifest.run_id, manifest.tables


def call(env, *words):
    return subprocess.run(
        [*FESTPUNKT, *map(str, words)], env=env, capture_output=True, text=True, timeout=280
    )


def test_the_temporary_server_is_quiet_and_gives_the_same_store(plain, finished_demo, tmp_path):
    copy_demo(tmp_path)
    with stoppable(*FESTPUNKT, "run", tmp_path, env=plain) as run:
        wait_for(lambda: len(run.children()) == 3)  # two guards, and the server that is starting
        stop(run, "SIGTERM")
    with stoppable(*FESTPUNKT, "run", tmp_path, "--workers", 2, env=plain) as run:
        while "read:" not in (line := run.stderr.readline()):
            assert line.startswith("Starting")
        # Prefect would start a server of its own with `-m uvicorn`, and nothing would guard it.
        assert not any("uvicorn" in child.cmdline() for child in run.children(recursive=True))
        errors = run.stderr.read()
        assert run.wait() == 1
    assert all(line.endswith(" done") for line in errors.splitlines()), errors
    assert results(tmp_path) == results(finished_demo)


def test_local_workers_without_prefect(finished_demo, tmp_path):
    copy_demo(tmp_path)
    assert call(None, "run", tmp_path, "--direct", "--workers", "2").returncode == 1
    assert results(tmp_path) == results(finished_demo)


def assert_shown_in_prefect(env, run):
    own = {"flow_run_id": {"any_": [run["id"]]}}
    artifacts = {a["key"]: a["data"] for a in ask(env, "/artifacts/filter", {"artifacts": own})}
    assert "Verdict: **findings**\n\n207 points (7 flagged)" in artifacts["festpunkt-summary"]
    assert "one tape length was not counted" in artifacts["festpunkt-findings"]
    # Tasks and log reach the server a moment after the run's state does.
    stages = {"read", "compute", "tie", "transform", "parcels", "check", "status", "publish"}
    tasks = partial(ask, env, "/task_runs/filter", {"task_runs": own})
    wait_for(lambda: {task["name"].split()[0] for task in tasks()} == stages)
    wait_for(lambda: "Verdict" in str(ask(env, "/logs/filter", {"logs": own})))
    log = [(line["level"], line["message"]) for line in ask(env, "/logs/filter", {"logs": own})]
    assert (logging.INFO, "read: 162 done") in log
    assert any(level == logging.WARNING and "Zug 2" in text for level, text in log)


def runs_of(env, folder):
    runs = ask(env, "/flow_runs/filter", {"sort": "START_TIME_ASC"})
    return [run for run in runs if run["parameters"]["folder"] == str(folder) and run["start_time"]]


def test_schedules_keep_apart_tell_of_each_run_and_end_with_it(served, write, tmp_path):
    """`akten/1` has the deployment of release 1.0, whose name would also be that of `akten-1`."""
    old, new, temporary = tmp_path / "akten" / "1", tmp_path / "akten-1", tmp_path / "temporary"
    copy_demo(old)
    copy_demo(new)
    settings = 'exports = ["out/points.csv"]\n' + (new / "festpunkt.toml").read_text("utf-8")
    for k in range(150):  # several batches, whose threads must not share a transformer
        write(f"akten-1/{k}.csv", f"point,easting,northing\n1,{4500000 + 10 * k},5700000\n")
        settings += f'\n[[source]]\nfiles = "{k}.csv"\nsystem = "EPSG:2398"\ndistrict = "{k}"\n'
    write("akten-1/festpunkt.toml", settings)
    temporary.mkdir()
    env = served | {"TMPDIR": str(temporary)}
    name = re.sub(r"[\W_]", "-", str(old)).strip("-")
    flow = wait_for(lambda: ask(served, "/flows/", {"name": "festpunkt"}))
    earlier = {"name": name, "flow_id": flow["id"], "parameters": {"folder": str(old)}}
    wait_for(lambda: ask(served, "/deployments/", earlier))  # a new server may still be busy
    stall, often = Stall(tmp_path / "stall", env), ("--cron", "* * * * * */2")  # in seconds
    stall.begin()
    with (
        stoppable(*FESTPUNKT, "schedule", old, *often, "--workers", 2, env=stall.env) as busy,
        stoppable(*FESTPUNKT, "schedule", new, *often, env=env) as quick,
    ):
        assert "spawn_main" in " ".join(stall.wait()[0].cmdline())  # it is a worker of a pool
        assert "did not pause" not in stop(busy, "Ctrl+C")
        first = wait_for(lambda: [r for r in runs_of(served, new) if r["end_time"]])[0]
        assert (first["state_type"], first["auto_scheduled"]) == ("COMPLETED", True)
        write("akten-1/festpunkt.toml", "no TOML")
        assert re.search(r"Published run 1 .* findings\. 207 points", quick.stdout.readline())
        assert_shown_in_prefect(served, first)
        assert quick.stderr.readline().startswith("Serving")
        assert "festpunkt.toml" in quick.stderr.readline()
        stop(quick, "SIGTERM")
    assert [run["state_type"] for run in runs_of(served, old)] == ["CRASHED"]
    assert len((new / "out" / "points.csv").read_text("utf-8").splitlines()) == 1 + 207 - 7
    assert list(temporary.iterdir()) == []
    found = [d for d in ask(served, "/deployments/filter", {"offset": 0}) if name in d["name"]]
    assert sorted((d["name"] == name, d["parameters"]["folder"], d["paused"]) for d in found) == [
        (False, str(new), True),
        (True, str(old), True),
    ]


def test_a_killed_run_takes_its_dask_workers_along_and_the_server_learns_it(served, tmp_path):
    copy_demo(folder := tmp_path / "a")
    stall = Stall(tmp_path / "stall", served)
    stall.begin()
    with stoppable(*FESTPUNKT, "run", folder, "--dask", "local", env=stall.env) as run:
        stall.wait()
        stop(run, "SIGKILL")
    assert [run["state_type"] for run in runs_of(served, folder)] == ["CRASHED"]


IMPATIENT_RUN = """
import pipelines.cli, pipelines.flows.server
pipelines.flows.server._SILENCE_S = 1
pipelines.cli.main()
"""


def test_a_run_and_a_schedule_whose_server_dies(served, finished_demo, tmp_path):
    copy_demo(tmp_path)
    with ExitStack() as commands:
        with relay(urlsplit(served["PREFECT_API_URL"]).port) as port:
            env = served | {
                "PREFECT_API_URL": f"http://127.0.0.1:{port}/api",
                "PREFECT_LOGGING_HANDLERS_CONSOLE_LEVEL": "CRITICAL",  # the script loads Prefect
                "PREFECT_LOGGING_INTERNAL_LEVEL": "CRITICAL",
            }
            leap_days = (*FESTPUNKT, "schedule", tmp_path, "--cron", "0 2 29 2 *")
            schedule = commands.enter_context(stoppable(*leap_days, env=env))
            assert schedule.stderr.readline().startswith("Serving")
            # Started any earlier, the run could end while the schedule is still starting.
            impatient = (sys.executable, "-c", IMPATIENT_RUN, "run", tmp_path)
            run = commands.enter_context(stoppable(*impatient, env=env))
            assert run.stderr.readline().startswith("read:")
        assert "did not pause the schedule" in stop(schedule, "SIGTERM")
        verdict, said = run.communicate(timeout=100)
    assert (run.returncode, "57 points (7 flagged)" in verdict) == (2, True), said
    assert "stopped answering; the run is stored" in said.splitlines()[-1]
    assert results(tmp_path) == results(finished_demo)


FLAKY_RUN = """
import os, signal, sys
from concurrent.futures import ThreadPoolExecutor
import festpunkt
from pipelines.readers import SourceFile
sound, faults, before = SourceFile.open, [OSError(5, "Input/output error")], dict(os.environ)
def flaky(source):
    if faults:
        raise faults.pop()
    return sound(source)
SourceFile.open = flaky
for number in (signal.SIGINT, signal.SIGTERM):
    signal.signal(number, print)
print(festpunkt.run(sys.argv[1])["points"], faults)
print(ThreadPoolExecutor().submit(festpunkt.run, sys.argv[2]).result()["points"])
print(dict(os.environ) == before, signal.getsignal(2) is signal.getsignal(15) is print)
"""


def test_prefect_retries_a_read_and_the_environment_is_left_as_it_was(served, tmp_path):
    for name in "ab":
        copy_demo(tmp_path / name)
    command = [sys.executable, "-c", FLAKY_RUN, tmp_path / "a", tmp_path / "b"]
    done = subprocess.run(command, env=served, capture_output=True, text=True, timeout=280)
    assert done.stdout == "57 []\n57\nTrue True\n", done.stderr


def test_a_dask_cluster_survives_the_death_of_a_worker(served, finished_demo, tmp_path):
    copy_demo(folder := tmp_path / "a")
    address, dask = f"tcp://127.0.0.1:{free_port()}", (sys.executable, "-m", "dask")
    private = ("--no-dashboard", "--dashboard-address", "127.0.0.1:0")
    worker = (
        *dask,
        "worker",
        address,
        "--host",
        "127.0.0.1",
        "--nthreads",
        1,
        "--no-nanny",
        *private,
    )
    own = served | {"NO_PROXY": "127.0.0.1"}  # as the manual asks for workers that the user starts
    stall = Stall(tmp_path / "stall", own)
    stall.begin()
    with (
        running(*dask, "scheduler", "--host", address, *private, env=served),
        running(*worker, env=stall.env),
        stoppable(*FESTPUNKT, "run", folder, "--dask", address, env=served) as run,
    ):
        stall.wait()[0].kill()  # in the middle of a task
        with running(*worker, env=own):
            errors = run.communicate(timeout=200)[1]
    assert run.returncode == 1, errors
    assert results(folder) == results(finished_demo)
