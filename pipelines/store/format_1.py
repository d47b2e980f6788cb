"""Runs of format 1. Their files are hashed, so they are completed on reading and never changed."""

from typing import Any

from schemas.parts import TieFit
from schemas.summary import Summary

_CONVERSION_SETTINGS = ("datum_step", "datum_accuracy_m", "control", "fit", "distribution")
_SECTION = {"section": "''"}
_MESSAGES = {"messages": "null::text"}
_FLAGGED_BY = {"flagged_by": "null::text[]"}
# Format 1 told traverses and parcels apart by district and name alone.
_PARCEL_ID = {"parcel_id": "left(sha256(district || '|' || parcel), 12)"}
_TRAVERSE_ID = "left(sha256(district || '|' || {}), 12)"
_CLOSURES = "('angular_closure', 'linear_closure', 'along_closure', 'across_closure')"

LATER_COLUMNS = {
    "sources": {"detected_codes": "null::text[]"},
    "points": _SECTION | _FLAGGED_BY | {"date": "null::text"},
    "observations": _SECTION,
    "checks": _SECTION
    | {
        "traverse_id": f"case when kind in {_CLOSURES} then {_TRAVERSE_ID.format('subject')} end",
        "suggestion_code": "null::text",
    }
    | _MESSAGES,
    "rejected": {"reason_code": "null::text"} | _MESSAGES,
    "parcels": _SECTION | _PARCEL_ID | _FLAGGED_BY,
    "valuations": _SECTION | _PARCEL_ID,
    "traverses": _SECTION
    | {"traverse_id": _TRAVERSE_ID.format("traverse")}
    | dict.fromkeys(("backsight", "foresight"), "null::text")
    | dict.fromkeys(("read_angle_gon", "angle_reduction_gon"), "null::double")
    | {"angle_unit": "null::text", "against_the_book": "null::boolean"},
    "determinations": _SECTION,
    "residuals": _SECTION
    | {"condition": "null::text", "estimated_sigma": "sigma"}
    | dict.fromkeys(("estimated_blunder", "point_effect_m"), "null::double"),
    "steps": {"warning_code": "null::text"} | _MESSAGES,
    "identical_points": _SECTION,
}
"""The columns that each table has gained since, each with the SQL that stands in for it."""
_JUDGEMENTS = {
    "points": ("status", "accuracy_m", "check_ids"),
    "parcels": ("status", "check_ids"),
    "checks": ("status", "limit", "rule", "rule_source", "rule_confirmed", "suspect", "suggestion"),
}
_OTHER_CHECKS = "('system', 'second_computation', 'stray_point', 'point_number')"


def completed(table: str, query: str) -> str:
    """Return a query on stored files with the later columns added."""
    added = "".join(f", {sql} as {name}" for name, sql in LATER_COLUMNS.get(table, {}).items())
    return f"from (select *{added} {query})"


def incomparable(table: str) -> tuple[list[str], str]:
    """Return the columns in which a replay cannot match format 1, and a filter for rows that can.

    These are the judgements: statuses, accuracies and limits follow stricter rules now. Some kinds
    of check are new, and the second computation draws another sample.
    """
    columns = [*LATER_COLUMNS.get(table, ()), *_JUDGEMENTS.get(table, ())]
    return columns, f"kind not in {_OTHER_CHECKS}" if table == "checks" else "true"


def upgraded(manifest: dict[str, Any]) -> dict[str, Any]:
    """Return the JSON of a manifest in today's shape. Its `format_version` stays 1.

    Format 1 gave each part a dictionary of facts. Only the routes among them are still needed, to
    explain a point; a new run reuses no part of an older release.
    """
    parts = manifest["parts"]
    routes = (route for part in parts for route in part["facts"].get("routes", ()))
    return manifest | {
        "parts": {part["key"]: {"type": "plain", "tables": part["tables"]} for part in parts},
        "routes": [_route(route) for route in routes],
        "summary": {k: v for k, v in manifest["summary"].items() if k in Summary.model_fields},
    }


def _route(route: dict[str, Any]) -> dict[str, Any]:
    settings, tie = route["settings"], route["tie"]
    if tie:
        fit = {k: v for k, v in tie["facts"]["tie"].items() if k in TieFit.model_fields}
        tie = {"tables": tie["tables"], "fit": fit}
    return route | {
        "system": settings["system"],
        "locality": [settings["district"], ""],
        "settings": {name: settings[name] for name in _CONVERSION_SETTINGS},
        "tie": tie,
    }
