"""Moving points as little as possible, so that geometric conditions hold (Homogenisierung)."""

import numpy as np
from scipy import sparse

from geodcore.arrays import Floats
from geodcore.network.model import Network, first_state, linearise_finite, plane_slots
from geodcore.network.propagation import Estimator

_ROUNDS = 4


def satisfy(network: Network, freedom: Floats) -> Floats:
    """Return the points in the plane. `freedom` is the deviation that each may move by, or zero.

    The conditions are the network's observations, with deviations that are far smaller.
    """
    start = first_state(network)
    slots = plane_slots(np.flatnonzero(freedom > 0))
    state, weight = start.copy(), sparse.diags_array(1 / network.sigma)
    holds = sparse.diags_array(1 / freedom[slots // 3])
    for _ in range(_ROUNDS if len(slots) else 0):
        misfit, design = linearise_finite(network, state)
        whole = sparse.vstack([weight @ design[:, slots], holds], format="csr")
        errors = np.append(weight @ misfit, holds @ (start - state)[slots])
        state[slots] += Estimator(whole).shifts(errors)
    return network.points_in(state)[:, :2]
