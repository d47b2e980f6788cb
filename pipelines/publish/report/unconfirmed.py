"""What nothing has confirmed yet: the systems of lists, computed points, and parcels."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from itertools import groupby
from operator import itemgetter

from pipelines.publish import labels
from pipelines.publish.report.elements import Element
from pipelines.publish.report.page import IS_UNCONFIRMED_SYSTEM, Page
from pipelines.store.sql import Row
from schemas.identity import PointId
from schemas.message import Message

_MOST_ROWS, _MOST_ADVICE = 20, 5
_MOST_EXPLAINED, _MOST_EXPLAINED_TO_SIGN, _MOST_NAMED = 50, 500, 2000
_UNCHECKED = "select district, section, point, file, line from points where status = 'unchecked'"


def missing(page: Page) -> Iterator[Element]:
    """A run of format 1 lists nothing as missing, but may have unchecked points."""
    if page.summary.missing:
        yield page.bullets(page.summary.missing)
    if page.summary.missing or page.summary.unchecked_points:
        yield from _systems(page)
        yield from _points(page)
        yield from _measurements(page)
        yield from _parcels(page)


def _systems(page: Page) -> Iterator[Element]:
    query = f"from checks where {IS_UNCONFIRMED_SYSTEM}"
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
    """The first ones get their reasons, and many more are at least named."""
    most = _MOST_EXPLAINED if page.district is None else _MOST_EXPLAINED_TO_SIGN
    points = page.rows(
        f"{_UNCHECKED} order by district, file, line, point limit {most + _MOST_NAMED}"
    )
    if not points:
        return
    explained, reasons = points[:most], _reasons(page, points[:most])
    unknown = (
        Message("report_reason_not_stored")
        if page.manifest.format_version == 1
        else Message("report_no_check_on_it")
    )
    yield page.heading(Message("report_unchecked_points"))
    yield page.table(
        [*_headings(Message("report_point")), Message("report_why_unchecked")],
        (
            [*_cells(page, row, "point"), "; ".join(reasons[PointId.of(row)]) or unknown]
            for row in explained
        ),
        dense=True,
    )
    if further := points[most:]:
        yield page.paragraph(Message("report_also_unchecked"))
        yield page.bullets(_by_file(further))
        yield page.paragraph(Message("report_all_reasons"))
        yield page.command("select district, section, point, reason from unchecked")
    yield from page.rest(len(points), _UNCHECKED)


def _reasons(page: Page, points: Sequence[Row]) -> dict[PointId, list[str]]:
    """A point may have one reason for its position and another for its height."""
    query = "from unchecked where point in (select unnest($1::text[])) order by file, line, reason"
    reasons: dict[PointId, list[str]] = defaultdict(list)
    for row in page.rows(query, [point["point"] for point in points]):
        own, reason = reasons[PointId.of(row)], page.stored(row, "reason")
        if reason not in own:
            own.append(reason)
    return reasons


def _by_file(points: Sequence[Row]) -> Iterator[str]:
    for (district, file), own in groupby(points, itemgetter("district", "file")):
        names = ", ".join(labels.short(row, "point") for row in own)
        yield f"{', '.join(filter(None, (district, file)))}: {names}"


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
