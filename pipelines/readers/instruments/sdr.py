"""Sokkia SDR33 and SDR2x."""

import math
import re
from collections.abc import Iterator

import pyarrow as pa

from geodcore.angles import signed
from pipelines.errors import BadValueError
from pipelines.notation import FACTORS
from pipelines.readers.feet import FOOT, US_FOOT
from pipelines.readers.instruments.log import LOST, Log
from pipelines.readers.instruments.values import (
    NOWHERE,
    Coordinates,
    azimuth_between,
    number,
    zenith_of,
)
from pipelines.readers.reading import Reading
from pipelines.readers.text import Block
from schemas.message import Message

_ANGLES = {"1": "deg", "2": "gon", "3": "mil"}
_LENGTHS = {"1": 1.0, "2": FOOT}
_RECORD = re.compile(r"\d\d[A-Z0-9]{2}", re.ASCII)
_VERTICAL_OPTION = re.compile(r".{50,52}?(\d)(?=\s|$|0(?!\d)|-?\d?\.\d)", re.ASCII)
"""The digit before the EDM's offset in record 01. Long instrument names move it to the right."""
_FIELDS = {"02": (1, 4), "07": (2, 2), "08": (1, 3), "09": (2, 3), "11": (2, 3)}
"""How many point names and numbers the records with results have."""
_COMPUTED = ("TP", "SC", "TV")
"""The programs whose positions come from sights: topography, set collection and traverse."""
_FITS = 0.001
"""The radians within which a backsight's azimuth agrees with that from its coordinates."""


def recognise(lines: list[str]) -> bool:
    return any(re.match(r"(<STX>)?00[A-Z]{2}SDR[23]", line) for line in lines[:5])


def read(reading: Reading, blocks: Iterator[Block]) -> Iterator[pa.Table]:
    reader = _Reader(Log(reading, "Sokkia SDR"))
    reader.log.run(blocks, reader.line, reader.lose, reader.is_closed)
    return reader.log.finish()


def _point_name(cell: str) -> str:
    return cell.strip() and (cell.strip().lstrip("0") or "0")


class _Reader:
    def __init__(self, log: Log) -> None:
        self.log = log
        self.name_width = self.width = 16
        self.angle_unit, self.length_unit = "deg", 1.0
        self.north_first, self.from_horizon, self.bad_set = True, False, False
        self.set: str | None = None
        self.checksum = 0
        self.known: dict[str, Coordinates] = {}
        self.has_header = self.units_lost = self.vertical_mode_lost = False

    def fields(
        self, line: str, names: int, numbers: int
    ) -> tuple[list[str], list[float | None], str | None]:
        """Slice the point names, the numbers and the closing text of a record."""
        if self.units_lost:
            raise BadValueError(Message("units_line_lost"))
        start = 4 + names * self.name_width
        ids = [_point_name(line[k : k + self.name_width]) for k in range(4, start, self.name_width)]
        end = start + numbers * self.width
        cells = [line[k : k + self.width] for k in range(start, end, self.width)]
        values = [number(cell) if cell.strip() else None for cell in cells]
        return ids, values, line[end:].strip() or None

    def is_closed(self, text: str) -> bool:
        names, numbers = _FIELDS.get(text[:2], (0, 0))
        return len(text) >= 4 + names * self.name_width + numbers * self.width

    def metres(self, value: float | None) -> float | None:
        return None if value is None else value * self.length_unit

    def radians(self, value: float | None) -> float | None:
        if value is None:
            return None
        self.log.note_angle_unit(self.angle_unit)
        return value * FACTORS[self.angle_unit]

    def coordinates(self, values: list[float | None]) -> Coordinates:
        first, second, height = map(self.metres, values[:3])
        return (second, first, height) if self.north_first else (first, second, height)

    def line(self, text: str) -> bool:
        if text.startswith("\x03") or re.fullmatch(r"0{4,5}\s*", text):
            stated = text.strip("\x03 ")
            if stated.strip("0") and stated != f"{self.checksum % 65536:05}":
                self.log.reading.note(Message("sdr_checksum_wrong", checksum=stated[:8]))
            return False
        self.checksum += sum(map(ord, text))
        kind = text[:2]
        if not _RECORD.match(text):
            raise BadValueError(Message("sdr_record_type_unknown", text=text[:4]))
        handlers = {
            "00": self._header,
            "01": self._instrument,
            "02": self._station,
            "03": self._target,
            "06": self._scale,
            "07": self._backsight,
            "08": self._point,
            "09": self._observation,
            "11": self._reduced,
        }
        if kind in handlers:
            return handlers[kind](text)
        if kind == "12":
            self._open_set(text)
        elif text.startswith("13DU3"):
            self.length_unit = US_FOOT
        else:
            self.log.reading.unused_fields.add(text[:4])
        return False

    def lose(self, text: str) -> None:
        log, kind = self.log, text[:2] if _RECORD.match(text) else None
        if kind == "00" or (kind is None and "SDR" in text) or "DU3" in text[:6]:
            self.units_lost = True
        elif not self.has_header or text.startswith("\x03"):
            return  # what a serial capture puts around the job
        elif kind is None:
            log.lose_setup()
        elif kind == "01":
            self.vertical_mode_lost = True
        elif kind == "02":
            log.station_lost = True
        elif kind == "03":
            log.target_height = LOST
        elif kind == "06":
            log.scale_lost = True
        elif kind in ("09", "11"):
            target = text[4 + self.name_width : 4 + 2 * self.name_width]
            log.lose_sight(_point_name(target) if len(target) == self.name_width else None)
        elif kind == "07" and log.setups and not log.station_lost:
            # The circle may have been set anew, so later sights do not share the old orientation.
            self._stand_on(log.setup.station, afresh=log.has_sights)
            log.setup.orientation = None
        elif kind == "12":
            self._open_set(text)

    def _open_set(self, text: str) -> None:
        self.set = f"line {self.log.line}"
        self.bad_set = self.width == 16 and text[26:27] == "2"

    def _header(self, text: str) -> bool:
        reading, flags = self.log.reading, text.rstrip()[-6:]
        if flags[:1] not in _ANGLES or flags[1:2] not in _LENGTHS or flags[4:] not in ("11", "21"):
            raise reading.refusal(Message("sdr_flags_unsupported", flags=flags), self.log.line)
        self.name_width, self.width = (16, 16) if text[4:9] == "SDR33" else (4, 10)
        self.angle_unit, self.length_unit = _ANGLES[flags[0]], _LENGTHS[flags[1]]
        self.north_first = flags[4] == "1"
        self.has_header, self.units_lost = True, False
        self.log.set_scale(1.0)
        reading.format = "Sokkia SDR33" if self.width == 16 else "Sokkia SDR2x"
        reading.note(
            Message("sdr_northing_first") if self.north_first else Message("sdr_easting_first")
        )
        return False

    def _instrument(self, text: str) -> bool:
        found = _VERTICAL_OPTION.match(text)
        option = found[1] if found else text[50:51].strip()
        if option not in ("", "0", "1", "2"):
            raise BadValueError(Message("sdr_vertical_option_unknown", option=option))
        self.from_horizon, self.vertical_mode_lost = option == "2", False
        if constants := [c for c in text[found.end() if found else 51 :].split() if c.strip("-0.")]:
            self.log.reading.note(Message("sdr_constants_applied", constants=constants))
        return False

    def _scale(self, text: str) -> bool:
        factor = self.fields(text, 0, 1)[1][0]
        self.log.set_scale(factor or 1.0)
        return False

    def _station(self, text: str) -> bool:
        (name,), values, description = self.fields(text, 1, 4)
        if description:
            self.log.reading.unused_fields.add(f"{text[:4]} Text")
        if not name:
            raise BadValueError(Message("station_without_name"))
        self.log.open_setup(name, self.coordinates(values)).orientation = None
        self.log.instrument_height, self.set, self.bad_set = self.metres(values[3]), None, False
        self.known[name] = self.coordinates(values)
        return True

    def _target(self, text: str) -> bool:
        self.log.target_height = self.metres(self.fields(text, 0, 1)[1][0])
        return True

    def _stand_on(self, station: str, *, afresh: bool = False) -> None:
        log = self.log
        log.require_station()
        same = log.stands_on(station)
        if afresh or not same:
            log.open_setup(station, self.known.get(station, NOWHERE)).orientation = None
            log.instrument_height = log.instrument_height if same else None

    def _backsight(self, text: str) -> bool:
        (station, target), values, _ = self.fields(text, 2, 2)
        azimuth, circle = map(self.radians, values)
        self._stand_on(station, afresh=self.log.has_sights)
        by_coordinates = azimuth_between(*(self.known.get(p, NOWHERE) for p in (station, target)))
        if azimuth is None:
            azimuth = by_coordinates
        elif by_coordinates is not None:
            swapped = math.pi / 2 - by_coordinates
            if abs(signed(swapped - azimuth)) < _FITS < abs(signed(by_coordinates - azimuth)):
                raise self.log.reading.refusal(Message("sdr_order_contradicted"), self.log.line)
        self.log.setup.orientation = None if azimuth is None else azimuth - (circle or 0.0)
        return True

    def _point(self, text: str) -> bool:
        (name,), values, code = self.fields(text, 1, 3)
        log, coordinates = self.log, self.coordinates(values)
        if text[2:4] in _COMPUTED:
            log.add_result(name, coordinates, code, late=True)
        elif text[2:4] == "RS":  # a resected station
            log.add_point(name, coordinates, code, "station")
        elif text[2:4] == "AJ" and any(s.target == name for u in log.setups for s in u.sights):
            # Once adjusted, it differs from what any one sight gives.
            log.add_point(name, coordinates, code, "stored")
        else:
            log.add_point(name, coordinates, code)
        self.known[name] = coordinates
        return True

    def _observation(self, text: str) -> bool:
        (station, target), (slope, vertical, horizontal), code = self.fields(text, 2, 3)
        if self.bad_set:
            self.log.reading.unused_fields.add(f"{text[:4]} (12)")
            self.log.lose_sight(target)
            return False
        self._stand_on(station)
        setup, zenith, direction = self.log.setup, self.radians(vertical), self.radians(horizontal)
        is_raw = text[2:4] != "MC"  # a corrected sight has a zenith angle, whatever the option
        if zenith is not None and is_raw and self.vertical_mode_lost:
            raise BadValueError(Message("units_line_lost"))
        if zenith is not None and is_raw and self.from_horizon:
            zenith = zenith_of(zenith)
        if is_raw:
            angles = {"direction": direction, "face": 2 if text[2:4] == "F2" else None}
        elif any(s.target == target and s.direction is not None for s in setup.sights):
            self.log.reading.unused_fields.add("09MC")  # the mean of readings that we have
            return False
        else:
            angles = {"bearing": direction}
        sight = self.log.add_sight(
            target,
            NOWHERE,
            code=code,
            set=self.set,
            zenith=zenith,
            slope_distance=self.metres(slope),
            **angles,
        )
        if not is_raw:  # already reduced from mark to mark
            sight.instrument_height = sight.target_height = None
        return True

    def _reduced(self, text: str) -> bool:
        (station, target), (azimuth, distance, rise), code = self.fields(text, 2, 3)
        self._stand_on(station)
        on_ground = distance and distance / self.log.scale  # a reduced distance has been scaled
        lengths = {"distance": self.metres(on_ground), "height_difference": self.metres(rise)}
        self.log.add_sight(
            target, NOWHERE, code=code, bearing=self.radians(azimuth), was_scaled=True, **lengths
        )
        return True
