"""How well a survey was measured, from its own residuals.

These are Helmert's variance components, in the iteration of Förstner (1979). Each kind of reading
has a factor in each book. With little redundancy it leans on the same kind in the other books, and
that on all kinds. The thresholds are our own.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from geodcore.arrays import Bools, Floats, Ints
from geodcore.network.propagation import Estimator, Probes, parts_of

_ROUNDS, _COMMON_ROUNDS, _SETTLED = 12, 2, 0.03
_ENOUGH_READINGS, _SOLVES = 3000, 48
_ENOUGH_REDUNDANCY = 1.001
"""One residual may be near zero by chance. Many books have just one: rounding must not decide."""
_LEANING = 1.0
"""A book counts the factor of all books as this much redundancy."""
_SMALLEST_FACTOR = 1e-3
_OUTLYING, _OUTLYING_TIMES_MEDIAN, _FEWEST_STEPS = 2.5, 50, 4


class PriorVariances(NamedTuple):
    """One row for each reading. A `step` is a traverse or the like, which one slip spoils whole.

    `variances` has three columns: the reading's own, that of centring, and that of rounding.
    """

    kind: Ints
    book: Ints
    step: Ints
    variances: Floats


class _Residuals(NamedTuple):
    """For each reading: its weighted squared residual, and its redundancy number."""

    squares: Floats
    redundancy: Floats


def estimate_variances(
    priors: PriorVariances, rows: Ints, design: sparse.csr_array, misfit: Floats, further: Floats
) -> Floats:
    """Return each reading's variance.

    `design` and `misfit` hold the readings `rows`, and then others with the variances `further`.
    """
    if not len(rows):
        return np.asarray(priors.variances.sum(axis=1))
    sample = _Sample(len(priors.kind), rows, design, misfit, further)
    variances, residuals = _iterate(priors, sample, np.zeros(len(priors.kind), dtype=bool))
    if (is_outlying := _outlying(priors, residuals)).any():
        # A slip that passed its check then counts against its own points, and against no others.
        apart = priors._replace(
            book=np.where(is_outlying, priors.book.max() + 1 + priors.step, priors.book)
        )
        variances, _ = _iterate(apart, sample, is_outlying)
    return variances


class _Sample:
    """Some whole parts of the network, spread over the survey. More would add only time."""

    def __init__(
        self, count: int, rows: Ints, design: sparse.csr_array, misfit: Floats, further: Floats
    ) -> None:
        part = parts_of(design)[0]
        sizes, every = np.bincount(part), max(1, len(part) // _ENOUGH_READINGS)
        is_taken = (np.arange(len(sizes)) % every == 0) | (sizes > _ENOUGH_READINGS)
        chosen = np.flatnonzero(is_taken[part])
        design = design[chosen]
        self.design = sparse.csr_array(design[:, np.unique(design.indices)])
        self.design.eliminate_zeros()
        self.misfit, self.further, self.count = misfit[chosen], further, count
        self.rows = np.append(rows, count + np.arange(len(further)))[chosen]
        # Only the weights change from round to round, so all rounds take the same probes.
        probes = Probes.of(parts_of(self.design)[0], _SOLVES)
        self.probes = [own.toarray() for own in probes.blocks(sparse.eye_array(len(chosen)))]

    def residuals(self, variances: Floats) -> _Residuals:
        weights = np.append(variances, self.further)[self.rows] ** -0.5
        whitened = self.design.copy()
        whitened.data *= np.repeat(weights, np.diff(whitened.indptr))
        estimator = Estimator(whitened)
        squares, redundancy = np.zeros((2, self.count + len(self.further)))
        squares[self.rows] = estimator.leftovers(self.misfit * weights) ** 2
        for block in self.probes:
            redundancy[self.rows] += (estimator.leftovers(block) ** 2).sum(axis=1)
        return _Residuals(squares[: self.count], redundancy[: self.count])


def _iterate(
    priors: PriorVariances, sample: _Sample, is_outlying: Bools
) -> tuple[Floats, _Residuals]:
    """Centring is one more kind, so each reading has two parts that are scaled."""
    kinds, scaled = priors.kind.max() + 2, priors.variances[:, :2]
    kind = np.stack([priors.kind, np.full(len(priors.kind), kinds - 1)], axis=1)
    groups, group = np.unique(priors.book[:, None] * kinds + kind, return_inverse=True)
    group, kind_of = group.reshape(kind.shape), groups % kinds
    counts = np.ones(len(groups))
    counts[group[is_outlying]] = 0
    factors, of_kind = np.ones(len(groups)), np.ones(kinds)
    for number in range(_ROUNDS):
        parts = scaled * factors[group]
        variances = parts.sum(axis=1) + priors.variances[:, 2]
        residuals = sample.residuals(variances)
        squares, redundancy = (
            np.bincount(group.ravel(), (parts * (own / variances)[:, None]).ravel())
            for own in residuals
        )
        if (total := redundancy @ counts) < _ENOUGH_REDUNDANCY:
            break
        evidence, pooled = (
            np.bincount(kind_of, v * counts, kinds) for v in (factors * squares, redundancy)
        )
        is_common = number < _COMMON_ROUNDS
        is_estimable = (pooled >= _ENOUGH_REDUNDANCY) & (not is_common)
        common = of_kind * (squares @ counts) / total
        of_kind = np.where(is_estimable, evidence / np.maximum(pooled, 1e-9), common)
        of_kind = np.maximum(of_kind, _SMALLEST_FACTOR)
        own = (factors * squares + _LEANING * of_kind[kind_of]) / (redundancy + _LEANING)
        before = factors
        factors = np.where(is_estimable[kind_of] | (counts == 0), own, of_kind[kind_of])
        if not is_common and np.abs(factors / before - 1).max() < _SETTLED:
            break
    return (scaled * factors[group]).sum(axis=1) + priors.variances[:, 2], residuals


def _outlying(priors: PriorVariances, residuals: _Residuals) -> Bools:
    """Tell which readings belong to a step in which one kind fits far worse than is usual."""
    is_outlying, least = np.zeros(priors.step.max() + 1, dtype=bool), _ENOUGH_REDUNDANCY / 2
    for kind in np.unique(priors.kind):
        squares, redundancy = (
            np.bincount(priors.step, own * (priors.kind == kind)) for own in residuals
        )
        fit, is_telling = squares / np.maximum(redundancy, least), redundancy >= least
        if is_telling.sum() >= _FEWEST_STEPS:
            is_outlying |= fit > max(_OUTLYING, _OUTLYING_TIMES_MEDIAN * np.median(fit[is_telling]))
    return is_outlying[priors.step]
