"""The rules against the figures of their sources, worked by hand."""

import math

import pytest

from pipelines.errors import FestpunktError
from pipelines.reference.catalogue import Catalogue
from schemas.shipped import shipped
from schemas.tables import POINTS
from tests.helpers import close


@pytest.mark.parametrize(
    ("rule", "quantity", "arguments", "expected"),
    [
        ("prussia-1881-2", "linear_closure", (1000,), 0.01 * math.sqrt(6000 + 7500)),
        ("prussia-1881-3", "length", (100,), 0.3),
        ("prussia-1881-1", "angular_closure", (0, 4), 3 / 60 / 0.9),
        ("prussia-1881-1", "area", (10_000,), math.sqrt(6000 + 200)),
        ("prussia-1931-2", "length", (100,), 0.1 + 0.04 + 0.05),
        ("bw-2", "angular_closure", (1200, 9), math.hypot(600 * 8 * 3 / 1200, 10) / 1000),
        ("bw-2", "along_closure", (0, 5), math.hypot(0.06, 0.06)),
        ("bw-1", "across_closure", (0, 4, 1000), math.hypot(0.024, 0.05, 0.06) * 2 / 3),
        ("nrw", "angular_closure", (), 0.006),
        ("saxony-1915", "angular_closure", (0, 9), 0.05 / 0.9),
        ("saxony-1915", "double_levelling", (4000,), 0.036),
        ("wuerttemberg-1895-3", "length", (100,), 0.27),
    ],
)
def test_limits(rule, quantity, arguments, expected):
    close(Catalogue().rule(rule).limit(quantity).evaluate(*arguments), expected, 1e-9)


def test_fuhrmanns_table_against_an_earlier_survey():
    rule = Catalogue().rule("prussia-1881-1")
    close(
        [rule.length.evaluate(s) * rule.earlier_survey_factor for s in (20, 100, 300)],
        [0.14, 0.32, 0.61],
        0.005,
    )


def test_every_entry_loads_and_names_its_source():
    catalogue = Catalogue()
    assert all(catalogue.system(name).source for name in shipped("systems"))
    assert sum(name.startswith("prussia-") for name in shipped("systems")) == 40
    limits = [
        limit
        for name in shipped("rules")
        for _, limit in catalogue.rule(name)
        if hasattr(limit, "source")
    ]
    assert all("user" not in limit.source for limit in limits)


def test_an_angle_limit_needs_an_angle_unit(write):
    with pytest.raises(FestpunktError, match="angular_closure needs a unit out of gon"):
        Catalogue.load(
            rules=write("rules.toml", "[mine]\nangular_closure = { sum_of = { constant = 1 } }")
        )


def test_an_undeclared_column_is_an_error():
    with pytest.raises(KeyError, match="eastng"):
        POINTS.from_rows([{"eastng": 1.0}])
