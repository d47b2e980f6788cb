"""The computations, laid out so that a surveyor can follow them by hand."""

from collections.abc import Iterator

from pipelines.publish.report import maps
from pipelines.publish.report.blocks import Cell, Element, Page, Row

_MOST_FORMS = 25
_MOST_STATIONS = 200
_MOST_ROWS = 30
_CLOSURES = "('angular_closure', 'linear_closure', 'along_closure', 'across_closure')"
_SHARE = 'abs(value) / nullif("limit", 0)'


def _check_rows(page: Page, checks: list[Row]) -> Element:
    rows = (
        [
            page.kind(c["kind"]),
            c["subject"],
            page.measure(c["value"], c["unit"]),
            page.measure(c["limit"], c["unit"]),
            page.share(c),
            page.status(c["status"], c["accepted"]),
        ]
        for c in checks
    )
    return page.table("Check|Subject|Value|Limit|Share of the limit|Status", rows)


def overview(page: Page) -> Iterator[Element]:
    kinds = page.rows(
        f"""select kind, count_if(status = 'pass') as passed, count_if(status = 'fail') as failed,
        count_if(status = 'unchecked') as unchecked, max({_SHARE}) as value, 1 as "limit"
        from checks group by kind order by failed desc, kind"""
    )
    if not kinds:
        return
    counts = ("passed", "failed", "unchecked")
    yield page.table(
        "Check|pass|fail|unchecked|Largest share of the limit",
        (
            [page.kind(k["kind"]), *(page.number(k[c], 0) for c in counts), page.share(k)]
            for k in kinds
        ),
    )
    closures = "from checks where kind like '%closure' and status != 'unchecked'"
    if worst := page.rows(f"{closures} order by {_SHARE} desc, subject, kind limit {_MOST_ROWS}"):
        yield page.heading(page.say("Misclosures against their limits"))
        yield _check_rows(page, worst)
        yield from page.rest(len(worst), closures)


def traverses(page: Page) -> Iterator[Element]:
    worst = page.rows(
        f"""select district, subject, file from checks where kind in {_CLOSURES} group by all
        order by max({_SHARE}) desc nulls last, subject, file limit {_MOST_FORMS}"""
    )
    if worst:
        yield page.text(
            "Angles are in gon, their corrections in mgon, and lengths in metres, in the "
            "system of the field book."
        )
    for t in worst:
        key = t["district"], t["subject"]
        checks = page.rows(
            f"from checks where kind in {_CLOSURES} and (district, subject, file) = ($1, $2, $3)",
            *key,
            t["file"],
        )
        rows = page.rows(
            f"from traverses where (district, traverse) = ($1, $2) limit {_MOST_STATIONS}", *key
        )
        yield page.heading(
            f"{t['subject']} ({page.say(rows[0]['kind'])}) · "
            f"{page.place(t['file'], checks[0]['lines'])}"
        )
        yield page.table(
            "Point|Angle|v|Bearing|Side|ΔE|vE|ΔN|vN|Easting|Northing",
            [*(_station(page, r) for r in rows), _sums(page, rows)],
            dense=True,
        )
        yield _check_rows(page, [c for c in checks if c["value"] is not None] or checks[1:2])
    yield from page.rest(len(worst), "select distinct district, traverse from traverses")


def _station(page: Page, row: Row) -> list[Cell]:
    correction = row["angle_correction_gon"]
    return [
        Cell(row["point"]),
        page.number(row["angle_gon"], 4),
        page.number(None if correction is None else correction * 1000, 1, "+"),
        page.number(row["bearing_gon"], 4),
        page.number(row["distance_m"]),
        *(
            page.number(row[key], 3, "+")
            for key in (
                "delta_easting_m",
                "easting_correction_m",
                "delta_northing_m",
                "northing_correction_m",
            )
        ),
        page.number(row["source_easting"]),
        page.number(row["source_northing"]),
    ]


def _sums(page: Page, rows: list[Row]) -> list[Cell]:
    """The last row: the sums, and under the coordinates the difference that they must reach."""
    sums: Row = {
        key: sum(values) if (values := [row[key] for row in rows if row[key] is not None]) else None
        for key in rows[0]
        if key.endswith(("_m", "_gon"))
    }
    ends = {key: rows[-1][key] - rows[0][key] for key in ("source_easting", "source_northing")}
    return _station(page, sums | ends | {"point": "Σ", "bearing_gon": None})


def identical_points(page: Page) -> Iterator[Element]:
    size = "sqrt(residual_easting_m ** 2 + residual_northing_m ** 2)"
    for tie in page.rows("select distinct conversion from identical_points order by all limit 10"):
        name = tie["conversion"]
        yield page.heading(name)
        yield maps.residual_map(page, name)
        rows = page.rows(
            (
                f"select *, {size} as size from identical_points where conversion = $1 order by "
                f"used, size desc, point limit {_MOST_ROWS}"
            ),
            name,
        )
        cells = (
            [
                r["point"],
                page.number(r["easting"]),
                page.number(r["northing"]),
                page.number(r["residual_easting_m"], 3, "+"),
                page.number(r["residual_northing_m"], 3, "+"),
                page.number(r["size"]),
                Cell(f"✓\xa0{page.say('used')}", "pass")
                if r["used"]
                else Cell(f"✗\xa0{page.say('left out')}", "fail"),
            ]
            for r in rows
        )
        yield page.table("Point|Easting|Northing|vE|vN|Residual|Status", cells)
        if len(rows) == _MOST_ROWS:
            yield from page.rest(len(rows), "from identical_points")


def adjustment(page: Page) -> Iterator[Element]:
    runs = page.summary["adjustments"]
    if not runs:
        return
    counts = ("observations", "unknowns", "datum_defect", "redundancy")
    factors = (
        "; ".join(
            f"{page.kind(k)} {page.number(f, 2).text}"
            for k, f in a["variance_factors"].items()
            if f is not None
        )
        for a in runs
    )
    rows = (
        [a["file"], *(page.number(a[c], 0) for c in counts), page.number(a["sigma_ratio"]), f]
        for a, f in zip(runs, factors, strict=True)
    )
    yield page.table(
        "Source|Observations|Unknowns|Datum defect|Redundancy|Sigma ratio|Variance factors", rows
    )
    yield from maps.network_maps(page)
    points = page.rows(
        "from points where method = 'adjusted' order by mean_point_error_m desc nulls last, "
        f"sigma_height_m desc, point limit {_MOST_ROWS}"
    )
    sizes = (
        "sigma_easting_m",
        "sigma_northing_m",
        "sigma_height_m",
        "mean_point_error_m",
        "search_major_m",
        "search_minor_m",
    )
    cells = (
        [
            p["point"],
            *(page.number(p[s] and p[s] * 1000, 1) for s in sizes),
            page.number(p["ellipse_bearing_gon"], 1),
        ]
        for p in points
    )
    yield page.text(
        "The least certain points, in millimetres. A lost mark is to be sought in the "
        "ellipse with the semi-axes a and b."
    )
    yield page.table("Point|σE|σN|σH|Mean point error|a|b|Bearing", cells)
    yield from page.rest(len(points), "from points where method = 'adjusted'")


def parcels(page: Page) -> Iterator[Element]:
    rows = page.rows(
        f"""select *, official_area_m2 - area_m2 as difference from parcels
        order by status != 'flagged', abs(difference) desc nulls last, district, parcel limit
        {_MOST_ROWS}"""
    )
    if not rows:
        return
    yield page.text(
        "Areas are in square metres, reduced to the ellipsoid. The largest differences come first."
    )
    cells = (
        [
            r["district"],
            r["parcel"],
            page.number(r["official_area_m2"], 0),
            page.number(r["area_m2"], 1),
            page.number(r["difference"], 1, "+"),
            page.number(r["yield_index"], 0),
            page.status(r["status"]),
        ]
        for r in rows
    )
    yield page.table(
        "District|Parcel|Registered|From coordinates|Difference|Yield index|Status", cells
    )
    yield from page.rest(len(rows), "select parcel, official_area_m2, area_m2 from parcels")
    if uses := page.rows(
        "select land_use, sum(area_m2) as area, sum(yield_index) as total from valuations "
        "group by all order by all"
    ):
        yield page.heading(page.say("Soil valuation"))
        yield page.table(
            "Use|Area|Yield index",
            (
                [page.say(u["land_use"]), page.number(u["area"], 0), page.number(u["total"], 0)]
                for u in uses
            ),
        )
