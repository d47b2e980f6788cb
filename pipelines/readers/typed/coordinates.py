"""Coordinate lists, streamed batch by batch."""

import re
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from geodcore.arrays import Bools, Floats, Pair
from pipelines.errors import setting
from pipelines.notation import FACTORS, is_sexagesimal
from pipelines.readers import points
from pipelines.readers.frame import as_text
from pipelines.readers.reading import HeightColumn, Reading
from pipelines.readers.typed import angles, numbers
from pipelines.readers.typed.choice import label
from pipelines.readers.typed.headings import axis_pairs
from pipelines.readers.typed.rows import Rows
from pipelines.reference.system import System
from schemas.message import Message, term

_GERMANY = System("Germany", "", "projected", box=(2e5, 5.2e6, 3.4e7, 6.2e6))
_HEMISPHERE = re.compile(r"\s*([NEOSW])$")


@dataclass(frozen=True)
class ListAxes:
    """Which columns hold the two coordinates.

    `native` coordinates count along the system's own axes, which may point west or south.
    """

    east: str
    north: str
    native: bool = False


def read_coordinates(reading: Reading, batches: Iterator[Rows]) -> Iterator[pa.Table]:
    axes = None
    for rows in batches:
        if len(rows):
            axes = axes or find_axes(rows)
            table = points_of(rows, axes)
            _fail_incomplete(rows, axes, table)
            keep = rows.settle()
            yield table if keep.all() else table.filter(keep)


def _fail_incomplete(rows: Rows, axes: ListAxes | None, table: pa.Table) -> None:
    """A row needs a name, and a position or, as a bench mark, a height."""
    if table["easting"].null_count:
        is_empty = np.asarray(pc.and_(table["height"].is_null(), table["easting"].is_null()))
        _fail_empty(rows, axes.east if axes else "height", is_empty)
    for row in np.flatnonzero(np.asarray(pc.binary_length(table["point"])) == 0):
        rows.fail(int(row), Message("point_name_empty"))


def _fail_empty(rows: Rows, role: str, is_empty: Bools) -> None:
    for row in np.flatnonzero(is_empty):
        rows.fail(int(row), Message("cell_empty", heading=rows.layout.columns[role].heading))


def _fail_other_zones(rows: Rows) -> None:
    """The eastings of two UTM zones look alike, so only their column of zones tells them apart."""
    system = rows.reading.system
    if system and system.utm_zone and "zone" in rows.layout.columns:
        zones = rows.column("zone")
        is_zone = np.asarray(pc.match_substring_regex(zones, r"^(2[89]|3\d) ?[A-Z]?$"))
        is_own = np.asarray(pc.starts_with(zones, str(system.utm_zone)))
        for row in np.flatnonzero(is_zone & ~is_own):
            cause = Message("zone_seems_other")
            rows.fail(int(row), Message("point_outside_system", system=system.id, cause=cause))


def points_of(rows: Rows, axes: ListAxes | None) -> pa.Table:
    """Return one point for each row, failing those whose position is half given or impossible."""
    columns, names = rows.layout.columns, rows.names("point")
    height = _heights(rows) if "height" in columns else None
    located = {}
    if axes:
        rows.reading.is_geographic = _is_geographic(axes, rows.reading.system)
        easting, northing = _coordinates(rows, axes)
        _fail_empty(rows, axes.east, np.isnan(easting) & ~np.isnan(northing))
        _fail_empty(rows, axes.north, np.isnan(northing) & ~np.isnan(easting))
        _refuse_unmarked_complements(rows, axes, easting, northing)
        points.keep_inside(rows.reading.system, easting, northing, rows.fail)
        _fail_other_zones(rows)
        located = {
            "easting": easting,
            "northing": northing,
            "original_easting": rows.stated(axes.east),
            "original_northing": rows.stated(axes.north),
        }
    code = rows.column("code") if "code" in columns else None
    table = points.batch(
        len(rows),
        point=names,
        height=height,
        code=code and pc.if_else(pc.equal(code, ""), None, code),
        line=rows.lines,
        **located,
    )
    roles = ("point", *((axes.east, axes.north) if axes else ()))
    taken = {place for role in roles for place in columns[role].places}
    for place, cells in enumerate(rows.cells):
        if place not in taken:
            table = table.append_column(
                points.EXTRA + label(rows.layout.headings, place), as_text(cells)
            )
    return table


def _heights(rows: Rows) -> Floats:
    column, values = rows.layout.columns["height"], rows.numbers("height")
    unit = rows.metres_per_unit("height")
    rows.reading.height_column = HeightColumn(
        label(rows.layout.headings, column.index), unit == 1 and len(column.places) == 1
    )
    return values * unit


def _is_geographic(axes: ListAxes, system: System | None) -> bool:
    return axes.east == "longitude" or (system is not None and system.kind == "geographic")


def _coordinates(rows: Rows, axes: ListAxes) -> Pair:
    reading, system = rows.reading, rows.reading.system
    if _is_geographic(axes, system):
        for role in (axes.east, axes.north):
            _refuse_coarse(rows, role, points.METRES_PER_DEGREE)
        meridian = system.prime_meridian if system else 0.0
        return _angle(rows, axes.east) + meridian, _angle(rows, axes.north)
    signs = system.signs if system and axes.native else (1, 1)
    pair = []
    for role, sign in zip((axes.east, axes.north), signs, strict=True):
        values = rows.numbers(role)
        if modulus := reading.settings.complements:
            reading.note(Message("complements_used", low=modulus // 2, high=modulus))
            values = np.where(
                (values >= modulus / 2) & (values < modulus), values - modulus, values
            )
        factor = sign * rows.metres_per_unit(role, system.unit if system else 1.0)
        _refuse_coarse(rows, role, abs(factor))
        pair.append(values if factor == 1 else values * factor)
    return points.complete(reading, *pair)


def _refuse_coarse(rows: Rows, role: str, metres_per_unit: float) -> None:
    """A value in parts, such as degrees, minutes and seconds, needs few digits in each."""
    frame, column = rows.reading.source.frame, rows.layout.columns[role]
    if frame and not column.parts:
        for place in sorted(frame.narrow_columns.keys() & set(column.places)):
            points.refuse_coarse(rows.reading, frame.narrow_columns[place], metres_per_unit)


def _angle(rows: Rows, role: str) -> Floats:
    """Latitudes and longitudes are degrees unless the heading or the setting says otherwise."""
    unit = angles.stated_unit(rows, role) or rows.reading.settings.angle_unit or "deg"
    sample = as_text(rows.stated(role)[:100]).to_pylist()
    if (
        unit in FACTORS
        and not rows.layout.columns[role].parts
        and not any(is_sexagesimal(t) or "°" in t or _HEMISPHERE.search(t) for t in sample)
    ):
        values, problems = numbers.parse(rows.stated(role), rows.style, role)
        if not problems:
            return values * FACTORS[unit]
    written = angles.as_written(rows, role, unit)
    texts = [_HEMISPHERE.sub("", f"-{t}" if t[-1:] in ("S", "W") else t) for t in written]
    return angles.parse_column(rows, role, unit, texts)


def find_axes(rows: Rows) -> ListAxes | None:
    reading, columns = rows.reading, rows.layout.columns
    system = reading.system
    pairs = axis_pairs(columns)
    if not pairs:
        reading.note(Message("heights_only"))
        return None
    if system:
        geographic = system.kind == "geographic"
        fitting = [p for p in pairs if p == ("y", "x") or (p[0] == "longitude") == geographic]
        if not fitting:
            raise reading.refusal(
                Message(
                    "columns_contradict_system",
                    north=term("input_column", pairs[0][1]),
                    east=term("input_column", pairs[0][0]),
                    system=system.id,
                    kind=term("system_kind", system.kind),
                )
            )
        pairs = sorted(fitting, key=lambda pair: geographic and pair[0] != "longitude")
    east, north = pairs[0]
    axes = _open_axes(rows) if east == "y" else ListAxes(east, north, native=east == "ordinate")
    if system and system.signs != (1, 1):
        reading.note(
            Message("axes_of_system", system=system.id)
            if axes.native
            else Message("axes_as_headed")
        )
    return axes


def _open_axes(rows: Rows) -> ListAxes:
    """A surveyor's x is north and a GIS's x is east, so these headings decide nothing."""
    reading, columns = rows.reading, rows.layout.columns
    first, second = sorted("xy", key=lambda role: columns[role].index)
    choices = {
        "east-north": ListAxes(first, second, True),
        "north-east": ListAxes(second, first, True),
    }
    order, why = reading.settings.axis_order, Message("order_as_set")
    if order is None:
        area, before = reading.system or _GERMANY, (dict(rows.reasons), list(reading.detected))
        with np.errstate(invalid="ignore"):
            fits = {
                name: int(area.contains(*_coordinates(rows, a)).sum())
                for name, a in choices.items()
            }
        rows.reasons, reading.detected = before
        if fits["east-north"] > 10 * fits["north-east"]:
            order, why = "east-north", Message("order_by_area")
        elif fits["north-east"] > 10 * fits["east-north"]:
            order, why = "north-east", Message("order_by_area")
        elif first == "y" and area.kind != "geographic":
            order, why = "east-north", Message("order_by_convention")
        elif reading.system and not any(fits.values()):
            order, why = "east-north", Message("order_fits_neither")
        else:
            raise reading.refusal(
                Message("axis_order_ambiguous", setting=setting("axis_order")), needs="axis_order"
            )
    reading.note(Message("axis_order_used", order=order, why=why))
    return choices[order]


def _refuse_unmarked_complements(rows: Rows, axes: ListAxes, *coordinates: Floats) -> None:
    """Refuse a column that holds only values near zero and values just under 100,000.

    The high ones may be meant as they stand, or be negative numbers written as complements.
    """
    system = rows.reading.system
    if rows.reading.settings.complements is not None or (system and system.box[1] > 0):
        return
    for role, column in zip((axes.east, axes.north), coordinates, strict=True):
        values = column.copy()
        values[rows.sum_rows] = np.nan
        high, low = (values >= 9e4) & (values < 1e5), (values >= 0) & (values < 1e4)
        if high.any() and low.any() and (high | low | np.isnan(values)).all():
            row = int(high.argmax())
            raise rows.reading.refusal(
                Message(
                    "complement_ambiguous",
                    text=rows.column(role)[row].as_py(),
                    setting=setting("complements"),
                ),
                int(rows.lines[row]),
                needs="complements",
            )
