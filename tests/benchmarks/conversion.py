"""Conversions, against pyproj, pandas and scipy."""

import sys

import numpy as np
import pandas as pd
import pyproj
from scipy.interpolate import RBFInterpolator

from pipelines.reference.catalogue import Catalogue
from pipelines.reference.conversion import Conversion
from tests import peers, synthetic
from tests.benchmarks.measure import FESTPUNKT, best_time, process

PEER_SCRIPT = """
import sys, pandas, pyproj
points = pandas.read_csv(sys.argv[1], dtype={"point": str})
proj = pyproj.Transformer.from_pipeline(sys.argv[3])
points["easting"], points["northing"] = proj.transform(points.easting.values,
points.northing.values)
points.to_parquet(sys.argv[2])
"""


def arrays(folder, count=10_000_000):
    """The points are in random order, which is the worst case for the tiles."""
    cases = {
        "Soldner, 80 km": ("EPSG:3068", "EPSG:25833", (0, 80e3), (-20e3, 60e3)),
        "Gauss-Krüger, 120 by 200 km": (
            "EPSG:31467",
            "EPSG:25832",
            (3440e3, 3560e3),
            (5600e3, 5800e3),
        ),
        "Gauss-Krüger, all of zone 3": (
            "EPSG:31467",
            "EPSG:25832",
            (3390e3, 3610e3),
            (5280e3, 6080e3),
        ),
    }
    rng = np.random.default_rng(1)
    for name, (source, target, east, north) in cases.items():
        points = rng.uniform(*east, count), rng.uniform(*north, count)
        path = Conversion(Catalogue().system(source), Catalogue().system(target)).path
        proj = pyproj.Transformer.from_pipeline(peers.through_grid(source, target))
        gap = np.hypot(*np.subtract(path(*points), proj.transform(*points))).max()
        peer = best_time(proj.transform, *points, repeat=2)
        one, two = (best_time(path, *points, threads) for threads in (1, 2))
        yield (
            f"{name}: pyproj {peer / count * 1e9:.0f} ns a point; one thread "
            f"{one / count * 1e9:.1f} ns, "
            f"{peer / one:.0f} times; two {peer / two:.0f} times; largest gap {gap * 1000:.4f} mm"
        )


def convert(folder):
    source, out = folder / "points.csv", folder / "points.parquet"
    for count in (1_000_000, 10_000_000):
        source.write_bytes(synthetic.gauss_krueger_list(count))
        ours = process(
            *FESTPUNKT,
            "convert",
            source,
            "--from",
            "EPSG:31467",
            "--to",
            "EPSG:25832",
            "-o",
            out,
            repeat=3,
        )
        pipeline = peers.through_grid("EPSG:31467", "EPSG:25832")
        peer = process(sys.executable, "-c", PEER_SCRIPT, source, out, pipeline, repeat=2)
        yield f"{count:,} rows: {ours}; script {peer}; {peer.seconds / ours.seconds:.1f} times"


def identical(folder, count=1_000_000, control=25_000):
    rng = np.random.default_rng(1)
    old = rng.uniform(0, 100e3, (count, 2))
    true = old + [400e3, 5700e3] + 0.5 * np.sin(old[:, ::-1] / 3000)
    official = true[:control] + rng.normal(0, 0.01, (control, 2))
    for name, values in (("old", old), ("new", official)):
        frame = pd.DataFrame(values.round(4), columns=["easting", "northing"])
        frame.to_csv(folder / f"{name}.csv", index_label="point")
    out = folder / "out.parquet"
    ours = process(
        *FESTPUNKT,
        "convert",
        folder / "old.csv",
        "--from",
        "local",
        "--to",
        "EPSG:25832",
        "--control",
        folder / "new.csv",
        "-o",
        out,
    )
    error = pd.read_parquet(out)[["easting", "northing"]].to_numpy() - true
    spline = RBFInterpolator(old[:control], official - old[:control], neighbors=30)
    peer = best_time(spline, old[-50_000:], repeat=1) * count / 50_000
    yield (
        f"{count:,} points on {control:,}: {ours}, error "
        f"{np.sqrt((error**2).sum(1).mean()):.3f} m rms; scipy's "
        f"spline on 30 neighbours {peer:.0f} s, scaled from 50,000 points; "
        f"{peer / ours.seconds:.1f} times"
    )
