"""Writing and reading the Parquet files of one unit of work."""

from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from pipelines.stages.result import Result
from pipelines.store.layout import Store
from schemas.manifest import Part
from schemas.table import Table

SOURCE_POINTS = "source_points"
"""Points that are not yet transformed. They have the columns of `points`, and no view."""
_BATCH_ROWS = 2**17
_REPEATING = [
    "district",
    "status",
    "method",
    "code",
    "source_system",
    "conversion",
    "sheet",
    "file",
    "accuracy_m",
    "kind",
    "unit",
    "rule",
    "rule_source",
    "reason",
]


class PartWriter:
    """Streams tables into the store. Nothing is kept before `finish`."""

    def __init__(self, store: Store) -> None:
        self.store = store
        self.facts: dict[str, Any] = {}
        self._open: dict[str, tuple[Path, pq.ParquetWriter]] = {}

    def write(self, name: str, table: pa.Table) -> None:
        if not len(table):
            return
        if name not in self._open:
            path = self.store.scratch()
            self._open[name] = path, pq.ParquetWriter(path, table.schema, use_dictionary=_REPEATING)
        self._open[name][1].write_table(table, row_group_size=_BATCH_ROWS)

    def write_result(self, result: Result) -> None:
        for name, pieces in result.pieces.items():
            self.write(name, pa.concat_tables(pieces))
        self.facts |= result.figures | ({"notes": result.notes} if result.notes else {})

    def discard(self) -> None:
        while self._open:
            path, writer = self._open.popitem()[1]
            writer.close()
            path.unlink()

    def finish(self, key: str) -> Part:
        tables = {}
        for name, (path, writer) in sorted(self._open.items()):
            writer.close()
            tables[name] = self.store.keep(path, f"tables/{name}", ".parquet")
        return Part(key=key, tables=tables, facts=self.facts)


def batches(store: Store, parts: Iterable[Part], name: str) -> Iterator[pa.Table]:
    for part in parts:
        if name in part.tables:
            with pq.ParquetFile(store.path(part.tables[name])) as file:
                yield from map(file.read_row_group, range(file.num_row_groups))


def read(store: Store, parts: Iterable[Part], table: Table) -> pa.Table:
    return table.concat(table.with_columns(batch) for batch in batches(store, parts, table.name))


def named(store: Store, parts: Iterable[Part], name: str, points: pa.Array) -> Iterator[pa.Table]:
    """Yield the rows of some points, reading the other columns only where there are any."""
    for part in parts:
        if name in part.tables:
            with pq.ParquetFile(store.path(part.tables[name])) as file:
                for group in range(file.num_row_groups):
                    wanted = pc.is_in(file.read_row_group(group, ["point"])["point"], points)
                    if pc.any(wanted).as_py():
                        yield file.read_row_group(group).filter(wanted)
