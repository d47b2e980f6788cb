"""Each equation's derivatives against central differences, and its value against a drawing."""

import numpy as np
import pytest

from geodcore.network import Network, ObservationKind
from geodcore.network.model import Lineariser, linearise
from tests.helpers import close


def one_observation(kind, points, *, radius=90.0, has_scale=False):
    """The points are the station, the target, the third and the fourth."""
    return Network(
        coordinates=points,
        fixed=np.zeros(points.shape, bool),
        datum=np.zeros(points.shape, bool),
        kind=np.array([kind]),
        station=np.array([0]),
        target=np.array([1]),
        third=np.array([2]),
        fourth=np.array([3]),
        circle=np.array([0 if kind is ObservationKind.DIRECTION else -1]),
        lift=np.zeros(1),
        value=np.zeros(1),
        sigma=np.ones(1),
        radius=np.array([radius]),
        scale=np.array([0 if has_scale else -1]),
    )


@pytest.mark.parametrize("kind", ObservationKind, ids=lambda kind: kind.name.lower())
def test_the_derivatives_are_those_of_the_value(kind):
    rng = np.random.default_rng(kind)
    for _ in range(5):
        points = rng.uniform(-50, 50, (4, 3))
        has_scale = kind.name in ("DISTANCE", "ALONG", "OFFSET", "SCALE")
        network = one_observation(kind, points, has_scale=has_scale)
        state = np.append(points, 0.02)  # the last is an orientation, an error of scale, or unused
        steps = 1e-4 * np.eye(len(state))
        misfits = [[linearise(network, state + way * h)[0][0] for way in (-1, 1)] for h in steps]
        slopes = linearise(network, state)[1].toarray()[0]
        assert slopes.any()
        close(slopes, -np.diff(misfits).ravel() / 2e-4, 1e-6)


@pytest.mark.parametrize("kind", ObservationKind, ids=lambda kind: kind.name.lower())
def test_a_lineariser_gives_at_each_state_the_unknowns_columns_of_a_fresh_design(kind):
    rng, slots = np.random.default_rng(kind), np.array([0, 3, 4, 5, 7, 9, 12])
    network = one_observation(kind, np.zeros((4, 3)), has_scale=kind.name in ("ALONG", "SCALE"))
    lineariser = Lineariser(network, slots)
    for state in rng.uniform(-50, 50, (3, 13)):
        (misfit, design), fresh = lineariser.at(state), linearise(network, state)
        close(misfit, fresh[0], 0)
        close(design.toarray(), fresh[1].toarray()[:, slots], 0)


@pytest.mark.parametrize(
    ("kind", "places", "expected"),
    [
        # A line runs north from (0, 0), so that east is on its right.
        ("ALONG", [(0, 0), (3, 7), (0, 20), (0, 0)], 7),
        ("OFFSET", [(0, 0), (3, 7), (0, 20), (0, 0)], 3),
        ("OFFSET", [(0, 0), (-3, 7), (0, 20), (0, 0)], -3),
        ("WIDTH", [(0, 0), (-3, 7), (0, 20), (0, 0)], 3),
        ("PARALLEL", [(0, 0), (3, 7), (0, 20), (3.25, 15)], 0.25),
        # These lie on the circle of radius 5 around the origin.
        ("ON_CIRCLE", [(5, 0), (3, 4), (0, 5), (-4, -3)], 0),
        ("RADIUS", [(5, 0), (3, 4), (-3, 4), (0, 0)], 0),
    ],
)
def test_the_value_is_what_a_drawing_shows(kind, places, expected):
    points = np.pad(np.array(places, float), ((0, 0), (0, 1)))
    network = one_observation(ObservationKind[kind], points, radius=5.0)
    close(-linearise(network, points.ravel())[0], [expected], 1e-12)
