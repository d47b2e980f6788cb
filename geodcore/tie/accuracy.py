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

import numpy as np
from scipy.spatial import KDTree

from geodcore.arrays import Complexes, Floats, Ints
from geodcore.threads import side_by_side
from geodcore.tie.blocks import blocks, by_neighbourhood
from geodcore.tie.fit import Model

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
_IGNORED = 1e30
"""The variance that takes all weight from a point's second mention in a collocation."""
_BLOCK_PLACES, _BLOCK_COLLOCATIONS = 512, 128


def _vectors(points: Floats) -> Complexes:
    return np.asarray(points[..., 0] + 1j * points[..., 1], dtype=np.complex128)


def _design(points: Floats, model: Model) -> Complexes:
    """Return the columns of the plane transformation. A rigid fit's scale may be wrong too."""
    z = _vectors(points)
    return np.stack([np.ones_like(z), z, z.conj()][: 3 if model == "affine" else 2], axis=-1)


@dataclass(frozen=True)
class _Covariance:
    """White noise, and a distortion of two parts.

    One is a sum of Gaussian functions, sill · exp(−(distance / range)²). The other is a bend of
    the whole network: a polynomial of the second degree, which keeps growing outside it.
    """

    noise: float
    bend: float
    ranges: Floats
    """Each is half of the one before."""
    sills: Floats

    def distortion(self, places: Floats, points: Floats) -> Floats:
        """Return the covariances of `places` with `points`, which are broadcast to one shape."""
        east, north = places[..., 0], places[..., 1]
        total = self.bend * (east * points[..., 0] + north * points[..., 1]) ** 2
        if self.sills.any():
            squares = (east - points[..., 0]) ** 2 + (north - points[..., 1]) ** 2
            longest = np.flatnonzero(self.sills)[0]
            bell = np.exp(np.maximum(squares / -(self.ranges[longest] ** 2), -50))
            for sill in np.trim_zeros(self.sills):
                total += sill * bell
                # Half the range is the fourth power. It is bounded, since an underflow is slow.
                np.maximum(bell, 1e-20, out=bell)
                bell *= bell
                bell *= bell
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


def _estimate(points: Floats, residuals: Complexes, model: Model, spacing: float) -> _Covariance:
    """Average the candidate covariances, each scaled to the residuals, by their likelihood."""
    ranges = _LONGEST_RANGE / 2.0 ** np.arange(_MOST_RANGES)
    ranges = ranges[ranges >= min(spacing, _LONGEST_RANGE / 2)]
    design = _design(points, model)
    # Only what no plane transformation can absorb tells about the covariance.
    contrasts = np.linalg.qr(design, mode="complete").Q[:, design.shape[1] :]
    freedom, log_likelihoods, candidates = contrasts.shape[1], [], []
    for shape in _shapes(ranges):
        distortion = shape.distortion(points[:, None], points)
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


class _Collocations:
    """Each predicts residuals from those of some identical points: one row of `members`."""

    def __init__(
        self,
        points: Floats,
        residuals: Complexes,
        members: Ints,
        model: Model,
        covariance: _Covariance,
        threads: int,
    ) -> None:
        members = np.sort(members, axis=1)
        self._points, self._model, self._covariance = points[members], model, covariance
        noise = np.where(np.diff(members, prepend=-1) == 0, _IGNORED, covariance.noise)
        self._whiten = np.empty((*members.shape, members.shape[1]))

        def whiten(rows: Ints) -> None:
            self._whiten[rows] = self._whitening(self._points[rows], noise[rows])

        side_by_side(whiten, blocks(np.arange(len(members)), _BLOCK_COLLOCATIONS), threads)
        basis, triangle = np.linalg.qr(_times(self._whiten, _design(self._points, model)))
        white_residuals = _times(self._whiten, residuals[members, None])
        self._to_basis = np.linalg.pinv(triangle)
        self._parameters = (basis.conj() * white_residuals).sum(axis=1)
        self._basis_and_residuals = np.concatenate([basis, white_residuals], axis=2)

    def _whitening(self, points: Floats, noise: Floats) -> Floats:
        """Return the inverse Cholesky factors of the covariance matrices of sets of points."""
        count = points.shape[1]
        row, column = np.tril_indices(count)
        lower = np.zeros((len(points), count, count))
        lower[:, row, column] = self._covariance.distortion(
            points.take(row, axis=1), points.take(column, axis=1)
        )
        lower[:, range(count), range(count)] += noise
        factor, inverse = np.linalg.cholesky(lower), np.zeros_like(lower)
        for k, unit in enumerate(np.eye(count)):  # NumPy has no inverse for triangular matrices
            known = (factor[:, k, None, :k] @ inverse[:, :k])[:, 0]
            inverse[:, k] = (unit - known) / factor[:, k, k, None]
        return inverse

    def mean_square_error(self, which: Ints, places: Floats, shifts: Complexes) -> Floats:
        """Judge each place by the collocation that `which` names for it."""
        covariance = self._covariance
        covariances = covariance.distortion(places[:, None], self._points[which])
        links = (self._whiten[which] @ covariances[..., None])[..., 0]
        met = _times(links[:, None], self._basis_and_residuals[which])[:, 0]
        design = _design(places, self._model)
        unmet = np.einsum("pi,pij->pj", design, self._to_basis[which]) - met[:, :-1]
        likeliest = met[:, -1] + np.einsum("pi,pi->p", unmet, self._parameters[which])
        explained = np.einsum("pi,pi->p", links, links)
        of_distortion = np.maximum(covariance.variance(places) - explained, 0)
        of_fit = (np.abs(unmet) ** 2).sum(axis=1)
        return np.asarray(
            covariance.noise + of_distortion + of_fit + np.abs(shifts - likeliest) ** 2
        )


def _times(real: Floats, vectors: Complexes) -> Complexes:
    """Return the matrix product, without making a complex copy of the `real` matrices."""
    return (real @ np.ascontiguousarray(vectors).view(np.float64)).view(np.complex128)


def _spread(points: Floats, count: int) -> Ints:
    """Pick points one by one, each as far as can be from those before it."""
    picked, gaps = [], np.linalg.norm(points, axis=1)
    for _ in range(count):
        picked.append(int(gaps.argmax()))
        gaps = np.minimum(gaps, np.linalg.norm(points - points[picked[-1]], axis=1))
    return np.array(picked)


class Accuracy:
    """What the `residuals` of a fit at its identical `points` say about other places."""

    def __init__(self, points: Floats, residuals: Floats, model: Model, threads: int) -> None:
        self._centre, self._threads = points.mean(axis=0), threads
        self._radius = float(np.linalg.norm(points - self._centre, axis=1).max())
        points, vectors = (points - self._centre) / self._radius, _vectors(residuals)
        self._tree = KDTree(points)
        gaps, pairs = self._tree.query(points, 2)
        sample = np.arange(len(points))
        if len(sample) > _SAMPLE:  # in pairs of neighbours, which show the noise
            sample = np.unique(np.random.default_rng(0).permutation(pairs)[: _SAMPLE // 2])
        covariance = _estimate(points[sample], vectors[sample], model, float(np.median(gaps[:, 1])))
        members = np.arange(len(points))[None]
        if len(points) > _NEAR:
            spread = np.tile(_spread(points, _SPREAD), (len(points), 1))
            members = np.hstack([self._tree.query(points, _NEAR, workers=threads)[1], spread])
        self._collocations = _Collocations(points, vectors, members, model, covariance, threads)

    def __call__(self, places: Floats, shifts: Floats) -> Floats:
        """Return the rms error in position of fitted `places` once they are moved by `shifts`."""
        places, moves = (places - self._centre) / self._radius, _vectors(shifts)

        def mean_square_error(rows: Ints) -> Floats:
            nearest = np.zeros_like(rows)
            if self._tree.n > _NEAR:
                nearest = self._tree.query(places[rows])[1]
            return self._collocations.mean_square_error(nearest, places[rows], moves[rows])

        squares = by_neighbourhood(mean_square_error, places, _BLOCK_PLACES, self._threads)
        return np.maximum(np.sqrt(squares), _BEST_CLAIM_M)
