"""Coordinate lists, streamed batch by batch."""

import re
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from geodcore.arrays import Floats, Pair
from pipelines.errors import setting
from pipelines.notation import FACTORS, is_sexagesimal
from pipelines.readers import points
from pipelines.readers.reading import Reading
from pipelines.readers.typed import angles, numbers
from pipelines.readers.typed.headings import AXIS_PAIRS
from pipelines.readers.typed.rows import Rows
from pipelines.reference.system import System
from schemas.message import Message, term

_GERMANY = System("Germany", "", "projected", box=(2e5, 5.2e6, 3.4e7, 6.2e6))
_HEMISPHERE = re.compile(r"\s*([NEOSW])$")


@dataclass(frozen=True)
class _Axes:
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
            axes = axes or _find_axes(rows)
            reading.is_geographic = axes is not None and _is_geographic(axes, reading.system)
            yield _points(rows, axes)


def _points(rows: Rows, axes: _Axes | None) -> pa.Table:
    columns, names = rows.layout.columns, rows.names("point")
    height = (
        rows.numbers("height") * rows.metres_per_unit("height") if "height" in columns else None
    )
    needed, located = {"height": height}, {}
    if axes:
        easting, northing = _coordinates(rows, axes)
        needed = {axes.east: easting, axes.north: northing}
        located = {"easting": easting, "northing": northing}
    for role, values in needed.items():
        missing = np.isnan(np.asarray(values))
        if axes and height is not None:  # a bench mark has a height and no position
            missing &= np.isnan(height) | ~np.isnan(easting) | ~np.isnan(northing)
        empty = Message("cell_empty", heading=columns[role].heading)
        for row in np.flatnonzero(missing):
            rows.fail(int(row), empty)
    for row in np.flatnonzero(np.asarray(pc.binary_length(names)) == 0):
        rows.fail(int(row), Message("point_name_empty"))
    if axes:
        _refuse_unmarked_complements(rows, axes, easting, northing)
        points.keep_inside(rows.reading.system, easting, northing, rows.fail)
        located |= {
            "original_easting": rows.column(axes.east),
            "original_northing": rows.column(axes.north),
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
    taken = {columns[role].index for role in ("point", *((axes.east, axes.north) if axes else ()))}
    for index, heading in enumerate(rows.layout.headings):
        if index not in taken:
            name = (
                heading
                if heading and rows.layout.headings.index(heading) == index
                else f"column {index + 1}"
            )
            table = table.append_column(points.EXTRA + name, rows.cells[index])
    keep = rows.settle()
    return table if keep.all() else table.filter(keep)


def _is_geographic(axes: _Axes, system: System | None) -> bool:
    return axes.east == "longitude" or (system is not None and system.kind == "geographic")


def _coordinates(rows: Rows, axes: _Axes) -> Pair:
    reading, system = rows.reading, rows.reading.system
    if _is_geographic(axes, system):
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
        pair.append(values if factor == 1 else values * factor)
    return points.complete(reading, *pair)


def _angle(rows: Rows, role: str) -> Floats:
    """Latitudes and longitudes are degrees unless the heading or the setting says otherwise."""
    unit = angles.stated_unit(rows, role) or rows.reading.settings.angle_unit or "deg"
    sample = rows.column(role)[:100].to_pylist()
    if unit in FACTORS and not any(
        is_sexagesimal(t) or "°" in t or _HEMISPHERE.search(t) for t in sample
    ):
        values, problems = numbers.parse(rows.column(role), rows.style, role)
        if not problems:
            return values * FACTORS[unit]
    texts = [_HEMISPHERE.sub("", f"-{t}" if t[-1:] in ("S", "W") else t) for t in rows.texts(role)]
    return angles.parse_column(rows, role, unit, texts)


def _find_axes(rows: Rows) -> _Axes | None:
    reading, columns = rows.reading, rows.layout.columns
    system = reading.system
    pairs = [pair for pair in AXIS_PAIRS if set(pair) <= columns.keys()]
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
        pairs = fitting[::-1] if geographic else fitting
    east, north = pairs[0]
    axes = _open_axes(rows) if east == "y" else _Axes(east, north, native=east == "ordinate")
    if system and system.signs != (1, 1):
        reading.note(
            Message("axes_of_system", system=system.id)
            if axes.native
            else Message("axes_as_headed")
        )
    return axes


def _open_axes(rows: Rows) -> _Axes:
    """A surveyor's x is north and a GIS's x is east, so these headings decide nothing."""
    reading, columns = rows.reading, rows.layout.columns
    first, second = sorted("xy", key=lambda role: columns[role].index)
    choices = {"east-north": _Axes(first, second, True), "north-east": _Axes(second, first, True)}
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


def _refuse_unmarked_complements(rows: Rows, axes: _Axes, *coordinates: Floats) -> None:
    """Refuse a column that holds only values near zero and values just under 100,000.

    The high ones may be meant as they stand, or be negative numbers written as complements.
    """
    system = rows.reading.system
    if rows.reading.settings.complements is not None or (system and system.box[1] > 0):
        return
    for role, values in zip((axes.east, axes.north), coordinates, strict=True):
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
