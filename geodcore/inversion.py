"""Undoing a map of the plane that has no inverse in closed form, by Newton's method.

The derivatives are differences over one metre. That serves maps which are close to affine over
that length, as projections, datum steps and ties are. A result is good to 0.1 mm, or it is NaN.
"""

from collections.abc import Callable

import numpy as np

from geodcore.arrays import Floats

_ROUNDS = 8
_TOLERANCE_M = 1e-4


def invert(forward: Callable[[Floats], Floats], images: Floats, start: Floats) -> Floats:
    """Return the points that `forward` takes to `images`. All are (easting, northing) rows.

    >>> invert(lambda points: 2 * points + 1, np.array([[7.0, 9.0]]), np.zeros((1, 2))).tolist()
    [[3.0, 4.0]]
    """
    points = start
    for _ in range(_ROUNDS):
        here = forward(points)
        (a, c), (b, d) = ((forward(points + step) - here).T for step in np.eye(2))
        east, north = (images - here).T
        change = np.stack([d * east - b * north, a * north - c * east], axis=1)
        change /= (a * d - b * c)[:, None]
        points = np.where(np.isfinite(change), points + change, points)
    miss = np.linalg.norm(forward(points) - images, axis=1, keepdims=True)
    return np.where(miss <= _TOLERANCE_M, points, np.nan)
