"""Find a table's columns by name, and read them as labels."""

import unicodedata
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from bayes_cq.data.tables.curve_names import curve_columns
from bayes_cq.data.tables.names import plain
from bayes_cq.support.arrays import Array
from bayes_cq.support.errors import DataError, DataWarning, warn
from bayes_cq.support.wording import listing, suggestion

_MOST_NAMES = 5000


def as_table(data: Any, name: str = "data") -> pd.DataFrame:
    """``data`` as a DataFrame. Polars and Arrow tables, dicts and single rows are accepted too."""
    if isinstance(data, pd.DataFrame):
        return data
    if isinstance(data, pd.Series):
        return data.to_frame().T.infer_objects()
    if isinstance(data, dict):
        try:
            one_row = bool(data) and all(np.ndim(value) == 0 for value in data.values())
            return pd.DataFrame([data] if one_row else data)
        except ValueError as error:
            raise DataError(f"{name} cannot be made into a table: {error}.") from None
    if hasattr(data, "collect") and hasattr(data, "collect_schema"):
        data = data.collect()
    if hasattr(data, "to_pandas"):
        return data.to_pandas()
    raise DataError(
        f"{name} must be a pandas DataFrame with a row a subject; got {type(data).__name__}."
    )


def matching_columns(table: pd.DataFrame, name: str) -> list[int]:
    """Positions of the columns called ``name``: exactly if any is, or else loosely."""
    labels = table.columns.tolist()
    exact = [i for i, column in enumerate(labels) if str(column) == name]
    loose = exact or [i for i, column in enumerate(labels) if plain(column) == plain(name)]
    # NumPy marks its row of names, and above whole numbers the mark may have been kept.
    return loose or [0] * (labels[:1] == [f"# {name}"])


def find_column(table: pd.DataFrame, name: str) -> pd.Series:
    """The one column called ``name``."""
    found = matching_columns(table, name)
    if len(found) > 1:
        raise DataError(
            f"The table has {len(found)} columns that match {name!r}: "
            f"{listing(table.columns[found])}. Rename or remove all but one."
        )
    if found:
        return numpy_backed(table.iloc[:, found[0]])
    if len(curve_columns(table.columns, name).places) > 1 and name.isidentifier():
        raise DataError(f"{name!r} is a curve, not a single column. Write ff({name}) to use it.")
    advice = transposing_advice(table, name) or suggestion(name, map(str, table))
    raise DataError(f"The table has no column {name!r}. {advice}")


def transposing_advice(table: pd.DataFrame, name: str) -> str:
    """A closing sentence if the name is in the first column, as in a table on its side."""
    first = [str(cell) for cell in table.iloc[:_MOST_NAMES, 0]] if table.shape[1] else []
    if plain(name) in map(plain, first) or len(curve_columns(first, name).places) > 3:
        return "It is in the first column. For a column a subject, set transpose (--transpose)."
    return ""


def numpy_backed(column: pd.Series) -> pd.Series:
    """A column that Arrow holds, as its NumPy twin."""
    if not isinstance(column.dtype, pd.ArrowDtype):
        return column
    return (
        pa.array(column).to_pandas(date_as_object=False).set_axis(column.index).rename(column.name)
    )


def read_labels(column: pd.Series) -> Array:
    """A column as text, None where a cell is missing. 1, 1.0 and "1" are the same label."""
    codes, distinct = pd.factorize(column)
    return np.array([*map(label_text, distinct), None], dtype=object)[codes]


def warn_of_lookalikes(name: str, labels: Array) -> None:
    """Labels are kept as written, so "North" and "NORTH." would quietly become two groups."""
    spellings: dict[str, list[str]] = {}
    for label in filter(None, pd.unique(labels)):
        spellings.setdefault(plain(label).rstrip(".,;"), []).append(label)
    if alike := [label for group in spellings.values() if len(group) > 1 for label in group]:
        warn(
            f"Column {name!r} has labels that differ only in case, spacing or a final mark: "
            f"{listing(alike)}. They count as different; if they are not, spell them alike.",
            DataWarning,
        )


def label_text(label: Any) -> str | None:
    """The text by which a label is matched."""
    if isinstance(label, float | np.floating) and float(label).is_integer():
        label = int(label)
    return unicodedata.normalize("NFC", str(label)).strip() or None
