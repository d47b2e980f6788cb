"""What every part of an explanation looks up in a run."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any

from pipelines.errors import FestpunktError, place
from pipelines.publish import labels
from pipelines.publish.stored_run import StoredRun
from pipelines.publish.trail.wording import check_of
from pipelines.stages.naming import Directory
from pipelines.store import current, sql
from pipelines.store.sql import Row
from schemas.identity import Locality, PointId
from schemas.message import Message, Text
from schemas.parts import SourcePart
from schemas.table import worded

_NAMESAKES = "from points where point in (select unnest($1::text[]))"


@dataclass(frozen=True)
class Records:
    connection: sql.Connection
    run: StoredRun

    def rows(self, query: str, *parameters: Any) -> list[Row]:
        return sql.rows_of(self.connection, query, *parameters)

    def entries(self, names: Iterable[str]) -> list[Row]:
        """Return the entries of all points with these numbers, wherever they lie."""
        order = "order by point, district, section, file, line"
        return self.rows(f"{_NAMESAKES} {order}", labels.numbers_in(names))

    def current(self, names: Iterable[str]) -> list[Row]:
        """Return their rows of `current_points`, without ranking all the others."""
        return self.rows(current.query(f"({_NAMESAKES})"), labels.numbers_in(names))

    def as_written(self, names: Iterable[str]) -> "WrittenNames":
        parts = [p for p in self.run.manifest.parts.values() if isinstance(p, SourcePart)]
        shared_files = {part.file for part in parts if part.is_shared}
        entries = self.entries(names)
        shared = (PointId.of(row) for row in entries if row["file"] in shared_files)
        return WrittenNames(Directory(map(PointId.of, entries), shared, parts))

    def causes(self, row: Row) -> Iterator[Text]:
        """Yield the failed checks that reach a point or parcel, wherever they were made."""
        query = """from checks where check_id in (select unnest($1::text[])) and status = 'fail'
            order by file, line, kind"""
        for check in self.rows(query, row["flagged_by"] or []):
            yield Message(
                "explain_with_place",
                what=check_of(check["kind"], worded(check, "subject")),
                place=place(check["file"], check["line"]),
            )


@dataclass(frozen=True)
class WrittenNames:
    """Reads the names in a register or a table of conditions by the rules that the run used."""

    directory: Directory

    def find(self, name: str, where: Locality) -> PointId | None:
        try:
            return self.directory.find(name, where)
        except FestpunktError:  # it fits several points
            return None


def is_entry_of(entry: PointId, best: Row, current_rows: Iterable[Row]) -> bool:
    """Tell whether `best` stands for an entry. A number without a section may have joined it."""
    number = entry.district, entry.name
    namesakes = [row for row in current_rows if (row["district"], row["point"]) == number]
    return best in namesakes and (len(namesakes) == 1 or best["section"] == entry.section)
