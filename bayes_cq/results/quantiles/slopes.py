"""The mean slope of a quantile in a covariate, in the response's units."""

from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr
from scipy import linalg

from bayes_cq.data.covariates import Covariates
from bayes_cq.data.curves.container import Curves
from bayes_cq.inference.outcome.state import FitState
from bayes_cq.results.bands import labelled, naming, rank_band
from bayes_cq.results.curves.groups import of_population
from bayes_cq.results.quantiles.distribution import check_size, quantile_values
from bayes_cq.results.quantiles.scenarios import typical_rows
from bayes_cq.support.arrays import Array
from bayes_cq.support.errors import OptionError
from bayes_cq.support.wording import suggestion

# The mean is over this many training rows, spread evenly over the response's ranks.
_ROWS = 100
# Half the step of a difference, in standard deviations of what is moved.
_STEP = 0.1


class Slopes:
    """Its methods give (levels, 1 + draws), after any axis of t."""

    def __init__(
        self, state: FitState, tau: Array, by: str | None = None, members: Array | None = None
    ) -> None:
        design, data = state.design, state.data
        among = np.arange(len(data.response)) if members is None else np.flatnonzero(members)
        chosen = among[typical_rows(data if members is None else data[among], _ROWS)]
        self.rows, self.tau = design.recover(of_population(state, data.covariates[chosen], by)), tau
        self.shares = state.data.weights[chosen] / state.data.weights[chosen].sum()
        # Curves are moved after their recovery, and counts are read between their steps.
        as_given = {
            name: replace(
                model, keeps_readings=True, average_uncertainty=0 * model.average_uncertainty
            )
            for name, model in design.curve_models.items()
        }
        thresholds = replace(design.thresholds, discrete=False)
        self.state = replace(
            state, design=replace(design, curve_models=as_given, thresholds=thresholds)
        )

    def between(self, low: Covariates, high: Covariates, step: Any = 1.0) -> Array:
        before, after = (
            quantile_values(self.state, rows, "observed", self.tau) for rows in (low, high)
        )
        return np.tensordot(self.shares / step, after - before, axes=1)

    def in_number(self, name: str) -> Array:
        """Within the training range. A column with two values goes from one to the other."""
        known = self.state.data.covariates.numbers[name]
        step = _STEP * known.std() if len(np.unique(known)) > 2 else np.ptp(known)
        low, high = (
            (self.rows.numbers[name] + s).clip(known.min(), known.max()) for s in (-step, step)
        )
        before, after = (
            replace(self.rows, numbers={**self.rows.numbers, name: x}) for x in (low, high)
        )
        return self.between(before, after, high - low)

    def in_direction(self, name: str, direction: Array, size: float) -> Array:
        curves, step = self.rows.curves[name], _STEP * size
        low, high = (
            replace(
                self.rows,
                curves={
                    **self.rows.curves,
                    name: Curves(curves.values + s * direction, curves.grid),
                },
            )
            for s in (-step, step)
        )
        return self.between(low, high, 2 * step)

    def in_curve(self, name: str) -> Array:
        """β(t), from the slopes along orthonormal functions that span the terms' own."""
        design, curves = self.state.design, self.rows.curves[name]
        factors = [f for t in (*design.formula_terms, *design.spread_terms) for f in t.factors]
        spans = [
            span for f in factors if f.name == name and (span := f.time_functions()) is not None
        ]
        root = np.sqrt(spans[0][1])[:, None]
        functions = np.hstack([each / linalg.norm(each, axis=0) for each, _ in spans])
        functions = linalg.orth(root * functions, rcond=1e-9) / root
        check_size(len(functions) * len(self.tau) * len(self.state.posterior.draws))
        sizes = np.std(curves.values @ (root**2 * functions), axis=0)
        pairs = zip(functions.T, np.maximum(sizes, 1e-4 * sizes.max()), strict=True)
        return np.tensordot(functions, [self.in_direction(name, *pair) for pair in pairs], axes=1)


def quantile_effect(
    state: FitState, name: str, tau: Array, level: float, band: str, by: str | None, members: Array
) -> xr.Dataset:
    data, slopes = state.data, Slopes(state, tau, by, members)
    coords: dict[str, Any] = {"tau": tau}
    if isinstance(name, str) and name in data.covariates.numbers:
        values = slopes.in_number(name)
    elif isinstance(name, str) and name in data.covariates.curves:
        values = slopes.in_curve(name)
        coords = {"t": xr.Variable("t", slopes.rows.curves[name].grid, naming(data, "t"))} | coords
    elif isinstance(name, str) and name in data.covariates.labels:
        raise OptionError(f"{name!r} is categorical, and has no slope. Use average_effect.")
    else:
        raise OptionError(
            f"{name!r} is not a covariate. {suggestion(str(name), [n for n, _ in data.needs])}"
        )
    estimate, draws = values[..., 0], values[..., 1:]
    lower, upper = rank_band(draws, level, "pointwise")
    if band == "simultaneous":
        errors = draws - estimate[..., None]
        unit = np.sqrt(np.mean(errors**2, axis=-1)) + 1e-300
        largest = np.max(abs(errors / unit[..., None]).reshape(-1, draws.shape[-1]), axis=0)
        half = np.quantile(largest, level, method="higher") * unit
        lower, upper = np.minimum(lower, estimate - half), np.maximum(upper, estimate + half)
    per = [data.units.get(key, f"unit of {key}") for key in (name, "t")[: len(coords)]]
    units = " per ".join([data.units.get(data.response_name, data.response_name), *per])
    attrs = {
        "response": data.response_name,
        "covariate": name,
        "units": units,
        "level": level,
        "band": band,
    }
    return labelled(estimate, lower, upper, coords, attrs)
