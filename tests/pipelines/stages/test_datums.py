"""Datum steps meet at their ends and fit the place. Expected values are PROJ's, by named steps."""

import struct
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pyproj
import pytest

from pipelines import api
from pipelines.reference import chosen, conversion, datums, register
from pipelines.reference.catalogue import Catalogue
from pipelines.reference.second_opinion import second_opinion
from schemas.job import HelmertSet
from tests.helpers import checks, close, frame, job, only, value
from tests.peers import BETA2007, EPSG_1776, projection
from tests.synthetic import coordinate_list

BACKWARDS = EPSG_1776 | {  # its inverse, to the second order
    "translation_m": (-598.095, -73.707, -418.1973),
    "rotation_arcsec": (-0.202, -0.045, 2.455),
    "scale_ppm": -6.7,
}
AACHEN = (707000.0, 5630000.0)
THURINGIA, CARINTHIA, BERN = (4449491.52, 5649592.0), (74000.0, 165000.0), (600000.0, 200000.0)
HAMBURG, COLOGNE, JUTLAND = (565000.0, 5935000.0), (350000.0, 5650000.0), (520000.0, 6250000.0)


def convert(points, *systems, **settings):
    return api.convert(frame(points), *systems, **settings)


def places(points, *systems, **settings):
    found = convert(points, *systems, **settings)
    assert "fail" not in set(found.checks.status)
    return found.points[["easting", "northing"]].to_numpy()


def by_proj(point, source, target, *codes):
    """Go through EPSG operations. A negative code is taken backwards."""
    unproject = pyproj.Transformer.from_pipeline(f"+inv {projection(source)}")
    pair = unproject.transform(*point)[::-1]
    for code in codes:
        operation = pyproj.Transformer.from_pipeline(f"EPSG:{abs(code)}")
        pair = operation.transform(*pair, direction="FORWARD" if code > 0 else "INVERSE")
    return pyproj.Transformer.from_pipeline(projection(target)).transform(*pair[::-1])


@pytest.mark.parametrize(
    ("source", "target", "point", "step", "codes"),
    [
        ("EPSG:31468", "EPSG:2398", THURINGIA, EPSG_1776, (1776, -1775)),
        ("EPSG:10732", "EPSG:31468", (660000.0, 5650000.0), EPSG_1776, (-1776,)),
        ("EPSG:2398", "EPSG:31468", THURINGIA, "EPSG:1776", (1775, -1776)),
        ("EPSG:2398", "EPSG:31468", THURINGIA, EPSG_1776 | {"source": "DHDN"}, (1775, -1776)),
        ("EPSG:31468", "EPSG:25833", THURINGIA, "EPSG:1777", (1777,)),
        ("EPSG:31255", "EPSG:25833", CARINTHIA, None, (1619,)),
        ("EPSG:23032", "EPSG:25832", HAMBURG, None, (1134,)),
        ("EPSG:23032", "EPSG:25832", COLOGNE, None, (1134,)),
        ("EPSG:23032", "EPSG:25832", JUTLAND, None, (1626,)),
        ("EPSG:25832", "EPSG:23032", JUTLAND, None, (-1626,)),
        ("EPSG:23031", "EPSG:25832", AACHEN, None, (1134,)),
        ("EPSG:23031", "EPSG:25831", AACHEN, None, (1134,)),
        ("EPSG:3003", "EPSG:25832", (1508635.135, 4339049.341), None, (1661,)),  # Sardinia
        ("EPSG:31468", "EPSG:25833", THURINGIA, BACKWARDS | {"source": "EPSG:4258"}, (1776,)),
        ("EPSG:31468", "EPSG:25833", THURINGIA, BACKWARDS | {"target": "EPSG:4314"}, (1776,)),
    ],
)
def test_routes_against_proj(source, target, point, step, codes):
    found = places([point], source, target, datum_step=step)[0]
    close(found, by_proj(point, source, target, *codes), 0.005)  # PROJ reverses a set by its signs


@pytest.mark.parametrize("step", [None, "EPSG:1619"])
def test_ferro_and_greenwich_are_one_datum(step):
    points = [CARINTHIA, (0.0, 300000.0)]
    expected = places(points, "EPSG:31255", "EPSG:25833")
    close(places(points, "EPSG:31252", "EPSG:25833", datum_step=step), expected, 1e-5)


def test_a_set_between_two_old_datums_names_its_target():
    """With no shift at all, only the change from Bessel's ellipsoid to Krassovsky's remains."""
    nothing = {"translation_m": (0, 0, 0), "convention": "position-vector", "accuracy_m": 1000}
    found = places(
        [THURINGIA], "EPSG:31468", "EPSG:2398", datum_step=nothing | {"target": "EPSG:2398"}
    )
    steps = f"+step +inv {projection('EPSG:31468')} +step +proj=cart +ellps=bessel "
    steps += f"+step +inv +proj=cart +ellps=krass +step {projection('EPSG:2398')}"
    close(
        found[0],
        pyproj.Transformer.from_pipeline(f"+proj=pipeline {steps}").transform(*THURINGIA),
        1e-4,
    )


def test_each_point_takes_its_own_step_and_the_choice_is_recorded():
    points = [HAMBURG, JUTLAND, COLOGNE]
    together = convert(points, "EPSG:23032", "EPSG:25832")
    alone = [places([point], "EPSG:23032", "EPSG:25832")[0] for point in points]
    close(together.points[["easting", "northing"]], alone, 0)
    close(together.points.accuracy_m, [np.hypot(6, 1), 1, np.hypot(6, 1)], 1e-4)
    steps = together["steps"].query("kind == 'datum'")
    assert {"ED50 to WGS 84 (2)", "ED50 to ETRS89 (4)"} <= set(steps.name)
    assert steps.warning.str.contains("only some points").all()
    assert (
        len(convert([JUTLAND], "EPSG:23032", "EPSG:25832")["steps"].query("kind == 'datum'")) == 1
    )


def test_a_batch_at_the_edge_of_an_area_is_parted_as_its_single_points_are():
    own = conversion.Conversion(*map(Catalogue().system, ("EPSG:23032", "EPSG:25832")))
    north = np.linspace(6_104_000, 6_106_000, 41)  # across 55.09° north
    east = np.full(41, 520_000.0)
    singly = [own.choose(east[k : k + 1], north[k : k + 1])[0] for k in range(41)]
    assert own.choose(east, north).tolist() == singly
    assert len(set(singly)) == 2


def test_the_operations_that_a_refusal_offers_work():
    with pytest.raises(api.FestpunktError, match=r"EPSG:1619 is MGI.*EPSG:1776 \(") as refusal:
        convert([THURINGIA], "EPSG:31468", "EPSG:25833", datum_step="EPSG:1619")
    code = str(refusal.value).split("these: ")[1].split()[0]
    assert len(places([THURINGIA], "EPSG:31468", "EPSG:25833", datum_step=code)) == 1


@pytest.fixture
def swiss_grid(reference):
    return str(reference / "as-found/grids/ch_swisstopo_CHENyx06a.tif")


def test_a_grid_that_ends_in_another_old_datum(swiss_grid):
    """PROJ gives 2600000.083, 1200000.066 with this grid."""
    new = places([BERN], "EPSG:21781", "EPSG:2056", datum_step=swiss_grid)
    close(new[0], (2600000.083, 1200000.066), 1e-3)
    close(places(new, "EPSG:2056", "EPSG:21781", datum_step=swiss_grid)[0], BERN, 1e-4)
    onwards = places([BERN], "EPSG:21781", "EPSG:25832", datum_step=swiss_grid)
    close(onwards, places(new, "EPSG:2056", "EPSG:25832"), 1e-4)
    with pytest.raises(api.FestpunktError, match="starts from CH1903"):
        convert([THURINGIA], "EPSG:31468", "EPSG:25833", datum_step=swiss_grid)


def test_the_header_of_an_ntv2_grid_names_its_end(write):
    """A synthetic header makes BeTA2007 end on Krassovsky's ellipsoid."""
    data = bytearray(BETA2007.read_bytes())
    data[104:112], data[152:160] = b"S42     ", struct.pack("<d", 6378245.0)
    grid = str(write("a.gsb", bytes(data)))
    with pytest.raises(api.FestpunktError, match="ends in 'S42'"):
        convert([THURINGIA], "EPSG:31468", "EPSG:25833", datum_step=grid)
    steps = convert([THURINGIA], "EPSG:31468", "EPSG:2398", datum_step=grid)["steps"]
    assert len(steps.query("kind == 'datum'")) == 1


def test_steps_that_do_not_meet_make_no_chain():
    step = datums.beta2007(datums.DHDN)
    with pytest.raises(AssertionError, match="ends in"):
        register.DatumChain((step, step))


def plant(monkeypatch, *steps):
    monkeypatch.setattr(conversion, "datum_chains", lambda *_: [register.DatumChain(steps)])


def verdict(point, source, target, **settings):
    return only(checks(convert([point], source, target, **settings), "second_computation"))


@pytest.mark.parametrize(
    ("source", "target", "point", "metres"),
    [("EPSG:31468", "EPSG:2398", THURINGIA, 137), ("EPSG:10732", "EPSG:31468", (66e4, 565e4), 452)],
)
def test_a_set_between_the_wrong_datums_is_caught(monkeypatch, source, target, point, metres):
    ends = (Catalogue().system(name).datum for name in (source, target))
    plant(monkeypatch, datums.helmert_step(HelmertSet(**EPSG_1776), *ends))
    found = verdict(point, source, target)
    assert found.status == "fail"
    close(found.value, metres, 4)


def test_a_grid_taken_to_end_in_etrs89_is_caught(monkeypatch, swiss_grid):
    monkeypatch.setattr(chosen, "_grid_end", lambda *_: datums.ETRS89)
    found = verdict(BERN, "EPSG:21781", "EPSG:2056", datum_step=swiss_grid)
    assert found.status == "fail"
    close(found.value, 164, 3)


def test_another_countrys_step_is_caught(monkeypatch):
    chains = register.default_chains("EPSG:4805", datums.ETRS89, bounded=True)
    yugoslav = next(c for c in chains if "MGI 1901 to WGS 84 (1)" in str(c.steps[0].name))
    plant(monkeypatch, *yugoslav.steps)
    assert verdict(CARINTHIA, "EPSG:31252", "EPSG:25833").status == "fail"


def test_a_users_set_with_a_lost_sign_is_caught():
    wrong = EPSG_1776 | {"translation_m": (598.1, -73.7, 418.2)}
    assert verdict(THURINGIA, "EPSG:31468", "EPSG:25833", datum_step=wrong).status == "fail"


def test_a_wrong_set_is_caught_where_the_register_has_no_operation():
    ends = (0.0, 0.0), "prussia-01", "EPSG:25834"
    assert verdict(*ends, datum_step=EPSG_1776).status == "pass"
    wrong = EPSG_1776 | {"translation_m": (598.1, -73.7, 418.2)}
    assert verdict(*ends, datum_step=wrong).status == "fail"


def test_a_set_from_a_datum_to_itself_is_refused():
    with pytest.raises(api.FestpunktError, match="starts and ends in DHDN"):
        verdict(
            THURINGIA,
            "EPSG:31468",
            "EPSG:25833",
            datum_step=EPSG_1776 | {"source": "DHDN", "target": "DHDN"},
        )


def test_points_beside_a_damaged_node_are_rejected(write):
    """The node at 51° north, 11°20′ east. Rows have 62 nodes, from 47° north and 15°40′ east."""
    data, node = bytearray(BETA2007.read_bytes()), 16 * (22 + 40 * 62 + 26)
    data[node : node + 4] = struct.pack("<f", 3.0)
    grid = str(write("a.gsb", bytes(data)))
    found = convert(
        [THURINGIA, (4480000.0, 5649592.0)], "EPSG:31468", "EPSG:25833", datum_step=grid
    )
    assert (len(found.points), len(found["rejected"])) == (1, 1)
    assert found.points.point.tolist() == ["1"]


@pytest.mark.parametrize(("north", "status"), [(6_103_000, "unchecked"), (6_104_800, "flagged")])
def test_a_parcel_whose_corners_take_two_steps_fails(write, tmp_path, north, status):
    corners = {"1": 0, "2": 300, "3": 300 + 400j, "4": 400j}
    write("p.csv", coordinate_list({n: p + 52e4 + north * 1j for n, p in corners.items()}))
    write("register.csv", "parcel,points\nA,1 2 3 4\n")
    write("festpunkt.toml", job('files = "*.csv"\nsystem = "EPSG:23032"'))
    api.run(tmp_path, direct=True)
    assert value(tmp_path, "select status from parcels") == status


@pytest.mark.parametrize("code", [4314, 4265, 4746, 4745, 4178, 4230, 4312, 4149, 4156, 4289])
def test_sound_routes_raise_no_alarm_anywhere_in_their_area(code):
    source, target = (Catalogue().system(f"EPSG:{own}") for own in (code, 4258))
    west, south, east, north = np.radians(source.crs.area_of_use.bounds)
    random = np.random.default_rng(code)
    given = random.uniform(west, east, 12), random.uniform(south, north, 12)
    own = conversion.Conversion(source, target)
    result = own(*given)
    assert np.isfinite(result[0]).any()
    for k in np.flatnonzero(np.isfinite(result[0])):
        probe = second_opinion(own, *((a[k : k + 1], b[k : k + 1]) for a, b in (given, result)))
        assert probe.difference <= probe.limit, np.degrees(np.transpose(given)[k])


def test_threads_share_a_registered_step():
    """PROJ's own transformer for this step crashed the process when it was shared."""
    (step,) = register.default_chains("EPSG:4178", datums.ETRS89, bounded=True)[0].steps
    points = np.radians([np.linspace(51, 53, 20_000), np.linspace(11, 14, 20_000)])
    with ThreadPoolExecutor(16) as pool:
        results = list(pool.map(lambda _: step.forward(*points), range(64)))
    close(results, [step.forward(*points)] * 64, 0)
