"""Seeded synthetic villages in a plain plane, surveyed by every method, and their typical slips.

The truth is laid out first, and the readings follow from it. Nothing here uses the code under test.
A place is easting + i·northing, and angles are in gon.

A village is a list of parts. Each part has its own known points, so it can be computed alone, and
many falsified copies of it can go into one computation.
"""

import cmath
import copy
import math
from dataclasses import dataclass, field
from itertools import pairwise

import numpy as np

GON = math.pi / 200
MUST_BE_OK, MUST_NOT_BE_OK, EITHER = "must be ok", "must not be ok", "either"
ANGLES = ("direction", "compass", "zenith")
LENGTHS = ("distance", "along", "offset", "height_difference")
NAMES = ("station", "target", "line_start", "line_end")
SPACING_M = 2000


@dataclass(frozen=True)
class Grade:
    """The deviations of a survey, and the decimals to which it writes lengths and angles."""

    name: str
    direction_gon: float
    compass_gon: float
    distance_m: float
    taping_m: float  # times the root of the length
    centring_m: float
    levelling_m: float  # of one kilometre
    length_decimals: int
    angle_decimals: int
    stated_distance: tuple  # the mm and ppm that come nearest

    def written(self, column, value):
        decimals = self.angle_decimals if column in ANGLES else self.length_decimals
        return f"{value:.{3 if column == 'height_difference' else decimals}f}"

    @property
    def sigmas(self):
        """The settings that an office would state for an adjustment.

        The list's rounding acts on a sight like bad centring, and is stated with it.
        """
        rounding_m = 10**-self.length_decimals / math.sqrt(12)
        return {
            "direction_sigma_mgon": self.direction_gon * 1000,
            "distance_sigma_mm": self.stated_distance[0],
            "distance_sigma_ppm": self.stated_distance[1],
            "centring_sigma_mm": math.hypot(self.centring_m, rounding_m) * 1000,
            "levelling_sigma_mm": self.levelling_m * 1000,
            "compass_sigma_deg": self.compass_gon * 0.9,
        }


PRECISE = Grade("precise", 0.0005, 0.02, 0.002, 0, 0.001, 0.002, 3, 4, (2, 0))
ROUGH = Grade("rough", 0.005, 0.05, 0, 0.002, 0.005, 0.008, 2, 3, (9, 105))


@dataclass(frozen=True)
class NewPoint:
    """`traverse_m` is the length of the traverses that the point rests on."""

    method: str
    expected: str
    traverse_m: float = 0

    @property
    def gross_m(self):
        """One metre, or twice the Prussian limit of 1881 for medium terrain if that is more."""
        return max(1, 0.02 * math.sqrt(6 * self.traverse_m + 0.0075 * self.traverse_m**2))


@dataclass
class Part:
    """`rows` are the books' rows by column. `slips` says in words what was falsified."""

    name: str
    grade: Grade
    places: dict = field(default_factory=dict)
    heights: dict = field(default_factory=dict)
    listed: dict = field(default_factory=dict)  # place and height as listed; either may be None
    new: dict = field(default_factory=dict)
    rows: list = field(default_factory=list)
    slips: tuple = ()

    def copy(self):
        twin = copy.copy(self)
        twin.rows, twin.listed = [dict(row) for row in self.rows], dict(self.listed)
        return twin


def bearing(start, end):
    return math.atan2((end - start).real, (end - start).imag) / GON % 400


class Surveyor:
    """Lays out one part from a sketch, turned, stretched and shaken at random, and measures it."""

    def __init__(self, name, rng, grade):
        self.part, self.rng, self.grade = Part(name, grade), rng, grade
        self.turn = cmath.rect(rng.uniform(0.85, 1.15), rng.uniform(0, math.tau))
        self.known(Z=-350 - 620j)  # unused, but its number can be written by mistake

    def lay(self, sketch, shake):
        for name, place in sketch.items():
            self.part.places[name] = self.turn * (
                place + complex(*self.rng.uniform(-shake, shake, 2))
            )

    def known(self, shake=15, **sketch):
        self.lay(sketch, shake)
        for name in sketch:
            place, decimals = self.part.places[name], self.grade.length_decimals
            listed = complex(round(place.real, decimals), round(place.imag, decimals))
            self.part.listed[name] = (listed, None)

    def new(self, method, expected, traverse_m=0, shake=15, **sketch):
        self.lay(sketch, shake)
        self.part.new |= dict.fromkeys(sketch, NewPoint(method, expected, traverse_m))

    def heights(self, known, new):
        for name in known + new:
            self.part.heights[name] = 100 + self.rng.uniform(-4, 4)
        for k, name in enumerate(known):
            self.part.heights[name] += 12 * k  # a rise between them confirms the unit
            place = self.part.listed.get(name, (None, None))[0]
            self.part.listed[name] = (place, round(self.part.heights[name], 3))

    def span(self, start, end):
        return abs(self.part.places[end] - self.part.places[start])

    def length(self, true):
        grade = self.grade
        sigma = math.hypot(grade.distance_m, grade.taping_m * abs(true) ** 0.5, grade.centring_m)
        return round(true + self.rng.normal(0, sigma), grade.length_decimals)

    def angle(self, true, sigma, span):
        sigma = math.hypot(sigma, self.grade.centring_m / span / GON)
        return round(true + self.rng.normal(0, sigma), self.grade.angle_decimals) % 400

    def write(self, book, **row):
        self.part.rows.append({"book": book, **row})
        return self.part.rows[-1]

    def setup(self, station, targets, measured=(), zenith=()):
        """Read directions to all targets, and distances and zenith angles to some."""
        places, sigma = self.part.places, self.grade.direction_gon
        zero, number = self.rng.uniform(0, 400), len(self.part.rows) + 1
        for target in targets:
            span = self.span(station, target)
            row = self.write("angles", station=station, target=target, setup=number)
            true = bearing(places[station], places[target]) - zero
            row["direction"] = self.angle(true, sigma, span)
            if target in measured:
                row["distance"] = self.length(span)
            if target in zenith:
                rise = self.part.heights[target] - self.part.heights[station]
                row["zenith"] = self.angle(math.atan2(span, rise) / GON, sigma, span)
                row["instrument_height"] = row["target_height"] = 1.5

    def tape(self, start, end, **more):
        distance = self.length(self.span(start, end))
        self.write("tapes", station=start, target=end, distance=distance, **more)

    def walk(self, route, start="", end="", shots=None, zenith=False):
        """Measure a traverse. `start` and `end` orient it, and `shots` are its side shots."""
        route = route.split()
        for k, station in enumerate(route):
            back = [route[k - 1]] if k else start.split()
            ahead = route[k + 1 : k + 2]
            aside = (shots or {}).get(station, "").split()
            if targets := (back + (ahead or end.split()) + aside) * bool(ahead or end):
                self.setup(station, targets, ahead + aside, ahead if zenith else ())
        total = sum(self.span(*side) for side in pairwise(route))
        self.rest_on(total, [*route[1:], *" ".join((shots or {}).values()).split()])
        return total

    def rest_on(self, traverse_m, names):
        for name in names:
            if (point := self.part.new.get(name)) and not point.traverse_m:
                self.part.new[name] = NewPoint(point.method, point.expected, traverse_m)

    def line(self, start, end, targets, end_measure=True):
        places, ends = self.part.places, {"line_start": start, "line_end": end}
        heading = (places[end] - places[start]) / self.span(start, end)
        for target in targets:
            local = (places[target] - places[start]) / heading
            row = self.write("lines", **ends, target=target, along=self.length(local.real))
            if abs(local.imag) > 1e-6:
                row["offset"] = self.length(-local.imag)
        if end_measure:
            self.write("lines", **ends, target=end, along=self.length(self.span(start, end)))

    def level(self, route):
        for start, end in pairwise(route.split()):
            metres = round(self.rng.uniform(150, 500))
            rise = self.part.heights[end] - self.part.heights[start]
            rise += self.rng.normal(0, self.grade.levelling_m * math.sqrt(metres / 1000))
            self.write(
                "levels",
                station=start,
                target=end,
                height_difference=round(rise, 3),
                section=metres,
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
        span, true = s.span(start, end), bearing(s.part.places[start], s.part.places[end])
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


@dataclass(frozen=True)
class Slip:
    """`value` is written in place of the reading. `culprit` is the suspect that would be right."""

    row: int
    column: str
    kind: str
    value: float | str
    culprit: str


def wrong_lengths(value, sign):
    """A length stays positive, and swapped digits that are alike make no slip."""
    size = abs(value)
    tens, ones = int(size // 10 % 10), int(size % 10)
    changes = {
        "a tape length": 20 * (sign if size > 21 else 1),
        "a wrong tens digit": 10 * ((tens + 3 * sign) % 10 - tens),
        "swapped digits": 9 * (ones - tens),
        "3 m": 3 * (sign if size > 4 else 1),
    }
    return {kind: math.copysign(size + by, value) for kind, by in changes.items() if by}


def wrong_values(column, value, sign):
    if column == "height_difference":
        return {"1 m": value + sign}
    if column == "zenith":
        return {f"{gon} gon": value + sign * gon for gon in (1, 10)}
    if column in ANGLES:
        return {f"{gon} gon": (value + sign * gon) % 400 for gon in (1, 10, 100, 200)}
    return wrong_lengths(value, sign) | ({"a flipped sign": -value} if column == "offset" else {})


def slips(part, rng):
    """Return, for each reading of the part, the list of its typical gross slips."""
    found = []
    for k, row in enumerate(part.rows):
        station = row.get("station", row.get("line_start"))
        for column in (c for c in ANGLES + LENGTHS if c in row):
            culprit = station if column == "direction" else f"{station} > {row['target']}"
            wrong = wrong_values(column, row[column], int(rng.choice([-1, 1])))
            found.append([Slip(k, column, kind, value, culprit) for kind, value in wrong.items()])
        if "direction" in row and row["target"] in part.listed:
            found.append([Slip(k, "target", "another known point's number", "Z", station)])
    return found


def falsified(part, *planted):
    twin = part.copy()
    for slip in planted:
        row = twin.rows[slip.row]
        sight = " ".join(row[column] for column in NAMES if column in row)
        wrong, right = slip.value, row[slip.column]
        if slip.column != "target":
            wrong, right = (part.grade.written(slip.column, value) for value in (wrong, right))
        twin.slips += (f"{slip.column} {sight}: {wrong} for {right} ({slip.kind})",)
        row[slip.column] = slip.value
    return twin


def with_wrong_known_point(part, name, shift):
    twin = part.copy()
    place, height = twin.listed[name]
    twin.listed[name] = (place + shift, height)
    twin.slips += (f"known point {name} listed {shift:.2f} off",)
    return twin


def in_another_unit(part, metres):
    """The books' lengths were measured in a unit of so many metres, and nobody said so."""
    twin = part.copy()
    for row in twin.rows:
        row |= {column: round(row[column] / metres, 4) for column in LENGTHS if column in row}
    twin.slips += (f"all lengths in units of {metres} m",)
    return twin


def counterclockwise(part):
    """The circle was numbered the other way round."""
    twin = part.copy()
    for row in twin.rows:
        row |= {c: round(-row[c] % 400, 4) for c in ("direction", "compass") if c in row}
    twin.slips += ("all angles counterclockwise",)
    return twin


def origin(k):
    """Where the part with this index lies: on a square that grows shell by shell."""
    shell = math.isqrt(k)
    step = k - shell**2
    return SPACING_M * complex(5 + min(step, shell), 5 + min(shell, 2 * shell - step))


def full_name(k, name):
    return f"V{k}_{name}"


def table(rows):
    columns = list(dict.fromkeys(column for row in rows for column in row))
    headings = ["distance" if column == "section" else column for column in columns]
    cells = ([str(row.get(column, "")) for column in columns] for row in rows)
    return "".join(",".join(line) + "\n" for line in (headings, *cells))


def books(parts):
    """Return the text of each book of the parts, which lie side by side under prefixed names."""
    found = {}
    for k, part in enumerate(parts):
        for row in part.rows:
            named = row | {column: full_name(k, row[column]) for column in NAMES if column in row}
            named |= {c: part.grade.written(c, row[c]) for c in ANGLES + LENGTHS if c in row}
            found.setdefault(named.pop("book"), []).append(named)
    return {book: table(rows) for book, rows in found.items()}


def known_list(parts):
    lines = ["point,easting,northing,height"]
    for k, part in enumerate(parts):
        for name, (place, height) in part.listed.items():
            cells = [full_name(k, name), "", "", "" if height is None else f"{height:.3f}"]
            if place is not None:
                at = place + origin(k)
                cells[1:3] = (part.grade.written("coordinate", c) for c in (at.real, at.imag))
            lines.append(",".join(cells))
    return "\n".join([*lines, ""])


@dataclass(frozen=True)
class Result:
    """A new point beside its truth. The error is that in height if it has only a height."""

    part: Part
    name: str
    point: NewPoint
    status: str
    error_m: float
    accuracy_m: float

    @property
    def has_place(self):
        return self.name in self.part.places

    @property
    def trusted_and_wrong(self):
        bound = self.point.gross_m if self.has_place else 0.3
        return self.status == "ok" and not self.error_m <= bound

    def __str__(self):
        return (
            f"{self.part.name} ({self.part.grade.name}), {'; '.join(self.part.slips) or 'sound'}: "
            f"{self.name} ({self.point.expected}) is {self.status}, {self.error_m:.3f} m off"
        )


def results(parts, points):
    """Compare the table `points` with the truth. A point that it lacks has the status `missing`."""
    rows = {row.point: row for row in points.itertuples()}
    found = []
    for k, part in enumerate(parts):
        for name, point in part.new.items():
            if (row := rows.get(full_name(k, name))) is None:
                found.append(Result(part, name, point, "missing", math.nan, math.nan))
                continue
            if name in part.places:
                error = abs(complex(row.easting, row.northing) - origin(k) - part.places[name])
            else:
                error = abs(row.height - part.heights[name])
            accuracy = getattr(row, "accuracy_m", math.nan)
            found.append(Result(part, name, point, row.status, error, accuracy))
    return found
