"""The screening of wrong headings, on synthetic residuals whose sizes are set by construction."""

import numpy as np
import pytest

from geodcore.network import doubts


@pytest.mark.parametrize(
    ("turn", "unhidden", "is_noticed"), [(3.9, 100, False), (100, 3.9, False), (100, 100, True)]
)
def test_only_a_fault_that_shows_clearly_is_spared_its_solves(turn, unhidden, is_noticed):
    """A swing hides all of the slide but `unhidden`. Below 4, a fault would go unnoticed."""
    rng = np.random.default_rng(1)
    left = np.array([[turn, 0, 0], [0, unhidden, 300], [0, 0, 150]])
    draws = rng.standard_normal((500, 3, doubts._PROBES))
    assert {doubts._is_surely_noticed(left @ noise) for noise in draws} == {is_noticed}
