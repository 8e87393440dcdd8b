"""Where the exact likelihood starts: a first θ, and a first place for each group's effects."""

import numpy as np

from bayes_cq.data.observations import Observations
from bayes_cq.design.design import Design
from bayes_cq.inference.objectives.intervals import Intervals
from bayes_cq.inference.objectives.straight_start import straight_start
from bayes_cq.inference.outcome.group_effects import GroupEffects
from bayes_cq.predictors.choice import predictor_of
from bayes_cq.support.arrays import Array


def first_theta(
    design: Design,
    data: Observations,
    sides: list[Array],
    likelihood: Intervals,
    group: Array,
) -> tuple[Array, Array]:
    """With the groups' ω; and what each subject's η would have to add to fit its response."""
    predictor, weights, effects = predictor_of(design), data.weights, len(design.group_terms)
    group, ends = group[: len(weights)], likelihood.positions[: len(weights)]
    response = ends.mean(axis=1).clip(*predictor.positions[[0, -1]])
    line = straight_start(predictor, sides, response, weights)
    within, between = line.deviation, 0.0
    if effects:
        # A one-way analysis of the residuals' variance.
        sizes = np.bincount(group, weights)
        departures = line.residuals - (np.bincount(group, weights * line.residuals) / sizes)[group]
        within = np.sqrt(weights @ departures**2 / max(weights.sum() - len(sizes), 1.0))
        within = max(within, line.least, line.deviation / 20)
        between = np.sqrt(max(line.deviation**2 - within**2, within**2 / 10))
    steepness = np.sqrt(design.link.variance) / within
    deviations = steepness * between * np.array([1.0, 0.3, 0.3][:effects])
    unlinked = np.zeros(len(design.correlated_pairs))
    theta = np.hstack([predictor.straight(line.location, steepness), unlinked, np.log(deviations)])
    return theta, -steepness * line.residuals


def normal_anchor(
    theta: Array, group: Array, multipliers: Array, precisions: Array, residuals: Array
) -> GroupEffects:
    """The effects of some whole groups as a normal model would place them."""
    weighted, starts = multipliers * precisions[:, None], np.flatnonzero(np.diff(group, prepend=-1))
    prior = np.diag(np.exp(-2 * theta[len(theta) - multipliers.shape[1] :]))
    grams = np.add.reduceat(weighted[:, :, None] * multipliers[:, None], starts)
    covariance = np.linalg.inv(grams + prior)
    mean = covariance @ np.add.reduceat(weighted * residuals[:, None], starts)[..., None]
    slopes = np.zeros((*mean.shape[:2], len(theta)))
    return GroupEffects(theta, mean[..., 0], np.linalg.cholesky(covariance), slopes)
