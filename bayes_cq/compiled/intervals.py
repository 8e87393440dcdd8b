"""The exact likelihood of each row, and the adaptive quadrature of each group's rows.

`inference.objectives.quadrature` has the derivation. A row's cells are link(F) at its lower and its
upper end, for one node after another.
"""

import math

import numpy as np

from bayes_cq.compiled.bending import bend
from bayes_cq.compiled.bernoulli import both_chances, link_logs
from bayes_cq.compiled.jit import allocating, inner, kernel
from bayes_cq.support.arrays import Array

_LOGIT = 0
# Nodes are moved until the posterior's mean is this near to theirs, in their own deviations, and
# its variances are within this of theirs. A mean that is far from theirs may lie beyond them all.
_NEAR, _FAR, _MOST_MOVES = 0.25, 2.0, 40
# Around a posterior that is far from normal, nodes swing to and fro for ever. So later moves go
# half way, and they end sooner unless the posterior is far.
_WHOLE_MOVES, _USUAL_MOVES = 3, 8


@kernel
def log_intervals(link: int, cells: Array, is_open: Array) -> tuple[Array, Array]:
    """log(F(b) − F(a)) at each node, and its slope in each cell. It is −∞ where F falls."""
    nodes = cells.shape[1] // 2
    values, scores = np.empty((len(cells), nodes)), np.empty(cells.shape)
    for row in range(len(cells)):
        no_low, no_high, own, score = is_open[row, 0], is_open[row, 1], cells[row], scores[row]
        if link == _LOGIT and not (no_low or no_high):
            # F(b) − F(a) = F(b) (1 − F(a)) (1 − e^(a − b)), which spares most of the logs.
            for node in range(nodes):
                a, b = own[2 * node], own[2 * node + 1]
                (more_a, less_a), (more_b, less_b) = both_chances(a), both_chances(b)
                share = 0.0 if a >= b else -math.expm1(a - b)
                values[row, node] = math.log(more_a * more_b * share) + min(b, 0.0) - max(a, 0.0)
                score[2 * node] = 1 - 1 / share - (more_a if a > 0 else less_a)
                score[2 * node + 1] = 1 / share - (more_b if b > 0 else less_b)
            continue
        logs = link_logs(link, own)
        for node in range(nodes):
            low, high = 2 * node, 2 * node + 1
            below, above = (-math.inf, 0.0) if no_low else (logs[0, low], logs[1, low])
            within, beyond = (0.0, -math.inf) if no_high else (logs[0, high], logs[1, high])
            # The difference is taken in whichever tail is the smaller, and so the more precise.
            larger, smaller = (above, beyond) if above < within else (within, below)
            share = 0.0 if smaller >= larger else -math.expm1(smaller - larger)
            value = values[row, node] = larger + math.log(share)
            score[low] = 0.0 if no_low else -math.exp(logs[2, low] - value)
            score[high] = 0.0 if no_high else math.exp(logs[2, high] - value)
    return values, scores


@inner
def normalise(logs: Array, log_weights: Array) -> float:
    """Turn the nodes' logs into their shares, and return the log of their weighted sum."""
    peak, total = -math.inf, 0.0
    for node in range(len(logs)):
        logs[node] += log_weights[node]
        peak = max(peak, logs[node])
    for node in range(len(logs)):
        logs[node] = math.exp(logs[node] - peak)
        total += logs[node]
    for node in range(len(logs)):
        logs[node] /= total
    return peak + math.log(total)


@inner
def shift_ends(eta: Array, ends: Array, multipliers: Array, effects: Array) -> None:
    """Fill in η at both ends of a group's rows, with each node's ``effects`` added."""
    for row in range(len(ends)):
        for node in range(len(effects)):
            shift = 0.0
            for effect in range(effects.shape[1]):
                shift += effects[node, effect] * multipliers[row, effect]
            eta[row, 2 * node], eta[row, 2 * node + 1] = ends[row, 0] + shift, ends[row, 1] + shift


@inner
def _place(
    nodes: Array, mean: Array, root: Array, precision: Array, effects: Array, logs: Array
) -> None:
    """Fill in a group's effects at each node, and their prior's exponent plus the log volume."""
    volume = 0.0
    for i in range(len(mean)):
        volume += math.log(root[i, i])
    for node in range(len(nodes)):
        logs[node], own = volume, effects[node]
        for i in range(len(mean)):
            own[i] = mean[i]
            for j in range(len(mean)):
                own[i] += root[i, j] * nodes[node, j]
            for j in range(i + 1):
                logs[node] -= own[i] * precision[i, j] * own[j] * (0.5 if i == j else 1.0)


@inner
def _factor(lower: Array, matrix: Array, ridge: float) -> float:
    """Fill in the Cholesky factor of a matrix plus a ridge, and return their determinant."""
    determinant = 1.0
    for i in range(len(matrix)):
        for j in range(i + 1):
            rest = matrix[i, j]
            for k in range(j):
                rest -= lower[i, k] * lower[j, k]
            lower[i, j] = math.sqrt(rest + ridge) if i == j else rest / lower[j, j]
        determinant *= lower[i, i] ** 2
    return determinant


@allocating
def _follow(nodes: Array, shares: Array, mean: Array, root: Array, move: int) -> bool:
    """Move ``mean`` and ``root`` toward the posterior's. True if the last nodes will do."""
    count, distance, error = len(mean), 0.0, 0.0
    centre, spread, lower = np.zeros(count), np.zeros((count, count)), np.zeros((count, count))
    for i in range(count):
        for node in range(len(nodes)):
            centre[i] += shares[node] * nodes[node, i]
            for j in range(i + 1):
                spread[i, j] += shares[node] * nodes[node, i] * nodes[node, j]
        for j in range(i + 1):
            spread[i, j] -= centre[i] * centre[j]
            error = max(error, abs(spread[i, j] - (i == j)))
        distance = max(distance, abs(centre[i]))
    is_near, is_far = max(error, distance) < _NEAR, distance > _FAR
    share = 0.5 if move >= _WHOLE_MOVES and not is_far else 1.0
    for i in range(count):
        for j in range(i + 1):
            spread[i, j] = share * spread[i, j] + (1 - share) * (i == j)
    # Where the posterior falls between nodes, or beyond them, its variance looks like none.
    if _factor(lower, spread, 1e-9) < 0.3 and not is_near:
        _factor(lower, spread, 1.0 if is_far else 0.1)
    for i in range(count):
        for j in range(count):
            mean[i] += share * root[i, j] * centre[j]
            root[i, j] *= lower[j, j]
            for k in range(j + 1, count):
                root[i, j] += root[i, k] * lower[k, j]
    return is_near or (move >= _USUAL_MOVES and not is_far)


@inner
def _copy(whole: Array, start: int, part: Array) -> None:
    for row in range(len(part)):
        for at in range(part.shape[1]):
            whole[start + row, at] = part[row, at]


@kernel
def integrate(
    ends: Array,
    multipliers: Array,
    starts: Array,
    form: tuple[Array, Array, Array],
    likelihood: tuple[int, Array, Array],
    rule: tuple[Array, Array],
    precision: Array,
    mean: Array,
    root: Array,
) -> tuple[Array, Array, Array, tuple[Array, Array, Array, Array]]:
    """Each group's log-likelihood without its prior's constant, and what derivatives need.

    That is the effects and their posterior shares by group and node, and then the rows' cells,
    gains, values and scores. Each group's ``mean`` and ``root`` are moved until its nodes fit.
    """
    knots, medians, slopes = form
    link, is_open, weights = likelihood
    nodes, log_weights = rule
    effects = np.empty((len(mean), len(nodes), nodes.shape[1]))
    shares = np.empty((len(mean), len(nodes)))
    wide = len(ends), 2 * len(nodes)
    rows = np.empty(wide), np.empty(wide), np.empty((len(ends), len(nodes))), np.empty(wide)
    totals, settled = np.zeros(len(mean)), np.zeros(len(mean), np.bool_)
    for move in range(_MOST_MOVES):
        for group in range(len(mean)):
            if settled[group]:
                continue
            start, stop = starts[group], starts[group + 1] if group + 1 < len(mean) else len(ends)
            logs, eta = shares[group], np.empty((stop - start, 2 * len(nodes)))
            _place(nodes, mean[group], root[group], precision, effects[group], logs)
            shift_ends(eta, ends[start:stop], multipliers[start:], effects[group])
            cells, gains = bend(eta, knots, medians[start:stop], slopes[start:stop])
            values, scores = log_intervals(link, cells, is_open[start:stop])
            for row in range(len(values)):
                for node in range(len(nodes)):
                    logs[node] += weights[start + row] * values[row, node]
            totals[group] = normalise(logs, log_weights)
            if not math.isfinite(totals[group]):
                return totals, effects, shares, rows
            settled[group] = _follow(nodes, logs, mean[group], root[group], move)
            for at, part in enumerate((cells, gains, values, scores)):
                _copy(rows[at], start, part)
        if settled.all():
            break
    return totals, effects, shares, rows
