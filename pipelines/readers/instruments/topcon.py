"""Topcon GTS-7: a control word on each line, and its fields with commas between them.

The description in the Topcon Link manual puts the easting first in `XYZ`, but the sample beside it,
written by Topcon Tools, has the northing first. So the file's own angles decide where they can.
"""

import math
import re
from collections.abc import Iterator

import pyarrow as pa

from geodcore.angles import signed
from pipelines.errors import BadValueError, setting
from pipelines.readers.instruments.collector import Collector, cells, face_one
from pipelines.readers.instruments.log import LOST, Log
from pipelines.readers.instruments.values import (
    NOWHERE,
    Coordinates,
    azimuth_between,
    foot,
)
from pipelines.readers.reading import Reading
from pipelines.readers.records import Sight
from pipelines.readers.text import Block
from schemas.message import Message

_UNITS = re.compile(r"\s*UNITS\s+[MF]\w*, ?[DG]")
_STATION = re.compile(r"\s*STN\s+[^,]+,")
_READINGS = re.compile(r"\s*(SD|HD|HV)\s+-?\d+\.\d+, ?-?\d+\.\d+")
_PROGRAM = re.compile(r"\s*(GTS-|TopSURV|TTools|MAGNET)", re.IGNORECASE)
_VERSION = re.compile(r".* v\d+\.\d", re.IGNORECASE)
_ANGLES = {"D": "packed", "G": "gon"}
_TARGETS, _MEASUREMENTS = ("BS", "FS", "SS"), ("HV", "SD", "HD")
_UNUSED = (
    *("JOB", "DATE", "NAME", "INST", "TEMP", "ATMOS", "NOTE", "CTL"),
    *("PTL", "MLM", "RES_OBS"),
)
_FITS = 0.002
"""The radians within which an angle between coordinates agrees with the measured one."""


def recognise(lines: list[str]) -> bool:
    has_records = any(map(_STATION.match, lines)) and any(map(_READINGS.match, lines))
    return has_records or any(map(_UNITS.match, lines[:30]))


def read(reading: Reading, blocks: Iterator[Block]) -> Iterator[pa.Table]:
    every = list(blocks)
    scratch = Reading(reading.source)
    scratch.excluded, scratch.unended_line = reading.excluded, reading.unended_line
    trial = _Reader(scratch, every, east_first=True)
    return _Reader(reading, every, east_first=_is_east_first(reading, trial)).log.finish()


def _is_east_first(reading: Reading, trial: "_Reader") -> bool:
    """Decide the order of coordinates from a trial that took the easting to be first."""
    chosen, name = reading.settings.axis_order, setting("axis_order")
    if trial.votes:
        east_first = trial.votes > 0
        order = "east-north" if east_first else "north-east"
        if chosen not in (None, order):
            reason = Message("topcon_order_contradicted", order=order, setting=name)
            raise reading.refusal(reason, needs="axis_order")
        reading.note(Message("topcon_order_by_angles", order=order))
        return east_first
    if chosen is None and trial.known:
        if trial.version.startswith("TTools"):
            reason = Message("collector_setting_needed", setting=name)
            raise reading.refusal(reason, needs="axis_order")
        reading.note(Message("assumed_easting_first", setting=name))
    return chosen != "north-east"


class _Reader(Collector):
    """`XYZ` and `OFFSET` belong to the record before them, and readings to the last target."""

    def __init__(self, reading: Reading, blocks: list[Block], *, east_first: bool) -> None:
        super().__init__(Log(reading, "Topcon GTS-7"))
        self.east_first, self.version = east_first, ""
        self.previous = ""
        """The control word that an `XYZ` would belong to. It is empty after an unusable line."""
        self.target: tuple[str, str, str | None] | None = None
        self.last: Sight | None = None
        self.votes = 0
        """The angles that fit the coordinates as read, less those that fit them swapped."""
        self.located: tuple[float, float] | None = None
        """The circle reading and the azimuth of this set-up's last target with coordinates."""
        self.log.run(blocks, self.line, self.lose, lambda text: _split(text)[0] in _UNUSED)

    def line(self, text: str) -> bool:
        word, fields = _split(text)
        if word in _UNUSED:
            return self.unused(word)
        if word == "UNITS":
            return self._units(fields)
        if word == "SCALE":
            self.scale(fields[0])  # the grid factor, which the other two fields make up
            return False
        if word == "XYZ":
            self._coordinates(fields)
        elif word == "OFFSET":
            self._offset(fields)
            return True
        elif word == "STN":
            self._station(fields)
        elif word == "BKB":
            self._backsight(fields)
        elif word in _TARGETS:
            self._target(word, fields)
        elif word in _MEASUREMENTS:
            self._measurement(word, fields)
        elif _PROGRAM.match(text) or (
            text.strip() == self.version if self.log.setups else _VERSION.match(text)
        ):
            return self._header(text)
        else:
            raise BadValueError(Message("collector_record_unknown", text=word[:12]))
        self.previous = word
        return True

    def lose(self, text: str) -> None:
        log, (word, _) = self.log, _split(text)
        log.scale_lost |= word == "SCALE"
        if word in (*_UNUSED, "SCALE"):
            return
        self.previous = ""
        if word == "UNITS":
            self.units_lost = True
        elif word.startswith("OF") and self.last:
            log.setup.sights.remove(self.last)
            lost = BadValueError(Message("eccentricity_line_lost"))
            log.reject_record(self.last.line, self.last.original, lost)
        elif word in _TARGETS:
            self.target, log.target_height = None, LOST
        elif word == "BKB":
            self.turn_circle()
        elif word not in ("XYZ", "OFFSET", *_MEASUREMENTS):
            self.target = None
            log.lose_setup()
        if word != "XYZ":
            self.last = None

    def _header(self, text: str) -> bool:
        """Start a download. One that is joined to another takes over no station and no height."""
        log, self.version, self.previous = self.log, text.strip(), ""
        if log.setups:
            log.station_lost, log.target_height = True, None
            log.set_scale(1.0)
        self.target = self.last = None
        return False

    def _units(self, fields: list[str]) -> bool:
        length, angle = (field[:1].upper() for field in fields[:2])
        if length not in ("M", "F") or angle not in _ANGLES:
            raise self.unknown_convention()
        self.metres = foot(self.reading) if length == "F" else 1.0
        self.angle_unit, self.units_lost = _ANGLES[angle], False
        self.reading.note(Message("collector_header", text=" ".join(self.log.text.split())))
        return False

    def _station(self, fields: list[str]) -> None:
        height = self.length(fields[1])
        self.occupy(fields[0])
        self.log.instrument_height = height
        self.target = self.last = self.located = None
        if fields[2]:
            self.unused("station code")

    def _backsight(self, fields: list[str]) -> None:
        if any(fields[3:]) or not fields[2]:
            raise BadValueError(Message("collector_fields_shifted", tag="BKB"))
        self.orient(fields[0], self.angle(fields[1]), self.angle(fields[2]))
        self.target = self.last = self.located = None

    def _target(self, word: str, fields: list[str]) -> None:
        self.log.require_station()
        if fields[1]:
            self.log.target_height = self.length(fields[1])
        elif self.log.target_height and self.log.target_height is not LOST:
            self.reading.note(Message("assumed_target_height_kept"))
        if any(fields[3:]):
            self.unused("string number")
        back = self.backsight.name if word == "BS" and self.backsight else ""
        self.target, self.last = (word, fields[0] or back, fields[2] or None), None

    def _measurement(self, word: str, fields: list[str]) -> None:
        self.log.require_station()
        if self.target is None:
            raise BadValueError(Message("topcon_target_missing"))
        count = 2 if word == "HV" else 3
        if any(fields[count:]) or not all(fields[:2]):
            raise BadValueError(Message("collector_fields_shifted", tag=word))
        kind, name, code = self.target
        if word == "HD":
            values = {
                "distance": self.length(fields[1]),
                "height_difference": self.length(fields[2]),
            }
        else:
            values = {"zenith": self.zenith(fields[1]), "slope_distance": self.length(fields[2])}
        self.last = sight = self.sight(
            name, is_backsight=kind == "BS", code=code, direction=self.angle(fields[0]), **values
        )
        if sight.height_difference is not None:  # it was measured from the axis to the prism
            sight.height_difference += (sight.instrument_height or 0) - (sight.target_height or 0)

    def _offset(self, fields: list[str]) -> None:
        away, right, up = (self.length(field) or 0.0 for field in fields[:3])
        if (sight := self.last) is None:
            raise BadValueError(Message("topcon_owner_missing", tag="OFFSET"))
        if away or right or up:
            self.reading.note(Message("assumed_offset_signs"))
            sight.eccentricity = complex(away, right)
            sight.target_height = (sight.target_height or 0.0) - up
            if sight.height_difference is not None:
                sight.height_difference += up

    def _coordinates(self, fields: list[str]) -> None:
        if any(fields[3:]) or not all(fields[:2]):
            raise BadValueError(Message("collector_fields_shifted", tag="XYZ"))
        first, second, height = map(self.length, fields[:3])
        place = (first, second, height) if self.east_first else (second, first, height)
        if self.previous == "STN":
            self.known[self.log.setup.station] = self.log.setup.coordinates = place
        elif self.previous == "BKB" and (back := self.backsight):
            self._vote(place, back.circle, back.azimuth)
            self._locate_backsight(back.name, place)
        elif self.previous == "BS" and self.target:
            self._locate_backsight(self.target[1], place)
        elif self.previous in _TARGETS + _MEASUREMENTS and self.target:
            if self.last and self.last.direction is not None:
                self._vote(place, face_one(self.last.direction, self.last.zenith))
            self.keep_result(self.target[1], place)
        else:
            raise BadValueError(Message("topcon_owner_missing", tag="XYZ"))

    def _locate_backsight(self, name: str, place: Coordinates) -> None:
        """List a backsight's coordinates, unless they only repeat or result from earlier ones."""
        if name in self.measured or self.known.get(name) == place or not name:
            self.known[name] = place
        else:
            self.list_point(name, place)

    def _vote(self, place: Coordinates, circle: float, stated: float | None = None) -> None:
        """Swapped coordinates are a mirror image, in which all angles turn the other way."""
        station = self.known.get(self.log.setup.station, NOWHERE)
        azimuth = azimuth_between(station, place)
        if azimuth is None:
            return
        if stated:  # Topcon Tools writes zero where it has none
            self.votes += _agree(stated, azimuth) - _agree(stated, math.pi / 2 - azimuth)
        if self.located:
            measured, computed = circle - self.located[0], azimuth - self.located[1]
            self.votes += _agree(measured, computed) - _agree(measured, -computed)
        self.located = circle, azimuth


def _split(text: str) -> tuple[str, list[str]]:
    word, *rest = text.split(maxsplit=1) or [""]
    return word, cells("".join(rest), 4)


def _agree(first: float, second: float) -> bool:
    return abs(signed(first - second)) < _FITS
