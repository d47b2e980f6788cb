"""Levelling lines and loops, and then trigonometric heights."""

import math
from collections import defaultdict, deque
from collections.abc import Mapping
from dataclasses import dataclass, field
from itertools import accumulate, pairwise
from statistics import fmean
from typing import Literal

from geodcore.plane import Position
from geodcore.sights import trigonometric_height
from pipelines.readers.records import Sight
from pipelines.reference.catalogue import units
from pipelines.stages.audit import UNKNOWN_LENGTH_M, Audit, Check, CheckKind
from pipelines.stages.fieldbook.book import Book
from pipelines.stages.fieldbook.doubts import in_rises
from pipelines.stages.fieldbook.paths import path_name, trace
from pipelines.stages.fieldbook.survey import Basis
from pipelines.stages.items import reached
from pipelines.stages.known import KnownHeight
from pipelines.stages.suspects import Doubt, blame, sigma_of
from schemas.catalogue import Quantity
from schemas.message import Message

_CLOSES_BY_FAR = 0.01


@dataclass(slots=True, eq=False)
class Link:
    """The mean height difference from `start` to the other end. A `length` of 0 is unknown."""

    start: str
    sights: list[Sight] = field(default_factory=list)
    rises: list[float] = field(default_factory=list)
    length: float = 0.0
    checks: list[Check] = field(default_factory=list)
    bound: float = 0.0
    """The misclosure at which its line fails. `misfit` is the link's share of that."""
    misfit: float = 0.0

    def rise_from(self, name: str) -> float:
        return fmean(self.rises) * (1 if name == self.start else -1)


@dataclass(slots=True)
class Level:
    """A point's height. A new one has the `sight` that gave it, and any other is `known`.

    An `assumed` one only serves to close a loop, and is not published. `on_positions` names the
    points whose coordinates gave the length of a sight that has no measured distance.
    """

    height: float
    method: str
    sight: Sight | None
    basis: Basis
    assumed: bool = False
    known: KnownHeight | None = None
    on_positions: list[str] = field(default_factory=list)

    @property
    def is_listed(self) -> bool:
        """A listed height counts as given, so no check of a survey flags it."""
        return self.known is not None and self.known.origin == "list"

    @property
    def is_computed(self) -> bool:
        """Whether this survey or an earlier one computed it."""
        return self.known.origin == "survey" if self.known else self.sight is not None


def set_rises(book: Book, positions: Mapping[str, Position]) -> dict[Sight, float]:
    """Reduce each sight to a rise from mark to mark. Return the length of each that has one."""
    lengths = {}
    for sight, reduced in book.reductions.items():
        length = sight.level_length or 0.0
        if reduced.horizontal:
            length = reduced.horizontal - (reduced.eccentricity or 0.0)
        elif (
            sight.level_length is None and sight.station in positions and sight.target in positions
        ):
            length = abs(positions[sight.target] - positions[sight.station])
        if sight.height_difference is not None:
            reduced.rise = sight.height_difference
        elif sight.zenith is not None and length and not sight.reference:
            above = trigonometric_height(
                length, min(sight.zenith, math.tau - sight.zenith), book.refraction
            )
            reduced.rise = above + (sight.instrument_height or 0.0) - (sight.target_height or 0.0)
        else:
            continue
        lengths[sight] = length
    return lengths


def _unit_that_closes(measured: float, closure: Check) -> str | None:
    """Return a unit of length in which a failed line's rise would fit, and by far."""
    misclosure, limit = closure.value or 0.0, closure.limit or 0.0
    gaps = {n: abs(measured * (unit.metres - 1) - misclosure) for n, unit in units().items()}
    best = min(gaps, key=gaps.__getitem__)
    return best if gaps[best] < min(limit, _CLOSES_BY_FAR * abs(misclosure)) else None


def _is_written(link: Link) -> bool:
    return all("height_difference" in sight.written for sight in link.sights)


def _blame_line(closure: Check, links: list[Link], path: list[str]) -> None:
    """A section whose two runs disagree by the misclosure is to blame.

    Else any that was run once may be, or a known height.
    """
    once, repeated = list[Doubt](), list[Doubt]()
    for link, name in zip(links, path, strict=False):
        change = (closure.value or 0.0) * (1 if name == link.start else -1)
        doubts = in_rises(link.sights, link.rises, link.start, change, sigma_of(closure))
        (once if len(link.sights) == 1 else repeated).extend(doubts)
    blame(closure, repeated or once, has_rivals=not repeated)


class Heights:
    """The `levels` of a book's points. `links` and `spent` are those of the pass at hand.

    The first pass is `levelled`, and the second takes the trigonometric heights.
    """

    def __init__(
        self,
        book: Book,
        known: Mapping[str, KnownHeight],
        positions: Mapping[str, Position],
        audit: Audit,
    ) -> None:
        self.book, self.audit = book, audit
        self.computed_links: list[Link] = []
        self._in_another_unit: dict[str, Check] = {}
        self.levels = {
            name: Level(point.height, "known", None, Basis(), known=point)
            for name, point in known.items()
        }
        lengths = set_rises(book, positions)
        for levelled in (True, False):
            self.levelled, self.spent = levelled, set[Link]()
            self.links: dict[str, dict[str, Link]] = defaultdict(dict)
            self._link(
                {s: d for s, d in lengths.items() if (s.level_length is not None) == levelled}
            )
            if levelled:
                self._drop_placeholders()
            self._spread([name for name in self.links if name in self.levels])
            for name in list(self.links) if levelled else ():
                if name not in self.levels:
                    self.levels[name] = Level(0.0, "", None, Basis(), assumed=True)
                    self._spread([name])
            self.levels = {name: level for name, level in self.levels.items() if not level.assumed}
        # A loop closes in any unit, so it falls with a line of its file that shows a wrong one.
        for level in self.levels.values():
            if level.sight and (check := self._in_another_unit.get(level.sight.file)):
                level.basis.checks += [] if check in level.basis.checks else [check]

    def values(self) -> dict[str, float]:
        return {name: level.height for name, level in self.levels.items()}

    def _drop_placeholders(self) -> None:
        """A level's starting height in whole metres yields to any known height on its lines."""
        keyed = {n for n, lv in self.levels.items() if lv.known and lv.known.origin == "station"}
        for name in keyed.intersection(reached(self.levels.keys() - keyed, self.links)):
            if self.levels[name].height % 1 == 0:
                del self.levels[name]

    def _link(self, lengths: Mapping[Sight, float]) -> None:
        for sight, length in lengths.items():
            link = self.links[sight.station].get(sight.target) or Link(sight.station)
            self.links[sight.station][sight.target] = self.links[sight.target][sight.station] = link
            link.sights.append(sight)
            rise = self.book.reductions[sight].rise or 0.0
            link.rises.append(rise if sight.station == link.start else -rise)
            link.length = max(link.length, length)
        for start, links in self.links.items():
            for end, link in links.items():
                if link.start == start and len(link.rises) > 1:
                    self._check_repeats(link, f"{start} > {end}")

    def _check_repeats(self, link: Link, subject: str) -> None:
        quantity: Quantity = "double_levelling" if self.levelled else "height_closure"
        kind: CheckKind = "double_levelling" if self.levelled else "double_height"
        gap = max(link.rises) - min(link.rises)
        check = self.audit.by_rule(kind, quantity, subject, gap, link.sights, s=link.length or None)
        link.checks.append(check)
        if check.status == "fail":
            doubts = in_rises(link.sights, link.rises, link.start, None, sigma_of(check))
            blame(check, doubts, has_rivals=not _is_written(link))

    def _spread(self, starts: list[str]) -> None:
        """Close every line and loop first; go on by an open step only when none is left."""
        closing, opening = deque(self._steps(starts)), deque(self._steps(starts))
        dead_ends: set[str] = set()
        while closing or opening:
            may_close = bool(closing)
            start, first = (closing or opening).popleft()
            if self.links[start][first] in self.spent:
                continue
            path = self._closed_path(start, first, dead_ends) if may_close else [start, first]
            if path:
                onward = self._steps(self._compute(path))
                closing += onward
                opening += onward

    def _steps(self, starts: list[str]) -> list[tuple[str, str]]:
        return [(start, first) for start in starts for first in self.links[start]]

    def _closed_path(self, start: str, first: str, dead_ends: set[str]) -> list[str] | None:
        if first in self.levels:
            return [start, first]
        before, queue, is_tree = {first: start}, deque([] if first in dead_ends else [first]), True
        while queue:
            point = queue.popleft()
            for ahead in self.links[point]:
                if ahead in self.levels and (point, ahead) != (first, start):
                    return [*trace(before, point), ahead]
                if ahead not in before and ahead != start:
                    before[ahead] = point
                    queue.append(ahead)
                elif ahead != before[point]:
                    is_tree = False
        if is_tree:
            dead_ends.update(before)
        return None

    def _compute(self, path: list[str]) -> list[str]:
        links = [self.links[a][b] for a, b in pairwise(path)]
        self.spent.update(links)
        self.computed_links += links
        kind: Literal["levelling_closure", "height_closure"] = (
            "levelling_closure" if self.levelled else "height_closure"
        )
        lengths = [link.length for link in links]
        total = sum(lengths) if all(lengths) else None
        for link in links:
            link.bound = self.audit.bound(kind, total or UNKNOWN_LENGTH_M)
            link.misfit = link.bound * math.sqrt(link.length / total if total else 1 / len(links))
        start, end = self.levels[path[0]], self.levels.get(path[-1])
        rises = [link.rise_from(name) for link, name in zip(links, path, strict=False)]
        basis = Basis(dict.fromkeys(p for p in (path[0], path[-1]) if p in self.levels))
        basis.checks = [check for link in links for check in link.checks]
        if end:
            misclosure = end.height - start.height - sum(rises)
            weights = (
                [s if self.levelled else s**2 for s in lengths]
                if all(lengths)
                else [1.0] * len(links)
            )
            measured, whole = sum(rises), sum(weights)
            rises = [rise + misclosure * w / whole for rise, w in zip(rises, weights, strict=True)]
            sights = [sight for link in links for sight in link.sights]
            check = self.audit.by_rule(kind, kind, path_name(path), misclosure, sights, s=total)
            basis.checks.append(check)
            if check.status == "fail" and (unit := _unit_that_closes(measured, check)):
                check.suggestion = Message("levelling_in_another_unit", unit=unit)
                self._in_another_unit[sights[0].file] = check
            elif check.status == "fail":
                _blame_line(check, links, path)
            for level in (start, end) if len(path) == 2 else ():
                level.basis.checks += [] if level.is_listed else [check]
        fresh = path[1 : -1 if end else None]
        method = "levelling" if self.levelled else "trigonometric height"
        checks, on_positions = self._behind_zenith_angles(links)
        basis.checks += checks
        for name, link, rise in zip(fresh, links, accumulate(rises), strict=False):
            self.levels[name] = Level(
                start.height + rise,
                method,
                link.sights[0],
                basis.copy(),
                assumed=start.assumed,
                on_positions=on_positions,
            )
        return fresh

    def _behind_zenith_angles(self, links: list[Link]) -> tuple[list[Check], list[str]]:
        """Return the checks on the angles and lengths of these rises, and the positions used."""
        checks, positions = list[Check](), list[str]()
        for sight in (s for link in links for s in link.sights if s.height_difference is None):
            reduced = self.book.reductions[sight]
            ray_checks = reduced.ray.checks if reduced.ray else []
            checks += [check for check in ray_checks if check.kind == "zenith_face_difference"]
            if reduced.side:
                checks += reduced.side.checks
            else:
                positions += [sight.station, sight.target]
        return list(dict.fromkeys(checks)), positions
