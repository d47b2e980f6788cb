"""The records that readers give besides points. Metres and radians throughout."""

import math
from dataclasses import dataclass, field
from typing import Literal, NamedTuple, TypeAlias

from geodcore.arrays import Bools, Floats
from geodcore.plane import Position
from schemas.message import Message


class Written(NamedTuple):
    """A value as it stands in the book. `unit` names an angle unit, or is metres per unit."""

    text: str
    unit: str | float


@dataclass(frozen=True, slots=True)
class InstrumentFrame:
    """The station as the instrument knew it. A direction plus `orientation` is a bearing."""

    position: Position
    height: float | None
    orientation: float | None


class Shot(NamedTuple):
    """Where a sight stands in its book, and what it was taken to."""

    file: str
    line: int
    target: str


class LevelResult(NamedTuple):
    """A level's own height less the one that its readings give, from `first_line` on.

    `limit` is what the rounding of all these numbers can explain.
    """

    misfit: float
    limit: float
    first_line: int


@dataclass(slots=True, eq=False)
class Sight:
    """One row of a field book. On a measured line, `station` is the line's start."""

    file: str
    line: int
    original: str
    station: str
    target: str
    setup: str = ""
    set: str | None = None
    traverse: str | None = None
    code: str | None = None
    backsight: str | None = None
    line_end: str | None = None
    side: Literal["left", "right"] | None = None
    face: int | None = None
    direction: float | None = None
    angle: float | None = None
    bearing: float | None = None
    zenith: float | None = None
    distance: float | None = None
    slope_distance: float | None = None
    height_difference: float | None = None
    level_length: float | None = None
    instrument_height: float | None = None
    target_height: float | None = None
    along: float | None = None
    offset: float | None = None
    temperature: float | None = None
    eccentricity: complex = 0j
    """From the reflector to the point. The real part leads away, the imaginary one to the right."""
    reference: bool = False
    """A sight that only orients the circle, so its target need not become a point."""
    frame: InstrumentFrame | None = None
    stored: Position | None = None
    stored_height: float | None = None
    level_result: LevelResult | None = None
    scale: float = 1.0
    """The instrument's scale factor for the horizontal distance. A projection's own replaces it."""
    was_scaled: bool = False
    """Whether the recorded distance had `scale` in it, which the reader has taken out."""
    namesake: Shot | None = None
    """An earlier shot with the same point number, which the instrument stored elsewhere."""
    written: dict[str, Written] = field(default_factory=dict)
    setup_is_named: bool = False
    """Whether the book gave `setup`. Otherwise the reader named it after its first line."""
    back_line: int | None = None
    """Where the staff's back reading stands. All sights of one set-up of a level share it."""

    @property
    def points(self) -> list[str]:
        return [name for name in (self.station, self.target, self.backsight, self.line_end) if name]


ConditionKind: TypeAlias = Literal[
    "straight", "right-angle", "parallel", "line-distance", "intersection", "circle", "same"
]


@dataclass(slots=True, eq=False)
class Condition:
    """What a sketch says of some points without measuring it. docs/sketches.md has the kinds."""

    file: str
    line: int
    original: str
    kind: ConditionKind
    points: list[str]
    value: float | None = None
    sigma: float | None = None


class Ring(NamedTuple):
    """See `geodcore.rings`."""

    vertices: Floats
    on_arc: Bools


class SoilClass(NamedTuple):
    """A result of the soil valuation. `problem` says why it is not a valid one."""

    land_use: str
    symbol: str
    base_number: int | None
    value_number: int | None
    problem: Message | None


class WrittenArea(NamedTuple):
    """A registered area as it stands in the line `original`. Each part's `unit` is in m²."""

    line: int
    original: str
    parts: list[Written]


@dataclass(slots=True, eq=False)
class Tract:
    """A piece of land: a parcel, or an area of the soil valuation.

    It has either `boundary`, the names of its points ring by ring, or `polygons`, each an outer
    ring followed by its holes.
    """

    file: str
    line: int
    name: str
    district: str | None = None
    identifier: str | None = None
    official_area: float | None = None
    soil: SoilClass | None = None
    boundary: list[list[str]] = field(default_factory=list)
    polygons: list[list[Ring]] = field(default_factory=list)
    section: str | None = None
    written_areas: list[WrittenArea] = field(default_factory=list)
    """What `official_area` is the sum of."""


@dataclass(slots=True)
class ObjectVersion:
    """An object of the official cadastre, as one source gives it. `key` is its id everywhere.

    `since` is when this version began. `content` stands for all that was read but the name, and is
    None for a version that has ended or is marked invalid. A position has no `district`, and is not
    `is_named` if its point is missing from the source.
    """

    key: str
    line: int
    since: str
    content: str | None = None
    name: str = ""
    district: str | None = None
    is_named: bool = True


class Measurement(NamedTuple):
    """One scalar observation. `kind` is the lower-case name of an `ObservationKind`."""

    kind: str
    station: str
    target: str
    value: float
    sigma: float
    file: str
    line: int
    third: str | None = None
    circle: str | None = None
    lift: float = 0.0
    fourth: str | None = None
    radius: float = 0.0
    scale: str | None = None
    """The same for all lengths of one measured line."""
    condition: str | None = None
    """The kind of the condition that it stands for."""

    @property
    def points(self) -> list[str]:
        return [name for name in (self.station, self.target, self.third, self.fourth) if name]


@dataclass
class NetworkPoint:
    """`roles` holds for each axis "fixed", "free", "datum", or nothing."""

    file: str
    line: int
    coordinates: list[float] = field(default_factory=lambda: [math.nan] * 3)
    roles: list[str] = field(default_factory=lambda: [""] * 3)


@dataclass
class NetworkInput:
    """Points and scalar observations, ready to be adjusted."""

    points: dict[str, NetworkPoint] = field(default_factory=dict)
    measurements: list[Measurement] = field(default_factory=list)
    covariances: list[tuple[list[int], Floats]] = field(default_factory=list)
    a_posteriori: bool = True
    confidence: float | None = None
