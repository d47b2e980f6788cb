"""Computing and checking one traverse."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import pairwise
from typing import Literal, TypeAlias

from geodcore import traverse
from geodcore.angles import DEGREE, GON
from geodcore.traverse import Solution, Traverse
from pipelines.stages.fieldbook.book import Ray, Side
from pipelines.stages.fieldbook.paths import TraversePath, is_oriented, path_name
from pipelines.stages.fieldbook.survey import Basis, ComputedTraverse, Fix, Survey
from schemas.message import Message

_Closure: TypeAlias = Literal[
    "angular_closure", "linear_closure", "along_closure", "across_closure"
]
EndBearing: TypeAlias = tuple[float | None, list[Ray]]
"""The bearing from an end to the next station, and the rays that give it."""
_JUNG_MU = 0.01
"""Jung's constant for taped sides: their deviation is 0.01·√s metres."""


def compute(survey: Survey, path: TraversePath) -> None:
    points = path.points
    closed = points[-1] in survey.fixes or points[-1] == points[0]
    if closed:
        at_start, at_end = is_oriented(survey, *points[:2]), is_oriented(survey, *points[:-3:-1])
        either_way = path.compass or at_start == at_end
        if _runs_against_the_book(survey, points) if either_way else at_end:
            points = points[::-1]
    start = survey.fixes[points[0]].position if points[0] in survey.fixes else 0j
    end = survey.fixes[points[-1]].position if points[-1] in survey.fixes else start
    computed = draft(survey, replace(path, points=points), start, end if closed else None)
    record(survey, computed)
    observed = computed.observed
    if points[0] in survey.fixes and (
        observed is None or observed.start_bearing is not None or end != start
    ):
        fix_stations(survey, computed, common_basis(survey, [computed]))
    else:
        survey.obstacles |= dict.fromkeys(points, Message("obstacle_floating_ring"))


def draft(
    survey: Survey,
    path: TraversePath,
    start: complex,
    end: complex | None,
    given: Mapping[str, EndBearing] | None = None,
) -> ComputedTraverse:
    """Compute a traverse without recording it. `given` holds the bearing at a junction."""
    points = path.points
    sides = [survey.book.sides[a][b] for a, b in pairwise(points)]
    if path.compass:
        observed, (solution, rays) = None, _compass(survey, points, sides, start, end)
    else:
        bare = Traverse(start, end, [side.length for side in sides], [])
        observed, rays = _observe(survey, points, bare, given or {})
        solution = traverse.solve(observed)
    return ComputedTraverse(
        _name(survey, points, sides),
        _kind(points, observed, end is not None),
        points,
        sides,
        rays,
        observed,
        solution,
        [],
        _runs_against_the_book(survey, points),
    )


def record(survey: Survey, computed: ComputedTraverse) -> None:
    """Check a traverse's closures, and keep it."""
    sights = [s for rays in computed.rays for ray in rays for s in ray.sights]
    sights += [s for side in computed.sides for s in side.sights]
    sights.sort(key=lambda s: (s.file, s.line))
    (s, n, span), compass = _terms(computed), computed.observed is None
    for kind, value in _closures(computed.solution).items():
        check = survey.audit.by_rule(
            kind, kind, computed.name, value, sights, s=s, n=n, span=span, compass=compass
        )
        check.traverse_id = computed.traverse_id
        computed.checks.append(check)
    survey.traverses.append(computed)


def strain(survey: Survey, computed: ComputedTraverse) -> float:
    """Return the largest ratio of a misclosure to its bound. Above 1, a check would fail."""
    compass = computed.observed is None
    return max(
        abs(value or 0.0) / survey.audit.bound(kind, *_terms(computed), compass=compass)
        for kind, value in _closures(computed.solution).items()
    )


def _name(survey: Survey, points: list[str], sides: list[Side]) -> str:
    names = dict.fromkeys(side.traverse for side in sides if side.traverse)
    if not names:
        return path_name(points)
    name = " + ".join(dict.fromkeys(n.name for n in names))
    is_part = any(
        side.traverse in names
        and side not in sides
        and (side in survey.spent or (end not in survey.fixes and len(survey.book.sides[end]) > 2))
        for end in (points[0], points[-1])
        for side in survey.book.sides[end].values()
    )  # a known point or a junction has cut it
    return f"{name} ({points[0]} > {points[-1]})" if is_part else name


def _runs_against_the_book(survey: Survey, points: list[str]) -> bool:
    """A book runs the way that its distances were measured, or else the way of its lines."""
    sides = [survey.book.sides[a][b] for a, b in pairwise(points)]
    forward = sum(
        1 if s.station == a else -1
        for a, side in zip(points, sides, strict=False)
        for s in side.sights
    )
    return forward < 0 if forward else sides[0].sights[0].line > sides[-1].sights[0].line


def _end_bearing(survey: Survey, end: str, neighbour: str) -> EndBearing:
    if given := survey.book.bearing(end, neighbour):
        return given
    for ray in survey.book.rays(end, neighbour):
        if (bearing := survey.ray_bearing(ray)) is not None:
            return bearing, [ray]
    return None, []


def _observe(
    survey: Survey, points: list[str], bare: Traverse, given: Mapping[str, EndBearing]
) -> tuple[Traverse, list[list[Ray]]]:
    inner = [
        list(survey.book.angle(*points[k - 1 : k + 2]) or ()) for k in range(1, len(points) - 1)
    ]
    angles = [(ahead.grid_direction - back.grid_direction) % math.tau for back, ahead in inner]
    first, first_rays = given.get(points[0]) or _end_bearing(survey, points[0], points[1])
    last, last_rays = given.get(points[-1]) or (
        _end_bearing(survey, points[-1], points[-2]) if bare.end is not None else (None, [])
    )
    observed = replace(bare, angles=angles, start_bearing=first)
    closing = (
        survey.book.angle(points[-2], points[0], points[1]) if points[0] == points[-1] else None
    )
    if closing:
        last_rays = list(closing)
        observed = replace(
            observed,
            closing_angle=(closing[1].grid_direction - closing[0].grid_direction) % math.tau,
        )
    elif last is not None:
        observed = replace(observed, end_bearing=last + math.pi)
    return observed, [first_rays, *inner, last_rays]


def _compass(
    survey: Survey, points: list[str], sides: list[Side], start: complex, end: complex | None
) -> tuple[Solution, list[list[Ray]]]:
    found = [survey.book.bearing(a, b) or (0.0, []) for a, b in pairwise(points)]
    lengths, bearings = [side.length for side in sides], [bearing for bearing, _ in found]
    of_sides, of_bearings = zip(*(_jung(survey, s) for s in lengths), strict=True)
    solution = traverse.solve_compass(start, end, lengths, bearings, of_sides, of_bearings)
    return solution, [rays for _, rays in found]


def _jung(survey: Survey, length: float) -> tuple[float, float]:
    """Return the deviations of a compass traverse's side and of its bearing."""
    stated, root = survey.book.settings.compass_sigma_deg, math.sqrt(length)
    return _JUNG_MU * root, stated * DEGREE if stated else _JUNG_MU / root


def _kind(points: list[str], observed: Traverse | None, closed: bool) -> str:
    if not closed:
        return "open"
    if observed is None:
        return "compass"
    if points[0] == points[-1]:
        return "ring"
    ends = (observed.start_bearing is not None) + (observed.end_bearing is not None)
    return ("unoriented", "oriented at one end", "connected")[ends]


def _closures(solution: Solution) -> dict[_Closure, float | None]:
    return {
        "angular_closure": None if solution.angular is None else solution.angular / GON,
        "linear_closure": None if solution.linear is None else abs(solution.linear),
        "along_closure": solution.along,
        "across_closure": solution.across,
    }


def _terms(computed: ComputedTraverse) -> tuple[float, int, float]:
    """Return what the limits depend on: the length, the number of angles and the span."""
    observed, positions = computed.observed, computed.solution.positions
    return (
        computed.length,
        len(observed.closed_stations() if observed else computed.stations),
        abs(positions[-1] - positions[0]),
    )


def common_basis(survey: Survey, together: Sequence[ComputedTraverse]) -> Basis:
    """Spend the observations of traverses whose points are fixed in one step."""
    basis = Basis(checks=[check for t in together for check in t.checks])
    sides = [side for t in together for side in t.sides]
    rays = dict.fromkeys(ray for t in together for rays in t.rays for ray in rays)
    survey.rest_on(basis, [*sides, *rays])
    if len(together) == 1 and together[0].observed is None:
        for side, bearings in zip(sides, together[0].rays, strict=True):
            of_side, of_bearing = _jung(survey, side.length)
            basis.step.weighted_as[side] = of_side
            basis.step.weighted_as |= dict.fromkeys(bearings, of_bearing * math.sqrt(len(bearings)))
    return basis


def fix_stations(survey: Survey, computed: ComputedTraverse, basis: Basis) -> None:
    """Fix the stations that are still new."""
    method = "compass traverse" if computed.observed is None else "traverse"
    if computed.kind == "open":
        method = "open traverse"
    orientations = [
        survey.orientations[observation.setup]
        for observation in basis.step.observations
        if isinstance(observation, Ray) and observation.setup in survey.orientations
    ]
    for k, name in enumerate(computed.stations):
        if name not in survey.fixes:
            sights = computed.sides[max(k - 1, 0)].sights
            sight = next((s for s in sights if s.target == name), sights[0])
            own = basis.copy()
            survey.fix(name, Fix(computed.solution.positions[k], method, sight, own))
            for orientation in orientations:
                orientation.users.append(own)
