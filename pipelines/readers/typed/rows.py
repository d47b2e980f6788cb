"""Blocks of lines as columns of cells, and the fate of each row."""

import csv
import re
import unicodedata
from collections.abc import Iterator
from itertools import pairwise

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from geodcore.arrays import Bools, Floats, Ints
from pipelines.errors import setting
from pipelines.readers.reading import Reading
from pipelines.readers.text import Block
from pipelines.readers.typed import numbers
from pipelines.readers.typed.layout import BLANKS, RULED, Layout, find_headings, shape, split_line
from schemas.message import Message

_PAGE = re.compile(r"[\W]*(seite|blatt|page)\s*\d+(\s*(von|of|/)\s*\d+)?[\W]*", re.IGNORECASE)
_METRES = {"m": 1.0, "mm": 1e-3, "cm": 1e-2, "km": 1e3, "ft": 0.3048}
_MONTH = "jan|feb|m[aä]r|mrz|apr|ma[iy]|jun|jul|aug|sep|o[ck]t|nov|de[cz]"
_CELL_ERROR = "#(REF|VALUE|NAME|DIV/0|NUM|NULL|N/A|WERT|BEZUG|ZAHL|NV)"
_SPOILT = (
    rf"(?i)^(\d([.,]\d+)?E\+\d+|\d\d?[-. ]+({_MONTH})|({_MONTH})[-. ]+\d\d|\d{{4}}-\d\d-\d\d.*"
    rf"|\d\d\.\d\d\.(19|20)\d\d|{_CELL_ERROR}[!?]?)$"
)
_MOST_JOINED_LINES = 20


class Rows:
    """The rows of one block that have the table's width. `lines` gives their line numbers.

    A reader takes columns and calls `fail` for what it cannot use. `settle` then accounts for each
    row, and returns which ones are records.
    """

    def __init__(
        self, reading: Reading, layout: Layout, block: Block, lines: Ints, cells: list[pa.Array]
    ) -> None:
        self.reading, self.layout, self.block = reading, layout, block
        self.lines, self.cells = lines, cells
        self.style = numbers.Style(".", False)
        self.unsplit: list[int] = []
        """The lines of the block that were rejected because they do not have the table's width."""
        self.reasons: dict[int, Message | None] = {}
        """Why each failed row gave no record; None for a title, rule or comment."""

    def __len__(self) -> int:
        return len(self.lines)

    def fail(self, row: int, reason: Message) -> None:
        self.reasons.setdefault(row, reason)

    def skip(self, row: int) -> None:
        """Count a row as a line of no content."""
        self.reasons[row] = None

    def column(self, role: str) -> pa.Array:
        return self.cells[self.layout.columns[role].index]

    def texts(self, role: str) -> list[str]:
        return self.column(role).to_pylist() if role in self.layout.columns else [""] * len(self)

    def names(self, role: str) -> pa.Array:
        """Return a column of names, failing those that a spreadsheet has visibly spoilt."""
        names = self.column(role)
        if (numbers.raw_bytes(names) < ord("0")).any():
            names = pc.replace_substring_regex(names, r"^'([=+\-@])|^=\"(.*)\"$", r"\1\2")
            for row in np.flatnonzero(pc.match_substring_regex(names, _SPOILT)):
                self.fail(
                    int(row),
                    Message("name_spoilt_by_spreadsheet", name=names[row].as_py()),
                )
        return names

    def numbers(self, role: str) -> Floats:
        """Return a column as numbers, with NaN where a cell is empty or has failed."""
        if role not in self.layout.columns:
            return np.full(len(self), np.nan)
        values, problems = numbers.parse(
            self.column(role), self.style, self.layout.columns[role].heading
        )
        for row, problem in problems.items():
            self.fail(row, problem)
        return values

    def metres_per_unit(self, role: str, default: float = 1.0) -> float:
        """Return the factor of a column of lengths. A unit in its heading overrides the setting."""
        column = self.layout.columns.get(role)
        unit = column.unit if column else None
        if unit in _METRES:
            return _METRES[unit or ""]
        old = unit and re.search("rut|fus|klafter|kette|chain|link|yard|toise|lachter|zoll", unit)
        if column and old and self.reading.settings.length_unit is None and default == 1:
            raise self.reading.refusal(
                Message(
                    "length_unit_ambiguous", heading=column.heading, setting=setting("length_unit")
                ),
                needs="length_unit",
            )
        return self.reading.length_factor(default)

    def is_furniture(self, row: int) -> bool:
        return _is_furniture(self.layout, self.block.line(int(self.lines[row])))

    def settle(self) -> Bools:
        keep = np.ones(len(self), dtype=bool)
        for row, reason in self.reasons.items():
            keep[row] = False
            _discard(self.reading, self.layout, self.block, int(self.lines[row]), reason)
        if self.reading.excluded:
            excluded = keep & np.isin(self.lines, list(self.reading.excluded))
            self.reading.other_lines += int(excluded.sum())
            keep &= ~excluded
        self.reading.record_lines += int(keep.sum())
        return keep


def _is_furniture(layout: Layout, line: str) -> bool:
    """Tell whether a line that gave no record is blank, a comment, a rule or a page's heading."""
    return bool(
        RULED.fullmatch(line)
        or (
            line.lstrip('" ').startswith(("#", "//"))
            and not re.match(rf'["\s]*{_CELL_ERROR}', line)
        )
        or _PAGE.fullmatch(line[:200])
        or shape(line) in layout.furniture
    )


def _discard(
    reading: Reading, layout: Layout, block: Block, number: int, reason: Message | None
) -> bool:
    """Account for a line that gave no record. Return whether it was rejected."""
    line = block.line(number)
    if reason is None or _is_furniture(layout, line):
        reading.other_lines += 1
        return False
    if not re.search(r"\d{3}", line) and (found := find_headings([line])):
        if [cell.casefold() for cell in found[2]] != [cell.casefold() for cell in layout.headings]:
            raise reading.refusal(Message("second_table"), number)
        reading.other_lines += 1
        return False
    reading.reject(number, line, reason)
    return True


def split_blocks(reading: Reading, layout: Layout, blocks: Iterator[Block]) -> Iterator[Rows]:
    style = None
    for whole in blocks:
        skipped = min(max(layout.start - whole.first, 0), whole.count)
        reading.other_lines += skipped
        block = (
            Block(whole.first + skipped, whole.data.split(b"\n", skipped)[-1]) if skipped else whole
        )
        if not block.data:
            continue
        rows = _split(reading, layout, block)
        rows.style = style = style or numbers.detect_style(reading, layout, rows.cells)
        yield rows


def _split(reading: Reading, layout: Layout, block: Block) -> Rows:
    """Arrow splits the regular lines. Only the others go through Python, one at a time."""
    splitter = (
        _aligned if layout.cuts else _blank_separated if layout.separator == BLANKS else _delimited
    )
    regular, cells = splitter(layout, block)
    lines = block.first + np.flatnonzero(regular)
    unsplit: list[int] = []
    if not regular.all():
        mended = dict(_irregular(reading, layout, block, regular, unsplit))
        lines = np.append(lines, np.array(list(mended), dtype=np.int64))
        order = np.argsort(lines, kind="stable")
        extra = ([row[k] for row in mended.values()] for k in range(len(cells)))
        pairs = zip(cells, extra, strict=True)
        cells = [pa.concat_arrays([c, pa.array(e, pa.string())]).take(order) for c, e in pairs]
        lines = lines[order]
    beyond_ascii = not block.data.isascii()
    if beyond_ascii or b" " in block.data or (layout.separator != "\t" and b"\t" in block.data):
        cells = [pc.utf8_trim_whitespace(column) for column in cells]
    if beyond_ascii:
        cells = [_one_spelling(column) for column in cells]
    rows = Rows(reading, layout, block, lines, cells)
    rows.unsplit = unsplit
    return rows


def _one_spelling(cells: pa.Array) -> pa.Array:
    """Make names that look alike equal: compose accents, and take a no-break space as a space."""
    cells = pc.replace_substring(cells, "\xa0", " ")
    if not pc.any(pc.match_substring_regex(cells, r"\p{Mn}")).as_py():
        return cells
    return pa.array([unicodedata.normalize("NFC", cell) for cell in cells.to_pylist()], pa.string())


def _delimited(layout: Layout, block: Block) -> tuple[Bools, list[pa.Array]]:
    names = [str(k) for k in range(len(layout.headings))]
    regular = np.ones(block.count, dtype=bool)

    def skip(row: pyarrow.csv.InvalidRow) -> str:
        regular[row.number - 1] = False
        return "skip"

    try:
        table = pyarrow.csv.read_csv(
            pa.BufferReader(block.data),
            pyarrow.csv.ReadOptions(
                use_threads=False, block_size=len(block.data) + 1, column_names=names
            ),
            pyarrow.csv.ParseOptions(
                delimiter=layout.separator, ignore_empty_lines=False, invalid_row_handler=skip
            ),
            pyarrow.csv.ConvertOptions(
                check_utf8=False, column_types=dict.fromkeys(names, pa.string())
            ),
        )
        cells = [c.chunk(0) if c.num_chunks == 1 else c.combine_chunks() for c in table.columns]
        # A quote that runs over a line's end has swallowed lines, and the numbering with them.
        swallowed = b'"' in block.data and any((numbers.raw_bytes(c) == 10).any() for c in cells)
        if len(table) == regular.sum() and not swallowed:
            return regular, cells
    except pa.ArrowInvalid:
        pass
    return np.zeros(block.count, dtype=bool), [pa.array([], pa.string()) for _ in names]


def _line_array(block: Block) -> pa.Array:
    return pc.split_pattern(pa.array([block.data.decode()]), "\n").values[:-1]


def _blank_separated(layout: Layout, block: Block) -> tuple[Bools, list[pa.Array]]:
    lines, width = _line_array(block), len(layout.headings)
    words = pc.utf8_split_whitespace(pc.utf8_trim_whitespace(lines))
    regular = np.asarray(pc.list_value_length(words)) == width
    regular &= ~np.asarray(pc.match_substring(lines, '"'))
    words = words.filter(regular)
    return regular, [pc.list_element(words, k) for k in range(width)]


def _aligned(layout: Layout, block: Block) -> tuple[Bools, list[pa.Array]]:
    tabbed = b"\t" in block.data
    lines = pa.array([line.expandtabs() for line in block.lines]) if tabbed else _line_array(block)
    regular = np.ones(block.count, dtype=bool)
    for cut in layout.cuts:
        mark = pc.utf8_slice_codeunits(lines, cut, cut + 1)
        regular &= np.asarray(pc.is_in(mark, pa.array([" ", ""])))
    lines = lines.filter(regular)
    bounds = pairwise((0, *layout.cuts, 2**30))
    return regular, [pc.utf8_slice_codeunits(lines, start, stop) for start, stop in bounds]


def _irregular(
    reading: Reading, layout: Layout, block: Block, regular: Bools, unsplit: list[int]
) -> Iterator[tuple[int, list[str]]]:
    """Yield the lines that still make a row, and discard the rest."""
    width, joined_until = len(layout.headings), -1
    for index in map(int, np.flatnonzero(~regular)):
        if index <= joined_until:
            reading.record_lines += 1
            continue
        cells, joined_until = _cells(layout, block.lines, index)
        while cells and len(cells) > width and not cells[-1]:
            cells.pop()
        if cells is None:
            problem = Message("quote_not_closed")
        elif len(cells) > width or (len(cells) < width and not _may_end_early(layout, cells)):
            problem = Message("cell_count_wrong", cells=len(cells), width=width)
        else:
            yield block.first + index, cells + [""] * (width - len(cells))
            continue
        if _discard(reading, layout, block, block.first + index, problem):
            unsplit.append(block.first + index)


def _may_end_early(layout: Layout, cells: list[str]) -> bool:
    """A short row is taken only if no lost cell can have shifted a number to another column."""
    optional = ("code", "traverse", "set", "setup", "side")
    last = max(c.index for role, c in layout.columns.items() if role not in optional)
    if len(cells) > last:
        return True
    height = layout.columns.get("height")
    return height is not None and height.index == last == len(cells) and len(cells) >= 3


def _cells(layout: Layout, lines: list[str], index: int) -> tuple[list[str] | None, int]:
    """Split a line, joining those after it while a quoted cell is open. Return the last index."""
    for last in range(index, min(index + _MOST_JOINED_LINES, len(lines))):
        try:
            cells = split_line(" ".join(lines[index : last + 1]), layout.separator)
        except csv.Error:
            continue
        # Two stray quotes would otherwise swallow the rows between them.
        inner = (line.count(layout.separator) for line in lines[index + 1 : last + 1])
        if last == index or (len(cells) == len(layout.headings) and max(inner) < len(cells) - 1):
            return cells, last
    return None, index
