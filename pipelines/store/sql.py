"""SQL over a run. The connection lives in memory and only reads Parquet, so it blocks nothing."""

import glob
import re
import tempfile
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from itertools import chain
from pathlib import Path
from typing import Any, TypeAlias

import duckdb
import pyarrow as pa

from pipelines.errors import FestpunktError
from pipelines.store import current, format_1
from pipelines.store.layout import Store
from schemas.manifest import FORMAT_VERSION, Manifest
from schemas.message import Message
from schemas.table import BYTES, COUNT, COUNTS, FLAG, NUMBER, PAIRS, TEXT, TEXTS
from schemas.tables import CURRENT_POINTS, RUNS, TABLES

Connection: TypeAlias = duckdb.DuckDBPyConnection
Row: TypeAlias = dict[str, Any]
YIELDS = """select district, parcel, land_use, sum(area_m2) as area_m2, sum(yield_index) as
    yield_index, section
from valuations group by all"""
_BATCH_ROWS = 2**17
SQL_TYPES = {
    TEXT: "VARCHAR",
    NUMBER: "DOUBLE",
    COUNT: "BIGINT",
    FLAG: "BOOLEAN",
    BYTES: "BLOB",
    TEXTS: "VARCHAR[]",
    COUNTS: "BIGINT[]",
    PAIRS: "MAP(VARCHAR, VARCHAR)",
}


def literal(text: str | Path) -> str:
    return "'" + str(text).replace("'", "''") + "'"


@contextmanager
def connect(memory_limit: str | None = None) -> Iterator[Connection]:
    config: dict[str, Any] = {
        "autoinstall_known_extensions": False,
        "autoload_known_extensions": False,
    }
    if memory_limit:
        config["memory_limit"] = memory_limit
    with (
        tempfile.TemporaryDirectory(prefix="festpunkt-") as spill,
        duckdb.connect(config=config | {"temp_directory": spill}) as connection,
    ):
        connection.execute("set enable_progress_bar = false")
        yield connection


def add_table(connection: Connection, name: str, rows: pa.Table) -> None:
    """Copy rows in. Rows that are only registered would be hidden from a cursor."""
    connection.register("copied", rows)
    connection.execute(f"create or replace table {name} as from copied")
    connection.unregister("copied")


def _without_rows(table: str) -> str:
    """Return a query that has the columns of a table and no rows."""
    nulls = (f'null::{SQL_TYPES[field.type]} as "{field.name}"' for field in TABLES[table].schema)
    return f"from (select {', '.join(nulls)} where false)"


def _selection(store: Store, table: str, files: Sequence[str], version: int) -> str:
    """Return a query for exactly these files. A glob would take in other runs' files."""
    if not files:
        return _without_rows(table)
    paths = ", ".join(literal(glob.escape(str(store.path(file).resolve()))) for file in files)
    stored = f"from read_parquet([{paths}], hive_partitioning = false)"
    return format_1.completed(table, stored) if version == 1 else stored


def add_views(
    connection: Connection,
    store: Store,
    tables: Mapping[str, Sequence[str]],
    version: int = FORMAT_VERSION,
    schema: str = "main",
) -> None:
    """Make a view of each table's files, which were written in that format version.

    Parquet has no checksums here, so a flipped bit would be read as another number.
    """
    store.require_intact(chain.from_iterable(tables.values()))
    connection.execute(f"create schema if not exists {schema}")
    for name in TABLES:
        query = _selection(store, name, tables.get(name, ()), version)
        connection.execute(f"create or replace view {schema}.{name} as {query}")
    connection.execute(f"create or replace view {schema}.yields as {YIELDS}")
    best = current.query(f"{schema}.points")
    connection.execute(f"create or replace view {schema}.{CURRENT_POINTS.name} as {best}")


def current_of(points: pa.Table) -> pa.Table:
    """Return the best entry of each point, as the view would."""
    with connect() as connection:
        connection.register("entries", points)
        return table_of(connection, current.query("entries"))


@contextmanager
def open_run(store: Store, manifest: Manifest) -> Iterator[Connection]:
    """Give the views of one run. No other run is read, so damage to those does not matter."""
    try:
        with connect() as connection:
            add_views(connection, store, manifest.tables, manifest.format_version)
            yield connection
    except (duckdb.IOException, duckdb.InvalidInputException) as error:
        raise FestpunktError(Message("store_unreadable", cause=_first_line(error))) from None


def add_runs(connection: Connection, store: Store) -> None:
    add_table(connection, RUNS.name, RUNS.from_rows(map(_run_row, store.manifests())))


def _add_history(connection: Connection, store: Store) -> None:
    """Make the views of all runs together."""
    manifests = store.manifests()
    store.require_intact(file for m in manifests for files in m.tables.values() for file in files)
    connection.execute("create schema history")
    for name in TABLES:
        each = (
            f"select {literal(m.run_id)} as run_id, * "
            f"{_selection(store, name, m.tables.get(name, ()), m.format_version)}"
            for m in manifests
        )
        connection.execute(f"create view history.{name} as {' union all '.join(each)}")


def _first_line(error: Exception) -> str:
    return " ".join(str(error).split("\n\n")[0].split()).rstrip(".")


def _run_row(manifest: Manifest) -> Row:
    row = manifest.model_dump(
        include={"run_id", "number", "started", "finished", "settings_sha256"}
    )
    extra = {"target": manifest.job["target"], "verdict": manifest.summary.verdict}
    return row | extra | {"software": list(manifest.software.items())}


def table_of(connection: Connection, query: str) -> pa.Table:
    return connection.sql(query).to_arrow_table()


def rows_of(connection: Connection, query: str, *parameters: Any) -> list[Row]:
    cursor = connection.execute(query, parameters)
    names = [column[0] for column in cursor.description]
    return [dict(zip(names, row, strict=True)) for row in cursor.fetchall()]


def values_of(connection: Connection, query: str, *parameters: Any) -> list[Any]:
    """Return the one column that a query selects."""
    return [value for (value,) in connection.execute(query, parameters).fetchall()]


def count_of(connection: Connection, query: str, *parameters: Any) -> int:
    """Return how many rows a query gives."""
    return int(values_of(connection, f"select count(*) from ({query})", *parameters)[0])


def batches_of(connection: Connection, query: str) -> Iterator[pa.Table]:
    """Stream a query. There is always one batch, so that the columns are known."""
    relation = connection.cursor().sql(query)
    if relation is None:  # a statement such as COPY gives no rows
        relation = connection.sql("select true as done")
    reader = relation.to_arrow_reader(_BATCH_ROWS)
    yield reader.schema.empty_table()
    yield from (pa.Table.from_batches([batch]) for batch in reader)


def query_run(store: Store, query: str, run: str | None) -> Iterator[pa.Table]:
    """Stream a user's query."""
    with open_run(store, store.run(run)) as connection:
        if re.search(r"(?i)runs|show|describe|information_schema|duckdb_|sqlite_", query):
            add_runs(connection, store)  # the query names the table, or lists all tables
        if "history" in query.lower():
            _add_history(connection, store)
        try:
            if not duckdb.extract_statements(query):
                raise FestpunktError(Message("store_query_empty"))
            yield from batches_of(connection, query)
        except duckdb.Error as error:
            raise FestpunktError(Message("store_query_failed", cause=_first_line(error))) from None
