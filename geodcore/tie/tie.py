"""A fitted tie, and its cross-validation."""

from functools import cached_property

import numpy as np

from geodcore.arrays import Bools, Floats
from geodcore.tie.accuracy import Accuracy
from geodcore.tie.distribution import METHODS, Method, outside_hull
from geodcore.tie.fit import FEWEST_POINTS, Model, fit_plane

_LEAVE_ONE_OUT_UP_TO = 60
_FOLDS = 10


class Tie:
    """Takes `old` onto `new`, and other points along with them."""

    def __init__(self, old: Floats, new: Floats, model: Model, method: Method) -> None:
        self.fit, self._model = fit_plane(old, new, model), model
        self._fitted = self.fit(old)
        self._residuals = new - self._fitted
        self._field = METHODS[method](self._fitted, self._residuals)

    def __call__(self, points: Floats) -> Floats:
        fitted = self.fit(points)
        return fitted + self._field(fitted) if len(points) else fitted

    def with_accuracy(self, points: Floats) -> tuple[Floats, Floats]:
        """Return the tied points, and the rms error in position to expect of each."""
        fitted, tied = self.fit(points), self(points)
        return tied, self._accuracy(fitted, tied - fitted)

    @cached_property
    def _accuracy(self) -> Accuracy:
        return Accuracy(self._fitted, self._residuals, self._model)

    def outside(self, points: Floats) -> Bools:
        return outside_hull(self._fitted, self.fit(points))


def cross_validate(old: Floats, new: Floats, model: Model, method: Method) -> float:
    """Return the rms error of points that are left out: singly if they are few, else in tenths."""
    folds = len(old) if len(old) <= _LEAVE_ONE_OUT_UP_TO else _FOLDS
    fold = np.random.default_rng(0).permutation(len(old)) % folds
    errors = np.empty_like(old)
    for left_out in (fold == k for k in range(folds)):
        tie = Tie(old[~left_out], new[~left_out], model, method)
        errors[left_out] = tie(old[left_out]) - new[left_out]
    return float(np.sqrt((errors**2).sum(axis=1).mean()))


def compare_methods(
    old: Floats, new: Floats, model: Model, wanted: Method | None = None
) -> tuple[Method, dict[Method, float]]:
    """Return the `wanted` distribution or else the best, and the cross-validated rms of each.

    `none` is never the best: it leaves an identical point's neighbours behind when that point takes
    its official coordinates. With the fewest points, those left in cannot carry the other methods.
    """
    has_spare_points = len(old) > FEWEST_POINTS[model]
    errors = {
        method: cross_validate(old, new, model, method)
        for method in METHODS
        if has_spare_points or method in ("none", "inverse-distance", wanted)
    }
    meeting = (method for method in errors if method != "none")
    return wanted or min(meeting, key=lambda method: round(errors[method], 5)), errors
