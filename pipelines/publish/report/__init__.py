"""The audit report. One document is built from a run, and rendered as HTML or as PDF."""

import json
from importlib import resources
from pathlib import Path
from typing import Any

import jinja2

from pipelines.errors import FestpunktError
from pipelines.graph.archive import Plan
from pipelines.graph.context import Context
from pipelines.publish.exports import replacing
from pipelines.publish.report.blocks import Page
from pipelines.publish.report.document import compose
from pipelines.publish.report.summary import summarise_run
from pipelines.reference.system import System
from pipelines.store import Store, sql
from schemas.manifest import Manifest

_TEMPLATES = resources.files("pipelines.publish.report")


def finish_manifest(store: Store, draft: Manifest, target: System) -> Manifest:
    """Add the summary and the report to a run that is not yet visible."""
    with sql.connect("700MB") as connection:
        sql.add_views(connection, store, draft.tables)
        manifest = draft.model_copy(update={"summary": summarise_run(connection, draft)})
        document = compose(Page(connection, manifest, target, str(draft.job.get("language", "en"))))
    summary = json.dumps(manifest.summary, indent=1, ensure_ascii=False) + "\n"
    reports = (
        store.keep_bytes(_html(document), "reports", ".html"),
        store.keep_bytes(summary.encode(), "reports", ".json"),
    )
    return manifest.model_copy(update={"reports": reports})


def export_report(store: Store, manifest: Manifest, path: Path, language: str | None) -> None:
    plan = Plan.of_run(manifest)
    with sql.open_run(store, manifest) as connection:
        target = Context.of(plan, store, store).target
        document = compose(Page(connection, manifest, target, language or plan.job.language))
    data = _pdf(document) if path.suffix.lower() == ".pdf" else _html(document)
    with replacing(path) as aside:
        aside.write_bytes(data)


def _html(document: dict[str, Any]) -> bytes:
    environment = jinja2.Environment(
        autoescape=True, trim_blocks=True, lstrip_blocks=True, undefined=jinja2.StrictUndefined
    )
    template = environment.from_string((_TEMPLATES / "report.html").read_text(encoding="utf-8"))
    return template.render(document).encode()


def _pdf(document: dict[str, Any]) -> bytes:
    """The document goes in as data, so no text of a user is ever taken for markup."""
    try:
        import typst
    except ImportError:
        raise FestpunktError("a PDF needs typst; install Festpunkt with its extra `pdf`.") from None
    template = (_TEMPLATES / "report.typ").read_bytes()
    pdf = typst.compile(
        template, sys_inputs={"document": json.dumps(document)}, ignore_system_fonts=True
    )
    assert isinstance(pdf, bytes), "with no output path, typst returns the one PDF"
    return pdf
