"""A deployment that runs an archive on a schedule, served by this process."""

import asyncio
import os
import threading
from concurrent.futures import wait
from contextlib import suppress
from pathlib import Path
from typing import Any
from uuid import UUID

from prefect import get_client
from prefect.client.schemas.filters import DeploymentFilter, FlowRunFilter
from prefect.exceptions import ObjectNotFound
from prefect.runner import Runner
from prefect.schedules import Cron, Schedule
from prefect.server.schemas.schedules import CronSchedule
from prefect.settings import get_current_settings
from prefect.types.entrypoint import EntrypointType

from pipelines.console import say
from pipelines.environment import variables
from pipelines.errors import FestpunktError
from pipelines.flows.archive import SERVED_BY, archive_flow, require_dask
from pipelines.flows.background import in_background
from pipelines.flows.crashed import report_crash
from pipelines.flows.server import users_server, without_password
from pipelines.guard import kill_children
from schemas.identity import digest
from schemas.message import Message

_TIDY_S = 8
"""How long an interrupted schedule waits for the server to take note."""


def serve(folder: Path, cron: str, timezone: str, workers: int, dask: str | None) -> None:
    """Serve a deployment until interrupted."""
    url, place = get_current_settings().api.url, str(folder.resolve())
    if not url:
        raise FestpunktError(Message("run_schedule_needs_server"))
    require_dask(dask)
    schedule = _schedule(cron, timezone)
    with users_server(url), variables({SERVED_BY: str(os.getpid())}):
        name = _deployment_name(place)
        deployment: Any = archive_flow.to_deployment(
            name=name,
            schedule=schedule,
            parameters={"folder": place, "workers": workers, "dask": dask},
            entrypoint_type=EntrypointType.MODULE_PATH,
        )
        runner = Runner(limit=1)
        deployment_id: Any = runner.add_deployment(deployment)
        shown = without_password(url)
        greeting = f"Serving {folder} at {cron!r} ({timezone}) on {shown}. Stop with Ctrl+C."
        unpaused = Message("run_not_paused", url=shown, name=f"{archive_flow.name}/{name}")
        _serve_until_interrupted(runner, deployment_id, greeting, unpaused)


def _schedule(cron: str, timezone: str) -> Schedule:
    """Work out the first date as the server will, since Prefect also accepts 30 February."""
    try:
        schedule = Cron(cron, timezone=timezone)
        on_server = CronSchedule(cron=cron, timezone=timezone)
    except ValueError:
        raise FestpunktError(Message("run_bad_schedule", cron=cron, timezone=timezone)) from None
    with suppress(ValueError):
        if asyncio.run(on_server.get_dates(n=1)):
            return schedule
    raise FestpunktError(Message("run_schedule_never", cron=cron))


def _serve_until_interrupted(
    runner: Runner, deployment_id: UUID, greeting: str, unpaused: Message
) -> None:
    """Prefect's own way to stop would give a busy run half a minute, so we halt its loop."""
    loop = asyncio.new_event_loop()
    serving = in_background(lambda: loop.run_until_complete(runner.start()))
    try:
        say(greeting)
        while not serving.done():
            wait([serving], timeout=0.2)  # Windows cannot interrupt an endless wait
        serving.result()
    except KeyboardInterrupt:
        loop.call_soon_threadsafe(loop.stop)
        wait([serving], timeout=1)
        kill_children()
        if not _withdraw(deployment_id):
            raise FestpunktError(unpaused) from None
        raise


def _deployment_name(folder: str) -> str:
    """Return the path in letters and dashes, and a hash that tells `akten-1` from `akten/1`.

    Release 1.0 added no hash. Where the server has its deployment of this folder, that is kept.
    """
    plain = "".join(c if c.isalnum() else "-" for c in folder).strip("-")
    with get_client(sync_client=True) as client, suppress(ObjectNotFound):
        earlier = client.read_deployment_by_name(f"{archive_flow.name}/{plain}")
        if earlier.parameters.get("folder") == folder:
            return plain
    return f"{plain}-{digest(folder)[:8]}"


def _withdraw(deployment_id: UUID) -> bool:
    """Pause the schedule, so that no late runs pile up, and close the run that was under way.

    Return whether the server has confirmed the pause in time.
    """
    own = DeploymentFilter.model_validate({"id": {"any_": [deployment_id]}})
    begun = FlowRunFilter.model_validate({"state": {"type": {"any_": ["PENDING", "RUNNING"]}}})
    paused = threading.Event()

    def tell_server() -> None:
        with get_client(sync_client=True) as client:
            client.pause_deployment(deployment_id)
            paused.set()
            for run in client.read_flow_runs(deployment_filter=own, flow_run_filter=begun):
                report_crash(run.id)

    wait([in_background(tell_server)], timeout=_TIDY_S)
    return paused.is_set()
