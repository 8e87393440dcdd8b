"""The values that a response can take: point masses, a lattice of counts, and its bounds."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from bayes_cq.data.observations import Observations
from bayes_cq.data.tables.names import name_rows
from bayes_cq.plan.choices import AS_ASKED, Choice
from bayes_cq.plan.heaps import SLACK, point_masses
from bayes_cq.plan.thresholds import Thresholds
from bayes_cq.support.arrays import Array
from bayes_cq.support.errors import DataError
from bayes_cq.support.wording import listing

#: A value that this share of the subjects have is a heavy one.
HEAVY_SHARE = 0.05
# With no more points than this, a step is too coarse for a continuous quantile to stand for it.
_MOST_COARSE_POINTS = 40
# An end is a wall if this many subjects lie at it, and more than next to it; or this share of the
# commonest value's. A tail that merely runs out has neither.
_LEAST_PILE, _PILE_SHARE = 5, 0.25
#: Scales from 1 to one of these are taken as ratings, even if few subjects reach their ends.
_RATING_TOPS = (3, 4, 5, 6, 7)


def informative_values(data: Observations) -> tuple[Array, Array]:
    """The values that the grid should span, and their counts.

    The ends of intervals count once each, since they are not point masses. So do one-sided limits
    beyond all those values, which show that the CDF stays level up to them.
    """
    lower, upper = data.ends
    measured, between = lower == upper, np.isfinite(upper - lower) & (lower < upper)
    ends = np.unique([lower[between], upper[between]])
    if len(np.unique(np.append(lower[measured], ends))) < 3 and not measured.all():
        ends = np.unique(np.append(ends, data.response[~measured]))
    known, limits = np.append(lower[measured], ends), data.response[np.isinf(upper - lower)]
    ends = np.union1d(ends, limits[(limits < known.min()) | (limits > known.max())])
    return np.append(lower[measured], ends), np.append(data.counts[measured], np.ones(len(ends)))


def open_where_censored(thresholds: Thresholds, data: Observations) -> Thresholds:
    """The support does not end where responses are known to lie beyond."""
    lower, upper = data.ends
    if (np.isinf(lower) & (upper <= thresholds.lowest)).any() and thresholds.lowest != 0:
        thresholds = replace(thresholds, lowest=-np.inf)
    if (np.isinf(upper) & (lower >= thresholds.highest)).any():
        thresholds = replace(thresholds, highest=np.inf)
    return replace(thresholds, open_ends=(bool(np.isinf(lower).any()), bool(np.isinf(upper).any())))


def nears_zero(data: Observations) -> bool:
    """Whether no response is negative, though zero lies within their range's length of them."""
    least, top = data.response.min(), data.response.max()
    below_zero = np.isinf(data.ends[0]) & (data.response <= 0)
    return bool(least >= 0 and top > 2 * least and not below_zero.any())


def with_walls(axis: Thresholds, distinct: Array, counts: Array, size: int) -> Thresholds:
    """The axis, told whether the response is discrete, and at which ends it piles up."""
    total = counts.sum()
    heavy = counts >= max(HEAVY_SHARE * total, 3.0) * (1 - SLACK)
    # The commonest value is left aside, or many zeros would make any other amounts look tied.
    rest = np.delete(counts, counts.argmax())
    tied = len(distinct) <= size and rest[rest > 1.5].sum() >= 0.7 * rest.sum() * (1 - SLACK)
    if tied and counts[heavy].sum() >= 0.5 * total * (1 - SLACK):
        return replace(axis, lowest=distinct[0], highest=distinct[-1], discrete=True)
    ends, inner = counts[[0, -1]], counts[[1, -2]]
    # A wall leaves a band no width, so it needs more than a few ties, unless it is at zero.
    is_pile = (ends >= _LEAST_PILE * (1 - SLACK)) | (distinct[[0, -1]] == 0)
    stands_out = (heavy[[0, -1]] & (ends > 2.5 * inner)) | (
        tied & (ends > _PILE_SHARE * counts.max())
    )
    low, high = is_pile & (stands_out | point_masses(counts)[[0, -1]])
    return replace(
        axis, lowest=distinct[0] if low else -np.inf, highest=distinct[-1] if high else np.inf
    )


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
    return replace(axis, lowest=lowest, highest=highest, discrete=True, step=step)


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


def within_bounds(
    thresholds: Thresholds, low: float, high: float, distinct: Array, asked: bool
) -> Thresholds:
    """A bound that responses reach holds a point mass. One that they do not is only neared."""
    if np.isinf([low, high]).all() or (not asked and np.isfinite(thresholds.lowest)):
        return thresholds
    values = thresholds.values
    thresholds = replace(thresholds, values=values[(values >= low) & (values < high)])
    if thresholds.discrete and thresholds.step is not None:
        # What the user says of an end overrules what was guessed of it.
        free = replace(thresholds, lowest=-np.inf, highest=np.inf)
        lowest, highest, covered = thresholds.lowest, thresholds.highest, thresholds.values
        if np.isfinite(low):
            lowest = float(free.to_support(np.array(low), upward=True))
        if np.isfinite(high):
            highest = float(free.to_support(np.array(high), upward=False))
            covered = np.union1d(covered, distinct[distinct < highest])
        return replace(thresholds, values=covered, lowest=lowest, highest=highest)
    at_low, at_high = min(thresholds.values[0], distinct[0]) <= low, distinct[-1] >= high
    return replace(
        thresholds,
        lowest=max(thresholds.lowest, low),
        highest=min(thresholds.highest, high),
        floor=-np.inf if at_low else low,
        ceiling=np.inf if at_high else high,
    )


def values_choice(thresholds: Thresholds, by_rule: bool) -> Choice:
    value, reason = "continuous", "No value inside the range is common." if by_rule else AS_ASKED
    if thresholds.discrete:
        value = f"in steps of {thresholds.step:g}" if thresholds.step else "only those seen"
        reason = "There are few values, and most responses tie."
        if thresholds.heaps.size:
            value, reason = f"{value}, with heaps", "Most responses tie, and favour some values."
    elif len(thresholds.atoms):
        value = f"continuous, with point masses at {listing(thresholds.atoms)}"
        reason = "So many responses tie at each that quantiles can be seen to rest there."
    return Choice("values", value, reason, 'Grid(spacing="equal")', value != "continuous")


def bounds_choice(thresholds: Thresholds, bounds: Any, survival: bool) -> Choice:
    ends = thresholds.lowest, thresholds.highest
    low, high = (f"{end:g}" if np.isfinite(end) else "none" for end in ends)
    reason, guessed = "Nothing suggests a limit.", bounds is None and np.isfinite(ends).any()
    if guessed:
        reason = "The responses pile up there, and none lies beyond."
        if thresholds.values[0] > thresholds.lowest and np.isinf(thresholds.highest):
            why = (
                "go in equal steps"
                if thresholds.discrete
                else "come near enough to zero for it to matter"
            )
            reason, guessed = f"No response is negative, and they {why}.", np.False_
    if survival:
        reason, guessed = "It is a survival time.", np.bool_(thresholds.floor > 0)
        reason += " All results are for subjects who last until the earliest entry." * bool(guessed)
    value = "none" if low == high else f"{low} to {high}"
    return Choice("bounds", value, AS_ASKED if bounds else reason, "bounds=", bool(guessed))
