"""Finding a table in a text: its heading row, and how its lines split into cells."""

import csv
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

from pipelines.errors import setting
from pipelines.readers.reading import Reading
from pipelines.readers.text import Block
from pipelines.readers.typed.headings import Column, TableKind, classify, unit_of
from schemas.message import Message, term

BLANKS = " "
_SEPARATORS = ("\t", ";", "|", ",")
_HEADING_WITHIN = 200
_SAMPLE = 1000
_NUMBER = re.compile(r"[-+−x×]?\d[\d.,]*")
RULED = re.compile(r"[\s\-=_+|*~;,:─═\"]*")


@dataclass(frozen=True)
class Layout:
    """The data starts on line `start`. In aligned text, `cuts` are the places between columns.

    `furniture` holds the `shape` of each title and heading line, which may recur on each page.
    """

    content: TableKind
    separator: str
    headings: tuple[str, ...]
    columns: dict[str, Column]
    start: int
    furniture: frozenset[str]
    cuts: tuple[int, ...] = ()


def split_line(line: str, separator: str) -> list[str]:
    """Split one line. An unclosed quote raises `csv.Error`."""
    if separator == BLANKS:
        return [word.strip('"') for word in re.findall(r'"[^"]*"(?!\S)|\S+', line)]
    cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True, strict=True), [])
    return [cell.strip() for cell in cells]


def shape(line: str) -> str:
    """Return a line without what changes from page to page: numbers and spacing."""
    return re.sub(r"[\d\s]+", "", line).casefold()


def heading_cells(line: str, separator: str) -> list[tuple[str, list[str]]]:
    """Return the ways to split a heading row, each with its separator."""
    line = line.lstrip("#") if line.startswith("#") and line[1:2] != separator else line
    if separator != BLANKS:
        try:
            return [(separator, split_line(line, separator))]
        except csv.Error:
            return []
    words = re.findall(r'"[^"]*"|\S+(?: ?[\[(][^\])]*[\])]| in \S+)?', line)
    wide = re.split(r"\s{2,}|\t", line.strip())
    return [(BLANKS, wide), (BLANKS, [word.strip('"') for word in words])]


def _separators(line: str, declared: str | None) -> Iterator[str]:
    if declared:
        yield declared
        return
    yield from (mark for mark in _SEPARATORS if mark in line)
    others = Counter(c for c in line if c.isascii() and not c.isalnum() and c not in '"_ \t;|,()[]')
    yield from (mark for mark, count in others.most_common(3) if count >= 2)
    yield BLANKS


def find_headings(lines: Sequence[str]) -> tuple[int, str, list[str]] | None:
    """Return the index, separator and cells of the first line that is a heading row."""
    declared = (
        re.fullmatch(r'"?sep=([ -!#-~\t])"?[;,\t]*', lines[0], re.IGNORECASE) if lines else None
    )
    for index, line in enumerate(lines[:_HEADING_WITHIN]):
        if len(line) > 20_000:
            continue
        for mark in _separators(line, declared[1] if declared else None):
            found = [
                (len(c[1]), cells)
                for _, cells in heading_cells(line, mark)
                if (c := classify(cells))
            ]
            if found:
                return index, mark, max(found, key=lambda pair: pair[0])[1]
    return None


def find_layout(reading: Reading, block: Block) -> Layout:
    lines, given = block.head(_SAMPLE), reading.settings.columns
    found = find_headings(lines)
    if found is None:
        start, separator, headings = _without_headings(reading, lines)
    else:
        index, separator, headings = found
        start, headings = _with_unit_row(lines, index, separator, headings)
    cuts = _cuts(lines[found[0]], headings, lines[start:]) if found and separator == BLANKS else ()
    headings = list(given or headings)
    kind = classify(headings)
    if kind is None:
        raise reading.refusal(Message("columns_unknown", headings=list(headings)))
    content, columns, twins = kind
    if twins:
        raise reading.refusal(
            Message("heading_twice", heading=twins[0], setting=setting("columns")),
            start,
            needs="columns",
        )
    furniture = frozenset(shape(line) for line in lines[:start] if sum(map(str.isalpha, line)) > 2)
    layout = Layout(content, separator, tuple(headings), columns, start + 1, furniture)
    reading.format = reading.format or "text table"
    if reading.format == "text table":
        reading.note(Message("columns_aligned") if cuts else _separator_note(separator))
    roles = [
        Message("column_meaning", heading=column.heading, meaning=term("input_column", role))
        for role, column in columns.items()
    ]
    reading.note(Message("columns_used", columns=roles))
    return replace(layout, cuts=cuts) if len(cuts) == len(headings) - 1 else layout


def _separator_note(separator: str) -> Message:
    names = {"\t": Message("separated_by_tabs"), BLANKS: Message("separated_by_blanks")}
    return names.get(separator, Message("separated_by_mark", mark=separator))


def _with_unit_row(
    lines: Sequence[str], index: int, separator: str, headings: list[str]
) -> tuple[int, list[str]]:
    """Join a row of units to the headings above it. Return where the data starts."""
    below = heading_cells(lines[index + 1], separator) if index + 1 < len(lines) else []
    cells = below[-1][1] if below else []
    filled = [cell for cell in cells if cell.strip("-[]()")]
    if not filled or not all(unit_of(cell) for cell in filled):
        return index + 1, headings
    if len(cells) != len(headings):  # no unit has a sure column: skip the row only if all are m
        return index + 1 + all(unit_of(cell) == "m" for cell in filled), headings
    pairs = zip(headings, map(unit_of, cells), strict=True)
    return index + 2, [f"{heading} [{unit}]" if unit else heading for heading, unit in pairs]


def _without_headings(reading: Reading, lines: Sequence[str]) -> tuple[int, str, list[str]]:
    """Find the first row of numbers. A list of name, coordinate, coordinate needs no headings."""
    given = reading.settings.columns
    for index, line in enumerate(lines[:_HEADING_WITHIN]):
        for separator in (*(mark for mark in _SEPARATORS if mark in line), BLANKS):
            cells = (heading_cells(line, separator) or [("", [])])[-1][1]
            numeric = [bool(_NUMBER.fullmatch(cell)) for cell in cells]
            if line.startswith("#") or len(cells) < 3:
                continue
            if given and len(cells) == len(given) and any(numeric[1:]):
                return index, separator, list(given)
            if not given and sum(numeric[1:]) >= 2:
                return index, separator, _guess_headings(reading, lines, index, separator, cells)
    raise reading.refusal(Message("table_not_found", setting=setting("columns")))


def _guess_headings(
    reading: Reading, lines: Sequence[str], index: int, separator: str, cells: list[str]
) -> list[str]:
    numeric = [bool(_NUMBER.fullmatch(cell)) for cell in cells]
    above = [
        line for line in lines[:index] if not RULED.fullmatch(line) and not line.startswith("#")
    ]
    unknown = heading_cells(above[-1], separator)[-1:] if above else []
    if unknown and sum(map(bool, unknown[0][1])) == len(cells):
        raise reading.refusal(
            Message(
                "headings_unknown", headings=above[-1].strip()[:80], setting=setting("columns")
            ),
            lines.index(above[-1]) + 1,
            needs="columns",
        )
    unnamed = re.fullmatch(r"-?\d+[.,]\d{2,}", cells[0])
    if not (numeric[1] and numeric[2]) or unnamed or any(numeric[4:]):
        raise reading.refusal(
            (Message("headings_missing", setting=setting("columns"))),
            index + 1,
        )
    rest = ["height"] if numeric[3:4] == [True] else []
    rest += [f"column {k + 1}" for k in range(3 + len(rest), len(cells))]
    reading.note(Message("assumed_columns"))
    return ["point", "x", "y", *rest]


def _cuts(heading_line: str, headings: Sequence[str], sample: Sequence[str]) -> tuple[int, ...]:
    """Return where aligned columns part, or nothing if the lines are not aligned.

    Between two headings, the cut is the widest run of places that nearly all rows leave blank.
    """
    rows = [line.expandtabs() for line in sample if any(map(str.isdigit, line)) and line[:1] != "#"]
    line, spans = heading_line.expandtabs(), [(0, 0)]
    for heading in headings:
        start = line.find(heading, spans[-1][1])
        word = heading if start >= 0 else heading.split(" [")[0]
        start = line.find(word, spans[-1][1])
        spans.append((start, start + len(word)))
    cuts = []
    for (_, low), (high, _) in pairwise(spans[1:]):
        inked = [sum(row[k : k + 1].strip() != "" for row in rows) for k in range(low, high)]
        if not inked or min(inked) > len(rows) // 5:
            return ()
        runs = re.finditer("1+", "".join(str(int(count == min(inked))) for count in inked))
        widest = max(runs, key=lambda run: len(run[0]))
        cuts.append(low + (widest.start() + widest.end() - 1) // 2)
    filled = all(any(row[a:b].strip() for row in rows) for a, b in pairwise((0, *cuts, None)))
    complete = all(len(row.split()) == len(headings) for row in rows)
    return tuple(cuts) if filled or not complete else ()
