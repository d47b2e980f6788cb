"""A survey as a net of scalar readings between places, whatever method gave its coordinates."""

import math
from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple, TypeAlias

import numpy as np
from scipy import sparse
from scipy.spatial.distance import cdist

from geodcore.arrays import Bools, Floats, Ints
from geodcore.network import Network, ObservationKind
from geodcore.network.model import first_state, linearise_finite
from pipelines.readers.records import Measurement, Written
from schemas.message import Message
from schemas.records import RecordTable

Coordinates3D: TypeAlias = tuple[float, float, float]
"""Easting, northing and height, with NaN for what is not known."""
AXES = ("easting", "northing", "height")
"""The kinds of reading that are a coordinate."""
POSITION_BOUND_M = 1.0
HEIGHT_BOUND_M = 0.1
"""The least that we allow an unnoticed slip to move a point that is `ok`. Both are our own."""
NORTH = "\0north"
"""A place so far north that a direction to it is the same as a stated orientation."""
NORTH_PLACE = (0.0, 1e12, math.nan)
_PAIRS_AT_ONCE, _UNKNOWN_GAP_M = 100_000, 1000.0
_KINDS = {kind.name.lower(): kind.value for kind in ObservationKind}


class Tested(NamedTuple):
    """A reading whose `sigma` is a third of the misfit at which its checks fail."""

    reading: Measurement
    allowance: float
    """How far an unnoticed slip in it may move a point that is `ok`, in metres."""
    largest_slip: float = math.inf
    """What limits a slip outside the net: a measurement back, or that no value was written."""
    is_accepted: bool = False
    """A check on it has failed, and a person has accepted that."""
    cell: str | None = None
    """The same for all readings that would slip together, as with one instrument height."""
    written: Written | None = None


class Lookalike(NamedTuple):
    """Where a point would lie if one reading had the wrong sign, face or side.

    A distance to the point may be the same there, which no linear model can show.
    """

    point: str
    easting: float
    northing: float
    reading: int


class Guess(NamedTuple):
    """A point that lies on its side only because the right angle in this line is to turn right.

    Unless it `is_turn`, this line left two places, and neither fitted the readings that follow.
    """

    point: str
    file: str
    line: int
    is_turn: bool = True

    @property
    def reason(self) -> Message:
        if self.is_turn:
            return Message("unchecked_turn", file=self.file, line=self.line)
        return Message("unchecked_side", file=self.file, line=self.line)


@dataclass
class Net:
    """`positions` and `heights` give the item of each one that was computed. Others are fixed."""

    plane: str
    places: dict[str, Coordinates3D] = field(default_factory=dict)
    positions: dict[str, str] = field(default_factory=dict)
    heights: dict[str, str] = field(default_factory=dict)
    tested: list[Tested] = field(default_factory=list)
    lookalikes: list[Lookalike] = field(default_factory=list)
    parents: dict[str, list[str]] = field(default_factory=dict)
    books: list[list[str]] = field(default_factory=list)
    """Groups of files that may share a wrong unit of length or sense of angles."""
    unchecked_positions: list[str] = field(default_factory=list)
    unchecked_heights: list[str] = field(default_factory=list)
    """Fixed points that an earlier survey has computed, and that nothing confirms so far."""
    tape_length: float = 0.0
    guesses: list[Guess] = field(default_factory=list)

    def with_earlier(self, earlier: Sequence["Net"]) -> "Net":
        """Add the earlier nets that gave its unchecked points, so that it can confirm these."""
        whole = self
        for net in reversed(earlier):
            gave_position = net.positions.keys() & whole.unchecked_positions
            gave_height = net.heights.keys() & whole.unchecked_heights
            if net.plane == self.plane and (gave_position or gave_height):
                whole = whole._joined(net)
        return whole

    def _joined(self, other: "Net") -> "Net":
        places = other.places | self.places
        # One net may know a point's position and the other its height. `fmax` passes over NaN.
        for name in other.places.keys() & self.places.keys():
            places[name] = tuple(np.fmax(other.places[name], self.places[name]).tolist())
        positions, heights = other.positions | self.positions, other.heights | self.heights
        moved = [k._replace(reading=k.reading + len(self.tested)) for k in other.lookalikes]
        return Net(
            self.plane,
            places,
            positions,
            heights,
            self.tested + other.tested,
            self.lookalikes + moved,
            other.parents | self.parents,
            self.books + other.books,
            [n for n in self.unchecked_positions + other.unchecked_positions if n not in positions],
            [n for n in self.unchecked_heights + other.unchecked_heights if n not in heights],
            self.tape_length,
            self.guesses + other.guesses,
        )


NETS = RecordTable("nets", Net)


def books_of(files: Iterable[str]) -> list[list[str]]:
    """Each file can be wrong by itself, and all of a source together through their settings."""
    names = list(dict.fromkeys(files))
    return [[name] for name in names] + ([names] if len(names) > 1 else [])


def numbered(keys: Iterable[Hashable]) -> Ints:
    """Give equal keys one number, counting from zero as they first appear. None gets −1."""
    numbers: dict[Hashable, int] = {None: -1}
    return np.array([numbers.setdefault(key, len(numbers) - 1) for key in keys], dtype=np.intp)


def as_network(
    index: Mapping[str, int], coordinates: Floats, fixed: Bools, rows: Sequence[Measurement]
) -> Network:
    """`index` gives each point's row in `coordinates` and `fixed`. No line gets its own scale."""
    return Network(
        coordinates=coordinates,
        fixed=fixed,
        datum=np.zeros_like(fixed),
        kind=np.array([_KINDS[m.kind] for m in rows], dtype=np.intp),
        station=np.array([index[m.station] for m in rows], dtype=np.intp),
        target=np.array([index[m.target] for m in rows], dtype=np.intp),
        third=np.array([index[m.third or m.target] for m in rows], dtype=np.intp),
        circle=numbered(m.circle for m in rows),
        lift=np.array([m.lift for m in rows]),
        value=np.array([m.value for m in rows]),
        sigma=np.array([m.sigma for m in rows]),
        fourth=np.array([index[m.fourth or m.target] for m in rows], dtype=np.intp),
        radius=np.array([m.radius for m in rows]),
        scale=np.full(len(rows), -1),
    )


class Linear:
    """Readings linearised at the places as they were computed, not yet divided by deviations.

    `slots` says what each column of `design` is: three for each point, and then the circles.
    """

    def __init__(
        self,
        places: Mapping[str, Coordinates3D],
        positions: Iterable[str],
        heights: Iterable[str],
        rows: Sequence[Measurement],
    ) -> None:
        self.names = list(places)
        self.index = {name: k for k, name in enumerate(places)}
        fixed = np.ones((len(places), 3), dtype=bool)
        fixed[[self.index[name] for name in positions], :2] = False
        fixed[[self.index[name] for name in heights], 2] = False
        self.network = as_network(self.index, np.array(list(places.values())), fixed, rows)
        self.state = first_state(self.network)
        self.misfit, design = linearise_finite(self.network, self.state)
        is_free = np.append(~fixed.ravel(), np.ones(len(self.state) - fixed.size, dtype=bool))
        self.slots: Ints = np.flatnonzero(is_free)
        self.design = sparse.csr_array(design[:, self.slots])

    def whitened(self, sigma: Floats) -> sparse.csr_array:
        return sparse.csr_array(sparse.diags_array(1 / sigma) @ self.design)

    def by_result(self) -> sparse.csr_array:
        """Return the matrix that sums columns: row 2k is point k's position, 2k + 1 its height."""
        own = np.flatnonzero(self.slots < 3 * len(self.names))
        point, axis = np.divmod(self.slots[own], 3)
        shape = 2 * len(self.names), len(self.slots)
        return sparse.csr_array((np.ones(len(own)), (2 * point + (axis == 2), own)), shape)

    def nearest(self, rows: Ints, weights: Floats, points: Ints) -> Ints:
        """Tell for each point which of the readings ends nearest to it, by weighted distance."""
        if len(rows) == 1:
            return np.zeros_like(points)
        network, found = self.network, []
        places = network.coordinates[:, :2]
        ends = places[network.station[rows]], places[network.target[rows]]
        for some in np.array_split(points, 1 + len(points) * len(rows) // _PAIRS_AT_ONCE):
            gaps = np.minimum(*(cdist(places[some], end, "cityblock") for end in ends))
            gaps[np.isnan(gaps)] = _UNKNOWN_GAP_M
            found.append(((gaps + 1) * weights).argmin(axis=1))
        return np.concatenate(found)

    def is_kind(self, *kinds: ObservationKind) -> Bools:
        return np.isin(self.network.kind, kinds)
