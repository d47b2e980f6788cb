"""The seven-parameter datum step, in the small-angle form of EPSG method 9606.

Points are taken to lie on the source ellipsoid. A true height of 1,000 m would move the result by
about 2 cm, far below what a Helmert set is good for.
"""

from dataclasses import dataclass

import numpy as np

from geodcore.arrays import Floats, Pair
from geodcore.ellipsoid import Ellipsoid


@dataclass(frozen=True)
class Helmert:
    """Rotations are in radians and turn the position vector; negate those of a frame rotation."""

    source: Ellipsoid
    target: Ellipsoid
    translation: tuple[float, float, float]
    rotation: tuple[float, float, float] = (0.0, 0.0, 0.0)
    scale: float = 1.0

    def forward(self, latitude: Floats, longitude: Floats) -> Pair:
        position = self.source.geocentric(latitude, longitude, 0.0).T
        moved = self.scale * (position + np.cross(self.rotation, position)) + self.translation
        return self.target.geographic(moved.T)

    def inverse(self, latitude: Floats, longitude: Floats) -> Pair:
        """Return the point that `forward` takes to the given one."""
        guess = latitude, longitude
        for _ in range(4):  # the shift changes by less than 1e-3 of a change of position
            image = self.forward(*guess)
            guess = guess[0] + (latitude - image[0]), guess[1] + (longitude - image[1])
        return guess
