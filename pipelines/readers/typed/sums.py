"""Rows of sums and carry-overs (Überträge), which check the transcription of the rows above."""

import math
import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from geodcore.arrays import Bools, Floats, Ints
from schemas.parts import ColumnSum

_SUMS = (
    r"(s\. ?\d+ |zwischen|seiten|gesamt|winkel|kontroll|check)?sum(m(en?|a))?|sa[.:]|Σ|∑"
    r"|\[[ a-zβ]?\]|zusammen|insgesamt|gesamt|(sub|grand )?total"
    r"|(zu )?(ü|ue|u)bertrag(en)?|(ü|ue)bertr\.|latus|(für|fuer|her|vor)trag|transport"
    r"|(carried|brought) (forward|over)"
)
_NO_SUMS = r"soll|ist|probe|mittel|differenz|widerspruch|(abschluss)?fehler|misclosure"
_AFTER = (
    r"([ :.=]+((von|der|auf|from|of) )?((seite|blatt|page|zug|flur|s\.) ?\d*|[a-zβ]|\d+))?[ :.=]*$"
)
SUM_LABEL = rf"(?i)^({_SUMS}){_AFTER}"
RESULT_LABEL = rf"(?i)^({_NO_SUMS})[ :.=]*$"
"""The rows of `RESULT_LABEL` stand under a sum and repeat or compare it."""
_EITHER_LABEL = re.compile(f"{SUM_LABEL}|{RESULT_LABEL.removeprefix('(?i)')}")


def is_sum_label(cell: str) -> bool:
    return not cell[:1].isdigit() and _EITHER_LABEL.match(cell) is not None


class Addends(NamedTuple):
    """A column's values as they are written. `last_digit` gives its worth in a row."""

    heading: str
    values: Floats
    last_digit: Callable[[int], float]
    period: float | None = None


def last_digit(text: str) -> float:
    decimals = re.search(r"[.,](\d+)\D*$", text)
    return 10.0 ** -len(decimals[1]) if decimals else 1.0


class _Mark(NamedTuple):
    """A place from which a later sum may count: with `carried`, and the rows after `line`."""

    line: int
    total: float
    carried: float


@dataclass
class Tally:
    """The running total of one column."""

    total: float = 0.0
    has_values: bool = False
    marks: list[_Mark] = field(default_factory=list)
    is_broken: bool = False
    """A row has been lost since the last sum, so the next one cannot be checked."""

    def add(
        self, addends: Addends, lines: Ints, is_data: Bools, sums: Sequence[int], lost: Ints
    ) -> Iterator[ColumnSum]:
        """Take in a block's rows, and yield its sums. `lost` are the lines of unreadable rows."""
        if not len(lines):
            self.is_broken |= bool(len(lost))
            return
        if not self.marks:
            self.marks.append(_Mark(int(lines[0]) - 1, 0.0, 0.0))
            self.is_broken |= bool((lost < lines[0]).any())
        start = 0
        for row in (*sums, len(lines)):
            values, counts = addends.values[start:row], is_data[start:row]
            if not counts.all() or math.isnan(total := values.sum()):
                values = values[counts & ~np.isnan(values)]
                total = values.sum()
            self.total += float(total)
            self.has_values |= len(values) > 0
            start, end = row, lines[row] if row < len(lines) else math.inf
            self.is_broken |= bool(((lost > self.marks[-1].line) & (lost < end)).any())
            if row < len(lines) and not np.isnan(addends.values[row]):
                yield from self._close(addends, row, int(lines[row]))

    def _close(self, addends: Addends, row: int, line: int) -> Iterator[ColumnSum]:
        """A sum may cover its page, or all since any earlier sum, with or without its carry."""
        written = float(addends.values[row])
        if self.has_values and not self.is_broken:
            computed = [self.total - mark.total + mark.carried for mark in reversed(self.marks)]
            if period := addends.period:
                computed = [
                    value + period * round((written - value) / period) for value in computed
                ]
            yield ColumnSum(
                heading=addends.heading,
                line=line,
                first_line=self.marks[-1].line + 1,
                written=written,
                computed=round(min(computed, key=lambda value: abs(value - written)), 9),
                rounding=addends.last_digit(row) / 2 + 1e-13 * abs(written),
            )
        if self.is_broken:
            self.marks.clear()
        self.marks += [_Mark(line, self.total, 0.0), _Mark(line, self.total, written)]
        self.is_broken = False
