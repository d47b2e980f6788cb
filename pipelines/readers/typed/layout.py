"""Finding a table in a text: where it starts, how its lines split, and what its columns mean."""

import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import islice, pairwise

from pipelines.errors import setting
from pipelines.readers.reading import Reading
from pipelines.readers.text import Block
from pipelines.readers.typed import aligned, choice, spread
from pipelines.readers.typed.cells import BLANKS, RULED, SIGNS, is_comment, shape
from pipelines.readers.typed.heading_rows import (
    HeadingRows,
    cells_of,
    find_headings,
    is_column_numbers,
)
from pipelines.readers.typed.headings import SECOND, Column, TableKind
from pipelines.readers.typed.sums import is_sum_label
from pipelines.readers.typed.unheaded import find_columns
from schemas.message import Message, Text, term

SAMPLE_LINES = 1000
_LONE_SIGN = re.compile(f"(?:{'|'.join(map(re.escape, SIGNS))})(?![0-9A-Za-z])".encode())


@dataclass(frozen=True)
class LineGrid:
    """How a line splits: at the `cuts` of aligned text, by a `pattern`, or at the separator."""

    separator: str
    width: int
    cuts: tuple[int, ...] = ()
    pattern: str | None = None

    def split(self, line: str) -> list[str]:
        if self.pattern:
            found = re.match(self.pattern, line)
            return [cell.strip() for cell in found.groups("")] if found else []
        if self.cuts:
            return [line.expandtabs()[a:b].strip() for a, b in pairwise((0, *self.cuts, None))]
        return cells_of(line, self.separator)


@dataclass(frozen=True)
class Layout:
    """The data starts on the line after `titles`, which include the headings.

    `furniture` holds the `shape` of each of these lines, since they may recur on each page. So may
    a row of `column_numbers`. `attributes` are the places of the columns declared to be such.
    """

    kind: TableKind
    grid: LineGrid
    headings: tuple[str, ...]
    columns: dict[str, Column]
    attributes: frozenset[int]
    titles: tuple[str, ...]
    furniture: frozenset[str]
    column_numbers: tuple[str, ...]


def find_layout(reading: Reading, block: Block, again: Callable[[], Iterable[Block]]) -> Layout:
    """The first lines decide, but signs are looked for in the whole text, which `again` gives."""
    lines = block.head(SAMPLE_LINES)
    start, grid, headings = _find_table(reading, lines)
    rows = list(_split(grid, lines[start:]))
    numbers: list[str] = []
    below = [cell for cells in rows[1:9] for cell in cells]
    if start and rows and is_column_numbers(" ".join(rows[0]).split(), below):
        numbers = rows.pop(0)
        reading.note(Message("column_numbers_skipped"))
    sample = list(_data_rows(grid, rows, numbers))
    is_long = len(lines) == SAMPLE_LINES or reading.lines > len(lines)
    seen = spread.possible_signs(headings, sample) if is_long else {}
    if seen and any(_LONE_SIGN.search(own.data) for own in again()):
        later = islice((line for own in again() for line in own.lines), len(lines), None)
        sample += spread.telling_rows(seen, _data_rows(grid, _split(grid, later), numbers))
    roles, attributes = choice.choose(reading, headings, sample, start)
    titles = tuple(lines[:start])
    furniture = frozenset(shape(line) for line in titles if sum(map(str.isalpha, line)) > 1)
    layout = Layout(
        roles.kind,
        grid,
        tuple(headings),
        roles.columns,
        attributes,
        titles,
        furniture,
        tuple(numbers),
    )
    _describe(reading, layout)
    return layout


def _split(grid: LineGrid, lines: Iterable[str]) -> Iterator[list[str]]:
    for line in lines:
        if not RULED.fullmatch(line) and not is_comment(line) and (cells := grid.split(line)):
            yield cells


def _data_rows(
    grid: LineGrid, rows: Iterable[list[str]], column_numbers: list[str]
) -> Iterator[list[str]]:
    return (
        (cells + [""] * grid.width)[: grid.width]
        for cells in rows
        if (any(map(str.isdigit, "".join(cells))) or sum(map(bool, cells)) == 1)
        and cells != column_numbers
        and not _is_sum(cells[:2])
    )


def _find_table(reading: Reading, lines: Sequence[str]) -> tuple[int, LineGrid, list[str]]:
    """Return the index of the first line of data, how the lines split, and the headings."""
    given = reading.settings.columns
    if found := find_headings(lines):
        return found.end, *_headed_grid(found, given, lines[found.end :])
    bare = find_columns(reading, lines)
    if bare.pattern and given and len(given) != len(bare.headings):
        reason = Message("name_column_unknown", columns=bare.headings, setting=setting("columns"))
        raise reading.refusal(reason, needs="columns")
    headings = list(given or bare.headings)
    return bare.start, LineGrid(bare.separator, len(headings), pattern=bare.pattern), headings


def _headed_grid(
    found: HeadingRows, given: Sequence[str] | None, below: Sequence[str]
) -> tuple[LineGrid, list[str]]:
    """Aligned text may have more columns than headings. `columns` names all, or the headed ones."""
    if found.stacks:
        rows = aligned.data_rows([line for line in below if not _is_sum(line.split()[:1])])
        rows = rows[1:] if rows and is_column_numbers(rows[0].split(), rows[1:9]) else rows
        named = dict(zip(found.stacks, found.headings, strict=False))
        for stacks in (aligned.with_unheaded(found.stacks, rows), found.stacks):
            headings = list(given or (named.get(stack, "") for stack in stacks))
            if len(headings) == len(stacks) and (cuts := aligned.find_cuts(stacks, rows)):
                return LineGrid(found.separator, len(headings), cuts), headings
    headings = list(given or found.headings)
    return LineGrid(found.separator, len(headings)), headings


def _is_sum(cells: Sequence[str]) -> bool:
    return any(map(is_sum_label, cells))


def _describe(reading: Reading, layout: Layout) -> None:
    reading.format = reading.format or "text table"
    reading.content = layout.kind.content
    if reading.format == "text table":
        reading.note(Message("columns_aligned") if layout.grid.cuts else _separated(layout.grid))
    roles = [
        Message("column_meaning", heading=_headed(layout, c), meaning=_meaning(role))
        for role, c in layout.columns.items()
    ]
    reading.note(Message("columns_used", columns=roles))


def _meaning(role: str) -> Text:
    meaning = term("input_column", role.removesuffix(SECOND))
    return Message("second_reading", column=meaning) if role.endswith(SECOND) else meaning


def _headed(layout: Layout, column: Column) -> str:
    places = sorted(column.places)
    return " + ".join(choice.label(layout.headings, place) for place in places)


def _separated(grid: LineGrid) -> Message:
    names = {"\t": Message("separated_by_tabs"), BLANKS: Message("separated_by_blanks")}
    return names.get(grid.separator, Message("separated_by_mark", mark=grid.separator))
