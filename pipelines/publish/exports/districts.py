"""Which rows of a run bear on which district, and the run as one district sees it.

A district must never look better than it is. So what can be traced to no district counts for all.
"""

from collections.abc import Iterable, Iterator

import pyarrow as pa

from pipelines.errors import FestpunktError, closest
from pipelines.store import Store, sql
from schemas.job import Job
from schemas.manifest import Manifest
from schemas.message import Message, from_json
from schemas.parts import PlacedPart, ReadPart
from schemas.tables import TABLES

WHOLE_RUN = "whole"
"""After `narrow`, this schema has the views of all districts."""
_MOST_NAMED = 20

# The tables of the schema `own` each pair a district with something that bears on it.
_FILES = """
create table own.entries as
    select distinct district, file, conversion from points
    union select district, file, null from parcels
    union select district, file, null from valuations;
create table own.districts as
    select district from own.entries union select district from own.stated where district != '';
create table own.conversions as
    select district, conversion from own.entries where conversion is not null
    union select district, conversion from own.routes where district != ''
    union select e.district, conversion from own.outlines join (
        select district, file from own.entries) e using (file);
create table own.files as with traced as (
    select district, file from own.entries
    union select district, file from own.stated where district != ''
    union select c.district, control from own.conversions c join own.routes using (conversion)
        where control is not null)
    from traced
    union select d.district, file from own.districts d, sources
        where file not in (select file from traced) or file in (from own.shared);
"""
# A name is matched by its number alone, so a namesake in another section counts too.
_BORROWED = """
create table own.borrowed as with recursive
named as (
    select district, split_part(point, ':', -1) as number, unnest(depends_on) as label
    from points where len(depends_on) > 0
    union all select district, null, unnest(boundary_points) from parcels),
foreign_named as materialized (
    select n.district, number, d.district as lender, split_part(label, ':', -1) as lent
    from (from named where contains(label, ':')) n
    join own.districts d on starts_with(label, d.district || ':') and d.district != n.district),
bases as materialized (
    from foreign_named
    union all select district, number, district, split_part(label, ':', -1) from named
    where district in (select lender from foreign_named)
        and (district, number, split_part(label, ':', -1)) not in (
            select (district, number, lent) from foreign_named)),
reached as (
    select district, lender, lent from foreign_named
    union select r.district, b.lender, b.lent from reached r
    join bases b on b.district = r.lender and b.number = r.lent where b.lender != r.district)
select distinct r.district, lender, point, p.file, check_ids from reached r
join points p on p.district = r.lender and split_part(p.point, ':', -1) = r.lent;
"""
_CHECKS = """
create table own.checks as with
resting as (
    select district, unnest(list_concat(check_ids, flagged_by)) as check_id from points
    where len(check_ids) > 0 or len(flagged_by) > 0
    union select district, unnest(flagged_by) from parcels
    union select b.district, check_id
    from (select district, unnest(check_ids) as check_id from own.borrowed) b
    join checks using (check_id) where accepted is not null
    union select b.district, check_id from own.borrowed b
    join checks c on c.district = lender and subject = point where accepted is not null),
used_files as (
    select district, coalesce(first_file, file) as file
    from (from own.files union select district, file from own.borrowed)
    left join own.surveys using (file)),
traced as materialized (
    from resting
    union select district, check_id from checks where district != '' or (district, file) in (
        select (district, file) from own.files)
    union select f.district, check_id from checks c join own.files f using (file)
        where c.line is null or (c.district = '' and ('', file) not in (
            select (district, file) from own.files))
    union select f.district, check_id from checks join used_files f using (file)
        where kind = 'system'
    union select district, check_id from own.stale join own.files using (file))
from traced
union select d.district, check_id from own.districts d, (
    select check_id from checks anti join traced using (check_id));
"""
# Format 1 did not record which failure flags a point, so it may be any of them.
_UNEXPLAINED_FLAGS = """
insert into own.checks
with failed as (select check_id from checks where status = 'fail' and accepted is null)
select district, check_id from failed, (
    select district from points where status = 'flagged'
    union select district from parcels where status = 'flagged'
    except select district from own.checks join failed using (check_id))"""


def trace(connection: sql.Connection, manifest: Manifest) -> None:
    """Make the tables `own.districts`, `own.files`, `own.conversions` and `own.checks`.

    `own.borrowed` has the entries of other districts' points that a district's own rest on.
    """
    connection.execute("drop schema if exists own cascade; create schema own")
    _list_parts(connection, manifest)
    connection.execute(_FILES + _BORROWED + _CHECKS)
    if manifest.format_version == 1:
        connection.execute(_UNEXPLAINED_FLAGS)


def _list_parts(connection: sql.Connection, manifest: Manifest) -> None:
    """Make tables of what only the manifest knows."""

    def add(table: str, columns: str, rows: Iterable[tuple[str | None, ...]]) -> None:
        schema = pa.schema([(name, pa.string()) for name in columns.split()])
        records = [dict(zip(schema.names, row, strict=True)) for row in rows]
        sql.add_table(connection, f"own.{table}", pa.Table.from_pylist(records, schema))

    parts, routes = manifest.parts.values(), manifest.routes
    read = [part for part in parts if isinstance(part, ReadPart) and not part.is_control]
    add("stated", "district file", ((d, part.file) for part in read for d in part.districts))
    connection.execute("insert into own.stated select district, file from sources")
    entries = zip(Job.model_validate(manifest.job).source, manifest.assigned, strict=True)
    add("shared", "file", ((file,) for entry, files in entries if entry.shared for file in files))
    ways = ((route.locality.district, route.name, route.settings.control) for route in routes)
    add("routes", "district conversion control", ways)
    drawn = [part for part in read if part.has_outlines]
    alike = ((part.file, r.name) for part in drawn for r in routes if r.locality == part.locality)
    add("outlines", "file conversion", alike)
    placed = [part for part in parts if isinstance(part, PlacedPart)]
    add("surveys", "file first_file", ((f, p.file) for p in placed for f in p.files_with_points))
    add("stale", "check_id file", _stale_corrections(connection))


def _stale_corrections(connection: sql.Connection) -> Iterator[tuple[str, str | None]]:
    """Such a check stands in the file of decisions. Its subject names the file that is meant."""
    query = "from checks where kind = 'stale_decision' and messages is not null"
    for check in sql.rows_of(connection, query):
        yield check["check_id"], from_json(check["messages"])["subject"].parameters.get("file")


def names(connection: sql.Connection) -> list[str]:
    """Return the districts, after `trace`."""
    return sql.values_of(connection, "from own.districts order by all")


def narrow(connection: sql.Connection, store: Store, manifest: Manifest, district: str) -> None:
    """Leave in each view of an open run only the rows that bear on this district."""
    trace(connection, manifest)
    if district not in (known := names(connection)):
        raise FestpunktError(_unknown(district, [name for name in known if name]))
    sql.add_views(connection, store, manifest.tables, manifest.format_version, WHOLE_RUN)
    is_own = f"district = {sql.literal(district)}"

    def among(column: str, table: str) -> str:
        return f"{column} in (select {column} from own.{table} where {is_own})"

    conditions = {
        "sources": among("file", "files"),
        "rejected": among("file", "files"),
        "checks": among("check_id", "checks"),
        "suspected": among("check_id", "checks"),
        "steps": among("conversion", "conversions"),
        "identical_points": among("conversion", "conversions"),
        "traverses": "traverse_id in (select traverse_id from main.checks)",
        "decisions": f"""if(action = 'accept',
            not applied or decision_id in (select accepted from main.checks),
            {among("file", "files")} or file not in (select file from own.files))""",
    }
    for name in TABLES:
        rows = f"from {WHOLE_RUN}.{name} where {conditions.get(name, is_own)}"
        connection.execute(f"create or replace view main.{name} as {rows}")


def _unknown(district: str, known: list[str]) -> Message:
    if not known:
        return Message("export_no_districts", district=district)
    shown = [*known[:_MOST_NAMED], *["…"] * (len(known) > _MOST_NAMED)]
    hint = closest(district, known)
    return Message("export_unknown_district", district=district, hint=hint, known=shown)
