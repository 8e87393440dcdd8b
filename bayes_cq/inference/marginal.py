"""The marginal posterior of log λ by Laplace's approximation, around one expansion.

Holding the likelihood's expansion fixed makes each value cost one Cholesky factor and no pass
over the data. With ``slope``, the gradient is exact at the λ whose mode was expanded.
"""

from dataclasses import dataclass

import numpy as np

from bayes_cq.arrays import Array
from bayes_cq.design.precision import Precision
from bayes_cq.inference.likelihood import Expansion
from bayes_cq.inference.linear import Cholesky

_LONGEST_STEP = 3.0
_MOST_STEPS = 30


@dataclass(frozen=True)
class Conditional:
    """The Gaussian posterior of θ at one λ, and the log marginal posterior there."""

    log_lam: Array
    mean: Array
    factor: Cholesky
    value: float


class Marginal:
    def __init__(
        self, expansion: Expansion, rate: float, precision: Precision, slope: Array
    ) -> None:
        self.theta, self.precision = expansion.theta, precision
        self.gradient, self.information = rate * expansion.gradient, rate * expansion.information
        self.slope = rate * slope

    def at(self, log_lam: Array) -> Conditional:
        diagonal = self.precision.diagonal(log_lam)
        factor = Cholesky(self.information, diagonal)
        pull = self.gradient - diagonal * self.theta
        step = factor.solve(pull)
        twice = (
            step @ (pull - self.slope)
            - diagonal @ self.theta**2
            + np.log(diagonal).sum()
            - factor.log_determinant
        )
        value = twice / 2 + self.precision.log_hyperprior(log_lam)[0].sum()
        return Conditional(log_lam, self.theta + step, factor, float(value))

    def derivatives(self, point: Conditional) -> tuple[Array, Array]:
        """The gradient in log λ, and the negative of the Hessian."""
        parts = np.exp(point.log_lam)[:, None] * self.precision.penalties
        shares = parts / self.precision.diagonal(point.log_lam)
        covariance = point.factor.inverse()
        drift = covariance @ self.slope
        gradient = (
            shares.sum(axis=1) - parts @ (point.mean * (point.mean - drift) + covariance.diagonal())
        ) / 2
        mixed = (parts * (point.mean - drift)) @ covariance @ (parts * point.mean).T
        hessian = (mixed + mixed.T + parts @ covariance**2 @ parts.T - shares @ shares.T) / 2
        _, prior_gradient, prior_curvature = self.precision.log_hyperprior(point.log_lam)
        return gradient + prior_gradient, -hessian - np.diag(gradient + prior_curvature)

    def maximise(self, start: Conditional, reach: float, tolerance: float) -> Conditional:
        """Newton's method, keeping each log λ within ``reach`` of the start."""
        point = start
        lowest, highest = start.log_lam - reach, start.log_lam + reach
        for _ in range(_MOST_STEPS):
            gradient, curvature = self.derivatives(point)
            free = np.where(gradient > 0, point.log_lam < highest, point.log_lam > lowest)
            # A λ on its way to infinity has nothing left to gain, however far it goes.
            free &= (np.abs(gradient) > tolerance) | (curvature.diagonal() > 100 * tolerance)
            values, vectors = np.linalg.eigh(curvature[np.ix_(free, free)])
            along = vectors.T @ gradient[free]
            step = np.zeros_like(gradient)
            step[free] = vectors @ (
                along / np.maximum(abs(values), abs(along) / _LONGEST_STEP + 1e-12)
            )
            if gradient @ step < tolerance:
                break
            for shrink in 0.5 ** np.arange(12):
                trial = self.at(np.clip(point.log_lam + shrink * step, lowest, highest))
                if trial.value > point.value:
                    point = trial
                    break
            else:
                break
        return point
