"""Working on many points in blocks, which fit the processor's cache and can run side by side."""

from collections.abc import Callable
from math import isqrt

import numpy as np

from geodcore.arrays import Floats, Ints
from geodcore.threads import side_by_side


def blocks(rows: Ints, size: int) -> list[Ints]:
    return np.split(rows, range(size, len(rows), size))


def by_neighbourhood(
    work: Callable[[Ints], Floats], places: Floats, size: int, threads: int
) -> Floats:
    """Call `work` with the numbers of `size` places at a time. Return its rows as `places` are.

    The places are taken in strips from west to east, since a search is much faster if it ends
    near the one before.
    """
    if len(places) <= size:
        return work(np.arange(len(places)))
    strips = blocks(np.argsort(places[:, 1]), 8 * isqrt(len(places)))
    order = np.concatenate([strip[np.argsort(places[strip, 0])] for strip in strips])
    found = np.concatenate(side_by_side(work, blocks(order, size), threads))
    result = np.empty_like(found)
    result[order] = found
    return result
