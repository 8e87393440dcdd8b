"""Find the curve of each row of a table, in its columns or among given `Curves`."""

from collections.abc import Mapping

import pandas as pd

from bayes_cq.data.curves.container import Curves
from bayes_cq.data.curves.logs import Key
from bayes_cq.data.curves.wide import read_wide
from bayes_cq.data.tables import columns
from bayes_cq.data.tables.curve_names import CurveColumns, curve_columns
from bayes_cq.data.tables.dates import find_times
from bayes_cq.data.tables.labels import as_known
from bayes_cq.support.arrays import Array
from bayes_cq.support.errors import DataError, DataWarning, warn
from bayes_cq.support.wording import listing


def curves_of_rows(
    table: pd.DataFrame,
    name: str,
    given: Mapping[str, Curves],
    report_unused: bool,
    spare: CurveColumns | None = None,
) -> Curves:
    """The curves called ``name``, one for each row of ``table`` and in its order.

    ``spare`` is the columns to take if none has that name.
    """
    if name not in given:
        return _from_wide(table, name, report_unused, spare)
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
    labels = curves._labels
    if labels is not None and not labels.equals(table.index) and labels.isin(table.index).all():
        warn(
            f"The curves {name!r} came from a frame whose index is the table's in another order, "
            "and are matched by position. To match them by index, give ids=frame.index.",
            DataWarning,
        )
    return curves


def _from_wide(table: pd.DataFrame, name: str, report: bool, spare: CurveColumns | None) -> Curves:
    found = curve_columns(table.columns, name)
    if spare is not None and len(spare.places) > len(found.places):
        first, last = table.columns[spare.places[[0, -1]]]
        found = spare._replace(
            notes=(f"It is the {len(spare.places)} columns from {str(first)!r} to {str(last)!r}.",)
        )
    if not len(found.places):
        advice = columns.transposing_advice(table, name) or (
            f"The table has {listing(table.columns)}. To pick among them, use cq.Curves.from_wide "
            f"(--curve {name}=FIRST..LAST); for a column a subject, transpose=True (--transpose)."
        )
        raise DataError(
            f"The curve {name!r} needs columns called {name}_<time>, such as {name}_0 and "
            f"{name}_1, or curves={{{name!r}: cq.Curves(...)}}. {advice}"
        )
    if found.notes and (report or spare is None):
        warn(f"The curve {name!r}: {' '.join(found.notes)}", DataWarning)
    return Curves(read_wide(table, found).to_numpy(), found.times)


def _match_by_id(table: pd.DataFrame, name: str, curves: Curves, report_unused: bool) -> Curves:
    known = pd.Index(curves.ids)
    wanted = pd.Index(as_known(_keys(table, name, curves._key), known))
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
        if columns.matching_columns(table, column) or (column == key.day and "+" in column):
            found.append(find_times(table, column, key.dayfirst))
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
