"""The truth of one part, and a surveyor who reads it with noise."""

import cmath
import copy
import math
from dataclasses import dataclass, field
from itertools import pairwise

from tests.synthetic import GON, bearing_gon

MUST_BE_OK, MUST_NOT_BE_OK, EITHER = "must be ok", "must not be ok", "either"
ANGLES = ("direction", "compass", "zenith")
LENGTHS = ("distance", "along", "offset", "height_difference", "value")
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
            true = bearing_gon(places[station], places[target]) - zero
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

    def line(self, start, end, targets, end_measure=True, scale=1.0):
        """`scale` is what this line's tape makes of a metre."""
        places, ends = self.part.places, {"line_start": start, "line_end": end}
        heading = (places[end] - places[start]) / self.span(start, end) / scale
        for target in targets:
            local = (places[target] - places[start]) / heading
            row = self.write("lines", **ends, target=target, along=self.length(local.real))
            if abs(local.imag) > 1e-6:
                row["offset"] = self.length(-local.imag)
        if end_measure:
            along = self.length(self.span(start, end) * scale)
            self.write("lines", **ends, target=end, along=along)

    def condition(self, kind, points, true_value=None):
        row = self.write("conditions", condition=kind, points=points)
        if true_value is not None:
            row["value"] = self.length(true_value)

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
