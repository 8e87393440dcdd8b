"""A change in one covariate: what it does to a row, and the rows in which it can be made."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from bayes_cq.data.covariates import Covariates
from bayes_cq.data.curves.container import Curves
from bayes_cq.data.observations import Observations
from bayes_cq.data.tables.columns import label_text
from bayes_cq.data.tables.labels import as_known
from bayes_cq.inference.outcome.state import FitState
from bayes_cq.results.quantiles.distribution import check_points
from bayes_cq.results.quantiles.population import Population
from bayes_cq.support.arguments import check_name
from bayes_cq.support.arrays import Array
from bayes_cq.support.errors import OptionError
from bayes_cq.support.wording import listing

Scenario = Callable[[Covariates], Covariates]


class Change(NamedTuple):
    after: Scenario
    before: Scenario
    #: Without the rows that it takes out of range.
    population: Population
    in_words: str
    #: The share of those rows. If that is all, none is left out.
    leaving: float = 0.0


def change_of(
    state: FitState,
    name: str,
    change: Any,
    members: Array | None = None,
    by: str | None = None,
    window: Any = None,
) -> Change:
    """From the arguments of `Fit.average_effect`."""
    data, known = state.data, state.data.covariates
    check_covariate(data, name)
    if change is None:
        values = data.levels.get(name) or np.unique(known.numbers.get(name, []))
        change = tuple(values) if len(values) == 2 else 1.0
    ends, when = _check_window(known, name, window)
    if isinstance(change, tuple | list) and len(change) == 2:
        if name in known.labels and name not in known.numbers:
            change = as_known(np.array([*map(label_text, change)], object), data.levels[name])
        before, after = (partial(with_value, name=name, value=x, window=ends) for x in change)
        words = f"{name} from {label_text(change[0])} to {label_text(change[1])}{when}"
    elif name in known.labels:
        raise OptionError(
            f"{name!r} is categorical, so give change=(from, to), with two of "
            f"{listing(data.levels[name], 12)}."
        )
    elif len(step := check_points("change", change)) == 1:
        before, after = (partial(with_step, name=name, step=x, window=ends) for x in (0, step[0]))
        words = f"{name} {step[0]:+g}{when}"
    else:
        raise OptionError(f"change must be one number, which is added to {name!r}, or (from, to).")
    members = np.ones(len(known), bool) if members is None else members
    beyond = sum(state.outside(scenario(known)).get(name, 0.0) for scenario in (after, before))
    stays = members & (beyond == 0)
    leaving = 1 - data.weights[stays].sum() / data.weights[members].sum()
    return Change(
        after, before, Population.of(state, stays if stays.any() else members, by), words, leaving
    )


def check_covariate(data: Observations, name: Any) -> None:
    check_name(name, data.names, "{} is not a covariate.")


def _check_window(known: Covariates, name: str, window: Any) -> tuple[Array | None, str]:
    """Its ends, and it in words."""
    if window is None:
        return None, ""
    if name not in known.curves:
        raise OptionError(f"window is a stretch of a curve, and {name!r} is not one.")
    ends, grid = check_points("window", window), known.curves[name].grid
    if len(ends) != 2 or not _inside(grid, ends).any():
        raise OptionError(
            f"window must be (from, to) and hold a reading of {name!r}, whose t runs from "
            f"{np.nanmin(grid):g} to {np.nanmax(grid):g}; got {window!r}."
        )
    return ends, f" for t from {ends[0]:g} to {ends[1]:g}"


def _inside(times: Array, window: Array | None) -> Array:
    return np.ones(1, bool) if window is None else (times >= window[0]) & (times <= window[1])


def moved(rows: Covariates, name: str, move: Callable[[Array, Array], Array]) -> Covariates:
    """``move`` is given values and their times. A number beside its own lags is that at lag 0."""
    if name in rows.curves:
        values, grid = rows.curves[name].values, rows.curves[name].grid
        rows = replace(rows, curves={**rows.curves, name: Curves._adopt(move(values, grid), grid)})
    if name in rows.numbers:
        numbers = move(rows.numbers[name][:, None], np.zeros(1))[:, 0]
        rows = replace(rows, numbers={**rows.numbers, name: numbers})
    return rows


def with_step(rows: Covariates, name: str, step: float, window: Array | None = None) -> Covariates:
    return moved(rows, name, lambda x, t: x + step * _inside(t, window)) if step else rows


def with_value(rows: Covariates, name: str, value: Any, window: Array | None = None) -> Covariates:
    if name in rows.labels:
        labels = np.full(len(rows), label_text(value), dtype=object)
        rows = replace(rows, labels={**rows.labels, name: labels})
    return moved(
        rows,
        name,
        lambda x, t: np.where(
            _inside(t, window) & ~np.isnan(x), check_points("change", value)[0], x
        ),
    )
