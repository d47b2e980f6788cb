"""The account of each file: every line is a record, a rejected row, or of no content."""

from collections.abc import Sequence

import pyarrow as pa

from pipelines.stages.audit import Audit, Place
from schemas.message import Message
from schemas.parts import ReadPart
from schemas.tables import SOURCES


def list_sources(sources: Sequence[ReadPart]) -> pa.Table:
    return SOURCES.from_rows(
        source.model_dump(include={"file", "sha256", "format", "content", "system"})
        | source.counts.model_dump()
        | {
            "district": source.locality.district,
            "detected": [str(note) for note in source.detected],
            "detected_codes": [note.code for note in source.detected],
        }
        for source in sources
    )


def check_line_count(source: ReadPart, audit: Audit) -> None:
    counts, file = source.counts, source.file
    missing = counts.lines - counts.record_lines - counts.rejected_lines - counts.other_lines
    if missing:
        reason = Message("line_count_limit")
        audit.by_limit("line_count", file, missing, 0, reason, [Place(file)], "lines")
