"""Whether groups of identical points that cover the same ground lie in one frame.

Two frames a metre apart look like a rough network to a common fit. But each group's own fit is
smooth, and misses the other's points among its own by far more than it misses these.
"""

from collections.abc import Sequence

import numpy as np

from geodcore.arrays import Floats, Ints
from geodcore.tie.blunders import SMALLEST_BLUNDER_M, TIMES_TYPICAL
from geodcore.tie.fit import FEWEST_POINTS, fit_plane, is_collinear


def frames_apart(old: Floats, new: Floats, groups: Sequence[Ints]) -> dict[int, float]:
    """Return the groups that miss the others' points within their reach, and by how much.

    Each group holds row numbers. One that is too small for a fit of its own is not judged.
    """
    fits = {
        k: fit_plane(old[own], new[own])
        for k, own in enumerate(groups)
        if len(own) >= FEWEST_POINTS["similarity"] and not is_collinear(new[own])
    }

    def misses(k: int, rows: Ints) -> Floats:
        return np.asarray(np.linalg.norm(new[rows] - fits[k](old[rows]), axis=1))

    squares = {k: float((misses(k, groups[k]) ** 2).sum()) for k in fits}
    spare_points = {k: len(groups[k]) - 2 for k in fits}
    all_squares, all_spare = sum(squares.values()), sum(spare_points.values())
    apart = {}
    for k in fits:
        own = groups[k]
        distances = np.linalg.norm(new - new[own].mean(axis=0), axis=1)
        guests = np.setdiff1d(np.flatnonzero(distances <= distances[own].max()), own)
        typical = np.sqrt(max(all_squares / all_spare, squares[k] / spare_points[k]))
        caution = 1 + 2 / all_spare  # few points say little about what is typical
        gap = float(np.median(misses(k, guests))) if len(guests) > 1 else 0.0
        if gap > max(TIMES_TYPICAL * caution * typical, SMALLEST_BLUNDER_M):
            apart[k] = gap
    return apart
