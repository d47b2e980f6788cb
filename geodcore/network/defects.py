"""What a network's observations leave undetermined: its datum, or some of its points.

The null space of the design matrix holds every motion that no observation notices. A motion of a
whole connected part that its datum points can take up is a datum defect. Any other motion names the
points that cannot be determined.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.linalg import null_space as dense_null_space
from scipy.linalg import orth
from scipy.sparse.csgraph import connected_components

from geodcore.arrays import Bools, Floats, Ints
from geodcore.network.factor import Factor

_UNNOTICED = 1e-7
_MOVES = 1e-5


@dataclass(frozen=True)
class LoosePart:
    """Points that move together unnoticed.

    `freedom` counts the independent observations that are missing; it is zero where no approximate
    coordinates were given. `lacks` holds any of "position", "orientation", "scale" and "height".
    """

    points: Ints
    freedom: int
    lacks: tuple[str, ...]


def null_space(design: sparse.csr_array, groups: Ints) -> Floats:
    """Return a basis of the unnoticed motions, by inverse iteration on the geometry alone.

    Columns in one of `groups` are scaled alike, so that no axis of a point is favoured.
    """
    squares = design.power(2)
    row_scale = 1 / np.sqrt(np.maximum(squares.sum(axis=1), 1e-300))
    strength = np.bincount(groups, (sparse.diags_array(row_scale**2) @ squares).sum(axis=0))[groups]
    scale = 1 / np.sqrt(np.where(strength > 0, strength, 1.0))
    balanced = sparse.diags_array(row_scale) @ design @ sparse.diags_array(scale)
    size, width = design.shape[1], 10
    factor = Factor(balanced.T @ balanced + 1e-13 * sparse.eye_array(size))
    while True:
        trial = np.random.default_rng(0).standard_normal((size, min(width, size)))
        for _ in range(3):
            trial = np.linalg.qr(factor.solve(trial))[0]
        noticed = np.vstack([np.linalg.qr(balanced @ trial, mode="r"), 0 * trial[: trial.shape[1]]])
        _, singular, mixes = np.linalg.svd(noticed, full_matrices=False)
        found = singular < _UNNOTICED
        if found.sum() <= width - 3 or width >= size:
            return np.asarray(scale[:, None] * (trial @ mixes[found].T))
        width *= 4


def loose_parts(
    basis: Floats, slots: Ints, coordinates: Floats, datum: Bools, links: sparse.csr_array
) -> tuple[Ints, list[LoosePart]]:
    """Return the undetermined coordinates as flat indices, and the parts that they form.

    The rows of `basis`, and the rows and columns of `links`, belong to the unknowns `slots`, of
    which the coordinates come first.
    """
    count = int(np.searchsorted(slots, coordinates.size))
    point, axis = np.divmod(slots[:count], 3)
    component = connected_components(links, directed=False)[1][:count]
    basis = orth(basis[:count])
    loose, parts = np.zeros(count, dtype=bool), []
    for label in np.unique(component[np.abs(basis).max(axis=1, initial=0) > _MOVES]):
        rows = np.flatnonzero(component == label)
        own = _span(basis[rows])
        motions = _similarity_motions(coordinates[point[rows]], axis[rows])
        free = _beyond_datum(own, motions, datum.ravel()[slots[rows]], links[rows][:, rows])
        loose[rows] = moving = np.abs(free).max(axis=1, initial=0) > _MOVES
        rows, free, motions = rows[moving], free[moving], motions[moving]
        group = connected_components(links[rows][:, rows], directed=False)[1]
        for members in (group == g for g in np.unique(group)):
            span, points = _span(free[members]), np.unique(point[rows[members]])
            parts.append(
                LoosePart(points, span.shape[1], _lacks(span, motions[members], len(points)))
            )
    return slots[:count][loose], parts


def _span(vectors: Floats) -> Floats:
    """Return an orthonormal basis of what is left of vectors that had about unit length."""
    left, singular, _ = np.linalg.svd(vectors, full_matrices=False)
    return np.asarray(left[:, singular > _MOVES])


def _similarity_motions(places: Floats, axis: Ints) -> Floats:
    """Columns: three shifts, the turn about the vertical, the plane scale, and those of height."""
    known = np.nan_to_num(places)
    arms = known - known.mean(axis=0)
    east, north, up = (arms / (np.abs(arms).max() or 1.0)).T
    one, nil = np.ones_like(east), np.zeros_like(east)
    motions = np.array(
        [
            *([one, nil, nil], [nil, one, nil], [nil, nil, one]),
            *([north, -east, nil], [east, north, nil]),
            *([nil, nil, up], [up, nil, -east], [nil, up, -north]),
        ]
    )
    return np.asarray(motions[:, axis, np.arange(len(axis))].T)


def _common(first: Floats, second: Floats) -> Floats:
    """Return the motions that lie in both of two orthonormal spans."""
    left, cosines, _ = np.linalg.svd(first.T @ second, full_matrices=False)
    return np.asarray(first @ left[:, cosines > 1 - 1e-8])


def _beyond_datum(own: Floats, motions: Floats, datum: Bools, links: sparse.csr_array) -> Floats:
    """Return the motions of one connected part that are left once its datum is settled."""
    if not datum.any():
        return own
    whole = _common(own, _span(motions))
    if whole.shape[1] == own.shape[1]:
        return np.asarray(own @ dense_null_space(np.linalg.qr(own[datum], mode="r"), _MOVES))
    # Some points move against the others. Hold a firm core still, and see what is left moving.
    candidates = [own]
    for seed in np.argsort(-np.diff(links.indptr), kind="stable")[:30]:
        near = links.indices[links.indptr[seed] : links.indptr[seed + 1]]
        for core in (near, near[np.argsort(-np.diff(links.indptr)[near], kind="stable")[:6]]):
            left = own @ dense_null_space(own[core], _MOVES)
            if left.shape[1] == own.shape[1] - whole.shape[1]:
                candidates.append(left)
    return min(candidates, key=lambda left: int((np.abs(left).max(axis=1) > _MOVES).sum()))


def _lacks(span: Floats, motions: Floats, points: int) -> tuple[str, ...]:
    def freedom(*columns: int) -> int:
        return int(_common(span, _span(motions[:, columns])).shape[1])

    found = {
        "position": freedom(0, 1) > 0,
        "orientation": points > 1 and freedom(0, 1, 3) > freedom(0, 1),
        "scale": points > 1 and freedom(0, 1, 4) > freedom(0, 1),
        "height": freedom(2) > 0,
    }
    return tuple(name for name, lacking in found.items() if lacking)
