"""`Curves`: one curve for each subject, with the times at which it was read."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Literal

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from bayes_cq.data.curves.logs import Key, read_log
from bayes_cq.data.curves.wide import picked_columns, read_wide
from bayes_cq.data.curves.windows import windows
from bayes_cq.data.tables.columns import as_table, read_labels
from bayes_cq.data.tables.curve_names import bare_columns
from bayes_cq.support.arguments import check_choice, check_positive
from bayes_cq.support.arrays import Array, row_chunks
from bayes_cq.support.errors import DataError, OptionError
from bayes_cq.support.records import stored
from bayes_cq.support.wording import listing


@stored("curves")
@dataclass(frozen=True, eq=False, repr=False)
class Curves:
    """One curve for each subject.

    Parameters
    ----------
    values : array of shape (subjects, points)
        The readings. NaN marks a point that was not observed. Lists may differ in length: each
        then has its own list of times, or stops early on a shared grid.
    grid : array of shape (points,) or (subjects, points)
        The time of each column, or of each reading where subjects have their own times.
    ids : array of shape (subjects,), optional
        With ids, curves are matched to a table's index. Without, to its rows by position.

    Examples
    --------
    >>> cq.Curves([[20.0, 24.5, 22.0], [19.0, np.nan, 21.5]], grid=[0, 12, 24])
    Curves(2 subjects, t from 0 to 24, 5 readings)
    """

    values: Array
    grid: Array
    ids: Array | None = field(default=None, kw_only=True)
    _key: Key | None = field(default=None, kw_only=True)
    # The labels of a frame's rows, by which a table in another order is noticed.
    _labels: pd.Index | None = field(default=None, init=False)
    _is_window: bool = field(default=False, init=False)

    def __post_init__(self) -> None:
        if isinstance(self.values, pd.DataFrame):
            object.__setattr__(self, "_labels", self.values.index)
        values, grid = _floats(self.values, "values"), _floats(self.grid, "grid")
        if _is_ragged(self.values) and grid.ndim == 1:
            values = np.pad(
                values, [(0, 0), (0, max(len(grid) - values.shape[1], 0))], constant_values=np.nan
            )
        elif _is_ragged(self.grid) and [*map(len, self.grid)] != [*map(np.size, self.values)]:
            raise DataError("Each curve needs as many times in grid as it has values.")
        if values.ndim == 1:
            values = values[None]
        if values.ndim != 2 or grid.shape not in (values.shape, values.shape[1:]) or not grid.size:
            raise DataError(
                "Curves need values of shape (subjects, points) and a grid with a time for each "
                f"point; got shapes {values.shape} and {grid.shape}."
            )
        if np.isinf(values).any():
            rows = np.flatnonzero(np.isinf(values).any(axis=1))
            raise DataError(f"Curves {listing(rows)} hold infinite values. Use NaN for a gap.")
        if not np.isfinite(grid if grid.ndim == 1 else grid[~np.isnan(values)]).all():
            raise DataError("The curves' grid has missing or infinite times. Give each a number.")
        if grid.ndim == 2:
            grid = np.where(np.isnan(values), np.nan, grid)
        order = np.argsort(grid, axis=-1)
        grid = np.take_along_axis(grid, order, axis=-1)
        values = np.take_along_axis(values, order, 1) if grid.ndim == 2 else values.take(order, 1)
        if len(repeated := grid[..., 1:][np.diff(grid) == 0]):
            raise DataError(
                f"The curves' grid repeats the times {listing(np.unique(repeated))}. "
                "Keep one reading for each time."
            )
        for name, array in (("values", values), ("grid", grid)):
            array.flags.writeable = False
            object.__setattr__(self, name, array)
        if self.ids is not None:
            ids = read_labels(pd.Series(self.ids))
            if len(ids) != len(values) or len(set(ids) - {None}) != len(ids):
                raise DataError(f"ids must give each of the {len(values)} curves its own id.")
            object.__setattr__(self, "ids", ids)

    @classmethod
    def _adopt(cls, values: Array, grid: Array) -> "Curves":
        """Wrap arrays that are already checked and in order, without a copy."""
        curves = object.__new__(cls)
        values.flags.writeable = False
        vars(curves).update(values=values, grid=grid, ids=None, _key=None)
        return curves

    @cached_property
    def _distinct(self) -> tuple[Array, Array]:
        """The first curve of each kind, and each curve's kind, by equal readings."""
        readings = np.hstack([self.values, self.grid]) if self.grid.ndim == 2 else self.values
        # Sums of whole numbers do not depend on their order, as a BLAS product would.
        weights = np.random.default_rng(0).integers(2**63, size=readings.shape[1], dtype=np.uint64)
        hashes = np.empty(len(readings), np.uint64)
        for rows in row_chunks(len(readings), 10_000):
            bits = np.where(np.isnan(readings[rows]), np.inf, readings[rows] + 0.0).view(np.uint64)
            hashes[rows] = (bits ^ (bits >> np.uint64(32))) @ (2 * weights + 1)
        kind = pd.factorize(hashes)[0]
        return np.unique(kind, return_index=True)[1], kind

    @classmethod
    def from_wide(cls, table: pd.DataFrame, columns: Sequence[Any] | str | None = None) -> "Curves":
        """Build curves from a table with a column for each time, and a row for each subject.

        Parameters
        ----------
        table : DataFrame
            An empty cell is a gap.
        columns : list or str, optional
            The columns' names, or a range such as ``"900..1700"``. Each one's time is the last
            number in its name, or else its place in the list. By default they are the columns
            named by a number or a clock time, such as ``900``, ``900 nm`` or ``06:15``.

        Examples
        --------
        >>> spectra = pd.DataFrame({"brix": [21.0], "900 nm": [0.4], "902 nm": [0.5]})
        >>> cq.Curves.from_wide(spectra).grid.tolist()
        [900.0, 902.0]
        """
        table = as_table(table, "table")
        found = bare_columns(table.columns) if columns is None else picked_columns(table, columns)
        if not len(found.places):
            raise DataError(
                "No column is named by a number or a clock time. List the curve's columns; the "
                f"table has {listing(table.columns)}."
            )
        return cls(read_wide(table, found), found.times)

    @classmethod
    def from_window(
        cls, log: pd.DataFrame, t: str, value: str, *, ends: ArrayLike, length: int
    ) -> "Curves":
        """The stretch of one long log that leads up to each subject's event.

        Parameters
        ----------
        log : DataFrame
            A row for each reading, such as a day's weather.
        t, value : str
            Its columns of dates or times, and of readings.
        ends : array
            Each subject's last date or time, in the order of the subjects' rows. An instant takes
            the readings up to it, in any zone. A date includes a daily log's reading of that date.
        length : int
            How many readings each curve has. One that the log lacks is a gap, and one between the
            log's steps is left out, with a warning.

        Returns
        -------
        Curves
            Over t from 1 − ``length`` to 0, in the log's steps: −7 is a week before the end. A fit
            takes these readings as they are, unless the formula gives ``smooth=``.

        Examples
        --------
        >>> log = pd.DataFrame({"day": pd.date_range("2024-03-01", periods=9), "temp": range(9)})
        >>> cq.Curves.from_window(log, "day", "temp", ends=["2024-03-08"], length=4).values
        array([[4., 5., 6., 7.]])
        """
        curves = cls(*windows(log, t, value, ends, length))
        object.__setattr__(curves, "_is_window", True)
        return curves

    @classmethod
    def from_long(
        cls,
        table: pd.DataFrame,
        id: str | Sequence[str] | None,
        t: str | Sequence[str],
        value: str,
        *,
        day: str | None = None,
        day_start: float = 0.0,
        tz: str | None = None,
        dayfirst: bool | None = None,
        repeats: Literal["error", "mean"] = "error",
    ) -> "Curves":
        """Build curves from a table with a row for each reading.

        Parameters
        ----------
        table : DataFrame
            The readings, in any order. An absent or empty one is a gap.
        id : str, list of str or None
            The columns that say whose curve it is. A model's table is matched through its own
            columns or index of these names, and several of its rows may share a curve.
        t : str or list of str
            Numbers, times of day, or timestamps. Timestamps become local clock hours, counted
            from the midnight that begins the curve's first day. A list, or ``"date+time"``, joins
            a date and a time, or a year, month, day, hour and minute.
        value : str
            The readings.
        day : str, optional
            Cut timestamps into a curve for each day, and match those to this date column of the
            model's table. ``id`` may then be None.
        day_start : float
            The hour at which a day starts. With 14, t runs from 14 to 38.
        tz : str, optional
            The local time zone. Stamps with an offset are moved to it. When the clocks go back,
            the two readings at one clock time are averaged, with a warning.
        dayfirst : bool, optional
            How to read dates such as 1/2/2024, where their column does not settle it.
        repeats : "error" or "mean"
            What to do with other readings that share a curve and a time.

        Examples
        --------
        >>> log = pd.DataFrame({"sow": ["a", "a", "b"], "hour": [0, 6, 6], "temp": [20, 23, 25]})
        >>> cq.Curves.from_long(log, id="sow", t="hour", value="temp").values
        array([[20., 23.],
               [nan, 25.]])
        >>> stamps = pd.date_range("2024-07-01 14:00", periods=8, freq="6h")
        >>> log = pd.DataFrame({"room": "A", "time": stamps, "temp": range(8)})
        >>> days = cq.Curves.from_long(log, "room", "time", "temp", day="date", day_start=14)
        >>> days.ids.tolist(), days.grid.tolist()
        (['A | 2024-07-01', 'A | 2024-07-02'], [14.0, 20.0, 26.0, 32.0])
        """
        check_choice("repeats", repeats, ("error", "mean"))
        check_choice("dayfirst", str(dayfirst), ("True", "False", "None"))
        if day_start != 0 and check_positive("day_start", day_start) >= 24:
            raise OptionError(f"day_start must be an hour from 0 to below 24; got {day_start}.")
        key = Key((id,) if isinstance(id, str) else tuple(id or ()), day, dayfirst)
        if not key.names:
            raise OptionError("id may be None only when day cuts the log into curves.")
        values, grid, ids = read_log(
            as_table(table, "table"), key, t, value, day_start, tz, repeats
        )
        return cls(values, grid, ids=ids, _key=key)

    def __len__(self) -> int:
        return len(self.values)

    def __getitem__(self, rows: Any) -> "Curves":
        """The curves at the given positions, without their ids."""
        grid = self.grid if self.grid.ndim == 1 else np.atleast_2d(self.grid[rows])
        curves = Curves._adopt(np.atleast_2d(self.values[rows]), grid)
        object.__setattr__(curves, "_is_window", self._is_window)
        return curves

    def __repr__(self) -> str:
        return (
            f"Curves({len(self)} subjects, t from {np.nanmin(self.grid):g} to "
            f"{np.nanmax(self.grid):g}, {np.isfinite(self.values).sum()} readings)"
        )


def _is_ragged(data: Any) -> bool:
    nested = isinstance(data, list | tuple) or (
        np.ndim(data) == 1 and getattr(data, "dtype", 0) == "O"
    )
    return nested and all(hasattr(row, "__len__") for row in data) and len(set(map(len, data))) > 1


def _floats(data: Any, name: str) -> Array:
    try:
        if isinstance(data, pd.Series) and data.dtype.kind == "O" and all(map(np.ndim, data)):
            data = data.tolist()
        if isinstance(data, pd.DataFrame | pd.Series):
            return data.to_numpy(dtype=float, na_value=np.nan)
        if _is_ragged(data):
            rows, longest = [np.asarray(row, dtype=float) for row in data], max(map(len, data))
            return np.array(
                [np.pad(row, (0, longest - len(row)), constant_values=np.nan) for row in rows]
            )
        if np.asarray(data).dtype.kind in "mM":
            raise TypeError("times must be counted from a chosen start, in hours for instance")
        return np.ma.filled(np.ma.asarray(data, dtype=float), np.nan)
    except (TypeError, ValueError) as error:
        raise DataError(f"The curves' {name} must be an array of numbers: {error}.") from None
