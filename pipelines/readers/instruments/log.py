"""What all instrument readers share: the current set-up, and the account of lines."""

import math
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from pathlib import PurePath
from typing import Any, Literal

import numpy as np
import pyarrow as pa

from geodcore.plane import Position, position
from pipelines.errors import BadValueError, problem_of, setting
from pipelines.readers import points
from pipelines.readers.instruments import capture, remarks
from pipelines.readers.instruments.sights import (
    implied_frame,
    level_by_height_difference,
    part_namesakes,
)
from pipelines.readers.instruments.values import (
    NOWHERE,
    Coordinates,
)
from pipelines.readers.points import ListedPoint
from pipelines.readers.reading import Reading
from pipelines.readers.records import InstrumentFrame, Sight
from pipelines.readers.text import Block
from schemas.message import Message

_ILLEGIBLE = ""
LOST = math.nan
"""An instrument or target height that an unusable line may have changed. None is "never given"."""


@dataclass
class LoggedSetup:
    """`orientation` is what the instrument added to a direction to get its bearing."""

    station: str
    line: int
    coordinates: Coordinates = NOWHERE
    orientation: float | None = 0.0
    sights: list[Sight] = field(default_factory=list)


class Log:
    """Collects set-ups, sights and points as a reader goes through the lines."""

    def __init__(self, reading: Reading, format_name: str) -> None:
        self.reading, reading.format = reading, format_name
        self.line, self.text = 0, ""
        self.instrument_height: float | None = None
        self.target_height: float | None = None
        self.setups: list[LoggedSetup] = []
        self.points: list[ListedPoint] = []
        self.station_lost = self.scale_lost = False
        self.scale = 1.0
        """What the instrument multiplies horizontal distances by."""
        self._awaiting_result: dict[str, Sight | None] = {}
        """The set-up's last sight to each point. None stands for one that could not be used."""
        self.last_target: str | None = None
        self._lost_targets: set[str] = set()
        self._unmatched: list[ListedPoint] = []
        """Coordinates that the instrument computed, and that follow no sight to their point."""
        self._unused_lines: list[int] = []
        self._angle_units: set[str] = set()

    def run(
        self,
        blocks: Iterable[Block],
        handle: Callable[[str], bool],
        lose: Callable[[str], None],
        is_closed: Callable[[str], object] = lambda _: False,
    ) -> None:
        """Give each line to `handle`, which says if it had content, or raises `ValueError`.

        A rejected or excluded line goes to `lose`, which must mark as lost all that the line may
        have changed. Later sights would otherwise be computed with the values from before it.

        A last line without a line end is used only if it `is_closed`, which means that no value
        can be missing from it, or if it is as complete as earlier lines of its kind.
        """
        reading, earlier = self.reading, list[str]()
        for block in blocks:
            for self.line, self.text in enumerate(block.lines, block.first):
                text = capture.unframed(self.text)
                try:
                    if self.line in reading.excluded:
                        raise BadValueError(Message("line_excluded"))
                    if self.line == reading.unended_line:
                        capture.require_whole(text, earlier, is_closed)
                    content = bool(text.strip()) and handle(text)
                except ValueError as error:
                    if not earlier and capture.is_chatter(text):
                        reading.note(
                            Message("capture_text_skipped", line=self.line, text=text[:60])
                        )
                        reading.other_lines += 1
                        continue
                    reading.reject(
                        self.line,
                        self.text,
                        Message("instrument_line_unusable", problem=problem_of(error)),
                    )
                    lose(text)
                    continue
                reading.record_lines += content
                reading.other_lines += not content
                earlier += [text] if text.strip() else []

    def reject_record(self, line: int, text: str, error: ValueError) -> None:
        """Reject an earlier line, which was counted as a record when it was read."""
        self.reading.record_lines -= 1
        self.reading.reject(
            line, text, Message("instrument_record_unusable", problem=problem_of(error))
        )

    def leave_unused(self, lines: Iterable[int]) -> None:
        """Name earlier lines, counted as records, whose readings turn out to lead nowhere."""
        for line in lines:
            self.reading.record_lines -= 1
            self.reading.other_lines += 1
            self._unused_lines.append(line)

    def note_angle_unit(self, unit: str) -> None:
        """Record a unit that the file itself states. The report shows its angles in the first."""
        if unit not in self._angle_units:  # quicker than comparing the notes at every angle
            self._angle_units.add(unit)
            self.reading.note(Message("angle_unit_stated", unit=unit))

    def set_scale(self, factor: float) -> None:
        """Take in the scale factor of the sights to come."""
        factor = factor or 1.0  # zero means "not set"
        if not 0.9 < factor < 1.1:
            raise BadValueError(Message("scale_factor_implausible", factor=factor))
        self.scale, self.scale_lost = factor, False

    def lose_sight(self, target: str | None) -> None:
        """Take account of an unusable sight, whose result may follow. None is an illegible name."""
        self.last_target = target or _ILLEGIBLE
        self._awaiting_result[self.last_target] = None
        self._lost_targets.add(self.last_target)

    def lose_setup(self) -> None:
        """Take account of a line that is too damaged to tell what it was."""
        self.station_lost = True
        if self.setups:
            self.lose_sight(None)
        self.instrument_height = self.target_height = LOST

    def require_station(self) -> None:
        if self.station_lost:
            raise BadValueError(Message("station_line_lost"))

    @property
    def setup(self) -> LoggedSetup:
        if not self.setups:
            name = (
                self.reading.settings.station
                or f"station of {PurePath(self.reading.source.name).name}"
            )
            self.setups.append(LoggedSetup(name, self.line))
            if not self.reading.settings.station:
                self.reading.note(
                    Message("station_unnamed", line=self.line, setting=setting("station"))
                )
        return self.setups[-1]

    @property
    def has_sights(self) -> bool:
        """Whether the current set-up has any."""
        return bool(self.setups and self.setup.sights)

    def stands_on(self, station: str) -> bool:
        return bool(self.setups) and self.setup.station == station

    def open_setup(self, station: str, coordinates: Coordinates = NOWHERE) -> LoggedSetup:
        self.setups.append(LoggedSetup(station, self.line, coordinates))
        self.station_lost = False
        self._awaiting_result, self.last_target = {}, None
        return self.setups[-1]

    def add_point(
        self, name: str, coordinates: Coordinates, code: str | None = None, method: str = "listed"
    ) -> None:
        easting, northing, height = coordinates
        if not name or (easting is None) != (northing is None):
            raise BadValueError(Message("point_incomplete"))
        self.points.append(
            ListedPoint(self.line, self.text, name, easting, northing, height, code, method)
        )

    def add_result(
        self,
        name: str,
        coordinates: Coordinates,
        code: str | None = None,
        *,
        late: bool = False,
        otherwise: Literal["listed", "computed", "stored"] = "listed",
    ) -> None:
        """Add coordinates, which are the instrument's own result if they follow the point's sight.

        `late` says that the file marks them as computed, so any sight of the set-up may be theirs.
        Without a sight they are `otherwise`: a list; or `stored`, and so not published; or
        `computed`, which is a list only if no line of the file sights or occupies the point.
        """
        last, self.last_target = self.last_target, None
        if last == _ILLEGIBLE:
            raise BadValueError(Message("sight_line_lost"))
        if name not in self._awaiting_result or not (late or name == last):
            self.add_point(name, coordinates, code)
            if otherwise != "listed":
                self.points[-1].method = "stored" if self.station_lost else otherwise
                self._unmatched.append(self.points[-1])
            return
        sight = self._awaiting_result.pop(name)
        if sight and sight.stored is None and not self.station_lost and None not in coordinates[:2]:
            self._store(sight, coordinates)
        else:
            self.add_point(name, coordinates, code, "stored")

    def add_sight(self, target: str, stored: Coordinates = NOWHERE, **values: Any) -> Sight:
        self.require_station()
        if self.scale_lost:
            raise BadValueError(Message("units_line_lost"))
        if not target:
            raise BadValueError(Message("sight_without_number"))
        zenith = values.get("zenith")
        if zenith is not None and abs(math.sin(zenith)) < 1e-6:
            raise BadValueError(Message("zenith_plumb"))
        for key in ("distance", "slope_distance"):
            if (values.get(key) or 0) < 0:
                raise BadValueError(Message("distance_negative"))
            values[key] = values.get(key) or None  # zero means "not measured"
        heights = self._heights(
            needed=zenith is not None or values.get("height_difference") is not None
        )
        setup = self.setup
        sight = Sight(
            self.reading.source.name, self.line, self.text, setup.station, target, **values
        )
        sight.setup = f"line {setup.line}"
        sight.instrument_height, sight.target_height = heights
        sight.scale = self.scale
        setup.sights.append(sight)
        self._awaiting_result[target], self.last_target = sight, target
        level_by_height_difference(sight)
        self._store(sight, stored)
        return sight

    def _heights(self, *, needed: bool) -> tuple[float | None, float | None]:
        """Return the instrument and target heights. A purely horizontal sight can do without."""
        instrument, target = self.instrument_height, self.target_height
        if needed and instrument is LOST:
            raise BadValueError(Message("instrument_height_line_lost"))
        if needed and target is LOST:
            raise BadValueError(Message("target_height_line_lost"))
        return None if instrument is LOST else instrument, None if target is LOST else target

    def _store(self, sight: Sight, coordinates: Coordinates) -> None:
        """Record the instrument's own result of a sight."""
        easting, northing, height = coordinates
        measured = sight.distance or sight.slope_distance
        if easting is not None and northing is not None and (measured or any(coordinates)):
            self.add_point(sight.target, coordinates, sight.code, "stored")
            sight.stored, sight.stored_height = self._place(easting, northing), height

    def _place(self, easting: float, northing: float) -> Position:
        east, north = points.complete(self.reading, np.array([easting]), np.array([northing]))
        return position(float(east[0]), float(north[0]))

    def finish(self) -> Iterator[pa.Table]:
        """Give each sight its instrument's frame, and yield the points."""
        reading, stations = self.reading, defaultdict(set)
        self._settle_unmatched()
        for setup in self.setups:
            stations[setup.coordinates[:2]].add(setup.station)
        for setup in self.setups:
            easting, northing, height = setup.coordinates
            frame = None
            if easting is None or northing is None:
                frame = implied_frame(reading, setup.sights, setup.line)
            elif len(stations[easting, northing]) > 1 and not any(
                s.stored is not None for s in setup.sights
            ):
                reading.note(Message("station_position_placeholder"))
            else:
                frame = InstrumentFrame(self._place(easting, northing), height, setup.orientation)
                self.points.append(
                    ListedPoint(
                        setup.line, "", setup.station, easting, northing, height, None, "station"
                    )
                )
            for sight in setup.sights:
                sight.frame = frame
                if sight.target == sight.station:
                    sight.target += " (sighted)"
            reading.sights += setup.sights
        reading.sights.sort(key=lambda sight: sight.line)
        part_namesakes(reading.sights)
        remarks.on_scale(reading)
        remarks.on_blank_heights(reading)
        if self.setups or self.station_lost:
            remarks.on_lost_book(reading)
        if self._unused_lines:
            reading.note(Message("readings_lead_nowhere", lines=sorted(self._unused_lines)))
        reading.content = "field book" if reading.sights else "coordinate list"
        if not reading.sights and not self.points:
            reading.record_lines = 0
        yield points.listed_batch(reading, sorted(self.points, key=lambda point: point.line))

    def _settle_unmatched(self) -> None:
        in_use = self._lost_targets | {setup.station for setup in self.setups}
        in_use |= {sight.target for setup in self.setups for sight in setup.sights}
        for point in self._unmatched:
            if point.method == "computed":
                point.method = "stored" if point.name in in_use else "listed"
        if names := [point.name for point in self._unmatched if point.method == "stored"]:
            self.reading.note(Message("results_unpublished", names=list(dict.fromkeys(names))))
