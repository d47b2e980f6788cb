"""The rows of a typed book as numbers and names by role, before they become sights."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np

from geodcore.angles import GON
from geodcore.arrays import Floats
from pipelines.errors import setting
from pipelines.notation import without_quadrant
from pipelines.readers.reading import Reading
from pipelines.readers.records import Sight, Written
from pipelines.readers.typed import angles
from pipelines.readers.typed.cells import SIGNS, is_ditto
from pipelines.readers.typed.headings import ANGLES, SECOND, STAFF
from pipelines.readers.typed.numbers import NO_VALUE
from pipelines.readers.typed.rows import Rows
from schemas.identity import Locality, PointId
from schemas.message import Message, Text, term

_LENGTHS = ("distance", "slope_distance", "back_length", "fore_length", "sight_length")
_METRES = (
    *_LENGTHS,
    *STAFF,
    *("along", "offset", "height_difference", "instrument_height", "target_height"),
)
_TALLEST_M = 50
_NAMES = ("point", "station", "target", "backsight", "line_start", "line_end")
_WORDS = ("setup", "set", "traverse", "face", "side", "code")


@dataclass(slots=True, eq=False)
class BookRow:
    """The filled cells of one row. `unreadable` are the roles of those that hold no value."""

    rows: Rows
    index: int
    line: int
    names: dict[str, str] = field(default_factory=dict)
    values: dict[str, float] = field(default_factory=dict)
    written: dict[str, Written] = field(default_factory=dict)
    unreadable: set[str] = field(default_factory=set)

    @property
    def text(self) -> str:
        return self.rows.text(self.index)

    @property
    def is_sound(self) -> bool:
        return self.index not in self.rows.reasons

    @property
    def is_struck(self) -> bool:
        """Whether it is a row of readings that has been commented out."""
        return self.index in self.rows.struck and bool(self.written)

    @property
    def locality(self) -> Locality:
        return self.rows.reading.stretches.at(self.line)

    def refer_to(self, name: str, where: Locality) -> str:
        """Return what this row calls the point that a row of another locality has named."""
        return name if ":" in name else PointId(*where, name).label(self.locality)

    def fail(self, reason: Message) -> None:
        self.rows.fail(self.index, reason)

    def sight(self, station: str, target: str) -> Sight:
        return Sight(self.rows.reading.source.name, self.line, self.text, station, target)


@dataclass(frozen=True)
class OtherLine:
    """A line between the rows: a title or a sum, or else one that `is_lost` as unreadable."""

    line: int
    text: str
    is_lost: bool


def book_rows(
    reading: Reading, blocks: Sequence[Rows], carried: Sequence[str] = ()
) -> Iterator[BookRow | OtherLine]:
    """Yield all lines in order. A ditto in a `carried` column counts as an empty cell."""
    unit = _angle_unit(reading, blocks)
    for number, text in enumerate(blocks[0].layout.titles if blocks else (), 1):
        yield OtherLine(number, text, is_lost=False)
    for rows in blocks:
        by_line = {row.line: row for row in _parse(rows, unit, carried)}
        rows.locate(row.index for row in by_line.values() if not row.written)
        unsplit = set(rows.unsplit)
        for line, text in enumerate(rows.block.lines, rows.block.first):
            row = by_line.get(line)
            if row and (row.is_struck or not _is_no_content(row)):
                if line in reading.excluded:
                    row.fail(Message("line_excluded"))
                yield row
            else:
                yield OtherLine(line, text, is_lost=line in unsplit)


def _is_no_content(row: BookRow) -> bool:
    rows = row.rows
    if not (row.is_sound and row.written) and rows.is_furniture(row.index):
        rows.skip(row.index)
    return rows.is_skipped(row.index)


def _angle_unit(reading: Reading, blocks: Sequence[Rows]) -> str:
    unstated = [
        text
        for rows in blocks
        for role in rows.layout.columns
        if role.removesuffix(SECOND) in ANGLES and not angles.stated_unit(rows, role)
        for text in angles.evidence(rows, role)
    ]
    return angles.unit_from_values(reading, unstated) if unstated else "gon"


def _parse(rows: Rows, unit: str, carried: Sequence[str]) -> list[BookRow]:
    parsed = [BookRow(rows, index, line) for index, line in enumerate(rows.lines.tolist())]
    for role in rows.layout.columns:
        if role not in (*carried, *Locality._fields):
            rows.repeat_dittos(role)
    for role in rows.layout.columns:
        if role in _NAMES + _WORDS:
            _take_names(rows, role, parsed, is_carried=role in carried)
        elif role.removesuffix(SECOND) in (*ANGLES, *_METRES, "temperature"):
            _take_values(rows, role, unit, parsed, is_carried=role in carried)
    for row in parsed:
        if problem := _implausible(row):
            row.fail(problem)
    return parsed


def _take_names(rows: Rows, role: str, parsed: list[BookRow], *, is_carried: bool) -> None:
    texts = rows.names(role).to_pylist() if role in _NAMES else rows.texts(role)
    dittos = set(filter(is_ditto, set(texts)))
    for row, text in zip(parsed, texts, strict=True):
        if text in dittos and not is_carried:
            row.fail(Message("ditto_without_value", heading=rows.layout.columns[role].heading))
        elif text and text not in dittos and not (is_carried and text in SIGNS):
            row.names[role] = text


def _take_values(
    rows: Rows, role: str, unit: str, parsed: list[BookRow], *, is_carried: bool
) -> None:
    kind, texts = role.removesuffix(SECOND), rows.texts(role)
    if is_carried:
        texts = ["" if is_ditto(text) else text for text in texts]
        rows.rewrite(role, texts)
    scale: str | float = 1.0
    if kind in ANGLES:
        scale = angles.stated_unit(rows, role) or unit
        texts = angles.as_written(rows, role, scale)
        values = angles.parse_column(rows, role, scale, texts)
    elif kind == "temperature":
        values = _celsius(rows)
    else:
        scale = rows.metres_per_unit(role)
        values = rows.numbers(role) * scale
        _question_size(rows, role, values)
    if kind in ("vertical", "elevation"):
        values, role = _zenith_angles(rows, role, values), role.replace(kind, "zenith")
    for row, text, value in zip(parsed, texts, values.tolist(), strict=True):
        if not math.isnan(value):
            row.values[role] = value
            if kind != "temperature":
                row.written[role] = Written(text, scale)
        elif text not in NO_VALUE:
            row.unreadable.add(role)


def _question_size(rows: Rows, role: str, metres: Floats) -> None:
    """Readings in millimetres, taken as metres, would close a loop as well as the true ones."""
    heading, sizes = rows.layout.columns[role].heading, np.abs(metres[~np.isnan(metres)])
    if role in STAFF and len(sizes) and np.median(sizes) > _TALLEST_M:
        reason = Message("staff_too_long", heading=heading, setting=setting("columns"))
        raise rows.reading.refusal(reason, needs="columns")
    if role in ("instrument_height", "target_height") and (sizes > _TALLEST_M).any():
        rows.reading.note(Message("assumed_tall", heading=heading, metres=float(sizes.max())))


def _celsius(rows: Rows) -> Floats:
    column = rows.layout.columns["temperature"]
    if column.unit not in (None, "celsius", "c", "deg", "grad"):
        reason = Message("temperature_unit_unknown", heading=column.heading)
        raise rows.reading.refusal(reason)
    return rows.numbers("temperature")


def _zenith_angles(rows: Rows, role: str, values: Floats) -> Floats:
    """A vertical angle counts from the zenith or from the horizon. Most sights are near level."""
    heading = rows.layout.columns[role].heading
    read = values[~np.isnan(values)]
    if not len(read):
        return values
    if role != "elevation":
        from_level = np.abs(np.sin(read))
        if np.mean(from_level > math.sin(50 * GON)) > 0.8:
            rows.reading.note(Message("vertical_from_zenith", heading=heading))
            return values
        if np.mean(from_level < math.sin(50 * GON)) <= 0.8:
            reason = Message("vertical_ambiguous", heading=heading, setting=setting("columns"))
            raise rows.reading.refusal(reason, needs="columns")
        if len(read) > 2 and (read >= 0).all() and (read < math.pi / 2).all():
            rows.reading.note(Message("assumed_all_sights_rise", heading=heading))
    rows.reading.note(Message("vertical_from_horizon", heading=heading))
    return np.where(np.abs(values) > math.tau, values, (math.pi / 2 - values) % math.tau)


def _implausible(row: BookRow) -> Message | None:
    for role, written in row.written.items():
        kind, value, text = role.removesuffix(SECOND), row.values[role], written.text
        if kind in ANGLES and abs(value) > math.tau + 1e-12:
            return Message(
                "angle_over_full_circle",
                column=_column(kind),
                text=text,
                setting=setting("angle_unit"),
            )
        if without_quadrant(text) != text and kind not in ("bearing", "compass"):
            return Message("quadrant_is_no_bearing", column=_column(kind), text=text)
        if kind in _LENGTHS and value < 0:
            return Message("cell_negative", column=_column(kind), text=text)
        if kind == "zenith" and (value < 0 or abs(math.sin(value)) < 1e-3):
            return Message("zenith_implausible", text=text)
    return None


def _column(kind: str) -> Text:
    return term("input_column", kind)


def take_bearing(row: BookRow, sight: Sight) -> None:
    """Give a sight its row's bearing, counted from north. A compass's is the magnetic one."""
    role = "compass" if "compass" in row.values else "bearing"
    reading, written = row.rows.reading, row.written[role]
    sight.bearing = row.values[role]
    sight.written["bearing"] = written
    if role == "compass" and reading.settings.declination_deg is None:
        reason = Message("declination_missing", setting=setting("declination_deg"))
        raise reading.refusal(reason, needs="declination_deg")
    is_from_north = without_quadrant(written.text) != written.text
    if reading.system and reading.settings.declination_deg is None and not is_from_north:
        sight.bearing += reading.system.bearing_zero
