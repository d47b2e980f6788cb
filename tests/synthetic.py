"""Seeded synthetic surveys. The truth is laid out first, and the observations follow from it."""

import cmath
import math
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

GON = math.pi / 200
SLIPS = ("tape", "swap", "digit", "whole", "face", "angle")
BOOK_HEADINGS = "station,target,direction [gon],distance"


def bearing_gon(start, end):
    """Points are easting + i·northing here, unlike in the code under test."""
    return math.atan2((end - start).real, (end - start).imag) / GON % 400


def coordinate_list(points):
    rows = (f"{name},{p.real:.5f},{p.imag:.5f}" for name, p in points.items())
    return "\n".join(["point,easting,northing", *rows, ""])


def sights(points, station, targets, measured=(), zero=37.0):
    """Return error-free rows of one set-up, with distances to the `measured` targets."""
    return [
        f"{station},{target},{(bearing_gon(points[station], points[target]) - zero) % 400:.7f},"
        + (f"{abs(points[target] - points[station]):.5f}" if target in measured else "")
        for target in targets
    ]


def book(*setups, headings=BOOK_HEADINGS):
    return "\n".join([headings, *(row for setup in setups for row in setup), ""])


@dataclass
class Traverse:
    """`rows` are station, target, direction in gon and distance. `culprit` is the planted slip."""

    route: list
    truth: dict
    known: dict
    rows: list
    culprit: str | None = None

    def lines(self):
        return [
            f"{a},{b},{r % 400:.4f},{'' if s is None else f'{s:.3f}'}" for a, b, r, s in self.rows
        ]


def traverse(rng, tag="", origin=0j, bend=70.0, sigma_gon=0.001, sigma_m=0.008, stations=None):
    """A connected traverse whose sides turn by up to `bend` gon at each station."""
    heading, places = rng.uniform(0, 400), [origin]
    for _ in range(stations or rng.integers(4, 10)):
        places.append(places[-1] + cmath.rect(rng.uniform(80, 250), heading * GON))
        heading += rng.uniform(-bend, bend)
    far = [end + cmath.rect(900, rng.uniform(0, 7)) for end in (places[0], places[-1])]
    names = [f"{tag}{k}" for k in ("A", *range(1, len(places) + 1), "B")]
    truth = dict(zip(names, [far[0], *places, far[1]], strict=True))
    rows = []
    for (back, station), ahead in zip(pairwise(names), names[2:], strict=False):
        zero, here = rng.uniform(0, 400), truth[station]
        for target in (back, ahead):
            direction = (bearing_gon(here, truth[target]) - zero + rng.normal(0, sigma_gon)) % 400
            measured = target == ahead != names[-1]
            length = abs(truth[target] - here) + rng.normal(0, sigma_m)
            rows.append([station, target, direction, length if measured else None])
    known = {name: truth[name] for name in (*names[:2], *names[-2:])}
    return Traverse(names[1:-1], truth, known, rows)


def plant(rng, sound, slip):
    """Spoil one observation in the way that `slip` names, by at least 2 m or 0.3 gon."""
    if slip in ("whole", "face", "angle"):
        row = sound.rows[rng.integers(len(sound.rows))]
        row[2] += (
            rng.choice([-1, 1]) * {"whole": 1, "face": 200, "angle": rng.uniform(0.3, 9)}[slip]
        )
        sound.culprit = row[0]
        return sound
    measured = [row for row in sound.rows if row[3]]
    row = measured[rng.integers(len(measured))]
    tens, ones = int(row[3] // 10 % 10), int(row[3] % 10)
    changes = {
        "tape": rng.choice([-20, 20]),
        "swap": 9 * (ones - tens) or 20,
        "digit": (ones + rng.integers(2, 9)) % 10 - ones,
    }
    row[3] += changes[slip]
    sound.culprit = f"{row[0]} > {row[1]}"
    return sound


def many_traverses(count, seed=1, slips=False, **options):
    """Return traverses side by side, with the text of their one book and of its known points."""
    rng = np.random.default_rng(seed)
    made = [
        traverse(rng, f"T{k}_", complex(k % 100, k // 100) * 400, **options) for k in range(count)
    ]
    if slips:
        made = [plant(rng, t, SLIPS[k % len(SLIPS)]) for k, t in enumerate(made)]
    known = {name: place for t in made for name, place in t.known.items()}
    return made, book(*(t.lines() for t in made)), coordinate_list(known)


def gauss_krueger_list(count, seed=1, first=0):
    """Return a list of points in zone 3, as CSV."""
    import pyarrow as pa
    import pyarrow.csv

    rng = np.random.default_rng(seed)
    table = pa.table(
        {
            "point": np.arange(first, first + count),
            "easting": rng.uniform(3_440_000, 3_560_000, count).round(3),
            "northing": rng.uniform(5_600_000, 5_800_000, count).round(3),
        }
    )
    sink = pa.BufferOutputStream()
    pyarrow.csv.write_csv(table, sink, pyarrow.csv.WriteOptions(include_header=False))
    return b"point,easting,northing\n" + sink.getvalue().to_pybytes()
