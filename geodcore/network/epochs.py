"""Whether a mark that moved between two epochs would explain a blunder just as well.

Each line that was left out is taken back into a small network around it. A mark that several
epochs name is then given two places, an earlier and a later one.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import linalg, sparse

from geodcore.arrays import Floats, Ints
from geodcore.network.adjustment import UNNOTICED
from geodcore.network.model import first_state, incidence, linearise, plane_slots
from geodcore.network.robust import RobustAdjustment

_MOST_POINTS = 80
_UNEXPLAINED = 0.1
"""This share of the misfit may remain, since the test is linear and holds far points still."""
_MOVE_SIGMA_M = 10.0
"""It only keeps a move small in a direction that no observation sees."""
_MOVED_M, _FARTHEST_M = 0.05, 5.0
"""A stone that is farther from its old place is another point, and a slip the likelier cause."""
_SLACK = 1e-6
"""A weight that keeps a point in place where the small network leaves it loose."""


class MovedMark(NamedTuple):
    """`displaced` are the points that would lie elsewhere today, if `mark` has moved."""

    mark: int
    displaced: list[int]


class Epochs:
    """`epoch` numbers each observation by its time, and is −1 for a known point's coordinate."""

    def __init__(self, result: RobustAdjustment, epoch: Ints) -> None:
        adjustment = result.adjustment
        network = replace(result.network, coordinates=adjustment.coordinates)
        self._epoch, self._is_used, self._ends = epoch, adjustment.used, network.ends
        self._size, self._is_fixed = network.coordinates.size, network.fixed[:, 0]
        weight = sparse.diags_array(1 / network.sigma)
        self._design = sparse.csr_array(weight @ linearise(network, first_state(network))[1])
        self._by_unknown = self._design.tocsc()
        self._misfit = -adjustment.residual / network.sigma
        self._points = incidence(network, (adjustment.used | result.is_out) & (epoch >= 0))
        self._rows = self._points.tocsc()
        row, point = self._points.nonzero()
        count = len(network.coordinates)
        self._first, self._last = np.full(count, epoch.max()), np.zeros(count, dtype=int)
        np.minimum.at(self._first, point, epoch[row])
        np.maximum.at(self._last, point, epoch[row])

    def moves_that_explain(self, lost: Ints) -> list[MovedMark]:
        """`lost` are the observations of one line that were left out."""
        points = self._around(lost)
        marks = points[self._first[points] < self._last[points]]
        if not len(marks):
            return []
        free = points[is_free := ~self._is_fixed[points]]
        rows, columns = self._equations(lost, points, free)
        equations = self._design[rows]
        design, misfit = equations[:, columns].toarray(), self._misfit[rows]
        factor = linalg.cho_factor(design.T @ design + _SLACK * np.eye(len(columns)))
        start = linalg.cho_solve(factor, design.T @ misfit)
        left = misfit - design @ start
        with_line, without = left @ left, np.sum(misfit[: -len(lost)] ** 2)
        allowed = without + UNNOTICED**2 + _UNEXPLAINED**2 * (with_line - without)
        shifts = equations[:, plane_slots(marks)].toarray().reshape(len(rows), -1, 2)
        found: dict[int, MovedMark] = {}
        for mark, later in self._later_parts(marks, shifts, self._epoch[rows]):
            absorbed = linalg.cho_solve(factor, design.T @ later)
            shown = later - design @ absorbed
            move = np.linalg.solve(shown.T @ shown + np.eye(2) / _MOVE_SIGMA_M**2, shown.T @ left)
            if with_line - move @ shown.T @ left < allowed and np.hypot(*move) < _FARTHEST_M:
                steps = np.zeros((len(points), 2))
                steps[is_free] = (start - absorbed @ move)[: 2 * len(free)].reshape(-1, 2)
                steps[points == mark] += move
                displaced = points[np.hypot(*steps.T) > _MOVED_M].tolist()
                found.setdefault(mark, MovedMark(mark, [])).displaced.extend(displaced)
        return list(found.values())

    def _around(self, lost: Ints) -> Ints:
        """Return the line's points and their neighbours, and go on through those of one epoch."""
        points = edge = np.unique(self._ends[:, lost])
        while len(edge) and len(points) < _MOST_POINTS:
            reached = np.setdiff1d(self._points[self._rows[:, edge].indices].indices, points)
            points = np.concatenate([points, reached])
            edge = reached[self._first[reached] == self._last[reached]]
        return np.asarray(points)

    def _equations(self, lost: Ints, points: Ints, free: Ints) -> tuple[Ints, Ints]:
        """Return the rows and columns of the small network. The `lost` rows come last."""
        touching = np.unique(self._rows[:, points].indices)
        unknowns = np.unique(self._design[touching].indices)
        scales_and_circles = unknowns[unknowns >= self._size]
        rows = np.union1d(touching, self._by_unknown[:, scales_and_circles].indices)
        columns = np.concatenate([plane_slots(free), scales_and_circles])
        return np.concatenate([rows[self._is_used[rows]], lost]), columns

    @staticmethod
    def _later_parts(marks: Ints, shifts: Floats, epoch: Ints) -> Iterator[tuple[int, Floats]]:
        """Yield how a move of each mark, before each of its later epochs, changes the rows."""
        for k, mark in enumerate(marks.tolist()):
            own = shifts[:, k]
            for since in np.unique(epoch[own.any(axis=1) & (epoch >= 0)])[1:]:
                yield mark, own * (epoch >= since)[:, None]
