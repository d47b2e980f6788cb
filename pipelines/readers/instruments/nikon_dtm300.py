"""The download of a Nikon DTM-300: state, kind, units, number and up to four values on each line.

The layout is the one that GeoEasy reads. The instrument has no station record, so its users key in
a point whose number ends in a dash and the instrument height.
"""

import re
from collections.abc import Iterator

import pyarrow as pa

from pipelines.errors import BadValueError, setting
from pipelines.readers.feet import FOOT, US_FOOT
from pipelines.readers.instruments.collector import Collector, cells
from pipelines.readers.instruments.log import Log
from pipelines.readers.instruments.values import (
    Coordinates,
)
from pipelines.readers.reading import Reading
from pipelines.readers.text import Block
from schemas.message import Message

_RECORD = re.compile(r" *(\d) *, *([0-3]) *, *([MFN])([DGM]) *,(.*)")
_STATION = re.compile(r"(.+?)(-+)(\d\.\d+)?")
_LENGTHS = {"M": 1.0, "F": US_FOOT, "N": FOOT}
_ANGLES = {"D": "packed", "G": "gon", "M": "mil"}
_SIGHT, _COMPUTED, _KEYED_IN = "0", "1", "2"


def recognise(lines: list[str]) -> bool:
    records = [found for found in map(_RECORD.match, lines) if found and found[1] == "1"]
    return len(records) > 1 and len(records) * 2 > len(lines)


def read(reading: Reading, blocks: Iterator[Block]) -> Iterator[pa.Table]:
    reader = _Reader(Log(reading, "Nikon DTM-300"))
    reader.log.run(blocks, reader.line, reader.lose)
    return reader.log.finish()


class _Reader(Collector):
    def line(self, text: str) -> bool:
        found = _RECORD.match(text)
        if not found:
            raise BadValueError(Message("collector_record_unknown", text=text.strip()[:12]))
        state, kind, length, angle, rest = found.groups()
        self.metres, self.angle_unit = _LENGTHS[length], _ANGLES[angle]
        name, *values = cells(rest, 4)
        station = _STATION.fullmatch(name) if kind == _KEYED_IN else None
        if state != "1":
            self.log.station_lost |= bool(station)
            return self.unused("deleted records")
        if kind == _SIGHT:
            self._sight(name, values)
        elif station:
            self.occupy(station[1], self._coordinates(values))
            self.log.instrument_height = self.length(station[3] or "")
            if len(station[2]) > 1:
                self.reading.note(Message("assumed_dashes_no_sign", text=name))
        elif kind == _COMPUTED:
            self.keep_result(name, self._coordinates(values), may_list=True)
        else:
            self.list_point(name, self._coordinates(values))
        return True

    def lose(self, text: str) -> None:
        found = _RECORD.match(text)
        self.log.station_lost |= not found or found[2] == _KEYED_IN
        if found and found[2] == _SIGHT:
            self.log.lose_sight(cells(found[5], 1)[0])

    def _sight(self, name: str, values: list[str]) -> None:
        if len(values) < 4 or any(values[4:]):
            raise BadValueError(Message("collector_fields_shifted", tag=_SIGHT))
        slope, horizontal, vertical, height = values[:4]
        self.log.target_height = self.length(height)
        angles = {"direction": self.angle(horizontal), "zenith": self.zenith(vertical)}
        self.sight(name, is_backsight=False, slope_distance=self.length(slope), **angles)

    def _coordinates(self, values: list[str]) -> Coordinates:
        x, y, height = map(self.length, values[:3])
        if self.reading.settings.axis_order is None:
            self.reading.note(Message("assumed_northing_first", setting=setting("axis_order")))
        east_first = self.reading.settings.axis_order == "east-north"
        return (x, y, height) if east_first else (y, x, height)
