"""The rows of a typed table, and the fate of each: a record, rejected, or of no content."""

import math
import re
from collections import defaultdict
from collections.abc import Iterable

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from geodcore.arrays import Bools, Floats, Ints
from pipelines.errors import setting
from pipelines.readers.feet import FOOT
from pipelines.readers.frame import FrameBlock, as_text
from pipelines.readers.reading import Reading
from pipelines.readers.text import Block
from pipelines.readers.typed import numbers, spread, sums
from pipelines.readers.typed.cells import CELL_ERROR, MONTH, RULED, is_comment, is_ditto, shape
from pipelines.readers.typed.heading_rows import find_headings
from pipelines.readers.typed.layout import Layout
from pipelines.readers.typed.localities import Locator, block_heading, unclear_heading
from pipelines.readers.typed.titles import station_title, traverse_title
from pipelines.reference.catalogue import units
from schemas.identity import Locality
from schemas.message import Message

_PAGE = re.compile(r"[\W]*(seite|blatt|page)\s*\d+(\s*(von|of|/)\s*\d+)?[\W]*", re.IGNORECASE)
_METRES = {"m": 1.0, "dm": 0.1, "cm": 1e-2, "mm": 1e-3, "km": 1e3}
_OLD_UNITS = ("rut", "fus", "klafter")
_SPOILT = (
    rf"(?i)^(\d([.,]\d+)?E\+\d+|\d\d?[-. ]+({MONTH})|({MONTH})[-. ]+\d\d|\d{{4}}-\d\d-\d\d.*"
    rf"|\d\d\.\d\d\.(19|20)\d\d|{CELL_ERROR}[!?]?)$"
)
_STRUCK = r"^(#+|//)([\pL\d./+-]*$|.*[\s\d])"
"""A comment mark before a name, a number or some words."""
_LABELLED = ("point", "station", "target", "parcel", "boundary")
"""The columns in which a row of sums has its label, besides the first."""


class Sheet:
    """What lasts from one block of a table to the next."""

    def __init__(self, reading: Reading, layout: Layout) -> None:
        self.reading, self.layout = reading, layout
        self.tallies: dict[str, sums.Tally] = defaultdict(sums.Tally)
        self.locator = Locator(reading, layout.titles)
        self.located_until = 0
        self.own_unit: str | None = None
        """The unit in the headings that `length_unit` has been taken for."""

    def is_furniture(self, line: str) -> bool:
        """Tell whether a line that gave no record is blank, a comment, a rule or a page's title."""
        return bool(
            RULED.fullmatch(line)
            or is_comment(line.lstrip('" '))
            or _PAGE.fullmatch(line[:200])
            or shape(line) in self.layout.furniture
            or self._names_a_block(line)
            or block_heading(line)
        )

    def _names_a_block(self, line: str) -> bool:
        titles = station_title(self.layout, line), traverse_title(self.layout, line)
        return titles != (None, None) and not re.search(r"[;,|\t]\s*\w.*\d", line)

    def discard(self, block: Block | FrameBlock, number: int, reason: Message | None) -> bool:
        """Account for a line that gave no record. Return whether it was rejected."""
        line = block.line(number)
        if reason is None or self.is_furniture(line) or self._repeats_headings(line, number):
            self.reading.other_lines += 1
            self.note_heading(line, number)
            return False
        if self.note_unclear_heading(line, number):
            reason = Message("heading_unclear")
        self.reading.reject(number, line, reason)
        return True

    def note_heading(self, line: str, number: int) -> None:
        is_title = shape(line) in self.layout.furniture
        if number > self.located_until and (found := block_heading(line, is_title=is_title)):
            self.locator.headings[number] = found

    def note_unclear_heading(self, line: str, number: int) -> bool:
        """Tell whether a line may be a heading. One that a decision excludes is none."""
        found = None if number in self.reading.excluded else unclear_heading(line)
        if found and number > self.located_until:
            self.locator.headings[number] = found
        return found is not None

    def _repeats_headings(self, line: str, number: int) -> bool:
        found = None if re.search(r"\d{3}", line) else find_headings([line])
        if found is None:
            return False
        if [h.casefold() for h in found.headings] != [h.casefold() for h in self.layout.headings]:
            raise self.reading.refusal(Message("second_table"), number)
        return True


class Rows:
    """The rows of one block that have the table's width. `lines` gives their line numbers.

    A reader takes columns and calls `fail` for what it cannot use. `settle` then accounts for each
    row, and returns which ones are records. `unsplit` are the lines that were rejected because
    they do not have the table's width. The `cells` are text, but for the numbers of a DataFrame.
    """

    def __init__(
        self,
        sheet: Sheet,
        block: Block | FrameBlock,
        lines: Ints,
        cells: list[pa.Array],
        unsplit: list[int],
    ) -> None:
        self.sheet, self.reading, self.layout = sheet, sheet.reading, sheet.layout
        self.block, self.lines, self.cells, self.unsplit = block, lines, cells, unsplit
        self.style = numbers.Style(".", False)
        self.addends: dict[str, sums.Addends] = {}
        self.sum_rows = self._labelled(sums.SUM_LABEL)
        self.struck = self._struck_out()
        """The rows that are commented out."""
        no_content = (*self.sum_rows, *self.struck, *self._column_numbers())
        self.reasons: dict[int, Message | None] = dict.fromkeys(no_content)
        """Why each failed row gave no record; None for one of no content."""
        for row in self._labelled(sums.RESULT_LABEL):
            if self.sum_rows:
                self.skip(row)
            else:
                self.fail(row, Message("row_is_result"))
        self._joined: dict[str, pa.Array] = {}

    def __len__(self) -> int:
        return len(self.lines)

    def _labelled(self, pattern: str) -> list[int]:
        columns = self.layout.columns
        places = {columns[role].index for role in _LABELLED if role in columns}
        found: set[int] = set()
        for cells in (self.cells[place] for place in places | {0}):
            raw = numbers.raw_bytes(cells)
            if raw.max(initial=0) < ord("A"):
                continue
            is_letter = raw >= ord("A")
            if (is_letter[1:] & is_letter[:-1]).any() or ord("[") in raw:  # spare most lists
                found.update(np.flatnonzero(pc.match_substring_regex(cells, pattern)).tolist())
        return sorted(found)

    def _struck_out(self) -> list[int]:
        """Find the comments that have the table's width, and take their mark off."""
        raw = numbers.raw_bytes(self.cells[0])
        if raw.min(initial=255) > ord("/") or not (ord("#") in raw or ord("/") in raw):
            return []
        marked = np.flatnonzero(pc.match_substring_regex(self.cells[0], _STRUCK)).tolist()
        struck = [row for row in marked if is_comment(self.text(row))]
        if struck:
            bare = pc.replace_substring_regex(self.cells[0], r"^(#+|//)\s*", "")
            self.cells[0] = pc.if_else(np.isin(range(len(self)), struck), bare, self.cells[0])
        if any(map(self._has_figures, struck)):
            self.reading.note(Message("rows_commented_out"))
        return struck

    def _has_figures(self, row: int) -> bool:
        return any(re.search(r"\d", str(cells[row].as_py())) for cells in self.cells[1:])

    def _column_numbers(self) -> list[int]:
        pairs = zip(self.cells, self.layout.column_numbers, strict=False)
        same = [np.asarray(pc.equal(as_text(cells), number)) for cells, number in pairs]
        return np.flatnonzero(np.all(same, axis=0)).tolist() if same else []

    def text(self, row: int) -> str:
        return self.block.line(int(self.lines[row]))

    def fail(self, row: int, reason: Message) -> None:
        self.reasons.setdefault(row, reason)

    def skip(self, row: int) -> None:
        """Count a row as a line of no content."""
        self.reasons[row] = None

    def is_skipped(self, row: int) -> bool:
        return row in self.reasons and self.reasons[row] is None

    def is_furniture(self, row: int) -> bool:
        return self.sheet.is_furniture(self.text(row))

    def data_cells(self, most: int | None = None) -> list[pa.Array]:
        """Return each column without the rows that are known to be of no content."""
        cells = [as_text(column[:most]) for column in self.cells]
        if not self.reasons:
            return cells
        keep = ~np.isin(np.arange(len(cells[0])), list(self.reasons))
        return [column.filter(keep) for column in cells]

    def column(self, role: str) -> pa.Array:
        """Return a column's texts, each joined from all the cells that it is spread over."""
        if role not in self._joined:
            column = self.layout.columns[role]
            cells = [as_text(c) if k in column.places else c for k, c in enumerate(self.cells)]
            self._joined[role] = spread.join(column, cells, self.style.decimal)
        return self._joined[role]

    def stated(self, role: str) -> pa.Array:
        """As `column`, but a DataFrame's numbers stay numbers. Spelling them out takes long."""
        place, *others = self.layout.columns[role].places
        is_text = others or self.cells[place].type == pa.string()
        return self.column(role) if is_text else self.cells[place]

    def texts(self, role: str) -> list[str]:
        return self.column(role).to_pylist() if role in self.layout.columns else [""] * len(self)

    def rewrite(self, role: str, texts: list[str]) -> None:
        self._joined[role] = pa.array(texts, pa.string())

    def repeat_dittos(self, role: str) -> None:
        """Write out each ditto of a column that stands right under a readable row."""
        for place in self.layout.columns[role].places:
            cells = self.cells[place].to_pylist()
            dittos = set(filter(is_ditto, set(cells)))
            for row in range(1, len(cells)) if dittos else ():
                is_next = self.lines[row] == self.lines[row - 1] + 1
                if (
                    cells[row] in dittos
                    and is_next
                    and cells[row - 1]
                    and row - 1 not in self.sum_rows
                ):
                    cells[row] = cells[row - 1]
            self.cells[place] = pa.array(cells, pa.string())

    def names(self, role: str) -> pa.Array:
        """Return a column of names, failing those that a spreadsheet has visibly spoilt."""
        names = self.column(role)
        if numbers.raw_bytes(names).min(initial=255) < ord("0"):
            names = pc.replace_substring_regex(names, r"^'([=+\-@])|^=\"(.*)\"$", r"\1\2")
            for row in np.flatnonzero(pc.match_substring_regex(names, _SPOILT)):
                self.fail(int(row), Message("name_spoilt_by_spreadsheet", name=names[row].as_py()))
        return names

    def numbers(self, role: str) -> Floats:
        """Return a column as numbers, with NaN where a cell is empty or has failed."""
        if role not in self.layout.columns:
            return np.full(len(self), np.nan)
        cells, heading = self.stated(role), self.layout.columns[role].heading
        values, problems = numbers.parse(cells, self.style, heading)
        for row, problem in problems.items():
            self.fail(row, problem)
        # The function must not hold `self`: that cycle would keep every block of a list in memory.
        self.addends[role] = sums.Addends(
            heading, values, lambda row: sums.last_digit(as_text(cells.slice(row, 1))[0].as_py())
        )
        return values

    def metres_per_unit(self, role: str, default: float = 1.0) -> float:
        """Return the factor of a column of lengths. A unit in its heading overrides the setting."""
        column, given = self.layout.columns.get(role), self.reading.settings.length_unit
        if column is None or (column.unit is None and not column.parts):
            return self.reading.length_factor(default)
        unit = column.unit or "m"
        if unit == "ft":
            return self._foot(default)
        if unit in _METRES:
            return _METRES[unit]
        family = next((old for old in _OLD_UNITS if old in unit), None)
        if given is None and (default == 1 or not family):
            reason = Message(
                "length_unit_ambiguous", heading=column.heading, setting=setting("length_unit")
            )
            raise self.reading.refusal(reason, needs="length_unit")
        self.sheet.own_unit = self.sheet.own_unit or family or unit
        is_other = isinstance(given, str) and family and family not in given.replace("foot", "fus")
        if is_other or self.sheet.own_unit != (family or unit):
            raise self.reading.refusal(Message("length_units_differ", heading=column.heading))
        return self.reading.length_factor(default)

    def _foot(self, of_system: float) -> float:
        """Return the foot of the setting or the system. Feet differ by a metre in coordinates."""
        given = self.reading.settings.length_unit
        named = units()[given].metres if isinstance(given, str) and given in units() else given
        sizes = (size for size in (named, of_system) if isinstance(size, float))
        return next((size for size in sizes if math.isclose(size, FOOT, rel_tol=1e-4)), FOOT)

    def locate(self, suspects: Iterable[int] = ()) -> None:
        """Find each row's district and section, and fail the rows for which that is in doubt.

        A heading is looked for in the rows that have failed so far, and in the `suspects`.
        """
        if not len(self) or self.lines[-1] <= self.sheet.located_until:
            return
        is_row = np.ones(len(self), dtype=bool)
        for row in {*self.reasons, *suspects}:
            text, line = self.text(row), int(self.lines[row])
            if self.is_skipped(row) or self.is_furniture(row):
                self.sheet.note_heading(text, line)
                # A row that is commented out still names the locality of the rows below.
                is_struck_data = row in self.struck and self._has_figures(row)
                is_row[row] = is_struck_data and line not in self.sheet.locator.headings
            elif self.sheet.note_unclear_heading(text, line):
                self.fail(row, Message("heading_unclear"))
                is_row[row] = False
        roles = [role for role in Locality._fields if role in self.layout.columns]
        cells = {role: self.column(role).filter(is_row) for role in roles}
        lost = {role: [n for n in self.unsplit if self._may_name(role, n)] for role in roles}
        is_unknown = self.sheet.locator.follow(self.lines[is_row], cells, lost)
        for row in np.flatnonzero(is_row)[is_unknown].tolist():
            self.fail(row, Message("locality_line_lost"))
        self.sheet.located_until = int(self.lines[-1])

    def _may_name(self, role: str, line: int) -> bool:
        """Tell whether a line of the wrong width has anything in or before a column."""
        leading = re.split(r"[;,|\t]", self.block.line(line))[: self.layout.columns[role].index + 1]
        return any(cell.strip() and not is_ditto(cell.strip()) for cell in leading)

    def settle(self) -> Bools:
        self.locate()
        keep, lost = np.ones(len(self), dtype=bool), list(self.unsplit)
        for row, reason in self.reasons.items():
            keep[row] = False
            line = int(self.lines[row])
            if self.sheet.discard(self.block, line, reason) or row in self.struck:
                lost.append(line)
        if self.reading.excluded:
            excluded = keep & np.isin(self.lines, list(self.reading.excluded))
            self.reading.other_lines += int(excluded.sum())
            lost += self.lines[excluded].tolist()
            keep &= ~excluded
        self.reading.record_lines += int(np.count_nonzero(keep))
        self._check_sums(keep, np.array(lost, dtype=np.int64))
        return keep

    def _check_sums(self, is_data: Bools, lost: Ints) -> None:
        """A sum that has been excluded by a decision checks nothing."""
        sum_rows = sorted(
            row for row in self.sum_rows if self.lines[row] not in self.reading.excluded
        )
        for role, addends in self.addends.items():
            tally = self.sheet.tallies[role]
            self.reading.sums += tally.add(addends, self.lines, is_data, sum_rows, lost)
