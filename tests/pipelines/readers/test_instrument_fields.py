"""Words, codes, records and labels of total stations: each is used, named, or stops the reading.

The synthetic sights were generated from S1 (1000, 2000, 100) with heights of 1.55 and 1.30 m, to
N1 (1030.123, 2020.456, 100.789).
"""

import math

import pytest

from geodcore.angles import GON
from pipelines import api
from pipelines.readers import SourceFile
from schemas.job import Settings
from tests import samples
from tests.helpers import checks, close, only, place
from tests.pipelines.readers.tables import read_counted
from tests.pipelines.readers.test_lost_lines import m5_point, m5_sight, m5_station, sdr

KNOWN = "point,easting,northing,height\nS1,1000,2000,100\n2517,1010,2150,\n"
BACKSIGHT = "110003+00002517 21.102+36723786 22.102+09883558 31..00+00150358\n"
SIGHT = "110004+000000N1 21.102+02502251 22.102+09905770 31..00+00036416\n"
SDR_HEADER = "00NMSDR33 V04-04.02     03-Mar-09 10:15 111121\n"
SDR_SETUP = sdr("02TP", ["S1"], 1000, 2000, 100, 1.55) + sdr("03NM", [], 1.3)
SDR_SETUP += sdr("07TP", ["S1", "A"], 33.29998, 0)
SDR_SIGHT = sdr("09F1", ["S1", "N1"], 36.43068939, 89.15192625, 22.52026299)


def block(code, *infos):
    words = [f"{42 + k}....+{info:0>8}" for k, info in enumerate(infos)]
    return " ".join([f"410001+{code:0>8}", *words]) + "\n"


@pytest.fixture
def read(write):
    def read(content, **settings):
        reading, rows = read_counted(SourceFile("job", write("job", content), Settings(**settings)))
        return reading, [(p["point"], p["method"]) for p in rows]

    return read


@pytest.mark.parametrize(
    "blocks",
    [
        block(2, "S1", 1550, 1300),
        block(2, "S1", 1550, 2517) + block(13, 1300),
        block(21, "S1", 1550) + block(13, 1300),
        block(2, "S1", 1550, 2517) + block(32, 0, 1300),
        block(1, "S1", 1550, 1300, 2517),
    ],
)
def test_the_code_scheme_is_found_and_named(read, blocks):
    reading, _ = read(blocks + BACKSIGHT + SIGHT)
    sight = reading.sights[-1]
    assert (sight.station, sight.instrument_height, sight.target_height) == ("S1", 1.55, 1.3)
    assert any(note.code.startswith("gsi_assumed") for note in reading.detected)


@pytest.mark.parametrize(
    ("content", "scheme", "height"),
    [
        (block(2, "S1", 1550, 2517) + SIGHT + BACKSIGHT, "target-height", 2.517),
        (block(2, "S1", 1550, 2517) + SIGHT + BACKSIGHT, "wildsoft", None),
        (block(2, "S1", 1550, 1700) + block(13, 1300) + SIGHT, "wildsoft", 1.3),
        (block(1, "S1", 1550, 1700) + block(2, 1300) + SIGHT, "liscad", 1.3),
    ],
)
def test_two_readings_stop_the_file_until_the_scheme_is_set(read, content, scheme, height):
    with pytest.raises(api.FestpunktError, match="code_scheme"):
        read(content)
    sight = read(content, code_scheme=scheme)[0].sights[0]
    assert (sight.station, sight.target_height) == ("S1", height)


def test_a_code_that_changes_distances_stops_the_file(read):
    station = block(2, "S1", 1550, 2517) + BACKSIGHT
    with pytest.raises(api.FestpunktError, match=r"line 3: .*code 15"):
        read(station + block(15, 200) + SIGHT)
    assert len(read(station + SIGHT)[0].sights) == 2


@pytest.mark.parametrize(
    ("station", "words"),
    [
        (block(2, "S1", 1550, 1550), "32..00+00036412 33..00+00000789"),
        (block(2, "S1", 1550, 1300), "32..00+00036412 33..00+00000539"),
        ("110001+000000S1 88..10+00003550\n", "31..00+00036441 33..00+00000789 87..10+00001300"),
    ],
)
def test_word_33_gives_the_height(write, station, words):
    content = station + BACKSIGHT + f"110004+000000N1 21.102+02502251 {words}\n"
    found = api.compute(write("job", content), control=write("known.csv", KNOWN))
    close(place(found, "N1"), 1030.123 + 2020.456j, 0.001)
    close(found.points.set_index("point").height["N1"], 100.789, 1e-9)


def test_a_word_of_odd_width_is_read_only_if_the_file_always_writes_it_so(read):
    short, whole = (SIGHT.replace("\n", f" 87..10+{v}\n") for v in ("0001300", "00001300"))
    assert [s.target_height for s in read(short * 3)[0].sights] == [1.3] * 3
    assert read(whole * 2 + short)[0].take_rejected()["line"].to_pylist() == [3]


def test_a_word_without_unit_has_that_of_its_line(read):
    station = "110001+000000S1 84..16+10000000 85..16+20000000 86..+01000000\n"
    assert read(station + SIGHT)[0].sights[0].frame.height == 100


def test_a_code_in_the_line_of_a_sight_and_two_lines_in_one(read):
    content = SIGHT.replace("\n", " 41....+0000TREE\n") + SIGHT.replace("\n", " ") + BACKSIGHT
    reading, _ = read(content)
    assert [s.code for s in reading.sights] == ["TREE"]
    assert "line end is missing" in reading.take_rejected()["reason"][0].as_py()


@pytest.mark.parametrize(
    ("name", "sights", "stored"), [("short_word_86.gsi", 30, 28), ("short_word_87.gsi", 40, 0)]
)
def test_real_words_of_odd_width(reference, name, sights, stored):
    found = api.compute(reference / "as-found" / "gsi" / name)
    assert len(found["observations"]) == sights
    for kind in ("stored_coordinates", "stored_height"):
        assert checks(found, kind).status.tolist() == ["pass"] * stored


def test_real_faces_of_a_number_used_again(reference):
    found = api.read(reference / "as-found" / "gsi" / "face_pairs_reused_numbers.gsi")
    targets = found["observations"].set_index("line").target
    assert targets[[18, 19, 28, 29]].tolist() == ["104"] * 2 + ["104 (line 28)"] * 2


@pytest.mark.parametrize(
    ("instrument", "kind", "vertical"),
    [
        ("01NM:" + "000000".rjust(22) * 2 + "32", "F1", 2),
        ("01NM:" + "000000".rjust(22) * 2 + "320.000", "F1", 2),
        ("01NM:" + "000000".rjust(22) * 2 + "32", "MC", 88),
        ("01NM:" + "900712".rjust(23) * 2 + "11     0.000", "F1", 88),
        ("01NM:" + "900711".rjust(23) * 2 + "12     0.000", "F1", 2),
    ],
)
def test_the_vertical_option_of_sdr(read, instrument, kind, vertical):
    sight = sdr(f"09{kind}", ["S1", "N1"], 100, vertical, 90)
    reading, _ = read(f"{SDR_HEADER}{instrument}\n{SDR_SETUP}{sight}")
    close(reading.sights[0].zenith, math.radians(88), 1e-12)


@pytest.mark.parametrize("sight", [SDR_SIGHT, sdr("11TP", ["S1", "N1"], 55.82024, 36.41213, 0.789)])
def test_the_scale_factor_is_applied_once(write, sight):
    """On the central meridian and at height zero, UTM has the file's factor."""
    content = SDR_HEADER + sdr("06NM", [], 0.9996) + SDR_SETUP + sight
    found = api.compute(write("job", content + sdr("08TP", ["N1"], 1030.123, 2020.456, 100.789)))
    close(place(found, "N1"), 1030.123 + 2020.456j, 0.0005)
    assert only(checks(found, "stored_coordinates")).status == "pass"
    said = "already contain" if sight.startswith("11") else "multiplied by"
    assert any(said in note for note in found.summary["notes"])
    content = content.replace(f"{1000:<16}{2000:<16}", f"{500000:<16}{5700000:<16}")
    found = api.compute(write("job", content), system="EPSG:25832", mean_height=0)
    close(only(found["observations"]).grid_distance_m, abs(30.123 + 20.456j), 0.0005)
    assert any("is not applied" in note for note in found.summary["notes"])


def test_zeiss_height_angles_in_both_faces(write):
    """100 m due east, and 5 gon upwards."""
    faces = (
        m5_point("", "P", ("SD", 100, "m"), ("Hz", direction, "gon"), ("V3", elevation, "gon"))
        for direction, elevation in ((100, 5), (300, 195))
    )
    found = api.compute(write("job", m5_station("S", 1000) + "".join(faces)))
    close(place(found, "P"), 1000 + 100 * math.cos(5 * GON) + 2000j, 0.001)
    close(found.points.set_index("point").height["P"], 50 + 100 * math.sin(5 * GON), 0.001)
    assert only(checks(found, "zenith_face_difference")).status != "fail"


def test_a_zeiss_backsight_without_a_direction_is_given_none(read):
    back = m5_point("A", "1", ("SD", 100, "m"), ("V1", 90, "gon"))
    reading, _ = read(back + m5_station("1", 1000) + samples._m5("TI", ("Om", 20, "gon")))
    assert [sight.direction for sight in reading.sights] == [None]


def test_a_gsi_angle_with_its_own_decimal_point(read):
    reading, _ = read(block(2, "S1") + SIGHT.replace("02502251", "025.0225"))
    close(reading.sights[0].direction / GON, 25.0225, 1e-9)


def test_geodimeter_feet_hold_before_label_23_as_its_angles_do(read):
    reading, _ = read("2=S\n3=5\n23=2121\n5=P\n6=5\n7=10\n8=90\n9=100\n")
    sight = reading.sights[0]
    close([sight.instrument_height, sight.target_height], 5 * 0.3048, 1e-9)


@pytest.mark.parametrize(("backsight", "orientation"), [("A", math.radians(90 - 10)), ("B", None)])
def test_a_blank_sdr_azimuth_is_not_north(read, backsight, orientation):
    """A lies due east of the station. B is not in the file."""
    setup = sdr("08KI", ["A"], 1100, 2000, 100) + sdr("02TP", ["S1"], 1000, 2000, 100, 1.55)
    reading, _ = read(SDR_HEADER + setup + sdr("07TP", ["S1", backsight], "", 10) + SDR_SIGHT)
    assert reading.sights[0].frame.orientation == pytest.approx(orientation)


def test_spelt_out_marks_of_a_serial_capture(read):
    reading, _ = read(f"<STX>\n{SDR_HEADER}{SDR_SETUP}{SDR_SIGHT}<ETX>00000\n")
    assert (len(reading.sights), reading.rejected_lines) == (1, 0)


RESULTS = {
    "gsi": (block(2, "S1"), SIGHT, "110005+000000N1 81..00+01030123 82..00+02020456\n"),
    "m5": (m5_station("S1", 0), m5_sight("N1"), m5_point("", "N1", ("Y", 3, "m"), ("X", 2, "m"))),
    "sdr": (SDR_HEADER + SDR_SETUP, SDR_SIGHT, sdr("08TP", ["N1"], 1030, 2020, 100)),
    "geodimeter": ("23=2111\n2=S1\n5=N1\n", "9=36.416\n", "37=2020\n38=1030\n"),
}


@pytest.mark.parametrize("name", RESULTS)
@pytest.mark.parametrize("damage", ["none", "value", "line"])
def test_an_instruments_result_is_never_listed(read, name, damage):
    station, sight, result = RESULTS[name]
    spoilt = sight.replace("36", "3b").replace(" 100 ", " 1O0 ")
    sight = {"none": sight, "value": spoilt, "line": "#?!\n"}[damage]
    reading, points = read(station + sight + result + station + RESULTS[name][1])
    assert bool(reading.rejected_lines) == (damage != "none")
    assert ("N1", "listed") not in points
    assert damage != "none" or reading.sights[0].stored is not None


def test_a_list_after_the_sights_is_still_a_list(read):
    station, sight, listed = RESULTS["gsi"]
    assert read(station + sight + BACKSIGHT + listed)[1] == [("N1", "listed")]


@pytest.mark.parametrize(("stored", "status"), [("00065843", "pass"), ("00065853", "fail")])
def test_a_stored_height_is_checked(write, stored, status):
    """50 + 1.5 - 1.3 + 100 cos(90 gon) = 65.843"""
    content = samples.INSTRUMENTS["gsi"].rstrip() + f" 83..00+{stored}\n"
    found = api.compute(write("job", content))
    assert only(checks(found, "stored_height")).status == status
    assert (found.points.set_index("point").status["7"] == "flagged") == (status == "fail")


def test_a_geodimeter_offset_is_not_dropped(read):
    job = samples.INSTRUMENTS["geodimeter"] + "71=0.35\n72=0.01\n"
    assert "label 70 or 71" in read(job, angle_unit="gon")[0].take_rejected()["reason"][0].as_py()
    reading, _ = read(job.replace("71=0.35", "71=0"), angle_unit="gon")
    assert (reading.rejected_lines, reading.sights[-1].target) == (0, "7")


@pytest.mark.parametrize(
    ("name", "extra", "named"),
    [
        ("gsi", "110003+00000007 21.322+05000000 58..16+00000340\n", "WI 58"),
        ("m5", m5_point("", "7", ("PC", -0.03, "m")), "PC"),
        ("sdr33", sdr("05NM", [], 1013, 20), "05NM"),
        ("geodimeter", "73=0.02\n", "Label 73"),
    ],
)
def test_compute_names_what_it_drops(write, name, extra, named):
    found = api.compute(write("job", samples.INSTRUMENTS[name] + extra), angle_unit="gon")
    assert any(note.endswith(f"not used: {named}") for note in found.summary["notes"])
