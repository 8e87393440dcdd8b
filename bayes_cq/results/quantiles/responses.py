"""Draw responses from a fit, and place observed responses within it."""

import numpy as np
import xarray as xr
from scipy.special import ndtri

from bayes_cq.data.censoring import given_entry
from bayes_cq.data.covariates import Covariates
from bayes_cq.data.observations import Observations
from bayes_cq.inference.outcome.state import FitState
from bayes_cq.predictors.curve_draws import CurveDraws
from bayes_cq.results.bands import labelled, rank_band
from bayes_cq.results.curves import monotone
from bayes_cq.results.curves.chunks import curve_chunks
from bayes_cq.results.curves.targets import FORECAST
from bayes_cq.results.quantiles.distribution import check_size
from bayes_cq.results.quantiles.flags import outside_training
from bayes_cq.support.arrays import Array
from bayes_cq.support.threads import threaded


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


def own_probabilities(state: FitState, data: Observations, chunk: CurveDraws) -> Array:
    """F just below each of the chunk's responses and at it, as (2, rows, 1 + draws)."""
    thresholds, link = state.design.for_results.thresholds, state.design.link
    lower, upper = (end[chunk.rows] for end in data.ends)
    # A new response may lie below all that the model can give, even outside its function's domain.
    is_below = upper < thresholds.lowest
    with np.errstate(invalid="ignore", divide="ignore"):
        ends = [*thresholds.cell_of(lower, upper)]
        if data.entry is not None:
            ends.append(thresholds.cell_of(data.entry[chunk.rows], np.full(len(lower), np.inf))[0])
    places = np.where(is_below | np.isnan(ends), -np.inf, ends)
    wanted = np.where(np.isinf(places), thresholds.positions[0], places).T
    curves = monotone.written(chunk, thresholds, link)
    own = monotone.interpolate(curves, wanted.repeat(chunk.shape[1], axis=0), thresholds.positions)
    cdf = link.cdf(chunk.bend(own, chunk.draw_of_each)).T.reshape(-1, *chunk.shape)
    cdf = np.where(np.isinf(places)[..., None], places[..., None] > 0, cdf)
    return cdf if data.entry is None else given_entry(cdf[:2], cdf[2])


def transform(state: FitState, data: Observations) -> tuple[Array, Array, Array]:
    """Each row's fitted F just below its response and at it, and its raw CDF's largest fall."""
    design, found = state.design.for_results, np.empty((3, len(data.response)))
    for chunk in curve_chunks(state.without_draws(), data.covariates, FORECAST):
        raw = monotone.written(chunk, design.thresholds, design.link, None).curves
        raw = design.link.cdf(chunk.bend(raw, chunk.draw_of_each))
        found[:2, chunk.rows] = own_probabilities(state, data, chunk)[..., 0]
        found[2, chunk.rows] = np.max(np.maximum.accumulate(raw, axis=1) - raw, axis=1)
    return found[0], found[1], found[2]


def centiles(state: FitState, data: Observations, level: float) -> xr.Dataset:
    """A response that takes up a step of F is placed at its middle."""

    def work(chunk: CurveDraws) -> Array:
        ends = own_probabilities(state, data, chunk)
        middle = ends.mean(axis=0)
        return np.array(
            [middle[:, 0], *rank_band(middle[:, 1:], level, "pointwise"), *ends[..., 0]]
        )

    rows, thresholds = data.covariates, state.design.for_results.thresholds
    parts = threaded(work, curve_chunks(state, rows, "observed"), least=4)
    estimate, lower, upper, below, at = np.hstack(list(parts))
    attrs = {"response": data.response_name, "level": level}
    result = labelled(estimate, lower, upper, {"row": rows.rows}, attrs)
    return result.assign(z=("row", ndtri(estimate))).assign_coords(
        below=("row", below),
        at_or_below=("row", at),
        extrapolated=("row", thresholds.is_beyond(data.response)),
        outside_training=("row", outside_training(state, rows)),
    )
