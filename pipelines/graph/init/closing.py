"""Finding the list on which a book closes, and the units in which it does."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import product
from typing import Any, NamedTuple

from pipelines.errors import FestpunktError
from pipelines.graph.init.draft import Draft, Exhibit
from pipelines.graph.init.figures import distinct_units
from pipelines.graph.init.files import ALTERNATIVES, opened, sample, stand_ins
from pipelines.graph.init.homes import Home
from pipelines.graph.init.trials import Closure, compute_on, shaken
from pipelines.readers import Reading

CLEAR_LEAD = 1.5
"""One length may fit by chance among many lists and units. It takes two, or a position."""


class Attempt(NamedTuple):
    home: Home
    settings: dict[str, Any]
    closure: Closure


@dataclass
class BookTrials:
    draft: Draft
    book: Exhibit

    def __post_init__(self) -> None:
        self._done: dict[object, Attempt] = {}
        self.takes_length_unit = "length_unit" in self.book.doubts or self._follows_length_unit()
        self.doubted = [key for key in ALTERNATIVES if key in self.book.doubts]

    def _read(self, settings: dict[str, Any]) -> Reading | None:
        reading = opened(self.book.source, stand_ins(self.book.doubts) | settings)
        try:
            sample(reading, set())
        except FestpunktError:
            return None
        return reading

    def _follows_length_unit(self) -> bool:
        """Tell whether it has lengths, and does not state their unit."""
        doubled = self._read({"length_unit": 2.0})
        return doubled is not None and _lengths(doubled) != _lengths(self.book.reading)

    def attempt(self, home: Home, settings: dict[str, Any]) -> Attempt:
        key = home, len(home.points.names & self.book.used_names()), frozenset(settings.items())
        if key not in self._done:
            given = settings | {"system": home.lead.value("system")}
            closure = compute_on([self.book], home.points, given, self.draft.systems_file)
            self._done[key] = Attempt(home, settings, closure)
        return self._done[key]

    def _readings(self, unit: str) -> list[dict[str, Any]]:
        lengths = {"length_unit": unit} if self.takes_length_unit else {}
        return [settings | lengths for settings in self._spellings]

    @cached_property
    def _spellings(self) -> list[dict[str, Any]]:
        """The ways to settle the reader's doubts, without those that lose a quarter of the rows."""
        ways = [
            dict(zip(self.doubted, values, strict=True))
            for values in product(*(ALTERNATIVES[key] for key in self.doubted))
        ]
        readings = [self._read(way) for way in ways]
        rows = [reading.record_lines if reading else 0 for reading in readings]
        return [way for way, count in zip(ways, rows, strict=True) if 4 * count > 3 * max(rows)]

    def best(self, homes: Sequence[Home], adjust: bool = False) -> list[Attempt]:
        """Return the best attempt on each home, the best first.

        Each trial is a whole computation, so the search ends at a reading that closes clearly
        and without a failure. The other homes then get their chance with that reading.
        """
        method = {"adjust": True} if adjust else {}
        searched = [home for home in homes if not self._is_covered(home, homes)]
        tried = [
            self.attempt(home, settings | method)
            for home in searched
            for unit in dict.fromkeys(home.usual_units)
            for settings in self._readings(unit)
        ]
        if self.takes_length_unit and not any(_is_clean(own) for own in tried):
            # An angle closes in any unit of length, so the first round shows where to look.
            hopeful = [own for own in tried if own.closure.checks or adjust]
            for own, unit in product(sorted(hopeful, key=_merit, reverse=True), distinct_units()):
                tried.append(self.attempt(own.home, own.settings | {"length_unit": unit}))
                if _is_clean(tried[-1]) and tried[-1].closure.weight >= CLEAR_LEAD:
                    break
        tried += [self.attempt(home, max(tried, key=_merit).settings) for home in homes]
        best = (max((own for own in tried if own.home is home), key=_merit) for home in homes)
        return sorted(best, key=_merit, reverse=True)

    def _is_covered(self, home: Home, homes: Sequence[Home]) -> bool:
        """Tell whether an old list has all that the book takes from this official one."""
        names = home.points.names & self.book.used_names()
        return home.is_official and any(
            other.lead.value("control") == home.lead.name and names <= other.points.names
            for other in homes
        )

    def support(self, attempt: Attempt) -> float:
        """Return the weight of the held checks that would fail on another village's points."""
        home, settings, closure = attempt
        is_near = bool(self.book.label) and self.book.label in home.labels
        if not (closure.closes or (closure.angles_close and is_near)):
            return 0
        given = settings | {"system": home.lead.value("system")}
        blind = compute_on([self.book], shaken(home.points), given, self.draft.systems_file)
        return closure.weight - blind.weight if blind.failed or not blind.checks else 0

    def rivals(self, attempt: Attempt, key: str) -> list[Any]:
        """Return the values of a setting that close as well as the attempt's, that one first."""
        home, settings, closure = attempt
        own = settings[key]
        # For the metre, or a unit that the village is known to use, one length is enough.
        lead = CLEAR_LEAD if key == "length_unit" and own not in home.usual_units else 0.5

        def is_rival(value: Any) -> bool:
            other = self.attempt(home, settings | {key: value}).closure
            return other.weight > closure.weight - lead

        if key != "length_unit":
            return [
                own,
                *(value for value in ALTERNATIVES[key] if value != own and is_rival(value)),
            ]
        sizes = distinct_units()
        others = sorted(sizes.keys() - {own}, key=sizes.__getitem__)
        smaller = [unit for unit in others if sizes[unit] < sizes.get(own, 1)]
        # If the next smaller and the next larger unit fail, those beyond them do.
        nearest = others[max(0, len(smaller) - 1) : len(smaller) + 1]
        return [own, *filter(is_rival, others)] if any(map(is_rival, nearest)) else [own]


def _lengths(reading: Reading) -> list[object]:
    sights = [(s.distance, s.slope_distance, s.along, s.height_difference) for s in reading.sights]
    return [*sights, *(condition.value for condition in reading.conditions)]


def _is_clean(attempt: Attempt) -> bool:
    return attempt.closure.closes and not attempt.closure.failed


def _merit(attempt: Attempt) -> tuple[float, int, int]:
    closure = attempt.closure
    return round(closure.weight, 1), -closure.failed, len(closure.points.names)
