"""What the first bytes of a file, or of the members of a ZIP file, say about its kind."""

from pipelines.readers import nas, xml, zipped
from pipelines.readers.reading import Reading, ZipMember


def head_of(reading: Reading) -> bytes:
    with reading.source.open() as stream:
        return stream.read(4096)


def is_zip_of_files(reading: Reading, head: bytes) -> bool:
    is_outermost = reading.source.member is None
    return is_outermost and zipped.recognise(head) and not zipped.is_document(reading, head)


def nas_members(reading: Reading, members: list[ZipMember]) -> list[zipped.NumberedMember]:
    def is_nas(member: ZipMember) -> bool:
        with zipped.inside(reading, member):
            return xml.recognise(head_of(reading)) and nas.is_root(xml.root_name(reading))

    return zipped.numbered(reading, list(filter(is_nas, members)))
