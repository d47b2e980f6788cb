"""The review page on a million points, asked as its browser asks."""

import json
import subprocess
import time

import httpx
import psutil

from tests import synthetic
from tests.benchmarks.archive import JOB
from tests.benchmarks.measure import process
from tests.processes import FESTPUNKT


def review(folder, rows=50_000):
    (folder / "festpunkt.toml").write_text(JOB)
    for k in range(20):
        (folder / f"{k:02}.csv").write_bytes(synthetic.gauss_krueger_list(rows, k, k * rows))
    process(*FESTPUNKT, "run", folder, "--direct")
    query = "select count(*) from points where easting between 500000 and 501000"
    plain = process(*FESTPUNKT, "sql", query, "--dir", folder)
    command, start = [*FESTPUNKT, "review", folder, "--no-browser"], time.perf_counter()
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as server:
        address = server.stdout.readline().decode().strip()
        client = httpx.Client(base_url=address, trust_env=False, timeout=None)

        def timed(path, **query):
            began = time.perf_counter()
            answer = client.get(path, params=query).raise_for_status()
            return f"{time.perf_counter() - began:.2f} s, {len(answer.content) / 1000:.0f} kB"

        timed("overview"), timed("findings")
        west, south, east, north = json.loads(client.get("extent").text)
        yield f"1,000,000 points: open after {time.perf_counter() - start:.1f} s"
        for share in (1, 0.1, 0.01):
            corners = {"west": west, "east": west + share * (east - west)}
            corners |= {"south": south, "north": south + share * (north - south)}
            pixel = share * (north - south) / 1000
            yield f"a view of {share:.0%} of the width: {timed('map', pixel_m=pixel, **corners)}"
        yield f"finding a point: {timed('search', name='77777')}"
        yield f"explaining it: {timed('point', point='77777')}"
        megabytes = psutil.Process(server.pid).memory_info().rss / 1e6
        yield f"{megabytes:.0f} MB; one `sql` for a view: {plain}"
        server.terminate()
