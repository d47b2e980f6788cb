"""Transcribed field books: sights, chain surveys (Messungslinien) and levelling books."""

import math
from collections import deque
from collections.abc import Iterator
from typing import Any

from pipelines.errors import setting
from pipelines.readers.reading import Reading
from pipelines.readers.records import Sight, Written
from pipelines.readers.typed import angles
from pipelines.readers.typed.headings import TableKind
from pipelines.readers.typed.layout import BLANKS, Layout
from pipelines.readers.typed.numbers import NO_VALUE
from pipelines.readers.typed.rows import Rows
from schemas.message import Message, term

_ANGLES = ("direction", "angle", "bearing", "compass", "zenith")
_LENGTHS = ("distance", "slope_distance", "along", "offset", "height_difference")
_STAFF = ("back", "fore", "intermediate")
_HEIGHTS = ("instrument_height", "target_height")
_NAMES = ("station", "target", "backsight", "line_start", "line_end")
_CARRIED = (
    "station",
    "line_start",
    "line_end",
    "setup",
    "set",
    "traverse",
    "backsight",
    "instrument_height",
)
_DITTO = ('"', "〃", "„", "''", '-"-', "desgl.", "dito")
_SIDES = {
    "l": "left",
    "left": "left",
    "links": "left",
    "r": "right",
    "right": "right",
    "rechts": "right",
}
_FACES = {"1": 1, "i": 1, "2": 2, "ii": 2}

_LOST = math.nan
"""An instrument height that an unusable row may have given."""

_Row = dict[str, Any]


def read_field_book(reading: Reading, batches: Iterator[Rows]) -> None:
    blocks = list(batches)
    unstated = [
        text
        for rows in blocks
        for role in _ANGLES
        if role in rows.layout.columns and not angles.stated_unit(rows, role)
        for text in rows.texts(role)
        if text not in NO_VALUE
    ]
    unit = angles.unit_from_values(reading, unstated) if unstated else "gon"
    book = _Book(reading)
    for rows in blocks:
        book.read(rows, unit)
    if any(sight.magnetic for sight in reading.sights) and reading.settings.declination_deg is None:
        raise reading.refusal(
            Message("declination_missing", setting=setting("declination_deg")),
            needs="declination_deg",
        )


def _parse(rows: Rows, unit: str) -> list[_Row]:
    """Return each row's filled cells by role, with `written` holding the measurements' texts."""
    columns = rows.layout.columns
    if "fore" in columns and "backsight" in columns and "angle" not in columns:
        columns["back"] = columns.pop("backsight")  # a staff reading, and not a point
    parsed: list[_Row] = [{"written": {}} for _ in range(len(rows))]
    for role in columns:
        texts = rows.names(role).to_pylist() if role in _NAMES else rows.texts(role)
        values: list[Any] = [None if text in ("", *_DITTO) else text for text in texts]
        scale: str | float | None = None
        if role in _ANGLES:
            scale = angles.stated_unit(rows, role) or unit
            values = angles.parse_column(rows, role, scale, texts).tolist()
        elif role in _LENGTHS + _STAFF + _HEIGHTS:
            scale = rows.metres_per_unit(role)
            values = (rows.numbers(role) * scale).tolist()
        elif role == "temperature":
            values = rows.numbers(role).tolist()
        for row, text, value in zip(parsed, texts, values, strict=True):
            if value is not None and value == value:
                row[role] = value
                if scale is not None:
                    row["written"][role] = Written(text, scale)
            elif role == "instrument_height" and text not in NO_VALUE + _DITTO:
                row[role] = _LOST
    return parsed


def _problem(row: _Row) -> Message | None:
    """Return why a row cannot be a sight."""
    if "target" not in row:
        return Message("target_empty")
    if row["station"] in (row["target"], row.get("backsight")) and "along" not in row:
        return Message("station_is_target", name=row["station"])
    if not row.keys() & {*_ANGLES, *_LENGTHS, "fore"}:
        return Message("measurement_missing")
    for role, needed in (
        ("angle", "backsight"),
        ("along", "line_end"),
        ("offset", "along"),
        ("fore", "back"),
    ):
        if role in row and needed not in row:
            return Message(
                "companion_cell_missing",
                column=term("input_column", role),
                needed=term("input_column", needed),
            )
    for role, written in row["written"].items():
        if role in _ANGLES and abs(row[role]) > math.tau + 1e-12:
            return Message(
                "angle_over_full_circle",
                column=term("input_column", role),
                text=written.text,
                setting=setting("angle_unit"),
            )
        if role in ("distance", "slope_distance") and row[role] < 0:
            return Message("cell_negative", column=term("input_column", role), text=written.text)
    if "zenith" in row and (row["zenith"] < 0 or abs(math.sin(row["zenith"])) < 1e-3):
        return Message("zenith_implausible", text=row["written"]["zenith"].text)
    for role, known in (("side", _SIDES), ("face", _FACES)):
        if role in row and row[role].lower() not in known:
            return Message(
                "cell_keyword_unknown",
                column=term("input_column", role),
                text=row[role],
                known=list(known),
            )
    return None


def _is_plain_sight(layout: Layout, line: str, station: str | None) -> bool:
    """Tell whether a line of the wrong width still shows that the station stays the same.

    Only its first cell is sure to be in its column. So that must be the station's, and the book
    must have no other column that could start a set-up.
    """
    carried = layout.columns.keys() & set(_CARRIED) - {"instrument_height"}
    if layout.separator == BLANKS or carried != {"station"} or layout.columns["station"].index:
        return False
    first, *rest = (cell.strip() for cell in line.split(layout.separator))
    # In a row with too many cells, a stray separator may have pushed a station out of the first.
    is_blank = first in ("", *_DITTO) and len(rest) < len(layout.headings)
    return bool(rest) and (is_blank or first == station)


class _Book:
    """Reads rows in order, since an empty cell repeats the one above."""

    def __init__(self, reading: Reading) -> None:
        self.reading = reading
        self.above: _Row = {"station": reading.settings.station} if reading.settings.station else {}
        self.setup_line = 0
        self.staff: tuple[str, float, int] | None = None
        self.height_lost = False

    def read(self, rows: Rows, unit: str) -> None:
        unsplit = deque(sorted(rows.unsplit))
        levelling = rows.layout.content is TableKind.LEVEL_BOOK
        for index, row in enumerate(_parse(rows, unit)):
            line = int(rows.lines[index])
            while unsplit and unsplit[0] < line:
                self._lose(rows, unsplit.popleft())
            if (index in rows.reasons or not row["written"]) and rows.is_furniture(index):
                rows.skip(index)
                continue
            if line in self.reading.excluded:
                rows.fail(index, Message("line_excluded"))
            sight = (
                self._level(rows, index, row) if levelling else self._sight(rows, index, row, line)
            )
            if sight and index not in rows.reasons:
                sight.original = rows.block.line(line)
                self.reading.sights.append(sight)
        for line in unsplit:
            self._lose(rows, line)
        rows.settle()

    def _lose(self, rows: Rows, line: int) -> None:
        """Carry nothing over a line of the wrong width that this line may have changed."""
        self.staff, self.height_lost = None, "instrument_height" in rows.layout.columns
        if not _is_plain_sight(rows.layout, rows.block.line(line), self.above.get("station")):
            self.above = {"lost": self.above.get("station")}

    def _carry_down(self, row: _Row, line: int) -> None:
        above = self.above
        if "line_start" in above.keys() | row.keys() and "along" in row:
            row["station"] = row.get("line_start", above.get("line_start"))
        previous = above.get("station", above.get("lost"))
        moved = row.get("station", previous) != previous or row.get(
            "setup", above.get("setup")
        ) != above.get("setup")
        if moved or not self.setup_line:
            self.setup_line = line
            kept = ("traverse",) if "station" in row else ("traverse", "station")
            above = {role: above[role] for role in kept if role in above}
        for role in _CARRIED:
            # A traverse's name carries down only where the station does; else it would take in
            # every sight that follows.
            if (
                role in above
                and role not in row
                and (role != "traverse" or "station" not in row["own"])
            ):
                row[role] = above[role]
        self.above = {role: row[role] for role in _CARRIED if row.get(role) is not None} or above

    def _complete(self, rows: Rows, index: int, row: _Row, line: int) -> Message | None:
        """Fill a row in from those above. Return any further reason why it cannot be a sight."""
        row["own"] = set(row)
        if self.height_lost:
            row.setdefault("instrument_height", _LOST)
        self._carry_down(row, line)
        if row.get("station") is None:
            return Message("station_not_named")
        # A row that fails for a reading, or is excluded, still names the station of the rows below.
        if rows.reasons.get(index) == Message("name_spoilt_by_spreadsheet", name=row["station"]):
            self.above, self.height_lost = {}, "instrument_height" in row
            return None
        self.height_lost = False  # a lost height now carries down with this set-up
        if row.get("instrument_height") is _LOST:
            del row["instrument_height"]
            if row.keys() & {"zenith", "height_difference"}:
                return Message("instrument_height_row_lost")
        return _problem(row)

    def _sight(self, rows: Rows, index: int, row: _Row, line: int) -> Sight | None:
        if problem := self._complete(rows, index, row, line):
            rows.fail(index, problem)
        if index in rows.reasons:
            return None
        sight = Sight(self.reading.source.name, line, "", row["station"], row["target"])
        for role in (
            *_ANGLES,
            *_LENGTHS,
            *_HEIGHTS,
            "set",
            "traverse",
            "code",
            "line_end",
            "temperature",
        ):
            if role in row:
                setattr(sight, "bearing" if role == "compass" else role, row[role])
        sight.written, sight.magnetic = row["written"], "compass" in row
        if sight.magnetic:
            sight.written["bearing"] = sight.written.pop("compass")
        sight.setup = row.get("setup") or f"line {self.setup_line}"
        sight.setup_is_named = "setup" in row
        sight.backsight = row["backsight"] if "angle" in row else None
        sight.line_end = sight.line_end if "along" in row else None
        sight.side = _SIDES.get(row.get("side", "").lower())  # type: ignore[assignment]
        sight.face = _FACES.get(row.get("face", "").lower())
        sight.distance, sight.slope_distance = sight.distance or None, sight.slope_distance or None
        system = self.reading.system
        if sight.bearing is not None and system and self.reading.settings.declination_deg is None:
            sight.bearing += system.bearing_zero
        if "fore" in row:
            sight.height_difference = row["back"] - row["fore"]
        if sight.height_difference is not None and not rows.layout.columns.keys() & set(_ANGLES):
            sight.level_length, sight.distance = sight.distance or 0.0, None
        return sight

    def _level(self, rows: Rows, index: int, row: _Row) -> Sight | None:
        """A foresight closes the section that the last backsight opened."""
        ahead, back, sight = row.get("fore", row.get("intermediate")), self.staff, None
        name = row.get("target") or f"turning point at line {rows.lines[index]}"
        if not row.keys() & set(_STAFF):
            rows.fail(index, Message("staff_reading_missing"))
        elif ahead is not None and back is None and "back" not in row:
            rows.fail(index, Message("backsight_row_missing"))
        elif ahead is not None and back is not None:
            sight = Sight(self.reading.source.name, int(rows.lines[index]), "", back[0], name)
            sight.height_difference, sight.level_length = back[1] - ahead, row.get("distance", 0.0)
            sight.traverse, sight.setup = row.get("traverse"), f"line {sight.line}"
            sight.back_line = back[2]
        if "back" in row and index not in rows.reasons:
            self.staff = name, row["back"], int(rows.lines[index])
        elif not _is_intermediate(rows, index):
            self.staff = None
        return sight


def _is_intermediate(rows: Rows, index: int) -> bool:
    """Tell whether a row leaves the level where it stands, even if its reading is illegible."""
    roles = rows.layout.columns.keys() & set(_STAFF)
    filled = {role for role in roles if rows.column(role)[index].as_py() not in NO_VALUE}
    return filled == {"intermediate"}
