"""Traverses that meet in a new point (Knotenpunkt), computed together."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import combinations
from typing import NamedTuple

from geodcore.traverse import Branch, Traverse, junction_bearing, junction_position
from pipelines.stages.fieldbook import paths, traverses
from pipelines.stages.fieldbook.book import Book, Ray, Setup, TraverseName
from pipelines.stages.fieldbook.paths import TraversePath
from pipelines.stages.fieldbook.survey import ComputedTraverse, Orientation, Step, Survey
from schemas.message import Message

_MOST_BRANCHES = 6
"""Further branches close on the result. This bounds the number of majorities to try."""
_CLEAR_LEAD, _MARGINAL_STRAIN = 2.0, 4.0


class _Reading(NamedTuple):
    """A direction at the junction, and the rays that refer it to the common zero, its own first."""

    direction: float
    rays: list[Ray]


@dataclass(frozen=True, eq=False)
class _Arm:
    """A branch as the book has it, and as numbers."""

    path: TraversePath
    branch: Branch
    reading: _Reading | None


@dataclass(frozen=True)
class _Mean:
    """The junction as some branches give it, and those branches closed on it."""

    arms: Sequence[_Arm]
    zero: float | None
    position: complex
    closed: list[ComputedTraverse]
    strain: float


def compute_on(survey: Survey, path: TraversePath) -> bool:
    """Compute the first junction on a closed path, and tell whether there was one.

    Only its own branches make a junction on a named traverse. Others are of lower order.
    """
    points = path.points
    for k, others in _junctions_on(survey, points, None if path.any_name else path.name):
        halves = [replace(path, points=p) for p in (points[: k + 1], points[: k - 1 : -1])]
        if compute(survey, halves + others, fewest=3):
            return True
    return False


def _junctions_on(
    survey: Survey, points: Sequence[str], name: TraverseName | None = None
) -> Iterator[tuple[int, list[TraversePath]]]:
    """Yield the index of each inner point that further branches reach, and those branches."""
    barred = set(points[1:-1])
    for k, point in enumerate(points[1:-1], 1):
        if len(survey.book.sides[point]) > 2:
            found = paths.branches(survey, point, barred, name)
            if others := [b for b in found if b.points[-2] not in (points[k - 1], points[k + 1])]:
                yield k, others


def compute(survey: Survey, branches: Sequence[TraversePath], *, fewest: int) -> bool:
    """Fix the point in which the branches end, if enough of them can give its position."""
    junction = branches[0].points[-1]
    sides = survey.book.sides[junction]
    if all(len(b.points) == 2 and not sides[b.points[0]].traverse for b in branches):
        return False  # a single point, which is better fixed by least squares
    readings = _readings(survey.book, junction, [b.points[-2] for b in branches])
    arms = [_arm(survey, b, readings.get(b.points[-2])) for b in branches]
    zero = junction_bearing([arm.branch for arm in arms])
    arms = [arm for arm in arms if arm.branch.arrival(zero) is not None][:_MOST_BRANCHES]
    if len(arms) < fewest or not (mean := _mean(survey, arms)):
        return False
    if mean.strain > 1:
        mean = _majority(survey, arms) or mean
    _fix(survey, mean)
    for arm in arms:
        # A branch through another junction waits for that one's vote.
        if arm not in mean.arms and not any(_junctions_on(survey, arm.path.points)):
            traverses.compute(survey, arm.path)
    return True


def withdraw_blame(survey: Survey) -> None:
    """Accuse no reading of branches that failed together: each shows a share of the same slip."""
    together: dict[tuple[str, Step], list[ComputedTraverse]] = defaultdict(list)
    for traverse in survey.traverses:
        if traverse.failures:
            for end in {traverse.stations[0], traverse.stations[-1]} & survey.fixes.keys():
                step = survey.fixes[end].basis.step
                if traverse.kind != "open" and traverse.sides[0] in step.observations:
                    together[end, step].append(traverse)
    for (junction, _), failed in together.items():
        names = [traverse.name for traverse in failed]
        for check in (check for traverse in failed for check in traverse.failures):
            check.suspect, check.suspected = None, ()
            check.suggestion = Message("junction_no_majority", junction=junction, names=names)


def _readings(book: Book, junction: str, neighbours: Sequence[str]) -> dict[str, _Reading]:
    """Return the directions at a junction. Set-ups that share a target are turned onto one zero."""
    waiting = [setup for setup in book.setups.get(junction, ()) if setup.directions()]
    waiting.sort(key=lambda setup: -sum(name in setup.rays for name in neighbours))
    readings: dict[str, _Reading] = {}
    while setup := next((s for s in waiting if not readings or _shared(s, readings)), None):
        waiting.remove(setup)
        turn, link = 0.0, []
        if shared := _shared(setup, readings):
            earlier = readings[shared.target]
            turn, link = earlier.direction - shared.grid_direction, [shared, *earlier.rays]
        for ray in setup.directions():
            readings.setdefault(ray.target, _Reading(ray.grid_direction + turn, [ray, *link]))
    return readings


def _shared(setup: Setup, readings: dict[str, _Reading]) -> Ray | None:
    return next((ray for ray in setup.directions() if ray.target in readings), None)


def _arm(survey: Survey, path: TraversePath, reading: _Reading | None) -> _Arm:
    start = survey.fixes[path.points[0]].position
    run = traverses.draft(survey, path, start, None)
    if run.observed:
        return _Arm(path, Branch(run.observed, reading.direction if reading else None), reading)
    bearings, lengths = run.solution.bearings, [side.length for side in run.sides]
    return _Arm(path, Branch(Traverse.from_bearings(start, lengths, bearings), None), None)


def _mean(survey: Survey, arms: Sequence[_Arm]) -> _Mean | None:
    branches = [arm.branch for arm in arms]
    zero = junction_bearing(branches)
    position = junction_position(branches, zero)
    if position is None:
        return None
    # A bearing that one branch alone has brought is no check on that branch.
    is_checked = sum(branch.carries_bearing for branch in branches) > 1
    closed = [
        _close(
            survey, arm, position, zero if is_checked or not arm.branch.carries_bearing else None
        )
        for arm in arms
    ]
    return _Mean(arms, zero, position, closed, max(traverses.strain(survey, t) for t in closed))


def _close(survey: Survey, arm: _Arm, position: complex, zero: float | None) -> ComputedTraverse:
    path, reading, run = arm.path, arm.reading, arm.branch.traverse
    given: dict[str, traverses.EndBearing] = {}
    if reading:
        bearing = None if zero is None else zero + reading.direction
        given[path.points[-1]] = (bearing, reading.rays)
    if run.start_bearing is None:
        outwards = replace(path, points=path.points[::-1])
        return traverses.draft(survey, outwards, position, run.start, given)
    return traverses.draft(survey, path, run.start, position, given)


def _majority(survey: Survey, arms: Sequence[_Arm]) -> _Mean | None:
    """Return the mean of the most branches that agree, unless as many agree on another."""
    for size in range(len(arms) - 1, 1, -1):
        means = (_mean(survey, chosen) for chosen in combinations(arms, size))
        agreed = sorted((m for m in means if m and m.strain <= 1), key=lambda m: m.strain)
        if len(agreed) == 1:
            return agreed[0]
        if agreed:
            # A slip just over the limit hides in several means, and the best fit tells. If a gross
            # one hides, some branches are blind to it, and their fit tells nothing.
            best = agreed[0]
            rest = [_close(survey, a, best.position, best.zero) for a in arms if a not in best.arms]
            is_marginal = all(traverses.strain(survey, t) <= _MARGINAL_STRAIN for t in rest)
            return best if is_marginal and agreed[1].strain > _CLEAR_LEAD * best.strain else None
    return None


def _fix(survey: Survey, mean: _Mean) -> None:
    for traverse in mean.closed:
        traverses.record(survey, traverse)
    basis = traverses.common_basis(survey, mean.closed)
    for traverse in mean.closed:
        traverses.fix_stations(survey, traverse, basis)
    # The junction is oriented here, so that no outvoted branch's station enters its orientation.
    for reading in (arm.reading for arm in mean.arms):
        if reading and mean.zero is not None:
            ray = reading.rays[0]
            value = mean.zero + reading.direction - ray.grid_direction
            survey.orientations.setdefault(ray.setup, Orientation(value, [])).rays.append(ray)
