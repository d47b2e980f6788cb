"""The status stage: every status, and then the verdict."""

from collections.abc import Sequence

from pipelines.graph.context import Context
from pipelines.stages import status, verdict
from pipelines.stages.audit import Audit
from pipelines.store.shelves import Shelf, Writer
from schemas.decisions import Decision
from schemas.identity import Locality
from schemas.parts import AnyPart, PlacedPart, ReadPart, StatusPart, StoredTable, SurveyPart
from schemas.summary import PointCounts
from schemas.tables import CHECKS, DECISIONS, OBSERVATIONS, PARCELS, POINTS, REJECTED, UNCHECKED
from schemas.working import EDGES, GAPS, MEASURED_PARCELS


def derive_statuses(
    context: Context,
    out: Writer,
    parts: Sequence[AnyPart],
    decisions: Sequence[Decision],
    decisions_file: str,
    *,
    needs_a_check: bool,
) -> StatusPart:
    """`parts` are all that the earlier stages gave, in the order in which their rows are shown."""
    shelf, sources = context.shelf, [part for part in parts if isinstance(part, ReadPart)]
    checks, applied = status.accept(shelf.read(parts, CHECKS), decisions)
    applied.update(key for source in sources for key in source.applied)
    audit = Audit(Locality(), context.catalogue)
    out.write(DECISIONS, status.list_decisions(decisions, applied, decisions_file, audit))
    checks = CHECKS.concat([checks, audit.check_table()]).combine_chunks()
    statuses = status.derive(checks, shelf.read(parts, EDGES))
    marked = [_marked(shelf, part, statuses) for part in parts if isinstance(part, PlacedPart)]
    parcels = statuses.mark_parcels(shelf.read(parts, MEASURED_PARCELS))
    out.write(CHECKS, checks)
    out.write(PARCELS, parcels)
    out.write(UNCHECKED, statuses.open_gaps(shelf.read(parts, GAPS)))
    evidence = verdict.Evidence(
        sources=sources,
        points=sum((counts for _, counts in marked), PointCounts()),
        observations=sum(
            p.tables[OBSERVATIONS.name].rows for p in parts if OBSERVATIONS.name in p.tables
        ),
        parcel_statuses=parcels["status"].to_pylist(),
        checks=checks,
        rejected=shelf.batches(parts, REJECTED),
        notes=[note for part in parts for note in part.notes],
        adjustments=[p.adjustment for p in parts if isinstance(p, SurveyPart) and p.adjustment],
        needs_a_check=needs_a_check,
    )
    points = tuple(file for file, _ in marked if file)
    return StatusPart(tables=out.finish(), points=points, summary=verdict.summarise(evidence))


def _marked(
    shelf: Shelf, placed: PlacedPart, statuses: status.Statuses
) -> tuple[StoredTable | None, PointCounts]:
    """Return the final file of some points, which is the same file if no check bears on them."""
    if POINTS.name not in placed.tables or not statuses.touch(placed.files_with_points):
        return placed.tables.get(POINTS.name), placed.counts
    out, counts = shelf.writer(), PointCounts()
    for batch in map(statuses.mark_points, shelf.batches([placed], POINTS)):
        out.write(POINTS, batch)
        counts += status.count_points(batch)
    return out.finish()[POINTS.name], counts
