"""Conversions, against pyproj and pandas."""

import sys

import festpunkt
import numpy as np
import pandas as pd
import pyproj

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


def frames(folder, count=2_000_000):
    """A DataFrame through the Python interface."""
    rng = np.random.default_rng(1)
    east, north = rng.uniform(3440e3, 3560e3, count), rng.uniform(5600e3, 5800e3, count)
    frame = pd.DataFrame({"point": np.arange(count), "easting": east, "northing": north})

    def ours():
        return festpunkt.convert(frame, "EPSG:31467", "EPSG:25832")

    def peer():
        pipeline = peers.through_grid("EPSG:31467", "EPSG:25832")
        return pyproj.Transformer.from_pipeline(pipeline).transform(east, north)

    first, later, theirs = (
        best_time(ours, repeat=1),
        best_time(ours, repeat=1),
        best_time(peer, repeat=2),
    )
    gap = np.hypot(*(ours().points[["easting", "northing"]].to_numpy().T - peer())).max()
    yield (
        f"{count:,} points: first call {first:.1f} s, {theirs / first:.2f} times pyproj; later "
        f"{later:.1f} s, {theirs / later:.2f} times; largest gap {gap * 1000:.4f} mm"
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
    rms = np.sqrt((error**2).sum(1).mean())
    yield f"{count:,} points on {control:,}: {ours}, error {rms:.3f} m rms"
