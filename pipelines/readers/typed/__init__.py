"""Tables that people type or save: one mechanism for lists, field books and parcel registers."""

from collections.abc import Iterator

import pyarrow as pa

from pipelines.readers import text
from pipelines.readers.reading import Reading
from pipelines.readers.typed.coordinates import read_coordinates
from pipelines.readers.typed.fieldbook import read_field_book
from pipelines.readers.typed.headings import TableKind
from pipelines.readers.typed.layout import find_layout
from pipelines.readers.typed.register import read_register
from pipelines.readers.typed.rows import split_blocks


def read_table(reading: Reading, blocks: Iterator[text.Block]) -> Iterator[pa.Table]:
    first, blocks = text.peek(reading, blocks)
    layout = find_layout(reading, first)
    reading.content = layout.content.value
    batches = split_blocks(reading, layout, blocks)
    if layout.content is TableKind.COORDINATES:
        yield from read_coordinates(reading, batches)
    elif layout.content is TableKind.PARCELS:
        read_register(reading, batches)
    else:
        read_field_book(reading, batches)
