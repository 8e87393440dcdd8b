"""Revise the grid in the light of the covariates, by a quick and robust regression.

The grid is first laid out from the response alone, which cannot tell two things apart:

- A skewed response may come from the straight effect of a long-tailed covariate. That is straight
  only on the plain axis, which is taken if the responses are clearly likelier there.
- An extreme response may be a stray. A subject pulls on the fit with every threshold between its
  response and its fitted distribution, so the grid does not reach out to the last few strays.
"""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from bayes_cq.data.observations import Observations
from bayes_cq.design.design import Design
from bayes_cq.design.terms.term import Term
from bayes_cq.design.thresholds import Thresholds
from bayes_cq.specification.grid import Grid
from bayes_cq.support.arrays import Array, weighted_quantile
from bayes_cq.support.ridge import ridge_regression

_ROUNDS = 4
# The errors' density comes from the gaps between their quantiles, so it may have any shape.
_LEVELS = np.linspace(0.01, 0.99, 25)
# In typical residuals: the least that one counts as, and the size at which its weight halves.
_LEAST, _FAR = 0.05, 3.0
# A stray lies this many interquartile ranges beyond a quartile of the errors: Tukey's "far out".
_FENCE = 3.0
# Times √n, the most subjects left beyond an end. So a larger sample's grid reaches further out.
_MOST_STRAYS = 0.35


class _Regression(NamedTuple):
    #: The residuals over their own spreads.
    errors: Array
    #: The mean over the subjects, up to a constant.
    log_density: float


def with_revised_grid(design: Design, data: Observations, sides: list[Array], grid: Any) -> Design:
    """``sides`` are the blocks' covariate sides, and then the spread's."""
    first = design.thresholds
    may_trim = grid == "auto" or (
        isinstance(grid, Grid) and grid.spacing == "auto" and not grid.trim
    )
    if not (may_trim or first.spread) or design.index or not _has_density(first, data):
        return design
    inside = data.response.clip(*first.values[[0, -1]])
    axis, found = first, _regress(first.position_of(inside), sides, data.weights)
    if first.spread is not None:
        plain = replace(first, centre=0.0, spread=None)
        positions = plain.position_of(inside)
        log_slopes = -np.log(np.hypot(positions - first.centre, first.spread))
        other = _regress(positions, sides, data.weights)
        lead = other.log_density - found.log_density - np.average(log_slopes, weights=data.weights)
        # That is about two of the lead's standard errors.
        if lead > data.weights.sum() ** -0.5:
            axis, found = plain, other
    if may_trim:
        axis = _moved(axis, _without_strays(first, inside, found.errors, data.weights))
    return replace(design, thresholds=axis, terms=tuple(_along(t, axis) for t in design.terms))


def _has_density(axis: Thresholds, data: Observations) -> bool:
    at_ends = np.isin(data.response, [axis.lowest, axis.highest]).any()
    return not (axis.discrete or len(axis.atoms) or at_ends) and data.censoring is None


def _moved(axis: Thresholds, values: Array) -> Thresholds:
    if axis.inverted_range is None:
        return replace(axis, values=values)
    first, last = values[np.searchsorted(axis.values, axis.inverted_range)]
    return replace(axis, values=values, inverted_range=(float(first), float(last)))


def _along(term: Term, axis: Thresholds) -> Term:
    lower, upper = map(float, axis.positions[[0, -1]])
    return replace(term, y_basis=term.y_basis and replace(term.y_basis, lower=lower, upper=upper))


def _regress(positions: Array, sides: list[Array], weights: Array) -> _Regression:
    """For the location and the log spread."""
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
    errors = residuals / np.exp(log_spread)
    gaps = np.diff(weighted_quantile(errors, weights, _LEVELS))
    density = -np.log(gaps + 1e-300).mean() - np.average(log_spread, weights=weights)
    return _Regression(errors, float(density))


def _without_strays(axis: Thresholds, response: Array, errors: Array, weights: Array) -> Array:
    """As many thresholds as ``axis`` has, equally spaced on it."""
    low, high = weighted_quantile(errors, weights, [0.25, 0.75])
    reach, share = _FENCE * (high - low), _MOST_STRAYS / np.sqrt(weights.sum())
    usual = response[(errors >= low - reach) & (errors <= high + reach)]
    spanned = np.append(usual, weighted_quantile(response, weights, [share, 1 - share]))
    ends = np.array([spanned.min(), spanned.max()])
    if (ends == axis.values[[0, -1]]).all():
        return axis.values
    start, stop = axis.position_of(ends)
    values = axis.value_at(np.linspace(start, stop, len(axis.values)))
    values[[0, -1]] = ends
    return values
