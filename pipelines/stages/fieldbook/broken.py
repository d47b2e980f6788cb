"""Mistyped point numbers, which cut a traverse in two and leave a phantom point."""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence

from pipelines.readers.records import Sight
from pipelines.stages.fieldbook.book import Book, Ray
from pipelines.stages.fieldbook.edges import attach_to_new
from pipelines.stages.fieldbook.paths import path_name
from pipelines.stages.fieldbook.survey import ComputedTraverse, Survey
from pipelines.stages.listing import SAME_POINT_M
from schemas.message import Message


def check_numbers(survey: Survey) -> None:
    """Record a failed check for each pair of numbers that seem to mean one point."""
    numbers = _Numbers(survey)
    for there, back in _unanswered(survey.book):
        numbers.compare(there, back)
    numbers.check_open_ends()


def _unanswered(book: Book) -> Iterator[tuple[Ray, Ray]]:
    """Yield the pairs of a measured ray from a station and a ray to it, if neither is returned."""
    for station, setups in book.setups.items():
        backs = [r for r in book.rays_to.get(station, ()) if not _returned(book, r)]
        for there in (ray for setup in setups for ray in setup.rays.values()) if backs else ():
            if there.target in book.sides.get(station, ()) and not _returned(book, there):
                yield from ((there, back) for back in backs)


def _returned(book: Book, ray: Ray) -> bool:
    return any(ray.setup.station in setup.rays for setup in book.setups.get(ray.target, ()))


def _place(sight: Sight) -> Message:
    return Message("file_and_line", file=sight.file, line=sight.line)


class _Numbers:
    def __init__(self, survey: Survey) -> None:
        self.survey = survey
        self.open = {p: t for t in survey.traverses if t.kind == "open" for p in t.stations[1:]}
        closed = [t for t in survey.traverses if t.kind != "open"]
        self.closed = {point for t in closed for point in t.stations}
        self.failed_sides = {side for t in closed if t.failures for side in t.sides}
        self.reported: set[str] = set()

    def compare(self, there: Ray, back: Ray) -> None:
        """Test whether the station that sights back is the point that was sighted."""
        station, first, second = there.setup.station, there.target, back.setup.station
        book, fixes = self.survey.book, self.survey.fixes
        if first not in fixes or first in self.reported or station not in fixes:
            return
        if book.rays(second, first) or second in book.sides[first]:
            return  # something was measured between them, so they are two
        if any(fixes[name].is_station for name in (first, second) if name in fixes):
            return  # an instrument's own station coordinates say nothing about numbers
        targets = [] if second in fixes else list(book.sides.get(second, ()))
        halves = self._halves([station, first, second, *targets])
        gap = self._gap(first, second)
        is_near = gap <= self._tolerance(halves)
        if not (is_near or self._breaks_a_traverse(there, second)):
            return
        sights = [there.sights[0], back.sights[0]]
        evidence = Message(
            "sighted_back_from_another",
            station=station,
            first=first,
            second=second,
            there=_place(sights[0]),
            back=_place(sights[1]),
        )
        if is_near and second in fixes:
            why = Message(
                "numbers_coincide", first=first, second=second, gap=gap, evidence=evidence
            )
        else:
            why = Message("numbers_swapped", first=first, second=second, evidence=evidence)
        self._report(first, second, why, sights, halves)

    def check_open_ends(self) -> None:
        """A named traverse that ends open on a known point was meant to close on it."""
        ends = [t for p, t in self.open.items() if p == t.stations[-1] and t.sides[-1].traverse]
        reaches = [self._tolerance(self._halves(t.stations[-1:])) for t in ends]
        size, fixes = max(reaches, default=0.0), self.survey.fixes
        cells: dict[complex, list[str]] = defaultdict(list)
        for name, fix in fixes.items() if ends else ():
            if fix.known and not fix.is_station:
                cells[_cell(fix.position, size)].append(name)
        for traverse, reach in zip(ends, reaches, strict=True):
            first, sight = traverse.stations[-1], traverse.sides[-1].sights[0]
            cell = _cell(fixes[first].position, size)
            around = (cell + complex(i, k) for i in (-1, 0, 1) for k in (-1, 0, 1))
            near = [(self._gap(first, name), name) for c in around for name in cells.get(c, ())]
            gap, second = min(near, default=(math.inf, ""))
            sights_both = self.survey.book.rays(traverse.stations[-2], second)
            if gap <= reach and first not in self.reported and not sights_both:
                seen = Message(
                    "ends_on_known_point", first=first, second=second, there=_place(sight)
                )
                why = Message(
                    "numbers_coincide", first=first, second=second, gap=gap, evidence=seen
                )
                self._report(first, second, why, [sight], self._halves([first]))

    def _halves(self, names: Sequence[str]) -> list[ComputedTraverse]:
        """Return the open traverses that lead to these points."""
        found: dict[ComputedTraverse, None] = {}
        for name in names:
            traverse = self.open.get(name)
            while traverse and traverse not in found:
                found[traverse] = None
                traverse = self.open.get(traverse.stations[0])
        return list(found)

    def _tolerance(self, halves: Sequence[ComputedTraverse]) -> float:
        if not halves:
            return SAME_POINT_M
        lengths = [side.length for traverse in halves for side in traverse.sides]
        bound, s, n = self.survey.audit.bound, sum(lengths), len(lengths) + 1
        closure = bound("linear_closure", s, n, s)
        return max(bound("position", s), closure if math.isfinite(closure) else 0.0)

    def _gap(self, first: str, second: str) -> float:
        """Return how far apart they are. If the second has no position, its sides tell."""
        book, fixes = self.survey.book, self.survey.fixes
        here = fixes[first].position
        if second in fixes:
            return abs(fixes[second].position - here)
        misfits = (
            abs(abs(fixes[other].position - here) - side.length)
            for other, side in book.sides.get(second, {}).items()
            if other in fixes and book.rays(other, first)
        )
        return max(misfits, default=math.inf)

    def _breaks_a_traverse(self, there: Ray, second: str) -> bool:
        """Tell whether a traverse stops at this ray, and starts again at the second point."""
        book, first = self.survey.book, there.target
        side = book.sides[there.setup.station][first]
        # A compass needs no backsight, so an unanswered bearing is nothing unusual.
        if side in self.failed_sides and book.setups.get(first) and there.direction is not None:
            # The number is another station's, so the traverse met that one and failed there.
            return side in self.survey.fixes[first].basis.step.observations
        onward = [s for s in book.sides.get(second, {}).values() if s.traverse == side.traverse]
        ends_here = first in self.open and self.open[first].stations[-1] == first
        resumes = len(onward) == 1 and second not in self.closed and onward[0].ends[0] == second
        return side.traverse is not None and ends_here and resumes and second in self.open

    def _report(
        self,
        first: str,
        second: str,
        why: Message,
        sights: Sequence[Sight],
        halves: Sequence[ComputedTraverse],
    ) -> None:
        if halves:
            names = (side.traverse.name for t in halves for side in t.sides if side.traverse)
            name = " + ".join(dict.fromkeys(names)) or path_name(halves[0].stations)
            why = Message("traverse_broken", name=name, reason=why)
        check = self.survey.audit.fail("point_number", f"{first} / {second}", why, sights)
        self.reported.add(first)
        stations = [point for traverse in halves for point in traverse.stations[1:]]
        unclosed = [name for name in (first, second) if name not in self.closed]
        attach_to_new(self.survey.fixes, check, stations + unclosed)


def _cell(position: complex, size: float) -> complex:
    return complex(position.real // size, position.imag // size)
