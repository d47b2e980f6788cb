"""What changed between two runs."""

from collections.abc import Iterator
from typing import Any

import pyarrow as pa

from pipelines.store import Store, sql
from schemas.job import JOB_FILE
from schemas.manifest import Manifest

# An entry is paired within its file. Those of a file that only one run has are paired in order.
_NUMBERED = """select district, section, point, easting, northing, height, status,
    coalesce(both_runs.file, '') as common_file,
    row_number() over (partition by district, section, point, common_file
        order by easting is null, own.file, line) as entry
    from {}.points own left join (select distinct district, section, point, file from {}.points)
    both_runs using (district, section, point, file)"""
_CHANGES = f"""
with joined as (
    select district, section, point, a.status as status_before, b.status as status_after,
        b.easting - a.easting as delta_easting_m, b.northing - a.northing as delta_northing_m,
        b.height - a.height as delta_height_m,
        sqrt(delta_easting_m ** 2 + delta_northing_m ** 2) as distance_m,
        (a.easting is null) != (b.easting is null) or (a.height is null) != (b.height is null)
        as reshaped
    from ({_NUMBERED.format("earlier", "later")}) a
    full join ({_NUMBERED.format("later", "earlier")}) b
    using (district, section, point, common_file, entry)
)
select district, point,
    case when status_before is null then 'appeared' when status_after is null then 'vanished'
        when distance_m > 1e-5 or abs(delta_height_m) > 1e-5 then 'moved'
        when reshaped then 'changed' when status_before != status_after then 'status' end as change,
    distance_m, delta_easting_m, delta_northing_m, delta_height_m, status_before, status_after,
    section
from joined where change is not null
order by distance_m desc nulls last, change, district, section, point
"""


def changed_points(store: Store, earlier: Manifest, later: Manifest) -> pa.Table:
    """Return the points that appeared, vanished, moved by over 0.01 mm, or changed their status."""
    with sql.connect() as connection:
        sql.add_views(connection, store, earlier.tables, earlier.format_version, "earlier")
        sql.add_views(connection, store, later.tables, later.format_version, "later")
        return sql.table_of(connection, _CHANGES)


def causes(earlier: Manifest, later: Manifest) -> list[str]:
    """Return the inputs, settings and versions that differ."""
    found = []
    for name in sorted((earlier.inputs.keys() | later.inputs.keys()) - {JOB_FILE}):
        old, new = earlier.inputs.get(name), later.inputs.get(name)
        if old != new:
            found.append(f"{name}: {'changed' if old and new else 'added' if new else 'removed'}")
    for kind, before, after in (
        ("setting", earlier.job, later.job),
        ("software", earlier.software, later.software),
    ):
        a, b = dict(_flat(before, "")), dict(_flat(after, ""))
        found += [
            f"{kind} {key}: {a.get(key, 'not set')} -> {b.get(key, 'not set')}"
            for key in a | b
            if a.get(key) != b.get(key)
        ]
    return found


def _flat(value: Any, prefix: str) -> Iterator[tuple[str, Any]]:
    if isinstance(value, dict):
        for key, inner in value.items():
            yield from _flat(inner, f"{prefix} {key}".strip())
    elif prefix == "source":
        for number, entry in enumerate(value, 1):
            yield from _flat(entry, f"source {number}")
    else:
        yield prefix, value
