"""Finding wrong identical points without mistaking the network's distortion for them.

Distortion is smooth and a blunder is not. So each point is predicted from its trusted neighbours,
and is wrong if it misses that prediction by far more than points usually do. The search starts from
a core of the most consistent points and admits the others as they prove to fit, which keeps
blunders from hiding each other. It holds for up to a quarter of the points being wrong.
"""

from itertools import combinations
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from geodcore.arrays import Bools, Floats, Ints
from geodcore.threads import side_by_side
from geodcore.tie.blocks import blocks
from geodcore.tie.fit import FEWEST_POINTS, Model, fit_plane
from geodcore.tie.spline import kernel

TIMES_TYPICAL = 7.0
"""A miss this many times the median is a blunder: eight standard deviations of normal noise."""
SMALLEST_BLUNDER_M = 0.05
_NEIGHBOURS = 20
_SPLINE_FROM = 16
_CORE_SHARE = 0.72
_NOISE = 0.1
"""The variance of a point's own noise, against the kernel of distances in typical spacings."""
_BLOCK_POINTS = 512


class Verdicts(NamedTuple):
    """How far each point misses its prediction, and how far it may."""

    miss: Floats
    limit: Floats

    @property
    def wrong(self) -> Bools:
        return self.miss > self.limit


def find_blunders(
    old: Floats, new: Floats, model: Model = "similarity", threads: int = 1
) -> Verdicts:
    """Judge the identical points. The fewest cannot outvote a wrong one, and get no limit."""
    if model == "rigid":  # a difference of scale is no blunder
        model = "similarity"
    if len(old) <= FEWEST_POINTS[model]:
        miss, _ = _predict_by_fit(old, new, np.ones(len(old), bool), model)
        return Verdicts(miss, np.full(len(old), np.nan))
    network = _IdenticalPoints(old, new, model, threads)
    trusted = network.core()
    verdicts = network.judge(trusted)
    # The best go in first, so that a doubtful point is judged when its neighbours are there.
    for share_of_limit in (0.3, 0.45, 0.6, 0.8, 1.0):
        for _ in range(6):
            excess = verdicts.miss / verdicts.limit
            admitted = ~trusted & (excess <= share_of_limit)
            expelled = network.local_peaks(excess * trusted) & trusted & (excess > 1)
            expelled &= (trusted & ~expelled).sum() >= _core_size(len(old), model)
            if not (admitted | expelled).any():
                break
            trusted = (trusted | admitted) & ~expelled
            verdicts = network.judge(trusted)
    return verdicts


def _core_size(count: int, model: Model) -> int:
    return max(FEWEST_POINTS[model], round(_CORE_SHARE * count))


class _IdenticalPoints:
    """Judges the points again and again, as the set of trusted ones changes."""

    def __init__(self, old: Floats, new: Floats, model: Model, threads: int) -> None:
        self._old, self._new, self._model = old, new, model
        self._threads = threads if len(old) > _BLOCK_POINTS else 1
        self._adjacent = KDTree(old).query(old, min(7, len(old)))[1]

    def core(self) -> Bools:
        """Return the points that agree best: first with one robust fit, then with neighbours."""
        count, keep = len(self._old), _core_size(len(self._old), self._model)
        miss = _robust_misses(self._old, self._new, self._model, keep)
        bound = np.partition(miss, keep - 1)[keep - 1]
        if keep < _SPLINE_FROM:
            return np.asarray(miss <= bound)
        trusted: Bools = miss <= TIMES_TYPICAL * bound
        while trusted.sum() > keep:
            miss, spread = self._predict(trusted, np.flatnonzero(trusted))
            score = np.zeros(count)
            score[trusted] = miss / spread
            peaks = np.flatnonzero(self.local_peaks(score) & trusted)
            most = min(trusted.sum() - keep, 1 + count // 40)
            trusted[peaks[np.argsort(-score[peaks])[:most]]] = False
        return trusted

    def local_peaks(self, score: Floats) -> Bools:
        """A blunder spoils its neighbours' scores too, so only the worst among them counts."""
        return np.asarray(score >= score[self._adjacent].max(axis=1))

    def judge(self, trusted: Bools) -> Verdicts:
        miss, spread = self._predict(trusted, np.arange(len(trusted)))
        score, count = miss / spread, min(_NEIGHBOURS, int(trusted.sum()))
        near = KDTree(self._old[trusted]).query(self._old, count, workers=self._threads)[1]
        # Old networks are rougher in some parts, and few points say little about what is typical.
        typical = np.maximum(np.median(score[trusted]), np.median(score[trusted][near], axis=1))
        caution = 1 + 2 / (trusted.sum() - 2)
        expected = np.maximum(typical * spread, np.median(miss[trusted]))
        return Verdicts(miss, np.maximum(TIMES_TYPICAL * caution * expected, SMALLEST_BLUNDER_M))

    def _predict(self, trusted: Bools, rows: Ints) -> tuple[Floats, Floats]:
        """Predict the points in `rows`, which include all the trusted, from trusted others.

        Return each one's miss, and the prediction's weakness.
        """
        old, new, members = self._old, self._new, np.flatnonzero(trusted)
        if len(members) < _SPLINE_FROM:
            miss, spread = _predict_by_fit(old, new, trusted, self._model)
            return miss[rows], spread[rows]
        count = min(_NEIGHBOURS, len(members) - 1)
        gaps, found = KDTree(old[members]).query(old[rows], count + 1, workers=self._threads)
        found = members[found]
        spacing = float(np.median(gaps[trusted[rows], 1])) or 1.0
        residuals = new - fit_plane(old[members], new[members])(old)

        def krige(block: Ints) -> Floats:
            own = rows[block]
            itself_last = np.argsort(found[block] == own[:, None], axis=1, kind="stable")
            near = np.take_along_axis(found[block], itself_last[:, :count], axis=1)
            weights, variance = _kriging((old.take(near, axis=0) - old[own, None]) / spacing)
            predicted = (weights[:, None] @ residuals.take(near, axis=0))[:, 0]
            return np.stack([np.linalg.norm(predicted - residuals[own], axis=1), np.sqrt(variance)])

        parts = side_by_side(krige, blocks(np.arange(len(rows)), _BLOCK_POINTS), self._threads)
        miss, spread = np.hstack(parts)
        return miss, spread


def _robust_misses(old: Floats, new: Floats, model: Model, keep: int) -> Floats:
    """Return the misses of that fit through the fewest points which best suits `keep` points."""
    count, size = len(old), FEWEST_POINTS[model] - 1
    if count <= 12:
        samples = np.array(list(combinations(range(count), size)))
    else:
        samples = np.random.default_rng(0).integers(count, size=(100, size))
    fits = (fit_plane(old[s], new[s], model) for s in samples)
    misses = (np.linalg.norm(fit(old) - new, axis=1) for fit in fits)
    return np.asarray(min(misses, key=lambda m: float(np.partition(m, keep - 1)[keep - 1])))


def _predict_by_fit(
    old: Floats, new: Floats, trusted: Bools, model: Model
) -> tuple[Floats, Floats]:
    """Return each point's miss of a fit on the trusted others, and that fit's weakness there."""
    miss, spread = np.empty(len(old)), np.empty(len(old))
    for k in range(len(old)):
        others = trusted & (np.arange(len(old)) != k)
        fit = fit_plane(old[others], new[others], model)
        miss[k] = np.linalg.norm(fit(old[k : k + 1]) - new[k])
        arms = ((old - fit.old_centre) ** 2).sum(axis=1)
        spread[k] = np.sqrt(1 + 1 / others.sum() + arms[k] / max(arms[others].sum(), 1e-9))
    return miss, spread


def _kriging(arms: Floats) -> tuple[Floats, Floats]:
    """Return the weights of each point's neighbours, which lie at `arms`, and the variance.

    The kernel is that of the thin plate, with a little noise.
    """
    count = arms.shape[1]
    east, north = arms.T.copy()
    system = np.zeros((count + 3, count + 3, len(arms)))  # the points come last, which is faster
    a, b = np.triu_indices(count, 1)
    system[a, b] = system[b, a] = kernel((east[a] - east[b]) ** 2 + (north[a] - north[b]) ** 2)
    for row, term in enumerate((1.0, east, north), count):
        system[row, :count] = system[:count, row] = term
    system[np.diag_indices(count + 3)] = np.repeat([_NOISE, -1e-9], [count, 3])[:, None]
    wanted = np.hstack([kernel(east**2 + north**2).T, np.tile([1.0, 0.0, 0.0], (len(arms), 1))])
    weights = np.linalg.solve(system.T, wanted[..., None])[..., 0]
    return weights[:, :count], _NOISE + np.maximum(-(weights * wanted).sum(axis=1), 0)
