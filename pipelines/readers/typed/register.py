"""Parcel registers (Flurbücher), and areas of the soil valuation in the same form."""

import math
import re
from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

from pipelines.readers.reading import Reading
from pipelines.readers.records import Tract, WrittenArea
from pipelines.readers.soil import parse_soil_class
from pipelines.readers.typed.areas import read_areas
from pipelines.readers.typed.cells import split_names
from pipelines.readers.typed.numbers import NO_VALUE
from pipelines.readers.typed.rows import Rows
from pipelines.readers.typed.sums import is_sum_label
from schemas.message import Message
from schemas.parts import ColumnSum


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
        sizes, parts = read_areas(rows)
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
