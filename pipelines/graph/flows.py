"""The Prefect flow. It orders nothing itself: it hands the run an executor made of tasks."""

import atexit
import logging
import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

# Prefect reads these when it is imported. Telemetry stays off whatever the environment says.
os.environ.update(
    PREFECT_SERVER_ANALYTICS_ENABLED="false",
    DO_NOT_TRACK="1",
    PREFECT_CLOUD_ENABLE_ORCHESTRATION_TELEMETRY="false",
)
for _name, _value in {
    "PREFECT_LOGGING_LEVEL": "CRITICAL",
    "PREFECT_LOGGING_INTERNAL_LEVEL": "CRITICAL",
    "PREFECT_SERVER_LOGGING_LEVEL": "CRITICAL",
    "PREFECT_SERVER_UI_ENABLED": "false",
    "PREFECT_SERVER_EPHEMERAL_STARTUP_TIMEOUT_SECONDS": "300",
    "DASK_LOGGING__DISTRIBUTED": "critical",
}.items():
    os.environ.setdefault(_name, _value)

from prefect import flow, get_client, task  # noqa: E402
from prefect.artifacts import create_markdown_artifact  # noqa: E402
from prefect.cache_policies import NO_CACHE  # noqa: E402
from prefect.schedules import Cron  # noqa: E402
from prefect.settings import PREFECT_API_URL, get_current_settings, temporary_settings  # noqa: E402
from prefect.task_runners import ProcessPoolTaskRunner, ThreadPoolTaskRunner  # noqa: E402
from prefect.types.entrypoint import EntrypointType  # noqa: E402

from pipelines.console import say  # noqa: E402
from pipelines.errors import FestpunktError  # noqa: E402
from pipelines.graph.run import Outcome, run_archive  # noqa: E402
from pipelines.graph.work import Batch  # noqa: E402
from pipelines.summary import headline  # noqa: E402
from schemas.manifest import Part  # noqa: E402


def _may_pass(task: Any, task_run: Any, state: Any) -> bool:
    """Only a fault of the file system can go away by itself."""
    return isinstance(state.data, OSError)


# Our manifest decides what to skip; Prefect's cache would go by paths and not by content.
@task(
    name="festpunkt-batch",
    task_run_name="{batch.label}",
    cache_policy=NO_CACHE,
    persist_result=False,
    retries=2,
    retry_delay_seconds=1,
    retry_condition_fn=_may_pass,
)
def _work(batch: Batch) -> list[Part]:
    return batch.run()


def _execute(batches: Sequence[Batch]) -> Iterator[list[Part]]:
    """Take every future's result, since a failed task alone would not fail the flow."""
    futures = [_work.submit(batch) for batch in batches]
    try:
        yield from (future.result() for future in futures)
    finally:
        for future in futures:  # none may still write when the store is cleaned and unlocked
            future.wait()


@flow(name="festpunkt", persist_result=False)
def archive_flow(folder: str) -> Outcome:
    """Run an archive, and publish its summary as an artifact."""
    outcome = run_archive(Path(folder), _execute, say)
    manifest = outcome.manifest
    state = "unchanged since run" if outcome.unchanged else "run"
    create_markdown_artifact(
        (
            f"# Festpunkt: {state} {manifest.number} "
            f"({manifest.run_id})\n\n{headline(manifest.summary)}"
        ),
        key="festpunkt-summary",
    )
    return outcome


def _runner(workers: int, dask: str | None) -> Any:
    if dask is None:
        return ProcessPoolTaskRunner(workers) if workers > 1 else ThreadPoolTaskRunner(1)
    try:
        from prefect_dask.task_runners import DaskTaskRunner
    except ImportError:
        raise FestpunktError(
            "--dask needs prefect-dask; install Festpunkt with its extra `dask`."
        ) from None
    if dask != "local":
        return DaskTaskRunner(address=dask, client_kwargs={"timeout": 15})
    cluster = {
        "n_workers": max(workers, 2),
        "threads_per_worker": 1,
        "host": "127.0.0.1",
        "dashboard_address": None,
        "scheduler_kwargs": {"dashboard": False, "dashboard_address": "127.0.0.1:0"},
        "silence_logs": logging.CRITICAL,
    }
    return DaskTaskRunner(cluster_kwargs=cluster)


def _require_reachable(url: str) -> None:
    with get_client(sync_client=True) as client:
        if client.api_healthcheck() is not None:
            raise FestpunktError(
                f"the Prefect server at {url} does not answer; start it with "
                "`prefect server start`, "
                "or correct PREFECT_API_URL."
            )


@contextmanager
def _server() -> Iterator[None]:
    """Use the user's server, or start one temporary server that all workers share."""
    if url := get_current_settings().api.url:
        _require_reachable(url)
        yield
        return
    from prefect.server.api.server import SubprocessASGIServer

    say("Starting Prefect's temporary server, which takes 10 to 30 seconds; --direct needs none.")
    server = SubprocessASGIServer()
    try:
        server.start()
    except RuntimeError as error:
        raise FestpunktError(
            "Prefect's temporary server did not start; use --direct, or set PREFECT_API_URL."
        ) from error
    atexit.register(server.stop)
    with temporary_settings({PREFECT_API_URL: server.api_url}):
        yield


def run_flow(folder: Path, workers: int, dask: str | None) -> Outcome:
    runner = _runner(workers, dask)
    with _server():
        try:
            return archive_flow.with_options(task_runner=runner)(str(folder.resolve()))
        except OSError as error:
            if dask is None:
                raise
            raise FestpunktError(
                f"the Dask scheduler at {dask} does not answer; check the address."
            ) from error


def serve(folder: Path, cron: str, timezone: str) -> None:
    """Serve a deployment until interrupted."""
    url = get_current_settings().api.url
    if not url:
        raise FestpunktError(
            "a schedule needs a real Prefect server; start one with `prefect "
            "server start`, and set "
            "PREFECT_API_URL=http://127.0.0.1:4200/api."
        )
    _require_reachable(url)
    try:
        deployment = archive_flow.to_deployment(
            name="".join(c if c.isalnum() else "-" for c in str(folder.resolve())).strip("-"),
            schedule=Cron(cron, timezone=timezone),
            parameters={"folder": str(folder.resolve())},
            entrypoint_type=EntrypointType.MODULE_PATH,
        )
    except ValueError:
        raise FestpunktError(
            f"--cron {cron!r} in the time zone {timezone!r} is not valid; give five fields such as "
            '"0 2 * * *", and a zone such as Europe/Berlin.'
        ) from None
    from prefect import serve as serve_deployments

    say(f"Serving {folder} at {cron!r} ({timezone}) on {url}. Stop with Ctrl+C.")
    serve_deployments(deployment, print_starting_message=False, limit=1)  # type: ignore[arg-type]
