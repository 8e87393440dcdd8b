"""Kaplan and Meier's estimate, and the training rows that a scenario can be compared with."""

from typing import NamedTuple

import numpy as np

from bayes_cq.data.covariates import Covariates
from bayes_cq.data.observations import Observations
from bayes_cq.support.arrays import Array

_FEW_VALUES = 12


class KaplanMeier(NamedTuple):
    #: The times of events, then the last time seen; and the share that lasts beyond each.
    times: Array
    survival: Array


def at_risk(data: Observations, times: Array, weights: Array | None = None) -> Array:
    """How many subjects are, or their total of ``weights``."""
    counts = data.counts if weights is None else weights

    def before(values: Array) -> Array:
        order = np.argsort(values)
        return np.append(0.0, np.cumsum(counts[order]))[np.searchsorted(values[order], times)]

    # One who enters at the very start is at risk then.
    entered = (
        counts.sum() if data.entry is None else before(np.where(data.entry > 0, data.entry, -1))
    )
    return entered - before(data.response)


def kaplan_meier(data: Observations) -> KaplanMeier:
    happened = np.isfinite(data.ends[1])
    times, place = np.unique(data.response[happened], return_inverse=True)
    events = np.bincount(place, data.weights[happened], len(times))
    hazards = events / at_risk(data, times, data.weights)
    survival = np.cumprod(np.append(1 - hazards, 1.0))
    return KaplanMeier(np.append(times, data.response.max()), survival)


def rows_like(data: Observations, scenario: Covariates) -> Array:
    """The training rows that share a scenario's labels, and its numbers that take few values."""
    known = data.covariates
    same = [known.labels[n] == own[0] for n, own in scenario.labels.items() if own[0]]
    for name, values in known.numbers.items():
        if (
            len(distinct := np.unique(values)) <= _FEW_VALUES
            and scenario.numbers[name][0] in distinct
        ):
            same.append(values == scenario.numbers[name][0])
    return np.all([np.ones(len(known), dtype=bool), *same], axis=0)
