"""What a decision would do, and what the last run has changed."""

from collections.abc import Iterator
from dataclasses import dataclass

from pipelines.publish.report.elements import Element
from pipelines.publish.report.evidence import check_table
from pipelines.publish.report.page import Page, Shown
from pipelines.publish.trail.diff import changed_points
from pipelines.store.sql import Row
from schemas.message import Message, term
from schemas.summary import Summary

_MOST_ROWS = 50


@dataclass(frozen=True)
class DecisionEffect:
    """The checks in question `before` and `after`, and what would go wrong besides."""

    before: list[Row]
    after: list[Row]
    new_failures: list[Row]
    rejected: list[Row]
    summaries: tuple[Summary, Summary]

    def totals(self) -> Message:
        old, new = self.summaries
        return Message(
            "review_totals",
            failed=old.checks_failed,
            failed_after=new.checks_failed,
            rejected=old.rejected,
            rejected_after=new.rejected,
            flagged=old.flagged_points,
            flagged_after=new.flagged_points,
            unchecked=old.unchecked_points,
            unchecked_after=new.unchecked_points,
            points=old.points,
            points_after=new.points,
            parcels=old.parcels,
            parcels_after=new.parcels,
        )


def effect(page: Page, trial: DecisionEffect) -> Iterator[Element]:
    if trial.before:
        yield page.heading(term("review", "before"))
        yield check_table(page, trial.before)
        yield page.heading(term("review", "after"))
        if trial.after:
            yield check_table(page, trial.after)
        else:
            yield page.paragraph(term("review", "no_longer_checked"))
    if trial.new_failures:
        yield page.heading(term("review", "new_failures"))
        yield check_table(page, trial.new_failures[:_MOST_ROWS])
    if trial.rejected:
        yield page.heading(term("review", "would_be_rejected"))
        yield page.bullets(
            f"{page.place(row['file'], [row['line']])}: {page.stored(row, 'reason')}"
            for row in trial.rejected[:_MOST_ROWS]
        )
    yield page.paragraph(trial.totals())


def changes(page: Page) -> Iterator[Element]:
    """Compare the run with the one before it."""
    store, later = page.run.store, page.manifest
    if (earlier := store.before(later)) is None:
        yield page.paragraph(term("review", "first_run"))
        return
    points = changed_points(store, earlier, later)
    counts = [
        Message("review_change_count", count=row["counts"], change=term("change", row["values"]))
        for row in points["change"].value_counts().to_pylist()
    ]
    outcome = counts or term("review", "no_change")
    yield page.paragraph(
        Message("review_changes", earlier=earlier.number, later=later.number, outcome=outcome)
    )
    if counts:
        headings = [
            Message("report_district"),
            Message("report_point"),
            term("review", "change"),
            term("review", "shift"),
            "ΔH\xa0(m)",
            term("review", "before"),
            term("review", "after"),
        ]
        yield page.table(headings, (_change(page, row) for row in points[:_MOST_ROWS].to_pylist()))
    if len(points) > _MOST_ROWS:
        yield page.paragraph(Message("review_more_changes", count=len(points) - _MOST_ROWS))


def _change(page: Page, row: Row) -> list[Shown]:
    statuses = (row["status_before"], row["status_after"])
    return [
        row["district"],
        page.name(row, "point"),
        term("change", row["change"]),
        page.number(row["distance_m"]),
        page.number(row["delta_height_m"], 3, "+"),
        *(page.status(status) if status else None for status in statuses),
    ]
