"""Cut a curve for each subject out of one long log."""

from typing import Any

import numpy as np
import pandas as pd

from bayes_cq.data.tables import columns
from bayes_cq.data.tables.dates import holds_dates
from bayes_cq.data.tables.names import name_rows
from bayes_cq.data.tables.numbers import read_numbers
from bayes_cq.data.tables.times import MOST_STRAY, Times, off_schedule, step_of, steps_in
from bayes_cq.support.arguments import check_count
from bayes_cq.support.arrays import Array
from bayes_cq.support.errors import DataError, DataWarning, warn
from bayes_cq.support.wording import listing

_LONGEST, _MOST_READINGS = 100_000, 50_000_000


def windows(log: Any, t: str, value: str, ends: Any, length: int) -> tuple[Array, Array]:
    """The curves' values, and their grid."""
    check_count("length", length, 2, _LONGEST)
    table, wanted = columns.as_table(log, "log"), pd.Series(ends, name="ends")
    if len(wanted) * length > _MOST_READINGS:
        raise DataError(
            f"{len(wanted)} windows of {length} hold over {_MOST_READINGS:,} readings, which is "
            "the limit. Shorten them, or average the log over longer steps."
        )
    column = columns.find_column(table, t)
    if (is_dated := holds_dates(column)) != holds_dates(wanted):
        raise DataError(f"ends and {t!r} must both be dates, or both be numbers.")
    logged, readings = Times.read(column, is_dated), read_numbers(columns.find_column(table, value))
    times = logged.elapsed if logged.zone else logged.days
    if (unusable := np.isnan(times) | pd.Series(times).duplicated(keep=False).to_numpy()).any():
        raise DataError(
            f"{t!r} is missing or repeated in {name_rows(table.index[unusable])} of the log. Keep "
            "one reading for each time."
        )
    order, step = _on_schedule(times, table.index)
    times, last = times[order], _last_times(wanted, logged, step, is_dated)
    ticks = np.append(0, np.cumsum(steps_in(np.diff(times), step)))
    # An end between two readings takes the earlier one.
    before = np.searchsorted(times, last + 1e-6 * step, "right") - 1
    # The next reading is later than the end, though a change of the clocks may make it seem due.
    latest = np.append(ticks[1:] - 1, np.inf)[before]
    final = np.minimum(ticks[before] + np.floor((last - times[before]) / step + 1e-6), latest)
    grid = np.arange(1.0 - length, 1.0)
    places = pd.Index(ticks).get_indexer((final[:, None] + grid).ravel()).reshape(len(last), -1)
    values = np.where((places < 0) | (before < 0)[:, None], np.nan, readings[order][places])
    if (empty := np.isnan(values).all(axis=1)).any():
        which = listing(wanted[empty].astype(str))
        raise DataError(f"The log has no reading in the windows that end at {which}.")
    if (gappy := np.isnan(values).any(axis=1)).any():
        warn(
            f"{gappy.sum()} of {len(values)} windows lack some readings, which are gaps.",
            DataWarning,
        )
    return values, grid


def _on_schedule(times: Array, index: pd.Index) -> tuple[Array, float]:
    """The places of the readings that count, in order of time; and their step."""
    if len(order := np.argsort(times)) < 2:
        raise DataError("The log needs at least two readings.")
    step, strays = step_of(np.diff(times[order])), np.empty(0, int)
    while (off := off_schedule(np.diff(times[order]), step)).any():
        order, strays = order[~off], np.append(strays, order[off])
    if len(strays):
        where = f"The log has readings between its steps, in {name_rows(index[np.sort(strays)])}."
        if len(strays) > MOST_STRAY * len(times):
            raise DataError(f"{where} Average it over equal steps first.")
        warn(f"{where} They are left out.", DataWarning)
    return order, step


def _last_times(ends: pd.Series, logged: Times, step: float, is_dated: bool) -> Array:
    if logged.are_dates and not logged.zone:
        return Times.read(ends, True).days
    found = Times.beside(ends, is_dated, logged.zone)
    # A date takes a daily log's reading of that date, at whatever hour it was made.
    if step > 0.9 and found.are_dates:
        return Times.read(found.clock + pd.Timedelta("23:59:59"), True, logged.zone).elapsed
    return found.elapsed
