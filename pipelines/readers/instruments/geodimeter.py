"""Geodimeter JOB and ARE: one `label=value` on each line."""

import re
from collections.abc import Iterator

import pyarrow as pa

from pipelines.errors import BadValueError
from pipelines.readers.instruments.log import LOST, Log
from pipelines.readers.instruments.values import (
    NOWHERE,
    Coordinates,
    angle_in,
    foot,
    number,
)
from pipelines.readers.reading import Reading
from pipelines.readers.text import Block
from pipelines.readers.typed.angles import unit_from_values
from schemas.message import Message

_LINE = re.compile(r"\s*(\d{1,3})=(.*)", re.ASCII)
_MISTYPED = re.compile(r"\s*(3|5|6|7|8|9|10|11|17|18|23|24|25|37|38|39)[^\w.]", re.ASCII)
"""A line whose label is still plain, though something else stands for its `=`."""
_UNIT_DIGITS = re.compile(r"[^.]*\d\d[12][1-4]\s*", re.ASCII)
_STATION, _POINT, _REFERENCE = 2, 5, 62
_ANGLES = (7, 8, 17, 18, 21, 24, 25)
_LENGTHS = (3, 6, 9, 10, 11, 37, 38, 39, 49, 70, 71)
_MEASURED = {7, 8, 9, 11, 17, 24}
_DISTANCES = (9, 11)
_SCALE = 43
_OFFSETS = (70, 71)
"""Keyed in for an eccentric point, along and across the sight. 72 and 73 only guide setting out."""
_UNITS = {"1": "gon", "2": "packed", "3": "deg", "4": "mil"}


def recognise(lines: list[str]) -> bool:
    return sum(bool(_LINE.match(line)) for line in lines) * 2 > len(lines)


def read(reading: Reading, blocks: Iterator[Block]) -> Iterator[pa.Table]:
    every = list(blocks)
    found = (_LINE.match(line) for block in every for line in block.lines)
    reader = _Reader(Log(reading, "Geodimeter"), [(int(m[1]), m[2].strip()) for m in found if m])
    reader.log.run(every, reader.line, reader.lose, _holds_no_reading)
    reader.close_record()
    return reader.log.finish()


def _holds_no_reading(text: str) -> bool:
    found = _LINE.match(text)
    return found is not None and int(found[1]) not in (*_ANGLES, *_LENGTHS)


def _states_units(value: str) -> bool:
    """Label 23 has the unit of lengths in its third digit, and that of angles in its fourth."""
    return value[2:3] in ("1", "2") and value[3:4] in _UNITS


class _Reader:
    """Labels 2, 5 and 62 open a record, and what follows belongs to it until the next."""

    def __init__(self, log: Log, pairs: list[tuple[int, str]]) -> None:
        self.log, self.reading = log, log.reading
        stated = next((value for label, value in pairs if label == 23), "")
        angles = [value for label, value in pairs if label in _ANGLES]
        self.angle_unit: str | None = None
        self.length_unit = self.reading.length_factor()
        if _states_units(stated):  # they hold for the lines before that one too
            self._units(stated)
        elif angles:
            self.angle_unit = unit_from_values(self.reading, angles)
        self.opened: tuple[int, str, int] | None = None
        self.values: dict[int, float] = {}
        self.texts: list[str] = []
        self.code: str | None = None
        self.next_code: str | None = None
        self.has_own_target_height = self.has_lost_reading = self.units_lost = False
        self.has_lost_offset = False
        self.scale_of_record = 1.0
        """The factor in force at the open record's distance. A later one is for the next record."""

    def line(self, text: str) -> bool:
        found = _LINE.match(text)
        if not found:
            raise BadValueError(Message("geodimeter_line_malformed"))
        label, value = int(found[1]), found[2].strip()
        if label in (_STATION, _POINT, _REFERENCE):
            self.close_record()
            if not value:
                raise BadValueError(Message("point_without_name"))
            self.opened = label, value, self.log.line
            self.code, self.next_code = self.next_code, None
            if label == _STATION:
                self.log.open_setup(value).orientation = None
                self.log.instrument_height = None
        elif label == 23:
            self._units(value)
        elif label == _SCALE:
            self.log.set_scale(number(value))
        elif label == 4 and self.reading.settings.code_first:
            self.next_code = value or None
        elif label == 4:
            self.code = value or None
        elif label in _ANGLES + _LENGTHS:
            self._value(label, value)
        else:
            self.reading.unused_fields.add(f"Label {label}")
            return False
        self.texts.append(text.strip())
        return True

    def lose(self, text: str) -> None:
        log, found = self.log, _LINE.match(text) or _MISTYPED.match(text)
        label = int(found[1]) if found else None
        if label is None:
            if not self.has_own_target_height:  # the line may belong to the open record
                log.target_height = LOST
            self.close_record()
            log.lose_setup()
            self.units_lost |= bool(_UNIT_DIGITS.fullmatch(text))
        elif label in (_STATION, _POINT, _REFERENCE):
            self.close_record()
            self.next_code = None
            log.station_lost |= label == _STATION
        elif label == 3:
            log.instrument_height = LOST
        elif label == 6:
            log.target_height = LOST
        elif label == 23:
            self.units_lost = True
        elif label == _SCALE:
            log.scale_lost = True
        elif label in _MEASURED:
            self.has_lost_reading = True
        elif label in _OFFSETS:
            self.has_lost_offset = log.line not in self.reading.excluded

    def _units(self, value: str) -> None:
        if not _states_units(value):
            raise self.reading.refusal(
                Message("geodimeter_units_unknown", value=value[:8]), self.log.line
            )
        self.angle_unit, self.units_lost = _UNITS[value[3]], False
        self.length_unit = foot(self.reading) if value[2] == "2" else 1.0
        self.log.note_angle_unit(self.angle_unit)

    def _value(self, label: int, text: str) -> None:
        if self.units_lost:
            raise BadValueError(Message("units_line_lost"))
        if label in _ANGLES:
            value = angle_in(self.angle_unit or "", text)
        else:
            value = number(text) * self.length_unit
        if label == 3:
            self.log.instrument_height = value
        elif label == 6:
            self.log.target_height, self.has_own_target_height = value, True
        elif self.opened is None:
            raise BadValueError(Message("geodimeter_value_without_point"))
        elif label in self.values:
            self.close_record()
            raise BadValueError(Message("geodimeter_label_twice", label=label))
        else:
            self.values[label] = value
            if label in _DISTANCES:
                self.scale_of_record = self.log.scale

    def close_record(self) -> None:
        log, opened, values, texts = self.log, self.opened, self.values, self.texts
        self.opened, self.values, self.texts = None, {}, []
        self.has_own_target_height = False
        if opened and self.has_lost_reading:
            log.lose_sight(opened[1])
        if self.has_lost_offset:
            values[_OFFSETS[0]] = LOST
        self.has_lost_reading = self.has_lost_offset = False
        if opened is None:
            return
        current = log.line, log.text, log.scale
        log.line, log.text = opened[2], " ".join(texts)
        if values.keys() & _DISTANCES:
            log.scale = self.scale_of_record
        try:
            self._record(opened[0], opened[1], values)
        except ValueError as error:
            log.reject_record(log.line, log.text, error)
        log.line, log.text, log.scale = current

    def _record(self, label: int, name: str, values: dict[int, float]) -> None:
        log = self.log
        coordinates: Coordinates = values.get(38), values.get(37), values.get(39)
        unused = values.keys() - {37, 38, 39}
        if label == _STATION:
            log.setup.coordinates = coordinates
        elif label == _REFERENCE or not values.keys() & _MEASURED - {8}:
            if coordinates != NOWHERE:
                add = log.add_point if label == _REFERENCE else log.add_result
                add(name, coordinates, self.code)
            circle = next((k for k in (24, 7, 21) if k in values), None)
            if circle and label == _REFERENCE:
                log.add_sight(name, direction=values[circle], reference=True)
                unused.remove(circle)
        else:
            unused -= self._sight(name, values, coordinates)
        self.reading.unused_fields |= {f"Label {label}" for label in unused}

    def _sight(self, name: str, values: dict[int, float], stored: Coordinates) -> set[int]:
        """Add a sight in one face or both. Return the labels that were used."""
        log = self.log
        # Whether the readings include an offset is not known. Stored coordinates would show it.
        if stored[0] is None and any(values.get(label) for label in _OFFSETS):
            raise BadValueError(Message("geodimeter_offset_unclear"))
        horizontal, vertical = 24 if 24 in values else 7, 25 if 25 in values else 8
        used, rise = {horizontal, vertical, 9, 11}, None
        if not values.get(vertical) and 10 in values:
            rise = values[10]
            used.add(10)
        elif not values.get(vertical) and 49 in values:  # from the axis to the reflector
            rise = values[49] + (log.instrument_height or 0.0) - (log.target_height or 0.0)
            used.add(49)
        log.add_sight(
            name,
            stored,
            code=self.code,
            direction=values.get(horizontal),
            zenith=values.get(vertical),
            height_difference=rise,
            slope_distance=values.get(9),
            distance=values.get(11, 0.0) / log.scale,  # a horizontal distance has been scaled
        )
        if 17 in values:
            log.add_sight(name, code=self.code, direction=values[17], zenith=values.get(18), face=2)
            used |= {17, 18}
        if stored != NOWHERE:  # the instrument computes only once its circle is oriented
            log.setup.orientation = 0.0
        return used
