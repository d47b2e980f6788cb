"""What is known of each file so far, and the evidence for it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias

from pipelines.errors import FestpunktError
from pipelines.readers import Reading, SourceFile, source_lines
from pipelines.reference.catalogue import Catalogue
from schemas.identity import Locality
from schemas.job import JOB_FILE
from schemas.message import Message, Text

Ask: TypeAlias = Callable[[Message], str]
"""Puts a question to the user. An empty answer leaves the matter open."""

Places: TypeAlias = dict[str, complex]
"""Easting + i·northing, by the point's name."""

_TITLE_LINES = 10


class Settled(NamedTuple):
    """A setting and what it rests on. Without a value, it is the setting's default that holds."""

    value: Any
    evidence: Text


class OpenSetting(NamedTuple):
    """A run stops for it, unless its default `is_assumed`."""

    options: Sequence[Any]
    reason: Text
    is_assumed: bool = False


@dataclass
class PointSample:
    """The points of one locality of a file. Of a large list, only those that can matter."""

    places: Places = field(default_factory=dict)
    heights: dict[str, float] = field(default_factory=dict)

    @property
    def names(self) -> set[str]:
        return self.places.keys() | self.heights.keys()


@dataclass(eq=False)
class Choices:
    """The settings of one file, or those at the top of the job file."""

    name: str
    settled: dict[str, Settled] = field(default_factory=dict, kw_only=True)
    open: dict[str, OpenSetting] = field(default_factory=dict, kw_only=True)

    def settle(self, key: str, value: Any, evidence: Text) -> None:
        self.settled[key] = Settled(value, evidence)
        self.open.pop(key, None)

    def value(self, key: str) -> Any:
        return self.settled[key].value if key in self.settled else None

    @property
    def required(self) -> list[str]:
        return [key for key, own in self.open.items() if not own.is_assumed]

    @property
    def values(self) -> dict[str, Any]:
        return {key: own.value for key, own in self.settled.items() if own.value is not None}


@dataclass(eq=False)
class Exhibit(Choices):
    """A file of the archive.

    `doubts` are the settings without which the reader refuses it, each with the reader's reason.
    `reading` and `samples` come from reading it with stand-ins for these.
    """

    source: SourceFile
    reading: Reading
    doubts: dict[str, Text] = field(default_factory=dict)
    samples: dict[Locality, PointSample] = field(default_factory=dict)
    is_readable: bool = True
    is_cut_short: bool = False
    is_control: bool = False
    label: str = ""
    """The words of its path that may name its village."""
    turn: int = 0
    """A book is computed after those with a lower turn, since it may use their points."""

    @property
    def content(self) -> str:
        return self.reading.content or "field book"

    @property
    def is_book(self) -> bool:
        return bool(self.reading.sights or self.reading.conditions or self.reading.network)

    @property
    def has_places(self) -> bool:
        return any(sample.places for sample in self.samples.values())

    @property
    def is_list(self) -> bool:
        return self.has_places and not self.is_book

    @property
    def needs_system(self) -> bool:
        has_outlines = any(tract.polygons for tract in self.reading.tracts)
        return has_outlines or self.content != "parcel register"

    @cached_property
    def first_lines(self) -> list[str]:
        """Those in which a title may stand."""
        return list(source_lines(self.source, 1, _TITLE_LINES).values())

    def used_names(self) -> set[str]:
        """Return the points that its readings or parcels name."""
        rings = (ring for tract in self.reading.tracts for ring in tract.boundary)
        return self.reading.names().union(*rings)


class Kinship(NamedTuple):
    """`agreeing` of the `common` names make the same figure in a list as in `other`."""

    other: Exhibit
    own_locality: Locality
    other_locality: Locality
    agreeing: list[str]
    common: int
    scale: float

    def is_all_of(self, own: Exhibit) -> bool:
        return not own.is_cut_short and len(self.agreeing) == len(
            own.samples[self.own_locality].places
        )


@dataclass
class Draft:
    catalogue: Catalogue
    systems_file: Path | None
    ask: Ask | None
    top: Choices = field(default_factory=lambda: Choices(JOB_FILE))
    files: list[Exhibit] = field(default_factory=list)
    left_out: list[Message] = field(default_factory=list)
    official: list[Exhibit] = field(default_factory=list)
    kin: dict[Exhibit, list[Kinship]] = field(default_factory=dict)
    conversions: set[Exhibit] = field(default_factory=set)
    """The lists in today's system that are only an old one, converted by formula."""

    def leave_open(self, own: Exhibit, key: str, options: Sequence[Any], reason: Text) -> None:
        """Ask for a setting that the evidence does not decide, or else mark it as open."""
        own.settled.pop(key, None)
        own.open[key] = OpenSetting(options, reason)
        is_system = key == "system"
        if not self.ask or not (options or is_system):
            return
        allowed = {str(option): option for option in options}
        shown = list(allowed) or Message("init_any_system")
        question = Message("init_question", file=own.name, key=key, reason=reason, options=shown)
        while answer := self.ask(question).strip():
            if answer in allowed or (is_system and self._is_system(answer)):
                own.settle(key, allowed.get(answer, answer), Message("init_answered"))
                return

    def _is_system(self, name: str) -> bool:
        try:
            self.catalogue.system(name)
        except FestpunktError:
            return False
        return True
