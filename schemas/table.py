"""A table declared once: its Arrow schema, its SQL view and its documentation follow from it."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pyarrow as pa

TEXT, NUMBER, COUNT, FLAG, BYTES = pa.string(), pa.float64(), pa.int64(), pa.bool_(), pa.binary()
TEXTS, COUNTS, PAIRS = pa.list_(TEXT), pa.list_(COUNT), pa.map_(TEXT, TEXT)


@dataclass(frozen=True)
class Table:
    """`columns` maps each name to its type and its description."""

    name: str
    row: str
    columns: Mapping[str, tuple[pa.DataType, str]]

    @cached_property
    def schema(self) -> pa.Schema:
        return pa.schema([(name, kind) for name, (kind, _) in self.columns.items()])

    def from_rows(self, rows: Iterable[Mapping[str, Any]]) -> pa.Table:
        """Build the table from rows. What a row leaves out is null, and so is NaN."""
        listed = list(rows)
        names = set().union(*listed)
        return self.from_columns(len(listed), **{n: [row.get(n) for row in listed] for n in names})

    def from_columns(self, length: int, /, **columns: Any) -> pa.Table:
        """Build the table from arrays, lists or single values. An undeclared name is an error."""
        if unknown := columns.keys() - self.columns.keys():
            raise KeyError(f"{self.name} has no column {sorted(unknown)}")
        arrays = [as_array(columns.get(field.name), field.type, length) for field in self.schema]
        return pa.Table.from_arrays(arrays, schema=self.schema)

    def with_columns(self, table: pa.Table, /, **columns: Any) -> pa.Table:
        """Return `table` with some columns replaced."""
        kept = dict(zip(table.column_names, table.columns, strict=True))
        return self.from_columns(len(table), **(kept | columns))

    def concat(self, tables: Iterable[pa.Table]) -> pa.Table:
        return pa.concat_tables([self.schema.empty_table(), *tables])


def as_array(values: Any, kind: pa.DataType, length: int) -> pa.Array:
    if values is None:
        return pa.nulls(length, kind)
    if isinstance(values, pa.Array | pa.ChunkedArray):
        return values
    if isinstance(values, list | np.ndarray):
        return pa.array(values, kind, from_pandas=True)
    return pa.repeat(pa.scalar(values, kind), length)
