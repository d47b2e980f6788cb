"""DXF for CAD: points with their numbers, and parcels as closed lines with theirs."""

import math
from collections.abc import Sequence
from pathlib import Path

import pyarrow as pa
import pyproj
import shapely
from ezdxf.filemanagement import new
from ezdxf.layouts.layout import Modelspace

from pipelines.console import printable
from pipelines.errors import FestpunktError
from pipelines.publish.exports.layers import Layer, Options, positions, short_name
from schemas.message import Message

_TEXT_HEIGHT_M = 1.0
_LAYERS = {"POINTS": 7, "POINT_NUMBERS": 3, "PARCELS": 5, "PARCEL_NUMBERS": 4, "FLAGGED": 1}


def write(path: Path, layers: Sequence[Layer], options: Options) -> None:
    crs = pyproj.CRS.from_json(options.crs) if options.crs else None
    if crs and crs.is_geographic:
        raise FestpunktError(Message("export_needs_plane"))
    drawing = new("R2004", units=6)  # GDAL misreads the UTF-8 of later versions
    drawing.header["$PDMODE"], drawing.header["$PDSIZE"] = 32, _TEXT_HEIGHT_M / 2
    if crs:  # DXF has no place for a CRS that CAD programs agree on
        drawing.header["$PROJECTNAME"] = short_name(crs)
    for name, colour in _LAYERS.items():
        drawing.layers.add(name, color=colour)
    for layer in layers:
        for table in layer.batches if layer.name in ("points", "parcels") else ():
            (_points if layer.name == "points" else _parcels)(drawing.modelspace(), table)
    drawing.saveas(path)


def _label(space: Modelspace, text: str, place: tuple[float, float], layer: str) -> None:
    """A caret and %% start control codes in DXF text, so they are escaped."""
    plain = printable(text).replace("^", "^ ").replace("%%", "%%%%%%")
    space.add_text(plain, height=_TEXT_HEIGHT_M, dxfattribs={"layer": layer, "insert": place})


def _flagged(table: pa.Table) -> list[bool]:
    statuses = (
        table["status"].to_pylist() if "status" in table.column_names else [None] * len(table)
    )
    return [status == "flagged" for status in statuses]


def _points(space: Modelspace, table: pa.Table) -> None:
    has_height = "height" in table.column_names and pa.types.is_floating(table["height"].type)
    heights = table["height"].to_pylist() if has_height else [None] * len(table)
    rows = zip(
        table["point"].to_pylist(), *(positions(table) or ()), heights, _flagged(table), strict=True
    )
    for name, east, north, height, flagged in rows:
        if not math.isnan(east):
            space.add_point(
                (east, north, height or 0.0),
                dxfattribs={"layer": "FLAGGED" if flagged else "POINTS"},
            )
            _label(space, name, (east, north), "FLAGGED" if flagged else "POINT_NUMBERS")


def _parcels(space: Modelspace, table: pa.Table) -> None:
    shapes = shapely.from_wkb(table["geometry"].to_pylist())
    for name, shape, flagged in zip(
        table["parcel"].to_pylist(), shapes, _flagged(table), strict=True
    ):
        if shape is not None:
            for ring in shapely.get_rings(shapely.get_parts(shape)):
                space.add_lwpolyline(
                    ring.coords[:-1],
                    close=True,
                    dxfattribs={"layer": "FLAGGED" if flagged else "PARCELS"},
                )
            inside = shape.representative_point()
            _label(space, name, (inside.x, inside.y), "FLAGGED" if flagged else "PARCEL_NUMBERS")
