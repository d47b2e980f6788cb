"""A layer's features as a coordinate list."""

import math
import re

import numpy as np
import pyarrow as pa
import pyproj
from numpy.typing import NDArray

from geodcore.angles import DEGREE
from geodcore.arrays import Bools, Floats, Pair
from pipelines.errors import setting
from pipelines.readers import points, text
from pipelines.readers.layers.features import NOWHERE, PointLayer, as_text
from pipelines.readers.layers.fields import find_roles, is_own_export
from pipelines.readers.layers.systems import settle_system
from pipelines.readers.reading import HeightColumn, Reading
from pipelines.reference.epsg import gis_axes
from schemas.identity import Locality, plain_section
from schemas.message import Message

_NUMBER = re.compile(r"[+-]?(\d{1,12}([.,]\d*)?|[.,]\d+)", re.ASCII)
_SAME_M, _SAME_DEG = 0.001, 1e-8
_FOR_TABLES_ONLY = ("axes_seem_swapped", "complement_seems_unmarked")


def list_points(reading: Reading, layer: PointLayer) -> pa.Table:
    reading.content, reading.lines = "coordinate list", len(layer.rows)
    if not layer.rows:
        raise reading.refusal(Message("file_without_records"))
    _decide(reading, layer)
    return _Features(reading, layer).as_batch()


def _cells(layer: PointLayer, row: int) -> list[str]:
    """Return a feature as rejected rows show it and decisions quote it: x, y, z and the fields."""
    shape = layer.shapes[row]
    vertex = NOWHERE if isinstance(shape, Message) else shape
    return [re.sub(r"\s", " ", cell) for cell in (*map(as_text, vertex), *layer.rows[row])]


def decided_line(reading: Reading, layer: PointLayer, line: int) -> str:
    written = "\t".join(_cells(layer, line - 1))
    return text.decide(reading, text.Block(line, f"{written}\n".encode())).line(line)


def _decide(reading: Reading, layer: PointLayer) -> None:
    lines = {decision.line or 0 for decision in reading.source.decisions}
    for line in sorted(line for line in lines if 0 < line <= len(layer.rows)):
        before = _cells(layer, line - 1)
        after = decided_line(reading, layer, line).split("\t")
        if len(after) != len(before):  # the correction has added or removed a cell
            layer.shapes[line - 1] = math.inf, math.inf, math.inf
            continue
        if after[:3] != before[:3]:
            x, y, z = map(_number, after[:3])
            layer.shapes[line - 1] = x, y, z
        layer.rows[line - 1] = after[3:]


def _number(cell: str) -> float:
    """Return NaN for an empty cell, and infinity for one that holds no number."""
    if _NUMBER.fullmatch(cell):
        return float(cell.replace(",", "."))
    return math.nan if cell in ("", "-") else math.inf


class _Features:
    """The features of one layer, with the first reason against each that cannot be used."""

    def __init__(self, reading: Reading, layer: PointLayer) -> None:
        self.reading, self.layer = reading, layer
        self.reasons = {k: s for k, s in enumerate(layer.shapes) if isinstance(s, Message)}
        if len(self.reasons) == len(layer.shapes):
            raise reading.refusal(Message("no_usable_row", reason=self.reasons[0]), 1)
        vertices = np.array([NOWHERE if isinstance(s, Message) else s for s in layer.shapes])
        broken = np.isinf(vertices).any(axis=1) | (np.isnan(vertices[:, :2]).sum(axis=1) == 1)
        self.fail(broken, Message("feature_geometry_unreadable"))
        vertices[broken] = np.nan
        self.x, self.y, self.z = vertices.T
        in_degrees = (np.abs(self.x) <= 180) & (np.abs(self.y) <= 90)
        self.crs = settle_system(reading, layer, 2 * in_degrees.sum() > np.isfinite(self.x).sum())
        reading.is_geographic = reading.system is not None and reading.system.kind == "geographic"
        for column in layer.narrow_axes:
            points.refuse_coarse(reading, column, self._metres_per_unit())
        self.roles = find_roles(reading, layer.fields)
        self.taken = {self.roles["point"]}

    def _metres_per_unit(self) -> float:
        system = self.reading.system
        if self.reading.is_geographic:
            return points.METRES_PER_DEGREE
        if self.crs:
            return self.crs.axis_info[0].unit_conversion_factor
        return self.reading.length_factor(system.unit if system else 1.0)

    def column(self, index: int | None) -> list[str]:
        """Return a field's cells. Those of a field that the layer lacks are empty."""
        rows = self.layer.rows
        return [""] * len(rows) if index is None else [row[index] for row in rows]

    def named(self, field: str) -> list[str]:
        fields = self.layer.fields
        return self.column(fields.index(field) if field in fields else None)

    def fail(self, rows: Bools, reason: Message) -> None:
        for row in np.flatnonzero(rows).tolist():
            self.reasons.setdefault(row, reason)

    def as_batch(self) -> pa.Table:
        names = self.column(self.roles["point"])
        self.fail(np.array(names) == "", Message("point_name_empty"))
        statuses = np.array(self.named("status"))
        self.fail(statuses == "flagged", Message("feature_was_flagged"))
        easting, northing = self._positions()
        height = self._heights()
        self.fail(np.isnan(easting) & np.isnan(height), Message("feature_without_geometry"))
        self._compare_coordinate_fields()
        points.keep_inside(self.reading.system, easting, northing, self._fail_outside)
        table = points.batch(
            len(names),
            point=names,
            easting=easting,
            northing=northing,
            height=height,
            code=[code or None for code in self.column(self.roles.get("code"))],
            original_easting=[as_text(value) or None for value in self.x.tolist()],
            original_northing=[as_text(value) or None for value in self.y.tolist()],
            line=np.arange(1, len(names) + 1),
        )
        self._locate()
        if is_own_export(self.layer.fields):
            table = self._as_exported(table, statuses)
        for name, cells in self._other_fields(height).items():
            table = table.append_column(points.EXTRA + name, pa.array(cells, pa.string()))
        return table.filter(self._settle())

    def _locate(self) -> None:
        stretches, count = self.reading.stretches, len(self.x)
        districts, sections = (self.column(self.roles.get(role)) for role in Locality._fields)
        stated = stretches.all[0].locality
        stretches.follow(
            np.arange(1, count + 1),
            pa.array([name or stated.district for name in districts], pa.string()),
            pa.array([plain_section(name) or stated.section for name in sections], pa.string()),
        )

    def _other_fields(self, height: Floats) -> dict[str, list[str]]:
        others = {}
        if "height" not in self.roles and not np.isnan(height).all():
            others["height"] = [as_text(value) for value in height.tolist()]
        for index, name in enumerate(self.layer.fields):
            if index not in self.taken:
                unique = name if name and name not in others else f"column {index + 1}"
                others[unique] = self.column(index)
        return others

    def _settle(self) -> Bools:
        """Count each feature, and return which ones are records."""
        reading, keep = self.reading, np.ones(len(self.x), dtype=bool)
        for row, reason in self.reasons.items():
            reading.reject(row + 1, "\t".join(_cells(self.layer, row)), reason)
        left_out = {line - 1 for line in reading.excluded} - self.reasons.keys()
        keep[[*self.reasons, *left_out]] = False
        reading.other_lines += len(left_out)
        reading.record_lines += int(keep.sum())
        return keep

    def _as_exported(self, table: pa.Table, statuses: NDArray[np.str_]) -> pa.Table:
        """An export makes no point better. A listed one would count as checked and exact."""
        self.reading.note(Message("layer_is_own_export"))
        self.reading.states_system = False  # the earlier run may have had only the user's word
        methods = pa.array(
            ["reimported" if s == "unchecked" else None for s in statuses], pa.string()
        )
        accuracy = np.array([_number(cell) for cell in self.named("accuracy_m")])
        table = table.set_column(table.column_names.index("method"), "method", methods)
        return table.append_column("accuracy_m", pa.array(accuracy, mask=~np.isfinite(accuracy)))

    def _positions(self) -> Pair:
        """All four formats put east before north, whatever the system's definition says.

        Where that puts no point into the system's area, `axis_order` may say otherwise.
        """
        reading, system = self.reading, self.reading.system
        stored, swapped = self._in_our_units(self.x, self.y), self._in_our_units(self.y, self.x)
        seems_swapped = (
            system is not None
            and not system.contains(*stored).any()
            and system.contains(*swapped).any()
        )
        order = reading.settings.axis_order
        if seems_swapped and order is None:
            reason = Message("layer_axes_seem_swapped", setting=setting("axis_order"))
            raise reading.refusal(reason, needs="axis_order")
        if order == "north-east" and (seems_swapped or self.crs is None):
            reading.note(Message("axis_order_used", order=order, why=Message("order_as_set")))
            self.x, self.y = self.y, self.x
            return swapped
        return stored

    def _in_our_units(self, x: Floats, y: Floats) -> Pair:
        system, crs = self.reading.system, self.crs
        unit = crs.axis_info[0].unit_conversion_factor if crs else DEGREE
        if system and system.kind == "geographic":
            return x * unit + system.prime_meridian, y * unit
        if crs is None:
            unit = self._metres_per_unit()
            return points.complete(self.reading, x * unit, y * unit)
        east, north = gis_axes(crs) @ np.stack([x, y])
        return points.without_zone(system, east), north

    def _fail_outside(self, row: int, reason: Message) -> None:
        """Some causes name a setting that only tables have."""
        cause, system = reason.parameters["cause"], reason.parameters["system"]
        if self.crs or cause.code in _FOR_TABLES_ONLY:
            cause = Message("feature_check_position")
        self.reasons.setdefault(row, Message("point_outside_system", system=system, cause=cause))

    def _heights(self) -> Floats:
        """A GIS writes z = 0 for a point that has no height."""
        z = np.where(self.z == 0, np.nan, self.z)
        if (self.z == 0).any():
            self.reading.note(Message("layer_zero_is_no_height"))
        if self.reading.is_geographic and not np.isnan(z).all():
            self.reading.note(Message("layer_heights_may_be_ellipsoidal"))
        if "height" in self.roles:
            written, rounding = self._numbers(self.roles["height"])
            differs = np.abs(written - z) > max(rounding, _SAME_M)
            self._fail_contradicting(differs | np.isinf(written), self.roles["height"])
            z = np.where(np.isnan(z), written, z)
        if not np.isfinite(z).any():
            return z
        # The field of an export is in metres, whatever the unit of its system.
        is_metres = self.crs and is_own_export(self.layer.fields) and np.isnan(self.z).all()
        unit = 1.0 if is_metres else self._height_unit()
        if "height" in self.roles:
            field = self.layer.fields[self.roles["height"]]
            self.reading.height_column = HeightColumn(field, unit == 1)
        else:
            self.reading.height_column = HeightColumn("height", is_plain=True)
        return z * unit

    def _height_unit(self) -> float:
        if self.crs is None:
            return self.reading.length_factor()
        axes = self.crs.axis_info
        if len(axes) > 2:
            return axes[2].unit_conversion_factor * (-1 if axes[2].direction == "down" else 1)
        if self.reading.is_geographic or axes[0].unit_conversion_factor == 1:
            return 1.0
        if self.reading.settings.length_unit is None:
            reason = Message("layer_height_unit_open", setting=setting("length_unit"))
            raise self.reading.refusal(reason, needs="length_unit")
        return self.reading.length_factor()

    def _numbers(self, index: int) -> tuple[Floats, float]:
        """Return a field's values, and the unit of the last decimal that it has."""
        cells = self.column(index)
        decimals = max(len(cell.replace(",", ".").partition(".")[2]) for cell in cells)
        return np.array([_number(cell) for cell in cells]), 10.0**-decimals

    def _compare_coordinate_fields(self) -> None:
        """A point that was moved in a GIS keeps its old coordinates in the fields."""
        geographic = self.reading.is_geographic
        named = ("longitude", "latitude") if geographic else ("easting", "northing")
        for pair in (named, ("x", "y"), ("ordinate", "abscissa")):
            if not self.roles.keys() >= set(pair):
                continue
            places = [self.roles[role] for role in pair]
            (first, a), (second, b) = map(self._numbers, places)
            if geographic and pair is not named and not (np.abs(first) <= 180).any():
                continue  # they are those of some plane system
            limit = max(min(a, b), _SAME_DEG if geographic else _SAME_M)
            differs = self._lies_off(first, second, limit)
            if pair is named and self.crs:  # an export has east and north, and angles in degrees
                differs &= self._lies_off(*self._as_geometry(first, second, self.crs), limit)
            if pair == ("x", "y"):  # a surveyor's x is north, and that of a GIS east
                differs &= self._lies_off(second, first, limit)
            self._fail_contradicting(differs & ((first != 0) | (second != 0)), *places)
            self.taken.update(places)

    def _as_geometry(self, east: Floats, north: Floats, crs: pyproj.CRS) -> Pair:
        unit = DEGREE if crs.is_geographic else crs.axis_info[0].unit_conversion_factor
        x, y = unit * np.linalg.inv(gis_axes(crs)) @ np.stack([east, north])
        return x, y

    def _lies_off(self, east: Floats, north: Floats, limit: float) -> Bools:
        system = self.reading.system
        with np.errstate(invalid="ignore"):
            across = points.without_zone(system, east) - points.without_zone(system, self.x)
        return np.asarray((np.abs(across) > limit) | (np.abs(north - self.y) > limit))

    def _fail_contradicting(self, rows: Bools, *places: int) -> None:
        fields = [self.layer.fields[place] for place in places]
        for row in np.flatnonzero(rows).tolist():
            values = [self.layer.rows[row][place] for place in places]
            reason = Message(
                "feature_field_contradicts",
                fields=fields,
                values=values,
                setting=setting("attributes"),
            )
            self.reasons.setdefault(row, reason)
