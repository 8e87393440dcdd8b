"""Rows that follow each other in time, and the lags that a dated column gives them."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd

from bayes_cq.data.curves.container import Curves
from bayes_cq.data.tables import columns
from bayes_cq.data.tables.dates import holds_dates
from bayes_cq.data.tables.names import name_rows
from bayes_cq.data.tables.numbers import read_numbers
from bayes_cq.data.tables.steps import read_times, step_of, steps_between
from bayes_cq.support.arrays import Array
from bayes_cq.support.errors import DataError
from bayes_cq.support.records import stored

# In ticks: more than any lag or reach. Longer gaps, and those between series, count as this.
_FAR = 2000
_STEP_NAMES = {1 / 1440: "minutes", 1 / 24: "h", 1.0: "days", 7.0: "weeks"}


@stored("timeline")
@dataclass(frozen=True, eq=False)
class Timeline:
    """Every dated row of a table, whether or not it is fitted."""

    #: The columns of the times and of the series.
    names: tuple[str, str | None]
    is_dated: bool
    step: float
    series: Array
    times: Array
    #: By lagged column: its longest lag, and its value in each row.
    lags: Mapping[str, int]
    values: Mapping[str, Array]

    @classmethod
    def of(
        cls, table: pd.DataFrame, time: str, series: str | None, lags: Mapping[str, int]
    ) -> Self:
        """Rows with no time or series have the time NaN."""
        column, labels = columns.find_column(table, time), np.full(len(table), "", object)
        times = read_times(column)
        if series is not None:
            labels = columns.read_labels(columns.find_column(table, series))
            unknown = pd.isna(labels)
            times, labels = np.where(unknown, np.nan, times), np.where(unknown, "", labels)
        known = pd.DataFrame({"series": labels, "time": times}, table.index).dropna()
        if (repeated := known.duplicated(keep=False)).any():
            advice = (
                "Name the column of series in series=, or" if series is None else "Correct them, or"
            )
            raise DataError(
                f"{time!r} repeats in {name_rows(known.index[repeated])}, and rows in time need "
                f"one time each. {advice} make one row of each time's readings."
            )
        gaps = known.sort_values("time").groupby("series").time.diff().dropna().to_numpy()
        values = {name: read_numbers(columns.find_column(table, name)).copy() for name in lags}
        step = step_of(gaps) if len(gaps) else 1.0
        return cls((time, series), holds_dates(column), step, labels, times, dict(lags), values)

    @property
    def unit(self) -> str:
        """Of one step."""
        if self.is_dated and 28 <= self.step <= 31:
            return "months"
        named = (name for days, name in _STEP_NAMES.items() if np.isclose(days, self.step))
        return next(named, "steps") if self.is_dated else "steps"

    @property
    def ticks(self) -> Array:
        """Each row's place in steps, on one axis on which the series lie far apart."""
        codes = pd.factorize(self.series, sort=True)[0]
        order = np.lexsort((self.times, codes))
        steps = np.minimum(steps_between(self.times[order], self.step), _FAR)
        steps[(np.diff(codes[order]) != 0) | np.isnan(steps)] = _FAR
        found = np.empty(len(order), int)
        found[order] = np.append(0, np.cumsum(steps))
        return found

    def lagged(self, name: str) -> tuple[Curves, Array]:
        """Each row's values at lags 0 and up; and which rows are too near their series' start.

        A row that lacks any of them has none.
        """
        ticks, lags = self.ticks, np.arange(self.lags[name] + 1)
        rows = pd.Index(ticks).get_indexer((ticks[:, None] - lags).ravel()).reshape(len(ticks), -1)
        values = np.where(rows < 0, np.nan, self.values[name][rows])
        values[np.isnan(values).any(axis=1)] = np.nan
        starts = pd.Series(ticks).groupby(self.series).transform("min").to_numpy()
        return Curves(values, 1.0 * lags), ticks - starts < lags[-1]

    def lags_of_new(self, table: pd.DataFrame, names: list[str]) -> dict[str, Curves]:
        """From the table's own rows, and from these where it has none for a time."""
        new = self.of(table, *self.names, {name: self.lags[name] for name in names})
        pairs = [pd.MultiIndex.from_arrays([each.series, each.times]) for each in (self, new)]
        kept = ~pairs[0].isin(pairs[1])
        both = replace(
            self,
            series=np.append(new.series, self.series[kept]),
            times=np.append(new.times, self.times[kept]),
            values={name: np.append(new.values[name], self.values[name][kept]) for name in names},
        )
        return {name: both.lagged(name)[0][np.arange(len(table))] for name in names}
