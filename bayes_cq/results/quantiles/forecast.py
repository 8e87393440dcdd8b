"""Quantiles of the next response: those of the CDF averaged over the posterior."""

import numpy as np

from bayes_cq.data.covariates import Covariates
from bayes_cq.inference.outcome.state import FitState
from bayes_cq.predictors.curve_draws import CurveDraws
from bayes_cq.results.curves import monotone
from bayes_cq.results.curves.chunks import curve_chunks
from bayes_cq.support.arrays import Array
from bayes_cq.support.threads import threaded

# Each draw gives a whole CDF, so this many leave little Monte Carlo error in their mean.
MOST_DRAWS = 400
_POINTS, _LEVELS = 64, 9


def forecast_values(state: FitState, rows: Covariates, tau: Array) -> Array:
    """As (rows, levels)."""
    design, count = state.design.for_results, len(state.posterior.draws)
    thresholds, link = design.thresholds, design.link
    if count > MOST_DRAWS:
        state = state.with_draws(np.linspace(0, count - 1, MOST_DRAWS).round().astype(int))
    # The mean CDF is found at points of each row's own, where its draws' quantiles lie. They reach
    # past every level that is asked for, and do not depend on usual ones.
    edge = min(1e-3, tau.min(), 1 - tau.max())
    low, high = link.predictor(np.array([edge, 1 - edge]))
    cells = np.linspace(low, high, _LEVELS)
    ranks = (1 - np.cos(np.linspace(0, np.pi, _POINTS))) / 2

    def work(chunk: CurveDraws) -> Array:
        curves, (size, draws) = monotone.written(chunk, thresholds, link), chunk.shape
        targets = np.tile(np.broadcast_to(chunk.levels(cells), (_LEVELS, draws)), size)
        crossed = monotone.invert(curves, targets, thresholds).reshape(-1, size, draws)
        pooled = np.sort(crossed.swapaxes(0, 1).reshape(size, -1))
        points = pooled[:, (ranks * (pooled.shape[1] - 1)).round().astype(int)]
        eta = monotone.interpolate(curves, np.repeat(points, draws, axis=0), thresholds.positions)
        cdf = link.cdf(chunk.bend(eta, chunk.draw_of_each)).reshape(size, draws, -1)
        mean = link.predictor(cdf[:, 1:].mean(axis=1).clip(1e-15, 1 - 1e-15))
        pairs = zip(mean, points, strict=True)
        return np.array([np.interp(link.predictor(tau), *pair) for pair in pairs])

    found = np.concatenate(list(threaded(work, curve_chunks(state, rows, "observed"), least=4)))
    return monotone.as_responses(found, thresholds)
