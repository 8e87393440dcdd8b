"""Imputed copies of a table that are stacked in one, as mice, SPSS, SAS and Stata write them."""

from typing import Any

import pandas as pd

from bayes_cq.data.tables.columns import as_table
from bayes_cq.support.errors import DataError, DataWarning, warn

_COUNTERS = (".imp", "Imputation_", "_Imputation_", "_mi_m", "_mj")


def _counter(table: pd.DataFrame) -> str | None:
    return next((name for name in _COUNTERS if name in table and table[name].nunique() > 1), None)


def unstacked(data: Any) -> list[pd.DataFrame]:
    """The table's copies, or itself. Copy 0 is the data with their gaps."""
    if (name := _counter(table := as_table(data))) is None:
        return [table]
    copies = dict(list(table.groupby(name, observed=True)))
    if len(set(map(len, copies.values()))) > 1:
        raise DataError(
            f"The imputations in {name!r} differ in their numbers of rows. Stack whole copies of "
            "the table, or give fit a list of them."
        )
    whole = [copy for key, copy in copies.items() if str(key) not in ("0", "0.0")]
    warn(f"{name!r} counts imputations, so its {len(whole)} copies are pooled.", DataWarning)
    return [copy.drop(columns=[name, ".id"], errors="ignore") for copy in whole]


def refuse_stacked(table: pd.DataFrame) -> None:
    if name := _counter(table):
        raise DataError(
            f"{name!r} counts imputations, which are not more subjects. Only Model.fit pools "
            "them, as it does a list of tables; give one copy here."
        )
