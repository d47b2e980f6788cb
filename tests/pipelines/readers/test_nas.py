"""NAS in its forms, and ZIP files. All inputs but the reference data are synthetic."""

import gzip
import io
import zipfile

import openpyxl
import pytest

from pipelines import api
from pipelines.errors import FestpunktError
from pipelines.readers import SourceFile, place_in_zip, source_lines
from schemas.job import Settings
from tests.helpers import close, only
from tests.pipelines.readers.tables import read_counted

UTM = "urn:adv:crs:ETRS89_UTM32"
SPACES = 'xmlns:gml="http://www.opengis.net/gml/3.2" xmlns:xlink="http://www.w3.org/1999/xlink"'
LIST = "point,easting,northing\n1,2.5,3.5\n"


def oid(number):
    return f"DETEST{number:010}"


def life(begins="2020", ends=None):
    end = f"<endet>{ends}-01-01T00:00:00Z</endet>" if ends else ""
    start = f"<beginnt>{begins}-01-01T00:00:00Z</beginnt>"
    return f"<lebenszeitintervall>{start}{end}</lebenszeitintervall>"


def point(number, name=None, kind="AX_Grenzpunkt", more=""):
    content = f"{more}<punktkennung>{name or number}</punktkennung>"
    return f'<{kind} gml:id="{oid(number)}">{content}</{kind}>'


def position(of, pos="500000 5700000", srs="", status=None, number=None, more=""):
    named = f' srsName="{srs}"' if srs else ""
    return (
        f'<AX_PunktortTA gml:id="{oid(number or 1000 + of)}">{more}'
        f'<istTeilVon xlink:href="urn:adv:oid:{oid(of)}"/>'
        f"<position><gml:Point{named}><gml:pos>{pos}</gml:pos></gml:Point></position>"
        + (f"<koordinatenstatus>{status}</koordinatenstatus>" if status else "")
        + "</AX_PunktortTA>"
    )


def square(east=500000, form="{} {}", start=0, tag="<gml:posList>{}</gml:posList>"):
    """A ring of 100 m by 100 m."""
    corners = [(east, 5700000), (east + 100, 5700000), (east + 100, 5700100), (east, 5700100)] * 2
    ring = tag.format(" ".join(form.format(*corner) for corner in corners[start : start + 5]))
    return f"<Polygon><exterior><LinearRing>{ring}</LinearRing></exterior></Polygon>"


def parcel(number, surface=None, area="10008", more=""):
    return (
        f'<AX_Flurstueck gml:id="{oid(number)}">{more}<position>{surface or square()}</position>'
        f"<zaehler>{number}</zaehler><amtlicheFlaeche>{area}</amtlicheFlaeche></AX_Flurstueck>"
    )


def extract(*objects, srs=UTM):
    """Object k stands in line k + 1."""
    members = "".join(f"<gml:featureMember>{own}</gml:featureMember>\n" for own in objects)
    return (
        f"<AX_Bestandsdatenauszug {SPACES}><AA_Koordinatenreferenzsystemangaben>"
        f'<crs xlink:href="{srs}"/><standard>true</standard></AA_Koordinatenreferenzsystemangaben>'
        f"\n{members}</AX_Bestandsdatenauszug>"
    )


def answer(body, srs=UTM):
    envelope = f'<boundedBy><gml:Envelope srsName="{srs}"/></boundedBy>'
    return f"<FeatureCollection {SPACES}>{envelope}{body}</FeatureCollection>"


def packed(members, method=zipfile.ZIP_DEFLATED):
    data = io.BytesIO()
    with zipfile.ZipFile(data, "w", method) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return data.getvalue()


@pytest.fixture
def read(write):
    def read(content, **settings):
        path = write("file", content)
        reading, rows = read_counted(SourceFile("file", path, Settings(**settings)))
        return reading, [(row["point"], row["easting"], row["northing"]) for row in rows]

    return read


def codes(reading):
    return {note.code for note in reading.detected}


@pytest.mark.parametrize(
    ("srs", "pos", "code", "expected"),
    [
        (UTM, "500000 5700000", 25832, 500000),
        ("EPSG:25832", "32500000 5700000", 25832, 500000),
        ("urn:ogc:def:crs:EPSG:6.9:25832", "500000 5700000", 25832, 500000),
        ("http://www.opengis.net/gml/srs/epsg.xml#25832", "500000 5700000", 25832, 500000),
        ("http://www.opengis.net/def/crs/EPSG/0/3044", "5700000 500000", 25832, 500000),
        ("urn:ogc:def:crs:EPSG::4647", "32500000 5700000", 25832, 500000),
        ("urn:adv:crs:ETRS89_UTM33*DE_DHHN2016_NH", "400000 5700000 88.1", 25833, 400000),
        ("urn:adv:crs:DE_DHDN_3GK3_BW100", "513000 5700000", 31467, 3513000),
        ("urn:adv:crs:DE_DHDN_3GK3_BW100", "3513000 5700000", 31467, 3513000),
        ("urn:x-ogc:def:crs:EPSG:31467", "5700000 3513000", 31467, 3513000),
        ("EPSG:31467", "5700000 3513000", 31467, 3513000),
        ("EPSG:31467", "3513000 5700000", 31467, 3513000),
        ("urn:ogc:def:crs:EPSG::31469", "5700000 5420000", 31469, 5420000),
        ("urn:adv:crs:DE_DHDN_3GK5", "5420000 5700000", 31469, 5420000),
    ],
)
def test_names_of_systems_and_the_order_of_axes(read, srs, pos, code, expected):
    reading, points = read(answer(f"<member>{position(1, pos)}</member>", srs))
    assert (reading.system.id, points) == (f"EPSG:{code}", [(oid(1), expected, 5700000)])


def test_where_both_orders_fit_the_setting_decides(read):
    content = extract(point(1), position(1, "5700000 5420000"), srs="EPSG:31469")
    with pytest.raises(FestpunktError, match="axis_order"):
        read(content)
    assert read(content, axis_order="north-east")[1] == [("1", 5420000, 5700000)]


@pytest.mark.parametrize("settings", [{}, {"add_easting": 3_000_000}])
def test_a_parcel_without_its_zone_digit(read, settings):
    reading, _ = read(extract(parcel(1), srs="urn:adv:crs:DE_DHDN_3GK3_BW100"), **settings)
    assert reading.tracts[0].polygons[0][0].vertices[0].tolist() == [3_500_000, 5_700_000]


@pytest.mark.parametrize(
    "body",
    [
        f"<gml:featureMembers>{point(9)}{parcel(1)}</gml:featureMembers>",
        f"<member><FeatureCollection><member>{parcel(1)}</member></FeatureCollection></member>",
        "<member>{}</member>".format(
            parcel(1, square(form="{} {} 7", tag='<gml:posList srsDimension="3">{}</gml:posList>'))
        ),
        "<member>{}</member>".format(
            parcel(1, square(form="{},{}", tag="<gml:coordinates>{}</gml:coordinates>"))
        ),
    ],
    ids=["members", "nested", "3d", "gml2"],
)
def test_forms_of_an_answer(read, body):
    (tract,) = read(answer(body))[0].tracts
    assert tract.polygons[0][0].vertices[2].tolist() == [500100, 5700100]


@pytest.mark.parametrize(
    ("fields", "district", "name"),
    [
        ("<flstkennz>160115002004250001__</flstkennz><flur>Flur 2</flur>", "160115", "2-425/1"),
        ("<FLSTKENNZ>140415___00604000202</FLSTKENNZ>", "140415", "604/2"),
        ("<gemaschl>053144</gemaschl><flur>039</flur><flstnrzae>40</flstnrzae>", "053144", "39-40"),
    ],
)
def test_the_simplified_schema(read, fields, district, name):
    """The keys are spelt as the services of Thuringia, Saxony and NRW spell them."""
    own = f'<Flurstueck gml:id="Flurstueck_{oid(1)}FL">{fields}<geometrie>{square()}</geometrie>'
    reading, _ = read(answer(f"<member>{own}<flaeche>10008</flaeche></Flurstueck></member>"))
    (tract,) = reading.tracts
    assert (tract.district, tract.name, tract.official_area) == (district, name, 10008)
    assert reading.versions[0].key == oid(1)


@pytest.mark.parametrize(
    ("bad", "reason"),
    [
        (parcel(2, '<gml:surfaceMember xlink:href="#a"/>' + square()), "only a link"),
        (parcel(2).replace("<amtlicheFlaeche", '<amtlicheFlaeche uom="ha"'), "square metres"),
        (parcel(2, square(east=3_500_000)), "outside"),
        (point(1, "other"), "stands earlier"),
    ],
    ids=["link", "unit", "outside", "renamed"],
)
def test_a_bad_object_is_rejected(read, bad, reason):
    reading, _ = read(extract(parcel(7), point(1), position(1), bad))
    assert reading.first_rejection[0] == 5
    assert reason in str(reading.first_rejection[1])


def test_only_valid_positions_of_the_main_system_are_read(read):
    other = "urn:adv:crs:DE_DHDN_3GK2_NW101"
    reading, points = read(
        extract(
            point(1, kind="AX_BesondererBauwerkspunkt"),
            position(1, "2560000 5700000", status=1000),
            *(position(1, "2560009 5700000", status=s, number=s) for s in (2000, 4000, 5000, 5100)),
            position(1, "2560000.4 5700000", other, number=77),
            point(2),
            position(2, "2560100 5700000", other),
            point(3, more=life(ends=2021)),
            position(3, "2560200 5700000"),
            srs="urn:adv:crs:DE_DHDN_3GK2_NW177",
        )
    )
    assert points == [("1", 2560000, 5700000)]
    assert "only in a further system and are left out: 2" in str(list(map(str, reading.detected)))


def test_real_answers_and_single_objects(reference):
    """The registered areas are the independent values."""
    folder = reference / "as-found" / "nas"
    for name in ("wfs_brandenburg.xml", "wfs_brandenburg_aaa.xml"):
        parcels = api.read(folder / name)["parcels"]
        assert (len(parcels), parcels.parcel[0]) == (10, "2-1168")
        close(parcels.area_m2[:3], [257, 2972, 126], 1.1)
    with pytest.raises(FestpunktError, match="set system"):
        api.read(folder / "gid7_point.xml")
    found = only(api.read(folder / "gid7_point.xml", system="EPSG:25832").points)
    assert (found.easting, found.northing) == (369818.203, 5614520.625)
    found = only(api.read(folder / "gid7_parcel.xml", system="EPSG:25832")["parcels"])
    assert found.parcel == "25-8"
    close(found.area_m2, 110397, 110)


def test_points_and_positions_in_two_files_meet_in_a_zip_file(read, write):
    points, positions = extract(point(1, "4711")), extract(position(1))
    with pytest.raises(FestpunktError, match="into one ZIP file"):
        read(points)
    assert "nas_positions_unnamed" in codes(read(positions)[0])
    members = {"a.xml": points, "sub/b.xml.gz": gzip.compress(positions.encode())}
    content = packed(members | {"Liesmich.txt": "Hallo", "__MACOSX/._a": "x", "list.csv": LIST})
    reading, found = read(content)
    assert found == [("4711", 500000, 5700000)]
    assert {"zip_papers", "zip_others_unread"} <= codes(reading)
    path = write("a.zip", content)
    assert only(api.read(path).points).line == 1002
    assert str(place_in_zip(SourceFile("a.zip", path), 1002)) == "sub/b.xml.gz, line 2"


def test_a_zip_file_with_one_table_or_workbook(read, write):
    book, data = openpyxl.Workbook(), io.BytesIO()
    for row in LIST.split():
        book.active.append(row.split(","))
    book.save(data)
    for members in ({"a.csv": LIST}, {"a.xlsx": data.getvalue()}):
        content = packed(members | {"scan.pdf": "%PDF-1.4"})
        assert read(content)[1] == [("1", 2.5, 3.5)]
        assert "2.5" in source_lines(SourceFile("a.zip", write("a.zip", content)), 2, 2)[2]


@pytest.mark.parametrize(
    ("content", "reason"),
    [
        (packed({"a.csv": LIST, "b.csv": LIST}), "several files"),
        (packed({"README": "x"}), "no survey data"),
        (packed({}), "no survey data"),
        (packed({"a.csv": LIST})[:-30], "no readable ZIP"),
        (packed({"a.csv": LIST}, zipfile.ZIP_STORED).replace(b"2.5", b"2.6"), "CRC"),
        (packed({"a.csv": LIST}, zipfile.ZIP_BZIP2), "unusual method"),
        (packed({"a.zip": packed({"a.csv": LIST})}), "within a ZIP file"),
        (packed({"[Content_Types].xml": "<a/>", "word/document.xml": "<a/>"}), "text document"),
        (
            packed({"a.xml": extract(parcel(1)), "b.xml": "<AX_B>\n<a>"}),
            r"in b\.xml, line 2: .*broken",
        ),
        (packed({"a.xml": extract(parcel(1)), "b.xml": "<AX_X_NBA/>"}), "difference file"),
        (packed({"doc.kml": "<kml/>"}), "<kml>"),
        ("<Transaction><Insert/></Transaction>", "difference file"),
        (answer("<member><CadastralParcel/></member>"), "holds CadastralParcel"),
        (answer(f"<member>{parcel(1)}</member><truncatedResponse/>"), "marked as failed"),
        (answer(f"<member>{parcel(1)}</member>", "EPSG:4326"), "order UTM"),
        (answer(f"<member>{parcel(1)}</member>", "EPSG:3857"), "order UTM"),
    ],
    ids=lambda value: value if isinstance(value, str) and len(value) < 30 else "",
)
def test_refusals(read, content, reason):
    with pytest.raises(FestpunktError, match=reason) as caught:
        read(content)
    assert "workbook" not in str(caught.value)


@pytest.mark.parametrize("wrap", [bytes, gzip.compress])
def test_the_limit_holds_for_all_members_together(read, monkeypatch, wrap):
    monkeypatch.setattr("pipelines.readers.reading.LARGEST_UNPACKED", 100_000)
    member = wrap((extract(parcel(1)) + " " * 60_000).encode())
    assert len(read(packed({"a": member}))[0].tracts) == 1
    with pytest.raises(FestpunktError, match="implausible size"):
        read(packed({"a": member, "b": member}))


@pytest.fixture
def run(write, tmp_path):
    def run(**files):
        for name, content in files.items():
            write(f"{name}.nas", content)
        write("festpunkt.toml", 'target = "EPSG:25832"\n[[source]]\nfiles = "*.nas"\n')
        api.run(tmp_path, direct=True)
        return lambda query: api.sql(query, tmp_path).to_numpy().tolist()

    return run


def test_an_object_in_two_extracts_is_one_object(run):
    shared = parcel(2, square(500100)), point(5), position(5)
    sql = run(
        a=extract(position(5)),
        b=extract(parcel(1), *shared).replace("\n", ""),
        c=extract(parcel(2, square(500100, start=2)), *shared[1:], parcel(3, square(500200))),
        d=packed({"x": extract(*shared), "y": extract(*shared)}),
    )
    assert sql("select point, file from points") == [["5", "b.nas"]]
    assert sql("select parcel from parcels order by 1") == [["1"], ["2"], ["3"]]
    assert sql("from checks where status = 'fail'") == []


def test_differing_versions_are_flagged(run):
    """The shift of 1 cm is within the limit for a number that two lists give."""
    history = parcel(4, square(500400), "9000", life(2010, 2020))
    sql = run(
        a=extract(point(1), position(1), point(2), position(2, "500009 5700000"), parcel(3)),
        b=extract(
            point(1),
            position(1, "500000.01 5700000"),
            position(2, "500009 5700000", status=5100),
            parcel(3, square(500200)),
            history,
            parcel(4, square(500400), more=life(2020)),
        ),
    )
    failed = sql("select kind, subject from checks where status = 'fail' order by 2")
    assert failed == [["object_version", name] for name in "123"]
    assert sql("select distinct status from points") == [["flagged"]]
    assert sql("select parcel from parcels where status = 'flagged'") == [["3"], ["3"]]
