"""What Nikon RAW, GTS-7 and RW5 share: stated units, a store of points, and backsight records."""

import cmath
import math
from typing import Any, Literal, NamedTuple

from pipelines.errors import BadValueError, RefusedFileError, setting
from pipelines.readers.instruments.log import Log
from pipelines.readers.instruments.sights import ANOTHER_POINT_M, horizontal_length, rename_after
from pipelines.readers.instruments.values import (
    NOWHERE,
    Coordinates,
    angle_in,
    azimuth_between,
    number,
)
from pipelines.readers.records import Sight
from pipelines.readers.rounds import is_another_circle
from schemas.message import Message

_ANOTHER_POINT_PER_M = 0.001


class _Backsight(NamedTuple):
    """A record that says what the circle read on a point, and what its azimuth is."""

    line: int
    text: str
    name: str
    azimuth: float | None
    circle: float


def cells(text: str, count: int) -> list[str]:
    """Split at commas into at least `count` fields."""
    found = [cell.strip() for cell in text.split(",")]
    return found + [""] * (count - len(found))


def face_one(direction: float, zenith: float | None) -> float:
    return direction - math.pi if zenith is not None and zenith > math.pi else direction


class Collector:
    """The state of a data collector (Feldrechner), as its records change it."""

    def __init__(self, log: Log) -> None:
        self.log, self.reading = log, log.reading
        self.metres: float | None = None
        self.angle_unit: str | None = None
        self.units_lost = self.from_south = False
        self.known: dict[str, Coordinates] = {}
        """The latest coordinates of each point in the collector's store."""
        self.measured: set[str] = set()
        self.backsight: _Backsight | None = None
        self._set: str | None = None
        self._directions: dict[str, float] = {}
        self._shots: dict[str, list[tuple[complex, Sight]]] = {}

    def unused(self, field: str) -> bool:
        """Name a record that no result takes up. Its line counts as one of no content."""
        self.reading.unused_fields.add(field)
        return False

    def require(self, name: str) -> None:
        """Stop unless a setting gives what the file has not stated."""
        if self.units_lost:
            raise BadValueError(Message("units_line_lost"))
        if getattr(self.reading.settings, name) is None:
            reason = Message("collector_setting_needed", setting=setting(name))
            if name == "length_unit":
                reason = Message("collector_length_unit_needed", setting=setting(name))
            raise self.reading.refusal(reason, self.log.line, name)

    def unknown_convention(self) -> RefusedFileError:
        """Return the refusal of a file whose current line states units or axes that we lack."""
        reason = Message("collector_convention_unknown", text=self.log.text.strip()[:60])
        return self.reading.refusal(reason, self.log.line)

    def current_angle_unit(self) -> str:
        """Return the unit that the file has stated, or else that of the setting."""
        if self.angle_unit is None or self.units_lost:
            self.require("angle_unit")
        else:
            self.log.note_angle_unit(self.angle_unit)
        return self.angle_unit or self.reading.settings.angle_unit or ""

    def length(self, text: str) -> float | None:
        if not text:
            return None
        value = number(text)
        if self.metres is None or self.units_lost:
            self.require("length_unit")
        return value * (self.metres or self.reading.length_factor())

    def angle(self, text: str) -> float | None:
        if not text:
            return None
        number(text)  # a time of day in this place would pass as degrees, minutes and seconds
        value = angle_in(self.current_angle_unit(), text)
        if abs(value) > math.tau + 1e-9:
            raise BadValueError(Message("collector_angle_too_large", text=text))
        return value

    def zenith(self, text: str) -> float | None:
        value = self.angle(text)
        if value is not None and value < 0:
            raise BadValueError(Message("collector_zenith_negative", text=text))
        return value

    def azimuth(self, text: str) -> float | None:
        value = self.angle(text)
        if value is None or not self.from_south:
            return value
        self.reading.note(Message("assumed_azimuth_from_south"))
        return (value + math.pi) % math.tau

    def scale(self, text: str) -> None:
        """The collector applies its factor to its coordinates, and never to recorded distances."""
        if text:
            self.log.set_scale(number(text))

    def list_point(self, name: str, coordinates: Coordinates, code: str | None = None) -> None:
        """Take a point that was keyed in or uploaded."""
        self.log.add_point(name, coordinates, code or None)
        self.known[name] = coordinates

    def keep_result(
        self,
        name: str,
        coordinates: Coordinates,
        code: str | None = None,
        *,
        may_list: bool = False,
    ) -> None:
        """Take coordinates that the collector computed, for a check and as a later station."""
        otherwise: Literal["computed", "stored"] = "computed" if may_list else "stored"
        self.log.add_result(name, coordinates, code or None, otherwise=otherwise)
        self.known[name] = coordinates

    def occupy(self, station: str, coordinates: Coordinates = NOWHERE) -> None:
        """Open a set-up. A backsight record may stand just before its station's."""
        log = self.log
        if not station:
            raise BadValueError(Message("station_without_name"))
        if log.station_lost or not log.stands_on(station) or log.setup.sights:
            self.backsight = None
        log.open_setup(station, coordinates).orientation = None
        self._start_set(None)
        if coordinates != NOWHERE:
            self.known[station] = coordinates

    def turn_circle(self) -> None:
        """Part the sights to come from those before, as the circle may have been set anew."""
        log, self.backsight = self.log, None
        if log.has_sights and not log.station_lost:
            self.occupy(log.setup.station, log.setup.coordinates)

    def orient(self, name: str, azimuth: float | None, circle: float | None) -> None:
        self.log.require_station()
        self.turn_circle()
        if circle is not None:
            self.backsight = _Backsight(self.log.line, self.log.text, name, azimuth, circle)

    def sight(self, target: str, *, is_backsight: bool = False, **values: Any) -> Sight:
        """Add a sight. A backsight that is read elsewhere on the circle starts a set (Satz)."""
        log, direction = self.log, values.get("direction")
        is_first = not log.has_sights
        if direction is not None:
            values["direction"] = direction % math.tau
            direction = face_one(direction, values.get("zenith"))
        has_distance = bool(values.get("distance") or values.get("slope_distance"))
        sight = log.add_sight(target, reference=is_backsight and not has_distance, **values)
        if is_first:
            self._begin_setup(target if is_backsight else None, direction)
        if direction is not None:
            turn = direction - self._directions.setdefault(target, direction)
            if is_backsight and is_another_circle(turn):
                self._start_set(f"line {log.line}")
                self._directions[target] = direction
        sight.set = self._set
        if has_distance and not is_backsight:
            self.measured.add(target)
            self._part_from_namesake(sight, direction)
        return sight

    def _start_set(self, name: str | None) -> None:
        self._set, self._directions, self._shots = name, {}, {}

    def _begin_setup(self, sighted: str | None, direction: float | None) -> None:
        """Orient a set-up at its first sight, when all records about it have been read."""
        setup, back = self.log.setup, self.backsight
        if setup.coordinates == NOWHERE:
            setup.coordinates = self.known.get(setup.station, NOWHERE)
        setup.orientation = None
        if back is None:
            return
        circle = back.circle
        if sighted == back.name and direction is not None:
            circle = direction if is_another_circle(direction - circle) else circle
        elif back.name:
            self._add_circle_reading(back)
        azimuth = azimuth_between(setup.coordinates, self.known.get(back.name, NOWHERE))
        azimuth = back.azimuth if azimuth is None else azimuth
        if azimuth is not None:
            setup.orientation = azimuth - circle
            if setup.coordinates[0] is None:
                self.unused("backsight azimuth of a station without coordinates")

    def _add_circle_reading(self, back: _Backsight) -> None:
        """Let the backsight record stand for the sight to that point, which was not recorded."""
        log = self.log
        current = log.line, log.text, log.last_target
        log.line, log.text = back.line, back.text
        log.add_sight(back.name, direction=back.circle % math.tau, reference=True)
        log.setup.sights.reverse()
        log.line, log.text, log.last_target = current
        self._directions[back.name] = back.circle

    def _part_from_namesake(self, sight: Sight, direction: float | None) -> None:
        """Rename a shot if its number was shot elsewhere before: their mean would be neither."""
        length = horizontal_length(sight)
        if direction is None or not length or sight.target in self.known:
            return
        place, earlier = cmath.rect(length, direction), self._shots.setdefault(sight.target, [])
        limit = ANOTHER_POINT_M + _ANOTHER_POINT_PER_M * length
        if same := next((s for other, s in earlier if abs(place - other) < limit), None):
            sight.target = same.target
            return
        if earlier:
            rename_after(sight, earlier[0][1])
        earlier.append((place, sight))

    def delete(self, name: str) -> None:
        """Take back the shots and coordinates of a point, so that its number is free again."""
        log = self.log
        shots = [s for setup in log.setups for s in setup.sights if s.target == name]
        is_in_use = any(setup.station == name for setup in log.setups) or any(
            s.reference for s in shots
        )
        if is_in_use:
            raise BadValueError(Message("collector_deleted_point_in_use", point=name))
        for setup in log.setups:
            setup.sights[:] = [s for s in setup.sights if s.target != name]
        log.points[:] = [point for point in log.points if point.name != name]
        for store in (self.known, self._shots, self._directions):
            store.pop(name, None)
        self.measured.discard(name)
        self.reading.note(Message("collector_point_deleted", point=name, line=log.line))
