"""Reading a file without the graph, for the tests of its forms."""

import math
from typing import NamedTuple

from geodcore.angles import GON
from pipelines.readers import Reading, SourceFile, read_all
from schemas.job import ReadSettings


class Found(NamedTuple):
    reading: Reading
    points: list[dict]
    rejected: list[dict]

    @property
    def places(self):
        names = ("point", "easting", "northing", "height")
        return [tuple(_rounded(point[name]) for name in names) for point in self.points]

    def sights(self, *fields):
        """Return station, target and these fields of each sight, with angles in gon."""
        return [
            (s.station, s.target, *(_rounded(_in_gon(name, getattr(s, name))) for name in fields))
            for s in self.reading.sights
        ]

    @property
    def notes(self):
        return "\n".join(map(str, self.reading.detected))


def _in_gon(name, value):
    is_angle = name in ("direction", "angle", "bearing", "zenith") and value is not None
    return value / GON if is_angle else value


def _rounded(value):
    return round(value, 5) + 0.0 if isinstance(value, float) and math.isfinite(value) else value


def read_counted(source):
    """Return the reading and its points. Each line must be a record, rejected, or of no content."""
    reading, batches = read_all(source)
    assert reading.lines == reading.record_lines + reading.rejected_lines + reading.other_lines
    return reading, [point for batch in batches for point in batch.to_pylist()]


def read(path, text, **settings):
    path.write_text(text, encoding="utf-8")
    reading, points = read_counted(SourceFile("a", path, ReadSettings(**settings)))
    return Found(reading, points, reading.take_rejected().to_pylist())
