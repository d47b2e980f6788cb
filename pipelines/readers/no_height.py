"""Numbers such as -9999, which programs write where they have no height."""

from dataclasses import replace

import numpy as np
import pyarrow as pa

from geodcore.arrays import Bools, Floats
from pipelines.readers.feet import FOOT, US_FOOT
from pipelines.readers.reading import Reading
from schemas.message import Message

_NINES = [10.0**digits - rest for digits in range(3, 10) for rest in (1, 0.1, 0.01, 0.001, 0.0001)]
_MARKS = [
    *(-nines for nines in _NINES),
    *(nines for nines in _NINES if nines >= 9999),  # 999 m is a height like any other
    *(-nines * foot for nines in _NINES if nines >= 9999 for foot in (FOOT, US_FOOT)),
]
_LOWEST, _HIGHEST = -9999, 1e9


def _are_marks(reading: Reading, heights: Floats) -> Bools:
    found = (heights <= -999) | (heights >= 9999)
    if found.any():
        odd = heights[found].clip(_LOWEST, _HIGHEST)
        found[found] = np.isin(odd.round(4), np.round([*_MARKS, _HIGHEST], 4))
    if found.any():
        reading.note(Message("height_is_no_data", value=f"{heights[found][0]:.12g}"))
    return found


def clear_points(reading: Reading, batch: pa.Table) -> pa.Table:
    """Empty such heights. A bench mark has nothing else, so its line is one of no content."""
    if batch["height"].null_count == len(batch):
        return batch
    heights = batch["height"].to_numpy()
    marks = _are_marks(reading, heights)
    if not marks.any():
        return batch
    cleared = pa.array(heights, mask=marks | np.isnan(heights))
    batch = batch.set_column(batch.column_names.index("height"), "height", cleared)
    empty = marks & np.isnan(batch["easting"].to_numpy())
    listed = sum(method in (None, "listed") for method in batch["method"].filter(empty).to_pylist())
    reading.record_lines -= listed
    reading.other_lines += listed
    return batch.filter(~empty)


def clear_sights(reading: Reading) -> None:
    """Empty such heights of an instrument's stations and of its own results."""
    sights = [s for s in reading.sights if s.frame or s.stored_height is not None]
    stations = np.array([s.frame.height if s.frame else None for s in sights], dtype=float)
    results = np.array([s.stored_height for s in sights], dtype=float)
    for index in np.flatnonzero(_are_marks(reading, stations)):
        if frame := sights[index].frame:
            sights[index].frame = replace(frame, height=None)
    for index in np.flatnonzero(_are_marks(reading, results)):
        sights[index].stored_height = None
