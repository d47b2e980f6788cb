"""Points fixed one at a time: polar, free station, intersection, resection and arc section."""

import cmath
import math
from collections.abc import Iterator
from itertools import combinations, product

from geodcore import intersections
from geodcore.intersections import Anchor, Anchors
from geodcore.plane import Position
from pipelines.stages.audit import CheckKind
from pipelines.stages.fieldbook.book import Ray, Side
from pipelines.stages.fieldbook.paths import leads_on
from pipelines.stages.fieldbook.survey import Basis, Determination, Fix, Survey
from schemas.message import Message

_MOST_CUT_RAYS = 12


class _Evidence:
    """The observations between a new point and the fixed ones."""

    def __init__(self, survey: Survey, name: str) -> None:
        self.survey, self.name = survey, name
        book, fixes = survey.book, survey.fixes
        self.rays: list[tuple[str, Ray, Anchor]] = []
        for ray in book.rays_to.get(name, ()):
            if ray.setup.station in fixes and (bearing := survey.ray_bearing(ray)) is not None:
                self.rays.append((ray.setup.station, ray, (survey.origin(ray.setup), bearing)))
        self.rounds: list[list[Ray]] = []
        for setup in book.setups.get(name, ()):
            for target, ray in setup.rays.items():
                if target in fixes and ray.bearing is not None:
                    self.rays.append(
                        (target, ray, (fixes[target].position, ray.grid_bearing + math.pi))
                    )
            if len(seen := [ray for ray in setup.directions() if ray.target in fixes]) > 1:
                self.rounds.append(seen)
        self.sides: dict[str, Side] = {
            k: s for k, s in book.sides.get(name, {}).items() if k in fixes
        }
        self.origins = {known: anchor[0] for known, _, anchor in self.rays}

    def place(self, known: str) -> Position:
        return self.origins.get(known, self.survey.fixes[known].position)

    def anchors(self) -> Anchors:
        return Anchors(
            [anchor for _, _, anchor in self.rays],
            [(self.place(known), side.length) for known, side in self.sides.items()],
            [
                [(self.place(ray.target), ray.grid_direction) for ray in rays]
                for rays in self.rounds
            ],
        )

    def observations(self) -> list[Ray | Side]:
        return [
            *(r for _, r, _ in self.rays),
            *(r for rays in self.rounds for r in rays),
            *self.sides.values(),
        ]

    def candidates(self) -> list[Determination]:
        """Return every single determination, the strongest kinds first."""
        found = [*self._free_stations(), *self._polar()] or list(self._resections())
        return [*found, *self._cuts()] or list(self._arcs())

    def _found(
        self, method: str, position: Position, known: list[str], first: Ray | Side
    ) -> Determination:
        return Determination(self.name, method, position, known, first.sights[0])

    def _polar(self) -> Iterator[Determination]:
        for known, ray, (origin, bearing) in self.rays:
            if known in self.sides:
                position = origin + cmath.rect(self.sides[known].length, bearing)
                yield self._found("polar", position, [known], ray)

    def _free_stations(self) -> Iterator[Determination]:
        for rays in self.rounds:
            measured = [ray for ray in rays if ray.target in self.sides]
            if len(measured) < 2:
                continue
            polar = [cmath.rect(self.sides[r.target].length, r.grid_direction) for r in measured]
            targets = [ray.target for ray in measured]
            position = intersections.free_station(list(map(self.place, targets)), polar)
            if position is not None:
                yield self._found("free station", position, targets, rays[0])

    def _cuts(self) -> Iterator[Determination]:
        for (a, ray, first), (b, _, second) in combinations(self.rays[:_MOST_CUT_RAYS], 2):
            if a == b:
                continue
            if (position := intersections.forward_intersection(first, second)) is not None:
                yield self._found("intersection", position, [a, b], ray)
            else:
                self._blocked(Message("obstacle_parallel_rays", first=a, second=b))
        if len(self.origins) == 1:
            yield from self._side_cuts()

    def _side_cuts(self) -> Iterator[Determination]:
        """A ray to the new point also orients a set-up on it (Seitwärtsschnitt)."""
        for rays, (known, _, anchor) in product(self.rounds, self.rays):
            if not (back := next((ray for ray in rays if ray.target == known), None)):
                continue
            for other in (ray for ray in rays if ray is not back):
                bearing = anchor[1] + other.grid_direction - back.grid_direction
                second = self.place(other.target), bearing
                if (position := intersections.forward_intersection(anchor, second)) is not None:
                    yield self._found("intersection", position, [known, other.target], other)

    def _resections(self) -> Iterator[Determination]:
        for rays in (rays for rays in self.rounds if len(rays) > 2):
            directions = [(self.place(ray.target), ray.grid_direction) for ray in rays]
            if (position := intersections.resection(directions)) is not None:
                yield self._found("resection", position, [ray.target for ray in rays], rays[0])
            else:
                self._blocked(Message("obstacle_danger_circle"))

    def _arcs(self) -> Iterator[Determination]:
        """Two circles cut twice. Another observation, or the column `side`, must choose."""
        anchors = self.anchors()
        for (a, first), (b, second) in combinations(list(self.sides.items())[:_MOST_CUT_RAYS], 2):
            both = intersections.arc_section(
                (self.place(a), first.length), (self.place(b), second.length)
            )
            if both is None:
                self._blocked(Message("obstacle_arcs_apart", first=a, second=b))
                continue
            left, right = (math.hypot(*(row[0] for row in anchors.misfits(p))) for p in both)
            stated = next((s.side for s in first.sights + second.sights if s.side), None)
            if max(left, right) > 5 * min(left, right) + 0.02 * abs(both[0] - both[1]) + 0.1:
                yield self._found("arc section", both[right < left], [a, b], first)
            elif stated:
                yield self._found("arc section", both[stated == "right"], [a, b], first)
            else:
                self._blocked(Message("obstacle_left_or_right", first=a, second=b))

    def _blocked(self, reason: Message) -> None:
        self.survey.obstacles[self.name] = reason


def determine(survey: Survey, name: str, *, spare_traverses: bool) -> None:
    """Fix a point from all that ties it to fixed ones, if that is enough."""
    if name in survey.fixes or (spare_traverses and leads_on(survey, name)):
        return
    evidence = _Evidence(survey, name)
    candidates = evidence.candidates()
    if not candidates:
        return
    first = candidates[0]
    if first.method == "polar":  # other distances stay free, to be checked as ties (Spannmaße)
        evidence.sides = {k: side for k, side in evidence.sides.items() if k in evidence.origins}
    anchors = evidence.anchors()
    reach = max(
        abs(evidence.place(known) - first.position) for c in candidates for known in c.known_points
    )
    deviations = survey.direction_sigma(), survey.distance_sigma(reach)
    position, sigma = anchors.best_fit(first.position, *deviations)
    if not (math.isfinite(sigma) and abs(position - first.position) < reach):
        position = first.position
    basis, observations = Basis(), evidence.observations()
    survey.rest_on(basis, observations)
    basis.step.weighted_as = {own: deviations[isinstance(own, Side)] for own in observations}
    misfits = [abs(row[0]) for row in anchors.misfits(position)]
    if len(misfits) - len(anchors.rounds) > 2:
        sights = [first.sight, *(s for observation in observations for s in observation.sights)]
        polar = [c.position for c in candidates if c.method == "polar"]
        spread = max([*misfits, *(abs(a - b) for a, b in combinations(polar, 2))])
        kind: CheckKind = "determined_twice" if len(polar) > 1 else "point_misfit"
        basis.checks.append(survey.audit.by_rule(kind, "position", name, spread, sights, s=reach))
    survey.fix(name, Fix(position, first.method, first.sight, basis))
    survey.determinations += candidates if len(candidates) > 1 else []
