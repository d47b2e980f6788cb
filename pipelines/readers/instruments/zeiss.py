"""Zeiss and Trimble M5, R5, R4 and REC500, from total stations. Levels go on to `dini`."""

import math
import re
from collections.abc import Iterator
from contextlib import suppress
from itertools import chain

import pyarrow as pa

from pipelines.errors import BadValueError, setting
from pipelines.readers.instruments import dini
from pipelines.readers.instruments.log import LOST, Log
from pipelines.readers.instruments.values import (
    NOWHERE,
    Coordinates,
    angle_in,
    zenith_of,
)
from pipelines.readers.instruments.zeiss_records import BARRED, REC500, VOID, ZeissRecord, split
from pipelines.readers.reading import Reading
from pipelines.readers.text import Block
from schemas.message import Message

_ANGLE_UNITS = {"gon": "gon", "grd": "gon", "dms": "packed", "deg": "deg", "mil": "mil"}
_ECCENTRIC = {"Tv": 1, "Th": -1, "Tl": 1j, "Tr": -1j}
"""Where the point lies from the reflector. The names say where the reflector stood."""
_POLAR = {"Hz", "V1", "V2", "V3", "V4", "SD", "D", "HD", "E"}
_STATE = {"ih", "th", "Om", "Ts", *_ECCENTRIC}
_OF_A_POINT = {*_POLAR, "h", "X", "Y", "Z", "x", "y", "E_", "N_"}
_PROGRAMS = ("KN STAT", "UN STAT", "OR.COOR", "OR.AZ", "S-STAT")
_LABEL = re.compile(
    r"(?:For|Pro)[ _](?:M5\|[^|]*\|(?P<m5>[^|]{31})|(?:R5\|[^|]*|R4)\|(?P<r>[^|]{10}))\|"
    r"|   [\d ]{3}\d (?P<rec500>[^|]{27}) (?=[A-Za-z\d ])"
)
"""The start of a line up to the end of its label, if all of that is in its place."""
_STATION_MARK = re.compile(r"[ \d]S(?: |$)")
_REC500_WIDTH = 78
"""Where the third value of REC500 ends. A full line of the other formats is no narrower."""


def recognise(lines: list[str]) -> bool:
    barred = sum(bool(BARRED.match(line)) for line in lines)
    plain = [line for line in lines if REC500.fullmatch(line.ljust(36))]
    typed = sum(line[36:38].strip().isalpha() and line[66:67] in ("", " ") for line in plain)
    return barred * 2 > len(lines) or (typed * 3 > len(lines) and len(plain) * 2 > len(lines))


def read(reading: Reading, blocks: Iterator[Block]) -> Iterator[pa.Table]:
    every = list(blocks)
    lines = list(chain.from_iterable(block.lines for block in every))
    kind = next((m[1] for line in lines if (m := BARRED.match(line))), "REC500")
    reader = _Reader(Log(reading, f"Zeiss {kind}"), kind, lines)
    width = _REC500_WIDTH if kind == "REC500" else max(len(line.rstrip()) for line in lines)

    def is_closed(text: str) -> bool:
        return text.strip() == "END" or len(text) >= max(width, _REC500_WIDTH)

    reader.log.run(every, reader.line, reader.lose, is_closed)
    reader.drop_backsights()
    if reader.level:
        reader.level.finish()
    return reader.log.finish()


class _Reader:
    def __init__(self, log: Log, kind: str, lines: list[str]) -> None:
        self.log, self.reading = log, log.reading
        self.x_is_north: bool | None = True
        """None after a lost line that stated the axes."""
        self.offset_lost = False
        records = []
        for line in lines:
            with suppress(ValueError):
                records.append(split(line))
        is_level = dini.has_staff_readings(records)
        self.columns = (4, 7) if kind in ("R4", "R5") else self._number_columns(records, is_level)
        self.level = dini.DiniReader(log, self.columns) if is_level else None
        self.backsights: list[tuple[int, str, str, dict[str, float | None]]] = []
        self.orientation: float | None = None
        self.eccentricity, self.extra_slope = 0j, 0.0

    def _number_columns(self, records: list[ZeissRecord], is_level: bool) -> tuple[int, int]:
        """The number is right-aligned: it ends at the first place where every point has a digit."""
        if given := self.reading.settings.number_columns:
            return given
        labels = [r.label.ljust(27)[:27] for r in records if r.is_point and r.label.strip()]
        if is_level and sum(bool(label[:8].strip()) for label in labels) * 2 >= len(labels):
            columns = dini.NUMBER_COLUMNS
        elif all(label[26] != " " for label in labels):
            columns = 16, 27
        else:
            filled = (
                k
                for k in range(27)
                if sum(label[k] != " " for label in labels) >= 0.98 * len(labels)
            )
            columns = 1, next(filled, 26) + 1
            while columns[1] not in (14, 19, 27) and all(
                label[columns[1]].isdigit() for label in labels
            ):
                columns = 1, columns[1] + 1
        self.reading.note(
            Message(
                "zeiss_number_columns",
                first=columns[0],
                last=columns[1],
                setting=setting("number_columns"),
            )
        )
        return columns

    def length(self, record: ZeissRecord, *types: str) -> float | None:
        return record.length(self.reading, *types)

    def angle(self, record: ZeissRecord, kind: str) -> float | None:
        if kind not in record.values:
            return None
        text, unit = record.values[kind]
        if unit and unit not in _ANGLE_UNITS:
            raise BadValueError(Message("no_unit_of_angle", unit=unit))
        if unit:
            self.log.note_angle_unit(_ANGLE_UNITS[unit])
        chosen = _ANGLE_UNITS.get(unit) or self.reading.settings.angle_unit
        if chosen is None:
            raise self.reading.refusal(
                Message("zeiss_units_missing", setting=setting("angle_unit")),
                self.log.line,
                needs="angle_unit",
            )
        try:
            return angle_in(chosen, text)
        except BadValueError as error:
            reason = Message("zeiss_bad_angle", kind=kind, problem=error.message)
            raise BadValueError(reason) from None

    def coordinates(self, record: ZeissRecord) -> Coordinates:
        x, y = self.length(record, "X", "x"), self.length(record, "Y", "y")
        if x is None and y is None:
            return self.length(record, "E_"), self.length(record, "N_"), self.length(record, "Z")
        north_first = self.x_is_north
        if order := self.reading.settings.axis_order:
            first = next(kind for kind in record.values if kind in ("X", "x", "Y", "y"))
            north_first = (first in "Xx") == (order == "north-east")
        if north_first is None:
            raise BadValueError(Message("units_line_lost"))
        self.reading.note(
            Message("zeiss_x_north", setting=setting("axis_order"))
            if north_first
            else Message("zeiss_x_east", setting=setting("axis_order"))
        )
        return (y, x, self.length(record, "Z")) if north_first else (x, y, self.length(record, "Z"))

    def line(self, text: str) -> bool:
        if text.strip() == "END":
            return False
        record = split(text)
        if self.level and self.level.takes(record):
            return self.level.line(record)
        content, unused = self._state(record), self.reading.unused_fields
        unused |= (
            record.values.keys() - _STATE - {"05"} - (_OF_A_POINT if record.is_point else set())
        )
        if not record.is_point:
            return content
        if VOID in record.label:
            unused.add(VOID)
            return False
        first, last = self.columns
        code = " ".join((record.label[: first - 1] + " " + record.label[last:]).split()) or None
        return self._point(record.name_in(self.columns), code, record) or content

    def lose(self, text: str) -> None:
        if text.strip() == "END":
            return
        log, start = self.log, _LABEL.match(text.ljust(37))
        if start is None or len(BARRED.findall(text)) > 1 or len(text.rstrip()) > 125:
            log.lose_setup()
            if self.level:
                self.level.lose(set(), may_hide_values=True)
            self.eccentricity, self.extra_slope = 0j, 0.0
            self._lose_orientation()
            return
        label, rest = start["m5"] or start["r"] or start["rec500"], text[start.end() :]
        types = set(re.findall(r"[A-Za-z][A-Za-z\d_]?|(?<![^|])05(?= )", rest))
        is_text = label[0] != " " if start["rec500"] else label[0] == "T"
        is_cut = len(rest.rstrip()) < 14 if start["rec500"] else rest.count("|") < 3
        if not is_text and _STATION_MARK.search(label) and not types & _POLAR:
            log.station_lost = True
            self._lose_orientation()
        if "Om" in types or any(program in label for program in _PROGRAMS):
            self._lose_orientation()
        if self.level:
            self.level.lose(types, may_hide_values=is_cut and not is_text)
        if not is_text and types & _POLAR:
            margin = 4 if start["m5"] else 3 if start["r"] else 0
            log.lose_sight(ZeissRecord(True, label[margin:]).name_in(self.columns))
        if "05" in types:
            self.x_is_north = None
        self._lose_heights_and_offset(text, types, is_text=is_text, is_cut=is_cut)

    def _lose_heights_and_offset(
        self, text: str, types: set[str], *, is_text: bool, is_cut: bool
    ) -> None:
        log, may_hide_values = self.log, is_text and is_cut
        if may_hide_values or (
            "ih" in types and self._may_differ(text, "ih", log.instrument_height)
        ):
            log.instrument_height = LOST
        if may_hide_values or ("th" in types and self._may_differ(text, "th", log.target_height)):
            log.target_height = LOST
        if may_hide_values or types & {"Ts", *_ECCENTRIC}:
            self.offset_lost = True
        elif not is_text and (is_cut or types & _POLAR):  # an offset belongs to one sight only
            self.eccentricity, self.extra_slope, self.offset_lost = 0j, 0.0, False

    def _may_differ(self, text: str, kind: str, current: float | None) -> bool:
        with suppress(ValueError):
            return self.length(split(text), kind) != current
        return True

    def _lose_orientation(self) -> None:
        error = BadValueError(Message("orientation_line_lost"))
        for line, text, _, _ in self.backsights:
            self.log.reject_record(line, text, error)
        self.backsights, self.orientation = [], None

    def drop_backsights(self) -> None:
        """Give up the backsights that got no station or no orientation."""
        self.log.leave_unused(line for line, *_ in self.backsights)
        self.backsights, self.orientation = [], None

    def _state(self, record: ZeissRecord) -> bool:
        """Take in what stays valid for later lines."""
        values, log = record.values, self.log
        if "05" in values:
            self.x_is_north = values["05"][0] != "2"
        if record.label.strip() in _PROGRAMS:
            self.drop_backsights()
        if "ih" in values:
            log.instrument_height = self.length(record, "ih")
        if "th" in values:
            log.target_height = self.length(record, "th")
        if "Om" in values and self.backsights:
            self.orientation = self.angle(record, "Om")
            self._place_backsights()
        for kind in values.keys() & _ECCENTRIC.keys():
            self.eccentricity += _ECCENTRIC[kind] * (self.length(record, kind) or 0.0)
        self.extra_slope += self.length(record, "Ts") or 0.0
        return bool(values.keys() & _STATE)

    def _polar(self, record: ZeissRecord) -> dict[str, float | None]:
        if record.values.keys() & {"V2", "V4"}:
            raise BadValueError(Message("zeiss_vertical_unsupported"))
        zenith, elevation = self.angle(record, "V1"), self.angle(record, "V3")
        slope = self.length(record, "SD", "D")
        return {
            "direction": self.angle(record, "Hz"),
            "zenith": zenith if elevation is None else zenith_of(elevation),
            "slope_distance": slope and slope + self.extra_slope,
            "distance": self.length(record, "HD", "E"),
            "height_difference": self.length(record, "h"),
        }

    def _point(self, name: str, code: str | None, record: ZeissRecord) -> bool:
        log, coordinates = self.log, self.coordinates(record)
        polar = self._polar(record) if record.values.keys() & _POLAR else None
        located = coordinates[0] is not None
        if code == "S" and located:
            log.open_setup(name, coordinates)
            self._place_backsights()
        elif code == "S" and coordinates[2] is not None:
            log.require_station()
            log.setup.coordinates = (*log.setup.coordinates[:2], coordinates[2])
        elif code == "A" and polar:
            self.backsights.append((log.line, log.text, f"{name}A", polar))
        elif code == "A" and located:  # the number is the station's, or the next free one
            log.add_point(f"{name}A", coordinates, code, "station")
        elif polar and self.offset_lost:
            raise BadValueError(Message("eccentricity_line_lost"))
        elif polar:
            log.add_sight(name, coordinates, code=code, eccentricity=self.eccentricity, **polar)
            self.eccentricity, self.extra_slope = 0j, 0.0
        elif coordinates != NOWHERE:
            log.add_result(name, coordinates, code)
        else:
            return False
        return True

    def _place_backsights(self) -> None:
        """Add the waiting backsights, once their station and the orientation `Om` are known.

        The instrument writes a backsight before both, as read on the circle not yet oriented.
        """
        log = self.log
        if (
            self.orientation is None
            or not log.setups
            or not self.backsights
            or log.setup.line < self.backsights[0][0]
        ):
            return
        for line, text, name, polar in self.backsights:
            if (direction := polar["direction"]) is not None:
                polar["direction"] = (direction + self.orientation) % math.tau
            try:
                sight = log.add_sight(name, NOWHERE, reference=True, **polar)
            except ValueError as error:
                log.reject_record(line, text, error)
            else:
                sight.line, sight.original = line, text
        self.backsights, self.orientation = [], None
