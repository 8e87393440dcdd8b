"""Take from a training table what a formula needs, and refuse what cannot be used."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from bayes_cq.data.censoring import Censoring
from bayes_cq.data.covariates import Covariates
from bayes_cq.data.from_table import (
    as_mapping,
    censoring_of,
    gaps_of,
    per_row,
    read_covariates,
    refuse_gaps,
)
from bayes_cq.data.grades import grades_of, read_response
from bayes_cq.data.imputations import refuse_stacked
from bayes_cq.data.observations import Observations
from bayes_cq.data.row_options import LEAST_SUBJECTS, RowOptions, names_of_columns
from bayes_cq.data.tables import columns
from bayes_cq.data.tables.dates import holds_dates
from bayes_cq.data.tables.names import name_rows, plain
from bayes_cq.data.tables.numbers import (
    HOURS,
    check_missing_codes,
    holds_durations,
    is_numeric,
    read_numbers,
)
from bayes_cq.data.tables.times import DAYS, Times
from bayes_cq.data.timeline import Timeline
from bayes_cq.data.weights import as_effective_counts, warn_of_sampling_weights
from bayes_cq.specification.formula import FactorSpec, Formula
from bayes_cq.specification.grammar import KINDS, Role
from bayes_cq.support.arrays import Array
from bayes_cq.support.errors import DataError, DataWarning, FormulaError, OptionError, warn
from bayes_cq.support.wording import listing

_LEAST_READINGS = 4
_FOR_GAPS = ' To leave such rows out, set missing to "drop"; or give fit a list of imputed tables.'


def read_training(formula: Formula, data: Any, options: RowOptions) -> Observations:
    """Check the training table and everything that comes with it."""
    curves, weights = options.curves, options.weights
    table = columns.as_table(data)
    refuse_stacked(table)
    column = columns.find_column(table, formula.response)
    grades = grades_of(column)
    if grades and formula.function:
        raise FormulaError(
            f"{formula.response!r} is ordered, and a grade has no {formula.function}. Write the "
            "response by itself."
        )
    response = read_response(column, grades)
    scalars = {name: columns.find_column(table, name) for name in formula.scalar_names}
    for name, scalar in scalars.items():
        if scalar.name == column.name:
            raise DataError(f"The covariate {name!r} matches the response's column. Remove it.")
    distinct = {factor.label: factor for factor in formula.factors}.values()
    needs = list(dict.fromkeys((f.name, _role(f, scalars)) for f in distinct))
    timeline = _timeline(table, formula, options.time, options.series)
    early = np.zeros(len(table), bool)
    for name in timeline.lags if timeline else ():
        assert timeline is not None
        lagged, too_early = timeline.lagged(name)
        curves, early = {**as_mapping(curves), name: lagged}, early | too_early
    ways = _cluster_columns(table, options.cluster)
    numbers = [name for name, role in needs if role == "number"]
    times = {
        name: Times.read(scalars[name], True) for name in numbers if holds_dates(scalars[name])
    }
    covariates = read_covariates(
        table, needs, curves, True, times, [formula.response, weights, *ways]
    )
    # The grid stops short of a stray response, which then hardly moves the fit.
    check_missing_codes(formula.response, response, table.index, refuse=False)
    gaps = {formula.response: np.isnan(response), **gaps_of(covariates)}

    censoring = _censoring(table, formula, response, options)
    if censoring is not None:
        gaps["event or entry" if censoring.survival else "censored"] = np.isnan(
            censoring.lower
        ) & ~np.isnan(response)
    frequencies = np.ones(len(table))
    if weights is not None:
        frequencies = read_numbers(per_row(table, weights, "weights"))
        gaps["weights"] = np.isnan(frequencies)
        if (frequencies < 0).any():
            rows = name_rows(table.index[frequencies < 0])
            raise DataError(f"Weights count subjects, so none may be negative; see {rows}.")
    clusters = {name: columns.read_labels(way) for name, way in ways.items()}
    gaps |= {name: pd.isna(labels) for name, labels in clusters.items()}
    for name, labels in {**clusters, **covariates.labels}.items():
        columns.warn_of_lookalikes(name, labels)

    if timeline is not None:
        gaps[timeline.names[0]] = np.isnan(timeline.times)
        early &= ~np.isnan(timeline.times)
        gaps = {
            f"the history of {name}" if name in timeline.lags else name: gap & ~early
            for name, gap in gaps.items()
        }
    incomplete = np.logical_or.reduce(list(gaps.values()))
    cause = timeline.cause_of_gaps if timeline else ""
    if options.missing == "error":
        lacks_history = timeline and any(gaps[f"the history of {n}"].any() for n in timeline.lags)
        refuse_gaps(gaps, table.index, cause if cause and lacks_history else _FOR_GAPS)
    elif incomplete.any():
        warn(
            f"Dropped {incomplete.sum()} of {len(table)} rows for missing values in "
            f"{listing(name for name, gap in gaps.items() if gap.any())}.",
            DataWarning,
        )
    kept = ~incomplete & ~early & (frequencies > 0)
    sampled = weights is not None and options.weight_type == "sampling"
    if sampled:
        frequencies = as_effective_counts(frequencies, kept)
    elif weights is not None:
        warn_of_sampling_weights(frequencies[kept], response[kept])
    if (subjects := frequencies[kept].sum()) < LEAST_SUBJECTS - 1e-9:
        note = (
            ' Weights count as frequencies: do not scale them to 1, or set weight_type="sampling".'
        )
        note = cause or ("" if weights is None or sampled else note)
        raise DataError(
            f"There are {subjects:g} subjects, and a conditional distribution needs at least "
            f"{LEAST_SUBJECTS}.{note}"
        )
    if not kept.all():
        covariates = covariates[kept]
    clusters = {name: pd.factorize(own[kept], sort=True)[0] for name, own in clusters.items()}
    if few := [name for name, own in clusters.items() if own.max() < 2]:
        raise DataError(
            f"{listing(few)} has fewer than 3 clusters. Enter them as a covariate instead."
        )
    if not clusters and weights is None and not formula.has_groups:
        _warn_of_repeated_responses(formula.response, response[kept], covariates)
    units, titles = _described(table, formula, "units"), _described(table, formula, "labels")
    if timeline and timeline.lags and set(timeline.lags) == set(formula.curve_names):
        units["t"], titles["t"] = timeline.unit.removesuffix("s"), "lag"
    windows = tuple(n for n, own in as_mapping(curves).items() if getattr(own, "_is_window", False))
    if windows and set(windows) == set(formula.curve_names):
        titles.setdefault("t", "time from the window's end")
    measured = {formula.response: column} | {name: scalars[name] for name in numbers}
    units |= {name: HOURS for name, own in measured.items() if holds_durations(own)}
    units |= dict.fromkeys(times, DAYS)
    levels = {name: _ordered_levels(scalars[name][kept]) for name in covariates.labels}
    return Observations(
        formula.response,
        response[kept],
        covariates,
        frequencies[kept],
        clusters,
        levels,
        np.flatnonzero(kept),
        int(incomplete.sum()),
        units,
        sampled,
        censoring[kept] if censoring and (censoring.survival or censoring[kept].counts) else None,
        titles,
        timeline,
        grades,
        windows,
        {name: own.zone for name, own in times.items() if own.zone},
    )


def with_shared_grades(copies: list[Observations], tables: list[Any]) -> list[Observations]:
    """Imputed copies count the same grades, though one may lack some. The fullest goes first."""
    if len({copy.grades for copy in copies}) == 1:
        return copies
    name = copies[0].response_name
    grades = grades_of(pd.concat([columns.find_column(columns.as_table(t), name) for t in tables]))
    if not grades:
        raise DataError(f"Give {name!r} the same ordered categories in every imputed table.")
    found = []
    for copy in sorted(copies, key=lambda copy: -len(copy.grades)):
        places = 1.0 + pd.Index(grades).get_indexer(copy.grades)
        found.append(replace(copy, response=places[copy.response.astype(int) - 1], grades=grades))
    return found


def _censoring(
    table: pd.DataFrame, formula: Formula, response: Array, options: RowOptions
) -> Censoring | None:
    written, event, entry = formula.survival, options.event, options.entry
    if (written and event is not None) or (written.get("entry") and entry is not None):
        raise OptionError("Surv() already names that column. Leave out event= and entry=.")
    survival = written.get("event") or event, written.get("entry") or entry, written.get("code")
    censoring = censoring_of(table, response, options.censored, options.upper, *survival)
    if censoring and censoring.survival and np.isinf(censoring.upper).all():
        status, _, code = censoring.survival
        raise DataError(f"No row has the event, {status} == {code}. Check that column's codes.")
    return censoring


def _cluster_columns(table: pd.DataFrame, cluster: Any) -> dict[str, pd.Series]:
    if cluster is None:
        return {}
    named = {name: columns.find_column(table, name) for name in names_of_columns([cluster])}
    return named or {"cluster": per_row(table, cluster, "cluster")}


def _timeline(table: pd.DataFrame, formula: Formula, time: Any, series: Any) -> Timeline | None:
    if time is None:
        if formula.lags or series is not None:
            what = "series=" if series is not None else f"The lag of {listing(formula.lags)}"
            raise OptionError(f"{what} needs time=, the name of the column of dates or times.")
        return None
    if not isinstance(time, str) or not isinstance(series, str | None):
        raise OptionError("time and series must each be the name of a column.")
    return Timeline.of(table, time, series, formula.lags)


def _warn_of_repeated_responses(name: str, response: Array, covariates: Covariates) -> None:
    """A long file has a row for each reading, and may repeat its subject's response on each."""
    starts = np.flatnonzero(np.diff(response, prepend=np.nan) != 0)
    lengths, values = np.diff(starts, append=len(response)), response[starts]
    is_sorted = (np.diff(values) > 0).all() or (np.diff(values) < 0).all()
    # Counts in a series also come in runs, but of all lengths and of few values.
    is_even = np.quantile(lengths, 0.1) >= max(_LEAST_READINGS, np.median(lengths) / 2)
    if len(starts) >= _LEAST_READINGS and is_even and not is_sorted and covariates.numbers:
        warn(
            f"{name!r} is the same for {np.median(lengths):.0f} rows at a time, as if "
            f"{len(starts)} subjects' responses were repeated on each reading's row. Each row "
            "counts as a subject, so bands would be too narrow. Make one row a subject, with its "
            "readings from Curves.from_long, or name the subjects in cluster=.",
            DataWarning,
        )


def _described(table: pd.DataFrame, formula: Formula, key: str) -> dict[str, str]:
    """The table's units or labels, also under the formula's own spelling of each name."""
    given = table.attrs.get(key)
    units = (
        {str(name): str(unit) for name, unit in given.items()} if isinstance(given, Mapping) else {}
    )
    loose = {plain(name): unit for name, unit in units.items()}
    names = [formula.response, *formula.scalar_names, *formula.curve_names]
    found = {name: loose[plain(name)] for name in names if plain(name) in loose}
    if "" in units and len(formula.curve_names) == 1:
        found.setdefault(formula.curve_names[0], units[""])
    return found | units


def _role(factor: FactorSpec, scalars: Mapping[str, pd.Series]) -> Role:
    if factor.kind:
        return KINDS[factor.kind].role
    column = scalars[factor.name]
    # Dates in text that most rows share, such as sampling days, are categories.
    is_time = holds_dates(column) and column.nunique() > column.count() / 2
    return "number" if factor.function or is_time or is_numeric(column) else "label"


def _ordered_levels(column: pd.Series) -> tuple[str, ...]:
    """The labels present: in a pandas category's own order, or else sorted."""
    distinct = column.drop_duplicates()
    try:
        distinct = distinct.sort_values()
    except TypeError:
        distinct = distinct.sort_values(key=lambda labels: labels.map(str))
    return tuple(dict.fromkeys(columns.read_labels(distinct)))
