"""Field books: reduce, compute in the order that the observations allow, and check."""

from pipelines.stages.audit import Audit
from pipelines.stages.fieldbook.book import Book
from pipelines.stages.fieldbook.diagnosis import diagnose
from pipelines.stages.fieldbook.heights import Heights
from pipelines.stages.fieldbook.junctions import withdraw_blame
from pipelines.stages.fieldbook.paths import join_continued
from pipelines.stages.fieldbook.plane import is_to_be_reduced, reduce_to_plane
from pipelines.stages.fieldbook.reduce import reduce_sights
from pipelines.stages.fieldbook.solver import solve
from pipelines.stages.fieldbook.spare import check_spare
from pipelines.stages.fieldbook.stored import check_stored
from pipelines.stages.fieldbook.survey import Survey
from pipelines.stages.fieldbook.tables import Surveyed, tabulate
from pipelines.stages.known import KnownPoints
from pipelines.stages.surroundings import Campaign, Surroundings


def compute(campaign: Campaign, around: Surroundings, audit: Audit) -> Surveyed:
    """Compute all that the sights determine."""
    known, plane = around.known, around.plane
    sights, conditions, settings = campaign
    book = reduce_sights(sights, plane, settings, audit, conditions)
    join_continued(book, known.positions)
    if is_to_be_reduced(book, plane):
        # The reductions need positions, so a first pass without them gives approximate ones.
        draft, heights = _pass(book, known, audit.scratch())
        reduce_to_plane(book, draft.positions(), heights.values(), plane)
    survey, heights = _pass(book, known, audit)
    diagnose(survey)
    withdraw_blame(survey)
    check_stored(survey, heights)
    held = check_spare(survey, around.acceptances)
    return tabulate(survey, heights, around, held)


def _pass(book: Book, known: KnownPoints, audit: Audit) -> tuple[Survey, Heights]:
    survey = Survey(book, known.positions, audit)
    solve(survey)
    return survey, Heights(book, known.heights, survey.positions(), audit)
