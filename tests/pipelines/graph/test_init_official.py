"""Which lists `init` takes for official. The lists are synthetic, and PROJ gives the truth."""

import pyproj
import pytest

from pipelines import api
from schemas.shipped import CONFIG
from tests.pipelines.graph import job_files
from tests.village.archives import DHDN_TO_ETRS89, listed

FIGURE = 0j, 690 - 160j, 440 - 650j, -210 - 720j, -530 - 90j, -120 + 480j, 150 - 230j, 310 + 95j
ED50_SHIFT = 81 + 207j


def figure_at(origin):
    return {str(number): origin + place for number, place in enumerate(FIGURE, 1)}


def in_utm(places, strip, zone, step=f"+towgs84={DHDN_TO_ETRS89}"):
    plane = f"+proj=tmerc +lon_0={3 * strip} +x_0={strip}500000 +ellps=bessel"
    utm = f"+proj=utm +zone={zone} +ellps=GRS80 +towgs84=0,0,0"
    way = pyproj.Transformer.from_crs(f"{plane} {step}", utm, always_xy=True)
    return {name: complex(*way.transform(p.real, p.imag)) for name, p in places.items()}


def moved(places, shift, count=None):
    return listed({name: place + shift for name, place in list(places.items())[:count]})


GAUSS_KRUEGER = figure_at(3_451_500 + 5_730_000j)
UTM = in_utm(GAUSS_KRUEGER, 3, 32)
LOCAL = listed(figure_at(80_000 + 90_000j))


@pytest.fixture
def init(write, tmp_path):
    def init(texts):
        for name, text in texts.items():
            write(name, text)
        return job_files.init(tmp_path)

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


@pytest.mark.parametrize("name", ["ETRS89-utm33.csv", "amtlich.csv"])
def test_zone_33_with_a_leading_3(init, tmp_path, name):
    old = figure_at(4_582_000 + 5_786_000j)
    truth = in_utm(old, 4, 33)
    sources, _, _ = init({name: moved(truth, 3e6, 5), "old.csv": listed(old)})
    assert sources["old.csv"]["control"] == name
    api.run(tmp_path, direct=True)
    rows = api.sql("from points where file = 'old.csv'", tmp_path).itertuples()
    found = {row.point: complex(row.easting, row.northing) for row in rows}
    assert max(abs(found[point] - truth[point]) for point in truth) < 0.03


@pytest.mark.parametrize("name", ["ETRS89-utm33.csv", "ETRS89.csv", "Krassowski.csv"])
def test_a_leading_3_is_not_dhdn_against_the_name(init, name):
    sources, _, _ = init({name: listed(figure_at(3_376_000 + 5_785_000j))})
    assert "system" not in sources[name]


BY_GRID = in_utm(GAUSS_KRUEGER, 3, 32, f"+nadgrids={CONFIG / 'grids/BETA2007.gsb'}")
OFF_ITS_DATUM = 1.2 + 0.8j
"""How far the old network truly lies from where the formula puts it."""


@pytest.mark.parametrize(
    ("name", "title"),
    [
        ("Umrechnung.csv", ""),
        ("a.csv", "# Vorläufig, nicht amtlich\n"),
        ("a-wgs84.csv", ""),
        ("a.csv", "# Keine amtlichen Koordinaten\n"),
    ],
)
def test_a_list_that_is_called_unofficial_is_no_control(init, name, title):
    sources, _, _ = init({name: title + moved(UTM, 32e6, 6), "old.csv": listed(GAUSS_KRUEGER)})
    assert "control" not in sources["old.csv"]
    assert sources[name]["required"] == ["system"]


@pytest.mark.parametrize("title", ["", "# Amtliches Koordinatenverzeichnis\n"])
def test_a_list_is_not_confirmed_by_its_own_conversion(init, tmp_path, title):
    sources, comments, _ = init(
        {"a.csv": title + listed(BY_GRID), "old.csv": listed(GAUSS_KRUEGER)}
    )
    assert "control" not in sources["old.csv"]
    assert "a conversion of this list" in comments
    assert api.run(tmp_path, direct=True)["verdict"] == "incomplete"


@pytest.mark.parametrize(("name", "converted"), [("AFIS.csv", 7), ("b.csv", 8)])
def test_an_independent_list_goes_before_a_conversion(init, name, converted):
    texts = {"a.csv": moved(BY_GRID, 0, converted), name: moved(BY_GRID, OFF_ITS_DATUM, 5)}
    sources, _, _ = init(texts | {"old.csv": listed(GAUSS_KRUEGER)})
    assert sources["old.csv"]["control"] == name
    assert "system" not in sources["a.csv"]


@pytest.mark.parametrize(
    ("name", "title"),
    [
        ("a.csv", "# Koordinaten ETRS89/UTM32 (überführt aus DHDN/GK)\n"),
        ("Passpunkte Soldner-UTM.csv", ""),
        ("a.csv", "# Lagestatus 489, Höhen über NN (DHHN 1912)\n"),
    ],
)
def test_identical_points_overrule_words_on_where_they_came_from(init, name, title):
    sources, _, _ = init({name: title + moved(UTM, 32e6, 6), "old.csv": listed(GAUSS_KRUEGER)})
    assert sources["old.csv"]["control"] == name


@pytest.mark.parametrize(("shift", "districts"), [(0, 1), (1.1, 2), (3000, 2)])
def test_lists_of_one_folder_share_a_tie_only_if_they_are_one_network(
    init, tmp_path, shift, districts
):
    first = figure_at(0)
    second = {f"1{name}": place * 1j + 90 for name, place in first.items()}
    truth = {name: place + 451_500 + 5_730_000j for name, place in (first | second).items()}
    official = {name: place for name, place in truth.items() if name[-1] < "7"}
    texts = {
        "Karton/a.csv": moved(first, 8e4 + 9e4j),
        "Karton/b.csv": moved(second, 8e4 + 9e4j + shift),
    }
    sources, _, _ = init(texts | {"amtlich utm32.csv": listed(official)})
    assert len({source["district"] for source in sources.values()}) == districts
    assert api.run(tmp_path, direct=True)["checks_failed"] == 0
    rows = api.sql("from points", tmp_path).itertuples()
    assert max(abs(complex(r.easting, r.northing) - truth[r.point]) for r in rows) < 0.01


def test_an_export_states_its_system_and_is_no_control(init, festpunkt, finished_demo, tmp_path):
    festpunkt("export", tmp_path / "out.gpkg", "--dir", finished_demo)
    sources, comments, _ = init(
        {"old.txt": (finished_demo / "lists/soldner-1891.txt").read_bytes()}
    )
    assert sources["out.gpkg"]["system"] == "EPSG:25832"
    assert "control" not in sources["old.txt"]
    assert "it is an export of Festpunkt" in comments


def test_a_list_that_takes_the_tie_of_another_is_named(init):
    added = {f"n{name}": place + 40 for name, place in GAUSS_KRUEGER.items()}
    texts = {"Au/old.csv": listed(GAUSS_KRUEGER), "Au/added.csv": listed(added)}
    _, _, words = init(texts | {"Au/amtlich.csv": moved(BY_GRID, 0, 6)})
    assert "so check that they are one network: Au/added.csv." in words
    assert "Not tied" not in words
