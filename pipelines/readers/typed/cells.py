"""How one line of a typed table splits into cells."""

import csv
import re
from collections import Counter
from collections.abc import Iterator

BLANKS = " "
SEPARATORS = ("\t", ";", "|", ",")
RULED = re.compile(r"[\s\-=_+|*~;,:─═\"]*")
NUMBER = re.compile(r"[-+−x×]?\s*\d[\d.,]*")
SIGNS = {"+": "", "-": "-", "−": "-", "–": "-", "—": "-", "÷": "-", "./.": "-"}
CELL_ERROR = "#(REF|VALUE|NAME|DIV/0|NUM|NULL|N/A|WERT|BEZUG|ZAHL|NV)"
MONTH = "jan|feb|m[aä]r|mrz|apr|ma[iy]|jun|jul|aug|sep|o[ck]t|nov|de[cz]"
_DITTO = re.compile(
    r"""[-–—]?\s*(["〃„“”″»«]|''|,,)\s*[-–—]?|(desgl|dgl|dto|ebd)\.?|do\."""
    r"|dit+o|desgleichen|idem|ebenda|wie (vor|oben)|w\. ?[vo]\.",
    re.IGNORECASE,
)


def is_ditto(cell: str) -> bool:
    return _DITTO.fullmatch(cell) is not None


def is_comment(line: str) -> bool:
    return line.lstrip().startswith(("#", "//")) and not re.match(rf"\s*{CELL_ERROR}", line)


def split_line(line: str, separator: str) -> list[str]:
    """Split one line. An unclosed quote raises `csv.Error`."""
    if separator == BLANKS:
        words = re.findall(r'"[^"\s][^"]*"(?!\S)|\S+', line)
        return [word if word == '"' else word.strip('"') for word in words]
    plain = [cell.strip() for cell in line.split(separator)]
    if line and '"' not in line:
        return plain
    if '"' in plain and all(is_ditto(cell) or not cell.startswith('"') for cell in plain):
        return plain  # its quotation marks are dittos
    cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True, strict=True), [])
    return [cell.strip() for cell in cells]


def separators(line: str) -> Iterator[str]:
    """Yield the marks that may separate the cells of a row of headings, the likeliest first."""
    yield from (mark for mark in SEPARATORS if mark in line)
    others = Counter(c for c in line if c.isascii() and not c.isalnum() and c not in '"_ \t;|,()[]')
    yield from (mark for mark, count in others.most_common(3) if count >= 2)
    yield BLANKS


def shape(line: str) -> str:
    """Return a line without what changes from page to page: numbers and spacing."""
    return re.sub(r"[\d\s]+", "", line).casefold()


def split_names(text: str) -> list[str]:
    """A hyphen may be part of a name, so it separates points only where nothing else does."""
    names = re.split(r"[\s,;>]+", text.strip(" ,;"))
    is_hyphenated = len(names) == 1 and names[0].count("-") >= 2
    return names[0].split("-") if is_hyphenated else [name for name in names if name != "-"]
