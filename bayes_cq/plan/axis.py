"""The axis along the response: plain, or stretched so that equal steps resolve the data."""

from dataclasses import replace

import numpy as np
from scipy.special import ndtri

from bayes_cq.plan.thresholds import Thresholds
from bayes_cq.support.arrays import Array, weighted_quantile

# A value this many central ranges (5% to 95%) outside that range does not stretch the grid.
_FENCE = 3.0
# A plain axis is given up when a tenth of it holds more than this share of the data.
_MOST_CROWDING = 0.5


def need_to_stretch(positions: Array, mass: Array, subjects: float) -> float:
    """Above 1 if the values are crowded, or more than a few lie far out."""
    inside = within_fences(positions, mass)
    long_tail = mass[~inside].sum() / max(0.01 * subjects, 2.5)
    return float(max(long_tail, _crowding(positions[inside], mass[inside]) / _MOST_CROWDING))


def within_fences(positions: Array, mass: Array) -> Array:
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


def stretched(axis: Thresholds, mass: Array) -> Thresholds:
    """The asinh axis on which the response looks most nearly normal.

    Centred beside the data it is a shifted logarithm, for skew; centred among them, it draws in
    two heavy tails.
    """
    levels, distinct = np.linspace(0.02, 0.98, 49), axis.positions
    quantiles, scores = weighted_quantile(distinct, mass, levels), ndtri(levels)
    width = quantiles[36] - quantiles[12]
    centres = np.concatenate([distinct[[0, -1]], quantiles[::4]])
    widths = width * np.logspace(-3, 1, 25)
    positions = np.arcsinh((quantiles - centres[:, None, None]) / widths[:, None])
    positions -= positions.mean(axis=-1, keepdims=True)
    agreement = positions @ scores / np.linalg.norm(positions, axis=-1)
    centre, best = np.unravel_index(np.argmax(agreement), agreement.shape)
    return replace(axis, centre=float(centres[centre]), width=float(widths[best]))
