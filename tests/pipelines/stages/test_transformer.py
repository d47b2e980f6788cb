"""Arrays through `transformer`, against PROJ and against `convert`."""

import numpy as np
import pandas as pd
import pytest

from pipelines import api
from tests import peers
from tests.helpers import close
from tests.peers import EPSG_1776

SYSTEMS = "EPSG:31467", "EPSG:25832"


def test_against_proj_and_the_same_on_any_number_of_threads():
    random = np.random.default_rng(1)
    given = random.uniform(344e4, 356e4, 600_001), random.uniform(56e5, 58e5, 600_001)
    before = np.array(given)
    one, two = (np.array(api.transformer(*SYSTEMS, threads=n).transform(*given)) for n in (1, 2))
    close(one[:, ::99], peers.convert(*SYSTEMS, *before[:, ::99]), 1e-5)
    close(one, two, 0)
    close(given, before, 0)


@pytest.mark.parametrize(
    ("source", "target", "point", "settings"),
    [
        ("gk-dhdn", "EPSG:25833", (4500000, 5600000), {}),
        ("EPSG:25832", "EPSG:31467", (32500000, 5600000), {}),
        ("bavaria", "EPSG:25832", (-20000, 30000), {"length_unit": 2.918592}),
        ("EPSG:31467", "EPSG:4258", (500000, 5600000), {"add_easting": 3e6}),
        ("EPSG:31467", "EPSG:25832", (3500000, 5600000), {"datum_step": EPSG_1776}),
        ("EPSG:4805", "EPSG:25833", (32.5, 47.5), {}),  # degrees from Ferro
        ("EPSG:2263", "EPSG:2260", (1000000, 200000), {}),  # feet
        ("EPSG:25832", "EPSG:25832", (500000, 5600000), {}),
    ],
)
def test_it_gives_what_convert_gives(source, target, point, settings):
    axes = ["longitude", "latitude"] if source == "EPSG:4805" else ["easting", "northing"]
    listed = pd.DataFrame([(1, *point)], columns=["point", *axes])
    points = api.convert(listed, source, target, **settings).points
    expected = points.filter(["longitude", "latitude", "easting", "northing"]).to_numpy()[0]
    close(api.transformer(source, target, **settings).transform(*point), expected, 1e-9)


def test_shapes_are_kept_and_what_convert_would_reject_is_nan():
    east = np.ma.array([[35e5, 56e5, np.inf], [35e5, 35e5, 45e5]], mask=[[0, 0, 0], [1, 0, 0]])
    north = [[56e5, 35e5, 56e5], [56e5, np.nan, 56e5]]
    transform = api.transformer(*SYSTEMS).transform
    for values in transform(east, north):
        assert np.isfinite(values).tolist() == [[True, False, False], [False] * 3]
    assert [len(values) for values in transform([], [])] == [0, 0]
    assert np.isnan(transform([1.0], [2.0])).all()


@pytest.mark.parametrize(
    ("easting", "northing", "words"),
    [
        ([35e5], [56e5, 56e5], "one shape"),
        (["3500000"], ["5600000"], "not numbers"),
        (np.float32([35e5]), [56e5], "float32"),
    ],
)
def test_bad_arrays_get_a_sentence(easting, northing, words):
    with pytest.raises(api.FestpunktError, match=words):
        api.transformer(*SYSTEMS).transform(easting, northing)


@pytest.mark.parametrize("setting", [{"control": "a.csv"}, {"axis_order": "north-east"}])
def test_a_setting_that_would_do_nothing_is_refused(setting):
    with pytest.raises(api.FestpunktError, match=f"does not take {next(iter(setting))}"):
        api.transformer(*SYSTEMS, **setting)


def test_the_second_computation_catches_a_set_with_a_lost_sign_at_each_call():
    wrong = EPSG_1776 | {"translation_m": (598.1, -73.7, 418.2)}
    transform = api.transformer(*SYSTEMS, datum_step=wrong).transform
    east = np.full(1000, np.nan)
    east[500] = 35e5
    for _ in range(2):
        with pytest.raises(api.FestpunktError, match="second computation"):
            transform(east, np.full(1000, 56e5))


@pytest.mark.filterwarnings("ignore:the matrix subclass")
def test_a_matrix_is_taken_as_an_array():
    given = np.array([[35e5, 351e4, 352e4]] * 2), np.full((2, 3), 56e5)
    transform = api.transformer(*SYSTEMS).transform
    close(transform(*map(np.matrix, given)), transform(*given), 0)


@pytest.mark.parametrize("threads", ["2", 1.5, 0, -1, True])
def test_threads_must_be_a_count(threads):
    with pytest.raises(api.FestpunktError, match=r"threads is .* whole number"):
        api.transformer(*SYSTEMS, threads=threads)


@pytest.mark.parametrize("target", ["EPSG:4326", "EPSG:3031"])
def test_a_huge_coordinate_is_nan_in_a_system_without_bounds(target):
    east, north = np.full((2, 100), 1e6)
    east[1], north[2] = 1e300, -1e12
    for values in api.transformer("EPSG:3031", target, threads=np.int64(1)).transform(east, north):
        assert np.flatnonzero(np.isnan(values)).tolist() == [1, 2]
