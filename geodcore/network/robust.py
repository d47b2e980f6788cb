"""Robust adjustment: each blunder stays in its own residual, and the rest is least squares.

The order is that of cadastral practice. Blunders are found while the known points are only
weighted, which tests these too. Those that pass are then held fixed. The method is Baarda's data
snooping (1968) from a robust start, on many observations at once.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from geodcore.arrays import Bools, Floats, Ints
from geodcore.network.adjustment import (
    DETECTABLE,
    Adjustment,
    critical_residual,
    determinable,
    solve,
)
from geodcore.network.doubts import Breakdown, breakdowns
from geodcore.network.equations import COORDINATES, ObservationKind
from geodcore.network.model import Network, first_state
from geodcore.network.reweighting import LEFT_OUT, Reweighting, Tests, Trust
from geodcore.network.rivals import Blunder, with_rivals

_MOST_ROUNDS = 25
_LAST_STEPS = 3
"""The start is close by then. Only a point that a blunder has left on touching loci would go on."""
_STRAIN = 2.0
"""Fixed points strain a network. Once they are held, a blunder must be this much larger."""


@dataclass(frozen=True)
class RobustAdjustment:
    """`network` has the estimated deviations, and only the sound known points fixed.

    `adjustment` gives a blunder's statistics as they would be with its full weight.
    """

    network: Network
    adjustment: Adjustment
    is_out: Bools
    blunders: list[Blunder]
    breakdowns: list[Breakdown]
    bound: float
    control_tests: Tests
    """From before the known points were held. Only those of their coordinates are of use."""


def adjust_robustly(network: Network, trust: Trust, holds: Bools) -> RobustAdjustment:
    """`holds` marks the observed coordinates that are fixed if their point passes its test."""
    every = np.ones(len(network.kind), dtype=bool)
    used, slots, *_ = determinable(network, first_state(network), every)
    search = Reweighting(network, trust, used, slots)
    search.settle()
    tests = search.normalised()
    bound = critical_residual(int(np.count_nonzero(tests.sizes)))
    is_out, tests = _snoop(search, tests.sizes > bound, bound)
    is_coordinate = np.isin(network.kind, COORDINATES)
    axes = 2 * network.target + (network.kind == ObservationKind.HEIGHT)
    is_wrong = is_coordinate & np.isin(axes, axes[is_out & is_coordinate])
    broken = breakdowns(search, is_out)
    is_trusted = every.copy()
    for part in broken:
        is_trusted[part.rows] = False
    blunders = with_rivals(search, tests, np.flatnonzero(is_out & is_trusted))

    held = holds & ~is_wrong
    final = _holding(replace(network, sigma=search.sigma), search.state, held)
    adjustment = _without(final, is_out, ~held)
    while True:
        sizes = adjustment.residual_sizes * (is_trusted & ~is_out)
        if not len(strained := _peaks(search.design, sizes, _STRAIN * bound)):
            return RobustAdjustment(final, adjustment, is_out, blunders, broken, bound, tests)
        is_out[strained] = True
        blunders += [Blunder(k, [], np.unique(network.ends[:, k]).tolist()) for k in strained]
        adjustment = _without(replace(final, coordinates=adjustment.coordinates), is_out, ~held)


def _snoop(search: Reweighting, is_out: Bools, bound: float) -> tuple[Bools, Tests]:
    """Leave out the worst of each neighbourhood, and take back what fits once the worst are out."""
    taken_back = np.zeros(len(is_out), dtype=int)
    for turn in range(_MOST_ROUNDS):
        search.solve(np.where(is_out, LEFT_OUT, 1.0))
        tests = search.normalised(bound)
        fits = is_out & (tests.sizes <= bound) & (taken_back < 2)
        # Of two that contradict only each other, both fit while both are out. One returns.
        order = np.where(search.trust.is_steady, 0.0, np.abs(search.misfit) / search.sigma)
        back = _peaks(search.design, fits / (1 + order), 0.0)
        slack = np.where(search.trust.is_steady, 0.9, 1.0)
        worst = _peaks(search.design, (tests.sizes > bound) * ~is_out * tests.sizes * slack, 0.0)
        if turn > 1 and not len(back) and not len(worst):  # the deviations need two turns
            break
        search.estimate_deviations(tests, ~is_out)
        is_out[back], is_out[worst] = False, True
        taken_back[back] += 1
    else:
        search.solve(np.where(is_out, LEFT_OUT, 1.0))
        tests = search.normalised()
    return is_out, tests


def _peaks(design: sparse.csr_array, sizes: Floats, least: float) -> Ints:
    """Return the rows above `least` that no row with one of their unknowns exceeds."""
    rows = np.flatnonzero(sizes > least)
    rows = rows[np.argsort(sizes[rows], kind="stable")]
    entries = sparse.coo_array(design[rows])
    top = np.full(design.shape[1], -1)
    np.maximum.at(top, entries.col, entries.row)
    return np.delete(rows, entries.row[top[entries.col] > entries.row])


def _holding(network: Network, state: Floats, held: Bools) -> Network:
    """Return the network at `state`, with the `held` observations as fixed coordinates."""
    coordinates, fixed = network.points_in(state).copy(), network.fixed.copy()
    where = network.target[held], network.kind[held] - COORDINATES[0]
    coordinates[where], fixed[where] = network.value[held], True
    return replace(network, coordinates=coordinates, fixed=fixed)


def _without(network: Network, is_out: Bools, allowed: Bools) -> Adjustment:
    wider = np.where(is_out, LEFT_OUT**-0.5, 1.0)
    blocks = [(k, block * np.outer(wider[k], wider[k])) for k, block in network.covariances]
    weakened = replace(network, sigma=network.sigma * wider, covariances=blocks)
    result = solve(weakened, allowed, steps=_LAST_STEPS)[0]
    # What the others say of a blunder has this variance, in units of the blunder's own.
    spread = np.maximum(1 / np.maximum(result.redundancy_number, 1e-12) - 1, 0) / LEFT_OUT
    deviation = network.sigma * np.sqrt(1 + spread)
    return replace(
        result,
        used=result.used & ~is_out,
        weighted_square=np.where(is_out, np.nan, result.weighted_square),
        redundancy_number=np.where(is_out, 1 / (1 + spread), result.redundancy_number),
        normalised_residual=np.where(
            is_out, result.residual / deviation, result.normalised_residual
        ),
        detectable_blunder=np.where(is_out, DETECTABLE * deviation, result.detectable_blunder),
    )
