"""Digital levels. Synthetic lines are generated from TRUTH; real ones have their own results."""

from itertools import pairwise

import pytest

from pipelines import api
from pipelines.readers import SourceFile
from tests.helpers import checks, close, only
from tests.pipelines.readers.tables import read_counted

TRUTH = {"HP1": 50.0, "1": 50.3, "2": 49.45, "HP2": 51.0}
ORDERS = ["BF", "BFFB", "BFBF", "BBFF", "FBBF", "aBF", "aBFFB", "aBFBF", "aBBFF", "aFBBF"]


def m5(label, *blocks, marker="KD1"):
    cells = [f"{kind:<2} {value:>14.5f} m   " for kind, value in blocks] + [" " * 22] * 3
    return f"For M5|Adr     1|{marker} {label}|{'|'.join(cells[:3])}| "


def rec500(label, *blocks, marker=""):
    cells = [f"{k:<2}{v:>{w}.4f}" for (k, v), w in zip(blocks, (12, 13, 9), strict=False)]
    return f"      1 {label} {' '.join(cells)}"


def point(name, *blocks, number=1, code="", layout=m5):
    return layout(f"{name:>8}{code:>5} 10:01:021{number:>4}", *blocks)


def text(words, number=1, layout=m5):
    return layout(f"{words:<23}{number:>4}", marker="TO ")


def level_line(order="BF", stops=None, *, zero=0.0, results=True, **how):
    """`stops` are pairs of a name and a height. The level counts heights from `zero`."""
    stops = list(stops or TRUTH.items())
    rows = [text(f"Start-Line{order:>11}", **how)]
    rows.append(point(stops[0][0], ("Z", stops[0][1] - zero), **how))
    for k, (back, fore) in enumerate(pairwise(stops)):
        letters, horizon = order.removeprefix("a"), max(back[1], fore[1]) + 0.5 + k / 10
        if order.startswith("a") and k % 2:
            letters = letters.translate(str.maketrans("BF", "FB"))
        for letter in letters:
            name, height = back if letter == "B" else fore
            rows.append(point(name, (f"R{letter.lower()}", horizon - height), ("HD", 20), **how))
        rows += [point(fore[0], ("Z", fore[1] - zero), **how)] * results
    name, end = stops[-1]
    rows.append(point(name, ("Sh", end - stops[0][1]), ("dz", 0), ("Z", end - zero), **how))
    rows.append(point(name, ("Db", 60), ("Df", 60), ("Z", end - zero), **how))
    return [*rows, text("End-Line", **how)]


@pytest.fixture
def read(write):
    def read(rows):
        return read_counted(SourceFile("level", write("level", "\n".join(rows) + "\n")))[0]

    return read


@pytest.fixture
def compute(write):
    def compute(rows, known=None):
        control = {"control": write("known.csv", f"point,height\n{known}\n")} if known else {}
        return api.compute(write("level", "\n".join(rows) + "\n"), **control)

    return compute


def heights(found):
    return dict(zip(found.points.point, found.points.height.round(4), strict=True))


def assert_true(reading, truth=TRUTH):
    for sight in reading.sights:
        close(sight.height_difference, truth[sight.target] - truth[sight.station], 1e-9)
        assert not sight.level_result or abs(sight.level_result.misfit) < 1e-9


@pytest.mark.parametrize("order", ORDERS)
@pytest.mark.parametrize("layout", [m5, rec500])
@pytest.mark.parametrize("results", [True, False])
def test_every_reading_order(read, order, layout, results):
    rows = level_line(order, layout=layout, results=results)
    for reading in (read(rows), read(rows[1:])):  # also without the text that names the order
        assert len(reading.sights) == 3 * order.count("B")
        assert reading.sights[-1].level_result
        assert not reading.rejected_lines
        assert_true(reading)


@pytest.mark.parametrize("order", [*ORDERS, "FB"])
@pytest.mark.parametrize("results", [True, False])
def test_no_lost_line_pairs_readings_of_two_set_ups(read, order, results):
    rows = level_line(order, results=results)
    after = level_line("BF", [("X", 0), ("Y", 1)], number=2)
    for lost in range(len(rows)):
        reading = read([*rows[:lost], "#?!", *rows[lost + 1 :], *after])
        assert_true(reading, TRUTH | {"X": 0, "Y": 1})
        assert reading.sights[-1].target == "Y"


def test_german_words_and_turning_points_of_one_number(read):
    rows = level_line("BF", [("A", 1), ("0", 1.2), ("0", 1.9), ("B", 1.1)], results=False)
    for english, german in (("Start-Line         BF", "Zugbeginn          RV"), ("|Rb", "|Lr")):
        rows = [row.replace(english, german).replace("|Rf", "|Lv") for row in rows]
    sights = read(rows).sights
    close([s.height_difference for s in sights], [0.2, 0.7, -0.8], 1e-9)
    assert [s.target for s in sights] == ["0 (line 4)", "0 (line 6)", "B"]


def test_both_backsights_count(read):
    rows = level_line("BFFB")
    rows[5] = rows[5].replace("0.80000", "0.80100")
    close([s.height_difference for s in read(rows).sights[:2]], [0.300, 0.301], 1e-9)


def test_voided_readings_intermediate_sights_and_stake_out(compute):
    rows = level_line()
    rows[3:3] = [
        point("1", ("Rf", 1.9), ("HD", 21), code="#####"),
        point("1", ("Z", 48.9), code="#####"),
        text("Measurement repeated"),
        point("K", ("Rz", 0.7), ("HD", 9), ("Z", 50.1)),
        text("Stake out"),
        point("S", ("Z", 50.25)),
        point("S", ("Rz", 0.6), ("HD", 9), ("Z", 50.2)),
        point("S", ("dz", 0.05), ("Z", 50.25)),
    ]
    found = compute(rows)
    assert heights(found) == TRUTH | {"K": 50.1, "S": 50.2}
    assert set(found.points.method) == {"levelling", "station"}
    assert checks(found, "stored_height").status.tolist() == ["pass"] * 5
    assert any("not used: #####, Db, Df, Z, dz" in note for note in found.summary["notes"])


def test_single_points_from_a_backsight(compute):
    rows = [("A", ("Z", 7.0)), ("A", ("R", 1.5), ("HD", 9)), ("B", ("Rz", 1.2), ("Z", 7.3))]
    found = compute([point(*row, number="") for row in rows])
    assert heights(found) == {"A": 7.0, "B": 7.3}
    assert "listed" not in set(found.points.method)


def test_known_heights_replace_those_of_the_level(compute):
    """12 mm are spread over three sections of one length."""
    found = compute(level_line("BFFB"), "HP1,150.000\nHP2,151.012")
    assert heights(found) == {"1": 150.304, "2": 149.458}


def test_a_start_at_zero_yields_to_a_known_height_further_on(compute):
    found = compute(level_line(zero=50), "HP2,151.000")
    assert heights(found) == {"HP1": 150.0, "1": 150.3, "2": 149.45}
    assert len(found.points) == 3
    assert "fail" not in set(found["checks"].status)


@pytest.mark.parametrize("adjusted", [False, True])
def test_the_keyed_end_height_closes_the_line(compute, adjusted):
    rows = level_line()
    rows[-3] = point("HP2", ("Sh", 1), ("dz", 0.012), ("Z", 51.012))
    spread = {"1": 50.304, "2": 49.458, "HP2": 51.012}
    if adjusted:
        rows[4:11:3] = [point(name, ("Z", height)) for name, height in spread.items()]
    found = compute(rows)
    assert heights(found) == TRUTH | spread
    assert checks(found, "stored_height").status.tolist() == ["pass"] * (1 if adjusted else 3)


@pytest.mark.parametrize(("results", "flagged"), [(True, {"2", "HP2"}), (False, {"1", "2", "HP2"})])
def test_a_changed_reading_fails_against_the_levels_result(compute, results, flagged):
    rows = [row.replace("1.45000", "1.45100") for row in level_line(results=results)]
    found = compute(rows)
    close(checks(found, "stored_height").query("status == 'fail'").value.iloc[0], 0.001, 1e-9)
    assert set(found.points.query("status == 'flagged'").point) == flagged


def test_loops_from_zero_hang_on_the_line_with_a_real_height(compute):
    loop = level_line("BF", [("HP2", 51), ("1", 51.7), ("HP2", 51)], zero=51, number=2)
    apart = level_line("BF", [("X", 0), ("Y", 1)], number=3)
    found = compute([*loop, *level_line(), *apart])
    assert heights(found) == {
        **{name: height for name, height in TRUTH.items() if name != "1"},
        "1 (line 4)": 51.7,
        "1 (line 15)": 50.3,
    }
    assert set(found.rejected.reason_code) == {"point_undetermined"}


def test_a_line_is_continued_after_another(read):
    first, other = level_line(), level_line("BF", [("X", 0), ("Y", 1)], number=2)
    reading = read([*first[:5], *other, text("Cont-Line"), *first[5:]])
    assert_true(reading, TRUTH | {"X": 0, "Y": 1})
    assert sum(bool(s.level_result) for s in reading.sights) == 4


def test_a_gross_misclosure_makes_no_new_point(compute):
    found = compute(level_line("BF", [("A", 5), ("1", 5.5), ("2", 5.2), ("A", 6)]))
    assert only(checks(found, "levelling_closure")).status == "fail"


def test_a_named_point_at_two_heights_is_flagged(compute):
    found = compute(level_line("BF", [("A", 5), ("1", 5.5), ("A", 6), ("B", 5)]))
    assert only(checks(found, "duplicate_point")).status == "fail"
    assert found.points.set_index("point").status["A (line 7)"] == "flagged"


def test_real_lines(reference):
    found = api.compute(reference / "as-found" / "m5" / "dini_lines.dat")
    first = found["observations"].iloc[0]
    assert (first.line, first.station, first.target) == (5, "21", "12")
    close(first.height_difference_m, -0.0886, 1e-9)
    assert checks(found, "stored_height").status.tolist() == ["pass"] * 57
    close(checks(found, "levelling_closure").value, [0.0013, 0.0003], 1e-9)  # the level's dz


def test_real_loops_from_zero(reference):
    found = api.compute(reference / "as-found" / "rec500" / "dini_loops.txt")
    close(found["observations"].height_difference_m.iloc[0], -0.0264, 1e-9)
    assert set(checks(found, "stored_height").status) == {"pass"}
    assert "fail" not in set(checks(found, "levelling_closure").status)
    assert set(found.points.method) == {"levelling", "station"}


def test_a_real_gsi_file_that_lacks_a_set_up(reference):
    """Its block numbers jump from 191 to 197. In line 253 the readings contradict word 571 too."""
    found = api.compute(reference / "instruments" / "gsi" / "bme_test.gsi")
    assert checks(found, "stored_height").query("status == 'fail'").line.tolist() == [253, 531]
