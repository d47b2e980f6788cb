"""Slips that throw a point to its mirror image, where its other readings may fit just as well."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from geodcore.angles import signed
from geodcore.arrays import Bools
from geodcore.network import ANGULAR
from geodcore.network.model import linearise
from pipelines.stages.reliability.net import POSITION_BOUND_M, Linear, Lookalike, Net

_NOTICED = 6
"""A change of this many deviations is twice what a check lets pass."""


def unnoticed_lookalikes(net: Net, linear: Linear, is_checked: Bools) -> list[Lookalike]:
    """Return those at which no other checked reading of the point would change noticeably."""
    far = [
        k
        for k in net.lookalikes
        if k.point in net.positions
        and is_checked[k.reading]
        and net.tested[k.reading].largest_slip == np.inf
        and np.hypot(k.easting - net.places[k.point][0], k.northing - net.places[k.point][1])
        > POSITION_BOUND_M
    ]
    if not far:
        return []
    network, count = linear.network, len(linear.names)
    ends = np.stack([network.station, network.target, network.third])
    rows = np.flatnonzero(is_checked)
    touching = sparse.csr_array(
        (np.ones(3 * len(rows)), (ends[:, rows].ravel(), np.tile(rows, 3))),
        (count, len(is_checked)),
    )
    points = np.array([linear.index[k.point] for k in far])
    case, row = touching[points].nonzero()
    is_other = row != np.array([k.reading for k in far])[case]
    case, row = case[is_other], row[is_other]
    if not len(row):
        return far
    # Each lookalike becomes a further point, with a copy of each reading that leads to it.
    places = np.vstack([network.coordinates, [(k.easting, k.northing, np.nan) for k in far]])
    station, target, third = np.where(ends[:, row] == points[case], count + case, ends[:, row])
    copied = {name: getattr(network, name)[row] for name in ("kind", "circle", "lift", "value")}
    moved = replace(
        network, coordinates=places, station=station, target=target, third=third, **copied
    )
    misfit = linearise(moved, np.append(places.ravel(), linear.state[3 * count :]))[0]
    change = misfit - linear.misfit[row]
    change = np.where(np.isin(moved.kind, ANGULAR), signed(change), change)
    is_noticed = np.bincount(case, np.abs(change) > _NOTICED * network.sigma[row], len(far)) > 0
    return [k for k, noticed in zip(far, is_noticed, strict=True) if not noticed]


def mirrored(place: complex, first: complex, second: complex) -> complex:
    """Return the mirror image of a place in the line through two others."""
    axis = second - first
    return first + axis * ((place - first) / axis).conjugate()
