"""Finding the headings of a table among its first lines. They may take several rows."""

import csv
import re
from collections.abc import Iterator, Sequence
from itertools import pairwise, zip_longest
from typing import NamedTuple

from pipelines.readers.typed import aligned
from pipelines.readers.typed.cells import BLANKS, NUMBER, RULED, is_comment, separators, split_line
from pipelines.readers.typed.headings import TableKind, classify, has_role, is_vocabulary, role_in
from pipelines.readers.typed.words import UNKNOWN, readings, unit_of

WITHIN_LINES = 200
_MOST_ROWS = 4
_NAMES = {"point", "station", "target"}
_LONGEST_LINE = 20_000
_FIGURE = re.compile(r"(?!.*[^\W\d]{3})\D*\d.*")
"""A number, an angle or a name such as A1: it has a digit and no word."""
_SUBTITLE = re.compile(r"\W*(stand|gemarkung|flur|blatt|seite)\b", re.IGNORECASE)
_DAY = re.compile(r"\d\d?\.\d\d?\.\d{4}")
_DECLARED = re.compile(r'"?sep=([ -!#-~\t])"?[;,\t]*', re.IGNORECASE)


class HeadingRows(NamedTuple):
    """`end` is the index of the line after them. Only aligned text has `stacks`."""

    end: int
    separator: str
    headings: list[str]
    stacks: Sequence[aligned.Stack] = ()

    @property
    def understood(self) -> int:
        """The number of columns that have a role, less those that claim one twice."""
        signs = {k for k, text in enumerate(self.headings) if "sign" in readings(text)[0].meanings}
        ways = ((classify(self.headings, left_out), left_out) for left_out in (set(), signs))
        return max(len(r.places | left_out) - len(r.twins) if r else 0 for r, left_out in ways)

    @property
    def may_be_title(self) -> bool:
        """Two words such as "Punkte" and "Höhen", without a unit, stand in many a title."""
        return self.understood <= 2 and not any(readings(text)[0].unit for text in self.headings)


def find_headings(lines: Sequence[str]) -> HeadingRows | None:
    """Return the rows that head the first table.

    A title such as "Festpunkte, Höhen im DHHN2016" reads like headings too. It gives way to
    headings that follow before any row of data, if they suit the data better.
    """
    possible = _possible_headings(lines, range(WITHIN_LINES))
    found = next((pair for pair in possible if not _cuts_rows_wrongly(lines, pair[1])), None)
    while found:
        start, rows = found
        rivals = _possible_headings(lines, range(start + 1, _first_row(lines, rows)[0]))
        better = (
            (index, lower)
            for index, lower in rivals
            if _displaces(lines, lower, rows) or _adds_a_title(lines[start], rows, lower)
        )
        found = next(better, None)
        if not found:
            return rows
    return None


def _first_row(lines: Sequence[str], headings: HeadingRows) -> tuple[int, str]:
    """Return the index and text of the first line that may be data under these headings."""
    below = enumerate(lines[headings.end : headings.end + WITHIN_LINES], headings.end)
    return next((pair for pair in below if _may_be_row(pair[1], headings)), (len(lines), ""))


def _cuts_rows_wrongly(lines: Sequence[str], headings: HeadingRows) -> bool:
    """The comma of a title would make "1;81" and "2" of the row "1;81,2"."""
    if not headings.may_be_title:
        return False
    name, *_ = cells_of(_first_row(lines, headings)[1], headings.separator) or [""]
    return ";" in name or "\t" in name


def _may_be_row(line: str, headings: HeadingRows) -> bool:
    """Tell whether a line may be data under these headings, and not one more title."""
    if is_comment(line) or len(line) > _LONGEST_LINE:
        return False
    cells = [cell for cell in cells_of(line, headings.separator) if cell]
    figures = [cell for cell in cells if _FIGURE.fullmatch(cell) and not _DAY.fullmatch(cell)]
    is_full = len(cells) == len(headings.headings) and not _SUBTITLE.match(line)
    if headings.separator == BLANKS:  # here a title may have a number among its words
        has_fraction = any(re.search(r"\d[.,]\d", cell) for cell in figures)
        return bool(figures) and (is_full or has_fraction or 2 * len(figures) > len(cells))
    if figures or not is_full:
        return bool(figures)
    roles = classify(headings.headings)
    return roles is not None and roles.kind in (TableKind.PARCELS, TableKind.CONDITIONS)


def _displaces(lines: Sequence[str], lower: HeadingRows, upper: HeadingRows) -> bool:
    """Tell whether the upper rows are only a title. Two full sets of headings stay in conflict."""
    row = _first_row(lines, lower)[1]
    says_more = lower.understood > upper.understood
    if len(cells_of(row, lower.separator)) < 2 or not (says_more or lower.end > upper.end):
        return False
    fits_upper, fits_lower = (
        len(cells_of(row, rows.separator)) == len(rows.headings) for rows in (upper, lower)
    )
    if fits_upper and upper.separator == lower.separator:
        return says_more and upper.may_be_title
    return says_more or (fits_lower and not fits_upper)


def _adds_a_title(top_line: str, upper: HeadingRows, lower: HeadingRows) -> bool:
    """In aligned text, the words of a title such as "Stand 1900" would make columns too."""
    if upper.separator != BLANKS or upper.end != lower.end or lower.understood < upper.understood:
        return False
    words = top_line.split()
    heads_each_column = len(words) == len(lower.headings)
    return not (_is_group_row(top_line, BLANKS) or heads_each_column or any(map(unit_of, words)))


def _possible_headings(lines: Sequence[str], among: range) -> Iterator[tuple[int, HeadingRows]]:
    """Yield the index of each line that could head a table, and the rows with which it does."""
    declared = _DECLARED.fullmatch(lines[0]) if lines else None
    filled = [k for k, line in enumerate(lines[:WITHIN_LINES]) if not _is_rule(line)]
    for position, index in enumerate(filled):
        if index not in among or len(lines[index]) > _LONGEST_LINE:
            continue
        above, below = filled[max(position - _MOST_ROWS, 0) : position], filled[position + 1 :]
        for mark in [declared[1]] if declared else separators(lines[index]):
            if not _may_head(lines[index], mark):
                continue
            found = [
                _joined(lines, span, mark) for span in _spans(lines, above, index, below, mark)
            ]
            # Of rows that are understood equally well, the most are taken: they may add a unit.
            best = max(reversed(found), key=lambda rows: rows.understood)
            if best.understood:
                yield index, _with_unknown_units(lines, best)
                break


def _is_rule(line: str) -> bool:
    """Single signs may head the columns of positive and of negative values."""
    is_signs = "+" in line and "-" in line and not re.search(r"[-+]{2}", line)
    return RULED.fullmatch(line) is not None and not is_signs


def cells_of(line: str, separator: str) -> list[str]:
    """Split a row of headings, which may be written as a comment."""
    line = line.lstrip("#") if line.startswith("#") and line[1:2] != separator else line
    try:
        return split_line(line, separator)
    except csv.Error:
        return []


def _may_head(line: str, separator: str) -> bool:
    cells = cells_of(line, separator)
    return len(cells) > 1 and any(map(has_role, filter(None, cells[:200])))


def _spans(
    lines: Sequence[str], above: list[int], index: int, below: list[int], separator: str
) -> Iterator[list[int]]:
    """Yield the runs of lines around one that could be its table's headings, the shortest first."""
    upper, lower = [index], []
    for k in reversed(above):
        if k != upper[0] - 1 or not _is_group_row(lines[k], separator):
            break
        upper.insert(0, k)
    for k in below[: _MOST_ROWS - 1]:
        if not _is_lower_row(lines[k], separator) or _names_a_point(
            lines[index], lines[k], separator
        ):
            break
        lower.append(k)
    for count in range(len(lower) + 1):
        for start in reversed(range(len(upper))):
            yield upper[start:] + lower[:count]


def _is_group_row(line: str, separator: str) -> bool:
    """A title starts at the left edge and stands alone. A heading over columns does not."""
    cells = aligned.PHRASES.findall(line) if separator == BLANKS else cells_of(line, separator)
    is_indented = separator == BLANKS and line[:1].isspace()
    return not line.startswith("#") and (is_indented or any(cells[1:]))


def _is_lower_row(line: str, separator: str) -> bool:
    """A row of data has a number, or else only the name of a point."""
    first, *others = cells_of(line, separator) or [""]
    if not any(others) and not line[:1].isspace():
        return readings(first)[0].meanings in ({"number"}, {"name"}, {"id"})
    cells = [cell for cell in (first, *others) if cell]
    numbers = [cell for cell in cells if NUMBER.fullmatch(cell)]
    known = [cell for cell in cells if cell not in numbers and is_vocabulary(cell)]
    are_repeats = numbers == ["1", "2"] * (len(numbers) // 2)
    return not line.startswith("#") and are_repeats and 2 * len(known) >= len(cells)


def _names_a_point(headings: str, line: str, separator: str) -> bool:
    """A traverse's first row has only a name. Under "Punkt", A is no unit and N no axis."""
    above, cells = cells_of(headings, separator), cells_of(line, separator)
    if separator == BLANKS:  # only the first column's place is sure
        first_heading = re.match(r"\s*\S*", headings)
        above = above[:1] if first_heading and line[: first_heading.end()].strip() else []
    for place, (heading, cell) in enumerate(zip(above, cells, strict=False)):
        is_name = cell.isalpha() if len(cell) == 1 else not is_vocabulary(cell)
        if is_name and role_in(TableKind.COORDINATES, heading) == "point":
            others = filter(None, cells[:place] + cells[place + 1 :])
            return not any(map(is_vocabulary, others))
    return False


def _joined(lines: Sequence[str], span: list[int], separator: str) -> HeadingRows:
    end, texts = span[-1] + 1, [lines[span[0]], *(_without_dashes(lines[k]) for k in span[1:])]
    texts = [re.sub(r"(?i)\b[DG](\W+)M(\W+)S\b", r"°\1′\2″", line) for line in texts]
    if separator != BLANKS:
        rows = [cells_of(line, separator) for line in texts]
        return HeadingRows(end, separator, [_heading(path) for path in _paths(rows)])
    texts = [re.sub(r"^#+", lambda hashes: " " * len(hashes[0]), line) for line in texts]
    ways = [aligned.stacks(texts, pattern) for pattern in (aligned.PHRASES, aligned.WORDS)]
    words = [aligned.WORDS.findall(line) for line in texts]
    found = [HeadingRows(end, BLANKS, [_heading(s.texts) for s in way], way) for way in ways]
    if len(texts) > 1 and len(set(map(len, words))) == 1:  # not aligned, but word under word
        found.append(HeadingRows(end, BLANKS, list(map(_heading, zip(*words, strict=True)))))
    return max(found, key=lambda rows: rows.understood)


def _without_dashes(line: str) -> str:
    """A dash in a row of units says that a column has none, unless a plus makes it a minus."""
    dash = r"(?<![\w.])[\[(]?-[\])]?(?![\w.])"
    return line if "+" in line else re.sub(dash, lambda found: " " * len(found[0]), line)


def _paths(rows: list[list[str]]) -> Iterator[list[str]]:
    """Yield the cells above each column. A merged cell has its text in the leftmost of its own."""
    left: list[str] = []
    for column in zip_longest(*rows, fillvalue=""):
        own = list(column)
        first = next((k for k, cell in enumerate(own) if cell), 0)
        path = left[:first] + own[first:]
        # A whole heading with an empty cell beside it does not reach over an unrelated one.
        if has_role(" ".join(left[:first])) and has_role(" ".join(own)):
            path = path if has_role(" ".join(path)) else own
        yield path
        left = path if any(own) else left


def _heading(path: Sequence[str]) -> str:
    """Join the cells above a column into one heading."""
    *groups, last = [cell for cell in path if cell] or [""]
    if groups and groups[-1].endswith("-") and last[:1].islower():
        last = groups.pop()[:-1] + last  # a word divided at the end of its line
    if groups and unit_of(last) and last[0] not in "[(":
        last = f"[{last}]"
    return " ".join([*map(_without_names, groups), last]).strip()


def _without_names(group: str) -> str:
    """In "Koordinaten im System Bochum", a word that we do not know names the system."""
    if "coordinate" not in readings(group)[0].meanings:
        return group
    words = group.split()
    return " ".join(
        word
        for before, word in pairwise(["", *words])
        if readings(word)[0].meanings != {UNKNOWN} or before == "in" or word[0] in "[("
    )


def _with_unknown_units(lines: Sequence[str], found: HeadingRows) -> HeadingRows:
    """Take a row of words under the last columns as their units, though we do not know them."""
    line = lines[found.end] if found.end < len(lines) else ""
    cells = cells_of(line, found.separator)
    if found.separator == BLANKS and line[:1].isspace() and not any(map(unit_of, cells)):
        cells = [""] * (len(found.headings) - len(cells)) + cells
    if RULED.fullmatch(line) and not _is_rule(line):
        # These are signs for whole columns. In the headings, they keep those from being misread.
        signed = map(" ".join, zip_longest(found.headings, cells, fillvalue=""))
        return found._replace(end=found.end + 1, headings=list(map(str.strip, signed)))
    is_words = any(map(str.isalpha, line)) and not any(map(str.isdigit, line))
    if not is_words or len(cells) != len(found.headings) or cells[0]:
        return found
    roles = classify(found.headings)
    if roles and roles.kind is TableKind.CONDITIONS:
        return found  # a condition may be all words
    if roles and any(cells[roles.columns[r].index] for r in roles.columns.keys() & _NAMES):
        return found  # a name has no unit
    pairs = zip(found.headings, cells, strict=True)
    headings = [f"{heading} [{cell.strip('[]()')}]" if cell else heading for heading, cell in pairs]
    with_units = found._replace(end=found.end + 1, headings=headings)
    return with_units if with_units.understood >= found.understood else found


def is_column_numbers(cells: Sequence[str], below: Sequence[str]) -> bool:
    """Tell whether a row numbers the columns, as printed forms do, or is a first row of data."""
    found = [re.fullmatch(r"\(?(\d\d?) ?[a-z]?[.)]?", cell) for cell in cells if cell]
    numbers = [int(match[1]) for match in found if match]
    steps = {b - a for a, b in pairwise([0, *numbers])}
    counts = len(numbers) == len(found) and numbers[-1:] >= [3] and steps <= {0, 1}
    return counts and any(re.search(r"\d[.,]\d|\d{3}", cell) for cell in below)
