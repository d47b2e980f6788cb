"""Values that are spread over several columns: a sign, degrees and minutes, metres and cm."""

import re
from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import replace
from functools import partial

import pyarrow as pa

from pipelines.readers.typed.cells import NUMBER, SIGNS
from pipelines.readers.typed.headings import (
    ANGLES,
    AXIS_PAIRS,
    IN_DEGREES,
    SECOND,
    Column,
    SubColumn,
)
from pipelines.readers.typed.words import readings

_SIGNED = (
    *(axis for pair in AXIS_PAIRS for axis in pair),
    *("offset", "height_difference", "vertical", "elevation"),
)
_DIGITS = {"dm": 1, "cm": 2, "mm": 3}
"""The decimal place of a metre at which each unit ends."""


def find_signs(
    headings: Sequence[str], sample: Sequence[Sequence[str]], attributes: Collection[int]
) -> tuple[list[str], frozenset[int]]:
    """Return the headings and the columns of signs. A heading over one moves on to its number."""
    named, signs = list(headings), set()
    for place, heading in enumerate(headings):
        cells, words = set(sample[place]) - {""}, readings(heading)[0].meanings
        if place in attributes or not cells <= SIGNS.keys():
            continue
        is_before_numbers = place + 1 < len(sample) and _mostly(sample[place + 1], NUMBER.pattern)
        # A letter or two, such as Z, may head a sign as well as a column with nothing but dashes.
        is_short = len(heading.strip(".")) <= 2 and (is_before_numbers or "+" in cells)
        if cells and is_before_numbers and words - {"sign"} and not headings[place + 1]:
            named[place], named[place + 1] = "", heading
            signs.add(place)
        elif "sign" in words or (cells and (is_short or not heading)):
            signs.add(place)
    return named, frozenset(signs)


def possible_signs(headings: Sequence[str], rows: Sequence[Sequence[str]]) -> dict[int, set[str]]:
    """Return the cells so far of each column that further rows may show to be one of signs."""
    found = {}
    for place, heading in enumerate(headings):
        cells = {row[place] for row in rows}
        may_move = place + 1 < len(headings) and not headings[place + 1]
        if cells <= {"", *SIGNS} and (
            may_move or len(heading.strip(".")) <= 2 or "sign" in readings(heading)[0].meanings
        ):
            found[place] = cells
    return found


def telling_rows(seen: dict[int, set[str]], rows: Iterable[list[str]]) -> Iterator[list[str]]:
    """Yield the rows that have a new cell in such a column, until it has one that is no sign."""
    for row in rows:
        new = [place for place, cells in seen.items() if row[place] not in cells]
        if new:
            yield row
        for place in new:
            seen[place].add(row[place])
            if row[place] not in ("", *SIGNS):
                del seen[place]
        if not seen:
            return


def with_signs(
    columns: dict[str, Column],
    headings: Sequence[str],
    sample: Sequence[Sequence[str]],
    signs: Collection[int],
) -> dict[str, Column]:
    """Give each column of signs to its number. Where that is in doubt, none is given."""
    signed = {role: column for role, column in columns.items() if role in _SIGNED}
    heights = {role: column for role, column in columns.items() if role == "height"}
    before = {column.index - 1: role for role, column in (signed | heights).items()}
    after = {max(column.places) + 1: role for role, column in signed.items()}

    def fits(owners: dict[int, str], place: int) -> bool:
        words = readings(headings[place])[0].meanings - {"sign", "zenith", "filler"}
        is_only_dashes = not headings[place] and not {"+", ""} & set(sample[place])
        is_evident = len(signs) > 1 or not is_only_dashes
        return is_evident and place in owners and words <= columns[owners[place]].meanings

    fitting = [side for side in (before, after) if all(fits(side, place) for place in signs)]
    if len(fitting) != 1:
        return columns
    owners = {fitting[0][place]: place for place in signs}
    return {role: replace(column, sign=owners.get(role)) for role, column in columns.items()}


def with_unheaded_parts(
    columns: dict[str, Column], sample: Sequence[Sequence[str]], is_free: Sequence[bool]
) -> dict[str, Column]:
    """Take small numbers under no heading after whole degrees or gons as the rest of the angle."""
    found = dict(columns)
    for role, column in columns.items():
        if role.removesuffix(SECOND) not in ANGLES + IN_DEGREES or column.parts:
            continue
        parts: list[SubColumn] = []
        for place in range(column.index + 1, min(column.index + 3, len(sample))):
            if not (is_free[place] and _mostly(sample[place - 1], r"[-+−]?\d+")):
                break
            if _mostly(sample[place], r"\d\d?([.,]\d+)?"):
                parts.append(SubColumn(place, None))
        found[role] = replace(column, parts=tuple(parts))
    return found


def _mostly(cells: Sequence[str], pattern: str) -> bool:
    filled = [cell for cell in cells if cell]
    return 2 * sum(bool(re.fullmatch(pattern, cell)) for cell in filled) > len(filled)


def join(column: Column, cells: Sequence[pa.Array], decimal: str) -> pa.Array:
    """Return each row's value as one text. Parts that make no value give a text that is none."""
    if len(column.places) == 1:
        return cells[column.index]
    texts: list[str] = cells[column.index].to_pylist()
    if column.parts:
        whole = _DIGITS.get(column.unit or "m", 0)
        ends = [_DIGITS[part.unit] - whole for part in column.parts if part.unit in _DIGITS]
        rows = zip(texts, *(cells[part.place].to_pylist() for part in column.parts), strict=True)
        spell = partial(_length, ends, decimal) if ends else _angle
        texts = [spell(row) if any(map(str.isalnum, "".join(row))) else "" for row in rows]
    if column.negative is not None:
        pairs = zip(texts, cells[column.negative].to_pylist(), strict=True)
        texts = [_one_of(above, below) for above, below in pairs]
    if column.sign is not None:
        pairs = zip(cells[column.sign].to_pylist(), texts, strict=True)
        texts = [_signed(sign, text) for sign, text in pairs]
    return pa.array(texts, pa.string())


def _angle(parts: Sequence[str]) -> str:
    """Seconds may be left off. A gap before them is marked, since it may mean "as above"."""
    whole, *rest = (part or "?" for part in parts)
    small = [re.sub(r"^\d(?!\d)", r"0\g<0>", part) for part in rest]
    return " ".join([whole, *small]).removesuffix(" ?" if len(parts) > 2 else "")


def _length(ends: Sequence[int], decimal: str, parts: Sequence[str]) -> str:
    """`ends` are the decimal places of the first part's unit at which the further parts end."""
    fraction = ""
    for part, end in zip(parts[1:], ends, strict=True):
        digits = end - len(fraction)
        found = re.fullmatch(rf"(\d{{1,{max(digits, 1)}}})(?:[.,](\d+))?", part)
        if not found or digits < 1 or not re.fullmatch(r"[-+−x×]?\s*\d[\d ]*", parts[0]):
            return " | ".join(part or "?" for part in parts)
        fraction += found[1].zfill(digits) + (found[2] or "")
    return f"{parts[0]}{decimal}{fraction}"


def _one_of(positive: str, negative: str) -> str:
    positive, negative = ("" if text in SIGNS else text for text in (positive, negative))
    if positive and negative:
        return f"{positive} | {negative}"
    return f"-{negative.lstrip('-−')}" if negative else positive


def _signed(sign: str, text: str) -> str:
    if not text:
        return ""
    if sign in ("", *SIGNS) and not (sign and text[0] in SIGNS):
        return SIGNS.get(sign, "") + text
    return f"{sign} | {text}"
