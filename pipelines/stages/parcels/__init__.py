"""Parcels: their areas, their checks, and their cut with the soil valuation."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import shapely

from pipelines.readers import Reading
from pipelines.reference.catalogue import Catalogue
from pipelines.reference.system import System
from pipelines.stages.audit import Audit
from pipelines.stages.parcels.areas import measure
from pipelines.stages.parcels.outlines import Outline
from pipelines.stages.parcels.valuation import value_parcels
from pipelines.stages.result import Result
from schemas.decisions import Decision
from schemas.job import Settings
from schemas.tables import PARCELS, VALUATIONS

_SLIVER_WIDTH_M = 0.002
_OVERLAP_BASIS = "an overlap that is on average wider than 2 mm"


def check_parcels(outlines: Sequence[Outline], target: System) -> Result:
    """Each outline's checks go to its own audit, which the caller collects."""
    drawn = [outline for outline in outlines if outline.polygons]
    measure(drawn, target)
    valid = shapely.is_valid(np.array([outline.shape for outline in drawn], dtype=object))
    for outline, is_valid in zip(drawn, valid, strict=True):
        if not is_valid:
            _fail_ring(outline)
    for outline in outlines:
        if outline.tract.soil and outline.tract.soil.problem:
            outline.fail("soil_class", str(outline.tract.soil.problem))
    parcels = [outline for outline in outlines if outline.tract.soil is None]
    sound = [outline for outline in parcels if outline.area is not None]
    for parcel in sound:
        _check_area(parcel)
    _check_overlaps(sound)
    soils = [o for o in drawn if o.tract.soil and not o.tract.soil.problem and o.area is not None]
    result = Result()
    result.add(VALUATIONS, value_parcels(sound, soils))
    geometry = shapely.to_wkb(np.array([parcel.shape for parcel in parcels], dtype=object))
    result.add(PARCELS, (_row(p) | {"geometry": g} for p, g in zip(parcels, geometry, strict=True)))
    return result


def _fail_ring(outline: Outline) -> None:
    reason = shapely.is_valid_reason(outline.shape)
    where = reason.partition("[")[2].rstrip("]")
    advice = f"the boundary crosses or touches itself near {where}; check the order of its points"
    outline.fail("ring", advice)
    outline.area = outline.grid_area = outline.source_area = None


def _check_area(parcel: Outline) -> None:
    audit, tract, area = parcel.audit, parcel.tract, parcel.area or 0.0
    official = tract.official_area
    misfit = None if official is None else official - area
    check = parcel.keep(
        audit.by_rule("area", "area", tract.name, misfit, [tract], s=official or area)
    )
    if check.status == "fail":
        check.suggestion = f"the register has {official:.0f} m², the coordinates give {area:.0f} m²"
    if parcel.source_area is not None:
        parcel.keep(
            audit.by_rule(
                "area_conversion", "area", tract.name, parcel.source_area - area, [tract], s=area
            )
        )


def _check_overlaps(parcels: Sequence[Outline]) -> None:
    if len(parcels) < 2:
        return
    shapes = np.array([parcel.shape for parcel in parcels], dtype=object)
    first, second = shapely.STRtree(shapes).query(shapes)
    first, second = first[first < second], second[first < second]
    inner = shapely.relate_pattern(shapes[first], shapes[second], "T********")
    common = shapely.intersection(shapes[first[inner]], shapes[second[inner]])
    limits = 0.01 + shapely.length(common) * _SLIVER_WIDTH_M / 2
    for a, b, area, limit in zip(
        first[inner], second[inner], shapely.area(common), limits, strict=True
    ):
        one, other = parcels[a], parcels[b]
        subject, places = f"{one.tract.name} and {other.tract.name}", [one.tract, other.tract]
        other.keep(
            one.keep(
                one.audit.by_limit("overlap", subject, area, limit, _OVERLAP_BASIS, places, "m2")
            )
        )


def _row(parcel: Outline) -> dict[str, Any]:
    tract = parcel.tract
    flagged = parcel.flagged or any(check.blocks for check in parcel.checks)
    passed = any(c.kind == "area" and (c.status == "pass" or c.accepted) for c in parcel.checks)
    return {
        "district": parcel.district,
        "parcel": tract.name,
        "identifier": tract.identifier,
        "area_m2": parcel.area,
        "grid_area_m2": parcel.grid_area,
        "source_area_m2": parcel.source_area,
        "official_area_m2": tract.official_area,
        "yield_index": parcel.yield_index,
        "status": "flagged" if flagged else "ok" if passed else "unchecked",
        "boundary_points": [name for ring in tract.boundary for name in ring] or None,
        "file": tract.file,
        "line": tract.line,
    }


def outlines_of(
    reading: Reading, catalogue: Catalogue, accepted: Sequence[Decision]
) -> list[Outline]:
    """Return a file's tracts, not yet drawn, each with the audit of its district."""
    audits: dict[str, Audit] = {}
    outlines = []
    for tract in reading.tracts:
        district = tract.district or reading.settings.district
        if district not in audits:
            audits[district] = Audit(
                Settings.model_validate(reading.settings.model_dump() | {"district": district}),
                catalogue,
                accepted,
            )
        outlines.append(Outline(tract, district, audits[district]))
    return outlines
