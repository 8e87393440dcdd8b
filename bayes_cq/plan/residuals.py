"""A quick, robust regression of the response, from which the plan sees its errors."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from bayes_cq.specification.formula import Formula
from bayes_cq.support.arrays import Array, deviation, mid_ranks, weighted_quantile
from bayes_cq.support.ridge import ridge_regression

_ROUNDS = 4
# The errors' density comes from the gaps between their quantiles, so it may have any shape.
_LEVELS = np.linspace(0.01, 0.99, 25)
# In typical residuals: the least that one counts as, and the size at which its weight halves.
_LEAST, _FAR = 0.05, 3.0
_FINEST, _LEAST_GAP = 0.01, 0.1


class Residuals(NamedTuple):
    #: The residuals over their own spreads.
    errors: Array
    #: The mean over the subjects, up to a constant.
    log_density: float
    #: The logs of the residuals' sizes.
    log_sizes: Array
    #: How far the fitted locations and spreads reach, as a share of the responses'.
    reach: float


class QuickRegression:
    """Of the location and the log spread. It ignores ``spread=``, which must not move the grid."""

    def __init__(self, formula: Formula, sides: Mapping[str, Array], weights: Array) -> None:
        self.sides, self.of_location, self.weights = sides, list(sides.values()), weights
        self.of_spread = [sides[term.label] for term in (formula.terms[0], *formula.usual_spread)]

    def precision(self, positions: Array) -> float:
        """The responses' deviation over the errors', which a grid resolves only so far."""
        _, residuals, used = ridge_regression(self.of_location, self.weights, positions)
        variance = self.weights @ residuals**2 / max(self.weights.sum() - used, 1.0)
        return float(
            deviation(positions, self.weights) / max(variance**0.5, _FINEST * np.ptp(positions))
        )

    def of(self, positions: Array) -> Residuals:
        trusted = weights = self.weights
        for _ in range(_ROUNDS):
            residuals = ridge_regression(self.of_location, trusted, positions).residuals
            typical = weighted_quantile(abs(residuals), weights, [0.5]) + 1e-12 * np.ptp(positions)
            logs = np.log(abs(residuals) + _LEAST * typical)
            log_spread = logs - ridge_regression(self.of_spread, weights, logs).residuals
            # Student's weights, so that no outlier steers the location.
            trusted = weights / ((_FAR * np.exp(log_spread)) ** 2 + residuals**2)
            trusted *= weights.sum() / trusted.sum()
        errors = residuals / np.exp(log_spread)
        gaps = np.diff(weighted_quantile(errors, weights, _LEVELS))
        # Tied responses would otherwise have a density without limit.
        density = -np.log(
            np.maximum(gaps, _LEAST_GAP * np.sort(gaps)[-4]) + 1e-300
        ).mean() - np.average(log_spread, weights=weights)
        reach = float(
            (np.ptp(positions - residuals) + 4 * np.ptp(np.exp(log_spread))) / np.ptp(positions)
        )
        return Residuals(errors, float(density), logs, reach)


def error_ranks(errors: Array, weights: Array) -> Array:
    """Each row's mid rank, from 0 to 1. Errors that differ by rounding alone are tied."""
    rounded = errors.round(9)
    distinct, ranks = mid_ranks(rounded, weights)
    return ranks[np.searchsorted(distinct, rounded)]
