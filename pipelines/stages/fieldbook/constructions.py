"""Points that conditions fix, alone or with measures: crossings, and the corners of buildings."""

import cmath
import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from itertools import chain, combinations, product
from typing import Literal, NamedTuple, TypeAlias

from geodcore.loci import Circle, Locus, Straight, cuts
from geodcore.plane import Position
from pipelines.readers.records import Condition, Sight
from pipelines.stages.fieldbook.book import MeasuredLine, Ray, Side
from pipelines.stages.fieldbook.condition_loci import loci, turns_right
from pipelines.stages.fieldbook.survey import Basis, Fix, Observed, Survey
from pipelines.stages.listing import SAME_POINT_M
from schemas.message import Message

_MOST_CLUES = 6
_FAR_M, _APART_M = 1.0, 0.3
"""A miss counts at most as the first. Places that lie closer than the second are one."""
_AS_GOOD, _NOISE, _CLEARLY_WORSE = 0.02, 0.1, 0.25
"""Differences in the sum of squared misses, in m²."""
MOST_TRIED, _MOST_STEPS = 24, 100
"""So many points are looked ahead to, in so many steps."""

Choice: TypeAlias = Literal["none", "what follows", "turn"]
"""What may choose between two places of a point."""


class _Clue(NamedTuple):
    """A locus of a new point. It has several `shapes` if the side is not known."""

    shapes: list[Locus]
    parents: list[str]
    source: Observed

    def miss(self, place: Position) -> float:
        return min(_FAR_M, *(shape.miss(place) for shape in self.shapes))


@dataclass(frozen=True, eq=False, slots=True)
class _Candidate:
    cost: float
    place: Position
    clues: tuple[_Clue, _Clue]


class _Places(Mapping[str, Position]):
    """The survey's positions, and some more on trial."""

    def __init__(self, survey: Survey) -> None:
        self._fixes, self.tried = survey.fixes, dict[str, Position]()

    def __getitem__(self, name: str) -> Position:
        return self.tried[name] if name in self.tried else self._fixes[name].position

    def __contains__(self, name: object) -> bool:
        return name in self._fixes or name in self.tried

    def __iter__(self) -> Iterator[str]:
        return chain(self._fixes, self.tried)

    def __len__(self) -> int:
        return len(self._fixes) + len(self.tried)


def construct(survey: Survey, name: str, *, choice: Choice) -> None:
    """Fix a point from two loci."""
    book = survey.book
    if name in survey.fixes or not (name in book.conditions_at or name in book.lines_at):
        return
    best = _best(survey, name, _Places(survey))
    if len(best) > 1 and choice != "none":
        best = _by_what_follows(survey, name, best, may_guess=choice == "turn")
    if len(best) > 1:
        gap = abs(best[0].place - best[1].place)
        survey.obstacles.setdefault(name, Message("obstacle_two_places", gap=gap))
        survey.forks[name] = [candidate.place for candidate in best]
    elif best:
        _fix(survey, name, best[0])


def _clues(survey: Survey, name: str, places: _Places) -> Iterator[_Clue]:
    book = survey.book
    for condition in book.conditions_at.get(name, ()):
        for shapes, parents in loci(condition, name, places, book.conditions[condition].scale):
            if shapes:
                yield _Clue(shapes, parents, condition)
    for other, side in book.sides.get(name, {}).items():
        if other in places:
            yield _Clue([Circle(places[other], side.length)], [other], side)
    for line in book.lines_at.get(name, ()):
        yield from _on_line(line, name, places) if name in line.first_marks else ()
    for ray in book.rays_to.get(name, ()):
        if ray.setup.station in survey.fixes and (angle := survey.ray_bearing(ray)) is not None:
            sight = Straight(survey.origin(ray.setup), cmath.rect(1, angle))
            yield _Clue([sight], [ray.setup.station], ray)


def _on_line(line: MeasuredLine, name: str, places: _Places) -> Iterator[_Clue]:
    """One point of a line gives a circle. Two give the place, which matters only on trial."""
    marks = line.first_marks
    fixed = [other for other in marks if other in places]
    if not fixed:
        return
    first, last = fixed[0], max(fixed, key=lambda other: abs(marks[other][1] - marks[fixed[0]][1]))
    arm, base = ((marks[other][1] - marks[first][1]) * line.side.scale for other in (name, last))
    row = marks[first if name == line.side.ends[0] else name][0]
    if places.tried and abs(base) >= _APART_M:
        place = places[first] + arm * (places[last] - places[first]) / base
        yield from (_Clue([Straight(place, way)], [first, last], row) for way in (1, 1j))
    yield _Clue([Circle(places[first], abs(arm))], [first], row)


def _best(survey: Survey, name: str, places: _Places) -> list[_Candidate]:
    """Return the place that fits all loci best, and any others that fit as well."""
    clues = list(_clues(survey, name, places))
    is_twin = any(isinstance(c.source, Condition) and c.source.kind == "same" for c in clues)
    taken = [] if is_twin else [places[parent] for clue in clues for parent in clue.parents]
    found = []
    for pair in combinations(clues[:_MOST_CLUES], 2):
        for shapes in product(pair[0].shapes, pair[1].shapes):
            for place, sine in cuts(*shapes):
                if all(abs(place - other) > SAME_POINT_M for other in taken):
                    cost = sum(clue.miss(place) ** 2 for clue in clues)
                    found.append((cost + _AS_GOOD * (1 - sine) / 2, _Candidate(cost, place, pair)))
    best: list[_Candidate] = []
    for _, own in sorted(found, key=lambda pair: pair[0]):
        # Loci that contradict each other cut in several places around the true one.
        is_new = all(abs(own.place - b.place) > _APART_M + 3 * b.cost**0.5 for b in best)
        if is_new and (not best or own.cost <= best[0].cost + _AS_GOOD):
            best.append(own)
    return best


def _by_what_follows(
    survey: Survey, name: str, rivals: list[_Candidate], *, may_guess: bool
) -> list[_Candidate]:
    """Choose the place from which the next points fit clearly best, or else the right turn.

    If no place fits, there is a slip and any choice will fail a check.
    """
    places = _Places(survey)
    costs = {own: own.cost + _Lookahead(survey).cost(name, own.place, {}) for own in rivals}
    least = min(costs.values())
    left = [own for own in rivals if costs[own] < least + _CLEARLY_WORSE]
    if not may_guess:
        return left if least < _CLEARLY_WORSE else rivals
    if len(left) > 1 and (angle := _right_angle(survey, name, places)):
        turning = [own for own in left if _turn(angle, name, own.place, places)]
        if 0 < len(turning) < len(left):
            survey.guesses[name] = angle
            return turning[:1]
    if least <= _CLEARLY_WORSE:
        return left
    source = left[0].clues[0].source
    survey.forced[name] = source.sights[0] if isinstance(source, Ray | Side) else source
    return left[:1]


def _right_angle(survey: Survey, name: str, places: _Places) -> Condition | None:
    """Return one in which only this point has no place."""
    for own in survey.book.conditions_at.get(name, ()):
        if own.kind == "right-angle" and all(n == name or n in places for n in own.points):
            return own
    return None


def _turn(condition: Condition, name: str, place: Position, places: _Places) -> bool:
    return turns_right(condition, {n: place if n == name else places[n] for n in condition.points})


class _Lookahead:
    """Constructs the next points on trial, each in all the places that fit it."""

    def __init__(self, survey: Survey) -> None:
        self._survey, self._places, self._steps = survey, _Places(survey), 0

    def cost(self, name: str, place: Position, waiting: Mapping[str, list[_Candidate]]) -> float:
        """Return how badly they fit at best. What is too much work to refute counts as fitting.

        `waiting` are the points that can be placed next. One with one place goes before a fork.
        """
        self._steps += 1
        survey, places = self._survey, self._places
        if self._steps > _MOST_STEPS or len(places.tried) > MOST_TRIED:
            return 0.0
        places.tried[name] = place
        near = (
            other for other in dict.fromkeys(survey.book.neighbours(name)) if other not in places
        )
        found = {**waiting, **{other: _best(survey, other, places) for other in near}}
        found = {other: own for other, own in found.items() if own and other != name}
        least = math.inf if found else 0.0
        following = min(found, key=lambda other: len(found[other]), default="")
        for own in found.get(following, ()):
            miss = own.cost if own.cost > _NOISE else 0.0
            if miss < least:
                least = min(least, miss + self.cost(following, own.place, found))
        del places.tried[name]
        return least


def _fix(survey: Survey, name: str, chosen: _Candidate) -> None:
    basis, rows = Basis(), list[Sight | Condition]()
    for clue in chosen.clues:
        if isinstance(clue.source, Ray | Side):
            survey.rest_on(basis, [clue.source])
            rows.append(clue.source.sights[0])
        else:
            basis.step.observations.append(clue.source)
            survey.uses[clue.source] += 1
            rows.insert(0, clue.source)
        basis.depends_on |= dict.fromkeys(clue.parents)
    survey.fix(name, Fix(chosen.place, "construction", rows[0], basis))
