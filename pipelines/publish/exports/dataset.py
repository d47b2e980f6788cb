"""Exporting a run: which tables go into which format."""

from pathlib import Path

from pipelines.errors import FestpunktError, closest
from pipelines.publish.exports import SINGLE_TABLE, Layer, Options, write_layers
from pipelines.store import Store, sql
from schemas.manifest import Manifest
from schemas.tables import TABLES

_VIEWS = (*TABLES, "yields", "runs")
_POINT_COLUMNS = """point, easting, northing, height, accuracy_m, district, code, status, method,
    sheet,
    outside_control, source_system, file, line"""
_SOUND_PARCEL = (
    "(district, parcel) not in (select (district, parcel) from parcels where status = 'flagged')"
)
_UNFLAGGED = {
    "points": "status != 'flagged'",
    "parcels": "status != 'flagged'",
    "valuations": _SOUND_PARCEL,
    "yields": _SOUND_PARCEL,
}


def export_run(
    store: Store, manifest: Manifest, path: Path, *, table: str | None, flagged: bool, german: bool
) -> None:
    if table is not None and table not in _VIEWS:
        raise FestpunktError(
            f"there is no table {table!r}{closest(table, _VIEWS)}; give one of {', '.join(_VIEWS)}."
        )
    ending = path.suffix.lower()
    names = [name for name in ("points", "parcels", "valuations") if manifest.tables[name]] or [
        "points"
    ]
    names = [table] if table else list(_VIEWS) if ending == ".duckdb" else names
    with sql.open_run(store, manifest) as connection:
        layers = []
        for name in names[: 1 if ending in SINGLE_TABLE else None]:
            # Formats for a desk get the columns that people use; the data formats get all.
            columns = (
                _POINT_COLUMNS
                if name == "points" and ending not in (".duckdb", ".parquet")
                else "*"
            )
            condition = "true" if flagged else _UNFLAGGED.get(name, "true")
            layers.append(
                Layer(
                    name,
                    sql.batches_of(connection, f"select {columns} from {name} where {condition}"),
                )
            )
        write_layers(path, layers, Options(manifest.target_crs, german))
