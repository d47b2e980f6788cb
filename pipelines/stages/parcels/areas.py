"""Areas on the ellipsoid, and shapes for overlaying."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np
import shapely

from geodcore.arrays import Floats, floats
from geodcore.reductions import mean_area_scales
from geodcore.rings import polyline, ring_area
from pipelines.readers.records import Ring
from pipelines.reference.system import System
from pipelines.stages.parcels.outlines import Outline


def measure(outlines: Sequence[Outline], target: System) -> None:
    """Give each outline its shape and its areas."""
    if not outlines:
        return
    grid, reduced = _areas([outline.polygons for outline in outlines], target)
    by_source = defaultdict(list)
    for outline, in_plane, on_ellipsoid in zip(
        outlines, grid.tolist(), reduced.tolist(), strict=True
    ):
        outline.grid_area, outline.area = in_plane, on_ellipsoid
        lines = [[polyline(*ring) for ring in polygon] for polygon in outline.polygons]
        parts = [shapely.Polygon(outer, holes) for outer, *holes in lines]
        outline.shape = parts[0] if len(parts) == 1 else shapely.MultiPolygon(parts)
        if outline.source:
            by_source[outline.source].append(outline)
    for source, group in by_source.items():
        _, before = _areas([outline.before for outline in group], source)
        for outline, area in zip(group, before.tolist(), strict=True):
            outline.source_area = area


def _areas(tracts: Sequence[list[list[Ring]]], system: System) -> tuple[Floats, Floats]:
    """Return each tract's area in the plane and on the ellipsoid."""
    rings = [
        (k, -1 if hole else 1, ring)
        for k, polygons in enumerate(tracts)
        for polygon in polygons
        for hole, ring in enumerate(polygon)
    ]
    owner = np.array([k for k, _, _ in rings])
    plane = np.array([sign * ring_area(*ring) for _, sign, ring in rings])
    scale: Floats = np.ones(len(rings))
    if system.projection:
        vertices = [polyline(*ring, sag=1.0) for _, _, ring in rings]
        index = np.repeat(np.arange(len(rings)), [len(v) for v in vertices])
        easting, northing = np.concatenate(vertices).T
        means = mean_area_scales(system.projection, easting, northing, index)
        scale = np.where(means > 0, means, 1.0)  # a ring that crosses itself may have no area
    return floats(np.bincount(owner, plane)), floats(np.bincount(owner, plane / scale))
