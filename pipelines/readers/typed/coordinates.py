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

_GERMANY = System("Germany", "", "projected", box=(2e5, 5.2e6, 3.4e7, 6.2e6))
_HEMISPHERE = re.compile(r"\s*([NEOSW])$")


@dataclass(frozen=True)
class _Axes:
    """The roles of the two coordinates. `native` ones count along the system's own axes."""

    east: str
    north: str
    native: bool = False


def read_coordinates(reading: Reading, batches: Iterator[Rows]) -> Iterator[pa.Table]:
    axes = None
    for rows in batches:
        if len(rows):
            axes = axes or _find_axes(rows)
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
        for row in np.flatnonzero(missing):
            rows.fail(int(row), f"{columns[role].heading} is empty; fill it in")
    for row in np.flatnonzero(np.asarray(pc.binary_length(names)) == 0):
        rows.fail(int(row), "the point has no name; give it one")
    if axes:
        _fail_unmarked_complements(rows, axes, easting, northing)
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


def _coordinates(rows: Rows, axes: _Axes) -> Pair:
    reading, system = rows.reading, rows.reading.system
    if axes.east == "longitude" or (system and system.kind == "geographic"):
        meridian = system.prime_meridian if system else 0.0
        return _angle(rows, axes.east) + meridian, _angle(rows, axes.north)
    signs = system.signs if system and axes.native else (1, 1)
    pair = []
    for role, sign in zip((axes.east, axes.north), signs, strict=True):
        values = rows.numbers(role)
        if modulus := reading.settings.complements:
            reading.note(f"values from {modulus // 2} to {modulus} are decadic complements")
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
        values, problems = numbers.parse(rows.column(role), rows.style)
        if not problems:
            return values * FACTORS[unit]
    texts = [_HEMISPHERE.sub("", f"-{t}" if t[-1:] in ("S", "W") else t) for t in rows.texts(role)]
    return angles.parse_column(rows, role, unit, texts)


def _find_axes(rows: Rows) -> _Axes | None:
    reading, columns = rows.reading, rows.layout.columns
    system = reading.system
    pairs = [pair for pair in AXIS_PAIRS if set(pair) <= columns.keys()]
    if not pairs:
        reading.note("heights only")
        return None
    if system:
        geographic = system.kind == "geographic"
        fitting = [p for p in pairs if p == ("y", "x") or (p[0] == "longitude") == geographic]
        if not fitting:
            raise reading.refusal(
                f"the list has {pairs[0][1]} and {pairs[0][0]}, but {system.id} is a {system.kind} "
                "system; name the system that the list is in"
            )
        pairs = fitting[::-1] if geographic else fitting
    east, north = pairs[0]
    axes = _open_axes(rows) if east == "y" else _Axes(east, north, native=east == "ordinate")
    if system and system.signs != (1, 1):
        how = f"the axes of {system.id}" if axes.native else "east and north, as they are headed"
        reading.note(f"the coordinates count along {how}")
    return axes


def _open_axes(rows: Rows) -> _Axes:
    """A surveyor's x is north and a GIS's x is east, so these headings decide nothing."""
    reading, columns = rows.reading, rows.layout.columns
    first, second = sorted("xy", key=lambda role: columns[role].index)
    choices = {"east-north": _Axes(first, second, True), "north-east": _Axes(second, first, True)}
    order, why = reading.settings.axis_order, "as set"
    if order is None:
        area, before = reading.system or _GERMANY, (dict(rows.reasons), list(reading.detected))
        with np.errstate(invalid="ignore"):
            fits = {
                name: int(area.contains(*_coordinates(rows, a)).sum())
                for name, a in choices.items()
            }
        rows.reasons, reading.detected = before
        if fits["east-north"] > 10 * fits["north-east"]:
            order, why = "east-north", "since only so do the points lie in the area"
        elif fits["north-east"] > 10 * fits["east-north"]:
            order, why = "north-east", "since only so do the points lie in the area"
        elif first == "y" and area.kind != "geographic":
            order, why = "east-north", "since y before x is the surveyor's convention"
        elif reading.system and not any(fits.values()):
            order, why = "east-north", "though neither order fits the system"
        else:
            raise reading.refusal(
                "either of the two coordinates may be the northing; head them "
                "easting and northing, "
                f"or set {setting('axis_order')} to east-north or north-east"
            )
    reading.note(f"axis order {order}, {why}")
    return choices[order]


def _fail_unmarked_complements(rows: Rows, axes: _Axes, *coordinates: Floats) -> None:
    """Values just under 100,000 beside values near zero, with none between, have two readings."""
    system = rows.reading.system
    if rows.reading.settings.complements is not None or (system and system.box[1] > 0):
        return
    for role, values in zip((axes.east, axes.north), coordinates, strict=True):
        high, low = (values >= 9e4) & (values < 1e5), (values >= 0) & (values < 1e4)
        if high.any() and low.any() and (high | low | np.isnan(values)).all():
            row = int(high.argmax())
            raise rows.reading.refusal(
                f"{rows.column(role)[row].as_py()!r} beside values near zero may "
                "be an unmarked decadic "
                f"complement; set {setting('complements')} to 100000, or to 0 if it is none",
                int(rows.lines[row]),
            )
