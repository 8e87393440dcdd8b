"""Give tied responses as much of the axis as their number calls for, and empty stretches little.

People round to 10, 20 and 40, and no spline along y can follow the steps that F then takes. Along
an axis that is laid out like this, F rises smoothly, and the steps are in the way back to y.
"""

from dataclasses import replace

import numpy as np
from scipy.special import gammaln, logit

from bayes_cq.plan.thresholds import Thresholds
from bayes_cq.support.arrays import Array

# The smooth density's kernel, as a share of the axis: about what the intercept can follow.
_BANDWIDTH = 1 / 15
_SHAPES = np.geomspace(0.05, 1e4, 25)
# Heaps need this lead in log likelihood over a smooth density.
_LEAD = 5.0
# A point mass has this many times √n subjects. In a small sample, rounding alone makes a few tie.
_HEAVY, _LEAST_MASS = 0.7, 6
_BINS, _SLIVER = 200, 1e-3
# An empty stretch keeps this share of the axis, if it has several times that, and if this share of
# the subjects lies on either side.
_WIDEST, _BY_FAR, _LEAST_CLUSTER = 0.03, 4.0, 0.03
#: Allows for rounding in sums of weights.
SLACK = 1e-9


def point_masses(counts: Array) -> Array:
    """Which values have a share that shows beside a quantile's own error, about 1 / √n."""
    return counts >= max(_HEAVY * counts.sum() ** 0.5, _LEAST_MASS) * (1 - SLACK)


def with_point_masses(
    axis: Thresholds, distinct: Array, counts: Array, spanned: Array
) -> Thresholds:
    """Each gets the stretch over which the logit of the responses' CDF would make its jump.

    That is at the slope which the logit has thereabouts. What lies between two of them gets its
    stretch likewise, which is none if the responses were rounded to those two.
    """
    is_atom = point_masses(counts) & (distinct > axis.lowest) & (distinct < axis.highest)
    if not len(places := np.flatnonzero((is_atom & spanned)[1:-1]) + 1):
        return axis
    positions = axis.position_of(distinct)
    rises = np.diff(logit((np.cumsum(counts) + 0.5) / (counts.sum() + 1)), prepend=np.nan)
    rises[[0, -1]] = 0.0
    totals, edges = np.histogram(
        positions, _BINS, tuple(positions[spanned][[0, -1]]), weights=rises
    )
    slopes = _smoothed(edges[:-1], totals, np.diff(edges), _BANDWIDTH * np.ptp(edges))
    lengths = rises / np.interp(positions, edges[:-1], slopes + 1e-300)
    gaps, between = lengths[places], np.cumsum(np.where(is_atom, 0.0, lengths))[places]
    # A sliver keeps the positions of distinct values apart.
    between += _SLIVER * (own := positions[places])
    moves = (between - between[0]) - (own - own[0])
    heaps = np.array([own, moves]) if len(own) > 1 else axis.heaps
    return replace(axis, atoms=distinct[places], gaps=gaps, heaps=heaps)


def _smoothed(places: Array, amounts: Array, widths: Array, bandwidth: float) -> Array:
    """The amount for each unit of width, near each place."""
    kernel = np.exp(-(((places[:, None] - places) / bandwidth) ** 2) / 2)
    return kernel @ amounts / (kernel @ widths)


def closed_up(axis: Thresholds, distinct: Array, counts: Array) -> Thresholds | None:
    """Without most of any empty stretch between two clusters of responses, if there is one."""
    positions, shares = axis.position_of(distinct), np.cumsum(counts)[:-1] / counts.sum()
    widths = np.diff(positions) * (abs(shares - 0.5) < 0.5 - _LEAST_CLUSTER)
    # Chance leaves stretches of up to about 15 / n of the rest empty.
    most = (np.ptp(positions) - widths.max()) * max(_WIDEST, 15 / counts.sum())
    if not len(wide := np.flatnonzero(widths > _BY_FAR * most)):
        return None
    moves = np.cumsum(np.column_stack([0 * wide, most - widths[wide]]))
    return replace(axis, heaps=np.array([positions[(wide[:, None] + [0, 1]).ravel()], moves]))


def with_heaps(axis: Thresholds, distinct: Array, counts: Array) -> Thresholds:
    """For a discrete response: each value's stretch, times its count over a smooth density's.

    Those ratios have a Gamma prior, whose width is learned and is nil for smooth counts.
    """
    positions, widths = axis.positions, np.diff(axis.positions)
    if len(widths) < 3:
        return axis
    # The first value has no stretch of its own, and nor has what lies beyond the last.
    seen = np.bincount(np.searchsorted(axis.values, distinct), counts, len(positions) + 1)[1:-1]
    bandwidth = max(_BANDWIDTH * np.ptp(positions), float(np.median(widths)))
    expected = widths * _smoothed(positions[1:], seen, widths, bandwidth) + 1e-9
    a = _SHAPES[:, None]
    logs = gammaln(seen + a) - gammaln(a) + a * np.log(a) - (seen + a) * np.log(expected + a)
    if (logs := logs.sum(axis=1)).max() < logs[-1] + _LEAD:
        return axis
    shape = _SHAPES[logs.argmax()]
    moves = np.cumsum(widths * ((seen + shape) / (expected + shape) - 1))
    return replace(axis, heaps=np.array([positions, np.append(0.0, moves)]))
