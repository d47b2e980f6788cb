"""A point far from the rest of its list. All lists are synthetic."""

import numpy as np
import pandas as pd
import pytest

from pipelines import api
from pipelines.errors import FestpunktError
from tests.helpers import accepting, decide, job, named

MIXED = """Nr;Rechtswert;Hochwert
Z1;4468512.31;5333791.20
Z2;3468600.00;5333850.55
Z3;4468650.00;5333810.00
Z4;4468550.00;5333710.00
"""


def scattered(count, width_m, moved=()):
    """Return a list in a square, with its first points moved east by these distances."""
    east, north = np.random.default_rng(1).uniform(0, width_m, (2, count))
    east[: len(moved)] += moved
    return pd.DataFrame({"point": range(count), "easting": 4e5 + east, "northing": 56e5 + north})


@pytest.mark.parametrize("target", ["EPSG:25832", "EPSG:4258"])
def test_convert_finds_a_wrong_zone_digit(festpunkt, write, target):
    """With pyproj, Z2 lands 223 km from its neighbours."""
    done = festpunkt("convert", write("mixed.csv", MIXED), "--from", "gk-dhdn", "--to", target)
    assert done.status == 1
    assert "line 3: stray_point of Z2 failed: it lies 22" in done.err
    assert len(done.rows()) == 4


def test_a_run_flags_it_until_a_person_accepts_it(write):
    write("mixed.csv", MIXED)
    folder = write("festpunkt.toml", job('files = "mixed.csv"\nsystem = "gk-dhdn"')).parent
    api.run(folder, direct=True)
    assert named(folder, "flagged") == {"Z2"}
    assert decide(folder, *accepting(folder))["flagged_points"] == 0


@pytest.mark.parametrize(
    ("count", "width_m", "moved", "strays"),
    [
        (3, 500, [1e5], 1),
        (200, 2e3, [1e5, -2e5, 1e5], 3),
        (30, 2e3, [2.1e5] * 6, 6),
        (5000, 2e4, [2e5], 1),
        (200, 2e3, [2e4], 0),  # a church tower
        (2, 500, [1e5], 0),  # nothing says which is wrong
        (200, 2e3, [1e5] * 60, 0),  # two villages
        (30, 2e5, [], 0),  # the first-order points of a country
    ],
)
def test_what_counts_as_stray(count, width_m, moved, strays):
    found = api.convert(scattered(count, width_m, moved), "EPSG:25832", "EPSG:25833")
    assert found.summary["checks_failed"] == strays


@pytest.mark.parametrize(
    ("row", "system", "advice"),
    [
        ("Z1,468512.31,5333791.20", "gk-dhdn", "lack its zone digit; set add_easting"),
        ("1,3386512.31,5813791.20", "EPSG:25833", "add_easting, such as -3000000"),
        ("1,4468512.31,5333791.20", "EPSG:31467", "belong to another zone"),
    ],
)
def test_the_advice_on_a_zone_digit_fits_the_fault(write, row, system, advice):
    with pytest.raises(FestpunktError, match=advice):
        api.convert(write("list.csv", f"point,easting,northing\n{row}\n"), system, "EPSG:25832")
