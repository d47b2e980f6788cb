"""Parcel registers (Flurbücher), and areas of the soil valuation in the same form."""

import math
import re
from collections.abc import Iterator

import numpy as np
import pyarrow as pa

from geodcore.arrays import Floats
from pipelines.errors import closest, setting
from pipelines.readers.reading import Reading
from pipelines.readers.records import Tract
from pipelines.readers.soil import parse_soil_class
from pipelines.readers.typed import numbers
from pipelines.readers.typed.numbers import NO_VALUE
from pipelines.readers.typed.rows import Rows
from pipelines.reference.catalogue import units
from schemas.message import Message

_METRIC = {"ha": (1e4, 100.0, 1.0), "a": (100.0, 1.0), "m2": (1.0,)}
_SPELLED = re.compile(
    r"(?:(\d+) ?ha)? ?(?:(\d+) ?ar?)? ?(?:(\d+(?:[.,]\d+)?) ?(?:m²|m2|qm))?", re.ASCII
)
_METRIC_PARTS = re.compile(r"(?:(\d+)[ .-])?(\d\d?)[ -](\d\d)|(\d+)\.(\d\d)\.(\d\d)", re.ASCII)
_OLD_PARTS = re.compile(r"(\d+) ?[^\d.,]*[ ](\d+(?:[.,]\d+)?) ?[^\d]*", re.ASCII)


def area_units() -> dict[str, tuple[float, ...]]:
    """Return for each area unit the square metres of itself and of its subdivisions."""
    found = dict(_METRIC)
    for name, unit in units().items():
        found[f"square-{name}"] = (unit.metres**2,)
        if unit.area:
            found[unit.area] = (unit.square * unit.metres**2, unit.metres**2)
    return found


def read_register(reading: Reading, batches: Iterator[Rows]) -> None:
    """A parcel takes one row with all its points, or one row for each point."""
    current: Tract | None = None
    spoilt: set[Tract] = set()
    unsplit: list[int] = []
    spans: dict[Tract, int] = {}
    for rows in batches:
        unsplit += rows.unsplit
        names = rows.names("parcel").to_pylist() if "parcel" in rows.layout.columns else None
        cells = zip(
            *map(rows.texts, ("district", "boundary", "soil", "numbers")),
            _areas(rows).tolist(),
            strict=True,
        )
        for index, (district, boundary, soil, values, area) in enumerate(cells):
            line, name = int(rows.lines[index]), names[index] if names else ""
            rings = _rings(boundary)
            if not rings or not (name or soil or (current and len(rings[0]) == 1)):
                rows.fail(index, Message("parcel_cells_missing"))
            if rows.is_furniture(index):
                rows.skip(index)
                continue
            single = len(rings) == 1 == len(rings[0])
            if (
                single
                and current in spans
                and name in ("", current.name)
                and district in ("", current.district)
                and not (soil and not name)
            ):
                current.boundary[0].append(rings[0][0])
            else:
                current = Tract(
                    reading.source.name,
                    line,
                    name or f"line {line}",
                    district or None,
                    boundary=rings,
                )
                current.soil = parse_soil_class(f"{soil} {values}") if soil else None
                reading.tracts.append(current)
            if single:
                spans[current] = line
            if not math.isnan(area):
                current.official_area = area
            if index in rows.reasons or line in reading.excluded:
                spoilt.add(current)
        rows.settle()
    # A ring that lost one of its rows would still close, around the wrong area.
    for tract, last in spans.items():
        if any(tract.line - 1 <= line <= last + 1 for line in unsplit):
            spoilt.add(tract)
    for tract in spoilt & spans.keys():
        tract.boundary[0].append("(unreadable row)")
    reading.tracts = [f for f in reading.tracts if f not in spoilt or f in spans]


def _rings(cell: str) -> list[list[str]]:
    """Split a cell into rings at bars or brackets, and each ring into its points.

    A hyphen may be part of a name, so it separates points only where nothing else does.
    """
    rings = [re.split(r"[\s,;>]+", r.strip(" ,;")) for r in re.split(r"[|()]", cell) if r.strip()]
    return [
        r[0].split("-") if len(r) == 1 and r[0].count("-") >= 2 else [n for n in r if n != "-"]
        for r in rings
    ]


def _unit(rows: Rows, role: str) -> tuple[float, ...]:
    reading, known, column = rows.reading, area_units(), rows.layout.columns[role]
    name = column.unit if column.unit in _METRIC else reading.settings.area_unit
    if name is None and (role != "area" or column.unit not in (None, "haam2", "ha/a/m2")):
        raise reading.refusal(
            Message("area_unit_ambiguous", heading=column.heading, setting=setting("area_unit")),
            needs="area_unit",
        )
    name = name or "m2"
    if name not in known:
        raise reading.refusal(
            Message("area_unit_unknown", unit=name, hint=closest(name, known), known=list(known))
        )
    doubt = [
        u.source for n, u in units().items() if name in (u.area, f"square-{n}") and not u.confirmed
    ]
    size = known[name][0]
    if doubt:
        reading.note(Message("area_unit_unconfirmed", unit=name, size=size, source=doubt[0]))
    else:
        reading.note(Message("area_unit_used", unit=name, size=size))
    return known[name]


def _areas(rows: Rows) -> Floats:
    columns = rows.layout.columns
    if "area" in columns:
        total = _one_cell(rows, _unit(rows, "area"))
    else:
        factors = {"hectares": 1e4, "ares": 100.0, "square_metres": 1.0}
        factors |= {
            r: _unit(rows, r)[k] for r, k in (("morgen", 0), ("square_ruten", -1)) if r in columns
        }
        parts = np.stack([rows.numbers(role) * factor for role, factor in factors.items()])
        total = np.where(np.isnan(parts).all(axis=0), np.nan, np.nansum(parts, axis=0))
        for role in factors:  # a blank or a dash is nought, but an unknown part is not
            for row, text in enumerate(rows.texts(role)):
                if text in NO_VALUE and text[:1].isalpha() and not np.isnan(total[row]):
                    heading = columns[role].heading
                    rows.fail(row, Message("area_part_unknown", heading=heading, text=text))
    for row in map(int, np.flatnonzero(total < 0)):
        rows.fail(row, Message("area_negative"))
    return total


def _one_cell(rows: Rows, factors: tuple[float, ...]) -> Floats:
    """Read "1 ha 23 a 45 m²", "1 23 45", "3 Morgen 45 Ruten", or one plain number."""
    metric = factors in _METRIC.values()
    texts, compound = rows.texts("area"), {}
    for row, text in enumerate(texts):
        if text and (found := _SPELLED.fullmatch(text)):
            parts, sizes = found.groups("0"), _METRIC["ha"]
        elif metric and (found := _METRIC_PARTS.fullmatch(text)):
            parts, sizes = (
                found.groups("0")[3:] if found[4] else found.groups("0")[:3],
                _METRIC["ha"],
            )
        elif not metric and len(factors) == 2 and (found := _OLD_PARTS.fullmatch(text)):
            parts, sizes = found.groups("0"), factors
        else:
            continue
        compound[row] = sum(
            float(p.replace(",", ".")) * s for p, s in zip(parts, sizes, strict=True)
        )
        texts[row] = ""
    heading = rows.layout.columns["area"].heading
    values, problems = numbers.parse(pa.array(texts, pa.string()), rows.style, heading)
    for row, problem in problems.items():
        rows.fail(row, problem)
    total = values * factors[0]
    total[list(compound)] = list(compound.values())
    return total
