"""Runs of format 1. Their files are hashed, so they are completed on reading and never changed."""

_SECTION = {"section": "''"}
_MESSAGES = {"messages": "null::text"}
_FLAGGED_BY = {"flagged_by": "null::text[]"}
# Format 1 told traverses and parcels apart by district and name alone.
_PARCEL_ID = {"parcel_id": "left(sha256(district || '|' || parcel), 12)"}
_TRAVERSE_ID = "left(sha256(district || '|' || {}), 12)"
_CLOSURES = "('angular_closure', 'linear_closure', 'along_closure', 'across_closure')"

LATER_COLUMNS = {
    "sources": {"detected_codes": "null::text[]"},
    "points": _SECTION | _FLAGGED_BY,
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
    "traverses": _SECTION | {"traverse_id": _TRAVERSE_ID.format("traverse")},
    "determinations": _SECTION,
    "residuals": _SECTION,
    "steps": {"warning_code": "null::text"} | _MESSAGES,
    "identical_points": _SECTION,
}
"""The columns that each table has gained since, each with the SQL that stands in for it."""


def completed(table: str, query: str) -> str:
    """Return a query on stored files with the later columns added."""
    added = "".join(f", {sql} as {name}" for name, sql in LATER_COLUMNS.get(table, {}).items())
    return f"from (select *{added} {query})"
