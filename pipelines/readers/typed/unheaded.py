"""Coordinate lists without a row of headings: bare columns, or a label before each value."""

import re
from collections.abc import Sequence
from typing import NamedTuple

from pipelines.errors import setting
from pipelines.readers.reading import Reading
from pipelines.readers.typed.cells import BLANKS, NUMBER, RULED, SEPARATORS
from pipelines.readers.typed.heading_rows import WITHIN_LINES, cells_of
from schemas.message import Message

_AXES = {"YX": ("y", "x"), "XY": ("x", "y"), "EN": ("e", "n"), "NE": ("n", "e"), "RH": ("r", "h")}
_VALUE = r"[-+]?\d[\d.,]*"
_HIGHEST_M = 9000


class Unheaded(NamedTuple):
    """`start` is the index of the first row. A `pattern` has a group for each column."""

    start: int
    separator: str
    headings: list[str]
    pattern: str | None = None


def find_columns(reading: Reading, lines: Sequence[str]) -> Unheaded:
    """Find the first row of numbers, and name its columns if `columns` does not."""
    given = reading.settings.columns
    for index, line in enumerate(lines[:WITHIN_LINES]):
        if line.startswith("#"):
            continue
        if labelled := _labelled(reading, lines, index):
            return labelled
        for separator in (*(mark for mark in SEPARATORS if mark in line), BLANKS):
            cells = cells_of(line, separator)
            numeric = [bool(NUMBER.fullmatch(cell)) for cell in cells]
            if given and len(cells) == len(given) and any(numeric[1:]):
                return Unheaded(index, separator, list(given))
            if not given and sum(numeric[1:]) >= 2:
                _refuse_unknown_headings(reading, lines, index, separator)
                rows = [cells_of(row, separator) for row in lines[index:]]
                return Unheaded(index, separator, _guess(reading, rows, index + 1))
    raise reading.refusal(Message("table_not_found", setting=setting("columns")))


def _refuse_unknown_headings(
    reading: Reading, lines: Sequence[str], index: int, separator: str
) -> None:
    """Words above the columns are headings, and may say something other than our guess."""
    above = [k for k in range(index) if not RULED.fullmatch(lines[k]) and lines[k][:1] != "#"]
    width = len(cells_of(lines[index], separator))
    for k in above[-3:]:
        words = [cell for cell in cells_of(lines[k], separator) if cell]
        phrases = re.split(r"\s{2,}", lines[k].strip())
        is_spread = len(phrases) > 2 if separator == BLANKS else len(words) > 2
        if is_spread or (len(words) == width and k == above[-1]):
            text = lines[k].strip()[:80]
            reason = Message("headings_unknown", headings=text, setting=setting("columns"))
            raise reading.refusal(reason, k + 1, needs="columns")


def _guess(reading: Reading, rows: list[list[str]], line: int) -> list[str]:
    """A list is name, perhaps a code, two coordinates, and perhaps a height."""
    first = rows[0]
    columns = list(zip(*(row for row in rows if len(row) == len(first)), strict=True))
    has_code = _has_code(columns)
    numeric = [bool(NUMBER.fullmatch(cell)) for cell in first[1 + has_code :]]
    is_unnamed = re.fullmatch(r"-?\d+[.,]\d{2,}", first[0])
    is_shifted = not has_code and _is_whole(columns[1]) and not _is_whole(columns[2])
    if not all(numeric[:2]) or any(numeric[3:]) or is_unnamed or (is_shifted and any(numeric[2:])):
        reason = Message("headings_missing", setting=setting("columns"))
        raise reading.refusal(reason, line, needs="columns")
    reading.note(Message("assumed_columns_with_code") if has_code else Message("assumed_columns"))
    named = ["point", *["code"] * has_code, "x", "y", *["height"] * (numeric[2:3] == [True])]
    return named + [f"column {k + 1}" for k in range(len(named), len(first))]


def _is_whole(cells: Sequence[str]) -> bool:
    return not any(re.search(r"\d[.,]\d", cell) for cell in cells)


def _has_code(columns: list[tuple[str, ...]]) -> bool:
    """A code recurs, where a name does not, and the fourth column is too large for a height."""
    if len(columns) < 4 or not _is_whole(columns[1]) or _is_whole(columns[2]):
        return False
    names, codes, _, last = columns[:4]
    whole = re.match(r"[-+]?\d+", last[0])
    is_coordinate = whole is not None and abs(int(whole[0])) > _HIGHEST_M
    is_word = not any(NUMBER.fullmatch(code) for code in codes)
    return len(set(codes)) < len(set(names)) and (is_coordinate or is_word)


def _labelled(reading: Reading, lines: Sequence[str], index: int) -> Unheaded | None:
    """Read rows such as `17  Y 387071.060  X 5817800.729  Z 36.934`."""
    found = re.search(rf"\s([YXENR])[ =:]+{_VALUE}\s+([YXENH])[ =:]+{_VALUE}", lines[index])
    if not found or found[1] + found[2] not in _AXES:
        return None
    count = len(lines[index][: found.start()].split())
    fields = "".join(rf"(?P<field{k}>\S+)\s+" for k in range(count))
    pattern = (
        rf"^\s*{fields}{found[1]}[ =:]*(?P<first>\S+)\s+{found[2]}[ =:]*(?P<second>\S+)"
        r"(?:\s+[ZH][ =:]*(?P<height>\S*\d\S*)?)?(?P<rest>.*)$"
    )
    rows = [row.groups() for line in lines[index:] if (row := re.match(pattern, line))]
    headings = [f"column {k + 1}" for k in range(count)]
    headings += [*_AXES[found[1] + found[2]], "height", f"column {count + 4}"]
    if not reading.settings.columns:
        unique = [k for k in range(count) if len({row[k] for row in rows}) == len(rows)]
        if count != 1 and len(unique) != 1:
            reason = Message("name_column_unknown", columns=headings, setting=setting("columns"))
            raise reading.refusal(reason, index + 1, needs="columns")
        place = unique[0] if unique else 0
        headings[place] = "point"
        reading.note(Message("assumed_name_column", place=place + 1))
    return Unheaded(index, BLANKS, headings, pattern)
