"""The second computation (Rechenprobe): a conversion again, by PROJ and the printed series."""

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import cache, reduce
from itertools import chain
from typing import NamedTuple

import numpy as np
import pyproj

from geodcore import projections
from geodcore.angles import signed
from geodcore.arrays import Bools, Floats, Pair, floats
from geodcore.ellipsoid import Ellipsoid
from geodcore.series import hristow, lehmann
from geodcore.sights import EARTH_RADIUS
from pipelines.reference.areas import WORLD, AreaBox
from pipelines.reference.conversion import Conversion, Way, used_ways
from pipelines.reference.datums import (
    ETRS89,
    WGS84,
    DatumStep,
    find_operations,
    is_same,
    needs_grid,
    registered_step,
)
from pipelines.reference.own import proj_string
from pipelines.reference.system import System
from schemas.joining import joined_by_and
from schemas.message import Message, Text

_AGREEMENT_M = 0.001
_DATUM_LIMITS = ((0.0, 5.0), (10.0, 25.0))
"""Our own least limits in metres, for an operation that is made for a place within so many degrees.

The register states typical errors, which single points exceed. It has no operation at all for some
places, such as DHDN in the eastern provinces.
"""
_MOST_CELLS = 16
_SERIES_REACH_M = 125_000.0
"""Beyond this distance from the origin, a series' own error grows with the sixth power."""


class Probe(NamedTuple):
    difference: float
    limit: float
    route: Text


def second_opinion(conversion: Conversion, given: Pair, result: Pair) -> Probe:
    """Return the worst disagreement of other routes with `result`, the image of `given`."""
    numbers, probes = conversion.choose(*given), []
    for number in used_ways(numbers):
        way, own = conversion.ways[number], numbers == number
        points = (given[0][own], given[1][own]), (result[0][own], result[1][own])
        probes.append(_step_by_step(way, *points))
        if not conversion.is_tied:  # else the fit takes up whatever the datum steps do
            probes += _disagreements(way, *points)
    return max(probes, key=lambda p: np.nan_to_num(p.difference / p.limit, nan=np.inf))


def _disagreements(way: Way, given: Pair, result: Pair) -> Iterator[Probe]:
    """Compare with the datum step that PROJ would take by itself, in each cell of 1° by 1°.

    This finds steps that are each right, but join the wrong datums or are for another country.
    """
    if is_same(way.source.datum, way.target.datum):
        return
    before, after = way.source.to_geographic(*given), way.target.to_geographic(*result)
    ends = way.source.datum, way.target.datum
    cells = np.degrees([before[0], signed(before[1])]) // 1
    firsts = np.unique(cells, axis=1, return_index=True)[1]
    for k in firsts[:: math.ceil(len(firsts) / _MOST_CELLS)]:
        here, there = ((pair[0][k : k + 1], pair[1][k : k + 1]) for pair in (before, after))
        for margin, least in _DATUM_LIMITS:
            routes = _projs_routes(*ends, here, margin)
            probes = (_compared(way, steps, here, there, least) for steps in routes)
            if first := next(probes, None):
                # The register has faults of its own, so the other routes get a hearing too.
                if all(probe.difference > probe.limit for probe in chain([first], probes)):
                    yield first
                break


def _compared(way: Way, steps: list[DatumStep], before: Pair, after: Pair, least: float) -> Probe:
    latitude, longitude = reduce(lambda pair, step: step.forward(*pair), steps, before)
    east = signed(longitude - after[1]) * np.cos(latitude)
    limit = math.hypot(way.datum_accuracy_m, *(step.accuracy_m for step in steps))
    return Probe(
        EARTH_RADIUS * float(np.hypot(latitude - after[0], east)[0]),
        max(limit, least),
        Message("projs_own_route", names=[step.name for step in steps]),
    )


def _projs_routes(
    source: str, target: str, point: Pair, margin: float
) -> Iterator[list[DatumStep]]:
    """Yield the best operation for a point, and then pairs that meet in today's datum.

    Where no operation's area holds the point, those within `margin` degrees count.
    """
    south, west = int(np.degrees(point[0][0]) // 1), int(np.degrees(signed(point[1][0])) // 1)
    cell = AreaBox(west, south, west + 1, south + 1).grown(margin).within(WORLD)

    def best(start: str, end: str) -> DatumStep | None:
        steps = _operations_in(start, end, cell)
        inside, near = (
            [step for step in steps if step.extent.grown(degrees).contains(*point)[0]]
            for degrees in (0.0, margin)
        )
        return min(inside or near, key=lambda s: (s.accuracy_m, s.extent.size), default=None)

    if direct := best(source, target):
        yield [direct]
    for hub in (hub for hub in (ETRS89, WGS84) if hub not in (source, target)):
        first, second = best(source, hub), best(hub, target)
        if first and second:
            yield [first, second]


@cache
def _operations_in(start: str, end: str, area: AreaBox) -> list[DatumStep]:
    west, south, east, north = area
    found = find_operations(start, end, AreaBox(max(west, -180), south, min(east, 180), north))
    plain = (operation for operation in found.transformers if not needs_grid(operation))
    return [registered_step(operation, start, end, bounded=False) for operation in plain]


def _step_by_step(way: Way, given: Pair, result: Pair) -> Probe:
    """The series only run forward, so the source is checked by projecting back into it."""
    latitude, longitude = way.source.to_geographic(*given)
    miss, slack, routes = np.zeros(len(latitude)), np.ones(len(latitude)), {"PROJ"}

    def compare(system: System, where: Pair, expected: Pair, own: slice | Bools) -> None:
        (easting, northing), reach, series = _project(system, where[0][own], where[1][own])
        scale = EARTH_RADIUS if system.kind == "geographic" else 1.0
        miss[own] += scale * np.hypot(easting - expected[0][own], northing - expected[1][own])
        slack[own] = np.maximum(slack[own], (reach / _SERIES_REACH_M) ** 6)
        if series:
            routes.add(series)

    for digit, zone in way.source.zones.items():
        if (own := given[0] // 1e6 == digit).any():
            compare(zone, (latitude, longitude), given, own)
    if not way.source.zones:
        compare(way.source, (latitude, longitude), given, slice(None))
    for step in way.datum_steps:
        latitude, longitude = step.peer()[0](latitude, longitude)
        if step.grid is None and step.is_reversed:
            slack *= 5  # PROJ reverses a Helmert set by its signs, and so does not quite undo it
    compare(way.target, (latitude, longitude), result, slice(None))
    worst = int(np.argmax(np.nan_to_num(miss / slack, nan=np.inf)))
    return Probe(
        float(miss[worst]), _AGREEMENT_M * float(slack[worst]), joined_by_and(sorted(routes))
    )


def _project(
    system: System, latitude: Floats, longitude: Floats
) -> tuple[Pair, Floats, str | None]:
    """Project by the other route.

    Return the coordinates, the distance on which each one's series error depends, and the name of
    the printed series that gave them, or None if PROJ did.
    """
    if system.projection is None:
        return (longitude, latitude), 0 * latitude, None
    own = system.projection
    bare = replace(own, origin_scale=1.0, false_easting=0.0, false_northing=0.0)
    (easting, northing), series = _bare(bare, latitude, longitude)
    reach = 0 * latitude
    if series:
        reach = np.hypot(easting, northing)
    elif isinstance(own, projections.Soldner):  # PROJ's Soldner is a series in the ordinate
        reach = np.abs(easting)
    scaled = (
        own.false_easting + own.origin_scale * easting,
        own.false_northing + own.origin_scale * northing,
    )
    return scaled, reach, series


def _bare(
    bare: projections.Projection, latitude: Floats, longitude: Floats
) -> tuple[Pair, str | None]:
    """Project with no scale and no false origin, and name the printed series if one was used."""
    ellipsoid, origin = bare.ellipsoid, (bare.origin_latitude, bare.origin_longitude)
    if isinstance(bare, projections.Lagrange):
        exponent, east = bare.effective_exponent, longitude - origin[1]
        return lehmann.lagrange_19(ellipsoid, origin[0], exponent, latitude, east), "Lehmann (19)"
    if isinstance(bare, projections.Stereographic):
        strip = _bare(projections.GaussKrueger(ellipsoid, *origin), latitude, longitude)[0]
        plane = hristow.from_gauss_krueger_34("stereographic", ellipsoid, origin[0], *strip)
        return plane, "Hristow (34)"
    if isinstance(bare, projections.SoldnerSphere):
        plain = projections.Soldner(Ellipsoid(bare.radius, 0.0), bare.sphere.origin_latitude)
        return _bare(plain, *bare.sphere.forward(latitude, longitude - origin[1]))
    if isinstance(bare, projections.Mercator) and origin[0]:
        scale = float(ellipsoid.parallel_radius(origin[0])) / ellipsoid.semimajor_axis
        equatorial = projections.Mercator(ellipsoid, 0.0, origin[1], scale)
        easting, northing = _bare(
            equatorial, np.append(latitude, origin[0]), np.append(longitude, 0)
        )[0]
        return (easting[:-1], northing[:-1] - northing[-1]), None
    definition = proj_string(bare)
    if definition is None:  # PROJ is the first route already; this still tests the polynomials
        return bare.forward(latitude, longitude), None
    easting, northing = _proj(definition)(np.degrees(longitude), np.degrees(latitude))
    return (floats(easting), floats(northing)), None


@cache
def _proj(definition: str) -> pyproj.Proj:
    """pyproj gives each thread its own copy of the projection inside."""
    return pyproj.Proj(definition)
