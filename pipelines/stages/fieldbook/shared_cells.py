"""Readings that rest on one cell of a book, so that they agree even if that cell is wrong."""

from pipelines.readers.records import Sight


def shared_cell(sight: Sight, kind: str) -> str | None:
    """Return a name that is the same for all readings of this kind that would slip together."""
    if kind in ("along", "offset"):  # a point taped again, under the same heading of its line
        return f"{sight.file} {kind} {sight.station} {sight.line_end} {sight.target}"
    if kind != "height_difference":
        return None
    if sight.back_line:
        return f"{sight.file} {sight.back_line}"
    if sight.height_difference is None:  # set-ups of one instrument height may have carried it on
        return f"{sight.file} {sight.station} {sight.instrument_height}"
    return None
