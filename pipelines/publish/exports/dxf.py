"""DXF for CAD: points with their numbers, and parcels as closed lines with theirs."""

import math
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pyarrow as pa
import shapely
from ezdxf.filemanagement import new

from geodcore.arrays import Floats, floats
from pipelines.console import printable
from pipelines.errors import FestpunktError
from pipelines.publish.exports.layers import (
    Layer,
    Options,
    label_positions,
    short_name,
    with_geometry,
)
from pipelines.readers.feet import FOOT, US_FOOT
from schemas.message import Message
from schemas.working import HOLDS_HEIGHTS

_TEXT_HEIGHT_M = 1.0
_LEAST_VIEW_M = 50.0
_LAYERS = {"POINTS": 7, "POINT_NUMBERS": 3, "PARCELS": 5, "PARCEL_NUMBERS": 4, "FLAGGED": 1}
_DRAWN = ("points", "current_points", "parcels")
_UNIT_CODES = {1.0: 6, FOOT: 2, US_FOOT: 21, 0.9144: 10, 1000.0: 7}
"""$INSUNITS for metre, foot, US survey foot, yard and kilometre. Any other unit gets 0, none."""


def write(path: Path, layers: Sequence[Layer], options: Options) -> None:
    if options.label and options.label.is_geographic:
        raise FestpunktError(Message("export_needs_plane"))
    if not any(layer.name in _DRAWN for layer in layers):
        raise FestpunktError(Message("export_not_drawn", table=layers[0].name, known=_DRAWN))
    drawing = _Drawing(options)
    for layer in layers:
        if layer.name in _DRAWN:
            for table in layer.batches:
                (drawing.add_parcels if layer.name == "parcels" else drawing.add_points)(table)
    drawing.show_all()
    drawing.document.saveas(path)


class _Drawing:
    """X and Y count along the axes of the label. They and Z have its unit."""

    def __init__(self, options: Options) -> None:
        self.options, label = options, options.label
        self.unit = label.axis_info[0].unit_conversion_factor if label else options.unit
        codes = (code for metres, code in _UNIT_CODES.items() if math.isclose(metres, self.unit))
        # GDAL misreads the UTF-8 of later versions.
        self.document = new("R2004", units=next(codes, 0))
        self.space, header = self.document.modelspace(), self.document.header
        self.text_height = _TEXT_HEIGHT_M / self.unit
        header["$PDMODE"], header["$PDSIZE"] = 32, self.text_height / 2
        if label:  # DXF has no place for a CRS that CAD programs agree on
            header["$PROJECTNAME"] = short_name(label)
        for name, colour in _LAYERS.items():
            self.document.layers.add(name, color=colour)
        self.low, self.high = np.full(3, math.inf), np.full(3, -math.inf)

    def add_points(self, table: pa.Table) -> None:
        pair = label_positions(table, self.options) or ()
        places = np.column_stack([*pair, _heights(table) / self.unit])
        self._extend(places[~np.isnan(places[:, 0])])
        rows = zip(_labels(table, "point"), places.tolist(), _flagged(table), strict=True)
        for name, place, flagged in rows:
            if not math.isnan(place[0]):
                layer = "FLAGGED" if flagged else "POINTS"
                self.space.add_point(place, dxfattribs={"layer": layer})
                self._text(name, place, "FLAGGED" if flagged else "POINT_NUMBERS")

    def add_parcels(self, table: pa.Table) -> None:
        shapes = shapely.from_wkb(with_geometry(table, self.options)["geometry"].to_pylist())
        self._extend(np.pad(shapely.get_coordinates(shapes), ((0, 0), (0, 1))))
        rows = zip(_labels(table, "parcel"), shapes, _flagged(table), strict=True)
        for name, shape, flagged in rows:
            if shape is not None:
                layer = "FLAGGED" if flagged else "PARCELS"
                for ring in shapely.get_rings(shapely.get_parts(shape)):
                    corners = ring.coords[:-1]
                    self.space.add_lwpolyline(corners, close=True, dxfattribs={"layer": layer})
                inside = shape.representative_point()
                self._text(name, (inside.x, inside.y), "FLAGGED" if flagged else "PARCEL_NUMBERS")

    def show_all(self) -> None:
        """Record the extents, and make the drawing open with all of it in view."""
        if np.isfinite(self.low).all():
            self.space.reset_extents(self.low.tolist(), self.high.tolist())
            size = max(*(self.high - self.low)[:2], _LEAST_VIEW_M / self.unit)
            middle = (self.low + self.high)[:2] / 2
            self.document.set_modelspace_vport(1.1 * float(size), middle.tolist())

    def _extend(self, places: Floats) -> None:
        self.low = np.vstack([self.low, places]).min(axis=0)
        self.high = np.vstack([self.high, places]).max(axis=0)

    def _text(self, text: str, place: Sequence[float], layer: str) -> None:
        """A caret and %% start control codes in DXF text, so they are escaped."""
        plain = printable(text).replace("^", "^ ").replace("%%", "%%%%%%")
        attributes = {"layer": layer, "insert": place}
        self.space.add_text(plain, height=self.text_height, dxfattribs=attributes)


def _labels(table: pa.Table, column: str) -> list[str]:
    """Numbers restart in each section, so number 17 of section 3 is written `3:17`."""
    names: list[str] = table[column].to_pylist()
    if "section" not in table.column_names:
        return names
    pairs = zip(table["section"].to_pylist(), names, strict=True)
    return [f"{section}:{name}" if section else name for section, name in pairs]


def _flagged(table: pa.Table) -> list[bool]:
    if "status" not in table.column_names:
        return [False] * len(table)
    return [status == "flagged" for status in table["status"].to_pylist()]


def _heights(table: pa.Table) -> Floats:
    """Return metres, and zero for a point without a height."""
    for field in table.schema:
        is_height = field.name == "height" or field.metadata == HOLDS_HEIGHTS
        if is_height and pa.types.is_floating(field.type):
            return floats(np.nan_to_num(table[field.name].to_numpy()))
    return np.zeros(len(table))
