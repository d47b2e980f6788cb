"""The account of each file: every line is a record, a rejected row, or of no content."""

from collections.abc import Callable, Sequence

import pyarrow as pa
import pyarrow.compute as pc

from pipelines.stages.audit import Audit, Place
from pipelines.stages.items import entries_in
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


def check_sums(
    source: ReadPart, listed: Callable[[], pa.Table], computed: Callable[[], pa.Table], audit: Audit
) -> None:
    """A failed sum flags the points that its rows list, and all computed from the file."""
    for own in source.sums:
        subject = Message("sum_subject", heading=own.heading, first=own.first_line, last=own.line)
        check = audit.by_limit(
            "column_sum",
            subject,
            own.written - own.computed,
            own.rounding,
            Message("column_sum_limit"),
            [Place(source.file, own.line)],
            unit=None,
        )
        if check.status == "fail":
            check.suggestion = Message("sum_differs", written=own.written, computed=own.computed)
            summed = (pc.field("line") >= own.first_line) & (pc.field("line") < own.line)
            of_file = pc.field("file") == source.file
            for points in (listed().filter(summed), computed().filter(of_file)):
                for entry in entries_in(points):
                    audit.subject_to(entry.position, [check])
                    audit.subject_to(entry.height, [check])
