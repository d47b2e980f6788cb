"""Readers: each turns one kind of file into records, and accounts for every line of it."""

import gzip
import zlib
from collections.abc import Iterator

import pyarrow as pa

from pipelines.errors import unreadable
from pipelines.readers import gama, landxml, layers, nas, no_height, text, xml, zipped
from pipelines.readers.containers import head_of, is_zip_of_files, nas_members
from pipelines.readers.decisions import corrected
from pipelines.readers.instruments import formats, unsupported
from pipelines.readers.quoting import place_in_zip, source_lines
from pipelines.readers.reading import MOST_NAMED, Content, Reading, SourceFile
from pipelines.readers.rounds import split_rounds
from pipelines.readers.typed import read_frame_of_points, read_table, workbook
from schemas.message import Message

__all__ = [
    "Content",
    "Reading",
    "SourceFile",
    "corrected",
    "place_in_zip",
    "read_all",
    "read_points",
    "source_lines",
]

_SETTING_FOR = {
    "cell_decimal_mark_doubtful": "decimal",
    "axes_seem_swapped": "columns",
    "complement_seems_unmarked": "complements",
}


def read_points(reading: Reading) -> Iterator[pa.Table]:
    """Read a file, yielding its points in batches and leaving all else in `reading`.

    Content that cannot be used, or holds no record at all, raises `RefusedFileError`. A failure
    of the system raises `TransientError`, and a wrong path a plain `FestpunktError`.
    """
    try:
        for batch in _dispatch(reading):
            if len(batch) and len(cleared := no_height.clear_points(reading, batch)):
                yield cleared
    except (gzip.BadGzipFile, EOFError, zlib.error) as error:
        raise reading.refusal(Message("file_unreadable", cause=str(error))) from None
    except OSError as error:
        reason = Message("file_unreadable", cause=error.strerror or str(error))
        if isinstance(error, FileNotFoundError):
            reason = Message("file_missing")
        raise unreadable(reading.source.name, reading.source.path, error, reason) from None
    no_height.clear_sights(reading)
    split_rounds(reading)
    if reading.unused_fields:
        reading.note(Message("fields_not_used", fields=sorted(reading.unused_fields)))
    if not reading.record_lines:
        if reading.first_rejection:
            line, reason = reading.first_rejection
            raise reading.refusal(
                Message("no_usable_row", reason=reason), line, _setting_for(reason)
            )
        raise reading.refusal(Message("file_without_records"))


def _setting_for(reason: Message) -> str | None:
    """Return the setting that a rejected row asks for, in its reason or in the cause within it."""
    cause = reason.parameters.get("cause")
    return _SETTING_FOR.get(cause.code if isinstance(cause, Message) else reason.code)


def read_all(source: SourceFile) -> tuple[Reading, list[pa.Table]]:
    reading = Reading(source)
    return reading, list(read_points(reading))


def _read_zip(reading: Reading) -> Iterator[pa.Table]:
    """Read all NAS members as one stock, or else the only member that may hold data."""
    with zipped.data_members(reading) as members:
        stock = nas_members(reading, members)
        for member, offset in stock:
            reading.note(Message("zip_member_lines", name=member.name, first=offset + 1))
        if stock:
            if others := set(members) - {member for member, _ in stock}:
                reading.note(Message("zip_others_unread", names=sorted(m.name for m in others)))
            yield from nas.read_members(reading, stock)
        elif len(members) == 1:
            reading.note(Message("zip_member_lines", name=members[0].name, first=1))
            with zipped.inside(reading, members[0]):
                yield from _dispatch(reading)
        else:
            names = [member.name for member in members[:MOST_NAMED]]
            raise reading.refusal(Message("zip_several_members", names=names))


def _read_xml(reading: Reading) -> Iterator[pa.Table]:
    root = xml.root_name(reading)
    if root in gama.ROOTS:
        return gama.read(reading)
    if nas.is_root(root):
        return nas.read(reading)
    if root == landxml.ROOT:
        return landxml.read(reading)
    raise reading.refusal(Message("xml_root_unsupported", root=root))


def _dispatch(reading: Reading) -> Iterator[pa.Table]:
    """Choose the reader by the file's content. Its name plays no part."""
    if reading.source.frame and (listed := read_frame_of_points(reading, reading.source.frame)):
        return listed
    head = head_of(reading)
    if layers.recognise(head):
        if reading.source.member:
            raise reading.refusal(Message("zip_holds_layer"))
        return layers.read(reading)
    if is_zip_of_files(reading, head):
        return _read_zip(reading)
    if workbook.recognise(head):
        return read_table(reading, workbook.blocks(reading), workbook.blocks)
    if xml.recognise(head):
        return _read_xml(reading)
    first, blocks = text.peek(reading, text.blocks(reading))
    lines = [line for line in text.framed_lines(first, 400) if line.strip()]
    if not lines:
        raise reading.refusal(Message("file_empty"))
    for recognise, read in formats.READERS:
        if recognise(lines):
            return read(reading, blocks)
    unsupported.refuse(reading, lines)
    return read_table(reading, blocks)
