"""One small survey for each method, and the village that they make."""

import cmath
import math
from itertools import pairwise

import numpy as np

from tests.synthetic import GON, bearing_gon
from tests.village.surveyor import (
    EITHER,
    MUST_BE_OK,
    MUST_NOT_BE_OK,
    NewPoint,
    Surveyor,
)


def connected_traverse(s, zenith=False, shots=None, expected=MUST_BE_OK):
    s.known(A=-450 + 400j, S=0j, E=520 + 20j, B=950 - 450j)
    s.new("traverse", expected, T1=110 + 70j, T2=190 + 190j, T3=330 + 200j, T4=440 + 120j)
    if zenith:
        s.heights(["S", "E"], ["T1", "T2", "T3", "T4"])
    return s.walk("S T1 T2 T3 T4 E", "A", "B", shots, zenith)


def traverse_with_side_shots(s):
    s.new("side shot", MUST_NOT_BE_OK, P1=150 - 10j, P2=320 + 270j)
    connected_traverse(s, shots={"T1": "P1", "T3": "P2"})


def trigonometric_heights(s):
    connected_traverse(s, zenith=True, expected=EITHER)


def winding_traverse(s):
    """A connected traverse of any shape, for trials of blame. It is no part of a village."""
    heading, places = 0, [0j]
    for _ in range(s.rng.integers(4, 10)):
        places.append(places[-1] + cmath.rect(s.rng.uniform(80, 200), heading * GON))
        heading += s.rng.uniform(-70, 70)
    far = [end + cmath.rect(700, s.rng.uniform(0, math.tau)) for end in (places[0], places[-1])]
    inner = {f"T{k}": place for k, place in enumerate(places[1:-1], 1)}
    s.known(A=far[0], S=places[0], E=places[-1], B=far[1])
    s.new("traverse", MUST_BE_OK, **inner)
    s.walk(" ".join(["S", *inner, "E"]), "A", "B")


def junction(s):
    s.known(
        S1=-330 + 30j, S2=200 + 290j, S3=170 - 300j, A1=-700 + 500j, A2=800 + 400j, A3=700 - 600j
    )
    s.new("junction", MUST_BE_OK, 750, K=0j, J1=-160 - 40j, J2=60 + 170j, J3=130 - 130j)
    for k in "123":
        s.setup(f"S{k}", [f"A{k}", f"J{k}"], [f"J{k}"])
        s.setup(f"J{k}", [f"S{k}", "K"], ["K"])
    s.setup("K", ["J1", "J2", "J3"])


def ring(s, connections, method, expected):
    s.known(S=0j, A=-500 + 300j, B=200 - 600j)
    s.new(method, expected, 650, R1=30 + 140j, R2=160 + 200j, R3=250 + 80j, R4=140 - 20j)
    s.setup("S", [*connections, "R1", "R4"], ["R1"])
    route = ["S", "R1", "R2", "R3", "R4", "S"]
    for back, station, ahead in zip(route, route[1:], route[2:], strict=False):
        s.setup(station, [back, ahead], [ahead])


def ring_on_two_directions(s):
    ring(s, "AB", "ring", MUST_BE_OK)


def ring_on_one_direction(s):
    ring(s, "A", "ring on one direction", MUST_NOT_BE_OK)


def unoriented(s):
    s.setup("U1", ["S", "U2"], ["S", "U2"])
    s.setup("U2", ["U1", "E"], ["E"])


def straight_unoriented_traverse(s):
    s.known(shake=1, S=0j, E=450 + 0j)
    s.new("unoriented traverse", MUST_NOT_BE_OK, 450, shake=1, U1=140 + 0j, U2=300 + 0j)
    unoriented(s)


def bent_unoriented_traverse(s):
    s.known(S=0j, E=330 + 0j)
    s.new("unoriented traverse", EITHER, 450, U1=80 + 120j, U2=240 + 130j)
    unoriented(s)


def open_traverse(s):
    """With a line between its points, whose end measure confirms neither's place."""
    s.known(S=0j, A=-500 + 200j)
    s.new("open traverse", MUST_NOT_BE_OK, O1=120 + 40j, O2=220 + 130j, O3=350 + 120j)
    s.new("second order", MUST_NOT_BE_OK, shake=4, L1=280 + 160j)
    s.walk("S O1 O2 O3", "A")
    s.line("O2", "O3", ["L1"])


def compass_traverse(s):
    s.known(shake=6, S=0j, E=170 + 30j)
    s.new("compass traverse", EITHER, 200, shake=6, C1=40 + 25j, C2=80 + 60j, C3=130 + 60j)
    for start, end in pairwise(["S", "C1", "C2", "C3", "E"]):
        span, true = s.span(start, end), bearing_gon(s.part.places[start], s.part.places[end])
        compass = s.angle(true, s.grade.compass_gon, span)
        s.write("compass", station=start, target=end, compass=compass, distance=s.length(span))


def polar_on_one_backsight(s):
    """The tie distance turns with the backsight, and so confirms neither point."""
    s.known(S=0j, A=-300 + 300j)
    s.new("polar", MUST_NOT_BE_OK, P1=90 + 40j, P2=70 - 60j, P3=-60 - 80j)
    s.setup("S", ["A", "P1", "P2", "P3"], ["P1", "P2", "P3"])
    s.tape("P1", "P2")


def polar_on_a_short_backsight(s):
    s.known(shake=2, S=0j, A=-10 + 10j)
    s.new("polar, short backsight", MUST_NOT_BE_OK, P1=140 + 40j, P2=-30 - 120j)
    s.setup("S", ["A", "P1", "P2"], ["P1", "P2"])


def polar_on_two_backsights(s):
    s.known(S=0j, A=-300 + 300j, B=400 + 250j)
    s.new("polar", MUST_NOT_BE_OK, P1=-70 - 60j)
    s.new("polar with ties", EITHER, shake=6, P2=60 + 10j, P3=90 - 20j, P4=55 - 40j)
    s.setup("S", ["A", "B", "P1", "P2", "P3", "P4"], ["P1", "P2", "P3", "P4"])
    for start, end in pairwise(["P2", "P3", "P4", "P2"]):
        s.tape(start, end)


def polar_from_two_stations(s):
    s.known(S=0j, E=170 + 0j, A=-300 + 300j, B=500 - 300j)
    s.new("polar twice", MUST_BE_OK, P1=80 + 80j, P2=90 - 70j)
    s.setup("S", ["A", "P1", "P2"], ["P1", "P2"])
    s.setup("E", ["B", "P1", "P2"], ["P1", "P2"])


def free_station_on_two(s):
    s.known(A=-90 + 70j, B=100 + 60j)
    s.new("free station on two", EITHER, F=0j)
    s.setup("F", "AB", "AB")


def free_station_on_four(s):
    s.known(A=-90 + 70j, B=100 + 90j, C=120 - 80j, D=-70 - 110j)
    s.new("free station on four", MUST_BE_OK, F=0j)
    s.new("side shot", MUST_NOT_BE_OK, P1=70 + 0j)
    s.setup("F", [*"ABCD", "P1"], [*"ABCD", "P1"])


def resection_on_three(s):
    s.known(A=300j, B=280 - 150j, C=-250 - 180j)
    s.new("resection on three", MUST_NOT_BE_OK, N=0j)
    s.setup("N", "ABC")


def resection_on_five(s):
    s.known(A=260j, B=240 + 80j, C=160 - 200j, D=-140 - 220j, E=-250 + 70j)
    s.new("resection on five", MUST_BE_OK, N=0j)
    s.setup("N", "ABCDE")


def intersection_from_two(s):
    s.known(A=-150 + 0j, B=150 + 0j)
    s.new("intersection from two", MUST_NOT_BE_OK, N=170j)
    s.setup("A", "BN")
    s.setup("B", "AN")


def intersection_from_three(s):
    s.known(A=200j, B=180 - 100j, C=-170 - 110j)
    s.new("intersection from three", MUST_BE_OK, N=0j)
    for station, back in ("AB", "BC", "CA"):
        s.setup(station, [back, "N"])


def arc_sections(s):
    s.known(shake=5, A=-40 + 0j, B=40 + 0j, C=90j)
    s.new("arc section", MUST_NOT_BE_OK, shake=5, N=-45j)
    s.new("arc section", EITHER, shake=5, M=30j)
    for station in "AB":
        s.tape(station, "N", side="right")
    for station in "ABC":
        s.tape(station, "M")


def line_with_end_measure(s):
    s.known(shake=3, A=0j, B=160 + 0j)
    s.new("measured line", MUST_NOT_BE_OK, shake=3, L1=30 + 14j, L2=60 + 0j)
    start, end = s.part.places["A"], s.part.places["B"]
    s.part.places["L2"] = start + (end - start) * s.rng.uniform(0.3, 0.5)
    s.new("measured line with ties", EITHER, shake=3, L3=95 - 12j, L4=115 - 24j, L5=130 - 10j)
    s.line("A", "B", ["L1", "L2", "L3", "L4", "L5"])
    s.tape("L3", "L4")
    s.tape("L4", "L5")


def line_without_end_measure(s):
    s.known(shake=3, A=0j, B=130 + 0j)
    s.new("measured line", MUST_NOT_BE_OK, shake=3, L1=40 + 18j, L2=90 - 11j)
    s.line("A", "B", ["L1", "L2"], end_measure=False)


def point_on_two_lines(s):
    s.known(shake=3, A=0j, B=140 + 0j, C=80 - 50j, D=95 + 90j)
    s.new("two measured lines", MUST_BE_OK, shake=3, L1=68 + 16j)
    s.line("A", "B", ["L1"])
    s.line("C", "D", ["L1"])


def second_order(s):
    """A traverse, and on its new points a free station and a measured line."""
    total = connected_traverse(s)
    s.new("second order", MUST_BE_OK, total, F=270 + 70j)
    s.new("second order", MUST_NOT_BE_OK, total, shake=3, L1=260 + 235j)
    s.setup("F", ["T1", "T2", "T3", "T4"], ["T1", "T2", "T3", "T4"])
    s.line("T2", "T3", ["L1"])


def levelling_line(s):
    s.heights(["M1", "M2"], ["H1", "H2", "H3"])
    s.part.new |= dict.fromkeys(["H1", "H2"], NewPoint("levelling", MUST_BE_OK))
    s.part.new["H3"] = NewPoint("levelling", MUST_NOT_BE_OK)
    s.level("M1 H1 H2 M2")
    s.level("H2 H3")


def levelling_loop(s):
    s.heights(["M1"], ["H1", "H2", "H3"])
    s.part.new |= dict.fromkeys(["H1", "H2", "H3"], NewPoint("levelling", MUST_BE_OK))
    s.level("M1 H1 H2 H3 M1")


SKETCHES = (
    traverse_with_side_shots,
    junction,
    ring_on_two_directions,
    ring_on_one_direction,
    straight_unoriented_traverse,
    bent_unoriented_traverse,
    open_traverse,
    compass_traverse,
    polar_on_one_backsight,
    polar_on_a_short_backsight,
    polar_on_two_backsights,
    polar_from_two_stations,
    free_station_on_two,
    free_station_on_four,
    resection_on_three,
    resection_on_five,
    intersection_from_two,
    intersection_from_three,
    arc_sections,
    line_with_end_measure,
    line_without_end_measure,
    point_on_two_lines,
    second_order,
    levelling_line,
    levelling_loop,
    trigonometric_heights,
)


def village(seed, grade, sketches=SKETCHES):
    """Return one part for each sketch."""
    rng, parts = np.random.default_rng(seed), []
    for sketch in sketches:
        surveyor = Surveyor(sketch.__name__, rng, grade)
        sketch(surveyor)
        parts.append(surveyor.part)
    return parts
