"""Decisions on control and XML files, through `run`. All files are synthetic, from `TRUE`."""

import gzip
import json
import math

import numpy as np
import pytest

from pipelines import api
from pipelines.readers import SourceFile, read_all, source_lines
from tests.helpers import close, decide, job, value
from tests.pipelines.readers.test_nas import extract, packed, parcel, point, position
from tests.pipelines.readers.test_quoting import decision

TRUE = {
    "A": (500000, 5700000),
    "B": (500300, 5700000),
    "C": (500300, 5700400),
    "D": (500000, 5700400),
    "E": (500100, 5700500),
    "P": (500120, 5700160),
}
FORMS = {
    "plain": lambda text: text.encode(),
    "one line": lambda text: text.replace("\n", "").encode(),
    "UTF-16 in gzip": lambda text: gzip.compress(text.replace("\n", "\r\n").encode("utf-16")),
    "Latin-1 in ZIP": lambda text: packed(
        {"a.xml": f'<?xml version="1.0" encoding="ISO-8859-1"?>{text}'.encode("latin-1")}
    ),
}


@pytest.fixture
def run(write, tmp_path):
    """Run one file with decisions, each a line, `was` and perhaps `now`."""

    def run(content, *decisions, entry='files = "file"\nsystem = "EPSG:25832"'):
        write("file", content)
        write("festpunkt.toml", job(entry))
        written = (
            f'action = "{"correct" if now else "exclude"}"\nfile = "file"\nline = {line}\n'
            + "\n".join(
                f"{k} = {json.dumps(v)}" for k, v in zip(("was", "now"), (was, *now), strict=False)
            )
            for line, was, *now in decisions
        )
        decide(tmp_path, *written)
        return tmp_path

    return run


def place(folder, name):
    return api.sql(f"select easting, northing from points where point = '{name}'", folder).values[0]


def failed(folder):
    return list(api.sql("select kind from checks where status = 'fail' order by 1", folder).kind)


def counts(folder):
    query = "select lines, record_lines, rejected_lines, other_lines from sources"
    return tuple(api.sql(f"{query} where file = 'file'", folder).values[0])


def lines_in(form, *numbers):
    return [1 if form == "one line" else number for number in numbers]


@pytest.mark.parametrize("own", [(3, "500303", "500300"), (3, "B,500303")])
def test_a_tie_uses_the_decided_control_file(run, write, own):
    rows = "".join(f"{name},{e - 499000},{n - 5699000}\n" for name, (e, n) in TRUE.items())
    write("list.csv", f"point,easting,northing\n{rows}")
    control = "point,easting,northing\n" + "".join(
        f"{k},{TRUE[k][0]},{TRUE[k][1]}\n" for k in "ABCDE"
    )
    entry = 'files = "list.csv"\nsystem = "local"\ncontrol = "file"'
    folder = run(control.replace("B,500300", "B,500303"), own, entry=entry)
    assert failed(folder) == []
    assert value(folder, "select count(*) from identical_points where used") == 2 + len(own)
    close([place(folder, "B"), place(folder, "P")], [TRUE["B"], TRUE["P"]], 1e-4)


def network():
    """Lines 8 to 12 hold the distances from P. That to B is 1 m too long, that to D no number."""
    fixed = "".join(
        f'<point id="{k}" y="{TRUE[k][0]}" x="{TRUE[k][1]}" fix="xy"/>\n' for k in "ABCDE"
    )
    lengths = {k: f"{math.dist(TRUE[k], TRUE['P']) + (k == 'B'):.4f}" for k in "ABCDE"} | {"D": "ü"}
    sights = "".join(f'<distance to="{k}" val="{v}"/>\n' for k, v in lengths.items())
    return (
        '<gama-local><network><parameters sigma-act="apriori"/><points-observations>\n'
        f'{fixed}<point id="P" y="500121" x="5700161" adj="xy"/><obs from="P">\n{sights}'
        '<cov-mat dim="5" band="1">4 1 9 2 16 3 25 4 36</cov-mat></obs>\n'
        "</points-observations></network></gama-local>"
    )


@pytest.mark.parametrize("form", FORMS)
def test_a_network_gives_the_truth_after_its_decisions(run, form):
    b, d = lines_in(form, 9, 11)
    folder = run(FORMS[form](network()), (b, "241.8319", "240.8319"), (d, 'val="ü"'))
    assert failed(folder) == []
    close(place(folder, "P"), TRUE["P"], 1e-4)
    assert counts(folder) == (11, 10, 0, 1)


def test_a_blunder_s_check_leads_to_its_line(run):
    folder = run(network().replace("ü", "268.3282").replace('to="B" ', 'to="B"\n'))
    line = value(folder, "select line from checks where kind = 'largest_residual'")
    assert source_lines(SourceFile("file", folder / "file"), line, line) == {9: '<distance to="B"'}


def test_the_observations_of_an_excluded_point_are_a_finding(run):
    folder = run(network(), (3, 'id="B"'), (11, "ü"))
    assert failed(folder) == ["undetermined"]
    close(place(folder, "P"), TRUE["P"], 1e-4)


def read(write, content, *decisions):
    own = [decision(*words) for words in decisions]
    return read_all(SourceFile("file", write("file", content), decisions=own))


def test_the_covariances_of_the_other_observations_stay_theirs(write):
    reading, _ = read(write, network(), (9, "distance"), (11, "ü"))
    [(members, matrix)] = reading.network.covariances
    assert [reading.network.measurements[k].target for k in members] == ["A", "C", "E"]
    close(matrix * 1e6, np.diag([4, 16, 36]), 1e-9)
    reading, _ = read(write, network(), (11, "ü"))
    close(reading.network.covariances[0][1][1] * 1e6, [1, 9, 2, 0], 1e-9)


@pytest.mark.parametrize(
    ("group", "element"),
    [
        ("vectors", '<vec from="A" to="{}" dx="1" dy="2" dz="3"/>'),
        ("coordinates", '<point id="{}" x="1" y="2" z="3"/>'),
    ],
)
def test_an_element_may_have_three_rows(write, group, element):
    body = element.format("B") + element.format("C") + '<cov-mat dim="6" band="0">1 4 9 16 25 36'
    text = f"<gama-local><{group}>{body}</cov-mat></{group}></gama-local>"
    reading, _ = read(write, text, (1, '"B"'))
    close([m.sigma * 1e3 for m in reading.network.measurements], [4, 5, 6], 1e-9)


LANDXML = """<LandXML><Units><Metric linearUnit="meter"/></Units><CgPoints>
<CgPoint name="A">5700000 500000</CgPoint>
<CgPoint name="Mühle">5700000 503000</CgPoint>
<CgPoint name="Süd">5700400 500300</CgPoint>
<CgPoint name="D">none</CgPoint><!-- <CgPoint name="old">1 2</CgPoint> -->
</CgPoints><CgPoints><CgPoint pntRef="Süd"/></CgPoints></LandXML>"""


@pytest.mark.parametrize("form", FORMS)
def test_landxml(run, form):
    b, c, d = lines_in(form, 3, 4, 5)
    folder = run(FORMS[form](LANDXML), (b, "503000", "500300"), (c, 'name="Süd"'))
    assert failed(folder) == []
    assert sorted(api.sql("from points", folder).point) == ["A", "Mühle"]
    close(place(folder, "Mühle"), TRUE["B"], 1e-4)
    assert counts(folder) == (5, 2, 1, 2)
    assert value(folder, "select line from rejected") == d


def test_an_exclusion_that_quotes_no_single_element_is_stale(run):
    quotes = ["5700000", "<CgPoints>", 'name="old"', "500000</CgPoint><CgPoint", "absent"]
    folder = run(FORMS["one line"](LANDXML), *((1, was) for was in quotes), (1, "5700000", "1"))
    assert failed(folder) == ["stale_decision"] * 6
    assert value(folder, "select count(*) from decisions where not applied") == 6
    assert counts(folder) == (5, 3, 1, 1)


@pytest.mark.parametrize("form", FORMS)
def test_nas(run, form):
    objects = (
        point(1, "Mühle"),
        position(1, "500003 5700000"),
        point(2),
        position(2, "500009 5700000"),
    )
    wrong, second, doubled = lines_in(form, 3, 4, 7)
    content = FORMS[form](extract(*objects, parcel(7), parcel(8)))
    decisions = (wrong, "500003", "500000"), (second, ">2</punktk"), (doubled, "<zaehler>8")
    folder = run(content, *decisions)
    assert failed(folder) == []
    assert list(api.sql("from points", folder).point) == ["Mühle"]
    close(place(folder, "Mühle"), TRUE["A"], 1e-4)
    assert list(api.sql("from parcels", folder).parcel) == ["7"]
    assert counts(folder) == (6, 3, 0, 3)


def test_a_decision_reaches_only_its_own_member_of_a_zip_file(run):
    members = {f"{k}.xml": extract(point(k), position(k, "500003 5700000")) for k in (1, 2)}
    folder = run(packed(members), (1003, "500003", "500000"), (1002, "absent"))
    close([place(folder, "1")[0], place(folder, "2")[0]], [500003, 500000], 1e-4)
    assert failed(folder) == ["stale_decision"]


def test_a_line_within_an_object_excludes_nothing(write):
    text = extract(point(1), position(1).replace("<position>", "\n<position>"))
    reading, [points] = read(write, text, (4, "500000"))
    assert (reading.applied, len(points)) == ([], 1)
    assert "xml_exclusion_unclear" in {note.code for note in reading.detected}


def test_a_correction_can_mend_broken_xml(write):
    _, [points] = read(write, LANDXML.replace('"A"', '"A&B"'), (2, "&", "+"))
    assert points["point"][0].as_py() == "A+B"


@pytest.mark.parametrize("shift", range(-12, 3, 2))
def test_lines_are_right_far_down_and_where_the_text_is_cut(write, shift):
    """The comment opens about where the first 65,536 bytes end."""
    start = '<!DOCTYPE LandXML SYSTEM "<a>"><LandXML><Metric linearUnit="meter"/>'
    gap = "\n" * (2**16 + shift - len(start))
    rest = "<!-- <a>\n--><b><![CDATA[<c>]]></b><?d <e>?>" + "\n" * 99
    points = '<CgPoint\nname="A">1 2</CgPoint><CgPoint name="B">\n3 4</CgPoint></LandXML>'
    _, [found] = read(write, start + gap + rest + points)
    assert found["line"].to_pylist() == [len(gap) + 101, len(gap) + 102]
