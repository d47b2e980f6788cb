"""Exporting a run: which tables go into which format."""

from pathlib import Path
from typing import NamedTuple

from pipelines.errors import FestpunktError, closest
from pipelines.publish.exports import SINGLE_TABLE, Layer, Options, districts, write_layers
from pipelines.store import Store, sql
from schemas.manifest import Manifest
from schemas.message import Message
from schemas.tables import TABLES

_VIEWS = (*TABLES, "current_points", "yields", "runs")
_POINT_COLUMNS = """point, easting, northing, height, accuracy_m, district, code, status, method,
    sheet, outside_control, source_system, file, line, section, date"""
_ABRIDGED = {
    "points": _POINT_COLUMNS,
    "current_points": f"{_POINT_COLUMNS}, accuracy_class, trust_class, reason, entries",
}
_UNFLAGGED_VALUATIONS = """from valuations
    where parcel_id not in (select parcel_id from parcels where status = 'flagged')"""
_UNFLAGGED = {
    "points": "from points where status != 'flagged'",
    "current_points": "from current_points where status != 'flagged'",
    "parcels": "from parcels where status != 'flagged'",
    "valuations": _UNFLAGGED_VALUATIONS,
    # The view `yields` has no parcel ids, so its sums are formed again without the flagged parts.
    "yields": f"with valuations as ({_UNFLAGGED_VALUATIONS}) {sql.YIELDS}",
}


class LeftOut(NamedTuple):
    """How many flagged points and parcels an export lacks."""

    points: int = 0
    parcels: int = 0


def export_tables(
    store: Store,
    manifest: Manifest,
    path: Path,
    *,
    table: str | None,
    flagged: bool,
    german: bool,
    district: str | None,
) -> LeftOut:
    if table is not None and table not in _VIEWS:
        hint = closest(table, _VIEWS)
        raise FestpunktError(Message("export_unknown_table", table=table, hint=hint, known=_VIEWS))
    ending = path.suffix.lower()
    with sql.open_run(store, manifest) as connection:
        if district is not None:
            districts.narrow(connection, store, manifest, district)
        names = [table] if table else _default_tables(manifest, path)
        if "runs" in names:
            sql.add_runs(connection, store)
        layers = [
            Layer(name, sql.batches_of(connection, _query(name, ending, flagged=flagged)))
            for name in names
        ]
        write_layers(path, layers, Options(manifest.target_crs, german))
        return LeftOut() if flagged else _left_out(connection, names)


def _default_tables(manifest: Manifest, path: Path) -> list[str]:
    """A job's `exports` are bare file names, so the name can ask for the current points."""
    ending = path.suffix.lower()
    if ending == ".duckdb":
        return list(_VIEWS)
    filled = [name for name in ("points", "parcels", "valuations") if manifest.tables[name]]
    names = filled or ["points"]
    if ending in SINGLE_TABLE:
        return ["current_points"] if path.stem.lower() == "current_points" else names[:1]
    if ending == ".dxf":
        return ["current_points" if name == "points" else name for name in names]
    return [*names, "current_points"] if "points" in names else names


def _left_out(connection: sql.Connection, tables: list[str]) -> LeftOut:
    """A point is not missed among the current ones if it has a sound entry beside a flagged one."""

    def flagged(table: str) -> int:
        return sql.count_of(connection, f"from {table} where status = 'flagged'")

    of_points = next((name for name in ("points", "current_points") if name in tables), None)
    has_parcels = not {"parcels", "valuations", "yields"}.isdisjoint(tables)
    return LeftOut(flagged(of_points) if of_points else 0, flagged("parcels") if has_parcels else 0)


def _query(table: str, ending: str, *, flagged: bool) -> str:
    # DuckDB and Parquet get every column of the points, other formats those in everyday use.
    is_abridged = table in _ABRIDGED and ending not in (".duckdb", ".parquet")
    rows = f"from {table}" if flagged else _UNFLAGGED.get(table, f"from {table}")
    return f"select {_ABRIDGED[table] if is_abridged else '*'} from ({rows})"
