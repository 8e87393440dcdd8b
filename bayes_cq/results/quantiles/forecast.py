"""Quantiles of the next response: those of the CDF averaged over the posterior."""

import numpy as np

from bayes_cq.data.covariates import Covariates
from bayes_cq.inference.outcome.state import FitState
from bayes_cq.results.curves.distributions import Distributions, of_distributions
from bayes_cq.support.arrays import Array, even_places

# Each draw gives a whole CDF, so this many leave little Monte Carlo error in their mean.
MOST_DRAWS = 400
_POINTS, _LEVELS, _TURNS = 96, 6, 16


def forecast_values(
    state: FitState, rows: Covariates, tau: Array, entry: Array | None = None
) -> Array:
    """As (rows, levels); given an ``entry``, among subjects that last until then."""
    design, count = state.design.for_results, len(state.posterior.draws)
    thresholds, link = design.thresholds, design.link
    state = state.with_draws(even_places(count, MOST_DRAWS))
    # The mean CDF is found at points of each row's own, where its draws' quantiles lie. They reach
    # past every level that is asked for, and do not depend on usual ones.
    edge = min(1e-3 if entry is None else 1e-5, tau.min(), 1 - tau.max())
    starts = np.full(len(rows), -np.inf)
    if entry is not None:
        starts = thresholds.cell_of(entry, -starts)[0]
    low, high = link.predictor(np.array([edge, 1 - edge]))
    cells, ranks = np.linspace(low, high, _LEVELS * _TURNS), np.linspace(0, 1, _POINTS)

    def work(some: Distributions) -> Array:
        size, draws = some.shape
        # The draws take the levels in turns, so that their quantiles leave no gap if they agree.
        crossed = some.positions_at(cells.reshape(_LEVELS, _TURNS)[:, np.arange(draws) % _TURNS])
        pooled = np.sort(crossed.reshape(size, -1))
        points = pooled[:, (ranks * (pooled.shape[1] - 1)).round().astype(int)]
        cdf = link.cdf(some.cells_at(points))
        mean = link.predictor(cdf[..., 1:].mean(axis=2).clip(1e-15, 1 - 1e-15))
        found = np.empty((size, len(tau)))
        for row, (own, places, start) in enumerate(
            zip(mean, points, starts[some.rows], strict=True)
        ):
            gone = link.cdf(np.interp([start], places, own)) if start > places[0] else 0.0
            found[row] = np.interp(link.predictor(gone + (1 - gone) * tau), own, places)
        return np.maximum(found, starts[some.rows, None])

    found = np.concatenate(of_distributions(work, state, rows, "observed"))
    return thresholds.response_at(found)
