"""Draw responses from a fit, and place observed responses within it."""

import numpy as np
import xarray as xr

from bayes_cq.data.covariates import Covariates
from bayes_cq.data.observations import Observations
from bayes_cq.inference.outcome.state import FitState
from bayes_cq.results.curves import monotone
from bayes_cq.results.curves.chunks import curve_chunks
from bayes_cq.results.curves.targets import FORECAST
from bayes_cq.results.quantiles.distribution import check_size
from bayes_cq.support.arrays import Array


def sample(state: FitState, rows: Covariates, size: int, rng: np.random.Generator) -> xr.DataArray:
    """Posterior predictive responses. The rows of one sample share a draw of the coefficients."""
    check_size(size * max(len(rows), len(state.design.thresholds.values)))
    chosen = state.with_draws(rng.integers(len(state.posterior.draws), size=size))
    coords = {"sample": np.arange(size), "row": rows.rows}
    return xr.DataArray(one_for_each_draw(chosen, rows, rng), coords, name=state.data.response_name)


def one_for_each_draw(state: FitState, rows: Covariates, rng: np.random.Generator) -> Array:
    design, link, size = state.design.for_results, state.design.link, len(state.posterior.draws)
    errors = link.predictor(rng.uniform(1e-12, 1 - 1e-12, (len(rows), size)))
    # The estimate is inverted with the draws, and left out at the end.
    errors, found = np.pad(errors, [(0, 0), (1, 0)]), np.empty((len(rows), 1 + size))
    for chunk in curve_chunks(state, rows, "observed"):
        targets = chunk.unbend(errors[chunk.rows].reshape(-1, 1), chunk.draw_of_each).T
        curves = monotone.written(chunk, design.thresholds, link)
        found[chunk.rows] = monotone.invert(curves, targets, design.thresholds).reshape(chunk.shape)
    return monotone.as_responses(found[:, 1:], design.thresholds).T


def transform(state: FitState, data: Observations) -> tuple[Array, Array, Array]:
    """Each row's fitted F just below its response and at it, and its raw CDF's largest fall."""
    design, rows = state.design.for_results, data.covariates
    thresholds, link = design.thresholds, design.link
    ends = np.column_stack(thresholds.cell_of(*data.ends))
    wanted = np.where(np.isinf(ends), thresholds.positions[0], ends)
    probability, falls = np.empty((len(rows), 2)), np.empty(len(rows))
    for chunk in curve_chunks(state.without_draws(), rows, FORECAST):
        raw = monotone.written(chunk, thresholds, link, None).curves
        raw = link.cdf(chunk.bend(raw, chunk.draw_of_each))
        falls[chunk.rows] = np.max(np.maximum.accumulate(raw, axis=1) - raw, axis=1)
        curves = monotone.written(chunk, thresholds, link)
        own = monotone.interpolate(curves, wanted[chunk.rows], thresholds.positions)
        probability[chunk.rows] = link.cdf(chunk.bend(own, chunk.draw_of_each))
    under, at = np.where(np.isinf(ends), ends > 0, probability).T
    return under, at, falls
