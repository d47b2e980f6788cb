"""Adjustments against GNU Gama 2.33, the textbooks' published results, and synthetic truth."""

import re
from itertools import combinations

import numpy as np
import pytest
from lxml import etree

from pipelines import api
from tests import samples
from tests.helpers import checks, close, only, place
from tests.synthetic import book, coordinate_list, sights

AXES = {
    "e": ("easting", 1),
    "w": ("easting", -1),
    "n": ("northing", 1),
    "s": ("northing", -1),
    "z": ("height", 1),
}


def without_lone_sets(path, write):
    """Gama drops the directions of a set that sights one target. So does this comparison."""
    tree = etree.parse(path)
    for group in tree.iter("{*}obs"):
        directions = group.findall("{*}direction")
        if len({d.get("to") for d in directions}) == 1 and group.find("{*}cov-mat") is None:
            for direction in directions:
                group.remove(direction)
    return write(path.name, etree.tostring(tree)), next(tree.iter("{*}network")).get(
        "axes-xy", "ne"
    )


def test_every_network_against_gama(reference, write):
    results = sorted((reference / "networks").glob("*/*.gama233.xml"))
    assert len(results) > 70
    for path in results:
        source, letters = without_lone_sets(
            path.with_name(path.name.replace(".gama233.xml", ".gkf")), write
        )
        found, gama = api.adjust(source), etree.parse(path)
        points, redundancy = (
            found.points.set_index("point"),
            int(gama.findtext(".//{*}degrees-of-freedom")),
        )
        ordinates = [
            (p[0].text, *AXES[(letters + "z")["xyz".index(c.tag[-1].lower())]], float(c.text))
            for p in gama.find(".//{*}adjusted")
            for c in p[1:]
        ]
        close(
            [sign * points.loc[name, axis] for name, axis, sign, _ in ordinates],
            [row[3] for row in ordinates],
            1e-4,
        )
        assert found.summary["redundancy"] == redundancy, path.name
        if (
            redundancy
        ):  # with none, Gama scales its deviations by zero, and we give the a priori ones
            size, band = (int(gama.findtext(f".//{{*}}{key}")) for key in ("dim", "band"))
            diagonal = np.cumsum(
                [0] + [min(band + 1, size - row) for row in range(len(ordinates) - 1)]
            )
            expected = np.array([float(e.text) for e in gama.iter("{*}flt")])
            ours = [points.loc[name, f"sigma_{axis}_m"] * 1000 for name, axis, _, _ in ordinates]
            np.testing.assert_allclose(
                ours, np.sqrt(expected[diagonal]), rtol=0.01, atol=1e-3, err_msg=path.name
            )
            ratio = float(gama.findtext(".//{*}aposteriori")) / float(
                gama.findtext(".//{*}apriori")
            )
            np.testing.assert_allclose(
                found.summary["sigma_ratio"], ratio, rtol=0.005, atol=1e-4, err_msg=path.name
            )


def test_the_textbook_networks_against_their_published_results(reference):
    files = sorted((reference / "networks" / "krumm").glob("*.adj"))
    assert len(files) > 25
    for path in files:
        points = api.adjust(path.with_suffix(".gkf")).points
        lines = [
            line.split()
            for line in path.read_text("utf-8").replace("−", "-").splitlines()
            if re.match(r"\s*[^#\s]", line)
        ]
        for name, *numbers in lines:
            axes, per_metre = (
                (["height"], 1000)
                if len(numbers) < 6
                else (["easting", "northing", "height"][: len(numbers) // 3], 100)
            )
            values = np.array(numbers[: 3 * len(axes)], float).reshape(-1, 3)
            # One file cuts its names short, so the point is taken by its position.
            row = points.loc[(points[axes] - values[:, 0]).abs().sum(axis=1, skipna=False).idxmin()]
            assert name == row.point or path.name.startswith("Ghilani21_1")
            close(row[axes].astype(float), values[:, 0], 1e-4)
            ours = row[[f"sigma_{axis}_m" for axis in axes]].astype(float).fillna(0) * per_metre
            np.testing.assert_allclose(
                ours, values[:, 2], rtol=0.01, atol=0.0051, err_msg=path.name
            )


@pytest.mark.parametrize(("axes", "column"), [("ne", "easting"), ("en", "northing")])
def test_covariances_turn_with_the_axes(write, axes, column):
    """The first of Gama's defects: the right answer is 2.020, and it gives 1.980 for `en`."""
    observed = (
        '<coordinates><point id="p" x="{}" y="2" adj="xy"/><cov-mat dim="2" '
        'band="1">{}</cov-mat></coordinates>'
    )
    body = observed.format(1, "400 300 900") + observed.format(1.1, "400 0 900")
    close(
        only(api.adjust(write("n.gkf", samples.gama(body, f'axes-xy="{axes}"'))).points)[column],
        2.020,
        5e-4,
    )


P = {"A": 0j, "B": 400 + 0j, "C": 380 + 420j, "1": 120 + 160j, "2": 290 + 180j, "3": 170 + 330j}
FULL = book(*(sights(P, s, [t for t in P if t != s], P) for s in "123"))


@pytest.fixture
def adjust(write):
    def adjust(text, known="ABC", **settings):
        control = (
            write("known.csv", coordinate_list({name: P[name] for name in known}))
            if known
            else None
        )
        return api.adjust(write("book.csv", text), control=control, **settings)

    return adjust


@pytest.mark.parametrize(("datum", "defect"), [("fixed", 0), ("weighted", 0), ("free", 3)])
def test_free_stations_alone_in_each_datum(adjust, datum, defect):
    found = adjust(FULL, datum=datum)
    close([place(found, name) for name in "123"], [P[name] for name in "123"], 1e-4)
    assert found.summary["datum_defect"] == defect
    close(found["residuals"].redundancy_number.sum(), found.summary["redundancy"], 1e-6)


def test_with_no_control_the_network_is_free(adjust):
    found = adjust(FULL, known="")
    close(abs(place(found, "A") - place(found, "C")), abs(P["C"]), 1e-4)
    assert "free" in found.summary["notes"][0]


def test_weights_from_constant_ppm_and_centring(adjust):
    rows = adjust(FULL, distance_sigma_mm=2, distance_sigma_ppm=10, centring_sigma_mm=3)[
        "residuals"
    ]
    close(
        only(rows.query("kind == 'distance' and station == '1' and target == 'A'")).sigma,
        0.005,
        1e-9,
    )


def test_a_blunder_fails_the_tests_and_snooping_removes_it_on_record(adjust):
    spoilt = FULL.replace(",200.00000", ",200.20000")
    plain, snooped = adjust(spoilt), adjust(spoilt, snoop=True)
    assert plain.checks.query("status == 'fail'").kind.tolist() == [
        "global_test",
        "largest_residual",
    ]
    assert set(plain.points.status) == {"flagged"}
    assert only(checks(snooped, "blunder")).suspect == "1 > A"
    assert only(snooped["residuals"].query("status == 'blunder'")).line == 2
    close(place(snooped, "1"), P["1"], 1e-4)


def test_chain_measurements_take_part(adjust):
    found = adjust("line_start,line_end,target,along,offset\nA,B,1,120,-160\nA,B,B,400,\n", "AB")
    close(place(found, "1"), P["1"], 1e-6)


def trilateration(pairs, roles):
    places = P | {"X": 900 + 0j, "Y": 950 + 200j, "Z": 1100 + 50j}
    points = (
        f'<point id="{n}" y="{places[n].real}" x="{places[n].imag}" {role}/>'
        for n, role in roles.items()
    )
    lengths = (
        f'<distance from="{a}" to="{b}" val="{abs(places[a] - places[b])}"/>' for a, b in pairs
    )
    return samples.gama(f"{''.join(points)}<obs>{''.join(lengths)}</obs>")


@pytest.mark.parametrize("core", ['fix="xy"', 'adj="XY"'])
@pytest.mark.parametrize(
    ("extra", "subject", "lacking"),
    [
        (["BX"], "X", "1 more"),
        (["BX", "BY", "XY"], "X, Y", "a bearing or a second known point"),
        (["XY", "YZ", "ZX"], "X, Y, Z", "a tie to a known point"),
    ],
)
def test_an_undetermined_part_is_named_and_the_rest_adjusted(write, core, extra, subject, lacking):
    loose = 'adj="xy"' if "Z" in subject else core.replace('fix="xy"', 'adj="xy"')
    roles = (
        dict.fromkeys("ABC", core)
        | dict.fromkeys("123", 'adj="xy"')
        | dict.fromkeys(subject.split(", "), loose)
    )
    found = api.adjust(write("n.gkf", trilateration([*combinations(P, 2), *extra], roles)))
    check = only(checks(found, "undetermined"))
    assert check.subject == subject
    assert lacking in check.suggestion
    assert (found["residuals"].status == "undetermined").sum() == len(extra)
    close(place(found, "2"), P["2"], 1e-6)


def test_a_fixed_point_without_coordinates_has_no_entry(write):
    roles = dict.fromkeys("ABC", 'fix="xy"') | dict.fromkeys("123", 'adj="xy"')
    bare = '<point id="X" fix="xy"/><obs><distance from="1" to="X" val="50"/>'
    network = trilateration(combinations(P, 2), roles).replace("<obs>", bare)
    found = api.adjust(write("n.gkf", network))
    assert only(checks(found, "undetermined")).subject == "X"
    assert set(found.points.point) == set("ABC123")


def test_the_rough_position_of_a_fixed_height_is_not_known(write):
    roles = dict.fromkeys("ABC", 'fix="xy"') | dict.fromkeys("123", 'adj="xy"')
    mark = '<point id="X" x="100" y="200" z="31.5" fix="z"/><obs>'
    network = trilateration(combinations(P, 2), roles).replace("<obs>", mark)
    points = api.read(write("n.gkf", network)).points.set_index("point")
    assert points.height["X"] == 31.5
    assert points.loc["X", ["easting", "northing"]].isna().all()


def test_lines_are_counted_past_65535(write):
    body = "\n" * 70_000 + '<obs from="a">\n<distance to="b" val="x"/>\n</obs>'
    with pytest.raises(api.FestpunktError, match="line 70004: in <distance>, val='x'"):
        api.adjust(write("n.gkf", samples.gama(body)))
