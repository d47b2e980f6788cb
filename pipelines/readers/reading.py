"""A file to be read, and the account of what was found in it."""

import gzip
import io
import zipfile
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from operator import itemgetter
from pathlib import Path
from typing import IO, Literal, NamedTuple, TypeAlias, cast

import pyarrow as pa

from pipelines.errors import RefusedFileError
from pipelines.readers.frame import Frame
from pipelines.readers.records import Condition, NetworkInput, ObjectVersion, Sight, Tract
from pipelines.readers.stretches import Stretch, Stretches
from pipelines.reference.catalogue import length_unit, units, unknown_unit
from pipelines.reference.system import System
from schemas.decisions import Decision
from schemas.identity import Locality
from schemas.job import ReadSettings
from schemas.message import Message
from schemas.parts import ColumnSum
from schemas.tables import REJECTED

LARGEST_UNPACKED = 32 * 2**30
LARGEST_RATIO = 200
"""A packed file may grow this many times. Real lists and NAS files grow 3 to 40 times."""
MOST_NAMED = 12
"""A message names so many points, lines or files."""

Content: TypeAlias = Literal[
    "",
    "coordinate list",
    "field book",
    "chain survey",
    "levelling book",
    "parcel register",
    "conditions",
    "cadastre",
    "network",
]
"""What a file holds. It is empty until the reader knows."""


class HeightColumn(NamedTuple):
    """A list's column of heights. `is_plain` says that one cell holds each, in metres."""

    label: str
    is_plain: bool


class ZipMember(NamedTuple):
    archive: zipfile.ZipFile
    info: zipfile.ZipInfo

    @property
    def name(self) -> str:
        return self.info.filename


@dataclass(frozen=True)
class SourceFile:
    """`name` is what records and messages call the file; `path` is where its bytes are.

    A DataFrame has no path, and is `frame`. While a member of a ZIP file is read, that is `member`.
    """

    name: str
    path: Path
    settings: ReadSettings = field(default_factory=ReadSettings)
    system: System | None = None
    decisions: Sequence[Decision] = ()
    member: ZipMember | None = None
    side_files: Mapping[str, Path] = field(default_factory=dict)
    """The files that belong to it, by their endings, such as a Shapefile's `.dbf`."""
    frame: Frame | None = None

    @contextmanager
    def open(self) -> Iterator[IO[bytes]]:
        """Open the file, unpacking gzip."""
        with self._open_as_it_is() as stream:
            packed = stream.read(2) == b"\x1f\x8b"
        with self._open_as_it_is() as stream:
            yield cast("IO[bytes]", gzip.GzipFile(fileobj=stream, mode="rb")) if packed else stream

    def _open_as_it_is(self) -> IO[bytes]:
        if self.frame:
            return io.BytesIO(self.frame.text)
        return self.member.archive.open(self.member.info) if self.member else self.path.open("rb")

    @property
    def size(self) -> int:
        return len(self.frame.text) if self.frame else self.path.stat().st_size

    @property
    def unpacked_limit(self) -> int:
        """A member of a ZIP file has its share of the limit, in case it is packed once more."""
        size = self.size
        limit = max(size, min(LARGEST_UNPACKED, 2**26 + LARGEST_RATIO * size))
        if self.member:
            return max(self.member.info.file_size, limit * self.member.info.compress_size // size)
        return limit


class Reading:
    """What a reader found. Each line counts as a record, as rejected, or as of no content."""

    def __init__(self, source: SourceFile) -> None:
        self.source, self.settings, self.system = source, source.settings, source.system
        self.format = ""
        self.content: Content = ""
        self.detected: list[Message] = []
        self.is_geographic = False
        """Whether the points' easting and northing are longitude and latitude in radians."""
        self.states_system = False
        """Whether the file itself names its reference system."""
        self.height_column: HeightColumn | None = None
        self.has_stored_fractions = False
        """Whether a workbook holds fractions as numbers, which come with a decimal point."""
        self.lines = self.record_lines = self.rejected_lines = self.other_lines = 0
        self.share_read: float | None = None
        """How much of a text file the `lines` so far make up. Unknown if it is packed."""
        self.unended_line: int | None = None
        """The last line of a text, if it has no line end. The file may have broken off there."""
        self.sights: list[Sight] = []
        self.conditions: list[Condition] = []
        self.tracts: list[Tract] = []
        self.stretches = Stretches(
            [Stretch(0, Locality(self.settings.district, self.settings.section))]
        )
        self.versions: list[ObjectVersion] = []
        self.network: NetworkInput | None = None
        self.sums: list[ColumnSum] = []
        self.unused_fields: set[str] = set()
        """What an instrument or a layer has recorded and no result takes up. Notes name each."""
        self.applied: list[str] = []
        self.excluded: set[int] = set()
        self.known_faults: dict[int, Message] = {}
        """What a workbook knows to be wrong with a line, and the line's text cannot show."""
        self.first_rejection: tuple[int, Message] | None = None
        self._rejected: list[tuple[int, str, Message]] = []

    @property
    def date(self) -> str | None:
        return None if self.settings.date is None else str(self.settings.date)

    def names(self) -> set[str]:
        """Return the points that its readings and conditions name."""
        names = {name for sight in self.sights for name in sight.points}
        names.update(name for condition in self.conditions for name in condition.points)
        return names.union(self.network.points if self.network else ())

    def prefixes(self) -> tuple[str, ...]:
        """Return what stands before the first colon in those names."""
        return tuple(sorted({name.partition(":")[0] for name in self.names() if ":" in name}))

    def chunks(self, size: int) -> Iterator[bytes]:
        """Yield the file's bytes, unpacked, but no more of them than its limit allows."""
        left = self.source.unpacked_limit
        with self.source.open() as stream:
            while chunk := stream.read(size):
                left -= len(chunk)
                if left < 0:
                    raise self.refusal(Message("file_unpacks_too_large"))
                yield chunk

    def note(self, finding: Message) -> None:
        if finding not in self.detected:
            self.detected.append(finding)

    def reject(self, line: int, text: str, reason: Message) -> None:
        if line in self.excluded:
            self.other_lines += 1
            return
        self.rejected_lines += 1
        reason = self.known_faults.get(line, reason)
        self._rejected.append((line, text, reason))
        if self.first_rejection is None or line < self.first_rejection[0]:
            self.first_rejection = line, reason

    def take_rejected(self) -> pa.Table:
        """Hand over the rows rejected since the last call."""
        rows, self._rejected = sorted(self._rejected, key=itemgetter(0)), []
        line, text, reason = ([row[k] for row in rows] for k in range(3))
        return REJECTED.from_columns(
            len(rows), file=self.source.name, line=line, text=text, reason=reason
        )

    def refusal(
        self, reason: Message, line: int | None = None, needs: str | None = None
    ) -> RefusedFileError:
        return RefusedFileError(self.source.name, line, reason, needs)

    def length_factor(self, default: float = 1.0) -> float:
        """Return the metres in one unit of a length whose unit the file does not state."""
        name = self.settings.length_unit
        if name is None:
            return default
        if isinstance(name, str) and name not in units():
            raise self.refusal(unknown_unit(name))
        unit = length_unit(name)
        if unit.confirmed:
            self.note(Message("length_unit_used", unit=name, metres=unit.metres))
        else:
            self.note(
                Message(
                    "length_unit_unconfirmed", unit=name, metres=unit.metres, source=unit.source
                )
            )
        return unit.metres
