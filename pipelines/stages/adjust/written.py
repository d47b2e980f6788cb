"""The written values behind the observations that an adjustment finds fault with."""

import math
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from geodcore.angles import mean_angle, signed
from geodcore.arrays import Floats
from geodcore.network import Adjustment, Network
from geodcore.network.model import first_state, misfits_at
from pipelines.readers.records import Measurement, Sight
from pipelines.stages import coordinates, suspects
from pipelines.stages.audit import Check
from pipelines.stages.fieldbook import doubts
from pipelines.stages.fieldbook.book import Book
from pipelines.stages.known import KnownPoints
from pipelines.stages.suspects import Doubt


class WrittenValues:
    """Nothing is looked up until a check has failed."""

    def __init__(self, books: Sequence[Book], known: KnownPoints) -> None:
        self._books, self._known = books, known

    def in_observation(
        self, row: Measurement, change: float = math.nan, normalised: float = 0.0
    ) -> list[Doubt]:
        """The observation would fit if it grew by `change`, which is `normalised` deviations."""
        if row.kind in ("easting", "northing"):
            return self.in_point(row.target)
        book = self._book_of.get(row.file)
        if book is None or row.condition or row.kind == "scale":
            return []
        sigma = max(row.sigma, abs(change / normalised)) if normalised else math.nan
        sights, tape = self._sights[row.file].get(row.line, []), book.settings.tape_length
        if row.scale:
            kind = "offset" if row.kind == "offset" else "along"
            own = [sight for sight in sights if sight.target == row.target]
            return doubts.in_readings(own[:1], kind, change, sigma, tape)
        rays = (ray for sight in sights if (ray := book.reductions[sight].ray))
        ray = next((r.setup.rays[row.target] for r in rays if row.target in r.setup.rays), None)
        if ray and row.kind in ("direction", "bearing"):
            return doubts.in_ray(ray, row.kind, change, sigma)
        own = [s for s in (ray.sights if ray else sights[:1]) if s.target == row.target]
        return doubts.in_readings(own, row.kind, change, sigma, tape)

    def in_point(self, name: str, shift: complex | None = None, sigma: float = 0.0) -> list[Doubt]:
        known = self._known.positions.get(name)
        listed = known.as_written() if known else None
        if shift is None:
            return coordinates.in_both(listed)
        return coordinates.in_position(listed, shift, sigma)

    @cached_property
    def _book_of(self) -> dict[str, Book]:
        return {sight.file: book for book in self._books for sight in book.reductions}

    @cached_property
    def _sights(self) -> dict[str, dict[int, list[Sight]]]:
        found: dict[str, dict[int, list[Sight]]] = defaultdict(lambda: defaultdict(list))
        for book in self._books:
            for sight in book.reductions:
                found[sight.file][sight.line].append(sight)
        return found


def add_rivals(check: Check, rivals: Iterable[Sequence[Doubt]]) -> None:
    """Each of the `rivals` holds the numbers behind one further cause."""
    rows = {row[:3]: row for row in check.suspected}
    for own in rivals:
        for row in suspects.rows(suspects.likely(own), has_rivals=True):
            rows.setdefault(row[:3], row)
    check.suspected = list(rows.values())


def corrections(network: Network, adjustment: Adjustment) -> Floats:
    """Return what each observation would have to grow by to fit all the others."""
    with np.errstate(divide="ignore", invalid="ignore"):
        found: Floats = adjustment.residual / adjustment.redundancy_number
    if not adjustment.snooped:
        return found
    final = replace(network, coordinates=adjustment.coordinates)
    misfit = misfits_at(final, first_state(final))
    for k in adjustment.snooped:
        found[k] = -misfit[k]
        if network.circle[k] >= 0:  # the circle's zero is that of the directions that were kept
            kept = adjustment.used & (network.circle == network.circle[k])
            zeros = (misfit + adjustment.residual)[kept].tolist()
            found[k] = signed(mean_angle(zeros) - misfit[k]) if zeros else math.nan
    return found
