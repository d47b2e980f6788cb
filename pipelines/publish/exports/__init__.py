"""Exports. The format follows from the ending, and the file appears only when it is whole."""

import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from importlib import import_module
from pathlib import Path

from pipelines.errors import FestpunktError
from pipelines.publish.exports.layers import Layer, Options

__all__ = ["Layer", "Options", "replacing", "write_layers"]

_MODULES = {
    ".csv": "text",
    ".parquet": "geoparquet",
    ".geoparquet": "geoparquet",
    ".gpkg": "geopackage",
    ".dxf": "dxf",
    ".xlsx": "xlsx",
    ".duckdb": "database",
}
SINGLE_TABLE = (".csv", ".parquet", ".geoparquet")


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Give a path beside `path` to write to, and rename it in at the end."""
    if not path.parent.is_dir():
        raise FestpunktError(f"{path}: the folder {path.parent} does not exist; create it first.")
    aside = path.with_name(f".{os.getpid()}-{path.name}")
    try:
        yield aside
        aside.replace(path)
    except OSError as error:
        raise FestpunktError(
            f"{path}: cannot be written ({error.strerror or error}); is it open in another program?"
        ) from error
    finally:
        aside.unlink(missing_ok=True)


def write_layers(path: Path, layers: Sequence[Layer], options: Options) -> None:
    """Write the layers. A format that holds one table takes the first."""
    module = _MODULES.get(path.suffix.lower())
    if module is None:
        raise FestpunktError(
            f"{path}: the ending {path.suffix!r} is no known format; use one of "
            f"{', '.join(_MODULES)}."
        )
    with replacing(path) as aside:
        import_module(f"pipelines.publish.exports.{module}").write(aside, layers, options)
