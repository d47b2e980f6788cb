"""The state of a computation: which points are fixed so far, how, and on what they rest."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple, TypeAlias

from geodcore.angles import GON, mean_angle
from geodcore.plane import Position, bearing
from geodcore.traverse import Solution, Traverse
from pipelines.readers.records import Condition, Sight
from pipelines.stages.audit import Acceptances, Audit, Check
from pipelines.stages.fieldbook.book import Book, Ray, Setup, Side, stated_distance_sigma
from pipelines.stages.items import Entry, reached
from pipelines.stages.known import KnownPosition
from schemas.identity import short_hash
from schemas.message import Message

_SAME_STATION_M, _ROUNDING_M = 0.1, 0.002


Observed: TypeAlias = Ray | Side | Sight | Condition
"""What a point can be fixed from. A sight is a row of a measured line."""


@dataclass(slots=True, eq=False)
class Step:
    """The observations from which some points were fixed together, such as those of a traverse."""

    observations: list[Observed] = field(default_factory=list)
    weighted_as: dict[Observed, float] = field(default_factory=dict)
    """The deviations that the method assumed, if it has weights of its own."""


@dataclass(slots=True, eq=False)
class Basis:
    """What a value rests on: other points by name, the checks that would flag it, and its step."""

    depends_on: dict[str, None] = field(default_factory=dict)
    checks: list[Check] = field(default_factory=list)
    step: Step = field(default_factory=Step)

    @property
    def has_closure(self) -> bool:
        """Whether a traverse's misclosure bears on it, be that large or small."""
        return any(check.traverse_id and check.value is not None for check in self.checks)

    def copy(self) -> "Basis":
        """Return the basis of one more point of the same step."""
        return Basis(dict(self.depends_on), list(self.checks), self.step)


@dataclass(slots=True, eq=False)
class Fix:
    """A point's position. A new point has the `row` that gave it, and any other is `known`."""

    position: Position
    method: str
    row: Sight | Condition | None
    basis: Basis
    known: KnownPosition | None = None

    @property
    def is_listed(self) -> bool:
        """A listed point counts as given, so no check of a survey flags it."""
        return self.known is not None and self.known.origin == "list"

    @property
    def is_computed(self) -> bool:
        """Whether this survey or an earlier one computed it."""
        return self.known is None or self.known.origin == "survey"

    @property
    def is_station(self) -> bool:
        """Whether only an instrument's own station coordinates give it."""
        return self.known is not None and self.known.origin == "station"


@dataclass(slots=True, eq=False)
class Orientation:
    """What is added to a set-up's directions to give bearings (Abriss).

    `rays` are the sights that it was found from; there are none if the instrument stated it. It
    `is_stated` also if it follows from a bearing, and not from the coordinates of a target.
    `users` are the results that were computed with it, and that a failed orientation flags.
    """

    value: float
    rays: list[Ray]
    is_stated: bool = False
    users: list[Basis] = field(default_factory=list)


class Determination(NamedTuple):
    """One of several ways in which a point can be fixed, such as one cut of two rays."""

    point: str
    method: str
    position: Position
    known_points: list[str]
    sight: Sight


@dataclass(eq=False)
class ComputedTraverse:
    """`rays[k]` are the readings at station k, or in a compass traverse those along side k."""

    name: str
    kind: str
    stations: list[str]
    sides: list[Side]
    rays: list[list[Ray]]
    observed: Traverse | None
    solution: Solution
    checks: list[Check]
    against_the_book: bool

    @property
    def length(self) -> float:
        return sum(side.length for side in self.sides)

    @property
    def failures(self) -> list[Check]:
        return [check for check in self.checks if check.status == "fail"]

    @cached_property
    def traverse_id(self) -> str:
        first = self.sides[0].sights[0]
        return short_hash(first.file, first.line, *self.stations)


class Survey:
    def __init__(self, book: Book, known: Mapping[str, KnownPosition], audit: Audit) -> None:
        self.book, self.audit = book, audit
        self.fixes: dict[str, Fix] = {}
        self.orientations: dict[Setup, Orientation] = {}
        self.spent: set[Ray | Side] = set()
        """Observations that a fix has used up or checked, so that they are no further check."""
        self.traverses: list[ComputedTraverse] = []
        self.determinations: list[Determination] = []
        self.obstacles: dict[str, Message] = {}
        """Why a method could not fix a point."""
        self.guesses: dict[str, Condition] = {}
        """The points that lie on their side only because this right angle is to turn right."""
        self.forced: dict[str, Sight | Condition] = {}
        """The points that got the less bad of two places, each with a row that gave it."""
        self.forks: dict[str, list[Position]] = {}
        """The places that fit a point equally well."""
        self.uses = Counter[Observed]()
        """How many loci each condition or row has given to a construction."""
        self.order: list[str] = []
        self.announced = 0
        """So many points of `order` have been offered to the methods."""
        self.leads: dict[tuple[str, bool], list[str]] = {}
        """The neighbours of a point that a traverse from it may still lead to. See `paths`."""
        self._unoriented: set[Setup] = set()
        """Set-ups that cannot be oriented before their station or one more target is fixed."""
        for name, point in known.items():
            self.take(name, point)
        for setup in book.framed_setups:
            if setup.frame and setup.station not in self.fixes:
                # No entry stands for such a station, but a check on it must reach its shots.
                entry = Entry(setup.first_sight.file, 0, audit.point(setup.station))
                point = KnownPosition(setup.frame.position, "station", item=entry.position)
                self.take(setup.station, point)

    def take(self, name: str, known: KnownPosition) -> None:
        self.fix(name, Fix(known.position, "known", None, Basis(), known))

    def fix(self, name: str, fix: Fix) -> None:
        self.fixes[name] = fix
        self.order.append(name)
        self._unoriented.difference_update(self.book.setups.get(name, ()))
        self._unoriented.difference_update(ray.setup for ray in self.book.rays_to.get(name, ()))

    def positions(self) -> dict[str, Position]:
        return {name: fix.position for name, fix in self.fixes.items()}

    def attach(self, check: Check, names: Iterable[str]) -> None:
        """Let a check bear on those of these points that no list gives."""
        for fix in (self.fixes[name] for name in names):
            fix.basis.checks += [] if fix.is_listed else [check]

    def doubted(self, acceptances: Acceptances) -> set[str]:
        """Return the points that a failed check has reached so far."""
        dependents, failed = defaultdict(list), []
        for name, fix in self.fixes.items():
            for parent in fix.basis.depends_on:
                dependents[parent].append(name)
            checks = fix.basis.checks
            if (fix.known and fix.known.is_doubted) or any(map(acceptances.leave_open, checks)):
                failed.append(name)
        return set(reached(failed, dependents))

    def built_beside(self, seeds: Mapping[str, Sight | Condition]) -> dict[str, Sight | Condition]:
        """Return the `seeds`, and all that was fixed after them and beside them."""
        found, earlier = dict(seeds), set[str]()
        for name in self.order if found else ():
            earlier.add(name)
            for other in self.book.neighbours(name) if name in found else ():
                if other in self.fixes and other not in earlier:
                    found.setdefault(other, found[name])
        return found

    def origin(self, setup: Setup) -> Position:
        """Return where a set-up stood. An instrument may restate its station at each set-up."""
        fix = self.fixes[setup.station]
        return setup.frame.position if setup.frame and fix.is_station else fix.position

    def orientation(self, setup: Setup) -> Orientation | None:
        """Orient a set-up (Abriss) on what is known when it is first needed."""
        if setup not in self.orientations and setup not in self._unoriented:
            if found := self._orient(setup):
                self.orientations[setup] = found
            else:
                self._unoriented.add(setup)
        return self.orientations.get(setup)

    def _orient(self, setup: Setup) -> Orientation | None:
        if setup.station not in self.fixes:
            return None
        origin, frame, fixes = self.origin(setup), setup.frame, self.fixes
        rays = [
            r
            for r in setup.directions()
            if r.target in fixes and fixes[r.target].position != origin
        ]
        if frame and frame.orientation is not None:
            # The instrument's orientation is taken if its stored results show that it worked with
            # it on this very station, or if no known target was sighted.
            proven = any(s.stored is not None for ray in setup.rays.values() for s in ray.sights)
            gap = abs(frame.position - origin)
            if gap <= _SAME_STATION_M and (not rays or (proven and gap <= _ROUNDING_M)):
                return Orientation(frame.orientation, [], is_stated=True)
        if rays:
            zeros = [bearing(origin, fixes[r.target].position) - r.grid_direction for r in rays]
            return Orientation(
                mean_angle(zeros, [abs(fixes[r.target].position - origin) for r in rays]), rays
            )
        for ray in setup.directions():
            if given := self.book.bearing(setup.station, ray.target):
                return Orientation(given[0] - ray.grid_direction, [ray], is_stated=True)
        return None

    def ray_bearing(self, ray: Ray) -> float | None:
        """Return the grid bearing of a ray from a fixed station, if it can be had."""
        if ray.bearing is not None:
            return ray.grid_bearing
        orientation = self.orientation(ray.setup) if ray.direction is not None else None
        return orientation.value + ray.grid_direction if orientation else None

    def rest_on(self, basis: Basis, observations: Iterable[Ray | Side]) -> None:
        """Record that a fix uses these observations, and all that they in turn rest on."""
        for observation in observations:
            self.spent.add(observation)
            basis.step.observations.append(observation)
            basis.checks += observation.checks
            if isinstance(observation, Side):
                names = list(observation.ends)
            else:
                names = [observation.setup.station, observation.target]
                orientation = self.orientations.get(observation.setup)
                if orientation and observation.bearing is None:
                    orientation.users.append(basis)
                    names += [ray.target for ray in orientation.rays]
                    basis.checks += [check for ray in orientation.rays for check in ray.checks]
            basis.depends_on |= dict.fromkeys(name for name in names if name in self.fixes)

    def direction_sigma(self) -> float:
        """Return the setting, or a third of the rule's limit, which suits the tools of its day."""
        limit = self.audit.rule.angular_closure
        allowed = limit.evaluate(1000.0, 1) / 3 if limit else 0.0
        return max(self.book.settings.direction_sigma_mgon / 1000, allowed) * GON

    def distance_sigma(self, length: float) -> float:
        stated, limit = stated_distance_sigma(self.book.settings, length), self.audit.rule.length
        return max(stated, limit.evaluate(length) / 3 if limit else 0.0)
