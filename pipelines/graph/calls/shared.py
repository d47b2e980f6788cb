"""What several calls do alike."""

from collections.abc import Iterable, Sequence
from dataclasses import replace

import pyarrow as pa

from pipelines.graph.context import Context
from pipelines.readers.stretches import Stretch, Stretches
from pipelines.readers.tables import STRETCHES
from pipelines.stages import listing, status
from pipelines.stages.audit import Audit
from pipelines.stages.placement import Placement
from pipelines.store.shelves import Writer
from schemas.decisions import Decision
from schemas.parts import Part, ReadPart, Route, SurveyPart
from schemas.tables import CHECKS, SUSPECTED
from schemas.working import EDGES, RESURVEYED, SOURCE_POINTS


def write_audits(out: Writer, audits: Iterable[Audit]) -> None:
    audits = list(audits)
    out.write(CHECKS, CHECKS.concat(audit.check_table() for audit in audits if audit.checks))
    suspecting = (audit for audit in audits if any(check.suspected for check in audit.checks))
    out.write(SUSPECTED, SUSPECTED.concat(audit.suspected_table() for audit in suspecting))
    out.write(EDGES, EDGES.concat(audit.edge_table() for audit in audits if audit.edges))


def statuses_so_far(
    context: Context, parts: Sequence[Part], acceptances: Sequence[Decision]
) -> status.Statuses:
    """Ask the status stage about some parts, without writing anything.

    A tie needs this to leave out flagged points, and a survey to report no slip a second time.
    """
    if not parts:
        return status.Statuses()
    checks, _ = status.accept(context.shelf.read(parts, CHECKS), acceptances)
    return status.derive(checks, context.shelf.read(parts, EDGES))


def placement_of(context: Context, source: ReadPart | SurveyPart, route: Route) -> Placement:
    is_anchored = isinstance(source, SurveyPart) and source.is_anchored
    return replace(context.placement(route), is_anchored=is_anchored)


def stretches_of(context: Context, part: ReadPart) -> Stretches:
    further = STRETCHES.to_records(context.shelf.batches([part], STRETCHES))
    return Stretches([Stretch(0, part.locality), *further])


def entries_of(context: Context, parts: Sequence[Part], names: pa.Array | None = None) -> pa.Table:
    """Return the points that the parts list or have computed, in their own systems."""
    return listing.in_their_own_right(context.shelf.read(parts, SOURCE_POINTS, names))


def resurveyed_in(context: Context, parts: Sequence[Part]) -> set[str]:
    return set(context.shelf.read(parts, RESURVEYED)["item"].to_pylist())
