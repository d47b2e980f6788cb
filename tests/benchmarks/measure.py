"""Time and peak memory of whole processes."""

import subprocess
import tempfile
import time
from contextlib import contextmanager, suppress
from itertools import count, takewhile
from typing import NamedTuple

import psutil


class Cost(NamedTuple):
    seconds: float
    megabytes: float

    def __str__(self):
        return f"{self.seconds:.1f} s, {self.megabytes:.0f} MB"


def process(*command, repeat=1):
    """Return the cost of the fastest of some runs. Memory is sampled, and counts the workers."""
    costs = []
    for _ in range(repeat):
        with tempfile.TemporaryFile() as errors:
            start, peak = time.perf_counter(), 0
            child = psutil.Popen(list(map(str, command)), stdout=subprocess.DEVNULL, stderr=errors)
            family = [child]
            for ticks in takewhile(lambda _, own=child: own.poll() is None, count()):
                with suppress(psutil.Error):
                    if ticks % 25 == 0:  # looking for workers is slow
                        family = [child, *child.children()]
                    peak = max(peak, sum(member.memory_info().rss for member in family))
                time.sleep(0.02)
            costs.append(Cost(time.perf_counter() - start, peak / 1e6))
            errors.seek(0)
            if child.returncode not in (0, 1):
                raise RuntimeError(errors.read().decode())
    return min(costs)


@contextmanager
def on_cores(cores):
    """Confine this process and those it starts, so that no side can use more threads at once."""
    own = psutil.Process()
    before = own.cpu_affinity()
    own.cpu_affinity(before[:cores])
    try:
        yield
    finally:
        own.cpu_affinity(before)
