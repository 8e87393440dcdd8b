"""A column of times: dates, instants in a zone, or plain numbers; and the steps of a series.

Cycles and days go by the local clock, and steps by the time that has passed.
"""

import re
import zoneinfo
from dataclasses import dataclass
from functools import cached_property
from itertools import chain
from typing import Self

import numpy as np
import pandas as pd

from bayes_cq.data.tables.dates import hours_ahead, parse_stamps
from bayes_cq.data.tables.numbers import read_numbers
from bayes_cq.support.arrays import Array
from bayes_cq.support.errors import DataError, DataWarning, warn

#: How a date counts as a covariate. Matplotlib counts dates in the same way.
DAYS = "days since 1970"
#: With a larger share of its rows between the steps, a series has no schedule.
MOST_STRAY = 0.25
# Many zones change their clocks alike for years. These are the likeliest to go on so.
_LARGE_ZONES = (
    "Europe/London",
    "Europe/Paris",
    "Europe/Athens",
    "Australia/Sydney",
    "America/New_York",
    "America/Chicago",
    "America/Denver",
    "America/Los_Angeles",
)
# Gaps within this ratio are one step, as months are. A row that splits a step leaves at most half.
_SAME_STEP, _LEAST_GAP = 1.25, 0.6


@dataclass(frozen=True, eq=False)
class Times:
    #: What the local clock showed, or the numbers.
    clock: pd.Series
    #: How many hours that was ahead of UTC; NaN where it is not known.
    offsets: Array
    named_zone: str | None = None

    @classmethod
    def of(cls, column: pd.Series, dayfirst: bool | None = None, zone: str | None = None) -> Self:
        """Stamps with an offset are moved to any ``zone``, and others are taken to be in it."""
        clock, offsets, named = parse_stamps(column, dayfirst)
        if zone is None:
            return cls(clock, offsets, named)
        utc = (clock - pd.to_timedelta(offsets, "h")).dt.tz_localize("UTC")
        stamps = utc.dt.tz_convert(zone)
        clock = clock.where(is_local := np.isnan(offsets), stamps.dt.tz_localize(None))
        # Of two rows at one time in the repeated hour, the first is in summer time.
        local = clock[is_local].dt.tz_localize(
            zone, (~clock[is_local].duplicated()).to_numpy(), "shift_forward"
        )
        offsets = hours_ahead(stamps)
        offsets[is_local] = hours_ahead(local)
        return cls(clock, offsets, zone)

    @classmethod
    def read(cls, column: pd.Series, is_dated: bool, zone: str | None = None) -> Self:
        """For a model, which has no ``dayfirst``, since new rows might need another."""
        if not is_dated:
            numbers = pd.Series(read_numbers(column), column.index, name=column.name)
            return cls(numbers, np.full(len(column), np.nan))
        if isinstance(column.dtype, pd.CategoricalDtype):
            column = column.astype(object)
        try:
            return cls.of(column, zone=zone)
        except DataError as error:
            advice = "Write the year first and in full, as in 2024-03-01."
            raise DataError(re.sub("Set dayfirst.*", advice, str(error))) from None

    @classmethod
    def beside(cls, column: pd.Series, is_dated: bool, zone: str | None) -> Self:
        """Read to be compared with other times, which are in ``zone``."""
        found = cls.read(column, is_dated, zone)
        if zone is None and found.zone:
            warn(
                f"{str(column.name)!r} has a time zone, and the times that it goes with have no "
                "one zone. So it is taken as its clock shows; convert it if theirs differs.",
                DataWarning,
            )
        return found if zone else cls(found.clock, np.full(len(column), np.nan))

    @property
    def days(self) -> Array:
        """On the local clock, in `DAYS`; or the numbers."""
        if self.clock.dtype.kind != "M":
            return self.clock.to_numpy(copy=True)
        days = (self.clock - pd.Timestamp(0).as_unit("s")) / pd.Timedelta(days=1)
        return days.to_numpy(float, na_value=np.nan)

    @property
    def elapsed(self) -> Array:
        """The same on a clock that never changes."""
        return self.days - np.nan_to_num(self.offsets) / 24

    @property
    def are_dates(self) -> bool:
        return self.clock.dtype.kind == "M" and not np.any(self.days % 1 > 0)

    @property
    def in_repeated_hour(self) -> Array:
        """Which rows share their clock time with another instant."""
        if len(pd.unique(self.offsets)) < 2:
            return np.zeros(len(self.clock), bool)
        offsets = pd.Series(self.offsets).groupby(self.clock.to_numpy())
        return (offsets.transform("max") > offsets.transform("min")).to_numpy()

    @cached_property
    def zone(self) -> str | None:
        """One that gives all of the offsets. Stamps from several places have none."""
        known = ~np.isnan(self.offsets)
        if self.named_zone or not known.any():
            return self.named_zone
        offsets, utc = self.offsets[known], self._in_utc[known]
        if np.ptp(offsets) == 0:
            hours, minutes = divmod(round(60 * abs(offsets[0])), 60)
            return f"{'-' if offsets[0] < 0 else '+'}{hours:02}:{minutes:02}"

        def gives(zone: str, rows: Array | slice) -> bool:
            return np.allclose(hours_ahead(utc.iloc[rows].dt.tz_convert(zone)), offsets[rows])

        few = np.unique(offsets, return_index=True)[1]
        zones = chain(_LARGE_ZONES, sorted(z for z in zoneinfo.available_timezones() if "/" in z))
        return next((z for z in zones if gives(z, few) and gives(z, slice(None))), None)

    @property
    def column(self) -> pd.Series:
        """As pandas holds times."""
        if self.zone is None:
            return self.clock
        local = self.of(self.clock, zone=self.zone)._in_utc
        return self._in_utc.fillna(local).dt.tz_convert(self.zone)

    @property
    def _in_utc(self) -> pd.Series:
        return (self.clock - pd.to_timedelta(self.offsets, "h")).dt.tz_localize("UTC")


def step_of(gaps: Array) -> float:
    """The commonest time from one row to the next."""
    gaps = np.sort(gaps)
    stops = np.searchsorted(gaps, _SAME_STEP * gaps, "right")
    first = np.argmax(stops - np.arange(len(gaps)))
    return float(np.median(gaps[first : stops[first]]))


def steps_in(gaps: Array, step: float) -> Array:
    """A whole number for each gap, and at least one."""
    return np.maximum(np.round(gaps / step), 1.0)


def is_too_near(gaps: Array, step: float) -> Array:
    return gaps < _LEAST_GAP * step


def off_schedule(gaps: Array, step: float) -> Array:
    """Which of the rows between those gaps would add a step. A gap between series is NaN."""
    misses = np.pad(np.nan_to_num(abs(gaps / step - steps_in(gaps, step))), 1)
    # Of two rows that are too near, it is the one that suits its other neighbour less.
    near, found = np.flatnonzero(is_too_near(gaps, step)), np.zeros(len(gaps) + 1, bool)
    found[near + (misses[near + 2] >= misses[near] - 1e-6)] = True
    return found
