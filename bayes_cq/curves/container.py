"""`Curves`: one curve for each subject, with the times at which it was read."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from bayes_cq.arrays import Array
from bayes_cq.errors import DataError, listing
from bayes_cq.records import stored
from bayes_cq.tables import columns

# A long table goes on one shared grid unless that would take this many times the memory.
_MOST_GRID_WASTE = 4


@stored("curves")
@dataclass(frozen=True, eq=False, repr=False)
class Curves:
    """One curve for each subject.

    Parameters
    ----------
    values : array of shape (subjects, points)
        The readings. NaN marks a point that was not observed.
    grid : array of shape (points,) or (subjects, points)
        The time of each column, or of each reading where subjects have their own times.
    ids : array of shape (subjects,), optional
        With ids, curves are matched to a table's rows by id. Without, by position.
    id_name : str, optional
        The table's column that holds the ids. The index is used if there is no such column.

    Examples
    --------
    >>> cq.Curves([[20.0, 24.5, 22.0], [19.0, np.nan, 21.5]], grid=[0, 12, 24])
    Curves(2 subjects, t from 0 to 24, 5 readings)
    """

    values: Array
    grid: Array
    ids: Array | None = field(default=None, kw_only=True)
    id_name: str | None = field(default=None, kw_only=True)

    def __post_init__(self) -> None:
        values, grid = _floats(self.values, "values"), _floats(self.grid, "grid")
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
            ids = columns.read_labels(pd.Series(self.ids))
            if len(ids) != len(values) or len(set(ids) - {None}) != len(ids):
                raise DataError(f"ids must give each of the {len(values)} curves its own id.")
            object.__setattr__(self, "ids", ids)

    @classmethod
    def from_long(cls, table: pd.DataFrame, id: str, t: str, value: str) -> "Curves":
        """Build curves from a table with a row for each reading.

        Parameters
        ----------
        table : DataFrame
            The readings, in any order.
        id, t, value : str
            The columns that hold the subject, the time and the reading. A model's table is
            matched through its own ``id`` column or index, where several rows may share a curve.

        Examples
        --------
        >>> log = pd.DataFrame({"sow": ["a", "a", "b"], "hour": [0, 6, 6], "temp": [20, 23, 25]})
        >>> cq.Curves.from_long(log, id="sow", t="hour", value="temp").values
        array([[20., 23.],
               [nan, 25.]])
        """
        table = columns.as_table(table, "table")
        subject, ids = pd.factorize(columns.read_labels(columns.find_column(table, id)))
        times = columns.read_numbers(columns.find_column(table, t))
        readings = columns.read_numbers(columns.find_column(table, value))
        if not len(table):
            raise DataError("The long table has no rows.")
        for name, absent in ((id, subject < 0), (t, np.isnan(times))):
            if absent.any():
                raise DataError(
                    f"Column {name!r} is missing in {columns.name_rows(table.index[absent])}. "
                    "Fill those cells, or remove the readings."
                )
        repeated = pd.DataFrame({"id": subject, "t": times}).duplicated(keep=False).to_numpy()
        if repeated.any():
            raise DataError(
                f"The same {id!r} has more than one reading at the same {t!r}, in "
                f"{columns.name_rows(table.index[repeated])}. Average them, or keep one."
            )
        grid, place = np.unique(times, return_inverse=True)
        longest = np.bincount(subject).max()
        if len(grid) > max(_MOST_GRID_WASTE * longest, 100):
            place = pd.Series(subject).groupby(subject).cumcount().to_numpy()
            grid = np.full((len(ids), longest), np.nan)
            grid[subject, place] = times
        values = np.full((len(ids), grid.shape[-1]), np.nan)
        values[subject, place] = readings
        return cls(values, grid, ids=ids, id_name=id)

    def __len__(self) -> int:
        return len(self.values)

    def __getitem__(self, rows: Any) -> "Curves":
        """The curves at the given positions, without their ids."""
        return Curves(self.values[rows], self.grid if self.grid.ndim == 1 else self.grid[rows])

    def __repr__(self) -> str:
        return (
            f"Curves({len(self)} subjects, t from {np.nanmin(self.grid):g} to "
            f"{np.nanmax(self.grid):g}, {np.isfinite(self.values).sum()} readings)"
        )


def _floats(data: Any, name: str) -> Array:
    try:
        if isinstance(data, pd.DataFrame | pd.Series):
            return data.to_numpy(dtype=float, na_value=np.nan)
        if np.asarray(data).dtype.kind in "mM":
            raise TypeError("times must be counted from a chosen start, in hours for instance")
        return np.ma.filled(np.ma.asarray(data, dtype=float), np.nan)
    except (TypeError, ValueError) as error:
        raise DataError(f"The curves' {name} must be an array of numbers: {error}.") from None
