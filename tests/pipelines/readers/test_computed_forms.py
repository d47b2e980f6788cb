"""Forms that hold their own sums and results. The synthetic ones are worked by hand."""

from functools import partial

import pytest

from pipelines import api
from pipelines.readers import text
from tests.helpers import checks, close, only, place, statuses
from tests.pipelines.readers import tables


@pytest.fixture
def read(tmp_path):
    return partial(tables.read, tmp_path / "a")


SUMMED = "Nr;y;x\n1;-3897,75;1567,15\n2;-3275,04;1495,05\nÜbertrag;-7172,79;3062,20\n"
SUMMED += "3;-2613,60;1596,72\nSumme:;-9786,39;4658,92\n"


@pytest.mark.parametrize("block", [2**22, 40])
def test_sums_and_carry_overs_are_checks_and_no_points(write, monkeypatch, block):
    monkeypatch.setattr(text, "_BLOCK_BYTES", block)
    found = api.read(write("a.csv", SUMMED))
    assert list(found.points.point) == ["1", "2", "3"]
    assert list(checks(found, "column_sum").status) == ["pass"] * 4


def test_a_failed_sum_flags_the_rows_of_its_page(write):
    found = api.read(write("a.csv", SUMMED.replace("3275,04", "3257,04")))
    failed = only(found.checks[found.checks.status == "fail"])
    close(failed.value, -18, 1e-6)
    assert statuses(found) == {"1": "flagged", "2": "flagged", "3": "ok"}


@pytest.mark.parametrize(
    "rows",
    [
        "Übertrag;10,5;20,5\n1;1,5;2,5\nSumme;12,0;23,0",
        "1;1,5;2,5\nSa.;1,5;2,5\n2;3,5;4,5\nSa.;3,5;4,5\nGesamtsumme;5,0;7,0",
        "1;1,5;2,5\n2;3,5;4,S\n3;1,0;1,0\nSumme;6,0;8,0",
    ],
)
def test_sound_sums_raise_no_alarm(write, rows):
    assert "fail" not in set(api.read(write("a.csv", f"Nr;y;x\n{rows}\n")).checks.status)


LEVELS = "Punkt;Rückblick;Vorblick\n501;1,523;\nW1;1,204;2,871\nÜbertrag;2,727;2,871\n"
LEVELS += "W2;0,412;3,105\n502;;1,403\nSumme;3,139;7,379\n"


@pytest.mark.parametrize(
    ("book", "height", "status"),
    [
        (LEVELS, 93.14, "unchecked"),
        (LEVELS.replace("Übertrag", ""), 93.14, "unchecked"),
        (LEVELS.replace("Übertrag", "riporto"), 93.14, "unchecked"),
        (LEVELS.replace(";2,871", ";-2,871").replace(";3,105", ";-3,105"), None, "flagged"),
        (LEVELS.replace("3,105", "3,015"), 93.23, "flagged"),
    ],
)
def test_the_sums_of_a_levelling_book(write, book, height, status):
    found = api.compute(write("a.csv", book), control=write("k.csv", "Punkt;Höhe\n501;97,380\n"))
    assert statuses(found)["502"] == status
    if height:
        close(found.points.set_index("point").height["502"], height, 1e-9)


def test_a_levelling_form_gives_its_bench_marks_and_not_its_results(write):
    book = (
        "Punkt;Ablesung;;;Höhenunterschied;;Höhe;Zielweite\n"
        ";rückw.;zwischen;vorw.;steigt;fällt;m;m\n"
        "A;1,500;;;;;100,000;30\n1;;1,200;;0,300;;100,301;10\n"
        "W;1,000;;0,500;0,700;;101,003;30\nB;;;2,000;;1,000;100,004;30\n"
    )
    found = api.compute(write("a.csv", book))
    close(abs(only(checks(found, "levelling_closure")).value), 0.004, 1e-9)
    close(found.points.set_index("point").height["W"], 101.002, 1e-9)


def test_a_line_does_not_close_on_its_own_result(write):
    book = "Punkt;R;V;Höhe\nA;+1,5;;100,0\nW;+1,0;-0,5;\nB;;-2,5;99,5\n"
    found = api.compute(write("a.csv", book))
    assert statuses(found) == {"A": "ok", "W": "unchecked", "B": "unchecked"}
    close(found.points.set_index("point").height["B"], 99.5, 1e-9)


def test_a_commented_turning_point_is_replaced_or_breaks_the_line(read):
    book = "Punkt;R;V\nA;1,5;\n#W;1,0;0,6\n{}B;;2,0\nC;1,0;\nD;;0,5"
    replaced = read(book.format("W;1,0;0,5\n")).sights("height_difference")
    assert replaced[:2] == [("A", "W", 1), ("W", "B", -1)]
    broken = read(book.format(""))
    assert (broken.sights(), len(broken.rejected)) == ([("C", "D")], 1)


# From B (0, 0), oriented on A in the south, east to 1 (100, 0), north to 2 (100, 80) and east to
# C (160, 80), oriented on D in the north.
FORMS = {
    "classic": "Punkt;Brechungswinkel;Seite;y;x\nA;;;0,0;-90,0\nB;300;100,00;0,0;0,0\n"
    "1;100;80,00;;\n2;300;60,00;;\nC;100;;160,0;80,0\nD;;;160,0;170,0",
    "sides at their end": "Station;Winkel;Strecke;y;x\nA;;;0,0;-90,0\nB;300;;0,0;0,0\n"
    "1;100;100,00;;\n2;300;80,00;;\nC;100;60,00;160,0;80,0\nD;;;160,0;170,0",
    "forward and back": "id;beta;s_rück;s_vor;y;x\nA;;;;0,0;-90,0\nB;300;;100,01;0,0;0,0\n"
    "1;100;99,99;80,00;;\n2;300;;60,00;;\nC;100;60,00;;160,0;80,0\nD;;;;160,0;170,0",
    "given bearings": "Punkt;β;t;s;y;x\nA;;0;;;\nB;300;;100,00;0,0;0,0\n"
    "1;100;;80,00;;\n2;300;;60,00;;\nC;100;0;;160,0;80,0\nD;;;;;",
    "two pages": "Punkt;Brechungswinkel;Seite;y;x\nA;;;0,0;-90,0\nB;300;100,00;0,0;0,0\n"
    "1;100;80,00;;\nLatus;400;;;\n1;;;;\n2;300;60,00;;\nC;100;;160,0;80,0\nD;;;160,0;170,0",
    "bearings only": "Punkt;Azimut;Strecke;y;x\nB;100;100,00;0,0;0,0\n"
    "1;0;80,00;;\n2;100;60,00;;\nC;;;160,0;80,0",
    "finished": "Zug 7\nPunkt;Brechungswinkel;Richtungswinkel;Strecke;Δy;Δx;y;x\n"
    "A;;;;;;0,0;-90,0\n;;0;;;;;\nB;300;;;;;0,0;0,0\n;;100;100,00;100,00;0;;\n1;100;;;;;100,1;0,0\n"
    ";;0;80,00;0;80,00;;\nÜbertrag;400;;180,00;;;;\n2;300;;;;;100,0;80,1\n;;100;60,00;60,00;0;;\n"
    "C;100;;;;;160,0;80,0\n;;0;;;;;\nD;;;;;;160,0;170,0\nSumme;800;;240,00;;;;\nSoll;800;;;;;;",
}


@pytest.mark.parametrize("name", FORMS)
def test_traverse_forms(write, name):
    found = api.compute(write("a.csv", FORMS[name]), angle_unit="gon")
    close([place(found, "1"), place(found, "2")], [100, 100 + 80j], 1e-6)
    assert found.points.set_index("point").method["1"].endswith("traverse")
    assert "fail" not in set(found.checks.status)
    assert found.rejected.empty


@pytest.mark.parametrize("name", FORMS)
def test_a_slip_in_a_traverse_form_flags_its_points(write, name):
    found = api.compute(
        write("a.csv", FORMS[name].replace(";80,00", ";60,00", 1)), angle_unit="gon"
    )
    assert statuses(found)["2"] == "flagged"


def test_a_finished_open_traverse_does_not_close_on_its_own_result(write):
    form = "Punkt;Brechungswinkel;Seite;y;x\nA;;;0,0;-90,0\nB;300;100,00;0,0;0,0\n"
    form += "1;100;80,00;100,0;0,0\n2;;;100,0;80,0"
    found = api.compute(write("a.csv", form), angle_unit="gon")
    assert [statuses(found)[name] for name in "12"] == ["unchecked"] * 2


RING = "A;{};10\nB;300;20\nC;300;10\nD;300;20\n"


@pytest.mark.parametrize("rows", [RING.format(300), RING.format("") + "A;300;"])
def test_a_ring_goes_round(read, rows):
    found = read(f"Punkt;Brechungswinkel [gon];Seite\n{rows}")
    assert ("A", "B", "D") in found.sights("backsight")
    assert ("D", "A", 20) in found.sights("distance")


@pytest.mark.parametrize("between", ["X;1;2;3;4", "#X;200;5", "#NV;200;5", "Zug 2", "Zug 2;;"])
def test_no_sight_leads_over_a_lost_point_or_into_the_next_traverse(read, between):
    rows = f"A;;\nB;200;10\nC;200;10\n{between}\nE;200;10\nF;200;10\nG;;"
    found = read(f"Punkt;Brechungswinkel [gon];Seite\n{rows}")
    assert found.sights("backsight") == [("B", "C", "A"), ("F", "G", "E")]
    assert {4, 6} <= {row["line"] for row in found.rejected}


@pytest.mark.parametrize(
    ("title", "name"),
    [
        ("Zug 2 von A nach C", "2"),
        ("Polygonzug No. 3:", "3"),
        ("Zug 2 a", "2 a"),
        ("Zug II. Ordnung", "II"),
        ("Zug von 1900", "von 1900"),
        ("Zug 12 nach 17", "12 nach 17"),
        ("Zug am Bach (Fortsetzung), Blatt 2", "am Bach"),
        ("Polygonzug", None),
    ],
)
def test_a_traverse_is_named_by_its_number_or_all_its_words(read, title, name):
    found = read(f"{title}\nPunkt;Brechungswinkel [gon];Seite\nA;;\nB;200;10\nC;;")
    assert found.sights("traverse") == [("B", "C", name)]


def test_titles_that_start_alike_part_two_traverses(read):
    """Taken for one title on two pages, they gave a side from C to E."""
    rows = "Zug von A nach C\nA;;\nB;200;10\nC;200;10\nZug von E nach G\nE;200;10\nF;200;10\nG;;"
    found = read(f"Punkt;Brechungswinkel [gon];Seite\n{rows}")
    assert found.sights("backsight") == [("B", "C", "A"), ("F", "G", "E")]


def test_a_row_that_starts_with_its_traverse_is_no_title(read):
    """Without the rows of A and E, the others were closed into a ring."""
    rows = ["A;;", "B;200;10", "C;200;10", "D;200;10", "E;;"]
    found = read("\nZug 2;".join(["Zug;Punkt;Brechungswinkel [gon];Seite", *rows]))
    assert found.sights("backsight") == [("B", "C", "A"), ("C", "D", "B"), ("D", "E", "C")]


def test_real_forms(reference):
    """The values are those of the data's README."""
    folder = reference / "as-found/tables"
    found = api.compute(folder / "traverse_form.csv", angle_unit="gon")
    close(only(checks(found, "angular_closure")).value, -0.0097, 1e-4)
    close(place(found, "p2"), 213.644 + 496.731j, 1e-3)
    ring = api.compute(folder / "ring_form.csv", angle_unit="gon")
    close(only(checks(ring, "angular_closure")).value, 0.0024, 1e-6)  # 1600 gon less the sum
    levels = api.compute(folder / "levelling_with_sum.csv")
    close(levels.points.set_index("point").height["B"], 651.902, 1e-9)


@pytest.mark.parametrize(
    "form",
    [
        "Punkt;R;V;Höhe\nA;1,50;;100,00\n1;1,20;0,60;101,00\n2;1,20;0,60;101,50\nA;;2,70;100,00",
        "Punkt;R;V;Höhe\nA;1,50;;100,00\n1;1,20;0,50;\nB;;0,70;\n;2,80;1,20;",
        "Punkt;Brechungswinkel [gon];Seite;y;x\nA;;;0,0;-90,0\nB;300;100,00;0,0;0,0\n"
        "1;100;70,00;100,0;0,0\n2;;;100,0;80,0",
    ],
)
def test_a_form_that_contradicts_its_own_results_flags_its_points(write, form):
    found = api.compute(write("a.csv", form))
    assert "fail" in set(checks(found, "column_sum").status)
    assert statuses(found)["1"] == "flagged"


def test_a_rounded_result_is_no_bench_mark(write):
    book = "Punkt;R;V;Höhe\nA;1,503;;100,00\n1;1,204;0,500;101,00\nB;;0,700;101,51"
    assert statuses(api.compute(write("a.csv", book)))["1"] == "unchecked"
