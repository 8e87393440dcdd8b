"""The exact likelihood's form for `nuts_density`, with the groups integrated out.

`inference.objectives.quadrature` has the derivation. It moves the nodes until they fit, which
leaves small jumps in the value, and a sampler sticks at those. Here there are more nodes, placed in
one smooth step: by the groups' prior, and a normal approximation of each group's likelihood.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from bayes_cq.compiled.hyperpriors import density_of_log_lam
from bayes_cq.compiled.intervals import log_intervals, normalise, shift_ends
from bayes_cq.compiled.jit import allocating
from bayes_cq.compiled.whitening import inverse_factor
from bayes_cq.support.arrays import Array

_STEP = 1e-5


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
    #: `hermite_rule`.
    nodes: Array
    log_weights: Array
    #: A group's log-likelihood is about bᵀ(pull + slopes θ) − ½ bᵀ information b.
    information: Array
    pull: Array
    slopes: Array
    #: Where the groups' prior begins in θ, and the hyperpriors of its deviations.
    first: int
    hyper_forms: Array

    def total(self, predictor: Any, theta: Array, gradient: Array) -> float:
        count, prepared = self.nodes.shape[1], predictor.prepare(theta[: self.first])
        roots, value = _inverse_roots(theta[self.first :], count), 0.0
        for block in range(len(self.blocks) - 1):
            value += _block(self, predictor, prepared, theta, block, roots, gradient)
        for effect in range(count):
            at = len(theta) - count + effect
            own, slope, _ = density_of_log_lam(self.hyper_forms[effect], -2 * theta[at])
            value += own
            gradient[at] -= 2 * slope
        return value if math.isfinite(value) else -math.inf


@allocating
def _inverse_roots(parameters: Array, count: int) -> Array:
    """Of `design.correlations.covariance_root`: a step down and up each parameter, then none."""
    inverses = np.zeros((2 * len(parameters) + 1, count, count))
    for turn in range(len(inverses)):
        inverse, moved, pair = inverses[turn], parameters.copy(), 0
        if turn < 2 * len(moved):
            moved[turn // 2] += _STEP if turn % 2 else -_STEP
        for i in range(count):
            length, linked = 1.0, i if len(moved) > count else 0
            for j in range(linked):
                length += math.sinh(moved[pair + j]) ** 2
                for k in range(j + 1):
                    inverse[i, k] -= math.sinh(moved[pair + j]) * inverse[j, k]
            inverse[i, i] = math.sqrt(length) * math.exp(-moved[len(moved) - count + i])
            pair += i
    return inverses


@allocating
def _block(
    form: Any,
    predictor: Any,
    prepared: Any,
    theta: Array,
    block: int,
    roots: Array,
    gradient: Array,
) -> float:
    """A few groups' value. Their gradient is added."""
    first, last = form.blocks[block], form.blocks[block + 1]
    starts, (nodes, count) = form.starts[first : last + 1], form.nodes.shape
    start, stop = starts[0], starts[-1]
    grid = predictor.additive.cells(prepared[0], start, stop)[0]
    ends = _at_ends(form, grid, start)
    effects, shares = np.empty((last - first, nodes, count)), np.empty((last - first, nodes))
    eta, pulls = np.empty((stop - start, 2 * nodes)), form.pull[first:last].copy()
    for group, effect, at in np.ndindex(last - first, count, form.first):
        pulls[group, effect] += form.slopes[first + group, effect, at] * theta[at]
    for group in range(last - first):
        _place(form, first + group, pulls[group], roots[-1], effects[group], shares[group])
        own = slice(starts[group] - start, starts[group + 1] - start)
        shift_ends(eta[own], ends[own], form.multipliers[starts[group] :], effects[group])
    cells, kept = predictor.bend(prepared, eta, start)
    (values, score), value = log_intervals(form.link, cells, form.open[start:]), 0.0
    for group in range(last - first):
        for row in range(starts[group], starts[group + 1]):
            for node in range(nodes):
                shares[group, node] += form.weights[row] * values[row - start, node]
        value += normalise(shares[group], form.log_weights)
        for row in range(starts[group], starts[group + 1]):
            for node in range(nodes):
                score[row - start, 2 * node] *= form.weights[row] * shares[group, node]
                score[row - start, 2 * node + 1] *= form.weights[row] * shares[group, node]
    predictor.unbend(prepared, kept, score, start, gradient)
    for group in range(last - first):
        by_effect = np.zeros((nodes, count))
        for row in range(starts[group] - start, starts[group + 1] - start):
            ends[row, 0] = ends[row, 1] = 0.0
            for node in range(nodes):
                low, high = score[row, 2 * node], score[row, 2 * node + 1]
                ends[row, 0], ends[row, 1] = ends[row, 0] + low, ends[row, 1] + high
                for effect in range(count):
                    by_effect[node, effect] += (low + high) * form.multipliers[start + row, effect]
        _through_nodes(form, first + group, pulls[group], roots, shares[group], by_effect, gradient)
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


@allocating
def _through_nodes(
    form: Any,
    group: int,
    pull: Array,
    roots: Array,
    shares: Array,
    by_effect: Array,
    gradient: Array,
) -> None:
    """Add what a group gains as its nodes and their prior move. A sampler needs even this much."""
    effects, logs = np.empty(by_effect.shape), np.empty(len(shares))
    priors = len(roots) - 1
    for turn in range(priors + 2 * len(pull)):
        moved, side, effect = pull.copy(), 1.0 if turn % 2 else -1.0, (turn - priors) // 2
        if effect >= 0:
            moved[effect] += side * _STEP
        _place(form, group, moved, roots[min(turn, priors)], effects, logs)
        slope = 0.0
        for node in range(len(logs)):
            slope += shares[node] * logs[node]
            for i in range(len(pull)):
                slope += by_effect[node, i] * effects[node, i]
        slope *= side / (2 * _STEP)
        if effect < 0:
            gradient[form.first + turn // 2] += slope
        else:
            for at in range(form.first):
                gradient[at] += slope * form.slopes[group, effect, at]


@allocating
def _place(form: Any, group: int, pull: Array, whiten: Array, effects: Array, logs: Array) -> None:
    """Fill in a group's effects at each node, and their log prior plus the log volume."""
    count, volume, precision = len(whiten), 0.0, form.information[group].copy()
    for i, j, k in np.ndindex(count, count, count):
        precision[i, j] += whiten[k, i] * whiten[k, j]
    inverse, centre = inverse_factor(precision, np.arange(count), np.zeros(count)), np.zeros(count)
    for i in range(count):
        volume += math.log(inverse[i, i] * whiten[i, i])
        for j in range(i + 1):
            centre[i] += inverse[i, j] * pull[j]
    for node in range(len(logs)):
        logs[node] = volume
        for i in range(count):
            effects[node, i], score = 0.0, 0.0
            for j in range(i, count):
                effects[node, i] += inverse[j, i] * (centre[j] + form.nodes[node, j])
            for j in range(i + 1):
                score += whiten[i, j] * effects[node, j]
            logs[node] -= score * score / 2
