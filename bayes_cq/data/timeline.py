"""Rows that follow each other in time, and the lags that a dated column gives them."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd

from bayes_cq.data.curves.container import Curves
from bayes_cq.data.tables import columns
from bayes_cq.data.tables.dates import holds_dates
from bayes_cq.data.tables.labels import as_known
from bayes_cq.data.tables.names import name_rows
from bayes_cq.data.tables.numbers import read_numbers
from bayes_cq.data.tables.times import (
    MOST_STRAY,
    Times,
    is_too_near,
    off_schedule,
    step_of,
    steps_in,
)
from bayes_cq.support.arrays import Array
from bayes_cq.support.errors import DataError, DataWarning, warn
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
    #: As `Times.elapsed`.
    times: Array
    #: By lagged column: its longest lag, and its value in each row.
    lags: Mapping[str, int]
    values: Mapping[str, Array]
    zone: str | None = None

    @classmethod
    def of(
        cls, table: pd.DataFrame, time: str, series: str | None, lags: Mapping[str, int]
    ) -> Self:
        """Rows with no time or series have the time NaN."""
        column = columns.find_column(table, time)
        read = Times.read(column, is_dated := holds_dates(column))
        empty = cls(
            (time, series), is_dated, 1.0, np.empty(0), np.empty(0), dict(lags), {}, read.zone
        )
        found = empty._with_rows(table, read.elapsed if read.zone else read.days)
        gaps = found._gaps[1]
        if np.isfinite(gaps).any():
            found = replace(found, step=step_of(gaps[np.isfinite(gaps)]))
        if (off := found._strays).any():
            where = found._between_steps(table.index[off])
            if lags:
                raise DataError(
                    f"{where} Lags need equal steps. Remove those rows, or average them."
                )
            if off.mean() < MOST_STRAY:
                warn(f"{where} Check that they are not entered twice.", DataWarning)
        return found

    def _with_rows(self, table: pd.DataFrame, times: Array) -> Self:
        (time, series), labels = self.names, np.full(len(table), "", object)
        if series is not None:
            labels = as_known(columns.read_labels(columns.find_column(table, series)), self.series)
            unknown = pd.isna(labels)
            times, labels = np.where(unknown, np.nan, times), np.where(unknown, "", labels)
        known = pd.DataFrame({"series": labels, "time": times}, table.index).dropna()
        if (repeated := known.duplicated(keep=False)).any():
            advice = (
                "Name the column of series in series=, or" if series is None else "Correct them, or"
            )
            clocks = " If the clocks went back, give the column its time zone."
            raise DataError(
                f"{time!r} repeats in {name_rows(known.index[repeated])}, and rows in time need "
                f"one time each. {advice} make one row of each time's readings."
                f"{clocks if self.is_dated and not self.zone and (known.time % 1).any() else ''}"
            )
        values = {n: read_numbers(columns.find_column(table, n)).copy() for n in self.lags}
        return replace(self, series=labels, times=times, values=values)

    @property
    def _gaps(self) -> tuple[Array, Array]:
        """The rows' order, and the time from each to the next; NaN between series."""
        codes = pd.factorize(self.series, sort=True)[0]
        order = np.lexsort((self.times, codes))
        return order, np.where(np.diff(codes[order]) == 0, np.diff(self.times[order]), np.nan)

    @property
    def _strays(self) -> Array:
        order, gaps = self._gaps
        return off_schedule(gaps, self.step)[np.argsort(order)]

    def _between_steps(self, rows: pd.Index) -> str:
        return f"{self.names[0]!r} goes in {self.in_words}, and falls between in {name_rows(rows)}."

    @property
    def in_words(self) -> str:
        if self.unit != "steps":
            return "hours" if self.unit == "h" else self.unit
        span = pd.Timedelta(days=self.step).round("s") if self.is_dated else f"{self.step:g}"
        return f"steps of {span}"

    @property
    def cause_of_gaps(self) -> str:
        """A closing sentence, if there is a plain reason why rows lack their history."""
        if not (lag := max(self.lags.values(), default=0)):
            return ""
        ticks = self.ticks
        longest = pd.Series(ticks).groupby(self.series).agg(np.ptp).max() + 1
        if lag > longest / 2:
            return (
                f" The longest series has {longest} steps, and its first {lag} only supply lags. "
                "Use a shorter lag."
            )
        if self.unit == "days" and np.ptp(ticks) > 14:
            days = pd.to_datetime(self.times, unit="D", utc=True).tz_convert(self.zone or "UTC")
            if not (days.day_of_week > 4).any():
                return (
                    " The series has no weekends. Add those days with their exposure and no "
                    'response, and set missing to "drop"; or to count lags in weekdays, give '
                    "time= a column that numbers them."
                )
        return ""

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
        order, gaps = self._gaps
        steps = np.fmin(steps_in(gaps, self.step), _FAR)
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

    def _times_of(self, column: pd.Series) -> Array:
        """New rows' times. Daily ones go by the calendar, at whatever hour each was recorded."""
        new = Times.beside(column, self.is_dated, self.zone)
        if self.unit != "days" or len(set(new.days.round(8))) > len(set(np.floor(new.days))):
            return new.elapsed
        first = pd.Series([pd.Timestamp(round(np.nanmin(self.times) * 86_400), unit="s", tz="UTC")])
        hour = Times.of(first, zone=self.zone or "UTC").days % 1
        return new.elapsed + np.where(np.isin(new.elapsed, self.times), 0, hour - new.days % 1)

    def _keys(self, times: Array) -> Array:
        """Equal for rows at the same time."""
        return np.round(times - np.nanmin(self.times), 0 if self.unit == "days" else 8)

    def lags_of_new(self, table: pd.DataFrame, names: list[str]) -> dict[str, Curves]:
        """From the table's own rows, and from these where it has none for a time."""
        column = columns.find_column(table, self.names[0])
        if self.is_dated and not holds_dates(column) and column.notna().any():
            raise DataError(f"{self.names[0]!r} held dates in the fit. Give it as dates here too.")
        wanted = replace(self, lags={name: self.lags[name] for name in names})
        new = wanted._with_rows(table, self._times_of(column))
        pairs = [pd.MultiIndex.from_arrays([e.series, self._keys(e.times)]) for e in (self, new)]
        kept = ~pairs[0].isin(pairs[1])
        both = replace(
            self,
            series=np.append(new.series, self.series[kept]),
            times=np.append(new.times, self.times[kept]),
            values={name: np.append(new.values[name], self.values[name][kept]) for name in names},
        )
        order, gaps = both._gaps
        near = np.flatnonzero(is_too_near(gaps, self.step))
        if len(off := np.intersect1d(order[np.r_[near, near + 1]], np.arange(len(table)))):
            raise DataError(
                f"{self._between_steps(table.index[off])} Give rows at the fit's own steps."
            )
        return {name: both.lagged(name)[0][np.arange(len(table))] for name in names}
