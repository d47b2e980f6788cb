"""What several calls do alike."""

from collections.abc import Iterable, Sequence
from dataclasses import replace

from pipelines.graph.context import Context
from pipelines.stages import status
from pipelines.stages.audit import Audit
from pipelines.stages.placement import Placement
from pipelines.store.shelves import Writer
from schemas.decisions import Decision
from schemas.parts import Part, ReadPart, Route, SurveyPart
from schemas.tables import CHECKS
from schemas.working import EDGES


def write_audits(out: Writer, audits: Iterable[Audit]) -> None:
    audits = list(audits)
    out.write(CHECKS, CHECKS.concat(audit.check_table() for audit in audits if audit.checks))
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
