"""Zeiss and Trimble DiNi levels, in M5 and REC500.

Of a point's 27 characters, 1 to 8 hold its number, 9 to 13 a code, and 24 to 27 the number of the
level line. The time and the count of readings stand between them.
"""

import re
from collections.abc import Sequence

from pipelines.readers.instruments.level_book import book_levelling
from pipelines.readers.instruments.levelling import (
    KeyedHeight,
    LevelLine,
    Levelling,
    StaffReading,
    StaffRole,
)
from pipelines.readers.instruments.log import Log
from pipelines.readers.instruments.zeiss_records import VOID, ZeissRecord, metres_in
from schemas.message import Message

NUMBER_COLUMNS = 1, 8
_ROLES: dict[str, StaffRole] = {
    **dict.fromkeys(("Rb", "Lr"), "back"),
    **dict.fromkeys(("Rf", "Lv"), "fore"),
    **dict.fromkeys(("Rz", "Lz"), "side"),
}
_SINGLE = ("R", "L")
"""A reading outside a line. Just after its point's height, it is the backsight of single points."""
_OF_A_TOTAL_STATION = {"SD", "D", "V1", "V2", "V3", "V4", "ih", "th", "Om"}
_ORDER = re.compile(r"\S\s+(a?(?:[BF]{2}|[BF]{4}|[RV]{2}|[RV]{4}))\s*\d*\s*$")
"""The end of the text that starts a line, whatever its language. German has R and V for B and F."""
_UNITS = re.compile(r"(?:units?|einheit)\s+(m|ft|in)\b", re.IGNORECASE)


def has_staff_readings(records: Sequence[ZeissRecord]) -> bool:
    return any(record.values.keys() & {*_ROLES, *_SINGLE} for record in records)


class DiniReader:
    def __init__(self, log: Log, columns: tuple[int, int]) -> None:
        self.log, self.columns, self.level = log, columns, Levelling(repeats=2)
        self.numbered: dict[str, LevelLine] = {}
        self.unit = ""
        self.listed: list[KeyedHeight] = []
        """Heights before any line: a list that was loaded into the level."""

    def takes(self, record: ZeissRecord) -> bool:
        """Tell whether a level wrote the record. Positions are listed points in any file."""
        types = record.values.keys()
        is_position = bool(types & {"X", "Y", "x", "y"}) and not self.level.lines
        return not (types & _OF_A_TOTAL_STATION or is_position)

    def line(self, record: ZeissRecord) -> bool:
        types, unused = record.values.keys(), self.log.reading.unused_fields
        if VOID in record.label:
            unused.add(VOID)
            return False
        if not types:
            self._text(record.label)
            return False
        name = record.name_in(self.columns)
        self._follow_line_number(record)
        if kind := next((k for k in types if k in _ROLES or self._is_backsight(k, name)), None):
            self._staff(name, kind, record)
            used = {kind, "HD", "E"} | ({"Z"} if _ROLES.get(kind) == "side" else set())
        elif "Sh" in types:
            used = self._line_end(name, record)
        else:
            used = {"Z"} if self._height(name, record) else set()
        unused |= types - used
        return bool(used)

    def lose(self, types: set[str], *, may_hide_values: bool) -> None:
        roles = {_ROLES[kind] for kind in types & _ROLES.keys()}
        if roles - {"side"} or (may_hide_values and not roles):
            self.level.interrupt(self.log.line)

    def finish(self) -> None:
        for entry in self.listed:
            self.log.line, self.log.text = entry.line, entry.text
            self.log.add_point(entry.name, (None, None, entry.height))
        book_levelling(self.log, self.level, each_pair=True)

    def _length(self, record: ZeissRecord, *types: str) -> float | None:
        return record.length(self.log.reading, *types, unstated=self.unit)

    def _line_number(self, label: str) -> str:
        return label[23:].strip() if self.columns == NUMBER_COLUMNS else ""

    def _text(self, label: str) -> None:
        if units := _UNITS.search(label):
            self.unit = units[1].lower()
        elif (found := _ORDER.search(label)) or label.lstrip().startswith("Start-Line"):
            order = found[1].translate(str.maketrans("RV", "BF")) if found else ""
            self.level.keyed = None
            line = self.level.open_line(order, order.count("B"))
            self.numbered[self._line_number(label)] = line

    def _follow_line_number(self, record: ZeissRecord) -> None:
        """A line may be continued after others, and the text that starts one may be lost."""
        number = self._line_number(record.label)
        line = self.numbered.get(number) if number.isdigit() else None
        if line and line is not self.level.current:
            self.level.resume(line)
        elif not line and number.isdigit() and record.values.keys() == {"Z"}:
            self.numbered[number] = self.level.open_line()

    def _is_backsight(self, kind: str, name: str) -> bool:
        keyed = self.level.keyed if self.level.lines or not self.listed else self.listed[-1]
        return kind in _SINGLE and keyed is not None and keyed.name == name

    def _staff(self, name: str, kind: str, record: ZeissRecord) -> None:
        log, (text, unit) = self.log, record.values[kind]
        if self._line_number(record.label).isdigit():
            self.level.keyed = None  # within a line, only its first height starts anything
        elif not self.level.lines and self.listed and self.listed[-1].name == name:
            self.level.keyed = self.listed.pop()
        code = record.label[8:13].strip() if self.columns == NUMBER_COLUMNS else ""
        self.level.add(
            StaffReading(
                role=_ROLES.get(kind, "back"),
                kind=kind,
                name=name,
                value=self._length(record, kind) or 0.0,
                digit=metres_in(log.reading, unit or self.unit) / 10 ** len(text.partition(".")[2]),
                distance=self._length(record, "HD", "E") or 0.0,
                code=code or None,
                line=log.line,
                text=log.text,
                stored_height=self._length(record, "Z"),
            )
        )

    def _height(self, name: str, record: ZeissRecord) -> bool:
        """Beside `dz`, a height is the one to be staked out."""
        log, height = self.log, self._length(record, "Z")
        if height is None or "dz" in record.values:
            return False
        keyed, setup = KeyedHeight(name, height, log.line, log.text), self.level.setup
        if len(record.values) > 1:  # the sums of distances, with the line's last result
            if setup and self.level.ends_at(name) and setup.stored_height is None:
                setup.stored_height = height
            return self.level.ends_at(name)
        if self.level.lines:
            self.level.add_height(keyed)
        elif name:
            self.listed.append(keyed)
        return bool(self.level.lines or name)

    def _line_end(self, name: str, record: ZeissRecord) -> set[str]:
        """`Sh` is the sum of the rises. `dz` leads from the level's result to the given `Z`."""
        line, setup = self.level.current, self.level.setup
        rise, misclosure, given = (self._length(record, kind) for kind in ("Sh", "dz", "Z"))
        if line is None or setup is None or not self.level.ends_at(name):
            return set()
        setup.stored_sum = rise
        if misclosure and given is not None:
            line.end = KeyedHeight(name, given, self.log.line, self.log.text)
            line.is_adjusted = setup.stored_height == given
        if line.is_adjusted:
            self.log.reading.note(Message("level_line_adjusted"))
        return {"Sh", "dz", "Z"}
