"""A tract's rings in the target system, from named points or from its own coordinates."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pyarrow as pa
import shapely

from geodcore.arrays import Floats
from pipelines.errors import FestpunktError, setting
from pipelines.readers.records import Ring, Tract
from pipelines.reference.catalogue import Catalogue
from pipelines.reference.conversion import Conversion, used_ways
from pipelines.reference.system import System
from pipelines.stages.audit import Audit, Check, CheckKind
from pipelines.stages.items import Item, entries_in, named, parcel_id
from pipelines.stages.listing import is_given, places
from pipelines.stages.naming import Directory
from pipelines.stages.transform import Transformation
from schemas.message import Message, Text


@dataclass(slots=True, eq=False)
class Outline:
    """A tract while it is drawn, measured and checked. `polygons` are in the target system.

    If all its points come from one other plane, that is `source`, and `before` is the tract there.
    """

    tract: Tract
    audit: Audit
    polygons: list[list[Ring]] = field(default_factory=list)
    before: list[list[Ring]] = field(default_factory=list)
    source: System | None = None
    rests_on: list[Item] = field(default_factory=list)
    computed_points: list[Item] = field(default_factory=list)
    checks: list[Check] = field(default_factory=list)
    shape: Any = None
    area: float | None = None
    grid_area: float | None = None
    source_area: float | None = None
    yield_index: float | None = None

    @property
    def parcel_id(self) -> str:
        return parcel_id(self.tract.file, self.tract.line, self.audit.locality, self.tract.name)

    @property
    def item(self) -> Item:
        return named("parcel", self.parcel_id)

    def record_edges(self) -> None:
        item = self.item
        self.audit.rest(item, self.rests_on)
        self.audit.need(item, self.computed_points)
        self.audit.subject_to(item, self.checks)
        for check in (check for check in self.checks if check.kind == "area"):
            self.audit.confirm([item], check)

    def fail(self, kind: CheckKind, advice: Text) -> None:
        self.checks.append(self.audit.fail(kind, self.tract.name, advice, [self.tract]))

    def fail_as_torn(self) -> None:
        """Its corners lie in the areas of two datum steps, which part by metres."""
        self.fail("ring", Message("ring_torn", setting=setting("datum_step")))


class BoundaryPoints:
    """The current points, which the `directory` finds by their names.

    `conversions` has, by the name of its route, each conversion that has several ways.
    """

    def __init__(
        self,
        points: pa.Table,
        directory: Directory,
        catalogue: Catalogue,
        conversions: Mapping[str, Conversion],
    ) -> None:
        self._directory = directory
        self.entries = entries_in(points)
        self.is_given = is_given(points).to_pylist()
        self.index = {entry.point: row for row, entry in enumerate(self.entries)}
        self.target, self.source = places(points), places(points, "source_")
        names = points["source_system"].to_pylist()
        systems = {name: catalogue.system(name) for name in set(names)}
        self.planes = [
            systems[name].zone_of(e)
            for name, e in zip(names, self.source[:, 0].tolist(), strict=True)
        ]
        self.routes = np.array(points["conversion"].to_pylist(), dtype=object)
        self.ways = np.zeros(len(points), dtype=np.int64)
        for route, conversion in conversions.items():
            own = self.routes == route
            self.ways[own] = conversion.choose(*self.source[own].T)

    def draw(self, outline: Outline, target: System) -> None:
        rings = [
            ring[:-1] if len(ring) > 1 and ring[0] == ring[-1] else ring
            for ring in outline.tract.boundary
        ]
        try:
            found = {name: self._find(name, outline) for ring in rings for name in ring}
        except FestpunktError as error:
            outline.fail("missing_points", error.message)
            return
        if missing := [name for name, row in found.items() if row < 0]:
            outline.fail("missing_points", Message("boundary_points_missing", names=missing[:12]))
            return
        if min(map(len, rings)) < 3:
            outline.fail("ring", Message("ring_too_short"))
            return
        rows = [[found[name] for name in (*ring, ring[0])] for ring in rings]
        outline.rests_on += [self.entries[row].position for row in found.values()]
        computed = (row for row in found.values() if not self.is_given[row])
        outline.computed_points = [self.entries[row].position for row in computed]
        ways = {(self.routes[row], self.ways[row]) for row in found.values()}
        if len(ways) > len({route for route, _ in ways}):
            outline.fail_as_torn()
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

    def _find(self, name: str, outline: Outline) -> int:
        """Return a point's row, or −1."""
        return self.index.get(self._directory.find(name, outline.audit.locality), -1)


def _nest(rings: Sequence[Floats]) -> list[list[int]]:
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


def place_outlines(outlines: Sequence[Outline], transformation: Transformation) -> None:
    """Convert tracts that bring their own coordinates. An arc goes by its three points."""
    rings = [ring for o in outlines for polygon in o.tract.polygons for ring in polygon]
    if not rings:
        return
    conversion = transformation.placement.conversion
    placed = transformation.place(*np.concatenate([ring.vertices for ring in rings]).T)
    ends = np.cumsum([len(ring.vertices) for ring in rings])[:-1]
    converted = iter(np.split(np.stack([placed.easting, placed.northing], axis=1), ends))
    ways = iter(np.split(placed.ways, ends))
    for outline in outlines:
        given = outline.tract.polygons
        polygons = [[Ring(next(converted), ring.on_arc) for ring in polygon] for polygon in given]
        used = {way for polygon in given for _ in polygon for way in used_ways(next(ways))}
        if not all(np.isfinite(ring.vertices).all() for polygon in polygons for ring in polygon):
            outline.fail("ring", conversion.why_outside())
            continue
        if len(used) > 1:
            outline.fail_as_torn()
        outline.polygons = polygons
        outline.rests_on.append(named("conversion", outline.tract.file))
        if not conversion.is_identity:
            outline.source = conversion.source.zone_of(given[0][0].vertices[0, 0])
            outline.before = given
