"""The 2 km squares of the 1:5000 map (Deutsche Grundkarte), and the minute ticks on their frames.

Source: Domcke, ZfV 67 (1938), who interpolates the ticks from tabulated corners. We interpolate
between exact values 1/200 of a side apart, which is good to 0.1 mm on a 2 km sheet.
"""

import math
from typing import Literal, NamedTuple

import numpy as np

from geodcore.angles import DEGREE
from geodcore.arrays import Floats, Ints
from geodcore.projections import Projection

SHEET_SIDE = 2000.0


class Tick(NamedTuple):
    """A place where a whole minute of latitude or longitude crosses the frame."""

    edge: Literal["south", "north", "west", "east"]
    kind: Literal["latitude", "longitude"]
    minutes: int
    easting: float
    northing: float


def sheet_corner(easting: Floats, northing: Floats) -> tuple[Ints, Ints]:
    """Return the south-west corner of each point's sheet, in whole kilometres."""
    east, north = (np.floor(v / SHEET_SIDE).astype(np.int64) * 2 for v in (easting, northing))
    return east, north


def minute_ticks(
    projection: Projection, west: float, south: float, east: float, north: float, every: int = 1
) -> list[Tick]:
    """Return the crossings of every `every`th minute with a rectangular frame."""
    across, up = np.linspace(west, east, 201), np.linspace(south, north, 201)
    edges: dict[Literal["south", "north", "west", "east"], tuple[Floats, Floats]] = {
        "south": (across, np.full(201, south)),
        "north": (across, np.full(201, north)),
        "west": (np.full(201, west), up),
        "east": (np.full(201, east), up),
    }
    kinds: tuple[Literal["latitude", "longitude"], ...] = ("latitude", "longitude")
    ticks = []
    for edge, (easting, northing) in edges.items():
        for kind, angle in zip(kinds, projection.inverse(easting, northing), strict=True):
            steps = angle / (every * DEGREE / 60)
            for k in np.flatnonzero(np.abs(np.diff(np.floor(steps))) == 1):
                whole = math.floor(max(steps[k], steps[k + 1]))
                share = (whole - steps[k]) / (steps[k + 1] - steps[k])
                place = (float(v[k] + share * (v[k + 1] - v[k])) for v in (easting, northing))
                ticks.append(Tick(edge, kind, whole * every, *place))
    return ticks
