"""The mean slope of a quantile in a covariate, in the response's units."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import xarray as xr
from scipy import linalg

from bayes_cq.data.covariates import Covariates
from bayes_cq.data.curves.container import Curves
from bayes_cq.data.curves.gaussian import CurveModel
from bayes_cq.design.design import Design
from bayes_cq.inference.outcome.state import FitState
from bayes_cq.results.bands import labelled, naming, rank_band
from bayes_cq.results.curves.groups import of_population
from bayes_cq.results.quantiles.contrasts import Comparison, flagged
from bayes_cq.results.quantiles.distribution import check_size, quantile_values
from bayes_cq.results.quantiles.responses import normal_scores, transform
from bayes_cq.results.quantiles.scenarios import typical_rows
from bayes_cq.support.arrays import Array
from bayes_cq.support.errors import IdentifiabilityWarning, OptionError, warn
from bayes_cq.support.wording import suggestion

# The mean is over this many training rows, spread evenly over the response's ranks.
_ROWS = 100
# Each function of t takes a pass over those rows, so a curve with many has fewer rows.
_MOST_PASSES, _LEAST_ROWS = 2000, 16
# Half the step of a difference, in standard deviations of what is moved.
_STEP = 0.1
# So many rows are checked, and a reading's noise must explain them by so many standard errors.
_MOST_CHECKED, _CLEAR = 2000, 4.0


class Slopes:
    """Its methods give (levels, 1 + draws), after any axis of t."""

    def __init__(
        self,
        state: FitState,
        tau: Array,
        by: str | None = None,
        members: Array | None = None,
        rows: int = _ROWS,
    ) -> None:
        design, data = state.design, state.data
        among = np.arange(len(data.response)) if members is None else np.flatnonzero(members)
        chosen = among[typical_rows(data if members is None else data[among], rows)]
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
        #: For each level, the largest share of draws in which censoring hid a quantile so far.
        self.hidden = np.zeros(len(tau))
        self.state = replace(
            state, design=replace(design, curve_models=as_given, thresholds=thresholds)
        )

    def between(self, low: Covariates, high: Covariates, step: Any = 1.0) -> Array:
        before, after = (
            quantile_values(self.state, rows, "observed", self.tau) for rows in (low, high)
        )
        if any((thresholds := self.state.design.thresholds).open_ends):
            least, most = thresholds.widest(np.concatenate([before, after]))
            self.hidden = np.maximum(self.hidden, (least < most).any(axis=0).mean(axis=-1))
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

    def in_curve(self, name: str, functions: Array, weights: Array) -> Array:
        """β(t) is those functions of t times these slopes along them."""
        check_size(len(functions) * len(self.tau) * len(self.state.posterior.draws))
        sizes = np.std(self.rows.curves[name].values @ (weights[:, None] * functions), axis=0)
        pairs = zip(functions.T, np.maximum(sizes, 1e-4 * sizes.max()), strict=True)
        return np.array([self.in_direction(name, *pair) for pair in pairs])


def _time_functions(design: Design, name: str) -> tuple[Array, Array]:
    """An orthonormal basis for all that the model can see of a curve, and the weights of t."""
    factors = [f for t in (*design.formula_terms, *design.form_terms) for f in t.factors]
    spans = [span for f in factors if f.name == name and (span := f.time_functions()) is not None]
    root = np.sqrt(spans[0][1])[:, None]
    functions = np.hstack([each / linalg.norm(each, axis=0) for each, _ in spans])
    return linalg.orth(root * functions, rcond=1e-9) / root, spans[0][1]


def _in_readings(model: CurveModel, functions: Array, weights: Array) -> Array:
    """Effects of a recovered curve, as those of each reading over its own stretch of t."""
    by_value = functions * weights[:, None]
    if not model.keeps_readings:
        readings = np.eye(1 + len(model.grid), len(model.grid), -1)
        recovered = model.recover(Curves(readings, model.grid)).values
        by_value = (recovered[1:] - recovered[0]) @ by_value
    return by_value / np.gradient(model.grid)[:, None]


def _check_smoothing(state: FitState, name: str) -> None:
    """Warn if the responses' errors follow what smoothing took out of the curves."""
    model, data = state.design.curve_models[name], state.data
    if model.keeps_readings or data.covariates.curves[name].grid.ndim > 1:
        return
    data = data[np.sort(typical_rows(data, _MOST_CHECKED))]
    curves, (under, at, _) = data.covariates.curves[name], transform(state, data)
    removed = np.nan_to_num(curves.values - model.recover(curves).values)
    scores = normal_scores(under, at)
    if (np.abs(scores @ removed) > _CLEAR * np.sqrt(scores**2 @ removed**2)).any():
        warn(
            f"The response follows the part of {name!r} that smoothing took for noise, so that "
            'part is real, and the latent effect can be far too large. Use target="observed", or '
            'refit with smooth="none".',
            IdentifiabilityWarning,
        )


def quantile_effect(
    state: FitState, name: str, asked: Comparison, by: str | None, members: Array
) -> xr.Dataset:
    tau, level, band, data = asked.quantity.points, asked.level, asked.band, state.data
    slopes_over = partial(Slopes, state, np.append(tau, asked.versus or []), by, members)
    coords: dict[str, Any] = {"tau": tau}
    if isinstance(name, str) and name in data.covariates.numbers:
        slopes = slopes_over(_ROWS)
        values = slopes.in_number(name)
    elif isinstance(name, str) and name in data.covariates.curves:
        functions, weights = _time_functions(state.design, name)
        slopes = slopes_over(min(max(_MOST_PASSES // functions.shape[1], _LEAST_ROWS), _ROWS))
        along = slopes.in_curve(name, functions, weights)
        if asked.target == "latent":
            _check_smoothing(state, name)
        else:
            functions = _in_readings(state.design.curve_models[name], functions, weights)
        values = np.tensordot(functions, along, axes=1)
        coords = {"t": xr.Variable("t", slopes.rows.curves[name].grid, naming(data, "t"))} | coords
    elif isinstance(name, str) and name in data.covariates.labels:
        raise OptionError(f"{name!r} is categorical, and has no slope. Use average_effect.")
    else:
        raise OptionError(
            f"{name!r} is not a covariate. {suggestion(str(name), [n for n, _ in data.needs])}"
        )
    is_open = slopes.hidden > (1 - level) / 2
    if asked.versus is not None:
        values, is_open = values[..., :-1, :] - values[..., -1:, :], is_open[:-1] | is_open[-1]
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
    attrs |= {"versus": asked.versus} if asked.versus else {}
    lower[..., is_open], upper[..., is_open] = -np.inf, np.inf
    result = labelled(estimate, lower, upper, coords, attrs)
    if any(state.design.thresholds.open_ends):
        return flagged(result.assign_coords(extrapolated=("tau", is_open)))
    return result
