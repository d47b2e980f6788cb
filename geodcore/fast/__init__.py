"""The fast path: smooth steps as tiled polynomials, with exact grid look-ups between them.

Hristow's point (ZfV 67, 1938) is that within a district the step from one projection to another is
a short polynomial. We fit it to the exact step and measure its error, which stays within 0.003 mm
for each step. What cannot be fitted takes the exact step.
"""

from geodcore.fast.path import FastPath
from geodcore.fast.tiles import TiledStep

__all__ = ["FastPath", "TiledStep"]
