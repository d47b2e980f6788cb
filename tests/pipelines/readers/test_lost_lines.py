"""A line that cannot be used never leaves its old value to the sights after it.

Each book is first read whole, which gives the truth. With one line damaged or excluded, every sight
that remains must be as it was, and exactly the stated lines must be rejected.
"""

import datetime

import pytest

from geodcore.angles import GON
from pipelines import api
from pipelines.readers import SourceFile, text
from schemas.decisions import Decision
from schemas.job import Settings
from tests.helpers import close
from tests.pipelines.readers.tables import read_counted
from tests.pipelines.readers.test_collectors import RW5, TOPCON
from tests.samples import _m5

KNOWN = "point,easting,northing,height\nS1,1000,2000,100\nS2,1080.5,2031.25,101.5\nA,1010,2150,\n"
GSI = """\
110001+000000S1 88..10+00001550
110002+0000000A 21.102+36723786 22.102+09883558 31..00+00150358 87..10+00001300
110004+000000N1 21.102+02502251 22.102+09905770 31..00+00036416 87..10+00001300
110005+000000N2 21.102+20627644 22.102+10229090 31..00+00031325
110001+000000S2 88..10+00001620
110007+0000000A 21.102+15489229 22.102+09922559 31..00+00138111 87..10+00001800
110008+000000N3 21.102+22692882 22.102+09833919 31..00+00035653
110009+000000S1 88..10+00001500
110010+0000000A 21.102+36723786 22.102+09883558 31..00+00150358 87..10+00001250
"""
GSI_LEVEL = """\
410001+?......1
110002+0000000A 32...8+02000000 331.08+00150000
110003+00000001 32...8+02000000 332.08+00110000
110004+00000001 32...8+02000000 331.08+00170000
110005+0000000Z 32...8+02000000 333.08+00100000
110006+00000002 32...8+02000000 332.08+00120000
110007+00000002 32...8+02000000 331.08+00190000
110008+0000000B 32...8+02000000 332.08+00130000
"""


def m5_point(code, name, *blocks):
    return _m5(f"PI1 {code:>11}{name:>16}", *blocks)


def m5_station(name, east):
    return m5_point("S", name, ("Y", east, "m"), ("X", 2000, "m"), ("Z", 50, "m"))


def m5_sight(name, code=""):
    return m5_point(code, name, ("SD", 100, "m"), ("Hz", 50, "gon"), ("V1", 90, "gon"))


M5 = "".join(
    [
        m5_station("1", 1000),
        _m5("TI  INPUT", ("th", 1.3, "m"), ("ih", 1.5, "m")),
        _m5("TI  EXZ", ("Tl", 0.4, "m")),
        m5_sight("11"),
        m5_sight("12"),
        _m5("TI  INPUT", ("th", 1.8, "m")),
        m5_sight("13"),
        m5_station("2", 1100),
        _m5("TI  INPUT", ("th", 1.4, "m"), ("ih", 1.6, "m")),
        m5_sight("14"),
    ]
)
M5_ORIENTED = "".join(
    _m5("TI  KN STAT")
    + m5_sight(name, "A")
    + m5_station(name, east)
    + _m5("TI", ("Om", turn, "gon"))
    + m5_sight(f"1{name}")
    for name, east, turn in (("1", 1000, 20), ("2", 1100, 70))
)
M5_LEVEL = "".join(
    m5_point("", name, (kind, value, "m"), ("HD", 20, "m"))
    for name, kind, value in (
        ("1", "Rb", 1.5),
        ("2", "Rf", 1.1),
        ("2", "Rb", 1.7),
        ("3", "Rf", 1.2),
        ("3", "Rb", 1.9),
        ("4", "Rf", 1.3),
    )
)


def sdr(head, names, *values):
    return head + "".join(n.rjust(16) for n in names) + "".join(f"{v:<16}" for v in values) + "\n"


SDR = "".join(
    [
        "00NMSDR33 V04-04.02     00-000-00 00:00 211111\n",
        sdr("02TP", "1", 2000, 1000, 50, 1.5),
        sdr("03NM", "", 1.3),
        sdr("09F1", "1A", 100, 90, 30),
        sdr("03NM", "", 1.8),
        sdr("09F1", "1B", 100, 90, 40),
        sdr("02TP", "2", 2000, 1100, 50, 1.6),
        sdr("03NM", "", 1.4),
        sdr("07TP", "21", 300, 10),
        sdr("09F1", "2C", 100, 90, 50),
        sdr("07TP", "21", 300, 80),
        sdr("09F1", "2D", 100, 90, 60),
        "00NMSDR33 V04-04.02     00-000-00 00:00 121111\n",
        sdr("09F1", "2E", 100, 80, 70),
    ]
)
GEODIMETER = (
    "23=2111 2=S1 3=1.5 5=A 6=1.3 7=10 8=90 9=100 5=B 6=1.8 7=20 8=90 9=100 "
    "2=S2 3=1.6 5=C 7=30 8=90 9=100 23=2113 5=D 6=1.4 7=40 8=80 9=100 "
).replace(" ", "\n")
BOOK = """\
station;target;direction;zenith;instrument_height
S1;A;10;90;1.5
;B;20;90;
;C;30;90;
S2;A;40;90;1.6
;B;50;90;
S2;C;60;90;
S3;A;70;90;1.7
"""
PLANE_BOOK = "station;target;direction;distance\nS1;A;10;90\n;B;20;91\n;C;30;92\n"
LEVEL_BOOK = "point;back;intermediate;fore\nA;1.5;;\nZ;;1.0;\n1;1.7;;1.1\n2;1.9;;1.2\nB;;;1.3\n"
BOOKS = {name: book for name, book in globals().items() if name.isupper() and name != "KNOWN"}
EXCLUDE = None


def read(write, content, excluded=None):
    decisions = []
    if excluded:
        was = content.splitlines()[excluded - 1]
        who = {"name": "A. Meier", "date": datetime.date(2020, 1, 1), "reason": "a slip"}
        decisions = [Decision(action="exclude", file="book", line=excluded, was=was, **who)]
    source = SourceFile("book", write("book", content), Settings(angle_unit="gon"), None, decisions)
    return read_counted(source)[0]


def values(sight):
    names = "station target direction zenith slope_distance height_difference eccentricity"
    return [getattr(sight, n) for n in (*names.split(), "instrument_height", "target_height")]


def damaged(book, line, old, new):
    lines = book.splitlines()
    assert old in lines[line - 1]
    lines[line - 1] = lines[line - 1].replace(old, new, 1) if old else new
    return "\n".join(lines) + "\n"


@pytest.mark.parametrize(
    ("book", "line", "damage", "rejected"),
    [
        ("GSI", 5, ("1620", "162"), [5, 6, 7]),
        ("GSI", 5, ("88..10", "88.104"), [5, 6, 7]),
        ("GSI", 5, ("", "#?!"), [5, 6, 7]),
        ("GSI", 5, ("110001", "710001"), [5, 6, 7]),
        ("GSI", 5, EXCLUDE, [6, 7]),
        ("GSI", 3, ("02502251", "0250225"), [3]),
        ("GSI", 3, EXCLUDE, []),
        ("GSI", 3, (" 22.", "22."), [3]),
        ("GSI", 6, ("15489229", "1548922"), [6, 7]),
        ("GSI", 6, (" 87..10+00001800", " 8"), [6, 7]),
        ("GSI", 6, EXCLUDE, [7]),
        ("GSI_LEVEL", 4, ("00170000", "0017000"), [4, 5, 6]),
        ("GSI_LEVEL", 4, ("", "#?!"), [4, 5, 6]),
        ("GSI_LEVEL", 4, EXCLUDE, [5, 6]),
        ("GSI_LEVEL", 5, ("00100000", "0010000"), [5]),
        ("M5", 8, ("1100", "11O0"), [8, 10]),
        ("M5", 8, ("", "For M5|Adr 0"), [8, 10]),
        ("M5", 8, EXCLUDE, [10]),
        ("M5", 6, ("1.8", "1,8"), [6, 7]),
        ("M5", 9, ("1.6", "1,6"), [9, 10]),
        ("M5", 3, ("0.4", "O.4"), [3, 4]),
        ("M5", 4, ("100", "1O0"), [4]),
        ("M5_ORIENTED", 6, EXCLUDE, []),
        ("M5_ORIENTED", 9, ("70", "7O"), [7, 9]),
        ("M5_LEVEL", 3, ("1.7", "1,7"), [3, 4]),
        ("M5_LEVEL", 3, EXCLUDE, [4]),
        ("SDR", 7, ("1100", "11O0"), [7, 9, 10, 11, 12, 14]),
        ("SDR", 7, ("02TP", "2TP"), [7, 9, 10, 11, 12, 14]),
        ("SDR", 5, ("1.8", "1,8"), [5, 6]),
        ("SDR", 4, ("100", "1O0"), [4]),
        ("SDR", 13, EXCLUDE, [14]),
        ("GEODIMETER", 14, ("2=", "2"), [14, 16, 21]),
        ("GEODIMETER", 14, EXCLUDE, [16, 21]),
        ("GEODIMETER", 15, ("1.6", "1,6"), [15, 16, 21]),
        ("GEODIMETER", 10, ("1.8", "1,8"), [9, 10, 16]),
        ("GEODIMETER", 9, EXCLUDE, [11, 12, 13]),
        ("GEODIMETER", 20, EXCLUDE, [22, 23, 24, 25]),
        ("BOOK", 5, (";40", "40"), [5, 6, 7]),
        ("BOOK", 5, ("40", "4O"), [5]),
        ("BOOK", 5, ("S2", "1.2E+07"), [5, 6, 7]),
        ("BOOK", 5, ("1.6", "1.b"), [5, 6, 7]),
        ("BOOK", 5, EXCLUDE, []),
        ("BOOK", 3, ("20", "2O"), [3]),
        ("PLANE_BOOK", 3, (";20", "20"), [3]),
        ("PLANE_BOOK", 3, (";B", ";S2;B"), [3, 4]),
        ("LEVEL_BOOK", 3, ("1.0", "1.O"), [3]),
        ("LEVEL_BOOK", 4, ("1.7;;1.1", "1.T;1.1;"), [4]),
        ("LEVEL_BOOK", 5, EXCLUDE, [6]),
    ],
)
def test_what_remains_is_true(write, book, line, damage, rejected):
    whole = read(write, BOOKS[book])
    assert not whole.rejected_lines
    truth = {sight.line: values(sight) for sight in whole.sights}
    if damage is EXCLUDE:
        reading = read(write, BOOKS[book], excluded=line)
    else:
        reading = read(write, damaged(BOOKS[book], line, *damage))
    assert reading.take_rejected()["line"].to_pylist() == rejected
    assert reading.sights
    assert [values(s) for s in reading.sights] == [truth[s.line] for s in reading.sights]


def test_no_point_is_computed_from_the_station_before(write):
    """The sights were generated from these coordinates. From S1, N3 would be 82.5 m off."""
    truth = {"N1": [1030.123, 2020.456, 100.789], "N3": [1100.5, 2060.75, 102.25]}
    book = "".join(GSI.splitlines(keepends=True)[:7])

    def compute(content):
        points = api.compute(write("a.gsi", content), control=write("known.csv", KNOWN)).points
        return points.set_index("point")[["easting", "northing", "height"]]

    close(compute(book).loc[list(truth)], list(truth.values()), 0.002)
    points = compute(damaged(book, 5, "1620", "162"))
    close(points.loc["N1"], truth["N1"], 0.002)
    assert "N3" not in points.index


def test_a_lost_backsight_record_ends_the_old_orientation(write):
    before, after = read(write, damaged(SDR, 11, "300", "3O0")).sights[2:4]
    assert before.frame.orientation is not None
    assert after.frame.orientation is None
    assert before.setup != after.setup


@pytest.mark.parametrize(
    ("content", "before", "scale"),
    [
        (TOPCON, "STN     P", "SCALE {},1,0"),
        (RW5, "OC,OPP", "--TS Scale: {}"),
        (GEODIMETER.replace("23=2111\n", ""), "23=2113", "43={}"),
        (SDR.rpartition("00NM")[0], sdr("07TP", "21", 300, 80), "06NM{}"),
    ],
    ids=["topcon", "rw5", "geodimeter", "sdr"],
)
def test_a_lost_scale_factor_costs_the_sights_that_it_was_for(write, content, before, scale):
    def last_sight(factor):
        lines = f"{scale.format(factor)}\n{before}"
        return read(write, content.replace(before, lines)).sights[-1]

    assert last_sight("0.9996").scale == 0.9996
    assert last_sight("0.99x6").line < last_sight("0.9996").line


def test_a_geodimeter_scale_factor_leaves_the_sight_before_it_alone(write):
    content = "23=2111\n2=A\n5=1\n7=10\n11=100\n43=0.9996\n5=2\n7=20\n11=99.96\n"
    found = [(s.distance, s.scale) for s in read(write, content).sights]
    close(found, [(100, 1), (100, 0.9996)], 1e-9)


def test_each_zeiss_backsight_waits_for_its_own_orientation(write):
    """An instrument set to another language has other names for the program that starts one."""
    sights = read(write, M5_ORIENTED.replace("KN STAT", "BEK STA")).sights
    close([s.direction / GON for s in sights if s.reference], [50 + 20, 50 + 70], 1e-9)


def test_a_station_is_lost_across_the_end_of_a_block(write, monkeypatch):
    content = damaged(BOOK, 5, ";40", "40")
    monkeypatch.setattr(text, "_BLOCK_BYTES", content.index(";B;50"))
    assert read(write, content).take_rejected()["line"].to_pylist() == [5, 6, 7]


def test_a_row_that_only_names_its_station_still_opens_the_set_up(write):
    sights = read(write, damaged(BOOK, 5, "A;40;90", ";;")).sights
    assert [(s.station, s.instrument_height) for s in sights if s.line == 6] == [("S2", 1.6)]
