"""Match labels by their values, however they are typed."""

import re
from collections.abc import Iterable

import numpy as np
import pandas as pd

from bayes_cq.data.tables.dates import holds_dates
from bayes_cq.data.tables.numbers import holds_durations, read_numbers
from bayes_cq.data.tables.times import Times
from bayes_cq.support.arrays import Array
from bayes_cq.support.errors import DataError

# Codes such as 007 and 1.10, and ids too long for a float, are text.
_NUMBER = re.compile(r"[-+]?(?:0|[1-9]\d{0,13})(?:\.0*|\.\d*[1-9])?")
_TRUTHS = {"false": 0.0, "true": 1.0}


def as_known(labels: Array, known: Iterable[str | None]) -> Array:
    """Each label in the spelling of the one known label that has its value, if there is one."""
    levels = [level for level in dict.fromkeys(known) if level]
    if not levels or not (unseen := sorted(set(labels).difference(levels, [None, ""]))):
        return labels
    try:
        values = _values(pd.Series([*levels, *unseen], dtype=object), len(levels))
    except DataError:
        # Labels that only look like dates are text.
        return labels
    by_value = pd.Series(levels, values[: len(levels)])
    by_value = by_value[~by_value.index.duplicated(keep=False) & by_value.index.notna()]
    spelled = dict(zip(unseen, by_value.reindex(values[len(levels) :]), strict=True))
    return np.array([x if pd.isna(spelled.get(x)) else spelled[x] for x in labels], dtype=object)


def _values(labels: pd.Series, known: int) -> Array:
    """NaN for text. The first ``known`` say what kind they are."""
    if holds_dates(labels[:known]):
        return Times.read(labels, True).elapsed.round(8)
    if holds_durations(labels):
        return read_numbers(labels).round(8)
    numbers = (float(x) if _NUMBER.fullmatch(x) else _TRUTHS.get(x.casefold()) for x in labels)
    return pd.Series(numbers, dtype=float).to_numpy()
