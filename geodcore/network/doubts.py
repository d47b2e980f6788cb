"""Where leaving out blunders may have gone wrong in a way that no linear test shows.

The observations that remain then agree with each other, and with a wrong place. The bounds are our
own.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from geodcore.arrays import Bools, Floats, Ints
from geodcore.network.adjustment import UNNOTICED
from geodcore.network.equations import ObservationKind
from geodcore.network.folds import flippable, foldable, hinged
from geodcore.network.model import incidence
from geodcore.network.propagation import parts_of
from geodcore.network.restarts import FIRMLY_HELD
from geodcore.network.reweighting import Reweighting

_BREAKDOWN, _CROWD = (8, 0.08), (4, 0.15)
"""So many blunders, and such a share of the observations: of a whole network, and of a spot."""
_MOVED_M = 0.1
"""A point is in doubt if an unnoticed error of a metre in a line's heading moves it so far."""
_OTHER_SIGN_M = 0.3
_LARGEST_HOUSE = 8
"""A larger flap cannot have got its side from the turn of its right angles."""
_PROBES, _MARGIN = 12, 3.0
"""So many samples overstate a size by this factor less than once in 10¹⁶ times (χ² above 108)."""


class Breakdown(NamedTuple):
    """A connected part with too many blunders for any of its results to be believed."""

    rows: Ints
    points: Ints
    blunders: int


def breakdowns(search: Reweighting, is_out: Bools) -> list[Breakdown]:
    of_row = parts_of(search.design)[0]
    found = []
    for part in _crowded(of_row, is_out, _BREAKDOWN):
        rows = np.flatnonzero(of_row == part)
        points = np.unique(search.network.ends[:, rows])
        found.append(Breakdown(rows, points, int(is_out[rows].sum())))
    return found


def _crowded(labels: Ints, is_out: Bools, bounds: tuple[int, float]) -> Ints:
    counts = np.bincount(labels, is_out)
    return np.flatnonzero((counts >= bounds[0]) & (counts >= bounds[1] * np.bincount(labels)))


def open_points(search: Reweighting, out: Ints) -> Bools:
    """Tell which points may as well lie somewhere else, once these observations are left out."""
    network, state = replace(search.network, sigma=search.sigma), search.state
    is_open, is_new = search.is_open.copy(), search.is_free
    is_new[network.target[network.kind == ObservationKind.EASTING]] = False
    touched = np.intersect1d(network.ends[:2, out], np.flatnonzero(search.is_free))
    touches = incidence(network, search.used)
    kept = sparse.csr_array(sparse.diags_array(search.is_kept.astype(float)) @ touches)
    for figures in (touched, np.flatnonzero(is_new)):
        is_open[foldable(network, state, kept, figures, touched)] = True
    offsets = out[network.kind[out] == ObservationKind.OFFSET]
    has_other_sign = np.abs(2 * network.value[offsets] - search.misfit[offsets]) < _OTHER_SIGN_M
    is_open[flippable(network, state, touches, is_new, offsets[has_other_sign])] = True
    is_signed = (network.kind == ObservationKind.OFFSET) & (np.abs(network.value) > _OTHER_SIGN_M)
    # Where an offset fits with the other sign, those that its line has kept may be the wrong ones.
    line = network.station * len(network.coordinates) + network.third
    is_signed &= search.is_kept & ~np.isin(line, line[offsets[has_other_sign]])
    held = np.flatnonzero(~is_new & (touches.sum(axis=0) > 0))
    for flap in hinged(network, state, kept, held, is_signed) if len(out) else ():
        if len(flap) > _LARGEST_HOUSE or not flap.isdisjoint(touched.tolist()):
            is_open[list(flap)] = True
    for points in (*_under_wrong_headings(search, out), _in_crowds(touches, out, touched)):
        is_open[points] = True
    return is_open | (_outvoted(touches, search.trust.line, out) & search.is_free)


def _outvoted(touches: sparse.csr_array, line: Ints, out: Ints) -> Bools:
    """Tell which points have lost several written lines, and keep no more than that."""
    by_line = sparse.csr_array((np.ones(len(line)), (line, np.arange(len(line)))))
    of_lines = (by_line @ touches).sign()
    is_lost = np.isin(np.arange(of_lines.shape[0]), line[out])
    lost, kept = is_lost @ of_lines, ~is_lost @ of_lines
    return np.asarray((lost > 1) & (lost >= kept))


def _in_crowds(touches: sparse.csr_array, out: Ints, touched: Ints) -> Ints:
    """Several blunders among few observations are more likely one fault that was misunderstood."""
    loose = touched[touches.sum(axis=0)[touched] <= FIRMLY_HELD]
    of_row, of_point = parts_of(sparse.csr_array(touches[:, loose]))
    is_out = np.isin(np.arange(len(of_row)), out)
    return np.asarray(loose[np.isin(of_point, _crowded(of_row, is_out, _CROWD))])


def _under_wrong_headings(search: Reweighting, out: Ints) -> Iterator[Ints]:
    """A line that misses its end measure may run to another end, or from another start."""
    network, estimator, size = search.network, search.estimator, search.network.coordinates.size
    ends = out[(network.kind[out] == ObservationKind.DISTANCE) & (network.scale[out] >= 0)]
    # Among many lines, random residuals show most faults to be noticed without solves for each.
    noise = np.random.default_rng(0).standard_normal
    probes = (
        estimator.leftovers(noise((len(search.used), _PROBES))) if len(ends) > _PROBES else None
    )
    for end in ends:
        along = np.flatnonzero(
            (network.scale == network.scale[end]) & (network.kind == ObservationKind.ALONG)
        )
        rows, length = np.append(along, along + 1), network.value[end]  # offsets follow their along
        marks = network.value[along] + 1j * network.value[along + 1]
        shifts = np.stack([1j * marks, length + 0j * marks, 1j * (marks - length)], axis=1)
        own = np.vstack([shifts.real, shifts.imag]) * search.whitening[rows, None] / length
        if probes is not None and _is_surely_noticed(own.T @ probes[rows]):
            continue
        errors = np.zeros((len(search.used), 3))
        errors[rows] = own
        moves = estimator.shifts(errors)
        turn, slide, swing = (errors - estimator.design @ moves).T
        share = (slide @ swing) / (swing @ swing + UNNOTICED**2 / 100)
        ways: list[tuple[Floats, Floats]] = [(turn, moves[:, 0])]
        ways.append((slide - share * swing, moves[:, 1] - share * moves[:, 2]))
        for shown, moved in ways:
            if np.linalg.norm(shown) < UNNOTICED:
                yield search.slots[(np.abs(moved) > _MOVED_M) & (search.slots < size)] // 3


def _is_surely_noticed(samples: Floats) -> bool:
    """The rows are a turn, a slide and a swing, each multiplied by some random residuals.

    The mean square of a row estimates the square sum that its error leaves in the residuals. No
    share of the swing hides more of the slide than the one that fits best.
    """
    turn, slide, swing = samples
    unhidden = slide - swing * (slide @ swing) / (swing @ swing or 1.0)
    return bool(min(np.mean(turn**2), np.mean(unhidden**2)) > (_MARGIN * UNNOTICED) ** 2)
