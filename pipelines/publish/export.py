"""Writing a run to a file: its report or its tables, as the file's ending asks."""

from pathlib import Path

from pipelines.publish.exports import REPORT_ENDINGS
from pipelines.publish.exports.dataset import LeftOut, export_tables
from pipelines.publish.report import export_report
from pipelines.store import Store
from schemas.manifest import Manifest
from schemas.message import Language


def export(
    store: Store,
    manifest: Manifest,
    path: Path,
    *,
    district: str | None = None,
    language: Language | None = None,
    german: bool = False,
    table: str | None = None,
    flagged: bool = False,
) -> LeftOut:
    """`language` is the report's. `german` is the form of tables, and the default of `language`."""
    if path.suffix.lower() in REPORT_ENDINGS:
        export_report(store, manifest, path, language or ("de" if german else None), district)
        return LeftOut()
    return export_tables(
        store, manifest, path, table=table, flagged=flagged, german=german, district=district
    )
