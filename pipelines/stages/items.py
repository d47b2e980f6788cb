"""Items: the things that rest on one another and on checks, each named by a string.

A list's entry of a point gives two items, its position and its height, since a wrong height harms
nothing that used only the position. An entry is told from others of its point by file and line.
"""

from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping
from typing import Any, Literal, NamedTuple, NewType, TypeVar

import pyarrow as pa
import pyarrow.compute as pc

from schemas.identity import Locality, PointId, short_hash

Item = NewType("Item", str)
_Node = TypeVar("_Node", bound=Hashable)
_ENTRY_KINDS = ("position", "height")
_SEPARATOR = "\0"
"""No name of a file can hold it."""
ENTRY_COLUMNS = ["district", "section", "point", "file", "line"]


class Entry(NamedTuple):
    """One row of `points`."""

    file: str
    line: int
    point: PointId

    @classmethod
    def of(cls, row: Mapping[str, Any]) -> "Entry":
        return cls(row["file"], row["line"], PointId.of(row))

    @classmethod
    def behind(cls, item: Item) -> "Entry":
        """Return the entry whose position or height this is."""
        _, file, line, *point = item.split(_SEPARATOR, 5)
        return cls(file, int(line), PointId(*point))

    @property
    def position(self) -> Item:
        return _item("position", self.file, self.line, *self.point)

    @property
    def height(self) -> Item:
        return _item("height", self.file, self.line, *self.point)


def _item(*fields: object) -> Item:
    return Item(_SEPARATOR.join(map(str, fields)))


def entries_in(points: pa.Table) -> list[Entry]:
    return [Entry.of(row) for row in points.select(ENTRY_COLUMNS).to_pylist()]


def position_items(points: pa.Table) -> pa.ChunkedArray:
    """Return the position of each row of `points`, as `Entry` names it."""
    columns = ("file", "line", "district", "section", "point")
    fields = (points[name].cast(pa.string()) for name in columns)
    return pc.binary_join_element_wise("position", *fields, _SEPARATOR)


def named(kind: Literal["check", "parcel", "adjustment", "tie", "conversion"], name: str) -> Item:
    """A check or parcel goes by its id, a tie by its route, the other two by their file."""
    return _item(kind, name)


def parcel_id(file: str, line: int, locality: Locality, name: str) -> str:
    return short_hash(file, line, *locality, name)


def conversion_under(item: Item) -> Item | None:
    """Every position rests on the conversion of its file. That is implied and not recorded."""
    kind, file, *_ = item.split(_SEPARATOR, 2)
    return named("conversion", file) if kind == "position" else None


def whereabouts(item: Item) -> tuple[str, str | None] | None:
    """Return the file and the point of the rows that an item is about. None means all points."""
    kind, file, *rest = item.split(_SEPARATOR, 5)
    if kind in _ENTRY_KINDS:
        return file, rest[-1]
    return (file, None) if kind == "conversion" else None


def reached(
    starts: Iterable[_Node],
    dependents: Mapping[_Node, Iterable[_Node]],
    is_open: Callable[[_Node], bool] = lambda _: True,
) -> Iterator[_Node]:
    """Yield the starts and all that rests on them, directly or through open nodes."""
    todo = list(dict.fromkeys(starts))
    seen = set(todo)
    while todo:
        node = todo.pop()
        yield node
        for dependent in dependents.get(node, ()):
            if dependent not in seen and is_open(dependent):
                seen.add(dependent)
                todo.append(dependent)
