"""Point layers: GeoPackage, Shapefile, GeoJSON and GeoParquet.

GDAL plays no part. It follows links in a file to other files and to the network, and passes over
damaged features. These readers see only the bytes of the source and of its side files.
"""

from collections.abc import Iterator

import pyarrow as pa

from pipelines.readers.layers import geojson, geopackage, geoparquet, shapefile
from pipelines.readers.layers.features import PointLayer
from pipelines.readers.layers.listing import decided_line, list_points
from pipelines.readers.reading import Reading

_FORMATS = (
    (geopackage.recognise, geopackage.read),
    (shapefile.recognise, shapefile.read),
    (shapefile.recognise_zipped, shapefile.read_zipped),
    (geoparquet.recognise, geoparquet.read),
    (geojson.recognise, geojson.read),
)


def recognise(head: bytes) -> bool:
    return any(fits(head) for fits, _ in _FORMATS)


def read(reading: Reading) -> Iterator[pa.Table]:
    """Each feature counts as a line, from 1 in the order of the file."""
    yield list_points(reading, _layer(reading))


def lines(reading: Reading, wanted: range) -> Iterator[tuple[int, str]]:
    layer = _layer(reading)
    for line in range(wanted.start, min(wanted.stop, len(layer.rows) + 1)):
        yield line, decided_line(reading, layer, line)


def _layer(reading: Reading) -> PointLayer:
    with reading.source.open() as stream:
        head = stream.read(4096)
    return next(reader for fits, reader in _FORMATS if fits(head))(reading)
