"""What else would explain each blunder of a robust adjustment, and which points that would move."""

from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from geodcore.arrays import Floats, Ints
from geodcore.network.adjustment import UNNOTICED
from geodcore.network.doubts import open_points
from geodcore.network.reweighting import Reweighting, Tests

_SOLVES = 32
_LEAST_INFLUENCE = 0.01
"""At least this share of a rival's slip would appear in the blunder's residual."""
_MOST_LINEAR = 200.0
"""A misfit of more deviations has bent the figure, so its rivals are judged as at this size."""
_MOVED_M, _MOVED_SIGMAS = 0.05, 3.0
_ADRIFT_M = 1.0
"""A point with such a deviation is hardly fixed by the observations that remain."""


class Blunder(NamedTuple):
    """An observation that was left out. A slip in one of its `rivals` would look just the same.

    `dependents` are the points that would then lie elsewhere, so that they cannot stand without it.
    """

    observation: int
    rivals: list[int]
    dependents: list[int]


def with_rivals(search: Reweighting, tests: Tests, out: Ints) -> list[Blunder]:
    """Find for each blunder the observations that predict it, and that nothing else controls.

    Blunders that lie far apart share a solve, and what it shows goes to the nearest of them.
    """
    network, estimator, size = search.network, search.estimator, search.network.coordinates.size
    places = np.nan_to_num(network.points_in(search.state)[:, :2])
    at = (places[network.station] + places[network.target]) / 2
    is_candidate = search.is_kept & ~search.trust.is_steady
    columns = np.flatnonzero(search.slots < size)
    sigmas = _point_deviations(search)[columns]
    found = {int(k): Blunder(int(k), [], []) for k in out}
    random = np.random.default_rng(0)
    for own in _far_apart(at[out]):
        rows, tree = out[own], KDTree(at[out[own]])
        pulls = np.zeros(len(at))
        pulls[rows] = 1 / (search.whitening[rows] * search.sigma[rows])
        # The share of a slip in each observation that would appear in the blunder's residual.
        influence = estimator.design @ estimator.shifts(pulls)
        near = np.flatnonzero(is_candidate & (np.abs(influence) > _LEAST_INFLUENCE))
        blamed = rows[tree.query(at[near])[1]]
        misses = search.misfit[blamed] / search.sigma[blamed]
        slips = misses / influence[near]
        # How much the sum of squares would grow if that one were left out instead.
        linear = np.clip(misses, -_MOST_LINEAR, _MOST_LINEAR) / influence[near]
        shown = 2 * search.misfit[near] / search.sigma[near] + linear * tests.redundancy[near]
        is_rival = linear * shown < UNNOTICED**2
        errors = np.zeros(len(at))
        errors[near[is_rival]] = slips[is_rival] * random.uniform(1, 1.5, is_rival.sum())
        moves = np.abs(estimator.shifts(errors))[columns]
        is_moved = moves > np.maximum(_MOVED_M, _MOVED_SIGMAS * sigmas)
        for rival, blunder in zip(near[is_rival].tolist(), blamed[is_rival].tolist(), strict=True):
            found[blunder].rivals.append(rival)
        if is_rival.any():
            points, causes = np.unique(search.slots[columns[is_moved]] // 3), blamed[is_rival]
            nearest = KDTree(at[near[is_rival]]).query(places[points])[1]
            for point, blunder in zip(points.tolist(), causes[nearest].tolist(), strict=True):
                found[blunder].dependents.append(point)
    is_adrift = np.zeros(len(places), dtype=bool)
    is_adrift[search.slots[columns[sigmas > _ADRIFT_M]] // 3] = True
    for k in found:
        found[k].dependents.extend(end for end in network.ends[:, k].tolist() if is_adrift[end])
    _add_open_points(search, list(found.values()), places)
    # A line that ends on a point in doubt may only have been measured to its wrong place.
    in_doubt = {point: k for k, own in found.items() for point in own.dependents}
    for k in (k for k, blunder in found.items() if not blunder.rivals):
        found[k].rivals.extend({in_doubt.get(end, k) for end in network.ends[:, k].tolist()} - {k})
    return list(found.values())


def _add_open_points(search: Reweighting, blunders: list[Blunder], places: Floats) -> None:
    """A point with a second place may be wrong together with any of its observations."""
    ends, out = search.network.ends, np.array([own.observation for own in blunders], dtype=int)
    touched, is_open = ends[:2, out], open_points(search, out)
    if not (blunders and len(points := np.flatnonzero(is_open))):
        return
    nearest = KDTree(places[touched.T.ravel()]).query(places[points])[1] // 2
    is_candidate = search.is_kept & ~search.trust.is_steady
    rows = np.flatnonzero(is_candidate & is_open[ends].any(axis=0))
    for k, blunder in enumerate(blunders):
        own = points[nearest == k]
        blunder.dependents.extend(own.tolist())
        if len(own) or is_open[ends[:, blunder.observation]].any():
            is_near = np.isin(ends[:, rows], [*own, *touched[:, k]]).any(axis=0)
            blunder.rivals.extend(set(rows[is_near].tolist()) - set(blunder.rivals))


def _point_deviations(search: Reweighting) -> Floats:
    noise = np.random.default_rng(0).standard_normal((len(search.used), 8))
    return np.asarray(np.sqrt((search.estimator.shifts(noise) ** 2).mean(axis=1)))


def _far_apart(places: Floats) -> list[Ints]:
    """Deal the places out, so that neighbours get into different sets."""
    if len(places) <= _SOLVES:
        return [np.array([k]) for k in range(len(places))]
    neighbours = KDTree(places).query(places, _SOLVES)[1]
    sets = np.full(len(places), -1)
    for k, near in enumerate(neighbours):
        rank = np.full(_SOLVES + 1, _SOLVES)  # the last one takes those that have no set yet
        rank[sets[near[::-1]]] = np.arange(_SOLVES)[::-1]
        sets[k] = rank[:-1].argmax()
    return [own for number in range(_SOLVES) if len(own := np.flatnonzero(sets == number))]
