"""Measured lines and conditions. Unless a test says otherwise, its truth is laid out by it."""

import cmath
import io
import math

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import least_squares

from pipelines import api
from tests import synthetic, village
from tests.benchmarks.villages import GRADES, adjusted_in_turn, falsified_copies, survey
from tests.helpers import checks, close, job, named, only, place
from tests.village import CHAIN_SKETCHES, MUST_BE_OK, MUST_NOT_BE_OK, ROUGH

MODES = {"computed": {}, "adjusted": {"adjust": True}, "robust": {"adjust": True, "robust": True}}
each_mode = pytest.mark.parametrize("mode", MODES.values(), ids=MODES)
HEADINGS = {
    "lines": "line_start,line_end,target,along,offset",
    "tapes": "station,target,distance",
    "conditions": "condition,points,value,sigma",
}
SQUARE = {"A": 0j, "B": 100 + 0j, "C": 100 + 80j, "D": 80j}


@pytest.fixture
def compute(write):
    """Each book is given as its rows, with semicolons between."""

    def run(known, settings=(), **books):
        files = [
            write(f"{name}.csv", "\n".join([HEADINGS[name], *rows.split(";"), ""]))
            for name, rows in books.items()
        ]
        rows = (f"{name},{at.real!r},{at.imag!r}\n" for name, at in known.items())
        control = write("known.csv", "point,easting,northing\n" + "".join(rows))
        return api.compute(files, control=control, rules="prussia-1881-2", **dict(settings))

    return run


def failed(tables):
    return tables.checks[tables.checks.status == "fail"]


@each_mode
def test_a_printed_chain_survey(compute, mode):
    """Abendroth's handbook, after ZfV 1898, pp. 490-499. Its figures are rounded to 1 cm."""
    known = {
        "76": -25331.48 - 25677.92j,
        "75": -25272.22 - 25655.77j,
        "46": -25202.91 - 25790.06j,
        "44": -25278.48 - 25819.48j,
    }
    printed = {
        "77F-II": ("76", 35.50, 0, -25290.92 - 25786.24j),
        "77a": ("76", 35.50, 60, -25234.74 - 25765.21j),
        "79F": ("76", 75.595, 0, -25304.98 - 25748.70j),
        "79": ("76", 75.595, 60, -25248.79 - 25727.67j),
        "80F": ("46", 20.46, 0, -25259.42 - 25812.06j),
        "81F": ("46", 40.92, 0, -25240.36 - 25804.64j),
        "77F-I": ("46", 57.92, 0, -25224.52 - 25798.48j),
    }
    rows = [
        f"44,{end},{name},{along},{offset}" for name, (end, along, offset, _) in printed.items()
    ]
    rows += ["44,76,76,151.19,", "44,46,46,81.12,", "75,76,76,63.28,"]
    # The handbook spreads each line's whole misclosure, as a scale that is free does.
    free = {"line_scale_sigma_ppm": 10_000} if mode else {}
    tables = compute(known, mode | free, lines=";".join(sorted(rows)))
    assert failed(tables).empty
    assert max(abs(place(tables, name) - row[3]) for name, row in printed.items()) < 0.0125


@each_mode
@pytest.mark.parametrize(
    ("books", "expected"),
    [
        ({"lines": "A,E,P,60,-4;A,E,B,100,;A,E,E,140,"}, {"P": 60 + 4j, "E": 140}),
        ({"lines": "S,E,A,30,;S,E,B,130,;S,E,E,150,"}, {"S": -30, "E": 120}),
        ({"lines": "A,B,P,-25,5;A,B,B,100,"}, {"P": -25 - 5j}),
        ({"lines": "A,C,X,,0;B,D,X,,0"}, {"X": 50 + 40j}),
        ({"conditions": "intersection,X A C B D,,"}, {"X": 50 + 40j}),
        ({"conditions": "Abstand,A B P,-6,;Abstand,B C P,-15,"}, {"P": 85 + 6j}),
        ({"conditions": "parallel,A B D P,,;straight,P B C,,"}, {"P": 100 + 80j}),
        ({"lines": "A,B,P,20,-9", "conditions": "same,P Q,,"}, {"Q": 20 + 9j}),
        (
            {"conditions": "straight,A P Q R B,,", "tapes": "A,P,10;P,Q,25;Q,R,20;R,B,45"},
            {"P": 10, "Q": 35, "R": 55},
        ),
    ],
    ids=lambda books: str(next(iter(books.values()))),
)
def test_each_construction(compute, mode, books, expected):
    known = SQUARE | ({"C": 100 + 60j} if "parallel" in books.get("conditions", "") else {})
    tables = compute(known, mode, **books)
    assert failed(tables).empty
    close([place(tables, name) for name in expected], list(expected.values()), 1e-4)


@each_mode
@pytest.mark.parametrize(
    ("tie", "side", "status"), [("", 1, "unchecked"), (";3,D,{}", 1, None), (";3,D,{}", -1, None)]
)
def test_a_house_turns_right_unless_a_measure_says_otherwise(compute, mode, tie, side, status):
    corner = 40 + (20 + 9 * side) * 1j
    tables = compute(
        SQUARE,
        mode,
        lines="A,B,2,40,-20;A,B,1,52,-20;A,B,B,100,;D,C,2,40,60;D,C,1,52,60",
        tapes="2,3,9;3,4,12;4,1,9" + tie.format(round(abs(corner - 80j), 4)),
        conditions="right-angle,1 2 3,,;right-angle,2 3 4,,;right-angle,3 4 1,,",
    )
    assert failed(tables).empty
    close([place(tables, "3"), place(tables, "4")], [corner, corner + 12], 1e-3)
    if status:
        assert set(tables.points.query("point in ('3', '4')").status) == {status}
        assert "the order of the points" in tables["unchecked"].reason.iloc[0]


def test_a_point_with_two_places_is_rejected(compute):
    tables = compute(SQUARE, conditions="straight,A P B,,", tapes="A,P,30")
    assert "a second place 60.00 m away" in only(tables.rejected).reason


@pytest.mark.parametrize(
    ("condition", "right", "shift"),
    [
        ("straight,A P B,,", 30 + 0j, 1j),
        ("right-angle,A B P,,", 100 + 30j, 1),
        ("parallel,A B D P,,", 60 + 80j, 1j),
        ("parallel,A B D P,80,", 60 + 80j, -1j),
        ("line-distance,B A P,12,", 30 + 12j, 1j),
        ("intersection,P A C B D,,", 50 + 40j, 1j),
        ("circle,A B C P,,", 50 + 40j + math.hypot(50, 40) * 1j, 1j),
        ("circle,A B P,130,", 50 + 10j, 1j),
        ("same,C P,,", 100 + 80j, 1),
    ],
)
def test_each_condition_finds_its_planted_fault(compute, condition, right, shift):
    for at, status in ((right, "pass"), (right + shift, "fail")):
        lines = f"A,B,P,{at.real},{-at.imag};A,B,B,100,"
        tables = compute(SQUARE, lines=lines, conditions=condition)
        check = only(checks(tables, "condition"))
        assert (check.status, check.line) == (status, 2)
        assert (only(tables.points.query("point == 'P'")).status == "flagged") == (status == "fail")


@pytest.mark.parametrize(
    ("row", "advice"),
    [
        ("skew,A B C,,", "'skew' is no condition"),
        ("right-angle,A B,,", "has 2 point(s) and needs 3"),
        ("circle,A B C,,", "has 3 point(s) and needs 4"),
        ("straight,A B A,,", "names a point twice"),
        ("line-distance,A B C,,", "needs a value"),
        ("straight,A B C,4,", "takes no value"),
        ("circle,A B C,-4,", "more than zero"),
        ("straight,A B C,,0", "more than zero"),
    ],
)
def test_a_bad_condition_is_rejected_with_its_line(compute, row, advice):
    rejected = only(compute(SQUARE, conditions=f"intersection,X A C B D,,;{row}").rejected)
    assert rejected.line == 3
    assert advice in rejected.reason


def test_all_conditions_agree_with_scipy(compute):
    """SciPy minimises the plain geometric misses, with a scale for each line.

    The conditions that are made exact afterwards have a deviation of 0.1 mm, and all else 10 mm.
    """
    arc = {f"K{k}": 50 + 20j + cmath.rect(40, 0.5 + 0.7 * k) for k in range(4)}
    truth = {"1": 52 + 8j, "2": 40 + 8j, "3": 40 + 17j, "4": 52 + 17j, "5": 70 + 8j} | arc
    truth |= {"X": 50 + 40j, "Y": 50 + 40j}
    rng, every = np.random.default_rng(1), SQUARE | truth

    def local(p, a, b, c):
        """Along and to the right, as one number."""
        return ((p[c] - p[a]) / (p[b] - p[a]) * abs(p[b] - p[a])).conjugate()

    marks = [("A", "B", n) for n in ("1", "2", "5", "Y", "K0", "K1", "B")]
    marks += [("D", "C", n) for n in ("3", "4", "K1", "K2", "K3", "C")]
    read = [local(every, *m) * 1.0002 + complex(*rng.normal(0, 0.01, 2)) for m in marks]
    read = [z.real + 0j if m[1] == m[2] else z for m, z in zip(marks, read, strict=True)]
    tapes = {
        ends: abs(every[ends[0]] - every[ends[1]]) + 0.008 for ends in ("12", "23", "34", "15")
    }
    tables = compute(
        SQUARE,
        {"adjust": True, "distance_sigma_mm": 10, "distance_sigma_ppm": 0, "centring_sigma_mm": 0},
        lines=";".join(
            f"{','.join(m)},{z.real},{z.imag}" for m, z in zip(marks, read, strict=True)
        ),
        tapes=";".join(f"{a},{b},{length}" for (a, b), length in tapes.items()),
        conditions="right-angle,1 2 3,,;straight,2 1 5,,0.0001;parallel,2 5 3 4,9.01,;"
        "line-distance,A B 4,-16.98,;intersection,X A C B D,,0.0001;same,X Y,,0.0001;"
        "circle,K0 K1 K2 K3,,",
    )

    def misses(x):
        p, found = SQUARE | dict(zip(truth, x[2::2] + 1j * x[3::2], strict=True)), [*x[:2] * 50]
        for mark, z in zip(marks, read, strict=True):
            miss = local(p, *mark) * (1 + x[int(mark[0] == "D")]) - z
            found += [miss.real, miss.imag]
        found += [abs(p[a] - p[b]) - length for (a, b), length in tapes.items()]
        near, far = (local(p, "2", "5", name).imag for name in "34")
        found += [local(p, *"213").real, far - near, -near - 9.01]
        found += [local(p, *"AB4").imag + 16.98]
        exact = [local(p, *line).imag for line in ("251", "ACX", "BDX")]
        a, u, v = p["K0"], p["K2"] - p["K0"], p["K3"] - p["K0"]
        arm = (abs(u) ** 2 * v - abs(v) ** 2 * u) / (2j * (u.conjugate() * v).imag)
        gap = p["X"] - p["Y"]
        found += [100 * miss for miss in (*exact, gap.real, gap.imag)]
        return [*found, abs(p["K1"] - a - arm) - abs(arm)]

    start = np.append([0, 0], np.array(list(truth.values())).view(float))
    x = least_squares(misses, start, x_scale="jac", xtol=1e-14, ftol=1e-14).x
    close([place(tables, name) for name in truth], x[2::2] + 1j * x[3::2], 2e-5)


@pytest.mark.parametrize("mode", ["", "adjust = true\nrobust = true"], ids=["computed", "robust"])
def test_conditions_hold_after_a_tie_that_bends_them(write, mode):
    old = {str(k): complex(200 * (k % 4), 150 * (k // 4)) for k in range(12)}
    old |= {"a": 20 + 120j, "b": 250 + 143j, "c": 580 + 176j, "d": 567 + 306j}
    listed = synthetic.coordinate_list(old)
    official = api.convert(
        pd.read_csv(io.StringIO(listed), dtype={"point": str})[:12], "prussia-33", "EPSG:25832"
    ).points
    official["northing"] += 0.08 * np.sin(np.arange(12) % 4 * 1.5)
    write("utm.csv", official[["point", "easting", "northing"]].to_csv(index=False))
    write("list.csv", listed)
    write(
        "book/lines.csv",
        f"{HEADINGS['lines']}\na,c,N,400,\na,c,c,{abs(old['c'] - old['a']):.2f},\n",
    )
    conditions = write(
        "book/conditions.csv", "condition,points\nstraight,a b N c\nright-angle,a c d\n"
    )
    sources = 'files = "list.csv"\ncontrol = "utm.csv"', f'files = "book/*.csv"\n{mode}'
    folder = write("festpunkt.toml", job(*(f'{s}\nsystem = "prussia-33"' for s in sources))).parent

    def misses():
        assert api.run(folder, direct=True)["checks_failed"] == 0
        rows = api.sql("select point, easting, northing from current_points", folder).values
        p = {name: complex(east, north) for name, east, north in rows}
        close([p[n] for n in official.point], official.easting + 1j * official.northing, 1e-6)
        ahead = (p["c"] - p["a"]) / abs(p["c"] - p["a"])
        off_line = max(abs(((p[name] - p["a"]) / ahead).imag) for name in "bN")
        return off_line, abs(((p["d"] - p["c"]) / ahead).real)

    off_line, off_square = misses()
    assert (off_line < 1e-4, off_square < 1e-3) == (True, True)
    write("list.csv", listed.replace(repr(143.0), repr(143.25)))
    assert api.run(folder, direct=True)["checks_failed"] == 1
    assert "b" in named(folder, "flagged"), "a stone that is 0.25 m off its line is not moved"
    write("list.csv", listed)
    conditions.unlink()
    assert min(misses()) > 0.005, "the tie must bend the figure, or the test shows nothing"


@pytest.mark.parametrize("grade", GRADES, ids=lambda grade: grade.name)
@each_mode
def test_sound_sketches_are_ok_where_their_readings_confirm_them(tmp_path, grade, mode):
    parts = village.village(1, grade, CHAIN_SKETCHES)
    tables, results = survey(tmp_path, parts, confidence=0.999, **mode)
    assert failed(tables).empty
    wanted = {MUST_BE_OK: ["ok"], MUST_NOT_BE_OK: ["unchecked"]}
    for result in results:
        assert result.status in wanted.get(result.point.expected, ["ok", "unchecked"]), str(result)
        assert result.error_m < 0.1


@pytest.mark.parametrize("mode", MODES)
def test_no_slip_in_a_sketch_leaves_a_wrong_point_ok(tmp_path, mode):
    parts = village.village(2, ROUGH, CHAIN_SKETCHES)
    if mode == "adjusted":  # each slip needs an adjustment of its own, so every third is tried
        results = adjusted_in_turn(tmp_path, falsified_copies(parts, 2)[::3])
    else:
        copies = falsified_copies(parts, 2, every_kind=mode == "computed")
        results = survey(tmp_path, copies + parts, **MODES[mode])[1]
    assert [str(result) for result in results if result.trusted_and_wrong] == []
    assert any(r.status == "ok" for r in results), "where nothing is ok, the trial shows nothing"


@pytest.mark.parametrize("order", ["0123", "3210", "1023", "2301"])
def test_a_first_condition_is_never_taken_for_a_row_of_headings(write, order):
    rows = [
        "Rechter Winkel;A B P;;",
        "right angle;N E S;;",
        "Kreis;A B C D;;",
        "circle;1 2 3 4;;",
        "line;x y z;;",
        "same;A P;;",
        "Abstand;A B P;1;",
    ]
    for row in rows:
        lines = [line.split(";") for line in ("Bedingung;Punkte;Maß;sigma", row)]
        text = "".join(";".join(cells[int(k)] for k in order) + "\n" for cells in lines)
        assert only(api.read(write("a.csv", text))["sources"]).record_lines == 1, text


HOUSE = {
    "tapes": "1,2,12;2,3,9;3,4,12;4,1,9;3,A,23.8537;4,B,69.2315",
    "conditions": "right-angle,1 2 3,,;right-angle,2 3 4,,;right-angle,3 4 1,,",
}


@pytest.mark.parametrize(("first", "second"), [(4, -4), (-4, 4)])
def test_of_two_offsets_with_other_signs_neither_is_accused(compute, first, second):
    """The house is tied only to points of its line, so it may stand on either side."""
    lines = f"A,B,2,20,{first};A,B,1,32,{second};A,B,B,100,"
    tables = compute(SQUARE, MODES["robust"], lines=lines, **HOUSE)
    assert failed(tables).suspect.isna().all()
    assert set(tables.points.status) == {"flagged"}


@pytest.mark.parametrize(("end", "status"), [("D", "ok"), ("C", "flagged")])
def test_a_line_that_misses_its_end_measure_may_run_to_another_end(compute, end, status):
    lines = f"A,{end},1,20,5;A,{end},2,32,5;A,{end},3,45,;A,{end},{end},80,"
    ties = "1,2,12;1,A,20.6155;2,3,13.9284;3,B,109.6586;2,A,32.3883;1,3,25.4951"
    tables = compute(SQUARE, MODES["robust"], lines=lines, tapes=ties)
    new = tables.points[tables.points.point.str.isdigit()]
    assert (new.status == "flagged").tolist() == [status == "flagged"] * 3
    assert failed(tables).suspect.isna().all()


@each_mode
def test_all_that_is_fixed_beside_a_guess_is_unchecked(compute, mode):
    """On two known points, lengths fit the mirror image of the whole figure as well."""
    truth = {"1": 0j, "4": 30 + 20j, "2": 20j, "3": 30 + 0j}
    ties = ";".join(
        f"{a},{b},{abs(truth[a] - truth[b]):.4f}" for a, b in ("12", "24", "34", "23", "13")
    )
    lines = "1,3,5,12,;1,3,3,30,"
    known = {name: truth[name] for name in "14"}
    ties += ";5,4,26.9072;5,2,23.3238"
    tables = compute(known, mode, lines=lines, tapes=ties, conditions="right-angle,1 2 4,,")
    assert tables.points.status.tolist() == ["unchecked"] * 3


def test_the_less_bad_of_two_places_is_never_ok(compute):
    """P lies at (50, 40), or mirrored in AB. The tie from Q to C is 3 m long, and fits neither."""
    lines = "A,P,Q,30,;A,P,S,45,;A,P,P,64.0312,;B,P,R,20,;B,P,P,64.0312,"
    tables = compute(SQUARE, lines=lines, tapes="Q,C,101.06;S,R,51.6719;R,A,85.3025;S,B,70.69")
    assert only(failed(tables)).subject == "Q > C"
    # R got the less bad place. Nothing tests P, from which Q came, so the failure reaches it.
    statuses = dict(tables.points[["point", "status"]].values)
    assert statuses == {"R": "unchecked", "P": "flagged", "Q": "flagged", "S": "flagged"}
    assert "unchecked_side" in set(tables["unchecked"].reason_code)
