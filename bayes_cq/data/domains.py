"""Refuse the values that a formula's function cannot take."""

import numpy as np
import pandas as pd

from bayes_cq.data.tables.names import name_rows
from bayes_cq.specification.functions import applied, function_of
from bayes_cq.support.arrays import Array
from bayes_cq.support.errors import DataError
from bayes_cq.support.wording import listing


def checked_values(
    function: str, name: str, values: Array, rows: Array, rising: bool = False
) -> Array:
    """The function of each value. A response's function must also be ``rising`` there."""
    with np.errstate(all="ignore"):
        found = function_of(function).forward(values)
    if (wrong := ~np.isfinite(found) | (rising & (values < function_of(function).start))).any():
        zeros = function.startswith("log") and (values[wrong] == 0).all()
        raise DataError(
            f"{applied(function, name)} is not "
            f"defined{' and rising' * (rising and function[0] == '^')} in "
            f"{name_rows(pd.Index(rows[wrong]))}, where {name!r} is "
            f"{listing(np.unique(values[wrong]))}. "
            f"Correct those rows, or use {f'log1p({name})' if zeros else 'another function'}."
        )
    return found
