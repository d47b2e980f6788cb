"""Parcel registers (Flurbücher), and areas of the soil valuation in the same form."""

import math
import re
from collections import defaultdict
from collections.abc import Iterator
from itertools import combinations
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from geodcore.arrays import Floats
from pipelines.errors import closest, setting
from pipelines.readers.reading import Reading
from pipelines.readers.records import Tract, Written, WrittenArea
from pipelines.readers.soil import parse_soil_class
from pipelines.readers.typed import numbers
from pipelines.readers.typed.cells import split_names
from pipelines.readers.typed.headings import AREAS
from pipelines.readers.typed.numbers import NO_VALUE
from pipelines.readers.typed.rows import Rows
from pipelines.readers.typed.sums import Addends, is_sum_label
from pipelines.reference.catalogue import units
from schemas.message import Message
from schemas.parts import ColumnSum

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


def read_register(reading: Reading, batches: Iterator[Rows]) -> None:
    register = _Register(reading)
    for rows in batches:
        register.read(rows)
        rows.settle()
    register.finish()


class _Area(NamedTuple):
    line: int
    use: str
    size: float
    written: WrittenArea


class _Register:
    """A parcel takes one row with all its points, or one row for each point."""

    def __init__(self, reading: Reading) -> None:
        self.reading = reading
        self.current: Tract | None = None
        self.spoilt: set[Tract] = set()
        self.unsplit: list[int] = []
        self.last_lines: dict[Tract, int] = {}
        """Where each parcel ends that has one row for each point."""
        self.areas: dict[Tract, list[_Area]] = defaultdict(list)
        self.uses: dict[Tract, list[_Area]] = defaultdict(list)
        """The areas in the rows of further uses."""
        self.is_cut_off = False
        """A line since the last parcel's row has been lost, and may have started another."""
        self.named_uses: dict[Tract, set[str]] = defaultdict(set)

    def read(self, rows: Rows) -> None:
        self.unsplit += rows.unsplit
        for role in rows.layout.columns.keys() & {"parcel", "soil", "numbers", "boundary"}:
            rows.repeat_dittos(role)
        for index in filter(rows.is_furniture, range(len(rows))):
            rows.skip(index)
        filled = zip(rows.texts("parcel"), rows.texts("boundary"), strict=True)
        rows.locate(index for index, pair in enumerate(filled) if not all(pair))
        unsplit = set(rows.unsplit)
        texts = map(rows.texts, ("boundary", "soil", "numbers", "use"))
        sizes, parts = _areas(rows)
        cells = zip(_names(rows), *texts, sizes.tolist(), strict=True)
        for index, (name, boundary, soil, values, use, area) in enumerate(cells):
            line, rings = int(rows.lines[index]), _rings(boundary)
            self.is_cut_off |= line - 1 in unsplit or (index in rows.struck and bool(rings))
            if rows.is_skipped(index):
                continue
            self.is_cut_off &= not name
            written = WrittenArea(line, rows.text(index), parts[index])
            areas = [] if math.isnan(area) else [_Area(line, use, area, written)]
            district, section = self.reading.stretches.at(line)
            tract = Tract(self.reading.source.name, line, name, district, boundary=rings)
            tract.section = section
            tract.soil = parse_soil_class(f"{soil} {values}") if soil else None
            if whole := self._with_further_use(tract, use, area):
                self.uses[whole] += areas
                tract = whole
            else:
                if not rings or not (name or soil or (self.current and len(rings[0]) == 1)):
                    rows.fail(index, Message("parcel_cells_missing"))
                tract = self.current = self._continued(tract) or self._opened(tract)
                if len(rings) == 1 == len(rings[0]):
                    self.last_lines[tract] = line
                self.areas[tract] += areas
            self.named_uses[tract].add(use)
            if index in rows.reasons or line in self.reading.excluded:
                self.spoilt.add(tract)

    def _above(self, row: Tract) -> Tract | None:
        """Return the parcel above, if the row names no other."""
        above = self.current
        if above is None or (row.district, row.section) != (above.district, above.section):
            return None
        return above if row.name in ("", above.name) and (row.name or not row.soil) else None

    def _with_further_use(self, row: Tract, use: str, area: float) -> Tract | None:
        """Return the parcel of which the row gives one more use (Nutzungsabschnitt).

        A row that repeats the boundary must name another use, or else lists the parcel twice.
        """
        above = self._above(row)
        if above is None or self.is_cut_off or row.soil or above.soil:
            return None
        if not (use or (row.name and area > 0)):
            return None
        is_other_use = bool(use) and use not in self.named_uses[above]
        is_repeat = row.boundary == above.boundary and above not in self.last_lines
        return above if not row.boundary or (is_repeat and is_other_use) else None

    def _continued(self, row: Tract) -> Tract | None:
        """Give a row's single point to the parcel above."""
        above = self._above(row)
        if above is None or above not in self.last_lines or list(map(len, row.boundary)) != [1]:
            return None
        above.boundary[0] += row.boundary[0]
        return above

    def _opened(self, tract: Tract) -> Tract:
        tract.name = tract.name or f"line {tract.line}"
        self.reading.tracts.append(tract)
        return tract

    def finish(self) -> None:
        for tract, areas in self.areas.items():
            if areas := [*self._each_once(areas), *self.uses[tract]]:
                tract.official_area = self._total(areas)
                tract.written_areas = [a.written for a in areas if not is_sum_label(a.use)]
            if self.uses[tract]:
                self.reading.note(Message("uses_added_up"))
        # A ring that lost one of its rows would still close, around the wrong area.
        for tract, last in self.last_lines.items():
            is_torn = any(tract.line - 1 <= line <= last + 1 for line in self.unsplit)
            if is_torn or tract in self.spoilt:
                tract.boundary[0].append("(unreadable row)")
        lost = self.spoilt - self.last_lines.keys()
        self.reading.tracts = [tract for tract in self.reading.tracts if tract not in lost]

    def _each_once(self, areas: list[_Area]) -> list[_Area]:
        """One area beside each of a parcel's points is its total. Different ones are its uses'."""
        if len({area.size for area in areas}) < 2:
            return areas[:1]
        self.reading.note(Message("assumed_areas_add_up"))
        return list({(area.use or area.line, area.size): area for area in areas}.values())

    def _total(self, areas: list[_Area]) -> float:
        """Add up the uses. A total above or below them is not one more, and checks them."""
        uses = [area for area in areas if not is_sum_label(area.use)]
        named = [area for area in uses if area.use]
        named_sum = sum(area.size for area in named)
        if named and all(math.isclose(area.size, named_sum) for area in uses if not area.use):
            uses = named
        total = sum(area.size for area in uses or areas[-1:])
        self.reading.sums += [
            ColumnSum(
                heading=area.use,
                line=area.line,
                first_line=areas[0].line,
                written=area.size,
                computed=total,
                rounding=1.0,
            )
            for area in areas
            if uses and is_sum_label(area.use)
        ]
        return total


def _names(rows: Rows) -> list[str]:
    """Join each numerator (Zähler) with its denominator (Nenner). Nought is none."""
    if "parcel" not in rows.layout.columns:
        return [""] * len(rows)
    pairs = zip(rows.names("parcel").to_pylist(), rows.texts("denominator"), strict=True)
    names = []
    for row, (name, denominator) in enumerate(pairs):
        is_divided = denominator.strip("0") not in NO_VALUE
        if is_divided and not name:
            rows.fail(row, Message("parcel_cells_missing"))
        names.append(f"{name}/{denominator.lstrip('/ ')}" if is_divided else name)
    return names


def _rings(cell: str) -> list[list[str]]:
    """Split a cell into rings at bars or brackets, and each ring into its points."""
    return [split_names(ring) for ring in re.split(r"[|()]", cell) if ring.strip()]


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


def _areas(rows: Rows) -> tuple[Floats, list[list[Written]]]:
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
