"""The computations, laid out so that a surveyor can follow them by hand."""

import math
from collections.abc import Iterator, Sequence

from pipelines.publish.labels import locality_of
from pipelines.publish.report import form, maps
from pipelines.publish.report.elements import Element, Grid
from pipelines.publish.report.page import SHARE_OF_LIMIT, Page, Shown
from pipelines.store.sql import Row
from schemas.message import Message, term

_MOST_FORMS = 25
_MOST_ROWS = 30
_MOST_TIES = 10


def check_table(page: Page, checks: Sequence[Row]) -> Grid:
    headings = [
        Message("report_check"),
        Message("report_subject"),
        Message("report_value"),
        Message("report_limit"),
        Message("report_share"),
        Message("report_status"),
    ]
    rows: Iterator[list[Shown]] = (
        [
            page.check_name(c["kind"]),
            page.subject(c),
            page.check_size(c, "value"),
            page.check_size(c, "limit"),
            page.share(c),
            page.status(c["status"], c["accepted"]),
        ]
        for c in checks
    )
    return page.table(headings, rows)


def overview(page: Page) -> Iterator[Element]:
    kinds = page.rows(
        f"""select kind, count_if(status = 'pass') as pass,
            count_if(status = 'fail' and accepted is null) as fail,
            count_if(status = 'unchecked' and accepted is null) as unchecked,
            count(accepted) as accepted, max({SHARE_OF_LIMIT}) as value, 1 as "limit"
        from checks group by kind order by fail desc, kind"""
    )
    if not kinds:
        return
    statuses = ["pass", "fail", "unchecked"]
    if any(k["accepted"] for k in kinds):
        statuses.append("accepted")
    counted = (term("status", status) for status in statuses)
    rows: Iterator[list[Shown]] = (
        [term("check", k["kind"]), *(page.number(k[s], 0) for s in statuses), page.share(k)]
        for k in kinds
    )
    yield page.table([Message("report_check"), *counted, Message("report_largest_share")], rows)
    if any(k["unchecked"] for k in kinds):
        yield page.paragraph(Message("report_unchecked_note"))
    closures = "from checks where kind like '%closure' and status != 'unchecked'"
    worst_first = f"order by {SHARE_OF_LIMIT} desc, subject, kind, file"
    if worst := page.rows(f"{closures} {worst_first} limit {_MOST_ROWS}"):
        yield page.heading(Message("report_misclosures"))
        yield check_table(page, worst)
        yield from page.rest(len(worst), closures)


def traverses(page: Page) -> Iterator[Element]:
    worst = page.values(
        f"""select traverse_id from checks where traverse_id in (select traverse_id from traverses)
        group by traverse_id
        order by max({SHARE_OF_LIMIT}) desc nulls last, min(subject), min(file), traverse_id
        limit {_MOST_FORMS}"""
    )
    if worst:
        yield page.paragraph(Message("report_traverse_units"))
    for traverse_id in worst:
        yield from traverse_form(page, traverse_id)
    yield from page.rest(
        len(worst), "select distinct district, traverse, traverse_id from traverses"
    )


def traverse_form(page: Page, traverse_id: str) -> Iterator[Element]:
    """Lay one traverse out as on the computation form, with its closures under it."""
    checks = page.rows("from checks where traverse_id = $1", traverse_id)
    stations = page.rows("from traverses where traverse_id = $1 order by sequence", traverse_id)
    name, kind = page.subject(checks[0]), page.say(term("traverse", stations[0]["kind"]))
    yield page.heading(f"{name} ({kind}) · {page.place(checks[0]['file'], checks[0]['lines'])}")
    yield from form.computation(page, stations, locality_of(checks[0]))
    # An open traverse has no misclosure at all. One unchecked closure is enough to show that.
    measured = [c for c in checks if c["value"] is not None]
    yield check_table(page, measured or [c for c in checks if c["kind"] == "linear_closure"])


def identical_points(page: Page) -> Iterator[Element]:
    ties = f"select distinct conversion from identical_points order by all limit {_MOST_TIES}"
    shown = 0
    for name in page.values(ties):
        rows = page.rows(
            f"""from identical_points where conversion = $1
            order by used, residual_easting_m ** 2 + residual_northing_m ** 2 desc, point, section
            limit {_MOST_ROWS}""",
            name,
        )
        yield page.heading(name)
        yield maps.residual_map(page, name)
        yield residual_table(page, rows)
        shown += len(rows)
    yield from page.rest(shown, "from identical_points")


def residual_table(page: Page, points: Sequence[Row]) -> Grid:
    """Tabulate rows of the view `identical_points`."""
    headings = [
        Message("report_point"),
        Message("report_easting"),
        Message("report_northing"),
        Message("report_v_easting"),
        Message("report_v_northing"),
        Message("report_residual"),
        Message("report_status"),
    ]
    rows: Iterator[list[Shown]] = (
        [
            page.name(p, "point"),
            page.number(p["easting"]),
            page.number(p["northing"]),
            page.number(p["residual_easting_m"], 3, "+"),
            page.number(p["residual_northing_m"], 3, "+"),
            page.number(math.hypot(p["residual_easting_m"], p["residual_northing_m"])),
            page.status("used" if p["used"] else "left out"),
        ]
        for p in points
    )
    return page.table(headings, rows)


def parcels(page: Page) -> Iterator[Element]:
    rows = page.rows(
        f"""select *, official_area_m2 - area_m2 as difference from parcels
        order by status != 'flagged', abs(difference) desc nulls last, district, section, parcel
        limit {_MOST_ROWS}"""
    )
    if not rows:
        return
    yield page.paragraph(Message("report_area_units"))
    headings = [
        Message("report_district"),
        Message("report_parcel"),
        Message("report_registered"),
        Message("report_from_coordinates"),
        Message("report_difference"),
        Message("report_yield_index"),
        Message("report_status"),
    ]
    cells: Iterator[list[Shown]] = (
        [
            r["district"],
            page.name(r, "parcel"),
            page.number(r["official_area_m2"], 0),
            page.number(r["area_m2"], 1),
            page.number(r["difference"], 1, "+"),
            page.number(r["yield_index"], 0),
            page.status(r["status"]),
        ]
        for r in rows
    )
    yield page.table(headings, cells)
    yield from page.rest(
        len(rows), "select district, section, parcel, official_area_m2, area_m2 from parcels"
    )
    if uses := page.rows(
        "select land_use, sum(area_m2) as area, sum(yield_index) as total from valuations "
        "group by all order by all"
    ):
        yield page.heading(Message("report_soil_valuation"))
        yield page.table(
            [Message("report_use"), Message("report_area"), Message("report_yield_index")],
            (
                [
                    term("land_use", u["land_use"]),
                    page.number(u["area"], 0),
                    page.number(u["total"], 0),
                ]
                for u in uses
            ),
        )
