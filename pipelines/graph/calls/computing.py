"""The compute stage."""

from collections.abc import Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, NamedTuple

import pyarrow as pa

from pipelines.errors import FestpunktError
from pipelines.graph.calls.offers import Offer, Offered
from pipelines.graph.calls.shared import resurveyed_in, statuses_so_far, stretches_of, write_audits
from pipelines.graph.context import Context
from pipelines.readers.stretches import Stretches
from pipelines.readers.tables import CONDITIONS, NETWORKS, SIGHTS
from pipelines.stages import known, listing
from pipelines.stages.audit import Acceptances, Audit
from pipelines.stages.held import HELD
from pipelines.stages.items import Entry, Item, position_items
from pipelines.stages.naming import PointNames, point_ids
from pipelines.store.shelves import Shelf, Writer
from schemas.decisions import Decision
from schemas.identity import PointId
from schemas.job import SurveySettings
from schemas.parts import ReadPart, Route, SurveyPart, TiePart
from schemas.table import Table
from schemas.tables import DETERMINATIONS, OBSERVATIONS, POINTS, REJECTED, RESIDUALS, TRAVERSES
from schemas.working import GAPS, KNOWN_POINTS, RESURVEYED, SOURCE_POINTS, STARTING_POINTS

if TYPE_CHECKING:
    from pipelines.stages.fieldbook.tables import Surveyed
    from pipelines.stages.survey import Books


class SourceBooks(NamedTuple):
    """The books of one [[source]] entry."""

    parts: Sequence[ReadPart]
    settings: SurveySettings


def compute_books(
    context: Context,
    out: Writer,
    sources: Sequence[SourceBooks],
    route: Route | None,
    offers: Sequence[Offer],
    earlier: Sequence[SurveyPart | TiePart],
    acceptances: Sequence[Decision],
) -> SurveyPart:
    """`earlier` are the parts whose checks may have put the offered points in doubt."""
    from pipelines.stages import survey  # SciPy is slow to load
    from pipelines.stages.reliability.net import NETS
    from pipelines.stages.resurvey import without
    from pipelines.stages.surroundings import Surroundings

    shelf, files = context.shelf, [part for source in sources for part in source.parts]
    books, first, home = _books(shelf, sources), files[0], files[0].localities[0]
    offered = Offered(context, offers, files, books.names())
    naming = PointNames(offered.directory, home)
    system, placement = context.system(first.system), context.placement(route) if route else None
    audit = Audit(home, context.catalogue, sources[0].settings)
    part = SurveyPart(
        file=first.file, locality=home, is_shared=first.is_shared, system=first.system
    )
    stretches = {file.file: stretches_of(context, file) for file in files}
    try:
        survey.require_plane(system)
        books.rename(naming, stretches)
        audit.elsewhere = naming.elsewhere
        supplies, names = offered.taken(naming)
        brought = known.in_plane(supplies, system, placement, context.catalogue, names)
        statuses = statuses_so_far(context, earlier, acceptances)
        given = known.gather(brought, statuses, names, resurveyed_in(context, earlier), books.date)
        # A net calls its points as its own survey did, so only those of the same home fit.
        alike = [own for own in earlier if isinstance(own, SurveyPart) and own.locality == home]
        nets = NETS.to_records(shelf.batches(alike, NETS))
        around = Surroundings(given, brought.plane, Acceptances(acceptances), nets, books.dates)
        result = survey.compute_survey(books, around, audit)
    except FestpunktError as error:
        rows = ({"file": file.file, "reason": error.message} for file in files)
        out.write(REJECTED, REJECTED.from_rows(rows))
        return part.model_copy(update={"tables": out.finish(), "refusal": error.message})
    points = survey.dated(result, books, _built_on(brought.points, names, result))
    points = naming.localised(points, "point", "depends_on")
    unpublished = [s.points for s in supplies if not s.placement] if route else [brought.points]
    out.write(SOURCE_POINTS, POINTS.with_columns(points, source_system=first.system))
    out.write(KNOWN_POINTS, _as_taken(POINTS.concat(unpublished), names, naming))
    out.write(GAPS, naming.localised(survey.list_gaps(result.coverage, home), "point"))
    for table, written in _tables(result, naming):
        out.write(table, written)
    if result.net and route:
        out.write(NETS, NETS.from_records([result.net]))
    if books.date:
        kept = without(given, set(result.released)).positions.values()
        starts = ({"item": own.item, "file": first.file, "date": books.date} for own in kept)
        out.write(STARTING_POINTS, STARTING_POINTS.from_rows(starts))
    _locate_checks(audit, stretches)
    write_audits(out, [audit])
    held_files = (
        _write_positions(out, result, points, given) if result.held or result.released else ()
    )
    # A shared point draws its district into this survey's only if the survey gives it an entry.
    named = (point for point in naming.points.values() if not offered.is_shared(point))
    places = (own.locality for own in (*named, *point_ids(listing.in_their_own_right(points))))
    return part.model_copy(
        update={
            "tables": out.finish(),
            "notes": tuple(dict.fromkeys([*result.notes, *brought.notes, *naming.notes])),
            "localities": tuple(dict.fromkeys([first.locality, *places])),
            "held_files": held_files,
            "adjustment": result.adjustment
            and result.adjustment.model_copy(update={"file": first.file}),
            "has_own_frame": result.has_own_frame,
            "used_routes": tuple(dict.fromkeys(brought.used_routes)),
            "is_anchored": brought.is_anchored,
        }
    )


def _books(shelf: Shelf, sources: Sequence[SourceBooks]) -> "Books":
    from pipelines.stages.surroundings import Campaign
    from pipelines.stages.survey import Books

    files = [part for source in sources for part in source.parts]
    campaigns = [
        Campaign(
            SIGHTS.to_records(shelf.batches(parts, SIGHTS)),
            CONDITIONS.to_records(shelf.batches(parts, CONDITIONS)),
            settings,
        )
        for parts, settings in sources
    ]
    dates = {file.file: file.date for file in files if file.date}
    return Books(campaigns, NETWORKS.to_records(shelf.batches(files, NETWORKS)), dates)


def _built_on(entries: pa.Table, names: Mapping[PointId, str], result: "Surveyed") -> pa.Table:
    """Return the known entries without those of the points that the survey has found again."""
    released = set(result.released)
    is_kept = [names[point] not in released for point in point_ids(entries)]
    return entries.filter(pa.array(is_kept, pa.bool_()))


def _locate_checks(audit: Audit, stretches: Mapping[str, Stretches]) -> None:
    """A check belongs to the district and section of the line at which it is reported."""
    for check in audit.checks:
        if check.locality is None and check.file and check.line and check.file in stretches:
            check.locality = stretches[check.file].at(check.line)


def _tables(result: "Surveyed", naming: PointNames) -> Iterator[tuple[Table, pa.Table]]:
    sight = "station", "target", "backsight"
    yield OBSERVATIONS, naming.localised(result.observations, *sight, "line_end")
    yield RESIDUALS, naming.localised(result.residuals, *sight)
    yield TRAVERSES, naming.localised(result.traverses, "point")
    yield DETERMINATIONS, naming.localised(result.determinations, "point", "known_points")
    yield REJECTED, result.rejected


def _as_taken(points: pa.Table, names: Mapping[PointId, str], naming: PointNames) -> pa.Table:
    points = listing.without(points, "station")
    taken = [naming.points[names[point]] for point in point_ids(points)]
    return KNOWN_POINTS.with_columns(
        points,
        taken_district=[point.district for point in taken],
        taken_section=[point.section for point in taken],
    )


def _write_positions(
    out: Writer, result: "Surveyed", points: pa.Table, given: known.KnownPoints
) -> tuple[str, ...]:
    """Write which positions were found again and which are held, and return the latter's files."""
    rows = zip(
        result.points["point"].to_pylist(),
        position_items(points).to_pylist(),
        points["accuracy_m"].is_valid().to_pylist(),
        strict=True,
    )
    new: dict[str, Item] = {name: item for name, item, is_new in rows if is_new}
    again = [new[name] for name in result.released if name in new]
    out.write(RESURVEYED, RESURVEYED.from_columns(len(again), item=again))
    items = {name: point.item for name, point in given.positions.items() if point.item} | new
    held = [own.renamed(items) for own in result.held if items.keys() >= set(own.equation.points)]
    out.write(HELD, HELD.from_records(held))
    used = {Item(item) for own in held for item in own.equation.points}
    return tuple(sorted({Entry.behind(item).file for item in used}))
