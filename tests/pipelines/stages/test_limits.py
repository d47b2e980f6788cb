"""Derived limits and the bounds for gross errors, each with a planted fault and a sound case."""

import cmath
import math
from itertools import pairwise, product

import pytest

from pipelines import api
from pipelines.reference.catalogue import Catalogue
from pipelines.stages.audit import Audit
from schemas.identity import Locality
from schemas.job import RuleSettings
from schemas.message import render
from schemas.shipped import shipped
from tests.helpers import checks, close, job, only
from tests.synthetic import coordinate_list

RULES = [name for name in shipped("rules") if not name.startswith("gross-error")]
CLOSURES = ("linear_closure", "along_closure", "across_closure")
KNOWN = {"A": 4000 + 3000j, "A0": 3600 + 3900j, "B": 4900 + 3050j, "B0": 5500 + 3700j}
TRAVERSE = """traverse,station,target,direction,distance
,A,A0,268.7787,
Z1,A,11,365.8873,156.46
,11,A,30.4984,
Z1,11,12,280.494,158.13
,12,11,210.5476,
Z1,12,N,355.6648,174.92
,N,12,92.5968,
Z1,N,22,346.2869,167.63
,22,N,332.3637,
Z1,22,21,83.5669,178.86
,21,22,132.1592,
Z1,21,B,398.0488,166.44
,B,21,209.1776,
,B,B0,320.2638,
"""
CORNERS = {"1": 4000 + 3000j, "2": 4200 + 3000j, "3": 4210 + 3160j, "4": 4005 + 3150j}
CROSSING_LINES = """line_start,line_end,target,along,offset
1,3,X,{along},
1,3,3,264.01,
2,4,X,124.08,5.49
2,4,4,246.02,
"""


@pytest.fixture
def compute(write):
    def compute(text, known, rule, **settings):
        control = write("known.csv", coordinate_list(known))
        settings |= {"rules": rule} if rule else {}
        return api.compute(write("book.csv", text), control=control, angle_unit="gon", **settings)

    return compute


@pytest.fixture
def own(write):
    """Return an audit under a rule of the user's."""

    def own(text, **settings):
        catalogue = Catalogue.load(rules=write("rules.toml", f"[mine]\n{text}"))
        return audit_under("mine", catalogue, **settings)

    return own


def audit_under(rule, catalogue=None, **settings):
    settings = RuleSettings(rules=rule, **settings)
    return Audit(Locality("", ""), catalogue or Catalogue(), settings)


def failed(found):
    return list(found.checks[found.checks.status == "fail"].kind)


def failing_closures(audit, along, across):
    values = dict(zip(CLOSURES, (math.hypot(along, across), along, across), strict=True))
    made = [audit.by_rule(k, k, "Z", v, [], s=1000, n=7, span=900) for k, v in values.items()]
    return [check.kind for check in made if check.status == "fail"]


@pytest.mark.parametrize("rule", [None, "prussia-1931-2", "saxony-1915", "austria-2016"])
def test_a_side_that_is_100_m_too_long_fails_once_and_is_named(compute, rule):
    sound = compute(TRAVERSE, KNOWN, rule)
    assert failed(sound) == []
    assert only(checks(sound, "linear_closure")).status == "unchecked"
    found = compute(TRAVERSE.replace("158.13", "258.13"), KNOWN, rule)
    assert failed(found) == ["linear_closure"]
    check = only(checks(found, "linear_closure"))
    assert (check.rule, check.suspect) == ("gross-error", "11 > 12")


def test_a_wrong_angle_fails_without_a_rule(compute):
    found = compute(TRAVERSE.replace("346.2869", "347.2869"), KNOWN, None)
    check = only(checks(found, "angular_closure"))
    assert (check.status, check.rule, check.suspect) == ("fail", "gross-error", "N")


@pytest.mark.parametrize("rule", [None, *RULES])
def test_gross_values_fail_under_every_rule_and_a_slip_fails_once(rule):
    audit = audit_under(rule)
    assert failing_closures(audit, 2, 0) in (["linear_closure"], ["along_closure"])
    assert failing_closures(audit, 0, -2) in (["linear_closure"], ["across_closure"])
    assert failing_closures(audit, 0.03, 0.03) == []
    angle = audit.by_rule("angular_closure", "angular_closure", "Z", -0.12, [], s=1000, n=7)
    area = audit.by_rule("area", "area", "1", 100, [], s=1200)
    assert (angle.status, area.status) == ("fail", "fail")


@pytest.mark.parametrize("rule", [None, *RULES])
def test_the_bound_is_the_size_above_which_a_check_fails(rule):
    audit = audit_under(rule, earlier_survey=True)
    for quantity in ("length", "position", "angular_closure", "area", "levelling_closure"):
        bound = audit.bound(quantity, 300, 4, 250)
        under, over = (
            audit.by_rule("area", quantity, "", bound * share, [], s=300, n=4, span=250)
            for share in (0.999, 1.001)
        )
        assert under.status != "fail"
        assert (over.status, over.bound, under.bound) == ("fail", bound, bound)


def test_a_closure_that_others_judge_has_their_bound():
    close(audit_under("nrw").bound("linear_closure", 1000), math.hypot(0.06, 0.06), 1e-9)
    check = audit_under(None).by_rule("along_closure", "along_closure", "Z", 0.1, [], s=1000)
    assert (check.status, check.limit) == ("unchecked", None)
    close(check.bound, 1.8, 1e-9)


@pytest.mark.parametrize("rule", RULES)
def test_without_a_rule_nothing_fails_that_a_shipped_rule_allows(rule):
    ours, theirs = audit_under(None), audit_under(rule, earlier_survey=True)
    for quantity, s, n in product(
        ("length", "angular_closure", *CLOSURES, "area", "double_levelling"),
        (20, 100, 400, 2000, 100_000),
        (2, 5, 20),
    ):
        if theirs.rule.limit(quantity):
            allowed = theirs.bound(quantity, s, n, s, against_coordinates=quantity == "length")
            assert ours.bound(quantity, s, n, s) >= allowed, (quantity, s, n)


def test_a_loose_limit_for_the_whole_or_the_parts_of_a_misclosure_holds_for_both(own):
    five = "{ sum_of = { constant = 5 } }"
    whole = own(f"linear_closure = {five}")
    assert failing_closures(whole, 4.9, 0) == failing_closures(whole, 0, 4.9) == []
    parts = own(f"along_closure = {five}\nacross_closure = {five}")
    assert failing_closures(parts, 4.9, 4.9) == []
    one_part = own(f"along_closure = {five}")
    assert failing_closures(one_part, 4.9, 4.9) == []
    assert failing_closures(one_part, 0, 5.1) == ["across_closure"]


@pytest.mark.parametrize(
    ("stated", "quantity", "expected"),
    [
        ("length = { sum_of = { s = 0.01 } }", "linear_closure", 8),
        ("length = { sum_of = { constant = 1 } }", "linear_closure", 2 * 2),
        ("length = { sum_of = { constant = 3 } }", "area", 2 * 20 * 6),
        ("position = { sum_of = { constant = 3 } }", "length", 6),
        ("linear_closure = { sum_of = { constant = 3 } }", "position", 6),
        ("linear_closure = { sum_of = { constant = 3 } }", "angular_closure", 6 / math.pi),
        ('angular_closure = { unit = "gon", sum_of = { constant = 1 } }', "set_spread", 2),
        ('angular_closure = { unit = "gon", sum_of = { constant = 0.5 } }', "position", math.pi),
        ("double_levelling = { sum_of = { constant = 0.5 } }", "levelling_closure", 1),
    ],
)
def test_a_bound_widens_to_what_a_loose_rule_allows(own, stated, quantity, expected):
    audit = own(f"earlier_survey_factor = 2\n{stated}", earlier_survey=True)
    close(audit.bound(quantity, 400, 5), expected, 1e-9)
    assert audit.by_rule("area", quantity, "", 0.0, [], s=400, n=5).status == "unchecked"


def test_a_line_of_unknown_length_is_not_held_tighter_than_the_rule(own):
    audit = own("levelling_closure = { sum_of = { root_km = 0.5 } }")
    check = audit.by_rule("levelling_closure", "levelling_closure", "", 0.4, [], s=None)
    assert check.status == "unchecked"


@pytest.mark.parametrize(
    ("along", "earlier_survey", "status"),
    [(132.3, False, "pass"), (132.9, False, "fail"), (132.9, True, "pass"), (133.2, True, "fail")],
)
def test_a_position_is_held_to_a_derived_limit(compute, along, earlier_survey, status):
    text = CROSSING_LINES.format(along=along)
    found = compute(text, CORNERS, "prussia-1881-3", earlier_survey=earlier_survey)
    check = only(checks(found, "determined_twice"))
    assert (check.status, check.rule, check.rule_confirmed) == (status, "prussia-1881-3", False)
    # 0.01·√(8·246 + 0.01·246²) is 0.507 m.
    close(check.limit, 0.507 * math.sqrt(2) * (1.5 if earlier_survey else 1), 0.002)
    assert check.rule_source.startswith("derived")


def test_only_a_rule_without_a_limit_for_positions_derives_one():
    derived, stated = (
        audit_under(rule).by_rule("determined_twice", "position", "X", 0.01, [], s=100)
        for rule in ("bavaria-1917", "lower-saxony-2021")
    )
    assert "abgeleitet" in render(derived.rule_source, "de")
    assert "1917" in render(derived.rule_source, "de")
    assert (stated.limit, stated.rule_confirmed) == (0.04, True)


@pytest.mark.parametrize(("rule", "expected"), [("prussia-1931-1", 0.24), ("nrw-1996", 0.06)])
def test_an_earlier_survey_widens_a_length_against_coordinates(rule, expected):
    audit = audit_under(rule, earlier_survey=True)
    close(audit.bound("length", 100, against_coordinates=True), expected, 1e-9)
    close(audit.bound("length", 100), expected / 1.5, 1e-9)


@pytest.mark.parametrize("rule", ["", 'rules = "prussia-1931-1"'])
def test_a_tenfold_area_fails_and_one_taken_from_the_map_does_not(write, tmp_path, rule):
    corners = {"1": 0, "2": 40, "3": 40 + 30j, "4": 30j, "5": 80, "6": 80 + 30j}
    write("points.csv", coordinate_list({n: p + 35e5 + 57e5j for n, p in corners.items()}))
    write("register.csv", "parcel,boundary,area\n1,1 2 3 4,12000\n2,2 5 6 3,1250\n")
    write("festpunkt.toml", job(f'files = "*.csv"\nsystem = "EPSG:31467"\n{rule}'))
    assert api.run(tmp_path, direct=True)["checks_failed"] == 1
    parcels = api.sql("select status from parcels order by parcel", tmp_path)
    assert list(parcels.status) == ["flagged", "unchecked"]


@pytest.mark.parametrize(("slip", "expected"), [(0, []), (20, ["linear_closure"])])
def test_a_compass_traverse_has_a_wider_bound(compute, slip, expected):
    points = {"S": 0j, "1": 150 + 60j, "2": 240 + 230j, "3": 430 + 210j, "E": 520 + 20j}
    text = "station,target,bearing [deg],distance\n"
    for a, b in pairwise(points):
        side = points[b] - points[a]
        bearing = 90 - math.degrees(cmath.phase(side)) + 0.4  # the needle is 0.4° off
        text += f"{a},{b},{bearing:.2f},{abs(side) + slip * (a == '1'):.2f}\n"
    found = compute(text, {name: points[name] for name in "SE"}, None)
    assert only(checks(found, "linear_closure")).value > 3
    assert failed(found) == expected
