"""Parcels: their areas, their checks, and their cut with the soil valuation."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import shapely

from pipelines.readers.records import Tract
from pipelines.reference.catalogue import Catalogue
from pipelines.reference.conversion import Conversion
from pipelines.reference.system import LOCAL, System
from pipelines.stages.audit import Audit, Check
from pipelines.stages.naming import spellings
from pipelines.stages.parcels.areas import measure
from pipelines.stages.parcels.outlines import BoundaryPoints, Outline, place_outlines
from pipelines.stages.parcels.valuation import value_parcels
from pipelines.stages.placement import Placement
from pipelines.stages.suspects import Doubt, blame, sigma_of
from pipelines.stages.transform import Transformation
from pipelines.stages.written import NumberCell
from schemas.identity import Locality
from schemas.job import ConversionSettings, RuleSettings
from schemas.message import Message
from schemas.parts import Route, SecondComputation
from schemas.tables import PARCELS, VALUATIONS

_SLIVER_WIDTH_M = 0.002


class Register(NamedTuple):
    """The tracts of one file. It has a placement if they bring their own coordinates."""

    file: str
    tracts: Sequence[Tract]
    locality: Locality
    settings: RuleSettings
    placement: Placement | None


@dataclass(frozen=True)
class MeasuredParcels:
    """`parcels` have no status yet. There is an audit for each file and locality."""

    parcels: pa.Table
    valuations: pa.Table
    audits: list[Audit]
    second_computations: list[SecondComputation]


def boundary_names(registers: Sequence[Register]) -> pa.Array:
    tracts = (tract for register in registers for tract in register.tracts)
    return spellings(name for tract in tracts for ring in tract.boundary for name in ring)


def measure_parcels(
    registers: Sequence[Register],
    boundary: BoundaryPoints | None,
    target: System,
    catalogue: Catalogue,
) -> MeasuredParcels:
    """Draw, measure and check all tracts. Without `boundary`, named boundaries stay undrawn."""
    outlines, samples = [], []
    for register in registers:
        own = _outlines(register, catalogue)
        if register.placement:
            transformation = Transformation(register.placement, register.file)
            place_outlines(own, transformation)
            samples.append(transformation.second_computation())
        elif boundary:
            for outline in own:
                boundary.draw(outline, target)
        outlines += own
    parcels, valuations = _check(outlines, target)
    for outline in outlines:
        outline.record_edges()
    audits = list(dict.fromkeys(outline.audit for outline in outlines))
    return MeasuredParcels(parcels, valuations, audits, list(filter(None, samples)))


def measure_in_place(
    register: Register, system: System | None, catalogue: Catalogue
) -> MeasuredParcels:
    """Measure the tracts that bring their own coordinates in their own plane."""
    drawn = next((tract.polygons for tract in register.tracts if tract.polygons), None)
    if system is None or drawn is None:
        return measure_parcels([register], None, LOCAL, catalogue)
    route = Route(
        name="", system=system.id, locality=register.locality, settings=ConversionSettings()
    )
    in_place = register._replace(placement=Placement(route, Conversion(system, system)))
    return measure_parcels([in_place], None, system.zone_of(drawn[0][0].vertices[0, 0]), catalogue)


def _outlines(register: Register, catalogue: Catalogue) -> list[Outline]:
    """Return a file's tracts, not yet drawn, each with the audit of its locality."""
    audits: dict[Locality, Audit] = {}
    outlines = []
    for tract in register.tracts:
        district, section = register.locality
        locality = Locality(tract.district or district, tract.section or section)
        if locality not in audits:
            audits[locality] = Audit(locality, catalogue, register.settings)
        outlines.append(Outline(tract, audits[locality]))
    return outlines


def _check(outlines: Sequence[Outline], target: System) -> tuple[pa.Table, pa.Table]:
    drawn = [outline for outline in outlines if outline.polygons]
    measure(drawn, target)
    valid = shapely.is_valid(np.array([outline.shape for outline in drawn], dtype=object))
    for outline, is_valid in zip(drawn, valid, strict=True):
        if not is_valid:
            _fail_ring(outline)
    for outline in outlines:
        if outline.tract.soil and outline.tract.soil.problem:
            outline.fail("soil_class", outline.tract.soil.problem)
    parcels = [outline for outline in outlines if outline.tract.soil is None]
    sound = [outline for outline in parcels if outline.area is not None]
    for parcel in sound:
        _check_area(parcel)
    _check_numbers(parcels)
    _check_overlaps(sound)
    soils = [outline for outline in drawn if outline.tract.soil]
    valuations = VALUATIONS.from_rows(value_parcels(sound, soils))
    geometry = shapely.to_wkb(np.array([parcel.shape for parcel in parcels], dtype=object))
    rows = (_row(parcel) | {"geometry": wkb} for parcel, wkb in zip(parcels, geometry, strict=True))
    return PARCELS.from_rows(rows), valuations


def _fail_ring(outline: Outline) -> None:
    reason = shapely.is_valid_reason(outline.shape)
    where = " ".join(f"{float(v):.3f}" for v in reason.partition("[")[2].rstrip("]").split())
    outline.fail("ring", Message("ring_crosses", where=where))
    outline.area = outline.grid_area = outline.source_area = None


def _check_area(parcel: Outline) -> None:
    audit, tract, area = parcel.audit, parcel.tract, parcel.area or 0.0
    official = tract.official_area
    misfit = None if official is None else official - area
    check = audit.by_rule("area", "area", tract.name, misfit, [tract], s=official or area)
    parcel.checks.append(check)
    if check.status == "fail":
        check.suggestion = Message("area_differs", registered=official or 0.0, computed=area)
        blame(check, _area_doubts(tract, check))
    if parcel.source_area is not None:
        change = parcel.source_area - area
        check = audit.by_rule("area_conversion", "area", tract.name, change, [tract], s=area)
        parcel.checks.append(check)


def _area_doubts(tract: Tract, check: Check) -> list[Doubt]:
    cells = [NumberCell(tract.file, *written) for written in tract.written_areas]
    is_understood = math.isclose(sum(cell.value for cell in cells), tract.official_area or 0.0)
    change = -(check.value or 0.0) if is_understood else math.nan
    return [Doubt([cell], change, sigma_of(check)) for cell in cells if cell.parts]


def _number(parcel: Outline) -> tuple[Locality, str]:
    return parcel.audit.locality, parcel.tract.name


def _check_numbers(parcels: Sequence[Outline]) -> None:
    """A parcel that registers list twice fails. Those of NAS go by their versions."""
    firsts: dict[tuple[Locality, str], Outline] = {}
    for parcel in (parcel for parcel in parcels if parcel.tract.boundary):
        if (first := firsts.setdefault(_number(parcel), parcel)) is not parcel:
            advice = Message("parcel_listed_twice", file=first.tract.file, line=first.tract.line)
            places = [parcel.tract, first.tract]
            check = parcel.audit.fail("duplicate_parcel", parcel.tract.name, advice, places)
            first.checks.append(check)
            parcel.checks.append(check)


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
        if _number(one) == _number(other) and one.tract.boundary and other.tract.boundary:
            continue  # it has failed as listed twice
        subject = Message("two_parcels", first=one.tract.name, second=other.tract.name)
        reason, places = Message("overlap_limit"), [one.tract, other.tract]
        check = one.audit.by_limit("overlap", subject, area, limit, reason, places, "m2")
        one.checks.append(check)
        other.checks.append(check)


def _row(parcel: Outline) -> dict[str, Any]:
    tract = parcel.tract
    return {
        **parcel.audit.locality._asdict(),
        "parcel_id": parcel.parcel_id,
        "parcel": tract.name,
        "identifier": tract.identifier,
        "area_m2": parcel.area,
        "grid_area_m2": parcel.grid_area,
        "source_area_m2": parcel.source_area,
        "official_area_m2": tract.official_area,
        "yield_index": parcel.yield_index,
        "boundary_points": [name for ring in tract.boundary for name in ring] or None,
        "file": tract.file,
        "line": tract.line,
    }
