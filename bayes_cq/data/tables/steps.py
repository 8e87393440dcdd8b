"""Times as numbers, and the step from one to the next."""

import numpy as np
import pandas as pd

from bayes_cq.data.tables.dates import holds_dates, read_days
from bayes_cq.data.tables.numbers import read_numbers
from bayes_cq.support.arrays import Array

# Times are regular if each gap is this near to a whole number of the shortest, as months are.
_NEAR_WHOLE = 0.12


def read_times(column: pd.Series) -> Array:
    return read_days(column) if holds_dates(column) else read_numbers(column)


def step_of(gaps: Array) -> float:
    """The usual time from one row to the next."""
    least = gaps.min()
    is_regular = (abs(gaps / least - np.round(gaps / least)) < _NEAR_WHOLE * gaps / least).all()
    is_common = np.mean(gaps < 1.5 * least) > 0.1
    return float(np.median(gaps[gaps < 1.5 * least] if is_regular and is_common else gaps))


def steps_between(times: Array, step: float) -> Array:
    """From each of some sorted times to the next: a whole number, and at least one."""
    return np.maximum(np.round(np.diff(times) / step), 1.0)
