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
def _evaluate(eta: Array, rest: Array, bases: Array, along_y: Array, count: int) -> None:
    """Set η to ``rest`` plus the functions of y, five at a time. Both are padded for that."""
    for at in range(count):
        eta[at] = rest[at]
    for first in range(0, len(bases), 5):
        factors, own = bases[first:], along_y[first:]
        a, b, c, d, e = factors[0], factors[1], factors[2], factors[3], factors[4]
        for at in range(count):
            value = a * own[0, at] + b * own[1, at] + c * own[2, at]
            eta[at] += value + d * own[3, at] + e * own[4, at]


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
    eta: Array, positions: Array, reach: int, least: Array, level: Array, found: Array
) -> None:
    """Overwrite ``found`` for the curves that reach their level beyond the grid."""
    count = len(found)
    for at in range(count):
        if eta[0, at] >= level[at] or eta[-1, at] < level[at]:
            end, inside = (0, reach) if eta[0, at] >= level[at] else (-1, -1 - reach)
            slope = (eta[inside, at] - eta[end, at]) / (positions[inside] - positions[end])
            found[at] = positions[end] + (level[at] - eta[end, at]) / max(slope, least[at])


@inner
def _follow(eta: Array, before: Array, raw: Array, knee: float, sign: float, count: int) -> None:
    """Keep η from turning back after ``before``, which was ``raw`` until it was treated so.

    A step below the knee is raised as in `predictors.rising`. With no knee, η is held level.
    """
    for at in range(0 if knee else count):
        eta[at] = before[at] if sign * (before[at] - eta[at]) > 0 else eta[at]
    for at in range(count if knee else 0):
        step, raw[at] = sign * (eta[at] - raw[at]), eta[at]
        eta[at] = before[at] + sign * (step if step >= knee else knee * knee / (2 * knee - step))


@kernel
def crossings(
    baseline: Array,
    bases: Array,
    along_y: Array,
    scale: Array,
    shift: Array,
    least_slopes: Array,
    middles: Array,
    knees: Array,
    targets: Array,
    positions: Array,
    reach: int,
    found: Array,
) -> None:
    """Fill ``found`` (rows, targets, draws) with where η reaches each of the increasing targets.

    η is that of `CurveDraws`, with ``bases`` padded by zeros to a multiple of five. It is followed
    outward from each row's middle threshold, until every draw has passed the outer targets. The
    targets are (rows or 1, targets, draws or 1).
    """
    size, draws = baseline.shape
    eta, own = np.empty((size, _SIDE_BY_SIDE)), np.zeros((bases.shape[1], _SIDE_BY_SIDE))
    work, levels = np.empty((5, _SIDE_BY_SIDE)), np.empty((targets.shape[1], _SIDE_BY_SIDE))
    own_scale, own_shift, least, top, bottom = work[0], work[1], work[2], work[3], work[4]
    for first in range(0, draws, _SIDE_BY_SIDE):
        count = min(_SIDE_BY_SIDE, draws - first)
        for row in range(len(found)):
            _spread(own_scale, scale[row], first, count)
            _spread(own_shift, shift[row], first, count)
            for function in range(along_y.shape[1]):
                _spread(own[function], along_y[row, function], first, count)
            for target in range(len(levels)):
                level = levels[target]
                _spread(level, targets[row % len(targets), target], first, count)
                for at in range(count):
                    level[at] = (level[at] - own_shift[at]) / own_scale[at]

            low = high = middles[row]
            _evaluate(eta[low], baseline[low, first:], bases[low], own, count)
            _spread(top, eta[low], 0, count)
            _spread(bottom, eta[low], 0, count)
            beyond = False
            while True:
                more_above = _count_below(eta[high], levels[-1], count) > 0
                more_below = _count_below(eta[low], levels[0], count) < count
                # A crossing beyond the grid rests on the slope at its end, so all is then needed.
                beyond |= (more_above and high == size - 1) or (more_below and low == 0)
                up = (more_above or beyond) and high < size - 1
                down = (more_below or beyond) and low > 0
                if up:
                    high += 1
                    _evaluate(eta[high], baseline[high, first:], bases[high], own, count)
                    _follow(eta[high], eta[high - 1], top, knees[high - 1], 1.0, count)
                if down:
                    low -= 1
                    _evaluate(eta[low], baseline[low, first:], bases[low], own, count)
                    _follow(eta[low], eta[low + 1], bottom, knees[low], -1.0, count)
                if not (up or down):
                    break

            _spread(least, least_slopes[row], first, count)
            for target in range(len(levels)):
                result = found[row, target, first : first + count]
                result[:] = 0.0
                low = _cross(eta, low, high + 1, positions, levels[target], result)
                if beyond:
                    _extrapolate(eta, positions, reach, least, levels[target], result)
