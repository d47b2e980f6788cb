"""Expected values come from the dense textbook formulae, with numpy's pseudo-inverse."""

import numpy as np
import pytest
from scipy import sparse

from geodcore.network.propagation import Estimator, parts_of, redundancies, variances
from tests.helpers import close


def levelling_net(points, further_lines, seed):
    """Return the design of a chain from a bench mark, with further lines in its first half."""
    rng = np.random.default_rng(seed)
    starts = np.append(np.arange(points), rng.integers(0, points // 2 - 5, further_lines))
    ends = starts + np.append(np.ones(points, int), rng.integers(2, 5, further_lines))
    design = np.zeros((len(starts), points + 1))
    design[np.arange(len(starts)), starts], design[np.arange(len(starts)), ends] = -1, 1
    return design[:, 1:] * rng.uniform(0.5, 2, (len(starts), 1))


def both_ways(dense):
    design, inverse = sparse.csr_array(dense), np.linalg.pinv(dense)
    estimator, each = Estimator(design), sparse.eye_array(len(dense))
    found = redundancies(estimator, each), variances(estimator, each, parts_of(design)[0])
    return found, (1 - np.diag(dense @ inverse), (inverse**2).sum(axis=1))


def test_small_parts_share_solves_and_stay_exact():
    dense = sparse.block_diag([levelling_net(20, 9, seed) for seed in range(5)]).toarray()
    for found, expected in zip(*both_ways(dense), strict=True):
        close(found, expected, 1e-6)


def test_a_large_part_is_estimated_and_a_zero_stays_zero():
    (redundancy, variance), (true_redundancy, true_variance) = both_ways(levelling_net(900, 900, 1))
    assert ((redundancy < 1e-6) == (true_redundancy < 1e-6)).all()
    assert np.median(np.abs(np.sqrt(variance / true_variance) - 1)) < 0.1
    assert redundancy.sum() == pytest.approx(900, rel=0.02)


def test_in_steps_a_later_reading_does_not_move_an_earlier_point():
    """x is read once in step 0. Step 1 reads y − x and y, so y = (l₀ + l₁ + l₂) / 2."""
    design = sparse.csr_array([[1.0, 0], [-1, 1], [0, 1]])
    estimator = Estimator(design, (np.array([0, 1, 1]), np.array([0, 1])))
    close(estimator.shifts(np.eye(3)), [[1, 0, 0], [0.5, 0.5, 0.5]], 1e-9)


def test_an_error_that_two_parts_share_is_counted_once_in_each():
    """Two points are each read twice, and a shared error of 1 leaves 1/2 in either pair."""
    estimator = Estimator(sparse.csr_array([[1.0, 0], [1, 0], [0, 1], [0, 1]]))
    close(redundancies(estimator, sparse.csc_array([[1.0], [0], [1], [0]])), [1.0], 1e-9)
