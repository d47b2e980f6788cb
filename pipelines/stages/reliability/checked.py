"""Which points are checked: those that no unnoticed slip in one reading can move far.

This is Baarda's external reliability. A reading with the redundancy number r hides slips of up to
3σ/√r, where 3σ is the misfit at which its checks fail. Each such slip is sent through the network.
"""

from bisect import insort
from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse

from geodcore.angles import GON
from geodcore.arrays import Bools, Floats, Ints
from geodcore.network import ANGULAR
from geodcore.network.propagation import Estimator, Probes, parts_of, redundancies
from pipelines.readers.records import Measurement
from pipelines.stages.items import Item, reached
from pipelines.stages.reliability import whole_books
from pipelines.stages.reliability.lookalikes import Lookalikes
from pipelines.stages.reliability.net import AXES, NORTH, POSITION_BOUND_M, Linear, Net
from schemas.message import Message, term

_LARGEST_SLIP_M = 1000.0
_NO_REDUNDANCY = 1e-4
_DATUM_HOLD = 1e-8
_MOST_NAMED = 3
_MOST_TRIED = 30


class Gap(NamedTuple):
    """Why a point is unchecked. `would_check` counts the points that fixing it anew would check."""

    point: str
    item: Item
    reason: Message
    file: str | None
    line: int | None
    would_check: int


@dataclass(frozen=True)
class Coverage:
    confirmed: list[Item]
    gaps: list[Gap]

    def with_confirmed(self, items: list[Item]) -> "Coverage":
        confirmed = dict.fromkeys([*items, *self.confirmed])
        return Coverage(list(confirmed), [gap for gap in self.gaps if gap.item not in confirmed])


class Sensitivity(NamedTuple):
    """What an adjustment knows of its readings already. A slip of zero is known to be harmless."""

    redundancy: Floats
    hidden_slip: Floats
    is_free: bool


class _Doubt(NamedTuple):
    """Something other than one reading that may be wrong unseen, and the results that it moves."""

    reason: Message
    file: str | None
    line: int | None
    results: Ints


def find_checked(net: Net, sensitivity: Sensitivity | None = None) -> Coverage:
    """Sort the computed positions and heights of a net into confirmed ones and gaps."""
    if not (net.positions or net.heights):
        return Coverage([], [])
    analysis = _Analysis(net, sensitivity)
    results = [(2 * analysis.linear.index[n], n, Item(item)) for n, item in net.positions.items()]
    results += [(2 * analysis.linear.index[n] + 1, n, Item(i)) for n, i in net.heights.items()]
    moved = analysis.weak_points()
    weak = {k: moved[k] for k, _, _ in results if k in moved}
    would_check = _would_check(weak, analysis)
    slips = analysis.slips_behind(weak)
    return Coverage(
        [item for k, _, item in results if k not in weak],
        [
            Gap(name, item, *analysis.explain(weak[k], slips[k]), would_check.get(k, 0))
            for k, name, item in results
            if k in weak
        ],
    )


class _Analysis:
    """A *result* is a position or a height, numbered as the rows of `Linear.by_result`."""

    def __init__(self, net: Net, sensitivity: Sensitivity | None) -> None:
        self.net, self.readings = net, [tested.reading for tested in net.tested]
        self.inherited = _inherited_readings(net)
        self.linear = linear = Linear(
            net.places,
            [*net.positions, *net.unchecked_positions],
            [*net.heights, *net.unchecked_heights],
            self.readings + self.inherited,
        )
        self.sigma, self.by_result = linear.network.sigma, linear.by_result()
        design = linear.whitened(self.sigma)
        cells, first_rows = self._shared_cells()
        # Along a grid line easting and northing do not meet, so each result joins its columns.
        joined = sparse.block_array([[design, cells], [self.by_result, None]], format="csr")
        self.row_part, self.result_part = np.split(parts_of(joined)[0], [len(self.sigma)])
        self.estimator = Estimator(design, damping=self._datum(design, sensitivity))
        self.redundancy, slips = self._hidden_slips(sensitivity)
        alone = np.flatnonzero(slips)
        columns = sparse.eye_array(len(slips), format="csc")[:, alone]
        shared = self._hidden_shared_slips(cells, first_rows)
        self.slips = sparse.hstack([sparse.diags_array(slips / self.sigma) @ columns, shared])
        # Each column of `slips` is a slip, and this is the row that stands for it.
        self.rows, self.first_shared = np.append(alone, first_rows), len(alone)
        self.probes = Probes.of(self.row_part[self.rows])
        self.doubts = list(self._doubts())

    def _datum(self, design: sparse.csr_array, sensitivity: Sensitivity | None) -> Floats | float:
        """Hold a free network by its sound points, or one loose point would seem to move all."""
        if sensitivity is None or not sensitivity.is_free:
            return 0.0
        weights = design.power(2)
        is_sound = np.append(sensitivity.hidden_slip == 0, np.zeros(len(self.inherited)))
        is_point = self.by_result.sum(axis=0) > 0
        is_held = is_point & (is_sound @ weights > weights.sum(axis=0) / 2)
        return np.where(is_held if is_held.any() else is_point, _DATUM_HOLD, 0.0)

    def _hidden_slips(self, sensitivity: Sensitivity | None) -> tuple[Floats, Floats]:
        """Return each row's redundancy number, and its largest hidden slip over its allowance."""
        tested, count = self.net.tested, len(self.readings)
        if sensitivity:
            redundancy, slips = sensitivity.redundancy, sensitivity.hidden_slip
        else:
            redundancy = redundancies(self.estimator, sparse.eye_array(len(self.sigma)))[:count]
            share = np.maximum(redundancy, 1e-16)
            # The residuals may also show a slip that happens to have passed all checks.
            shown = np.abs(self.estimator.leftovers(self._misfits()))[:count] / share
            in_sigmas = np.maximum(3 / np.sqrt(share), shown * (share > _NO_REDUNDANCY))
            slips = in_sigmas * self.sigma[:count]
        largest = np.where(self.linear.is_kind(*ANGULAR)[:count], np.pi, _LARGEST_SLIP_M)
        slips = np.minimum(np.minimum(slips, largest), [t.largest_slip for t in tested])
        slips = slips / np.array([t.allowance for t in tested])
        inherited = np.full(len(self.inherited), _LARGEST_SLIP_M)
        return np.append(redundancy, np.zeros_like(inherited)), np.append(slips, inherited)

    def _shared_cells(self) -> tuple[sparse.csc_array, Ints]:
        """Return a column for a slip of one metre in each shared cell, and its first row."""
        tested = self.net.tested
        sharers = Counter(t.cell for t in tested if t.cell and t.largest_slip)
        rows = np.flatnonzero([sharers[t.cell or ""] > 1 for t in tested])
        names = np.array([tested[row].cell for row in rows], dtype=str)
        _, first, column = np.unique(names, return_index=True, return_inverse=True)
        shape = len(self.sigma), len(first)
        return sparse.csc_array((1 / self.sigma[rows], (rows, column)), shape), rows[first]

    def _hidden_shared_slips(self, metre: sparse.csc_array, rows: Ints) -> sparse.csc_array:
        if not len(rows):
            return metre
        slips = 3 / np.sqrt(np.maximum(redundancies(self.estimator, metre), 1e-5))
        allowances = [self.net.tested[row].allowance for row in rows]
        return sparse.csc_array(metre @ sparse.diags_array(slips / allowances))

    def _misfits(self) -> Floats:
        """A part in which a person has accepted a failure counts as if it closed."""
        accepted = self.row_part[[k for k, t in enumerate(self.net.tested) if t.is_accepted]]
        return np.where(np.isin(self.row_part, accepted), 0.0, self.linear.misfit / self.sigma)

    def _moved(self, errors: Floats | sparse.csc_array) -> Bools:
        """Tell which results an error moves by more than 1, or each column of errors does."""
        return np.asarray(self.by_result @ self.estimator.shifts(errors) ** 2 > 1)

    def _doubts(self) -> Iterator[_Doubt]:
        linear, is_checked = self.linear, self.redundancy > _NO_REDUNDANCY
        faults = whole_books.unnoticed_faults(self.net, linear, self.estimator, is_checked)
        for reason, file, errors in faults:
            moved = self._moved(errors / POSITION_BOUND_M / self.sigma)
            yield _Doubt(reason, file, None, np.flatnonzero(moved))
        dependents: dict[str, list[str]] = defaultdict(list)
        for name, parents in self.net.parents.items():
            for parent in parents:
                dependents[parent].append(name)
        doubts = [
            (point, reason, self.readings[row].file, self.readings[row].line)
            for point, row, reason in self._lookalikes(is_checked)
        ]
        doubts += [(own.point, own.reason, own.file, own.line) for own in self.net.guesses]
        for point, reason, file, line in doubts:
            names = (n for n in reached([point], dependents) if n in linear.index)
            yield _Doubt(reason, file, line, np.array([2 * linear.index[name] for name in names]))

    def _lookalikes(self, is_checked: Bools) -> Iterator[tuple[str, int, Message]]:
        lookalikes = Lookalikes(self.net, self.linear, self.redundancy, is_checked)
        for image in lookalikes.mirror_images():
            reading = _worded(self.readings[image.reading])
            yield image.point, image.reading, Message("unchecked_lookalike", reading=reading)
        residuals = self.estimator.leftovers(self._misfits()) * self.sigma
        for point, row, correction in lookalikes.second_cuts(residuals):
            size = worded_size(correction, is_angular=lookalikes.is_angular[row])
            reading = _worded(self.readings[row])
            yield point, row, Message("unchecked_second_cut", reading=reading, size=size)

    def weak_points(self) -> dict[int, frozenset[int]]:
        """Return each result that can be moved too far, with the solves and doubts that move it.

        A doubt is numbered after the solves.
        """
        weak: dict[int, list[int]] = defaultdict(list)
        first = 0
        for moved in map(self._moved, self.probes.blocks(self.slips)):
            results, solves = np.nonzero(moved)
            for result, solve in zip(results.tolist(), (solves + first).tolist(), strict=True):
                weak[result].append(solve)
            first += moved.shape[1]
        for number, doubt in enumerate(self.doubts, self.probes.solves):
            for result in doubt.results.tolist():
                weak[result].append(number)
        return {result: frozenset(causes) for result, causes in weak.items()}

    def explain(
        self, causes: frozenset[int], slips: list[int]
    ) -> tuple[Message, str | None, int | None]:
        """Name what is unchecked behind a result, and where the first of it stands."""
        if not slips:
            reason, file, line, _ = self.doubts[min(causes) - self.probes.solves]
            return reason, file, line
        rows = self.rows[slips].tolist()
        if max(rows) >= len(self.readings):
            point = self.inherited[max(rows) - len(self.readings)].station
            return Message("unchecked_known_point", point=point), None, None
        named = list(dict.fromkeys(map(self._named, slips)))
        more = sum(cause < self.probes.solves for cause in causes) - len(rows)
        reason = (
            Message("unchecked_readings_and_more", readings=named, count=more)
            if more
            else Message("unchecked_readings", readings=named)
        )
        return reason, self.readings[rows[0]].file, self.readings[rows[0]].line

    def _named(self, slip: int) -> Message:
        own = self.readings[self.rows[slip]]
        if slip < self.first_shared or own.kind != "height_difference":
            return _worded(own)
        return Message("instrument_height_on", station=own.station, file=own.file, line=own.line)

    def slips_behind(self, weak: dict[int, frozenset[int]]) -> dict[int, list[int]]:
        """Return the first few slips that move each result.

        Of readings that share a solve, it is an unchecked one near the point that moves it.
        """
        sharing, asking = (defaultdict[tuple[int, int], list[int]](list) for _ in range(2))
        keys = zip(self.row_part[self.rows].tolist(), self.probes.solve.tolist(), strict=True)
        for slip, key in enumerate(keys):
            sharing[key].append(slip)
        for result, causes in weak.items():
            for solve in sorted(c for c in causes if c < self.probes.solves)[:_MOST_NAMED]:
                asking[int(self.result_part[result]), solve].append(result)
        found: dict[int, list[int]] = {result: [] for result in weak}
        for key, results in asking.items():
            rows, points = self.rows[sharing[key]], np.array(results) // 2
            weights = self.redundancy[rows] + _NO_REDUNDANCY
            nearest = self.linear.nearest(rows, weights, points).tolist()
            for result, k in zip(results, nearest, strict=True):
                insort(found[result], sharing[key][k])
        return found


def _inherited_readings(net: Net) -> list[Measurement]:
    """An unchecked known point enters as readings of its coordinates, which may be wrong."""
    axes = [(name, axis) for name in net.unchecked_positions for axis in (0, 1)]
    axes += [(name, 2) for name in net.unchecked_heights]
    return [Measurement(AXES[axis], n, n, net.places[n][axis], 1e-3, "", 0) for n, axis in axes]


def worded_size(size: float, *, is_angular: bool) -> Message:
    if is_angular:
        return Message("in_gon", size=abs(size) / GON)
    return Message("in_metres", size=abs(size))


def _worded(reading: Measurement) -> Message:
    station = reading.station.partition("\0")[0]
    if reading.target == NORTH:
        return Message("stated_orientation", station=station, file=reading.file, line=reading.line)
    if reading.target == station and not reading.condition:
        return Message("stored_station", station=station)
    return Message(
        "reading_at",
        kind=term("observation", reading.condition or reading.kind),
        station=station,
        target=reading.target,
        file=reading.file,
        line=reading.line,
    )


def _would_check(weak: dict[int, frozenset[int]], analysis: _Analysis) -> dict[int, int]:
    """Fixing a point anew checks all that can move it, and so each point that only that can move.

    It is counted for the points with most causes and for the commonest sets of causes.
    """
    parts: dict[int, dict[frozenset[int], list[int]]] = defaultdict(lambda: defaultdict(list))
    for result, causes in weak.items():
        parts[analysis.result_part[result]][causes].append(result)
    counts: dict[int, int] = {}
    for groups in parts.values():
        sizes = Counter({causes: len(results) for causes, results in groups.items()})
        widest = sorted(groups, key=len, reverse=True)[:_MOST_TRIED]
        tried = {*widest, *(causes for causes, _ in sizes.most_common(_MOST_TRIED))}
        for causes, results in groups.items():
            covered = (
                sum(n for other, n in sizes.items() if other <= causes) if causes in tried else 1
            )
            counts |= dict.fromkeys(results, covered)
    return counts
