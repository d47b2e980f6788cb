"""A fitted tie, and its cross-validation."""

import math
from functools import cached_property

import numpy as np

from geodcore.arrays import Bools, Floats, Ints
from geodcore.threads import side_by_side
from geodcore.tie.accuracy import Accuracy
from geodcore.tie.blocks import by_neighbourhood
from geodcore.tie.distribution import METHODS, Method, outside_hull
from geodcore.tie.fit import FEWEST_POINTS, Model, fit_plane

_LEAVE_ONE_OUT_UP_TO = 60
_FOLDS = 10
_ENOUGH_LEFT_OUT = 5000
_SUSPECTS = 100
_BLOCK_PLACES = 8192
_THREADS_FROM = 2000
"""With fewer identical points, a fold is too little work for a thread."""
NEIGHBOUR_M = 3.0
TEAR_M = 0.005
"""A neighbour that shifts by more than this against its identical point is torn from it."""


class Tie:
    """Takes `old` onto `new`, and other points along with them."""

    def __init__(
        self, old: Floats, new: Floats, model: Model, method: Method, threads: int = 1
    ) -> None:
        self.fit, self._model, self._threads = fit_plane(old, new, model), model, threads
        self._fitted = self.fit(old)
        self._residuals = new - self._fitted
        self._field = METHODS[method](self._fitted, self._residuals)

    def __call__(self, points: Floats) -> Floats:
        fitted = self.fit(points)
        return fitted + self._shifts(fitted) if len(points) else fitted

    def _shifts(self, places: Floats) -> Floats:
        return by_neighbourhood(
            lambda rows: self._field(places[rows]), places, _BLOCK_PLACES, self._threads
        )

    def with_accuracy(self, points: Floats) -> tuple[Floats, Floats]:
        """Return the tied points, and the rms error in position to expect of each."""
        fitted, tied = self.fit(points), self(points)
        return tied, self._accuracy(fitted, tied - fitted)

    @cached_property
    def _accuracy(self) -> Accuracy:
        return Accuracy(self._fitted, self._residuals, self._model, self._threads)

    def tears(self, rows: Ints | slice = slice(None)) -> Floats:
        """Return how far a neighbour can shift against each identical point's official position."""
        turns = np.arange(8) * np.pi / 4
        steps = NEIGHBOUR_M * np.stack([np.sin(turns), np.cos(turns)], axis=1)
        neighbours = self._fitted[rows] + steps[:, None]
        shifts = self._shifts(neighbours.reshape(-1, 2)).reshape(neighbours.shape)
        return np.asarray(np.linalg.norm(shifts - self._residuals[rows], axis=2).max(axis=0))

    def outside(self, points: Floats) -> Bools:
        return outside_hull(self._fitted, self.fit(points))


def cross_validate(old: Floats, new: Floats, model: Model, method: Method, threads: int) -> float:
    """Return the rms error of points that are left out: singly if they are few, else in tenths.

    Of a large network, only so many tenths are left out that they give the rms to about 1 %.
    """
    folds = len(old) if len(old) <= _LEAVE_ONE_OUT_UP_TO else _FOLDS
    fold = np.random.default_rng(0).permutation(len(old)) % folds
    taken = min(folds, math.ceil(folds * _ENOUGH_LEFT_OUT / len(old)))

    def errors(left_out: Bools) -> Floats:
        tie = Tie(old[~left_out], new[~left_out], model, method)
        return np.asarray(tie(old[left_out]) - new[left_out])

    found = np.concatenate(side_by_side(errors, [fold == k for k in range(taken)], threads))
    return float(np.sqrt((found**2).sum(axis=1).mean()))


def compare_methods(
    old: Floats, new: Floats, model: Model, wanted: Method | None = None, threads: int = 1
) -> tuple[Method, dict[Method, float]]:
    """Return the `wanted` distribution or else the best, and the cross-validated rms of each.

    The best is never `none`, which does not meet the identical points. Nor is it one that tears a
    neighbourhood more than inverse distances do, which are level at each point: a thin triangle
    can. With the fewest points, those left in cannot carry triangles or a spline.
    """
    threads = threads if len(old) >= _THREADS_FROM else 1
    has_spare_points = len(old) > FEWEST_POINTS[model]
    errors = {
        method: cross_validate(old, new, model, method, threads)
        for method in METHODS
        if has_spare_points or method in ("none", "inverse-distance", wanted)
    }
    if wanted:
        return wanted, errors
    level = Tie(old, new, model, "inverse-distance", threads).tears()
    limit, suspects = max(TEAR_M, level.max()), np.argsort(level)[-_SUSPECTS:]

    def is_gentle(method: Method) -> bool:
        """All methods tend to tear at the same points, so a look at those often settles it."""
        if method == "inverse-distance":
            return True
        tie = Tie(old, new, model, method, threads)
        return bool(tie.tears(suspects).max() <= limit and tie.tears().max() <= limit)

    ranked = sorted((m for m in errors if m != "none"), key=lambda m: round(errors[m], 5))
    return next(filter(is_gentle, ranked)), errors
