"""Reading datum grids, as NTv2 or as the GeoTIFF profile of PROJ."""

import hashlib
import io
import re
import struct
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np

from geodcore.angles import ARC_SECOND, DEGREE
from geodcore.arrays import Floats
from geodcore.shift_grid import ShiftGrid, Subgrid
from pipelines.errors import BadValueError, RefusedFileError, problem_of, unreadable
from pipelines.reference.system import ellipsoid_of
from schemas.message import Message


@dataclass(frozen=True)
class GridFile:
    """`source_axis` is the major semi-axis of the ellipsoid that the grid starts from."""

    grid: ShiftGrid
    source_axis: float
    sha256: str


def read_grid(path: Path, name: str) -> GridFile:
    try:
        data = path.read_bytes()
    except OSError as error:
        reason = Message("grid_unreadable", cause=error.strerror or str(error))
        raise unreadable(name, path, error, reason) from None
    try:
        return _parse(data)
    except Exception as error:  # the TIFF codecs each have errors of their own
        reason = Message("grid_invalid", cause=problem_of(error))
        raise RefusedFileError(name, None, reason) from None


@lru_cache(maxsize=4)
def _parse(data: bytes) -> GridFile:
    grid, source_axis = _ntv2(data) if data.startswith(b"NUM_OREC") else _geotiff(data)
    return GridFile(grid, source_axis, hashlib.sha256(data).hexdigest())


def _subgrid(south: float, west: float, steps: tuple[float, float], seconds: Floats) -> Subgrid:
    """Producers fill the land beyond their border with zeros, which would pass for "no shift"."""
    shifts = np.ascontiguousarray(seconds, dtype=np.float64) * ARC_SECOND
    shifts[(shifts == 0).all(axis=2)] = np.nan
    return Subgrid(south, west, *steps, shifts)


def _ntv2(data: bytes) -> tuple[ShiftGrid, float]:
    order = "<" if data[8] == 11 else ">"

    def value(kind: str, record: int) -> Any:
        return struct.unpack_from(order + kind, data, 16 * record + 8)[0]

    if value("8s", 3).strip() != b"SECONDS":
        raise BadValueError(Message("grid_unit_wrong"))
    subgrids, record = [], 11
    for _ in range(value("i", 2)):
        # Longitudes count west, and each row runs from east to west.
        south, north, east, west, *steps = (value("d", record + k) for k in range(4, 10))
        shape = round((north - south) / steps[0]) + 1, round((west - east) / steps[1]) + 1
        count = value("i", record + 10)
        nodes = np.frombuffer(data, f"{order}f4", 4 * count, 16 * (record + 11)).reshape(*shape, 4)
        spacing = steps[0] * ARC_SECOND, steps[1] * ARC_SECOND
        seconds = nodes[:, ::-1, :2] * [1, -1]
        subgrids.append(_subgrid(south * ARC_SECOND, -west * ARC_SECOND, spacing, seconds))
        record += 11 + count
    if not subgrids:
        raise BadValueError(Message("grid_empty"))
    return ShiftGrid(tuple(subgrids)), value("d", 7)


def _geotiff(data: bytes) -> tuple[ShiftGrid, float]:
    import tifffile

    with tifffile.TiffFile(io.BytesIO(data)) as tiff:
        pages = [page.aspage() for page in tiff.pages]
        notes = str(pages[0].tags.valueof("GDAL_METADATA", ""))
        bands = {
            n: int(k) for k, n in re.findall(r'sample="(\d+)" role="description">(\w+)<', notes)
        }
        if "HORIZONTAL_OFFSET" not in notes or re.search(
            r'role="(scale|offset)"|>(degree|radian)<', notes
        ):
            raise BadValueError(Message("grid_offsets_missing"))
        wanted = [bands.get("latitude_offset", 0), bands.get("longitude_offset", 1)]
        signs = [1, -1 if re.search(r'"positive_value"[^>]*>west<', notes) else 1]
        subgrids = []
        for page in pages:
            tags = page.geotiff_tags or {}
            samples = np.moveaxis(page.asarray(), page.axes.index("S"), 2)[::-1][..., wanted]
            samples = np.where(samples == page.nodata, np.nan, samples) if page.nodata else samples
            (across, down, _), (*_, west, north, _) = tags["ModelPixelScale"], tags["ModelTiepoint"]
            inset = 0.0 if tags.get("GTRasterTypeGeoKey") == 2 else 0.5  # nodes, or else cells
            corner = (
                (north - down * (len(samples) - 1 + inset)) * DEGREE,
                (west + across * inset) * DEGREE,
            )
            subgrids.append(_subgrid(*corner, (down * DEGREE, across * DEGREE), samples * signs))
        datum = f"EPSG:{int((pages[0].geotiff_tags or {})['GeographicTypeGeoKey'])}"
    return ShiftGrid(tuple(subgrids)), ellipsoid_of(datum).semimajor_axis
