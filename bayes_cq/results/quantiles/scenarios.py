"""Rows of covariates that vary some things and keep the rest typical."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bayes_cq.data.covariates import Covariates
from bayes_cq.data.curves.container import Curves
from bayes_cq.data.curves.matching import curves_of_rows
from bayes_cq.data.observations import Observations
from bayes_cq.data.tables import columns
from bayes_cq.data.tables.curve_names import curve_columns
from bayes_cq.inference.outcome.state import FitState
from bayes_cq.results.quantiles.distribution import check_points
from bayes_cq.support.arguments import check_name
from bayes_cq.support.arrays import Array, evenly_spread, weighted_quantile
from bayes_cq.support.errors import OptionError

_POINTS = 50
_MOST_SCENARIOS = 10_000


@dataclass(frozen=True)
class Scenarios:
    """``labels`` says what varies, as the user asked for it; ``rows`` and ``curves`` hold it."""

    labels: pd.DataFrame
    rows: pd.DataFrame
    curves: dict[str, Curves]


def typical_rows(data: Observations, most: int) -> Array:
    """Positions of training rows that are spread evenly over the ranks of the response."""
    order = np.argsort(data.response, kind="stable")
    return order if len(order) <= most else evenly_spread(order, data.weights, most)[0]


def _typical_values(known: Covariates, weights: Array) -> dict[str, Any]:
    row: dict[str, Any] = {}
    for name, numbers in known.numbers.items():
        # The nearest real value, so that a 0/1 column is 0 or 1.
        row[name] = numbers[np.argmin(np.abs(numbers - weighted_quantile(numbers, weights, [0.5])))]
    for name, labels in known.labels.items():
        row[name] = pd.Series(weights).groupby(labels).sum().idxmax()
    return row


def crossed(state: FitState, wanted: Mapping[str, Any]) -> Scenarios:
    """Every combination of each covariate's values: a list, or {"quantiles": levels}.

    A curve's quantile is taken at each t, among the recovered training curves.
    """
    data, names = state.data, state.data.names
    known, weights = state.design.recover(data.covariates), data.weights
    options: dict[str, Array] = {}
    labels: dict[str, list[Any]] = {}
    for name, choice in wanted.items():
        check_name(name, names, "The scenarios name {}, which is no covariate.")
        if isinstance(choice, Mapping):
            if list(choice) != ["quantiles"] or name in known.labels:
                raise OptionError(
                    f"The scenarios of {name!r} have the keys {list(choice)}. Give a list of "
                    "values or, for a number or a curve, { quantiles = [0.25, 0.75] }."
                )
            levels = check_points("quantiles", choice["quantiles"])
            if ((levels < 0) | (levels > 1)).any():
                raise OptionError(f"The quantiles of {name!r} must lie from 0 to 1.")
            values = known.curves[name].values if name in known.curves else known.numbers[name]
            options[name] = np.apply_along_axis(weighted_quantile, 0, values, weights, levels)
            labels[f"{name} quantile"] = levels.tolist()
        elif name not in known.numbers and name in known.curves:
            raise OptionError(f"{name!r} is a curve, so give it as {{ quantiles = [0.25, 0.75] }}.")
        else:
            labels[name] = choice if isinstance(choice, list) else [choice]
            options[name] = np.array(labels[name], dtype=object)
    shape = [len(values) for values in options.values()]
    if not 0 < np.prod(shape, dtype=float) <= _MOST_SCENARIOS:
        raise OptionError(f"There must be from 1 to {_MOST_SCENARIOS} combinations of scenarios.")
    picks = np.array(list(np.ndindex(*shape)), dtype=int)
    chosen = {
        name: values[pick] for (name, values), pick in zip(options.items(), picks.T, strict=True)
    }

    # With no label, the subject is of a new group.
    typical = {
        n: v
        for n, v in _typical_values(known, weights).items()
        if n not in state.design.group_names or n in known.numbers
    }
    curves = {}
    for name, whole in known.curves.items():
        values = np.tile(np.average(whole.values, axis=0, weights=weights), (len(picks), 1))
        if name in chosen and chosen[name].ndim == 2:
            values = chosen.pop(name)
            chosen |= {name: values[:, 0]} if name in known.numbers else {}
        elif name in known.numbers and data.timeline and name in data.timeline.lags:
            # A number beside its own lags is the curve at lag 0.
            values[:, 0] = chosen.get(name, typical[name])
        curves[name] = Curves(values, whole.grid)
    rows = pd.DataFrame(typical | chosen, range(len(picks))).infer_objects()
    shown = {
        name: [values[i] for i in pick]
        for (name, values), pick in zip(labels.items(), picks.T, strict=True)
    }
    return Scenarios(pd.DataFrame(shown, rows.index), rows, curves)


def sweep(
    state: FitState,
    along: str,
    at: Any,
    given: Mapping[str, Curves] | None,
    values: Array | None = None,
) -> tuple[pd.DataFrame, dict[str, Curves]]:
    """A table in which ``along`` runs over its range and is the index, and the table's curves."""
    known = state.data.covariates
    check_name(along, known.numbers, "{} is not a numeric covariate of the model.")
    fixed = pd.DataFrame(index=[0]) if at is None or not len(at) else columns.as_table(at, "at")
    if len(fixed) != 1:
        raise OptionError(f"at must be one row, not {len(fixed)}.")
    for key in at if isinstance(at, dict) else ():
        if str(key).rpartition("_")[0] not in known.curves:
            check_name(key, state.data.names, "at names {}, which is no covariate.")

    scalars = [
        name for name in (*known.numbers, *known.labels) if columns.matching_columns(fixed, name)
    ]
    wanted = {name: columns.find_column(fixed, name).tolist() for name in scalars}
    if values is None:
        values = np.linspace(known.numbers[along].min(), known.numbers[along].max(), _POINTS)
    scenarios = crossed(state, wanted | {along: values.tolist()})
    for name in known.curves:
        if name in (given or {}) or len(curve_columns(fixed.columns, name).places):
            curve = curves_of_rows(fixed, name, given or {}, report_unused=False)
            scenarios.curves[name] = curve[np.zeros(len(values), dtype=int)]
    return scenarios.rows.set_axis(values), scenarios.curves


def scenario_names(rows: Covariates) -> list[str]:
    """The table's index if that is text; or else what tells the rows apart, if that is short."""
    if rows.rows.dtype.kind not in "iu":
        return [str(label) for label in pd.Index(rows.rows)]
    numbers = {name: np.array([f"{x:.4g}" for x in own]) for name, own in rows.numbers.items()}
    varied = {name: own for name, own in {**rows.labels, **numbers}.items() if len(set(own)) > 1}
    names = [
        ", ".join(f"{name} {own[j]}" for name, own in varied.items()) for j in range(len(rows))
    ]
    if 0 < len(varied) <= 2 and len(set(names)) == len(names) and not _curves_differ(rows):
        return names
    return [f"row {label}" for label in rows.rows]


def _curves_differ(rows: Covariates) -> bool:
    return any((np.nan_to_num(c.values - c.values[0]) != 0).any() for c in rows.curves.values())
