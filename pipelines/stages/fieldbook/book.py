"""A field book after reduction: set-ups with their rays, sides, and measured lines."""

import math
from collections import defaultdict
from collections.abc import Callable, Container, Iterator
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

from geodcore.angles import DEGREE, mean_angle
from pipelines.readers.records import Condition, InstrumentFrame, Measurement, Sight
from pipelines.stages.audit import Check
from schemas.job import SurveySettings
from schemas.message import Message


@dataclass(slots=True, eq=False)
class Ray:
    """All that one set-up read to one target, as means over faces and sets."""

    setup: "Setup"
    target: str
    sights: list[Sight] = field(default_factory=list)
    direction: float | None = None
    bearing: float | None = None
    zenith: float | None = None
    spread: float | None = None
    declination: float | None = None
    convergence: float = 0.0
    arc_to_chord: float = 0.0
    checks: list[Check] = field(default_factory=list)

    @property
    def name(self) -> str:
        return f"{self.setup.station} > {self.target}"

    @property
    def has_angle(self) -> bool:
        return self.direction is not None or self.bearing is not None

    @property
    def grid_direction(self) -> float:
        return (self.direction or 0.0) + self.arc_to_chord

    @property
    def north_correction(self) -> float:
        return 0.0 if self.declination is None else self.declination - self.convergence

    @property
    def grid_bearing(self) -> float:
        """A compass follows the geodesic; any other bearing is one of the grid already."""
        curved = 0.0 if self.declination is None else self.arc_to_chord
        return (self.bearing or 0.0) + self.north_correction + curved


@dataclass(slots=True, eq=False)
class Setup:
    """One occupation of a station, with one zero of the circle."""

    station: str
    frame: InstrumentFrame | None
    rays: dict[str, Ray] = field(default_factory=dict)

    @property
    def first_sight(self) -> Sight:
        return next(iter(self.rays.values())).sights[0]

    def directions(self) -> list[Ray]:
        return [ray for ray in self.rays.values() if ray.direction is not None]


class TraverseName(NamedTuple):
    """A traverse as a book names it. Many books have a "Zug 1", so the file belongs to the name."""

    name: str
    file: str


@dataclass(slots=True, eq=False)
class Side:
    """The horizontal distance between two points: the mean of all readings, from either end."""

    ends: tuple[str, str]
    sights: list[Sight] = field(default_factory=list)
    measured: float = math.nan
    height_scale: float = 1.0
    grid_scale: float = 1.0
    traverse: TraverseName | None = None
    checks: list[Check] = field(default_factory=list)

    @property
    def scale(self) -> float:
        return self.height_scale * self.grid_scale

    @property
    def length(self) -> float:
        return self.measured * self.scale

    @property
    def name(self) -> str:
        return " > ".join(self.ends)


@dataclass(eq=False)
class MeasuredLine:
    """A line of a chain survey. `marks` are along + i·offset, counted from its start."""

    side: Side
    marks: list[tuple[Sight, complex]] = field(default_factory=list)
    end_mark: complex | None = None

    @cached_property
    def first_marks(self) -> dict[str, tuple[Sight, complex]]:
        """Each point's first mark, and the start's at zero."""
        marks = {self.side.ends[0]: (self.side.sights[0], 0j)}
        for sight, mark in self.marks:
            marks.setdefault(sight.target, (sight, mark))
        return marks

    def readings(
        self, placed: Container[str], sigma: Callable[[float], float] = lambda _: math.nan
    ) -> Iterator[tuple[Sight, Measurement]]:
        """Yield the measures to the `placed` points in the plane, with the `sigma` of their length.

        They count along the line to its end, or to its farthest point if the end has no place.
        """
        (start, end), end_mark = self.side.ends, self.end_mark
        marks = [(sight, mark) for sight, mark in self.marks if sight.target in placed]
        if end not in placed and marks:
            last, end_mark = max(marks, key=lambda pair: abs(pair[1]))
            end = last.target
        # An end measure with an offset turns the line against the one between its ends.
        turn = self.side.scale * (abs(end_mark) / end_mark if end_mark else 1)
        scale = f"{self.side.sights[0].file}\0{self.side.sights[0].line}"
        for sight, mark in marks:
            turned, target, file, line = mark * turn, sight.target, sight.file, sight.line
            parts: list[tuple[str, float, str | None]] = (
                [("distance", abs(turned), None)]
                if target == end
                else [("along", turned.real, end), ("offset", turned.imag, end)]
            )
            for kind, value, third in parts:
                own = sigma(abs(value))
                row = Measurement(kind, start, target, value, own, file, line, third, scale=scale)
                yield sight, row


@dataclass(slots=True)
class Reductions:
    """The reductions of one sight."""

    ray: Ray | None = None
    side: Side | None = None
    face: int | None = None
    tape: float | None = None
    slope: float | None = None
    eccentricity: float | None = None
    horizontal: float | None = None
    swing: float = 0.0
    """What an eccentric reflector adds to the direction."""
    rise: float | None = None


class Book:
    """All the books of a survey. With a `refraction` of None, the Earth is taken as flat."""

    def __init__(self, settings: SurveySettings, refraction: float | None) -> None:
        self.settings, self.refraction = settings, refraction
        self.notes: list[Message] = []
        self.unreduced: dict[Sight, Message] = {}
        """Sights with a slope distance that nothing reduces to the horizontal."""
        self.reductions: dict[Sight, Reductions] = {}
        self.setups: dict[str, list[Setup]] = defaultdict(list)
        self.rays_to: dict[str, list[Ray]] = defaultdict(list)
        self.sides: dict[str, dict[str, Side]] = defaultdict(dict)
        self.lines: list[MeasuredLine] = []
        self.lines_at: dict[str, list[MeasuredLine]] = defaultdict(list)
        self.conditions: dict[Condition, Side] = {}
        """Each with the side between its first two points, whose scale reduces its value."""
        self.conditions_at: dict[str, list[Condition]] = defaultdict(list)
        self.framed_setups: list[Setup] = []

    def files(self) -> set[str]:
        return {sight.file for sight in self.reductions} | {own.file for own in self.conditions}

    def all_setups(self) -> list[Setup]:
        return [setup for setups in self.setups.values() for setup in setups]

    def all_sides(self) -> list[Side]:
        return [
            s for start, sides in self.sides.items() for s in sides.values() if s.ends[0] == start
        ]

    def neighbours(self, name: str) -> Iterator[str]:
        """Yield the points that share an observation or a condition with this one."""
        yield from self.sides.get(name, ())
        yield from (other for own in self.conditions_at.get(name, ()) for other in own.points)
        yield from (other for line in self.lines_at.get(name, ()) for other in line.first_marks)
        yield from (target for setup in self.setups.get(name, ()) for target in setup.rays)
        yield from (ray.setup.station for ray in self.rays_to.get(name, ()))

    def is_station(self, name: str) -> bool:
        """Tell whether a direction or a bearing was read at a point."""
        return any(r.has_angle for setup in self.setups.get(name, ()) for r in setup.rays.values())

    def rays(self, station: str, target: str) -> list[Ray]:
        return [s.rays[target] for s in self.setups.get(station, ()) if target in s.rays]

    def angle(self, back: str, station: str, ahead: str) -> tuple[Ray, Ray] | None:
        """Return the two rays of the angle at a station, if one set-up has both."""
        for setup in self.setups.get(station, ()):
            first, second = setup.rays.get(back), setup.rays.get(ahead)
            if first and second and first.direction is not None and second.direction is not None:
                return first, second
        return None

    def bearing(self, start: str, end: str) -> tuple[float, list[Ray]] | None:
        """Return the mean of the bearings read along a side, forward and back, and their rays."""
        rays = [r for r in self.rays(start, end) + self.rays(end, start) if r.bearing is not None]
        if not rays:
            return None
        return mean_angle([r.grid_bearing + math.pi * (r.target == start) for r in rays]), rays


def has_angle(sight: Sight) -> bool:
    return not (sight.direction is sight.angle is sight.bearing is None)


def compass_sigma(settings: SurveySettings) -> float:
    """Return a compass bearing's deviation. Unless stated, it is Jung's 3.4′ for a 100 m side."""
    return (settings.compass_sigma_deg or 0.06) * DEGREE


def stated_distance_sigma(settings: SurveySettings, length: float) -> float:
    return settings.distance_sigma_mm / 1000 + settings.distance_sigma_ppm * 1e-6 * length


def condition_sigma(condition: Condition, row: Measurement, settings: SurveySettings) -> float:
    """An equation with a value has been measured, like a distance."""
    measured = stated_distance_sigma(settings, abs(row.value)) if row.value else 0.0
    return condition.sigma or max(measured, settings.condition_sigma_mm / 1000)
