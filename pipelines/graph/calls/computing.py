"""The compute and tie stages."""

from collections.abc import Sequence
from typing import NamedTuple

import pyarrow as pa

from pipelines.errors import FestpunktError, RefusedFileError
from pipelines.graph.calls.shared import placement_of, statuses_so_far, write_audits
from pipelines.graph.context import Context
from pipelines.readers.tables import NETWORKS, SIGHTS
from pipelines.stages import known, listing
from pipelines.stages.audit import Acceptances, Audit
from pipelines.store.shelves import Writer
from schemas.decisions import Decision
from schemas.job import SurveySettings
from schemas.parts import Part, PlainPart, ReadPart, Route, SurveyPart, TiePart
from schemas.tables import (
    DETERMINATIONS,
    IDENTICAL_POINTS,
    OBSERVATIONS,
    POINTS,
    REJECTED,
    RESIDUALS,
    TRAVERSES,
)
from schemas.working import GAPS, KNOWN_POINTS, SOURCE_POINTS


class Offer(NamedTuple):
    """Points that a survey may start from. Without a route, they will not be published."""

    part: ReadPart | SurveyPart
    route: Route | None


def compute_books(
    context: Context,
    out: Writer,
    books: Sequence[ReadPart],
    settings: SurveySettings,
    route: Route | None,
    offers: Sequence[Offer],
    earlier: Sequence[SurveyPart | TiePart],
    acceptances: Sequence[Decision],
) -> SurveyPart:
    """`earlier` are the parts whose checks may have put the offered points in doubt."""
    from pipelines.stages import survey  # SciPy is slow to load
    from pipelines.stages.reliability.net import NETS
    from pipelines.stages.surroundings import Surroundings

    shelf, first = context.shelf, books[0]
    sights = SIGHTS.to_records(shelf.batches(books, SIGHTS))
    networks = NETWORKS.to_records(shelf.batches(books, NETWORKS))
    supplies = _supplies(context, offers, survey.named_points(sights, networks))
    system, placement = context.system(first.system), context.placement(route) if route else None
    statuses = statuses_so_far(context, earlier, acceptances)
    audit = Audit(first.locality, context.catalogue, settings)
    part = SurveyPart(file=first.file, locality=first.locality, system=first.system)
    try:
        survey.require_plane(system)
        brought = known.in_plane(supplies, system, placement, context.catalogue)
        nets = NETS.to_records(shelf.batches(earlier, NETS))
        around = Surroundings(
            known.gather(brought, statuses), brought.plane, Acceptances(acceptances), nets
        )
        result = survey.compute_survey(sights, networks, around, settings, audit)
    except FestpunktError as error:
        rows = ({"file": book.file, "reason": error.message} for book in books)
        out.write(REJECTED, REJECTED.from_rows(rows))
        return part.model_copy(update={"tables": out.finish(), "refusal": error.message})
    unpublished = [s.points for s in supplies if not s.placement] if route else [brought.points]
    for table, written in (
        (SOURCE_POINTS, POINTS.with_columns(result.points, source_system=first.system)),
        (KNOWN_POINTS, listing.without(POINTS.concat(unpublished), "station")),
        (OBSERVATIONS, result.observations),
        (TRAVERSES, result.traverses),
        (DETERMINATIONS, result.determinations),
        (RESIDUALS, result.residuals),
        (REJECTED, result.rejected),
        (GAPS, survey.list_gaps(result.coverage, first.locality)),
    ):
        out.write(table, written)
    if result.net and route:
        out.write(NETS, NETS.from_records([result.net]))
    write_audits(out, [audit])
    return SurveyPart(
        tables=out.finish(),
        notes=tuple(dict.fromkeys([*result.notes, *brought.notes])),
        file=first.file,
        locality=first.locality,
        system=first.system,
        adjustment=result.adjustment and result.adjustment.model_copy(update={"file": first.file}),
        has_own_frame=result.has_own_frame,
        used_routes=tuple(dict.fromkeys(brought.used_routes)),
        is_anchored=brought.is_anchored,
    )


def _supplies(context: Context, offers: Sequence[Offer], names: pa.Array) -> list[known.Supply]:
    found = ((_entries(context, [part], names), part, route) for part, route in offers)
    return [
        known.Supply(rows, placement_of(context, part, route) if route else None)
        for rows, part, route in found
        if len(rows)
    ]


def _entries(context: Context, parts: Sequence[Part], names: pa.Array | None = None) -> pa.Table:
    return listing.in_their_own_right(context.shelf.read(parts, SOURCE_POINTS, names))


def fit_tie(
    context: Context,
    out: Writer,
    route: Route,
    control: ReadPart,
    members: Sequence[ReadPart | SurveyPart | PlainPart],
    earlier: Sequence[SurveyPart | TiePart],
    acceptances: Sequence[Decision],
) -> TiePart:
    """`members` hold the route's points, and `earlier` the checks on those that were computed."""
    from pipelines.stages import identical  # SciPy is slow to load

    official = _entries(context, [control])
    names = official["point"].combine_chunks()
    points = listing.without(_entries(context, members, names), "station")
    conversion = context.placement(route).conversion
    statuses = statuses_so_far(context, earlier, acceptances)
    audit = Audit(route.locality, context.catalogue)
    try:
        tied = identical.fit_tie(points, official, route, conversion, statuses, audit)
    except RefusedFileError as error:
        return TiePart(refusal=error.message)
    out.write(IDENTICAL_POINTS, tied.identical_points)
    write_audits(out, [audit])
    return TiePart(tables=out.finish(), notes=tuple(tied.notes), fit=tied.fit)
