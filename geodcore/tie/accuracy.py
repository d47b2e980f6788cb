"""The error to expect of a tied point, by least-squares collocation (Moritz 1980).

The residuals of the identical points are taken as a plane transformation, plus a smooth distortion,
plus each point's own noise. Collocation gives the likeliest residual at any other place, and its
variance. The mean square error of a tie is that variance plus the square of what the tie's own
shift differs from the likeliest one. This holds for every fit and distribution, and includes the
point's own noise and the error of extrapolating the fit.

Few points cannot tell noise from distortion. So no covariance function is chosen: many are averaged
by their restricted likelihood (Harville 1974). Noise and distortion are taken to be alike
everywhere and in all directions. The constants were set by simulation, and
docs/identical-points.md gives the bounds.

Vectors are complex numbers here, which makes a similarity transformation a straight line.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from geodcore.arrays import Floats, Ints
from geodcore.tie.fit import Model

Vectors: TypeAlias = NDArray[np.complex128]

_BEST_CLAIM_M = 0.001
_SAMPLE = 200
"""The most points from which the covariance is estimated."""
_NEAR, _SPREAD = 20, 12
"""Collocation at a place uses this many points near it, and this many from all over the network."""
_LONGEST_RANGE = 3.0
"""In radii of the network. Each further range is half as long, down to the points' spacing."""
_MOST_RANGES = 10
_NOISE_RATIOS = 10.0 ** np.arange(-6, 2.1, 0.5)
"""The variances of the noise that are tried, as multiples of that of the distortion."""
_ROUGH_POWER = 1.5
"""In a rough distortion, the sills grow with this power of their ranges."""
_BEND_PRIOR = 0.2
"""The bend's weight against any other shape. More overstates the error outside of few points."""
_ROWS = 2048


def _vectors(points: Floats) -> Vectors:
    return np.asarray(points[:, 0] + 1j * points[:, 1], dtype=np.complex128)


def _design(points: Floats, model: Model) -> Vectors:
    """Return the columns of the plane transformation. A rigid fit's scale may be wrong too."""
    z = _vectors(points)
    return np.stack([np.ones_like(z), z, z.conj()][: 3 if model == "affine" else 2], axis=1)


@dataclass(frozen=True)
class _Covariance:
    """White noise, and a distortion of two parts.

    One is a sum of Gaussian functions, sill · exp(−(distance / range)²). The other is a bend of
    the whole network: a polynomial of the second degree, which keeps growing outside it.
    """

    noise: float
    bend: float
    ranges: Floats
    sills: Floats

    def distortion(self, places: Floats, points: Floats) -> Floats:
        squares = cdist(places, points, "sqeuclidean")
        total = self.bend * (places @ points.T) ** 2
        for reach, sill in zip(self.ranges, self.sills, strict=True):
            if sill:  # the exponent is bounded, since an underflow is slow
                total += sill * np.exp(np.maximum(squares / -(reach**2), -50))
        return np.asarray(total)

    def variance(self, places: Floats) -> Floats:
        """Return the distortion's covariance of each place with itself."""
        return np.asarray(self.sills.sum() + self.bend * (places**2).sum(axis=1) ** 2)


def _shapes(ranges: Floats) -> Iterator[_Covariance]:
    """Yield the distortions to try: the bend, and each range without and with the shorter ones."""
    yield _Covariance(0.0, 1.0, ranges, np.zeros_like(ranges))
    for longest in ranges:
        alone = np.where(ranges == longest, 1.0, 0.0)
        rough = np.where(ranges <= longest, (ranges / longest) ** _ROUGH_POWER, 0.0)
        yield from (_Covariance(0.0, 0.0, ranges, sills) for sills in (alone, rough))


def _estimate(points: Floats, residuals: Vectors, model: Model, spacing: float) -> _Covariance:
    """Average the candidate covariances, each scaled to the residuals, by their likelihood."""
    ranges = _LONGEST_RANGE / 2.0 ** np.arange(_MOST_RANGES)
    ranges = ranges[ranges >= min(spacing, _LONGEST_RANGE / 2)]
    design = _design(points, model)
    # Only what no plane transformation can absorb tells about the covariance.
    contrasts = np.linalg.qr(design, mode="complete").Q[:, design.shape[1] :]
    freedom, log_likelihoods, candidates = contrasts.shape[1], [], []
    for shape in _shapes(ranges):
        distortion = shape.distortion(points, points)
        values, axes = np.linalg.eigh(contrasts.conj().T @ distortion @ contrasts)
        squares = np.abs(residuals.conj() @ contrasts @ axes) ** 2
        prior = np.log(_BEND_PRIOR) if shape.bend else 0.0
        for ratio in _NOISE_RATIOS:
            scale = max(float((squares / (values + ratio)).mean()), 1e-20)
            log_likelihoods.append(prior - np.log(values + ratio).sum() - freedom * np.log(scale))
            candidates.append(scale * np.array([ratio, shape.bend, *shape.sills]))
    weights = np.exp(np.array(log_likelihoods) - max(log_likelihoods))
    weights[weights < 1e-4] = 0  # so that unlikely ranges cost no time later
    mean = np.average(candidates, axis=0, weights=weights)
    return _Covariance(float(mean[0]), float(mean[1]), ranges, mean[2:])


class _Collocation:
    """Predicts residuals from those of some identical points."""

    def __init__(
        self, points: Floats, residuals: Vectors, model: Model, covariance: _Covariance
    ) -> None:
        self._points, self._model, self._covariance = points, model, covariance
        matrix = covariance.distortion(points, points) + covariance.noise * np.eye(len(points))
        self._whiten = np.linalg.inv(np.linalg.cholesky(matrix))
        self._basis, triangle = np.linalg.qr(self._whiten @ _design(points, model))
        self._to_basis, self._residuals = np.linalg.pinv(triangle), self._whiten @ residuals

    def mean_square_error(self, places: Floats, shifts: Vectors) -> Floats:
        covariance = self._covariance
        links = covariance.distortion(places, self._points) @ self._whiten.T
        unmet = _design(places, self._model) @ self._to_basis - links @ self._basis
        likeliest = links @ self._residuals + unmet @ (self._basis.conj().T @ self._residuals)
        of_distortion = np.maximum(covariance.variance(places) - (links**2).sum(axis=1), 0)
        of_fit = (np.abs(unmet) ** 2).sum(axis=1)
        return np.asarray(
            covariance.noise + of_distortion + of_fit + np.abs(shifts - likeliest) ** 2
        )


def _spread(points: Floats, count: int) -> Ints:
    """Pick points one by one, each as far as can be from those before it."""
    picked, gaps = [], np.linalg.norm(points, axis=1)
    for _ in range(count):
        picked.append(int(gaps.argmax()))
        gaps = np.minimum(gaps, np.linalg.norm(points - points[picked[-1]], axis=1))
    return np.array(picked)


class Accuracy:
    """What the `residuals` of a fit at its identical `points` say about other places."""

    def __init__(self, points: Floats, residuals: Floats, model: Model) -> None:
        self._centre = points.mean(axis=0)
        self._radius = float(np.linalg.norm(points - self._centre, axis=1).max())
        self._points = (points - self._centre) / self._radius
        self._residuals, self._model = _vectors(residuals), model
        self._tree, self._spread = KDTree(self._points), _spread(self._points, _SPREAD)
        self._local: dict[int, _Collocation] = {}
        gaps, pairs = self._tree.query(self._points, 2)
        sample = np.arange(len(points))
        if len(sample) > _SAMPLE:  # in pairs of neighbours, which show the noise
            sample = np.unique(np.random.default_rng(0).permutation(pairs)[: _SAMPLE // 2])
        self._covariance = _estimate(
            self._points[sample], self._residuals[sample], model, float(np.median(gaps[:, 1]))
        )

    def __call__(self, places: Floats, shifts: Floats) -> Floats:
        """Return the rms error in position of fitted `places` once they are moved by `shifts`."""
        places, moves = (places - self._centre) / self._radius, _vectors(shifts)
        nearest = np.zeros(len(places), dtype=int)
        if len(self._points) > _NEAR:
            nearest = self._tree.query(places)[1]
        order, squares = np.argsort(nearest, kind="stable"), np.empty(len(places))
        for group in np.split(order, np.flatnonzero(np.diff(nearest[order])) + 1):
            for start in range(0, len(group), _ROWS):
                rows = group[start : start + _ROWS]
                collocation = self._around(int(nearest[rows[0]]))
                squares[rows] = collocation.mean_square_error(places[rows], moves[rows])
        return np.maximum(np.sqrt(squares), _BEST_CLAIM_M)

    def _around(self, point: int) -> _Collocation:
        if point not in self._local:
            near = self._tree.query(self._points[point], min(_NEAR, len(self._points)))[1]
            members = np.union1d(near, self._spread)
            self._local[point] = _Collocation(
                self._points[members], self._residuals[members], self._model, self._covariance
            )
        return self._local[point]
