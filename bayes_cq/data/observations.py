"""Take from a table what a formula needs, and refuse what cannot be used."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from bayes_cq.data.censoring import Censoring, read_censoring, read_survival
from bayes_cq.data.covariates import Covariates
from bayes_cq.data.curves.container import Curves
from bayes_cq.data.curves.matching import curves_of_rows
from bayes_cq.data.grades import grades_of, read_response
from bayes_cq.data.imputations import refuse_stacked
from bayes_cq.data.tables import columns
from bayes_cq.data.tables.curve_names import CurveColumns, bare_columns, curve_columns
from bayes_cq.data.tables.dates import holds_dates
from bayes_cq.data.tables.names import name_rows, plain
from bayes_cq.data.tables.numbers import (
    HOURS,
    holds_durations,
    is_numeric,
    read_numbers,
    warn_of_missing_codes,
)
from bayes_cq.data.tables.times import DAYS, Times
from bayes_cq.data.timeline import Timeline
from bayes_cq.data.weights import WEIGHT_TYPES, as_effective_counts, warn_of_sampling_weights
from bayes_cq.specification.formula import FactorSpec, Formula
from bayes_cq.specification.grammar import KINDS, Role
from bayes_cq.support.arguments import check_choice
from bayes_cq.support.arrays import Array
from bayes_cq.support.errors import DataError, DataWarning, FormulaError, OptionError, warn
from bayes_cq.support.records import stored
from bayes_cq.support.wording import listing

_LEAST_SUBJECTS, _LEAST_READINGS = 10, 4
_FOR_GAPS = ' To leave such rows out, set missing to "drop"; or give fit a list of imputed tables.'
#: The arguments of a fit that may name a column.
COLUMN_OPTIONS = ("weights", "cluster", "censored", "upper", "event", "entry", "time", "series")


@stored("observations")
@dataclass(frozen=True, eq=False)
class Observations:
    """The training rows."""

    response_name: str
    response: Array
    covariates: Covariates
    weights: Array
    #: For each way of clustering that was named, each row's cluster, numbered from zero.
    clusters: Mapping[str, Array]
    #: The labels of each categorical column, in the user's order.
    levels: Mapping[str, tuple[str, ...]]
    #: Where the rows were in the table, and how many others were dropped as incomplete.
    positions: Array
    dropped: int
    #: Units by column name, from the table's ``attrs``; the key "t" is the curves' time.
    units: Mapping[str, str]
    #: Whether each row is one sampled subject, whatever its weight.
    sampled: bool = False
    censoring: Censoring | None = None
    #: What axes call a column, where its file gave it a label.
    long_names: Mapping[str, str] = field(default_factory=dict)
    #: For rows in time: all of the table's, which ``positions`` point into.
    timeline: Timeline | None = None
    #: For an ordered categorical response, its labels. It is fitted as their places, from 1.
    grades: tuple[str, ...] = ()
    #: The curves that are stretches of one log, each before its own event.
    windows: tuple[str, ...] = ()
    #: The time zone of each covariate that had one, which new rows are brought to.
    zones: Mapping[str, str] = field(default_factory=dict)

    @property
    def ticks(self) -> Array:
        assert self.timeline is not None
        return self.timeline.ticks[self.positions]

    @property
    def ends(self) -> tuple[Array, Array]:
        """The lowest and the highest that each response may be."""
        if self.censoring is None:
            return self.response, self.response
        return self.censoring.lower, self.censoring.upper

    @property
    def entry(self) -> Array | None:
        return None if self.censoring is None else self.censoring.entry

    @property
    def counts(self) -> Array:
        """How many observed subjects each row is."""
        return np.ones(len(self.weights)) if self.sampled else self.weights

    def __getitem__(self, rows: Array) -> "Observations":
        covariates = self.covariates[rows]
        present = {name: set(labels) for name, labels in covariates.labels.items()}
        return replace(
            self,
            response=self.response[rows],
            covariates=covariates,
            weights=self.weights[rows],
            clusters={name: pd.factorize(own[rows])[0] for name, own in self.clusters.items()},
            levels={
                name: tuple(x for x in self.levels[name] if x in present[name]) for name in present
            },
            positions=self.positions[rows],
            censoring=self.censoring and self.censoring[rows],
        )

    def outside(self, rows: Covariates, endless: Collection[str] = ()) -> dict[str, Array]:
        """For each number and curve, how many training ranges beyond that range ``rows`` go."""
        known, found = self.covariates, {}
        pairs = [(name, known.numbers[name], new[:, None]) for name, new in rows.numbers.items()]
        pairs += [(name, known.curves[name].values, c.values) for name, c in rows.curves.items()]
        for name, seen, new in pairs:
            low, high = np.nanmin(seen), np.nanmax(seen)
            beyond = np.fmax.reduce(np.maximum(low - new, new - high), axis=1) / (high - low)
            found[name] = np.where(beyond > 1e-9, beyond, 0.0) * (name not in endless)
        return found

    def value_in_words(self, name: str, value: float) -> str:
        if self.units.get(name) != DAYS:
            return f"{value:.4g}"
        return str(np.datetime64(round(value * 86_400), "s")).removesuffix("T00:00:00")

    def title(self, name: str) -> str:
        """A column's name with its unit, for an axis."""
        label = self.long_names.get(name, name)
        return f"{label} ({self.units[name]})" if name in self.units else label

    def role_of(self, factor: FactorSpec) -> Role:
        if factor.kind:
            return KINDS[factor.kind].role
        return "number" if factor.name in self.covariates.numbers else "label"

    @property
    def needs(self) -> list[tuple[str, Role]]:
        """The columns that a table of new rows must have."""
        known = self.covariates
        groups: dict[Role, Any] = {
            "number": known.numbers,
            "label": known.labels,
            "curve": known.curves,
        }
        return [(name, role) for role, names in groups.items() for name in names]


def read_training(
    formula: Formula,
    data: Any,
    curves: Any,
    weights: Any,
    cluster: Any,
    missing: str,
    weight_type: str = "frequency",
    censored: Any = None,
    upper: Any = None,
    event: Any = None,
    entry: Any = None,
    time: str | None = None,
    series: str | None = None,
) -> Observations:
    """Check the training table and everything that comes with it."""
    check_choice("missing", missing, ("error", "drop"))
    check_choice("weight_type", weight_type, WEIGHT_TYPES)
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
    timeline, early = _timeline(table, formula, time, series), np.zeros(len(table), bool)
    for name in timeline.lags if timeline else ():
        assert timeline is not None
        lagged, too_early = timeline.lagged(name)
        curves, early = {**as_mapping(curves), name: lagged}, early | too_early
    ways = _cluster_columns(table, cluster)
    numbers = [name for name, role in needs if role == "number"]
    times = {
        name: Times.read(scalars[name], True) for name in numbers if holds_dates(scalars[name])
    }
    covariates = read_covariates(
        table, needs, curves, True, times, [formula.response, weights, *ways]
    )
    warn_of_missing_codes(formula.response, response, table.index)
    gaps = {formula.response: np.isnan(response), **gaps_of(covariates)}

    written = formula.survival
    if (written and event is not None) or (written.get("entry") and entry is not None):
        raise OptionError("Surv() already names that column. Leave out event= and entry=.")
    survival = written.get("event") or event, written.get("entry") or entry, written.get("code")
    censoring = censoring_of(table, response, censored, upper, *survival)
    if censoring and censoring.survival and np.isinf(censoring.upper).all():
        status, _, code = censoring.survival
        raise DataError(f"No row has the event, {status} == {code}. Check that column's codes.")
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
    if missing == "error":
        lacks_history = timeline and any(gaps[f"the history of {n}"].any() for n in timeline.lags)
        refuse_gaps(gaps, table.index, cause if cause and lacks_history else _FOR_GAPS)
    elif incomplete.any():
        warn(
            f"Dropped {incomplete.sum()} of {len(table)} rows for missing values in "
            f"{listing(name for name, gap in gaps.items() if gap.any())}.",
            DataWarning,
        )
    kept = ~incomplete & ~early & (frequencies > 0)
    sampled = weights is not None and weight_type == "sampling"
    if sampled:
        frequencies = as_effective_counts(frequencies, kept)
    elif weights is not None:
        warn_of_sampling_weights(frequencies[kept], response[kept])
    if (subjects := frequencies[kept].sum()) < _LEAST_SUBJECTS - 1e-9:
        note = (
            ' Weights count as frequencies: do not scale them to 1, or set weight_type="sampling".'
        )
        note = cause or ("" if weights is None or sampled else note)
        raise DataError(
            f"There are {subjects:g} subjects, and a conditional distribution needs at least "
            f"{_LEAST_SUBJECTS}.{note}"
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


def names_of_columns(options: Iterable[Any]) -> list[str]:
    """The columns that some of a fit's arguments name. Others hold a value for each row."""
    found = []
    for option in options:
        names = [option] if isinstance(option, str) else option
        if isinstance(names, list | tuple) and len(names) < _LEAST_SUBJECTS:
            found += [name for name in names if isinstance(name, str)]
    return found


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
                warn_of_missing_codes(name, found[name].values, table.index)
        elif role == "number" and name in times:
            numbers[name] = times[name].days
        elif role == "number":
            numbers[name] = read_numbers(columns.find_column(table, name), training).copy()
            warn_of_missing_codes(name, numbers[name], table.index)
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


def _ordered_levels(column: pd.Series) -> tuple[str, ...]:
    """The labels present: in a pandas category's own order, or else sorted."""
    distinct = column.drop_duplicates()
    try:
        distinct = distinct.sort_values()
    except TypeError:
        distinct = distinct.sort_values(key=lambda labels: labels.map(str))
    return tuple(dict.fromkeys(columns.read_labels(distinct)))
