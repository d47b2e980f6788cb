"""The units of work. Each reads stored files, writes one part, and is safe to repeat."""

from collections import defaultdict
from collections.abc import Sequence
from functools import cache

import pyarrow as pa

from pipelines.errors import FestpunktError
from pipelines.graph.context import Context, Input, Route
from pipelines.readers import Reading, read_all, read_points
from pipelines.stages import duplicates, listing
from pipelines.stages.audit import Audit, Place
from pipelines.stages.result import Result
from pipelines.stages.survey import compute_survey, named_points
from pipelines.stages.transform import transform
from pipelines.store import parts, sql
from pipelines.store.parts import SOURCE_POINTS, PartWriter
from schemas.decisions import Decision
from schemas.job import Settings
from schemas.manifest import Part
from schemas.tables import CHECKS, IDENTICAL_POINTS, POINTS, REJECTED, SOURCES


def read_file(context: Context, out: PartWriter, given: Input) -> None:
    """A file that cannot be read becomes one row of `rejected`, and the run goes on."""
    reading = Reading(context.source_file(given))
    audit = Audit(given.settings, context.catalogue)
    try:
        for batch in read_points(reading):
            out.write(
                SOURCE_POINTS, listing.in_their_own_right(listing.source_points(reading, batch))
            )
            out.write(REJECTED.name, reading.take_rejected())
            out.facts["points"] = True
    except FestpunktError as error:
        out.discard()
        out.write(
            REJECTED.name,
            REJECTED.from_rows(
                [{"file": given.name, "reason": str(error).removeprefix(given.name).lstrip(":, ")}]
            ),
        )
        reading.record_lines, reading.rejected_lines, reading.other_lines = 0, reading.lines, 0
        out.facts = {"error": str(error)}
    else:
        out.write(REJECTED.name, reading.take_rejected())
        out.facts |= {
            "system": reading.system and reading.system.id,
            "observations": bool(reading.sights or reading.network),
            "figures": bool(reading.tracts)
            and ("drawn" if reading.tracts[0].polygons else "named"),
            "applied": reading.applied,
        }
        if reading.system is None and (out.facts["observations"] or out.facts.get("points")):
            raise FestpunktError(
                f"festpunkt.toml: the [[source]] of {given.name} names no system; add `system`."
            )
        missing = (
            reading.lines - reading.record_lines - reading.rejected_lines - reading.other_lines
        )
        if missing:
            audit.by_limit(
                "line_count",
                given.name,
                missing,
                0,
                "every line must be accounted for",
                [Place(given.name)],
                "lines",
            )
    out.write(CHECKS.name, audit.table())
    out.write(
        SOURCES.name, SOURCES.from_rows([reading.source_row() | {"sha256": given.file.sha256}])
    )


def compute_books(
    context: Context,
    out: PartWriter,
    books: Sequence[Input],
    lists: Sequence[Part],
    accepted: Sequence[Decision],
) -> None:
    readings = [read_all(context.source_file(book))[0] for book in books]
    listed = POINTS.concat(parts.named(context.store, lists, SOURCE_POINTS, named_points(readings)))
    audit = Audit(books[0].settings, context.catalogue, accepted)
    try:
        result = compute_survey(readings, listed, readings[0].system, context.catalogue, audit)
    except FestpunktError as error:
        out.write(
            REJECTED.name, REJECTED.from_rows({"file": b.name, "reason": str(error)} for b in books)
        )
        return
    out.write(SOURCE_POINTS, result.take(POINTS))
    if result.figures:
        result.figures = {"adjustment": result.figures | {"file": books[0].name}}
    out.write_result(result)


def fit_tie(
    context: Context,
    out: PartWriter,
    route: Route,
    control: Part,
    members: Sequence[Part],
    accepted: Sequence[Decision],
) -> None:
    from pipelines.stages.identical import fit_identical

    official = POINTS.concat(parts.batches(context.store, [control], SOURCE_POINTS))
    names = official["point"].combine_chunks()
    points = listing.without(
        POINTS.concat(parts.named(context.store, members, SOURCE_POINTS, names)), "station"
    )
    audit = Audit(route.settings, context.catalogue, accepted)
    result = fit_identical(points, official, context.placement(route).conversion, audit)
    result.add(
        IDENTICAL_POINTS,
        IDENTICAL_POINTS.with_columns(result.take(IDENTICAL_POINTS), conversion=route.name),
    )
    out.write_result(result)


def transform_points(
    context: Context, out: PartWriter, source: Part, route: Route, file: str
) -> None:
    placement, audit = context.placement(route).afresh(), Audit(route.settings, context.catalogue)
    for batch in parts.batches(context.store, [source], SOURCE_POINTS):
        points, rejected = transform(listing.without(batch, "station"), placement, route.name)
        out.write(POINTS.name, points)
        out.write(REJECTED.name, rejected)
    out.facts["measured"] = {route.name: placement.check_sample(audit, file)}
    out.write(CHECKS.name, audit.table())


def find_duplicates(
    context: Context, out: PartWriter, placed: Sequence[Part], accepted: Sequence[Decision]
) -> None:
    audits: list[Audit] = []

    @cache
    def audit_of(district: str) -> Audit:
        audits.append(Audit(Settings(district=district), context.catalogue, accepted))
        return audits[-1]

    files = [part.tables[POINTS.name].path for part in placed]
    with sql.connect("700MB") as connection:
        connection.execute(
            f"create view located as {sql.selection(context.store, POINTS.name, files)} "
            "where easting is not null"
        )
        # Hashes find the few candidates cheaply; the names then decide.
        connection.execute(
            "create table twice as select hash(district, point) as key from located group "
            "by all having count(*) > 1"
        )
        repeated = None
        if sql.rows_of(connection, "from twice limit 1"):
            query = (
                f"select {', '.join(duplicates.COLUMNS)} from located where "
                "hash(district, point) in (from twice)"
            )
            repeated = sql.table_of(connection, f"{query} order by district, point, file, line")
    out.facts["flags"] = (
        []
        if repeated is None
        else [list(f) for f in duplicates.check_duplicates(repeated, audit_of)]
    )
    out.write(CHECKS.name, CHECKS.concat(audit.table() for audit in audits))


def flag_points(
    context: Context, out: PartWriter, placed: Part, flags: Sequence[tuple[str, int, str]]
) -> None:
    for batch in parts.batches(context.store, [placed], POINTS.name):
        out.write(POINTS.name, duplicates.flag(batch, flags))


def check_parcels(
    context: Context,
    out: PartWriter,
    registers: Sequence[tuple[Input, Route | None]],
    placed: Sequence[Part],
    accepted: Sequence[Decision],
) -> None:
    from pipelines.stages import parcels
    from pipelines.stages.parcels.outlines import BoundaryPoints, place_outlines

    readings = [(read_all(context.source_file(given))[0], route) for given, route in registers]
    names = {
        name
        for reading, _ in readings
        for f in reading.tracts
        for ring in f.boundary
        for name in ring
    }
    found = parts.named(
        context.store, placed if names else (), POINTS.name, pa.array(sorted(names), pa.string())
    )
    points = BoundaryPoints(POINTS.concat(found), context.catalogue)
    outlines, audits, measured = [], list[Audit](), defaultdict[str, float](float)
    for reading, route in readings:
        own = parcels.outlines_of(reading, context.catalogue, accepted)
        if route:
            placement = context.placement(route).afresh()
            place_outlines(own, placement)
            measured[route.name] = max(
                measured[route.name], placement.check_sample(own[0].audit, reading.source.name)
            )
        for outline in () if route else own:
            points.draw(outline, reading.settings.district, context.target)
        outlines += own
        audits += dict.fromkeys(outline.audit for outline in own)
    result: Result = parcels.check_parcels(outlines, context.target)
    result.add(CHECKS, CHECKS.concat(audit.table() for audit in audits))
    result.figures["measured"] = dict(measured)
    out.write_result(result)
