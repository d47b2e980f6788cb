"""CSV and JSON, formatted a column at a time."""

import codecs
import json
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import IO, Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from pipelines.publish.exports.layers import Layer, Options, flat
from pipelines.readers.typed.numbers import raw_bytes

_DECIMALS = {"easting": 5, "northing": 5, "accuracy_m": 5} | dict.fromkeys(
    ("latitude", "longitude", "scale", "convergence_gon"), 10
)
_JSON_ROWS = 50_000


def write(path: Path, layers: Sequence[Layer], options: Options) -> None:
    with path.open("wb") as stream:
        if options.german:  # without a byte order mark, Excel assumes the local code page
            stream.write(codecs.BOM_UTF8)
        write_csv(stream, layers[0].batches, options)


def write_csv(
    stream: IO[bytes], batches: Iterable[pa.Table], options: Options, *, rounded: bool = True
) -> None:
    """Write the batches. If `rounded`, coordinates are rounded to 0.01 mm."""
    separator = ";" if options.german else ","
    for number, table in enumerate(flat(batches)):
        if number == 0:
            headings = _text_cells(pa.array(options.headings(table), pa.string()), separator)
            stream.write(separator.join(headings.to_pylist()).encode() + b"\n")
        cells = [
            _csv_cells(_DECIMALS.get(name) if rounded else None, column.combine_chunks(), separator)
            for name, column in zip(table.column_names, table.columns, strict=True)
        ]
        pieces = [piece for cell in cells for piece in (cell, separator)]
        stream.write(_joined([*pieces[:-1], "\n"]))


def _joined(pieces: Sequence[pa.Array | str]) -> bytes:
    return raw_bytes(pc.binary_join_element_wise(*pieces, "", null_handling="replace")).tobytes()


def _csv_cells(places: int | None, column: pa.Array, separator: str) -> pa.Array:
    if not (pa.types.is_floating(column.type) or pa.types.is_decimal(column.type)):
        return _text_cells(column.cast(pa.string()), separator)
    mark = "," if separator == ";" else "."
    values = column.cast(pa.float64()).to_numpy(zero_copy_only=False)
    if places is None or not np.nanmax(np.abs(values), initial=0) < 1e8:
        return pc.replace_substring(column.cast(pa.string()), ".", mark)
    missing = np.isnan(values)
    units = np.rint(np.where(missing, 0, values) * 10.0**places).astype(np.int64)
    digits = pc.ascii_lpad(pa.array(np.abs(units), mask=missing).cast(pa.string()), places + 1, "0")
    text = pc.binary_replace_slice(digits, -places, -places, mark)
    if not (is_negative := units < 0).any():
        return text
    return pc.if_else(is_negative, pc.binary_join_element_wise("-", text, ""), text)


def _text_cells(column: pa.Array, separator: str) -> pa.Array:
    """Text that a spreadsheet would run as a formula gets an apostrophe before it.

    Quotes keep a text with a comment mark from being taken for a comment when it is read again.
    """
    if not np.isin(raw_bytes(column), list(f'=+-@#\t\r\n"{separator}'.encode())).any():
        return column
    formula = pc.and_not(
        pc.match_substring_regex(column, r"^\s*[=+\-@]"),
        pc.match_substring_regex(column, r"^-\d+([.,]\d+)?$"),
    )
    column = pc.if_else(formula, pc.binary_join_element_wise("'", column, ""), column)
    quoted = pc.binary_join_element_wise('"', pc.replace_substring(column, '"', '""'), '"', "")
    return pc.if_else(pc.match_substring_regex(column, f'^#|["\r\n{separator}]'), quoted, column)


def write_json_list(stream: IO[bytes], batches: Iterable[pa.Table]) -> None:
    """Write the rows as a list of objects, one to a line."""
    opening = b"["
    for whole in batches:
        for start in range(0, len(whole), _JSON_ROWS):
            objects = _json_objects(whole[start : start + _JSON_ROWS])
            stream.write(opening + objects.removeprefix(b",") if opening else objects)
            opening = b""
    stream.write(opening + b"]")


def _json_objects(table: pa.Table) -> bytes:
    """Each comes after a comma and a line break."""
    pieces: list[pa.Array | str] = [pa.repeat(",\n{", len(table))]
    for index, column in enumerate(next(flat([table])).columns):
        field, comma = table.field(index), ", " if index else ""
        cells = _json_cells(field.type, column.combine_chunks())
        pieces += [f"{comma}{json.dumps(field.name)}: ", cells]
    return _joined([*pieces, "}"])


def _json_cells(kind: pa.DataType, column: pa.Array) -> pa.Array | str:
    if column.null_count == len(column):
        return "null"
    text = column.cast(pa.string())
    if pa.types.is_floating(kind):
        text = pc.if_else(pc.is_finite(column), text, None)
    elif not (
        pa.types.is_integer(kind)
        or pa.types.is_boolean(kind)
        or pa.types.is_decimal(kind)
        or pa.types.is_nested(kind)
    ):
        raw = raw_bytes(text)
        if ((raw < 32) | (raw == ord('"')) | (raw == ord("\\"))).any():
            return pa.array([json.dumps(value, ensure_ascii=False) for value in text.to_pylist()])
        text = pc.binary_join_element_wise('"', text, '"', "")
    return pc.fill_null(text, "null")


def write_json_object(stream: IO[bytes], members: Mapping[str, Any]) -> None:
    """Write one object, in which a table becomes a list."""
    for number, (name, value) in enumerate(members.items()):
        stream.write(f"{',' if number else '{'}\n{json.dumps(name)}: ".encode())
        if isinstance(value, pa.Table):
            write_json_list(stream, [value])
        else:
            stream.write(json.dumps(value, ensure_ascii=False, indent=1, allow_nan=False).encode())
    stream.write(b"\n}\n")
