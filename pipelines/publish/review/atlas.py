"""The data of the map. It is given only what is in view, and a crowd of points only as cells."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import shapely

from pipelines.publish import labels
from pipelines.publish.report.page import OPEN_FAILURES, Page
from pipelines.publish.review.evidence import named_points
from pipelines.publish.review.matters import Matter
from pipelines.store.sql import Row
from schemas.identity import PointId

_MOST_POINTS, _MOST_LINES, _MOST_PARCELS, _MOST_HITS = 3000, 6000, 2000, 20
_CELL_PIXELS, _SMALLEST_PARCEL_PIXELS = 7, 4
_TABLES = f"""
create or replace temp table map_points as
    select p.district, p.section, p.point, p.easting, p.northing, p.status,
        e.ellipse_major_m as major, e.ellipse_minor_m as minor, e.ellipse_bearing_gon as bearing
    from drawn_points p left join (
        select distinct on (point, easting, northing) * from points where ellipse_major_m > 0
    ) e using (point, easting, northing) where p.easting is not null;
create or replace temp table map_lines as
    with failed as (select distinct file, unnest(lines) as line, true as has_failed
        from ({OPEN_FAILURES}) where kind != 'global_test'),
    lengths as (select file, line, arg_max(residual, abs(residual)) as residual
        from residuals where unit = 'm' group by all),
    sights as (select district, section, has_failed,
            list_sort([station, if(has_failed, target, coalesce(line_end, target))]) as ends,
            if(line_end is null or has_failed or line_end = target,
                coalesce(residual, distance_residual_m), null) as residual
        from observations left join failed using (file, line) left join lengths using (file, line))
    select a.easting as e0, a.northing as n0, b.easting as e1, b.northing as n1,
        count(has_failed) > 0 as has_failed, arg_max(residual, abs(residual)) as residual
    from sights s
    join map_points a on (a.district, a.point) = (s.district, ends[1])
    join map_points b on (b.district, b.point) = (s.district, ends[2])
    where (a.section in ('', s.section) and b.section in ('', s.section))
    group by all"""
_IN_VIEW = "where easting between $1 and $3 and northing between $2 and $4"


class Bounds(NamedTuple):
    west: float
    south: float
    east: float
    north: float


class Atlas:
    def __init__(self, page: Page) -> None:
        self._page = page
        page.connection.execute(_TABLES)
        self._parcels = page.rows(
            """select parcel_id, district, section, parcel, status, flagged_by, geometry
            from parcels where geometry is not null order by status != 'flagged', file, line"""
        )
        self._shapes = shapely.from_wkb([row.pop("geometry") for row in self._parcels])
        self._tree = shapely.STRtree(self._shapes)

    def extent(self) -> Bounds | None:
        return self._bounds("true", range(len(self._parcels)))

    def view(self, bounds: Bounds, pixel_m: float) -> dict[str, Any]:
        is_crowded = self._page.count(f"from map_points {_IN_VIEW}", *bounds) > _MOST_POINTS
        query = f"""select easting, northing, residual_easting_m as east,
            residual_northing_m as north, used from identical_points {_IN_VIEW}
            order by used limit {_MOST_POINTS}"""
        return {
            "cells": self._cells(bounds, pixel_m * _CELL_PIXELS) if is_crowded else [],
            "cell_m": pixel_m * _CELL_PIXELS,
            "points": [] if is_crowded else self._points(bounds),
            "lines": self._lines(bounds, only_failed=is_crowded),
            "parcels": self._outlines(bounds, pixel_m),
            "vectors": self._page.rows(query, *bounds),
        }

    def find(self, typed: str) -> list[Row]:
        """Return the points and parcels that a name such as `17` or `Neudorf:3:17` fits."""
        query = "from map_points where point in (select unnest($1::text[])) order by all"
        points = [
            {key: row[key] for key in ("district", "section", "point")}
            | {"bounds": Bounds(*[row["easting"], row["northing"]] * 2)}
            for row in self._page.rows(query, labels.numbers_in([typed]))
            if labels.fits(typed, PointId.of(row))
        ]
        parcels = [
            row | {"bounds": Bounds(*shape.bounds)}
            for row, shape in zip(self._parcels, self._shapes, strict=True)
            if typed.endswith(row["parcel"]) and labels.fits(typed, labels.named(row, "parcel"))
        ]
        return [*points[:_MOST_HITS], *parcels[:_MOST_HITS]]

    def bounds_of(self, matter: Matter) -> Bounds | None:
        """Return where a finding lies: all that it flags or names, or else all of its file."""
        if matter.kind in ("rejected", "system"):
            of_file = "(district, point) in (select district, point from points where file = $1)"
            return self._bounds(of_file, [], matter.file)
        check = matter.checks[0]
        query = """select distinct point from points where status = 'flagged' and district = $2
            and list_contains(flagged_by, $1)
            union select point from traverses where traverse_id = $3"""
        keys = (check[key] for key in ("check_id", "district", "traverse_id"))
        names = self._page.values(query, *keys)
        flagged = [
            k
            for k, row in enumerate(self._parcels)
            if not names and check["check_id"] in (row["flagged_by"] or ())
        ]
        where = """district = $1 and ($2 = '' or section in ('', $2))
            and list_contains($3::text[], point)"""
        names = names or ([] if flagged else named_points(check))
        return self._bounds(where, flagged, check["district"], check["section"], names)

    def _bounds(self, where: str, parcels: Sequence[int], *parameters: Any) -> Bounds | None:
        query = f"""select min(easting) as west, min(northing) as south, max(easting) as east,
            max(northing) as north from map_points where {where} having count(*) > 0"""
        boxes = [list(row.values()) for row in self._page.rows(query, *parameters)]
        boxes += shapely.bounds(self._shapes[list(parcels)]).tolist()
        if not (corners := np.reshape(boxes, (-1, 2))).size:
            return None
        return Bounds(*np.nanmin(corners, axis=0).tolist(), *np.nanmax(corners, axis=0).tolist())

    def _cells(self, bounds: Bounds, size_m: float) -> list[list[float]]:
        """Each is its column, its row, and 0, 1 or 2 for the worst status in it."""
        query = f"""select floor(easting / $5) as x, floor(northing / $5) as y,
            max(case status when 'flagged' then 2 when 'unchecked' then 1 else 0 end) as worst
            from map_points {_IN_VIEW} group by all"""
        return [list(row.values()) for row in self._page.rows(query, *bounds, size_m)]

    def _points(self, bounds: Bounds) -> list[Row]:
        rows = self._page.rows(f"from map_points {_IN_VIEW} order by status != 'flagged'", *bounds)
        return [row | {"label": labels.short(row, "point")} for row in rows]

    def _lines(self, bounds: Bounds, *, only_failed: bool) -> list[Row]:
        query = f"""from map_lines where (has_failed or not $5)
            and greatest(e0, e1) >= $1 and least(e0, e1) <= $3
            and greatest(n0, n1) >= $2 and least(n0, n1) <= $4
            order by not has_failed limit {_MOST_LINES}"""
        return self._page.rows(query, *bounds, only_failed)

    def _outlines(self, bounds: Bounds, pixel_m: float) -> list[Row]:
        near = np.sort(self._tree.query(shapely.box(*bounds)))
        west, south, east, north = shapely.bounds(self._shapes[near]).T
        near = near[np.maximum(east - west, north - south) > _SMALLEST_PARCEL_PIXELS * pixel_m]
        found = []
        for k in near[:_MOST_PARCELS]:
            row, shape = self._parcels[k], shapely.simplify(self._shapes[k], pixel_m / 2)
            rings = shapely.get_rings(shapely.get_parts(shape))
            found.append(
                {
                    "parcel_id": row["parcel_id"],
                    "status": row["status"],
                    "label": labels.short(row, "parcel"),
                    "inside": shapely.get_coordinates(shapely.point_on_surface(shape))[0].tolist(),
                    "rings": [shapely.get_coordinates(ring).tolist() for ring in rings],
                }
            )
        return found
