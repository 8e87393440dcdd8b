"""Rows of covariates that vary one thing and keep the rest typical."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from bayes_cq.arrays import weighted_quantile
from bayes_cq.curves.container import Curves
from bayes_cq.curves.matching import curves_of_rows
from bayes_cq.design.design import Design
from bayes_cq.design.observations import Observations
from bayes_cq.errors import OptionError, suggestion
from bayes_cq.tables import columns

_POINTS = 50


def sweep(
    design: Design, data: Observations, along: str, at: Any, given: Mapping[str, Curves] | None
) -> tuple[pd.DataFrame, dict[str, Curves]]:
    """A table in which ``along`` runs over its range and is the index, and the table's curves."""
    known, weights = data.covariates, data.weights
    if along not in known.numbers:
        advice = suggestion(str(along), known.numbers) if known.numbers else "This model has none."
        raise OptionError(f"{along!r} is not a numeric covariate of the model. {advice}")
    fixed = pd.DataFrame(index=[0]) if at is None or not len(at) else columns.as_table(at, "at")
    if len(fixed) != 1:
        raise OptionError(f"at must be one row, not {len(fixed)}.")
    names = [name for name, _ in data.needs]
    for key in at if isinstance(at, dict) else ():
        if key not in names and str(key).rpartition("_")[0] not in known.curves:
            raise OptionError(f"at names {key!r}, which is no covariate. {suggestion(key, names)}")

    row: dict[str, Any] = {}
    for name, numbers in known.numbers.items():
        # The nearest real value, so that a 0/1 column is 0 or 1.
        median = weighted_quantile(numbers, weights, [0.5])
        row[name] = numbers[np.argmin(np.abs(numbers - median))]
    for name, labels in known.labels.items():
        row[name] = pd.Series(weights).groupby(labels).sum().idxmax()
    for name in row:
        if columns.matching_columns(fixed, name):
            row[name] = columns.find_column(fixed, name).iloc[0]
    values = np.linspace(known.numbers[along].min(), known.numbers[along].max(), _POINTS)

    curves = {}
    for name, model in design.curve_models.items():
        if name in (given or {}) or columns.curve_columns(fixed, name):
            curve = curves_of_rows(fixed, name, given or {}, report_unused=False)
        else:
            mean = np.average(model.recover(known.curves[name]).values, axis=0, weights=weights)
            curve = Curves(mean, model.grid)
        curves[name] = curve[np.zeros(_POINTS, dtype=int)]
    return pd.DataFrame(row | {along: values}, index=values), curves
