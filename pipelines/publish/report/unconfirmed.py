"""What nothing has confirmed yet: the systems of lists, computed points, and parcels."""

from collections.abc import Iterator

from pipelines.publish.report.elements import Element
from pipelines.publish.report.page import Page, Row
from schemas.message import Message

_MOST_ROWS, _MOST_ADVICE = 20, 5


def missing(page: Page) -> Iterator[Element]:
    if page.summary.missing:
        yield page.bullets(page.summary.missing)
        yield from _systems(page)
        yield from _points(page)
        yield from _measurements(page)
        yield from _parcels(page)


def _systems(page: Page) -> Iterator[Element]:
    query = "from checks where kind = 'system' and status = 'unchecked' and accepted is null"
    if checks := page.rows(f"{query} order by file, subject limit {_MOST_ROWS}"):
        yield page.heading(Message("report_unconfirmed_systems"))
        yield page.table(
            [Message("report_subject"), Message("report_file"), Message("report_suggestion")],
            ([page.stored(c, "subject"), c["file"], page.stored(c, "suggestion")] for c in checks),
        )
        yield from page.rest(len(checks), query)


def _measurements(page: Page) -> Iterator[Element]:
    """Only the best for each book, since the next ones would mostly check the same points."""
    query = """from unchecked where would_check > 1 qualify row_number() over (
        partition by district, section, file order by would_check desc, point) = 1"""
    if rows := page.rows(
        f"{query} order by would_check desc, district, point limit {_MOST_ADVICE}"
    ):
        yield page.heading(Message("report_best_measurements"))
        yield page.table(
            [
                Message("report_district"),
                Message("report_fix_again"),
                Message("report_would_check"),
            ],
            (
                [r["district"], page.name(r, "point"), page.number(r["would_check"], 0)]
                for r in rows
            ),
        )
    elif page.rows("from unchecked limit 1"):
        yield page.paragraph(Message("report_each_by_itself"))


def _points(page: Page) -> Iterator[Element]:
    query = "select district, section, point, file, line from points where status = 'unchecked'"
    explained = f"""select distinct on (district, section, point, p.file, p.line)
        p.*, reason, messages from ({query}) p left join unchecked using (district, section, point)
        order by district, p.file, p.line, point limit {_MOST_ROWS}"""
    if rows := page.rows(explained):
        yield page.heading(Message("report_unchecked_points"))
        yield page.table(
            [*_headings(Message("report_point")), Message("report_why_unchecked")],
            ([*_cells(page, r, "point"), page.stored(r, "reason")] for r in rows),
        )
        yield from page.rest(len(rows), query)


def _parcels(page: Page) -> Iterator[Element]:
    query = "select district, section, parcel, file, line from parcels where status = 'unchecked'"
    if rows := page.rows(f"{query} order by district, file, line, parcel limit {_MOST_ROWS}"):
        yield page.heading(Message("report_unchecked_parcels"))
        yield page.table(
            _headings(Message("report_parcel")), (_cells(page, r, "parcel") for r in rows)
        )
        yield from page.rest(len(rows), query)


def _headings(label: Message) -> list[Message]:
    return [Message("report_district"), label, Message("report_source")]


def _cells(page: Page, row: Row, column: str) -> list[str]:
    return [row["district"], page.name(row, column), page.place(row["file"], [row["line"]])]
