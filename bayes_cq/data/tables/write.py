"""Write CSV that is safe to open in a spreadsheet."""

from typing import Any

import pandas as pd


def csv_text(table: pd.DataFrame) -> str:
    safe = table.apply(lambda column: column.map(_as_text) if column.dtype.kind == "O" else column)
    return safe.rename(columns=_as_text).to_csv(index=False, lineterminator="\n")


def _as_text(cell: Any) -> Any:
    """A spreadsheet would run text that starts like a formula, unless an apostrophe leads."""
    risky = isinstance(cell, str) and cell.lstrip().startswith(("=", "+", "-", "@"))
    return f"'{cell}" if risky and pd.isna(pd.to_numeric(cell, errors="coerce")) else cell
