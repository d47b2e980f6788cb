"""Levelling books: a row for each point, with its back, intermediate and fore readings."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from pipelines.readers import points
from pipelines.readers.reading import Reading
from pipelines.readers.typed.entries import BookRow, book_rows
from pipelines.readers.typed.headings import STAFF
from pipelines.readers.typed.rows import Rows
from schemas.message import Message
from schemas.parts import ColumnSum

_SAME_HEIGHT_M = 1e-6


class _Backsight(NamedTuple):
    """`rise` leads from the start of the line to this point."""

    name: str
    row: BookRow
    rise: float


@dataclass(frozen=True)
class _WrittenHeight:
    row: BookRow
    height: float
    rise: float

    @property
    def rounding(self) -> float:
        """What the last written digit is worth, in metres."""
        rows = self.row.rows
        return rows.addends["height"].last_digit(self.row.index) * rows.metres_per_unit("height")

    def miss_from(self, before: "_WrittenHeight") -> float:
        return self.height - before.height - self.rise + before.rise


def read_level_book(reading: Reading, blocks: Sequence[Rows]) -> Iterator[pa.Table]:
    entries = list(book_rows(reading, blocks, carried=("traverse",)))
    _take_off_signs(reading, [row for row in entries if isinstance(row, BookRow)])
    book = _LevelBook(reading, blocks)
    for row in entries:
        if isinstance(row, BookRow):
            book.read(row)
        elif row.is_lost:
            book.backsight, book.has_gap = None, True
    known = [written for line in book.lines for written in _known(reading, line)]
    reading.sums += [check for line in book.lines for check in _worst_result(line)]
    for rows in blocks:
        rows.settle()
    yield points.batch(
        len(known),
        point=[written.row.names["target"] for written in known],
        height=[written.height for written in known],
        line=[written.row.line for written in known],
    )


def _take_off_signs(reading: Reading, rows: Sequence[BookRow]) -> None:
    """A minus before every foresight means "subtract". A single one may be an inverted staff."""
    back, fore = ([row.values[r] for row in rows if r in row.values] for r in ("back", "fore"))
    if not fore or max(fore) >= 0 or min(back, default=0.0) < 0:
        return
    has_plus = any(row.written["back"].text[0] == "+" for row in rows if "back" in row.values)
    if len(fore) == 1 and not has_plus:
        return
    reading.note(Message("assumed_foresights_signed"))
    between = [row.values["intermediate"] for row in rows if "intermediate" in row.values]
    roles = ("fore", "intermediate") if max(between, default=0.0) < 0 else ("fore",)
    for row in rows:
        row.values |= {role: -row.values[role] for role in roles if role in row.values}


class _LevelBook:
    """A foresight closes the section that the last backsight opened."""

    def __init__(self, reading: Reading, blocks: Sequence[Rows]) -> None:
        self.reading = reading
        self.backsight: _Backsight | None = None
        self.struck: str | None = None
        """The turning point of a row that was commented out. The next row may replace it."""
        self.last: tuple[str, float] | None = None
        """The point of the last foresight, and the rise to it."""
        self.lines: list[list[_WrittenHeight]] = []
        """The heights that are written along each levelling line."""
        self.heights = {
            rows: rows.numbers("height") * rows.metres_per_unit("height") for rows in blocks
        }
        self.totals = np.zeros(2)
        self.has_gap = False
        """Whether a row so far has been lost, and perhaps a backsight with it."""

    def read(self, row: BookRow) -> None:
        ahead = row.values.get("fore", row.values.get("intermediate"))
        name = row.names.get("target") or f"turning point at line {row.line}"
        is_aside = (row.values.keys() | row.unreadable) & set(STAFF) == {"intermediate"}
        if row.is_struck:
            self.has_gap = True
            self.struck = self.struck if is_aside else row.names.get("target", "")
            return
        if self._is_carry_over(row):
            return
        if self.struck not in (None, row.names.get("target", "")) and ahead is not None:
            row.fail(Message("backsight_row_missing"))
        self.struck = None
        if not row.values.keys() & set(STAFF):
            row.fail(Message("staff_reading_missing"))
        elif ahead is not None and self.backsight is None and "back" not in row.values:
            row.fail(Message("backsight_row_missing"))
        elif "fore" in row.values and row.values.get("intermediate"):  # a nought only fills a cell
            row.fail(Message("intermediate_beside_foresight"))
        self.has_gap |= not row.is_sound
        if ahead and self.backsight is None and not self.has_gap:
            raise self.reading.refusal(Message("line_starts_with_two_readings"), row.line)
        rise = self._rise_to(row, name, ahead) if row.is_sound else 0.0
        if "back" in row.values and row.is_sound:
            self.backsight = _Backsight(name, row, rise)
        elif not is_aside:
            self.backsight = None

    def _is_carry_over(self, row: BookRow) -> bool:
        """A row that holds both sums so far is no turning point, whatever its label."""
        own = np.array([row.values.get("back", 0.0), row.values.get("fore", 0.0)])
        is_sum = own.all() and np.allclose(own, self.totals, rtol=0, atol=_SAME_HEIGHT_M)
        is_round = np.allclose(own, own.round(2), rtol=0, atol=_SAME_HEIGHT_M)  # may be chance
        is_nameless = "target" not in row.names
        is_after_the_end = own.all() and self.backsight is None and self.last is not None
        if (is_sum and (is_nameless or not is_round)) or (is_nameless and is_after_the_end):
            row.rows.skip(row.index)
            row.rows.sum_rows.append(row.index)
            return True
        self.totals += own
        return False

    def _rise_to(self, row: BookRow, name: str, ahead: float | None) -> float:
        """Book the section that ends in a row, if any. Return the rise from the line's start."""
        back = self.backsight
        if ahead is not None and back is not None:
            sight = row.sight(row.refer_to(back.name, back.row.locality), name)
            sight.height_difference = back.row.values["back"] - ahead
            sight.level_length = row.values.get("distance") or (
                _sight_length(back.row, "back_length") + _sight_length(row, "fore_length")
            )
            sight.traverse, sight.setup = row.names.get("traverse"), f"line {row.line}"
            sight.back_line = back.row.line
            self.reading.sights.append(sight)
            rise = back.rise + sight.height_difference
        elif self.last and self.last[0] == name:  # its backsight has a row of its own
            rise = self.last[1]
        else:
            rise = 0.0
            self.lines.append([])
        self.last = name, rise
        height = float(self.heights[row.rows][row.index])
        if not np.isnan(height) and "target" in row.names:
            self.lines[-1].append(_WrittenHeight(row, height, rise))
        return rise


def _sight_length(row: BookRow, role: str) -> float:
    return row.values.get(role, row.values.get("sight_length", 0.0))


def _worst_result(line: list[_WrittenHeight]) -> Iterator[ColumnSum]:
    """Each written height follows from the one before, but for its share of the misclosure."""
    if len(line) < 3:
        return
    before, worst = max(pairwise(line), key=lambda pair: abs(pair[1].miss_from(pair[0])))
    yield ColumnSum(
        heading=worst.row.rows.layout.columns["height"].heading,
        line=worst.row.line,
        first_line=before.row.line,
        written=worst.height,
        computed=round(worst.height - worst.miss_from(before), 9),
        rounding=abs(line[-1].miss_from(line[0])) + max(w.rounding for w in line) + _SAME_HEIGHT_M,
    )


def _known(reading: Reading, line: list[_WrittenHeight]) -> list[_WrittenHeight]:
    """Return the heights of a line that are given. The others are the book's own results.

    The first is given. The last is too, unless it is just what the readings lead to: then it would
    close the line on itself.
    """
    if not line:
        return []
    first, last = line[0], line[-1]
    is_given = abs(last.miss_from(first)) > last.rounding / 2 + _SAME_HEIGHT_M
    is_end = "back" not in last.row.values and "fore" in last.row.values
    is_loop = last.row.names["target"] == first.row.names["target"]
    known = [first, last] if is_given and is_end and not is_loop else [first]
    names = [written.row.names["target"] for written in known]
    if len(line) > len(known):
        reading.note(Message("assumed_given_heights", names=names))
    return known
