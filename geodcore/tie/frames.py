"""Whether groups of identical points lie in one frame.

Two frames a metre apart look like a rough network to a common fit. But each group's own fit is
smooth. It misses the other's points among its own by far more than it misses these, and so does a
fit together with the nearest group. A fit of all groups would take distortion for such a step.
"""

import math
from collections.abc import Sequence

import numpy as np

from geodcore.arrays import Floats, Ints
from geodcore.tie.blunders import SMALLEST_BLUNDER_M, TIMES_TYPICAL
from geodcore.tie.fit import FEWEST_POINTS, fit_plane, is_collinear


def frames_apart(old: Floats, new: Floats, groups: Sequence[Ints]) -> dict[int, float]:
    """Return the groups that do not fit the others, and by how much.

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
    centres = {k: fit.new_centre for k, fit in fits.items()}
    for k in fits:
        own = groups[k]
        distances = np.linalg.norm(new - new[own].mean(axis=0), axis=1)
        guests = np.setdiff1d(np.flatnonzero(distances <= distances[own].max()), own)
        typical = np.sqrt(max(all_squares / all_spare, squares[k] / spare_points[k]))
        caution = 1 + 2 / all_spare  # few points say little about what is typical
        gap = float(np.median(misses(k, guests))) if len(guests) > 1 else 0.0
        if others := [j for j in fits if j != k]:
            nearest = min(others, key=lambda j: math.dist(centres[j], centres[k]))
            both = np.concatenate([own, groups[nearest]])
            common = np.linalg.norm(new[own] - fit_plane(old[both], new[both])(old[own]), axis=1)
            gap = max(gap, float(np.median(common)))
        if gap > max(TIMES_TYPICAL * caution * typical, SMALLEST_BLUNDER_M):
            apart[k] = gap
    return apart
