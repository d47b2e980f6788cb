"""Getting a few points out of a wrong minimum, such as a house that a blunder has folded over.

Small steps cannot take a point across to its mirror image. So wherever an observation does not
fit, its points are thrown about at random and adjusted again, with all others held. All these
trials are solved side by side, as one network of copies. The figures are our own.
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import sparse

from geodcore.arrays import Bools, Floats, Ints
from geodcore.network.equations import ObservationKind
from geodcore.network.factor import THREADS
from geodcore.network.model import Lineariser, Network, incidence, misfits_at, plane_slots
from geodcore.network.propagation import Reweigher, parts_of
from geodcore.plane import mirrored
from geodcore.threads import side_by_side

_FAR = 5.0
"""A residual of so many deviations speaks against the places of its points."""
FIRMLY_HELD = 16
"""A point that fits more observations than this is right, as the end of a measured line is."""
_MOST_POINTS = 40
_FOR_A_MISFIT, _MOST_TRIALS, _FEWEST_IN_ALL, _MOST_WHERE_FEW = 8, 48, 6000, 192
"""How many trials a spot gets. Where spots are few, each gets more."""
_ROWS_AT_ONCE = 40_000
_THRESHOLDS = (200, 100, 100, 50, 30, 20, 10, 10, 10, 5, 5)
_HUBER_STEPS, _DAMPING = 7, 1e-4
_AS_GOOD = 0.5
"""A difference of costs, in which each observation that does not fit counts as one."""
_STAYS_M, _ELSEWHERE_M = 0.02, 0.3
_FLIPPED = 0.3
"""The share of trials that take one offset with the other sign, as that is a common slip."""
_THROWN, _OMITTED = 0.65, (0.4, 0.08)
"""The share of neighbours that a trial moves, and of misfits and others that it starts without."""


class Restarted(NamedTuple):
    """A point `is_open` if it has a second place that fits as many observations, but others."""

    state: Floats
    is_improved: Bools
    is_tried: Bools
    is_open: Bools


class _Outcome(NamedTuple):
    """`places` are those of the `moved` points."""

    tried: Ints
    improved: Ints
    moved: Ints
    places: Floats
    open_points: Ints


class _Trials(NamedTuple):
    """`spot` has the spot of each trial.

    `rows` are the original observations, `points` the original of each copied point, and `of_row`
    and `of_point` number their trials.
    """

    spot: Ints
    rows: Ints
    of_row: Ints
    points: Ints
    of_point: Ints

    @property
    def is_new(self) -> Bools:
        """Whether a trial starts from new places. The first of each spot keeps the present ones."""
        return np.asarray(np.diff(self.spot, prepend=-1) == 0)


def restart(
    network: Network, state: Floats, used: Bools, line: Ints, is_free: Bools, *, is_wide: bool
) -> Restarted:
    """Move points that are `is_free` to where more observations fit, if there is such a place.

    Observations of one `line` count as one, since a wrong point number spoils them together.
    """
    is_far = used & (np.abs(misfits_at(network, state)) > _FAR * network.sigma)
    state = state.copy()
    attempt = partial(_attempt, network, state, line, is_far)
    found = side_by_side(attempt, _plan(network, used, is_far, is_free, is_wide), THREADS)
    is_improved, is_open = np.zeros((2, len(is_free)), dtype=bool)
    is_tried, points = is_open.copy(), network.points_in(state)
    for own in found:
        points[own.moved, :2] = own.places
        is_improved[own.improved], is_tried[own.tried], is_open[own.open_points] = True, True, True
    return Restarted(state, is_improved, is_tried, is_open)


def _attempt(
    network: Network, state: Floats, line: Ints, is_far: Bools, trials: _Trials
) -> _Outcome:
    together = np.unique(trials.of_row * len(line) + line[trials.rows], return_inverse=True)[1]
    places, misses = _run(network, state, trials, is_far, together)
    fits, own = misses < 1, trials.of_point
    misses /= np.maximum(np.bincount(together, misses), 1)[together]
    cost, is_new = np.bincount(trials.of_row, misses), trials.is_new
    first = np.maximum.accumulate(np.where(is_new, 0, np.arange(len(cost))))
    best = np.lexsort((cost + _AS_GOOD * is_new, first))[first]

    def in_best(trial: Ints) -> Ints:
        """Return where each of the trials' rows or points stands in the best one of its spot."""
        starts = np.searchsorted(trial, np.arange(len(cost)))
        return np.asarray(np.arange(len(trial)) + (starts[best] - starts)[trial])

    mends = np.bincount(trials.of_row, fits & ~fits[in_best(trials.of_row)]) > 0
    is_elsewhere = np.linalg.norm(places - places[in_best(own)], axis=1) > _ELSEWHERE_M
    is_rival = (mends & (cost < cost[best] + _AS_GOOD))[own] & is_elsewhere
    is_best = (best == np.arange(len(best)))[own]
    # Spots may overlap, so a point that stays must not undo its move in another.
    present = network.points_in(state)[trials.points, :2]
    is_moved = is_best & (np.linalg.norm(places - present, axis=1) > _STAYS_M)
    points, is_improved = trials.points, is_best & is_new[own]
    return _Outcome(
        points, points[is_improved], points[is_moved], places[is_moved], points[is_rival]
    )


def _plan(
    network: Network, used: Bools, is_far: Bools, is_free: Bools, is_wide: bool
) -> Iterator[_Trials]:
    """A spot is some neighbouring points that each have a misfit.

    A wide one has the loose points beside them too. One misfit alone gets only such a spot.
    """
    touches = incidence(network, used)
    is_near = is_wide | (is_far @ touches > 0)
    loose = np.flatnonzero(is_free & is_near & (~is_far @ touches <= FIRMLY_HELD))
    touches = sparse.csr_array(touches[:, loose])
    of_row = parts_of(sparse.csr_array(touches[:, np.flatnonzero(is_far @ touches)]))[0]
    cores = sparse.csr_array((np.ones(len(used)), (of_row, np.arange(len(used)))))
    misfits = cores @ is_far
    is_spot = misfits > (0 if is_wide else 1)
    points, misfits = sparse.csr_array(cores[is_spot] @ touches), misfits[is_spot]
    points.sort_indices()
    rows, sizes = sparse.csr_array(points @ touches.T), np.diff(points.indptr)
    wanted = np.maximum(_FOR_A_MISFIT * misfits, _FEWEST_IN_ALL // (len(misfits) + 1))
    most = np.where(wanted > _FOR_A_MISFIT * misfits, _MOST_WHERE_FEW, _MOST_TRIALS)
    counts = (1 + np.minimum(wanted, most)) * ((sizes > 0) & (sizes <= _MOST_POINTS))
    batch = np.cumsum(counts * np.diff(rows.indptr)) // _ROWS_AT_ONCE
    for number in np.unique(batch[counts > 0]):
        spot = np.repeat(np.arange(len(counts)), (counts * (batch == number)).astype(int))
        copied, tried = sparse.coo_array(points[spot]), sparse.coo_array(rows[spot])
        of_row, of_point = tried.row.astype(int), copied.row.astype(int)
        yield _Trials(spot, tried.col, of_row, loose[copied.col], of_point)


def _copied(network: Network, state: Floats, trials: _Trials) -> tuple[Network, Floats, Ints]:
    """Return the network of all trials, its state and its unknowns. The copies come first."""
    count, copies, size = len(network.coordinates), len(trials.points), network.coordinates.size
    own, keys = network.only(trials.rows), trials.of_point * count + trials.points
    wanted = trials.of_row * count + own.ends
    at = np.minimum(np.searchsorted(keys, wanted), copies - 1)
    ends = np.where(keys[at] == wanted, at, copies + own.ends)
    # A station that moves takes its circle along.
    is_read = own.circle >= 0
    readers = np.stack([np.where(ends[0] < copies, trials.of_row, -1), own.circle])[:, is_read]
    (trial, original), inverse = np.unique(readers, axis=1, return_inverse=True)
    circle = np.full(len(is_read), -1)
    circle[is_read] = inverse.ravel()
    points = network.points_in(state)
    points = np.concatenate([points[trials.points], points])
    whole = replace(own.with_ends(points, ends), circle=circle)
    start = np.concatenate(
        [points.ravel(), state[size + original], state[size + network.circles :]]
    )
    plane = plane_slots(np.arange(copies))
    return whole, start, np.append(plane, points.size + np.flatnonzero(trial >= 0))


def _throw(whole: Network, trials: _Trials, is_far: Bools, random: np.random.Generator) -> Floats:
    """Move the points around one misfit of each trial to somewhere among their other neighbours."""
    copies, ends = len(trials.points), whole.ends
    lots = random.random(len(is_far)) + is_far
    is_first = np.diff(trials.of_row, prepend=-1) > 0
    highest = np.maximum.reduceat(lots, np.flatnonzero(is_first))[trials.of_row]
    is_thrown = np.zeros(len(whole.coordinates), dtype=bool)
    is_thrown[ends[:, (lots == highest) & trials.is_new[trials.of_row]]] = True
    is_thrown[copies:] = False
    beside = np.flatnonzero(np.bincount(ends[:, is_thrown[ends].any(axis=0)].ravel()))
    is_thrown[beside[(beside < copies) & (random.random(len(beside)) < _THROWN)]] = True
    points, partners = ends.ravel(), ends[[1, 0, 0, 0]].ravel()
    draws, moving = random.exponential(size=len(points)), np.flatnonzero(is_thrown[points])
    points, partners = points[moving], partners[moving]
    draws = draws[moving] ** 3 * np.where(is_thrown[partners], 0.01, 1)
    east, north, total = (
        np.bincount(points, draws * own, copies) for own in (*whole.coordinates[partners, :2].T, 1)
    )
    total[~is_thrown[:copies]] = 1.0
    thrown = np.stack([east, north], axis=1) / total[:, None] + random.normal(size=(copies, 2))
    return np.where(is_thrown[:copies, None], thrown, whole.coordinates[:copies, :2])


def _with_other_sign(
    whole: Network, trials: _Trials, places: Floats, random: np.random.Generator
) -> Ints:
    """In some trials, start one thrown point that has an offset on the other side of its line."""
    is_chosen = trials.is_new & (random.random(len(trials.spot)) < _FLIPPED)
    is_signed = (whole.kind == ObservationKind.OFFSET) & (np.abs(whole.value) > _ELSEWHERE_M)
    is_thrown = np.zeros(len(whole.coordinates), dtype=bool)
    is_thrown[: len(places)] = (places != whole.coordinates[: len(places), :2]).any(axis=1)
    is_wanted = is_signed & is_chosen[trials.of_row] & is_thrown[whole.target]
    rows = random.permutation(np.flatnonzero(is_wanted))
    rows = rows[np.unique(trials.of_row[rows], return_index=True)[1]]
    start, point, end = whole.coordinates[whole.ends[:3, rows], :2] @ [1, 1j]
    image = mirrored(point, start, end)
    places[whole.target[rows]] = np.stack([image.real, image.imag], axis=1)
    return np.asarray(rows)


def _run(
    network: Network, state: Floats, trials: _Trials, is_far: Bools, line: Ints
) -> tuple[Floats, Floats]:
    """Return where each copied point has ended, and each observation's cost."""
    whole, state, slots = _copied(network, state, trials)
    places = state[: 3 * len(trials.points)].reshape(-1, 3)[:, :2]
    random = np.random.default_rng(len(slots))
    places[:] = _throw(whole, trials, is_far[trials.rows], random)
    is_heard = random.random(len(line))[line] > np.where(is_far[trials.rows], *_OMITTED)
    flipped = _with_other_sign(whole, trials, places, random)
    is_heard[flipped] = True
    lineariser, reweigher, is_new = Lineariser(whole, slots), None, trials.is_new[trials.of_row]
    for step, threshold in enumerate(_THRESHOLDS):
        misfit, design = lineariser.at(state)
        misfit[np.isnan(misfit)] = 0.0
        misfit[flipped] -= 2 * whole.value[flipped]
        reweigher = reweigher or Reweigher(design, _DAMPING)
        sizes = np.abs(misfit) / (whole.sigma * np.where(is_new, threshold, _FAR))
        weight = 1 / (1 + sizes**2) ** 2
        if step < _HUBER_STEPS:
            weight = np.where(is_new, is_heard / np.maximum(sizes, 1), weight)
        whitening = np.sqrt(np.maximum(weight, 1e-12)) / whole.sigma
        state[slots] += reweigher.estimator(design, whitening).shifts(misfit * whitening)
    sizes = np.abs(np.nan_to_num(lineariser.misfits(state), nan=np.inf)) / whole.sigma
    return places, np.minimum(sizes / _FAR, 1) ** 2
