"""Reductions of directions, distances and areas between the ellipsoid and the plane.

Lines are reduced against the true geodesic between their ends and not by a series, so the one
function holds in every projection and includes Soldner's dependence on the bearing. The error is
that of the ends, about 5 nm. Areas use a rule that is exact for a quadratic scale: better than 1e-9
of the area for figures up to 20 km across.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from geodcore import geodesic
from geodcore.angles import signed
from geodcore.arrays import Floats, Ints, floats
from geodcore.projections import Projection


class LineReduction(NamedTuple):
    """Grid bearing = azimuth − convergence + arc_to_chord; grid length = geodesic · scale."""

    arc_to_chord: Floats
    scale: Floats
    convergence: Floats


def reduce_lines(
    projection: Projection,
    easting: ArrayLike,
    northing: ArrayLike,
    end_easting: ArrayLike,
    end_northing: ArrayLike,
) -> LineReduction:
    """Return the direction and distance reductions (Richtungs- und Streckenreduktion)."""
    start = projection.inverse(easting, northing)
    end = projection.inverse(end_easting, end_northing)
    length, azimuth = geodesic.inverse(projection.ellipsoid, *start, *end)
    east, north = floats(end_easting) - floats(easting), floats(end_northing) - floats(northing)
    convergence = projection.convergence(*start)
    with np.errstate(invalid="ignore", divide="ignore"):
        scale = np.hypot(east, north) / length
    arc_to_chord = signed(np.arctan2(east, north) - azimuth + convergence)
    return LineReduction(arc_to_chord, scale, convergence)


def mean_area_scales(
    projection: Projection, easting: Floats, northing: Floats, ring: Ints
) -> Floats:
    """Return plane area over ellipsoidal area (Flächenreduktion) for each closed ring.

    `ring` numbers the vertices' rings 0, 0, …, 1, 1, …; each ring repeats its first vertex.
    """

    def shrink(points: Floats) -> Floats:
        return 1 / projection.area_scale(*projection.inverse(*points))

    points = np.stack([easting, northing])
    apex = points[:, np.searchsorted(ring, ring)]
    spokes = points - apex
    fan = (spokes[0, :-1] * spokes[1, 1:] - spokes[1, :-1] * spokes[0, 1:]) * (np.diff(ring) == 0)
    on_spokes = shrink(apex + spokes / 2)
    weights = (on_spokes[:-1] + on_spokes[1:] + shrink((points[:, :-1] + points[:, 1:]) / 2)) / 3
    with np.errstate(invalid="ignore", divide="ignore"):
        return floats(np.bincount(ring[1:], fan) / np.bincount(ring[1:], fan * weights))
