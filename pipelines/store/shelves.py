"""Where the graph keeps its tables between stages: as Parquet files of a store, or in memory."""

from abc import ABC, abstractmethod
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Protocol

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from pipelines.store.layout import Store
from schemas.parts import Part, StoredTable
from schemas.table import Table

_BATCH_ROWS = 2**17
_REPEATING = [
    *("district", "section", "status", "method", "code", "source_system", "conversion", "sheet"),
    *("file", "accuracy_m", "kind", "unit", "rule", "rule_source", "item", "basis"),
    *("reason", "reason_code", "messages"),
]
"""The columns whose values repeat. Trying a dictionary on the others only costs time."""
_SEARCHED = ["district", "point", "status", "file", "easting", "northing"]
"""The columns whose least and greatest value let a query skip a file."""


class Named(Protocol):
    @property
    def name(self) -> str: ...


class Writer(ABC):
    """Takes the tables of one part, batch by batch. Nothing is kept before `finish`."""

    @abstractmethod
    def write(self, table: Named, rows: pa.Table) -> None: ...

    @abstractmethod
    def discard(self) -> None:
        """Drop all that was written so far."""

    @abstractmethod
    def finish(self) -> dict[str, StoredTable]:
        """Keep the tables that have rows, and return them by name."""


class Shelf(ABC):
    @abstractmethod
    def writer(self) -> Writer: ...

    @abstractmethod
    def is_intact(self, file: StoredTable) -> bool: ...

    @abstractmethod
    def open(
        self,
        file: StoredTable,
        columns: Sequence[str] | None = None,
        names: pa.Array | None = None,
    ) -> Iterator[pa.Table]:
        """Yield a table's batches: all of them, or only some columns, or only the points named."""

    def batches(
        self,
        parts: Iterable[Part],
        table: Named,
        *,
        columns: Sequence[str] | None = None,
        names: pa.Array | None = None,
    ) -> Iterator[pa.Table]:
        for part in parts:
            if table.name in part.tables:
                yield from self.open(part.tables[table.name], columns, names)

    def read(self, parts: Iterable[Part], table: Table, names: pa.Array | None = None) -> pa.Table:
        return table.concat(self.batches(parts, table, names=names))


@dataclass(frozen=True)
class StoreShelf(Shelf):
    store: Store

    def writer(self) -> Writer:
        return _ParquetWriter(self.store)

    def is_intact(self, file: StoredTable) -> bool:
        return self.store.is_intact(file)

    def open(
        self,
        file: StoredTable,
        columns: Sequence[str] | None = None,
        names: pa.Array | None = None,
    ) -> Iterator[pa.Table]:
        with pq.ParquetFile(self.store.path(file)) as parquet:
            for group in range(parquet.num_row_groups):
                if names is None:
                    yield parquet.read_row_group(group, columns)
                    continue
                # Most batches hold none of the points, so the names are read before the rest.
                wanted = pc.is_in(parquet.read_row_group(group, ["point"])["point"], names)
                if pc.any(wanted).as_py():
                    yield parquet.read_row_group(group, columns).filter(wanted)


class _ParquetWriter(Writer):
    def __init__(self, store: Store) -> None:
        self._store = store
        self._open: dict[str, tuple[Path, pq.ParquetWriter]] = {}
        self._rows: dict[str, int] = defaultdict(int)

    def write(self, table: Named, rows: pa.Table) -> None:
        if not len(rows):
            return
        if table.name not in self._open:
            path = self._store.scratch()
            writer = pq.ParquetWriter(
                path,
                rows.schema,
                use_dictionary=_REPEATING,
                write_statistics=_SEARCHED,
                write_batch_size=2**14,
            )
            self._open[table.name] = path, writer
        self._open[table.name][1].write_table(rows, row_group_size=_BATCH_ROWS)
        self._rows[table.name] += len(rows)

    def discard(self) -> None:
        self._rows.clear()
        while self._open:
            path, writer = self._open.popitem()[1]
            writer.close()
            path.unlink(missing_ok=True)

    def finish(self) -> dict[str, StoredTable]:
        tables = {}
        for name, (path, writer) in sorted(self._open.items()):
            writer.close()
            file = self._store.keep(path, f"tables/{name}", ".parquet")
            tables[name] = StoredTable(**file.model_dump(), rows=self._rows[name])
        self._open.clear()
        return tables


class MemoryShelf(Shelf):
    """For single commands. A table's `path` is only the number under which it is held."""

    def __init__(self) -> None:
        self.held: list[list[pa.Table]] = []

    def writer(self) -> Writer:
        return _MemoryWriter(self)

    def is_intact(self, file: StoredTable) -> bool:
        return True

    def open(
        self,
        file: StoredTable,
        columns: Sequence[str] | None = None,
        names: pa.Array | None = None,
    ) -> Iterator[pa.Table]:
        for batch in self.held[int(file.path)]:
            rows = batch if names is None else batch.filter(pc.is_in(batch["point"], names))
            yield rows.select(columns) if columns else rows


class TrialShelf(MemoryShelf):
    """Reads the tables of a store, but keeps all new ones in memory."""

    def __init__(self, store: Store) -> None:
        super().__init__()
        self._stored = StoreShelf(store)

    def is_intact(self, file: StoredTable) -> bool:
        return not file.sha256 or self._stored.is_intact(file)

    def open(
        self,
        file: StoredTable,
        columns: Sequence[str] | None = None,
        names: pa.Array | None = None,
    ) -> Iterator[pa.Table]:
        if file.sha256:
            return self._stored.open(file, columns, names)
        return super().open(file, columns, names)


class _MemoryWriter(Writer):
    def __init__(self, shelf: MemoryShelf) -> None:
        self._shelf = shelf
        self._written: dict[str, list[pa.Table]] = defaultdict(list)

    def write(self, table: Named, rows: pa.Table) -> None:
        if len(rows):
            self._written[table.name].append(rows)

    def discard(self) -> None:
        self._written.clear()

    def finish(self) -> dict[str, StoredTable]:
        tables = {}
        for name, batches in self._written.items():
            number, rows = len(self._shelf.held), sum(map(len, batches))
            tables[name] = StoredTable(path=str(number), sha256="", size=0, rows=rows)
            self._shelf.held.append(batches)
        return tables
