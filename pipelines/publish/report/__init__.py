"""The audit report. One document is built from a run, and rendered as HTML or as PDF."""

import json
from pathlib import Path

from pipelines.publish.exports import districts, replacing
from pipelines.publish.report import verdicts
from pipelines.publish.report.document import compose
from pipelines.publish.report.page import Page
from pipelines.publish.report.render import as_html, as_pdf
from pipelines.publish.stored_run import StoredRun
from pipelines.store import Store, sql
from schemas.manifest import Manifest
from schemas.message import Language


def with_reports(store: Store, draft: Manifest) -> Manifest:
    """Store the report and summary.json of a run that is not yet visible, and name them in it."""
    run = StoredRun(store, draft)
    with sql.connect("700MB") as connection:
        sql.add_views(connection, store, draft.tables)
        document = compose(Page(connection, run, run.job.language))
    summary = json.dumps(draft.public_summary(), indent=1, ensure_ascii=False) + "\n"
    reports = (
        store.keep_bytes(as_html(document), "reports", ".html"),
        store.keep_bytes(summary.encode(), "reports", ".json"),
    )
    return draft.model_copy(update={"reports": reports})


def export_report(
    store: Store,
    manifest: Manifest,
    path: Path,
    language: Language | None,
    district: str | None = None,
) -> None:
    with sql.open_run(store, manifest) as connection:
        if district is not None:
            districts.narrow(connection, store, manifest, district)
            summary = verdicts.of_district(connection, manifest, district)
            manifest = manifest.model_copy(update={"summary": summary})
        run = StoredRun(store, manifest)
        document = compose(Page(connection, run, language or run.job.language, district))
    data = as_pdf(document) if path.suffix.lower() == ".pdf" else as_html(document)
    with replacing(path) as aside:
        aside.write_bytes(data)
