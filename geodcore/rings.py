"""Boundary rings of straight lines and circular arcs: exact area, and a close polyline.

A ring is an array of (easting, northing) rows that ends where it starts. `on_arc` marks each
vertex that lies midway on an arc from the vertex before it to the one after it.
"""

import cmath
import math

import numpy as np

from geodcore.arrays import Bools, Floats


def _sweep(start: complex, middle: complex, end: complex) -> float:
    """Return an arc's signed angle at its centre: twice the turn of its two chords."""
    return 2 * cmath.phase((end - middle) * (middle - start).conjugate())


def ring_area(ring: Floats, on_arc: Bools) -> float:
    """Return the area by Gauss's formula, with the circular segments of the arcs added exactly."""
    points = (ring - ring[0]) @ np.array([1, 1j])
    corners = points[~on_arc]
    area = float((corners[:-1].conjugate() * corners[1:]).imag.sum()) / 2
    for k in np.flatnonzero(on_arc):
        sweep, chord = _sweep(*points[k - 1 : k + 2]), abs(points[k + 1] - points[k - 1])
        if chord == 0:  # a full circle, with the middle vertex opposite the start
            area += math.pi * abs(points[k] - points[k - 1]) ** 2 / 4
        elif abs(sweep) < 1e-3:
            area += chord**2 * sweep / 12
        else:
            area += chord**2 * (sweep - math.sin(sweep)) / (8 * math.sin(sweep / 2) ** 2)
    return abs(area)


def polyline(ring: Floats, on_arc: Bools, sag: float = 0.0005) -> Floats:
    """Replace the arcs by chords that leave them by at most `sag` metres.

    Neighbours that run along one arc in opposite senses get the same vertices.
    """
    if not on_arc.any():
        return ring
    points = (ring - ring[0]) @ np.array([1, 1j])
    pieces = []
    for k, vertex in enumerate(ring):
        if on_arc[k]:
            inner = _arc_points(*points[k - 1 : k + 2], sag=sag)
            pieces.append(ring[0] + np.stack([inner.real, inner.imag], axis=1))
        else:
            pieces.append(vertex[None])
    return np.concatenate(pieces)


def _arc_points(start: complex, middle: complex, end: complex, *, sag: float) -> Floats:
    sweep = _sweep(start, middle, end)
    if start == end:
        sweep, centre = math.tau, (start + middle) / 2
    elif abs(sweep) < 1e-9:
        return np.array([middle])
    else:
        centre = (start + end) / 2 + 0.5j * (end - start) / math.tan(sweep / 2)
    count = min(2 + int(abs(sweep) * math.sqrt(abs(start - centre) / (8 * sag))), 10_000)
    return np.asarray(centre + (start - centre) * np.exp(1j * sweep * np.arange(1, count) / count))
