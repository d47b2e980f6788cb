"""A conversion for bare arrays, with those checks of `convert` that need no names."""

import numpy as np
import pyarrow as pa
from numpy.typing import ArrayLike

from geodcore.angles import DEGREE
from geodcore.arrays import Floats, Pair
from geodcore.threads import side_by_side
from pipelines.errors import FestpunktError
from pipelines.readers.points import without_zone
from pipelines.reference.catalogue import length_unit
from pipelines.reference.conversion import Conversion
from pipelines.reference.second_opinion import second_opinion
from pipelines.stages.converted import as_published
from schemas.job import Settings
from schemas.message import Message

ARRAY_SETTINGS = ("datum_step", "datum_accuracy_m", "length_unit", "add_easting", "add_northing")
_BATCH = 2**16
_SAMPLE = 16
_REGION_M = 50_000.0
"""The second computation is made once for each square of this size that a sample falls in."""
_REGION_RADIANS = 0.01
_LARGEST = 1e12
"""The readers take no number of this size, and some systems have no bounds that would stop it."""


class Transformer:
    """Converts arrays of coordinates. `festpunkt.transformer` makes one. Threads may share it."""

    def __init__(self, conversion: Conversion, settings: Settings, threads: int | None) -> None:
        is_whole = isinstance(threads, int | np.integer) and not isinstance(threads, bool)
        if threads is not None and not (is_whole and threads > 0):
            raise FestpunktError(Message("arrays_threads_unfit", given=repr(threads)))
        self._conversion, self._threads = conversion, threads
        source = conversion.source
        if source.kind == "geographic":
            self._unit, self._origin = DEGREE, (source.prime_meridian, 0.0)
        else:
            given = settings.length_unit
            self._unit = source.unit if given is None else length_unit(given).metres
            self._origin = settings.add_easting, settings.add_northing
        self._checked_regions: set[tuple[float, float]] = set()

    def transform(self, easting: ArrayLike, northing: ArrayLike) -> tuple[Floats, Floats]:
        """Return easting and northing in the target system, in the shape in which they came.

        In a geographic system these are longitude and latitude in degrees. A point that `convert`
        would reject gives NaN. A failed second computation raises `FestpunktError`.
        """
        east, north = _as_floats(easting), _as_floats(northing)
        if east.shape != north.shape:
            raise FestpunktError(
                Message("arrays_differ", first=str(east.shape), second=str(north.shape))
            )
        given = east.ravel(), north.ravel()
        result = np.empty(east.size), np.empty(east.size)

        def convert(start: int) -> None:
            part = slice(start, start + _BATCH)
            self._convert(given[0][part], given[1][part], (result[0][part], result[1][part]))

        starts = range(0, east.size, _BATCH)
        side_by_side(convert, starts, min(self._threads or pa.cpu_count(), len(starts) // 2))
        self._compute_again(given, result)
        first, second = as_published(*result, self._conversion.target)
        return first.reshape(east.shape), second.reshape(east.shape)

    def _in_own_convention(self, easting: Floats, northing: Floats) -> Pair:
        if self._unit != 1 or any(self._origin):
            easting = easting * self._unit + self._origin[0]
            northing = northing * self._unit + self._origin[1]
        return without_zone(self._conversion.source, easting), northing

    def _convert(self, easting: Floats, northing: Floats, out: Pair) -> None:
        easting, northing = self._in_own_convention(_bounded(easting), _bounded(northing))
        source = self._conversion.source
        if not source.contains_all(easting, northing):
            is_inside = source.contains(easting, northing) & np.isfinite(easting + northing)
            easting, northing = (np.where(is_inside, v, np.nan) for v in (easting, northing))
        self._conversion(easting, northing, out=out)

    def _compute_again(self, given: Pair, result: Pair) -> None:
        if self._conversion.is_identity or not len(given[0]):
            return
        rows = np.linspace(0, len(given[0]) - 1, _SAMPLE).astype(int)
        if np.isnan(result[0][rows]).any():
            located = np.flatnonzero(~np.isnan(result[0]))
            rows = located[:: len(located) // _SAMPLE + 1]
        east, north = self._in_own_convention(given[0][rows], given[1][rows])
        size = _REGION_RADIANS if self._conversion.source.kind == "geographic" else _REGION_M
        regions = zip((east // size).tolist(), (north // size).tolist(), strict=True)
        fresh = {
            region: k for k, region in enumerate(regions) if region not in self._checked_regions
        }
        if not fresh:
            return
        own = list(fresh.values())
        images = result[0][rows[own]], result[1][rows[own]]
        probe = second_opinion(self._conversion, (east[own], north[own]), images)
        if not probe.difference <= probe.limit:
            raise FestpunktError(
                Message(
                    "arrays_second_computation",
                    means=probe.route,
                    difference=probe.difference,
                    limit=probe.limit,
                )
            )
        self._checked_regions.update(fresh)


def _bounded(values: Floats) -> Floats:
    if values.min() > -_LARGEST and values.max() < _LARGEST:
        return values
    return np.where(np.abs(values) < _LARGEST, values, np.nan)


def _as_floats(values: ArrayLike) -> Floats:
    """A masked value becomes NaN. Fewer than 64 bits cannot hold a coordinate to the millimetre."""
    try:
        array = np.asanyarray(values)
        if array.dtype.kind == "f" and array.dtype.itemsize < 8:
            raise FestpunktError(Message("arrays_too_coarse", kind=str(array.dtype)))
        if array.dtype.kind not in "fiuO":
            raise TypeError(array.dtype)
        return np.asarray(np.ma.filled(array.astype(np.float64, copy=False), np.nan))
    except (TypeError, ValueError) as error:
        raise FestpunktError(Message("arrays_not_numbers", cause=str(error))) from None
