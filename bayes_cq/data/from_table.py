"""Take covariates and censoring from a table, for training rows and new ones alike."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from bayes_cq.data.censoring import Censoring, read_censoring, read_survival
from bayes_cq.data.covariates import Covariates
from bayes_cq.data.curves.container import Curves
from bayes_cq.data.curves.matching import curves_of_rows
from bayes_cq.data.tables import columns
from bayes_cq.data.tables.curve_names import CurveColumns, bare_columns, curve_columns
from bayes_cq.data.tables.names import name_rows
from bayes_cq.data.tables.numbers import (
    check_missing_codes,
    read_numbers,
)
from bayes_cq.data.tables.times import Times
from bayes_cq.specification.grammar import Role
from bayes_cq.support.arrays import Array
from bayes_cq.support.errors import DataError, DataWarning, OptionError, warn
from bayes_cq.support.wording import listing


def censoring_of(
    table: pd.DataFrame,
    response: Array,
    censored: Any,
    upper: Any,
    event: Any = None,
    entry: Any = None,
    code: str | None = None,
) -> Censoring | None:
    given = {"censored": censored, "upper": upper, "event": event, "entry": entry}
    if all(value is None for value in given.values()):
        return None
    if event is not None and (censored is not None or upper is not None):
        raise OptionError("An event already says which times are censored. Give only one of them.")
    read = [None if value is None else per_row(table, value, key) for key, value in given.items()]
    found = read_censoring(response, read[0], read[1])
    if event is None and entry is None:
        return found
    if (response < 0).any():
        rows = name_rows(table.index[response < 0])
        raise DataError(f"A survival time cannot be negative, as it is in {rows}. Correct those.")
    return read_survival(found, read[2], read[3], code)


def as_mapping(curves: Any) -> Mapping[str, Curves]:
    if curves is not None and not isinstance(curves, Mapping):
        raise DataError("curves must map names to curves, as in {'temp': cq.Curves(values, grid)}.")
    return curves or {}


def read_covariates(
    table: pd.DataFrame,
    needs: list[tuple[str, Role]],
    curves: Any,
    training: bool,
    times: Mapping[str, Times],
    taken: Sequence[Any] = (),
) -> Covariates:
    """``times`` has the numbers that are dates."""
    given = as_mapping(curves)
    if not len(table):
        raise DataError("The table has no rows.")
    if training and (unused := [name for name in given if (name, "curve") not in needs]):
        warn(f"The formula does not use the curves {listing(unused)}.", DataWarning)
    numbers, labels, found = {}, {}, {}
    spare = _spare_columns(table, needs, given, taken)
    for name, role in needs:
        if role == "curve":
            found[name] = curves_of_rows(table, name, given, training, spare.get(name))
            if name not in given or given[name].ids is None:
                check_missing_codes(name, found[name].values, table.index, training)
        elif role == "number" and name in times:
            numbers[name] = times[name].days
        elif role == "number":
            numbers[name] = read_numbers(columns.find_column(table, name), training).copy()
            check_missing_codes(name, numbers[name], table.index, training)
        else:
            labels[name] = columns.read_labels(columns.find_column(table, name))
    return Covariates(table.index.to_flat_index().to_numpy(), numbers, labels, found)


def _spare_columns(
    table: pd.DataFrame,
    needs: list[tuple[str, Role]],
    given: Mapping[str, Curves],
    taken: Sequence[Any],
) -> dict[str, CurveColumns]:
    """The columns that are named by a time alone, for the one curve that has none of its own."""
    names = [*taken, *(name for name, role in needs if role != "curve")]
    homeless = [
        name
        for name, role in needs
        if role == "curve"
        and name not in given
        and len(curve_columns(table.columns, name).places) < 2
    ]
    if len(homeless) != 1:
        return {}
    used = {
        place
        for name in names
        if isinstance(name, str)
        for place in columns.matching_columns(table, name)
    }
    return {homeless[0]: bare_columns(table.columns, used)}


def gaps_of(covariates: Covariates) -> dict[str, Array]:
    """For each covariate, the rows that have no value at all."""
    return {
        **{name: np.isnan(values) for name, values in covariates.numbers.items()},
        **{name: pd.isna(labels) for name, labels in covariates.labels.items()},
        **{name: np.isnan(c.values).all(axis=1) for name, c in covariates.curves.items()},
    }


def refuse_gaps(gaps: Mapping[str, Array], index: pd.Index, advice: str) -> None:
    found = [
        f"{name!r} is missing in {name_rows(index[gap])}" for name, gap in gaps.items() if gap.any()
    ]
    if found:
        raise DataError(f"{'; '.join(found)}. Fill in the values or remove the rows.{advice}")


def per_row(table: pd.DataFrame, values: Any, name: str) -> pd.Series:
    """A column's name, or a value for each row, as a column."""
    if isinstance(values, str):
        return columns.find_column(table, values)
    if np.ndim(values) != 1 or len(values) != len(table):
        raise DataError(
            f"{name} must name a column or hold one value for each of the {len(table)} rows."
        )
    if isinstance(values, pd.Series):
        same_labels = values.index.is_unique and table.index.isin(values.index).all()
        values = (values.loc[table.index] if same_labels else values).to_numpy()
    return pd.Series(values, index=table.index, name=name)
