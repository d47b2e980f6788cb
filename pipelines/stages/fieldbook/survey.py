"""The state of a computation: which points are fixed so far, how, and on what they rest."""

import math
from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

from geodcore.angles import GON, mean_angle
from geodcore.plane import Position, bearing
from geodcore.traverse import Solution, Traverse
from pipelines.readers.records import Sight
from pipelines.stages.audit import Audit, Check, short_hash
from pipelines.stages.fieldbook.book import Book, Ray, Setup, Side
from pipelines.stages.known import Known

_SAME_STATION_M, _ROUNDING_M = 0.1, 0.002


@dataclass(slots=True, eq=False)
class Basis:
    """What a value rests on. A `confirming` check that passes makes it `ok`."""

    depends_on: dict[str, None] = field(default_factory=dict)
    checks: list[Check] = field(default_factory=list)
    confirming: list[Check] = field(default_factory=list)
    flagged: bool = False


@dataclass(slots=True, eq=False)
class Fix:
    """A point's position. `origin` is the sight that gave it, and None for a known point."""

    position: Position
    method: str
    origin: Sight | None
    basis: Basis
    sigma: float = 0.0


@dataclass(slots=True, eq=False)
class Orientation:
    """`value` + direction is a bearing. `users` rest on it. The instrument's has no `rays`."""

    value: float
    rays: list[Ray]
    users: list[Basis] = field(default_factory=list)


@dataclass(slots=True, eq=False)
class ComputedTraverse:
    """`rays[k]` are the readings at station k, or in a compass traverse those along side k."""

    name: str
    kind: str
    route: list[str]
    sides: list[Side]
    rays: list[list[Ray]]
    observed: Traverse | None
    solution: Solution
    checks: list[Check]
    against_the_book: bool

    @property
    def traverse_id(self) -> str:
        first = self.sides[0].sights[0]
        return short_hash(first.file, first.line, *self.route)


def flagged_names(bases: Mapping[str, Basis]) -> set[str]:
    """Return the points that rest on a failed check, directly or through others."""
    dependents = defaultdict(list)
    for name, basis in bases.items():
        for parent in basis.depends_on:
            dependents[parent].append(name)
    todo = [
        n for n, b in bases.items() if b.flagged or any(c.blocks for c in b.checks + b.confirming)
    ]
    flagged = set(todo)
    while todo:
        fresh = set(dependents[todo.pop()]) - flagged
        flagged |= fresh
        todo += fresh
    return flagged


class Survey:
    def __init__(self, book: Book, known: Mapping[str, Known], audit: Audit) -> None:
        self.book, self.audit = book, audit
        self.fixes: dict[str, Fix] = {}
        self.orientations: dict[Setup, Orientation] = {}
        self.spent: set[Ray | Side] = set()
        """Observations that a fix has used up or checked, so that they are no further check."""
        self.traverses: list[ComputedTraverse] = []
        self.determinations: list[dict[str, Any]] = []
        self.obstacles: dict[str, str] = {}
        self.order: list[str] = []
        for name, point in known.items():
            if point.position is not None:
                method = "station" if point.own else "known"
                self.fix(
                    name,
                    Fix(point.position, method, None, Basis(flagged=point.flagged), point.sigma),
                )
        for setup in book.all_setups():
            if setup.frame and setup.station not in self.fixes:
                self.fix(setup.station, Fix(setup.frame.position, "station", None, Basis()))

    def fix(self, name: str, fix: Fix) -> None:
        parents = [self.fixes[parent].sigma for parent in fix.basis.depends_on]
        fix.sigma = math.hypot(fix.sigma, max(parents, default=0.0))
        self.fixes[name] = fix
        self.order.append(name)

    def positions(self) -> dict[str, Position]:
        return {name: fix.position for name, fix in self.fixes.items()}

    def flagged(self) -> set[str]:
        return flagged_names({name: fix.basis for name, fix in self.fixes.items()})

    def origin(self, setup: Setup) -> Position:
        """An instrument may give one station new coordinates at each set-up."""
        fix = self.fixes[setup.station]
        return setup.frame.position if setup.frame and fix.method == "station" else fix.position

    def orientation(self, setup: Setup) -> Orientation | None:
        """Orient a set-up (Abriss) on what is known when it is first needed."""
        if setup not in self.orientations and (found := self._orient(setup)):
            self.orientations[setup] = found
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
            # Stored results prove that the instrument was oriented; else its word is a last resort.
            proven = any(s.stored is not None for ray in setup.rays.values() for s in ray.sights)
            gap = abs(frame.position - origin)
            if gap <= _SAME_STATION_M and (not rays or (proven and gap <= _ROUNDING_M)):
                return Orientation(frame.orientation, [])
        if rays:
            zeros = [bearing(origin, fixes[r.target].position) - r.grid_direction for r in rays]
            return Orientation(
                mean_angle(zeros, [abs(fixes[r.target].position - origin) for r in rays]), rays
            )
        for ray in setup.directions():
            if given := self.book.bearing(setup.station, ray.target):
                return Orientation(given[0] - ray.grid_direction, [ray])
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
        """The setting, or a third of what the rule allows, as old rules go with old tools."""
        limit = self.audit.rule.angular_closure
        allowed = limit.evaluate(1000.0, 1) / 3 if limit else 0.0
        return max(self.audit.settings.direction_sigma_mgon / 1000, allowed) * GON

    def distance_sigma(self, length: float) -> float:
        settings, limit = self.audit.settings, self.audit.rule.length
        stated = settings.distance_sigma_mm / 1000 + settings.distance_sigma_ppm * 1e-6 * length
        return max(stated, limit.evaluate(length) / 3 if limit else 0.0)
