"""The report's maps. Of a large run each draws a sample, which takes flagged points first."""

import itertools
from collections.abc import Iterator
from typing import TypeAlias

import numpy as np

from geodcore.angles import GON
from geodcore.arrays import Floats
from pipelines.publish.report.drawing import COLOURS, Drawing, round_size
from pipelines.publish.report.elements import Element, Figure
from pipelines.publish.report.page import OPEN_FAILURES, Page, Row
from schemas.message import Message, Text, term

PointKey: TypeAlias = tuple[str, str]
"""The section and the name, which identify a point within its district."""
_MOST_MAPS = 4
_MOST_MARKS = 1200
_MOST_LABELS = 120
_WORST_FIRST = "order by status != 'flagged', hash(point, line)"


def _places(rows: list[Row]) -> Floats:
    return np.array([(row["easting"], row["northing"]) for row in rows]).reshape(-1, 2)


def _figure(page: Page, drawing: Drawing, *caption: Text) -> Figure:
    west, south = drawing.low
    corner = Message("report_map_corner", easting=west, northing=south)
    drawing.frame(page.target.projection, page.say(corner))
    return Figure(drawing.svg(), " ".join(map(page.say, caption)))


def _mark_points(page: Page, drawing: Drawing, rows: list[Row]) -> None:
    few = len(rows) <= _MOST_LABELS
    for row, place in reversed(list(zip(rows, _places(rows), strict=True))):
        drawing.marker(*drawing.on_page(place), row["status"], 3.0 if few else 1.7)
    for row, place in zip(rows if few else rows[:20], _places(rows), strict=False):
        if few or row["status"] == "flagged":
            drawing.label(place, page.name(row, "point"))
    for status in ("ok", "unchecked", "flagged"):
        drawing.legend(page.say(term("status", status)), status)


def _positions(
    page: Page, district: str, wanted: set[PointKey]
) -> dict[PointKey, tuple[float, float]]:
    """Return where points lie. Of several entries for one point, the first file's is taken."""
    query = """select section, point, easting, northing from points
        where district = $1 and easting is not null and point in (select unnest($2::text[]))
        order by file desc, line desc, section, point"""
    rows = page.rows(query, district, sorted({name for _, name in wanted})) if wanted else []
    found = {(row["section"], row["point"]): (row["easting"], row["northing"]) for row in rows}
    return {key: position for key, position in found.items() if key in wanted}


def district_maps(page: Page) -> Iterator[Element]:
    districts = page.rows(
        """select district, sum(members) as members from (
            select district, count(*) as members, count_if(status = 'flagged') as flagged
            from points where easting is not null group by all
            union all select district, 0, count_if(status = 'flagged')
            from parcels where geometry is not null group by all
        ) group by all order by sum(flagged) desc, members desc, district"""
    )
    for row in districts[:_MOST_MAPS]:
        yield _district_map(page, row["district"], row["members"])
    if len(districts) > _MOST_MAPS:
        yield page.paragraph(
            Message("report_more_districts", shown=_MOST_MAPS, total=len(districts))
        )


def _district_map(page: Page, district: str, point_count: int) -> Figure:
    points = page.rows(
        f"""select section, point, easting, northing, status from points
        where district = $1 and easting is not null {_WORST_FIRST} limit {_MOST_MARKS}""",
        district,
    )
    parcels = page.rows(
        f"""select section, parcel, geometry, status from parcels
        where district = $1 and geometry is not null
        order by status != 'flagged', line limit {_MOST_MARKS}""",
        district,
    )
    outlines = _outlines(parcels)
    places = np.concatenate([_places(points), *(ring for rings in outlines for ring in rings)])
    drawing = Drawing(places, page.say(Message("report_map")))
    _draw_parcels(page, drawing, parcels, outlines)
    _draw_traverses(page, drawing, district)
    _mark_points(page, drawing, points)
    caption: list[Text] = [f"{district}:"] if district else []
    caption.append(Message("report_map_caption"))
    if point_count > len(points):
        caption.append(Message("report_map_sample", shown=len(points), total=point_count))
    return _figure(page, drawing, *caption)


def _draw_parcels(
    page: Page, drawing: Drawing, parcels: list[Row], outlines: list[list[Floats]]
) -> None:
    # Flagged parcels are listed first and drawn last, so that no neighbour covers their edges.
    for parcel, rings in reversed(list(zip(parcels, outlines, strict=True))):
        flagged = parcel["status"] == "flagged"
        style = {"fill": "#f9dedc", "stroke_dasharray": "4 2"} if flagged else {"fill": "#eef1f4"}
        colour = COLOURS["flagged" if flagged else "line"]
        drawing.path(rings, colour, fill_rule="evenodd", stroke_width=0.7, **style)
    for parcel, rings in zip(parcels, outlines, strict=True):
        has_room = np.ptp(rings[0], axis=0).min() * drawing.per_metre > 22
        if has_room:
            mark = " ✗" if parcel["status"] == "flagged" else ""
            drawing.label(parcel["inside"], page.name(parcel, "parcel") + mark, centred=True)


def _outlines(parcels: list[Row]) -> list[list[Floats]]:
    """Return each parcel's rings, thinned for the page. Each row gains `inside`, for its label."""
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
    query = f"""select list([section, point] order by sequence) as route,
        traverse_id in (select traverse_id {OPEN_FAILURES} and traverse_id is not null) as failed
        from traverses where district = $1 group by traverse_id
        order by failed desc, traverse_id limit 200"""
    routes = page.rows(query, district)
    places = _positions(page, district, {tuple(key) for row in routes for key in row["route"]})
    for row in routes:
        line = [places[key] for key in map(tuple, row["route"]) if key in places]
        style = {"stroke_dasharray": "7 4"} if row["failed"] else {}
        drawing.path(
            itertools.pairwise(line),
            COLOURS["flagged" if row["failed"] else "accent"],
            stroke_width=1.6,
            **style,
        )


def residual_map(page: Page, conversion: str) -> Figure:
    query = f"""select *, case when used then 'ok' else 'flagged' end as status
        from identical_points where conversion = $1 {_WORST_FIRST} limit {_MOST_MARKS}"""
    rows = page.rows(query, conversion)
    drawing = Drawing(_places(rows), page.say(Message("report_identical_points")))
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
    return _figure(page, drawing, Message("report_residuals_caption", times=times))


def network_maps(page: Page) -> Iterator[Element]:
    adjusted = "from points where ellipse_major_m is not null"
    districts = page.rows(f"select distinct district {adjusted} order by all limit {_MOST_MAPS}")
    for district in (row["district"] for row in districts):
        points = page.rows(
            f"{adjusted} and district = $1 order by line, point limit {_MOST_MARKS // 2}", district
        )
        yield _network_map(page, district, points)


def _network_map(page: Page, district: str, points: list[Row]) -> Figure:
    adjusted = {(point["section"], point["point"]) for point in points}
    sights = _sights(page, district, adjusted)
    places = _positions(page, district, {end for sight in sights for end in sight})
    title = page.say(Message("report_adjustment"))
    drawing = Drawing(np.array([*_places(points), *places.values()]), title)
    lines = [[places[a], places[b]] for a, b in sights if a in places and b in places]
    drawing.path(lines, "#aab3be", stroke_width=0.7)
    times = _draw_ellipses(drawing, points)
    others = [
        {"section": section, "point": name, "easting": east, "northing": north, "status": "ok"}
        for (section, name), (east, north) in places.items()
        if (section, name) not in adjusted
    ]
    _mark_points(page, drawing, points + others[:_MOST_MARKS])
    percent = page.summary.adjustments[0].confidence * 100
    return _figure(page, drawing, Message("report_ellipses_caption", percent=percent, times=times))


def _sights(page: Page, district: str, points: set[PointKey]) -> list[tuple[PointKey, PointKey]]:
    """Return the two ends of each adjusted line of sight that touches one of the points."""
    query = """select distinct section, least(station, target) as a, greatest(station, target) as b
        from residuals where district = $1 and status = 'used'
        and list_has_any($2::text[], [station, target]) order by all limit 3000"""
    rows = page.rows(query, district, sorted({name for _, name in points}))
    sights = (((row["section"], row["a"]), (row["section"], row["b"])) for row in rows)
    return [sight for sight in sights if not points.isdisjoint(sight)]


def _draw_ellipses(drawing: Drawing, points: list[Row]) -> float:
    """Draw the ellipses to search in, and return how many times they are enlarged."""
    largest = max(max(point["search_major_m"] for point in points), 1e-6)
    times = round_size((30 if len(points) <= _MOST_LABELS else 14) / drawing.per_metre / largest)
    scale = times * drawing.per_metre
    for point, place in zip(points, _places(points), strict=True):
        x, y = drawing.on_page(place)
        degrees = np.degrees(point["ellipse_bearing_gon"] * GON)
        drawing.add(
            "ellipse",
            cx=x,
            cy=y,
            rx=point["search_minor_m"] * scale,
            ry=point["search_major_m"] * scale,
            transform=f"rotate({degrees:.1f} {x:.1f} {y:.1f})",
            fill="none",
            stroke=COLOURS["accent"],
            stroke_width=1.2,
        )
    return times
