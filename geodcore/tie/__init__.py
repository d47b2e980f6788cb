"""Tying an old network to a new one through identical points (identische Punkte).

Points are arrays of (easting, northing) rows. A plane transformation is fitted first, and its
residuals (Restklaffen) are then distributed over the points in between.
"""

from geodcore.tie.blunders import find_blunders
from geodcore.tie.distribution import Method
from geodcore.tie.fit import FEWEST_POINTS, Model, PlaneFit, fit_plane, is_collinear, is_mirrored
from geodcore.tie.frames import frames_apart
from geodcore.tie.tie import NEIGHBOUR_M, TEAR_M, Tie, compare_methods

__all__ = [
    "FEWEST_POINTS",
    "NEIGHBOUR_M",
    "TEAR_M",
    "Method",
    "Model",
    "PlaneFit",
    "Tie",
    "compare_methods",
    "find_blunders",
    "fit_plane",
    "frames_apart",
    "is_collinear",
    "is_mirrored",
]
