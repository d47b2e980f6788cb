"""What each stage hands to the next: a part, which is some stored tables and a few typed values."""

from typing import Annotated, Literal, TypeAlias

from pydantic import Field

from schemas.base import Strict
from schemas.identity import Locality
from schemas.job import ConversionSettings, FitModel
from schemas.message import Message, Text
from schemas.steps import ConversionStep
from schemas.summary import AdjustmentSummary, PointCounts, Summary


class StoredFile(Strict):
    """A file of the store. The path is relative to the store, with forward slashes."""

    path: str
    sha256: str
    size: int


class StoredTable(StoredFile):
    rows: int = 0


class Part(Strict):
    """`tables` holds only those with rows. `notes` are assumptions that a reviewer must read."""

    tables: dict[str, StoredTable] = Field(default_factory=dict)
    notes: tuple[Text, ...] = ()

    def files(self) -> list[StoredTable]:
        return list(self.tables.values())


class PlainPart(Part):
    """A part that consists of its tables alone."""

    type: Literal["plain"] = "plain"


class LineCounts(Strict):
    lines: int
    record_lines: int
    rejected_lines: int
    other_lines: int


class ColumnSum(Strict):
    """A sum, carry-over (Übertrag) or result in a form, against the rows from `first_line` on."""

    heading: str
    line: int
    first_line: int
    written: float
    computed: float
    rounding: float


NOT_DATA = "not data"
"""The content of a file that is listed and not read, such as a scan."""


class SourcePart(Part):
    """What came of one file, or of the books of one survey. `file` is then the first of them."""

    file: str
    locality: Locality
    """That of its settings, or of a survey's first row."""
    localities: tuple[Locality, ...] = ()
    """All that its columns, headings and point names lead to."""
    is_shared: bool = False

    @property
    def districts(self) -> set[str]:
        return {place.district for place in (self.locality, *self.localities)}


class ReadPart(SourcePart):
    """One parsed file. Its tables are the points, sights, network and tracts that it holds."""

    type: Literal["read"] = "read"
    sha256: str | None
    date: str | None = None
    prefixes: tuple[str, ...] = ()
    """What stands before a colon in the names of its points, as in `Neudorf:17`."""
    is_control: bool = False
    format: str
    content: str
    system: str | None
    states_system: bool
    """The file names its system itself, so that a user cannot have mistaken it."""
    is_geographic: bool
    has_outlines: bool
    """Its tracts bring their own coordinates, and do not name boundary points."""
    detected: tuple[Message, ...]
    counts: LineCounts
    applied: tuple[str, ...] = ()
    """The ids of the decisions that changed or excluded a line of it."""
    refusal: Text | None = None
    sums: tuple[ColumnSum, ...] = ()


class SurveyPart(SourcePart):
    """The results of the books that were computed together."""

    type: Literal["survey"] = "survey"
    held_files: tuple[str, ...] = ()
    """The files of the points that its conditions hold."""
    system: str | None
    adjustment: AdjustmentSummary | None = None
    has_own_frame: bool = False
    """Its points hang on an instrument's station or on a free network, and not only on lists."""
    used_routes: tuple[str, ...] = ()
    """The routes by which its known points came from another system."""
    is_anchored: bool = False
    """All its known points came back from their published places by its own route's formula."""
    refusal: Text | None = None


class TieFit(Strict):
    """Together with the table `identical_points`, this is all that is needed to apply a tie."""

    model: FitModel
    method: Literal["none", "inverse-distance", "triangles", "spline"]
    factor: tuple[float, float]
    """The factors on easting and northing that undo a mirror image or a foreign unit."""
    rms: float
    """The error of identical points that were left out in turn."""
    steps: tuple[ConversionStep, ...]
    control_accuracy: float = 0.0
    """What the official coordinates are stated to be good to. No tied point is better."""


class TiePart(Part):
    """A fit on identical points, or the reason why there is none."""

    type: Literal["tie"] = "tie"
    fit: TieFit | None = None
    refusal: Text | None = None


class Route(Strict):
    """The way of one district's points from a source system to the target."""

    name: str
    system: str
    locality: Locality
    settings: ConversionSettings
    grid: StoredFile | None = None
    tie: TiePart | None = None


class SecondComputation(Strict):
    """A sample of one file's points, converted again by other means."""

    file: str
    route: str
    points: int
    difference: float | None
    """The largest one, in metres. It is None if the other means gave no result at all."""
    limit: float
    means: Text
    tile_error: float
    ways: tuple[int, ...] = (0,)
    """The numbers of the conversion's ways that the file's points took."""


class Stray(Strict):
    """A listed point, and how many metres it lies from the rest of its list."""

    point: str
    line: int
    gap: float
    locality: Locality = Locality()


class PlacedPart(SourcePart):
    """The points of a file or a survey in the target system."""

    type: Literal["placed"] = "placed"
    route: str | None = None
    counts: PointCounts
    files_with_points: tuple[str, ...]
    located: int = 0
    """How many have a position, and not only a height."""
    identical: int = 0
    """How many are identical points of the route's tie."""
    needs_confirming: bool = False
    """Only the user's setting says which system they were in."""
    second_computation: SecondComputation | None = None
    strays: tuple[Stray, ...] = ()


class ParcelPart(Part):
    type: Literal["parcels"] = "parcels"
    second_computations: tuple[SecondComputation, ...] = ()


class StatusPart(Part):
    """The final checks, parcels and decisions, the files of the final points, and the verdict."""

    type: Literal["status"] = "status"
    points: tuple[StoredTable, ...]
    summary: Summary

    def files(self) -> list[StoredTable]:
        return [*super().files(), *self.points]


AnyPart: TypeAlias = Annotated[
    PlainPart | ReadPart | SurveyPart | TiePart | PlacedPart | ParcelPart | StatusPart,
    Field(discriminator="type"),
]
