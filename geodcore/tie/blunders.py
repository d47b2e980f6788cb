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

from geodcore.arrays import Bools, Floats
from geodcore.tie.fit import Model, fit_plane
from geodcore.tie.spline import kernel

_TIMES_TYPICAL = 7.0
"""A miss this many times the median is a blunder: eight standard deviations of normal noise."""
_SMALLEST_BLUNDER_M = 0.05
_NEIGHBOURS = 20
_SPLINE_FROM = 16
_CORE_SHARE = 0.72


class Verdicts(NamedTuple):
    """How far each point misses its prediction, and how far it may."""

    miss: Floats
    limit: Floats

    @property
    def wrong(self) -> Bools:
        return self.miss > self.limit


def find_blunders(old: Floats, new: Floats, model: Model = "similarity") -> Verdicts:
    """Judge four or more identical points. Fewer cannot outvote a wrong one, and get no limit."""
    if len(old) < (5 if model == "affine" else 4):
        return Verdicts(
            _predict(old, new, np.ones(len(old), bool), model)[0], np.full(len(old), np.nan)
        )
    trusted = _core(old, new, model)
    verdicts = _judge(old, new, trusted, model)
    # The best go in first, so that a doubtful point is judged when its neighbours are there.
    for share_of_limit in (0.3, 0.45, 0.6, 0.8, 1.0):
        for _ in range(6):
            excess = verdicts.miss / verdicts.limit
            admitted = ~trusted & (excess <= share_of_limit)
            expelled = _local_peaks(old, excess * trusted) & trusted & (excess > 1)
            expelled &= (trusted & ~expelled).sum() >= _core_size(len(old), model)
            if not (admitted | expelled).any():
                break
            trusted = (trusted | admitted) & ~expelled
            verdicts = _judge(old, new, trusted, model)
    return verdicts


def _core_size(count: int, model: Model) -> int:
    return max(4 if model == "affine" else 3, round(_CORE_SHARE * count))


def _core(old: Floats, new: Floats, model: Model) -> Bools:
    """Return the points that agree best: first with one robust fit, then with their neighbours."""
    count, size, keep = len(old), 3 if model == "affine" else 2, _core_size(len(old), model)
    if count <= 12:
        samples = np.array(list(combinations(range(count), size)))
    else:
        samples = np.random.default_rng(0).integers(count, size=(100, size))
    fits = (fit_plane(old[s], new[s], "affine" if size == 3 else "similarity") for s in samples)
    misses = (np.linalg.norm(fit(old) - new, axis=1) for fit in fits)
    miss = min(misses, key=lambda m: float(np.partition(m, keep - 1)[keep - 1]))
    bound = np.partition(miss, keep - 1)[keep - 1]
    if keep < _SPLINE_FROM:
        return np.asarray(miss <= bound)
    trusted: Bools = miss <= _TIMES_TYPICAL * bound
    while trusted.sum() > keep:
        miss, spread = _predict(old, new, trusted, model)
        score = np.where(trusted, miss / spread, 0)
        peaks = np.flatnonzero(_local_peaks(old, score) & trusted)
        most = min(trusted.sum() - keep, 1 + count // 40)
        trusted[peaks[np.argsort(-score[peaks])[:most]]] = False
    return trusted


def _local_peaks(points: Floats, score: Floats) -> Bools:
    """A blunder also spoils its neighbours' scores, so only the worst of a neighbourhood counts."""
    near = KDTree(points).query(points, min(7, len(points)))[1]
    return np.asarray(score >= score[near].max(axis=1))


def _judge(old: Floats, new: Floats, trusted: Bools, model: Model) -> Verdicts:
    miss, spread = _predict(old, new, trusted, model)
    score = miss / spread
    near = KDTree(old[trusted]).query(old, min(_NEIGHBOURS, int(trusted.sum())))[1]
    # Old networks are rougher in some parts, and few points say little about what is typical.
    typical = np.maximum(np.median(score[trusted]), np.median(score[trusted][near], axis=1))
    caution = 1 + 2 / (trusted.sum() - 2)
    expected = np.maximum(typical * spread, np.median(miss[trusted]))
    return Verdicts(miss, np.maximum(_TIMES_TYPICAL * caution * expected, _SMALLEST_BLUNDER_M))


def _predict(old: Floats, new: Floats, trusted: Bools, model: Model) -> tuple[Floats, Floats]:
    """Predict each point from trusted others. Return its miss and the prediction's weakness."""
    if trusted.sum() >= _SPLINE_FROM:
        return _predict_by_spline(old, new - fit_plane(old[trusted], new[trusted])(old), trusted)
    miss, spread = np.empty(len(old)), np.empty(len(old))
    for k in range(len(old)):
        others = trusted & (np.arange(len(old)) != k)
        fit = fit_plane(old[others], new[others], "affine" if model == "affine" else "similarity")
        miss[k] = np.linalg.norm(fit(old[k : k + 1]) - new[k])
        arms = ((old - fit.old_centre) ** 2).sum(axis=1)
        spread[k] = np.sqrt(1 + 1 / others.sum() + arms[k] / max(arms[others].sum(), 1e-9))
    return miss, spread


def _predict_by_spline(old: Floats, residuals: Floats, trusted: Bools) -> tuple[Floats, Floats]:
    """Kriging with the thin-plate kernel and a little noise, from the nearest trusted points."""
    members = np.flatnonzero(trusted)
    count = min(_NEIGHBOURS, len(members) - 1)
    tree = KDTree(old[members])
    found = members[tree.query(old, count + 1)[1]]
    itself_last = np.argsort(found == np.arange(len(old))[:, None], axis=1, kind="stable")
    near = np.take_along_axis(found, itself_last[:, :count], axis=1)
    spacing = float(np.median(tree.query(old[members], 2)[0][:, 1])) or 1.0
    arms = (old[near] - old[:, None]) / spacing
    east, north, noise = arms[..., 0], arms[..., 1], 0.1
    system = np.zeros((len(old), count + 3, count + 3))
    system[:, :count, :count] = kernel(
        (east[:, :, None] - east[:, None]) ** 2 + (north[:, :, None] - north[:, None]) ** 2
    )
    system[:, :count, count:] = np.stack([np.ones_like(east), east, north], axis=2)
    system[:, count:, :count] = system[:, :count, count:].transpose(0, 2, 1)
    system += np.diag([noise] * count + [-1e-9] * 3)
    wanted = np.hstack([kernel(east**2 + north**2), np.tile([1.0, 0.0, 0.0], (len(old), 1))])
    weights = np.linalg.solve(system, wanted[..., None])[..., 0]
    predicted = (weights[:, :count, None] * residuals[near]).sum(axis=1)
    variance = noise + np.maximum(-(weights * wanted).sum(axis=1), 0)
    return np.linalg.norm(predicted - residuals, axis=1), np.sqrt(variance)
