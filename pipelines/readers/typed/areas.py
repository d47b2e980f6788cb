"""The areas of a register: their units, and the parts in which they are written."""

import re
from itertools import combinations
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from geodcore.arrays import Floats
from pipelines.errors import closest, setting
from pipelines.readers.records import Written
from pipelines.readers.typed import numbers
from pipelines.readers.typed.headings import AREAS, Column, is_vocabulary
from pipelines.readers.typed.numbers import NO_VALUE
from pipelines.readers.typed.rows import Rows
from pipelines.readers.typed.sums import Addends
from pipelines.readers.typed.words import unit_of
from pipelines.reference.catalogue import units
from schemas.message import Message

_METRIC = {"ha": (1e4, 100.0, 1.0), "a": (100.0, 1.0), "m2": (1.0,)}
_SPELLED = re.compile(
    r"(?:(\d+) ?ha)? ?(?:(\d+) ?ar?)? ?(?:(\d+(?:[.,]\d+)?) ?(?:m²|m2|qm))?", re.ASCII
)
_METRIC_PARTS = re.compile(r"(?:(\d+)[ .-])?(\d\d?)[ -](\d\d)|(\d+)\.(\d\d)\.(\d\d)", re.ASCII)
_OLD_WORDS = ("morgen", "tagwerk", "joch", "acre", "rut", "klafter")
_OLD_UNITS = re.compile("|".join(_OLD_WORDS).replace("rut", "rut(?=h?e)"))
_UNLISTED_UNITS = ("dezimal", "rood", "perch", "scheffel", "hufe", "acker", "yard", "km", "%")
_SQUARE_KILOMETRE = ("km2", "qkm")
_PART_UNITS = {"hectares": "ha", "ares": "a", "square_metres": "m2"}
_DIVIDED_OTHERWISE = ("bavarian-tagwerk", "acre")
"""Registers divide these into Dezimal and roods, rather than into their squares."""
_SQUARE = re.compile(r"^[\s./-]*(?:quadrat|square|sq|q|□°?)?[\s./-]*")
_SQUARE_MARK = re.compile(r"square_?|quadrat|\bsq|\bq|(?<=[a-z])\^?2\b")
_SQUARE_RUTEN = re.compile(r"(?:\bq|□°? ?)r\b")
_MAY_BE_THOUSANDS = re.compile(r"[1-9]\d{0,2}([.,])\d{3}")
_SAME_UNIT = {"feet": "foot", "fuss": "foot", "meter": "m", "metre": "m", "metres": "m"}
_BARE_PARTS = re.compile(r"\d+ +\d\d?(?:[.,]\d+)?")
_THOUSANDS = re.compile(r"[1-9]\d{0,2} \d{3}(?:[.,]\d+)?")
_OLD_PARTS = re.compile(r"(\d+) ?[^\d.,]*[ ](\d+(?:[.,]\d+)?) ?[^\d]*", re.ASCII)


def area_units() -> dict[str, tuple[float, ...]]:
    """Return for each area unit the square metres of itself and of its subdivisions."""
    found = dict(_METRIC)
    for name, unit in units().items():
        found[f"square-{name}"] = (unit.metres**2,)
        if unit.area:
            found[unit.area] = (unit.square * unit.metres**2, unit.metres**2)
    return found


def _length_behind(area_unit: str) -> str:
    """Return the unit of length from which one of area is made. The metric ones have none."""
    return next((n for n, u in units().items() if area_unit in (u.area, f"square-{n}")), "")


class _AreaUnit(NamedTuple):
    """`sizes` are the square metres in a column's unit and in its subdivisions."""

    name: str
    sizes: tuple[float, ...]
    is_headed_with_parts: bool = False


def _unit_words(column: Column) -> set[str]:
    """Return the words with which a heading states a unit. "Fläche (alt)" has none."""
    words = set(_OLD_UNITS.findall(_SQUARE_RUTEN.sub("ruten", column.heading.casefold())))
    stated = "" if column.unit in _METRIC else _SQUARE_RUTEN.sub("", column.unit or "")
    for word in re.findall(r"[^\W_]+|%", _SQUARE_MARK.sub(" ", stated)):
        is_remark = len(word) > 2 and word.isalpha() and is_vocabulary(word) and not unit_of(word)
        if not is_remark and not _OLD_UNITS.search(word):
            words.add(word)
    return words


def _stands_for(word: str, unit: str) -> bool:
    """Tell whether a word is a unit's name, or short for it as Mg is for Morgen."""
    word, name = (_SAME_UNIT.get(w, w) for w in (word, unit.rpartition("-")[2].removesuffix("2")))
    return word == name or (len(word) > 1 and re.match(".*".join(word), name) is not None)


def _names_a_unit(word: str) -> bool:
    known = (*area_units(), *units(), *_UNLISTED_UNITS)
    is_listed = word in _OLD_WORDS or any(_stands_for(word, unit) for unit in known)
    return is_listed or unit_of(word) is not None


def _remarks(words: set[str], set_units: tuple[str, str]) -> set[str]:
    """Return the words that state no unit, as in "Fläche (1891)" and "Fläche (pr. Morgen)"."""
    if not any(map(_names_a_unit, words)):
        return words
    others = {word for word in words if not any(_stands_for(word, unit) for unit in set_units)}
    if others == words:
        return set()
    in_full = (*_OLD_WORDS, *_UNLISTED_UNITS)
    return {word for word in others if word.isalpha() and word not in in_full and not unit_of(word)}


def _unknown_unit(rows: Rows, column: Column) -> Exception:
    reason = Message(
        "area_heading_unit_unknown",
        heading=column.heading,
        columns=setting("columns"),
        setting=setting("area_unit"),
    )
    is_set = rows.reading.settings.area_unit is not None
    return rows.reading.refusal(reason, needs="columns" if is_set else "area_unit")


def _unit(rows: Rows, role: str) -> _AreaUnit:
    """A unit in the heading comes first. `area_unit` may only say which size of it is meant."""
    reading, known, column = rows.reading, area_units(), rows.layout.columns[role]
    if role == "area" and column.unit in _SQUARE_KILOMETRE:
        reading.note(Message("area_unit_used", unit="km2", size=1e6))
        return _AreaUnit("km2", (1e6,))
    stated = column.unit if column.unit in _METRIC else reading.settings.area_unit
    name = stated or "m2"
    if name not in known:
        raise reading.refusal(
            Message("area_unit_unknown", unit=name, hint=closest(name, known), known=list(known))
        )
    length, words = _length_behind(name), _unit_words(column)
    if stated and (remarks := _remarks(words, (name, length))):
        reading.note(Message("area_heading_remark", heading=column.heading, unit=name))
        words -= remarks
    squares = {word for word in words if _stands_for(word, length)}
    foreign = {word for word in words - squares if not _stands_for(word, name)}
    if foreign - set(_OLD_WORDS):
        raise _unknown_unit(rows, column)
    if foreign or (stated is None and (role != "area" or column.unit is not None)):
        reason = Message(
            "area_unit_ambiguous", heading=column.heading, setting=setting("area_unit")
        )
        raise reading.refusal(reason, needs="area_unit")
    size = known[name][0]
    if length and not units()[length].confirmed:
        source = units()[length].source
        reading.note(Message("area_unit_unconfirmed", unit=name, size=size, source=source))
    else:
        reading.note(Message("area_unit_used", unit=name, size=size))
    if words and words == squares:  # Ruten, and no Morgen
        return _AreaUnit(name, known[name][-1:])
    return _AreaUnit(name, known[name], is_headed_with_parts=bool(squares))


def _old_parts(text: str, area_unit: str) -> re.Match[str] | None:
    """Match "3 Morgen 45 Ruten". Words, however short, must start like the names of the units."""
    if not (found := _OLD_PARTS.fullmatch(text)):
        return None
    words = (_SQUARE.sub("", word) for word in re.split(r"\d[\d.,]*", text.casefold())[1:])
    names = (name.rpartition("-")[2] for name in (area_unit, _length_behind(area_unit)))
    return found if all(map(str.startswith, names, (word[:1] for word in words))) else None


def read_areas(rows: Rows) -> tuple[Floats, list[list[Written]]]:
    """Return each row's area, and the numbers that it is written with."""
    columns = rows.layout.columns
    total, parts = _from_parts(rows)
    if "area" in columns:
        whole, written = _one_cell(rows, _unit(rows, "area"))
        _reject_differing(rows, whole, total)
        is_whole = ~np.isnan(whole)
        total = np.where(is_whole, whole, total)
        parts = [written[row] if is_whole[row] else own for row, own in enumerate(parts)]
    for row in map(int, np.flatnonzero(total < 0)):
        rows.fail(row, Message("area_negative"))
    # The parts of a sum carry into each other, so only the whole can be checked.
    heading = " ".join(columns[role].heading for role in AREAS if role in columns)
    rows.addends = {"area": Addends(heading, total, lambda row: 1.0)}
    return total, parts


def _reject_differing(rows: Rows, whole: Floats, from_parts: Floats) -> None:
    """Beside a column m², one headed Fläche may hold the hectares as well as the whole area."""
    columns = rows.layout.columns
    others = " ".join(columns[role].heading for role in AREAS[1:] if role in columns)
    reason = Message(
        "areas_in_row_differ",
        heading=columns["area"].heading,
        others=others,
        setting=setting("attributes"),
    )
    for row in map(int, np.flatnonzero(np.abs(whole - from_parts) > 1e-6)):
        rows.fail(row, reason)


def _from_parts(rows: Rows) -> tuple[Floats, list[list[Written]]]:
    columns = rows.layout.columns
    for role, unit in _PART_UNITS.items():
        if role in columns and columns[role].unit != unit and _unit_words(columns[role]):
            raise _unknown_unit(rows, columns[role])
    factors = {role: _METRIC[unit][0] for role, unit in _PART_UNITS.items()}
    old = (("morgen", 0), ("square_ruten", -1))
    factors |= {role: _unit(rows, role).sizes[k] for role, k in old if role in columns}
    parts = {role: rows.numbers(role) * factor for role, factor in factors.items()}
    stack = np.stack(list(parts.values()))
    total = np.where(np.isnan(stack).all(axis=0), np.nan, np.nansum(stack, axis=0))
    for role in factors:  # a blank or a dash is nought, but an unknown part is not
        for row, text in enumerate(rows.texts(role)):
            if text in NO_VALUE and text[:1].isalpha() and not np.isnan(total[row]):
                heading = columns[role].heading
                rows.fail(row, Message("area_part_unknown", heading=heading, text=text))
    for large, small in combinations([role for role in factors if role in columns], 2):
        count = parts[large] / factors[large]
        is_fraction = np.abs(count - np.round(count)) > 1e-9
        overlap = is_fraction | ((parts[small] >= factors[large]) & (parts[large] > 0))
        reason = Message(
            "area_parts_overlap",
            large=columns[large].heading,
            small=columns[small].heading,
            setting=setting("attributes"),
        )
        for row in map(int, np.flatnonzero(overlap & (parts[small] > 0))):
            rows.fail(row, reason)
    roles = sorted(factors, key=lambda role: -factors[role])
    return total, [
        [Written(t, factors[r]) for r, t in zip(roles, texts, strict=True) if t not in NO_VALUE]
        for texts in zip(*map(rows.texts, roles), strict=True)
    ]


def _split(text: str, unit: _AreaUnit) -> list[Written]:
    """Return the parts of a cell, the largest first. A plain number has none."""
    sizes = _METRIC["ha"]
    if found := _SPELLED.fullmatch(text):
        parts = found.groups()
    elif unit.sizes in _METRIC.values() and (found := _METRIC_PARTS.fullmatch(text)):
        parts = found.groups()[3:] if found[4] else found.groups()[:3]
    elif unit.name not in _METRIC and unit.sizes[1:] and (found := _old_parts(text, unit.name)):
        parts, sizes = found.groups(), unit.sizes
    else:
        return []
    return [Written(part, size) for part, size in zip(parts, sizes, strict=True) if part]


def _square_metres(part: Written) -> float:
    return float(part.text.replace(",", ".")) * float(part.unit)


def _overflows(parts: list[Written]) -> bool:
    """Tell whether the smaller parts make up a whole one of a larger, as 234 Ruten do a Morgen."""
    return any(
        _square_metres(part) and sum(map(_square_metres, parts[k + 1 :])) >= float(part.unit)
        for k, part in enumerate(parts)
    )


class _Habits(NamedTuple):
    """How some cells of a column are written. That decides how the others can be meant."""

    three_parts: bool
    dotted_parts: bool
    two_parts: bool

    @classmethod
    def of(cls, texts: list[str]) -> "_Habits":
        patterns = (r"\d+[ .-]\d\d?[ -]\d\d", r"\d+\.\d\d\.\d\d", _BARE_PARTS)
        return cls(*(any(re.fullmatch(p, text) for text in texts) for p in patterns))


def _metric_doubt(text: str, unit: _AreaUnit, habits: _Habits) -> Message | None:
    is_large = unit.sizes[0] > 1
    is_dotted = habits.dotted_parts and (is_large or "." in text)
    is_unclear = (
        (is_dotted and re.fullmatch(r"\d+(\.\d\d)?", text))
        or (is_large and habits.three_parts and _THOUSANDS.fullmatch(text))
        or re.fullmatch(r"\d+ \d\d \d{3}", text)
    )
    if is_unclear:
        return Message("area_parts_missing", text=text)
    if unit.name == "ha" and not habits.three_parts and re.fullmatch(r"\d\d?[ -]\d\d", text):
        return Message("area_parts_unnamed", text=text, example="3 ha 45 a")
    return None


def _old_doubt(text: str, unit: _AreaUnit, habits: _Habits) -> Message | None:
    """Without a word after it, the second number may be of another unit, or follow thousands."""
    if unit.is_headed_with_parts or not re.search(r" [\d.,]+$", text):
        return None
    if unit.name in _DIVIDED_OTHERWISE or (_THOUSANDS.fullmatch(text) and not habits.two_parts):
        large, small = (n.rpartition("-")[2] for n in (unit.name, _length_behind(unit.name)))
        return Message("area_parts_unnamed", text=text, example=f"3 {large} 45 {small}")
    return None


def _one_cell(rows: Rows, unit: _AreaUnit) -> tuple[Floats, list[list[Written]]]:
    """Read "1 ha 23 a 45 m²", "1 23 45", "3 Morgen 45 Ruten", or one plain number."""
    texts, compound = rows.texts("area"), {}
    written = [[Written(text, unit.sizes[0])] for text in texts]
    habits = _Habits.of(texts)
    for row, text in enumerate(texts):
        parts = _split(text, unit)
        if unit.sizes in _METRIC.values():
            doubt = _metric_doubt(text, unit, habits)
        else:
            doubt = _old_doubt(text, unit, habits) if parts else None
        marks = (_MAY_BE_THOUSANDS.fullmatch(part.text) for part in parts)
        if any(mark and mark[1] != rows.reading.settings.decimal for mark in marks):
            doubt = Message("area_mark_unclear", text=text)
        if doubt:
            rows.fail(row, doubt)
        elif _overflows(parts):
            rows.fail(row, Message("area_part_too_large", text=text))
        if parts:
            compound[row], written[row], texts[row] = sum(map(_square_metres, parts)), parts, ""
    heading = rows.layout.columns["area"].heading
    values, problems = numbers.parse(pa.array(texts, pa.string()), rows.style, heading)
    for row, problem in problems.items():
        rows.fail(row, problem)
    total = values * unit.sizes[0]
    total[list(compound)] = list(compound.values())
    return total, written
