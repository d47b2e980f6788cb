"""Which lists `init` takes for official. The lists are synthetic, and PROJ gives the truth."""

import tomllib

import pyproj
import pytest

from pipelines import api
from pipelines.graph.init import write_job_file
from tests.village.archives import DHDN_TO_ETRS89, listed

FIGURE = 0j, 690 - 160j, 440 - 650j, -210 - 720j, -530 - 90j, -120 + 480j, 150 - 230j, 310 + 95j
ED50_SHIFT = 81 + 207j


def figure_at(origin):
    return {str(number): origin + place for number, place in enumerate(FIGURE, 1)}


def in_utm(places, strip, zone):
    plane = f"+proj=tmerc +lon_0={3 * strip} +x_0={strip}500000 +ellps=bessel"
    utm = f"+proj=utm +zone={zone} +ellps=GRS80 +towgs84=0,0,0"
    way = pyproj.Transformer.from_crs(f"{plane} +towgs84={DHDN_TO_ETRS89}", utm, always_xy=True)
    return {name: complex(*way.transform(p.real, p.imag)) for name, p in places.items()}


def moved(places, shift, count=None):
    return listed({name: place + shift for name, place in list(places.items())[:count]})


GAUSS_KRUEGER = figure_at(3_451_500 + 5_730_000j)
UTM = in_utm(GAUSS_KRUEGER, 3, 32)
LOCAL = listed(figure_at(80_000 + 90_000j))


@pytest.fixture
def init(write, tmp_path):
    def init(texts):
        """Return each file's settings, the job file's comments, and the closing words."""
        for name, text in texts.items():
            write(name, text)
        words = " ".join(map(str, write_job_file(tmp_path)))
        text = (tmp_path / "festpunkt.toml").read_text("utf-8")
        sources = {source["files"]: source for source in tomllib.loads(text)["source"]}
        return sources, text.replace("\n# ", " "), words

    return init


@pytest.mark.parametrize(
    ("name", "title", "reason"),
    [
        ("UTM-ED50.csv", "", 'says "ED50"'),
        ("a.csv", "# UTM, Europäisches Datum\n", 'says "Europäisches Datum"'),
        ("utm32-1975.csv", "", "the year 1975"),
        ("a.csv", "# Stand 1975\n", "the year 1975"),
        ("utm33.csv", "", "do not agree on the zone"),
    ],
)
def test_a_contradicted_prefix_is_no_control(init, name, title, reason):
    sources, comments, _ = init({name: title + moved(UTM, 32e6 + ED50_SHIFT), "old.csv": LOCAL})
    assert "system" not in sources[name]
    assert not sources["old.csv"].keys() & {"system", "control"}
    assert reason in comments


@pytest.mark.parametrize(("title", "prefix"), [("", 32e6), ("# ETRS89 / UTM, Zone 32\n", 0)])
def test_control_by_a_title_or_prefix_alone_is_named(init, title, prefix):
    sources, comments, words = init({"a.csv": title + moved(UTM, prefix), "old.csv": LOCAL})
    assert (sources["old.csv"]["system"], sources["old.csv"]["control"]) == ("local", "a.csv")
    assert "a.csv is in EPSG:25832." in comments
    assert "prefix alone, so check the system of: a.csv." in words


def test_nearness_is_no_evidence_and_coincidence_is(init):
    near = {f"n{name}": place + 3000 for name, place in UTM.items()}
    sources, _, _ = init(
        {"utm32.csv": listed(UTM), "near.csv": listed(near), "same.csv": moved(UTM, 0.02, 4)}
    )
    assert "system" not in sources["near.csv"]
    assert sources["same.csv"]["system"] == "EPSG:25832"


def test_the_same_figure_elsewhere_shows_another_system(init):
    sources, comments, _ = init({"utm32.csv": listed(UTM), "a.csv": moved(GAUSS_KRUEGER, -3e6)})
    assert sources["utm32.csv"]["system"] == "EPSG:25832"
    assert "system" not in sources["a.csv"]
    assert "utm32.csv has the same figure 18" in comments


def test_two_prefixes_that_contradict_each_other_are_both_open(init):
    sources, _, _ = init({"a.csv": moved(UTM, 32e6), "b.csv": moved(UTM, 32e6 + ED50_SHIFT)})
    assert not any("system" in source for source in sources.values())


def test_the_same_points_in_two_zones_do_not_contradict(init):
    border = figure_at(4_500_000 + 5_730_000j)
    sources, _, _ = init({f"utm{zone}.csv": listed(in_utm(border, 4, zone)) for zone in (32, 33)})
    assert [sources[f"utm{zone}.csv"]["system"] for zone in (32, 33)] == [
        "EPSG:25832",
        "EPSG:25833",
    ]


def test_a_prefix_yields_to_a_gauss_krueger_list_that_it_does_not_fit(init):
    sources, _, _ = init({"a.csv": moved(UTM, 32e6 + ED50_SHIFT), "old.csv": listed(GAUSS_KRUEGER)})
    assert "system" not in sources["a.csv"]
    assert sources["old.csv"]["system"] == "EPSG:31467"


def test_the_list_that_fits_best_is_control_though_it_has_fewer_points(init):
    sources, _, words = init(
        {"a.csv": moved(UTM, 6 + 5j), "b.csv": moved(UTM, 0, 5), "old.csv": listed(GAUSS_KRUEGER)}
    )
    assert sources["old.csv"]["control"] == "b.csv"
    assert "system" not in sources["a.csv"]
    assert "prefix alone" not in words


def test_zone_33_with_a_leading_3(init, tmp_path):
    old = figure_at(4_582_000 + 5_786_000j)
    truth = in_utm(old, 4, 33)
    sources, _, _ = init({"ETRS89-utm33.csv": moved(truth, 3e6, 5), "old.csv": listed(old)})
    assert sources["old.csv"]["control"] == "ETRS89-utm33.csv"
    api.run(tmp_path, direct=True)
    rows = api.sql("from points where file = 'old.csv'", tmp_path).itertuples()
    found = {row.point: complex(row.easting, row.northing) for row in rows}
    assert max(abs(found[name] - truth[name]) for name in truth) < 0.03


@pytest.mark.parametrize("name", ["ETRS89-utm33.csv", "ETRS89.csv", "Krassowski.csv"])
def test_a_leading_3_is_not_dhdn_against_the_name(init, name):
    sources, _, _ = init({name: listed(figure_at(3_376_000 + 5_785_000j))})
    assert "system" not in sources[name]
