"""A rough map of a network from its lengths alone, in a frame of its own and of either hand.

The shortest way between two points along measured lengths stands in for their distance. Landmark
scaling (de Silva and Tenenbaum, 2004) spreads the points out, and stress majorisation (Gansner,
Koren and North, 2004) draws them to their lengths. No error is handed on from point to point, and
a blunder does only local harm. The map is a start and proves nothing. All counts are our own.
"""

import numpy as np
import qdldl
from scipy import sparse
from scipy.sparse.csgraph import dijkstra

from geodcore.arrays import Floats, Ints

_LANDMARKS, _STEPS = 30, 30
_DETOUR_WEIGHTS = (1.0, 0.1, 0.01, 0.001)
"""A way over other points is too long. It keeps the map from folding, and counts less and less."""
_SHORTEST_M = 3.0
_MOST_WAYS = 12


def lay_out(ends: Ints, lengths: Floats) -> Floats:
    """Return two coordinates for each point. `ends` has two rows, and must connect all points."""
    count = int(ends.max()) + 1
    ends, lengths = _shortest(np.hstack([ends, ends[::-1]]), np.tile(lengths, 2))
    landmarks, reach = _landmarks(sparse.csr_array((lengths, tuple(ends)), (count, count)))
    near, near_lengths = _over_one_point(ends, lengths)
    far = np.stack([np.repeat(landmarks, count), np.tile(np.arange(count), len(landmarks))])
    pairs, wanted = np.hstack([ends, near, far]), np.hstack([lengths, near_lengths, reach.ravel()])
    is_measured = np.arange(len(wanted)) < len(lengths)
    places = _scaled(reach, landmarks)
    for share in _DETOUR_WEIGHTS:
        weight = np.where(is_measured, 1.0, share) / np.maximum(wanted, _SHORTEST_M) ** 2
        places = _majorised(places, pairs, wanted, weight, len(wanted) - reach.size)
    return places


def _shortest(ends: Ints, lengths: Floats) -> tuple[Ints, Floats]:
    """Keep the shortest length of each pair, in the order of the first ends."""
    order = np.argsort(lengths, kind="stable")
    keys = ends[0].astype(np.int64) * (ends.max() + 1) + ends[1]
    kept = order[np.unique(keys[order], return_index=True)[1]]
    return ends[:, kept], lengths[kept]


def _landmarks(graph: sparse.csr_array) -> tuple[Ints, Floats]:
    """Return points that lie far apart, and the shortest ways from them to all points."""
    landmarks, reach = [0], [dijkstra(graph, indices=0)]
    while len(landmarks) < min(_LANDMARKS, graph.shape[0]):
        landmarks.append(int(np.min(reach, axis=0).argmax()))
        reach.append(dijkstra(graph, indices=landmarks[-1]))
    return np.array(landmarks), np.array(reach)


def _over_one_point(ends: Ints, lengths: Floats) -> tuple[Ints, Floats]:
    """Return the pairs that have a common neighbour and no length, and the way over it."""
    pairs, ways = [ends], [np.zeros(len(lengths))]
    for gap in range(1, _MOST_WAYS):
        rows = np.flatnonzero(ends[0, gap:] == ends[0, :-gap])
        pairs.append(np.stack([ends[1, rows], ends[1, rows + gap]]))
        ways.append(lengths[rows] + lengths[rows + gap])
    found, way = _shortest(np.hstack(pairs), np.hstack(ways))
    return found[:, way > 0], way[way > 0]


def _scaled(reach: Floats, landmarks: Ints) -> Floats:
    squares = reach**2 - (reach[:, landmarks] ** 2).mean(axis=1, keepdims=True)
    squares -= squares.mean(axis=0)
    values, vectors = np.linalg.eigh(-squares[:, landmarks] / 2)
    places = -squares.T @ vectors[:, -2:] / (2 * np.sqrt(np.maximum(values[-2:], 1.0)))
    # Points with the same ways to all landmarks would coincide.
    return np.asarray(places + np.random.default_rng(0).normal(size=places.shape))


def _majorised(places: Floats, pairs: Ints, wanted: Floats, weight: Floats, near: int) -> Floats:
    """The pairs after the `near` ones do not pull their landmarks. That keeps the matrix sparse."""
    rows, shape = np.arange(len(wanted)), (len(wanted), len(places))
    starts, ends = (sparse.csr_array((np.ones(len(rows)), (rows, own)), shape) for own in pairs)
    difference = ends - starts
    pulled = ends - sparse.diags_array((rows < near).astype(float)) @ starts
    pull = sparse.csr_array(pulled.T @ sparse.diags_array(weight))
    factor = qdldl.Solver(sparse.csc_matrix(pull @ pulled))
    for _ in range(_STEPS):
        arms = difference @ places
        stretch = wanted / np.maximum(np.hypot(*arms.T), 1e-9) - 1
        places = places + np.column_stack([factor.solve(pull @ (arm * stretch)) for arm in arms.T])
    return places
