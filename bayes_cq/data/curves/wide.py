"""Read the readings of a curve from the columns of a wide table."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from bayes_cq.data.tables.columns import find_column, matching_columns
from bayes_cq.data.tables.curve_names import CurveColumns, chosen_columns
from bayes_cq.data.tables.numbers import read_numbers
from bayes_cq.support.errors import DataError, OptionError
from bayes_cq.support.wording import listing


def picked_columns(table: pd.DataFrame, picks: Any) -> CurveColumns:
    """The columns in a list of names, or from the first to the last of ``"first..last"``."""
    ends = picks.split("..") if isinstance(picks, str) else None
    if (ends is not None and len(ends) != 2) or not isinstance(picks, Iterable):
        raise OptionError(
            f'A curve\'s columns are a list, or a range such as "900..1700"; got {picks!r}.'
        )
    by_name = {str(label): place for place, label in enumerate(table.columns)}
    places = [
        by_name[name] if name in by_name else _place(table, name)
        for name in map(str, ends or picks)
    ]
    return chosen_columns(
        table.columns, list(range(min(places), max(places) + 1)) if ends else places
    )


def _place(table: pd.DataFrame, name: str) -> int:
    find_column(table, name)
    return matching_columns(table, name)[0]


def read_wide(table: pd.DataFrame, found: CurveColumns) -> pd.DataFrame:
    """Those columns as numbers, with the table's index."""
    times, places, _ = found
    if len(repeated := times[1:][times[1:] == times[:-1]]):
        names = table.columns[places[np.isin(times, repeated)]]
        raise DataError(f"Columns {listing(names)} name the same time. Keep one for each time.")
    block = table.take(places, axis=1)
    if all(dtype.kind in "fiu" for dtype in block.dtypes.tolist()):
        values = block.to_numpy(dtype=float, na_value=np.nan)
        if not np.isinf(values).any():
            return pd.DataFrame(values, table.index, copy=False)
    return pd.DataFrame(np.column_stack([read_numbers(c) for _, c in block.items()]), table.index)
