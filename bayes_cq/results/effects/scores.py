"""What the data alone say of a term's coefficients, whatever its own prior has done to them.

Take the likelihood as quadratic about its mode, with information H and linear part t. Let the
other terms follow under their priors. The term's *score* is then U = A t, where A takes out what
those can explain, and its variance is A (J + D) Aᵀ. For a plain term in a normal model, UᵀVar⁻¹U is
the numerator of the F test, and it is judged by the same F distribution.
"""

from typing import NamedTuple

import numpy as np

from bayes_cq.inference.migrations import evidence_of
from bayes_cq.inference.outcome.state import FitState
from bayes_cq.inference.search.calibration import own_score
from bayes_cq.predictors.choice import predictor_of
from bayes_cq.support.arrays import Array

# A part of the term that is not under test is left nearly free: this share of its prior remains.
_FREED = 0.01


class Estimate(NamedTuple):
    """Of some directions in θ. The first few of them are estimated by the leading blocks alone."""

    score: Array
    information: Array
    variance: Array
    #: The degrees of freedom with which the variance is known.
    freedom: float
    #: Where clusters gave the variance: what the model would give, which is far less noisy.
    expected: Array | None = None
    #: The degrees of freedom that went to choosing the directions.
    spent: float = 0.0
    #: Clusters that show less than this share of what is expected are taken to do so by chance.
    least_size: float = 0.0


class Scores:
    def __init__(self, state: FitState) -> None:
        design, self.evidence = state.design, evidence_of(state)
        evidence, shifts = self.evidence, predictor_of(design).shifts
        self.shifts = np.pad(shifts, (0, len(evidence.mode) - len(shifts)))
        # The mode tells the gradient better than its own value at a kink does.
        self.linear = evidence.information @ evidence.mode + evidence.diagonal * evidence.mode
        self.variance, self.is_exact = evidence.variance, design.exact
        if design.exact and not evidence.is_observed:
            # The errors' scale is that of maximum likelihood, which does not count the shifts.
            used = evidence.edf[self.shifts].sum()
            self.variance = self.variance * (1 + (used - 1) / evidence.freedom.max())
        pull = evidence.steepness(design.form.of_spread.start)[1]
        self.log_steepness = evidence.covariance @ pull

    def of(self, own: Array, directions: Array, free: Array, is_shift: bool) -> Estimate:
        """``own`` are places in θ, of which the ``free`` may follow and the rest are held at zero.

        ``directions`` has a row for each of them.
        """
        evidence = self.evidence
        weights = own_score(evidence.covariance, own)
        information, diagonal = weights @ evidence.information[:, own], evidence.diagonal.copy()
        diagonal[own] *= _FREED * free
        block = information[np.ix_(free, free)] + np.diag(diagonal[own][free] + 1e-9)
        explained = np.linalg.solve(block, information[free] @ directions)
        weights = directions.T @ weights - explained.T @ weights[free]
        score = weights @ self.linear
        information = weights @ evidence.information[:, own] @ directions
        if is_shift:
            # In the response's units, or the scale's uncertainty would cap the statistic.
            weights = weights - np.outer(score, self.log_steepness)
        freedom = evidence.freedom_of(own[directions.any(axis=1)])
        # The variance of a spread's score rests on the few widest clusters, and is mostly too low
        # without them. Only under the exact likelihood is H what independent rows would give.
        least = float(self.is_exact and not is_shift)
        return Estimate(
            score, information, *self._variances(weights, diagonal, freedom), 0.0, least
        )

    def of_function(self, values: Array, slopes: Array, own: Array) -> Estimate:
        """By the delta method, for ``values`` with these ``slopes`` in the coefficients ``own``."""
        evidence = self.evidence
        weights, freedom = slopes @ evidence.covariance[own], evidence.freedom_of(own)
        return Estimate(
            values, np.eye(len(values)), *self._variances(weights, evidence.diagonal, freedom)
        )

    def _variances(
        self, weights: Array, diagonal: Array, freedom: float
    ) -> tuple[Array, float, Array | None]:
        of_priors, evidence = (weights * diagonal) @ weights.T, self.evidence
        variance = weights @ self.variance @ weights.T + of_priors
        if not evidence.is_observed:
            return variance, freedom, None
        return variance, freedom, weights @ evidence.information @ weights.T + of_priors
