"""Where the curves η of many rows and draws cross given levels, without storing those curves."""

import numpy as np

from bayes_cq.compiled.jit import inner, kernel
from bayes_cq.support.arrays import Array

# Draws that are worked on side by side: enough to vectorise, and few enough to stay in cache.
_SIDE_BY_SIDE = 512


@inner
def _spread(lanes: Array, values: Array, first: int, count: int) -> None:
    """Copy a run of draws, or the one value that all draws share."""
    if len(values) == 1:
        for at in range(count):
            lanes[at] = values[0]
    else:
        values = values[first:]
        for at in range(count):
            lanes[at] = values[at]


@inner
def _evaluate(
    eta: Array, before: Array, rest: Array, bases: Array, along_y: Array, count: int
) -> int:
    """Set η to ``rest`` plus the first five functions, and count the curves that fell."""
    a, b, c, d, e, falls = bases[0], bases[1], bases[2], bases[3], bases[4], 0
    for at in range(count):
        value = rest[at] + a * along_y[0, at] + b * along_y[1, at] + c * along_y[2, at]
        value += d * along_y[3, at] + e * along_y[4, at]
        falls += value < before[at]
        eta[at] = value
    return falls


@inner
def _count_below(values: Array, limits: Array, count: int) -> int:
    total = 0
    for at in range(count):
        total += values[at] < limits[at]
    return total


@inner
def _cross(eta: Array, point: int, stop: int, positions: Array, level: Array, found: Array) -> int:
    """Add each curve's crossing of its level to ``found``, searching up from ``point``.

    Returns where to start for a higher level.
    """
    count, start, below = len(found), point, 1
    while below and point + 1 < stop:
        before, after = eta[point], eta[point + 1]
        left, width = positions[point], positions[point + 1] - positions[point]
        below, point = _count_below(after, level, count), point + 1
        if below == count:
            start = point
            continue
        for at in range(count):
            place = left + width * (level[at] - before[at]) / (after[at] - before[at])
            found[at] += place if (before[at] < level[at]) & (level[at] <= after[at]) else 0.0
    return start


@inner
def _extrapolate(
    eta: Array, positions: Array, reach: int, least: float, scale: Array, level: Array, found: Array
) -> None:
    """Overwrite ``found`` for the curves that reach their level beyond the grid."""
    count = len(found)
    if _count_below(eta[0], level, count) - _count_below(eta[-1], level, count) == count:
        return
    for at in range(count):
        if eta[0, at] >= level[at] or eta[-1, at] < level[at]:
            end, inside = (0, reach) if eta[0, at] >= level[at] else (-1, -1 - reach)
            slope = (eta[inside, at] - eta[end, at]) / (positions[inside] - positions[end])
            slope = slope if slope > least / scale[at] else least / scale[at]
            found[at] = positions[end] + (level[at] - eta[end, at]) / slope


@inner
def _pooling_matters(curve: Array, lowest: float, highest: float) -> bool:
    """Whether a curve falls among the values that its crossings of these two levels rest on.

    A fall changes the isotonic fit only at the values within its own span.
    """
    low, high = -np.inf, np.inf
    if curve[0] < lowest and curve[-1] >= highest:
        first, last = 0, len(curve) - 1
        while curve[first + 1] < lowest:
            first += 1
        while curve[last - 1] >= highest:
            last -= 1
        low, high = curve[first], curve[last]
    for point in range(len(curve) - 1):
        if curve[point + 1] < curve[point] and curve[point + 1] <= high and curve[point] >= low:
            return True
    return False


@kernel
def crossings(
    baseline: Array,
    bases: Array,
    along_y: Array,
    scale: Array,
    shift: Array,
    windows: Array,
    targets: Array,
    positions: Array,
    reach: int,
    least_slope: float,
    found: Array,
    void: Array,
) -> None:
    """Fill ``found`` (rows, targets, draws) with where η reaches each of the increasing targets.

    η is that of `CurveDraws`, and is looked at within each row's window of thresholds. A target has
    one value, or one a draw. ``void`` (rows, draws) starts false, and marks
    the curves whose isotonic fit may give another answer.
    """
    (size, draws), functions = baseline.shape, bases.shape[1]
    eta, own = np.empty((size, _SIDE_BY_SIDE)), np.zeros((max(functions, 5), _SIDE_BY_SIDE))
    work, factors = np.empty((4, _SIDE_BY_SIDE)), np.zeros(5)
    level, own_scale, own_shift, rest = work[0], work[1], work[2], work[3]
    for first in range(0, draws, _SIDE_BY_SIDE):
        count = min(_SIDE_BY_SIDE, draws - first)
        for row in range(len(found)):
            start, stop, marks = windows[row, 0], windows[row, 1], void[row, first:]
            _spread(own_scale, scale[row], first, count)
            _spread(own_shift, shift[row], first, count)
            for function in range(functions):
                _spread(own[function], along_y[row, function], first, count)
            for point in range(start, stop):
                source = baseline[point, first:]
                for function in range(min(functions, 5)):
                    factors[function] = bases[point, function]
                if functions > 5:
                    _spread(rest, baseline[point], first, count)
                    source = rest
                for function in range(5, functions):
                    factor = bases[point, function]
                    for at in range(count):
                        rest[at] += factor * own[function, at]
                before = eta[point - 1] if point > start else level
                if _evaluate(eta[point], before, source, factors, own, count) and point > start:
                    for at in range(count):
                        marks[at] |= eta[point, at] < before[at]
            for at in range(count):
                if marks[at]:
                    draw = first + at if targets.shape[1] > 1 else 0
                    lowest = (targets[0, draw] - own_shift[at]) / own_scale[at]
                    highest = (targets[-1, draw] - own_shift[at]) / own_scale[at]
                    marks[at] = _pooling_matters(eta[start:stop, at], lowest, highest)

            point = start
            for target in range(len(targets)):
                result = found[row, target, first : first + count]
                _spread(level, targets[target], first, count)
                for at in range(count):
                    level[at], result[at] = (level[at] - own_shift[at]) / own_scale[at], 0.0
                point = _cross(eta, point, stop, positions, level, result)
                if stop - start == size:
                    _extrapolate(eta, positions, reach, least_slope, own_scale, level, result)
