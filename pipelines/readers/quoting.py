"""The lines of a file of any kind, as a person sees them and a decision quotes them."""

import gzip
import zlib
from collections.abc import Iterator
from contextlib import suppress

from pipelines.errors import RefusedFileError, place
from pipelines.readers import layers, text, xml, xml_text, zipped
from pipelines.readers.containers import head_of, is_zip_of_files, nas_members
from pipelines.readers.reading import Reading, SourceFile
from pipelines.readers.typed import workbook
from schemas.message import Text

_DAMAGE = (RefusedFileError, gzip.BadGzipFile, EOFError, zlib.error)


def source_lines(source: SourceFile, first: int, last: int) -> dict[int, str]:
    """Return the lines from `first` to `last` by their numbers, with the corrections made.

    An excluded line is among them. A line that the file does not have, that cannot be read, or
    that is longer than `text.LONGEST_LINE` is not.
    """
    found: dict[int, str] = {}
    with suppress(*_DAMAGE):
        found.update(_lines(Reading(source), range(max(first, 1), last + 1)))
    return found


def place_in_zip(source: SourceFile, line: int) -> Text | None:
    """Return the member and its own line, if the file is a ZIP file of NAS files."""
    reading = Reading(source)
    head = head_of(reading)
    if layers.recognise(head) or not is_zip_of_files(reading, head):
        return None
    with suppress(*_DAMAGE), zipped.data_members(reading) as members:
        for member, offset in reversed(nas_members(reading, members)):
            if offset < line:
                return place(member.name, line - offset)
    return None


def _lines(reading: Reading, wanted: range) -> Iterator[tuple[int, str]]:
    head = head_of(reading)
    if layers.recognise(head):
        if not reading.source.member:
            yield from layers.lines(reading, wanted)
    elif is_zip_of_files(reading, head):
        yield from _zipped_lines(reading, wanted)
    elif xml.recognise(head):
        yield from xml_text.lines(reading, wanted)
    else:
        for block in workbook.blocks(reading) if workbook.recognise(head) else text.blocks(reading):
            end = block.first + block.count
            for number in range(max(block.first, wanted.start), min(end, wanted.stop)):
                yield number, block.line(number)
            if end >= wanted.stop:
                return


def _zipped_lines(reading: Reading, wanted: range) -> Iterator[tuple[int, str]]:
    with zipped.data_members(reading) as members:
        stock = nas_members(reading, members)
        ends = [own.offset for own in stock[1:]] + [wanted.stop]
        for (member, offset), end in zip(stock, ends, strict=False):
            if offset < wanted.stop and wanted.start <= end:
                with zipped.inside(reading, member):
                    yield from xml_text.lines(reading, wanted, offset)
        if not stock and len(members) == 1:
            with zipped.inside(reading, members[0]):
                yield from _lines(reading, wanted)
