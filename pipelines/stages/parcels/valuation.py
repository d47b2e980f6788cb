"""Cutting parcels with the soil valuation, for their yield index (Ertragsmesszahl).

Source: Rösch, ZfV 67 (1938). The index of a part is its area in ares times its field or grassland
number. The parts share the registered area in proportion to their areas from coordinates.
"""

from collections.abc import Iterator, Sequence
from itertools import groupby
from typing import Any

import numpy as np
import shapely

from pipelines.stages.parcels.outlines import Outline
from schemas.message import Message

_SMALLEST_PART_M2 = 0.01
_COVERED = 1e-4
"""A gap or overlap up to this share of a parcel comes from rounded coordinates."""


def value_parcels(parcels: Sequence[Outline], soils: Sequence[Outline]) -> Iterator[dict[str, Any]]:
    """A parcel rests on all soil areas that it meets, since a faulty one leaves its index short."""
    if not parcels or not soils:
        return
    land = np.array([parcel.shape for parcel in parcels], dtype=object)
    classes = np.array([_extent(outline) for outline in soils], dtype=object)
    which, soil = shapely.STRtree(classes).query(land, predicate="intersects")
    areas = shapely.area(shapely.intersection(land[which], classes[soil]))
    pieces = sorted(
        p
        for p in zip(which.tolist(), soil.tolist(), areas.tolist(), strict=True)
        if p[2] >= _SMALLEST_PART_M2
    )
    for index, group in groupby(pieces, lambda piece: piece[0]):
        parcel, met = parcels[index], [(soils[k], area) for _, k, area in group]
        parcel.rests_on += [outline.item for outline, _ in met]
        if usable := [(outline, area) for outline, area in met if _is_usable(outline)]:
            yield from _parts(parcel, usable)


def _extent(outline: Outline) -> Any:
    """A ring that crosses itself has no area, and cannot be cut. Its hull shows where it lies."""
    return outline.shape.convex_hull if outline.area is None else outline.shape


def _is_usable(outline: Outline) -> bool:
    soil = outline.tract.soil
    return soil is not None and soil.problem is None and outline.area is not None


def _parts(parcel: Outline, pieces: list[tuple[Outline, float]]) -> Iterator[dict[str, Any]]:
    whole, covered = parcel.shape.area, sum(area for _, area in pieces)
    if covered > whole * (1 + _COVERED) + _SMALLEST_PART_M2:
        parcel.fail("valuation_overlap", Message("valuation_overlaps", area=covered - whole))
    elif covered > whole * (1 - _COVERED):
        whole = covered
    computed = parcel.area or 0.0
    registered = computed if parcel.tract.official_area is None else parcel.tract.official_area
    parcel.yield_index = 0.0
    for outline, area in pieces:
        soil = outline.tract.soil
        assert soil is not None, "only tracts with a class are areas of the valuation"
        index = registered * area / whole / 100 * (soil.value_number or 0)
        parcel.yield_index += index
        yield {
            **parcel.audit.locality._asdict(),
            "parcel_id": parcel.parcel_id,
            "parcel": parcel.tract.name,
            "land_use": soil.land_use,
            "soil_class": soil.symbol,
            "base_number": soil.base_number,
            "value_number": soil.value_number,
            "computed_area_m2": computed * area / whole,
            "area_m2": registered * area / whole,
            "yield_index": index,
            "file": outline.tract.file,
            "line": outline.tract.line,
        }
