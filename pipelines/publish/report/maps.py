"""The report's maps. Each draws a bounded sample, with all that is flagged first."""

import itertools
from collections.abc import Iterator

import numpy as np

from geodcore.angles import GON
from geodcore.arrays import Floats
from pipelines.publish.report.blocks import Element, Page, Row
from pipelines.publish.report.drawing import COLOURS, Drawing, round_size

_MOST_MAPS = 4
_MOST_MARKS = 1200
_MOST_LABELS = 120
_WORST_FIRST = "order by status != 'flagged', hash(point, line)"


def _places(rows: list[Row]) -> Floats:
    return np.array([(row["easting"], row["northing"]) for row in rows]).reshape(-1, 2)


def _figure(page: Page, drawing: Drawing, caption: str) -> Element:
    drawing.frame(page.target.projection)
    return {"type": "figure", "svg": drawing.svg(), "text": caption}


def _mark_points(page: Page, drawing: Drawing, rows: list[Row]) -> None:
    few = len(rows) <= _MOST_LABELS
    for row, place in reversed(list(zip(rows, _places(rows), strict=True))):
        drawing.marker(*drawing.on_page(place), row["status"], 3.0 if few else 1.7)
    for row, place in zip(rows if few else rows[:20], _places(rows), strict=False):
        if few or row["status"] == "flagged":
            drawing.label(place, row["point"])
    for status in ("ok", "unchecked", "flagged"):
        drawing.legend(page.say(status), status)


def _positions(page: Page, district: str, names: set[str]) -> dict[str, tuple[float, float]]:
    query = (
        "select point, easting, northing from points where district = $1 and easting is not null "
        "and point in (select unnest($2::text[])) order by file desc, line desc"
    )
    return (
        {
            r["point"]: (r["easting"], r["northing"])
            for r in page.rows(query, district, sorted(names))
        }
        if names
        else {}
    )


def district_maps(page: Page) -> Iterator[Element]:
    districts = """select district, sum(members) as members from (
        select district, count(*) as members, count_if(status = 'flagged') as flagged from points
        where easting is not null group by all
        union all select district, 0, count_if(status = 'flagged') from parcels where geometry is
        not null group by all
    ) group by all order by sum(flagged) desc, members desc, district"""
    found = page.rows(districts)
    for district, count in ((row["district"], row["members"]) for row in found[:_MOST_MAPS]):
        points = page.rows(
            (
                "select point, easting, northing, status from points where district = $1 and "
                f"easting is not null {_WORST_FIRST} limit {_MOST_MARKS}"
            ),
            district,
        )
        parcels = page.rows(
            (
                "select parcel, geometry, status from parcels where district = $1 and geometry "
                f"is not null order by status != 'flagged', line limit {_MOST_MARKS}"
            ),
            district,
        )
        outlines = _outlines(parcels)
        drawing = Drawing(
            np.concatenate([_places(points), *(ring for rings in outlines for ring in rings)]),
            page.say("Map"),
        )
        for parcel, rings in reversed(list(zip(parcels, outlines, strict=True))):
            bad = parcel["status"] == "flagged"
            style = {"fill": "#f9dedc", "stroke_dasharray": "4 2"} if bad else {"fill": "#eef1f4"}
            drawing.path(
                rings,
                COLOURS["flagged" if bad else "line"],
                fill_rule="evenodd",
                stroke_width=0.7,
                **style,
            )
        for parcel, rings in zip(parcels, outlines, strict=True):
            if np.ptp(rings[0], axis=0).min() * drawing.per_metre > 22:
                drawing.label(
                    parcel["inside"],
                    parcel["parcel"] + " ✗" * (parcel["status"] == "flagged"),
                    centred=True,
                )
        _draw_traverses(page, drawing, district)
        _mark_points(page, drawing, points)
        caption = page.say(
            "Dashed traverses and parcels failed a check. Dash-dotted lines are the edges of "
            "the 2 km sheets, and the ticks on the frame whole minutes of "
            "latitude and longitude."
        )
        sample = (
            " " + page.say(f"The map shows {len(points)} of {count} points.")
            if count > len(points)
            else ""
        )
        yield _figure(page, drawing, f"{district}: " * bool(district) + caption + sample)
    if len(found) > _MOST_MAPS:
        yield page.text(
            f"The maps show {_MOST_MAPS} of {len(found)} districts. A GeoPackage export holds all."
        )


def _outlines(parcels: list[Row]) -> list[list[Floats]]:
    """Return each parcel's rings, thinned to what a page can show, and note a place inside it."""
    if not parcels:
        return []
    import shapely

    shapes = shapely.from_wkb([parcel["geometry"] for parcel in parcels])
    west, south, east, north = shapely.total_bounds(shapes)
    for parcel, inside in zip(
        parcels, shapely.get_coordinates(shapely.point_on_surface(shapes)), strict=True
    ):
        parcel["inside"] = inside
    thinned = shapely.simplify(shapes, max(east - west, north - south) / 2000)
    return [
        [shapely.get_coordinates(r) for r in shapely.get_rings(shapely.get_parts(s))]
        for s in thinned
    ]


def _draw_traverses(page: Page, drawing: Drawing, district: str) -> None:
    query = """select list(point order by sequence) as route,
        traverse in (select subject from checks where district = $1 and kind like '%closure' and
        status = 'fail' and accepted is null) as failed
        from traverses where district = $1 group by traverse, file order by failed desc,
        traverse, file limit 200"""
    routes = page.rows(query, district)
    places = _positions(page, district, {name for row in routes for name in row["route"]})
    for row in routes:
        line = [places[name] for name in row["route"] if name in places]
        style = {"stroke_dasharray": "7 4"} if row["failed"] else {}
        drawing.path(
            itertools.pairwise(line),
            COLOURS["flagged" if row["failed"] else "accent"],
            stroke_width=1.6,
            **style,
        )


def residual_map(page: Page, conversion: str) -> Element:
    query = f"""select *, case when used then 'ok' else 'flagged' end as status from
        identical_points
        where conversion = $1 {_WORST_FIRST} limit {_MOST_MARKS}"""
    rows = page.rows(query, conversion)
    drawing = Drawing(_places(rows), page.say("Identical points"))
    residuals = np.array(
        [complex(row["residual_easting_m"], row["residual_northing_m"]) for row in rows]
    )
    typical = max(float(np.abs(residuals[[row["used"] for row in rows]]).max(initial=0)), 1e-3)
    longest = (34 if len(rows) <= _MOST_LABELS else 20) / drawing.per_metre
    times = round_size(longest / typical)
    for row, start, residual in zip(rows, _places(rows) @ [1, 1j], residuals, strict=True):
        arrow = residual * min(times, 1.5 * longest / max(abs(residual), 1e-9))
        head = arrow / max(abs(arrow), 1e-9) * min(6 / drawing.per_metre, abs(arrow) / 2)
        lines = [
            [start + arrow, end]
            for end in (start, *(start + arrow - head * complex(1, k) for k in (-0.45, 0.45)))
        ]
        drawing.path(
            [[(p.real, p.imag) for p in line] for line in lines],
            COLOURS["accent" if row["used"] else "flagged"],
            stroke_width=1.2,
        )
    _mark_points(page, drawing, rows)
    return _figure(
        page,
        drawing,
        page.say(
            f"Residuals after the fit and before their distribution, enlarged {times:.10g} "
            "times. Those of wrong points are cut short."
        ),
    )


def network_maps(page: Page) -> Iterator[Element]:
    adjusted = "from points where ellipse_major_m is not null"
    for district in (
        row["district"]
        for row in page.rows(f"select distinct district {adjusted} order by all limit {_MOST_MAPS}")
    ):
        rows = page.rows(
            f"{adjusted} and district = $1 order by line, point limit {_MOST_MARKS // 2}", district
        )
        query = """select distinct least(station, target) as a, greatest(station, target) as b
            from residuals
            where district = $1 and status = 'used' and list_has_any($2::text[], [station,
            target]) order by all limit 3000"""
        sights = page.rows(query, district, [row["point"] for row in rows])
        places = _positions(page, district, {s[end] for s in sights for end in "ab"})
        drawing = Drawing(np.array([*_places(rows), *places.values()]), page.say("Adjustment"))
        others = [
            {"point": n, "easting": e, "northing": h, "status": "ok"}
            for n, (e, h) in places.items()
            if n not in {r["point"] for r in rows}
        ]
        drawing.path(
            [[places[s["a"]], places[s["b"]]] for s in sights if {s["a"], s["b"]} <= places.keys()],
            "#aab3be",
            stroke_width=0.7,
        )
        largest = max(max(row["search_major_m"] for row in rows), 1e-6)
        times = round_size((30 if len(rows) <= _MOST_LABELS else 14) / drawing.per_metre / largest)
        for row, place in zip(rows, _places(rows), strict=True):
            (x, y), scale = drawing.on_page(place), times * drawing.per_metre
            turn = f"rotate({np.degrees(row['ellipse_bearing_gon'] * GON):.1f} {x:.1f} {y:.1f})"
            drawing.add(
                "ellipse",
                cx=x,
                cy=y,
                rx=row["search_minor_m"] * scale,
                ry=row["search_major_m"] * scale,
                transform=turn,
                fill="none",
                stroke=COLOURS["accent"],
                stroke_width=1.2,
            )
        _mark_points(page, drawing, rows + others[:_MOST_MARKS])
        confidence = page.summary["adjustments"][0]["confidence"] * 100
        yield _figure(
            page,
            drawing,
            page.say(f"Error ellipses at {confidence:g} %, enlarged {times:.10g} times."),
        )
