"""A list's coordinates as they are written, and which of the two a misfit lies in."""

import math
from collections.abc import Iterable
from typing import NamedTuple

import pyarrow as pa

from geodcore.plane import Position, position
from pipelines.readers.records import Written
from pipelines.reference.catalogue import units
from pipelines.stages.items import Entry
from pipelines.stages.listing import with_names
from pipelines.stages.suspects import SLACK_SIGMAS, Doubt
from pipelines.stages.written import NumberCell, value_of

_ZONE_M = 1e6
_SAME_M = 1e-6


class WrittenPosition(NamedTuple):
    """The `texts` of an entry's easting and northing, and the `metres` that they have become."""

    entry: Entry
    texts: tuple[str | None, str | None]
    metres: tuple[float, float]
    system: str | None = None

    @property
    def position(self) -> Position:
        return position(*self.metres)


def as_written(points: pa.Table, names: Iterable[str]) -> dict[Entry, WrittenPosition]:
    """Return the entries with these names that a list has written, each in its own system."""
    own = with_names(points, names)
    found = {}
    for row in own.filter(own["original_easting"].is_valid()).to_pylist():
        prefix = "" if row["source_easting"] is None else "source_"
        metres, entry = (row[f"{prefix}easting"], row[f"{prefix}northing"]), Entry.of(row)
        texts = row["original_easting"], row["original_northing"]
        if None not in metres:
            found[entry] = WrittenPosition(entry, texts, metres, row["source_system"])
    return found


def in_position(listed: WrittenPosition | None, shift: complex, sigma: float) -> list[Doubt]:
    """The point must move by `shift`, which is north + i·east. Off an axis, doubt both."""
    if listed is None:
        return []
    for axis, along, across in ((1j, shift.imag, shift.real), (1 + 0j, shift.real, shift.imag)):
        if abs(across) <= SLACK_SIGMAS * sigma < abs(along):
            return in_axis(listed, axis, along, sigma)
    return in_both(listed)


def in_both(listed: WrittenPosition | None) -> list[Doubt]:
    """Doubt the two coordinates, without knowing how they should change."""
    axes = (1j, 1 + 0j)
    return [own for axis in axes for own in in_axis(listed, axis, math.nan, 0.0)] if listed else []


def in_axis(listed: WrittenPosition, axis: complex, change: float, sigma: float) -> list[Doubt]:
    """`axis` is 1j for the easting and 1 for the northing."""
    k = 0 if axis.imag else 1
    if not (text := listed.texts[k]):
        return []
    unit = _unit(text, listed.metres[k])
    cell = NumberCell(listed.entry.file, listed.entry.line, "", [Written(text, unit or 1.0)])
    # The line was not kept, so a text that it may hold twice cannot be replaced with certainty.
    is_unique = not any(text in own for own in (listed.entry.point.name, listed.texts[1 - k] or ""))
    return [Doubt([cell], change, sigma) if unit and is_unique else Doubt([cell])]


def _unit(text: str, metres: float) -> float | None:
    """Return the metres in one written unit, negative for an axis that points south or west.

    It is None if the point has been converted since it was read.
    """
    if not (value := value_of(Written(text, 1.0))):
        return None
    if abs(math.remainder(metres - value, _ZONE_M)) < _SAME_M:  # the zone may have been added
        return 1.0
    sizes = (sign * unit.metres for unit in units().values() for sign in (1, -1))
    return next((size for size in sizes if abs(size * value - metres) < _SAME_M), None)
