"""A number as the book has it: its value, and the slips of the pen that it may hold."""

import math
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import lru_cache
from typing import NamedTuple

from geodcore import slips
from geodcore.angles import DEGREE, GON, signed
from geodcore.slips import SlipKind
from pipelines.notation import parse_angle
from pipelines.readers.records import Written

_DECIMAL = re.compile(r"([+-]?)(\d+)(?:([.,])(\d*))?")


class NumberCell(NamedTuple):
    """A number in its line. Most have one part, but an area may have hectares, ares and m².

    `original` is the text of the whole line, or empty if that was not kept.
    """

    file: str
    line: int
    original: str
    parts: Sequence[Written]

    @property
    def text(self) -> str:
        return " ".join(part.text for part in self.parts)

    @property
    def is_angle(self) -> bool:
        return isinstance(self.parts[0].unit, str)

    @property
    def value(self) -> float:
        values = map(value_of, self.parts)
        return sum(math.nan if value is None else value for value in values)

    def reading(self, text: str) -> "NumberCell":
        """Return the cell as it would be with another text."""
        texts = text.split(" ") if len(self.parts) > 1 else [text]
        parts = [Written(own, part.unit) for own, part in zip(texts, self.parts, strict=True)]
        return self._replace(parts=parts)


class Correction(NamedTuple):
    """`text` is larger than the cell by `size`. `rate` is this slip's share of all slips."""

    kind: SlipKind
    size: float
    text: str
    rate: float


def value_of(written: Written) -> float | None:
    try:
        if isinstance(written.unit, str):
            return parse_angle(written.text, written.unit)
        return (
            float(written.text.replace(",", ".").replace("−", "-").replace(" ", "")) * written.unit
        )
    except ValueError:
        return None


def pen_slips(numbers: Iterable[tuple[Written, float]]) -> slips.PenSlips:
    """Each number comes with how far its reading moves if the number grows by one."""
    return slips.pen_slips(
        [(number.text, [share * place for place in places(number)]) for number, share in numbers]
    )


def places(written: Written) -> list[float]:
    """Return what each digit counts, in metres or radians."""
    return _places(re.sub(r"\d", "0", written.text), written.unit)


@lru_cache(maxsize=256)
def _places(zeros: str, unit: str | float) -> list[float]:
    """`zeros` is the form of the number, such as "00 00 00"."""
    ones = (f"{zeros[:k]}1{zeros[k + 1 :]}" for k, digit in enumerate(zeros) if digit == "0")
    nought = value_of(Written(zeros, unit)) or 0.0  # S 00 E is half a circle
    worths = [(value_of(Written(text, unit)) or nought) - nought for text in ones]
    return [float(signed(worth)) if zeros[:1] in "NS" else worth for worth in worths]


def corrections(
    cell: NumberCell,
    shares: Mapping[SlipKind, float],
    tape_length: float,
    change: float,
    slack: float,
) -> list[Correction]:
    """Return the typical slips of about this size, each undone in the style of the cell."""
    pen = slips.PenSlips(_pen_slips(cell).swapped, _pen_slips(_with_lost_digit(cell)).digit)
    period, found = math.tau if cell.is_angle else math.inf, []
    for kind, share in shares.items():
        sizes = _sizes(cell, kind, pen, tape_length)
        for number, size in enumerate(sizes):
            if abs(math.remainder(size - change, period)) > slack:
                continue
            if text := _undone(cell, kind, number, size):
                meant = cell.reading(text).value
                miss = meant - cell.value - size
                # The text may be no angle, or have too few decimals for a tape length.
                is_turn = abs(signed(miss)) < 1e-9 and abs(meant) < math.tau
                if is_turn if cell.is_angle else abs(miss) < 1e-6:
                    found.append(Correction(kind, size, text, share / len(sizes)))
    return found


def _pen_slips(cell: NumberCell) -> slips.PenSlips:
    return slips.pen_slips([(cell.text, [place for part in cell.parts for place in places(part)])])


def _with_lost_digit(cell: NumberCell) -> NumberCell:
    """Put a nought in front, where a leading digit may have been left out."""
    if len(cell.parts) > 1 or not (lead := re.search(r"\d+", cell.text)):
        return cell
    digits = lead[0].zfill(3) if cell.is_angle else f"0{lead[0]}"
    return cell.reading(cell.text.replace(lead[0], digits, 1))


def _sizes(
    cell: NumberCell, kind: SlipKind, pen: slips.PenSlips, tape_length: float
) -> list[float]:
    whole = GON if cell.parts[0].unit == "gon" else DEGREE
    if kind in ("swapped", "digit"):
        return pen.swapped if kind == "swapped" else pen.digit
    if kind in ("unit", "units"):
        return [k * whole for k in ((1, -1) if kind == "unit" else slips.SEVERAL_UNITS)]
    if kind == "tape":
        return [tape_length, -tape_length]
    return [math.pi] if kind == "face" else [-2 * cell.value]


def _undone(cell: NumberCell, kind: SlipKind, number: int, size: float) -> str | None:
    """`number` counts the slips of this kind."""
    text, unit = cell.text, cell.parts[0].unit
    if kind in ("swapped", "digit"):
        misread = slips.misreadings(text if kind == "swapped" else _with_lost_digit(cell).text)
        meant = [own for of_kind, own in misread if of_kind == kind][number]
        model = re.findall(r"\d+", text)[0]
        return re.sub(r"\d+", lambda lead: _padded_like(model, str(int(lead[0]))), meant, count=1)
    if kind == "sign":
        return text[1:].lstrip() if text[0] in "-−" else "-" + text.removeprefix("+")
    if isinstance(unit, str):
        whole, circle = (GON, 400) if unit == "gon" else (DEGREE, 360)
        if not (lead := re.match(r"\d+", text)):
            return None
        turned = (int(lead[0]) + round(size / whole)) % circle
        return _padded_like(lead[0], str(turned)) + text[lead.end() :]
    if not (parts := _DECIMAL.fullmatch(text)) or (meant_size := (cell.value + size) / unit) <= 0:
        return None
    sign, lead_digits, mark, fraction = parts.groups("")
    integer, _, decimals = f"{meant_size:.{len(fraction)}f}".partition(".")
    return f"{sign}{_padded_like(lead_digits, integer)}{mark}{decimals}"


def _padded_like(model: str, digits: str) -> str:
    return digits.zfill(len(model)) if model.startswith("0") else digits


def in_line(changes: Sequence[tuple[NumberCell, str | None]]) -> tuple[str, str | None] | None:
    """Return the text of one line that holds these cells, and that text with the changes made.

    It reaches so far to the left that its first occurrence in the line is the right one. Nothing is
    changed where a further cell has the same text, since either might be meant.
    """
    first, meant = changes[0]
    if not (line := first.original):
        return first.text, meant
    edits = {}
    for cell, text in changes:
        found = list(_occurrences(cell.text, line))
        copies = sum(other.text == cell.text for other, _ in changes)
        if not found:
            return None
        for match in found:
            is_certain = text is not None and len(found) <= copies
            edits[match.span()] = _restyled(match[0], cell.text, text or "") if is_certain else None
    spans = sorted(edits)
    is_mended = all(edits.values())
    end = spans[-1 if is_mended else 0][1]
    start = _unique_start(line, spans[0][0], end)
    now = line[:end]
    for left, right in reversed(spans) if is_mended else ():
        now = f"{now[:left]}{edits[left, right]}{now[right:]}"
    return line[start:end], now[start:] if is_mended else None


def name_in_line(line: str, name: str, meant: str | None) -> tuple[str, str | None] | None:
    """As `in_line`, for a point's number."""
    found = list(re.finditer(rf"(?<![^\s;,|\"]){re.escape(name)}(?![^\s;,|\"])", line))
    if not found:
        return None
    start, end = found[0].span()
    before = line[_unique_start(line, start, end) : start]
    return before + name, before + meant if meant and len(found) == 1 else None


def _unique_start(line: str, start: int, end: int) -> int:
    while line.index(line[start:end]) < start:
        start -= 1
    return start


def _occurrences(text: str, line: str) -> Iterator[re.Match[str]]:
    """A reader may have joined several columns into one number, or dropped its marks."""
    start, end = r"(?<![\d.+−-])", r"(?!\.?\d)"
    if re.search(exact := start + re.escape(text) + end, line):
        return re.finditer(exact, line)
    return re.finditer(start + r"\D{0,4}".join(re.findall(r"\d", text)) + end, line)


def _restyled(standing: str, text: str, meant: str) -> str | None:
    """Return what stands in the line for `text`, with the digits of `meant`."""
    if standing == text:
        return meant
    if re.sub(r"\d", "", text) != re.sub(r"\d", "", meant):
        return None
    old, new = (re.findall(r"\d+", own) for own in (text, meant))
    by_group = list(map(len, re.findall(r"\d+", standing))) == list(map(len, old))
    if not by_group and len(text) != len(meant):
        return None
    pieces = iter(new if by_group else "".join(new))
    return re.sub(r"\d+" if by_group else r"\d", lambda _: next(pieces), standing)
