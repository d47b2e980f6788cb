"""Datums, and the three kinds of step between two: a grid, a Helmert set, an EPSG operation."""

import re
import warnings
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import pyproj
from pyproj.aoi import AreaOfInterest
from pyproj.transformer import TransformerGroup

from geodcore.angles import ARC_SECOND
from geodcore.arrays import Floats, Pair, PairMap, floats
from geodcore.helmert import Helmert
from geodcore.shift_grid import ShiftGrid
from pipelines.reference.areas import WORLD, AreaBox
from pipelines.reference.grids import GridFile, read_grid
from pipelines.reference.system import ellipsoid_of, prime_meridian_of
from schemas.job import HelmertSet
from schemas.message import Message, Text
from schemas.shipped import CONFIG

DHDN, ETRS89, WGS84 = "EPSG:4314", "EPSG:4258", "EPSG:4326"
AREA_MARGIN_DEG = 1.0
"""How far beyond its area of use an EPSG operation is still applied, where no other is at hand."""
_BETA2007_ACCURACY_M = 0.9  # EPSG:15948
_UNSTATED_ACCURACY_M = 10.0
_GEOCENTRIC_DEG = 1e-4
"""A datum that lies within this of WGS 84, about 10 m, is one of today's."""
_crs = cache(pyproj.CRS)


@dataclass(frozen=True)
class DatumStep:
    """Takes latitude and longitude from the datum `start` to the datum `end`.

    `peer` returns the same step, forward and inverse, as PROJ computes it. `region` describes the
    `extent` for which the step was made, and beyond `reach` it gives NaN. Equal steps give equal
    results, so a cache may take one for the other.
    """

    start: str
    end: str
    name: Text
    parameters: Text
    source: Text
    accuracy_m: float
    forward: PairMap = field(compare=False)
    inverse: PairMap = field(compare=False)
    peer: Callable[[], tuple[PairMap, PairMap]] = field(compare=False)
    extent: AreaBox = WORLD
    reach: AreaBox = WORLD
    region: str = ""
    grid: ShiftGrid | None = None
    sha256: str | None = None
    warning: Text | None = None
    is_reversed: bool = False

    def reversed(self) -> "DatumStep":
        return replace(
            self,
            start=self.end,
            end=self.start,
            name=Message("datum_step_reversed", name=self.name),
            forward=self.inverse,
            inverse=self.forward,
            peer=lambda: self.peer()[::-1],
            is_reversed=not self.is_reversed,
        )


def name_of(datum: str) -> str:
    return pyproj.CRS(datum).name


def datum_named(name: str) -> str | None:
    """Return the EPSG code of the geographic system with just this name."""
    try:
        crs = pyproj.CRS.from_user_input(name)
    except pyproj.exceptions.CRSError:
        return None
    is_it = crs.name.casefold() == name.casefold() and crs.is_geographic
    return f"EPSG:{crs.to_2d().to_epsg()}" if is_it else None


@cache
def from_greenwich(datum: str) -> str:
    """Return MGI for MGI (Ferro). Our longitudes count from Greenwich, so the two are one."""
    crs = pyproj.CRS(datum)
    twin = datum_named(re.sub(r" \(\w+\)$", "", crs.name)) if prime_meridian_of(crs) else None
    return twin or datum


def is_same(first: str, second: str) -> bool:
    return from_greenwich(first) == from_greenwich(second)


@cache
def is_modern(datum: str) -> bool:
    """Tell a datum centred on the Earth, such as a realisation of ETRS89, from a local one."""
    if datum in (ETRS89, WGS84):
        return True
    if abs(ellipsoid_of(datum).semimajor_axis - ellipsoid_of(WGS84).semimajor_axis) > 1:
        return False
    west, south, east, north = AreaBox.of(pyproj.CRS(datum))
    middle = np.radians([[(south + north) / 2], [(west + east) / 2]])
    group = find_operations(datum, WGS84)
    shifts = (
        np.degrees(registered_step(t, datum, WGS84, bounded=False).forward(*middle) - middle)
        for t in group.transformers[:1]
        if not needs_grid(t)
    )
    return all(np.abs((shift + 180) % 360 - 180).max() < _GEOCENTRIC_DEG for shift in shifts)


def find_operations(source: str, target: str, near: AreaBox | None = None) -> TransformerGroup:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about the missing grids, which we report ourselves
        area: Any = AreaOfInterest(*near) if near else None
        return TransformerGroup(source, target, area_of_interest=area, allow_ballpark=False)


def needs_grid(operation: pyproj.Transformer) -> bool:
    return re.search(r"\b(\w*grids|file|model)=", operation.definition) is not None


def _pipeline(steps: str) -> tuple[PairMap, PairMap]:
    """Return both directions of PROJ steps that work on longitude and latitude in radians."""
    proj = pyproj.Transformer.from_pipeline(f"+proj=pipeline {steps}")

    def run(direction: str) -> PairMap:
        def step(latitude: Floats, longitude: Floats) -> Pair:
            east, north = proj.transform(longitude, latitude, radians=True, direction=direction)
            return floats(north), floats(east)

        return step

    return run("FORWARD"), run("INVERSE")


def grid_step(
    file: GridFile, path: Path, name: str, ends: tuple[str, str], accuracy: float
) -> DatumStep:
    quoted = str(path.resolve()).replace('"', '""')
    return DatumStep(
        *ends,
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
def beta2007(datum: str) -> DatumStep:
    path = CONFIG / "grids" / "BETA2007.gsb"
    file = read_grid(path, "BeTA2007")
    step = grid_step(file, path, "BeTA2007", (datum, ETRS89), _BETA2007_ACCURACY_M)
    return replace(step, source="AdV, EPSG:15948", region="Germany")


def helmert_step(given: HelmertSet, start: str, end: str) -> DatumStep:
    sense = ARC_SECOND if given.convention == "position-vector" else -ARC_SECOND
    (rx, ry, rz), (tx, ty, tz) = given.rotation_arcsec, given.translation_m
    old, new = ellipsoid_of(start), ellipsoid_of(end)
    rotation = rx * sense, ry * sense, rz * sense
    helmert = Helmert(old, new, given.translation_m, rotation, 1 + given.scale_ppm * 1e-6)
    parameters = (
        f"+proj=helmert +x={tx} +y={ty} +z={tz} +rx={rx} +ry={ry} +rz={rz} +s={given.scale_ppm} "
        f"+convention={given.convention.replace('-', '_')}"
    )
    old_cart, new_cart = (f"+proj=cart +a={e.semimajor_axis} +f={e.flattening}" for e in (old, new))
    steps = f"+step {old_cart} +step {parameters} +step +inv {new_cart}"
    return DatumStep(
        start,
        end,
        Message("helmert_set", start=name_of(start), end=name_of(end)),
        parameters,
        Message("users_setting"),
        given.accuracy_m,
        helmert.forward,
        helmert.inverse,
        peer=lambda: _pipeline(steps),
    )


def registered_step(found: pyproj.Transformer, start: str, end: str, *, bounded: bool) -> DatumStep:
    """Wrap an EPSG operation. A `bounded` one gives NaN far outside its area of use."""
    extent, definition = AreaBox.of(found), found.definition
    reach = extent.grown(AREA_MARGIN_DEG) if bounded else WORLD
    # The transformers of a group crash when threads share them. One from a pipeline does not.
    proj = cache(lambda: pyproj.Transformer.from_pipeline(definition))

    def run(direction: str, old: pyproj.CRS, new: pyproj.CRS) -> PairMap:
        given, wanted = (crs.axis_info[0].unit_conversion_factor for crs in (old, new))
        meridians = prime_meridian_of(old), prime_meridian_of(new)
        into, out_of = (1 if crs.axis_info[0].direction == "north" else -1 for crs in (old, new))

        def step(latitude: Floats, longitude: Floats) -> Pair:
            usable = np.where(reach.contains(latitude, longitude), 1 / given, np.nan)
            first, second = (latitude * usable, (longitude - meridians[0]) * usable)[::into]
            north, east = proj().transform(first, second, direction=direction)[::out_of]
            return floats(north) * wanted, floats(east) * wanted + meridians[1]

        return step

    old, new = _crs(start), _crs(end)
    steps = run("FORWARD", old, new), run("INVERSE", new, old)
    essential = re.findall(r"proj=(?:helmert|molo\w+|geogoffset).*?(?= step|$)", definition)
    is_stated = found.accuracy >= 0
    return DatumStep(
        start,
        end,
        found.description,
        "; ".join(essential) or Message("no_datum_shift"),
        Message("epsg_register"),
        found.accuracy if is_stated else _UNSTATED_ACCURACY_M,
        *steps,
        peer=lambda: steps,
        extent=extent,
        reach=reach,
        region=found.area_of_use.name if found.area_of_use else "",
        warning=None if is_stated else Message("datum_accuracy_assumed", name=found.description),
    )
