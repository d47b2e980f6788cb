"""Field books: reduce, compute in the order that the observations allow, and check."""

from collections.abc import Mapping, Sequence
from copy import copy

from pipelines.readers.records import Sight
from pipelines.reference.system import System
from pipelines.stages.audit import Audit
from pipelines.stages.fieldbook import tables
from pipelines.stages.fieldbook.book import Book
from pipelines.stages.fieldbook.diagnosis import diagnose
from pipelines.stages.fieldbook.heights import Heights
from pipelines.stages.fieldbook.plane import reduce_to_plane
from pipelines.stages.fieldbook.reduce import reduce_sights
from pipelines.stages.fieldbook.solver import solve
from pipelines.stages.fieldbook.spare import check_spare
from pipelines.stages.fieldbook.stored import check_stored
from pipelines.stages.fieldbook.survey import Survey
from pipelines.stages.known import Known
from pipelines.stages.result import Result
from schemas.tables import CHECKS


def compute(
    sights: Sequence[Sight], known: Mapping[str, Known], system: System | None, audit: Audit
) -> Result:
    """Compute all that the sights determine, in the plane of `system`."""
    result = Result()
    book = reduce_sights(sights, system, audit, result)
    if (system and system.projection) or audit.settings.mean_height is not None:
        # The reductions need positions, so a first pass without them gives approximate ones.
        draft, heights = _pass(book, known, _scratch(audit))
        reduce_to_plane(book, draft.positions(), heights.values(), system, audit.settings, result)
    survey, heights = _pass(book, known, audit)
    diagnose(survey.traverses, audit.settings)
    check_stored(book, survey, audit)
    check_spare(survey)
    tables.add_results(result, survey, heights, system)
    result.add(CHECKS, audit.table())
    return result


def _pass(book: Book, known: Mapping[str, Known], audit: Audit) -> tuple[Survey, Heights]:
    survey = Survey(book, known, audit)
    solve(survey)
    return survey, Heights(book, known, survey.positions(), audit)


def _scratch(audit: Audit) -> Audit:
    scratch = copy(audit)
    scratch.checks = []
    return scratch
