"""Lines such as "Standpunkt 12" or "Zug 2", which name the station or traverse of the rows below.

A name is its number, or else all its words. The first word alone would make one traverse of
"Zug von A nach B" and "Zug von C nach D".
"""

import re
from typing import NamedTuple

from pipelines.readers.typed.cells import MONTH
from pipelines.readers.typed.headings import TableKind
from pipelines.readers.typed.layout import Layout
from pipelines.readers.typed.localities import ASIDE

_DATE = rf"vo[mn]\b|(?:{MONTH})\w*\.? \d{{4}}|\d\d?\. ?\d\d?\. ?\d\d|\d{{4}}-\d\d-\d\d"
_NUMBER_WORD = r"(?:(?:n[ro]|num[bm]er)\b[.:\s]*)?"
_STATION = re.compile(
    rf"\W*(?:standp(?:unkt)?|stand(?!\W*(?:{_DATE}))|station|stp)\b"  # "Stand" also means "as of"
    rf"[\s:.;,]*(?:(?:auf|in|über|at|on) )?{_NUMBER_WORD}",
    re.IGNORECASE,
)
_TIME_WORD = (
    r"de[rs]|am|im|bei|nach|zum|per|anfang|mitte|ende|früh(?:jahr|ling)|sommer|herbst|winter"
    r"|januar|februar|märz|april|mai|ju[nl]i|august|(?:septem|okto|novem|dezem)ber"
)
_YEAR = r"(?:\d\d?[./-])?(?:1[6-9]|20)\d\d(?:[/-]\d{1,4})?|(?:0?[1-9]|1[0-2])/\d\d"
_AS_OF = re.compile(rf"\W*stand\W+(?:(?:{_TIME_WORD})\b.*|(?:{_YEAR})(?!\w)\D*)", re.IGNORECASE)
"""What may name a station as well as the time of the book: "Stand 1900", "Stand Ende 1900"."""
_TRAVERSE = re.compile(rf"\W*(?:(?:polygon)?zug|traverse)\b[\s:.]*{_NUMBER_WORD}", re.IGNORECASE)
_NUMBER = r"[^\s;,|]*\d[^\s;,|]*(?: [a-z](?![^\s;,|:]))?|(?:[IVXL]+|[A-Z])(?![^\s;,|.:])"
_STATION_NAME = re.compile(rf"(?:[A-Za-z]{{1,3}} (?=\d))?(?:{_NUMBER})|[^\W\d](?: ?[^\s\d;,|(])*")
ECCENTRIC = re.compile(r"\d\W+(?:ex|ex[zc]|e[xc][zc]entri\w*)\b", re.IGNORECASE)
"""After a station's number, this says that the instrument stood beside the mark."""
_ONWARDS = re.compile(r" (?:nach|bis|to|[-–] \S*\d)")
"""After a number, this shows that it is the traverse's first point."""


class StationTitle(NamedTuple):
    name: str
    rest: str
    may_be_date: bool


def station_title(layout: Layout, line: str) -> StationTitle | None:
    """Only a book without a column of stations has such lines."""
    line = line.replace('"', "")
    start = _STATION.match(line) if layout.kind is TableKind.POLAR_BOOK else None
    found = _STATION_NAME.match(line[:200], start.end()) if start else None
    name = _plain(found[0]) if found else ""
    if not found or not name:
        return None
    return StationTitle(name, line[found.end() :], _AS_OF.fullmatch(line[:200]) is not None)


def traverse_title(layout: Layout, line: str) -> str | None:
    """Return the name, which may be empty, if the line is such a title."""
    bare = line[:200].replace('"', "")
    start = _TRAVERSE.match(bare) if layout.kind is TableKind.TRAVERSE_FORM else None
    if start is None or _is_row(layout, line):
        return None
    words = _plain(re.split(r"[;,|\t]", bare[start.end() :])[0])
    number = re.match(_NUMBER, words)
    return _plain(number[0]) if number and not _ONWARDS.match(words, number.end()) else words


def _plain(name: str) -> str:
    return " ".join(ASIDE.sub(" ", name).split()).strip(" .:-–")


def _is_row(layout: Layout, line: str) -> bool:
    """A column of traverses may say "Zug 2" too, beside a point that has no readings."""
    filled = {place for place, cell in enumerate(layout.grid.split(line)) if cell}
    columns = layout.columns
    return "traverse" in columns and {columns["traverse"].index, columns["point"].index} <= filled
