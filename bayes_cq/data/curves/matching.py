"""Find the curve of each row of a table, in its columns or among given `Curves`."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from bayes_cq.data.curves.container import Curves
from bayes_cq.data.curves.logs import Key
from bayes_cq.data.tables import columns
from bayes_cq.support.arrays import Array
from bayes_cq.support.errors import DataError, DataWarning, warn
from bayes_cq.support.wording import listing


def curves_of_rows(
    table: pd.DataFrame, name: str, given: Mapping[str, Curves], report_unused: bool
) -> Curves:
    """The curves called ``name``, one for each row of ``table`` and in its order."""
    if name not in given:
        return _from_wide(table, name)
    curves = given[name]
    if not isinstance(curves, Curves):
        raise DataError(
            f"curves[{name!r}] must be cq.Curves(values, grid), which carries its times; "
            f"got {type(curves).__name__}."
        )
    if curves.ids is not None:
        return _match_by_id(table, name, curves, report_unused)
    if len(curves) != len(table):
        raise DataError(
            f"There are {len(curves)} curves of {name!r} for {len(table)} rows. Give one for "
            "each row, or match them by id with cq.Curves.from_long."
        )
    return curves


def _from_wide(table: pd.DataFrame, name: str) -> Curves:
    found = columns.curve_columns(table, name)
    if not found:
        raise DataError(
            f"The curve {name!r} needs columns called {name}_<time>, such as {name}_0 and "
            f"{name}_1, or curves={{{name!r}: cq.Curves(...)}}. The table has "
            f"{listing(table.columns)}."
        )
    times, places = (np.array(part) for part in zip(*found, strict=True))
    if len(repeated := times[1:][times[1:] == times[:-1]]):
        names = table.columns[places[np.isin(times, repeated)]]
        raise DataError(f"Columns {listing(names)} name the same time. Keep one for each time.")
    block = table.take(places, axis=1)
    if all(dtype.kind == "f" for dtype in block.dtypes.tolist()):
        values = block.to_numpy(dtype=float, na_value=np.nan)
        if not np.isinf(values).any():
            return Curves(values, times)
    return Curves(np.column_stack([columns.read_numbers(c) for _, c in block.items()]), times)


def _match_by_id(table: pd.DataFrame, name: str, curves: Curves, report_unused: bool) -> Curves:
    wanted, known = pd.Index(_keys(table, name, curves._key)), pd.Index(curves.ids)
    position = known.get_indexer(wanted)
    if (position < 0).any():
        raise DataError(
            f"There is no curve of {name!r} for the ids {listing(wanted[position < 0].unique())}. "
            f"The curves' ids are {listing(known, 3)}. Add the readings, or remove those rows."
        )
    if report_unused and len(unused := known.difference(wanted)):
        warn(f"The curves of {name!r} with ids {listing(unused)} match no row.", DataWarning)
    return curves[position]


def _keys(table: pd.DataFrame, name: str, key: Key | None) -> Array:
    """Each row's key, from the table's columns or its index."""
    if key is None:
        return columns.read_labels(table.index.to_series())
    found = []
    for column in key.names:
        if columns.matching_columns(table, column):
            found.append(columns.find_column(table, column))
        elif column in table.index.names:
            found.append(pd.Series(table.index.get_level_values(column), table.index, name=column))
        # Row numbers that happen to look like ids would pair rows with the wrong curves.
        elif (
            len(key.names) == 1 and table.index.name is None and table.index.dtype.kind not in "iu"
        ):
            found.append(table.index.to_series())
        else:
            raise DataError(
                f"The curves of {name!r} are matched by {column!r}, but the table has no column "
                "or index of that name. Add one."
            )
    return key.of_rows(found)
