"""Turn a log with a row for each reading into an array with a row for each curve."""

import zoneinfo
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayes_cq.data.tables import columns
from bayes_cq.data.tables.dates import (
    find_times,
    holds_timestamps,
    way_of_counting,
)
from bayes_cq.data.tables.names import name_rows
from bayes_cq.data.tables.numbers import check_missing_codes, read_numbers
from bayes_cq.data.tables.times import Times
from bayes_cq.support.arrays import Array
from bayes_cq.support.errors import DataError, DataWarning, OptionError, warn
from bayes_cq.support.records import stored

# A log goes on one shared grid unless that would take this many times the memory.
_MOST_GRID_WASTE = 4
_HOUR = pd.Timedelta(hours=1)


@stored("curve_key")
@dataclass(frozen=True)
class Key:
    """The columns of a subjects' table that say which curve a row has."""

    ids: tuple[str, ...]
    day: str | None = None
    dayfirst: bool | None = None

    @property
    def names(self) -> tuple[str, ...]:
        return self.ids if self.day is None else (*self.ids, self.day)

    def of_rows(self, found: list[pd.Series]) -> Array:
        """Each row's key as text, from its columns called ``names``; None if one is missing."""
        if self.day is not None:
            codes, days = pd.factorize(Times.of(found[-1], self.dayfirst).clock.dt.floor("D"))
            found = [
                *found[:-1],
                pd.Series(pd.Categorical.from_codes(codes, days.strftime("%Y-%m-%d"))),
            ]
        labels = [columns.read_labels(column) for column in found]
        if len(labels) == 1:
            return labels[0]
        group = (
            pd.DataFrame(dict(enumerate(labels)))
            .groupby([*range(len(labels))], dropna=False)
            .ngroup()
        )
        _, first, place = np.unique(group, return_index=True, return_inverse=True)
        rows = zip(*(part[first] for part in labels), strict=True)
        escaped = (
            None if None in row else [part.replace("|", "||") for part in row] for row in rows
        )
        return np.array([row and " | ".join(row) for row in escaped], dtype=object)[place]


def read_log(
    table: pd.DataFrame,
    key: Key,
    t: str | Sequence[str],
    value: str,
    day_start: float,
    tz: str | None,
    repeats: str,
) -> tuple[Array, Array, Array]:
    """The values, the grid and the ids of the log's curves."""
    if not len(table):
        raise DataError("The long table has no rows.")
    found = [columns.find_column(table, name) for name in key.ids]
    stamps = find_times(table, t, key.dayfirst)
    is_clock = stamps.dtype.kind in "Om" and not holds_timestamps(stamps)
    if (
        key.day is not None
        and is_clock
        and isinstance(t, str)
        and columns.matching_columns(table, key.day)
    ):
        stamps = find_times(table, [key.day, t], key.dayfirst)
    for column in (*found, stamps):
        if (
            absent := (column.isna() | (column.dtype.kind == "O" and column.isin([""]))).to_numpy()
        ).any():
            raise DataError(
                f"Column {str(column.name)!r} is missing in "
                f"{name_rows(table.index[absent])}. Fill those cells, or remove the rows."
            )
    t = str(stamps.name)
    for column in found:
        columns.warn_of_lookalikes(str(column.name), columns.read_labels(column))
    keys = Key(key.ids).of_rows(found) if key.day is None else None
    twice = np.zeros(len(table), dtype=bool)
    apart = keys is not None and stamps.dtype.kind in "iuf" and _lie_apart(stamps, keys)
    counted = way_of_counting(stamps) and (apart or day_start or tz)
    if apart and not counted:
        warn(
            f"Each curve has its own stretch of {t!r}, so they can hardly be compared. Count {t!r} "
            "from each curve's own start, or give it as timestamps.",
            DataWarning,
        )
    if key.day is not None or counted or holds_timestamps(stamps):
        local = Times.of(stamps, key.dayfirst, _checked_zone(tz))
        shifted, twice = local.clock - day_start * _HOUR, local.in_repeated_hour
        days = shifted.dt.floor("D")
        keys = key.of_rows([*found, days]) if keys is None else keys
        times = (shifted - days.groupby(keys).transform("min")) / _HOUR + day_start
    elif day_start or tz:
        raise OptionError(f"day_start and tz apply to timestamps, and {t!r} holds numbers.")
    else:
        times = read_numbers(stamps)
    subject, ids = pd.factorize(keys)
    if (subject < 0).any():
        raise DataError(f"The id is missing in {name_rows(table.index[subject < 0])}.")
    readings = read_numbers(columns.find_column(table, value))
    check_missing_codes(value, readings, table.index, refuse=True)
    log = pd.DataFrame({"subject": subject, "t": np.asarray(times), "value": readings}, table.index)
    if log.t.isna().any():
        raise DataError(f"Column {t!r} is missing in {name_rows(log.index[log.t.isna()])}.")
    log = _without_repeats(log, twice, t, repeats)
    return *_as_rows(log, len(ids)), ids


def _checked_zone(tz: str | None) -> str | None:
    try:
        return None if tz is None else zoneinfo.ZoneInfo(tz).key
    except (KeyError, ValueError, TypeError, OSError):
        raise OptionError(
            f"tz must name a time zone, as 'Europe/Madrid' does; got {tz!r}."
        ) from None


def _lie_apart(times: pd.Series, keys: Array) -> bool:
    """Whether a typical curve spans little of what all of them do, as dates in numbers make it."""
    ends = times.groupby(keys).agg(["min", "max", "size"])
    ends = ends[ends["size"] > 1]
    share = (ends["max"] - ends["min"]).median() / max(np.ptp(times), 1e-300)
    return len(ends) > 1 and bool(share <= 0.5 and (way_of_counting(times) or share < 0.1))


def _without_repeats(log: pd.DataFrame, twice: Array, t: str, repeats: str) -> pd.DataFrame:
    repeated = log.duplicated(["subject", "t"], keep=False).to_numpy()
    if not repeated.any():
        return log
    if repeats == "error" and (repeated & ~twice).any():
        raise DataError(
            f"A curve has more than one reading at the same {t!r}, in "
            f"{name_rows(log.index[repeated & ~twice])}. Remove the extra ones, or set "
            'repeats to "mean". If the clocks went back then, set tz.'
        )
    cause = (
        "in the hour that a clock change repeats" if twice[repeated].all() else "that share a time"
    )
    warn(f"Averaged {repeated.sum()} readings {cause}.", DataWarning)
    return log.groupby(["subject", "t"], as_index=False).mean()


def _as_rows(log: pd.DataFrame, count: int) -> tuple[Array, Array]:
    subject = log.subject.to_numpy()
    grid, place = np.unique(log.t, return_inverse=True)
    longest = np.bincount(subject).max()
    if len(grid) > max(_MOST_GRID_WASTE * longest, 100):
        place = log.groupby("subject").cumcount().to_numpy()
        grid = np.full((count, longest), np.nan)
        grid[subject, place] = log.t
    values = np.full((count, grid.shape[-1]), np.nan)
    values[subject, place] = log.value
    return values, grid
