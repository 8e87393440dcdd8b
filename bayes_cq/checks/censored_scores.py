"""Score quantiles against responses of which some are censored.

A loss needs the response. So both it and the quantiles are held within the range in which most
responses can be seen, and each row that was seen stands in for the censored ones like it (inverse
probability of censoring weights). With one detection limit that is simply the loss of the response
as it was recorded. An interval counts as its middle. With delayed entry, times count from each
subject's entry, as its follow-up does.
"""

from typing import NamedTuple

import numpy as np

from bayes_cq.data.observations import Observations
from bayes_cq.support.arrays import Array

# The range ends where fewer than this share of responses would escape censoring.
_LEAST_SEEN = 0.2


class Scorable(NamedTuple):
    response: Array
    #: What each row's loss is multiplied by: zero if it was censored within the range.
    factors: Array
    limits: tuple[float, float]
    #: What each row's response and quantiles are measured from.
    origin: Array


def scorable(data: Observations) -> Scorable:
    lower, upper = data.ends
    response = np.where(np.isfinite(upper - lower), lower / 2, 0.0) + np.where(
        np.isfinite(upper - lower), upper / 2, data.response
    )
    origin = np.zeros(len(response)) if data.entry is None else data.entry
    if data.censoring is None:
        return Scorable(data.response, np.ones(len(response)), (-np.inf, np.inf), origin)
    response = response - origin
    high, right = _one_side(response, np.isinf(upper), data.weights)
    low, left = _one_side(-response, np.isinf(lower), data.weights)
    return Scorable(response.clip(-low, high), left * right, (-low, high), origin)


def _one_side(values: Array, censored: Array, weights: Array) -> tuple[float, Array]:
    """For right censoring: the end of the range, and each row's factor."""
    if not censored.any():
        return np.inf, np.ones(len(values))
    distinct, place = np.unique(values, return_inverse=True)
    at_risk = np.cumsum(np.bincount(place, weights)[::-1])[::-1]
    lost = np.bincount(place, weights * censored)
    # Kaplan and Meier's estimate of the chance of not being censored before each value.
    seen = np.append(1.0, np.cumprod(1 - lost / at_risk)[:-1])
    last = int(np.flatnonzero(seen >= _LEAST_SEEN)[-1])
    return float(distinct[last]), np.where(
        censored & (place < last), 0.0, 1 / seen[np.minimum(place, last)]
    )
