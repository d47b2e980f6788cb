"""What a download over a serial line does to a file: it adds marks and text, or breaks off."""

import re
from collections.abc import Callable, Iterable

from pipelines.errors import BadValueError
from pipelines.readers.instruments.gsi_words import WORD_HEAD
from schemas.message import Message

_KIND = re.compile(r"\*?(\d\d)[\d.]{4}[+-]\S* +(\d\d)|\s*(\d+=|\d\d[A-Z]\w|[A-Z]\w*|\d *, *\d|)")
"""What lines of one kind start with: two GSI words, a label, a record type or a tag."""
_DATE = re.compile(r"\b\d\d?\.\d\d?\.\d{2,4}\b")
_PROSE = re.compile(r"\b[A-Za-z][a-z]{3}|\bCOM\d")
_OF_A_RECORD = re.compile(r"\d\.\d\d|\d{6}|[=|]|^\W*\w\w,|unit|order|zero|SDR", re.IGNORECASE)


def unframed(line: str) -> str:
    """Drop the mark that starts a capture. Some programs spell both its marks out."""
    line = line.lstrip("\x02").removeprefix("<STX>")
    return "\x03" + line.removeprefix("<ETX>") if line.startswith("<ETX>") else line


def is_chatter(line: str) -> bool:
    """Tell a terminal program's own words from a record that is damaged."""
    return bool(_PROSE.search(line)) and not _OF_A_RECORD.search(_DATE.sub("", line))


def require_whole(line: str, earlier: Iterable[str], is_closed: Callable[[str], object]) -> None:
    """Reject a line without a line end, unless something shows that no value was cut off."""
    has_no_values = not line.strip() or line.startswith("\x03")
    if not (has_no_values or is_closed(line) or _is_like_its_fellows(line, earlier)):
        raise BadValueError(Message("last_line_broken_off"))


def _is_like_its_fellows(line: str, earlier: Iterable[str]) -> bool:
    """Tell whether a line of its kind has as many fields, and none has more digits in the last."""
    kind, cells = _kind(line), _cells(line)
    if not any(kind):
        return False
    fellows = [_cells(other) for other in earlier if other.strip() and _kind(other) == kind]
    last = len(cells) - 1
    return any(len(other) == len(cells) for other in fellows) and all(
        _digits(other[last]) <= _digits(cells[last]) for other in fellows if len(other) > last
    )


def _kind(line: str) -> tuple[str | None, ...]:
    found = _KIND.match(line)
    return found.groups() if found else ()


def _cells(line: str) -> list[str]:
    return re.split(r"\|" if "|" in line else r"\s*,\s*|\s+", line.strip())


def _digits(cell: str) -> int:
    """Return the width of a GSI word, or else the decimals of the number that ends the field."""
    if WORD_HEAD.match(cell):
        return len(cell)
    found = re.search(r"\.(\d+)$", cell)
    return len(found[1]) if found else 0
