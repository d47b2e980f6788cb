"""Finding traverses in the observations: the shortest chain of new points between known ones."""

from collections import defaultdict, deque
from collections.abc import Container, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Literal, TypeAlias

from pipelines.stages.fieldbook.book import Book, Side, TraverseName
from pipelines.stages.fieldbook.survey import Survey

Naming: TypeAlias = Literal["named", "unnamed", "mixed"]
"""Whether a path keeps to sides of one name, to sides of none, or may take any."""


@dataclass(frozen=True)
class TraversePath:
    """In a compass path each side has its own bearing; in any other, each station an angle."""

    points: list[str]
    name: TraverseName | None
    compass: bool
    any_name: bool = False


def join_continued(book: Book, known: Container[str]) -> None:
    """Make one traverse of those that have one name and meet end to end in a new point.

    That is a traverse which runs on into the next file. All others of one name stay apart.
    """
    sides: dict[TraverseName, list[Side]] = defaultdict(list)
    for side in book.all_sides():
        if side.traverse:
            sides[side.traverse].append(side)
    for point, neighbours in book.sides.items():
        meeting: dict[str, list[TraverseName]] = defaultdict(list)
        for side in () if point in known else neighbours.values():
            if side.traverse:
                meeting[side.traverse.name].append(side.traverse)
        for first, second in (
            pair for pair in meeting.values() if len(pair) == len(set(pair)) == 2
        ):
            for side in sides[second]:
                side.traverse = first
            sides[first] += sides.pop(second)


def _onward(book: Book, path: TraversePath, back: str, station: str) -> Iterator[str]:
    for ahead, side in book.sides.get(station, {}).items():
        if ahead == back or not (path.any_name or side.traverse == path.name):
            continue
        if book.bearing(station, ahead) if path.compass else book.angle(back, station, ahead):
            yield ahead


def is_oriented(survey: Survey, start: str, first: str) -> bool:
    """Tell whether the side from a fixed point to a new one has a bearing."""
    rays = survey.book.rays(start, first)
    return survey.book.bearing(start, first) is not None or any(
        survey.ray_bearing(r) is not None for r in rays
    )


def _beginnings(survey: Survey, start: str, *, sighted: bool) -> Iterator[TraversePath]:
    """Yield the sides from a point to new ones: all, or those `sighted` in some direction.

    A station is tried again after each of its shots, so what can begin no traverse is struck off.
    """
    book, key = survey.book, (start, sighted)
    sides = book.sides.get(start, {})
    if key not in survey.leads:
        new = (name for name in sides if name not in survey.fixes)
        survey.leads[key] = [
            n for n in new if not sighted or book.rays(start, n) or book.bearing(start, n)
        ]
    survey.leads[key] = [
        n for n in survey.leads[key] if not (n in survey.fixes or _is_side_shot(survey, start, n))
    ]
    for first in survey.leads[key]:
        for compass in (False, True):
            if first not in survey.fixes and (not compass or book.bearing(start, first)):
                yield TraversePath([start, first], sides[first].traverse, compass)


def _is_side_shot(survey: Survey, station: str, target: str) -> bool:
    """Tell whether a new point only waits to be fixed as a polar point: no traverse can reach it.

    That is not said before the station is oriented, which happens when its sides are first tried.
    """
    book = survey.book
    rays = [r for r in book.rays(station, target) if r.direction is not None and r.bearing is None]
    if any(ray.setup not in survey.orientations for ray in rays) or _joins_named(book, target):
        return False
    new = (other for other in book.sides[target] if other not in survey.fixes)
    return not any(_may_be_station(book, name) for name in (target, *new))


def _may_be_station(book: Book, name: str) -> bool:
    """A traverse passes a point by an angle there, or by compass bearings to and from it."""
    return len(book.sides[name]) > 1 and (
        book.is_station(name) or any(ray.bearing is not None for ray in book.rays_to.get(name, ()))
    )


def _joins_named(book: Book, name: str) -> bool:
    return sum(side.traverse is not None for side in book.sides.get(name, {}).values()) > 1


def trace(before: Mapping[str, str], last: str) -> list[str]:
    """Return the chain that a search took to a point."""
    points = [last]
    while points[-1] in before:
        points.append(before[points[-1]])
    return points[::-1]


def _search(
    survey: Survey, path: TraversePath, before: dict[str, str], barred: Container[str] = ()
) -> TraversePath | None:
    """Extend a beginning to the nearest fixed point, or back to its own start.

    `before` gains each point that is reached, with the one before it. None is visited twice.
    """
    start, first = path.points
    if first in survey.fixes:
        return path
    before[first], queue = start, deque([first])
    while queue:
        station = queue.popleft()
        for ahead in _onward(survey.book, path, before[station], station):
            if ahead in survey.fixes or (ahead == start and ahead not in barred):
                return replace(path, points=[*trace(before, station), ahead])
            if ahead not in before and ahead not in barred:
                before[ahead] = station
                queue.append(ahead)
    return None


def closed_paths(
    survey: Survey, start: str, *, naming: Naming, oriented: bool
) -> Iterator[TraversePath]:
    """Yield the traverses that leave a fixed point. The caller computes each before the next."""
    for beginning in _beginnings(survey, start, sighted=oriented) if start in survey.fixes else ():
        fits = naming == "mixed" or (beginning.name is not None) == (naming == "named")
        if fits and is_oriented(survey, *beginning.points) == oriented:
            path = _search(survey, replace(beginning, any_name=naming == "mixed"), {})
            if path and (oriented or path.points[-1] != start):
                yield path


def branches(
    survey: Survey, junction: str, barred: set[str], name: TraverseName | None = None
) -> Iterator[TraversePath]:
    """Yield chains from fixed points to a new one that share no station, of one name or of any.

    They avoid the `barred` points. Those gain the chains' stations and all that leads nowhere.
    """
    for first, side in survey.book.sides[junction].items():
        if first in barred or (name and side.traverse != name):
            continue
        reached: set[str] = set()
        for compass in (False, True) if survey.book.bearing(junction, first) else (False,):
            beginning = TraversePath([junction, first], name, compass, any_name=name is None)
            before: dict[str, str] = {}
            if found := _search(survey, beginning, before, barred):
                reached = set(found.points[:-1])
                yield replace(found, points=found.points[::-1])
                break
            reached |= before.keys()
        barred |= reached


def meetings(survey: Survey, start: str) -> Iterator[list[TraversePath]]:
    """Yield the chains that meet one from a fixed point where no angle joins them to it."""
    for beginning in _beginnings(survey, start, sighted=True) if start in survey.fixes else ():
        before: dict[str, str] = {}
        path = replace(beginning, any_name=True)
        if not is_oriented(survey, *path.points) or _search(survey, path, before):
            continue
        barred, fixed = set(before), len(survey.fixes)
        for point in before:
            if len(survey.fixes) > fixed:
                break  # the caller has computed a junction, so the search is out of date
            found = branches(survey, point, barred)
            if others := [other for other in found if other.points[-2] != before[point]]:
                yield [replace(path, points=trace(before, point)), *others]


def open_paths(survey: Survey, start: str) -> Iterator[TraversePath]:
    """Yield the chains of stations that leave a fixed point and close on nothing."""
    book = survey.book
    for path in _beginnings(survey, start, sighted=True) if start in survey.fixes else ():
        points = path.points
        seen = set(points)
        while is_oriented(survey, *points[:2]):
            ahead = [p for p in _onward(book, path, *points[-2:]) if p not in survey.fixes]
            if loop := next((p for p in ahead if p in seen), None):
                del points[points.index(loop) + 1 :]  # the rest is a ring from there
                break
            stations = [p for p in ahead if any(_onward(book, path, points[-1], p))]
            if not stations and len(ahead) != 1:
                break
            points.append((stations or ahead)[0])
            seen.add(points[-1])
        if len(points) > 2:
            yield path


def floating_rings(survey: Survey) -> Iterator[TraversePath]:
    """Yield the rings that nothing ties down. Their closures can still be checked."""
    seen: set[str] = set()
    for start in list(survey.book.setups):
        for beginning in _beginnings(survey, start, sighted=False):
            if beginning.points[1] not in seen:
                path = _search(survey, beginning, {})
                seen.add(beginning.points[1])
                if path and path.points[-1] == start:
                    seen.update(path.points)
                    yield path


def leads_on(survey: Survey, name: str) -> bool:
    """Tell whether a new point may be a station of a traverse: it joins two measured sides."""
    book = survey.book
    sides = book.sides.get(name, {})
    if _joins_named(book, name):
        return True
    onward = [other for other in sides if other not in survey.fixes]
    return bool(onward) and len(sides) - len(onward) == 1


def path_name(points: list[str]) -> str:
    """Name a path by its points, leaving out the middle of a long one."""
    return " > ".join(points if len(points) < 5 else [*points[:2], "...", points[-1]])
