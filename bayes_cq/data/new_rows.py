"""Check the rows that a fit is asked about."""

from collections.abc import Collection
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from bayes_cq.data.covariates import NEW_GROUP, Covariates
from bayes_cq.data.curves.container import Curves
from bayes_cq.data.from_table import (
    as_mapping,
    censoring_of,
    gaps_of,
    read_covariates,
    refuse_gaps,
)
from bayes_cq.data.grades import read_response
from bayes_cq.data.observations import Observations
from bayes_cq.data.tables import columns
from bayes_cq.data.tables.curve_names import curve_columns
from bayes_cq.data.tables.dates import holds_dates
from bayes_cq.data.tables.labels import as_known
from bayes_cq.data.tables.names import plain
from bayes_cq.data.tables.numbers import HOURS
from bayes_cq.data.tables.times import DAYS, Times
from bayes_cq.data.tables.variables import as_trained
from bayes_cq.support.arguments import check_choice
from bayes_cq.support.arrays import Array
from bayes_cq.support.errors import DataWarning, warn
from bayes_cq.support.wording import listing

_FOR_NAN = ' To get NaN for such rows, set missing to "nan".'


def read_new(
    training: Observations,
    new: Any,
    curves: Any,
    missing: str | None = None,
    groups: Collection[str] = (),
) -> Covariates:
    """With neither rows nor curves, they are the training rows.

    A table that lacks one of the columns in ``groups`` speaks of new groups.
    """
    if missing is not None:
        check_choice("missing", missing, ("error", "nan"))
    if new is None and not curves:
        return training.covariates
    if new is None:
        given = as_mapping(curves)
        first = next(iter(given.values()))
        ids = getattr(first, "ids", None)
        new = pd.DataFrame(index=range(len(first)) if ids is None else ids)
        curves = {
            n: replace(c, _key=None) if isinstance(c, Curves) else c for n, c in given.items()
        }
    units = {name: training.units.get(name) for name in training.covariates.numbers}
    plain_numbers = [name for name, unit in units.items() if unit not in (DAYS, HOURS)]
    table = as_trained(columns.as_table(new, "new"), plain_numbers, training.levels)
    times = {
        name: Times.beside(column, True, training.zones.get(name))
        for name, unit in units.items()
        if unit == DAYS and holds_dates(column := columns.find_column(table, name))
    }
    absent = [name for name in groups if not columns.matching_columns(table, name)]
    needs = [(name, role) for name, role in training.needs if role != "label" or name not in absent]
    if (timeline := training.timeline) is not None:
        # Scenarios give their lags as curves.
        given = as_mapping(curves)
        if names := [
            n
            for n in timeline.lags
            if n not in given and len(curve_columns(table.columns, n).places) < 2
        ]:
            curves = {**given, **timeline.lags_of_new(table, names)}
    covariates = read_covariates(table, needs, curves, False, times, [training.response_name])
    labels = {n: as_known(own, training.levels[n]) for n, own in covariates.labels.items()}
    if missing != "nan":
        lags = timeline.lags if timeline else {}
        gaps = {
            f"the history of {n}" if n in lags else n: x for n, x in gaps_of(covariates).items()
        }
        refuse_gaps(gaps, table.index, _FOR_NAN if missing else "")
    for name in set(groups).difference(absent):
        _warn_of_near_labels(name, labels[name], training.levels[name])
    unseen = {name: np.full(len(table), NEW_GROUP, object) for name in absent}
    return replace(covariates, labels=labels | unseen)


def _warn_of_near_labels(name: str, labels: Array, levels: tuple[str, ...]) -> None:
    def meant(label: str) -> str | float:
        try:
            return float(label) if len(label) < 16 else label
        except ValueError:
            return plain(label)

    if unseen := sorted(set(labels).difference(levels, [None])):
        known = {meant(level): level for level in levels}
        if near := [label for label in unseen if meant(label) in known]:
            warn(
                f"In {name!r}, {listing(near)} count as new groups, though the fit has "
                f"{listing(known[meant(label)] for label in near)}. If those are meant, spell "
                "them alike.",
                DataWarning,
            )


def complete_rows(covariates: Covariates) -> Array:
    """Which rows have a value of every covariate."""
    return ~np.any([np.zeros(len(covariates), dtype=bool), *gaps_of(covariates).values()], axis=0)


def read_held_out(
    training: Observations,
    data: Any,
    curves: Any,
    missing: str | None = None,
    groups: Collection[str] = (),
) -> Observations:
    """Other rows with their responses, each of weight 1. One that is not known is NaN."""
    table, censoring = columns.as_table(data), training.censoring
    response = read_response(columns.find_column(table, training.response_name), training.grades)
    gaps = {training.response_name: np.isnan(response)}
    if censoring is not None:
        censoring = censoring_of(table, response, *censoring.names, *(censoring.survival or ()))
    if censoring is not None:
        gaps["censored"] = np.isnan(censoring.lower) & ~np.isnan(response)
        response = np.where(gaps["censored"], np.nan, response)
    if missing != "nan":
        refuse_gaps(gaps, table.index, _FOR_NAN if missing else "")
    return replace(
        training,
        censoring=censoring,
        sampled=False,
        response=response,
        covariates=read_new(training, table, curves, missing, groups),
        weights=np.ones(len(table)),
        clusters={},
        timeline=None,
        positions=np.arange(len(table)),
    )
