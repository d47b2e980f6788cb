"""From a reader's batches to the table `points`, still in the source system."""

from collections.abc import Iterable, Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from geodcore.angles import GON
from geodcore.arrays import Floats, floats
from pipelines.readers import Reading
from pipelines.readers.points import BATCH_COLUMNS, EXTRA, originals
from pipelines.readers.records import Measurement
from schemas.identity import Locality
from schemas.table import PAIRS
from schemas.tables import OBSERVATIONS, POINTS

SAME_POINT_M = 0.05
"""Two entries of one point that differ by more than this contradict each other."""
_GIVEN = ("listed", "fixed", "stored", "approximate")


def source_points(reading: Reading, batch: pa.Table) -> pa.Table:
    """Return rows of `source_points`."""
    columns = {name: batch[name] for name in BATCH_COLUMNS} | originals(batch)
    columns["method"] = pc.fill_null(batch["method"], "listed")
    columns["accuracy_m"] = stated = reading.settings.survey_accuracy_m
    if "accuracy_m" in batch.column_names:  # of points that an earlier run has exported
        columns["accuracy_m"] = pc.coalesce(batch["accuracy_m"], pa.scalar(stated, pa.float64()))
    return POINTS.from_columns(
        len(batch),
        **columns,
        **reading.stretches.columns(batch["line"]),
        date=reading.date,
        source_system=reading.system.id if reading.system else None,
        attributes=_attributes(batch),
        file=reading.source.name,
    )


def is_given(points: pa.Table) -> pa.Array:
    """Tell which points a file states. An instrument's station is only its operator's word."""
    return pc.is_in(points["method"], pa.array(_GIVEN))


def with_names(points: pa.Table, names: Iterable[str]) -> pa.Table:
    return points.filter(pc.is_in(points["point"], pa.array(list(names), pa.string())))


def without(points: pa.Table, *methods: str) -> pa.Table:
    unwanted = pc.is_in(points["method"], pa.array(methods))
    return points.filter(pc.invert(unwanted)) if pc.any(unwanted).as_py() else points


def in_their_own_right(points: pa.Table) -> pa.Table:
    """Leave out an instrument's results and an adjustment's approximations; we compute those."""
    return without(points, "stored", "approximate")


def _attributes(batch: pa.Table) -> pa.Array | None:
    names = [name for name in batch.column_names if name.startswith(EXTRA)]
    if not names:
        return None
    row, column = np.divmod(np.arange(len(batch) * len(names)), len(names))
    values = pa.concat_arrays([batch[name].combine_chunks() for name in names])
    keys = pa.array([name.removeprefix(EXTRA) for name in names]).take(column)
    offsets = pa.array(np.arange(len(batch) + 1) * len(names), pa.int32())
    return pa.MapArray.from_arrays(
        offsets, keys, values.take(column * len(batch) + row), type=PAIRS
    )


def network_observations(
    rows: Sequence[Measurement], residuals: Floats, locality: Locality
) -> pa.Table:
    """Return a network's observations as sights. The table `residuals` has more on each."""
    kind, value = np.array([m.kind for m in rows]), np.array([m.value for m in rows])
    angular = np.isin(kind, ("direction", "angle", "bearing"))
    return OBSERVATIONS.from_columns(
        len(rows),
        **{
            name: [getattr(m, name) for m in rows] for name in ("station", "target", "file", "line")
        },
        **{
            f"{k}_gon": np.where(kind == k, value / GON, np.nan)
            for k in ("direction", "angle", "bearing", "zenith")
        },
        **{
            f"{k}_m": np.where(kind == k, value, np.nan)
            for k in ("distance", "slope_distance", "height_difference")
        },
        **locality._asdict(),
        backsight=[m.third for m in rows],
        direction_residual_gon=np.where(angular, residuals / GON, np.nan),
        distance_residual_m=np.where(
            np.isin(kind, ("distance", "slope_distance")), residuals, np.nan
        ),
    )


def numbers(table: pa.Table, name: str) -> Floats:
    """Return a column as an array, with NaN for null."""
    return floats(table[name].to_numpy())


def places(table: pa.Table, prefix: str = "") -> Floats:
    """Return a row of easting and northing for each point."""
    return np.stack([numbers(table, prefix + axis) for axis in ("easting", "northing")], axis=1)
