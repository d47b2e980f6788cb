"""The rules against the figures of their sources, worked by hand."""

import csv
import math

import pytest

from pipelines.errors import FestpunktError
from pipelines.reference.catalogue import Catalogue
from schemas.message import render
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
        ("wuerttemberg-1895-1", "area", (10_000,), 25 + 7.5),
        ("wuerttemberg-1895-2", "area", (10_000,), 50 + 7.5),
        ("bw-2", "length", (100,), 0.08),
        ("bw-1", "length", (100,), 0.04),
        ("bw-1", "area", (2500,), 10),
        ("bw-2", "area", (2500,), 10),
        ("bavaria-1917", "length", (400,), 0.16),
        ("bavaria-1917", "angular_closure", (0, 9), 169 / 3600 / 0.9),
        ("bavaria-1917", "along_closure", (400,), 0.07 + 0.176 + 0.05),
        ("bavaria-1917", "across_closure", (400,), 0.15),
        ("alsace-lorraine-1", "length", (100,), 0.144),
        ("alsace-lorraine-2", "length", (100,), 0.184),
        ("alsace-lorraine-3", "length", (100,), 0.224),
        ("nrw-1974", "position", (100,), 0.1),
        ("nrw-1996", "position", (100,), 0.06),
        ("nrw-1996", "length", (100,), 0.04),
        ("lower-saxony-2021", "position", (100,), 0.04),
        ("lower-saxony-2021", "length", (100,), 0.04),
        ("lower-saxony-2021-before-1986", "length", (100,), 0.24),
        ("austria-2016", "position", (100,), 0.05),
        ("gross-error", "angular_closure", (700, 4), math.hypot(80, 3 * 2) / 1000),
        ("gross-error", "linear_closure", (1000,), 1.8),
        ("gross-error", "area", (10_000,), 301),
        ("gross-error-compass", "linear_closure", (1000,), 15.5),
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


def printed(reference, name):
    rows = list(csv.DictReader((reference / "limits" / name).read_text("utf-8").splitlines()))
    assert len(rows) > 20
    return rows


def test_the_bavarian_table_of_1917(reference):
    rule = Catalogue().rule("bavaria-1917")
    lengths = {"side": rule.length, "along": rule.along_closure, "across": rule.across_closure}
    for row in printed(reference, "bavaria-1917.csv"):
        argument = int(row["argument"])
        if row["unit"] == "arcsec":
            ours = rule.angular_closure.evaluate(n=argument) * 0.9 * 3600
        else:
            ours = lengths[row["quantity"]].evaluate(argument) * 100
        close(ours, int(row["printed_limit"]), 0.5 + 1e-9)


def test_the_lower_saxon_table_for_surveys_before_1986(reference):
    limit = Catalogue().rule("lower-saxony-2021-before-1986").length
    for row in printed(reference, "lower-saxony-before-1986.csv"):
        close(limit.evaluate(float(row["s_up_to_m"])), float(row["d2_m"]), 0.01)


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
    assert limits
    assert all("user" not in str(limit.source) for limit in limits)


def test_an_own_system_with_an_epsg_code_that_does_not_exist(write):
    entry = 'projection = "gauss-krueger"\ndatum = "DHDN"\norigin_longitude = 9\nepsg = 99999'
    with pytest.raises(FestpunktError, match="EPSG:99999"):
        Catalogue.load(write("systems.toml", f"[town]\n{entry}")).system("town")


def test_an_angle_limit_needs_an_angle_unit(write):
    with pytest.raises(FestpunktError, match="angular_closure needs a unit out of gon"):
        Catalogue.load(
            rules=write("rules.toml", "[mine]\nangular_closure = { sum_of = { constant = 1 } }")
        )


@pytest.mark.parametrize(
    "source",
    [
        '{ code = "no_such_code" }',
        '{ code = "prussian_soldner" }',
        '{ code = "rule_nrw", parameters = 5 }',
        '{ code = "rule_nrw", parameters = { day = 1891-05-01 } }',
        "{ code = [1] }",
    ],
)
def test_a_users_file_cannot_bring_in_a_message_that_has_no_words(write, source):
    rules = write("rules.toml", f"[mine]\nlength = {{ sum_of = {{ s = 1 }}, source = {source} }}")
    with pytest.raises(FestpunktError, match="as text in quotes"):
        Catalogue.load(rules=rules)


def test_a_system_is_described_in_both_languages():
    system = Catalogue().system("prussia-33")
    assert str(system.name) == "Prussian Soldner of 1879, Bochum, Peter-Paul-Kirche"
    assert render(system.name, "de").startswith("Preußisches Soldner-System von 1879, Bochum")
    assert str(system.definition).startswith("projection soldner, datum DHDN")
    assert render(system.definition, "de").startswith("Abbildung Soldner, Datum DHDN")


def test_an_undeclared_column_is_an_error():
    with pytest.raises(KeyError, match="eastng"):
        POINTS.from_rows([{"eastng": 1.0}])
