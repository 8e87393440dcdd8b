"""An ordered categorical response, which is fitted as the places of its labels, from 1."""

from typing import Any

import numpy as np
import pandas as pd

from bayes_cq.data.tables.columns import read_labels
from bayes_cq.data.tables.numbers import is_numeric, read_numbers
from bayes_cq.support.arrays import Array
from bayes_cq.support.errors import DataError
from bayes_cq.support.wording import listing


def grades_of(column: pd.Series) -> tuple[str, ...]:
    """None, unless the column is an ordered category of words."""
    kind = column.dtype
    if not (isinstance(kind, pd.CategoricalDtype) and kind.ordered):
        return ()
    if pd.to_numeric(pd.Series(kind.categories.astype(str)), errors="coerce").notna().all():
        return ()
    return tuple(read_labels(pd.Series(column.cat.remove_unused_categories().cat.categories)))


def _are_words(column: pd.Series) -> bool:
    return not column.cat.categories.astype(str).str.match(r"\s*[-+]?[.,]?\d").all()


def read_response(column: pd.Series, grades: tuple[str, ...]) -> Array:
    if not grades:
        if isinstance(column.dtype, pd.CategoricalDtype) and _are_words(column):
            raise DataError(
                f"The response {str(column.name)!r} has the labels "
                f"{listing(column.cat.categories)}, and nothing says that they have an order. If "
                'they do, remove any such as "Don\'t know", and use .cat.as_ordered(); or give '
                "it as numbers."
            )
        return read_numbers(column)
    labels = read_labels(column)
    places = pd.Index(grades).get_indexer(labels)
    if (unknown := (places < 0) & ~pd.isna(labels)).any():
        raise DataError(
            f"{listing(pd.unique(labels[unknown]))} is not among {listing(grades, 12)}."
        )
    return np.where(places < 0, np.nan, places + 1.0)


def as_places(values: Any, grades: tuple[str, ...]) -> Any:
    """Values of the response that a user gave, as labels or as places."""
    if not grades or values is None or is_numeric(given := pd.Series(np.atleast_1d(values))):
        return values
    return read_response(given, grades)


def as_labels(places: Array, grades: tuple[str, ...]) -> Array:
    known = np.array([None, *grades], dtype=object)
    return known[np.nan_to_num(np.floor(places + 1e-9)).astype(int).clip(0, len(grades))]
