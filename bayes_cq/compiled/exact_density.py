"""The exact likelihood's form for `nuts_density`, with the groups integrated out.

This is the value and gradient of `inference.objectives.quadrature`, which has the derivation. In
NumPy those take a hundred small calls, and a sampler needs a hundred thousand of each.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from bayes_cq.compiled.bernoulli import both_chances, link_logs
from bayes_cq.compiled.hyperpriors import density_of_log_lam
from bayes_cq.compiled.jit import allocating, inner
from bayes_cq.support.arrays import Array

_LOGIT, _STEP = 0, 1e-5


class IntervalsForm(NamedTuple):
    """Rows are in the order of their groups. The predictor gives η at every threshold."""

    link: int
    weights: Array
    open: Array
    #: `rising.spans` as (rows, ends, steps), and the range of steps in which a row's are not zero.
    spans: Array
    reach: Array
    knees: Array
    #: Each group's first row, and each block's first group; both end with the count.
    starts: Array
    blocks: Array
    multipliers: Array
    #: `hermite_rule`, and how near the nodes must come, in how many moves.
    nodes: Array
    log_weights: Array
    near: float
    most_moves: int
    #: The `Anchor` of all groups.
    anchor: Array
    mean: Array
    root: Array
    slopes: Array
    #: Where the groups' prior begins in θ, and the hyperpriors of its deviations.
    first: int
    hyper_forms: Array

    def total(self, predictor: Any, theta: Array, gradient: Array) -> float:
        count, prepared = self.nodes.shape[1], predictor.prepare(theta[: self.first])
        parameters, squares = theta[self.first :].copy(), np.zeros((count, count))
        whiten, value = _inverse_root(parameters, count), 0.0
        for block in range(len(self.blocks) - 1):
            value += _block(self, predictor, prepared, theta, block, whiten, squares, gradient)
        for at in range(len(parameters)):
            for side in (-1.0, 1.0):
                parameters[at] = theta[self.first + at] + side * _STEP
                expected = _log_prior(_inverse_root(parameters, count), squares, len(self.mean))
                gradient[self.first + at] += side * expected / (2 * _STEP)
            parameters[at] = theta[self.first + at]
        for effect in range(count):
            at = len(theta) - count + effect
            own, slope, _ = density_of_log_lam(self.hyper_forms[effect], -2 * theta[at])
            value += own + len(self.mean) * math.log(whiten[effect, effect])
            gradient[at] -= 2 * slope
        return value if math.isfinite(value) else -math.inf


@allocating
def _inverse_root(parameters: Array, count: int) -> Array:
    """The inverse of `design.correlations.covariance_root`."""
    inverse, pair = np.zeros((count, count)), 0
    for i in range(count):
        length = 1.0
        for j in range(i if len(parameters) > count else 0):
            length += math.sinh(parameters[pair + j]) ** 2
        inverse[i, i] = math.sqrt(length) * math.exp(-parameters[len(parameters) - count + i])
        for j in range(i if len(parameters) > count else 0):
            for k in range(j + 1):
                inverse[i, k] -= math.sinh(parameters[pair + j]) * inverse[j, k]
        pair += i
    return inverse


@inner
def _log_prior(whiten: Array, squares: Array, groups: int) -> float:
    """Of all groups' effects, given the sum of their products."""
    total = 0.0
    for i in range(len(whiten)):
        total += groups * math.log(whiten[i, i])
        for j in range(i + 1):
            for k in range(i + 1):
                total -= whiten[i, j] * squares[j, k] * whiten[i, k] / 2
    return total


@allocating
def _block(
    form: Any,
    predictor: Any,
    prepared: Any,
    theta: Array,
    block: int,
    whiten: Array,
    squares: Array,
    gradient: Array,
) -> float:
    """A few groups' value. Their gradient is added, and so is E bbᵀ to ``squares``."""
    first, last = form.blocks[block], form.blocks[block + 1]
    starts, (nodes, count) = form.starts[first : last + 1], form.nodes.shape
    start, stop = starts[0], starts[-1]
    grid = predictor.additive.cells(prepared[0], start, stop)[0]
    ends = _at_ends(form, grid, start)
    mean, root = form.mean[first:last].copy(), form.root[first:last].copy()
    for group, effect, at in np.ndindex(len(mean), count, len(theta)):
        mean[group, effect] += form.slopes[first + group, effect, at] * (
            theta[at] - form.anchor[at]
        )

    effects, shares = np.empty((len(mean), nodes, count)), np.empty((len(mean), nodes))
    eta, moves = np.empty((stop - start, 2 * nodes)), 0
    while True:
        for group, node in np.ndindex(shares.shape):
            own = effects[group, node]
            shares[group, node] = _place(own, mean[group], root[group], form.nodes[node], whiten)
            for row in range(starts[group] - start, starts[group + 1] - start):
                shift = 0.0
                for effect in range(count):
                    shift += own[effect] * form.multipliers[start + row, effect]
                eta[row, node], eta[row, nodes + node] = ends[row, 0] + shift, ends[row, 1] + shift
        score, kept = predictor.bend(prepared, eta, start)
        values, value = _log_intervals(form, score, start), 0.0
        for group in range(len(mean)):
            for row in range(starts[group], starts[group + 1]):
                for node in range(nodes):
                    shares[group, node] += form.weights[row] * values[row - start, node]
            value += _normalise(shares[group], form.log_weights)
        moves += 1
        if not math.isfinite(value):
            return value
        if _move_nodes(form, shares, mean, root) or moves == form.most_moves:
            break

    for group in range(len(mean)):
        for row in range(starts[group], starts[group + 1]):
            for node in range(nodes):
                score[row - start, node] *= form.weights[row] * shares[group, node]
                score[row - start, nodes + node] *= form.weights[row] * shares[group, node]
    predictor.unbend(prepared, kept, score, start, gradient)
    for row, end in np.ndindex(ends.shape):
        ends[row, end] = 0.0
        for node in range(nodes):
            ends[row, end] += score[row, end * nodes + node]
    for group, i in np.ndindex(mean.shape):
        # The nodes move with θ, and the quadrature's own error with them.
        pull = 0.0
        for row in range(starts[group], starts[group + 1]):
            pull += (ends[row - start, 0] + ends[row - start, 1]) * form.multipliers[row, i]
        for j in range(count):
            for k in range(max(i, j), count):
                pull -= whiten[k, i] * whiten[k, j] * mean[group, j]
            for node in range(nodes):
                own = effects[group, node]
                squares[i, j] += shares[group, node] * own[i] * own[j]
        for at in range(len(theta)):
            gradient[at] += pull * form.slopes[first + group, i, at]
    predictor.additive.pull_back(
        prepared[0], 0, _from_ends(form, grid, ends, start), start, gradient
    )
    return value


@allocating
def _at_ends(form: Any, grid: Array, start: int) -> Array:
    """η at each row's two positions, built from its raised steps."""
    ends = np.empty((len(grid), 2))
    for row in range(len(grid)):
        eta, spans = grid[row], form.spans[start + row]
        low = high = eta[len(eta) // 2]
        for at in range(form.reach[start + row, 0], form.reach[start + row, 1]):
            step, knee = eta[at + 1] - eta[at], form.knees[at]
            step = step if step >= knee else knee * knee / (2 * knee - step)
            low, high = low + spans[0, at] * step, high + spans[1, at] * step
        ends[row, 0], ends[row, 1] = low, high
    return ends


@allocating
def _from_ends(form: Any, grid: Array, by_end: Array, start: int) -> Array:
    """Scores at the ends, as scores at the thresholds."""
    score = np.zeros(grid.shape)
    for row in range(len(grid)):
        eta, spans, low, high = grid[row], form.spans[start + row], by_end[row, 0], by_end[row, 1]
        score[row, len(eta) // 2] = low + high
        for at in range(form.reach[start + row, 0], form.reach[start + row, 1]):
            step, knee = eta[at + 1] - eta[at], form.knees[at]
            slope = 1.0 if step >= knee else (knee / (2 * knee - step)) ** 2
            by_step = (low * spans[0, at] + high * spans[1, at]) * slope
            score[row, at] -= by_step
            score[row, at + 1] += by_step
    return score


@inner
def _place(effects: Array, mean: Array, root: Array, node: Array, whiten: Array) -> float:
    """Fill in the effects at one node. Returns their prior's exponent plus the log volume."""
    total = 0.0
    for i in range(len(mean)):
        effects[i], score = mean[i], 0.0
        for j in range(i + 1):
            effects[i] += root[i, j] * node[j]
        for j in range(i + 1):
            score += whiten[i, j] * effects[j]
        total += math.log(root[i, i]) - score * score / 2
    return total


@inner
def _normalise(logs: Array, log_weights: Array) -> float:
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


@allocating
def _log_intervals(form: Any, cells: Array, start: int) -> Array:
    """`Intervals.derivatives`. Cells are the nodes' lower ends, then upper, and become scores."""
    nodes = cells.shape[1] // 2
    values = np.empty((len(cells), nodes))
    for row in range(len(cells)):
        no_low, no_high = form.open[start + row, 0], form.open[start + row, 1]
        own = cells[row]
        if form.link == _LOGIT and not (no_low or no_high):
            # F(b) − F(a) = F(b) (1 − F(a)) (1 − e^(a − b)), which spares most of the logs.
            for node in range(nodes):
                a, b = own[node], own[nodes + node]
                (more_a, less_a), (more_b, less_b) = both_chances(a), both_chances(b)
                share = -math.expm1(a - b)
                values[row, node] = math.log(more_a * more_b * share) + min(b, 0.0) - max(a, 0.0)
                own[node] = 1 - 1 / share - (more_a if a > 0 else less_a)
                own[nodes + node] = 1 / share - (more_b if b > 0 else less_b)
            continue
        logs = link_logs(form.link, own)
        for node in range(nodes):
            below, above = (-math.inf, 0.0) if no_low else (logs[0, node], logs[1, node])
            up = nodes + node
            within, beyond = (0.0, -math.inf) if no_high else (logs[0, up], logs[1, up])
            larger, smaller = (above, beyond) if above < within else (within, below)
            value = values[row, node] = larger + math.log(-math.expm1(smaller - larger))
            own[node] = 0.0 if no_low else -math.exp(logs[2, node] - value)
            own[up] = 0.0 if no_high else math.exp(logs[2, up] - value)
    return values


@allocating
def _move_nodes(form: Any, shares: Array, mean: Array, root: Array) -> bool:
    """To each group's posterior mean and covariance. Returns whether all were near already."""
    nodes, count = form.nodes, mean.shape[1]
    centre, spread, error = np.empty(count), np.empty((count, count)), 0.0
    for group in range(len(mean)):
        own, farthest = root[group], 0.0
        for i in range(count):
            centre[i] = 0.0
            for node in range(len(nodes)):
                centre[i] += shares[group, node] * nodes[node, i]
            farthest = max(farthest, abs(centre[i]))
            for j in range(i + 1):
                spread[i, j] = -centre[i] * centre[j]
                for node in range(len(nodes)):
                    spread[i, j] += shares[group, node] * nodes[node, i] * nodes[node, j]
                error = max(error, farthest, abs(spread[i, j] - (i == j)))
                mean[group, i] += own[i, j] * centre[j]
        # Where the posterior falls between nodes, or beyond them, its variance looks like none.
        least = 1.0 if farthest > 2 else 0.1
        for i in range(count):
            for j in range(i + 1):
                for k in range(j):
                    spread[i, j] -= spread[i, k] * spread[j, k]
                spread[i, j] = (
                    spread[i, j] / spread[j, j] if j < i else max(spread[i, i], least) ** 0.5
                )
        for i in range(count):
            for j in range(i + 1):
                own[i, j] *= spread[j, j]
                for k in range(j + 1, i + 1):
                    own[i, j] += own[i, k] * spread[k, j]
    return error < form.near
