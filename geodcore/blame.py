"""Weighing the explanations of a traverse's misclosure against each other, by Bayes' rule.

A misclosure is three numbers: angular, northing and easting. The weight of an explanation is its
prior (`slips`) times the density of the misclosure under it, summed over the sizes of the slip.
The noise is not known, so each weight is given for several levels of it, along the first axis.

One slip is undone exactly, however large. Two slips are linearised about the best single one:
they are weighed as its rivals, and their own sizes mean little beyond some gon.
"""

import cmath
import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate
from typing import NamedTuple, TypeAlias

import numpy as np

from geodcore.angles import GON, signed
from geodcore.arrays import Floats, Ints
from geodcore.slips import ANGLE_RANGE, LENGTH_RANGE, Sizes

Triple: TypeAlias = tuple[float, float, float]

NOISE_LEVELS: Floats = np.array(
    [(0.3e-3 * GON * 2**a, 3e-4 * 2**s) for a in range(8) for s in range(7)]
)
"""The deviation of an angle (0.3 to 38 mgon), and of a side per √m (3 to 190 mm at 100 m)."""
_COMPASS_FACTOR = 30
"""How much rougher than an angle a compass bearing is."""
_ROUNDING_M = 0.004
_ENDS_AS_SIDE_M = 30.0
"""The known ends are taken to fit each other as well as a side of this length is taped."""
_STRAIGHT = 5 * GON
_MOST_PAIRS = 3000
_NO_FIT = 50.0
"""A sum of squared, standardised residuals beyond which a weight is taken as zero."""


class Effect(NamedTuple):
    """One slip, undone by about `size`: what is `left` then, and the `slope` of the misclosure."""

    size: float
    left: Triple
    slope: Triple


@dataclass(frozen=True)
class RawTraverse:
    """A traverse as it was observed, with no misclosure spread over it.

    `turning` counts the stations whose angles enter a misclosure, or the sides of a compass.
    """

    sides: Sequence[complex]
    linear: complex
    angular: float | None
    turning: range
    compass: bool = False

    @cached_property
    def arms(self) -> Sequence[complex]:
        """What each reading turns: a bearing its side, and an angle the rest of the traverse."""
        if self.compass:
            return self.sides
        return list(accumulate(reversed(self.sides), initial=0j))[::-1]

    @property
    def misclosure(self) -> Triple:
        return self._triple(self.angular or 0.0, self.linear)

    def _triple(self, angular: float, linear: complex) -> Triple:
        return 0.0 if self.angular is None else angular, linear.real, linear.imag

    def is_straight(self) -> bool:
        """Tell whether all sides are so nearly parallel that their lengths cannot be told apart."""
        turns = (signed(2 * cmath.phase(side / self.sides[0])) for side in self.sides)
        return all(abs(turn) < 2 * _STRAIGHT for turn in turns)

    def wrong_side(self, k: int) -> Effect:
        """A wrong length leaves a misclosure parallel to its side."""
        ahead = cmath.rect(1, cmath.phase(self.sides[k]))
        size = (self.linear / ahead).real
        left = self._triple(self.angular or 0.0, self.linear - size * ahead)
        return Effect(size, left, self._triple(0.0, ahead))

    def wrong_turn(self, k: int) -> Effect:
        arm, size = self.arms[k], self.angular
        if size is None:
            size = signed(cmath.phase(arm + self.linear) - cmath.phase(arm))
        turned = arm * cmath.rect(1, size)
        left = self._triple(0.0, self.linear + arm - turned)
        return Effect(size, left, self._triple(1.0, 1j * turned))

    def closing_shift(self, *, at_start: bool) -> complex:
        """Return where an end would have to move for the traverse to close."""
        if not at_start:
            return -self.linear
        return self.linear - self.arms[0] * (cmath.rect(1, self.angular or 0.0) - 1)

    def moved(self, shift: complex, turn: float, *, at_start: bool) -> Triple:
        """Return the misclosure if an end moves by `shift`, which turns its orientation."""
        angular = self.angular or 0.0
        if not at_start:
            return self._triple(signed(angular + turn), self.linear + shift)
        swing = self.arms[0] * (cmath.rect(1, turn) - 1)
        return self._triple(signed(angular - turn), self.linear - shift - swing)

    def covariances(self, noise: Floats, undone: tuple[int, float] | None) -> Floats:
        """`undone` is a reading and a turn of it, which give the traverse its true shape."""
        sides = np.array(self.sides)
        if undone:
            k, turn = undone
            sides[k : k + 1 if self.compass else None] *= cmath.rect(1, turn)
        arms = sides * _COMPASS_FACTOR if self.compass else np.cumsum([0, *sides[::-1]])[::-1]
        by_angles = np.array([self._triple(1.0, 1j * arms[k]) for k in self.turning])
        taped = sides / np.sqrt(np.abs(sides) + 1e-9)
        by_sides = np.stack([np.zeros(len(sides)), taped.real, taped.imag], axis=1)
        plane = np.diag([0.0, 1.0, 1.0])
        of_sides = by_sides.T @ by_sides + _ENDS_AS_SIDE_M * plane
        floor = np.diag([float(self.angular is None), _ROUNDING_M**2, _ROUNDING_M**2])
        variances = noise[:, :, None, None] ** 2
        total: Floats = variances[:, 0] * (by_angles.T @ by_angles) + variances[:, 1] * of_sides
        return total + floor


class Scales:
    """The densities of a misclosure under each hypothesis, at each level of noise."""

    def __init__(
        self, raw: RawTraverse, noise: Floats, undone: tuple[int, float] | None = None
    ) -> None:
        self._raw = raw
        root = np.linalg.cholesky(raw.covariances(noise, undone))
        self._whitening = np.linalg.inv(root).transpose(0, 2, 1)
        self._peak = 1 / (math.tau**1.5 * root.diagonal(axis1=1, axis2=2).prod(axis=1))[:, None]

    def _white(self, triples: Sequence[Triple] | Floats) -> Floats:
        white: Floats = np.asarray(triples, float).reshape(-1, 3) @ self._whitening
        return white

    def noise_alone(self, misclosures: Sequence[Triple]) -> Floats:
        white = self._white(misclosures)
        density: Floats = self._peak * np.exp(-_dot(white, white) / 2)
        return density

    def anything(self) -> float:
        """Return the density if the misclosure has an arbitrary size and direction."""
        angular = self._raw.angular
        turn = math.tau**-0.5 if angular is None else _arbitrary(abs(angular), *ANGLE_RANGE)
        return float(turn * _arbitrary_shift(abs(self._raw.linear)))

    def one_slip(
        self, effects: Sequence[Effect], priors: "Priors"
    ) -> tuple[Floats, Floats, Floats]:
        """Return the weight of each slip, its size, and the deviation of that size."""
        left = self._white([e.left for e in effects])
        slope = self._white([e.slope for e in effects])
        normal = _dot(slope, slope) + priors.most**-2
        step = _dot(slope, left) / normal
        squares = _dot(left, left) - step**2 * normal
        sizes, sigmas = step + [e.size for e in effects], normal**-0.5
        fit = np.nonzero(squares < _NO_FIT)
        prior = priors.density(fit[1], sizes[fit], sigmas[fit])
        weights = np.zeros_like(squares)
        weights[fit] = prior * np.exp(-squares[fit] / 2) * math.tau**0.5 * sigmas[fit]
        return weights * self._peak, sizes, sigmas

    def free_shift(self, north: Effect, east: Effect) -> Floats:
        """Return the density if a point is off by an arbitrary shift, given for each axis."""
        linearised = np.add(north.left, np.multiply(north.slope, north.size))
        slopes = self._white([north.slope, east.slope])
        fit = _fit_two(self._white(linearised), slopes[:, :1], slopes[:, 1:], LENGTH_RANGE[1])
        reach = np.hypot(*fit.sizes) + np.hypot(*fit.sigmas)
        density = _arbitrary_shift(reach) * np.exp(-fit.squares / 2) * fit.area * self._peak
        return np.ravel(density)

    def two_slips(
        self, effects: Sequence[Effect], priors: "Priors", best: Effect
    ) -> tuple[Floats, Ints]:
        """Return the weights of pairs of `effects`, which are the first of `priors`, and the pairs.

        In a very long traverse, an even sample of the pairs stands for them all.
        """
        pairs = np.array(np.triu_indices(len(effects), 1))
        stride = pairs.shape[1] // _MOST_PAIRS + 1
        pairs = pairs[:, ::stride]
        # With each size counted in its largest value, one ridge serves angles and sides.
        most = priors.most[: len(effects)]
        slopes = self._white([e.slope for e in effects]) * most[:, None]
        linearised = np.add(best.left, np.multiply(best.slope, best.size))
        fit = _fit_two(self._white(linearised), slopes[:, pairs[0]], slopes[:, pairs[1]], 1.0)
        fitting = np.nonzero(fit.squares < _NO_FIT / 2)
        found = np.exp(-fit.squares[fitting] / 2) * fit.area[fitting]
        for members, sizes, sigmas in zip(pairs, fit.sizes, fit.sigmas, strict=True):
            which = members[fitting[1]]
            unit = most[which]
            found *= unit * priors.density(which, sizes[fitting] * unit, sigmas[fitting] * unit)
        weights = np.zeros_like(fit.squares)
        weights[fitting] = found * stride
        return weights * self._peak, pairs


class Priors:
    """The `Sizes` of many slips as arrays."""

    def __init__(self, sizes: Sequence[Sizes]) -> None:
        self._counts = np.array([len(s.typical) for s in sizes])
        self._typical, self._rates = np.zeros((2, len(sizes), self._counts.max()))
        for k, s in enumerate(sizes):
            self._typical[k, : len(s.typical)], self._rates[k, : len(s.rates)] = s.typical, s.rates
        self._arbitrary_rate = np.array([s.arbitrary_rate for s in sizes])
        self._least, self.most = np.array([s.span for s in sizes]).T
        # An angle is the same after a full turn.
        self._period = np.where(self.most <= math.pi, math.tau, 1e12)

    def density(self, which: Ints, sizes: Floats, sigmas: Floats) -> Floats:
        """Return the prior density of each slip at a size that is known to within its sigma."""
        width = self._counts[which].max(initial=0)
        miss, period = self._typical[which, :width] - sizes[:, None], self._period[which, None]
        miss -= period * np.rint(miss / period)
        near = np.nonzero(np.abs(miss) < 5 * sigmas[:, None])
        rows = near[0]
        peaks = self._rates[which[rows], near[1]] * np.exp(-((miss[near] / sigmas[rows]) ** 2) / 2)
        typical = np.bincount(rows, peaks, len(which)) / (math.tau**0.5 * sigmas)
        arbitrary = _arbitrary(np.abs(sizes) + sigmas, self._least[which], self.most[which])
        density: Floats = typical + self._arbitrary_rate[which] * arbitrary
        return density


class _Fit(NamedTuple):
    """`area` is the integral of the likelihood over both sizes, as a multiple of its peak."""

    sizes: tuple[Floats, Floats]
    sigmas: tuple[Floats, Floats]
    squares: Floats
    area: Floats


def _fit_two(misclosure: Floats, first: Floats, second: Floats, most: float) -> _Fit:
    """Fit two sizes by least squares. A weak ridge keeps those of parallel slopes near `most`."""
    aa, bb, ab = _dot(first, first) + most**-2, _dot(second, second) + most**-2, _dot(first, second)
    am, bm = _dot(first, misclosure), _dot(second, misclosure)
    determinant = np.maximum(aa * bb - ab**2, (aa + bb) / (2 * most**2))
    x, y = (bb * am - ab * bm) / determinant, (aa * bm - ab * am) / determinant
    left = misclosure - x[..., None] * first - y[..., None] * second
    squares = _dot(left, left) + (x**2 + y**2) / most**2
    sigmas = np.sqrt(bb / determinant), np.sqrt(aa / determinant)
    return _Fit((x, y), sigmas, squares, math.tau / np.sqrt(determinant))


def _dot(a: Floats, b: Floats) -> Floats:
    product: Floats = np.einsum("...i,...i->...", a, b)
    return product


def _arbitrary(size: Floats | float, least: Floats | float, most: Floats | float) -> Floats:
    return np.asarray(1 / (2 * np.log(most / least) * (size + least)))


def _arbitrary_shift(size: Floats | float) -> Floats:
    return _arbitrary(size, *LENGTH_RANGE) / (math.pi * (size + LENGTH_RANGE[0]))
