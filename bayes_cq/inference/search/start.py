"""Where the search for the mode begins."""

import numpy as np

from bayes_cq.design.precision import Precision
from bayes_cq.inference.objectives.base import Expansion, Objective
from bayes_cq.inference.search.marginal import Marginal
from bayes_cq.support.arrays import Array

# How far the first search may move each log λ, and the gain at which it stops.
_REACH, _LEAST_GAIN = 8.0, 0.01


def first_guess(
    objective: Objective, precision: Precision, fixed_rate: float | None
) -> tuple[Expansion, float, Array]:
    """A first expansion, w and log λ, without the pass that makes a round exact."""
    theta, rate = objective.start()
    rate, expansion = fixed_rate or rate, objective.expand(theta)
    # λ goes first, because a poor one would drag θ away from its good start.
    marginal = Marginal(expansion, rate, precision, np.zeros(len(theta)))
    start = marginal.at(_weak_penalties(precision, marginal.information))
    return expansion, rate, marginal.maximise(start, _REACH, _LEAST_GAIN).log_lam


def _weak_penalties(precision: Precision, information: Array) -> Array:
    """Penalties a little weaker than the data. From too smooth a start there is no gradient."""
    strength = np.maximum(information.diagonal(), 1e-300)
    ratios = (np.sort(np.log(strength[row > 0] / row[row > 0])) for row in precision.penalties)
    starts = [np.interp(0.6 * (len(each) - 1), np.arange(len(each)), each) for each in ratios]
    return np.clip(starts, -25.0, 5.0)
