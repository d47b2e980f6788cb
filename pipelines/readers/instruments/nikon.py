"""Nikon RAW V2.00, which Trimble M3, Spectra and Ruide instruments also write.

The records follow the chapter on communications in Nikon's manuals of the DTM and NPL series.
"""

import math
import re
from collections.abc import Iterator
from typing import TypeVar

import pyarrow as pa

from geodcore.angles import GON, signed
from pipelines.errors import BadValueError
from pipelines.readers.feet import FOOT, US_FOOT
from pipelines.readers.instruments.collector import Collector, cells, face_one
from pipelines.readers.instruments.log import Log
from pipelines.readers.instruments.values import (
    foot,
    zenith_of,
)
from pipelines.readers.reading import Reading
from pipelines.readers.text import Block
from schemas.message import Message

_T = TypeVar("_T")
_HEADER = re.compile(r"\s*CO,.*(raw data|Dist Units:|Angle Units:)", re.IGNORECASE)
_TIMED_SHOT = re.compile(r"\s*(SS|F1),[^,]*(,[ \d.-]*){4}, *\d\d?:\d\d:\d\d")
_STATION = re.compile(r"\s*ST(,[^,]*){4}(, *-?\d+\.\d+ *){3}$")
_TIME = re.compile(r"(\d\d?:\d\d(:\d\d)?)?")
_THREE_DECIMALS = re.compile(r"-?\d+\.\d{3}")
_CLOSED = re.compile(r"\s*(CO,|(UP|MP|MC|CC|RE)(,[^,]*){5},|(?!ST).*, *\d\d?:\d\d:\d\d)")
"""A comment, a point up to its code, or a shot up to its time."""
_SAME_CIRCLE = 0.01 * GON

# The header's values, as patterns in lower case. None stands for a unit that has two readings.
_LENGTHS = {
    "met(re|er)s?": 1.0,
    r"us\W*f(ee)?t|f(ee)?t\W*us\W*": US_FOOT,
    r"i(nt\w*)?\W*f(ee)?t|f(ee)?t\W*int\w*\W*": FOOT,
    "f(ee)?t": None,
}
_ANGLES = {r"ddd\.?mmss": "packed", "gons?": "gon", r"mils? ?(6400)?": "mil", "deg(rees?)?": None}
_FROM_SOUTH = {"north": False, "south": True}
_VERTICALS = {"zenith": "zenith", "horizon(tal)?|vertical": "horizon", "compass": "compass"}
_NORTH_FIRST = {"nez": True, "enz": False, "xyz|yxz": None}
_ZERO_ON_BACKSIGHT = {"azimuth": False, "(ha )?(zero|0) to bs": True}
_CONVENTION = re.compile(
    r"(dist units|angle units|zero azimuth|(?:zero )?va|coord order|ha raw data) *: *(.*?)[ ,]*"
)

_SHOTS = {"SS": 0, "F1": 0, "F2": 0, "CP": 1, "SO": 1}
"""How many fields stand between the point number and the target height."""
_GIVEN, _COMPUTED = ("UP", "MP"), ("MC", "CC", "RE")


def recognise(lines: list[str]) -> bool:
    has_records = any(map(_STATION.match, lines)) and any(map(_TIMED_SHOT.match, lines))
    return has_records or any(map(_HEADER.match, lines[:30]))


def read(reading: Reading, blocks: Iterator[Block]) -> Iterator[pa.Table]:
    reader = _Reader(Log(reading, "Nikon RAW"))
    reader.log.run(blocks, reader.line, reader.lose, _CLOSED.match)
    return reader.log.finish()


class _Reader(Collector):
    def __init__(self, log: Log) -> None:
        super().__init__(log)
        self.vertical: str | None = None
        self.north_first: bool | None = None
        self.zero_on_backsight = self.is_setting_up = False
        self.turned_by: float | None = None
        """How far the circle was turned after the F1 and F2 records that set up the station."""

    def line(self, text: str) -> bool:
        tag, _, rest = (part.strip() for part in text.partition(","))
        if tag == "CO":
            return self._comment(rest)
        if tag.startswith("*") and tag[1:] in ("ST", *_SHOTS, *_GIVEN, *_COMPUTED):
            self.log.station_lost |= tag == "*ST"
            return self.unused("records marked *")
        if tag in _SHOTS:
            return self._shot(tag, cells(rest, 7 + _SHOTS[tag]))
        if tag == "ST":
            self._station(cells(rest, 7))
        elif tag in _GIVEN + _COMPUTED:
            self._point(tag, cells(rest, 6))
        else:
            raise BadValueError(Message("collector_record_unknown", text=tag[:12]))
        return True

    def lose(self, text: str) -> None:
        tag, _, rest = (part.strip() for part in text.partition(","))
        if _CONVENTION.search(text.lower()):
            self.units_lost = True
        elif tag in _GIVEN + _COMPUTED:
            self.known.pop(cells(rest, 1)[0], None)
        elif tag in _SHOTS:
            self.log.lose_sight(cells(rest, 1)[0] or "backsight")
        elif tag != "CO":
            self.log.station_lost = True

    def _comment(self, text: str) -> bool:
        found = _CONVENTION.fullmatch(text.lower())
        if not found:
            return self.unused("CO comments")
        key, value = found.groups()
        if key == "dist units":
            self.metres = self._meaning(value, _LENGTHS) or foot(self.reading)
        elif key == "angle units":
            self.angle_unit = self._meaning(value, _ANGLES)
        elif key == "zero azimuth":
            self.from_south = self._meaning(value, _FROM_SOUTH)
        elif key == "coord order":
            self.north_first = self._meaning(value, _NORTH_FIRST)
        elif key == "ha raw data":
            self.zero_on_backsight = self._meaning(value, _ZERO_ON_BACKSIGHT)
        else:
            self.vertical = self._meaning(value, _VERTICALS)
        self.reading.note(Message("collector_header", text=text.rstrip(" ,")))
        return False

    def _meaning(self, value: str, meanings: dict[str, _T]) -> _T:
        for pattern, meaning in meanings.items():
            if re.fullmatch(pattern, value):
                return meaning
        raise self.unknown_convention()

    def _point(self, tag: str, fields: list[str]) -> None:
        name, identifier, *values = fields[:5]
        first, second, height = map(self.length, values)
        north_first = self.north_first
        if north_first is None:
            self.require("axis_order")
            north_first = self.reading.settings.axis_order == "north-east"
        coordinates = (second, first, height) if north_first else (first, second, height)
        if identifier:
            self.unused("point ID")
        if coordinates == (0, 0, 0):  # what a quick set-up gives its station
            self.known[name] = coordinates
        elif tag in _GIVEN:
            self.list_point(name, coordinates, fields[5])
        else:
            self.keep_result(name, coordinates, fields[5], may_list=tag != "RE")

    def _station(self, fields: list[str]) -> None:
        station, identifier, back, back_identifier, height, azimuth, circle, *more = fields
        if any(more) or not circle:
            raise BadValueError(Message("collector_fields_shifted", tag="ST"))
        lift, bearing, reading = self.length(height), self.azimuth(azimuth), self.angle(circle)
        if self.zero_on_backsight and reading:
            raise BadValueError(Message("nikon_circle_not_zero", text=circle))
        if identifier or back_identifier:
            self.unused("point ID")
        self.occupy(station)
        self.orient(back, bearing, reading)
        self.log.instrument_height, self.is_setting_up, self.turned_by = lift, True, None

    def _shot(self, tag: str, fields: list[str]) -> bool:
        name, (height, slope, horizontal, vertical, *notes) = fields[0], fields[1 + _SHOTS[tag] :]
        code = self._code(tag, notes)
        if _SHOTS[tag] and fields[1]:
            self.unused("point ID" if tag == "CP" else "number of the point staked out")
        is_face = tag in ("F1", "F2")
        self.is_setting_up &= is_face
        back = self.backsight.name if self.backsight else ""
        is_backsight = is_face and name in ("", back)
        if self.angle_unit == "packed" and all(
            map(_THREE_DECIMALS.fullmatch, (slope, horizontal, vertical))
        ):
            raise BadValueError(Message("nikon_shot_like_coordinates"))
        direction, zenith = self.angle(horizontal), self._zenith(vertical, tag)
        if direction is None:
            raise BadValueError(Message("collector_fields_shifted", tag=tag))
        if self.is_setting_up:
            direction += self._turn(face_one(direction, zenith), is_backsight=is_backsight)
        target = back if is_backsight else name
        if not target and tag in ("F1", "F2", "SO"):
            return self.unused(f"{tag} records without a point number")
        self.log.target_height = self.length(height)
        self.sight(
            target,
            is_backsight=is_backsight,
            code=code,
            direction=direction,
            zenith=zenith,
            slope_distance=self.length(slope),
            face=2 if tag == "F2" else None,
        )
        return True

    def _code(self, tag: str, notes: list[str]) -> str | None:
        """Return what follows the time. A number in its place shows a comma too many."""
        if re.fullmatch(r"[-\d.]+", notes[0]):
            raise BadValueError(Message("collector_fields_shifted", tag=tag))
        if _TIME.fullmatch(notes[0]):
            time, *notes = notes
            if time:
                self.unused("time")
        return ",".join(notes).strip(",") or None

    def _turn(self, direction: float, *, is_backsight: bool) -> float:
        """Return what brings a sight of the station's set-up onto the circle of the later shots.

        The instrument records its backsight first, and sets the circle afterwards.
        """
        if self.turned_by is None and is_backsight and self.backsight:
            self.turned_by = signed(self.backsight.circle - direction)
        if not is_backsight and abs(self.turned_by or 0.0) > _SAME_CIRCLE:
            raise BadValueError(Message("nikon_circle_unknown"))
        return self.turned_by or 0.0

    def _zenith(self, text: str, tag: str) -> float | None:
        if self.vertical in ("zenith", None):
            zenith = self.zenith(text)
            if self.vertical is None and zenith is not None and abs(math.tan(zenith)) < 1:
                raise BadValueError(Message("nikon_vertical_unstated", text=text))
            return zenith
        elevation = self.angle(text)
        if elevation is None:
            return None
        zenith = zenith_of(elevation)
        # "Compass" counts up and down from the horizon, alike in both faces.
        return math.tau - zenith if self.vertical == "compass" and tag == "F2" else zenith
