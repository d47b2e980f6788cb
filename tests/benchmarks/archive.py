"""Whole runs: many files, and many parcels."""

import math

from tests import synthetic
from tests.benchmarks.measure import process
from tests.processes import FESTPUNKT

JOB = """target = "EPSG:25832"
[[source]]
files = "*.csv"
system = "EPSG:31467"
rules = "prussia-1881-2"
"""


def archive(folder, rows=5_000):
    for files in (200, 2_000):
        own = folder / str(files)
        own.mkdir()
        (own / "festpunkt.toml").write_text(JOB)
        for k in range(files):
            (own / f"{k:04}.csv").write_bytes(synthetic.gauss_krueger_list(rows, k, k * rows))
        first, unchanged = (process(*FESTPUNKT, "run", own, "--direct") for _ in range(2))
        (own / "0007.csv").write_bytes(synthetic.gauss_krueger_list(rows, files, 7 * rows))
        changed = process(*FESTPUNKT, "run", own, "--direct")
        size = (own / "store" / "report.html").stat().st_size / 1000
        yield (
            f"{files * rows:,} points in {files:,} files: {first}; unchanged "
            f"{unchanged.seconds:.1f} s; "
            f"one file changed {changed.seconds:.1f} s; report {size:.0f} kB"
        )


def parcels(folder):
    for count in (10_000, 100_000):
        own, side = folder / str(count), math.isqrt(count - 1) + 1
        own.mkdir()
        corners = {
            f"{i}_{j}": complex(3_500_000 + 30 * i + j % 3, 5_700_000 + 40 * j)
            for i in range(side + 1)
            for j in range(side + 1)
        }
        cells = (divmod(k, side) for k in range(count))
        rows = (f"{i}/{j},{i}_{j} {i + 1}_{j} {i + 1}_{j + 1} {i}_{j + 1},1200" for i, j in cells)
        (own / "points.csv").write_text(synthetic.coordinate_list(corners))
        (own / "register.csv").write_text("\n".join(["parcel,boundary,area", *rows]))
        (own / "festpunkt.toml").write_text(JOB)
        cost = process(*FESTPUNKT, "run", own, "--direct")
        yield f"{count:,} parcels: {cost}; {cost.seconds / count * 1000:.2f} ms each"
