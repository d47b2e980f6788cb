"""Tying an old network to a new one through identical points (identische Punkte).

Points are arrays of (easting, northing) rows. A plane transformation is fitted first, and its
residuals (Restklaffen) are then distributed over the points in between.
"""

from geodcore.tie.blunders import find_blunders
from geodcore.tie.distribution import METHODS, Method
from geodcore.tie.fit import FEWEST_POINTS, Model, PlaneFit, fit_plane, is_collinear, is_mirrored
from geodcore.tie.tie import Tie, cross_validate

__all__ = [
    "FEWEST_POINTS",
    "METHODS",
    "Method",
    "Model",
    "PlaneFit",
    "Tie",
    "cross_validate",
    "find_blunders",
    "fit_plane",
    "is_collinear",
    "is_mirrored",
]
