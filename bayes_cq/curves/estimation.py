"""Estimate the mean, covariance and noise of curves from their noisy, gappy readings."""

from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy import sparse

from bayes_cq.arrays import Array, fix_signs, positive_inverses, trapezoid_weights
from bayes_cq.curves.container import Curves
from bayes_cq.curves.gaussian import interpolate, moments
from bayes_cq.splines import SplineBasis

_MOST_COMPONENTS = 15
_MOST_ROUNDS = 500
_TOLERANCE = 1e-3
# Noise is kept above this share of the curves' variance, so that exact curves stay well posed.
_LEAST_NOISE = 1e-8
_PENALTY_WEIGHTS = np.exp(np.linspace(-28.0, 6.0, 69))[:, None]


@dataclass(frozen=True)
class Estimate:
    """Spline coefficients of the mean and of the scaled eigenfunctions, and the noise."""

    mean: Array
    loadings: Array
    noise_variance: float
    converged: bool = True

    @property
    def noise_share(self) -> float:
        return self.noise_variance / (self.noise_variance + np.sum(self.loadings**2))


def _components(covariance: Array, least: float) -> Array:
    """Scaled eigenvectors whose variance is above ``least``, the largest first."""
    values, vectors = np.linalg.eigh(covariance)
    kept = np.flatnonzero(values > least)[::-1]
    return fix_signs(vectors[:, kept]) * np.sqrt(values[kept])


def _upper(matrices: Array) -> Array:
    size = matrices.shape[-1]
    return matrices.reshape(len(matrices), size**2).take(np.flatnonzero(np.tri(size).T), axis=1)


@cache
def _places_in_upper(size: int) -> Array:
    """Where `_upper` puts each entry of a symmetric matrix."""
    places = np.zeros((size, size), dtype=int)
    places[np.triu_indices(size)] = np.arange(size * (size + 1) // 2)
    return np.maximum(places, places.T)


class Sample:
    """Training curves, reduced to the sums that their likelihood needs."""

    def __init__(self, curves: Curves, weights: Array, basis: SplineBasis, grid: Array) -> None:
        self.basis, self.weights, self.count = basis, weights, weights.sum()
        self.readings = weights @ np.isfinite(curves.values).sum(axis=1)
        # A first look: join the readings by lines, and project the lines on the basis.
        root = np.sqrt(trapezoid_weights(grid))[:, None]
        projection = np.linalg.pinv(root * basis(grid), rcond=1e-3) * root.T
        filled = interpolate(curves, grid)
        level = np.average(filled.mean(axis=1), weights=weights)
        coefficients = (filled - level) @ projection.T
        coefficients[:, 0] += level
        self.centre = weights @ coefficients / self.count
        spread = coefficients - self.centre
        self.covariance = spread.T @ (weights[:, None] * spread) / self.count

        self.gram, self.pattern, self.cross, squares = moments(
            curves, basis, self.centre, np.eye(basis.size)
        )
        self.upper_gram, self.squares = _upper(self.gram), weights @ squares
        self.variance = self.squares / self.readings
        self.by_pattern = sparse.csr_array((weights, (self.pattern, np.arange(len(weights)))))
        self.pattern_weights = np.bincount(self.pattern, weights)
        explained = np.einsum("ij,ijk,ik->i", spread, self.gram[self.pattern], spread)
        residual = weights @ (squares - 2 * np.sum(spread * self.cross, axis=1) + explained)
        freedom = max(self.readings - self.count * basis.size, self.readings / 10)
        self.first_noise = max(residual / freedom, _LEAST_NOISE * self.variance)

    def principal_components(self) -> Estimate:
        """Plain principal components of the first look; enough for clean, complete curves."""
        loadings = _components(self.covariance, _LEAST_NOISE * self.variance)
        return Estimate(self.centre, loadings, self.first_noise)

    def smooth_components(self) -> Estimate:
        """Reduced-rank FPCA by penalised likelihood, with parameter-expanded EM.

        The mean and each component get their own roughness penalty, tuned along the way. The
        penalty of a component that the data do not support grows until it vanishes.
        """
        start = self.principal_components()
        loadings = start.loadings[:, : min(_MOST_COMPONENTS, self.basis.size - 1)]
        if len(self.gram) == 1:
            # With the same times for all, the first look is reliable enough to spare EM the
            # components that lie within the Marchenko-Pastur bulk of pure noise.
            bulk = (1 + np.sqrt(self.basis.size / self.count)) ** 2 * self.count / self.readings
            loadings = loadings[
                :, : 1 + np.sum(np.sum(loadings**2, axis=0) > bulk * self.first_noise)
            ]
        noise = max(start.noise_variance, 0.01 * self.variance)
        shift = np.zeros(self.basis.size)
        for _ in range(_MOST_ROUNDS):
            before = loadings @ loadings.T, noise
            shift, loadings, noise = self._em_round(shift, loadings, noise)
            moved = np.linalg.norm(loadings @ loadings.T - before[0]) / self.variance
            noise_moved = abs(noise - before[1]) / (noise + 0.01 * self.variance)
            if converged := max(moved, noise_moved) < _TOLERANCE:
                break
        loadings = _components(loadings @ loadings.T + self._undetected(noise), self._faint(noise))
        return Estimate(self.centre + shift, loadings[:, :_MOST_COMPONENTS], noise, bool(converged))

    def _faint(self, noise: float) -> float:
        """A variance too small for a curve's readings to say anything of its score."""
        return 1e-3 * noise * self.count / self.readings

    def _undetected(self, noise: float) -> Array:
        """The covariance of components that may be there but are too weak for EM to find.

        With few, noisy curves, real components fall below the limit of detection. Setting them to
        zero would hide their signal from the regression for good, so each smooth direction keeps
        the lesser of that limit and its own moment estimate.
        """
        from scipy.optimize import isotonic_regression, nnls

        diagonals = np.einsum("p,pkk->k", self.pattern_weights, self.gram)
        leakage = np.einsum("p,pjk,pjk->jk", self.pattern_weights, self.gram, self.gram)
        excess = (self.weights @ self.cross**2 - noise * diagonals) / leakage.max()
        spectrum = isotonic_regression(nnls(leakage / leakage.max(), excess)[0], increasing=False).x
        # Two standard errors of a variance that is estimated through the noise.
        limit = 2 * noise * self.count / self.readings * np.sqrt(2 / self.count)
        # An estimate of zero does not rule out a variance of about its standard error.
        roughness = self.basis.roughness
        spectrum = np.maximum(spectrum, limit / 2 / (1 + roughness / roughness[3]))
        # Equal variances would leave it to rounding which components a cut keeps.
        taper = np.linspace(1.0, 0.99, len(spectrum))
        return np.diag(taper * spectrum * limit / (spectrum + limit))

    def _em_round(self, shift: Array, loadings: Array, noise: float) -> tuple[Array, Array, float]:
        size, rank = loadings.shape
        projected = (self.gram.reshape(-1, size) @ loadings).reshape(len(self.gram), size, rank)
        covariance = positive_inverses(np.eye(rank) + (loadings.T / noise) @ projected)
        cross = self.cross @ loadings - (shift @ projected)[self.pattern]
        scores = (covariance[self.pattern] @ cross[:, :, None])[..., 0] / noise

        # The mean is one more column, whose score is always 1. The scores' second moments and the
        # Gram matrices are symmetric, so their upper triangles hold every product.
        scores = np.column_stack([np.ones(len(scores)), scores])
        left, right = np.triu_indices(rank + 1)
        second = self.by_pattern @ (scores.take(left, axis=1) * scores.take(right, axis=1))
        second[:, rank + 1 :] += self.pattern_weights[:, None] * _upper(covariance)
        normal = second.T @ self.upper_gram
        normal = normal[_places_in_upper(rank + 1)][..., _places_in_upper(size)]
        targets = (scores.T * self.weights) @ self.cross
        columns, freedom = np.vstack([shift, loadings.T]), 0.0
        for j in range(rank + 1):
            columns[j] = 0.0
            target = targets[j] - np.einsum("kab,kb->a", normal[j], columns)
            offset = self.centre if j == 0 else np.zeros(size)
            columns[j], used = self._penalised_solve(normal[j, j], target, offset, noise, j == 0)
            freedom += used
        explained = np.sum((normal @ columns[:, :, None])[..., 0].sum(axis=1) * columns)
        residual = self.squares - 2 * np.sum(columns * targets) + explained
        noise = residual / max(self.readings - freedom, self.readings / 2)

        # Parameter expansion: fold the scores' own mean and covariance back in.
        total = second.sum(axis=0)[_places_in_upper(rank + 1)] / self.count
        drift = total[0, 1:]
        root = np.linalg.cholesky(total[1:, 1:] - np.outer(drift, drift))
        vectors, sizes, _ = np.linalg.svd(columns[1:].T @ root, full_matrices=False)
        kept = sizes**2 > self._faint(noise)
        noise = max(noise, _LEAST_NOISE * self.variance)
        return columns[0] + drift @ columns[1:], (vectors * sizes)[:, kept], noise

    def _penalised_solve(
        self, normal: Array, target: Array, offset: Array, noise: float, is_mean: bool
    ) -> tuple[Array, float]:
        """Ridge regression with the penalty weight that has the highest marginal likelihood.

        The penalty acts on solution + offset. Returns the solution and its degrees of freedom.
        """
        roughness = self.basis.roughness
        # The mean's level and trend are all but free; a component can shrink away whole.
        prior_sd = (roughness / roughness[2] + (1e-8 if is_mean else 1.0)) ** -0.5
        if is_mean:
            offset = np.where(roughness > 0, offset, 0.0)
        values, vectors = np.linalg.eigh(prior_sd[:, None] * normal * prior_sd)
        values = np.maximum(values, 0.0)
        rotated = vectors.T @ (prior_sd * (target + normal @ offset))
        weights = np.trace(normal) * _PENALTY_WEIGHTS
        evidence = np.sum(rotated**2 / (values + weights) / noise - np.log1p(values / weights), 1)
        # Averaging over the weight, not picking the best, keeps EM's map continuous.
        belief = np.exp((evidence - evidence.max()) / 2)
        inverse = belief @ (1 / (values + weights)) / belief.sum()
        return prior_sd * (vectors @ (inverse * rotated)) - offset, float(values @ inverse)

    def penalised_spline(self) -> Estimate:
        """A penalised spline for each curve, with one REML smoothing parameter for them all."""
        from scipy.optimize import minimize_scalar

        rough = self.basis.roughness > 0
        # Level and trend keep the sample's spread, so that a curve with one reading is defined.
        free_sd = np.sqrt(np.diag(self.covariance)[~rough] + _LEAST_NOISE * self.variance)

        def solve(log_ratio: float, noise: float) -> tuple[float, float, Array]:
            relative = np.empty(self.basis.size)
            relative[rough] = np.exp(log_ratio / 2) / np.sqrt(self.basis.roughness[rough])
            relative[~rough] = free_sd / np.sqrt(noise)
            system = np.eye(self.basis.size) + relative[:, None] * self.gram * relative
            cross = self.cross * relative
            fitted = np.einsum("ij,ijk,ik->i", cross, np.linalg.inv(system)[self.pattern], cross)
            noise = (self.squares - self.weights @ fitted) / self.readings
            noise = max(noise, _LEAST_NOISE * self.variance)
            log_det = self.pattern_weights @ np.linalg.slogdet(system)[1]
            return self.readings * np.log(noise) + log_det, noise, relative

        noise = self.first_noise
        for _ in range(3):
            best = minimize_scalar(lambda r, v=noise: solve(r, v)[0], bounds=(-10.0, 30.0))
            _, noise, relative = solve(best.x, noise)
        return Estimate(self.centre, np.diag(relative * np.sqrt(noise)), noise, best.success)
