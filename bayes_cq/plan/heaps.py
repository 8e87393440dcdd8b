"""Give each value of a discrete response as much of the axis as its popularity calls for.

People round to 10, 20 and 40, and no spline along y can follow the steps that F then takes. So each
value's stretch of the axis is multiplied by its count over the count that a smooth density would
give it. Those ratios have a Gamma prior, whose width is learned and is nil for smooth counts.
"""

from dataclasses import replace

import numpy as np
from scipy.special import gammaln

from bayes_cq.plan.thresholds import Thresholds
from bayes_cq.support.arrays import Array

# The smooth density's kernel, as a share of the axis: about what the intercept can follow.
_BANDWIDTH = 1 / 15
_SHAPES = np.geomspace(0.05, 1e4, 25)
# Heaps need this lead in log likelihood over a smooth density.
_LEAD = 5.0


def with_heaps(axis: Thresholds, distinct: Array, counts: Array) -> Thresholds:
    positions, widths = axis.positions, np.diff(axis.positions)
    if len(widths) < 3:
        return axis
    # The first value has no stretch of its own, and nor has what lies beyond the last.
    seen = np.bincount(np.searchsorted(axis.values, distinct), counts, len(positions) + 1)[1:-1]
    bandwidth = max(_BANDWIDTH * np.ptp(positions), float(np.median(widths)))
    kernel = np.exp(-(((positions[1:, None] - positions[1:]) / bandwidth) ** 2) / 2)
    expected = widths * (kernel @ seen) / (kernel @ widths) + 1e-9
    a = _SHAPES[:, None]
    logs = gammaln(seen + a) - gammaln(a) + a * np.log(a) - (seen + a) * np.log(expected + a)
    if (logs := logs.sum(axis=1)).max() < logs[-1] + _LEAD:
        return axis
    shape = _SHAPES[logs.argmax()]
    moves = np.cumsum(widths * ((seen + shape) / (expected + shape) - 1))
    return replace(axis, heaps=np.array([positions, np.append(0.0, moves)]))
