"""Put a wide table of curves beside the table of their subjects."""

import numpy as np
import pandas as pd

from bayes_cq.data.tables.columns import find_column, matching_columns, read_labels
from bayes_cq.data.tables.labels import as_known
from bayes_cq.support.errors import DataError, DataWarning, warn
from bayes_cq.support.wording import listing


def side_by_side(
    table: pd.DataFrame, curves: pd.DataFrame, id: str | None, name: str
) -> pd.DataFrame:
    """Rows match by ``id``; or by the first columns, if those hold the same ids; or in order."""
    own = find_column(table, id) if id else table.iloc[:, 0]
    key = matching_columns(curves, id)[:1] if id else []
    theirs = curves.iloc[:, key[0] if key else 0]
    labels = read_labels(theirs)
    wanted, known = pd.Index(as_known(read_labels(own), labels)), pd.Index(labels)
    by_id = known.is_unique and wanted.isin(known).all()
    if id and not by_id:
        raise DataError(
            f"{name} must have one row for each {id!r}, in that column or its first. It repeats or "
            f"lacks {listing([*known[known.duplicated()], *wanted.difference(known, sort=False)])}."
        )
    if by_id and (id or wanted.is_unique):
        rows, how = known.get_indexer(wanted), f"by {str(own.name) or 'the first column'!r}"
        curves = curves.iloc[:, np.arange(curves.shape[1]) != (key[0] if key else 0)]
    elif len(table) == len(curves):
        rows, how = np.arange(len(table)), "in order"
    else:
        raise DataError(
            f"{name} has {len(curves)} rows for {len(table)} subjects. Name the column that "
            "matches them, as id; for a column a subject, set transpose."
        )
    unused = len(curves) - len(set(rows))
    if not id or unused:
        rest = f"; {unused} of them match no subject" if unused else ""
        warn(f"The rows of {name} are matched to the subjects {how}{rest}.", DataWarning)
    added = curves.iloc[rows, ~curves.columns.isin(table.columns)].set_axis(table.index)
    return pd.concat([table, added], axis=1)
