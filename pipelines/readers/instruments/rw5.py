"""RW5, as TDS Survey Pro and Carlson SurvCE write it: a record type, then fields with headers.

The records follow TDS's raw data specification and Carlson's description of its additions.
"""

import math
import re
from collections.abc import Callable, Iterator

import pyarrow as pa

from pipelines.errors import BadValueError
from pipelines.readers.feet import FOOT, US_FOOT
from pipelines.readers.instruments.collector import Collector, face_one
from pipelines.readers.instruments.log import LOST, Log
from pipelines.readers.instruments.values import (
    Coordinates,
    angle_in,
    zenith_of,
)
from pipelines.readers.points import ListedPoint
from pipelines.readers.reading import Reading
from pipelines.readers.text import Block
from schemas.message import Message

_Fields = dict[str, str]
_SIGN = re.compile(
    r"\s*((--)?(JB,NM.*,DT|MO,AD\d,)|(OC,OP|SP,PN)[^,]*,N .*,E |(SS|TR),OP[^,]*,FP[^,]*,[A-Z]{2})"
)
_FIELD = re.compile(r"(EL|EC|EO|[NE](?![A-Z])|[A-Z]{2})\s*(.*)")
_SCALE_NOTE = "--TS Scale:"
_EDITED_POINT = re.compile(r"--SP([^,]+,N .*)")
_NOT_FIXED = re.compile(r"--.*STATUS: ?(FLOAT|AUTO\w*|DGPS)")
_POOR_BASELINE = re.compile(r"BL,DC\d,PN([^,]*),.*,GM([2367]),")
"""TDS's methods of measurement that are good to metres or decimetres only."""
_BEARING = re.compile(r"[NS] ?[\d.]+ ?[EW]")
_LENGTHS = {"0": FOOT, "1": 1.0, "2": US_FOOT}
_ANGLES = {"0": "packed", "1": "gon"}

_BACKSIGHTS = ("BD", "BR", "RB")
_SHOTS = ("SS", "TR", "OB", "FD", "FR", "RF", *_BACKSIGHTS)
_ANGLES_FROM_BACKSIGHT = {"AL": (0.0, -1), "DR": (math.pi, 1), "DL": (math.pi, -1)}
"""Angle left and deflections: the direction that each counts from, and which way."""
_HORIZONTAL = ("AR", "AZ", "BR", *_ANGLES_FROM_BACKSIGHT)
_SHOT_FIELDS = ("OP", "FP", "BP", "HR", "FE", "ZE", "VA", "CE", "SD", "HD", *_HORIZONTAL)
_POSITION = ("N", "E", "EL")
_UNUSED = {
    "job and attributes": "JB AT FC",
    "staking out": "CF DE DL OE SD SK SL SR",
    "single readings of repetitions": "RD MD",
    "resection readings": "RS",
    "remote elevation": "RE",
    "sun shot": "SU",
    "GNSS": "AH BL BP CS CT CV DG DT EE EP EQ ES GK GO GP GR HA PE PJ RP RX ST VA G0 G1 G2 G3 G4",
}
_TOPICS = {tag: topic for topic, tags in _UNUSED.items() for tag in tags.split()}


def recognise(lines: list[str]) -> bool:
    return any(map(_SIGN.match, lines))


def read(reading: Reading, blocks: Iterator[Block]) -> Iterator[pa.Table]:
    reader = _Reader(Log(reading, "RW5"))
    reader.log.run(blocks, reader.line, reader.lose, _is_closed)
    for line, text in reader.without_grid.values():
        reader.log.reject_record(line, text, BadValueError(Message("rw5_gnss_without_grid")))
    return reader.log.finish()


def _is_closed(text: str) -> bool:
    """A record's values end where its note starts. Some notes hold records themselves."""
    text = text.strip()
    is_remark = text.startswith("--") and not text.startswith(("--GS", "--SP"))
    return is_remark or ",--" in text or text.partition(",")[0] in _TOPICS


def _fields(tag: str, text: str, allowed: tuple[str, ...]) -> _Fields:
    """Return the values by their headers. The note, under `--`, runs to the end of the line."""
    values, _, note = text.partition(",--")
    fields = {"--": note.strip()}
    for cell in filter(None, map(str.strip, values.split(","))):
        found = _FIELD.fullmatch(cell)
        if not found or found[1] not in allowed or found[1] in fields:
            raise BadValueError(Message("rw5_field_unknown", text=cell[:20], tag=tag))
        fields[found[1]] = found[2]
    return dict.fromkeys(allowed, "") | fields


class _Reader(Collector):
    def __init__(self, log: Log) -> None:
        super().__init__(log)
        self.previous = ""
        self.traversed: tuple[str, str] | None = None
        """The station and target of a `TR` record, after which the collector moves on."""
        self.without_grid: dict[str, tuple[int, str]] = {}
        """The GNSS positions whose grid coordinates have not come yet."""
        self.last_fix: ListedPoint | None = None
        """The GNSS point that a note on the state of the solution would speak of."""
        self.poor_solutions: dict[str, str] = {}
        self.handlers: dict[str, tuple[Callable[[str, _Fields], None], tuple[str, ...]]] = {
            "OC": (self._station, ("OP", *_POSITION)),
            "BK": (self._backsight, ("OP", "BP", "BS", "BC")),
            "LS": (self._heights, ("HI", "HR")),
            "DP": (lambda _, fields: self.delete(fields["PN"]), ("PN",)),
            **dict.fromkeys(("SP", "AP", "GS"), (self._point, ("PN", *_POSITION))),
            **dict.fromkeys(_SHOTS, (self._shot, _SHOT_FIELDS)),
        }

    def line(self, text: str) -> bool:
        text = text.strip()
        if text.startswith("--"):
            return self._note(text)
        tag, _, rest = text.partition(",")
        if tag == "MO":
            return self._mode(rest)
        has_content = tag in self.handlers or tag == "GPS"
        if tag in self.handlers:
            handle, allowed = self.handlers[tag]
            handle(tag, _fields(tag, rest, allowed))
        elif tag == "GPS":
            name = rest.partition(",")[0].removeprefix("PN").strip()
            self.without_grid[name] = self.log.line, self.log.text
            self.last_fix = None
        elif tag == "OF":
            self.reading.note(Message("assumed_offsets_included"))
        elif tag == "CG":
            if rest.replace(" ", "") != "AO1,GO1":
                raise self.unknown_convention()
        elif tag in _TOPICS:
            self.unused(f"{tag} ({_TOPICS[tag]})")
            if poor := _POOR_BASELINE.match(text):
                self.poor_solutions[poor[1]] = f"GM{poor[2]}"
        else:
            raise BadValueError(Message("collector_record_unknown", text=tag[:12]))
        self.previous = tag
        return has_content

    def lose(self, text: str) -> None:
        log, tag = self.log, text.strip().partition(",")[0]
        self.traversed = None
        if "MO,AD" in text or tag == "MO" or ",UN" in text.partition(",--")[0]:
            self.units_lost = True
        elif tag.startswith(_SCALE_NOTE):
            log.scale_lost = True
        elif tag == "OC":
            log.station_lost = True
        elif tag == "BK":
            self.turn_circle()
        elif tag == "LS":
            log.target_height = LOST
            if not re.fullmatch(r"\s*LS,HR[^,]*", text):
                log.instrument_height = LOST
        elif not (tag.startswith("--") or tag in (*self.handlers, *_TOPICS, "GPS", "OF")):
            log.lose_setup()

    def _note(self, text: str) -> bool:
        """Carlson keeps what RW5 has no record for in notes, and deletes by making a note."""
        if text.startswith("--GS,"):
            return self.line(text[2:])
        if text.startswith("--MO,") and self.metres is None and not self.units_lost:
            self.reading.note(Message("assumed_mode_from_note", line=self.log.line))
            return self.line(text[2:])
        if edited := _EDITED_POINT.fullmatch(text):
            self._edit(_fields("SP", f"PN{edited[1]}", ("PN", *_POSITION)))
            return True
        if text.startswith(("--OC,", "--BK,")) and self.log.setups:
            self.turn_circle()
        elif text.startswith(_SCALE_NOTE):
            self.scale(text.partition(":")[2].strip())
        elif (status := _NOT_FIXED.match(text)) and (point := self.last_fix):
            self.log.points[:] = [other for other in self.log.points if other is not point]
            self.last_fix = None
            reason = BadValueError(Message("rw5_gnss_not_fixed", status=status[1]))
            self.log.reject_record(point.line, point.text, reason)
        return self.unused("-- notes")

    def _mode(self, text: str) -> bool:
        fields = _fields("MO", text, ("AD", "UN", "SF", "EC", "EO", "AU"))
        angle = fields["AU"] or "0"  # collectors that knew only degrees have no such field
        if fields["AD"] not in ("0", "1") or fields["UN"] not in _LENGTHS or angle not in _ANGLES:
            raise self.unknown_convention()
        self.metres, self.angle_unit = _LENGTHS[fields["UN"]], _ANGLES[angle]
        self.from_south, self.units_lost = fields["AD"] == "1", False
        self.scale(fields["SF"])
        if fields["EC"] == "1":
            self.unused("EC (earth curvature)")
        if fields["EO"].strip("0.-"):
            self.unused(f"EO{fields['EO']} (EDM offset)")
        self.reading.note(Message("rw5_length_unit", metres=self.metres))
        return False

    def _coordinates(self, fields: _Fields) -> Coordinates:
        if bool(fields["E"]) != bool(fields["N"]):
            raise BadValueError(Message("point_incomplete"))
        return self.length(fields["E"]), self.length(fields["N"]), self.length(fields["EL"])

    def _point(self, tag: str, fields: _Fields) -> None:
        """`SP` is a point that was keyed in, unless the readings before it have given it."""
        name, place, code = fields["PN"], self._coordinates(fields), fields["--"]
        if tag == "GS" and (status := self.poor_solutions.pop(name, None)):
            raise BadValueError(Message("rw5_gnss_not_fixed", status=status))
        is_result = tag == "AP" or self.previous in ("RS", "BP", "DL")
        if tag == "SP" and name not in self.known:
            is_result |= name in self.measured or self.log.stands_on(name)
        if is_result:
            self.keep_result(name, place, code)
            return
        self.list_point(name, place, code)
        if tag == "GS":
            self.without_grid.pop(name, None)
            self.last_fix = self.log.points[-1]
            self.reading.note(Message("assumed_gnss_as_listed"))

    def _edit(self, fields: _Fields) -> None:
        """Overwrite a stored point, as the operator did."""
        name, place, log = fields["PN"], self._coordinates(fields), self.log
        if any(point.name == name and point.method == "listed" for point in log.points):
            log.points[:] = [point for point in log.points if point.name != name]
            self.list_point(name, place, fields["--"])
            self.reading.note(Message("rw5_point_edited", point=name))
        else:
            self.keep_result(name, place, fields["--"])

    def _station(self, _: str, fields: _Fields) -> None:
        self.occupy(fields["OP"], self._coordinates(fields))

    def _stand_on(self, station: str) -> None:
        """Move to the station that a record names, if no `OC` record has."""
        self.log.require_station()
        if not self.log.stands_on(station):
            self.occupy(station)
            if self.traversed and self.traversed[1] == station:
                self.orient(self.traversed[0], None, 0.0)
                self.reading.note(Message("assumed_zero_on_last_station"))

    def _backsight(self, _: str, fields: _Fields) -> None:
        azimuth, circle = self.azimuth(fields["BS"]), self.angle(fields["BC"]) or 0.0
        self._stand_on(fields["OP"])
        name = fields["BP"]
        is_no_point = name == "0" and name not in self.known.keys() | self.measured
        self.orient("" if is_no_point else name, azimuth, circle)

    def _heights(self, _: str, fields: _Fields) -> None:
        instrument, target = self.length(fields["HI"]), self.length(fields["HR"])
        if instrument is not None:
            self.log.instrument_height = instrument
        if target is not None:
            self.log.target_height = target

    def _shot(self, tag: str, fields: _Fields) -> None:
        log, target = self.log, fields["FP"] or fields["BP"]
        for group in (_HORIZONTAL, ("ZE", "VA", "CE"), ("SD", "HD")):
            if sum(bool(fields[key]) for key in group) > 1:
                raise BadValueError(Message("collector_fields_shifted", tag=tag))
        self._stand_on(fields["OP"])
        if fields["FE"]:
            self.unused("FE (foresight elevation)")
        standing_height = log.target_height
        if fields["HR"]:  # a repetition's own height holds for that record alone
            log.target_height = self.length(fields["HR"])
        try:
            zenith = self._zenith(fields)
            self.sight(
                target,
                is_backsight=tag in _BACKSIGHTS,
                code=fields["--"] or None,
                zenith=zenith,
                slope_distance=self.length(fields["SD"]),
                distance=self.length(fields["HD"]),
                height_difference=self._rise(fields),
                **self._horizontal(fields, zenith),
            )
        finally:
            log.target_height = standing_height
        if tag == "TR":
            self.traversed = fields["OP"], target

    def _zenith(self, fields: _Fields) -> float | None:
        elevation = self.angle(fields["VA"])
        return self.zenith(fields["ZE"]) if elevation is None else zenith_of(elevation)

    def _rise(self, fields: _Fields) -> float | None:
        """The descriptions leave open whether `CE` is between the marks, or axis and prism."""
        log, rise = self.log, self.length(fields["CE"])
        if rise is None or (log.instrument_height or 0) == (log.target_height or 0):
            return rise
        if fields["SD"]:
            raise BadValueError(Message("rw5_rise_ambiguous"))
        self.unused("CE (change of elevation) where HI and HR differ")
        return None

    def _horizontal(self, fields: _Fields, zenith: float | None) -> dict[str, float | None]:
        """Return a direction or a bearing. `AR` is a reading of the circle, like `BC`."""
        if (azimuth := self.azimuth(fields["AZ"])) is not None:
            return {"bearing": face_one(azimuth, zenith) % math.tau}
        if fields["BR"]:
            return {"bearing": self._quadrant_bearing(fields["BR"])}
        for key, (start, sense) in _ANGLES_FROM_BACKSIGHT.items():
            if (angle := self.angle(fields[key])) is not None:
                if self.backsight and self.backsight.circle:
                    raise BadValueError(Message("rw5_circle_not_zero", field=key))
                return {"direction": start + sense * angle}
        return {"direction": self.angle(fields["AR"])}

    def _quadrant_bearing(self, text: str) -> float:
        if not _BEARING.fullmatch(text):
            raise BadValueError(Message("rw5_bearing_malformed", text=text[:20]))
        return angle_in(self.current_angle_unit(), text)
