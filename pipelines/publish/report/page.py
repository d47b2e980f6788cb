"""What every chapter is written with: the run, and words and numbers in the report's language."""

import re
import shlex
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, TypeAlias

from pipelines import errors
from pipelines.publish.report import current_points
from pipelines.publish.report.angles import NOTATIONS, AngleNotation
from pipelines.publish.report.elements import (
    Bullets,
    Cell,
    Command,
    Element,
    Grid,
    Heading,
    Paragraph,
    Tone,
)
from pipelines.publish.stored_run import StoredRun
from pipelines.store import current, sql
from pipelines.store.sql import Row
from schemas.message import Language, Message, Text, render, term
from schemas.parts import ReadPart
from schemas.table import worded

Shown: TypeAlias = Cell | Text | None
MARKS: dict[Tone, str] = {"pass": "✓", "fail": "✗", "unchecked": "?", "accepted": "!"}
STATUSES = ("ok", "unchecked", "flagged")
SHARE_OF_LIMIT = 'abs(value) / nullif("limit", 0)'
OPEN_FAILURES = "from checks where status = 'fail' and accepted is null"
WORST_FAILURES = f"{OPEN_FAILURES} order by {SHARE_OF_LIMIT} desc nulls first, file, line, kind"
IS_UNCONFIRMED_SYSTEM = "kind = 'system' and status = 'unchecked' and accepted is null"
ADJUSTED_POINTS = "({})".format(current.query("(from points where method = 'adjusted')"))
"""Each adjusted point once, even if a list or a classical survey gives its current place."""
_TONES: dict[str, Tone] = {
    "pass": "pass",
    "ok": "pass",
    "applied": "pass",
    "used": "pass",
    "fail": "fail",
    "flagged": "fail",
    "stale": "fail",
    "left out": "fail",
    "blunder": "fail",
    "undetermined": "unchecked",
    "unchecked": "unchecked",
    "accepted": "accepted",
}
_OFTEN_READ = ("points", "traverses", "identical_points", "residuals")
_FEW_FILES, _MOST_ROWS = 10, 250_000
_DECIMALS = {"m": 3, "gon": 4, "m2": 1, "lines": 0}
_UNITS: dict[str, Text] = {"m2": "m²", "lines": Message("report_unit_lines")}


class Page:
    def __init__(
        self,
        connection: sql.Connection,
        run: StoredRun,
        language: Language,
        district: str | None = None,
    ) -> None:
        """With a `district`, the views and the run's summary must have been narrowed to it."""
        self.connection, self.run, self.district = connection, run, district
        self.manifest, self.target = run.manifest, run.target
        self.language: Language = language
        self.summary = run.manifest.summary
        self._notations: dict[str, AngleNotation] = {}
        for table in _OFTEN_READ:
            self._load_if_scattered(table)
        current_points.add_tables(connection)

    def _load_if_scattered(self, table: str) -> None:
        """Each query of a view opens all its files. Many small ones are better read only once."""
        if len(self.manifest.tables.get(table, ())) <= _FEW_FILES:
            return
        if self.count(f"from {table}") < _MOST_ROWS:
            self.connection.execute(f"create temp table if not exists {table} as from main.{table}")

    def rows(self, query: str, *parameters: Any) -> list[Row]:
        return sql.rows_of(self.connection, query, *parameters)

    def values(self, query: str, *parameters: Any) -> list[Any]:
        return sql.values_of(self.connection, query, *parameters)

    def count(self, query: str, *parameters: Any) -> int:
        return sql.count_of(self.connection, query, *parameters)

    def count_points(self, status: str | None = None) -> int:
        """Count each point once, with the status of its current entry."""
        query = "select sum(members) from point_counts where $1::text is null or status = $1"
        return int(self.values(query, status)[0] or 0)

    def say(self, text: Text | None) -> str:
        return render(text or "", self.language)

    def stored(self, row: Row, column: str) -> str:
        """Word a column of stored prose. The row must have its column `messages`."""
        return self.say(worded(row, column))

    def name(self, row: Row, column: str) -> str:
        """Name a point or parcel, with its section if it has one."""
        if not row["section"]:
            return str(row[column])
        return self.say(Message("report_in_section", name=row[column], section=row["section"]))

    def subject(self, check: Row) -> str:
        return self.name(check | {"subject": self.stored(check, "subject")}, "subject")

    def number(self, value: float | None, decimals: int = 3, sign: str = "") -> Cell:
        return self.digits("" if value is None else f"{value:{sign}z.{decimals}f}")

    def digits(self, text: str) -> Cell:
        return Cell(text.replace(".", ",") if self.language == "de" else text, "number")

    def notation(self, traverse_id: str) -> AngleNotation:
        """Return how a traverse's book writes angles. Where nothing tells, it is in gon."""
        if traverse_id not in self._notations:
            query = (
                "select angle_unit, file from traverses where traverse_id = $1 order by sequence"
            )
            rows = self.rows(f"{query} limit 1", traverse_id)
            units = (unit for r in rows for unit in (r["angle_unit"], *self._units_of(r["file"])))
            unit = next((unit for unit in units if unit in NOTATIONS), "gon")
            self._notations[traverse_id] = NOTATIONS[unit]
        return self._notations[traverse_id]

    def _units_of(self, file: str) -> Iterator[Any]:
        """Yield the units that the file's reader has noted, and then the job's setting."""
        for part in self.manifest.parts.values():
            if isinstance(part, ReadPart) and part.file == file:
                yield from (note.parameters.get("unit") for note in part.detected)
        for source, files in zip(self.run.job.source, self.manifest.assigned, strict=True):
            if file in files:
                yield source.angle_unit

    def check_size(self, check: Row, column: str) -> Cell:
        """Give a check's `value` or `limit` with its unit, which for a traverse is the book's."""
        value, unit = check[column], check["unit"]
        if value is None:
            return Cell("")
        if unit == "gon" and check["traverse_id"]:
            return self.digits(self.notation(check["traverse_id"]).misclosure(value))
        if not unit:
            return self.number(value, 2)
        digits = self.number(value, _DECIMALS.get(unit, 2)).text
        return Cell(f"{digits}\xa0{self.say(_UNITS.get(unit, unit))}", "number")

    def status(self, status: str, accepted: str | None = None) -> Cell:
        status = "accepted" if accepted else status
        return self.marked(_TONES[status], term("status", status))

    def marked(self, tone: Tone, word: Text) -> Cell:
        """Put a sign before the word, so that the tone can be read without its colour."""
        return Cell(f"{MARKS[tone]}\xa0{self.say(word)}", tone)

    def share(self, check: Row) -> Cell:
        if check["value"] is None or not check["limit"]:
            return Cell("")
        share = abs(check["value"]) / check["limit"]
        return Cell(f"{share * 100:.0f}\xa0%", "bar", min(share, 2.0))

    def check_name(self, kind: str) -> str:
        return self.say(term("check", kind))

    def check_title(self, check: Row) -> str:
        return f"{self.check_name(check['kind'])}: {self.subject(check)}"

    def place(self, file: str | None, lines: Sequence[int | None] | None) -> str:
        known = [line for line in lines or () if line]
        if len(known) < 2:
            return self.say(errors.place(file or "", known[0] if known else None))
        return self.say(
            Message("report_file_and_lines", file=file or "", first=min(known), last=max(known))
        )

    def paragraph(self, text: Text) -> Paragraph:
        return Paragraph(self.say(text))

    def heading(self, text: Text) -> Heading:
        return Heading(self.say(text))

    def bullets(self, entries: Iterable[Text]) -> Bullets:
        return Bullets(tuple(map(self.say, entries)))

    def table(
        self, headings: Sequence[Text], rows: Iterable[Sequence[Shown]], *, dense: bool = False
    ) -> Grid:
        cells = tuple(tuple(map(self._cell, row)) for row in rows)
        numeric = (any(row[k].style == "number" for row in cells) for k in range(len(headings)))
        return Grid(tuple(map(self.say, headings)), tuple(numeric), cells, dense)

    def _cell(self, entry: Shown) -> Cell:
        return entry if isinstance(entry, Cell) else Cell(self.say(entry))

    def rest(self, shown: int, query: str) -> list[Element]:
        """If `query` has more rows than were shown, say so and give the command that lists all."""
        total = self.count(query)
        if total <= shown:
            return []
        return [
            self.paragraph(Message("report_rest", shown=shown, total=total)),
            self.command(query),
        ]

    def command(self, query: str) -> Command:
        """SQL would list all districts, so a district's report names the export of the table."""
        if self.district is None:
            return Command(f'festpunkt sql "{query}"')
        table = re.findall(r"from (\w+)", query)[0]
        options = f"--table {table} --include-flagged --district={shlex.quote(self.district)}"
        return Command(f"festpunkt export {table}.csv {options}")
