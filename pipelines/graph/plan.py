"""What the graph is asked to do. A job file and a single command both come down to a plan."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from enum import Enum, StrEnum, auto
from typing import NamedTuple

from schemas.decisions import Decision
from schemas.identity import Locality
from schemas.job import Settings
from schemas.parts import StoredFile


class Stage(StrEnum):
    """The stages in their order. Each is a task of that name in Prefect."""

    READ = "read"
    COMPUTE = "compute"
    TIE = "tie"
    TRANSFORM = "transform"
    PARCELS = "parcels"
    CHECK = "check"
    STATUS = "status"
    PUBLISH = "publish"


class Goal(Enum):
    """How far along the graph the files go."""

    READ = auto()
    """Show what they hold."""
    COMPUTE = auto()
    """Compute the books, and leave the results in their own system."""
    CONVERT = auto()
    """Take one list to the target, row for row."""
    PUBLISH = auto()
    """Do everything. Only here may one file fail while the others go on."""


class SourceGroup(NamedTuple):
    """Files with the same settings: those of one [[source]] entry in one district."""

    settings: Settings
    files: tuple[str, ...]
    entry: int = 1
    """The number of that entry."""

    @property
    def locality(self) -> Locality:
        return Locality(self.settings.district)


@dataclass(frozen=True)
class Plan:
    """`inputs` has every file that the plan names, control files and grids included."""

    goal: Goal
    groups: tuple[SourceGroup, ...]
    inputs: Mapping[str, StoredFile]
    target: str | None = None
    decisions: tuple[Decision, ...] = ()
    decisions_file: str = ""
    not_data: Mapping[str, str] = field(default_factory=dict)
    """What each file is that lies among the sources and is only listed."""
    unfilled: Mapping[str, Sequence[str]] = field(default_factory=dict)
    """The files of the entries that require a setting and do not have it, by its key."""

    @property
    def acceptances(self) -> tuple[Decision, ...]:
        return tuple(decision for decision in self.decisions if decision.action == "accept")

    def decisions_on(self, file: str) -> tuple[Decision, ...]:
        """Return the corrections and exclusions of a file's lines."""
        return tuple(
            decision
            for decision in self.decisions
            if decision.action != "accept" and decision.file == file
        )
