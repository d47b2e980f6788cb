"""Columns of numbers as people write them, parsed without a loop over the good ones."""

import re
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from geodcore.arrays import Bools, Floats
from pipelines.errors import setting
from pipelines.readers.frame import as_text
from pipelines.readers.reading import Reading
from pipelines.readers.typed.layout import Layout
from schemas.message import Message

NO_VALUE = ("", "-", "–", "—", "--", "NA", "N/A", "n/a", "NaN", "nan", "NULL", "null")
WORD_ROLES = frozenset(
    {"point", "station", "target", "backsight", "line_start", "line_end", "code", "setup", "set"}
    | {"traverse", "parcel", "denominator", "district", "boundary", "soil", "numbers"}
    | {"section", "use", "condition", "points"}
)
_OTHER = {".": ",", ",": "."}
_LOOKALIKES = str.maketrans("OoQDlI|SBZ", "0000111582")
_EXPONENT = re.compile(r"[+-]?\d(?:[.,](\d+))?[eE]([+-]?\d{1,2})", re.ASCII)
_LARGEST = 1e12


class Style(NamedTuple):
    """`grouped` says that the mark which is not the decimal one is known to mark thousands."""

    decimal: str
    grouped: bool


def raw_bytes(cells: pa.Array) -> NDArray[np.uint8]:
    """Return the bytes of all cells, for quick tests on a whole column. Numbers have none."""
    _, offsets, data = cells.buffers() if cells.type == pa.string() else (None, None, None)
    if offsets is None or data is None or not len(cells):
        return np.empty(0, dtype=np.uint8)
    bounds = np.frombuffer(offsets, np.int32)[[cells.offset, cells.offset + len(cells)]]
    return np.frombuffer(data, np.uint8)[bounds[0] : bounds[1]]


def _matches(cells: pa.Array, pattern: str) -> Bools:
    return np.asarray(pc.match_substring_regex(cells, f"^[-+−x×]?({pattern})$"))


def _doubtful(mark: str) -> str:
    """Return the pattern of a number such as 1.234, whose mark may be decimal or for thousands."""
    return rf"[1-9]\d{{0,2}}[{mark}]\d{{3}}"


def _grouped(decimal: str) -> str:
    return rf"[1-9]\d{{0,2}}([{_OTHER[decimal]}]\d{{3}})+([{decimal}]\d*)?"


def detect_style(reading: Reading, layout: Layout, cells: list[pa.Array]) -> Style:
    """Take the decimal mark from the values that can be read only one way."""
    if reading.settings.decimal:
        return Style(reading.settings.decimal, True)
    valued = {role: c for role, c in layout.columns.items() if role not in WORD_ROLES}
    columns = [cells[place] for column in valued.values() for place in column.places]
    sample = pa.concat_arrays([pa.array([], pa.string()), *columns])
    if _has_plain_points(sample):
        reading.note(Message("decimal_point"))
        return Style(".", False)
    doubtful = {mark: _matches(sample, _doubtful(mark)) for mark in _OTHER}
    grouped = {m: _matches(sample, _grouped(m)) & ~doubtful[_OTHER[m]] for m in _OTHER}
    votes = {
        m: ((_matches(sample, rf"[\d ']*[{m}]\d+") & ~doubtful[m]) | grouped[m]).sum()
        for m in _OTHER
    }
    if reading.has_stored_fractions:
        mark = "."
    elif any(votes.values()):
        mark = max(votes, key=votes.__getitem__)
    else:
        mark = max(_OTHER, key=lambda m: doubtful[m].sum())
        foreign = (mark, layout.grid.separator) in ((".", ";"), (",", ","))
        for role, own in valued.items():
            column = cells[own.index]
            unsure = _matches(column, _doubtful(mark))
            mixed = foreign and _matches(column, r"[1-9]\d{0,2}").any()
            is_area = role in ("area", "square_metres") and own.unit in (None, "m2")
            if unsure.any() and (mixed or is_area or doubtful[_OTHER[mark]].any()):
                raise reading.refusal(
                    Message(
                        "decimal_mark_ambiguous",
                        text=column[int(unsure.argmax())].as_py(),
                        setting=setting("decimal"),
                    ),
                    needs="decimal",
                )
    reading.note(Message("decimal_point") if mark == "." else Message("decimal_comma"))
    return Style(mark, bool(grouped[mark].any()))


def _has_plain_points(cells: pa.Array) -> bool:
    """Tell the usual case quickly: bare numbers, of which an early one can only be decimal."""
    try:
        pc.cast(cells, pa.float64())
    except pa.ArrowInvalid:
        return False
    return bool((_matches(cells[:50], r"\d*[.]\d+") & ~_matches(cells[:50], _doubtful("."))).any())


def parse(cells: pa.Array, style: Style, heading: str) -> tuple[Floats, dict[int, Message]]:
    """Return the numbers, NaN where there is none, and what is wrong with each bad cell."""
    if cells.type != pa.string():
        values = np.asarray(cells.to_numpy(zero_copy_only=False), np.float64)
        if _are_moderate(values):
            return values, {}
        return _parse_any(as_text(cells), Style(".", False), heading)
    raw = raw_bytes(cells)
    if raw.max(initial=0) <= ord("9") and not (raw == ord(_OTHER[style.decimal])).any():
        try:
            plain = cells if style.decimal == "." else pc.replace_substring(cells, ",", ".")
            values = pc.cast(plain, pa.float64()).to_numpy()
            if _are_moderate(values):
                return values, {}
        except pa.ArrowInvalid:
            pass
    return _parse_any(cells, style, heading)


def _are_moderate(values: Floats) -> bool:
    """The quick test fails on an empty cell too, and only then is each value looked at."""
    largest = max(values.max(initial=0), -values.min(initial=0))
    return bool(largest < _LARGEST) or not (np.abs(values) >= _LARGEST).any()


def _parse_any(cells: pa.Array, style: Style, heading: str) -> tuple[Floats, dict[int, Message]]:
    own, other = style.decimal, _OTHER[style.decimal]
    text = pc.replace_substring_regex(cells, r"^'?[−–—‐‑-]\s*", "-")
    text = pc.replace_substring_regex(text, r"^[xX×]\s*", "x")
    text = pc.replace_substring_regex(text, r"^'?\+\s*", "+")
    gap = "[ '’\xa0\u2009\u202f]"
    spaced = _matches(text, rf"\d{{1,3}}({gap}\d{{2,3}})*{gap}\d{{3}}([.,]\d*)?")
    text = pc.if_else(spaced, pc.replace_substring_regex(text, gap, ""), text)
    doubtful = _matches(text, _doubtful(other))
    grouped = _matches(text, _grouped(own)) & (~doubtful | style.grouped)
    good = grouped | (_matches(text, r"\d+[.,]?\d*|[.,]\d+") & ~doubtful)
    text = pc.if_else(grouped, pc.replace_substring(text, other, ""), text)
    complement = good & np.asarray(pc.starts_with(text, "x"))
    text = pc.replace_substring(pc.utf8_ltrim(text, "+x"), ",", ".")
    values = pc.cast(pc.if_else(good, text, None), pa.float64()).to_numpy(False, True)
    if complement.any():  # x961422.62 is 961422.62 − 1000000
        digits = np.asarray(pc.utf8_length(pc.replace_substring_regex(text, r"\..*", "")))
        values[complement] -= 10.0 ** np.minimum(digits[complement], 99)
    good &= np.abs(values) < _LARGEST
    problems = {}
    for row in map(int, np.flatnonzero(~good & ~np.asarray(pc.is_in(cells, pa.array(NO_VALUE))))):
        values[row], problem = _last_resort(cells[row].as_py(), bool(doubtful[row]), heading)
        if problem:
            problems[row] = problem
    return values, problems


def _last_resort(cell: str, doubtful: bool, heading: str) -> tuple[float, Message | None]:
    """Read scientific notation that has kept two decimals. Of all else, say what is wrong."""
    text = cell[:60]
    if doubtful:
        return np.nan, Message(
            "cell_decimal_mark_doubtful", heading=heading, text=text, setting=setting("decimal")
        )
    if scientific := _EXPONENT.fullmatch(cell):
        if len(scientific[1] or "") - int(scientific[2]) >= 2:
            return float(cell.replace(",", ".")), None
        return np.nan, Message("cell_digits_lost", heading=heading, text=text)
    advice = lookalike(cell) or Message("correct_the_value")
    return np.nan, Message("cell_not_a_number", heading=heading, text=text, advice=advice)


def lookalike(cell: str) -> Message | None:
    """Suggest the digits that a scanner may have read as letters. Nothing is repaired."""
    repaired = cell.translate(_LOOKALIKES)
    if repaired != cell and re.search(r"\d", cell) and re.fullmatch(r"[-+−x×\d.,°'\" ]+", repaired):
        return Message("letter_for_digit", repaired=repaired)
    return None
