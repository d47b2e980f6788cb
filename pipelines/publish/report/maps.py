"""The report's maps. Of a large run each draws a sample, which takes flagged points first."""

import itertools
from collections import defaultdict
from collections.abc import Collection, Iterator

import numpy as np

from geodcore.angles import GON
from geodcore.arrays import Floats
from pipelines.publish import labels
from pipelines.publish.exports.districts import WHOLE_RUN
from pipelines.publish.report.drawing import COLOURS, Drawing, round_size
from pipelines.publish.report.elements import Element, Figure
from pipelines.publish.report.page import ADJUSTED_POINTS, OPEN_FAILURES, STATUSES, Page
from pipelines.store import current
from pipelines.store.sql import Row
from schemas.identity import Locality, PointId
from schemas.joining import joined_by_or
from schemas.message import Message, Text, term

_MOST_MAPS = 4
_MOST_MARKS = 1200
_MOST_LABELS = 120
_MOST_LEFT_OUT = 10
_WORST_FIRST = "order by status != 'flagged', hash(point, line), section"


def _places(rows: list[Row]) -> Floats:
    return np.array([(row["easting"], row["northing"]) for row in rows]).reshape(-1, 2)


def _figure(page: Page, drawing: Drawing, *caption: Text) -> Figure:
    west, south = drawing.low
    corner = Message("report_map_corner", easting=west, northing=south)
    drawing.frame(page.target.projection, page.say(corner))
    if left_out := drawing.letter():
        names: Text = ", ".join(left_out[:_MOST_LEFT_OUT])
        if len(left_out) > _MOST_LEFT_OUT:
            names = Message("and_more", names=names, count=len(left_out) - _MOST_LEFT_OUT)
        caption += (Message("report_names_left_out", names=names),)
    return Figure(drawing.svg(), " ".join(map(page.say, caption)))


def _mark_points(page: Page, drawing: Drawing, rows: list[Row]) -> None:
    few = len(rows) <= _MOST_LABELS
    for row, place in reversed(list(zip(rows, _places(rows), strict=True))):
        drawing.marker(*drawing.on_page(place), row["status"], 3.0 if few else 1.7)
    for row, place in zip(rows if few else rows[:20], _places(rows), strict=False):
        if few or row["status"] == "flagged":
            drawing.label(place, labels.short(row, "point"))
    for status in STATUSES:
        drawing.legend(page.say(term("status", status)), status)


def _current(page: Page, names: Collection[str]) -> dict[PointId, Row]:
    """Return the current entries of all points with these names."""
    # A line may lead into a district that the report leaves out.
    entries = "points" if page.district is None else f"{WHOLE_RUN}.points"
    named = f"(from {entries} where easting is not null and point in (select unnest($1::text[])))"
    query = (
        f"select district, section, point, easting, northing, status from ({current.query(named)})"
    )
    rows = page.rows(query, sorted(names)) if names else []
    found, namesakes = {PointId.of(row): row for row in rows}, defaultdict(list)
    for point in found:
        namesakes[point._replace(section="")].append(found[point])
    # A number without a section is that of the one section which has it too.
    return {blank: own[0] for blank, own in namesakes.items() if len(own) == 1} | found


def district_maps(page: Page) -> Iterator[Element]:
    districts = page.rows(
        """select district, sum(members) as members from (
            select district, count(*) as members, count_if(status = 'flagged') as flagged
            from drawn_points where easting is not null group by all
            union all select district, 0, count_if(status = 'flagged')
            from parcels where geometry is not null group by all
        ) group by all order by sum(flagged) desc, members desc, district"""
    )
    for row in districts[:_MOST_MAPS]:
        yield _district_map(page, row["district"], row["members"])
    yield from _more_districts(page, len(districts))


def _district_map(page: Page, district: str, point_count: int) -> Figure:
    points = page.rows(
        f"""from drawn_points
        where district = $1 and easting is not null {_WORST_FIRST} limit {_MOST_MARKS}""",
        district,
    )
    parcels = page.rows(
        f"""select district, section, parcel, geometry, status from parcels
        where district = $1 and geometry is not null
        order by status != 'flagged', line limit {_MOST_MARKS}""",
        district,
    )
    outlines = _outlines(parcels)
    traverses = _traverses(page, district)
    rings = (ring for outline in outlines for ring in outline)
    places = np.concatenate([_places(points), *rings, *(line for line, _ in traverses)])
    drawing = Drawing(places, page.say(Message("report_map")))
    _draw_parcels(page, drawing, parcels, outlines)
    _draw_traverses(drawing, traverses)
    _mark_points(page, drawing, points)
    caption: list[Text] = [f"{district}:"] if district else []
    caption.append(Message("report_map_caption"))
    if any(row["section"] for row in (*points, *parcels)):
        caption.append(Message("report_map_sections"))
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
            drawing.label(parcel["inside"], labels.short(parcel, "parcel") + mark, rings)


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


def _traverses(page: Page, district: str) -> list[tuple[Floats, bool]]:
    """Return the stations of each, also those in other districts, and whether it has failed."""
    query = f"""select list([district, section, point] order by sequence) as route,
        traverse_id in (select traverse_id {OPEN_FAILURES} and traverse_id is not null) as failed
        from traverses group by traverse_id having bool_or(district = $1)
        order by failed desc, traverse_id limit 200"""
    routes = page.rows(query, district)
    known = _current(page, {name for row in routes for *_, name in row["route"]})
    found = []
    for row in routes:
        stations = (PointId(*station) for station in row["route"])
        found.append((_places([known[own] for own in stations if own in known]), row["failed"]))
    return found


def _draw_traverses(drawing: Drawing, traverses: list[tuple[Floats, bool]]) -> None:
    for line, has_failed in traverses:
        style = {"stroke_dasharray": "7 4"} if has_failed else {}
        drawing.path(
            itertools.pairwise(line),
            COLOURS["flagged" if has_failed else "accent"],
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
        tip = start + arrow
        barbs = (tip - head * complex(1, spread) for spread in (-0.45, 0.45))
        drawing.path(
            [[(tip.real, tip.imag), (end.real, end.imag)] for end in (start, *barbs)],
            COLOURS["accent" if row["used"] else "flagged"],
            stroke_width=1.2,
        )
    _mark_points(page, drawing, rows)
    return _figure(page, drawing, Message("report_residuals_caption", times=times))


def network_maps(page: Page) -> Iterator[Element]:
    adjusted = "from points where ellipse_major_m is not null"
    districts = page.values(f"select distinct district {adjusted} order by all")
    for district in districts[:_MOST_MAPS]:
        points = page.rows(
            f"""from {ADJUSTED_POINTS} where ellipse_major_m is not null and district = $1
            order by line, point, section limit {_MOST_MARKS // 2}""",
            district,
        )
        yield _network_map(page, district, points)
    yield from _more_districts(page, len(districts))


def _more_districts(page: Page, total: int) -> Iterator[Element]:
    if total > _MOST_MAPS:
        yield page.paragraph(Message("report_more_districts", shown=_MOST_MAPS, total=total))


def _network_map(page: Page, district: str, points: list[Row]) -> Figure:
    adjusted = {PointId.of(point): point for point in points}
    sights = _sights(page, district, adjusted)
    ends = {PointId.of(end): end for sight in sights for end in sight}
    others = [end for point, end in ends.items() if point not in adjusted]
    drawing = Drawing(_places(points + others), page.say(Message("report_adjustment")))
    drawing.path([_places(sight) for sight in sights], "#aab3be", stroke_width=0.7)
    times = _draw_ellipses(drawing, points)
    _mark_points(page, drawing, points + others[:_MOST_MARKS])
    caption = Message("report_ellipses_caption", percent=_confidence(page, district), times=times)
    return _figure(page, drawing, caption)


def _confidence(page: Page, district: str) -> Text:
    """Each adjustment has its own. Its global test tells which ones gave a district's points."""
    query = """select file from checks where kind = 'global_test' and (district = $1
        or check_id in (select unnest(check_ids) from points where district = $1))"""
    files, every = page.values(query, district), page.summary.adjustments
    own = [adjustment for adjustment in every if adjustment.file in files] or every
    levels = sorted({adjustment.confidence for adjustment in own})
    return joined_by_or(Message("report_percent", percent=level * 100) for level in levels)


def _sights(page: Page, district: str, adjusted: dict[PointId, Row]) -> list[list[Row]]:
    """Return the two ends of each adjusted line of sight that touches one of these points."""
    query = """select distinct section, station, target from residuals
        where district = $1 and status = 'used' and condition is null and station != target
        and (station in (select unnest($2::text[]))
            or split_part(target, ':', -1) in (select split_part(unnest($2::text[]), ':', -1)))
        order by all limit 6000"""
    rows = page.rows(query, district, sorted({point.name for point in adjusted}))
    names = labels.numbers_in(row[end] for row in rows for end in ("station", "target"))
    known, sights = _current(page, names) | adjusted, set()
    for row in rows:
        home = Locality(district, row["section"])
        station, target = PointId(*home, row["station"]), labels.meant(row["target"], home, known)
        if station in known and target and (station in adjusted or target in adjusted):
            sights.add(tuple(sorted((station, target))))
    return [[known[end] for end in sight] for sight in sorted(sights)]


def _draw_ellipses(drawing: Drawing, points: list[Row]) -> float:
    """Draw the ellipses to search in, and return how many times they are enlarged."""
    largest = max(max(point["search_major_m"] for point in points), 1e-6)
    times = round_size((30 if len(points) <= _MOST_LABELS else 14) / drawing.per_metre / largest)
    for point, place in zip(points, _places(points), strict=True):
        major, minor = point["search_major_m"] * times, point["search_minor_m"] * times
        drawing.ellipse(place, major, minor, np.degrees(point["ellipse_bearing_gon"] * GON))
    return times
