"""Signs that a column without a unit is not in metres. Each stops the file until it is settled."""

import re

from pipelines.errors import setting
from pipelines.readers.typed.headings import AXIS_PAIRS, SECOND, STAFF, Column
from pipelines.readers.typed.rows import Rows
from schemas.message import Message

_AXES = [pair for pair in AXIS_PAIRS if "latitude" not in pair]
_SISTERS = (STAFF, *_AXES, ("along", "offset"), ("distance", "distance" + SECOND, "back_length"))
"""Columns that a book gives in one unit."""
_OTHERS = ("height", "slope_distance", "height_difference", "instrument_height", "target_height")
_STATED = r"(?i)\b(?:in|units?|einheit|ma(?:ß|ss)\w*)\b[\s:=;,]+(?:[\w.]+ +){{0,2}}({})\b"
_ONLY_ERRORS = re.compile(
    r"(?i)(?:^|[,;(])\W*(?:\w+er? )?\w*(?:genauigkeit|abweichung|verbesserung|fehler|klaff|sigma"
    r"|accurac|deviation|correction|residual)\w* *$"
)
"""A clause such as "Genauigkeit in cm", whose unit is not that of the values."""
_LENGTH_WORDS = r"feet|foot|ft|fu(?:ß|ss)|ruth?en|klaftern?|lachtern?|[cmd]m|(?:zenti|milli)metern?"
_AREA_WORDS = (
    r"hektare?n?|hectares|ha|aren?|ar|km[²2]|qkm|acres|morgen|joch|tagwerk|dezimal(?:en)?"
    r"|quadrat(?:ruth?en|klaftern?|fu(?:ß|ss)|kilometern?)|square feet"
)


def refuse_doubtful_units(rows: Rows) -> None:
    settings, system = rows.reading.settings, rows.reading.system
    columns = {role: c for role, c in rows.layout.columns.items() if _is_filled(rows, c)}
    lengths = {r: c for r, c in columns.items() if r in _OTHERS or any(r in s for s in _SISTERS)}
    if system and system.unit != 1:  # its coordinates have its unit
        lengths = {r: c for r, c in lengths.items() if c.unit or not any(r in p for p in _AXES)}
    bare = {role: c for role, c in lengths.items() if c.unit is None and not c.parts}
    for role, column in bare.items() if settings.length_unit is None else ():
        if evidence := _marked_otherwise(role, lengths) or _in_titles(rows, _LENGTH_WORDS):
            raise _doubt(rows, column, evidence, "length_unit")
        if system and system.unit != 1:
            rows.reading.note(Message("assumed_metres", heading=column.heading, system=system.id))
    area = columns.get("area")
    if (
        area
        and not (area.unit or settings.area_unit)
        and (evidence := _in_titles(rows, _AREA_WORDS))
    ):
        raise _doubt(rows, area, evidence, "area_unit")


def _is_filled(rows: Rows, column: Column) -> bool:
    return any(cell.as_py() not in ("", None) for cell in rows.cells[column.index][:200])


def _marked_otherwise(role: str, lengths: dict[str, Column]) -> str | None:
    """Feet hold for a whole book. A part of the metre may hold for a column and its sisters."""
    for other, column in lengths.items():
        are_sisters = any({role, other} <= set(sisters) for sisters in _SISTERS)
        if column.unit == "ft" or (are_sisters and column.unit not in (None, "m")):
            return column.heading
    return None


def _in_titles(rows: Rows, words: str) -> str | None:
    """Return where a title names a unit. One that has gone into a heading is settled."""
    headings = rows.layout.headings
    for line in rows.layout.titles[:-1]:
        for found in re.finditer(_STATED.format(words), line):
            is_aside = _ONLY_ERRORS.search(line[: found.start()])
            if not is_aside and not any(found[1] in heading for heading in headings):
                return found[0]
    return None


def _doubt(rows: Rows, column: Column, evidence: str, key: str) -> Exception:
    reason = Message("unit_in_doubt", heading=column.heading, text=evidence, setting=setting(key))
    return rows.reading.refusal(reason, needs=key)
