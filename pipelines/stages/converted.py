"""The rows that `convert` gives: the new coordinates, followed by the list's other columns."""

import numpy as np
import pyarrow as pa

from geodcore.angles import DEGREE, GON
from geodcore.arrays import Floats
from pipelines.readers.points import EXTRA
from pipelines.reference.system import System
from pipelines.stages.placement import Placed
from schemas.parts import Route
from schemas.tables import POINTS


def rows(batch: pa.Table, placed: Placed, target: System, *, factors: bool) -> pa.Table:
    """A tied list ends in `outside_control`, and `with_status` has to complete it."""
    values = _coordinates(placed, target) | {"accuracy_m": placed.accuracy}
    if factors and target.projection:
        where = target.projection.inverse(placed.easting, placed.northing)
        values["scale"] = target.projection.scale(*where)
        values["convergence_gon"] = target.projection.convergence(*where) / GON
    columns = {"point": batch["point"]} | {
        name: pa.array(v, from_pandas=bool(np.isnan(v.sum()))) for name, v in values.items()
    }
    marks = {} if placed.outside_control is None else {"outside_control": placed.outside_control}
    others = {n.removeprefix(EXTRA): batch[n] for n in batch.column_names if n.startswith(EXTRA)}
    if batch["method"].null_count == 0:  # an instrument's file, which has no columns of its own
        others = {name: batch[name] for name in ("height", "code")}
    taken = {*columns, *marks, "geometry", *(["status"] if marks else [])}
    others = {f"source_{n}" if n.casefold() in taken else n: v for n, v in others.items()}
    return pa.table(columns | others | marks)


def _coordinates(placed: Placed, target: System) -> dict[str, Floats]:
    east, north = placed.easting, placed.northing
    if target.kind == "geographic":
        return {"latitude": north / DEGREE, "longitude": (east - target.prime_meridian) / DEGREE}
    if target.unit != 1:
        east, north = east / target.unit, north / target.unit
    return {"easting": east, "northing": north}


def entries(table: pa.Table, lines: pa.Array, file: str, route: Route) -> pa.Table:
    """Return the rows of a tied list as entries, whose status the status stage can tell."""
    columns = {name: table[name] for name in ("point", "easting", "northing", "outside_control")}
    return POINTS.from_columns(
        len(table),
        **columns,
        **route.locality._asdict(),
        conversion=route.name,
        method="listed",
        file=file,
        line=lines,
    )


def with_status(table: pa.Table, status: pa.Array) -> pa.Table:
    return table.add_column(table.num_columns - 1, "status", status)
