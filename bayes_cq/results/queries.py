"""The questions that a fit answers, from a user's arguments. `Fit` documents them.

Plots and the report ask through these functions too.
"""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from numbers import Real
from typing import Any, Literal, get_args

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from bayes_cq.data.curves.container import Curves
from bayes_cq.data.new_rows import complete_rows
from bayes_cq.inference.outcome.state import FitState
from bayes_cq.results.bands import Band, check_band, check_negligible
from bayes_cq.results.curves.monotone import MONOTONE_METHODS
from bayes_cq.results.curves.targets import TARGETS, Target
from bayes_cq.results.effects import of_terms, spread
from bayes_cq.results.incomplete import Missing, for_complete_rows, with_nan_rows
from bayes_cq.results.quantiles import contrasts, distribution, moments, responses, slopes, tables
from bayes_cq.results.quantiles.changes import change_of
from bayes_cq.results.quantiles.contrasts import Comparison, Scale
from bayes_cq.results.quantiles.distribution import check_tau
from bayes_cq.results.quantiles.population import within_levels
from bayes_cq.results.quantiles.prior_draws import prior_state
from bayes_cq.results.quantiles.quantities import Of, Quantity
from bayes_cq.support.arguments import check_choice, check_count
from bayes_cq.support.arrays import Array
from bayes_cq.support.errors import OptionError
from bayes_cq.support.seeds import make_generator
from bayes_cq.support.threads import one_blas_thread

GivenCurves = Mapping[str, Curves] | None


def quantiles(
    state: FitState,
    new: pd.DataFrame | None,
    tau: ArrayLike,
    level: float = 0.9,
    target: Target = "observed",
    *,
    band: Band = "pointwise",
    curves: GivenCurves = None,
    missing: Missing = "error",
) -> xr.Dataset:
    levels = distribution.check_tau(tau)
    check_band(level, band)
    check_choice("target", target, TARGETS)
    rows = state.read(new, curves, missing)
    with one_blas_thread():
        return for_complete_rows(
            state,
            lambda rows: distribution.quantiles(state, rows, target, levels, level, band),
            rows,
        )


def forecast(
    state: FitState,
    new: pd.DataFrame | None,
    tau: ArrayLike,
    *,
    curves: GivenCurves = None,
    missing: Missing = "error",
) -> xr.DataArray:
    levels, rows = check_tau(tau), state.read(new, curves, missing)
    with one_blas_thread():
        return for_complete_rows(
            state, lambda rows: distribution.forecast(state, rows, levels), rows
        )


def cdf(
    state: FitState,
    new: pd.DataFrame | None,
    y: ArrayLike | None = None,
    monotone: Literal["auto", "isotonic", "rearrange"] | None = "auto",
    *,
    level: float = 0.9,
    target: Target = "observed",
    band: Band = "pointwise",
    curves: GivenCurves = None,
    missing: Missing = "error",
) -> xr.Dataset:
    points = (
        state.design.thresholds.values.copy() if y is None else distribution.check_points("y", y)
    )
    check_choice("monotone", monotone, MONOTONE_METHODS)
    check_band(level, band)
    check_choice("target", target, TARGETS)
    rows = state.read(new, curves, missing)
    with one_blas_thread():
        return for_complete_rows(
            state,
            lambda rows: distribution.cdf(state, rows, target, points, monotone, level, band),
            rows,
        )


def centiles(
    state: FitState, new: pd.DataFrame | None, level: float, curves: GivenCurves, missing: Missing
) -> xr.Dataset:
    check_band(level, "pointwise")
    data = state.read_with_responses(new, curves, missing)
    places = np.flatnonzero(complete_rows(data.covariates) & ~np.isnan(data.response))
    with one_blas_thread():
        if len(places) == len(data.response):
            return responses.centiles(state, data, level)
        result = responses.centiles(
            state, data[places] if len(places) else state.data[np.arange(1)], level
        )
    return with_nan_rows(result.isel(row=slice(len(places))), places, data.covariates.rows)


def mean(
    state: FitState,
    new: pd.DataFrame | None,
    level: float,
    target: Target,
    curves: GivenCurves,
    missing: Missing,
) -> xr.Dataset:
    check_band(level, "pointwise")
    check_choice("target", target, TARGETS)
    rows = state.read(new, curves, missing)
    with one_blas_thread():
        return for_complete_rows(state, lambda rows: moments.mean(state, rows, target, level), rows)


def density(
    state: FitState,
    new: pd.DataFrame | None,
    y: ArrayLike | None = None,
    level: float = 0.9,
    *,
    target: Target = "observed",
    band: Band = "pointwise",
    curves: GivenCurves = None,
    missing: Missing = "error",
) -> xr.Dataset:
    grid = state.design.thresholds
    top = (
        [grid.highest]
        if grid.discrete
        and not grid.is_beyond(np.array(grid.highest))
        and np.isfinite(grid.highest)
        else []
    )
    points = np.union1d(grid.values, top) if y is None else distribution.check_points("y", y)
    check_band(level, band)
    check_choice("target", target, TARGETS)
    rows = state.read(new, curves, missing)
    with one_blas_thread():
        return for_complete_rows(
            state, lambda rows: moments.density(state, rows, target, points, level, band), rows
        )


def effect(
    state: FitState,
    term: str,
    level: float = 0.9,
    *,
    band: Band = "pointwise",
    informed: bool = False,
    negligible: float | tuple[float, float] | None = None,
) -> xr.Dataset:
    check_band(level, band)
    limits = check_negligible(negligible)
    with one_blas_thread():
        return of_terms.effect(state, term, level, band, informed, limits)


def sample(
    state: FitState,
    new: pd.DataFrame | None,
    size: int = 1,
    *,
    seed: int | np.random.Generator | None = None,
    curves: GivenCurves = None,
    missing: Missing = "error",
) -> xr.DataArray:
    check_count("size", size, 1, 10**6)
    rows = state.read(new, curves, missing)
    with one_blas_thread():
        return for_complete_rows(
            state, lambda rows: responses.sample(state, rows, size, make_generator(seed)), rows
        )


def quantile_draws(
    state: FitState,
    new: pd.DataFrame | None,
    tau: ArrayLike,
    *,
    prior: bool = False,
    seed: int | np.random.Generator | None = 0,
    target: Target = "observed",
    curves: GivenCurves = None,
    missing: Missing = "error",
) -> xr.DataArray:
    levels = distribution.check_tau(tau)
    check_choice("target", target, TARGETS)
    rows, source = state.read(new, curves, missing), state
    if prior:
        source = prior_state(state, make_generator(seed))
    with one_blas_thread():
        return for_complete_rows(
            state, lambda rows: distribution.quantile_draws(source, rows, target, levels), rows
        )


def test_effects(state: FitState, level: float = 0.95) -> pd.DataFrame:
    check_band(level, "simultaneous")
    with one_blas_thread():
        return of_terms.effect_tests(state, level)


def behind_test(state: FitState, term: str, level: float) -> xr.Dataset:
    check_band(level, "simultaneous")
    with one_blas_thread():
        return of_terms.behind_test(state, term, level)


def comparison(
    tau: ArrayLike | None = None,
    level: float = 0.9,
    *,
    target: Target = "observed",
    band: Band = "pointwise",
    negligible: float | tuple[float, float] | None = None,
    versus: float | None = None,
    of: Of = "quantile",
    at: ArrayLike | None = None,
    scale: Scale = "difference",
) -> Comparison:
    """The arguments that every effect in the response's units takes."""
    check_band(level, band)
    check_choice("target", target, TARGETS)
    check_choice("scale", scale, get_args(Scale))
    quantity = Quantity.asked(of, tau, at)
    if versus is not None:
        if of != "quantile" or not isinstance(versus, Real) or not 0 < float(versus) < 1:
            raise OptionError(
                f"versus must be one quantile level, as 0.5 is, beside tau; got {versus!r}."
            )
        versus = float(versus)
    return Comparison(quantity, level, band, target, check_negligible(negligible), versus, scale)


def contrast(
    state: FitState,
    a: pd.DataFrame,
    b: pd.DataFrame,
    *asked: Any,
    curves: GivenCurves | tuple[GivenCurves, GivenCurves] = None,
    missing: Missing = "error",
    **options: Any,
) -> xr.Dataset:
    answer = partial(contrasts.contrast, state, asked=comparison(*asked, **options))
    for_a, for_b = curves if isinstance(curves, tuple) else (curves, curves)
    sides = state.read(a, for_a, missing), state.read(b, for_b, missing)
    with one_blas_thread():
        return for_complete_rows(state, answer, *sides)


def average_effect(
    state: FitState,
    covariate: str,
    tau: ArrayLike | None,
    change: float | tuple[Any, Any] | None = None,
    *,
    by: str | None = None,
    window: tuple[float, float] | None = None,
    **options: Any,
) -> xr.Dataset:
    asked = comparison(tau, **options)

    def answer(members: Array | None) -> xr.Dataset:
        made = change_of(state, covariate, change, members, by, window)
        return contrasts.average_effect(state, made, asked)

    with one_blas_thread():
        return within_levels(state, by, answer)


def quantile_effect(
    state: FitState,
    name: str,
    *given: Any,
    by: str | None = None,
    scale: str = "slope",
    **options: Any,
) -> xr.Dataset:
    check_choice("scale", scale, ("slope", "elasticity"))
    asked = replace(comparison(*given, **options), scale=scale)

    def answer(members: Array | None) -> xr.Dataset:
        return slopes.quantile_effect(
            name, asked, *slopes.slope_draws(state, name, asked, by, members)
        )

    with one_blas_thread():
        return within_levels(state, by, answer)


def effect_table(
    state: FitState, tau: Any = None, level: float = 0.9, change: Any = None
) -> pd.DataFrame:
    with one_blas_thread():
        return tables.effect_table(
            state, tables.usual_comparison(state, tau, (0.1, 0.5, 0.9), level), change
        )


def exposure_response(
    state: FitState, name: str, tau: ArrayLike, reference: float | None, level: float
) -> xr.Dataset:
    with one_blas_thread():
        return tables.exposure_response(state, name, reference, comparison(tau, level))


def pairwise(state: FitState, name: str, tau: ArrayLike, level: float = 0.9) -> pd.DataFrame:
    with one_blas_thread():
        return tables.pairwise(state, name, comparison(tau, level))


def spread_effect(
    state: FitState,
    term: str,
    level: float = 0.9,
    *,
    band: Band = "pointwise",
    informed: bool = False,
) -> xr.Dataset:
    check_band(level, band)
    with one_blas_thread():
        return of_terms.spread_effect(state, term, level, band, informed)


def error_shape(
    state: FitState,
    tau: ArrayLike = distribution.USUAL_LEVELS,
    level: float = 0.9,
    *,
    band: Band = "pointwise",
) -> xr.Dataset:
    check_band(level, band)
    return spread.error_shape(state, check_tau(tau), level, band)
