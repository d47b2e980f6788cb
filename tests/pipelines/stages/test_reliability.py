"""`ok` means checked. The books are synthetic, and what they check follows from their geometry."""

import math
import shutil
from pathlib import Path

import pytest

from pipelines import api
from tests.helpers import checks, job, named, only, statuses, value
from tests.synthetic import coordinate_list

CASES = Path(__file__).parents[2] / "fixtures" / "checks"
# Each has a slip that moves its points by 2 to 660 m while all checks pass.
BLIND = {
    "chain-offset-unchecked-but-ok": ("101", "offset 11 > 101 (lines.csv, line 2)"),
    "polar-ties-wrong-backsight": ("103", "direction 11 > 13 (book.csv, line 2)"),
    "ring-connecting-angle": ("3", "direction A > F (book.csv, line 2)"),
    "ring-right-hand": ("3", "direction A > F (book.csv, line 2)"),
    "ring-ruten": ("3", "direction A > F (book.csv, line 2)"),
    "unoriented-angle-slip": ("2", "direction 1 > 2 (book.csv, line 4)"),
}
KNOWN = "point,easting,northing,height\nA,0,0,10\nB,200,0,12\nC,0,200,\n"
# S is at 100 100, and its directions are the bearings. Level sights rise by 1.5 m − target height.
FREE_STATION = """station,target,direction,distance
S,A,250,141.421
S,B,150,141.421
S,C,350,141.421
"""
LEVEL_SIGHTS = """station,target,zenith,distance,instrument height,target height
S,A,100,141.421,1.5,2.5
S,B,100,141.421,,0.5
"""


def run_case(name, tmp_path, more=""):
    folder = Path(shutil.copytree(CASES / name, tmp_path / name))
    job = folder / "festpunkt.toml"
    job.write_text(job.read_text().replace("mean_height = 0", f"mean_height = 0\n{more}"))
    return folder, api.run(folder, direct=True)


@pytest.mark.parametrize("name", BLIND)
def test_a_blind_check_confirms_nothing(festpunkt, tmp_path, name):
    folder, summary = run_case(name, tmp_path)
    assert summary["verdict"] == "incomplete"
    assert (
        value(folder, "select count(*) from points where method != 'listed' and status = 'ok'") == 0
    )
    assert named(folder, "ok", "parcels") == set()
    point, reading = BLIND[name]
    assert reading in festpunkt("explain", point, "--dir", folder).out


@pytest.mark.parametrize("name", ["polar-ties-wrong-backsight", "ring-connecting-angle"])
def test_nor_does_an_adjustment(tmp_path, name):
    folder, summary = run_case(name, tmp_path, "adjust = true")
    assert summary["verdict"] != "passed"
    assert value(folder, "select count(*) from points where method = 'adjusted'") >= 4
    assert (
        value(folder, "select count(*) from points where method != 'listed' and status = 'ok'") == 0
    )


def test_the_report_names_the_measurement_that_checks_most(festpunkt, tmp_path):
    """All five points of the ring turn with its one connecting direction."""
    folder, _ = run_case("ring-connecting-angle", tmp_path)
    assert list(api.sql("from unchecked", folder).would_check) == [5] * 5
    report = (folder / "store" / "report.html").read_text(encoding="utf-8")
    assert "Measurements that would check most" in report
    assert "direction A &gt; F" in report


def test_explain_names_a_parcel_s_unchecked_corners(festpunkt, tmp_path):
    folder, _ = run_case("polar-ties-wrong-backsight", tmp_path)
    text = festpunkt("explain", "12/1", "--dir", folder).out
    assert "Parcel 12/1 of A: unchecked" in text
    assert "104: unchecked" in text


def test_an_area_ten_times_too_large_fails_under_a_rule_without_area_limits(festpunkt, tmp_path):
    folder, _ = run_case("area-tenfold-exit-0", tmp_path)
    (parcel,) = named(folder, "flagged", "parcels")
    assert f"area of {parcel}" in festpunkt("explain", parcel, "--dir", folder).out


def test_a_gross_misclosure_fails_under_a_rule_without_traverse_limits(tmp_path):
    folder, summary = run_case("gross-misclosure-exit-0", tmp_path)
    assert "258.13 in line 5 may be 158.13" in summary["findings"][0]
    assert named(folder, "flagged") == {"11", "12", "N", "21", "22"}


def test_our_own_bound_is_no_tighter_than_the_rule(tmp_path):
    """The rule allows 0.39 m on that abscissa, which is 0.30 m off."""
    assert run_case("guard-tighter-than-rule", tmp_path)[1]["checks_failed"] == 0


def test_compute_points_to_adjust_where_free_stations_hold_each_other():
    folder = CASES / "free-stations-compute"
    tables = api.compute(folder / "fs.csv", control=folder / "c18.csv")
    assert "`adjust`" in tables.rejected.reason[0]


@pytest.mark.parametrize("method", [api.compute, api.adjust])
class TestPositionAndHeight:
    def compute(self, method, write, *books):
        files = [write(f"{k}.csv", book) for k, book in enumerate(books)]
        return method(files, control=write("known.csv", KNOWN), angle_unit="gon")

    def test_a_sound_free_station_is_ok(self, method, write):
        assert statuses(self.compute(method, write, FREE_STATION)) == {"S": "ok"}

    def test_a_checked_position_hides_no_unchecked_height(self, method, write):
        spur = "station,target,height difference,length\nA,S,1.000,140\n"
        tables = self.compute(method, write, FREE_STATION, spur)
        assert statuses(tables) == {"S": "unchecked"}
        assert "A > S" in only(tables["unchecked"]).reason

    def test_a_checked_height_hides_no_unchecked_position(self, method, write):
        line = "station,target,height difference,length\nA,P,1.000,100\nP,B,1.000,100\n"
        tables = self.compute(method, write, FREE_STATION + "S,P,200,100\n", line)
        assert statuses(tables) == {"S": "ok", "P": "unchecked"}

    def test_two_sights_do_not_check_the_instrument_height(self, method, write):
        tables = self.compute(method, write, FREE_STATION, LEVEL_SIGHTS)
        assert tables.summary["checks_failed"] == 0
        assert "the instrument height or back reading on S" in only(tables["unchecked"]).reason

    def test_a_sight_back_does(self, method, write):
        back = "A,S,100,141.421,1.6,0.6\n"
        tables = self.compute(method, write, FREE_STATION, LEVEL_SIGHTS + back)
        assert statuses(tables) == {"S": "ok"}
        assert "fail" not in set(checks(tables, "double_height").status)


POLAR = "station,target,face,direction,distance\n"
LINE = "line_start,line_end,target,along,offset\n"
# In each, N is measured twice, and both readings rest on one cell or one convention.
REPEATED = {
    "the station of two faces": POLAR + "A,C,1,0,\nA,N,1,50,70.711\nA,N,2,250,70.711\nA,C,2,200,\n",
    "the end of a line": LINE + "A,B,N,50,-50\n,,N,50.01,-50\n,,B,200,\n",
    "the sign of offsets": LINE + "A,B,N,50,-50\n,,B,200,\nB,A,N,150,50\n,,A,200,\n",
    "the side of an arc section": (
        "station,target,distance,side\nA,N,70.711,left\nB,N,158.114,\nN,A,70.711,\nN,B,158.114,\n"
        "A,B,200,\n"
    ),
    "the sense of bearings": (
        "station,target,bearing,distance\nA,N,50,70.711\nN,A,250,70.711\nA,B,,200\n"
    ),
    "a back reading": "point,back,intermediate,fore\nA,3.5,,\nN,,2.0,\nP,1.2,,0.5\nN,,,2.7\n",
}


@pytest.mark.parametrize("method", [api.compute, api.adjust])
@pytest.mark.parametrize("cell", REPEATED)
def test_a_repetition_does_not_check_what_it_shares(write, method, cell):
    book = REPEATED[cell] + (
        "S,A,1,250,141.421\nS,B,1,150,141.421\nS,C,1,350,141.421\n" * ("face" in cell)
    )
    tables = method(write("book.csv", book), control=write("known.csv", KNOWN), angle_unit="gon")
    assert tables.summary["checks_failed"] == 0
    assert statuses(tables)["N"] == "unchecked"


@pytest.mark.parametrize("method", [api.compute, api.adjust])
def test_a_section_levelled_there_and_back_is_checked(write, method):
    book = write("book.csv", "station,target,height difference,length\nA,N,1.0,90\nN,A,-1.001,90\n")
    assert statuses(method(book, control=write("known.csv", KNOWN))) == {"N": "ok"}


def test_adjust_invents_no_heights_beside_known_positions(write):
    known = write("known.csv", "point,easting,northing\nA,0,0\nB,200,0\nC,0,200\n")
    books = [write("plane.csv", FREE_STATION), write("zenith.csv", LEVEL_SIGHTS)]
    tables = api.adjust(books, control=known, angle_unit="gon")
    assert statuses(tables) == {"S": "ok"}
    assert tables.points.height.isna().all()
    assert "no heights are adjusted" in " ".join(tables.summary["notes"])


def test_a_datum_point_that_a_free_adjustment_moves_far_is_no_longer_given(write):
    """A free station alone has no redundancy, so the wrong face simply moves its known points."""
    book = write(
        "book.csv", FREE_STATION.replace("S,B,150", "S,B,350").replace("S,C,350", "S,C,340")
    )
    tables = api.adjust(book, control=write("known.csv", KNOWN), angle_unit="gon", datum="free")
    assert set(tables.points.status) == {"unchecked"}


@pytest.mark.parametrize("far_target", ["B", ""], ids=["connected", "oriented at one end"])
def test_a_long_sound_traverse_is_ok_under_a_strict_rule(write, far_target):
    """Its closures test the sights to the distant targets as sharply as any angle."""
    stations = {f"T{k}": complex(k * 240, k % 2 * 80) for k in range(21)}
    places = stations | {"A": -600 + 300j, "B": 5300 - 400j}
    chain = ["A", *stations, *far_target]
    rows = ["station,target,direction,distance"]
    for k, station in enumerate(stations, 1):
        for target in chain[k - 1 : k + 2 : 2]:
            side = places[target] - places[station]
            length = f"{abs(side):.4f}" if target in stations else ""
            direction = math.atan2(side.real, side.imag) * 200 / math.pi % 400
            rows.append(f"{station},{target},{direction:.6f},{length}")
    known = coordinate_list({name: places[name] for name in ("A", "T0", "T20", "B")})
    book, control = write("book.csv", "\n".join(rows)), write("known.csv", known)
    tables = api.compute(book, control=control, angle_unit="gon", rules="nrw")
    assert list(tables.points.status) == ["ok"] * 19


@pytest.mark.parametrize(
    ("later", "status"),
    [("B,A,300,200\nB,C,350,\nB,N,350,141.421\n", "ok"), ("N,A,250,\nN,M,0,30\n", "unchecked")],
    ids=["fixes it again", "only builds on it"],
)
@pytest.mark.parametrize("adjusted", ["", "first", "later"])
def test_a_later_survey_confirms_a_point_only_if_it(write, later, status, adjusted):
    """N is at 100 100, and the directions are the bearings."""
    heading = "station,target,direction [gon],distance\n"
    write("first.csv", heading + "A,B,100,200\nA,C,0,\nA,N,50,141.421\n")
    write("later.csv", heading + later)
    write("known.csv", KNOWN)
    names = ("known", "first", "later")
    sources = (
        f'files = "{name}.csv"\nsystem = "prussia-33"' + "\nadjust = true" * (name == adjusted)
        for name in names
    )
    folder = write("festpunkt.toml", job(*sources)).parent
    assert api.run(folder, direct=True)["checks_failed"] == 0
    assert set(api.sql("from points where method != 'listed'", folder).status) == {status}


@pytest.mark.parametrize("method", [api.compute, api.adjust])
@pytest.mark.parametrize(
    ("tie_point", "status"), [("60,12", "unchecked"), ("63.17,12", "ok")], ids=["20 m", "26.34 m"]
)
def test_a_tie_distance_is_blind_to_a_slip_onto_its_second_cut(write, method, tie_point, status):
    """N is at 50 0, on the way from A to B. The circle around H cuts that ray once more."""
    tie = math.dist((50, 0), [float(part) for part in tie_point.split(",")])
    book = "station,target,direction,distance\nA,C,0,200\nA,B,100,200\nA,N,100,50.00\n"
    known = write("known.csv", f"{KNOWN}H,{tie_point},\n")
    tables = method(write("book.csv", f"{book}H,N,,{tie:.3f}\n"), control=known, angle_unit="gon")
    assert statuses(tables) == {"N": status}
    if status == "unchecked":
        assert "a slip of 20.00 m in distance A > N" in only(tables["unchecked"]).reason


@pytest.mark.parametrize(("targets", "status"), [("ABC", "ok"), ("A", "unchecked")])
def test_an_instrument_s_own_station_is_ok_if_its_sights_fix_and_check_it(write, targets, status):
    """S is at 100 100. What the instrument has stored is no further reading of it."""
    gon = {"A": 250, "B": 150, "C": 350}
    lines = ["110001+0000000S 84..10+00100000 85..10+00100000"]
    lines += [f"110002+0000000{t} 21.322+{gon[t]}00000 32..00+00141421" for t in targets]
    book = write("a.gsi", "\n".join(lines) + "\n")
    tables = api.compute(book, control=write("known.csv", KNOWN))
    assert statuses(tables) == {"S": status}
    if status == "unchecked":
        assert "has stored for S" in only(tables["unchecked"]).reason


def stored_station(height_mm):
    """S is at 100 100 and 11 m high. The level sights fall by 1 m to A and rise by 1 m to B."""
    sights = [("A", 250, 2500), ("B", 150, 500), ("C", 350, 1500)]
    return f"110001+0000000S 84..10+00100000 85..10+00100000 86..10+{height_mm:08} " + "".join(
        ["88..10+00001500"]
        + [
            f"\n110002+0000000{target} 21.322+{gon}00000 22.322+10000000 31..00+00141421 "
            f"87..10+{staff:08}"
            for target, gon, staff in sights
        ]
    )


@pytest.mark.parametrize("method", [api.compute, api.adjust])
def test_a_stored_station_height_is_not_given(write, method):
    known = write("known.csv", "point,easting,northing\nA,0,0\nB,200,0\nC,0,200\n")
    tables = method(write("a.gsi", stored_station(21_000)), control=known)
    assert set(tables.points.dropna(subset="height").status) == {"unchecked"}


def test_a_failed_height_closure_flags_a_stored_station(write):
    tables = api.compute(write("a.gsi", stored_station(12_000)), control=write("known.csv", KNOWN))
    assert statuses(tables)["S"] == "flagged"


def test_a_slip_onto_the_second_cut_is_tried_on_the_slope_distance(write):
    """At a zenith of 80 gon, 20 m of slope are 19.021 m: from 50 m to 69.021 m on the level."""
    tie = math.dist((50, 0), (59.51, 12))
    book = "station,target,direction,zenith,slope distance,distance\nA,C,0,,,200\nA,B,100,,,200\n"
    book += f"A,N,100,80,52.573,\nH,N,,,,{tie:.3f}\n"
    known = write("known.csv", f"{KNOWN}H,59.51,12,\n")
    tables = api.compute(write("book.csv", book), control=known, angle_unit="gon")
    assert tables["unchecked"].reason.str.contains("a slip of 19.02 m in distance").any()


def test_a_tie_point_beside_the_station_does_not_check_a_direction(write):
    """The ray to N is 15 gon from that to K. At 116.4493 gon, the tie would be the same."""
    book = "station,target,direction,distance\nS,A,40.6502,393.619\nS,B,149.2358,342.039\n"
    book += "S,N,146.4493,33.930\nK,N,,30.176\nN,K,,30.177\n"
    known = "point,easting,northing\nS,0,0\nA,381.688,96.193\nB,38.235,-339.897\nK,1.479,-3.580\n"
    tables = api.adjust(write("a.csv", book), control=write("k.csv", known), angle_unit="gon")
    assert "a slip of 30.0000 gon" in only(tables["unchecked"]).reason


@pytest.mark.parametrize(("side", "status"), [(170.0, "flagged"), (150.0, "unchecked")])
def test_a_failed_tie_at_the_end_of_an_open_traverse_reaches_its_first_side(write, side, status):
    """The true places are 11 = (150, 300) and 12 = (150, 460). One tie cannot check it all."""
    known = write("known.csv", "point,easting,northing\n1,0,0\n2,0,300\n3,450,860\n")
    rows = f"2,1,0,\n2,11,300,{side}\n11,2,0,\n11,12,100,160\n"
    book = write("book.csv", "station,target,direction [gon],distance\n" + rows)
    tie = write("tie.csv", "station,target,distance\n12,3,500\n")
    points = api.compute([book, tie], control=known).points.set_index("point")
    assert points.status[["11", "12"]].tolist() == [status, status]
