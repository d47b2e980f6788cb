"""A fitted tie, and its accuracy by cross-validation."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from geodcore.arrays import Bools, Floats
from geodcore.tie.distribution import METHODS, Method, outside_hull
from geodcore.tie.fit import Model, fit_plane

_LEAVE_ONE_OUT_UP_TO = 60
_FOLDS = 10
_BEST_CLAIM_M = 0.001


@dataclass(frozen=True)
class Validation:
    """The rms error of points that were left out, and their rms distance from those left in."""

    rms: float
    spacing: float


class Tie:
    """Takes `old` onto `new`, and other points along with them."""

    def __init__(self, old: Floats, new: Floats, model: Model, method: Method) -> None:
        self.fit = fit_plane(old, new, model)
        self._fitted = self.fit(old)
        self._field = METHODS[method](self._fitted, new - self._fitted)
        self._tree = KDTree(self._fitted)

    def __call__(self, points: Floats) -> Floats:
        fitted = self.fit(points)
        return fitted + self._field(fitted) if len(points) else fitted

    def distance(self, points: Floats) -> Floats:
        """Return the distance to the nearest identical point."""
        return np.asarray(self._tree.query(self.fit(points))[0])

    def accuracy(self, points: Floats, validation: Validation) -> Floats:
        """Return the error to expect: half of its variance is constant, half grows with distance.

        At the distance at which it was validated, it is the validated rms.
        """
        share = self.distance(points) / validation.spacing
        return np.asarray(max(validation.rms, _BEST_CLAIM_M) * np.sqrt((1 + share**2) / 2))

    def outside(self, points: Floats) -> Bools:
        return outside_hull(self._fitted, self.fit(points))


def cross_validate(old: Floats, new: Floats, model: Model, method: Method) -> Validation:
    """Predict each point from the others: one at a time if they are few, else in ten folds."""
    folds = len(old) if len(old) <= _LEAVE_ONE_OUT_UP_TO else _FOLDS
    fold = np.random.default_rng(0).permutation(len(old)) % folds
    errors, distances = np.empty_like(old), np.empty(len(old))
    for left_out in (fold == k for k in range(folds)):
        tie = Tie(old[~left_out], new[~left_out], model, method)
        errors[left_out] = tie(old[left_out]) - new[left_out]
        distances[left_out] = tie.distance(old[left_out])
    return Validation(
        float(np.sqrt((errors**2).sum(axis=1).mean())),
        max(float(np.sqrt((distances**2).mean())), 1.0),
    )
