"""The values that a response can take: a lattice of counts or rounded values, and its bounds."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from bayes_cq.data.observations import Observations
from bayes_cq.data.tables.names import name_rows
from bayes_cq.design.thresholds import Thresholds
from bayes_cq.support.arrays import Array
from bayes_cq.support.errors import DataError
from bayes_cq.support.wording import listing

# With no more points than this, a step is too coarse for a continuous quantile to stand for it.
_MOST_COARSE_POINTS = 40
# An end is a wall if this many subjects lie at it, and more than next to it; or this share of the
# commonest value's. A tail that merely runs out has neither.
_LEAST_PILE, _PILE_SHARE = 5, 0.25
#: Scales from 1 to one of these are taken as ratings, even if few subjects reach their ends.
_RATING_TOPS = (3, 4, 5, 6, 7)


def on_lattice(
    axis: Thresholds, distinct: Array, counts: Array, size: int, may_be_discrete: bool
) -> Thresholds:
    """The axis, told of equal steps between the values, and of which ends are walls."""
    step = float(np.diff(distinct).min())
    steps = (distinct - distinct[0]) / step
    if steps[-1] >= size or np.abs(steps - steps.round()).max() > 1e-4:
        return axis
    coarse = steps[-1] < _MOST_COARSE_POINTS and counts[counts > 1.5].sum() >= counts.sum() / 2
    if not (axis.discrete or (may_be_discrete and coarse)):
        return axis
    whole = step == 1 and distinct[0] % 1 == 0
    rating = whole and distinct[0] == 1 and distinct[-1] in _RATING_TOPS
    low, high = (
        rating or (end >= _LEAST_PILE and (end >= inner or end >= _PILE_SHARE * counts.max()))
        for end, inner in (counts[:2], counts[:-3:-1])
    )
    # Counts stop at zero, and so does a rounded amount that is never negative.
    from_zero = distinct[0] >= 0 and abs(distinct[0] / step - round(distinct[0] / step)) < 1e-4
    lowest = distinct[0] if low else 0.0 if from_zero else -np.inf
    highest = distinct[-1] if high else np.inf
    plain = replace(axis, atoms=np.empty(0), gaps=np.empty(0))
    return replace(plain, lowest=lowest, highest=highest, discrete=True, step=step)


def lattice_points(seen: Array, step: float) -> Array:
    """Every point from the first value to the last; those that were seen keep their own digits."""
    places = np.round((seen - seen[0]) / step).astype(int)
    points = seen[0] + step * np.arange(places[-1] + 1)
    points[places] = seen
    return points


def check_within(data: Observations, bounds: Any) -> tuple[float, float]:
    """The bounds as numbers, if every response lies within them."""
    low, high = bounds or (None, None)
    low, high = -np.inf if low is None else low, np.inf if high is None else high
    ends = np.where(np.isinf(data.ends), data.response, data.ends)
    if (outside := (ends[0] < low) | (ends[1] > high)).any():
        raise DataError(
            f"The response {data.response_name!r} is outside bounds={bounds} in "
            f"{name_rows(pd.Index(data.covariates.rows[outside]))}, with "
            f"{listing(data.response[outside])}. Correct those rows, or widen the bounds."
        )
    return low, high


def within_bounds(thresholds: Thresholds, low: float, high: float, distinct: Array) -> Thresholds:
    """A bound that responses reach holds a point mass. One that they do not is only neared."""
    if np.isinf([low, high]).all():
        return thresholds
    values = thresholds.values
    thresholds = replace(thresholds, values=values[(values >= low) & (values < high)])
    if thresholds.discrete and thresholds.step is not None:
        # What the user says of an end overrules what was guessed of it.
        free = replace(thresholds, lowest=-np.inf, highest=np.inf)
        lowest = (
            float(free.to_support(np.array(low), True)) if np.isfinite(low) else thresholds.lowest
        )
        highest = (
            float(free.to_support(np.array(high), False))
            if np.isfinite(high)
            else thresholds.highest
        )
        covered = (
            np.union1d(thresholds.values, distinct[distinct < highest])
            if np.isfinite(high)
            else thresholds.values
        )
        return replace(thresholds, values=covered, lowest=lowest, highest=highest)
    at_low, at_high = min(thresholds.values[0], distinct[0]) <= low, distinct[-1] >= high
    return replace(
        thresholds,
        lowest=max(thresholds.lowest, low),
        highest=min(thresholds.highest, high),
        floor=-np.inf if at_low else low,
        ceiling=np.inf if at_high else high,
    )
