"""The line of Zeiss and Trimble M5, R5, R4 and REC500: the same typed values in four layouts."""

import re
from dataclasses import dataclass, field

from pipelines.errors import BadValueError
from pipelines.readers.instruments.values import (
    foot,
    number,
)
from pipelines.readers.reading import Reading
from schemas.message import Message

BARRED = re.compile(r"(?:For|Pro)[ _](M5|R5|R4)\|")
REC500 = re.compile(r"   [\d ]{3}\d .{27} (?:[A-Za-z\d_ ]{2}[-+\d. ]{12}(?: .*)?)?")
VOID = "#####"
"""What the instrument writes into the label of a reading that was taken again."""
_VALUE = re.compile(r"\s*(.*?)(?:\s+([A-Za-z%]+))?\s*")


@dataclass
class ZeissRecord:
    """`label` is the identification. `values` maps a type to its text and unit."""

    is_point: bool
    label: str
    values: dict[str, tuple[str, str]] = field(default_factory=dict)

    def name_in(self, columns: tuple[int, int]) -> str:
        return self.label[columns[0] - 1 : columns[1]].strip()

    def length(self, reading: Reading, *types: str, unstated: str = "") -> float | None:
        """Return the first of these types in metres. `unstated` is the unit if it has none."""
        for text, unit in (self.values[t] for t in types if t in self.values):
            return number(text) * metres_in(reading, unit or unstated)
        return None


def metres_in(reading: Reading, unit: str) -> float:
    if unit not in ("m", "ft", "in", ""):
        raise BadValueError(Message("no_unit_of_length", unit=unit))
    if unit == "ft":
        return foot(reading)
    return {"m": 1.0, "in": 0.0254}.get(unit) or reading.length_factor()


def split(line: str) -> ZeissRecord:
    if not BARRED.match(line):
        line = line.ljust(79)
        if not REC500.fullmatch(line) or line[66] != " ":
            raise BadValueError(Message("zeiss_columns_wrong"))
        blocks = line[36:50], line[51:66], line[67:79]
        values = {b[:2].strip(): (b[2:].strip(), "") for b in blocks if b[:2].strip()}
        return ZeissRecord(line[8] == " " and bool(line[8:35].strip()), line[8:35], values)
    fields = line.split("|")[1 if line[4:6] == "R4" else 2 :]
    if len(fields) != 5:
        raise BadValueError(Message("zeiss_bars_wrong"))
    if fields[4].strip():
        raise BadValueError(Message("zeiss_marked_faulty", mark=fields[4].strip()))
    label = fields[0][4:] if line[4:6] == "M5" else fields[0][3:]
    found = ((b[:2].strip(), _VALUE.fullmatch(b[2:])) for b in fields[1:4])
    values = {kind: (m[1], (m[2] or "").lower()) for kind, m in found if kind and m}
    return ZeissRecord(fields[0][:1] != "T", label, values)
