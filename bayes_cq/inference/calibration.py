"""Correct the likelihood for counting each subject once for every threshold.

H is the likelihood's information, J the variance of its score, D the prior precision, and
V = (wH + D)⁻¹. The learning rate w = tr(VH) / tr(VJ) matches wH to w²J on average, and the
sandwich adjustment matches them in every direction.
"""

import numpy as np
from scipy import sparse

from bayes_cq.inference.objective import Objective
from bayes_cq.likelihoods.base import Likelihood
from bayes_cq.predictors.base import Linearisation
from bayes_cq.support.arrays import Array, symmetric_power
from bayes_cq.support.cholesky import Cholesky

# The series of (1 − h)^(−1/2), after its first term. Three terms are within 3% up to h = ½.
_LEVERAGE_SERIES = (1 / 2, 3 / 8, 5 / 16)
# Where the fit uses up nearly every subject, n / (n − d) is unstable, so it stops at tenfold.
_LEAST_SHARE_LEFT = 0.1


def score_variance(at: Linearisation, likelihood: Likelihood) -> Array:
    """A chunk's share of J, if subjects are independent and obey the fitted CDFs.

    Observed scores would be cheaper. But a subject that pulls the fit to itself has a score near
    zero, so in small samples they raise the rate, which lets more subjects do that.
    """
    squares = likelihood.weights**2 / likelihood.counts
    return at.step_variance(*likelihood.score_distribution(at.cells), squares)


def allow_for_fitting(
    objective: Objective, variance: Array, theta: Array, rate: float, factor: Cholesky, edf: Array
) -> Array:
    """J, given that the fit lies closer to the data than the truth does, and any clusters."""
    # As in least squares, each degree of freedom spent on location narrows the fitted CDFs.
    share_left = 1 - edf[objective.predictor.shifts].sum() / objective.counts.sum()
    inflation = 1 / max(share_left, _LEAST_SHARE_LEFT)
    variance = inflation * variance
    if objective.cluster is None:
        return variance
    whiten = factor.inverse_factor
    of_clusters, of_subjects = _observed_products(objective, theta, rate * whiten.T @ whiten)
    # What is left is the cross products of different subjects in a cluster.
    variance += of_clusters - inflation * of_subjects
    # Sampling noise in the cross products can leave the sum indefinite.
    return factor.lower @ symmetric_power(whiten @ variance @ whiten.T, 1.0) @ factor.lower.T


def _observed_products(
    objective: Objective, theta: Array, rate_covariance: Array
) -> tuple[Array, Array]:
    """The sums of outer products of the observed scores: by cluster, and by subject."""
    cluster = objective.cluster
    assert cluster is not None
    sums, own = np.zeros((cluster.max() + 1, len(theta))), np.zeros((len(theta),) * 2)
    kept = []
    for rows, sides, likelihood in objective.chunks:
        at = objective.predictor.linearise(sides, theta)
        _, score, curvature = likelihood.derivatives(at.cells)
        scores = at.pull_back_by_row(score)
        present, member = np.unique(cluster[rows], return_inverse=True)
        gather = sparse.csr_array((np.ones(len(member)), (member, np.arange(len(member)))))
        sums[present] += gather @ scores
        own += scores.T @ (scores / likelihood.counts[:, None])
        kept.append((rows, at, curvature, present, gather))

    # A cluster pulls the fit toward itself. Undo that with (I − w H_c V)^(−1/2), as a series.
    term, corrected = sums, sums.copy()
    for coefficient in _LEVERAGE_SERIES:
        pulls, term = term @ rate_covariance, np.zeros_like(sums)
        for rows, at, curvature, present, gather in kept:
            moved = at.push_by_row(pulls[cluster[rows]])
            term[present] += gather @ at.pull_back_by_row(curvature * moved)
        corrected += coefficient * term
    return corrected.T @ corrected, own


def sandwich_adjustment(factor: Cholesky, rate: float, variance: Array, diagonal: Array) -> Array:
    """The linear map that turns the posterior covariance V into V (w²J + D) V."""
    whiten = factor.inverse_factor
    ratio = whiten @ (rate**2 * variance + np.diag(diagonal)) @ whiten.T
    return whiten.T @ symmetric_power(ratio, 0.5) @ factor.lower.T
