"""Cut a curve for each subject out of one long log."""

from typing import Any

import numpy as np
import pandas as pd

from bayes_cq.data.tables import columns
from bayes_cq.data.tables.dates import holds_dates
from bayes_cq.data.tables.names import name_rows
from bayes_cq.data.tables.numbers import read_numbers
from bayes_cq.data.tables.steps import read_times, step_of, steps_between
from bayes_cq.support.arguments import check_count
from bayes_cq.support.arrays import Array
from bayes_cq.support.errors import DataError, DataWarning, warn
from bayes_cq.support.wording import listing


def windows(log: Any, t: str, value: str, ends: Any, length: int) -> tuple[Array, Array]:
    """The curves' values, and their grid."""
    check_count("length", length, 2, 10**6)
    table, wanted = columns.as_table(log, "log"), pd.Series(ends, name="ends")
    column = columns.find_column(table, t)
    if holds_dates(column) != holds_dates(wanted):
        raise DataError(f"ends and {t!r} must both be dates, or both be numbers.")
    times, last, readings = (
        read_times(column),
        read_times(wanted),
        read_numbers(columns.find_column(table, value)),
    )
    if (unusable := np.isnan(times) | pd.Series(times).duplicated(keep=False).to_numpy()).any():
        raise DataError(
            f"{t!r} is missing or repeated in {name_rows(table.index[unusable])} of the log. Keep "
            "one reading for each time."
        )
    order = np.argsort(times)
    times, step = times[order], step_of(np.diff(times[order]))
    ticks = np.append(0, np.cumsum(steps_between(times, step)))
    # An end between two readings takes the earlier one.
    before = np.searchsorted(times, last + 1e-6 * step, "right") - 1
    final = ticks[before] + np.floor((last - times[before]) / step + 1e-6)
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
