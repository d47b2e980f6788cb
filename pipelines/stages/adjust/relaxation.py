"""Moving a rough figure to where most of its measures fit, by damped and reweighted steps.

All misses count in metres. It yields approximate coordinates only, and all bounds are our own.
"""

from collections.abc import Collection, Mapping, Sequence

import numpy as np
import qdldl
from scipy import sparse

from geodcore.arrays import Floats
from geodcore.network.equations import ANGULAR
from geodcore.network.model import first_state, incidence, linearise_finite
from geodcore.plane import Position, position
from pipelines.readers.records import Measurement
from pipelines.stages.reliability.net import as_network

PLANE_KINDS = ("distance", "along", "offset", "direction", "angle")
"""The observations that hold in any frame."""
_HUBER_M, _CAUCHY_M, _STEPS = (10, 3, 1, 0.3, 0.1), (1, 0.3, 0.1), 4
_FITS_M, _MOST_MISFITS = 0.2, 0.25
_DAMPING, _LEAST_DAMPING = 1e-4, 1e-9
_PROBES, _LEAST_REDUNDANCY = 8, 1e-3


class Relaxation:
    def __init__(
        self,
        places: Mapping[str, Position],
        rows: Sequence[Measurement],
        held: Collection[str] = (),
    ) -> None:
        self._index, self._rows = {name: k for k, name in enumerate(places)}, rows
        coordinates = np.array([(p.imag, p.real, 0.0) for p in places.values()])
        fixed = np.zeros(coordinates.shape, dtype=bool)
        fixed[:, 2] = fixed[[self._index[name] for name in held]] = True
        network = self._network = as_network(self._index, coordinates, fixed, rows)
        self._state = first_state(network)
        self._slots = np.delete(np.arange(len(self._state)), np.flatnonzero(fixed))
        reach = np.linalg.norm(coordinates[network.target] - coordinates[network.station], axis=1)
        self._to_metres = np.where(np.isin(network.kind, ANGULAR), reach, 1.0)

    def places(self) -> dict[str, Position]:
        state = self._state.tolist()
        return {name: position(*state[3 * k : 3 * k + 2]) for name, k in self._index.items()}

    def settle(self) -> None:
        """Huber's weights draw in what is far off."""
        for bound in np.repeat(_HUBER_M, _STEPS):
            misses, design = self._linearised()
            self._step(misses, design, bound / np.maximum(np.abs(misses), bound))
        self.finish()

    def finish(self) -> None:
        """Cauchy's weights take all pull from the blunders."""
        for width in np.repeat(_CAUCHY_M, _STEPS):
            misses, design = self._linearised()
            self._step(misses, design, 1 / (1 + (misses / width) ** 2))

    def confirmed(self) -> list[Measurement]:
        """Return the rows that fit, though the others that fit could have contradicted them.

        A point with several misfits may have been led astray by a blunder, and confirms nothing.
        """
        misses, design = self._linearised()
        lines = [(row.file, row.line) for row in self._rows]
        wrong = {line for line, miss in zip(lines, misses, strict=True) if abs(miss) > _FITS_M}
        is_wrong = np.array([line in wrong for line in lines])
        points = incidence(self._network, np.ones(len(lines), dtype=bool))
        misfits = points.T @ (np.abs(misses) > _FITS_M)
        is_astray = (misfits > 1) & (misfits > _MOST_MISFITS * points.sum(axis=0))
        fitting = np.flatnonzero(~is_wrong & (points @ is_astray == 0))
        design = design[fitting]
        errors = np.random.default_rng(0).normal(size=(len(fitting), _PROBES))
        left = errors - design @ _solved(design, errors, _LEAST_DAMPING)
        return [self._rows[k] for k in fitting[(left**2).mean(axis=1) > _LEAST_REDUNDANCY]]

    def _linearised(self) -> tuple[Floats, sparse.csr_array]:
        misfit, design = linearise_finite(self._network, self._state)
        design = sparse.csr_array(sparse.diags_array(self._to_metres) @ design[:, self._slots])
        return misfit * self._to_metres, design

    def _step(self, misses: Floats, design: sparse.csr_array, weight: Floats) -> None:
        root = np.sqrt(weight)
        weighted = sparse.csr_array(sparse.diags_array(root) @ design)
        self._state[self._slots] += _solved(weighted, misses * root, _DAMPING)


def _solved(design: sparse.csr_array, misses: Floats, damping: float) -> Floats:
    """`misses` may have several columns."""
    normal = design.T @ design + damping * sparse.eye_array(design.shape[1])
    factor = qdldl.Solver(sparse.csc_matrix(normal))
    return np.apply_along_axis(lambda own: factor.solve(own.copy()), 0, design.T @ misses)
