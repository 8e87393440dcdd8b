"""Conditional means and densities, with their bands."""

import numpy as np
import xarray as xr
from scipy.special import expit

from bayes_cq.data.covariates import Covariates
from bayes_cq.inference.outcome.state import FitState
from bayes_cq.results.bands import labelled, with_band
from bayes_cq.results.curves.distributions import Distributions, of_distributions
from bayes_cq.results.quantiles.distribution import attributes, check_size
from bayes_cq.results.quantiles.flags import outside_training
from bayes_cq.support.arrays import Array
from bayes_cq.support.errors import ExtrapolationWarning, warn

# The mean is the integral of the quantile function, by the trapezoid rule in the logit of τ.
_LEVELS = expit(np.linspace(-9, 9, 73))
# A mean is flagged if what lies beyond the grid moves it by this many standard deviations. Where
# censoring hides more than this share of the responses, that limit is infinite.
_MOST_MOVED, _MOST_HIDDEN = 0.1, 0.02
# A density is the rise of F over this share of the grid's length.
_STEP = 1e-6


def values_and_chances(some: Distributions) -> list[Array]:
    """Each draw's distribution as points along the middle axis."""
    thresholds = some.design.thresholds
    if not thresholds.discrete:
        chances = _LEVELS * (1 - _LEVELS) / (_LEVELS @ (1 - _LEVELS))
        return [some.quantiles(_LEVELS), chances[:, None]]
    values = np.append(thresholds.values, thresholds.highest)
    if thresholds.step is not None:
        count = len(thresholds.values) + 10
        values = thresholds.values[0] + thresholds.step * np.arange(-count, 2 * count)
        values = np.unique(thresholds.to_support(values, upward=True))
    cdf = some.cdf(values[:-1])
    return [values[:, None], np.diff(cdf, axis=1, prepend=0.0, append=1.0)]


def means(some: Distributions) -> tuple[Array, tuple[Array, Array], Array]:
    """(rows, 1 + draws); whether censoring leaves each open below and above; and which to flag."""
    thresholds = some.design.thresholds
    values, chances = np.broadcast_arrays(*values_and_chances(some))
    found = np.sum(values * chances, axis=1)
    values, chances, (first, last) = values[..., 0], chances[..., 0], thresholds.values[[0, -1]]
    beyond = thresholds.is_beyond(values)
    moved = np.vecdot(beyond * (values - values.clip(first, last)), chances)
    deviation = np.sqrt(np.vecdot((values - found[:, :1]) ** 2, chances))
    low, high = (
        is_open & (np.vecdot(chances, beyond & side) > _MOST_HIDDEN)
        for is_open, side in zip(thresholds.open_ends, (values < first, values > last), strict=True)
    )
    unbounded = low & np.isinf(thresholds.least_possible), high & np.isinf(thresholds.highest)
    return found, unbounded, low | high | (abs(moved) > _MOST_MOVED * deviation)


def mean(state: FitState, rows: Covariates, target: str, level: float) -> xr.Dataset:
    def work(some: Distributions) -> Array:
        found, (low, high), marks = means(some)
        parts = with_band(level, "pointwise", found)
        parts[1, low], parts[2, high] = -np.inf, np.inf
        return np.vstack([parts, marks])

    estimate, lower, upper, marks = np.hstack(of_distributions(work, state, rows, target))
    attrs = attributes(state, target, level, "pointwise")
    if np.isinf([lower, upper]).any() or marks.mean() > 0.25:
        warn(
            f"{marks.sum():.0f} of {len(marks)} means rest largely on a tail beyond the data; "
            "`extrapolated` marks them. Quantiles may still be well known.",
            ExtrapolationWarning,
        )
    return labelled(estimate, lower, upper, {"row": rows.rows}, attrs).assign_coords(
        extrapolated=("row", marks > 0), outside_training=("row", outside_training(state, rows))
    )


def density(
    state: FitState, rows: Covariates, target: str, y: Array, level: float, band: str
) -> xr.Dataset:
    """For a discrete response, each value's probability. Otherwise point masses are left out."""
    check_size(3 * len(rows) * len(y))
    grid = state.design.for_results.thresholds
    step = _STEP * np.ptp(grid.values)
    ends = np.concatenate([y - step, y] if grid.discrete else [y, y + step])
    # At the top of the support F jumps to 1, or has reached it.
    scale = (
        np.ones(len(y)) if grid.discrete else (y >= grid.lowest) * (y + step < grid.highest) / step
    )

    def work(some: Distributions) -> Array:
        low, high = np.split(some.cdf(ends), 2, axis=1)
        return with_band(level, band, np.maximum(high - low, 0.0) * scale[:, None])

    estimate, lower, upper = np.hstack(of_distributions(work, state, rows, target))
    attrs = attributes(state, target, level, band)
    attrs["kind"] = "probability" if grid.discrete else "density"
    beyond = grid.is_beyond(y) & (y >= grid.lowest) & (y <= grid.highest)
    return labelled(estimate, lower, upper, {"row": rows.rows, "y": y}, attrs).assign_coords(
        extrapolated=("y", beyond), outside_training=("row", outside_training(state, rows))
    )
