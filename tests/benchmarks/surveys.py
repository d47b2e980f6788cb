"""Field books and networks. The grids need the generator beside the reference data."""

import cmath
import io
import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd

from pipelines import api
from schemas.shipped import CONFIG
from tests import synthetic, village
from tests.benchmarks.measure import process
from tests.processes import FESTPUNKT

JOB = """target = "EPSG:25832"
[[source]]
files = "*.csv"
system = "prussia-33"
rules = "prussia-1881-2"
"""
DISTRICT = """[[source]]
files = "{name}/*.csv"
system = "prussia-33"
district = "{name}"
rules = "prussia-1881-2"
angle_unit = "gon"
"""
VILLAGE = (
    village.sketches.traverse_with_side_shots,
    village.sketches.junction,
    village.ring_on_two_directions,
    village.polar_from_two_stations,
    village.polar_on_two_backsights,
    village.resection_on_three,
    village.sketches.second_order,
    village.free_station_on_four,
    village.line_with_end_measure,
    village.levelling_line,
)
PLAIN = 6
"""So many of these make a village of one book."""


def write(folder, files):
    for name, text in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(text)
    return folder


def one_station(count):
    """Return the files of a station that sights two known points and `count` new ones."""
    rng = np.random.default_rng(1)
    known = {"S": 5000 + 5000j, "A": 5000 + 5600j, "B": 5700 + 4900j}
    new = {
        f"P{k}": known["S"] + cmath.rect(rng.uniform(10, 400), rng.uniform(0, cmath.tau))
        for k in range(count)
    }
    book = synthetic.book(synthetic.sights(known | new, "S", ["A", "B", *new], new))
    return {"book.csv": book, "known.csv": synthetic.coordinate_list(known), "festpunkt.toml": JOB}


def polar(folder):
    for count in (2_000, 20_000):
        own = write(folder / str(count), one_station(count))
        computed = process(*FESTPUNKT, "compute", own / "book.csv", "--control", own / "known.csv")
        run = process(*FESTPUNKT, "run", own, "--direct")
        yield f"{count:,} sights from one station: compute {computed}; run {run}"


def many_villages(count, *, varied):
    """Return the files of an archive in which each district has a list and 90 readings.

    A varied one has 135 readings by ten methods in four books, and identical points.
    """
    files, entries = {}, ['target = "EPSG:25832"\n']
    for seed in range(count):
        name = f"V{seed}"
        parts = village.village(seed, village.ROUGH, VILLAGE if varied else VILLAGE[:PLAIN])
        files[f"{name}/known.csv"] = known = village.known_list(parts)
        files |= {f"{name}/{book}.csv": text for book, text in village.books(parts).items()}
        entries.append(DISTRICT.format(name=name))
        if varied:
            files[f"control/{name}.csv"] = _official(known)
            entries.append(f'control = "control/{name}.csv"\n')
    return files | {"festpunkt.toml": "".join(entries)}


def _official(known):
    """Return every second listed position in the target system. Only the time is judged here."""
    points = pd.read_csv(io.StringIO(known)).dropna(subset="easting")[::2]
    converted = api.convert(points, source="prussia-33", target="EPSG:25832").points
    return converted[["point", "easting", "northing"]].to_csv(index=False, float_format="%.2f")


def districts(folder):
    demo = min(
        process(*FESTPUNKT, "run", shutil.copytree(CONFIG / "demo", folder / name), "--direct")
        for name in ("first", "second")
    )
    yield f"the demo: {demo}"
    for count, kind, workers in (
        (200, "plain", 1),
        (200, "plain", 2),
        (2_000, "plain", 2),
        (200, "varied", 2),
    ):
        files = many_villages(count, varied=kind == "varied")
        own = write(folder / f"{count}-{kind}-{workers}", files)
        cost = process(*FESTPUNKT, "run", own, "--direct", "--workers", workers)
        yield (
            f"{count:,} {kind} villages, {workers} worker(s): {cost}; "
            f"{cost.seconds / demo.seconds:.1f} times the demo; "
            f"{cost.seconds / count * 1000:.0f} ms each"
        )


def traverses(folder):
    for count in (1_000, 10_000):
        archive = folder / str(count)
        archive.mkdir()
        _, book, known = synthetic.many_traverses(count)
        for name, text in {"book.csv": book, "known.csv": known, "festpunkt.toml": JOB}.items():
            (archive / name).write_text(text)
        cost = process(*FESTPUNKT, "run", archive, "--direct")
        yield f"{count:,} traverses: {cost}; {cost.seconds / count * 1000:.1f} ms each"


def networks(folder):
    if "FESTPUNKT_REFERENCE_DATA" not in os.environ:
        yield "skipped: FESTPUNKT_REFERENCE_DATA is not set"
        return
    data = Path(os.environ["FESTPUNKT_REFERENCE_DATA"])
    railway = data / "networks" / "gama" / "railway-survey.gkf"
    yield (
        "railway, 833 points, no approximations: "
        f"{process(*FESTPUNKT, 'adjust', railway, '--json', repeat=2)}"
    )
    for side in (50, 100, 317):
        grid = folder / "grid.gkf"
        subprocess.run(
            [sys.executable, data.parent / "tools" / "make_grid.py", str(side), grid], check=True
        )
        yield (
            f"{side**2:,} points: "
            f"{process(*FESTPUNKT, 'adjust', grid, '--json', repeat=3 if side == 50 else 1)}"
        )
