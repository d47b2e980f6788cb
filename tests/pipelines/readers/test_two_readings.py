"""Titles, staff readings and areas that can be misread. All tables are synthetic.

Each expected value is worked by hand from the table and the sizes in config/units.toml.
"""

from functools import partial

import pytest

from pipelines import api
from pipelines.errors import RefusedFileError
from tests.helpers import close
from tests.pipelines.readers import tables


@pytest.fixture
def read(tmp_path):
    return partial(tables.read, tmp_path / "a")


LIST = "Punktnummer;Ostwert;Nordwert;Höhe\n1;377945,311;5707030,625;81,20"
TITLE = "Amtliche Festpunkte ETRS89/UTM32, Höhen im DHHN2016"


@pytest.mark.parametrize("separator", [";", "\t", ",", " "])
@pytest.mark.parametrize(
    "title",
    [
        TITLE,
        f"{TITLE}\n{TITLE}",
        f"{TITLE}\nGemarkung Neudorf, Flur 3",
        "Festpunkte und Höhen",
        "Festpunkte Höhen\nStand 1900\n",
        "Festpunkte;Höhen;;",
        "Stand 1900",
        "Stand der Messung",
    ],
)
def test_a_title_gives_way_to_the_headings_below(read, title, separator):
    table = LIST.replace(",", ".").replace(";", separator)
    found = read(f"{title}\n{table}")
    assert (found.places, found.rejected) == ([("1", 377945.311, 5707030.625, 81.2)], [])


def test_a_comma_in_a_title_does_not_split_the_rows(read):
    """Without headings, this gave the point "1;81" with a height of 2."""
    assert read(f"{TITLE}\nPunkt;Höhe\n1;81,2").places == [("1", None, None, 81.2)]
    with pytest.raises(RefusedFileError, match="columns"):
        read(f"{TITLE}\n1;81,2")


@pytest.mark.parametrize(
    "text",
    [
        f"Punkt;Höhe\nA;12,5\n{LIST}",
        f"Punkt Höhe\nA 12\n{LIST}",
        f"Bedingung;Punkte\nGerade;A B C\n{LIST}",
        "Nr;Y;X\nNr;X;Y\n1;2,5;3,5",
    ],
)
def test_real_headings_are_not_taken_for_a_title(read, text):
    with pytest.raises(RefusedFileError, match="second table"):
        read(text)


@pytest.mark.parametrize("first", ["A", "N", "Kirche"])
@pytest.mark.parametrize("row", ["{2};{1};{0}", "{0};{1};{2};{3}", "{3};{0};{1};{2}"])
def test_the_first_point_of_a_traverse_is_no_row_of_units(read, row, first):
    rows = [("Punkt", "Brechungswinkel [gon]", "Seite", "Bemerkung"), (first, "", "", "")]
    rows += [("B", "200", "10", "Stein"), ("C", "150", "20", ""), ("D", "", "", "")]
    found = read("\n".join(row.format(*cells) for cells in rows))
    assert found.sights("backsight") == [("B", "C", first), ("C", "D", "B")]


def test_an_indented_first_point_is_no_row_of_units(read):
    rows = [("Punkt", "Brechungswinkel [gon]", "Seite"), ("A", "", ""), ("B", "200", "10")]
    rows += [("C", "", "")]
    found = read("\n".join("{:>5}  {:>21}  {:>5}".format(*cells) for cells in rows))
    assert found.sights("backsight") == [("B", "C", "A")]


def test_a_row_of_units_may_have_an_unknown_word_under_the_points(read):
    found = read("Punkt;Rechts;Hoch\nNr.;cm;cm\n1;100;200")
    assert found.places == [("1", 1, 2, None)]


LEVELS = "Punkt;Rück;Zwischen;Vor\n"


def test_an_intermediate_beside_a_foresight_is_rejected(read):
    found = read(f"{LEVELS}A;1,5;;\nB;;1,1;\nC;;1,2;0,7")
    assert found.sights("height_difference") == [("A", "B", 0.4)]
    assert [(row["line"], "own row" in row["reason"]) for row in found.rejected] == [(4, True)]


def test_noughts_that_fill_empty_cells_are_no_second_reading(read):
    assert read(f"{LEVELS}A;1,5;0;\nB;;0;0,7").sights("height_difference") == [("A", "B", 0.8)]


@pytest.mark.parametrize("first", ["A;1,5;1,2;", "A;1,5;;1,2"])
def test_a_reading_beside_the_first_backsight_stops_the_file(read, first):
    """With a row for each set-up, each backsight was paired with the next set-up's foresight."""
    with pytest.raises(RefusedFileError, match="line 2: the levelling line starts"):
        read(f"{LEVELS}{first}\nB;1,3;;1,0")


SQUARE_RUTE, BAVARIAN_SQUARE_RUTE = 3.76624**2, 2.918592**2


def register(heading, *cells):
    rows = (f"{number};1 2 3;{cell}" for number, cell in enumerate(cells, 1))
    return "\n".join([f"Flurstück;Grenzpunkte;{heading}", *rows])


@pytest.mark.parametrize(
    ("heading", "cells", "unit", "square_metres"),
    [
        ("Fläche [km²]", ["0,02"], "ha", 20000),
        ("Fläche [qkm]", ["0,02"], None, 20000),
        ("Fläche (alt)", ["2"], "ha", 20000),
        ("Fläche [Mg]", ["2"], "prussian-morgen", 360 * SQUARE_RUTE),
        ("Fläche [sq ft]", ["100"], "acre", 9.290304),
        ("Fläche [Quadratmeter]", ["2"], "m2", 2),
        ("Fläche [Tagwerk Ruten]", ["3 45"], "bavarian-tagwerk", 1245 * BAVARIAN_SQUARE_RUTE),
        ("Fläche", ["3 Tagwerk 45 Ruten"], "bavarian-tagwerk", 1245 * BAVARIAN_SQUARE_RUTE),
        ("Fläche", ["3,45"], "bavarian-tagwerk", 1380 * BAVARIAN_SQUARE_RUTE),
        ("Fläche", ["1 120", "3 45"], "prussian-morgen", 300 * SQUARE_RUTE),
        ("Fläche", ["1 ha 2345 m²"], None, 12345),
        ("Fläche", ["1 234"], None, 1234),
        ("Fläche [ha]", ["3 45", "1 23 45"], None, 345),
        ("Fläche;m²", [";45"], None, 45),
    ],
)
def test_an_area_with_one_reading(read, heading, cells, unit, square_metres):
    found = read(register(heading, *cells), area_unit=unit)
    assert not found.rejected
    close(found.reading.tracts[0].official_area, square_metres, 1e-6)


@pytest.mark.parametrize("unit", [None, "ha", "bavarian-tagwerk"])
@pytest.mark.parametrize(
    "heading",
    ["Fläche [Dezimal]", "Fläche [1000 m²]", "Fläche [sq ft]", "Fläche [Mg]", "ha [km²]"],
)
def test_another_unit_in_a_heading_does_not_give_way_to_the_setting(read, heading, unit):
    with pytest.raises(RefusedFileError, match="is unknown, or is not that of area_unit"):
        read(register(heading, "2"), area_unit=unit)


@pytest.mark.parametrize(
    ("heading", "cells", "unit", "reason"),
    [
        ("Fläche", ["3 45", "1"], "bavarian-tagwerk", "two ways"),
        ("Fläche", ["3 Tagwerk 45", "1"], "bavarian-tagwerk", "two ways"),
        ("Fläche", ["3 2", "1"], "acre", "two ways"),
        ("Fläche", ["1 234", "1"], "vienna-joch", "two ways"),
        ("Fläche [ha]", ["3 45", "1"], None, "two ways"),
        ("Fläche", ["1 234", "3 45"], "prussian-morgen", "larger unit"),
        ("Fläche", ["1 Morgen 180 Ruten", "1"], "prussian-morgen", "larger unit"),
        ("Fläche", ["1 a 234 m²", "1"], None, "larger unit"),
        ("Fläche", ["1 23 456", "1"], None, "all three"),
        ("Fläche [ha]", ["1 234", "1 23 45"], None, "all three"),
        ("Fläche;m²", ["3;45", "45;45"], None, "different areas"),
    ],
)
def test_an_area_with_two_readings_is_rejected(read, heading, cells, unit, reason):
    found = read(register(heading, *cells), area_unit=unit)
    assert [(row["line"], reason in row["reason"]) for row in found.rejected] == [(2, True)]


SIGHTS = "Ziel;Hz [gon];Strecke\n1;10;100"


@pytest.mark.parametrize(
    "title", ["Stand 1900", "Stand: 05/1900", "Stand 1900/01", "Stand Ende 1900;;"]
)
def test_a_year_after_stand_is_a_date_only_if_the_station_is_named_otherwise(read, title):
    found = read(f"{title}\n{SIGHTS}\n{title}\n2;20;100", station="S")
    assert found.sights() == [("S", "1"), ("S", "2")]
    assert "is a date" in found.notes
    assert read(f"{title}\nStandpunkt 12\n{SIGHTS}").sights() == [("12", "1")]
    with pytest.raises(RefusedFileError, match=r"line 1: .* a station or a date"):
        read(f"{title}\n{SIGHTS}")


def test_a_year_after_stand_between_the_rows_stops_the_file(read):
    with pytest.raises(RefusedFileError, match=r"line 3: .* a station or a date"):
        read(f"{SIGHTS}\nStand 1900\n2;20;100", station="S")


@pytest.mark.parametrize("title", ["Standpunkt 1900", "Stand Nr. 1900"])
def test_a_station_may_have_the_number_of_a_year(read, title):
    assert read(f"{title}\n{SIGHTS}").sights() == [("1900", "1")]


@pytest.mark.parametrize("heading", ["Fläche (lt. Vertrag)", "Fläche (1891)", "area (deed)"])
def test_a_remark_in_a_heading_leaves_the_unit_to_the_setting(write, heading):
    found = api.read(write("r.csv", register(heading, "2")), area_unit="ha")
    assert found["parcels"].official_area_m2.tolist() == [20_000]
    assert "is taken to name no other unit" in " ".join(found["sources"].detected[0])


@pytest.mark.parametrize(
    ("heading", "unit", "square_metres"),
    [
        ("Fläche (pr. Morgen)", "prussian-morgen", 180 * 3.76624**2),
        ("Fläche (Magdeburger Morgen)", "prussian-morgen", 180 * 3.76624**2),
        ("Fläche (preuß. Quadratruten)", "square-prussian-rute", 3.76624**2),
        ("Fläche [□R]", "prussian-morgen", 3.76624**2),
        ("Fläche (m², gerundet)", "m2", 1),
        ("Fläche (volle m²)", "m2", 1),
    ],
)
def test_a_unit_may_come_with_further_words(write, heading, unit, square_metres):
    found = api.read(write("r.csv", register(heading, "2")), area_unit=unit)
    close(found["parcels"].official_area_m2, [2 * square_metres], 1e-6)


def test_thousands_before_a_unit_are_not_taken_for_decimals(write):
    found = api.read(write("r.csv", register("Fläche", "2.000 m²", "567,5 m²")), decimal=",")
    assert found["parcels"].official_area_m2.tolist() == [567.5]
    assert "thousands" in found.rejected.reason[0]


@pytest.mark.parametrize(
    "title",
    ["Koordinaten in m, Genauigkeit in cm", "Standardabweichung in mm", "Mittlerer Fehler in cm"],
)
def test_the_unit_of_errors_is_not_that_of_the_values(read, title):
    assert read(f"{title}\n{LIST}").places == [("1", 377945.311, 5707030.625, 81.2)]


@pytest.mark.parametrize("title", ["Höhen und Verbesserungen in cm", "Fehler in mm, Höhen in cm"])
def test_a_unit_that_may_be_that_of_the_values_still_stops_the_file(read, title):
    with pytest.raises(RefusedFileError, match="in cm"):
        read(f"{title}\n{LIST}")


@pytest.mark.parametrize("words", ["exzentrisch", "(exz.)", "Ex"])
def test_an_eccentric_station_is_not_taken_for_its_mark(read, words):
    with pytest.raises(RefusedFileError, match="Standpunkt 13"):
        read(f"Standpunkt 13 {words}\nZielpunkt;Richtung [gon];Strecke\n1;10,5;20,0\n2;30,5;25,0")
