"""How the single-file commands print their results."""

import sys
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc
from pyproj.database import query_crs_info

from pipelines.console import aligned, say, show
from pipelines.errors import FestpunktError
from pipelines.files import Converter
from pipelines.publish.exports import Layer, Options, write_layers
from pipelines.publish.exports.text import write_csv, write_json_object
from pipelines.reference.catalogue import Catalogue
from pipelines.stages.result import Result
from pipelines.summary import describe_finding, exit_status, headline, summarise
from schemas.table import Table
from schemas.tables import CHECKS, OBSERVATIONS, PARCELS, POINTS, REJECTED, SOURCES, STEPS, TABLES

_ALWAYS = (POINTS, OBSERVATIONS, PARCELS, CHECKS, REJECTED)
_MOST_MESSAGES = 50
_PREVIEW = 8


def _members(result: Result) -> dict[str, pa.Table]:
    return {
        name: result[table]
        for name, table in TABLES.items()
        if table in _ALWAYS or name in result.pieces
    }


def _say_findings(rows: pa.Table) -> None:
    for row in rows.to_pylist():
        say(describe_finding(row))


def _failed(result: Result) -> pa.Table:
    return result[CHECKS].filter(pc.equal(result[CHECKS]["status"], "fail"))


def finish(result: Result, as_text: Callable[[Result], Iterator[str]], *, as_json: bool) -> int:
    summary = summarise(result)
    if as_json:
        write_json_object(sys.stdout.buffer, _members(result) | {"summary": summary})
    else:
        show(as_text(result))
    sys.stdout.flush()
    for note in summary["notes"]:
        say(f"Note: {note}")
    for rows in (_failed(result), result[REJECTED]):
        _say_findings(rows[:_MOST_MESSAGES])
        if len(rows) > _MOST_MESSAGES:
            say(f"... and {len(rows) - _MOST_MESSAGES} more; --json lists all.")
    say(headline(summary))
    return exit_status(summary)


def _table(result: Result, table: Table, columns: str, most: int | None = None) -> Iterator[str]:
    """Yield the chosen columns, without those that are empty throughout."""
    rows = result[table]
    names = [name for name in columns.split() if rows[name].null_count < len(rows)]
    if names:
        yield ""
        yield from aligned(
            names, [list(row.values()) for row in rows.select(names)[:most].to_pylist()]
        )
        yield from [f"... {len(rows)} {table.name} in all; --json gives them."] * (
            len(rows) > (most or len(rows))
        )


def reading(result: Result) -> Iterator[str]:
    source = result[SOURCES].to_pylist()[0]
    yield f"{source['file']}: {source['content']}, {source['format']}"
    yield from (f"- {note}" for note in source["detected"])
    yield (
        f"{source['lines']} lines: {source['record_lines']} in records, {source['rejected_lines']} "
        f"rejected, {source['other_lines']} of no content"
    )
    yield from _table(result, POINTS, "line point easting northing height code", _PREVIEW)
    measured = (
        "direction_gon angle_gon bearing_gon zenith_gon distance_m "
        "slope_distance_m height_difference_m"
    )
    yield from _table(
        result, OBSERVATIONS, f"line station target {measured} along_m offset_m", _PREVIEW
    )
    yield from _table(result, PARCELS, "line parcel official_area_m2 area_m2 yield_index", _PREVIEW)


def survey(result: Result) -> Iterator[str]:
    if figures := result.figures:
        yield ", ".join(
            f"{key.replace('_', ' ')} {figures[key]}"
            for key in ("observations", "unknowns", "datum_defect", "redundancy")
        )
        if figures["sigma_ratio"] is not None:
            factors = ", ".join(
                f"{kind} {f:.3f}"
                for kind, f in figures["variance_factors"].items()
                if f is not None
            )
            yield f"sigma ratio {figures['sigma_ratio']:.4f}; variance factors: {factors}"
        yield (
            f"standard deviations are {figures['sigmas']}; the search ellipse holds "
            f"{figures['confidence']:.0%}"
        )
    sigmas = (
        "sigma_easting_m sigma_northing_m sigma_height_m search_major_m "
        "search_minor_m ellipse_bearing_gon"
    )
    yield from _table(result, POINTS, f"point easting northing height status method {sigmas}")
    yield from _table(result, CHECKS, "kind subject value limit unit status suspect")


def conversion(converter: Converter, out: Path | None, *, german: bool, as_json: bool) -> int:
    """Stream the points out. Every rejected row is named, since nothing else records it."""
    result, counts = converter.result, {"points": 0, "flagged_points": 0, "rejected": 0}

    def on_rejected(rows: pa.Table) -> None:
        counts["rejected"] += len(rows)
        _say_findings(rows)

    def counted() -> Iterator[pa.Table]:
        for table in converter.batches(None if as_json else on_rejected):
            counts["points"] += len(table)
            if converter.placement.tie:
                counts["flagged_points"] += table["status"].to_pylist().count("flagged")
            yield table

    crs = converter.target.crs
    options = Options(crs.to_json() if crs else None, german)
    if as_json:
        points = pa.concat_tables(counted())
    elif out:
        write_layers(out, [Layer("points", counted())], options)
    else:
        write_csv(sys.stdout.buffer, counted(), options)
    summary: dict[str, Any] = summarise(result, counts.pop("rejected")) | counts
    if as_json:
        write_json_object(
            sys.stdout.buffer, _members(result) | {"points": points, "summary": summary}
        )
    sys.stdout.flush()
    for step in result[STEPS].to_pylist():
        if step["kind"] in ("datum", "fit", "distribution"):
            say(f"{step['kind'].capitalize()}: {step['name']} ({step['parameters']})")
        summary["notes"] += [step["warning"]] * bool(step["warning"])
    for note in summary["notes"]:
        say(f"Note: {note}")
    _say_findings(_failed(result))
    _say_findings(result[REJECTED])
    say(headline(summary))
    return exit_status(summary)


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
        raise FestpunktError(
            f"no system matches {text!r}; `festpunkt systems` lists the catalogue."
        )
    yield from aligned(["id", "name", "mark"], rows)
