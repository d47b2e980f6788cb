"""What every export format is given."""

import json
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pyarrow as pa
import pyproj

from geodcore.angles import DEGREE
from geodcore.arrays import Floats, Pair
from pipelines.reference.epsg import gis_axes
from schemas.message import Message

_GERMAN = {
    "point": "Punktnummer",
    "easting": "Rechtswert",
    "northing": "Hochwert",
    "height": "Höhe",
    "latitude": "Breite",
    "longitude": "Länge",
    "accuracy_m": "Genauigkeit_m",
    "district": "Gemarkung",
    "status": "Status",
    "method": "Verfahren",
    "code": "Punktart",
    "sheet": "Kartenblatt",
    "file": "Datei",
    "line": "Zeile",
    "scale": "Maßstab",
    "convergence_gon": "Konvergenz_gon",
    "parcel": "Flurstück",
    "area_m2": "Fläche_m2",
    "official_area_m2": "Buchfläche_m2",
    "yield_index": "Ertragsmesszahl",
    "section": "Flur",
}
_GERMAN_OF_POINTS = _GERMAN | {
    "date": "Datum",
    "accuracy_class": "Genauigkeitsstufe",
    "trust_class": "Vertrauenswürdigkeit",
    "reason": "Grund",
    "entries": "Bestimmungen",
}
"""For a run's points alone. Other tables were released with `date` and `reason` as they are."""


@dataclass(frozen=True)
class Layer:
    """A table in batches of one schema. There is at least one batch."""

    name: str
    batches: Iterable[pa.Table]


@dataclass(frozen=True)
class Options:
    """`crs` is PROJJSON, or None for a system that PROJ cannot express.

    The tables count east and north, in degrees or in a `unit` of so many metres. A geometry has to
    count along the axes of `crs` and in its unit, which may be other ones.
    """

    crs: str | None = None
    german: bool = False
    unit: float = 1.0

    @cached_property
    def label(self) -> pyproj.CRS | None:
        return pyproj.CRS.from_json(self.crs) if self.crs else None

    @cached_property
    def to_label(self) -> Floats | None:
        """The matrix from the tables' east and north to x and y, or None if they are the same."""
        if self.label is None:
            return None
        unit = DEGREE if self.label.is_geographic else self.unit
        matrix = unit * np.linalg.inv(gis_axes(self.label))
        return None if np.allclose(matrix, np.eye(2), rtol=0, atol=1e-12) else matrix

    def axes_note(self) -> str | None:
        """Say how the columns differ from the label, if they do."""
        if self.label is None or self.to_label is None:
            return None
        system, axes = short_name(self.label), [axis.name for axis in self.label.axis_info]
        unit = self.label.axis_info[0].unit_name
        if self.label.is_geographic:
            return str(Message("columns_in_degrees", system=system, unit=unit))
        return str(
            Message("columns_east_and_north", system=system, axes=axes, unit=unit, metres=self.unit)
        )

    def headings(self, table: pa.Table) -> list[str]:
        names: list[str] = table.column_names
        if not self.german:
            return names
        words = _GERMAN_OF_POINTS if "source_system" in names else _GERMAN
        return [name if words.get(name) in names else words.get(name, name) for name in names]


def short_name(crs: pyproj.CRS) -> str:
    return ":".join(crs.to_authority(min_confidence=100) or [crs.name])


def positions(table: pa.Table) -> Pair | None:
    """Return a table's points, east before north, if it has any."""
    for names in (("easting", "northing"), ("longitude", "latitude")):
        if all(n in table.column_names and pa.types.is_floating(table[n].type) for n in names):
            return table[names[0]].to_numpy(), table[names[1]].to_numpy()
    return None


def label_positions(table: pa.Table, options: Options) -> Pair | None:
    """Return x and y of a table's points, as the label means them."""
    pair = positions(table)
    if pair is None or options.to_label is None:
        return pair
    x, y = options.to_label @ np.stack(pair)
    return x, y


def with_geometry(table: pa.Table, options: Options) -> pa.Table:
    """Give points and parcels their WKB, as the label means it. Other tables stay as they are."""
    if "geometry" in table.column_names:
        return table if options.to_label is None else _transformed(table, options.to_label)
    pair = label_positions(table, options)
    return table if pair is None else table.append_column("geometry", _point_wkb(pair))


def _transformed(table: pa.Table, matrix: Floats) -> pa.Table:
    import shapely

    shapes = shapely.from_wkb(table["geometry"].to_pylist())
    wkb = shapely.to_wkb(shapely.transform(shapes, lambda places: places @ matrix.T))
    index = table.column_names.index("geometry")
    return table.set_column(index, "geometry", pa.array(wkb, pa.binary()))


def _point_wkb(pair: Pair) -> pa.Array:
    count = len(pair[0])
    wkb = np.empty(count, dtype=[("order", "u1"), ("type", "<u4"), ("x", "<f8"), ("y", "<f8")])
    wkb["order"], wkb["type"], wkb["x"], wkb["y"] = 1, 1, *pair
    offsets = np.arange(0, wkb.nbytes + 1, wkb.itemsize, dtype=np.int32)
    located = ~np.isnan(pair[0])
    valid = None if located.all() else pa.py_buffer(np.packbits(located, bitorder="little"))
    buffers = [valid, pa.py_buffer(offsets), pa.py_buffer(wkb.view(np.uint8))]
    return pa.Array.from_buffers(pa.binary(), count, buffers)


def flat(batches: Iterable[pa.Table], *, keep_wkb: bool = False) -> Iterator[pa.Table]:
    """Turn lists and maps into JSON text, and geometry into WKT, for formats with plain cells."""
    for table in batches:
        for index, field in enumerate(table.schema):
            if pa.types.is_nested(field.type):
                table = table.set_column(index, field.name, _as_json(table[index]))
            elif pa.types.is_binary(field.type) and not keep_wkb:
                table = table.set_column(index, field.name, _as_wkt(table[index]))
        yield table


def _as_json(column: pa.ChunkedArray) -> pa.Array:
    if column.null_count == len(column):
        return pa.nulls(len(column), pa.string())
    is_map = pa.types.is_map(column.type)
    texts = [None if v is None else _json(dict(v) if is_map else v) for v in column.to_pylist()]
    return pa.array(texts, pa.string())


def _as_wkt(column: pa.ChunkedArray) -> pa.Array:
    import shapely

    shapes = shapely.from_wkb(column.to_pylist(), on_invalid="ignore")
    return pa.array(shapely.to_wkt(shapes, rounding_precision=5).tolist(), pa.string())


def _json(value: Any) -> str:
    return json.dumps(value, ensure_ascii=False, default=str)
