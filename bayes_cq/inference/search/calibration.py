"""Correct a likelihood that takes dependent things for independent: indicators, or rows.

H is the likelihood's information, J the variance of its score, D the prior precision, and
V = (wH + D)⁻¹. The learning rate w = tr(VH) / tr(VJ) matches wH to w²J on average, and the
sandwich adjustment matches them in every direction.
"""

import numpy as np

from bayes_cq.design.design import Design
from bayes_cq.inference.objectives.base import Objective
from bayes_cq.inference.search.serial import serial_variance
from bayes_cq.predictors.choice import predictor_of
from bayes_cq.support.arrays import Array, sums_by, symmetric_power
from bayes_cq.support.cholesky import Cholesky

# VDV is the smoothing bias that the prior expects. Drawing λ already moves the fit by a good part
# of that, and with all of it 90% bands cover 95% where effects are plain shifts.
_BIAS_SHARE = 0.5
_MOST_TAKEN = 0.5


def score_variance(
    objective: Objective, within: Array, theta: Array, rate: float, factor: Cholesky, edf: Array
) -> Array:
    """J, from the ``within`` of independent units, given the fitting and any clusters."""
    inflation, cluster = objective.inflation(edf), objective.data.cluster
    variance = inflation * within
    if objective.design.autocorrelations.size:
        whole = variance + serial_variance(objective, theta)
        # A fit takes up part of the slow swings from which the correlations were learned.
        shifts = np.flatnonzero(predictor_of(objective.design).shifts)
        own, every = (
            (factor.inverse * part).sum(axis=1)[shifts].sum() for part in (variance, whole)
        )
        taken = edf[shifts].sum() * max(every / own - 1, 0.0) / objective.data.counts.sum()
        return _definite(whole, factor) / (1 - min(taken, _MOST_TAKEN))
    if cluster is None:
        return variance
    sums = np.zeros((cluster.max() + 1, len(theta)))
    for rows, counts, gradients in objective.scores(theta):
        present, parts = sums_by(cluster[rows], gradients)
        sums[present] += parts
        # What is then left is the cross products of different units in a cluster.
        variance -= inflation * gradients.T @ (gradients / counts[:, None])
    sums = objective.without_leverage(sums, theta, rate * factor.inverse)
    return _definite(variance + sums.T @ sums, factor)


def _definite(variance: Array, factor: Cholesky) -> Array:
    """Sampling noise in the cross products can leave their sum indefinite."""
    whiten = factor.inverse_factor
    return factor.lower @ symmetric_power(whiten @ variance @ whiten.T, 1.0) @ factor.lower.T


def own_score(covariance: Array, own: Array) -> Array:
    """The map from all scores to those of ``own``, less what the other coefficients explain."""
    sizes = np.sqrt(covariance[own, own])[:, None]
    rows = covariance[own] / sizes
    return np.linalg.solve(rows[:, own] / sizes.T, rows) / sizes


def expected_bias(design: Design, diagonal: Array) -> Array:
    """D, as `sandwich_adjustment` should take it.

    One rate counts the tails for less than they show, so the draws of their λ supply little of
    their bias, and all of it is added.
    """
    found = diagonal.copy()
    found[design.form.of_tails] /= _BIAS_SHARE
    return found


def sandwich_adjustment(factor: Cholesky, rate: float, variance: Array, diagonal: Array) -> Array:
    """The linear map that turns the posterior covariance V into V (w²J + ½D) V."""
    whiten = factor.inverse_factor
    ratio = whiten @ (rate**2 * variance + np.diag(_BIAS_SHARE * diagonal)) @ whiten.T
    return whiten.T @ symmetric_power(ratio, 0.5) @ factor.lower.T
