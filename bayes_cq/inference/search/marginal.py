"""The marginal posterior of log λ by Laplace's approximation, around one expansion.

Let the tempered log-likelihood have gradient g and information H at θ₀, and let D = Σ λ_j D_j.
Given λ, θ is then Gaussian, with covariance V = (H + D)⁻¹ and mean m = θ₀ + V (g − Dθ₀).
Integrating it out leaves, up to a constant,

    2 log p(log λ | data) = (m − θ₀)ᵀ(g − Dθ₀ − s) − θ₀ᵀDθ₀ + log|D| + log|V| + 2 log p(log λ),

whose slope in log λ_j, with the hyperprior's added, is

    ½ λ_j [tr(D⁻¹D_j) − tr(V D_j) − mᵀD_j (m − V s)].

s is the slope of log|H + D| in θ. It makes that gradient exact at the λ whose mode was expanded, so
that a flat prior gives the REML of Wood (2011), "Fast stable restricted maximum likelihood and
marginal likelihood estimation of semiparametric generalized linear models". Holding the expansion
fixed makes each value cost one Cholesky factor and no pass over the data.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack

from bayes_cq.design.precision import Precision
from bayes_cq.inference.objectives.base import Expansion
from bayes_cq.support.arrays import Array
from bayes_cq.support.cholesky import Cholesky

# Far from its top the marginal is nearly linear in log λ, and Newton's step would run away.
_LONGEST_STEP = 3.0
_MOST_STEPS = 30
# The next round moves the expansion, so a gain of this share of the search's own can wait for it.
_LEFT_OVER = 0.001


@dataclass(frozen=True)
class Conditional:
    """The Gaussian posterior of θ at one λ, and the log marginal posterior there."""

    log_lam: Array
    mean: Array
    factor: Cholesky
    value: float
    #: The prior precision, and the hyperprior's slope and curvature.
    diagonal: Array
    hyperprior: tuple[Array, Array]

    @property
    def edf(self) -> Array:
        """Each coefficient's effective degrees of freedom."""
        return 1 - self.factor.inverse.diagonal() * self.diagonal

    def draws(self, noise: Array) -> Array:
        """Of θ, from rows of standard normals."""
        return self.mean + self.factor.coloured(noise)


class Marginal:
    def __init__(self, at: Expansion, rate: float, precision: Precision) -> None:
        self.theta, self.precision = at.theta, precision
        self.gradient, self.information = rate * at.gradient, rate * at.information
        self.slope = np.zeros(len(at.theta)) if at.slope is None else rate * at.slope

    def at(self, log_lam: Array) -> Conditional:
        diagonal = self.precision.diagonal(log_lam)
        factor, shrinkage = Cholesky(self.information, diagonal), diagonal * self.theta
        pull = self.gradient - shrinkage
        step = factor.solve(pull)
        prior, slope, curvature = self.precision.log_hyperprior(log_lam)
        twice = step.dot(pull - self.slope) - shrinkage.dot(self.theta)
        twice += np.log(diagonal / factor.lower.diagonal() ** 2).sum()
        value = float(twice / 2 + prior.sum())
        return Conditional(log_lam, self.theta + step, factor, value, diagonal, (slope, curvature))

    def derivatives(self, point: Conditional) -> tuple[Array, Array]:
        """The gradient in log λ, and the negative of the Hessian."""
        lam, rows, covariance = np.exp(point.log_lam), self.precision.rows, point.factor.inverse
        corrected = point.mean - covariance.dot(self.slope)
        gradient = lam * (rows @ (point.edf / point.diagonal - point.mean * corrected)) / 2
        inner = np.outer(2 * corrected, point.mean)
        inner += covariance
        inner *= covariance
        inner.flat[:: len(inner) + 1] -= point.diagonal**-2.0
        lost = np.outer(lam, lam) * (rows @ (rows @ inner).T)
        slope, curvature = point.hyperprior
        return gradient + slope, -(lost + lost.T) / 4 - np.diag(gradient + curvature)

    def fall_along(self, point: Conditional, which: int, step: float) -> float:
        """How far the value falls if one log λ takes a step, with no new factorisation."""
        log_lam, reached = point.log_lam.copy(), np.flatnonzero(self.precision.penalties[which])
        log_lam[which] += step
        change = (
            np.expm1(step) * np.exp(point.log_lam[which]) * self.precision.penalties[which, reached]
        )
        covariance, mean = point.factor.inverse[reached], point.mean[reached]
        system = np.eye(len(reached)) + change[:, None] * covariance[:, reached]
        twice = (mean - covariance @ self.slope) @ np.linalg.solve(system, change * mean)
        twice += np.linalg.slogdet(system)[1] - np.log1p(change / point.diagonal[reached]).sum()
        before, after = (
            self.precision.log_hyperprior(x)[0][which] for x in (point.log_lam, log_lam)
        )
        return float(twice / 2 + before - after)

    def maximise(self, start: Conditional, reach: Array | float, tolerance: float) -> Conditional:
        """Newton's method, keeping each log λ within ``reach`` of the start."""
        point = start
        lowest, highest = start.log_lam - reach, start.log_lam + reach
        for _ in range(_MOST_STEPS):
            gradient, curvature = self.derivatives(point)
            free = np.where(gradient > 0, point.log_lam < highest, point.log_lam > lowest)
            # A λ on its way to infinity has nothing left to gain, however far it goes.
            free &= np.maximum(abs(gradient), curvature.diagonal() / 100) > tolerance
            step = _uphill(gradient * free, curvature * free * free[:, None]) * free
            if (promised := gradient.dot(step)) < tolerance:
                break
            for halvings in range(12):
                trial = self.at((point.log_lam + step / 2**halvings).clip(lowest, highest))
                if trial.value > point.value:
                    break
            else:
                break
            # Where the step gained what it promised, the density is quadratic and this is its top.
            left = abs(trial.value - point.value - promised / 2)
            point = trial
            if left < _LEFT_OVER * (point.value - start.value):
                break
        return point


def _uphill(gradient: Array, curvature: Array) -> Array:
    """Newton's step, turned uphill and kept short along each axis of the curvature."""
    values, vectors, _ = lapack.dsyevd(curvature)
    along = gradient.dot(vectors)
    return vectors.dot(along / np.maximum(abs(values), abs(along) / _LONGEST_STEP + 1e-12))
