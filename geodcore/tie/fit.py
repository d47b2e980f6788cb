"""Rigid, similarity (Helmert) and affine transformations of the plane, by least squares."""

import math
from dataclasses import dataclass
from typing import Literal, TypeAlias

import numpy as np

from geodcore.arrays import Floats

Model: TypeAlias = Literal["similarity", "rigid", "affine"]
FEWEST_POINTS: dict[Model, int] = {"similarity": 3, "rigid": 3, "affine": 4}
"""One more than the model needs, so that the fit can be checked."""


@dataclass(frozen=True)
class PlaneFit:
    """new = (old − old_centre) @ matrix + new_centre."""

    old_centre: Floats
    new_centre: Floats
    matrix: Floats

    def __call__(self, points: Floats) -> Floats:
        # Written out, because a matrix product may round differently for different batches.
        moved = points - self.old_centre
        turned: Floats = moved[:, :1] * self.matrix[0] + moved[:, 1:] * self.matrix[1]
        return turned + self.new_centre

    @property
    def scale(self) -> float:
        return math.sqrt(abs(np.linalg.det(self.matrix)))

    @property
    def rotation(self) -> float:
        """The angle that the fit adds to a bearing."""
        (a, b), (c, d) = self.matrix
        return math.atan2(c - b, a + d)


def fit_plane(old: Floats, new: Floats, model: Model = "similarity") -> PlaneFit:
    old_centre, new_centre = old.mean(axis=0), new.mean(axis=0)
    a, b = old - old_centre, new - new_centre
    if model == "affine":
        return PlaneFit(old_centre, new_centre, np.linalg.lstsq(a, b)[0])
    cos, sin = (a * b).sum(), (a[:, 0] * b[:, 1] - a[:, 1] * b[:, 0]).sum()
    norm = math.hypot(cos, sin) if model == "rigid" else (a * a).sum()
    return PlaneFit(old_centre, new_centre, np.array([[cos, sin], [-sin, cos]]) / (norm or 1.0))


def is_collinear(points: Floats) -> bool:
    """Tell whether the points' spread across their line is under 1% of that along it."""
    along, across = np.linalg.svd(points - points.mean(axis=0), compute_uv=False)
    return bool(across <= 0.01 * along)


def is_mirrored(old: Floats, new: Floats) -> bool:
    """Tell whether most triangles change their sense of rotation. Wrong points are outvoted."""
    order = np.random.default_rng(0).permuted(np.tile(np.arange(len(old)), (9, 1)), axis=1).ravel()
    corners = np.stack([order[:-2], order[1:-1], order[2:]])

    def sense(points: Floats) -> Floats:
        a, b, c = points[corners]
        return np.asarray(np.sign((b - a)[:, 0] * (c - a)[:, 1] - (b - a)[:, 1] * (c - a)[:, 0]))

    return bool((sense(old) * sense(new)).sum() < 0)
