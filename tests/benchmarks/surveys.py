"""Field books and networks. The grids need the generator beside the reference data."""

import os
import subprocess
import sys
from pathlib import Path

from tests import synthetic
from tests.benchmarks.measure import FESTPUNKT, process

JOB = """target = "EPSG:25832"
[[source]]
files = "*.csv"
system = "prussia-33"
rules = "prussia-1881-2"
"""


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
