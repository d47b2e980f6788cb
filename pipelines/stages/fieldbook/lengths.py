"""A length that does not fit the coordinates of its ends: either it is wrong, or they are."""

from collections.abc import Container, Iterable, Sequence

from pipelines.readers.records import Sight
from pipelines.stages import coordinates, suspects
from pipelines.stages.audit import Check
from pipelines.stages.fieldbook.doubts import cells_of
from pipelines.stages.fieldbook.survey import Fix, Survey
from pipelines.stages.suspects import Doubt

_PLACING = ("direction", "bearing", "distance", "along", "offset")


def blame_length(
    survey: Survey,
    check: Check,
    doubts: Iterable[Doubt],
    ends: Sequence[str],
    tied: Container[str] = (),
) -> None:
    """The length alone is suspected if both ends are firm, and a typical slip explains it.

    `tied` are the points that other lengths bear out.
    """
    fixes = [survey.fixes[name] for name in ends]
    doubts = [doubt._replace(others=len(ends)) for doubt in doubts]
    are_firm = all(name in tied or _is_firm(survey.fixes[name]) for name in ends)
    if are_firm and any(own.mend for own in suspects.likely(doubts)):
        suspects.blame(check, doubts)
        return
    suspects.blame(check, doubts, has_rivals=True)
    rivals = suspects.likely(doubt for fix in fixes for doubt in _in_fix(fix))
    check.suspected = [*check.suspected, *suspects.rows(rivals, has_rivals=True)]


def _is_firm(fix: Fix) -> bool:
    """A point is firm if it is listed or confirmed, or lies in a traverse that closes."""
    if any(check.status == "fail" for check in fix.basis.checks if check.kind != "tie_distance"):
        return False
    if fix.known:
        return fix.known.is_confirmed and not fix.known.is_doubted
    return fix.basis.has_closure


def _in_fix(fix: Fix) -> list[Doubt]:
    """Doubt what gave an end its place, without knowing how it should change."""
    if fix.known:
        return coordinates.in_both(fix.known.as_written())
    if not isinstance(fix.row, Sight) or _is_firm(fix):
        return []
    return [Doubt([cell]) for kind in _PLACING for cell in cells_of([fix.row], kind)]
