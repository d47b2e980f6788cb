"""The areas of a register: their units, and the parts in which they are written."""

import re
from itertools import combinations

import numpy as np
import pyarrow as pa

from geodcore.arrays import Floats
from pipelines.errors import closest, setting
from pipelines.readers.records import Written
from pipelines.readers.typed import numbers
from pipelines.readers.typed.headings import AREAS
from pipelines.readers.typed.numbers import NO_VALUE
from pipelines.readers.typed.rows import Rows
from pipelines.readers.typed.sums import Addends
from pipelines.reference.catalogue import units
from schemas.message import Message

_METRIC = {"ha": (1e4, 100.0, 1.0), "a": (100.0, 1.0), "m2": (1.0,)}
_SPELLED = re.compile(
    r"(?:(\d+) ?ha)? ?(?:(\d+) ?ar?)? ?(?:(\d+(?:[.,]\d+)?) ?(?:m²|m2|qm))?", re.ASCII
)
_METRIC_PARTS = re.compile(r"(?:(\d+)[ .-])?(\d\d?)[ -](\d\d)|(\d+)\.(\d\d)\.(\d\d)", re.ASCII)
_OLD_UNITS = re.compile("morgen|tagwerk|joch|acre|rut(?=h?e)|klafter")
_SQUARE = re.compile(r"^[\s./-]*(?:quadrat|square|sq|q|□°?)?[\s./-]*")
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


def _unit(rows: Rows, role: str) -> tuple[float, ...]:
    """Return the square metres in a column's unit and in its subdivisions."""
    reading, known, column = rows.reading, area_units(), rows.layout.columns[role]
    stated = column.unit if column.unit in _METRIC else reading.settings.area_unit
    name = stated or "m2"
    if name not in known:
        raise reading.refusal(
            Message("area_unit_unknown", unit=name, hint=closest(name, known), known=list(known))
        )
    length = _length_behind(name)
    words = set(_OLD_UNITS.findall(re.sub(r"\bqr\b", "ruten", column.heading.casefold())))
    is_open = stated is None and (role != "area" or column.unit is not None)
    if is_open or any(word not in f"{name} {length}" for word in words):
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
    is_in_squares = words and all(word in length for word in words)  # Ruten, and no Morgen
    return known[name][-1:] if is_in_squares else known[name]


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
    total, parts = _one_cell(rows, _unit(rows, "area")) if "area" in columns else _from_parts(rows)
    for row in map(int, np.flatnonzero(total < 0)):
        rows.fail(row, Message("area_negative"))
    # The parts of a sum carry into each other, so only the whole can be checked.
    heading = " ".join(columns[role].heading for role in AREAS if role in columns)
    rows.addends = {"area": Addends(heading, total, lambda row: 1.0)}
    return total, parts


def _from_parts(rows: Rows) -> tuple[Floats, list[list[Written]]]:
    columns = rows.layout.columns
    factors = {"hectares": 1e4, "ares": 100.0, "square_metres": 1.0}
    old = (("morgen", 0), ("square_ruten", -1))
    factors |= {role: _unit(rows, role)[k] for role, k in old if role in columns}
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


def _one_cell(rows: Rows, factors: tuple[float, ...]) -> tuple[Floats, list[list[Written]]]:
    """Read "1 ha 23 a 45 m²", "1 23 45", "3 Morgen 45 Ruten", or one plain number."""
    metric = factors in _METRIC.values()
    old_unit = None if metric or len(factors) < 2 else rows.reading.settings.area_unit
    texts, compound = rows.texts("area"), {}
    written = [[Written(text, factors[0])] for text in texts]
    has_dotted_parts = metric and any(re.fullmatch(r"\d+\.\d\d\.\d\d", text) for text in texts)
    for row, text in enumerate(texts):
        may_lack_parts = has_dotted_parts and (factors[0] > 1 or "." in text)
        if may_lack_parts and re.fullmatch(r"\d+(\.\d\d)?", text):
            rows.fail(row, Message("area_parts_missing", text=text))
        if text and (found := _SPELLED.fullmatch(text)):
            parts, sizes = found.groups("0"), _METRIC["ha"]
        elif metric and (found := _METRIC_PARTS.fullmatch(text)):
            parts = found.groups("0")[3:] if found[4] else found.groups("0")[:3]
            sizes = _METRIC["ha"]
        elif old_unit and (found := _old_parts(text, old_unit)):
            parts, sizes = found.groups("0"), factors
        else:
            continue
        compound[row] = sum(
            float(p.replace(",", ".")) * s for p, s in zip(parts, sizes, strict=True)
        )
        standing = set(filter(None, found.groups()))
        written[row] = [Written(p, s) for p, s in zip(parts, sizes, strict=True) if p in standing]
        texts[row] = ""
    heading = rows.layout.columns["area"].heading
    values, problems = numbers.parse(pa.array(texts, pa.string()), rows.style, heading)
    for row, problem in problems.items():
        rows.fail(row, problem)
    total = values * factors[0]
    total[list(compound)] = list(compound.values())
    return total, written
