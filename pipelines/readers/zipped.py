"""ZIP files: which members hold data, and how their lines are numbered.

A ZIP file is one source. Its NAS members make one stock, since a point and its position may stand
in different ones. Their lines are numbered on, each member from the next full thousand.
"""

import re
import zipfile
import zlib
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import PurePosixPath
from typing import NamedTuple

from pipelines.errors import RefusedFileError, place
from pipelines.readers import not_data, xml_text
from pipelines.readers.reading import Reading, ZipMember
from schemas.message import Message

_SIGNS = b"PK\x03\x04", b"PK\x05\x06"
_OFFICE_PARTS = r"\[Content_Types\]\.xml|xl/workbook\.xml|mimetype|META-INF/manifest\.xml"
_ENCRYPTED = 0x1
_LINE_STEP = 1000


class NumberedMember(NamedTuple):
    """The member's own line 1 is line `offset` + 1 of the ZIP file."""

    member: ZipMember
    offset: int


def recognise(head: bytes) -> bool:
    return head.startswith(_SIGNS)


def is_document(reading: Reading, head: bytes) -> bool:
    """Tell an office program's file from a ZIP file of files. A broken one goes by its start."""
    with reading.source.path.open("rb") as stream:
        try:
            names = zipfile.ZipFile(stream).namelist()
        except (zipfile.BadZipFile, NotImplementedError, ValueError):
            return bool(re.match(rf"(?s).{{30}}({_OFFICE_PARTS}|docProps/|_rels/)".encode(), head))
    return any(re.fullmatch(_OFFICE_PARTS, name) for name in names)


def can_unpack(info: zipfile.ZipInfo) -> bool:
    """Only these two methods unpack piece by piece, so that a limit can hold."""
    is_plain = info.compress_type in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED)
    return is_plain and not info.flag_bits & _ENCRYPTED and info.header_offset >= 0


def _kind_of(archive: zipfile.ZipFile, info: zipfile.ZipInfo) -> str | None:
    """Return what a member is, if it is not data. Reading a damaged one will report it."""
    path = PurePosixPath(info.filename)
    if any(part == "__MACOSX" or part.startswith(".") for part in path.parts[:-1] if part != ".."):
        return "system file"
    if (kind := not_data.kind_by_name(path.name)) or not can_unpack(info):
        return kind
    try:
        with archive.open(info) as stream:
            return not_data.kind_by_content(path, stream)
    except (zipfile.BadZipFile, NotImplementedError, ValueError, EOFError, zlib.error):
        return None


@contextmanager
def data_members(reading: Reading) -> Iterator[list[ZipMember]]:
    """Open the file, and give its members by name, without read-me files, scans and the like."""
    with reading.source.path.open("rb") as stream:
        try:
            archive = zipfile.ZipFile(stream)
        except (zipfile.BadZipFile, NotImplementedError, ValueError) as error:
            raise reading.refusal(Message("zip_unreadable", cause=str(error))) from None
        files = sorted((i for i in archive.infolist() if i.file_size), key=lambda i: i.filename)
        kinds = {info: _kind_of(archive, info) for info in files}
        if papers := [i.filename for i, kind in kinds.items() if kind not in (None, "system file")]:
            reading.note(Message("zip_papers", names=papers))
        infos = [info for info, kind in kinds.items() if kind is None]
        if sum(info.file_size for info in infos) > reading.source.unpacked_limit:
            raise reading.refusal(Message("file_unpacks_too_large"))
        if locked := [info.filename for info in infos if not can_unpack(info)]:
            raise reading.refusal(Message("zip_member_locked", name=locked[0]))
        if not infos:
            raise reading.refusal(Message("zip_without_data"))
        yield [ZipMember(archive, info) for info in infos]


@contextmanager
def inside(reading: Reading, member: ZipMember) -> Iterator[None]:
    """Let the readers see one member as the file. A refusal names it and its own line."""
    whole = reading.source
    reading.source = replace(whole, member=member)
    try:
        yield
    except RefusedFileError as error:
        reason = Message("zip_within", place=place(member.name, error.line), reason=error.reason)
        raise reading.refusal(reason, needs=error.needs) from None
    except (zipfile.BadZipFile, NotImplementedError, UnicodeDecodeError) as error:
        raise reading.refusal(Message("zip_unreadable", cause=str(error)[:80])) from None
    finally:
        reading.source = whole


def numbered(reading: Reading, members: Sequence[ZipMember]) -> list[NumberedMember]:
    offsets = [0]
    for member in members[:-1]:
        with inside(reading, member):
            lines = xml_text.count_lines(reading)
        offsets.append(offsets[-1] + (lines // _LINE_STEP + 1) * _LINE_STEP)
    return list(map(NumberedMember, members, offsets))
