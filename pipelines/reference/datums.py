"""Choosing the datum step. We choose it ourselves, because PROJ falls back without a word."""

import re
import warnings
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path

import numpy as np
import pyproj
from pyproj.crs import CoordinateOperation
from pyproj.transformer import TransformerGroup

from geodcore.angles import ARC_SECOND, DEGREE
from geodcore.arrays import Floats, Pair, PairMap, floats
from geodcore.helmert import Helmert
from geodcore.shift_grid import ShiftGrid
from pipelines.errors import FestpunktError, RefusedFileError, setting
from pipelines.reference.grids import read_grid
from pipelines.reference.system import ellipsoid_of, prime_meridian_of
from schemas.job import ConversionSettings, HelmertSet, names_file
from schemas.message import Message, Text
from schemas.shipped import CONFIG

DHDN, ETRS89, _WGS84 = "EPSG:4314", "EPSG:4258", "EPSG:4326"
_TODAY = (ETRS89, _WGS84)
_BETA2007_ACCURACY_M = 0.9  # EPSG:15948
_AREA_MARGIN_DEG = 1.0


class NoDatumStepError(FestpunktError):
    """The EPSG register knows no step between two datums."""


@dataclass(frozen=True, eq=False)
class DatumStep:
    """Takes latitude and longitude from one datum to the next.

    `peer` returns the same step, forward and inverse, as PROJ computes it.
    """

    name: Text
    parameters: Text
    source: Text
    accuracy_m: float
    forward: PairMap
    inverse: PairMap
    peer: Callable[[], tuple[PairMap, PairMap]]
    grid: ShiftGrid | None = None
    sha256: str | None = None
    warning: Text | None = None
    is_reversed: bool = False

    def reversed(self) -> "DatumStep":
        return replace(
            self,
            name=Message("datum_step_reversed", name=self.name),
            forward=self.inverse,
            inverse=self.forward,
            peer=lambda: self.peer()[::-1],
            is_reversed=not self.is_reversed,
        )


def datum_steps(
    source: str, target: str, settings: ConversionSettings, locate: Callable[[str], Path]
) -> list[DatumStep]:
    """Return the steps from one datum to another.

    A user's step always leads from the old datum to today's, and is reversed for the way back.
    """
    if source == target:
        if settings.datum_step is not None:
            raise FestpunktError(Message("datum_step_needless", datum=pyproj.CRS(source).name))
        return []
    if source in _TODAY and target not in _TODAY:
        return [step.reversed() for step in datum_steps(target, source, settings, locate)[::-1]]
    # With identical points a step may be used beyond its area, since the fit absorbs its error.
    chosen, bounded = settings.datum_step, settings.control is None
    if isinstance(chosen, HelmertSet):
        return [_helmert(chosen, source, target)]
    if chosen is None and DHDN not in (source, target):
        if _operations(source, target)[0] or _WGS84 in (source, target):
            return [_registered(source, target, bounded)]
        return [_registered(source, _WGS84, bounded), _registered(_WGS84, target, bounded)]
    if chosen is None:
        first = _beta2007(source) if source == DHDN else _registered(source, ETRS89, bounded)
    elif names_file(chosen):
        first = _grid(locate(chosen), chosen, source, settings.datum_accuracy_m)
    elif chosen.lower() == "beta2007":
        first = _beta2007(source)
    else:
        return _named_operation(chosen.upper(), source, target, locate)
    return [first, *datum_steps(ETRS89, target, ConversionSettings(), locate)]


def _pipeline(steps: str) -> tuple[PairMap, PairMap]:
    """Return both directions of PROJ steps that work on longitude and latitude in radians."""
    proj = pyproj.Transformer.from_pipeline(f"+proj=pipeline {steps}")

    def run(direction: str) -> PairMap:
        def step(latitude: Floats, longitude: Floats) -> Pair:
            east, north = proj.transform(longitude, latitude, radians=True, direction=direction)
            return floats(north), floats(east)

        return step

    return run("FORWARD"), run("INVERSE")


def _grid(path: Path, name: str, datum: str, accuracy: float) -> DatumStep:
    file = read_grid(path, name)
    if abs(file.source_axis - ellipsoid_of(datum).semimajor_axis) > 1:
        reason = Message(
            "grid_ellipsoid_wrong",
            axis=file.source_axis,
            datum=pyproj.CRS(datum).name,
            setting=setting("datum_step"),
        )
        raise RefusedFileError(name, None, reason)
    quoted = str(path.resolve()).replace('"', '""')
    return DatumStep(
        name=name,
        parameters=Message("grid_interpolation"),
        source=Message("users_grid"),
        accuracy_m=accuracy,
        forward=file.grid.forward,
        inverse=file.grid.inverse,
        peer=lambda: _pipeline(f'+step +proj=hgridshift +grids="{quoted}"'),
        grid=file.grid,
        sha256=file.sha256,
    )


@cache
def _beta2007(datum: str) -> DatumStep:
    path = CONFIG / "grids" / "BETA2007.gsb"
    return replace(_grid(path, "BeTA2007", datum, _BETA2007_ACCURACY_M), source="AdV, EPSG:15948")


def _helmert(given: HelmertSet, source: str, target: str) -> DatumStep:
    sense = ARC_SECOND if given.convention == "position-vector" else -ARC_SECOND
    (rx, ry, rz), (tx, ty, tz) = given.rotation_arcsec, given.translation_m
    old, new = ellipsoid_of(source), ellipsoid_of(target)
    rotation = rx * sense, ry * sense, rz * sense
    helmert = Helmert(old, new, given.translation_m, rotation, 1 + given.scale_ppm * 1e-6)
    parameters = (
        f"+proj=helmert +x={tx} +y={ty} +z={tz} +rx={rx} +ry={ry} +rz={rz} +s={given.scale_ppm} "
        f"+convention={given.convention.replace('-', '_')}"
    )
    old_cart, new_cart = (f"+proj=cart +a={e.semimajor_axis} +f={e.flattening}" for e in (old, new))
    steps = f"+step {old_cart} +step {parameters} +step +inv {new_cart}"
    return DatumStep(
        Message("helmert_set"),
        parameters,
        Message("users_setting"),
        given.accuracy_m,
        helmert.forward,
        helmert.inverse,
        peer=lambda: _pipeline(steps),
    )


@cache
def _operations(
    source: str, target: str
) -> tuple[list[pyproj.Transformer], list[tuple[str, float]]]:
    """Return the operations without grids, best first, and those that need one."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about the missing grids, which we report ourselves
        group = TransformerGroup(source, target, allow_ballpark=False)
    # Grids that happen to be installed are left out too, so that every machine gives one result.
    with_grid = [t for t in group.transformers if re.search(r"\b(grids|file)=", t.definition)]
    gridded = [(t.description, t.accuracy) for t in with_grid]
    gridded += [(operation.name, operation.accuracy) for operation in group.unavailable_operations]
    return [t for t in group.transformers if t not in with_grid], gridded


@cache
def _registered(source: str, target: str, bounded: bool) -> DatumStep:
    operations, gridded = _operations(source, target)
    if not operations:
        raise NoDatumStepError(
            Message(
                "datum_step_unknown",
                source=pyproj.CRS(source).name,
                target=pyproj.CRS(target).name,
                setting=setting("datum_step"),
            )
        )
    # An operation for Germany goes before PROJ's first choice, which is the one of widest area.
    german = [t for t in operations if t.area_of_use and "Germany" in t.area_of_use.name]
    step = _operation((german or operations)[0], source, target, bounded=bounded)
    better = sorted(name for name, accuracy in gridded if 0 <= accuracy < step.accuracy_m)
    if better:
        warning = Message(
            "better_datum_step_needs_grid",
            name=step.name,
            accuracy=step.accuracy_m,
            better=better[0],
        )
        return replace(step, warning=warning)
    return step


def _named_operation(
    code: str, source: str, target: str, locate: Callable[[str], Path]
) -> list[DatumStep]:
    try:
        name = CoordinateOperation.from_epsg(code.removeprefix("EPSG:")).name
    except pyproj.exceptions.CRSError:
        raise FestpunktError(Message("epsg_operation_unknown", code=code)) from None
    for end in (target, ETRS89):
        for operation in _operations(source, end)[0]:
            if operation.description.removeprefix("Inverse of ") == name:
                step = _operation(operation, source, end, bounded=False)
                return [step, *datum_steps(end, target, ConversionSettings(), locate)]
    offered = [t.description for t in _operations(source, target)[0]] or Message(
        "no_operation_offered"
    )
    raise FestpunktError(Message("epsg_operation_unfit", code=code, name=name, offered=offered))


def _operation(proj: pyproj.Transformer, source: str, target: str, *, bounded: bool) -> DatumStep:
    """Wrap an EPSG operation. A `bounded` one gives NaN outside its area of use."""
    area = proj.area_of_use if bounded else None

    def run(direction: str, start: pyproj.CRS, end: pyproj.CRS) -> PairMap:
        given, wanted = (crs.axis_info[0].unit_conversion_factor for crs in (start, end))
        meridians = prime_meridian_of(start), prime_meridian_of(end)

        def step(latitude: Floats, longitude: Floats) -> Pair:
            if area and area.west < area.east:
                inside = np.ones(np.shape(latitude), dtype=bool)
                for angle, low, high in (
                    (latitude, area.south, area.north),
                    (longitude, area.west, area.east),
                ):
                    inside &= (
                        np.abs(angle / DEGREE - (low + high) / 2)
                        <= (high - low) / 2 + _AREA_MARGIN_DEG
                    )
                latitude = np.where(inside, latitude, np.nan)
            east = (longitude - meridians[0]) / given
            north, east = proj.transform(latitude / given, east, direction=direction)
            return floats(north) * wanted, floats(east) * wanted + meridians[1]

        return step

    old, new = pyproj.CRS(source), pyproj.CRS(target)
    steps = run("FORWARD", old, new), run("INVERSE", new, old)
    essential = re.findall(
        r"proj=(?:helmert|molobadekas|geogoffset).*?(?= step|$)", proj.definition
    )
    known = proj.accuracy >= 0
    return DatumStep(
        proj.description,
        "; ".join(essential) or Message("no_datum_shift"),
        Message("epsg_register"),
        proj.accuracy if known else 10.0,
        *steps,
        peer=lambda: steps,
        warning=None if known else Message("datum_accuracy_assumed", name=proj.description),
    )
