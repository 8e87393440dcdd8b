"""Estimate the mean, covariance and noise of curves from their noisy, gappy readings."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.linalg import lapack

from bayes_cq.data.curves.container import Curves
from bayes_cq.data.curves.gaussian import interpolate
from bayes_cq.data.curves.readings import Readings, design_at, residuals_of
from bayes_cq.data.curves.smoothing import smooth_columns
from bayes_cq.support.arrays import (
    Array,
    column_pairs,
    fix_signs,
    trapezoid_weights,
    upper_triangle,
)
from bayes_cq.support.splines import SplineBasis

# Each round's cost grows with the cube of the components, and noisy curves rarely show more.
_MOST_COMPONENTS = 15
_MOST_ROUNDS = 500
# EM stops when the covariance and the noise move by this share, far below their sampling error.
_TOLERANCE = 1e-3
# Noise is kept above this share of the curves' variance, so that exact curves stay well posed.
_LEAST_NOISE = 1e-8
# EM creeps when the noise is near zero, so it starts from at least this share of the variance.
# Changes in a smaller noise are measured against this too.
_SMALL_NOISE = 0.01
# Relative to the data's own weight: from no smoothing to none of the component, in steps of e^½.
_PENALTY_WEIGHTS = np.exp(np.linspace(-28.0, 6.0, 69))
# A direction of the basis with less than this share of the largest weight is one the grid misses.
_UNSEEN = 1e-6
# A basis may use up nearly all of sparse readings. These shares of them are still taken as free:
# by the first look, which is not penalised, and by EM.
_LEAST_FREE_AT_FIRST, _LEAST_FREE = 0.1, 0.5
# A component is dropped when its signal is this share of the noise in one curve's readings.
_FAINT_SIGNAL = 1e-3
# The limit of detection, in standard errors of a variance that is estimated through the noise.
_DETECTION_ERRORS = 2
# Equal variances would leave it to rounding which components a cut keeps, so they fall to this.
_TAPER = 0.99
# The log ratio of a spline's prior variance to the noise: from a straight line to interpolation.
_SPLINE_LOG_RATIOS = (-10.0, 30.0)
# The noise enters a spline's prior only through its level and trend, so it settles at once.
_SPLINE_ROUNDS = 3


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


def _stand_ins(points: Array, weights: Array) -> tuple[Array, Array]:
    """A few weighted columns with the same total weight, mean and covariance as ``points``."""
    centre = (points @ weights / weights.sum())[:, None]
    spread = (points - centre) * np.sqrt(weights * len(points) / weights.sum())
    # Pivoted, because the covariance may be singular.
    lower, order, rank, _ = lapack.dpstrf(spread @ spread.T, lower=True, tol=0.0)
    root = np.zeros(lower.shape)
    root[order - 1, :rank] = np.tril(lower)[:, :rank]
    count = 2 * len(points)
    return np.hstack([centre + root, centre - root]), np.full(count, weights.sum() / count)


class Sample:
    """Training curves, reduced to the sums that their likelihood needs."""

    def __init__(self, curves: Curves, weights: Array, basis: SplineBasis, grid: Array) -> None:
        self.basis, self.weights, self.count = basis, weights, weights.sum()
        self.reading_count = weights @ np.isfinite(curves.values).sum(axis=1)
        # A first look: join the readings by lines, and project the lines on the basis.
        on_grid = basis(grid)
        weighted = trapezoid_weights(grid)[:, None] * on_grid
        values, vectors = np.linalg.eigh(on_grid.T @ weighted)
        seen = vectors[:, values > _UNSEEN * values[-1]]
        self.projection = weighted @ (seen / values[-seen.shape[1] :]) @ seen.T
        filled = interpolate(curves, grid)
        level = np.mean(weights @ filled) / self.count
        coefficients = (filled - level) @ self.projection
        coefficients[:, 0] += level
        self.centre = weights @ coefficients / self.count
        spread = coefficients - self.centre
        self.covariance = spread.T @ (weights[:, None] * spread) / self.count

        design = on_grid if curves.grid is grid else design_at(curves, basis)
        residuals = residuals_of(curves, design, self.centre)
        self.readings = Readings.of(curves, basis, design, residuals)
        if self.readings.same_times and len(curves) > 2 * basis.size:
            # Curves then enter every sum only through the mean and covariance of `cross`.
            cross, self.weights = _stand_ins(self.readings.cross, weights)
            self.readings = replace(self.readings, cross=cross)
        self.squares = weights @ np.einsum("ij,ij->i", residuals, residuals)
        self.variance = self.squares / self.reading_count
        residuals = residuals_of(curves, design, coefficients)
        residual = weights @ np.einsum("ij,ij->i", residuals, residuals)
        freedom = max(
            self.reading_count - self.count * basis.size, _LEAST_FREE_AT_FIRST * self.reading_count
        )
        self.first_noise = max(residual / freedom, _LEAST_NOISE * self.variance)

    @cached_property
    def principal_components(self) -> Estimate:
        """Plain principal components of the first look; enough for clean, complete curves."""
        loadings = _components(self.covariance, _LEAST_NOISE * self.variance)
        return Estimate(self.centre, loadings, self.first_noise)

    def smooth_components(self) -> Estimate:
        """Reduced-rank FPCA by penalised likelihood, with parameter-expanded EM.

        The mean and each component get their own roughness penalty, tuned along the way. The
        penalty of a component that the data do not support grows until it vanishes.
        """
        start = self.principal_components
        loadings = start.loadings[:, : min(_MOST_COMPONENTS, self.basis.size - 1)]
        if self.readings.same_times:
            # With the same times for all, the first look is reliable enough to spare EM the
            # components that lie within the Marchenko-Pastur bulk of pure noise.
            bulk = (1 + np.sqrt(self.basis.size / self.count)) ** 2 * self.first_noise
            variances = np.sum(loadings**2, axis=0)
            noise_gain = np.sum((self.projection @ loadings) ** 2, axis=0) / variances
            loadings = loadings[:, : 1 + np.sum(variances > bulk * noise_gain)]
        noise = max(start.noise_variance, _SMALL_NOISE * self.variance)
        # The mean's shift is one more column, whose score is always 1.
        columns = np.vstack([np.zeros(self.basis.size), loadings.T])
        covariance = loadings @ loadings.T
        for _ in range(_MOST_ROUNDS):
            before = covariance, noise
            columns, noise = self._em_round(columns, noise)
            covariance = columns[1:].T @ columns[1:]
            moved = np.linalg.norm(covariance - before[0]) / self.variance
            noise_moved = abs(noise - before[1]) / (noise + _SMALL_NOISE * self.variance)
            if converged := bool(max(moved, noise_moved) < _TOLERANCE):
                break
        loadings = _components(covariance + self._undetected(noise), self._faint(noise))
        return Estimate(self.centre + columns[0], loadings[:, :_MOST_COMPONENTS], noise, converged)

    def _faint(self, noise: float) -> float:
        """A variance too small for a curve's readings to say anything of its score."""
        return _FAINT_SIGNAL * noise * self.count / self.reading_count

    def _undetected(self, noise: float) -> Array:
        """The covariance of components that may be there but are too weak for EM to find.

        With few, noisy curves, real components fall below the limit of detection. Setting them to
        zero would hide their signal from the regression for good, so each smooth direction keeps
        the lesser of that limit and its own moment estimate.
        """
        from scipy.optimize import isotonic_regression, nnls

        features, shapes = self.readings.features, self.readings.shapes
        diagonals = features @ self.readings.pooled(self.weights) @ shapes.diagonal(0, 1, 2)
        together = (features * self.readings.pooled(self.weights)) @ features.T
        leakage = np.sum(np.tensordot(together, shapes, axes=1) * shapes, axis=0)
        excess = (self.readings.cross**2 @ self.weights - noise * diagonals) / leakage.max()
        spectrum = isotonic_regression(nnls(leakage / leakage.max(), excess)[0], increasing=False).x
        limit = (
            _DETECTION_ERRORS * noise * self.count / self.reading_count * np.sqrt(2 / self.count)
        )
        # An estimate of zero does not rule out a variance of about its standard error. That
        # allowance fades for functions rougher than the fourth, which is about one full wave.
        penalty = self.basis.penalty
        spectrum = np.maximum(spectrum, limit / 2 / (1 + penalty / penalty[3]))
        taper = np.linspace(1.0, _TAPER, len(spectrum))
        return np.diag(taper * spectrum * limit / (spectrum + limit))

    @cached_property
    def _penalty(self) -> tuple[Array, Array]:
        """The rough part of the first mean, and the prior deviations of the mean and the rest."""
        relative = self.basis.penalty / self.basis.penalty[2]
        # The mean's level and trend are free; a component can shrink away whole.
        prior_sd = np.array([np.where(relative > 0, relative, 1.0), relative + 1.0]) ** -0.5
        return np.where(relative > 0, self.centre, 0.0), prior_sd

    def _em_round(self, columns: Array, noise: float) -> tuple[Array, float]:
        count, place = len(columns), upper_triangle(len(columns))[2]
        means, covariances = self.readings.regress(columns, noise)
        scores = np.concatenate([np.ones((1, len(self.weights))), means])
        second = column_pairs(scores.T).T
        second[count:] += covariances
        normal = self.readings.summed_grams(second, self.weights)[place]
        targets = (scores * self.weights) @ self.readings.cross.T
        columns = columns.copy()
        freedom, explained = smooth_columns(
            columns, normal, targets, *self._penalty, _PENALTY_WEIGHTS, noise
        )
        residual_freedom = max(self.reading_count - freedom, _LEAST_FREE * self.reading_count)
        noise = (self.squares - explained) / residual_freedom

        # Parameter expansion: fold the scores' own mean and covariance back in.
        total = (second @ self.weights)[place] / self.count
        folded = np.linalg.cholesky(total).T @ columns
        variances, axes = np.linalg.eigh(folded[1:] @ folded[1:].T)
        loadings = (axes.T @ folded[1:])[variances > self._faint(noise)]
        noise = max(noise, _LEAST_NOISE * self.variance)
        return np.concatenate([folded[:1], loadings[::-1]]), noise

    def penalised_spline(self) -> Estimate:
        """A penalised spline for each curve, with one REML smoothing parameter for them all."""
        from scipy.optimize import minimize_scalar

        rough, grams = self.basis.penalty > 0, self.readings.grams()
        # Level and trend keep the sample's spread, so that a curve with one reading is defined.
        free_sd = np.sqrt(np.diag(self.covariance)[~rough] + _LEAST_NOISE * self.variance)

        def solve(log_ratio: float, noise: float) -> tuple[float, float, Array]:
            relative = np.empty(self.basis.size)
            relative[rough] = np.exp(log_ratio / 2) / np.sqrt(self.basis.penalty[rough])
            relative[~rough] = free_sd / np.sqrt(noise)
            system = np.eye(self.basis.size) + relative[:, None] * grams * relative
            cross = self.readings.cross.T * relative
            fitted = np.sum((np.linalg.inv(system) @ cross[:, :, None])[..., 0] * cross, axis=1)
            noise = (self.squares - self.weights @ fitted) / self.reading_count
            noise = max(noise, _LEAST_NOISE * self.variance)
            log_det = self.readings.pooled(self.weights) @ np.linalg.slogdet(system)[1]
            return self.reading_count * np.log(noise) + log_det, noise, relative

        noise = self.first_noise
        for _ in range(_SPLINE_ROUNDS):
            best = minimize_scalar(lambda r, v=noise: solve(r, v)[0], bounds=_SPLINE_LOG_RATIOS)
            _, noise, relative = solve(best.x, noise)
        return Estimate(self.centre, np.diag(relative * np.sqrt(noise)), noise, best.success)
