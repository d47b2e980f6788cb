"""What every export format is given."""

import json
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa
import pyproj

from geodcore.arrays import Pair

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
}


@dataclass(frozen=True)
class Layer:
    """A table in batches of one schema. There is at least one batch."""

    name: str
    batches: Iterable[pa.Table]


@dataclass(frozen=True)
class Options:
    """`crs` is PROJJSON, or None for a system that PROJ cannot express."""

    crs: str | None = None
    german: bool = False

    def headings(self, table: pa.Table) -> list[str]:
        names: list[str] = table.column_names
        if not self.german:
            return names
        return [name if _GERMAN.get(name) in names else _GERMAN.get(name, name) for name in names]


def short_name(crs: pyproj.CRS) -> str:
    return ":".join(crs.to_authority(min_confidence=100) or [crs.name])


def positions(table: pa.Table) -> Pair | None:
    """Return a table's points in the order of a GIS, if it has any."""
    for names in (("easting", "northing"), ("longitude", "latitude")):
        if all(n in table.column_names and pa.types.is_floating(table[n].type) for n in names):
            return table[names[0]].to_numpy(), table[names[1]].to_numpy()
    return None


def with_geometry(table: pa.Table) -> pa.Table:
    """Add the points as WKB. A table that has no positions stays as it is."""
    pair = positions(table)
    if pair is None or "geometry" in table.column_names:
        return table
    wkb = np.empty(
        len(table), dtype=[("order", "u1"), ("type", "<u4"), ("east", "<f8"), ("north", "<f8")]
    )
    wkb["order"], wkb["type"], wkb["east"], wkb["north"] = 1, 1, *pair
    offsets = np.arange(0, wkb.nbytes + 1, wkb.itemsize, dtype=np.int32)
    located = ~np.isnan(pair[0])
    valid = None if located.all() else pa.py_buffer(np.packbits(located, bitorder="little"))
    buffers = [valid, pa.py_buffer(offsets), pa.py_buffer(wkb.view(np.uint8))]
    return table.append_column("geometry", pa.Array.from_buffers(pa.binary(), len(table), buffers))


def flat(batches: Iterable[pa.Table], *, keep_wkb: bool = False) -> Iterator[pa.Table]:
    """Turn lists and maps into JSON text, and geometry into WKT, for formats with plain cells."""
    for table in batches:
        for index, field in enumerate(table.schema):
            if pa.types.is_nested(field.type):
                column = table[index]
                values = (
                    [None] * len(table) if column.null_count == len(table) else column.to_pylist()
                )
                texts = [
                    None if v is None else _json(dict(v) if pa.types.is_map(field.type) else v)
                    for v in values
                ]
            elif pa.types.is_binary(field.type) and not keep_wkb:
                import shapely

                shapes = shapely.from_wkb(table[index].to_pylist(), on_invalid="ignore")
                texts = shapely.to_wkt(shapes, rounding_precision=5).tolist()
            else:
                continue
            table = table.set_column(index, field.name, pa.array(texts, pa.string()))
        yield table


def _json(value: Any) -> str:
    return json.dumps(value, ensure_ascii=False, default=str)
