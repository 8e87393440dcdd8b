"""The mean slope of a quantile in a covariate, in the response's units."""

from collections.abc import Callable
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
from bayes_cq.results.quantiles.changes import Scenario, check_covariate, moved
from bayes_cq.results.quantiles.contrasts import Comparison, flagged
from bayes_cq.results.quantiles.distribution import check_size, quantile_values
from bayes_cq.results.quantiles.population import CELLS, Population
from bayes_cq.results.quantiles.quantities import Values
from bayes_cq.results.quantiles.responses import normal_scores, transform
from bayes_cq.results.quantiles.scenarios import typical_rows
from bayes_cq.support.arrays import Array, deviation
from bayes_cq.support.errors import IdentifiabilityWarning, OptionError, warn

# Each function of t takes a pass over the rows that give the draws, so many functions get fewer.
_MOST_PASSES, _LEAST_CELLS = 800, 5
# Half the step of a difference, in standard deviations of what is moved.
_STEP = 0.1
# So many rows are checked, and a reading's noise must explain them by so many standard errors.
_MOST_CHECKED, _CLEAR = 2000, 4.0


class Slopes:
    """Its methods give (levels, 1 + draws), after any axis of t."""

    def __init__(self, state: FitState, tau: Array, population: Population | None = None) -> None:
        design, population = state.design, population or Population.of(state)
        self.rows, self.tau = design.recover(population.rows), tau
        self.population = replace(population, rows=self.rows)
        # Curves are moved after their recovery, and counts are read between their steps.
        as_given = {
            name: replace(
                model, keeps_readings=True, average_uncertainty=0 * model.average_uncertainty
            )
            for name, model in design.curve_models.items()
        }
        #: For each level, the largest share of draws in which censoring hid a quantile so far.
        self.hidden = np.zeros(len(tau))
        design = replace(design.between_steps, curve_models=as_given, uncertainty_trends={})
        self.state = replace(state, design=design)

    def between(
        self, low: Scenario, high: Scenario, step: Callable[[Covariates], Any], logs: bool = False
    ) -> Array:
        """The mean of each row's rise over its ``step``."""

        def slopes(state: FitState, rows: Covariates) -> Values:
            ends = np.array(
                [quantile_values(state, f(rows), "observed", self.tau) for f in (low, high)]
            )
            least, most = state.design.thresholds.widest(ends)
            hidden = np.where((least < most).any(axis=0), np.inf, 0.0)
            if logs and not (ends > 0).all():
                raise OptionError(
                    f"An elasticity needs quantiles above zero, and one is {ends.min():.3g}. "
                    "Set bounds=(0, None) if the response is positive, or ask for a plain slope."
                )
            found = np.diff(np.log(ends) if logs else ends, axis=0)[0] / np.reshape(
                step(rows), (-1, 1, 1)
            )
            return Values(found, found, found + hidden, np.zeros(found.shape[:2]))

        found = self.population.mean(self.state, slopes)
        self.hidden = np.maximum(self.hidden, np.isinf(found.most[0]).mean(axis=-1))
        return found.found[0]

    def in_number(self, name: str, logs: bool = False) -> Array:
        """Within the training range. A column with two values goes from one to the other."""
        data, same = self.state.data, np.positive
        if logs and data.covariates.numbers[name].min() <= 0:
            raise OptionError(f"An elasticity needs {name!r} above zero. Ask for a plain slope.")
        scale, back = (np.log, np.exp) if logs else (same, same)
        known = scale(data.covariates.numbers[name])
        step = (
            _STEP * deviation(known, data.weights) if len(np.unique(known)) > 2 else np.ptp(known)
        )

        def end(rows: Covariates, side: int) -> Array:
            return (scale(rows.numbers[name]) + side * step).clip(known.min(), known.max())

        def at(side: int) -> Scenario:
            return lambda rows: replace(rows, numbers={**rows.numbers, name: back(end(rows, side))})

        return self.between(at(-1), at(1), lambda rows: end(rows, 1) - end(rows, -1), logs)

    def in_direction(self, name: str, direction: Array, size: float) -> Array:
        step, grid = _STEP * size, self.rows.curves[name].grid

        def at(side: int) -> Scenario:
            return partial(
                moved, name=name, move=lambda x, t: x + side * step * np.interp(t, grid, direction)
            )

        return self.between(at(-1), at(1), lambda _: 2 * step)

    def in_curve(self, name: str, functions: Array, weights: Array) -> Array:
        """β(t) is those functions of t times these slopes along them."""
        check_size(len(functions) * len(self.tau) * len(self.state.posterior.draws))
        scores = self.rows.curves[name].values @ (weights[:, None] * functions)
        sizes = deviation(scores, self.population.shares)
        pairs = zip(functions.T, np.maximum(sizes, 1e-4 * sizes.max()), strict=True)
        return np.array([self.in_direction(name, *pair) for pair in pairs])


def _time_functions(design: Design, name: str) -> tuple[Array, Array]:
    """An orthonormal basis for all that the model can see of a curve, and the weights of t."""
    spans = [span for f in design.factors if f.name == name and (span := f.time_functions())]
    root = np.sqrt(spans[0][1])[:, None]
    functions = np.hstack([each / linalg.norm(each, axis=0) for each, _ in spans])
    if name in design.ranges:
        # A number beside its own lags acts at lag 0 alone.
        functions = np.hstack([functions, np.eye(len(functions), 1)])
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


def slope_draws(
    state: FitState,
    name: str,
    asked: Comparison,
    by: str | None = None,
    members: Array | None = None,
) -> tuple[Slopes, Array]:
    """Over any t, the levels with ``versus`` last, and the estimate and draws."""
    known, tau = state.data.covariates, np.append(asked.quantity.points, asked.versus or [])
    check_covariate(state.data, name)
    is_lagged = state.data.timeline is not None and name in state.data.timeline.lags
    if name in known.numbers and not is_lagged:
        slopes = Slopes(state, tau, Population.of(state, members, by))
        return slopes, slopes.in_number(name, logs=asked.scale == "elasticity")
    if name not in known.curves:
        raise OptionError(f"{name!r} is categorical, and has no slope. Use average_effect.")
    if asked.scale == "elasticity":
        raise OptionError(f"An elasticity is for a number, and {name!r} is a curve. Use its slope.")
    functions, weights = _time_functions(state.design, name)
    cells = int(np.clip(_MOST_PASSES // functions.shape[1], _LEAST_CELLS, CELLS))
    slopes = Slopes(state, tau, Population.of(state, members, by, cells))
    along = slopes.in_curve(name, functions, weights)
    if asked.target == "latent":
        _check_smoothing(state, name)
    else:
        functions = _in_readings(state.design.curve_models[name], functions, weights)
    return slopes, np.tensordot(functions, along, axes=1)


def quantile_effect(name: str, asked: Comparison, slopes: Slopes, values: Array) -> xr.Dataset:
    """The summary of `slope_draws`."""
    level, band, data = asked.level, asked.band, slopes.state.data
    coords: dict[str, Any] = {"tau": asked.quantity.points}
    if values.ndim == 3:
        coords = {"t": xr.Variable("t", slopes.rows.curves[name].grid, naming(data, "t"))} | coords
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
    change = f"the slope in {name}, at each row's own value"
    if asked.scale == "elasticity":
        units, change = f"% of {data.response_name} per % of {name}", f"the elasticity in {name}"
    attrs = {
        "change": change,
        "response": data.response_name,
        "covariate": name,
        "units": units,
        "level": level,
        "band": band,
    }
    attrs |= {"versus": asked.versus} if asked.versus else {}
    lower[..., is_open], upper[..., is_open] = -np.inf, np.inf
    result = labelled(estimate, lower, upper, coords, attrs)
    if any(slopes.state.design.thresholds.open_ends):
        return flagged(result.assign_coords(extrapolated=("tau", is_open)))
    return result
