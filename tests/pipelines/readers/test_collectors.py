"""Nikon, Topcon and RW5 files. The jobs written here are synthetic unless a test says otherwise."""

import cmath
import math
import re

import pytest

from pipelines import api
from pipelines.errors import RefusedFileError
from pipelines.readers import SourceFile
from schemas.job import ReadSettings
from tests.helpers import checks, close, place
from tests.pipelines.readers.tables import read_counted

# One job in three formats. From S (1000, 2000, 100), B lies due east and reads 10°. P reads 100°
# and lies 50 m due south, at 100 + 1.5 - 1.3. From P, with zero on S, Q lies 20 m due east.
NIKON = """CO,Nikon RAW data format V2.00
CO,Dist Units: Metres
CO,Angle Units: DDDMMSS
CO,Zero azimuth: North
CO,Zero VA: Zenith
CO,Coord Order: NEZ
CO,HA Raw data: Azimuth
UP,S,,2000.000,1000.000,100.000,
ST,S,,B,,1.500,90.0000,10.0000
SS,P,1.300,50.000,100.0000,90.0000,10:00:00,STONE
ST,P,,S,,1.600,0.0000,0.0000
SS,Q,1.100,20.000,90.0000,90.0000,10:10:00,
"""
TOPCON = """GTS-700 v3.0
UNITS   M,D
STN     S,1.500,
XYZ     1000.000,2000.000,100.000
BKB     B,90.0000,10.0000
SS      P,1.300,STONE
SD      100.0000,90.0000,50.000
STN     P,1.600,
BKB     S,0.0000,0.0000
SS      Q,1.100,
SD      90.0000,90.0000,20.000
"""
RW5 = """JB,NMTEST,DT01-02-2003,TM10:00:00
MO,AD0,UN1,SF1.00000000,EC0,EO0.0,AU0
OC,OPS,N 2000.000,E 1000.000,EL100.000,--
BK,OPS,BPB,BS90.0000,BC10.0000
LS,HI1.500,HR1.300
SS,OPS,FPP,AR100.0000,ZE90.0000,SD50.000,--STONE
OC,OPP
BK,OPP,BPS,BS,BC0.0000
LS,HI1.600,HR1.100
SS,OPP,FPQ,AR90.0000,ZE90.0000,SD20.000,--
"""
JOBS = {"nikon": NIKON, "topcon": TOPCON, "rw5": RW5}
Q = (1020, 1950, 100.7)
LAST_SHOT = "AR90.0000,ZE90.0000,SD20.000"


def edited(job, *pairs):
    text = JOBS[job]
    for old, new in zip(pairs[::2], pairs[1::2], strict=True):
        assert old in text
        text = text.replace(old, new)
    return text


@pytest.fixture
def read(write):
    def run(text, **settings):
        return read_counted(SourceFile("job", write("job", text), ReadSettings(**settings)))

    return run


def row(tables, name):
    return tables.points.set_index("point").loc[name, ["easting", "northing", "height"]].tolist()


@pytest.mark.parametrize(
    "edits",
    [
        ("nikon",),
        ("nikon", "NEZ", "ENZ", "2000.000,1000.000", "1000.000,2000.000"),
        ("nikon", "North", "South", "1.500,90.", "1.500,270."),
        ("nikon", "VA: Zenith", "VA: Compass", ",90.0000,10:", ",0.0000,10:"),
        ("nikon", "SS,P,", "F1,B,1.3,,222.0000,90.0000,9:59:00\nSS,P,"),
        ("nikon", "SS,Q,", "*SS,Q,1.100,25.000,10.0000,90.0000,10:09:00,\nCP,Q,,"),
        ("topcon",),
        ("topcon", "SD      90.0000,90.0000,20.000", "HD      -270.0000,20.000,0.000"),
        ("topcon", "90.0000,20.000", "90.0000,19.000\nOFFSET 1.000,0.000,0.200", "1.100", "1.300"),
        ("rw5",),
        ("rw5", "AD0", "AD1", "BS90.", "BS270."),
        ("rw5", "AU0", "AU1", "AR100.", "AR110.", "90.0000", "100.0000"),
        ("rw5", LAST_SHOT, "AL270.0000,VA0.0000,HD20.000"),
        ("rw5", LAST_SHOT, "DL90.0000,ZE90.0000,SD20.000"),
        ("rw5", LAST_SHOT, "DR270.0000,ZE90.0000,SD20.000"),
        ("rw5", LAST_SHOT, "AZ270.0000,ZE270.0000,SD20.000"),
        ("rw5", LAST_SHOT, "BRS90.0000E,ZE90.0000,SD20.000"),
        ("rw5", "SS,OPS", "TR,OPS", "OC,OPP\nBK,OPP,BPS,BS,BC0.0000\n", ""),
        ("rw5", "SS,OPP", "SS,OPP,FPQ,AR5.0000,ZE90.0000,SD9.000\nDP,PNQ\nSS,OPP"),
        ("rw5", "SS,OPP", "RB,OPP,BPS,AR45.0000,ZE90.0000,HR9.9\nRF,OPP", "AR90.", "AR135."),
    ],
    ids=str,
)
def test_each_way_of_writing_the_job_gives_its_point(write, edits):
    found = api.compute(write("job", edited(*edits)))
    close(row(found, "Q"), Q, 1e-6)
    assert found.rejected.empty
    assert "fail" not in set(found.checks.status)


@pytest.mark.parametrize(
    ("edits", "metres", "gon"),
    [
        (("nikon", "Metres", "Feet US", "DDDMMSS", "Mils"), 1200 / 3937, 100 / 16),
        (("nikon", "Metres", "Feet Int", "DDDMMSS", "Gons"), 0.3048, 100),
        (("topcon", "M,D", "F,G"), 0.3048, 100),
        (("rw5", "UN1", "UN0", "AR100.0000", "AR100.3000"), 0.3048, 100.5 / 0.9),
        (("rw5", "UN1", "UN2"), 1200 / 3937, 100 / 0.9),
    ],
)
def test_units(read, edits, metres, gon):
    sight = read(edited(*edits))[0].sights[1]
    found = sight.slope_distance, sight.target_height, sight.direction
    close(found, (50 * metres, 1.3 * metres, gon * math.pi / 200), 1e-9)


@pytest.mark.parametrize(
    ("edits", "setting", "value"),
    [
        (("nikon", "CO,Coord Order: NEZ\n", ""), "axis_order", "north-east"),
        (("nikon", "DDDMMSS", "Degrees"), "angle_unit", "deg"),
        (("nikon", "CO,Dist Units: Metres\n", ""), "length_unit", 1),
        (("topcon", "GTS-700", "TTools"), "axis_order", "east-north"),
    ],
)
def test_what_a_file_does_not_say_is_asked_for(write, read, edits, setting, value):
    with pytest.raises(RefusedFileError, match=setting) as stop:
        read(edited(*edits))
    assert stop.value.needs == setting
    close(row(api.compute(write("job", edited(*edits)), **{setting: value}), "Q"), Q, 1e-6)


@pytest.mark.parametrize(
    "edits",
    [
        ("nikon", "DDDMMSS", "Mil6000"),
        ("nikon", "VA: Zenith", "VA: Percent"),
        ("topcon", "M,D", "M,R"),
        ("rw5", "UN1", "UN7"),
        ("rw5", "OC,OPS", "CG,AO2,GO2\nOC,OPS"),
    ],
)
def test_an_unknown_convention_stops_the_file(read, edits):
    with pytest.raises(RefusedFileError, match="convention that is not supported"):
        read(edited(*edits))


@pytest.mark.parametrize(
    ("edits", "reason"),
    [
        (("nikon", "Q,1.100,", "Q,"), "not a number"),
        (("nikon", "Q,1.100,", "Q,1,100,"), "too many or too few"),
        (("nikon", "ST,P", "*ST,P"), "station"),
        (("nikon", "data: Azimuth", "data: HA zero to BS"), "reads zero"),
        (("nikon", "SS,Q", "F1,S,1.1,,33.0000,90.0000,\nF1,Q"), "before or after"),
        (("topcon", "90.0000,20.000", "90.0000,20.000\nOFFSET 1.O,0,0"), "eccentricity"),
        (("topcon", "SS      Q,1.100,\n", ""), "names the target"),
        (("rw5", LAST_SHOT, "AR90.0000,CE1.000,SD20.000"), "give HD or ZE"),
        (("rw5", LAST_SHOT, "AR400.0000,ZE90.0000,SD20.000"), "full circle"),
        (("rw5", "AR100.", "AL100."), "give it as AR"),
    ],
)
def test_a_doubtful_line_is_rejected(read, edits, reason):
    reading, _ = read(edited(*edits))
    assert reason in str(reading.take_rejected()["reason"].to_pylist())
    assert {"P", "Q"} - {sight.target for sight in reading.sights}


@pytest.mark.parametrize("job", JOBS)
@pytest.mark.parametrize("damage", ["?{}", "{},,,7,7"])
def test_a_damaged_line_changes_no_other_sight(read, job, damage):
    def shots(text):
        return {
            (s.station, s.target, s.direction, s.instrument_height, s.target_height)
            for s in read(text)[0].sights
            if not s.reference
        }

    lines, sound = JOBS[job].splitlines(), shots(JOBS[job])
    for index, line in enumerate(lines):
        try:
            found = shots("\n".join([*lines[:index], damage.format(line), *lines[index + 1 :]]))
        except RefusedFileError:
            continue
        assert found <= sound, line


def test_sets_on_a_turned_circle_are_averaged(write):
    sets = """BD,OPP,FPS,AR0.0000,ZE90.0000,SD50.000
FD,OPP,FPQ,AR90.0010,ZE90.0000,SD20.000
FR,OPP,FPQ,AR270.0010,ZE270.0000,SD20.000
BR,OPP,FPS,AR180.0000,ZE270.0000,SD50.000
BD,OPP,FPS,AR60.0000,ZE90.0000,SD50.000
FD,OPP,FPQ,AR149.5950,ZE90.0000,SD20.000"""
    found = api.compute(write("job", edited("rw5", f"SS,OPP,FPQ,{LAST_SHOT}", sets)))
    close(row(found, "Q")[:2], Q[:2], 1e-6)


def test_a_number_that_was_shot_at_two_places_gives_two_flagged_points(write):
    found = api.compute(write("job", RW5 + "SS,OPP,FPQ,AR90.0000,ZE90.0000,SD21.000\n"))
    assert set(found.points[found.points.status == "flagged"].point) == {"Q", "Q (line 11)"}


@pytest.mark.parametrize(("northing", "status"), [(1950.001, "pass"), (1950.02, "fail")])
@pytest.mark.parametrize(
    ("job", "after", "record"),
    [
        ("nikon", "STONE\n", "MC,P,,{},1000.000,100.200,\n"),
        ("topcon", "50.000\n", "XYZ     1000.000,{},100.200\n"),
        ("rw5", "STONE\n", "SP,PNP,N {},E 1000.000,EL100.200,--\n"),
    ],
)
def test_a_stored_result_is_checked_and_not_listed(write, job, after, record, northing, status):
    found = api.compute(write("job", edited(job, after, after + record.format(northing))))
    assert checks(found, "stored_coordinates").status.tolist() == [status]
    assert "listed" not in set(found.points[found.points.point == "P"].method)


def test_topcon_angles_decide_the_order_of_coordinates(write):
    """The figures are those of the sample in the Topcon Link manual, with its station added."""
    job = write(
        "job",
        "TTools v1.0\nUNITS M,D\nSTN MARK,1.52,\nXYZ 10.0,10.0,0.5\nBKB ST1,0.0000,322.33160\n"
        "XYZ 13.856,7.047,-0.258\nBS ST1,1.6\nSD -37.26440,97.57060,4.902\n"
        "SS ST2,1.6,\nSD 7.56170,97.13460,4.956\nXYZ 14.870,10.679,-0.204\n",
    )
    close(row(api.compute(job), "ST2"), (10.679, 14.870, -0.204), 0.002)
    with pytest.raises(api.FestpunktError, match="only in the order north-east"):
        api.read(job, axis_order="east-north")


def test_only_fixed_gnss_positions_with_grid_coordinates_are_listed(read):
    def fix(name, status):
        return (
            f"GPS,PN{name},LA50.1,LN8.1,EL140.0,--\n--GS,PN{name},N 50.0,E 40.0,EL90.0,--\n"
            f"G2,VX0.1,VY0.1,VZ0.1\n--HRMS:0.011, VRMS:0.024, STATUS:{status}, SATS:15\n"
        )

    tds = "BL,DC2,PN4,DX1.0,DY1.0,DZ1.0,--A,GM3,CL1,HP0.4,VP0.5\nGS,PN4,N 1.0,E 1.0,EL1.0,--A\n"
    head = "MO,AD0,UN1,SF0.9996,EC0,EO0.0,AU0\n"
    reading, points = read(head + fix(1, "FIXED") + fix(2, "FLOAT") + "GPS,PN3,LA5,LN8\n" + tds)
    assert [(p["point"], p["easting"], p["northing"]) for p in points] == [("1", 40, 50)]
    assert reading.take_rejected()["line"].to_pylist() == [7, 10, 12]
    assert {"BL (GNSS)", "G2 (GNSS)", "-- notes"} == reading.unused_fields


def test_a_real_traverse_meets_the_collectors_stations(reference, write):
    """The stations' coordinates are taken out of the file, and are the expected values."""
    text = (reference / "instruments/unsupported/Trav_19leg.rw5").read_text("latin-1")
    station = re.compile(r"^(OC,OP(\w+)),N ([\d.]+),E ([\d.]+),EL.*", re.MULTILINE)
    stored = {m[2]: complex(float(m[4]), float(m[3])) * 1200 / 3937 for m in station.finditer(text)}
    found = api.compute(write("job", station.sub(r"\1", text)))
    del stored["104"]  # the traverse starts there
    assert len(stored) == 18
    close([place(found, name) for name in stored], list(stored.values()), 0.003)
    assert found.rejected.line.tolist() == [547, 548, 555, 556]  # a comma in the point number


def test_real_nikon_shots_meet_the_coordinates_in_the_instruments_comments(reference):
    found = api.compute(reference / "as-found/nikon/nikon_raw_v200.tops")
    # The comments give each point as it was before its target height was raised.
    close(row(found, "56"), (5.548, -3.787, -0.543 - 0.2), 0.001)
    close(row(found, "70"), (4.536, -8.579, 0.040 - 0.28), 0.001)


def test_a_real_backsight_was_recorded_before_the_circle_was_set(reference):
    """ST says 120°47'16" and F1 13°17'26". Point 503 is computed by hand on the first."""
    found = api.compute(reference / "instruments/unsupported/group_1_obs.sdr")
    shot = cmath.rect(43.9867, math.radians(90 - (200 + 9 / 60 + 27 / 3600)))
    close(place(found, "503"), complex(656114.161, 257754.002) + shot, 0.002)


def test_real_dtm300_heights_agree_forward_and_back(reference):
    found = api.compute(reference / "as-found/nikon/kismaros.nik")
    close(checks(found, "double_height").value, 0, 0.004)


@pytest.mark.parametrize(
    ("name", "sights", "rejected"),
    [
        ("nikon/nikon_dtm.tops", 7, 0),
        ("nikon/nikon_npl_350", 12, 0),
        ("nikon/sample.raw", 0, 4),
        ("rw5/Leica1200.rw5", 11, 0),
        ("topcon/jkv.gts7", 4, 0),
    ],
)
def test_further_real_files(reference, read, name, sights, rejected):
    reading, _ = read((reference / "as-found" / name).read_bytes())
    assert (len(reading.sights), reading.rejected_lines) == (sights, rejected)
