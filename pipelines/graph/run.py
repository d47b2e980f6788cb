"""One run of an archive. The heavy modules load only once there is work to do."""

from collections.abc import Callable
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path
from typing import TYPE_CHECKING

from pipelines.errors import FestpunktError
from pipelines.graph.archive import Archive, Plan, digest, software
from pipelines.store import sha256_of
from schemas.manifest import FORMAT_VERSION, Manifest

if TYPE_CHECKING:
    from pipelines.graph.work import Executor

Say = Callable[[str], None]


@dataclass(frozen=True)
class Outcome:
    manifest: Manifest
    report: Path
    unchanged: bool


def prepare(folder: Path, say: Say) -> Outcome | None:
    """Return the last run if nothing has changed. Otherwise make sure that a run can start."""
    archive = Archive(folder)
    with archive.store.locked(say):
        plan = archive.plan()
        if outcome := _unchanged(archive, plan):
            return outcome
        _take_in(archive, plan, helpers_only=True)
    return None


def run_archive(folder: Path, execute: "Executor", say: Say) -> Outcome:
    archive = Archive(folder)
    with archive.store.locked(say):
        plan = archive.plan()
        if outcome := _unchanged(archive, plan):
            return outcome
        try:
            return Outcome(
                _publish(archive, plan, execute, say), archive.store.root / "report.html", False
            )
        except OSError as error:
            cause = error.strerror or error
            raise FestpunktError(
                f"{archive.store.root}: the run could not be written ({cause}); "
                "the last good run is "
                "untouched, so make room or mend that and run again."
            ) from error
        finally:
            archive.store.clean()


def _unchanged(archive: Archive, plan: Plan) -> Outcome | None:
    store, latest = archive.store, archive.store.latest()
    if latest is None or latest.fingerprint != plan.fingerprint:
        return None
    if not all(
        store.path(f).is_file() and store.path(f).stat().st_size == f.size for f in latest.files()
    ):
        return None
    store.copy_reports(latest)
    if (store.root / "unfinished").exists():  # a run was killed
        store.clean()
    return Outcome(latest, store.root / "report.html", True)


def _take_in(archive: Archive, plan: Plan, *, helpers_only: bool = False) -> None:
    """Copy the inputs into the store. The settings are checked before the bulk of them."""
    from pipelines.graph.build import check_settings
    from pipelines.graph.context import Context

    sources = {name for names in plan.assigned for name in names}
    for name in plan.inputs.keys() - sources:
        archive.store.keep_input(name, archive.folder / name, plan.inputs[name])
    check_settings(plan, Context.of(plan, archive.store, archive.store))
    for name in () if helpers_only else sorted(sources):
        archive.store.keep_input(name, archive.folder / name, plan.inputs[name])


def _now() -> str:
    return datetime.now(UTC).isoformat(timespec="seconds")


def _publish(archive: Archive, plan: Plan, execute: "Executor", say: Say) -> Manifest:
    from pipelines.graph.build import build
    from pipelines.graph.context import Context
    from pipelines.graph.work import Work
    from pipelines.publish.report import finish_manifest

    store, started = archive.store, _now()
    previous = store.latest()
    _take_in(archive, plan)
    context = Context.of(plan, store, store)
    work = Work(context, execute, previous.parts if previous else (), say)
    tables = build(plan, work)
    draft = Manifest(
        format_version=FORMAT_VERSION,
        number=previous.number + 1 if previous else 1,
        run_id=digest([previous and previous.run_id, plan.fingerprint])[:12],
        previous=sha256_of(store.manifest_paths()[-1]) if previous else None,
        fingerprint=plan.fingerprint,
        started=started,
        finished=_now(),
        software=software(),
        job=plan.job.model_dump(mode="json", exclude_unset=True),
        settings_sha256=plan.settings_sha256,
        target_crs=context.target.crs.to_json() if context.target.crs else None,
        inputs=plan.inputs,
        assigned=plan.assigned,
        parts=tuple(work.parts.values()),
        tables=tables,
        reports=(),
        summary={},
    )
    manifest = finish_manifest(store, draft, context.target)
    store.publish(manifest)
    store.copy_reports(manifest)
    return manifest
