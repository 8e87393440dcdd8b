"""Correct a likelihood that takes dependent things for independent: indicators, or rows.

H is the likelihood's information, J the variance of its score, D the prior precision, and
V = (wH + D)⁻¹. The learning rate w = tr(VH) / tr(VJ) matches wH to w²J on average, and the
sandwich adjustment matches them in every direction.
"""

import numpy as np
from scipy.special import chdtri, ndtr

from bayes_cq.design.design import Design
from bayes_cq.inference.outcome.evidence import Evidence
from bayes_cq.support.arrays import Array, symmetric_power
from bayes_cq.support.cholesky import Cholesky
from bayes_cq.support.seeds import keyed_normals
from bayes_cq.terms.random_intercept import grouping_of

# VDV is the smoothing bias that the prior expects. Drawing λ already moves the fit by a good part
# of that, and with all of it 90% bands cover 95% where effects are plain shifts.
_BIAS_SHARE = 0.5
# Where the data supply the first share of the precision, at most the second of that is false.
_INFORMED, _MOST_FALSE = 0.1, 0.6
# Student's draws stop at this level, beyond which a band's limit hardly ever lies.
_RAREST = 0.01
# Groups' draws have the keys from zero up.
_KEY = np.array([2**31])


def own_score(covariance: Array, own: Array) -> Array:
    """The map from all scores to those of ``own``, less what the other coefficients explain."""
    sizes = np.sqrt(covariance[own, own])[:, None]
    rows = covariance[own] / sizes
    return np.linalg.solve(rows[:, own] / sizes.T, rows) / sizes


def expected_bias(design: Design, diagonal: Array) -> Array:
    """D, as `sandwich_adjustment` should take it.

    All of a random term's bias is added, since its prior is true. So is all of D under the exact
    likelihood, so that its posterior stays as it is where J is H.
    """
    if design.exact:
        return diagonal / _BIAS_SHARE
    found = diagonal.copy()
    for term in filter(grouping_of, design.terms):
        found[design.slices[term.label]] /= _BIAS_SHARE
    return found


def sandwich_adjustment(factor: Cholesky, rate: float, variance: Array, diagonal: Array) -> Array:
    """The linear map that turns the posterior covariance V into V (w²J + ½D) V."""
    whiten = factor.inverse_factor
    ratio = whiten @ (rate**2 * variance + np.diag(_BIAS_SHARE * diagonal)) @ whiten.T
    return whiten.T @ symmetric_power(ratio, 0.5) @ factor.lower.T


def no_narrower_for(own: Array, factor: Cholesky, variance: Array, diagonal: Array) -> Array:
    """J, raised until V (J + D) V is at least V for the coefficients ``own``.

    The variance of a variance rests on a few outlying groups, and a sample mostly lacks them.
    """
    rows = symmetric_power(factor.inverse[np.ix_(own, own)], -0.5)
    weights, back = rows @ factor.inverse[own], np.eye(len(variance))[:, own] @ rows
    shown = weights @ (variance + np.diag(diagonal)) @ weights.T
    return variance + back @ symmetric_power(np.eye(len(own)) - shown, 1.0) @ back.T


def without_false_information(information: Array, false: Array, factor: Cholesky) -> Array:
    """H less that part, in the directions that the data inform."""
    whiten = factor.inverse_factor
    shares, axes = np.linalg.eigh(whiten @ information @ whiten.T)
    roots, axes = np.sqrt(shares[shares > _INFORMED]), axes[:, shares > _INFORMED]
    into, back = (axes / roots).T @ whiten, factor.lower @ (axes * roots)
    lost, turn = np.linalg.eigh(into @ false @ into.T)
    return information - (back @ turn * lost.clip(0, _MOST_FALSE)) @ (back @ turn).T


def sandwiched(thetas: Array, adjustment: Array | None) -> Array:
    """``thetas`` are the estimate and then the draws."""
    return thetas if adjustment is None else thetas[0] + (thetas - thetas[0]) @ adjustment.T


def with_students_tails(thetas: Array, evidence: Evidence | None, design: Design) -> Array:
    """The estimate and the draws, had an observed J been estimated anew for each.

    A term's errors are multiplied by √(ν / χ²), for its own degrees of freedom ν.
    """
    if evidence is None or not evidence.is_observed:
        return thetas
    errors = thetas[1:] - thetas[0]
    levels = ndtr(keyed_normals(_KEY, len(errors))).clip(None, 1 - _RAREST).T
    owners = np.append(design.owners, [design.labels[0]] * len(design.group_terms))
    labels, place = np.unique(owners, return_inverse=True)
    freedom = np.array([evidence.freedom_of(owners == label) for label in labels])
    factors = np.sqrt(freedom / chdtri(freedom, levels))[:, place]
    # What all terms have in common is the intercept's, or a clear effect would be blurred.
    steeper, pull = evidence.steepness(design.form.of_spread.start)
    common = np.outer(errors @ pull, steeper)
    errors = common * factors[:, :1] + (errors - common) * factors
    return np.vstack([thetas[0], thetas[0] + errors])
