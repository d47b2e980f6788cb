"""XLSX, XLS and ODS. A worksheet becomes lines of text, and goes the way of every other table."""

import csv
import io
import re
import zipfile
from collections.abc import Iterator, Sequence
from itertools import pairwise

from pipelines.errors import FestpunktError, closest, setting
from pipelines.readers import zipped
from pipelines.readers.reading import MOST_NAMED, Reading
from pipelines.readers.sheets import binary, ods, xlsx
from pipelines.readers.sheets.cells import NO_RESULT, Merge, TooManyCellsError, Worksheet
from pipelines.readers.sheets.package import OfficePackage
from pipelines.readers.text import Block, decide
from pipelines.readers.typed.heading_rows import WITHIN_LINES, find_headings
from schemas.message import Message
from schemas.tables import CURRENT_POINTS, POINTS

LARGEST_WORKBOOK = 2**30
MOST_CELLS = 30_000_000
_BYTES_PER_CELL = 32
"""A cell counts as so many bytes against the limit of an unpacked file."""
_ZIP, _COMPOUND = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
_LONGEST_GAP = 200
"""Of a longer run of empty rows or columns, only the first is written out."""
_NAME_COLUMNS = 3
_NUMBER = re.compile(r"""[-+]?\d[\d.,:°'" ]*""")


def recognise(head: bytes) -> bool:
    return head.startswith((_ZIP, _COMPOUND))


def blocks(reading: Reading) -> Iterator[Block]:
    reading.format = "workbook"
    try:
        sheets = {sheet.name: sheet for sheet in _sheets(reading) if sheet.rows}
        if not sheets:
            return
        sheet = _chosen(reading, sheets)
        _note_numbers(reading, sheet)
        _mark_faults(reading, sheet)
        _repeat_merged_names(sheet)
        parts = _as_blocks(sheet.rows, _most_cells(reading))
    except TooManyCellsError:
        raise reading.refusal(Message("worksheet_too_large", cells=_most_cells(reading))) from None
    reading.lines = max(sheet.rows)
    reading.other_lines += reading.lines - sum(block.count for block in parts)
    for block in parts:
        yield decide(reading, block)


def _most_cells(reading: Reading) -> int:
    return min(MOST_CELLS, reading.source.unpacked_limit // _BYTES_PER_CELL)


def _sheets(reading: Reading) -> list[Worksheet]:
    # The libraries get the bytes, not the file: they would hide a failure of the system among their
    # errors about content, and they raise `OSError` for some damaged archives.
    limit = min(LARGEST_WORKBOOK, reading.source.unpacked_limit)
    data = bytearray()
    for chunk in reading.chunks(2**22):
        data += chunk
        if len(data) > limit:
            raise reading.refusal(Message("workbook_too_large", size=len(data)))
    try:
        if data.startswith(_COMPOUND):
            return list(binary.read_xls(bytes(data)))
        return list(_packed_sheets(reading, bytes(data), limit))
    except (FestpunktError, TooManyCellsError, KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:  # a panic in a library's Rust code is no `Exception`
        raise reading.refusal(Message("workbook_unreadable", cause=str(error)[:80])) from None


def _packed_sheets(reading: Reading, data: bytes, limit: int) -> Iterator[Worksheet]:
    archive = zipfile.ZipFile(io.BytesIO(data))
    if (size := sum(info.file_size for info in archive.infolist())) > limit:
        raise reading.refusal(Message("workbook_too_large", size=size))
    if locked := [info.filename for info in archive.infolist() if not zipped.can_unpack(info)]:
        raise reading.refusal(Message("workbook_unreadable", cause=locked[0]))
    package = OfficePackage(archive)
    if xlsx.BOOK in package:
        return xlsx.read(package)
    if binary.XLSB_BOOK in package:
        reading.note(Message("xlsb_errors_unseen"))
        return binary.read_xlsb(data)
    is_text = "mimetype" in archive.namelist() and b"spreadsheet" not in archive.read("mimetype")
    if ods.CONTENT in package and not is_text:
        return ods.read(package, _most_cells(reading))
    raise reading.refusal(Message("zip_is_no_workbook", names=sorted(archive.namelist())[-3:]))


def _chosen(reading: Reading, sheets: dict[str, Worksheet]) -> Worksheet:
    # Our own exports repeat some of their points in a further sheet.
    own = [s for n, s in sheets.items() if n != CURRENT_POINTS.name or POINTS.name not in sheets]
    name = reading.settings.worksheet or _only_table(reading, own)
    if name not in sheets:
        raise reading.refusal(Message("worksheet_missing", name=name, hint=closest(name, sheets)))
    others = [other for other in sheets if other != name]
    reading.note(
        Message("worksheet_used_among_others", name=name, others=others)
        if others
        else Message("worksheet_used", name=name)
    )
    return sheets[name]


def _only_table(reading: Reading, sheets: Sequence[Worksheet]) -> str:
    """A hidden sheet is never taken unasked while a visible one holds a table."""
    tables = [sheet for sheet in sheets if len(sheets) == 1 or _has_table(sheet)] or sheets
    names = [sheet.name for sheet in tables if not sheet.is_hidden] or [s.name for s in tables]
    if len(names) > 1:
        raise reading.refusal(
            Message("worksheet_ambiguous", names=names, setting=setting("worksheet"))
        )
    if hidden := [sheet.name for sheet in tables if sheet.is_hidden and sheet.name not in names]:
        reading.note(Message("worksheets_hidden", names=hidden, setting=setting("worksheet")))
    return names[0]


def _has_table(sheet: Worksheet) -> bool:
    top = {row: cells for row, cells in sheet.rows.items() if row <= WITHIN_LINES}
    return bool(top and find_headings(_as_blocks(top, MOST_CELLS)[0].lines))


def _note_numbers(reading: Reading, sheet: Worksheet) -> None:
    if sheet.has_fractions:
        reading.has_stored_fractions = True
        reading.note(Message("fractions_stored_as_numbers"))
    if sheet.starts_with_numbers:
        reading.note(Message("assumed_names_kept_zeros"))


def _mark_faults(reading: Reading, sheet: Worksheet) -> None:
    """Make struck-through values unusable, and keep the true reason for rejecting their rows."""
    if hidden := sorted(sheet.hidden_rows & sheet.rows.keys()):
        reading.note(Message("rows_hidden", count=len(hidden), lines=hidden[:MOST_NAMED]))
    reading.known_faults |= dict.fromkeys(sheet.without_result, Message("formula_without_result"))
    for row, columns in sheet.struck.items():
        cells = sheet.rows[row]
        if len(columns) < len(cells):  # a struck word beside sound values is a remark
            columns = [column for column in columns if re.search(r"\d", cells[column])]
        if columns:
            values = [cells[column][:40] for column in columns[:MOST_NAMED]]
            reading.known_faults[row] = Message("cells_struck", values=values)
            cells |= dict.fromkeys(columns, NO_RESULT)
    if struck := sorted(sheet.struck):
        reading.note(Message("rows_struck", count=len(struck), lines=struck[:MOST_NAMED]))


def _repeat_merged_names(sheet: Worksheet) -> None:
    for merge in sheet.merges:
        if _spans_records(sheet, merge):
            name = sheet.rows[merge.row][merge.column]
            for row in range(merge.row + 1, merge.last_row + 1):
                sheet.rows[row].setdefault(merge.column, name)


def _spans_records(sheet: Worksheet, merge: Merge) -> bool:
    """Tell whether a merged cell is a name that holds for several rows of data.

    A merged measure is not repeated, since it would then pass for two measurements. Names stand in
    the first columns, before any fraction. Rows of data have numbers below one another, unlike
    headings and the staggered rows of a traverse form.
    """
    top = sheet.rows.get(merge.row, {})
    leading = [text for column, text in top.items() if column <= merge.column]
    if merge.column not in top or len(leading) > _NAME_COLUMNS:
        return False
    if any(_NUMBER.fullmatch(text) and not text.isdecimal() for text in leading):
        return False
    numeric = [c for c, text in top.items() if c != merge.column and _NUMBER.fullmatch(text)]
    below = (sheet.rows.get(row, {}) for row in range(merge.row + 1, merge.last_row + 1))
    return all(any(_NUMBER.fullmatch(cells.get(c, "")) for c in numeric) for cells in below)


def _as_blocks(rows: dict[int, dict[int, str]], most_cells: int) -> list[Block]:
    """Return tab-separated lines. A long gap ends a block, so that rows keep their numbers."""
    filled = sorted({column for cells in rows.values() for column in cells})
    columns = [column for run in _runs(filled, 0) for column in run]
    runs = _runs(sorted(rows), 1)
    if sum(map(len, runs)) * len(columns) > most_cells:
        raise TooManyCellsError
    parts = []
    for run in runs:
        text = io.StringIO()
        lines = ([cells.get(c, "") for c in columns] for cells in (rows.get(r, {}) for r in run))
        csv.writer(text, delimiter="\t", lineterminator="\n").writerows(lines)
        parts.append(Block(run.start, text.getvalue().encode(errors="replace")))
    return parts


def _runs(filled: Sequence[int], first: int) -> list[range]:
    """Return ranges from `first` on that hold all the sorted numbers, and leave out long gaps."""
    runs = []
    start = first if filled[0] - first <= _LONGEST_GAP else filled[0]
    for before, after in pairwise(filled):
        if after - before > _LONGEST_GAP:
            runs.append(range(start, before + 2))
            start = after
    return [*runs, range(start, filled[-1] + 1)]
