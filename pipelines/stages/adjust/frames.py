"""Fixing points outwards from the known ones, and in provisional frames where need be."""

import cmath
import math
from collections.abc import Container, Iterable, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from geodcore.arrays import Floats
from geodcore.plane import Position, position
from geodcore.tie import fit_plane, is_collinear
from pipelines.readers.records import Condition, Sight
from pipelines.reference.catalogue import Catalogue
from pipelines.stages.audit import Audit
from pipelines.stages.fieldbook.book import Book
from pipelines.stages.fieldbook.constructions import MOST_TRIED
from pipelines.stages.fieldbook.reduce import reduce_sights
from pipelines.stages.fieldbook.solver import approximate
from pipelines.stages.fieldbook.survey import Survey
from pipelines.stages.known import KnownPosition
from pipelines.stages.reliability.net import Guess
from schemas.identity import Locality
from schemas.job import SurveySettings

FITS_M = 1.0


class Placing(NamedTuple):
    """`guesses` are the points that only the turn of a right angle has put on their side."""

    given: Mapping[str, Position]
    positions: dict[str, Position]
    guesses: dict[str, Guess]


class Frames:
    """`has_forks` tells whether any computation so far has left a point with two places."""

    def __init__(self, conditions: Sequence[Condition]) -> None:
        self._conditions, self._audit = conditions, Audit(Locality(), Catalogue())
        self.has_forks = False

    def outwards(self, sights: Sequence[Sight], given: Mapping[str, Position]) -> Survey:
        """Fix all that follows from the given points, one point from another."""
        return self.grow(self._reduced(sights, self._conditions), given)

    def completed(self, sights: Sequence[Sight], whole: Survey) -> Placing:
        """Where the known points lead no further, start from any side in a provisional frame.

        All that can be fixed there is fitted onto the points that are known by then, or waits for
        further frames.
        """
        given = {name: fix.position for name, fix in whole.fixes.items() if fix.known}
        placing, tried = Placing(given, whole.positions(), {}), set[str]()
        waiting: list[Survey] = []
        book, unturned = self._around_unplaced(sights, placing.positions)
        bearings = [sight for sight in sights if sight.bearing is not None]
        for a, b, length in _seeds(book):
            if all(end in placing.positions or end in tried for end in (a, b)):
                continue
            frame = self.grow(unturned, {a: 0j, b: complex(length)})
            frame = self._forked(frame, placing.positions, tried)
            if len(frame.fixes) > 2:
                tried.update(frame.fixes)
                waiting.append(frame := _joined(frame, waiting, placing.guesses))
            _take_in(frame, waiting, whole, placing, bearings)
        _note_guesses(whole, placing.guesses)
        return placing

    def _around_unplaced(
        self, sights: Sequence[Sight], placed: Container[str]
    ) -> tuple[Book, Book]:
        """Return what bears on points without a place, with its bearings and without.

        A bearing holds only in the true frame. A set-up or a line is taken whole.
        """

        def figure(sight: Sight) -> object:
            is_alone = not sight.line_end and sight.direction is sight.angle is None
            return sight if is_alone else (sight.station, sight.line_end)

        def is_open(record: Sight | Condition) -> bool:
            return any(name not in placed for name in record.points)

        wanted = {figure(sight) for sight in sights if is_open(sight)}
        own = [sight for sight in sights if figure(sight) in wanted]
        conditions = [condition for condition in self._conditions if is_open(condition)]
        book = self._reduced(own, conditions)
        if all(sight.bearing is None for sight in own):
            return book, book
        return book, self._reduced([replace(sight, bearing=None) for sight in own], conditions)

    def _reduced(self, sights: Sequence[Sight], conditions: Sequence[Condition]) -> Book:
        return reduce_sights(sights, None, SurveySettings(), self._audit, conditions)

    def grow(self, book: Book, start: Mapping[str, Position]) -> Survey:
        known = {name: KnownPosition(place) for name, place in start.items()}
        survey = Survey(book, known, self._audit)
        approximate(survey)
        self._audit.checks.clear()
        self.has_forks |= any(name not in survey.fixes for name in survey.forks)
        return survey

    def _forked(self, survey: Survey, positions: Mapping[str, Position], tried: set[str]) -> Survey:
        """A frame of lengths alone may be drawn either way round. Known points can tell which.

        A large one counts as `tried` even if they cannot, as its other sides lead to the same.
        """
        fork = next(((n, own) for n, own in survey.forks.items() if n not in survey.fixes), None)
        if fork is None:
            return survey
        name, places = fork
        ways = [self.grow(survey.book, survey.positions() | {name: p}) for p in places[:2]]
        if len(reached := _common(ways[0].fixes, ways[-1].fixes)) > MOST_TRIED:
            tried.update(reached)
        ways.sort(key=lambda way: _misfit(way.positions(), positions))
        best, other = (_misfit(way.positions(), positions) for way in ways)
        return ways[0] if best < other / 10 else survey


def _note_guesses(survey: Survey, guesses: dict[str, Guess], without: Container[str] = ()) -> None:
    for name, angle in survey.built_beside(survey.guesses).items():
        if name not in without:
            guesses.setdefault(name, Guess(name, angle.file, angle.line))


def _joined(frame: Survey, waiting: list[Survey], guesses: dict[str, Guess]) -> Survey:
    """Take from the `waiting` frames those with two points of this one, and make all one."""
    while other := next((w for w in waiting if len(_common(w.fixes, frame.fixes)) > 1), None):
        waiting.remove(other)
        small, frame = sorted((other, frame), key=lambda own: len(own.fixes))
        _note_guesses(small, guesses)
        there = {name: frame.fixes[name].position for name in _common(small.fixes, frame.fixes)}
        _extend(frame, _fit_in(small.positions(), there, [], frame.book))
    return frame


def _take_in(
    first: Survey, waiting: list[Survey], whole: Survey, placing: Placing, bearings: list[Sight]
) -> None:
    """Fit a frame onto the whole if it can be, and then each waiting one that this has reached."""
    frames, positions = [first], placing.positions
    while frames:
        frame = frames.pop()
        local = frame.positions()
        if not (placed := _fit_in(local, positions, bearings, whole.book)):
            continue
        if _misfit(local, positions) > FITS_M:
            _note_guesses(frame, placing.guesses, without=positions)
        positions |= _extend(whole, placed)
        waiting[:] = [own for own in waiting if any(name not in positions for name in own.fixes)]
        frames = [own for own in waiting if len(_common(own.fixes, positions)) > 1]


def _common(first: Mapping[str, object], second: Mapping[str, object]) -> list[str]:
    few, many = sorted((first, second), key=len)
    return [name for name in few if name in many]


def _extend(survey: Survey, placed: Mapping[str, Position]) -> dict[str, Position]:
    """Go on from further points, and return all that are new."""
    count = len(survey.order)
    for name in (name for name in placed if name not in survey.fixes):
        survey.take(name, KnownPosition(placed[name]))
    approximate(survey)
    return {name: survey.fixes[name].position for name in survey.order[count:]}


def _leads_on(local: Iterable[str], positions: Mapping[str, Position], book: Book) -> bool:
    """Tell whether observations lead from a frame to placed points beyond its own."""
    seen = set(local)
    waiting = [name for name in seen if name not in positions]
    while waiting:
        for name in set(book.neighbours(waiting.pop())) - seen:
            if name in positions:
                return True
            seen.add(name)
            waiting.append(name)
    return False


def _seeds(book: Book) -> list[tuple[str, str, float]]:
    seeds = [
        (line.side.ends[0], sight.target, abs(mark))
        for line in book.lines
        for sight, mark in sorted(line.marks, key=lambda pair: -abs(pair[1]))[:1]
    ]
    seeds += [(*side.ends, side.length) for side in book.all_sides()]
    return seeds or [(s.station, target, 100.0) for s in book.all_setups() for target in s.rays]


def _as_rows(positions: Mapping[str, Position], names: Iterable[str]) -> Floats:
    return np.array([(positions[name].imag, positions[name].real) for name in names])


def _misfit(local: Mapping[str, Position], positions: Mapping[str, Position]) -> float:
    """Return how far a frame misses its known points, or infinity if its mirror image fits too."""
    common = [name for name in local if name in positions]
    old, new = _as_rows(local, common), _as_rows(positions, common)
    if len(common) < 3 or is_collinear(new):
        return math.inf
    return float(np.median(np.linalg.norm(fit_plane(old, new)(old) - new, axis=1)))


def _fit_in(
    local: dict[str, Position], positions: Mapping[str, Position], bearings: list[Sight], book: Book
) -> dict[str, Position]:
    common = [name for name in local if name in positions]
    if len(common) > 1:
        fit = fit_plane(_as_rows(local, common), _as_rows(positions, common))
        fitted = fit(_as_rows(local, local)).tolist()
        return {name: position(*row) for name, row in zip(local, fitted, strict=True)}
    inner = [s for s in bearings if s.station in local and s.target in local]
    is_lone_side, is_oriented = len(local) < 3 and common, inner and common
    if is_lone_side or (not is_oriented and _leads_on(local, positions, book)):
        return {}  # further observations bear on it, so an arbitrary place would be a wrong start
    turn = 0.0
    if inner:
        sight = inner[0]
        turn = (sight.bearing or 0.0) - cmath.phase(local[sight.target] - local[sight.station])
    origin, pivot = (positions[common[0]], local[common[0]]) if common else (0j, 0j)
    return {name: origin + (place - pivot) * cmath.rect(1, turn) for name, place in local.items()}
