"""Single points from rays, directions and distances, and points on a measured line.

The forward intersection (Vorwärtsabschnitt) is Lips's, ZfV 67 (1938). He changes from tangents to
cotangents near 90° and 270°; the vector form here is the same cut and has no such case. All
closed forms are exact. Where the geometry gives no point, a function returns None.
"""

import cmath
import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import TypeAlias

import numpy as np

from geodcore.angles import GON, mean_angle, signed
from geodcore.plane import Position

Anchor: TypeAlias = tuple[Position, float]
"""A known point, with a bearing, direction or distance that belongs to it."""

FLATTEST_CUT = 2 * GON
WEAKEST_RESECTION = 50.0
"""The largest position error that a resection may have, in units of one ray's sideways error."""


def forward_intersection(first: Anchor, second: Anchor) -> Position | None:
    """Cut two rays, each a station and a bearing."""
    (a, alpha), (b, beta) = first, second
    sine = math.sin(beta - alpha)
    if abs(sine) < math.sin(FLATTEST_CUT):
        return None
    from_a, from_b = (-((b - a) * cmath.rect(1, -t)).imag / sine for t in (beta, alpha))
    return a + cmath.rect(from_a, alpha) if min(from_a, from_b) > 0 else None


def arc_section(first: Anchor, second: Anchor) -> tuple[Position, Position] | None:
    """Cut two distances (Bogenschnitt). Return the points left and right of first → second."""
    (a, r), (b, s) = first, second
    base = abs(b - a)
    if base == 0:
        return None
    along = (r**2 - s**2 + base**2) / (2 * base)
    if abs(along) >= r:
        return None
    offset, axis = math.sqrt(r**2 - along**2), (b - a) / base
    return a + complex(along, -offset) * axis, a + complex(along, offset) * axis


def resection(directions: Sequence[Anchor]) -> Position | None:
    """Find a station from three or more directions (Rückwärtsschnitt).

    On or near the circle through the targets, the danger circle, it has no usable solution.
    """
    targets = np.array([target for target, _ in directions])
    centre = targets.mean()
    size = np.abs(targets - centre).mean()
    if size == 0:
        return None
    # With q = exp(−i·orientation), each (target − station)·exp(−i·direction)·q is real.
    turned = np.exp(-1j * np.array([direction for _, direction in directions]))
    seen = (targets - centre) / size * turned
    rows = np.stack([seen.imag, seen.real, -turned.imag, -turned.real], axis=1)
    q, product = np.ascontiguousarray(np.linalg.svd(rows)[2][-1]).view(complex)
    if abs(q) < 1e-9:
        return None
    station = complex(centre + size * product / q)
    arms = targets - station
    signs = np.sign((arms * turned * q).real)
    if abs(signs.sum()) < len(arms):
        return None
    design = np.stack([(1 / arms).imag, (1 / arms).real], axis=1)
    weakest = np.linalg.svd(design - design.mean(axis=0), compute_uv=False)[-1]
    return station if weakest * np.abs(arms).mean() * WEAKEST_RESECTION > 1 else None


def free_station(targets: Sequence[Position], polar: Sequence[complex]) -> Position | None:
    """Find a station (freie Stationierung) from `rect(distance, direction)` to two or more."""
    known, seen = sum(targets) / len(targets), sum(polar) / len(polar)
    turn = sum((t - known) * (p - seen).conjugate() for t, p in zip(targets, polar, strict=True))
    return known - seen * turn / abs(turn) if turn else None


def line_point(
    start: Position, end: Position, measured: complex, along: float, offset: float
) -> Position:
    """Return a point of a chain survey (Kleinpunkt). The offset is positive to the right.

    `measured` is the line's length as measured; its misfit is spread in proportion.
    """
    return start + complex(along, offset) * (end - start) / measured


@dataclass
class Anchors:
    """Everything that ties one new point to known ones."""

    rays: list[Anchor] = field(default_factory=list)
    distances: list[Anchor] = field(default_factory=list)
    rounds: list[list[Anchor]] = field(default_factory=list)
    """The directions of each set-up on the new point."""

    def misfits(self, point: Position) -> list[tuple[float, complex, float]]:
        """Return for each tie its misfit in metres, the misfit's gradient, and its lever arm.

        Distances have an arm of zero.
        """
        rows = []
        for station, bearing in self.rays:
            arm = point - station
            misfit = signed(cmath.phase(arm) - bearing) * abs(arm)
            rows.append((misfit, 1j * cmath.rect(1, cmath.phase(arm)), abs(arm)))
        for centre, distance in self.distances:
            arm = point - centre
            rows.append((abs(arm) - distance, cmath.rect(1, cmath.phase(arm)), 0.0))
        for directions in self.rounds:
            arms = [(target - point) or 1e-9 for target, _ in directions]
            zeros = [cmath.phase(a) - d for a, (_, d) in zip(arms, directions, strict=True)]
            slopes = [-1j / arm.conjugate() for arm in arms]
            zero, slope = mean_angle(zeros), sum(slopes) / len(slopes)
            for arm, own, gradient in zip(arms, zeros, slopes, strict=True):
                rows.append(
                    (signed(own - zero) * abs(arm), (gradient - slope) * abs(arm), abs(arm))
                )
        return rows

    def best_fit(
        self, point: Position, direction_sigma: float, distance_sigma: float
    ) -> tuple[Position, float]:
        """Refine a point by least squares. Return it and its mean point error."""
        for _ in range(4):
            trace, skew, pull = 0.0, 0j, 0j
            for misfit, gradient, arm in self.misfits(point):
                weight = (arm * direction_sigma if arm else distance_sigma) ** -2
                trace += weight * abs(gradient) ** 2
                skew += weight * gradient**2
                pull += weight * gradient * misfit
            determinant = trace**2 - abs(skew) ** 2
            if not determinant > 1e-12 * trace**2:
                return point, math.inf
            step = 2 * (trace * pull - skew * pull.conjugate()) / determinant
            point -= step
            if abs(step) < 1e-6:
                break
        return point, math.sqrt(4 * trace / determinant)
