"""Where the search for the mode begins."""

import numpy as np

from bayes_cq.design.precision import Precision
from bayes_cq.inference.marginal import Marginal
from bayes_cq.inference.objective import Expansion, Objective
from bayes_cq.support.arrays import Array
from bayes_cq.support.ridge import ridge_regression

# How far the first search may move each log λ, and the gain at which it stops.
_REACH, _LEAST_GAIN = 8.0, 0.01


def first_guess(
    objective: Objective, precision: Precision, fixed_rate: float | None
) -> tuple[Expansion, float, Array]:
    """A first expansion, w and log λ, without the pass that makes a round exact."""
    theta, rate = _ridge_start(objective)
    rate, expansion = fixed_rate or rate, objective.expand(theta)
    # λ goes first, because a poor one would drag θ away from its good start.
    marginal = Marginal(expansion, rate, precision, np.zeros(len(theta)))
    start = marginal.at(_weak_penalties(precision, marginal.information))
    return expansion, rate, marginal.maximise(start, _REACH, _LEAST_GAIN).log_lam


def _ridge_start(objective: Objective) -> tuple[Array, float]:
    """θ and w of the location-scale model that a ridge regression of the response gives."""
    predictor, weights, link = (
        objective.predictor,
        objective.likelihood.weights,
        objective.likelihood.link,
    )
    columns, response = (
        predictor.shift_columns(objective.sides),
        objective.likelihood.response_positions,
    )
    location, (residual,), used = ridge_regression(columns, weights, response[:, None])
    # Counting the degrees of freedom twice errs toward a wide start, from which Newton is safe.
    freedom = max(weights.sum() - 2 * used, 1.0)
    spacing = np.ptp(predictor.positions) / len(predictor.positions)
    steepness = np.sqrt(link.variance) / max(np.sqrt(residual / freedom), 2 * spacing)
    # With thresholds h apart in η, a shift has information 1 / h and score variance σ² / h².
    rate = min(float(steepness * spacing / link.variance), 1.0)
    return predictor.straight(location[:, 0], steepness), rate


def _weak_penalties(precision: Precision, information: Array) -> Array:
    """Penalties a little weaker than the data. From too smooth a start there is no gradient."""
    strength = np.maximum(information.diagonal(), 1e-300)
    ratios = (np.sort(np.log(strength[row > 0] / row[row > 0])) for row in precision.penalties)
    starts = [np.interp(0.6 * (len(each) - 1), np.arange(len(each)), each) for each in ratios]
    return np.clip(starts, -25.0, 5.0)
