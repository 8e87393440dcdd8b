"""Lay the thresholds over the training responses."""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy.special import logit, ndtri

from bayes_cq.data.domains import checked_values
from bayes_cq.data.observations import Observations
from bayes_cq.design.response_support import check_within, lattice_points, on_lattice, within_bounds
from bayes_cq.design.thresholds import Thresholds
from bayes_cq.specification.functions import function_of
from bayes_cq.specification.grid import Grid
from bayes_cq.support.arrays import Array, weighted_quantile
from bayes_cq.support.errors import DataError, DataWarning, warn
from bayes_cq.support.wording import listing

# An equally spaced grid is given up when a tenth of it holds more than this share of the data.
_MOST_CROWDING = 0.5
# A value this many central ranges (5% to 95%) outside that range does not stretch the grid.
_FENCE = 3.0
# A value that this share of the subjects have is a point mass.
_ATOM_SHARE = 0.05
# In a small sample, rounding alone makes a few values tie.
_LEAST_INNER_ATOM = 6
# Allows for rounding in sums of weights.
_SLACK = 1e-9


def choose_thresholds(
    grid: Any, data: Observations, bounds: Any, classic: bool, function: str = ""
) -> Thresholds:
    """``classic`` keeps the rules of version 0.1.0, under which counts stop at their extremes."""
    name, (response, weights) = data.response_name, _informative_values(data)
    low, high = check_within(data, bounds)
    if function:
        checked_values(function, name, data.response, data.covariates.rows, rising=True)
    distinct, position = np.unique(response, return_inverse=True)
    counts = np.bincount(position, weights)
    if len(distinct) < 3:
        found = "is constant" if len(distinct) == 1 else "takes only two values"
        raise DataError(
            f"The response {name!r} {found} ({listing(distinct)}), so it has no quantile function "
            "to model. Check the column."
        )
    if isinstance(grid, tuple):
        thresholds = Thresholds(np.array(grid), function=function)
    else:
        thresholds = _by_rule(
            Grid() if grid == "auto" else grid, name, distinct, counts, classic, function
        )
    values = thresholds.values
    if np.sum((values >= distinct[0]) & (values < distinct[-1])) < 2:
        raise DataError(
            f"Fewer than two thresholds lie within {name!r}, which runs from {distinct[0]:g} to "
            f"{distinct[-1]:g}. Put the grid within that range, or trim less."
        )
    # A root or a power is flat below zero, so whatever the model puts there is a mass at zero.
    if function and np.isfinite(start := function_of(function).start) and "log" not in function:
        thresholds = replace(thresholds, lowest=max(thresholds.lowest, start))
    return within_bounds(_open_where_censored(thresholds, data), low, high, distinct)


def _informative_values(data: Observations) -> tuple[Array, Array]:
    """The values that the grid should span, and their counts.

    Beyond the last measured value a CDF is not identified, so one-sided limits do not count. The
    ends of intervals do, but once each, since they are not point masses.
    """
    lower, upper = data.ends
    measured, between = lower == upper, np.isfinite(upper - lower) & (lower < upper)
    ends = np.unique([lower[between], upper[between]])
    if len(np.unique(np.append(lower[measured], ends))) < 3 and not measured.all():
        ends = np.unique(np.append(ends, data.response[~measured]))
    return np.append(lower[measured], ends), np.append(data.counts[measured], np.ones(len(ends)))


def _open_where_censored(thresholds: Thresholds, data: Observations) -> Thresholds:
    """The support does not end where responses are known to lie beyond."""
    lower, upper = data.ends
    if (np.isinf(lower) & (upper <= thresholds.lowest)).any() and thresholds.lowest != 0:
        thresholds = replace(thresholds, lowest=-np.inf)
    if (np.isinf(upper) & (lower >= thresholds.highest)).any():
        thresholds = replace(thresholds, highest=np.inf)
    return thresholds


def _by_rule(
    grid: Grid, name: str, distinct: Array, counts: Array, classic: bool, function: str
) -> Thresholds:
    axis, kept = Thresholds(distinct, function=function), np.ones(len(distinct), dtype=bool)
    if grid.spacing != "equal":
        axis, kept = _resolving_axis(name, axis, counts)
        axis = _with_point_masses(axis, distinct, counts, grid.size, classic)
        if not classic:
            may_be_discrete = not (grid.trim or grid.isotonic_range)
            axis = on_lattice(axis, distinct, counts, grid.size, may_be_discrete)
    trim = grid.trim * counts.sum() if grid.trim < 0.5 else grid.trim
    kept &= np.minimum(np.cumsum(counts), np.cumsum(counts[::-1])[::-1]) > trim * (1 + _SLACK)
    # At a ceiling F jumps to 1, which no spline can follow, so the grid stops short of it.
    kept &= distinct < axis.highest
    covered = distinct[kept]
    if axis.discrete or len(covered) < 2:
        values = covered if axis.step is None else lattice_points(covered, axis.step)
    elif grid.spacing == "quantile":
        values = np.unique(weighted_quantile(covered, counts[kept], np.linspace(0, 1, grid.size)))
    else:
        smooth = replace(axis, atoms=np.empty(0), gaps=np.empty(0))
        start, stop = smooth.position_of(covered[[0, -1]])
        values = smooth.value_at(np.linspace(start, stop, grid.size))
        values[[0, -1]] = covered[[0, -1]]
    thresholds = replace(axis, values=values)
    if axis.discrete and (grid.trim or grid.isotonic_range):
        raise DataError(
            f"{name!r} takes few values, and each is a threshold. To trim them, use "
            'spacing="equal".'
        )
    if grid.isotonic_range is not None and len(values):
        first, last = values[np.minimum(grid.isotonic_range, len(values)) - 1]
        if first == last and len(values) > 1:
            raise DataError(
                f"{name!r} gives only {len(values)} thresholds, too few for isotonic_range="
                f'{grid.isotonic_range}. Start the range sooner, or use spacing="equal".'
            )
        thresholds = replace(thresholds, inverted_range=(float(first), float(last)))
    return thresholds.around_atoms()


def _resolving_axis(name: str, axis: Thresholds, counts: Array) -> tuple[Thresholds, Array]:
    """An axis on which equal steps resolve the data, and the values that are not outliers on it."""
    # No single value may dominate the choice.
    mass = np.minimum(counts, max(_ATOM_SHARE * counts.sum(), 1.0))
    distinct, scaled = axis.values, axis.positions
    inside = _within_fences(scaled, mass)
    long_tail = mass[~inside].sum() > max(0.01 * counts.sum(), 2.5)
    if long_tail or _crowding(scaled[inside], mass[inside]) > _MOST_CROWDING:
        axis = replace(_stretched_axis(scaled, mass), values=distinct, function=axis.function)
        inside = _within_fences(axis.position_of(distinct), mass)
    if not inside.all():
        warn(
            f"The response {name!r} has values far from the rest: {listing(distinct[~inside])}. "
            "They stay in the fit but do not stretch its grid. Check that they are not typos.",
            DataWarning,
        )
    return axis, inside


def _with_point_masses(
    axis: Thresholds, distinct: Array, counts: Array, size: int, classic: bool
) -> Thresholds:
    total = counts.sum()
    heavy = counts >= max(_ATOM_SHARE * total, 3.0) * (1 - _SLACK)
    tied = len(distinct) <= size and counts[counts > 1.5].sum() >= 0.8 * total * (1 - _SLACK)
    if tied and counts[heavy].sum() >= 0.5 * total * (1 - _SLACK):
        return replace(axis, lowest=distinct[0], highest=distinct[-1], discrete=True)
    # A point mass also stands well above its neighbours, unlike the peak of rounded data.
    neighbours = np.maximum(np.append(counts[1:], 0), np.append(0, counts[:-1]))
    atoms = heavy & (counts > 2.5 * neighbours)
    if not classic:
        atoms[1:-1] &= counts[1:-1] >= _LEAST_INNER_ATOM * (1 - _SLACK)
    # Counts that pile up against their smallest value have a floor without standing out.
    floor = atoms[0] or (tied and counts[0] > 0.25 * counts.max())
    lowest, highest = distinct[0] if floor else -np.inf, distinct[-1] if atoms[-1] else np.inf

    axis = replace(axis, lowest=lowest, highest=highest)
    if not len(inner := np.flatnonzero(atoms[1:-1]) + 1):
        return axis
    # Each inner point mass gets a stretch of the axis to itself, long enough for the logit of
    # the response's own CDF to make its jump at the slope that it has elsewhere.
    cdf = logit((np.cumsum(counts)[:-1] + 0.5) / (total + 1))
    jumps = cdf[inner] - cdf[inner - 1]
    width = np.ptp(
        weighted_quantile(axis.position_of(distinct), counts * ~atoms + _SLACK, [0.1, 0.9])
    )
    gaps = jumps * width / (2 * logit(0.9))
    return replace(axis, atoms=distinct[inner], gaps=gaps)


def _within_fences(positions: Array, mass: Array) -> Array:
    # In a small sample the central range leaves out at least the outermost value at each end.
    tail = float(np.clip(1.5 / mass.sum(), 0.05, 0.25))
    low, high = weighted_quantile(positions, mass, [tail, 1 - tail])
    reach = _FENCE * (high - low)
    return (positions >= low - reach) & (positions <= high + reach)


def _crowding(positions: Array, mass: Array) -> float:
    """The largest share of the mass within any tenth of the range."""
    ends = np.searchsorted(positions, positions + np.ptp(positions) / 10, side="right")
    cumulative = np.append(0.0, np.cumsum(mass))
    return float(np.max(cumulative[ends] - cumulative[:-1]) / cumulative[-1])


def _stretched_axis(distinct: Array, mass: Array) -> Thresholds:
    """The asinh axis on which the response looks most nearly normal.

    Centred beside the data it is a shifted logarithm, for skew; centred among them, it draws in
    two heavy tails.
    """
    levels = np.linspace(0.02, 0.98, 49)
    quantiles, scores = weighted_quantile(distinct, mass, levels), ndtri(levels)
    width = quantiles[36] - quantiles[12]
    centres = np.concatenate([distinct[[0, -1]], quantiles[::4]])
    spreads = width * np.logspace(-3, 1, 25)
    positions = np.arcsinh((quantiles - centres[:, None, None]) / spreads[:, None])
    positions -= positions.mean(axis=-1, keepdims=True)
    agreement = positions @ scores / np.linalg.norm(positions, axis=-1)
    centre, spread = np.unravel_index(np.argmax(agreement), agreement.shape)
    return Thresholds(distinct, float(centres[centre]), float(spreads[spread]))
