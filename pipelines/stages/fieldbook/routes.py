"""Finding traverses in the observations: the shortest chain of new points between known ones."""

from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass

from pipelines.stages.fieldbook.book import Book
from pipelines.stages.fieldbook.survey import Survey


@dataclass(frozen=True)
class Route:
    """In a compass route each side has its own bearing; in any other, each station an angle."""

    points: list[str]
    name: str | None
    compass: bool


def _onward(book: Book, route: Route, back: str, station: str) -> Iterator[str]:
    for ahead, side in book.sides.get(station, {}).items():
        joined = book.bearing(station, ahead) if route.compass else book.angle(back, station, ahead)
        if joined and ahead != back and side.traverse == route.name:
            yield ahead


def is_oriented(survey: Survey, start: str, first: str) -> bool:
    """Tell whether the side from a fixed point to a new one has a bearing."""
    rays = survey.book.rays(start, first)
    return survey.book.bearing(start, first) is not None or any(
        survey.ray_bearing(r) is not None for r in rays
    )


def _beginnings(survey: Survey, start: str) -> Iterator[Route]:
    for first, side in survey.book.sides.get(start, {}).items():
        for compass in (False, True):
            if first not in survey.fixes and (not compass or survey.book.bearing(start, first)):
                yield Route([start, first], side.traverse, compass)


def _close(survey: Survey, route: Route) -> Route | None:
    """Extend a beginning to the nearest fixed point, or back to its own start."""
    start, first = route.points
    before, queue = {first: start}, deque([first])
    while queue:
        station = queue.popleft()
        for ahead in _onward(survey.book, route, before[station], station):
            if ahead in survey.fixes or ahead == start:
                points = [ahead, station]
                while points[-1] != first:
                    points.append(before[points[-1]])
                return Route([start, *reversed(points)], route.name, route.compass)
            if ahead not in before:
                before[ahead] = station
                queue.append(ahead)
    return None


def closed_routes(survey: Survey, start: str, *, named: bool, oriented: bool) -> Iterator[Route]:
    """Yield the traverses that leave a fixed point. The caller computes each before the next."""
    for beginning in _beginnings(survey, start) if start in survey.fixes else ():
        if (beginning.name is not None) == named and is_oriented(
            survey, *beginning.points
        ) == oriented:
            route = _close(survey, beginning)
            if route and (oriented or route.points[-1] != start):
                yield route


def open_routes(survey: Survey, start: str) -> Iterator[Route]:
    """Yield the chains of stations that leave a fixed point and close on nothing."""
    book = survey.book
    for route in _beginnings(survey, start) if start in survey.fixes else ():
        points = route.points
        seen = set(points)
        while is_oriented(survey, *points[:2]):
            ahead = [
                p
                for p in _onward(book, route, *points[-2:])
                if p not in seen and p not in survey.fixes
            ]
            stations = [p for p in ahead if any(_onward(book, route, points[-1], p))]
            if not stations and len(ahead) != 1:
                break
            points.append((stations or ahead)[0])
            seen.add(points[-1])
        if len(points) > 2:
            yield route


def floating_rings(survey: Survey) -> Iterator[Route]:
    """Yield the rings that nothing ties down. Their closures can still be checked."""
    seen: set[str] = set()
    for start in list(survey.book.setups):
        for beginning in _beginnings(survey, start):
            if beginning.points[1] not in seen:
                route = _close(survey, beginning)
                seen.add(beginning.points[1])
                if route and route.points[-1] == start:
                    seen.update(route.points)
                    yield route


def leads_on(survey: Survey, name: str) -> bool:
    """Tell whether a new point may be a station of a traverse: it joins two measured sides."""
    book = survey.book
    sides = book.sides.get(name, {})
    if sum(side.traverse is not None for side in sides.values()) > 1:
        return True
    onward = [other for other in sides if other not in survey.fixes]
    return bool(onward) and len(sides) - len(onward) == 1


def route_name(points: list[str]) -> str:
    """Name a route by its points, leaving out the middle of a long one."""
    return " > ".join(points if len(points) < 5 else [*points[:2], "...", points[-1]])
