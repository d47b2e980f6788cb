"""The sparse machinery against dense algebra, and its statistics against simulation."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import sparse

from geodcore.ellipses import Ellipse
from geodcore.network import Network, ObservationKind, adjust
from geodcore.network.factor import Factor, RepeatedFactor
from geodcore.network.model import first_state, linearise
from tests.helpers import close


def test_selected_inverse_equals_the_dense_one():
    design = sparse.random_array((900, 400), density=0.006, rng=1)
    normal = design.T @ design + sparse.eye_array(400)
    rows, columns = normal.nonzero()
    close(
        Factor(normal).selected_inverse(normal)[rows, columns],
        np.linalg.inv(normal.toarray())[rows, columns],
        1e-12,
    )


def mesh(rows, columns, per_point):
    """Return normal equations that join each point of a grid to its eight neighbours."""
    chains = [
        sparse.diags_array([-1.0, 3, -1], offsets=[-1, 0, 1], shape=(n, n)) for n in (rows, columns)
    ]
    return sparse.csr_array(sparse.kron(sparse.kron(*chains), np.eye(per_point) + 0.1))


@pytest.mark.parametrize(
    ("normal", "solver"),
    [(mesh(3, 2000, 2), "Solver"), (mesh(40, 40, 3), "_BySuperLU")],
    ids=["a strip", "a square"],
)
def test_a_large_factor_solves_and_inverts_whether_it_is_thin_or_full(normal, solver):
    """The truth is what was multiplied. The inverse is compared with solved columns."""
    factor, size = Factor(normal), normal.shape[0]
    assert type(factor._solver).__name__ == solver
    truth = np.random.default_rng(1).normal(size=(size, 40))
    close(factor.solve(normal @ truth), truth, 1e-10)
    some = np.arange(0, size, 301)
    columns = factor.solve(sparse.eye_array(size, format="csc")[:, some].toarray())
    inverse = factor.selected_inverse(normal)[:, some].toarray()
    close(inverse, columns * (normal[:, some].toarray() != 0), 1e-12)


def test_a_repeated_factor_solves_each_new_design():
    """One column is empty and some entries become zero. The reference is a dense solve."""
    rng = np.random.default_rng(1)
    design = sparse.random_array((90, 30), density=0.1, rng=rng, format="csr")
    design.resize((90, 31))
    repeated, pulls = RepeatedFactor(design), rng.normal(size=31)
    for _ in range(3):
        design.data = rng.integers(-2, 3, design.nnz).astype(float)
        normal = (design.T @ design).toarray()
        normal += np.diag(1 + normal.diagonal() / 10)
        found = repeated.of(design, lambda diagonal: 1 + diagonal / 10).solve(pulls)
        close(found, np.linalg.solve(normal, pulls), 1e-12)


def trilateration(rng, truth, fixed):
    station, target = np.triu_indices(len(truth), 1)
    count = len(station)
    return Network(
        coordinates=truth,
        fixed=np.repeat((np.arange(len(truth)) < fixed)[:, None], 3, axis=1),
        datum=np.full(truth.shape, not fixed),
        kind=np.full(count, ObservationKind.DISTANCE),
        station=station,
        target=target,
        third=target,
        circle=np.full(count, -1),
        lift=np.zeros(count),
        value=np.linalg.norm((truth[target] - truth[station])[:, :2], axis=1)
        + rng.normal(0, 0.01, count),
        sigma=np.full(count, 0.01),
        fourth=target,
        radius=np.zeros(count),
        scale=np.full(count, -1),
    )


def test_a_free_network_has_the_pseudo_inverse_for_its_covariance():
    rng = np.random.default_rng(1)
    network = trilateration(rng, rng.uniform(0, 500, (7, 3)), fixed=0)
    result = adjust(network)
    design = (
        linearise(network, first_state(replace(network, coordinates=result.coordinates)))[
            1
        ].toarray()
        / 0.01
    )
    covariance = np.linalg.pinv(design.T @ design, rtol=1e-10)
    assert (result.defect, result.redundancy) == (3, 21 - 14 + 3)
    close(result.variances[:, :2], covariance.diagonal().reshape(-1, 3)[:, :2], 1e-12)
    close(result.redundancy_number, 1 - (design @ covariance @ design.T).diagonal(), 1e-8)
    close(result.detectable_blunder, 4.13 * 0.01 / np.sqrt(result.redundancy_number), 1e-8)


def test_ellipses_of_95_per_cent_hold_the_truth_that_often():
    rng = np.random.default_rng(2)
    truth, hits = rng.uniform(0, 500, (7, 3)), []
    for _ in range(300):
        result = adjust(trilateration(rng, truth, fixed=3))
        east, north, _, both = (result.variances[3:] * result.sigma_ratio**2).T
        ellipse = Ellipse.standard(east, north, both).at_confidence(0.95, result.redundancy)
        error = ((result.coordinates - truth)[3:, :2] @ [1j, 1]) * np.exp(-1j * ellipse.bearing)
        hits += list(np.hypot(error.real / ellipse.major, error.imag / ellipse.minor) < 1)
    close(np.mean(hits), 0.95, 0.025)


def test_with_one_spare_observation_all_are_rivals():
    """Four points have six distances and five degrees of freedom. The first is made 1 m long."""
    truth = np.array([[0, 0, 0], [300, 0, 0], [320, 250, 0], [-20, 280, 0]], float)
    network = trilateration(np.random.default_rng(3), truth, fixed=0)
    network.value[0] += 1
    (removed,) = adjust(network, snoop=True).snooped.values()
    for suspicion in (removed, adjust(network).worst):
        assert {suspicion.observation, *suspicion.rivals} == set(range(6))
