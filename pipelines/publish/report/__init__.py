"""The audit report. One document is built from a run, and rendered as HTML or as PDF."""

import json
from pathlib import Path

from pipelines.graph.archive import Plan
from pipelines.graph.context import Context
from pipelines.publish.exports import replacing
from pipelines.publish.report.document import compose
from pipelines.publish.report.page import Page
from pipelines.publish.report.render import as_html, as_pdf
from pipelines.publish.report.summary import summarise_run
from pipelines.reference.system import System
from pipelines.store import Store, sql
from schemas.manifest import Manifest


def finish_manifest(store: Store, draft: Manifest, target: System) -> Manifest:
    """Add the summary and the report to a run that is not yet visible."""
    with sql.connect("700MB") as connection:
        sql.add_views(connection, store, draft.tables)
        manifest = draft.model_copy(update={"summary": summarise_run(connection, draft)})
        document = compose(Page(connection, manifest, target, str(draft.job.get("language", "en"))))
    summary = json.dumps(manifest.summary, indent=1, ensure_ascii=False) + "\n"
    reports = (
        store.keep_bytes(as_html(document), "reports", ".html"),
        store.keep_bytes(summary.encode(), "reports", ".json"),
    )
    return manifest.model_copy(update={"reports": reports})


def export_report(store: Store, manifest: Manifest, path: Path, language: str | None) -> None:
    plan = Plan.of_run(manifest)
    with sql.open_run(store, manifest) as connection:
        target = Context.of(plan, store, store).target
        document = compose(Page(connection, manifest, target, language or plan.job.language))
    data = as_pdf(document) if path.suffix.lower() == ".pdf" else as_html(document)
    with replacing(path) as aside:
        aside.write_bytes(data)
