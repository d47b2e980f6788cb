"""Lists as people save them: each gives the clean file's result, or names the ambiguity."""

import gzip

import pandas as pd
import pytest
import xlwt

from pipelines import api
from pipelines.readers import text
from tests.helpers import close, only

ROWS = [
    ("007", "-1234.567", "20345.25"),
    ("Mühle", "987.5", "-15.125"),
    ("12/3", "11000.75", "3.5"),
]
EXPECTED = [[name, float(e), float(n)] for name, e, n in ROWS]


def table(separator=",", mark=".", head=("point", "easting", "northing"), rows=ROWS):
    return "".join(
        separator.join(c.replace(".", mark) for c in row) + "\n" for row in [head, *rows] if row
    )


CLEAN, GERMAN = table(), table(";", ",", ("Punktnummer", "Rechtswert", "Hochwert"))
VARIANTS = {
    **{
        code: GERMAN.encode(code)
        for code in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252", "cp850", "cp437")
    },
    **{f"separator {mark!r}": table(mark) for mark in "\t|: "},
    "dos": CLEAN.replace("\n", "\r\n") + "\x1a",
    "mac": CLEAN.replace("\n", "\r").rstrip(),
    "gzip": gzip.compress(CLEAN.encode()),
    "sep line": "sep=;\n" + GERMAN,
    "quoted": "".join(
        ",".join(f'"{c}"' for c in line.split(";")) + "\n" for line in GERMAN.splitlines()
    ),
    "thousands": GERMAN.replace("20345", "20.345")
    .replace("1234", "1.234")
    .replace("11000", "11 000"),
    "minus": CLEAN.replace("-", "−"),
    "complements": CLEAN.replace("-1234.567", "x998765.433").replace("-15.125", "×984.875"),
    "pages": "Liste 3, Seite 1\n\n"
    + GERMAN.replace(
        "Mühle", "\n\fListe 3, Seite 2\n;;\n" + GERMAN.split("\n")[0] + "\n---\nMühle"
    ),
    "units": table(head=("POINT", "Easting [m]", "northing (in m)")),
    "unit row": CLEAN.replace("northing\n", "northing\n,m,m\n"),
    "north first": table(head=("Nr", "H", "R"), rows=[(p, n, e) for p, e, n in ROWS]),
    "y before x": table(head=("Nr.", "y", "x".upper())).replace("Nr.", "Nr"),
    "trailing separator": CLEAN.replace("5\n", "5,\n"),
    "aligned": "".join(
        f"{a:<8}{b:>12}{c:>12}\n" for a, b, c in [("Nr.", "Ordinate", "Abszisse"), *ROWS]
    ),
}


def rows_of(tables):
    points = tables.points[["point", "easting", "northing"]].round(6)
    source = only(tables["sources"])
    assert source.lines == source.record_lines + source.rejected_lines + source.other_lines
    return points.to_numpy().tolist()


@pytest.mark.parametrize("name", VARIANTS)
def test_variant_gives_the_clean_result(write, name):
    found = api.read(write("list", VARIANTS[name]), system="prussia-33")
    assert rows_of(found) == EXPECTED
    assert found.rejected.empty


@pytest.mark.parametrize("ending", ["xlsx", "ods", "xls"])
def test_workbooks(tmp_path, ending):
    path, cells = (
        tmp_path / f"list.{ending}",
        [["Liste"], [], ["Punkt", "Rechts", "Hoch"], *EXPECTED, [12, 1.5, 2]],
    )
    if ending == "xls":
        book = xlwt.Workbook()
        sheet = book.add_sheet("a")
        for r, c, cell in (
            (r, c, cell) for r, row in enumerate(cells) for c, cell in enumerate(row)
        ):
            sheet.write(r, c, cell)
        book.save(path)
    else:
        pd.DataFrame([dict(enumerate(row)) for row in cells]).to_excel(
            path, header=False, index=False
        )
    found = api.read(path)
    assert rows_of(found) == [*EXPECTED, ["12", 1.5, 2.0]]
    assert found.points.line.tolist() == [4, 5, 6, 7]


def test_lines_keep_their_numbers_across_blocks(write, monkeypatch):
    monkeypatch.setattr(text, "_BLOCK_BYTES", 101)
    rows = [(f"ü{k}", "oops" if k % 7 == 0 else "1.5", "2.5") for k in range(1, 60)]
    found = api.read(write("a.csv", table(rows=rows).replace("\n", "\r\n")))
    assert found.rejected.line.tolist() == [k + 1 for k in range(7, 60, 7)]
    assert all(
        name == f"ü{line - 1}"
        for name, line in zip(found.points.point, found.points.line, strict=True)
    )


@pytest.mark.parametrize(
    ("row", "reason"),
    [
        ("9,1O5.2,3", "as in '105.2'"),
        ("9,1,5,2,5", "5 cells where the table has 3"),
        ("9,1.5", "2 cells"),
        ("9,,3", "easting is empty"),
        ("9,inf,3", "not a number"),
        ("9,2.58E+04,3", "scientific notation"),
        ('9,"1,234",3', "decimal mark or one for thousands"),
        ('"9,1,3', "quotation mark"),
        (",1,3", "no name"),
        ("12.Mrz,1,3", "spreadsheet"),
        ("1.2E+07,1,3", "spreadsheet"),
        ("9,961422.62,3", "decadic complement"),
    ],
)
def test_a_bad_row_is_rejected_and_the_rest_goes_through(write, row, reason):
    found = api.read(write("a.csv", CLEAN.replace("Mühle", f"{row}\nMühle")), system="prussia-33")
    rejected = only(found.rejected)
    assert (rejected.line, rejected.text) == (3, row)
    assert reason in rejected.reason
    assert rows_of(found) == EXPECTED


def test_a_remark_may_span_lines(write):
    found = api.read(write("a.csv", 'point,easting,northing,note\n1,2,3,"two\nlines"\n4,5,6,x\n'))
    assert rows_of(found) == [["1", 2, 3], ["4", 5, 6]]
    assert found.points.line.tolist() == [2, 4]


@pytest.mark.parametrize(
    ("content", "setting", "first"),
    [
        (table(head=("point", "x", "y")), {"axis_order": "north-east"}, (20345.25, -1234.567)),
        (table(head=()), {"axis_order": "east-north"}, (-1234.567, 20345.25)),
        (
            table(head=("Stein", "quer", "lang")),
            {"columns": ("point", "easting", "northing")},
            (-1234.567, 20345.25),
        ),
        ("Nr;Rechts;Hoch\n1;1.234;987\n2;12;5\n", {"decimal": ","}, (1234, 987)),
        (
            "Nr,Rechts,Hoch\n1,96515.82,425.98\n2,310.5,12.25\n",
            {"complements": 100_000},
            (-3484.18, 425.98),
        ),
        (
            "Nr,Rechts [Ruten],Hoch [Ruten]\n1,10,100\n",
            {"length_unit": "prussian-rute"},
            (37.6624, 376.624),
        ),
    ],
)
def test_an_ambiguous_file_names_the_setting_that_decides(write, content, setting, first):
    file = write("a.csv", content)
    with pytest.raises(api.FestpunktError, match=next(iter(setting))):
        api.read(file, system="prussia-33")
    close(rows_of(api.read(file, system="prussia-33", **setting))[0][1:], first, 1e-9)


@pytest.mark.parametrize(
    ("content", "settings", "expected"),
    [
        ("point,x,y\n1,5706000,3500000\n", {"system": "EPSG:31467"}, (35e5, 5706e3)),
        ("1 3500000 5706000\n", {"system": "EPSG:31467"}, (35e5, 5706e3)),
        ("point,easting,northing\n1,32500000,5706000\n", {"system": "EPSG:25832"}, (5e5, 5706e3)),
        (
            "point,easting,northing\n1,00100.5,06000\n",
            {"system": "EPSG:31467", "add_easting": 35e5, "add_northing": 57e5},
            (3500100.5, 5706e3),
        ),
        ("Nr,Ordinate,Abszisse\n1,100,200\n", {"system": "bavaria"}, (-100, 200)),
        ("Nr,y,x\n1,100,200\n", {"system": "baden"}, (-100, -200)),
        (
            "point,latitude,longitude\n1,51°30'00\"N,7 15 00\n",
            {"system": "EPSG:4314"},
            (7.25, 51.5),
        ),
    ],
)
def test_evidence_and_conventions(write, content, settings, expected):
    close(rows_of(api.read(write("a.csv", content), **settings))[0][1:], expected, 1e-9)


def test_a_second_table_with_other_headings_stops_the_file(write):
    with pytest.raises(api.FestpunktError, match="line 5: a second table"):
        api.read(write("a.csv", CLEAN + "point,northing,easting\n9,1,2\n"))


@pytest.mark.parametrize(
    ("unit", "cell"),
    [
        ("gon", "13.98018519"),
        ("deg", "12.58216667"),
        ("packed", "12.34558"),
        ("dms", "12 34 55.8"),
        (None, "12°34'55.8\""),
        (None, "12-34-55.8"),
    ],
)
def test_angle_units(write, unit, cell):
    found = api.read(write("b.csv", f"Standpunkt;Ziel;Richtung\n1;2;{cell}\n"), angle_unit=unit)
    close(only(found["observations"]).direction_gon, (12 + 34 / 60 + 55.8 / 3600) / 0.9, 1e-7)


def test_plain_angles_need_their_unit(write):
    with pytest.raises(api.FestpunktError, match="angle_unit"):
        api.read(write("b.csv", "station,target,direction\n1,2,12.3455\n"))


def test_an_aligned_book_with_empty_cells(write):
    lines = [
        "station  target   direction   distance",
        "A        B       12 34 56.0",
        "         C      130 00 00.0     45.120",
        "C        A        0 00 00.0",
    ]
    found = api.read(write("b.txt", "\n".join(lines)))["observations"]
    assert found[["station", "target"]].to_numpy().tolist() == [["A", "B"], ["A", "C"], ["C", "A"]]
    assert found.distance_m.fillna(0).tolist() == [0, 45.12, 0]


def test_sights_do_not_slide_to_the_station_before_an_unreadable_row(write):
    content = "station,target,direction [gon]\nA,B,1\n,C,2\nD,E,3,4,5\n,F,6\nG,H,oops\n,I,7\n"
    found = api.read(write("b.csv", content))
    assert list(found["observations"].station + found["observations"].target) == ["AB", "AC", "GI"]
    assert found.rejected.line.tolist() == [4, 5, 6]


def test_a_mixture_of_utf8_and_a_code_page_names_its_line(festpunkt, write):
    text = "point,easting,northing\nMühle,1.5,2.5\n".encode() + "Brücke,3.5,4.5\n".encode("cp1252")
    done = festpunkt("read", write("mixed.csv", text))
    assert done.status == 2
    assert "line 3: UTF-8 letters stand beside" in done.err


def test_names_that_look_alike_are_equal(festpunkt, write):
    text = "point,easting,northing\nAlte\xa0Mu\u0308hle,1.5,2.5\n"
    assert '"point": "Alte Mühle"' in festpunkt("read", write("mac.csv", text), "--json").out


def test_an_unknown_part_of_an_area_is_not_nought(festpunkt, write):
    text = "Flurstück;Grenzpunkte;ha;a;m²\n1;1 2 3;n/a;87;66\n2;2 3 4;-;71;94\n"
    out = festpunkt("read", write("register.csv", text), "--json").out
    assert "ha 'n/a' leaves the area unknown" in out
    assert out.count('"official_area_m2"') == out.count('"official_area_m2": 7194') == 1


@pytest.mark.parametrize("error", ["#DIV/0!", "#ZAHL!", "#REF!"])
def test_a_spreadsheet_error_is_neither_a_name_nor_a_comment(festpunkt, write, error):
    done = festpunkt(
        "read", write("a.csv", f"point,easting,northing\n1,1.5,2.5\n{error},3.5,4.5\n")
    )
    assert done.status == 1
    assert "1 in records, 1 rejected" in done.out
