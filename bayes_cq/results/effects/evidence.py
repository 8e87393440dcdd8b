"""What the data alone say of a term's coefficients, whatever its own prior has done to them.

Take the likelihood as quadratic about the estimate, with information H and linear part t. Let the
other terms follow under their priors. The term's *score* is then U = A t, where A takes out what
those can explain, and its variance is A (J + D) Aᵀ. For a plain term in a normal model, UᵀVar⁻¹U is
the numerator of the F test, and it is judged by the same F distribution.
"""

from typing import NamedTuple

import numpy as np

from bayes_cq.inference.objectives.choice import objective_of_fit
from bayes_cq.inference.outcome.state import FitState
from bayes_cq.inference.search.calibration import own_score, score_variance
from bayes_cq.inference.search.simpler import with_links_own_shape
from bayes_cq.predictors.choice import predictor_of
from bayes_cq.results.curves.groups import group_edf
from bayes_cq.support.arrays import Array
from bayes_cq.support.cholesky import Cholesky
from bayes_cq.support.errors import ConvergenceWarning, warn

# A part of the term that is not under test is left nearly free: this share of its prior remains.
_FREED = 0.01
# Of the groups' log deviations, which the posterior has as λ.
_WEAK_PRECISION = 1.0
_LEAST_FREEDOM = 3.0
_NO_PLAIN_FIT = (
    "The tests read a refit with the link's own shape, which did not converge. They use the "
    "learned shape instead, and in a small sample may give too small a p. To settle that, set "
    'shape="fixed".'
)


class Estimate(NamedTuple):
    """Of some directions in θ. The first few of them are estimated by the leading blocks alone."""

    score: Array
    information: Array
    variance: Array
    #: The degrees of freedom with which the variance is known.
    freedom: float


class Evidence:
    def __init__(self, state: FitState, plain_shape: bool = False) -> None:
        design, posterior, objective = state.design, state.posterior, objective_of_fit(state)
        theta = posterior.with_group_scales(posterior.own_estimate, posterior.lam_estimate)
        diagonal = state.precision.diagonal(np.log(posterior.lam_estimate))
        if state.evidence and posterior.between is None:
            theta, diagonal = state.evidence.mode, state.evidence.diagonal[: design.size]
        if plain_shape:
            mode = with_links_own_shape(objective_of_fit(state), state.precision)
            if mode.problems:
                warn(_NO_PLAIN_FIT, ConvergenceWarning)
            else:
                theta, diagonal = mode.point.mean, mode.point.diagonal[: design.size]
                objective = mode.objective.afresh() or objective
        at, rate = objective.expand(theta), posterior.learning_rate
        self.diagonal = np.append(diagonal, [_WEAK_PRECISION] * (len(theta) - design.size))
        self.information = self.variance = rate * at.information
        factor = Cholesky(self.information, self.diagonal)
        # The estimate is a mode, which tells the gradient better than its own value at a kink does.
        precision = self.information + np.diag(self.diagonal)
        self.covariance, self.linear = factor.inverse, precision @ theta
        self.edf = 1 - self.covariance.diagonal() * self.diagonal
        if posterior.adjustment is not None:
            within = objective.independent_variance(at)
            self.variance = rate**2 * score_variance(
                objective, within, theta, rate, factor, self.edf
            )
        if posterior.between is not None:
            pulls = posterior.between @ precision[: design.size]
            self.variance = self.variance + pulls.T @ pulls
        shifts = predictor_of(design).shifts
        self.shifts = np.pad(shifts, (0, len(theta) - len(shifts)))
        self.data, self.design, self.groups = state.data, design, posterior.groups

        data, used = state.data, self.edf[self.shifts].sum()
        rows = min(data.counts.sum(), data.weights.sum())
        self.within = max(rows - used - sum(group_edf(state).values()), 1.0)
        if design.exact:
            # The errors' scale is that of maximum likelihood, which does not count the shifts.
            self.variance = self.variance * (1 + (used - 1) / self.within)

        # Scaling all of η makes every distribution narrower, and leaves each where it is.
        steeper = np.where(np.arange(len(theta)) < design.form.of_spread.start, theta, 0.0)
        pull = self.information @ steeper
        self.log_steepness = self.covariance @ pull / max(float(steeper @ pull), 1e-300)

    def of(self, own: Array, directions: Array, free: Array, is_shift: bool) -> Estimate:
        """``own`` are places in θ, of which the ``free`` may follow and the rest are held at zero.

        ``directions`` has a row for each of them.
        """
        weights = own_score(self.covariance, own)
        information, diagonal = weights @ self.information[:, own], self.diagonal.copy()
        diagonal[own] *= _FREED * free
        block = information[np.ix_(free, free)] + np.diag(diagonal[own][free] + 1e-9)
        explained = np.linalg.solve(block, information[free] @ directions)
        weights = directions.T @ weights - explained.T @ weights[free]
        score, information = weights @ self.linear, weights @ self.information[:, own] @ directions
        freedom = self._freedom(own, weights)
        if is_shift:
            # In the response's units, or doubt of the errors' scale would cap the statistic.
            weights = weights - np.outer(score, self.log_steepness)
        variance = weights @ self.variance @ weights.T + (weights * diagonal) @ weights.T
        return Estimate(score, information, variance, freedom)

    def _freedom(self, own: Array, weights: Array) -> float:
        """Satterthwaite's, from the shares of the variance that lie between groups and within."""
        data, groups, within = self.data, self.groups, self.within
        if data.cluster is not None:
            return float(min(within, max(data.cluster.max(), 1)))
        if (correlations := self.design.autocorrelations).size:
            # A variance is learned from as many rows as the squares of the errors are worth.
            within = max(within / (1 + 2 * np.sum(correlations**2)), _LEAST_FREEDOM)
        if groups is None:
            return float(within)
        # A group's effects follow θ as far as it is compared with other groups, and not within.
        count, _, size = groups.slopes.shape
        scales = np.exp(-groups.theta[self.design.size :])
        moves = (groups.slopes * scales[:, None]).reshape(-1, size)
        share = np.sum((moves @ weights.T) ** 2) / np.sum(weights @ self.information * weights)
        share = min(float(share), 1.0)
        by_shift = moves[:, self.shifts]
        spent = np.sum(by_shift @ self.covariance[np.ix_(self.shifts, self.shifts)] * by_shift)
        between = max(count - spent / len(scales), 1.0)
        return float(1 / (share**2 / between + (1 - share) ** 2 / within))
