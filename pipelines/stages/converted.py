"""The rows that `convert` gives: the new coordinates, followed by the list's other columns."""

import numpy as np
import pyarrow as pa

from geodcore.angles import DEGREE, GON
from geodcore.arrays import Floats, Pair
from pipelines.readers.points import EXTRA
from pipelines.readers.reading import HeightColumn, Reading
from pipelines.reference.system import System
from pipelines.stages.placement import Placed
from schemas.parts import Route
from schemas.tables import POINTS
from schemas.working import HOLDS_HEIGHTS


def rows(
    batch: pa.Table, placed: Placed, target: System, *, factors: bool, heights: HeightColumn | None
) -> pa.Table:
    """A tied list ends in `outside_control`, and `with_status` has to complete it.

    The list's other columns stay text, but for that of `heights`, which becomes metres.
    """
    values = _coordinates(placed, target) | {"accuracy_m": placed.accuracy}
    if factors and target.projection:
        where = target.projection.inverse(placed.easting, placed.northing)
        values["scale"] = target.projection.scale(*where)
        values["convergence_gon"] = target.projection.convergence(*where) / GON
    columns = {"point": batch["point"]} | {
        name: pa.array(v, from_pandas=bool(np.isnan(v.sum()))) for name, v in values.items()
    }
    marks = {} if placed.outside_control is None else {"outside_control": placed.outside_control}
    taken = {*columns, *marks, "geometry", *(["status"] if marks else [])}
    others, height = _other_columns(batch, heights)
    table = pa.table(columns | _set_aside(others, taken) | marks)
    fields = [f.with_metadata(HOLDS_HEIGHTS) if f.name == height else f for f in table.schema]
    return pa.table(table.columns, schema=pa.schema(fields))


def _other_columns(
    batch: pa.Table, heights: HeightColumn | None
) -> tuple[dict[str, pa.ChunkedArray], str | None]:
    """Return the columns, and the name of the one that has become numbers."""
    if len(batch) and batch["method"].null_count == 0:  # an instrument's file has no own columns
        return {name: batch[name] for name in ("height", "code")}, None
    others = {n.removeprefix(EXTRA): batch[n] for n in batch.column_names if n.startswith(EXTRA)}
    if heights is None:
        return others, None
    if heights.is_plain:
        return others | {heights.label: batch["height"]}, heights.label
    # Metres cannot stand under a heading that may name another unit.
    written = _set_aside(others, {heights.label.casefold(), "height"})
    return {"height": batch["height"]} | written, "height"


def _set_aside(columns: dict[str, pa.ChunkedArray], taken: set[str]) -> dict[str, pa.ChunkedArray]:
    """Put `source_` before each name that is taken, as often as it needs to be a new one."""
    used, renamed = taken | {name.casefold() for name in columns}, {}
    for name, cells in columns.items():
        if name.casefold() in taken:
            while name.casefold() in used:
                name = f"source_{name}"
            used.add(name.casefold())
        renamed[name] = cells
    return renamed


def _coordinates(placed: Placed, target: System) -> dict[str, Floats]:
    east, north = as_published(placed.easting, placed.northing, target)
    if target.kind == "geographic":
        return {"latitude": north, "longitude": east}
    return {"easting": east, "northing": north}


def as_published(easting: Floats, northing: Floats, target: System) -> Pair:
    """Return coordinates in the target's unit, or in degrees from its prime meridian."""
    if target.kind == "geographic":
        return (easting - target.prime_meridian) / DEGREE, northing / DEGREE
    if target.unit != 1:
        return easting / target.unit, northing / target.unit
    return easting, northing


def entries(table: pa.Table, lines: pa.Array, reading: Reading, route: Route) -> pa.Table:
    """Return the rows of a tied list as entries, whose status the status stage can tell."""
    columns = {name: table[name] for name in ("point", "easting", "northing", "outside_control")}
    return POINTS.from_columns(
        len(table),
        **columns,
        **reading.stretches.columns(lines),
        conversion=route.name,
        method="listed",
        file=reading.source.name,
        line=lines,
    )


def with_status(table: pa.Table, status: pa.Array) -> pa.Table:
    return table.add_column(table.num_columns - 1, "status", status)
