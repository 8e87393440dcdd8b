"""Conditional quantiles and CDFs of new rows, with their bands."""

from typing import Any

import numpy as np
import xarray as xr

from bayes_cq.data.covariates import Covariates
from bayes_cq.inference.outcome.state import FitState
from bayes_cq.results.bands import labelled, with_band
from bayes_cq.results.curves.distributions import cells_by_chunk, of_distributions
from bayes_cq.results.quantiles.flags import flag_beyond, outside_training
from bayes_cq.results.quantiles.forecast import forecast_values
from bayes_cq.support.arrays import Array
from bayes_cq.support.errors import ExtrapolationWarning, OptionError, warn
from bayes_cq.support.wording import listing

USUAL_LEVELS = (0.05, 0.1, 0.25, 0.5, 0.75, 0.9, 0.95)
_MOST_POINTS = 2100
_MOST_VALUES = 200_000_000


def check_size(values: int) -> None:
    if values > _MOST_VALUES:
        raise OptionError(
            f"The result would hold {values:,} numbers, and the limit is {_MOST_VALUES:,}. "
            "Ask for fewer rows at a time."
        )


def check_points(name: str, points: Any) -> Array:
    """A number or a list of numbers as a flat array."""
    try:
        array = np.atleast_1d(np.asarray(points, dtype=float))
    except (TypeError, ValueError):
        array = np.empty(0)
    if array.ndim != 1 or not array.size or not np.isfinite(array).all():
        raise OptionError(f"{name} must be a finite number or a flat list of them; got {points!r}.")
    if len(array) > _MOST_POINTS:
        raise OptionError(f"{name} has {len(array)} values, and the limit is {_MOST_POINTS}.")
    return array


def check_tau(tau: Any) -> Array:
    levels = check_points("tau", tau)
    if len(outside := levels[(levels <= 0) | (levels >= 1)]):
        raise OptionError(
            "tau must lie strictly between 0 and 1, as 0.25 does for the first quartile; "
            f"got {listing(outside)}."
        )
    return levels


def quantile_values(state: FitState, rows: Covariates, target: str, tau: Array) -> Array:
    """Every row's quantiles at once, as (rows, levels, 1 + draws)."""
    check_size(len(rows) * len(tau) * len(state.posterior.draws))
    return np.concatenate(
        of_distributions(lambda d: d.quantiles(tau), state, rows, target, len(tau))
    )


def forecast(state: FitState, rows: Covariates, tau: Array) -> xr.DataArray:
    check_size(len(rows) * len(tau))
    values = forecast_values(state, rows, tau)
    result = xr.DataArray(values, {"row": rows.rows, "tau": tau}, name="forecast")
    return result.assign_attrs(response=state.data.response_name).assign_coords(
        extrapolated=(("row", "tau"), flag_beyond(state, values[None])),
        outside_training=("row", outside_training(state, rows)),
    )


def quantile_draws(state: FitState, rows: Covariates, target: str, tau: Array) -> xr.DataArray:
    chains, draws = state.posterior.theta.shape[:2]
    found = quantile_values(state, rows, target, tau)[..., 1:]
    coords = {"chain": np.arange(chains), "draw": np.arange(draws), "row": rows.rows, "tau": tau}
    values = np.moveaxis(found, -1, 0).reshape(chains, draws, len(rows), len(tau))
    return xr.DataArray(values, coords, name="quantile")


def quantiles(
    state: FitState, rows: Covariates, target: str, tau: Array, level: float, band: str
) -> xr.Dataset:
    """Invert each draw's monotone CDF, and summarise the draws."""
    thresholds = state.design.for_results.thresholds
    check_size(3 * len(rows) * len(tau))
    parts = np.hstack(
        of_distributions(
            lambda d: with_band(level, band, d.quantiles(tau)), state, rows, target, len(tau)
        )
    )
    if thresholds.discrete:
        # Limits between two ranks move outward, to values that the response can take.
        parts[1], parts[2] = (
            thresholds.to_support(parts[1], False),
            thresholds.to_support(parts[2], True),
        )

    parts[1], parts[2] = thresholds.widest(parts[1])[0], thresholds.widest(parts[2])[1]
    beyond = flag_beyond(state, parts)
    coords = {"row": rows.rows, "tau": tau}
    result = labelled(parts[0], parts[1], parts[2], coords, attributes(state, target, level, band))
    outside = outside_training(state, rows)
    return result.assign_coords(
        extrapolated=(("row", "tau"), beyond), outside_training=("row", outside)
    )


def cdf(
    state: FitState,
    rows: Covariates,
    target: str,
    y: Array,
    method: str | None,
    level: float,
    band: str,
) -> xr.Dataset:
    """Each draw's CDF at ``y``, summarised."""
    design = state.design.for_results
    thresholds, link = design.thresholds, design.link
    grid, places = thresholds.values, thresholds.place_of(y)
    check_size(3 * len(rows) * len(y))
    parts, is_end = np.empty((3, len(rows), len(y))), np.isinf(places)
    wanted = np.where(is_end, thresholds.positions[0], places)
    for some, cells in cells_by_chunk(state, rows, target, wanted, method):
        parts[:, some] = with_band(level, band, cells)
    parts = np.where(is_end, places > 0, link.cdf(parts))

    beyond = thresholds.is_beyond(thresholds.threshold_below(y) if thresholds.discrete else y)
    beyond &= ~is_end
    if beyond.any():
        warn(
            f"{beyond.sum()} values of y lie beyond the grid ({grid[0]:g} to {grid[-1]:g}), where "
            "the CDF is extrapolated; `extrapolated` marks them.",
            ExtrapolationWarning,
        )
    coords = {"row": rows.rows, "y": y}
    result = labelled(parts[0], parts[1], parts[2], coords, attributes(state, target, level, band))
    outside = outside_training(state, rows)
    return result.assign_coords(extrapolated=("y", beyond), outside_training=("row", outside))


def attributes(state: FitState, target: str, level: float, band: str) -> dict[str, Any]:
    return {"response": state.data.response_name, "target": target, "level": level, "band": band}
