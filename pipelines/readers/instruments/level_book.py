"""From a level's set-ups to height differences, the level's own results, and starting heights."""

from collections.abc import Iterator, Sequence
from statistics import fmean

from pipelines.errors import BadValueError
from pipelines.readers.instruments.level_points import StaffPoint, name_points
from pipelines.readers.instruments.levelling import (
    KeyedHeight,
    LevelLine,
    Levelling,
    LevelSetup,
    StaffReading,
)
from pipelines.readers.instruments.log import Log
from pipelines.readers.records import LevelResult, Shot, Sight
from schemas.message import Message


def book_levelling(log: Log, level: Levelling, *, each_pair: bool) -> None:
    """Add the lines' sights. Double readings give their mean, or with `each_pair` two sights."""
    booked = [_BookedLine(log, line, each_pair) for line in level.lines if line.setups]
    log.leave_unused(height.line for height in level.unused_heights())
    parted = name_points([stay for line in booked for stay in line.stays])
    for sight, station, target in (entry for line in booked for entry in line.sights):
        sight.station, sight.target = station.name, target.name
        if (other := target.namesake) and sight.line == target.line:
            sight.namesake = Shot(sight.file, other.line, other.name)
    if parted:
        log.reading.note(Message("level_numbers_reused", numbers=parted))
    _add_keyed_heights(log, [line for line in booked if line.stays])


def _mean(readings: Sequence[StaffReading]) -> float:
    return fmean(reading.value for reading in readings)


class _Carried:
    """A height that the level stated, carried on by the readings after it."""

    def __init__(self, height: float | None) -> None:
        self.height, self.rounding = height, 0.0
        self.first_line: int | None = None

    def carry(self, rise: float, fore: StaffReading) -> None:
        self.height = None if self.height is None else self.height + rise
        self.rounding += fore.digit
        self.first_line = self.first_line or fore.line

    def against(self, stored: float | None, last: StaffReading) -> LevelResult | None:
        if stored is None or self.height is None:
            return None
        limit = self.rounding + 1.5 * last.digit  # the two heights are rounded too
        return LevelResult(stored - self.height, limit, self.first_line or last.line)


class _BookedLine:
    def __init__(self, log: Log, line: LevelLine, each_pair: bool) -> None:
        self.log, self.line, self.each_pair = log, line, each_pair
        self.stays: list[StaffPoint] = []
        self.sights: list[tuple[Sight, StaffPoint, StaffPoint]] = []
        self.last: StaffPoint | None = None
        self.first_line = next((s.fores[0].line for s in line.setups if s.fores), 0)
        self.running = _Carried(line.start.height if line.start else None)
        self.total = _Carried(0.0 if line.start else None)
        for setup in line.setups:
            self._book(setup)
        if self.last:
            self.last.role = "end"

    def _book(self, setup: LevelSetup) -> None:
        if setup.touches_lost_line or not setup.backs:
            self._lose_track()
        if not setup.backs:
            error = BadValueError(Message("staff_reading_without_backsight"))
            for reading in setup.fores + setup.sides:
                self.log.reject_record(reading.line, reading.text, error)
        elif not setup.fores and not setup.sides:
            self.log.leave_unused(back.line for back in setup.backs)
        else:
            station = self._station(setup.backs[0])
            for side in setup.sides:
                self._book_side(setup, station, side)
            if setup.fores:
                self._book_section(setup, station)

    def _lose_track(self) -> None:
        """After a gap, the readings no longer add up to the level's results."""
        self.running, self.total = _Carried(None), _Carried(None)

    def _station(self, back: StaffReading) -> StaffPoint:
        if self.last is None or self.last.number != back.name:
            if self.last:  # the line breaks off, and goes on from another point
                self.last.role = "end"
            if self.last or (self.line.start and self.line.start.name != back.name):
                self._lose_track()
            self.last = StaffPoint(back.name, "end", back.line, self.first_line or back.line)
            self.stays.append(self.last)
        return self.last

    def _target(self, station: StaffPoint, reading: StaffReading, rise: float) -> StaffPoint:
        height, first_line = station.height + rise, station.first_line
        stay = StaffPoint(reading.name, "turning", reading.line, first_line, height, station.group)
        self.stays.append(stay)
        return stay

    def _add(self, back: StaffReading, ahead: StaffReading, rise: float, length: float) -> Sight:
        reading = self.log.reading
        sight = Sight(
            reading.source.name,
            ahead.line,
            ahead.text,
            back.name,
            ahead.name,
            setup=f"line {ahead.line}",
            code=ahead.code,
            height_difference=rise,
            level_length=length,
            back_line=back.line,
        )
        reading.sights.append(sight)
        return sight

    def _book_side(self, setup: LevelSetup, station: StaffPoint, side: StaffReading) -> None:
        rise = _mean(setup.backs) - side.value
        target = self._target(station, side, rise)
        target.role = "side"
        sight = self._add(setup.backs[0], side, rise, side.distance)
        self.sights.append((sight, station, target))
        sight.stored_height = side.stored_height
        carried = _Carried(None if self.line.is_adjusted else self.running.height)
        # The level may have taken either of two backsights.
        carried.rounding = self.running.rounding + abs(setup.backs[0].value - _mean(setup.backs))
        carried.carry(rise, side)
        sight.level_result = carried.against(side.stored_height, side)

    def _book_section(self, setup: LevelSetup, station: StaffPoint) -> None:
        rise, first = _mean(setup.backs) - _mean(setup.fores), setup.fores[0]
        self.last = self._target(station, first, rise)
        for back, fore, own_rise in self._pairs(setup, rise):
            sight = self._add(back, fore, own_rise, back.distance + fore.distance)
            sight.traverse = f"level line at line {self.first_line}"
            sight.stored_height = setup.stored_height
            self.sights.append((sight, station, self.last))
        self.running.carry(rise, first)
        self.total.carry(rise, first)
        stored = None if self.line.is_adjusted else setup.stored_height
        since_last_result = self.running.against(stored, first)
        sight.level_result = since_last_result or self.total.against(setup.stored_sum, first)
        if stored is not None:
            self.running = _Carried(stored)

    def _pairs(
        self, setup: LevelSetup, mean: float
    ) -> Iterator[tuple[StaffReading, StaffReading, float]]:
        if not self.each_pair:
            yield setup.backs[0], setup.fores[0], mean
            return
        count = min(len(setup.backs), len(setup.fores))
        self.log.leave_unused(spare.line for spare in setup.backs[count:] + setup.fores[count:])
        for back, fore in zip(setup.backs, setup.fores, strict=False):
            yield back, fore, back.value - fore.value


def _add_keyed_heights(log: Log, lines: Sequence[_BookedLine]) -> None:
    """Let the heights that the operator keyed in stand in for those that no list gives."""
    taken = dict(_starting_heights(lines))
    for name, keyed in taken.items():
        log.reading.note(Message("level_start_height", point=name, height=keyed.height))
    for booked in lines:
        start, end, used = booked.line.start, booked.line.end, taken.get(booked.stays[0].name)
        if start and end and used and booked.last and used.height == start.height:
            taken.setdefault(booked.last.name, end)
    for name, keyed in taken.items():
        log.line, log.text = keyed.line, keyed.text
        log.add_point(name, (None, None, keyed.height), method="station")
    others = [b.line.start.line for b in lines if b.line.start and b.stays[0].name not in taken]
    if others:
        log.reading.note(Message("level_start_heights_unused", count=len(others), line=others[0]))


def _starting_heights(lines: Sequence[_BookedLine]) -> Iterator[tuple[str, KeyedHeight]]:
    """Yield one height for each group of connected lines, if it has one of its own.

    A line from a point that was levelled before only carries its height on. A height that starts
    two groups, such as 100, is a placeholder, and so is zero beside any other height.
    """
    fresh = [
        (line.stays[0], line.line.start)
        for line in lines
        if line.line.start and line.stays[0].number == line.line.start.name
    ]
    fresh = fresh[:1] + [(stay, start) for stay, start in fresh[1:] if stay.same_as is None]
    groups, heights = set[int](), set[float]()
    for stay, start in [entry for entry in fresh if entry[1].height] or fresh:
        if id(stay.group) not in groups and start.height not in heights:
            groups.add(id(stay.group))
            heights.add(start.height)
            yield stay.name, start
