"""Residual distribution against scipy, and the blunder search on synthetic networks."""

import numpy as np
import pytest
from scipy.interpolate import RBFInterpolator

from geodcore import tie
from tests.helpers import close


def distorted(count, seed=1):
    rng = np.random.default_rng(seed)
    old = rng.uniform(0, 2e4, (count, 2))
    return old, old + [4e5, 57e5] + 0.5 * np.sin(old[:, ::-1] / 4e3) + rng.normal(
        0, 0.01, old.shape
    )


@pytest.mark.parametrize(("count", "tolerance"), [(200, 1e-5), (1500, 0.01)])
def test_the_spline_against_scipys_global_one(count, tolerance):
    old, new = distorted(count)
    places = np.random.default_rng(2).uniform(1e3, 19e3, (500, 2))
    close(
        tie.Tie(old, new, "similarity", "spline")(places),
        RBFInterpolator(old, new - old - [4e5, 57e5])(places) + places + [4e5, 57e5],
        tolerance,
    )


@pytest.mark.parametrize("method", ["inverse-distance", "triangles", "spline"])
def test_every_distribution_meets_its_points_and_has_no_steps(method):
    old, new = distorted(1200)
    fitted = tie.Tie(old, new, "affine", method)
    close(fitted(old), new, 1e-4)
    line = np.linspace([-500, 300], [3000, 2500], 40_000)
    assert np.abs(np.diff(fitted(line) - fitted.fit(line), axis=0)).max() < 1e-3


def test_a_rigid_fit_keeps_the_scale():
    old, new = distorted(20)
    close(
        [tie.fit_plane(old, 1.01 * new, model).scale for model in ("rigid", "similarity")],
        [1, 1.01],
        1e-4,
    )


@pytest.mark.parametrize("count", [6, 10, 30, 400])
def test_a_fifth_of_wrong_points_is_found_and_distortion_is_not(count):
    old, new = distorted(count)
    assert not tie.find_blunders(old, new).wrong.any()
    wrong = np.arange(count) < count // 5
    turn = np.arange(wrong.sum()) * 2.4
    new[wrong] += (2 if count > 100 else 20) * np.stack([np.cos(turn), np.sin(turn)], axis=1)
    assert tie.find_blunders(old, new).wrong.tolist() == wrong.tolist()
