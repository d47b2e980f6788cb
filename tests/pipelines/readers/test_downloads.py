"""Downloads that are cut, joined or padded, and values that are none. All files are synthetic.

The expected values are those written into the files, or follow from the job in `test_collectors`.
"""

import json
import math

import pytest

from pipelines import api
from pipelines.errors import FestpunktError, RefusedFileError
from pipelines.readers import SourceFile
from schemas.job import ReadSettings
from tests.pipelines.readers.tables import read_counted
from tests.pipelines.readers.test_collectors import JOBS, NIKON, RW5, TOPCON, edited


def sdr(tag, *cells):
    return tag + "".join(f"{cell:<16}" for cell in cells) + "\n"


SDR = "00NMSDR33 V04-04.02 000003-Mar-09 10:15 111111\n"
SDR_STATION = sdr("02TP", "S", "2000.000", "1000.000", "100.000", "1.500")
GSI = "11000{0}+0000000{0} 21.322+10000000 22.322+10000000 31..00+00020000 87..10+00001300\n"
BOOKS = JOBS | {
    "sdr": SDR
    + SDR_STATION
    + "".join(sdr("09F1", "S", name, "20.000", "90.0000", "123.4567") for name in "PQ"),
    "gsi": "".join(map(GSI.format, "123")),
    "geodimeter": "23=3111\n2=S\n3=1.500\n5=P\n7=10.0000\n8=99.0000\n9=50.123\n"
    "5=Q\n7=20.0000\n8=99.0000\n9=20.456\n",
    "dtm300": "1,0,MG,P,50.000,10.0000,99.0000,1.300\n" * 2
    + "1,0,MG,Q,20.000,20.0000,99.0000,1.234\n",
    "nikon point": NIKON + "UP,77,,2100.123,1100.456,5.678,\n",
    "rw5 point": RW5 + "SP,PN77,N 2100.123,E 1100.456,EL5.678,--\n",
}


@pytest.fixture
def read(write):
    def run(text, **settings):
        path = write("job", text.encode())
        reading, rows = read_counted(SourceFile("job", path, ReadSettings(**settings)))
        return reading, {row["point"]: row for row in rows}

    return run


def notes(reading):
    return {note.code: note.parameters for note in reading.detected}


def values(reading, points):
    return {
        (s.target, s.direction, s.zenith, s.slope_distance, s.target_height) for s in reading.sights
    } | {(name, p["easting"], p["northing"], p["height"]) for name, p in points.items()}


@pytest.mark.parametrize("book", BOOKS)
def test_a_cut_last_line_gives_the_right_values_or_is_rejected(read, book):
    text = BOOKS[book]
    whole = values(*read(text))
    reading, points = read(text[:-1])
    assert (values(reading, points), reading.rejected_lines) == (whole, 0)
    for end in range(text.rindex("\n", 0, -1) + 5, len(text) - 1):
        reading, points = read(text[:end])
        found = values(reading, points)
        if book == "geodimeter":  # the angles stand in lines of their own, and are kept
            found = {row for row in found if row[3] is not None}
        assert found == whole or (reading.rejected_lines and found < whole), text[:end]


@pytest.mark.parametrize("mark", ["-9999.000", "-99999999.0", "-999.999", "99999.9", "-32768.0"])
@pytest.mark.parametrize("job", JOBS)
def test_a_station_height_of_no_data_is_none(read, job, mark):
    reading, points = read(
        JOBS[job].replace("100.000,", f"{mark},").replace("100.000\n", f"{mark}\n")
    )
    assert (points["S"]["height"], reading.sights[0].frame.height) == (None, None)
    assert "height_is_no_data" in notes(reading)


def test_a_list_keeps_its_real_heights(read):
    heights = ["-9999", "999.999", "-430.5", "10250.0", "-99999999"]
    rows = "".join(f"P{k},1.5,2.5,{height}\n" for k, height in enumerate(heights))
    _, points = read("point,easting,northing,height\n" + rows)
    assert [p["height"] for p in points.values()] == [None, 999.999, -430.5, 10250, None]
    assert list(read("point,height\nA,-9999\nB,1.5\n")[1]) == ["B"]


@pytest.mark.parametrize(
    ("job", "old", "new", "note"),
    [
        ("nikon", "Q,1.100", "Q,", "target_height_blank"),
        ("nikon", ",1.600,", ",,", "instrument_height_blank"),
        ("rw5", ",HR1.300", "", "target_height_blank"),
        ("topcon", "P,1.300", "P,", "target_height_blank"),
        ("topcon", "Q,1.100", "Q,", "assumed_target_height_kept"),
    ],
)
def test_a_blank_height_among_others_is_noted(read, job, old, new, note):
    assert note not in notes(read(JOBS[job])[0])
    assert note in notes(read(edited(job, old, new))[0])


@pytest.mark.parametrize("job", JOBS)
def test_a_terminal_program_s_words_are_no_rows(read, job):
    reading, points = read("Waiting to receive...\n\n" + JOBS[job])
    assert (values(reading, points), reading.rejected_lines) == (values(*read(JOBS[job])), 0)


def test_joined_downloads_are_both_read(read):
    reading, _ = read(TOPCON * 2)
    assert (len(reading.sights), reading.rejected_lines) == (2 * len(read(TOPCON)[0].sights), 0)


@pytest.mark.parametrize("tag", ["CC", "MC"])
def test_computed_points_are_listed_unless_they_are_sighted(read, tag):
    reading, points = read(f"{NIKON}{tag},77,,2100.0,1100.0,5.0,\n{tag},P,,1950.0,1000.0,5.0,\n")
    assert [points["77"][key] for key in ("easting", "method")] == [1100, "listed"]
    assert list(notes(reading)["results_unpublished"]["names"]) == ["P"]


def test_reduced_distances_are_not_said_to_be_scaled_again(read):
    shot = sdr("11TP", "S", "P", "90.0", "99.960", "0.0")
    reading, _ = read(SDR + sdr("06NM", "0.9996") + SDR_STATION + shot)
    assert math.isclose(reading.sights[0].distance * reading.sights[0].scale, 99.96)
    assert {code for code in notes(reading) if "scale" in code} == {"scale_factor_contained"}


def test_compute_says_why_no_sight_is_left(write):
    text = edited("rw5", "ZE90.0000", "CE0.500") + "SP,PN77,N 2100.0,E 1100.0,EL5.0,--\n"
    with pytest.raises(FestpunktError, match=r"no sight can be used.* 6: CE may"):
        api.compute(write("job.rw5", text))


CAPLAN = "".join(f"{1000 + k:>16} 7  35130{k}0.123   5404000.456    312.456\n" for k in range(3))


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("Caplan K", CAPLAN),
        ("Caplan K", "! list\n" + CAPLAN.replace("\n", " |100\n")),
        ("PXY", "XYZ-COORD-FILE  ,V1.00,2001-01-01,\n1   6540265.19  314124.25  2.26 A ,\n"),
        ("OBJ", "v 1.0 2.0 3.0\nv 2.0 3.0 4.0\nv 3.0 1.0 2.0\nf 1 2 3\n"),
        ("OBJ", "v 1.0 2.0 3.0\nv 2.0 3.0 4.0\n"),
    ],
)
def test_formats_that_resemble_a_list_are_refused_by_name(read, name, text):
    with pytest.raises(RefusedFileError, match=name):
        read(text)


def test_columns_make_a_list_of_rows_like_caplan_s(read):
    _, points = read(CAPLAN, columns=["point", "code", "easting", "northing", "height"])
    assert points["1001"]["easting"] == 3513010.123


@pytest.mark.parametrize(
    "name",
    [
        "urn:ogc:def:crs,crs:EPSG::25832,crs:EPSG::7837",
        "EPSG:25832+7837",
        "http://www.opengis.net/def/crs-compound?1=http://www.opengis.net/def/crs/EPSG/0/25832"
        "&2=http://www.opengis.net/def/crs/EPSG/0/7837",
    ],
)
def test_geojson_in_a_compound_system(read, name):
    geometry = {"type": "Point", "coordinates": [640000.5, 5650000.5, 101.5]}
    feature = {"type": "Feature", "properties": {"name": "1"}, "geometry": geometry}
    crs = {"type": "name", "properties": {"name": name}}
    reading, points = read(json.dumps(feature | {"crs": crs}))
    assert (reading.system.id, points["1"]["height"]) == ("EPSG:25832", 101.5)


def nas_position(key, srs, text, more=""):
    return (
        f'<member><AX_PunktortAU id="{key}"><istTeilVon xlink:href="A"/><position>'
        f'<Point srsName="urn:adv:crs:{srs}"><pos>{text}</pos></Point></position>{more}'
        "</AX_PunktortAU></member>"
    )


def test_nas_names_what_it_leaves_out(read):
    faulty = '<koordinatenstatus xlink:href="https://example.org/AX_Koordinatenstatus/5100"/>'
    reading, points = read(
        '<FeatureCollection xmlns:xlink="http://www.w3.org/1999/xlink">'
        '<member><AX_Grenzpunkt id="A"><punktkennung>1</punktkennung></AX_Grenzpunkt></member>'
        '<member><AX_Grenzpunkt id="B"><punktkennung>2</punktkennung></AX_Grenzpunkt></member>'
        + nas_position("a", "ETRS89_UTM32", "513000.0 5404000.0")
        + nas_position("b", "ETRS89_UTM32", "513009.0 5404000.0", faulty)
        + nas_position("c", "DE_DHHN2016_NH", "312.456")
        + "</FeatureCollection>"
    )
    assert {name: point["easting"] for name, point in points.items()} == {"1": 513000}
    assert list(notes(reading)["nas_points_unplaced"]["names"]) == ["2"]
    assert "DHHN2016" in notes(reading)["nas_heights_unread"]["srs"]
