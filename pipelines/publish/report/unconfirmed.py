"""What nothing has confirmed yet: the systems of lists, computed points, and parcels."""

from collections.abc import Iterator

from pipelines.publish.report.elements import Element
from pipelines.publish.report.page import Page
from schemas.message import Message

_MOST_ROWS = 20


def missing(page: Page) -> Iterator[Element]:
    if page.summary.missing:
        yield page.bullets(page.summary.missing)
        yield from _systems(page)
        yield from _unchecked(
            page, "point", Message("report_unchecked_points"), Message("report_point")
        )
        yield from _unchecked(
            page, "parcel", Message("report_unchecked_parcels"), Message("report_parcel")
        )


def _systems(page: Page) -> Iterator[Element]:
    query = "from checks where kind = 'system' and status = 'unchecked' and accepted is null"
    if checks := page.rows(f"{query} order by file, subject limit {_MOST_ROWS}"):
        yield page.heading(Message("report_unconfirmed_systems"))
        yield page.table(
            [Message("report_subject"), Message("report_file"), Message("report_suggestion")],
            ([page.stored(c, "subject"), c["file"], page.stored(c, "suggestion")] for c in checks),
        )
        yield from page.rest(len(checks), query)


def _unchecked(page: Page, column: str, title: Message, label: Message) -> Iterator[Element]:
    """List the first unchecked rows of `points` or `parcels`, as `column` is point or parcel."""
    columns = f"district, section, {column}, file, line"
    query = f"select {columns} from {column}s where status = 'unchecked'"
    if rows := page.rows(f"{query} order by district, file, line, {column} limit {_MOST_ROWS}"):
        yield page.heading(title)
        yield page.table(
            [Message("report_district"), label, Message("report_source")],
            (
                [r["district"], page.name(r, column), page.place(r["file"], [r["line"]])]
                for r in rows
            ),
        )
        yield from page.rest(len(rows), query)
