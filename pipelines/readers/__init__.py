"""Readers: each turns one kind of file into records, and accounts for every line of it."""

import zlib
from collections.abc import Callable, Iterator
from typing import TypeAlias

import pyarrow as pa

from pipelines.readers import gama, nas, text, xml
from pipelines.readers.instruments import geodimeter, gsi, sdr, unsupported, zeiss
from pipelines.readers.reading import Reading, SourceFile
from pipelines.readers.rounds import split_rounds
from pipelines.readers.typed import read_table, workbook

__all__ = ["Reading", "SourceFile", "read_all", "read_points"]

_Reader: TypeAlias = Callable[[Reading, Iterator[text.Block]], Iterator[pa.Table]]
_INSTRUMENTS: tuple[tuple[Callable[[list[str]], bool], _Reader], ...] = (
    (gsi.recognise, gsi.read),
    (zeiss.recognise, zeiss.read),
    (sdr.recognise, sdr.read),
    (geodimeter.recognise, geodimeter.read),
)


def read_points(reading: Reading) -> Iterator[pa.Table]:
    """Read a file, yielding its points in batches and leaving all else in `reading`.

    A file that cannot be read raises `FestpunktError`. So does one that holds no record at all.
    """
    try:
        for batch in _dispatch(reading):
            if len(batch):
                yield batch
    except FileNotFoundError:
        raise reading.refusal("the file does not exist; check the path") from None
    except (OSError, EOFError, zlib.error) as error:
        cause = getattr(error, "strerror", None) or error
        raise reading.refusal(f"the file cannot be read ({cause}); check it and its path") from None
    split_rounds(reading)
    if not reading.record_lines:
        if reading.first_rejection:
            line, reason = reading.first_rejection
            raise reading.refusal(f"no row can be used, and in this first one {reason}", line)
        raise reading.refusal("the file holds no records; check that it is complete")


def read_all(source: SourceFile) -> tuple[Reading, list[pa.Table]]:
    reading = Reading(source)
    return reading, list(read_points(reading))


def _dispatch(reading: Reading) -> Iterator[pa.Table]:
    """Choose the reader by the file's content. Its name plays no part."""
    with reading.source.open() as stream:
        head = stream.read(4096)
    if workbook.recognise(head):
        return read_table(reading, workbook.blocks(reading))
    if xml.recognise(head):
        root = xml.root_name(reading)
        if root in gama.ROOTS:
            return gama.read(reading)
        if root.startswith("AX_"):
            return nas.read(reading)
        raise reading.refusal(
            f"XML with the root <{root}> is not supported; give gama-local or NAS"
        )
    first, blocks = text.peek(reading, text.blocks(reading))
    lines = [line for line in text.framed_lines(first, 400) if line.strip()]
    if not lines:
        raise reading.refusal("the file is empty; check that it is the right one")
    for recognise, read in _INSTRUMENTS:
        if recognise(lines):
            return read(reading, blocks)
    if name := unsupported.name_of(lines):
        raise reading.refusal(f"the format {name} is not supported; export the job as GSI or CSV")
    return read_table(reading, blocks)
