"""Let the draws of each far tail reach as far as the training rows' own errors do.

A few rows lie beyond the 0.01 quantile, and a smooth shape that suits all the others can pass them
by. The ranks of the errors give a distribution for that quantile which assumes no shape. Wherever
it reaches further than the draws do, rank for rank, their tail is lengthened to match. The estimate
stays as it is, and so do the usual levels.
"""

import numpy as np
from scipy.special import betaincc

from bayes_cq.design.form import parts_of_g
from bayes_cq.inference.objectives.base import Objective
from bayes_cq.predictors.choice import predictor_of
from bayes_cq.support.arrays import Array, row_chunks

# No gross error lengthens a tail by more than this many times its own length.
_MOST_ADDED = 2.0
# The quantile may lie beyond all errors. There the tail is taken to be as long as Student's t₃.
_UNSEEN = 1 / 3
# With more rows than this, the far tails are as well known as the middle is in a small table.
_MOST_ROWS = 20_000


def lengthened(objective: Objective, thetas: Array) -> Array:
    """``thetas`` are the estimate and then the draws."""
    design, data, form = objective.design, objective.data, objective.design.form
    if design.shape is None or len(data.response) > _MOST_ROWS:
        return thetas
    # Otherwise a response does not tell its own error.
    if design.group_terms or data.censoring is not None or not design.thresholds.is_continuous:
        return thetas
    shared, thetas = form.shared(thetas), thetas.copy()
    errors = shared.unbend(_own_cells(objective, thetas[0])[None], np.zeros(1, int))[0]
    subjects, count = data.counts.sum(), len(thetas) - 1
    ranks = (np.arange(count) + 0.5) / count
    for end, (knot, sign) in enumerate([(0, -1.0), (-1, 1.0)]):
        cell = form.knots[[knot]]
        beyond = abs((sign + 1) / 2 - design.link.cdf(cell)[0])
        lengths = sign * (shared.levels(cell)[0, 0] - shared.medians[0])
        seen, place = np.unique(-sign * (errors - shared.medians[0, 0]), return_inverse=True)
        # The quantile lies past the kth error from the end if fewer than k lie past the quantile.
        k = np.minimum(np.cumsum(np.bincount(place, data.counts)), subjects)
        chances, order = betaincc(k, subjects - k + 1, beyond), 1 + np.argsort(-lengths[1:])
        reach = -np.interp(ranks, chances, seen) * np.maximum(chances[0] / ranks, 1) ** _UNSEEN
        added = (reach - lengths[order]).clip(0, _MOST_ADDED * lengths[0])
        own = shared.slopes[0, order, knot] * abs(parts_of_g(cell, form.knots)[0, 1:][knot])
        thetas[order, form.of_shape.start + design.shape.series.stop + end] += np.log1p(added / own)
    return thetas


def _own_cells(objective: Objective, theta: Array) -> Array:
    """link(F) at each response. Beyond the grid it goes on at the slope of the last tenth."""
    thresholds, predictor = objective.design.thresholds, predictor_of(objective.design)
    grid, own = thresholds.positions, thresholds.position_of(objective.data.response)
    reach, last, found = max(len(grid) // 10, 1), len(grid) - 1, []
    upper = np.searchsorted(grid, own)
    lower = np.select([upper == 0, upper > last], [0, last - reach], upper - 1)
    upper = np.where(upper == 0, reach, np.minimum(upper, last))
    for rows in row_chunks(len(own), 1000):
        cells = predictor.linearise([side[rows] for side in objective.sides], theta).cells
        low, high = (cells[np.arange(len(cells)), end[rows]] for end in (lower, upper))
        share = (own[rows] - grid[lower[rows]]) / (grid[upper[rows]] - grid[lower[rows]])
        found.append(low + share * np.maximum(high - low, 0.0))
    return np.concatenate(found)
