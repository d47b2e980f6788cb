"""The iteration, the datum, and the statistics of the result."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

import numpy as np
from scipy import sparse
from scipy.linalg import qr
from scipy.special import ndtri

from geodcore.arrays import Bools, Floats, Ints
from geodcore.network.defects import LoosePart, loose_parts, null_space
from geodcore.network.factor import Factor, pattern_of
from geodcore.network.model import Lineariser, Network, first_state, linearise, weight_matrix

CRITICAL_RESIDUAL = 3.29
"""Baarda's bound for a normalised residual, at a false-alarm rate of 0.1%."""
DETECTABLE = 4.13
"""The shift of a normalised residual that this test finds four times in five."""
UNNOTICED = 4.0
"""A fault that shows by fewer deviations than this is taken to go unnoticed."""
_SETTLED_M = 1e-6
_RUNAWAY_M = 1e9
_MOST_ROUNDS = 40

Response: TypeAlias = Callable[[Floats], Floats]
"""Multiplies columns of errors in the used observations by P·Qvv·P, to give weighted residuals."""


class NotConvergedError(ArithmeticError):
    """The iteration ran away."""


class Suspicion(NamedTuple):
    """An observation that does not fit, and what would explain the misfit about as well.

    `rivals` are other observations, and `rival_points` are known points.
    """

    observation: int
    normalised_residual: float
    rivals: tuple[int, ...] = ()
    rival_points: tuple[int, ...] = ()

    @property
    def leads(self) -> bool:
        return not (self.rivals or self.rival_points)


@dataclass(frozen=True)
class Adjustment:
    """Variances are a priori: multiply them by `sigma_ratio`² for the a posteriori ones.

    `variances` has the columns easting, northing, height, and the covariance of the first two. It
    is NaN where a coordinate was not adjusted. A residual is adjusted minus observed; the arrays of
    observations are NaN where `used` is false. `snooped` holds the observations that were removed
    as blunders, each with its normalised residual at that time. `worst` is the one to blame for the
    largest normalised residual that is left, if there is any.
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
    snooped: dict[int, Suspicion]
    worst: Suspicion | None = None

    @property
    def square_sum(self) -> float:
        return max(float(np.nansum(self.weighted_square)), 0.0)

    @property
    def residual_sizes(self) -> Floats:
        """The sizes of the normalised residuals; zero where there is none."""
        return np.nan_to_num(np.abs(self.normalised_residual))

    @property
    def largest_residual(self) -> float:
        return float(self.residual_sizes.max(initial=0))

    @property
    def residual_bound(self) -> float:
        return critical_residual(int(np.count_nonzero(self.residual_sizes)))

    @property
    def redundancy(self) -> int:
        return int(self.used.sum()) - self.unknowns + self.defect

    @property
    def sigma_ratio(self) -> float:
        """The a posteriori reference deviation over the a priori one; NaN without redundancy."""
        return math.sqrt(self.square_sum / self.redundancy) if self.redundancy > 0 else math.nan


def critical_residual(observations: int) -> float:
    """Among many observations some exceed 3.29 by chance, so the bound grows with their number."""
    return float(-ndtri(0.0005 / max(observations, 1)))


class Determinable(NamedTuple):
    """The usable observations, and the unknowns as places in the state.

    `pins` picks one of the unknowns for each defect of the datum.
    """

    used: Bools
    slots: Ints
    pins: Ints
    loose: list[LoosePart]


def determinable(network: Network, state: Floats, used: Bools) -> Determinable:
    size = network.coordinates.size
    design = linearise(network, state)[1]
    touches = pattern_of(design)
    free = np.ones(len(state), dtype=bool)
    free[:size] = ~network.fixed.ravel()
    loose: Ints = np.flatnonzero(np.isnan(state) & (touches[used].sum(axis=0) > 0))
    parts = [LoosePart(np.array([point]), 0, ()) for point in np.unique(loose // 3)]
    used = used & np.isfinite(design.sum(axis=1))
    while True:
        used = used & (touches[:, loose].sum(axis=1) == 0)
        slots = np.flatnonzero(free & (touches[used].sum(axis=0) > 0))
        if not len(slots):
            return Determinable(used, slots, slots, parts)
        basis = null_space(
            design[used][:, slots], np.where(slots < size, slots - (slots % 3 == 1), slots)
        )
        if not basis.shape[1]:
            return Determinable(used, slots, slots[:0], parts)
        local = touches[used][:, slots]
        links = sparse.csr_array(local.T @ local)
        loose, found = loose_parts(basis, slots, network.coordinates, network.datum, links)
        parts += found
        if not len(loose):
            pins = qr(basis[slots < size].T, mode="r", pivoting=True)[1][: basis.shape[1]]
            return Determinable(used, slots, pins, parts)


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


def _iterate(
    network: Network, start: Floats, unknowns: Determinable, weights: sparse.csr_array, steps: int
) -> tuple[Floats, Floats, _Normals | None]:
    """Return the last state, its misfits, and the normal equations if there is any unknown."""
    used, slots, pins, _ = unknowns
    size = network.coordinates.size
    datum = np.append(network.datum, np.zeros(len(start) - size, dtype=bool))[slots]
    state, lineariser = start.copy(), Lineariser(network, slots)
    misfit, design = lineariser.at(state)
    if not len(slots):
        return state, misfit, None
    for count in range(1, _MOST_ROUNDS + 1):
        normals = None  # frees the last factor before the next is made
        try:
            normals = _Normals.build(design[used], weights, pins, datum)
        except (RuntimeError, np.linalg.LinAlgError):
            raise NotConvergedError from None
        step = normals.factor.solve(normals.weighted.T @ misfit[used])
        step -= normals.motions @ (normals.gauge @ (step + (state - start)[slots]))
        state[slots] += step
        if count == steps:
            misfit[used] -= normals.design @ step
            return state, misfit, normals
        moved = np.abs(step[slots < size]).max(initial=0)
        if not moved < _RUNAWAY_M:
            raise NotConvergedError
        misfit, design = lineariser.at(state)
        if moved < _SETTLED_M:
            return state, misfit, normals
    raise NotConvergedError


def solve(network: Network, allowed: Bools, *, steps: int = 0) -> tuple[Adjustment, Response]:
    """Adjust the `allowed` observations. With `steps`, take so many at most, settled or not."""
    start = first_state(network)
    unknowns = determinable(network, start, allowed)
    used, slots, pins, loose = unknowns
    weights = weight_matrix(network, used)
    state, misfit, normals = _iterate(network, start, unknowns, weights, steps)
    variances = np.full((len(network.coordinates), 4), np.nan)
    absorbed, absorbed_weight = np.zeros((2, used.sum()))
    if normals:
        touches = pattern_of(normals.design)
        inverse = normals.factor.selected_inverse(
            touches.T @ pattern_of(weights) @ pattern_of(weights) @ touches
        )
        own = np.flatnonzero(slots < network.coordinates.size)
        variances[np.divmod(slots[own], 3)] = np.maximum(normals.covariance(inverse, own, own), 0)
        east = own[:-1][(slots[own[:-1]] % 3 == 0) & (np.diff(slots[own]) == 1)]
        variances[slots[east] // 3, 3] = normals.covariance(inverse, east, east + 1)
        absorbed, absorbed_weight = _absorbed(normals, inverse)

    def spread_out(values: Floats) -> Floats:
        whole = np.full(len(used), np.nan)
        whole[used] = values
        return whole

    def response(errors: Floats) -> Floats:
        if normals:
            errors = errors - normals.design @ normals.factor.solve(normals.weighted.T @ errors)
        return np.asarray(weights @ errors)

    pull = weights @ -misfit[used]
    control = weights.diagonal() - absorbed_weight
    deviation = np.sqrt(np.where(control > 1e-6 * weights.diagonal(), control, np.nan))
    adjustment = Adjustment(
        coordinates=network.points_in(state),
        variances=variances,
        used=used,
        residual=spread_out(-misfit[used]),
        weighted_square=spread_out(pull * -misfit[used]),
        redundancy_number=spread_out(1 - absorbed),
        normalised_residual=spread_out(pull / deviation),
        detectable_blunder=spread_out(DETECTABLE / deviation),
        unknowns=len(slots),
        defect=len(pins),
        loose=loose,
        snooped={},
    )
    return adjustment, response


def _absorbed(normals: _Normals, inverse: sparse.csr_array) -> Floats:
    """Return the diagonals of A·Q·Aᵀ·P and P·A·Q·Aᵀ·P, a slice of rows at a time.

    A station's row of Q holds all that it sighted, and each of its sights would run through that.
    So each entry of Q is taken from the shorter of its row and its column.
    """
    entries, lengths = inverse.tocoo(), np.diff(inverse.indptr)
    is_short = lengths[entries.row] <= lengths[entries.col]
    by_row, by_column = (
        sparse.csr_array((entries.data[own], (first[own], second[own])), inverse.shape)
        for own, first, second in (
            (is_short, entries.row, entries.col),
            (~is_short, entries.col, entries.row),
        )
    )
    diagonals = np.empty((2, normals.design.shape[0]))
    for start in range(0, diagonals.shape[1], 50_000):
        rows = slice(start, start + 50_000)
        left = normals.weighted[rows]
        spread = left @ by_row
        for diagonal, right in zip(diagonals, (normals.design[rows], left), strict=True):
            products = spread.multiply(right) + (right @ by_column).multiply(left)
            diagonal[rows] = products.sum(axis=1)
    return diagonals
