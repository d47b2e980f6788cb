"""Conversions, against pyproj and Arrow on as many cores."""

import sys
import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import festpunkt
import numpy as np
import pandas as pd

from tests import peers, synthetic
from tests.benchmarks import script
from tests.benchmarks.measure import on_cores, process
from tests.processes import FESTPUNKT

TARGET = "EPSG:25832"
GAUSS_KRUEGER = "EPSG:31467", (3440e3, 3560e3), (5600e3, 5800e3)
AREAS = {
    "Soldner, 120 by 120 km": ("prussia-33", (-60e3, 60e3), (-60e3, 60e3)),
    "Gauss-Krüger, 120 by 200 km": GAUSS_KRUEGER,
    "Gauss-Krüger, all of zone 3": ("EPSG:31467", (3390e3, 3610e3), (5300e3, 6000e3)),
}
POINTS = 2_000_000


def arrays(folder):
    for cores in (1, 2):
        for name, area in AREAS.items():
            yield f"{name}, {cores} core(s): {_in_new_process(cores, area, 'arrays')}"


def frames(folder):
    for cores in (1, 2):
        for names in ("text", "numbers"):
            found = _in_new_process(cores, GAUSS_KRUEGER, names)
            yield f"names as {names}, {cores} core(s): {found}"


def _in_new_process(cores, *arguments):
    with on_cores(cores), ProcessPoolExecutor(1, get_context("spawn")) as pool:
        return pool.submit(_against_pyproj, cores, *arguments).result()


def _against_pyproj(threads, area, form):
    """Time the first call, set-up included, and the best of five more. Points come in no order."""
    source, *spans = area
    random = np.random.default_rng(1)
    east, north = (random.uniform(*span, POINTS) for span in spans)
    frame = pd.DataFrame({"point": np.arange(POINTS), "easting": east, "northing": north})
    frame = frame.astype({"point": str}) if form == "text" else frame

    def convert(*_):
        points = festpunkt.convert(frame, source, TARGET).points
        return points["easting"], points["northing"]

    def prepare():
        if form == "arrays":
            return festpunkt.transformer(source, TARGET, threads=threads).transform
        return convert

    ours, first, later = _timed(prepare, east, north)
    pipeline = peers.through_grid(peers.BOCHUM if source == "prussia-33" else source, TARGET)
    theirs, peer_first, peer_later = _timed(
        lambda: script.by_pyproj(pipeline, threads), east, north
    )
    return (
        f"first call {first:.3f} s, {peer_first / first:.1f} times pyproj; "
        f"later {later:.3f} s, {peer_later / later:.1f} times; "
        f"largest gap {np.hypot(*np.subtract(ours, theirs)).max() * 1000:.4f} mm"
    )


def _timed(prepare, *points):
    times, start = [], time.perf_counter()
    transform = prepare()
    for _ in range(6):
        result = transform(*points)
        times.append(time.perf_counter() - start)
        start = time.perf_counter()
    return result, times[0], min(times[1:])


def convert(folder):
    source, out = folder / "points.csv", folder / "points.parquet"
    command = *FESTPUNKT, "convert", source, "--from", "EPSG:31467", "--to", TARGET, "-o", out
    pipeline = peers.through_grid("EPSG:31467", TARGET)
    for count in (1_000_000, 10_000_000):
        source.write_bytes(synthetic.gauss_krueger_list(count))
        for cores in (1, 2):
            with on_cores(cores):
                ours = process(*command, repeat=3)
                peer = process(
                    sys.executable, script.__file__, pipeline, cores, source, out, repeat=3
                )
            ratio = peer.seconds / ours.seconds
            yield f"{count:,} rows, {cores} core(s): {ours}; script {peer}; {ratio:.1f} times"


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
