"""The check stage: all that can be checked only once the points are in their final places."""

from collections import defaultdict
from collections.abc import Sequence
from functools import cache, partial
from typing import TYPE_CHECKING, NamedTuple

import pyarrow as pa

from pipelines.graph.calls.shared import statuses_so_far, write_audits
from pipelines.graph.context import Context
from pipelines.readers.tables import TRACTS
from pipelines.stages import conversions, sources, strays
from pipelines.stages.audit import Audit
from pipelines.stages.items import named
from pipelines.stages.naming import Directory, point_ids
from pipelines.store import sql
from pipelines.store.shelves import Writer
from schemas.decisions import Decision
from schemas.job import RuleSettings
from schemas.parts import (
    AnyPart,
    ParcelPart,
    PlacedPart,
    PlainPart,
    ReadPart,
    Route,
    SecondComputation,
    SurveyPart,
)
from schemas.tables import POINTS, SOURCES, STEPS, VALUATIONS
from schemas.working import MEASURED_PARCELS, SOURCE_POINTS

if TYPE_CHECKING:
    from pipelines.stages.parcels.outlines import BoundaryPoints


def check_sources(
    context: Context, out: Writer, files: Sequence[ReadPart], surveys: Sequence[SurveyPart]
) -> PlainPart:
    computed = cache(partial(context.shelf.read, surveys, SOURCE_POINTS))
    audits = {
        own: Audit(own, context.catalogue) for own in dict.fromkeys(f.locality for f in files)
    }
    for file in files:
        sources.check_line_count(file, audits[file.locality])
        listed = cache(partial(context.shelf.read, [file], SOURCE_POINTS))
        sources.check_sums(file, listed, computed, audits[file.locality])
    out.write(SOURCES, sources.list_sources(files))
    write_audits(out, audits.values())
    return PlainPart(tables=out.finish())


def check_conversions(
    context: Context,
    out: Writer,
    routes: Sequence[Route],
    placed: Sequence[PlacedPart],
    parcels: Sequence[ParcelPart],
) -> PlainPart:
    by_name = {route.name: route for route in routes}
    audits = {route.name: Audit(route.locality, context.catalogue) for route in routes}
    samples = [(p.second_computation, p.files_with_points) for p in placed if p.second_computation]
    samples += [(again, (again.file,)) for part in parcels for again in part.second_computations]
    by_route: dict[str, list[SecondComputation]] = defaultdict(list)
    for again, files in samples:
        conversions.check_second_computation(again, files, audits[again.route])
        by_route[again.route].append(again)
    for part in placed:
        route = by_name[part.route or ""]
        for file in part.files_with_points if route.tie else ():
            audits[route.name].rest(named("conversion", file), [named("tie", route.name)])
        if part.strays:
            own = context.shelf.read([part], POINTS, pa.array([s.point for s in part.strays]))
            some = next(iter(context.shelf.batches([part], POINTS)), own)
            strays.check_strays(part.strays, part.file, own, some, audits[route.name])
        if part.needs_confirming:
            conversions.check_system(part, route, audits[route.name])
    steps = []
    for route in routes:
        conversion = context.placement(route.model_copy(update={"tie": None})).conversion
        steps.append(conversions.route_steps(route, conversion, by_route[route.name]))
    out.write(STEPS, STEPS.concat(map(conversions.list_steps, routes, steps)))
    write_audits(out, audits.values())
    warnings = (step.warning for own in steps for step in own if step.warning)
    return PlainPart(tables=out.finish(), notes=tuple(dict.fromkeys(warnings)))


class RegisterPart(NamedTuple):
    """A file with tracts. It has a route if they bring their own coordinates and are converted."""

    part: ReadPart
    settings: RuleSettings
    route: Route | None


class Land(NamedTuple):
    """The published points, and the parts whose checks decide which entry of each is current.

    `divided` are the routes whose points did not all take the same datum steps.
    """

    placed: Sequence[PlacedPart]
    sources: Sequence[ReadPart]
    judged: Sequence[AnyPart]
    acceptances: Sequence[Decision]
    divided: Sequence[Route]


def check_parcels(
    context: Context, out: Writer, files: Sequence[RegisterPart], land: Land | None
) -> ParcelPart:
    """Without `land`, the plan has no target, and the one file is measured in its own plane."""
    from pipelines.stages import parcels  # GEOS is slow to load

    registers = [
        parcels.Register(
            part.file,
            TRACTS.to_records(context.shelf.batches([part], TRACTS)),
            part.locality,
            settings,
            context.placement(route) if route else None,
        )
        for part, settings, route in files
    ]
    if land is None:
        result = parcels.measure_in_place(
            registers[0], context.system(files[0].part.system), context.catalogue
        )
    else:
        boundary = _boundary_points(context, land, parcels.boundary_names(registers))
        result = parcels.measure_parcels(registers, boundary, context.target, context.catalogue)
    out.write(MEASURED_PARCELS, result.parcels)
    out.write(VALUATIONS, result.valuations)
    write_audits(out, result.audits)
    return ParcelPart(tables=out.finish(), second_computations=tuple(result.second_computations))


def _boundary_points(context: Context, land: Land, names: pa.Array) -> "BoundaryPoints":
    from pipelines.stages.parcels.outlines import BoundaryPoints

    placed = land.placed if len(names) else ()
    points = context.shelf.read(placed, POINTS, names)
    points = points.filter(points["easting"].is_valid())
    shared = context.shelf.read([part for part in placed if part.is_shared], POINTS, names)
    if points.group_by(["district", "point"]).aggregate([]).num_rows < len(points):
        statuses = statuses_so_far(context, land.judged, land.acceptances)
        points = sql.current_of(statuses.mark_points(points))
    directory = Directory(point_ids(points), point_ids(shared), [*land.sources, *placed])
    conversions = {route.name: context.placement(route).conversion for route in land.divided}
    return BoundaryPoints(points, directory, context.catalogue, conversions)
