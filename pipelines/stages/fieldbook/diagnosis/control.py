"""The known points that a traverse hangs on, and how far the rest of the survey bears them out."""

import cmath
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.spatial import KDTree

from geodcore import slips
from geodcore.angles import signed
from geodcore.arrays import Complexes, Floats
from geodcore.plane import Position, bearing
from pipelines.stages.audit import Acceptances
from pipelines.stages.fieldbook.book import Ray
from pipelines.stages.fieldbook.survey import ComputedTraverse, Survey

_NEIGHBOURS = 8
_AGREEING_M = 0.3
"""Two known targets of a set-up confirm each other if neither is missed by more than this."""


@dataclass(frozen=True)
class End:
    """A known end of a traverse. `targets` are the known points that orient it, as seen from it."""

    name: str
    index: int
    position: Position
    targets: dict[str, complex]

    def turn(self, shift: complex) -> float:
        """Return how the orientation changes if the end moves."""
        turns = sum(abs(sight) * cmath.phase(1 - shift / sight) for sight in self.targets.values())
        return turns / self._reach if self.targets else 0.0

    def target_turns(self, name: str, shifts: Complexes) -> Floats:
        """Return how the orientation changes if one target moves, for each of the shifts."""
        sight = self.targets[name]
        turns: Floats = np.angle(1 + shifts / sight) * abs(sight) / self._reach
        return turns

    @cached_property
    def _reach(self) -> float:
        return sum(map(abs, self.targets.values()))


class Control:
    def __init__(self, survey: Survey) -> None:
        self.survey = survey
        self._doubted = survey.doubted(Acceptances())
        self.confirmed = self._confirmed() - self._doubted
        self._known = [name for name, fix in survey.fixes.items() if fix.known]

    def orienting_rays(self, traverse: ComputedTraverse, index: int) -> list[Ray]:
        """Return the rays to known targets that give an end of the traverse its bearing."""
        observed, rays = traverse.observed, traverse.rays
        if observed is None or observed.closing_angle is not None or 0 < index < len(rays) - 1:
            return []
        setups = [ray.setup for ray in rays[index] if ray.bearing is None]
        found = (self.survey.orientations.get(setup) for setup in setups)
        return [
            ray
            for orientation in found
            for ray in (orientation.rays if orientation else ())
            if ray.target in self.survey.fixes and ray.target not in traverse.stations[1:-1]
        ]

    def ends(self, traverse: ComputedTraverse) -> list[End]:
        fixes, ends = self.survey.fixes, []
        for index in (0, len(traverse.sides)):
            if fix := fixes.get(traverse.stations[index]):
                rays = self.orienting_rays(traverse, index)
                targets = {r.target: fixes[r.target].position - fix.position for r in rays}
                targets = {name: sight for name, sight in targets.items() if sight}
                ends.append(End(traverse.stations[index], index, fix.position, targets))
        return ends

    def rates(self, name: str) -> tuple[float, float]:
        """Return how likely a point is wrong in one coordinate, and how likely in both."""
        if name in self._doubted:
            return 0.0, 1.0
        rate = slips.POINT_RATE * (slips.CONFIRMED_FACTOR if name in self.confirmed else 1)
        if self.survey.fixes[name].is_computed:  # nobody has copied its coordinates
            return 0.0, rate
        return rate * (1 - slips.FREE_SHIFT_SHARE), rate * slips.FREE_SHIFT_SHARE

    def mistakable(self, name: str, end: End) -> dict[str, complex]:
        """Return the points that may have been meant by `name`, with the shift that leads to each.

        They are those with a similar number, and the known points nearest to the end. A survey
        holds only the points that its books name.
        """
        fixes = self.survey.fixes
        others = [text for _, text in slips.misreadings(name) if text in fixes]
        if self._known:
            ranks = range(1, min(_NEIGHBOURS, len(self._known)) + 1)
            nearest = self._tree.query((end.position.real, end.position.imag), list(ranks))[1]
            others += [self._known[k] for k in nearest]
        shifts = {other: fixes[other].position - fixes[name].position for other in others}
        return {other: shift for other, shift in shifts.items() if shift and other != end.name}

    @cached_property
    def _tree(self) -> KDTree:
        places = (self.survey.fixes[name].position for name in self._known)
        return KDTree([(place.real, place.imag) for place in places])

    def _confirmed(self) -> set[str]:
        survey, names = self.survey, set[str]()
        for traverse in survey.traverses:
            passed = any(check.status == "pass" for check in traverse.checks[1:])
            closes = passed and traverse.solution.across is not None and not traverse.failures
            if closes and traverse.stations[0] != traverse.stations[-1]:
                names.update(traverse.stations)
                names.update(name for end in self.ends(traverse) for name in end.targets)
        for setup, orientation in survey.orientations.items():
            # A new station was fitted to its targets, so their agreement may prove nothing.
            if len(orientation.rays) > 1 and survey.fixes[setup.station].known:
                origin, misses = survey.origin(setup), []
                for ray in orientation.rays:
                    target = survey.fixes[ray.target].position
                    turn = signed(bearing(origin, target) - ray.grid_direction - orientation.value)
                    misses.append(abs(turn * (target - origin)))
                if max(misses) <= _AGREEING_M:
                    names.update(ray.target for ray in orientation.rays)
        return names
