"""A computed survey's observations as scalar readings, for the network that lies under it."""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from pipelines.readers.records import Measurement, Sight
from pipelines.stages.fieldbook.book import MeasuredLine, Ray, Setup
from pipelines.stages.fieldbook.conditions import equations
from pipelines.stages.fieldbook.survey import Observed, Survey
from pipelines.stages.reliability.net import NORTH, NORTH_PLACE, Coordinates3D


class Scalar(NamedTuple):
    """One reading, with no deviation yet. `reach` is the length of its sight or line."""

    reading: Measurement
    source: Observed | Setup
    sights: Sequence[Sight]
    reach: float


class Readings:
    """All the readings between points that have a position, and where to find each source's."""

    def __init__(self, survey: Survey) -> None:
        self.survey = survey
        self.places: dict[str, Coordinates3D] = {
            name: (fix.position.imag, fix.position.real, math.nan)
            for name, fix in survey.fixes.items()
        }
        self.places[NORTH] = NORTH_PLACE
        self.circles = {
            setup: f"{setup.first_sight.file}\0{number}"
            for number, setup in enumerate(survey.book.all_setups())
        }
        self.scalars = list(self._all())
        self.of: dict[Observed | Setup, list[int]] = {}
        for number, scalar in enumerate(self.scalars):
            self.of.setdefault(scalar.source, []).append(number)

    def _all(self) -> Iterator[Scalar]:
        book, fixes = self.survey.book, self.survey.fixes
        for setup in (setup for setup in book.all_setups() if setup.station in fixes):
            for ray in (ray for ray in setup.rays.values() if ray.target in fixes):
                yield from self._of_ray(ray)
            if (orientation := self.survey.orientations.get(setup)) and orientation.is_stated:
                first, zero = setup.first_sight, -orientation.value % math.tau
                reading = _reading("direction", self._station(setup), NORTH, zero, first)
                yield Scalar(reading._replace(circle=self.circles[setup]), setup, [], 100.0)
        for side in (side for side in book.all_sides() if all(end in fixes for end in side.ends)):
            first = side.sights[0]
            aimed = book.reductions[first].ray
            station = self._station(aimed.setup) if aimed else first.station
            reading = _reading("distance", station, first.target, side.length, first)
            yield Scalar(reading, side, side.sights, side.length)
        for line in (line for line in book.lines if line.side in self.survey.spent):
            yield from self._of_line(line)
        places = self.survey.positions()
        for condition, side in book.conditions.items():
            for row in equations(condition, places, side.scale):
                reach = max(abs(places[name] - places[row.station]) for name in row.points)
                yield Scalar(row, condition, [], max(reach, 0.1))

    def _station(self, setup: Setup) -> str:
        """An instrument's station that stood somewhere else this time is a place of its own."""
        origin = self.survey.origin(setup)
        if origin == self.survey.fixes[setup.station].position:
            return setup.station
        name = f"{setup.station}\0{self.circles[setup]}"
        self.places[name] = origin.imag, origin.real, math.nan
        return name

    def _of_ray(self, ray: Ray) -> Iterator[Scalar]:
        station, first = self._station(ray.setup), ray.sights[0]
        reach = max(
            abs(self.survey.fixes[ray.target].position - self.survey.origin(ray.setup)), 0.1
        )
        if ray.direction is not None:
            reading = _reading("direction", station, ray.target, ray.grid_direction, first)
            yield Scalar(reading._replace(circle=self.circles[ray.setup]), ray, ray.sights, reach)
        if ray.bearing is not None:
            reading = _reading("bearing", station, ray.target, ray.grid_bearing, first)
            yield Scalar(reading, ray, ray.sights, reach)

    def _of_line(self, line: MeasuredLine) -> Iterator[Scalar]:
        fixes, start = self.survey.fixes, line.side.ends[0]
        for sight, reading in line.readings(fixes) if start in fixes else ():
            if span := abs(fixes[reading.third or reading.target].position - fixes[start].position):
                yield Scalar(reading, sight, [sight], span)


def _reading(kind: str, station: str, target: str, value: float, sight: Sight) -> Measurement:
    return Measurement(kind, station, target, value, math.nan, sight.file, sight.line)
