"""Where the search for the mode begins."""

import numpy as np

from bayes_cq.design.precision import Precision
from bayes_cq.inference.objectives.base import Expansion
from bayes_cq.inference.search.marginal import Marginal
from bayes_cq.specification.hyperpriors import FullSize
from bayes_cq.support.arrays import Array

# How far the first search may move each log λ, and the gain at which it stops.
_REACH, _LEAST_GAIN = 8.0, 0.01


def first_log_lam(expansion: Expansion, rate: float, precision: Precision) -> Array:
    """From the first expansion, without the pass that makes a round exact."""
    # λ goes first, because a poor one would drag θ away from its good start.
    marginal = Marginal(expansion, rate, precision)
    weak = _weak_penalties(precision, marginal.information)
    planned = [
        -2 * np.log(h._typical) if type(h) is FullSize else np.inf for h in precision.hyperpriors
    ]
    start = marginal.at(np.minimum(weak, planned))
    log_lam = marginal.maximise(start, _REACH, _LEAST_GAIN).log_lam
    return _location_first(precision, log_lam)


def _location_first(precision: Precision, log_lam: Array) -> Array:
    """Start no spread wider than its hyperprior expects.

    Whatever the straight start misses of the location can pass for spread. A spread that is set
    free to take that work keeps it, and the search ends in a far worse mode.
    """
    least = [
        -2 * np.log(hyperprior._typical) if hyperprior and "spread" in direction else -np.inf
        for (_, direction), hyperprior in zip(precision.owners, precision.hyperpriors, strict=True)
    ]
    return np.maximum(log_lam, least)


def _weak_penalties(precision: Precision, information: Array) -> Array:
    """Penalties a little weaker than the data. From too smooth a start there is no gradient."""
    strength = np.maximum(information.diagonal(), 1e-300)
    ratios = (np.sort(np.log(strength[row > 0] / row[row > 0])) for row in precision.penalties)
    starts = [np.interp(0.6 * (len(each) - 1), np.arange(len(each)), each) for each in ratios]
    return np.clip(starts, -25.0, 5.0)
