"""What a stage gives back."""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from typing import Any

import pyarrow as pa

from schemas.table import Table


class Result:
    """Rows for any of the tables, with the assumptions that were made and some figures."""

    def __init__(self) -> None:
        self.pieces: dict[str, list[pa.Table]] = defaultdict(list)
        self.notes: list[str] = []
        self.figures: dict[str, Any] = {}

    def add(self, table: Table, rows: pa.Table | Iterable[Mapping[str, Any]]) -> None:
        piece = rows if isinstance(rows, pa.Table) else table.from_rows(rows)
        if len(piece):
            self.pieces[table.name].append(piece)

    def note(self, text: str) -> None:
        if text not in self.notes:
            self.notes.append(text)

    def merge(self, other: "Result") -> None:
        for name, pieces in other.pieces.items():
            self.pieces[name] += pieces
        for text in other.notes:
            self.note(text)
        self.figures |= other.figures

    def __getitem__(self, table: Table) -> pa.Table:
        return table.concat(self.pieces.get(table.name, ()))

    def take(self, table: Table) -> pa.Table:
        """Return a table and remove it."""
        return table.concat(self.pieces.pop(table.name, ()))
