"""The iteration, the datum, and the statistics of the result."""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse
from scipy.linalg import qr

from geodcore.arrays import Bools, Floats, Ints
from geodcore.network.defects import LoosePart, loose_parts, null_space
from geodcore.network.factor import Factor
from geodcore.network.model import Network, first_state, linearise, weight_matrix

CRITICAL_RESIDUAL = 3.29
"""Baarda's bound for a normalised residual, at a false-alarm rate of 0.1%."""
_DETECTABLE = 4.13
"""The shift of a normalised residual that this test finds four times in five."""
_SETTLED_M = 1e-6
_MOST_ROUNDS = 40


class NotConvergedError(ArithmeticError):
    """The iteration ran away. `worst` is the observation that fitted least at the start."""

    def __init__(self, worst: int) -> None:
        super().__init__(worst)
        self.worst = worst


@dataclass(frozen=True)
class Adjustment:
    """Variances are a priori: multiply them by `sigma_ratio`² for the a posteriori ones.

    `variances` has the columns easting, northing, height, and the covariance of the first two. It
    is NaN where a coordinate was not adjusted. A residual is adjusted minus observed; the arrays of
    observations are NaN where `used` is false. `snooped` maps each observation that was removed as
    a blunder to its normalised residual at that time.
    """

    coordinates: Floats
    variances: Floats
    used: Bools
    residual: Floats
    weighted_square: Floats
    redundancy_number: Floats
    normalised_residual: Floats
    detectable_blunder: Floats
    unknowns: int
    defect: int
    loose: list[LoosePart]
    snooped: dict[int, float]

    @property
    def redundancy(self) -> int:
        return int(self.used.sum()) - self.unknowns + self.defect

    @property
    def sigma_ratio(self) -> float:
        """The a posteriori reference deviation over the a priori one; NaN without redundancy."""
        square = max(float(np.nansum(self.weighted_square)), 0.0)
        return math.sqrt(square / self.redundancy) if self.redundancy else math.nan


def adjust(network: Network, *, snoop: bool = False) -> Adjustment:
    """Adjust what can be determined. With `snoop`, remove blunders one by one, worst first."""
    snooped: dict[int, float] = {}
    while True:
        allowed = np.ones(len(network.kind), dtype=bool)
        allowed[list(snooped)] = False
        result = _adjust_once(network, allowed)
        size = np.nan_to_num(np.abs(result.normalised_residual))
        if not snoop or size.max(initial=0) <= CRITICAL_RESIDUAL:
            return replace(result, snooped=snooped)
        snooped[int(size.argmax())] = float(result.normalised_residual[size.argmax()])


def _ones(matrix: sparse.csr_array) -> sparse.csr_array:
    return sparse.csr_array((np.ones(matrix.nnz), matrix.indices, matrix.indptr), matrix.shape)


def _determinable(
    network: Network, state: Floats, used: Bools
) -> tuple[Bools, Ints, Ints, list[LoosePart]]:
    """Return the usable observations, the unknowns, the pins of the datum, and the loose parts."""
    size = network.coordinates.size
    design = linearise(network, state)[1]
    touches = _ones(design)
    free = np.ones(len(state), dtype=bool)
    free[:size] = ~network.fixed.ravel()
    loose: Ints = np.flatnonzero(np.isnan(state) & (touches[used].sum(axis=0) > 0))
    parts = [LoosePart(np.array([point]), 0, ()) for point in np.unique(loose // 3)]
    used = used & np.isfinite(design.sum(axis=1))
    while True:
        used = used & (touches[:, loose].sum(axis=1) == 0)
        slots = np.flatnonzero(free & (touches[used].sum(axis=0) > 0))
        if not len(slots):
            return used, slots, slots, parts
        basis = null_space(
            design[used][:, slots], np.where(slots < size, slots - (slots % 3 == 1), slots)
        )
        if not basis.shape[1]:
            return used, slots, slots[:0], parts
        local = touches[used][:, slots]
        links = sparse.csr_array(local.T @ local)
        loose, found = loose_parts(basis, slots, network.coordinates, network.datum, links)
        parts += found
        if not len(loose):
            pins = qr(basis[slots < size].T, mode="r", pivoting=True)[1][: basis.shape[1]]
            return used, slots, pins, parts


@dataclass(frozen=True)
class _Normals:
    """Normal equations made regular by pinning one unknown for each datum defect.

    Their solution moves to the least norm as x − motions @ (gauge @ x).
    """

    design: sparse.csr_array
    weighted: sparse.csr_array
    factor: Factor
    motions: Floats
    gauge: Floats

    @classmethod
    def build(
        cls, design: sparse.csr_array, weights: sparse.csr_array, pins: Ints, datum: Bools
    ) -> "_Normals":
        weighted = weights @ design
        normal = design.T @ weighted
        stiffness = np.zeros(design.shape[1])
        stiffness[pins] = np.maximum(normal.diagonal()[pins], np.median(normal.diagonal()))
        factor = Factor(normal + sparse.diags_array(stiffness))
        pulls = np.zeros((design.shape[1], len(pins)))
        pulls[pins, np.arange(len(pins))] = stiffness[pins]
        motions = factor.solve(pulls)
        return cls(design, weighted, factor, motions, np.linalg.pinv(motions * datum[:, None]))

    def covariance(self, inverse: sparse.csr_array, first: Ints, second: Ints) -> Floats:
        """Return the covariances of pairs of unknowns in the datum of least norm."""
        spread = self.factor.solve(self.gauge.T)
        g, inner = self.motions, self.gauge @ spread
        shift = g[first] * spread[second] + spread[first] * g[second] - g[first] @ inner * g[second]
        return np.asarray(inverse[first, second] - shift.sum(axis=1)) if len(first) else np.empty(0)


def _adjust_once(network: Network, allowed: Bools) -> Adjustment:
    size = network.coordinates.size
    start = first_state(network)
    used, slots, pins, loose = _determinable(network, start, allowed)
    weights = weight_matrix(network, used)
    datum = np.append(network.datum, np.zeros(len(start) - size, dtype=bool))[slots]
    state, normals = start.copy(), None
    misfit, design = linearise(network, state)
    worst = int(np.nan_to_num(np.abs(misfit / network.sigma) * used).argmax())
    for _ in range(_MOST_ROUNDS if len(slots) else 0):
        normals = None  # frees the last factor before the next is made
        try:
            normals = _Normals.build(design[used][:, slots], weights, pins, datum)
        except (RuntimeError, np.linalg.LinAlgError):
            raise NotConvergedError(worst) from None
        step = normals.factor.solve(normals.weighted.T @ misfit[used])
        step -= normals.motions @ (normals.gauge @ (step + (state - start)[slots]))
        state[slots] += step
        misfit, design = linearise(network, state)
        if np.abs(step[slots < size]).max(initial=0) < _SETTLED_M:
            break
    else:
        if len(slots):
            raise NotConvergedError(worst)
    variances = np.full((len(network.coordinates), 4), np.nan)
    absorbed, absorbed_weight = np.zeros((2, used.sum()))
    if normals:
        touches = _ones(normals.design)
        inverse = normals.factor.selected_inverse(
            touches.T @ _ones(weights) @ _ones(weights) @ touches
        )
        own = np.flatnonzero(slots < size)
        variances[np.divmod(slots[own], 3)] = np.maximum(normals.covariance(inverse, own, own), 0)
        east = own[:-1][(slots[own[:-1]] % 3 == 0) & (np.diff(slots[own]) == 1)]
        variances[slots[east] // 3, 3] = normals.covariance(inverse, east, east + 1)
        absorbed, absorbed_weight = _absorbed(normals, inverse)

    def spread_out(values: Floats) -> Floats:
        whole = np.full(len(used), np.nan)
        whole[used] = values
        return whole

    pull = weights @ -misfit[used]
    control = weights.diagonal() - absorbed_weight
    deviation = np.sqrt(np.where(control > 1e-6 * weights.diagonal(), control, np.nan))
    return Adjustment(
        coordinates=state[:size].reshape(-1, 3),
        variances=variances,
        used=used,
        residual=spread_out(-misfit[used]),
        weighted_square=spread_out(pull * -misfit[used]),
        redundancy_number=spread_out(1 - absorbed),
        normalised_residual=spread_out(pull / deviation),
        detectable_blunder=spread_out(_DETECTABLE / deviation),
        unknowns=len(slots),
        defect=len(pins),
        loose=loose,
        snooped={},
    )


def _absorbed(normals: _Normals, inverse: sparse.csr_array) -> Floats:
    """Return the diagonals of A·Q·Aᵀ·P and P·A·Q·Aᵀ·P, a slice of rows at a time."""
    diagonals = np.empty((2, normals.design.shape[0]))
    for start in range(0, diagonals.shape[1], 50_000):
        rows = slice(start, start + 50_000)
        spread = normals.weighted[rows] @ inverse
        diagonals[0, rows] = spread.multiply(normals.design[rows]).sum(axis=1)
        diagonals[1, rows] = spread.multiply(normals.weighted[rows]).sum(axis=1)
    return diagonals
