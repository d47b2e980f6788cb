"""Computing and checking one traverse."""

import math
from dataclasses import replace
from itertools import pairwise
from typing import Literal, TypeAlias

from geodcore import traverse
from geodcore.angles import DEGREE, GON
from geodcore.traverse import Solution, Traverse
from pipelines.stages.audit import Check
from pipelines.stages.fieldbook.book import Ray, Side
from pipelines.stages.fieldbook.paths import TraversePath, is_oriented, path_name
from pipelines.stages.fieldbook.survey import Basis, ComputedTraverse, Fix, Survey
from schemas.message import Message

_Closure: TypeAlias = Literal[
    "angular_closure", "linear_closure", "along_closure", "across_closure"
]
_JUNG_MU = 0.01
"""Jung's constant for taped sides: their deviation is 0.01·√s metres."""


def compute(survey: Survey, path: TraversePath) -> None:
    points, book = path.points, survey.book
    closed = points[-1] in survey.fixes or points[-1] == points[0]
    backwards = _runs_against_the_book(survey, points)
    if (
        backwards
        and closed
        and (
            path.compass or is_oriented(survey, *points[:-3:-1]) >= is_oriented(survey, *points[:2])
        )
    ):
        points, backwards = points[::-1], False
    sides = [book.sides[a][b] for a, b in pairwise(points)]
    start = survey.fixes[points[0]].position if points[0] in survey.fixes else 0j
    end = (
        (start if points[-1] == points[0] else survey.fixes[points[-1]].position)
        if closed
        else None
    )
    if path.compass:
        observed, (solution, rays) = None, _compass(survey, points, sides, start, end)
    else:
        observed, rays = _observe(
            survey, points, Traverse(start, end, [s.length for s in sides], [])
        )
        solution = traverse.solve(observed)
    name = path.name.name if path.name else path_name(points)
    if path.name and any(
        s.traverse == path.name and s in survey.spent
        for p in (points[0], points[-1])
        for s in book.sides[p].values()
    ):
        name = f"{name} ({points[0]} > {points[-1]})"  # a known point has cut it in two
    computed = ComputedTraverse(
        name,
        _kind(points, observed, closed),
        points,
        sides,
        rays,
        observed,
        solution,
        [],
        backwards,
    )
    computed.checks = _checks(survey, computed)
    for check in computed.checks:
        check.traverse_id = computed.traverse_id
    survey.traverses.append(computed)
    if points[0] in survey.fixes and (
        observed is None or observed.start_bearing is not None or end != start
    ):
        _fix_stations(survey, computed)
    else:
        survey.obstacles |= dict.fromkeys(points, Message("obstacle_floating_ring"))


def _runs_against_the_book(survey: Survey, points: list[str]) -> bool:
    """A book runs the way that its distances were measured, or else the way of its lines."""
    sides = [survey.book.sides[a][b] for a, b in pairwise(points)]
    forward = sum(
        1 if s.station == a else -1
        for a, side in zip(points, sides, strict=False)
        for s in side.sights
    )
    return forward < 0 if forward else sides[0].sights[0].line > sides[-1].sights[0].line


def _end_bearing(survey: Survey, end: str, neighbour: str) -> tuple[float | None, list[Ray]]:
    """Return the bearing from a fixed end to the next station, and the rays that give it."""
    if given := survey.book.bearing(end, neighbour):
        return given
    for ray in survey.book.rays(end, neighbour):
        if (bearing := survey.ray_bearing(ray)) is not None:
            return bearing, [ray]
    return None, []


def _observe(survey: Survey, points: list[str], bare: Traverse) -> tuple[Traverse, list[list[Ray]]]:
    inner = [
        list(survey.book.angle(*points[k - 1 : k + 2]) or ()) for k in range(1, len(points) - 1)
    ]
    angles = [(ahead.grid_direction - back.grid_direction) % math.tau for back, ahead in inner]
    first, first_rays = _end_bearing(survey, points[0], points[1])
    last, last_rays = (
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
    lengths, stated = [side.length for side in sides], survey.book.settings.compass_sigma_deg
    solution = traverse.solve_compass(
        start,
        end,
        lengths,
        [bearing for bearing, _ in found],
        [_JUNG_MU * math.sqrt(s) for s in lengths],
        [stated * DEGREE if stated else _JUNG_MU / math.sqrt(s) for s in lengths],
    )
    return solution, [rays for _, rays in found]


def _kind(points: list[str], observed: Traverse | None, closed: bool) -> str:
    if not closed:
        return "open"
    if observed is None:
        return "compass"
    if points[0] == points[-1]:
        return "ring"
    ends = (observed.start_bearing is not None) + (observed.end_bearing is not None)
    return ("unoriented", "oriented at one end", "connected")[ends]


def _checks(survey: Survey, computed: ComputedTraverse) -> list[Check]:
    solution, observed = computed.solution, computed.observed
    sights = [s for rays in computed.rays for ray in rays for s in ray.sights]
    sights = sorted(
        sights + [s for side in computed.sides for s in side.sights], key=lambda s: (s.file, s.line)
    )
    values: dict[_Closure, float | None] = {
        "angular_closure": None if solution.angular is None else solution.angular / GON,
        "linear_closure": None if solution.linear is None else abs(solution.linear),
        "along_closure": solution.along,
        "across_closure": solution.across,
    }
    return [
        survey.audit.by_rule(
            kind,
            kind,
            computed.name,
            value,
            sights,
            s=sum(side.length for side in computed.sides),
            n=len(observed.closed_stations() if observed else computed.stations),
            span=abs(solution.positions[-1] - solution.positions[0]),
            compass=observed is None,
        )
        for kind, value in values.items()
    ]


def _fix_stations(survey: Survey, computed: ComputedTraverse) -> None:
    basis = Basis(checks=list(computed.checks))
    survey.rest_on(basis, [*computed.sides, *(ray for rays in computed.rays for ray in rays)])
    solution, is_open = computed.solution, computed.kind == "open"
    for k, name in enumerate(computed.stations[1 : None if is_open else -1]):
        sights = computed.sides[k].sights
        sight = next((s for s in sights if s.target == name), sights[0])
        method = (
            "open traverse"
            if is_open
            else "compass traverse"
            if computed.observed is None
            else "traverse"
        )
        own = basis.copy()
        survey.fix(name, Fix(solution.positions[k + 1], method, sight, own))
        for ray in computed.rays[0] + computed.rays[-1]:
            if ray.setup in survey.orientations:
                survey.orientations[ray.setup].users.append(own)
