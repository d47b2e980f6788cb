"""Points that could be folded over a line, once some observations are left out.

Lengths and right angles are the same in a mirror. A figure of these alone that hangs on two points
may lie on either side of them, which no linear model can show.
"""

from collections import defaultdict
from itertools import combinations

import numpy as np
from scipy import sparse

from geodcore.arrays import Bools, Complexes, Floats, Ints
from geodcore.hinges import Linkage, flaps
from geodcore.network.equations import ANGULAR, ObservationKind
from geodcore.network.model import Network, misfits_at
from geodcore.network.propagation import parts_of
from geodcore.plane import mirrored

_SAME_IN_A_MIRROR = (
    ObservationKind.DISTANCE,
    ObservationKind.SLOPE_DISTANCE,
    ObservationKind.ALONG,
    ObservationKind.PARALLEL,
    ObservationKind.WIDTH,
    ObservationKind.ON_CIRCLE,
    ObservationKind.RADIUS,
)
_MOST_HINGES, _LARGEST_FIGURE = 6, 60
_ELSEWHERE_M, _FITS = 0.3, 10.0
"""An image lies so far away at least, and misses no observation by more than so many deviations."""


def foldable(
    network: Network, state: Floats, touches: sparse.csr_array, candidates: Ints, seeds: Ints
) -> Ints:
    """Return the `candidates` that the observations in `touches` leave a mirror image.

    `touches` is their `incidence`. Only the figures with one of the `seeds` are tried.
    """
    is_on_line = (network.kind == ObservationKind.OFFSET) & (network.value == 0)
    has_side = ~(np.isin(network.kind, _SAME_IN_A_MIRROR) | is_on_line)
    weak = candidates[(has_side @ touches)[candidates] == 0]
    of_row, of_point = parts_of(sparse.csr_array(touches[:, weak]))
    is_tried = np.isin(of_point, of_point[np.isin(weak, seeds)])
    weak, of_point = weak[is_tried], of_point[is_tried]
    rows = np.flatnonzero(np.isin(of_row, of_point))
    own, of_row, found = network.only(rows), of_row[rows], [weak[:0]]
    ends, places = own.ends, _places(network, state)
    is_hinge, around = ~np.isin(ends, weak), defaultdict[int, list[int]](list)
    pairs = np.unique((of_row * np.int64(len(places)) + ends)[is_hinge])
    for pair in pairs.tolist():
        around[pair // len(places)].append(pair % len(places))
    hinges = {
        figure: list(combinations(around[figure][:_MOST_HINGES], 2))
        for figure in np.unique(of_point).tolist()
    }
    for turn in range(max(map(len, hinges.values()), default=0)):
        has_hinge = np.array([turn < len(hinges[figure]) for figure in of_point])
        points, figures = weak[has_hinge], of_point[has_hinge]
        start, end = places[np.array([hinges[figure][turn] for figure in figures])].T
        image = mirrored(places[points], start, end)
        folded = state.copy()
        folded[3 * points], folded[3 * points + 1] = image.real, image.imag
        refuted = of_row[_misfits(own, folded)]
        is_elsewhere = np.abs(image - places[points]) > _ELSEWHERE_M
        found.append(points[is_elsewhere & ~np.isin(figures, refuted)])
    return np.concatenate(found)


def hinged(
    network: Network, state: Floats, touches: sparse.csr_array, held: Ints, signed: Bools
) -> list[set[int]]:
    """Return the parts of any size that hang on points of one line, with nothing to give a side.

    `signed` marks the offsets whose signs are trusted. A point with a direction has its side.
    """
    places, together = _places(network, state), sparse.csr_array(touches.T @ touches)
    neighbours = np.split(together.indices, together.indptr[1:-1])
    links = [set(own.tolist()) - {k} for k, own in enumerate(neighbours)]
    sides = defaultdict(list)
    for start, target, end in network.ends[:3, signed].T.tolist():
        sides[target].append((start, end))
    is_sighted = np.isin(network.kind, ANGULAR) @ touches > 0
    found = flaps(Linkage(places.tolist(), links, sides, fewest_offsets=1), held.tolist())
    return [flap for flap in found if not is_sighted[list(flap)].any()]


def flippable(
    network: Network, state: Floats, touches: sparse.csr_array, is_free: Bools, offsets: Ints
) -> Ints:
    """Return the figures that fit as well on the other side of the line of one of these offsets."""
    rows_at, ends, found = sparse.csr_array(touches.T), network.ends, [offsets[:0]]
    places = _places(network, state)
    for start, target, end in ends[:3, offsets].T.tolist():
        figure = rows = np.array([target])
        for _ in range(_LARGEST_FIGURE):
            rows = np.unique(rows_at[figure].indices)
            near = np.unique(ends[:, rows])
            image = mirrored(places[near], places[start], places[end])
            moves = is_free[near] & (np.abs(image - places[near]) > _ELSEWHERE_M)
            if moves.sum() <= len(figure) or moves.sum() > _LARGEST_FIGURE:
                break
            figure = near[moves]
        if moves.sum() == len(figure):
            own, flipped = network.only(rows), state.copy()
            flipped[3 * figure], flipped[3 * figure + 1] = image[moves].real, image[moves].imag
            before, after = (_misfits(own, way).sum() for way in (state, flipped))
            if after <= before:
                found.append(figure)
    return np.concatenate(found)


def _places(network: Network, state: Floats) -> Complexes:
    return np.asarray(network.points_in(state)[:, :2] @ [1, 1j], complex)


def _misfits(network: Network, state: Floats) -> Bools:
    return ~(np.abs(misfits_at(network, state)) < _FITS * network.sigma)
