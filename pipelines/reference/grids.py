"""Reading datum grids, as NTv2 or as the GeoTIFF profile of PROJ."""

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
from pipelines.errors import FestpunktError
from pipelines.reference.system import ellipsoid_of


@dataclass(frozen=True)
class GridFile:
    """`source_axis` is the major semi-axis of the ellipsoid that the grid starts from."""

    grid: ShiftGrid
    source_axis: float


def read_grid(path: Path, name: str) -> GridFile:
    try:
        return _parse(path.read_bytes())
    except OSError as error:
        problem = f"cannot be read ({error.strerror})"
    except Exception as error:  # the TIFF codecs each have errors of their own
        problem = f"is not a grid of horizontal shifts ({error})"
    raise FestpunktError(f"{name}: {problem}; datum_step takes an NTv2 or GeoTIFF file.")


@lru_cache(maxsize=4)
def _parse(data: bytes) -> GridFile:
    return _ntv2(data) if data.startswith(b"NUM_OREC") else _geotiff(data)


def _subgrid(south: float, west: float, steps: tuple[float, float], seconds: Floats) -> Subgrid:
    """Producers fill the land beyond their border with zeros, which would pass for "no shift"."""
    shifts = np.ascontiguousarray(seconds, dtype=np.float64) * ARC_SECOND
    shifts[(shifts == 0).all(axis=2)] = np.nan
    return Subgrid(south, west, *steps, shifts)


def _ntv2(data: bytes) -> GridFile:
    order = "<" if data[8] == 11 else ">"

    def value(kind: str, record: int) -> Any:
        return struct.unpack_from(order + kind, data, 16 * record + 8)[0]

    if value("8s", 3).strip() != b"SECONDS":
        raise ValueError("its unit is not seconds")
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
        raise ValueError("it is empty")
    return GridFile(ShiftGrid(tuple(subgrids)), value("d", 7))


def _geotiff(data: bytes) -> GridFile:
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
            raise ValueError("it does not hold plain offsets in seconds of arc")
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
    return GridFile(ShiftGrid(tuple(subgrids)), ellipsoid_of(datum).semimajor_axis)
