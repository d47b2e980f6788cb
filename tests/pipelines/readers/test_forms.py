"""Tables as clerks lay them out. All are synthetic, and each expected value is worked by hand."""

from functools import partial

import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pipelines import api
from pipelines.errors import RefusedFileError
from tests.helpers import checks, close, only
from tests.pipelines.readers import tables


@pytest.fixture
def read(tmp_path):
    return partial(tables.read, tmp_path / "a")


TWO_POINTS = [("1", -3897.75, 1567.15, None), ("2", 275.04, -95.05, None)]
LISTS = {
    "signs": "Nr.;±;Ordinate;±;Abszisse\n1;-;3897,75;+;1567,15\n2;;275,04;−;95,05",
    "signs after": "Nr;y;Vorz.;x;Vorz.\n1;3897,75;-;1567,15;+\n2;275,04;+;95,05;-",
    "signs unheaded": "Nr;;y;;x\n1;-;3897,75;+;1567,15\n2;+;275,04;-;95,05",
    "heading over sign": "Nr;y;;x;\n1;-;3897,75;+;1567,15\n2;+;275,04;-;95,05",
    "plus and minus": "Nr;y;;x;\n;+;-;+;-\n1;;3897,75;1567,15;\n2;275,04;;;95,05",
    "m and cm": "Nr.;Ordinate;;Abszisse;\n;m;cm;m;cm\n1;-3897;75;1567;15\n2;275;4;-95;05",
    "old minus": "Nr;;y;;x\n1;÷;3897,75;+;1567,15\n2;;275,04;./.;95,05",
    "blank after sign": "Nr;y;x\n1;- 3897,75;+ 1567,15\n2;+ 275,04;- 95,05",
    "quotes after blank": 'y, x, point\n-3897.75, 1567.15, "1"\n275.04, -95.05, "2"',
    "compounds": "Pkt.-Nr.;GK-Rechtswert;Hochwert (GK)\n1;-3897,75;1567,15\n2;275,04;-95,05",
    "letters": "Nr;R-Wert;H-Wert\n1;-3897,75;1567,15\n2;275,04;-95,05",
    "cut short": "Punktnr.;Ordin.;Absz.\n1;-3897,75;1567,15\n2;275,04;-95,05",
    "labels": "1 Y=-3897.75 X=1567.15\n2 Y= 275.04 X= -95.05",
    "commented": "Nr;y;x\n1;-3897,75;1567,15\n#7;1,5;2,5\n2;275,04;-95,05",
    "title with cells": "Gemarkung;Altdorf;Flur 3\nNr;y;x\n1;-3897,75;1567,15\n2;275,04;-95,05",
    "printed form": "Verzeichnis;;;;;\nNr. des;Koordinaten im System Bochum;;;;Bemerkungen\n"
    "Punktes;y;;x;;\n;±;m;±;m;\n1;2;3;4;5;6\n1;-;3897,75;+;1567,15;Stein\n2;+;275,04;-;95,05;",
    "headings on each page": "Punkt;Koordinaten;\nNr.;Rechts;Hoch\n1;2;3\n1;-3897,75;1567,15\n"
    "Punkt;Koordinaten;\nNr.;Rechts;Hoch\n1;2;3\n2;275,04;-95,05",
    "aligned signs": "Nr.        Ordinate       Abszisse\n1     -     3897,75   +    1567,15\n"
    "2     +      275,04   -      95,05",
    "aligned rows": "Punkt      Koordinaten\nNr.       y           x\n         [m]         [m]\n"
    "------------------------\n1     -3897,75   1567,15\n2       275,04    -95,05",
}


@pytest.mark.parametrize("name", LISTS)
def test_forms_of_a_list(read, name):
    found = read(LISTS[name])
    assert (found.places, found.rejected) == (TWO_POINTS, [])


def test_small_whole_numbers_are_not_taken_for_a_row_of_column_numbers(read):
    assert len(read("point,easting,northing\n1,2,3\n4,5,6").places) == 2


def test_latitude_and_longitude_in_three_columns_each(write):
    text = "Punkt;Breite;;;Länge;;\nA;51;29;40,12;7;12;55,30\n"
    point = only(api.read(write("a.csv", text), system="EPSG:4314").points)
    close([point.northing, point.easting], [51 + 1780.12 / 3600, 7 + 775.3 / 3600], 1e-10)


def test_a_code_may_stand_before_the_coordinates_of_a_list_without_headings(read):
    found = read("2;10;388477.479;5822867.945\n4;10;388260.357;5823065.983")
    assert found.places[0] == ("2", 388477.479, 5822867.945, None)
    assert found.points[0]["code"] == "10"


def test_a_column_of_zones_keeps_another_zone_out(write):
    text = "Punkt;Zone;Ost;Nord\n1;32U;500000,5;5700000,5\n2;33U;400000,5;5700000,5\n"
    assert only(api.read(write("a.csv", text), system="EPSG:25832").rejected).line == 3


DMS = round((44 + 22 / 60 + 40 / 3600) / 0.9, 5)
DIRECTIONS = [
    ("Richtung [°];Min;Sek", "44;22;40", {}, DMS),
    ("Richtung;;", "44;22;40", {"angle_unit": "dms"}, DMS),
    ("Direction D;M;S", "44;22;40", {}, DMS),
    ("Richtung;;", "44;22;40", {"angle_unit": "gon"}, 44.224),
    ("Richtung g;c;cc", "44;2;4,5", {}, 44.02045),
    ("Richtung Grad;Minuten", "44;22,5", {}, round(44.375 / 0.9, 5)),
    ("Richtung", "44°22',5", {}, round(44.375 / 0.9, 5)),
    ("Richtung", "44ᵍ22ᶜ40ᶜᶜ", {}, 44.224),
    ("Richtung [gon]", "44 22 40", {}, 44.224),
    ("Richtung [gon]", "44,22 40", {}, 44.224),
    ("Richtung [gon]", "1.750524E+02", {}, 175.0524),
    ("Horiz. Angle (deg)", "45", {}, 50),
    ("Hz-Ablesung in gon", "45", {}, 45),
]


@pytest.mark.parametrize(("heading", "cells", "given", "gon"), DIRECTIONS)
def test_forms_of_a_direction(read, heading, cells, given, gon):
    found = read(f"Standp.;Zielp.;{heading};Strecke [dm]\n1;6;{cells};1904", **given)
    assert found.sights("direction", "distance") == [("1", "6", gon, 190.4)]


@pytest.mark.parametrize(
    ("cell", "gon"),
    [("N 45 00 00 E", 50), ("S 9°00' O", 190), ("S18°00'00\"W", 220), ("N 27 00 W", 370)],
)
def test_quadrant_bearings(read, cell, gon):
    assert read(f"from;to;bearing\n1;2;{cell}").sights("bearing") == [("1", "2", gon)]


@pytest.mark.parametrize(
    ("heading", "cell", "zenith"),
    [
        ("Vertikalwinkel [gon]", "98,5", 98.5),
        ("Vertikalwinkel [gon]", "398,5", 101.5),
        ("Höhenwinkel [gon]", "60", 40),
        ("±;Neigungswinkel [°]", "-;9", 110),
    ],
)
def test_angles_from_the_zenith_or_the_horizon(read, heading, cell, zenith):
    found = read(f"Stand;Ziel;{heading};Schrägentf.\n1;2;{cell};10,0")
    assert found.sights("zenith", "slope_distance") == [("1", "2", zenith, 10)]


def test_faces_side_by_side_are_averaged_and_checked(write):
    book = (
        "Stand-;Ziel-;Horizontalrichtung [gon];;;Strecke;;i;t\n"
        "punkt;punkt;Lage I;Lage II;Mittel;hin;zurück;m;m\n"
        "S;A;0,000;200,002;0,001;;;1,5;1,3\n"
        ';N;100,002;300,000;100,001;50,00;50,02;;"\n'
    )
    known = write("k.csv", "point,easting,northing\nS,0,0\nA,0,100\n")
    found = api.compute(write("b.csv", book), control=known)
    point = found.points.set_index("point").loc["N"]
    close([point.easting, point.northing], [50.01, 0], 1e-6)
    close(checks(found, "face_difference").value.abs(), [0.002, 0.002], 1e-9)


def test_the_second_face_need_not_name_its_target(read):
    text = "Standpunkt,Zielpunkt,R [gon]\nS,A,1.0\n,,201.0\n,,1.0\n,B,5.0\n,,7.0"
    found = read(text)
    assert found.sights() == [("S", "A"), ("S", "A"), ("S", "B")]
    assert [row["line"] for row in found.rejected] == [4, 6]


@pytest.mark.parametrize("ditto", ['"', "-„-", "dto.", "Desgl.", "”", "dgl.", "''", "wie vor"])
def test_dittos_repeat_the_cell_above(read, ditto):
    text = f"Zug;Stand;Ziel;Strecke;Zielhöhe\nZ;1;6;5,5;1,3\n{ditto};{ditto};7;6,5;{ditto}"
    assert read(text).sights("distance", "target_height")[1] == ("1", "7", 6.5, 1.3)


def test_a_ditto_under_an_unreadable_row_repeats_nothing(read):
    found = read("Stand;Ziel;Strecke\n1;6;5,5\n1;7;6;5\n1;dto.;7,5")
    assert (found.sights(), len(found.rejected)) == ([("1", "6")], 2)


def test_a_commented_row_still_names_the_station_below(read):
    assert read("Stand;Ziel;Strecke\n1;6;5,5\n#2;7;6,5\n;8;7,5").sights() == [
        ("1", "6"),
        ("2", "8"),
    ]


def test_titles_name_the_stations_of_a_book_without_that_column(read):
    page = "Standpunkt {}\nPunkt  Richtung [gon]  Strecke\n{}      10,5            20,5\n"
    assert read(page.format(11, 1) + page.format(12, 2)).sights() == [("11", "1"), ("12", "2")]


@pytest.mark.parametrize(
    "text",
    [
        "Anfang;Ende;Punkt;Abszisse;Ordinate;\n;;;;links;rechts\nA;B;1;10,5;2,5;\n;;2;11,5;;3,5",
        "Anfang;Ende;Punkt;Abszisse;Ordinate;l/r\nA;B;1;10,5;2,5;l\n;;2;11,5;3,5;r",
        "Anfang;Ende;Punkt;Abszisse;±;Ordinate\nA;B;1;10,5;-;2,5\n;;2;11,5;+;3,5",
    ],
)
def test_the_side_of_an_offset(read, text):
    assert read(text).sights("offset") == [("A", "1", -2.5), ("A", "2", 3.5)]


@pytest.mark.parametrize(
    "text",
    [
        "Flurstück;;Grenzpunkte;Größe;;\nZähler;Nenner;;ha;a;m²\n12;1;1 2 3;2;85;00",
        "Flurstück;Nenner;Grenzpunkte;Fläche;Reinertrag\n12;1;1 2 3;28500;12,5",
        "Flurstück;Grenzpunkte;Fläche\n12/1;1;20000\n;2;8500\n;3;",
        "Flurstück;Grenzpunkte;Fläche\n12/1;1;28500\n12/1;2;28500\ndto.;3;28500",
    ],
)
def test_forms_of_a_register(read, text):
    (tract,) = read(text).reading.tracts
    assert (tract.name, tract.official_area, tract.boundary) == ("12/1", 28500, [["1", "2", "3"]])


def test_one_area_in_two_units_is_not_added_up(read):
    found = read("Parzelle;Punkte;Fläche [ha];Fläche [m²]\n1;1 2 3;2,85;28500\n2;1 2 3;;50")
    assert "cannot be parts of one area" in found.rejected[0]["reason"]


LIST, BOOK = "Nr;y;x;{}\n1;1,5;2,5;{}", "Stand;Ziel;Strecke;{}\n1;2;10,5;{}"
REGISTER = "Flurstück;Grenzpunkte;{}\n1;1 2 3;{}"
STOPS = [
    (BOOK.format("Kram", "7"), "'Kram'", {"attributes": ["kram"]}),
    (BOOK.format("Zuschlag", "0,02"), "'Zuschlag'", {"attributes": ["Zuschlag"]}),
    (BOOK.format("", "25"), "'column 4'", {"attributes": ["column 4"]}),
    (BOOK.format("Hw", "2,5"), "'Hw'", {"columns": ["Stand", "Ziel", "Strecke", "Zielhöhe"]}),
    (LIST.format("Höhe Pfeiler", "99,1"), "Pfeiler", {"columns": ["Nr", "y", "x", "Höhe"]}),
    (LIST.format("Einheit", "Ruten"), "'Einheit'", {"attributes": ["Einheit"]}),
    (LIST.format("Units", "US survey foot"), "'Units'", {"attributes": ["Units"]}),
    ("Nr;y;Lage;x\n1;1,5;westl.;2,5", "'Lage'", {"attributes": ["Lage"]}),
    (BOOK.format("bearing;Quadrant", "41 12 30;SW"), "'SW'", {"attributes": ["Quadrant"]}),
    (BOOK.format("dh;Sinn", "0,7;fällt"), "'fällt'", {"attributes": ["Sinn"]}),
    ("Nr;y (ft);x (ft);Elev\n1;1,5;2,5;3,5", "'Elev' has no unit", {"length_unit": "foot"}),
    ("Punkt;R;V [mm]\nA;1,5;\nB;;500", "'R' has no unit", {"length_unit": "m"}),
    ("Punkt;R;V\nA;1500;\nB;;500", "too large", {"columns": ["Punkt", "R [mm]", "V [mm]"]}),
    ("Maße in Wiener Klaftern\nNr;y;x\n1;1,5;2,5", "Klaftern", {"length_unit": "vienna-klafter"}),
    ("Flächen in Hektar\n" + REGISTER.format("Fläche", "1,25"), "Hektar", {"area_unit": "ha"}),
    (REGISTER.format("Area (acres)", "2.5"), "acres", {"area_unit": "acre"}),
    (REGISTER.format("Dinge;m2", "12;45"), "'Dinge'", {"attributes": ["Dinge"]}),
    (BOOK.format("Direction (DMS)", "45.3000"), "45.3000", {"angle_unit": "packed"}),
    ("Nr;y;;x;\n1;3897;75;1567;15", "'column 3'", {"columns": ["Nr", "y", "cm", "x", "cm"]}),
    ("Nr;y;±;x\n1;1,5;-;2,5", "'±'", {"columns": ["Nr", "y", "sign x", "x"]}),
    ("Nr;Q;L;Höhe\n1;1,5;2,5;3,5", "'Q'", {"columns": ["Nr", "y", "x", "Höhe"]}),
    ("Nr.;Name;y;x\n501;Kirche;1,5;2,5", "'Nr.' or 'Name'", {"attributes": ["Name"]}),
    ("Nr;y;x\n;Lachten;Lachten\n1;1,5;2,5", "Lachten", {"length_unit": 2.0}),
    ("Stand;Ziel;Strecke [Ellen]\n1;2;10,5", "Ellen", {"length_unit": 0.6}),
    (BOOK.format("Richtung;;", "44;22;40"), "'44'", {"angle_unit": "dms"}),
    ("Stand;Ziel;Richtung\n1;2;44 72 40\n1;3;44 22 85", "44 72 40", {"angle_unit": "gon"}),
    (
        BOOK.format("Vertikalwinkel [gon]", "80,0"),
        "'Strecke' may be the slope",
        {"columns": ["Stand", "Ziel", "slope distance", "zenith [gon]"]},
    ),
    (
        BOOK.format("Richtung [Strich]", "12"),
        "Strich",
        {"columns": ["Stand", "Ziel", "Strecke", "Richtung [gon]"]},
    ),
    ("Punkt;Winkel [gon];Strecke\n1;10,5;20,5", "no station", {"station": "S"}),
    (REGISTER.format("Fläche", "28.500"), "28.500", {"decimal": ","}),
    (REGISTER.format("Maß", "28500"), "'Maß'", {"columns": ["Parzelle", "Punkte", "Fläche"]}),
    ("1;100;200.5;300.5", "no headings", {"columns": ["Nr", "y", "x", "Höhe"]}),
]


@pytest.mark.parametrize(("text", "named", "advised"), STOPS)
def test_a_stop_names_its_cause_and_a_setting_that_works(read, text, named, advised):
    with pytest.raises(RefusedFileError) as stop:
        read(text)
    assert named in str(stop.value)
    assert next(iter(advised)) in str(stop.value)
    found = read(text, **advised)
    assert found.reading.record_lines
    assert not found.rejected


def test_a_setting_for_one_old_unit_does_not_serve_another(read):
    with pytest.raises(RefusedFileError, match="Fuß"):
        read("Nr;y [Ruten];x [Ruten];Höhe [Fuß]\n1;1,5;2,5;3,5", length_unit="prussian-rute")


def test_plain_attributes_pass_and_are_named(read):
    found = read(",point,easting,northing,Baujahr,value,Lage,Flur\n0,A,1.5,2.5,1990,0.25,N,3")
    assert found.points[0]["extra:value"] == "0.25"
    assert "not used: value" in found.notes
    book = read(BOOK.format("Datum;Beobachter;Luftdruck [hPa]", "1.5.1950;B;973,4"))
    assert "no result: Datum, Beobachter" in book.notes
    assert "not used: Luftdruck [hPa]" in book.notes


def test_a_column_that_fills_only_far_down_still_stops_the_book(read):
    with pytest.raises(RefusedFileError, match="line 1502"):
        read("Stand;Ziel;Strecke;\n" + "1;2;10,5;\n" * 1500 + "1;3;10;5")


# Each form gives the headings of a value's columns, row by row, and its cells.
def _parts(value):
    return "-" if value < 0 else "+", *divmod(abs(value), 100)


SPREADS = [
    (["{}"], [""], lambda s, m, cm, mark: [f"{s.strip('+')}{m}{mark}{cm:02}"]),
    (["{} [m]"], [""], lambda s, m, cm, mark: [f"{s} {m}{mark}{cm:02}"]),
    (["{}"], ["cm"], lambda s, m, cm, mark: [f"{s}{m * 100 + cm}"]),
    (["{}"], ["Zoll"], lambda s, m, cm, mark: [f"{s}{m * 40}"]),
    (["±", "{}"], ["", "m"], lambda s, m, cm, mark: [s, f"{m}{mark}{cm:02}"]),
    (["", "{}"], ["", ""], lambda s, m, cm, mark: [s.strip("+"), f"{m}{mark}{cm:02}"]),
    (["Z.", "{}"], ["", ""], lambda s, m, cm, mark: [s.strip("+"), f"{m}{mark}{cm:02}"]),
    (["{}", ""], ["", ""], lambda s, m, cm, mark: [s, f"{m}{mark}{cm:02}"]),
    (["{}", "Vorz."], ["", ""], lambda s, m, cm, mark: [f"{m}{mark}{cm:02}", s]),
    (["{}", ""], ["", ""], lambda s, m, cm, mark: [f"{m}{mark}{cm:02}", s.strip("+")]),
    (["{}", ""], ["m", "cm"], lambda s, m, cm, mark: [f"{s}{m}", f"{cm}"]),
    (["{}", ""], ["", ""], lambda s, m, cm, mark: [f"{s}{m}", f"{cm:02}"]),
    (["{}", "Rest"], ["", ""], lambda s, m, cm, mark: [f"{s}{m}", f"{cm:02}"]),
    (["{}", "", ""], ["±", "m", "cm"], lambda s, m, cm, mark: [s, f"{m}", f"{cm:02}"]),
    (
        ["{}", ""],
        ["+", "-"],
        lambda s, m, cm, mark: [f"{m}{mark}{cm:02}" * (s == side) for side in "+-"],
    ),
]
AXES = [("y", "x"), ("Ordinate", "Abszisse"), ("GK-Rechtsw.", "GK-Hochw."), ("quer", "längs")]
centimetres = st.integers(-999_999, 999_999)


@settings(max_examples=300)
@given(
    values=st.lists(st.tuples(centimetres, centimetres), min_size=1, max_size=4),
    spreads=st.tuples(st.sampled_from(SPREADS), st.sampled_from(SPREADS)),
    axes=st.sampled_from(AXES),
    marks=st.sampled_from([";,", ";.", ",.", "\t,", "|.", " ,"]),
    extras=st.sets(st.sampled_from(["title", "numbers", "sum", "comment", "remark"])),
)
def test_any_form_gives_the_same_points_or_says_why_not(
    tmp_path_factory, values, spreads, axes, marks, extras
):
    separator, mark = marks

    def row(name, pair):
        cells = (form[2](*_parts(v), mark) for form, v in zip(spreads, pair, strict=True))
        return [name, *(cell for own in cells for cell in own)]

    upper = ["Nr.", *(h.format(a) for form, a in zip(spreads, axes, strict=True) for h in form[0])]
    lower = ["", *(cell for form in spreads for cell in form[1])]
    rows = [upper, *[lower] * any(lower)]
    rows += [[str(k + 1) for k in range(len(upper))]] * ("numbers" in extras)
    rows += [row(f"{k + 101}", pair) for k, pair in enumerate(values)]
    rows += [row("#9", (150, 250))] * ("comment" in extras)
    rows += [row("Summe", map(sum, zip(*values, strict=True)))] * ("sum" in extras)
    if "remark" in extras:
        rows = [
            [*cells, "Bem." if cells is upper else "Stein" * ("101" in cells)] for cells in rows
        ]
    if separator == " ":
        rows = [[f"{name:<6}", *(f"{cell:>16}" for cell in cells)] for name, *cells in rows]
    text = "Verzeichnis 3\n" * ("title" in extras) + "\n".join(map(separator.join, rows))
    try:
        found = tables.read(tmp_path_factory.getbasetemp() / "form", text)
    except RefusedFileError:
        assert not (spreads[0] is spreads[1] in SPREADS[:2] and axes != AXES[-1]), text
        return
    truth = {f"{k + 101}": (y / 100, x / 100, None) for k, (y, x) in enumerate(values)}
    assert all(truth.get(name) == tuple(place) for name, *place in found.places), text
    assert len(found.places) + len(found.rejected) >= len(truth), text
    assert all(abs(own.written - own.computed) <= own.rounding for own in found.reading.sums), text


@pytest.mark.parametrize(
    ("name", "given", "records"),
    [
        ("sets_in_two_faces.csv", {}, 48),
        ("sights_with_tabs.csv", {"angle_unit": "deg", "station": "1"}, 10),
        ("no_headings.csv", {}, 5),
        ("labelled_columns.bav", {}, 11),
    ],
)
def test_real_tables(reference, name, given, records):
    """The counts are those of the files' own rows."""
    found = api.read(reference / "as-found/tables" / name, **given)
    assert len(found.points) + len(found["observations"]) == records
    assert found.rejected.empty


def test_a_name_with_a_comment_mark_survives_a_data_frame_and_our_own_csv(festpunkt, write):
    frame = pd.DataFrame({"point": ["#12", "13"], "easting": [1.5, 2.5], "northing": [3.5, 4.5]})
    assert list(api.read(frame).points.point) == ["#12", "13"]
    quoted = write("a.csv", 'point,easting,northing\n"#12",500000.5,5700000.5\n')
    out = festpunkt("convert", quoted, "--from", "EPSG:25832", "--to", "EPSG:25833").out
    assert list(api.read(write("b.csv", out)).points.point) == ["#12"]


@pytest.mark.parametrize(
    "text",
    [
        "Nr;y (westlich);x\n1;1,5;2,5",
        "Nr;y;x;Höhe;Quadrant\n1;1,5;2,5;3,5;SW",
        "Stammnummer;Teil;Grenzpunkte;Fläche\n12;1;1 2 3;500",
        "Anfang;Ende;Punkt;Abszisse;Ordinate;Seite\nA;B;1;10,5;2,5;-",
        "Nr;-y;-x\n1;1,5;2,5",
        "Nr;y;x;Höhe\n;-;-;+\n1;1,5;2,5;3,5",
        "Anfang;Ende;Punkt;Abszisse;Ordinate (links +)\nA;B;1;10,5;2,5",
        "Punkt;Interior angle;Distance;y;x\nA;90 00 00;10,5;1,5;2,5",
    ],
)
def test_a_heading_that_may_turn_its_values_round_stops_the_file(read, text):
    with pytest.raises(RefusedFileError):
        read(text)


def test_old_areas_in_two_columns(read):
    """A Joch has 1,600 square Klafter, so this is 2.5 Joch."""
    text = "Parzelle;Punkte;Fläche;\n;;Joch;□Klafter\n1;1 2 3;2;800\n2;1 2 3;1;0"
    mixed, one = read(text, area_unit="vienna-joch").reading.tracts
    close(mixed.official_area / one.official_area, 2.5, 1e-12)


RUTE, MORGEN = 3.76624**2, {"area_unit": "prussian-morgen"}  # m² in a square Rute; a Morgen has 180


@pytest.mark.parametrize(
    ("heading", "cell", "ruten"),
    [
        ("Fläche", "3 Morgen 45 Ruten", 585),
        ("Fläche", "3 Mg 45 □R.", 585),
        ("Fläche", "3 M 45 Quadrat-Ruthen", 585),
        ("Fläche [Morgen Ruten]", "3 45", 585),
        ("Fläche in Quadratruten", "45", 45),
        ("Fläche [QR]", "45", 45),
        ("Fläche [Ruthen]", "45", 45),
    ],
)
def test_an_old_area_counts_in_the_unit_that_it_names(read, heading, cell, ruten):
    (tract,) = read(REGISTER.format(heading, cell), **MORGEN).reading.tracts
    close(tract.official_area, ruten * RUTE, 1e-6)


@pytest.mark.parametrize(
    ("cell", "unit"),
    [
        ("45 Ruten 20 Fuß", "prussian-morgen"),
        ("3 Tagwerk 45 Dezimal", "bavarian-tagwerk"),
        ("3 Morgen 45 Ruten", "bavarian-tagwerk"),
        ("3 acres 2 roods", "acre"),
    ],
)
def test_an_old_area_in_other_units_is_rejected(read, cell, unit):
    found = read(REGISTER.format("Fläche", f"{cell}\n2;1 2 3;1"), area_unit=unit)
    assert [row["line"] for row in found.rejected] == [2]


@pytest.mark.parametrize(
    ("heading", "unit"),
    [("Quadratruten", "ha"), ("Fläche [Ruten]", "m2"), ("Quadratklafter", "prussian-morgen")],
)
def test_a_heading_that_contradicts_the_unit_of_area_stops_its_file(read, heading, unit):
    with pytest.raises(RefusedFileError, match="area_unit"):
        read(REGISTER.format(heading, "45"), area_unit=unit)


@pytest.mark.parametrize(
    ("units", "cells"), [("[m];cm", "1;52,5"), ("[dm];cm;mm", "15;2;5"), ("[cm];mm", "152;5")]
)
def test_the_parts_of_a_length_follow_its_first_unit(read, units, cells):
    assert read(f"Stand;Ziel;Strecke {units}\nA;B;{cells}").sights("distance") == [
        ("A", "B", 1.525)
    ]


@pytest.mark.parametrize(
    ("settings", "metres"),
    [
        ({"system": "EPSG:2263"}, 1200 / 3937),
        ({"length_unit": "us-foot"}, 1200 / 3937),
        ({"length_unit": "prussian-rute"}, 0.3048),
        ({}, 0.3048),
    ],
)
def test_feet_in_a_heading_are_those_of_the_system_or_setting(write, settings, metres):
    found = api.read(write("a.csv", "Nr;E [ft];N [ft]\n1;1000000,0;200000,0\n"), **settings)
    close(only(found.points).easting, 1e6 * metres, 1e-6)


def test_a_bearing_is_kept_beside_a_lone_second_distance(read):
    found = read("Stand;Ziel;Richtungswinkel [gon];Strecke I;Strecke II\nA;B;10;;20,5")
    assert found.sights("bearing", "distance") == [("A", "B", 10, None), ("A", "B", None, 20.5)]


@pytest.mark.filterwarnings("error")
def test_an_empty_column_of_vertical_angles_says_nothing(read):
    assert "horizon" not in read("Stand;Ziel;Hz [gon];Vertikalwinkel [gon]\nA;B;10;").notes


@pytest.mark.parametrize(
    ("title", "station"),
    [
        ("Stand 12", "12"),
        ("Station No. 12 (Kirche)", "12"),
        ('"Standpunkt auf 12";;', "12"),
        ("Standpunkt 12 a", "12 a"),
        ("Standpunkt A Kirchturm", "A"),
        ("Standpunkt Kirche Fortsetzung", "Kirche"),
        ("Standpunkt Kirche Nord", "Kirche Nord"),
        ("Standpunkt Fortsetzung", "S"),
        ("Stand: 31.12.1900", "S"),
        ("Stand vom 1. Mai", "S"),
        ("Stand Mai 1900", "S"),
    ],
)
def test_a_title_names_its_station_in_full_and_a_date_names_none(read, title, station):
    found = read(f"{title}\nZiel;Hz [gon];Strecke\n1;10;100", station="S")
    assert found.sights() == [(station, "1")]


@pytest.mark.parametrize("title", ["Standpunkt 12 i = 1,55", "Standpunkt Kirche, i=1,55"])
def test_a_title_with_an_instrument_height_stops_its_file(read, title):
    with pytest.raises(RefusedFileError, match="more than the station's name"):
        read(f"{title}\nZiel;Hz [gon];Strecke\n1;10;100")


def test_two_dotted_parts_beside_three_are_rejected(read):
    assert len(read("Parzelle;Punkte;Fläche [ha]\n1;1 2 3;1.23.45\n2;1 2 3;8.05").rejected) == 1


def test_an_unknown_title_ends_its_station(read):
    found = read("Ziel;Hz [gon];Strecke\nStandpunkt PP 1\n1;10;100\nAufst. B;;\n2;20;100")
    assert found.sights() == [("PP 1", "1")]
    assert [row["line"] for row in found.rejected] == [4, 5]


def test_a_bare_height_beside_coordinates_in_feet_is_noted(write):
    found = api.read(write("a.csv", "Nr;E;N;Elev\n1;1000000,5;200000,5;30,5\n"), system="EPSG:2263")
    assert "Elev is in metres" in " ".join(only(found["sources"]).detected)


@pytest.mark.parametrize("count", [3, 500, 1500, 2500])
@pytest.mark.parametrize(
    ("headings", "usual", "last", "expected"),
    [
        ("Nr;;Rechts;Hoch", "", "-", -7.5),
        ("Nr;V;Rechts;Hoch", "", "−", None),
        ("Nr;Rechts;;Hoch", "", "-", -7.5),
        ("Nr;;Rechts;Hoch", "-", "+", 7.5),
        ("Nr;Lage;Ordinate;Abszisse", "", "-", None),
        ("Nr;Lage;Ordinate;Abszisse", "O", "W", None),
    ],
)
def test_a_late_sign_counts_like_an_early_one(read, count, headings, usual, last, expected):
    """A minus was refused or, further down, passed over. None stands for a refusal."""
    rows = [f"{k};{sign};7,5;2,5" for k, sign in enumerate([usual] * count + [last], 1)]
    text = "\n".join([headings, *rows, ""])
    if expected is None:
        with pytest.raises(RefusedFileError, match="not understood"):
            read(text)
    else:
        assert read(text).places[-1][1:3] == (expected, 2.5)


def test_a_late_sign_counts_in_a_frame():
    frame = pd.DataFrame({"point": range(2500), "": "", "easting": 7.5, "northing": 2.5})
    frame.loc[2499, ""] = "-"
    assert api.read(frame).points.easting.tolist() == [7.5] * 2499 + [-7.5]
