"""The Prefect flow. The graph orders the work, and each stage becomes a task of that name."""

import logging
import os
import re
import sys
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, nullcontext
from contextvars import ContextVar
from functools import partial
from importlib.util import find_spec
from pathlib import Path
from typing import Any, TypeVar

from prefect import Task, flow, get_run_logger
from prefect.artifacts import create_markdown_artifact
from prefect.cache_policies import NO_CACHE
from prefect.context import SettingsContext, get_settings_context
from prefect.futures import PrefectFuture
from prefect.runtime import flow_run
from prefect.settings import get_current_settings
from prefect.task_runners import ProcessPoolTaskRunner, TaskRunner, ThreadPoolTaskRunner

from pipelines.console import headline, printable, say, show
from pipelines.errors import FestpunktError, sentence_for
from pipelines.flows import crashed, temporary
from pipelines.flows.server import on_any_server
from pipelines.graph.plan import Stage
from pipelines.graph.retries import DELAYS_S, MAY_PASS
from pipelines.graph.run import FlowState, Outcome, StaleExportsError, run_archive
from pipelines.graph.work import Batch, not_waiting_for
from pipelines.guard import Guard, guarded, temporary_files_guarded
from pipelines.progress import Headway
from schemas.message import Message, Text
from schemas.parts import AnyPart

SERVED_BY = "FESTPUNKT_SCHEDULE_PROCESS"
"""The variable that tells a scheduled run with which process it must end."""
_progress = ContextVar[FlowState]("progress")
"""Shared with whoever started the flow, whose parameters can only be plain data."""
_Result = TypeVar("_Result")
_MOST_ARROWS = 4
"""How many tasks of the stage before each task names as its upstream, for Prefect's picture."""


def _may_pass(task: Any, task_run: Any, state: Any) -> bool:
    return isinstance(state.data, MAY_PASS)


def _task(stage: Stage, function: Callable[..., _Result], label: str) -> Task[..., _Result]:
    """Our manifest decides what to skip. Prefect's cache would go by paths, and not by content."""
    return Task(
        function,
        name=str(stage),
        task_run_name=label,
        cache_policy=NO_CACHE,
        persist_result=False,
        retries=len(DELAYS_S),
        retry_delay_seconds=list(DELAYS_S),
        retry_condition_fn=_may_pass,
    )


def _run_batch(batch: Batch) -> list[AnyPart]:
    return batch.run()


def _call(work: Callable[[], _Result]) -> _Result:
    return work()


class _PrefectExecutor:
    def __init__(self, runner: TaskRunner[Any]) -> None:
        self._runner = runner
        self._before: Sequence[PrefectFuture[Any]] = ()

    def run(self, stage: Stage, batches: Sequence[Batch]) -> Iterator[list[AnyPart]]:
        """Take every future's result, since a failed task alone would not fail the flow."""
        task = _task(stage, _run_batch, "{batch.label}")
        futures = [self._runner.submit(task, {"batch": batch}, self._before) for batch in batches]
        self._before = futures[-_MOST_ARROWS:] or self._before
        try:
            yield from (future.result() for future in futures)
        except Exception:
            for future in futures:  # none may still write when the store is cleaned and unlocked
                future.wait()
            raise

    def run_here(self, stage: Stage, work: Callable[[], _Result]) -> _Result:
        result: _Result = _task(stage, _call, str(stage))(work, wait_for=self._before)
        return result


def _is_scheduled() -> bool:
    return SERVED_BY in os.environ


def _announce_crash(flow: Any, flow_run: Any, state: Any) -> None:
    """Prefect calls this in the serving process if that of a scheduled run has died."""
    if _is_scheduled():
        say(f"{_clock()} {Message('run_crashed')}")


@flow(name="festpunkt", persist_result=False, on_crashed=[_announce_crash])
def archive_flow(folder: str, workers: int = 1, dask: str | None = None) -> Outcome:
    """Read, compute, transform, check and publish an archive."""
    try:
        with _as_scheduled_run() if _is_scheduled() else nullcontext():
            outcome = _run_stages(Path(folder), workers, dask)
    except StaleExportsError as error:  # the run itself is stored, so its findings count
        _report(error.outcome)
        raise
    _report(outcome)
    return outcome


def _run_stages(folder: Path, workers: int, dask: str | None) -> Outcome:
    log, progress = get_run_logger(), _progress.get(FlowState())

    def tell(line: str | Headway) -> None:
        if not _is_scheduled():
            say(line)
        if isinstance(line, str):
            log.info("%s", line)

    with _task_runner(workers, dask) as runner:
        progress.is_busy = True
        try:
            progress.outcome = run_archive(folder, _PrefectExecutor(runner), tell)
            return progress.outcome
        except StaleExportsError as error:
            progress.outcome, progress.failures = error.outcome, error.failures
            raise
        except FestpunktError as error:
            progress.failures = [error.message]
            raise
        finally:
            progress.is_busy = False


@contextmanager
def _as_scheduled_run() -> Iterator[None]:
    """Do what the command line does for other runs: guard temporary files, and say how it ended."""
    _progress.set(progress := FlowState())
    failure = None
    try:
        with temporary_files_guarded():
            yield
    except Exception as error:
        failure = sentence_for(error)
        raise
    finally:
        if outcome := progress.outcome:
            summary = outcome.manifest.summary
            show(
                [f"{_clock()} {outcome.opening()} Verdict: {summary.verdict}. {headline(summary)}"]
            )
            sys.stdout.flush()
        if failure:
            say(f"{_clock()} {failure}")


def _clock() -> str:
    return time.strftime("%Y-%m-%d %H:%M:%S")


def _report(outcome: Outcome) -> None:
    log, summary = get_run_logger(), outcome.manifest.summary
    for line in (*summary.findings, *summary.missing):
        log.warning("%s", printable(str(line)))
    log.info("Verdict: %s. %s", summary.verdict, headline(summary))
    _leave_artifacts(outcome)


def _leave_artifacts(outcome: Outcome) -> None:
    manifest, summary = outcome.manifest, outcome.manifest.summary
    state = "unchanged since run" if outcome.unchanged else "run"
    paragraphs = [
        f"# Festpunkt: {state} {manifest.number} ({manifest.run_id})",
        f"Verdict: **{summary.verdict}**",
        headline(summary),
        _as_list(summary.missing),
        f"Report: {_as_text(str(outcome.report))}",
    ]
    text = "\n\n".join(filter(None, paragraphs))
    create_markdown_artifact(text, key="festpunkt-summary")
    # A run without findings leaves this one too, or its key would still show the old findings.
    count = summary.checks_failed + summary.rejected
    heading = f"# Findings, worst first: {len(summary.findings)} of {count}"
    create_markdown_artifact(f"{heading}\n\n{_as_list(summary.findings)}", key="festpunkt-findings")


def _as_list(texts: Sequence[Text]) -> str:
    return "\n".join(f"- {_as_text(str(text))}" for text in texts)


def _as_text(text: str) -> str:
    """Return a code span of Markdown, in which a point's name cannot become a link or a tag."""
    fence = "`" * (1 + max(map(len, re.findall("`+", text)), default=0))
    return f"{fence} {printable(text)} {fence}"


def require_dask(dask: str | None) -> None:
    if dask is not None and find_spec("prefect_dask") is None:
        raise FestpunktError(Message("run_dask_missing"))


@contextmanager
def _task_runner(workers: int, dask: str | None) -> Iterator[TaskRunner[Any]]:
    """The flow starts its runner itself, so that a deployment's parameters can choose it."""
    with ExitStack() as stack:
        superior = int(os.environ.get(SERVED_BY, 0))
        guard = stack.enter_context(guarded(superior))
        if (url := get_current_settings().api.url) and not temporary.has_address(url):
            guard.leave_farewell(crashed.__name__, url, str(flow_run.id))
        try:
            runner = stack.enter_context(_runner(workers, dask, guard))
        except OSError as error:
            if dask is None:
                raise
            raise FestpunktError(Message("run_dask_silent", address=dask)) from error
        with not_waiting_for(guard):
            yield runner


def _forward_with(context: SettingsContext) -> Callable[[str, Any], tuple[str, Any]]:
    """Give our settings to the thread that passes on the workers' logs, and change no message.

    Prefect calls this in that thread, which would otherwise start a second temporary server.
    """
    SettingsContext(profile=context.profile, settings=context.settings).__enter__()
    return lambda kind, message: (kind, message)


def _runner(workers: int, dask: str | None, guard: Guard) -> Any:
    if dask is None and workers == 1:
        return ThreadPoolTaskRunner(1)
    if dask is None:
        forwarding: Any = partial(_forward_with, get_settings_context())
        return ProcessPoolTaskRunner(workers, [forwarding], initializer=guard.enlist)
    from prefect_dask.task_runners import DaskTaskRunner

    if dask != "local":
        return DaskTaskRunner(address=dask, client_kwargs={"timeout": 15})
    cluster = {
        "n_workers": max(workers, 2),
        "threads_per_worker": 1,
        "host": "127.0.0.1",
        "dashboard_address": None,
        "scheduler_kwargs": {"dashboard": False, "dashboard_address": "127.0.0.1:0"},
        "preload": [f"from {Guard.__module__} import Guard\n{guard!a}.enlist()"],
        "silence_logs": logging.CRITICAL,
    }
    return DaskTaskRunner(cluster_kwargs=cluster)


def run_flow(folder: Path, workers: int, dask: str | None, *, may_abandon: bool) -> Outcome:
    require_dask(dask)
    _progress.set(progress := FlowState())
    run = partial(archive_flow, str(folder.resolve()), workers, dask)
    return on_any_server(run, progress, may_abandon=may_abandon)
