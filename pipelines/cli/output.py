"""How the single-file commands print their results."""

import sys
from collections.abc import Callable, Iterator
from itertools import islice
from pathlib import Path

import pyarrow as pa
import pyarrow.compute as pc
from pyproj.database import query_crs_info

from pipelines.console import aligned, exit_status, headline, say, show
from pipelines.errors import FestpunktError
from pipelines.graph.build import Dataset
from pipelines.graph.stream import ListConversion
from pipelines.publish.exports import Layer, Options, write_layers
from pipelines.publish.exports.text import write_csv, write_json_object
from pipelines.reference.catalogue import Catalogue
from pipelines.stages.verdict import describe_failure, describe_rejection
from schemas.message import Message
from schemas.table import Table
from schemas.tables import (
    CHECKS,
    OBSERVATIONS,
    PARCELS,
    POINTS,
    REJECTED,
    SOURCES,
    STEPS,
    TABLES,
    UNCHECKED,
)

_ALWAYS = (POINTS, OBSERVATIONS, PARCELS, CHECKS, REJECTED)
_MOST_MESSAGES = 50
_PREVIEW = 8


def _print_json(dataset: Dataset, **replaced: pa.Table) -> None:
    tables = {
        n: dataset[table] for n, table in TABLES.items() if table in _ALWAYS or dataset.views[n]
    }
    summary = dataset.summary.of_single_command()
    write_json_object(sys.stdout.buffer, tables | replaced | {"summary": summary})


def _conclude(dataset: Dataset, most: int | None) -> int:
    """Say the notes, up to `most` findings of each sort, and the counts. Return the exit status."""
    sys.stdout.flush()
    summary, checks = dataset.summary, dataset[CHECKS]
    for note in summary.notes:
        say(f"Note: {note}")
    failures = map(describe_failure, checks.filter(pc.equal(checks["status"], "fail")).to_pylist())
    rows = (row for batch in dataset.batches(REJECTED) for row in batch.to_pylist())
    for lines, count in (
        (failures, summary.checks_failed),
        (map(describe_rejection, rows), summary.rejected),
    ):
        for line in islice(lines, most):
            say(line)
        if most is not None and count > most:
            say(f"... and {count - most} more; --json lists all.")
    say(headline(summary))
    return exit_status(summary)


def finish(dataset: Dataset, as_text: Callable[[Dataset], Iterator[str]], *, as_json: bool) -> int:
    if as_json:
        _print_json(dataset)
    else:
        show(as_text(dataset))
    return _conclude(dataset, _MOST_MESSAGES)


def _table(dataset: Dataset, table: Table, columns: str, most: int | None = None) -> Iterator[str]:
    """Yield the chosen columns, without those that are empty throughout."""
    rows = dataset[table]
    names = [name for name in columns.split() if rows[name].null_count < len(rows)]
    if names:
        yield ""
        yield from aligned(
            names, [list(row.values()) for row in rows.select(names)[:most].to_pylist()]
        )
        if most is not None and len(rows) > most:
            yield f"... {len(rows)} {table.name} in all; --json gives them."


def reading(dataset: Dataset) -> Iterator[str]:
    source = dataset[SOURCES].to_pylist()[0]
    yield f"{source['file']}: {source['content']}, {source['format']}"
    yield from (f"- {note}" for note in source["detected"])
    yield (
        f"{source['lines']} lines: {source['record_lines']} in records, {source['rejected_lines']} "
        f"rejected, {source['other_lines']} of no content"
    )
    yield from _table(dataset, POINTS, "line point easting northing height code", _PREVIEW)
    measured = (
        "direction_gon angle_gon bearing_gon zenith_gon distance_m "
        "slope_distance_m height_difference_m"
    )
    yield from _table(
        dataset, OBSERVATIONS, f"line station target {measured} along_m offset_m", _PREVIEW
    )
    yield from _table(
        dataset, PARCELS, "line parcel official_area_m2 area_m2 yield_index", _PREVIEW
    )


def survey(dataset: Dataset) -> Iterator[str]:
    for a in dataset.summary.adjustments:
        yield (
            f"observations {a.observations}, unknowns {a.unknowns}, "
            f"datum defect {a.datum_defect}, redundancy {a.redundancy}"
        )
        if a.sigma_ratio is not None:
            factors = (f"{kind} {f:.3f}" for kind, f in a.variance_factors.items() if f is not None)
            yield f"sigma ratio {a.sigma_ratio:.4f}; variance factors: {', '.join(factors)}"
        yield f"standard deviations are {a.sigmas}; the search ellipse holds {a.confidence:.0%}"
    sigmas = (
        "sigma_easting_m sigma_northing_m sigma_height_m search_major_m "
        "search_minor_m ellipse_bearing_gon"
    )
    yield from _table(dataset, POINTS, f"point easting northing height status method {sigmas}")
    yield from _table(dataset, CHECKS, "kind subject value limit unit status suspect")
    yield from _table(dataset, UNCHECKED, "point reason")


def conversion(listed: ListConversion, out: Path | None, *, german: bool, as_json: bool) -> int:
    """Stream the points out. Every rejected row is named, since nothing else records it."""
    crs = listed.target.crs
    options = Options(crs.to_json() if crs else None, german, listed.target.unit)
    if as_json:
        points = pa.concat_tables(listed.batches())
        _print_json(listed.dataset, points=points)
    elif out:
        batches = listed.batches(numeric_heights=out.suffix.lower() != ".csv")
        write_layers(out, [Layer("points", batches)], options)
    else:
        write_csv(sys.stdout.buffer, listed.batches(), options)
    sys.stdout.flush()
    for step in listed.dataset[STEPS].to_pylist():
        if step["kind"] in ("datum", "fit", "distribution"):
            say(f"{step['kind'].capitalize()}: {step['name']} ({step['parameters']})")
    return _conclude(listed.dataset, None)


def systems(catalogue: Catalogue, text: str) -> Iterator[str]:
    every, wanted = [catalogue.system(name) for name in catalogue.system_ids()], text.casefold()
    found = [s for s in every if s.id.casefold() == wanted] or [
        s for s in every if wanted in f"{s.id} {s.name}".casefold()
    ]
    if wanted.removeprefix("epsg:").isdigit() and len(wanted) > 3 and not found:
        found = [catalogue.system(text)]
    if len(found) == 1:
        system = found[0]
        yield from (f"{system.id}: {system.name}", f"definition: {system.definition}")
        if system.kind != "local":
            yield f"source: {system.source} ({'confirmed' if system.confirmed else 'unconfirmed'})"
            yield (
                f"datum: {system.datum}, which its network is taken to fit to "
                f"{system.accuracy_m:g} m"
            )
            yield (
                "for GIS: "
                f"{system.crs.to_wkt() if system.crs else 'PROJ has no one definition of it'}"
            )
        return
    rows = [[s.id, str(s.name), "confirmed" if s.confirmed else "unconfirmed"] for s in found]
    if text and not rows:
        rows = [
            [f"EPSG:{i.code}", i.name, "confirmed"]
            for i in query_crs_info("EPSG")
            if wanted in i.name.casefold()
        ]
    if not rows:
        raise FestpunktError(Message("no_system_matches", text=text))
    yield from aligned(["id", "name", "mark"], rows)
