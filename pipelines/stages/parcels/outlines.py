"""A tract's rings in the target system, from named points or from its own coordinates."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pyarrow as pa
import shapely

from pipelines.readers.records import Ring, Tract
from pipelines.reference.catalogue import Catalogue
from pipelines.reference.system import System
from pipelines.stages.audit import Audit, Check
from pipelines.stages.listing import numbers
from pipelines.stages.transform import Placement


@dataclass(slots=True, eq=False)
class Outline:
    """`before` are the same rings in `source`, if all lie in one plane that is not the target's."""

    tract: Tract
    district: str
    audit: Audit
    polygons: list[list[Ring]] = field(default_factory=list)
    before: list[list[Ring]] = field(default_factory=list)
    source: System | None = None
    flagged: bool = False
    checks: list[Check] = field(default_factory=list)
    shape: Any = None
    area: float | None = None
    grid_area: float | None = None
    source_area: float | None = None
    yield_index: float | None = None

    def keep(self, check: Check) -> Check:
        self.checks.append(check)
        return check

    def fail(self, kind: str, advice: str) -> None:
        self.keep(self.audit.fail(kind, self.tract.name, advice, [self.tract]))


class BoundaryPoints:
    """The published points, by district and name. Of several entries, the most accurate counts."""

    def __init__(self, points: pa.Table, catalogue: Catalogue) -> None:
        points = points.filter(points["easting"].is_valid())
        points = points.sort_by(
            [("accuracy_m", "descending"), ("file", "descending"), ("line", "descending")]
        )
        keys = zip(points["district"].to_pylist(), points["point"].to_pylist(), strict=True)
        self.index: Mapping[tuple[str, str], int] = {key: row for row, key in enumerate(keys)}
        self.target, self.source = (
            np.stack([numbers(points, f"{p}easting"), numbers(points, f"{p}northing")], 1)
            for p in ("", "source_")
        )
        self.flagged = np.array(points["status"].to_pylist()) == "flagged"
        names = points["source_system"].to_pylist()
        systems = {name: catalogue.system(name) for name in set(names)}
        self.planes = [
            systems[name].zone_of(e)
            for name, e in zip(names, self.source[:, 0].tolist(), strict=True)
        ]

    def draw(self, outline: Outline, fallback_district: str, target: System) -> None:
        rings = [
            ring[:-1] if len(ring) > 1 and ring[0] == ring[-1] else ring
            for ring in outline.tract.boundary
        ]
        districts = outline.district, fallback_district
        found = {
            n: next((self.index[d, n] for d in districts if (d, n) in self.index), -1)
            for r in rings
            for n in r
        }
        if missing := [name for name, row in found.items() if row < 0]:
            outline.fail(
                "missing_points",
                f"no list or field book of the district gives {', '.join(missing[:12])}",
            )
            return
        if min(map(len, rings)) < 3:
            outline.fail("ring", "a boundary needs at least three points")
            return
        rows = [[found[name] for name in (*ring, ring[0])] for ring in rings]
        outline.flagged = bool(self.flagged[list(found.values())].any())
        nesting = _nest([self.target[ring] for ring in rows])
        straight = [np.zeros(len(ring), dtype=bool) for ring in rows]
        outline.polygons = [
            [Ring(self.target[rows[k]], straight[k]) for k in part] for part in nesting
        ]
        planes = {self.planes[row] for row in found.values()}
        if len(planes) == 1 and (plane := planes.pop()) is not target and plane.projection:
            outline.source = plane
            outline.before = [
                [Ring(self.source[rows[k]], straight[k]) for k in part] for part in nesting
            ]


def _nest(rings: Sequence[Any]) -> list[list[int]]:
    """A ring inside an earlier one is a hole in it; any other is a further part."""
    parts = [[0]]
    for k in range(1, len(rings)):
        around = (
            part
            for part in parts
            if shapely.Polygon(rings[part[0]]).covers(shapely.MultiPoint(rings[k]))
        )
        if part := next(around, None):
            part.append(k)
        else:
            parts.append([k])
    return parts


def place_outlines(outlines: Sequence[Outline], placement: Placement) -> None:
    """Convert tracts that bring their own coordinates. An arc goes by its three points."""
    rings = [ring for o in outlines for polygon in o.tract.polygons for ring in polygon]
    if not rings:
        return
    conversion = placement.conversion
    placed = placement(*np.concatenate([ring.vertices for ring in rings]).T)
    ends = np.cumsum([len(ring.vertices) for ring in rings])[:-1]
    converted = iter(np.split(np.stack([placed.easting, placed.northing], axis=1), ends))
    for outline in outlines:
        given = outline.tract.polygons
        polygons = [[Ring(next(converted), ring.on_arc) for ring in polygon] for polygon in given]
        if not all(np.isfinite(ring.vertices).all() for polygon in polygons for ring in polygon):
            outline.fail("ring", str(conversion.why_outside()))
            continue
        outline.polygons = polygons
        if not conversion.is_identity:
            outline.source, outline.before = (
                conversion.source.zone_of(given[0][0].vertices[0, 0]),
                given,
            )
