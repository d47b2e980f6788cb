"""Finding traverses in the observations: the shortest chain of new points between known ones."""

from collections import defaultdict, deque
from collections.abc import Container, Iterator
from dataclasses import dataclass

from pipelines.stages.fieldbook.book import Book, Side, TraverseName
from pipelines.stages.fieldbook.survey import Survey


@dataclass(frozen=True)
class TraversePath:
    """In a compass path each side has its own bearing; in any other, each station an angle."""

    points: list[str]
    name: TraverseName | None
    compass: bool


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
        joined = book.bearing(station, ahead) if path.compass else book.angle(back, station, ahead)
        if joined and ahead != back and side.traverse == path.name:
            yield ahead


def is_oriented(survey: Survey, start: str, first: str) -> bool:
    """Tell whether the side from a fixed point to a new one has a bearing."""
    rays = survey.book.rays(start, first)
    return survey.book.bearing(start, first) is not None or any(
        survey.ray_bearing(r) is not None for r in rays
    )


def _beginnings(survey: Survey, start: str) -> Iterator[TraversePath]:
    for first, side in survey.book.sides.get(start, {}).items():
        for compass in (False, True):
            if first not in survey.fixes and (not compass or survey.book.bearing(start, first)):
                yield TraversePath([start, first], side.traverse, compass)


def _close(survey: Survey, path: TraversePath) -> TraversePath | None:
    """Extend a beginning to the nearest fixed point, or back to its own start."""
    start, first = path.points
    before, queue = {first: start}, deque([first])
    while queue:
        station = queue.popleft()
        for ahead in _onward(survey.book, path, before[station], station):
            if ahead in survey.fixes or ahead == start:
                points = [ahead, station]
                while points[-1] != first:
                    points.append(before[points[-1]])
                return TraversePath([start, *reversed(points)], path.name, path.compass)
            if ahead not in before:
                before[ahead] = station
                queue.append(ahead)
    return None


def closed_paths(
    survey: Survey, start: str, *, named: bool, oriented: bool
) -> Iterator[TraversePath]:
    """Yield the traverses that leave a fixed point. The caller computes each before the next."""
    for beginning in _beginnings(survey, start) if start in survey.fixes else ():
        if (beginning.name is not None) == named and is_oriented(
            survey, *beginning.points
        ) == oriented:
            path = _close(survey, beginning)
            if path and (oriented or path.points[-1] != start):
                yield path


def open_paths(survey: Survey, start: str) -> Iterator[TraversePath]:
    """Yield the chains of stations that leave a fixed point and close on nothing."""
    book = survey.book
    for path in _beginnings(survey, start) if start in survey.fixes else ():
        points = path.points
        seen = set(points)
        while is_oriented(survey, *points[:2]):
            ahead = [
                p
                for p in _onward(book, path, *points[-2:])
                if p not in seen and p not in survey.fixes
            ]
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
        for beginning in _beginnings(survey, start):
            if beginning.points[1] not in seen:
                path = _close(survey, beginning)
                seen.add(beginning.points[1])
                if path and path.points[-1] == start:
                    seen.update(path.points)
                    yield path


def leads_on(survey: Survey, name: str) -> bool:
    """Tell whether a new point may be a station of a traverse: it joins two measured sides."""
    book = survey.book
    sides = book.sides.get(name, {})
    if sum(side.traverse is not None for side in sides.values()) > 1:
        return True
    onward = [other for other in sides if other not in survey.fixes]
    return bool(onward) and len(sides) - len(onward) == 1


def path_name(points: list[str]) -> str:
    """Name a path by its points, leaving out the middle of a long one."""
    return " > ".join(points if len(points) < 5 else [*points[:2], "...", points[-1]])
