"""Correct a likelihood that takes dependent things for independent: indicators, or clusters.

H is the likelihood's information, J the variance of its score, D the prior precision, and
V = (wH + D)⁻¹. The learning rate w = tr(VH) / tr(VJ) matches wH to w²J on average, and the
sandwich adjustment matches them in every direction.
"""

import numpy as np

from bayes_cq.inference.objectives.base import Objective
from bayes_cq.support.arrays import Array, sums_by, symmetric_power
from bayes_cq.support.cholesky import Cholesky

# VDV is the smoothing bias that the prior expects. Drawing λ already moves the fit by a good part
# of that, and with all of it 90% bands cover 95% where effects are plain shifts.
_BIAS_SHARE = 0.5


def score_variance(
    objective: Objective, within: Array, theta: Array, rate: float, factor: Cholesky, edf: Array
) -> Array:
    """J, from the ``within`` of independent units, given the fitting and any clusters."""
    inflation, cluster = objective.inflation(edf), objective.data.cluster
    variance = inflation * within
    if cluster is None:
        return variance
    sums, whiten = np.zeros((cluster.max() + 1, len(theta))), factor.inverse_factor
    for rows, counts, gradients in objective.scores(theta):
        present, parts = sums_by(cluster[rows], gradients)
        sums[present] += parts
        # What is then left is the cross products of different units in a cluster.
        variance -= inflation * gradients.T @ (gradients / counts[:, None])
    sums = objective.without_leverage(sums, theta, rate * factor.inverse)
    variance += sums.T @ sums
    # Sampling noise in the cross products can leave the sum indefinite.
    return factor.lower @ symmetric_power(whiten @ variance @ whiten.T, 1.0) @ factor.lower.T


def sandwich_adjustment(factor: Cholesky, rate: float, variance: Array, diagonal: Array) -> Array:
    """The linear map that turns the posterior covariance V into V (w²J + ½D) V."""
    whiten = factor.inverse_factor
    ratio = whiten @ (rate**2 * variance + np.diag(_BIAS_SHARE * diagonal)) @ whiten.T
    return whiten.T @ symmetric_power(ratio, 0.5) @ factor.lower.T
