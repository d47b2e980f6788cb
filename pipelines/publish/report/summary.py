"""A run's machine-readable summary."""

from typing import Any

from pipelines.store import sql
from pipelines.summary import describe_finding, is_assumption, verdict
from schemas.manifest import Manifest

OPEN_FAILURES = """from checks where status = 'fail' and accepted is null
    order by abs(value) / nullif("limit", 0) desc nulls first, file, line, kind"""
_MOST_LISTED = 100
_COUNTS = """
select * from
    (select count(*) as points, count_if(status = 'flagged') as flagged_points,
        count_if(status = 'unchecked') as unchecked_points, count_if(outside_control) as
        points_outside_control from points),
    (select count(*) as observations from observations),
    (select count(*) as parcels, count_if(status = 'flagged') as flagged_parcels from parcels),
    (select count_if(status = 'pass') as checks_passed, count_if(status = 'fail' and accepted is
    null) as checks_failed,
        count(accepted) as checks_accepted, count_if(status = 'unchecked') as checks_unchecked
        from checks),
    (select count(*) as rejected from rejected),
    (select count(*) as sources from sources)
"""


def summarise_run(connection: sql.Connection, manifest: Manifest) -> dict[str, Any]:
    counts = {name: int(count or 0) for name, count in sql.rows_of(connection, _COUNTS)[0].items()}
    findings = sql.rows_of(connection, f"{OPEN_FAILURES} limit {_MOST_LISTED}")
    findings += sql.rows_of(
        connection, f"from rejected order by line is not null, file, line limit {_MOST_LISTED}"
    )
    facts = [part.model_dump()["facts"] for part in manifest.parts]
    detected = (
        "select note, min(file) as file, count(*) as files from (select file, unnest(detected) "
        "as note from sources) group by all order by all"
    )
    notes = [
        (f"{row['file']}: " if row["files"] == 1 else f"{row['files']} files: ") + row["note"]
        for row in sql.rows_of(connection, detected)
        if is_assumption(row["note"])
    ]
    notes += [note for fact in facts for note in fact.get("notes", ())]
    notes += [
        row["warning"]
        for row in sql.rows_of(connection, "select warning from steps where warning is not null")
    ]
    return {
        "run_id": manifest.run_id,
        "number": manifest.number,
        "target": manifest.job["target"],
        "verdict": verdict(counts["checks_failed"], counts["rejected"], counts["checks_unchecked"]),
        **counts,
        "findings": [describe_finding(row) for row in findings],
        "notes": list(dict.fromkeys(notes))[:_MOST_LISTED],
        "adjustments": [fact["adjustment"] for fact in facts if "adjustment" in fact],
    }
