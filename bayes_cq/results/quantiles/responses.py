"""Draw responses from a fit, and place observed responses within it."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import xarray as xr
from scipy.special import ndtri

from bayes_cq.data.censoring import given_entry
from bayes_cq.data.covariates import Covariates
from bayes_cq.data.observations import Observations
from bayes_cq.inference.objectives.choice import groups_of_fit
from bayes_cq.inference.objectives.intervals import Intervals
from bayes_cq.inference.outcome.state import FitState
from bayes_cq.predictors.curve_draws import Adjustment
from bayes_cq.results.bands import labelled, with_band
from bayes_cq.results.curves.distributions import Distributions, distributions, of_distributions
from bayes_cq.results.curves.targets import FORECAST
from bayes_cq.results.quantiles.distribution import check_size
from bayes_cq.results.quantiles.flags import outside_training
from bayes_cq.support.arrays import Array

_LEAST_SHARE = 0.1
# No data show a tail beyond this level of the estimate, and a draw's can be of any length. So
# responses level off from half the grid's length beyond both that level and the grid.
_RARE = 0.002


def sample(state: FitState, rows: Covariates, size: int, rng: np.random.Generator) -> xr.DataArray:
    """Posterior predictive responses. The rows of one sample share a draw of the coefficients."""
    check_size(size * max(len(rows), len(state.design.thresholds.values)))
    chosen = state.with_draws(rng.integers(len(state.posterior.draws), size=size))
    coords = {"sample": np.arange(size), "row": rows.rows}
    return xr.DataArray(one_for_each_draw(chosen, rows, rng), coords, name=state.data.response_name)


def _of_training_rows(state: FitState) -> Iterator[Distributions]:
    """With anything that a user's own PyMC model added to them."""
    added = state.posterior.shift
    for some in distributions(state, state.data.covariates, "observed"):
        if added is not None:
            own, (scale, shift) = added[..., some.rows], some.curves.scale_and_shift
            own = np.vstack([own.mean(axis=(0, 1)), *own]).T
            moved = Adjustment(scale, shift + scale * own)
            some = replace(some, curves=replace(some.curves, adjustment=moved))
        yield some


def log_densities(state: FitState) -> Array:
    """Of the training responses in their own units, as (draws, rows), times the rows' weights.

    A censored or tied response has its chance in place of a density.
    """
    data, posterior, design = state.data, state.posterior, state.design.for_results
    if design.group_terms:
        # Each row is given the rest of its group, whose own effects it would otherwise pull.
        thetas = posterior.with_group_scales(posterior.draws, posterior.lam_with_estimate[1:])
        return np.array([own for own, _ in map(groups_of_fit(state).without_each, thetas)])
    # Its noise is as rough as a histogram's, and would rule the importance weights.
    state = replace(state, posterior=replace(posterior, recalibration=None))
    seen, found = Intervals.of(design.link, design.thresholds, data), []
    ends, count = np.where(seen.open, [-np.inf, np.inf], seen.positions), len(data.response)
    for some in _of_training_rows(state):
        chances = np.diff(some.cdf_at(ends[:count][some.rows]), axis=1)[:, 0]
        if data.entry is not None:
            chances /= 1 - some.cdf_at(ends[count : 2 * count][some.rows, :1])[:, 0] + 1e-300
        # A draw's CDF can be flat where no likelihood of a density has held it up.
        chances = chances[:, 1:]
        least = _LEAST_SHARE * chances.mean(axis=1, keepdims=True) + 1e-300
        found.append(np.log(np.maximum(chances, least)))
    return (np.vstack(found).T - seen.log_widths[:count]) * data.weights


def one_for_each_draw(state: FitState, rows: Covariates | None, rng: np.random.Generator) -> Array:
    """Without ``rows``, for the training rows as they were fitted."""
    each = _of_training_rows(state) if rows is None else distributions(state, rows, "observed")
    rows = state.data.covariates if rows is None else rows
    design, link, size = state.design.for_results, state.design.link, len(state.posterior.draws)
    errors = link.predictor(rng.uniform(1e-12, 1 - 1e-12, (len(rows), size)))
    # The estimate is inverted with the draws, and left out at the end.
    errors, found = np.pad(errors, [(0, 0), (1, 0)]), np.empty((len(rows), 1 + size))
    rare = np.tile(link.predictor(np.array([[_RARE], [1 - _RARE]])), 1 + size)
    first, last = design.thresholds.positions[[0, -1]]
    room = (last - first) / 2
    for some in each:
        own = some.positions_at(errors[some.rows, None])[:, 0]
        low, high = some.positions_at(rare)[..., :1].swapaxes(0, 1)
        inside = own.clip(np.minimum(low, first) - room, np.maximum(high, last) + room)
        found[some.rows] = inside + room * np.tanh((own - inside) / room)
    return design.thresholds.response_at(found[:, 1:]).T


def own_probabilities(data: Observations, some: Distributions) -> Array:
    """F just below each of some rows' responses and at it, as (2, rows, 1 + draws)."""
    thresholds = some.design.thresholds
    lower, upper = (end[some.rows] for end in data.ends)
    # A new response may lie below all that the model can give, even outside its function's domain.
    is_below = upper < thresholds.lowest
    with np.errstate(invalid="ignore", divide="ignore"):
        ends = [*thresholds.cell_of(lower, upper)]
        if data.entry is not None:
            ends.append(thresholds.cell_of(data.entry[some.rows], np.full(len(lower), np.inf))[0])
    cdf = some.cdf_at(np.where(is_below | np.isnan(ends), -np.inf, ends).T).swapaxes(0, 1)
    return cdf if data.entry is None else given_entry(cdf[:2], cdf[2])


def transform(state: FitState, data: Observations) -> tuple[Array, Array, Array]:
    """Each row's fitted F just below its response and at it, and its raw CDF's largest fall."""
    design, found = state.design.for_results, np.empty((3, len(data.response)))
    for some in distributions(state.without_draws(), data.covariates, FORECAST):
        raw = design.link.cdf(replace(some, method=None).cells_at()[..., 0])
        found[:2, some.rows] = own_probabilities(data, some)[..., 0]
        found[2, some.rows] = np.max(np.maximum.accumulate(raw, axis=1) - raw, axis=1)
    return found[0], found[1], found[2]


def normal_scores(under: Array, at: Array) -> Array:
    """The errors on a normal scale and centred, from the two probabilities of `transform`."""
    scores = ndtri(((under + at) / 2).clip(1e-3, 1 - 1e-3))
    return scores - scores.mean()


def centiles(state: FitState, data: Observations, level: float) -> xr.Dataset:
    """A response that takes up a step of F is placed at its middle."""

    def work(some: Distributions) -> Array:
        ends = own_probabilities(data, some)
        return np.vstack([with_band(level, "pointwise", ends.mean(axis=0)), ends[..., 0]])

    rows, thresholds = data.covariates, state.design.for_results.thresholds
    estimate, lower, upper, below, at = np.hstack(of_distributions(work, state, rows, "observed"))
    attrs = {"response": data.response_name, "level": level}
    result = labelled(estimate, lower, upper, {"row": rows.rows}, attrs)
    return result.assign(z=("row", ndtri(estimate))).assign_coords(
        below=("row", below),
        at_or_below=("row", at),
        extrapolated=("row", thresholds.is_beyond(data.response)),
        outside_training=("row", outside_training(state, rows)),
    )
