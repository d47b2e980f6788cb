"""The compute stage: field books and networks, on the known points that they name."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from pipelines.errors import FestpunktError, RefusedFileError
from pipelines.readers.records import Condition, NetworkInput, Sight
from pipelines.readers.stretches import Stretches
from pipelines.reference.system import System
from pipelines.stages import fieldbook, resurvey
from pipelines.stages.adjust import adjust
from pipelines.stages.audit import Audit
from pipelines.stages.fieldbook.tables import Surveyed
from pipelines.stages.known import KnownPoints
from pipelines.stages.listing import numbers
from pipelines.stages.moved_marks import contradicted
from pipelines.stages.naming import PointNames
from pipelines.stages.reliability.checked import Coverage
from pipelines.stages.surroundings import Campaign, Surroundings
from schemas.identity import Locality
from schemas.message import Message
from schemas.tables import POINTS
from schemas.working import GAPS


class Books(NamedTuple):
    """All that a survey has to compute. `dates` are those of the files that have one."""

    campaigns: Sequence[Campaign]
    networks: Sequence[NetworkInput]
    dates: Mapping[str, str]

    @property
    def date(self) -> str | None:
        return max(self.dates.values(), default=None)

    def names(self) -> set[str]:
        return {name for name, _ in self.mentions()}

    def mentions(self) -> Iterator[tuple[str, str]]:
        """Yield each point's name with the file, wherever one names it."""
        for network in self.networks:
            yield from ((name, point.file) for name, point in network.points.items())
        for sights, conditions, _ in self.campaigns:
            yield from ((name, own.file) for own in sights for name in own.points)
            yield from ((name, own.file) for own in conditions for name in own.points)

    def rename(self, naming: PointNames, stretches: Mapping[str, Stretches]) -> None:
        """Give each point the one name that it has in the survey."""

        def new(name: str, row: Sight | Condition) -> str:
            try:
                return naming.of(name, stretches[row.file].at(row.line))
            except FestpunktError as error:
                raise RefusedFileError(row.file, row.line, error.message) from None

        for sights, conditions, _ in self.campaigns:
            for sight in sights:
                sight.station, sight.target = new(sight.station, sight), new(sight.target, sight)
                sight.backsight = sight.backsight and new(sight.backsight, sight)
                sight.line_end = sight.line_end and new(sight.line_end, sight)
                if first := sight.namesake:
                    sight.namesake = first._replace(target=new(first.target, sight))
            for condition in conditions:
                condition.points = [new(name, condition) for name in condition.points]
        for network in self.networks:
            _rename_network(network, partial(naming.of, where=naming.home))


def _rename_network(network: NetworkInput, new: Callable[[str], str]) -> None:
    network.points = {new(name): point for name, point in network.points.items()}
    network.measurements = [
        m._replace(station=new(m.station), target=new(m.target), third=m.third and new(m.third))
        for m in network.measurements
    ]


def require_plane(system: System | None) -> None:
    if system and system.kind == "geographic":
        raise FestpunktError(Message("survey_needs_plane", system=system.id))


def compute_survey(books: Books, around: Surroundings, audit: Audit) -> Surveyed:
    """Compute by the classical methods, or adjust if the settings or a network ask for it."""
    campaigns, networks, _ = books
    is_adjusted = bool(networks) or campaigns[0].settings.adjust
    sights = [sight for campaign in campaigns for sight in campaign.sights]

    def compute(known: KnownPoints, audit: Audit) -> Surveyed:
        given = replace(around, known=known)
        if is_adjusted:
            return adjust(campaigns, networks, given, audit)
        conditions = [own for campaign in campaigns for own in campaign.conditions]
        return fieldbook.compute(Campaign(sights, conditions, campaigns[0].settings), given, audit)

    # Most surveys release no point, and this result stands. Its failures show the moved marks.
    result, again = compute(around.known, audit), set[str]()
    if len(set(books.dates.values())) < 2:  # sources of several dates are no one new survey
        if books.date:
            again = contradicted(compute, around.known, audit, sights, books.date)
        again |= resurvey.measured_again(
            lambda known: compute(known, audit.scratch()),
            resurvey.without(around.known, again),
            sights,
            books.date,
            is_adjusted=is_adjusted,
            is_robust=campaigns[0].settings.robust,
        )
    if again:
        audit.clear()
        result = compute(resurvey.without(around.known, again), audit)
    audit.confirm(result.coverage.confirmed)
    return replace(result, released=[*result.released, *sorted(again)])


def dated(result: Surveyed, books: Books, known: pa.Table) -> pa.Table:
    """Give each new point the newest date of the files that name it and agree with its place.

    None is more accurate than the best point that it starts from.
    """
    points, newest = result.points, dict[str, tuple[bool, str]]()
    blunders = result.residuals.filter(pc.field("status") == "blunder").to_pylist()
    disagreeing = {
        (b[end], b["file"]) for b in blunders for end in ("station", "target", "backsight")
    }
    for name, file in books.mentions() if books.dates else ():
        offer = (name, file) not in disagreeing, books.dates.get(file, "")
        newest[name] = max(newest.get(name, offer), offer)
    own = [newest.get(name, (False, ""))[1] or None for name in points["point"].to_pylist()]
    given = np.nan_to_num(numbers(known.filter(known["easting"].is_valid()), "accuracy_m"))
    accuracy = np.maximum(numbers(points, "accuracy_m"), given.min() if len(given) else 0.0)
    repeats_position = np.isnan(accuracy) & ~np.isnan(numbers(points, "easting"))
    dates = pc.if_else(repeats_position, None, pa.array(own, pa.string()))
    return POINTS.with_columns(points, accuracy_m=accuracy, date=dates)


def list_gaps(coverage: Coverage, locality: Locality) -> pa.Table:
    return GAPS.from_rows(gap._asdict() | locality._asdict() for gap in coverage.gaps)
