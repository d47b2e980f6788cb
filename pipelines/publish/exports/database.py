"""A DuckDB file that holds its own data, so that it can be handed on."""

from collections.abc import Sequence
from pathlib import Path

import pyarrow as pa

from pipelines.publish.exports.layers import Layer, Options, with_geometry
from pipelines.store import sql


def write(path: Path, layers: Sequence[Layer], options: Options) -> None:
    texts = {"projjson": options.crs, "axes": options.axes_note()}
    crs = Layer("crs", [pa.table({k: pa.array([v], pa.string()) for k, v in texts.items()})])
    with sql.connect() as connection:
        connection.execute(f"attach {sql.literal(path)} as export (storage_version 'v1.0.0')")
        for layer in (*layers, crs):
            statement = f"create table export.{layer.name} as from batch"
            for table in layer.batches:
                # Where their columns are not the label's x and y, points get a geometry too.
                is_plain = options.to_label is None
                connection.register("batch", table if is_plain else with_geometry(table, options))
                connection.execute(statement)
                statement = f"insert into export.{layer.name} from batch"
        connection.execute("checkpoint export")  # `detach` alone would not report a full disk
        connection.execute("detach export")
