"""Find a table's columns by name, and read them as numbers or as labels."""

import re
import unicodedata
from typing import Any

import numpy as np
import pandas as pd

from bayes_cq.support.arrays import Array
from bayes_cq.support.errors import DataError, DataWarning, warn
from bayes_cq.support.wording import listing, suggestion

MISSING_WORDS = frozenset({"", ".", "na", "n/a", "nan", "null", "#n/a"})
# Numbers in a spelling that we do not read, such as "45 %", must not pass for categories.
_AMOUNT = r"[-+]?[$€£]?\s?\d[\d.,\s]*(?:[%€]|\s\S{1,4})?"
_FEW_LABELS = 12
_NUMBER = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?"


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


def plain(name: Any) -> str:
    """A column name without the differences that people do not mean: case, spaces, encoding."""
    return "_".join(unicodedata.normalize("NFKC", str(name)).casefold().split())


def matching_columns(table: pd.DataFrame, name: str) -> list[int]:
    """Positions of the columns called ``name``: exactly if any is, or else loosely."""
    labels = table.columns.tolist()
    exact = [i for i, column in enumerate(labels) if str(column) == name]
    return exact or [i for i, column in enumerate(labels) if plain(column) == plain(name)]


def find_column(table: pd.DataFrame, name: str) -> pd.Series:
    """The one column called ``name``."""
    found = matching_columns(table, name)
    if len(found) > 1:
        raise DataError(
            f"The table has {len(found)} columns that match {name!r}: "
            f"{listing(table.columns[found])}. Rename or remove all but one."
        )
    if found:
        return table.iloc[:, found[0]]
    if curve_columns(table, name):
        raise DataError(f"{name!r} is a curve, not a single column. Write ff({name}) to use it.")
    raise DataError(f"The table has no column {name!r}. {suggestion(name, map(str, table))}")


def curve_columns(table: pd.DataFrame, name: str) -> list[tuple[float, int]]:
    """Time and position of each column called ``<name>_<number>``, in order of time."""
    labels = table.columns.tolist()
    for spell in (str, plain):
        pattern = re.compile(rf"{re.escape(spell(name))}_({_NUMBER}|\d+,\d+)\s*", re.ASCII)
        matches = [(pattern.fullmatch(spell(c)), i) for i, c in enumerate(labels)]
        found = sorted((float(match[1].replace(",", ".")), i) for match, i in matches if match)
        times = {time for time, _ in found}
        if spell is str:
            exact = found
        elif len(times) == len(found):
            return found
    # Loose matching found a time twice, so letter case tells two curves apart.
    return exact or found


def is_numeric(column: pd.Series) -> bool:
    """Whether a covariate holds numbers, perhaps with stray text, rather than labels."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        return False
    if column.dtype.kind in "biufmMc":
        return True
    cells = column.dropna().astype(object).map(_strip)
    if not all(isinstance(cell, str) for cell in cells):
        return bool(pd.to_numeric(cells, errors="coerce").notna().mean() > 0.5)
    text = cells.astype(str)
    if text.str.fullmatch(r"[-+]?\d+").all():
        # Digits kept as text, such as "007", are labels.
        return False
    many = text.nunique() > _FEW_LABELS
    numeric = pd.to_numeric(text, errors="coerce").notna() | (many & text.str.fullmatch(_AMOUNT))
    return bool(many if numeric.all() else numeric.mean() > 0.5)


def read_numbers(column: pd.Series, label_hint: bool = False) -> Array:
    """A column as floats, NaN where a cell is missing. Text and infinities are refused."""
    name = str(column.name)
    if column.dtype.kind in "mMc":
        raise DataError(
            f"Column {name!r} has type {column.dtype}. Convert it to plain numbers, such as days "
            "since a chosen start."
        )
    if column.dtype.kind not in "biuf":
        cells = column.astype(object).map(_strip)
        column = pd.to_numeric(cells, errors="coerce")
        if len(text := cells[column.isna().to_numpy() & ~missing_cells(cells)]):
            hint = f", or write C({name}) if the column holds labels" if label_hint else ""
            raise DataError(
                f"Column {name!r} should hold numbers but has {listing(text)} in "
                f"{name_rows(text.index)}. Correct or empty those cells{hint}."
            )
    values = column.to_numpy(dtype=float, na_value=np.nan)
    if (infinite := np.isinf(values)).any():
        raise DataError(
            f"Column {name!r} is infinite in {name_rows(column.index[infinite])}. "
            "Correct or empty those cells."
        )
    return values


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


def missing_cells(column: pd.Series) -> Array:
    """Which cells of a numeric column are empty, or spell that out."""
    if column.dtype.kind in "biufmMc":
        return column.isna().to_numpy()
    spelled = [isinstance(c, str) and c.strip().casefold() in MISSING_WORDS for c in column]
    return column.isna().to_numpy() | np.array(spelled, dtype=bool)


def name_rows(index: pd.Index) -> str:
    """Rows by their index labels; a table read from a file has its line numbers there."""
    noun = "line" if index.name == "line" else "row"
    return f"{noun}{'s' if len(index) > 1 else ''} {listing(index)}"


def _strip(cell: Any) -> Any:
    return cell.strip() if isinstance(cell, str) else cell
