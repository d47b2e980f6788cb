"""The pieces that a report is made of, as plain data that both templates can render."""

from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple, TypeAlias

from pipelines.publish.report.language import translate
from pipelines.reference.system import System
from pipelines.store import sql
from schemas.manifest import Manifest

Element: TypeAlias = dict[str, Any]
Row: TypeAlias = dict[str, Any]
_MARKS = {"pass": "✓", "ok": "✓", "fail": "✗", "flagged": "✗", "unchecked": "?", "accepted": "!"}
_DECIMALS = {"m": 3, "gon": 4, "m2": 1, "lines": 0}


class Cell(NamedTuple):
    """`style` is "", "number", "code", a status, or "bar" with `share` of the limit."""

    text: str
    style: str = ""
    share: float = 0.0


class Page:
    """What every section needs: the run, and words and numbers in the report's language."""

    def __init__(
        self, connection: sql.Connection, manifest: Manifest, target: System, language: str
    ) -> None:
        self.connection, self.manifest, self.target, self.language = (
            connection,
            manifest,
            target,
            str(language),
        )
        self.summary: dict[str, Any] = manifest.model_dump(include={"summary"})["summary"]

    def rows(self, query: str, *parameters: Any) -> list[Row]:
        return sql.rows_of(self.connection, query, *parameters)

    def say(self, text: str | None) -> str:
        return translate(text or "", self.language)

    def number(self, value: float | None, decimals: int = 3, sign: str = "") -> Cell:
        text = "" if value is None else f"{value:{sign}z.{decimals}f}"
        return Cell(text.replace(".", ",") if self.language == "de" else text, "number")

    def measure(self, value: float | None, unit: str | None) -> Cell:
        if value is None:
            return Cell("")
        digits = self.number(value, _DECIMALS.get(unit or "", 2)).text
        return Cell(
            f"{digits} {(unit or '').replace('2', '²')}".strip().replace(" ", "\xa0"), "number"
        )

    def status(self, status: str, accepted: str | None = None) -> Cell:
        """A status always has its sign and its word, so it never rests on colour."""
        status = "accepted" if accepted else status
        return Cell(
            f"{_MARKS[status]}\xa0{self.say(status)}",
            {"ok": "pass", "flagged": "fail"}.get(status, status),
        )

    def share(self, check: Row) -> Cell:
        if check["value"] is None or not check["limit"]:
            return Cell("")
        share = abs(check["value"]) / check["limit"]
        return Cell(f"{share * 100:.0f}\xa0%", "bar", min(share, 2.0))

    def kind(self, kind: str) -> str:
        return self.say(kind.replace("_", " ").capitalize())

    def place(self, file: str | None, lines: Sequence[int | None]) -> str:
        known = [line for line in lines if line]
        if not known:
            return file or ""
        span = f"line {known[0]}" if len(known) == 1 else f"lines {min(known)} to {max(known)}"
        return f"{file}, {self.say(span)}"

    def text(self, text: str) -> Element:
        return {"type": "text", "text": self.say(text)}

    def heading(self, text: str) -> Element:
        return {"type": "heading", "text": text}

    def table(
        self, headings: str, rows: Iterable[Sequence[Cell | str | None]], *, dense: bool = False
    ) -> Element:
        """`headings` are separated by bars."""
        cells = [
            [(c if isinstance(c, Cell) else Cell(c or ""))._asdict() for c in row] for row in rows
        ]
        names = [self.say(name) for name in headings.split("|")]
        numeric = [any(row[k]["style"] == "number" for row in cells) for k in range(len(names))]
        return {
            "type": "table",
            "headings": names,
            "numeric": numeric,
            "rows": cells,
            "dense": dense,
        }

    def rest(self, shown: int, query: str) -> list[Element]:
        """Return the SQL for what a long table leaves out."""
        total = self.rows(f"select count(*) as total from ({query})")[0]["total"]
        if total <= shown:
            return []
        return [
            self.text(f"These are {shown} of {total}. For all of them:"),
            {"type": "code", "text": f'festpunkt sql "{query}"'},
        ]
