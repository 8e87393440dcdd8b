"""Undo a stretched axis where the covariates alone make the response skewed.

The grid is laid out from the response alone. But the straight effect of a long-tailed covariate is
straight only on the plain axis. So each axis gets a quick, robust regression for the location and
the log spread, and the plain one is taken if the responses are clearly likelier there. The
thresholds stay where they are.
"""

from dataclasses import replace

import numpy as np

from bayes_cq.data.observations import Observations
from bayes_cq.design.design import Design
from bayes_cq.design.terms.term import Term
from bayes_cq.design.thresholds import Thresholds
from bayes_cq.support.arrays import Array, weighted_quantile
from bayes_cq.support.ridge import ridge_regression

_ROUNDS = 4
# The errors' density comes from the gaps between their quantiles, so it may have any shape.
_LEVELS = np.linspace(0.01, 0.99, 25)
# In typical residuals: the least that one counts as, and the size at which its weight halves.
_LEAST, _FAR = 0.05, 3.0


def with_better_axis(design: Design, data: Observations, sides: list[Array]) -> Design:
    """``sides`` are the blocks' covariate sides, and then the spread's."""
    stretched = design.thresholds
    if stretched.spread is None or design.index or not _has_density(stretched, data):
        return design
    plain = replace(stretched, centre=0.0, spread=None)
    inside = data.response.clip(*stretched.values[[0, -1]])
    on_plain, on_stretched = (axis.position_of(inside) for axis in (plain, stretched))
    log_slopes = -np.log(np.hypot(on_plain - stretched.centre, stretched.spread))
    jacobian = np.average(log_slopes, weights=data.weights)
    plain_fit, stretched_fit = (
        _log_density(on, sides, data.weights) for on in (on_plain, on_stretched)
    )
    # The lead must pass about two of its standard errors.
    if plain_fit - stretched_fit - jacobian < data.weights.sum() ** -0.5:
        return design
    return replace(design, thresholds=plain, terms=tuple(_along(t, plain) for t in design.terms))


def _has_density(axis: Thresholds, data: Observations) -> bool:
    piles_up = (
        axis.discrete
        or len(axis.atoms)
        or np.isin(data.response, [axis.lowest, axis.highest]).any()
    )
    return not piles_up and data.censoring is None


def _along(term: Term, axis: Thresholds) -> Term:
    lower, upper = map(float, axis.positions[[0, -1]])
    return replace(term, y_basis=term.y_basis and replace(term.y_basis, lower=lower, upper=upper))


def _log_density(positions: Array, sides: list[Array], weights: Array) -> float:
    """The mean over the subjects, up to a constant."""
    of_location, of_spread = sides[:-1], [sides[0], sides[-1]]
    trusted = weights
    for _ in range(_ROUNDS):
        residuals = ridge_regression(of_location, trusted, positions).residuals
        typical = weighted_quantile(abs(residuals), weights, [0.5]) + 1e-12 * np.ptp(positions)
        logs = np.log(abs(residuals) + _LEAST * typical)
        log_spread = logs - ridge_regression(of_spread, weights, logs).residuals
        # Student's weights, so that no outlier steers the location.
        trusted = weights / ((_FAR * np.exp(log_spread)) ** 2 + residuals**2)
        trusted *= weights.sum() / trusted.sum()
    gaps = np.diff(weighted_quantile(residuals / np.exp(log_spread), weights, _LEVELS))
    return float(-np.log(gaps + 1e-300).mean() - np.average(log_spread, weights=weights))
