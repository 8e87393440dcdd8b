"""Choose how far in time the rows' errors depend on each other."""

import numpy as np
from scipy.linalg import solve_toeplitz
from scipy.special import ndtri

from bayes_cq.data.observations import Observations
from bayes_cq.plan.choices import Choice
from bayes_cq.plan.residuals import QuickRegression, error_ranks
from bayes_cq.support.arrays import Array

# The autoregression has at most this order, or one term for each so many rows.
_MOST_ORDER, _ROWS_PER_TERM = 30, 20
# Correlations are followed until they stay below this, and no further than so many steps.
_NEGLIGIBLE, _FARTHEST = 0.01, 1000


def plan_dependence(
    data: Observations,
    regression: QuickRegression,
    positions: Array,
    groups: Array | None,
    is_calibrated: bool,
) -> tuple[Array, list[Choice]]:
    """The correlations of the errors' normal scores at lags 1 and up, within any ``groups``."""
    if data.timeline is None:
        return np.empty(0), []
    if data.cluster is not None or not is_calibrated:
        reason = "The clusters take its place." if is_calibrated else "The learning rate is fixed."
        return np.empty(0), [Choice("dependence in time", "not allowed for", reason, "time=", True)]
    errors = regression.of(positions).errors
    if groups is not None:
        errors = errors - (np.bincount(groups, errors) / np.maximum(np.bincount(groups), 1))[groups]
    scores = ndtri(error_ranks(errors, data.weights))
    found = _autocorrelations(scores - scores.mean(), data.ticks)
    value, reason = "none found", "The errors of near rows are not alike."
    if len(found):
        value = f"over {len(found)} {data.timeline.unit}"
        reason = f"The errors of neighbouring rows have a correlation of {found[0]:.2f}."
    return found, [Choice("dependence in time", value, reason, "time=", bool(len(found)))]


def _autocorrelations(scores: Array, ticks: Array) -> Array:
    """Those of the autoregression that Akaike's criterion prefers."""
    count = len(scores)
    most = int(np.clip(count // _ROWS_PER_TERM, 1, _MOST_ORDER))
    order = np.argsort(ticks)
    places = np.append(0, np.cumsum(np.minimum(np.diff(ticks[order]), most + 1)))
    values, seen = np.zeros((2, places[-1] + most + 1))
    values[places], seen[places] = scores[order], 1.0
    products, pairs = (np.correlate(part, part[:-most])[: most + 1] for part in (values, seen))
    # One pair too many keeps a lag that gaps make rare from ruling the fit.
    sample = products / (pairs + 1) / (products[0] / count + 1e-300)
    sample[0], best, least = 1.0, np.empty(0), 0.0
    for size in range(1, most + 1):
        terms = solve_toeplitz(sample[:size], sample[1 : size + 1])
        if abs(terms[-1]) >= 1 or (left := 1 - terms @ sample[1 : size + 1]) <= 0:
            break
        if (criterion := count * np.log(left) + 2 * size) < least:
            best, least = terms, criterion
    found = np.append(sample[: len(best) + 1], np.zeros(_FARTHEST - len(best)))
    for lag in range(len(best) + 1, len(found) if len(best) else 0):
        found[lag] = best @ found[lag - 1 : lag - 1 - len(best) : -1]
    return found[1 : np.flatnonzero(abs(found) > _NEGLIGIBLE)[-1] + 1]
