"""Geodimeter JOB and ARE: one `label=value` on each line."""

import re
from collections.abc import Iterator

import pyarrow as pa

from pipelines.errors import BadValueError, problem_of
from pipelines.notation import parse_angle
from pipelines.readers.instruments.log import LOST, Coordinates, Log, foot, number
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
_LENGTHS = (3, 6, 9, 10, 11, 37, 38, 39)
_UNITS = {"1": "gon", "2": "packed", "3": "deg", "4": "mil"}


def recognise(lines: list[str]) -> bool:
    return sum(bool(_LINE.match(line)) for line in lines) * 2 > len(lines)


def read(reading: Reading, blocks: Iterator[Block]) -> Iterator[pa.Table]:
    every = list(blocks)
    found = (_LINE.match(line) for block in every for line in block.lines)
    reader = _Reader(Log(reading, "Geodimeter"), [(int(m[1]), m[2].strip()) for m in found if m])
    reader.log.run(iter(every), reader.line, reader.lose)
    reader.close_record()
    return reader.log.finish()


class _Reader:
    """Labels 2, 5 and 62 open a record, and what follows belongs to it until the next."""

    def __init__(self, log: Log, pairs: list[tuple[int, str]]) -> None:
        self.log, self.reading = log, log.reading
        stated = [value[3:4] for label, value in pairs if label == 23]
        angles = [value for label, value in pairs if label in _ANGLES]
        self.angle_unit = _UNITS.get(stated[0]) if stated else None
        if self.angle_unit is None and angles:
            self.angle_unit = unit_from_values(self.reading, angles).replace("dms", "packed")
        self.length_unit = self.reading.length_factor()
        self.opened: tuple[int, str, int] | None = None
        self.values: dict[int, float] = {}
        self.texts: list[str] = []
        self.code: str | None = None
        self.next_code: str | None = None
        self.has_own_target_height = self.units_lost = False

    def line(self, text: str) -> bool:
        found = _LINE.match(text)
        if not found:
            raise BadValueError(Message("geodimeter_line_malformed"))
        label, value = int(found[1]), found[2].strip()
        if label in (_STATION, _POINT, _REFERENCE):
            self.close_record()
            if not value:
                raise BadValueError(Message("point_without_name"))
            self.opened, self.code, self.next_code = (
                (label, value, self.log.line),
                self.next_code,
                None,
            )
            if label == _STATION:
                self.log.open_setup(value).orientation = None
                self.log.instrument_height = None
        elif label == 23:
            self._units(value)
        elif label == 4:
            setattr(
                self, "next_code" if self.reading.settings.code_first else "code", value or None
            )
        elif label in _ANGLES + _LENGTHS:
            self._value(label, value)
        else:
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

    def _units(self, value: str) -> None:
        if value[2:3] not in ("1", "2") or value[3:4] not in _UNITS:
            raise self.reading.refusal(
                Message("geodimeter_units_unknown", value=value[:8]), self.log.line
            )
        self.angle_unit, self.units_lost = _UNITS[value[3]], False
        self.length_unit = foot(self.reading) if value[2] == "2" else 1.0
        self.reading.note(Message("geodimeter_angle_unit", unit=self.angle_unit))

    def _value(self, label: int, text: str) -> None:
        if self.units_lost:
            raise BadValueError(Message("units_line_lost"))
        try:
            value = (
                parse_angle(text, self.angle_unit or "")
                if label in _ANGLES
                else number(text) * self.length_unit
            )
        except ValueError as error:
            if label not in _ANGLES:
                raise
            raise BadValueError(
                Message("geodimeter_bad_angle", text=text[:30], problem=problem_of(error))
            ) from None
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

    def close_record(self) -> None:
        log, opened, values, texts = self.log, self.opened, self.values, self.texts
        self.opened, self.values, self.texts = None, {}, []
        self.has_own_target_height = False
        if opened is None:
            return
        current = log.line, log.text
        log.line, log.text = opened[2], " ".join(texts)
        try:
            self._record(opened[0], opened[1], values)
        except ValueError as error:
            log.reject_record(log.line, log.text, error)
        log.line, log.text = current

    def _record(self, label: int, name: str, values: dict[int, float]) -> None:
        log = self.log
        coordinates: Coordinates = values.get(38), values.get(37), values.get(39)
        located = coordinates != (None, None, None)
        if label == _STATION:
            log.setup.coordinates = coordinates
            return
        first = values.get(24, values.get(7, values.get(21) if label == _REFERENCE else None))
        if label == _REFERENCE or not values.keys() & {7, 9, 11, 17, 24}:
            if located:
                log.add_point(name, coordinates, self.code)
            if first is not None:
                log.add_sight(name, direction=first, reference=True)
            return
        lengths = {"slope_distance": values.get(9), "distance": values.get(11)}
        zenith = values.get(25, values.get(8))
        log.add_sight(
            name,
            coordinates,
            code=self.code,
            direction=first,
            zenith=zenith,
            height_difference=None if zenith else values.get(10),
            **lengths,
        )
        if 17 in values:
            log.add_sight(name, code=self.code, direction=values[17], zenith=values.get(18), face=2)
        if located:  # the instrument computes only once its circle is oriented
            log.setup.orientation = 0.0
