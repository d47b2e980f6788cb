"""Moving a network to where most of its observations put it, whatever the others say.

This is iteratively reweighted least squares. Huber's weights come first, with a threshold that
falls step by step. Cauchy's weights then take all pull from the blunders, and restarts free the
figures that have settled in a wrong minimum. The deviations of each group of observations are
estimated on the way, as Helmert's variance components. All thresholds are our own.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from geodcore.angles import most_agreed
from geodcore.arrays import Bools, Floats, Ints, floats
from geodcore.network.model import Lineariser, Network, first_state
from geodcore.network.propagation import Probes, Reweigher, parts_of
from geodcore.network.restarts import restart

_HUBER_THRESHOLDS = (200, 100, 40, 15, 6, 3)
_CAUCHY_WIDTH, _CAUCHY_ROUNDS, _GROSS = 3.0, 2, 30.0
_MOST_REPEATS, _SETTLED_M = 6, 0.3
_FEW, _STRAGGLERS = 1000, 0.1
"""A step is repeated while it moves some point further than 0.3 m, since the equations bend. Of the
coordinates beyond the first thousand, a tenth may go on moving; restarts see to them."""
_CLIP, _KEPT_SHARE = 2.5, 0.978
"""A normalised residual counts at most so much. A normal variance keeps this share by that."""
_STATED_WEIGHT, _KIND_WEIGHT = 10.0, 20.0
"""The stated deviation counts as so much redundancy, and for one file that of its whole kind."""
_SMALLEST_FACTOR = 0.1
_PROBES = 24
_MOST_EXACT, _MOST_CLOSE = 1500, 40
"""Up to so many observations all tests are exact. Beyond, so many that are close to the bound."""
_STEADINESS = 3.0
"""An observation that `is_steady` may miss by so many times as much before it loses weight."""
_DAMPING = 1e-10
_RESTARTS = 4
_UNCONTROLLED = 1e-5
"""Below this redundancy number, an observation's residual says nothing."""
LEFT_OUT = 1e-8
"""The weight of a blunder. It pulls nothing, but the others' opinion of it can still be read."""


class Trust(NamedTuple):
    """What is known of each observation beforehand.

    Those of one `group` have a variance factor in common, from which each `file` may depart.
    Those of one `line` were written together. No estimate exceeds `largest_sigma`. An observation
    `is_steady` if no number was written for it, as with the zero offset of a point on its line.
    """

    group: Ints
    file: Ints
    line: Ints
    largest_sigma: Floats
    is_steady: Bools


class Tests(NamedTuple):
    """Each observation's normalised residual and redundancy number, as with its full weight."""

    sizes: Floats
    redundancy: Floats


def _cauchy(sizes: Floats) -> Floats:
    return floats((1 + (sizes / _CAUCHY_WIDTH) ** 2) ** -2.0)


class Reweighting:
    """`state` and `sigma` improve with each step. `weight` is what is left of each full weight."""

    def __init__(self, network: Network, trust: Trust, used: Bools, slots: Ints) -> None:
        self.network, self.trust, self.used, self.slots = network, trust, used, slots
        self.state, self.sigma = first_state(network), network.sigma.copy()
        self.weight = np.ones(len(used))
        self.is_open = np.zeros(len(network.coordinates), dtype=bool)
        """The points that may as well lie somewhere else."""
        self._lineariser = Lineariser(network, slots)
        self._linearise()
        self._reweigher = Reweigher(self.design, _DAMPING)
        if network.circles:
            self._orient_by_majority()

    @property
    def is_free(self) -> Bools:
        """Whether each point has both its coordinates in the plane among the unknowns."""
        eastings = 3 * np.arange(len(self.network.coordinates))
        return np.isin(eastings, self.slots) & np.isin(eastings + 1, self.slots)

    @property
    def is_kept(self) -> Bools:
        """Whether each observation is used, and has not been left out as a blunder."""
        return self.weight > 0.5

    @cached_property
    def _probes(self) -> list[sparse.csc_array]:
        count = len(self.used)
        probes = Probes.of(parts_of(self.design)[0], None if count <= _MOST_EXACT else _PROBES)
        return list(probes.blocks(sparse.eye_array(count)))

    def settle(self) -> None:
        start = self.state.copy()
        for threshold in _HUBER_THRESHOLDS:
            self._step(lambda sizes, bound=threshold: bound / np.maximum(sizes, bound))
        if len(self.slots) < _FEW:
            self._keep_start_if_better(start)
        for _ in range(_CAUCHY_ROUNDS):
            self._step(_cauchy)
            self.estimate_deviations(self.normalised())
        self._try_other_places()
        self._step(_cauchy)

    def _keep_start_if_better(self, start: Floats) -> None:
        """Huber's weights let one sharp direction pull known points away from a true start."""
        reached = self.state
        from_here, from_start = self._settle_from(reached), self._settle_from(start)
        self.state = reached if from_here < from_start + 0.5 else start
        self._linearise()

    def _settle_from(self, state: Floats) -> float:
        """Improve `state` in place. Return its cost, in which each gross misfit counts as one."""
        self.state = state
        self._linearise()
        for width in (10, 3):
            self._step(lambda sizes, own=width: _cauchy(sizes / own))
        return float(np.minimum(np.abs(self.misfit) / self.sigma / _GROSS, 1).sum())

    def _linearise(self) -> None:
        misfit, self.design = self._lineariser.at(self.state)
        self.misfit = np.where(self.used, np.nan_to_num(misfit), 0.0)

    def _orient_by_majority(self) -> None:
        """A mean orientation would share out a direction that is read in the wrong face."""
        circle, size = self.network.circle, self.network.coordinates.size
        rows = np.flatnonzero(self.used & (circle >= 0))
        rows = rows[np.argsort(circle[rows], kind="stable")]
        for own in np.split(rows, np.flatnonzero(np.diff(circle[rows])) + 1) if len(rows) else ():
            self.state[size + circle[own[0]]] -= most_agreed(self.misfit[own])
        self._linearise()

    def _step(self, weigh: Callable[..., Floats]) -> None:
        for _ in range(_MOST_REPEATS):
            slack = np.where(self.trust.is_steady, _STEADINESS, 1.0)
            moves = self.solve(weigh(np.abs(self.misfit) / self.sigma / slack))
            if (moves > _SETTLED_M).sum() <= _STRAGGLERS * max(len(moves) - _FEW, 0):
                return

    def solve(self, weight: Floats) -> Floats:
        """Take one step with these weights, and return how far each coordinate has moved."""
        self.weight = np.maximum(weight, LEFT_OUT) * self.used
        self.whitening = np.sqrt(self.weight) / self.sigma
        self.estimator = self._reweigher.estimator(self.design, self.whitening)
        step = self.estimator.shifts(self.misfit * self.whitening)
        self.state[self.slots] += step
        self._linearise()
        return np.abs(step[self.slots < self.network.coordinates.size])

    def normalised(self, bound: float = np.inf) -> Tests:
        """Test each observation against all others as they were weighted in the last step.

        In a large network the figures are estimates, but exact for a few just above `bound`.
        """
        design, count = self.estimator.design, len(self.used)
        left, taken = np.zeros((2, count))
        for block in self._probes:
            fitted = design @ self.estimator.shifts(block)
            taken += np.einsum("ij,ij->i", fitted, fitted)
            entries = block.tocoo()
            fitted[entries.row, entries.col] -= entries.data
            left += np.einsum("ij,ij->i", fitted, fitted)
        tests = self._tests(left, taken)
        is_close = (tests.sizes > bound) & (tests.sizes < 2 * bound) & (count > _MOST_EXACT)
        if len(rows := np.flatnonzero(is_close)[:_MOST_CLOSE]):
            shifts = self.estimator.shifts(sparse.eye_array(count, format="csc")[:, rows])
            taken[rows] = (design[rows] @ shifts).diagonal()
            left[rows] = 1 - taken[rows]
            tests = self._tests(left, taken)
        return tests

    def _tests(self, left: Floats, taken: Floats) -> Tests:
        """These are the shares of an error that stay in its residual, and that move the points."""
        # With its full weight, an observation's redundancy would be the others' share of it.
        own, others = left * self.weight, left * self.weight + taken
        redundancy = np.divide(own, others, out=np.zeros(len(own)), where=others > 0)
        share = left / np.maximum(left + taken, 1e-300)
        is_controlled = self.used & (redundancy > _UNCONTROLLED)
        sizes = np.abs(self.misfit) / self.sigma * np.sqrt(redundancy) / np.maximum(share, 1e-12)
        return Tests(np.where(is_controlled, sizes, 0.0), np.where(is_controlled, redundancy, 0.0))

    def estimate_deviations(self, tests: Tests, is_sound: Bools | bool = True) -> None:
        """Scale the deviations to what the residuals show, in which a blunder counts little."""
        stated, trust = self.network.sigma, self.trust
        _, pair = np.unique(trust.group * (trust.file.max() + 1) + trust.file, return_inverse=True)
        squares = (tests.sizes * self.sigma / stated) ** 2
        redundancy, factor = tests.redundancy * is_sound, floats((self.sigma / stated) ** 2)

        def pooled(by: Ints, prior: Floats | float, weight: float) -> Floats:
            clipped = np.minimum(squares, _CLIP**2 * factor) / _KEPT_SHARE
            total, count = (np.bincount(by, v)[by] for v in (clipped * redundancy, redundancy))
            return np.asarray((total + weight * prior) / (count + weight))

        for _ in range(8):
            factor = pooled(trust.group, 1.0, _STATED_WEIGHT)
        common = factor
        for _ in range(4):
            factor = pooled(pair, common, _KIND_WEIGHT)
        estimated = stated * np.sqrt(np.maximum(factor, _SMALLEST_FACTOR))
        self.sigma = np.minimum(estimated, np.maximum(trust.largest_sigma, stated))

    def _try_other_places(self) -> None:
        """Restart narrow spots, then wide ones, and then again those where that has helped."""
        network, free = replace(self.network, sigma=self.sigma), self.is_free
        for turn in range(_RESTARTS):
            found = restart(network, self.state, self.used, self.trust.line, free, is_wide=turn > 0)
            self.state = found.state
            free = found.is_improved if turn else free
            self.is_open = np.where(found.is_tried, found.is_open, self.is_open)
            if not free.any():
                break
        self._linearise()
