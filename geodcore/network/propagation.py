"""How errors of readings spread through a linearised network, at a cost that grows linearly.

Source: Baarda, A testing procedure for use in geodetic networks (1968), for redundancy numbers and
external reliability. All matrices are whitened: each row is divided by its reading's deviation.

The exact answer takes one solve for each reading. But readings of unconnected parts cannot meet, so
they share a solve, and results are exact as long as no part has more readings than there are
solves. In a larger part, several readings share a solve with random signs. Sums of squares are then
unbiased, and good to about 10 %. A zero stays a zero, and anything else does not become one.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from geodcore.arrays import Floats, Ints
from geodcore.network.factor import Factor, RepeatedFactor, pattern_of

_FEWEST_SOLVES = 128
_MOST_VALUES = 1_000_000
"""Readings times solves. Beyond this, readings of one part begin to share solves."""
_VALUES_AT_ONCE = 4_000_000
_AGAINST_SINGULARITY = 1e-12


class Estimator:
    """The linear map from errors of the readings to errors of the unknowns.

    Without `steps` it is least squares. `steps` numbers the rows and the columns, and each unknown
    then follows only from the rows with its own number, as in a classical computation. `damping`
    holds each unknown by that share of its weight, and so gives a free network a datum.
    """

    def __init__(
        self,
        design: sparse.csr_array,
        steps: tuple[Ints, Ints] | None = None,
        damping: Floats | float = 0.0,
        repeated: RepeatedFactor | None = None,
    ) -> None:
        self.design = own = design
        if steps is not None:
            entries = design.tocoo()
            values = entries.data * (steps[0][entries.row] == steps[1][entries.col])
            own = sparse.csr_array((values, (entries.row, entries.col)), design.shape)
            own.eliminate_zeros()
        self._gather = own.T

        def hold(weight: Floats) -> Floats:
            return np.where(weight > 0, weight * (damping + _AGAINST_SINGULARITY), 1.0)

        self._factor: Factor | None = None
        if design.shape[1] and repeated:
            self._factor = repeated.of(design, hold)
        elif design.shape[1]:
            normal = sparse.csr_array(self._gather) @ design
            normal += sparse.diags_array(hold(normal.diagonal()))
            self._factor = Factor(normal, is_symmetric=steps is None)

    def shifts(self, errors: Floats | sparse.csc_array) -> Floats:
        gathered = self._gather @ errors
        pulls: Floats = gathered.toarray() if sparse.issparse(gathered) else gathered
        return self._factor.solve(pulls) if self._factor else pulls

    def leftovers(self, errors: Floats) -> Floats:
        """Return the part of the errors that no change of the unknowns can take up."""
        return np.asarray(errors - self.design @ self.shifts(errors))


class Reweigher:
    """Makes estimators for designs with the entries of this one. Each spoils the one before."""

    def __init__(self, design: sparse.csr_array, damping: float) -> None:
        self._factor, self._damping = RepeatedFactor(design), damping
        self._rows = np.repeat(np.arange(design.shape[0]), np.diff(design.indptr))

    def estimator(self, design: sparse.csr_array, whitening: Floats) -> Estimator:
        values = design.data * whitening.take(self._rows)
        values[~np.isfinite(values)] = 0.0
        whitened = sparse.csr_array((values, design.indices, design.indptr), design.shape)
        return Estimator(whitened, damping=self._damping, repeated=self._factor)


def parts_of(design: sparse.csr_array) -> tuple[Ints, Ints]:
    """Return the number of the connected part that each row lies in, and each column."""
    pattern = pattern_of(design)
    rows, columns = design.shape
    joined = sparse.hstack([sparse.csr_array((rows, rows)), pattern], format="csr")
    joined.resize((rows + columns, rows + columns))
    labels = connected_components(joined, directed=False)[1]
    return labels[:rows], labels[rows:]


@dataclass(frozen=True)
class Probes:
    """Which solve each error goes into, and with what factor."""

    solve: Ints
    factor: Floats
    solves: int

    @classmethod
    def of(cls, part: Ints, most_solves: int | None = None) -> "Probes":
        """Errors of one part get different solves, as far as there are enough."""
        order, rng = np.argsort(part, kind="stable"), np.random.default_rng(0)
        sizes = np.bincount(part, minlength=1)
        rank = np.empty(len(part), dtype=np.intp)
        rank[order] = np.arange(len(part)) - (np.cumsum(sizes) - sizes)[part[order]]
        affordable = most_solves or max(_FEWEST_SOLVES, _MOST_VALUES // max(len(part), 1))
        solves = max(1, min(int(sizes.max()), affordable))
        if sizes.max() <= solves:
            return cls(rank, np.ones(len(part)), solves)
        # Each round of `solves` errors is dealt out anew, so that neighbours never share a solve.
        rounds = np.tile(np.arange(solves), (int(sizes.max()) // solves + 1, 1))
        dealt = rng.permuted(rounds, axis=1).ravel()[rank]
        shared = rng.choice([-1.0, 1.0], len(part)) * rng.uniform(0.97, 1.03, len(part))
        return cls(dealt, np.where(sizes[part] > solves, shared, 1.0), solves)

    def blocks(self, errors: sparse.sparray) -> Iterator[sparse.csc_array]:
        """Yield the right-hand sides, some at a time. `errors` has a column for each error."""
        shape = len(self.solve), self.solves
        mixing = sparse.csc_array((self.factor, (np.arange(shape[0]), self.solve)), shape)
        mixed = sparse.csc_array(errors @ mixing)
        width = max(1, _VALUES_AT_ONCE // max(mixed.shape[0], 1))
        for first in range(0, self.solves, width):
            yield mixed[:, first : first + width]


def redundancies(estimator: Estimator, errors: sparse.sparray) -> Floats:
    """Return the squared size of what each error leaves in the residuals of least squares.

    For an error of one deviation in one reading, that is the reading's redundancy number.
    """
    count = estimator.design.shape[0]
    joined = sparse.csr_array(sparse.hstack([estimator.design, errors]))
    probes = Probes.of(parts_of(joined)[0])
    squares = np.zeros(errors.shape[1])
    for block in probes.blocks(sparse.eye_array(count)):
        squares += ((errors.T @ estimator.leftovers(block.toarray())) ** 2).sum(axis=1)
    return squares


def variances(estimator: Estimator, errors: sparse.sparray, part: Ints) -> Floats:
    """Return the variance of each unknown that independent errors cause. `part` is each one's."""
    total = np.zeros(estimator.design.shape[1])
    for block in Probes.of(part).blocks(errors):
        total += (estimator.shifts(block) ** 2).sum(axis=1)
    return total
