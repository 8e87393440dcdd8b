"""The posterior density of `graph.py` and its gradient, written by hand and compiled by Numba.

PyTensor takes about a minute to compile that graph, again for each new shape. This compiles once,
in seconds, for every model.
"""

import math

import numpy as np

from bayes_cq.arrays import Array
from bayes_cq.compiled.jit import allocating, inner, kernel
from bayes_cq.compiled.logistic import both_chances

LINK_CODES = {"logit": 0, "probit": 1, "cloglog": 2}


# Each link turns one threshold's η − baseline, for a block of subjects, into their scores. A
# subject's log-likelihood builds up as ``logs`` plus the log of ``factors``.


@inner
def _logit(
    cells: Array, baseline: float, point: int, firsts: Array, logs: Array, factors: Array
) -> None:
    for at in range(len(cells)):
        sign = 1.0 if point >= firsts[at] else -1.0
        margin = sign * (cells[at] + baseline)
        larger, smaller = both_chances(margin)
        # One log serves all thresholds. The root keeps 2000 of them from underflowing.
        factors[at] *= larger * 2**0.5
        logs[at] += (margin - abs(margin) - math.log(2.0)) / 2
        cells[at] = sign * (smaller if margin > 0 else larger)


@inner
def _probit(cells: Array, baseline: float, point: int, firsts: Array, logs: Array) -> None:
    for at in range(len(cells)):
        sign = 1.0 if point >= firsts[at] else -1.0
        margin, ratio = sign * (cells[at] + baseline), 0.0
        log_density = -margin * margin / 2 - math.log(2 * math.pi) / 2
        if margin < -30.0:
            ratio = -margin - 1 / (margin + 2 / (margin + 3 / margin))
            logs[at] += log_density - math.log(ratio)
        elif not margin > 8.0:
            cdf = math.erfc(-margin / 2**0.5) / 2
            ratio = math.exp(log_density) / cdf
            logs[at] += math.log(cdf)
        cells[at] = sign * ratio


@inner
def _cloglog(cells: Array, baseline: float, point: int, firsts: Array, logs: Array) -> None:
    for at in range(len(cells)):
        eta = cells[at] + baseline
        hazard = math.exp(eta)
        if point < firsts[at]:
            term, cells[at] = -hazard, -hazard
        elif eta < -30.0:
            term, cells[at] = eta, 1.0
        elif eta > 4.0:
            term, cells[at] = 0.0, 0.0
        else:
            cdf = -math.expm1(-hazard)
            term, cells[at] = math.log(cdf), hazard * (1 - cdf) / cdf
        logs[at] += term


@inner
def _add_multiple(target: Array, factor: float, source: Array, count: int) -> None:
    for at in range(count):
        target[at] += factor * source[at]


@inner
def _dot(left: Array, right: Array, count: int) -> float:
    total = 0.0
    for at in range(count):
        total += left[at] * right[at]
    return total


@allocating
def _likelihood(
    theta: Array, gradient: Array, subjects: Array, bases: Array, layout: Array, link: int
) -> float:
    """The tempered log-likelihood; its gradient is added to ``gradient``.

    ``subjects`` is (blocks, columns, rows). Its columns are the first threshold at or above Y, the
    row's power, and the covariate sides. ``bases`` starts with the intercept's. A row of ``layout``
    is, for one of the others: where its coefficients start in θ, their stride, their first column
    of ``subjects``, and how many there are.
    """
    rows, size, shared = subjects.shape[2], bases.shape[1], len(bases) - len(layout)
    along_y, cells = np.zeros((len(layout), rows)), np.zeros((size, rows))
    baseline, by_baseline = np.zeros(size), np.zeros(size)
    for basis in range(shared):
        _add_multiple(baseline, theta[basis], bases[basis], size)
    total = 0.0
    # Iterating over the array itself would hide from Numba that its blocks are contiguous.
    for place in range(len(subjects)):
        block = subjects[place]
        firsts, powers, logs, factors = block[0], block[1], np.zeros(rows), np.ones(rows)
        for basis in range(len(layout)):
            start, stride, column, count = layout[basis]
            for row in range(rows):
                along_y[basis, row] = 0.0
            for at in range(count):
                _add_multiple(along_y[basis], theta[start + at * stride], block[column + at], rows)
        np.dot(bases[shared:].T, along_y, cells)
        for point in range(size):
            if link == 0:
                _logit(cells[point], baseline[point], point, firsts, logs, factors)
            elif link == 1:
                _probit(cells[point], baseline[point], point, firsts, logs)
            else:
                _cloglog(cells[point], baseline[point], point, firsts, logs)
            by_baseline[point] += _dot(cells[point], powers, rows)
        for row in range(rows):
            total += powers[row] * (logs[row] + math.log(factors[row]))
        np.dot(bases[shared:], cells, along_y)
        for basis in range(len(layout)):
            start, stride, column, count = layout[basis]
            for row in range(rows):
                along_y[basis, row] *= powers[row]
            for at in range(count):
                gradient[start + at * stride] += _dot(along_y[basis], block[column + at], rows)
    for basis in range(shared):
        gradient[basis] += _dot(by_baseline, bases[basis], size)
    return total


@allocating
def _inverse_factor(coupling: Array, informed: Array, prior: Array) -> Array:
    """C⁻¹, where C Cᵀ is the informed block of the posterior precision."""
    count = len(informed)
    factor, inverse = np.zeros((count, count)), np.zeros((count, count))
    for i in range(count):
        for j in range(i):
            entry = coupling[i, informed[j]] - _dot(factor[i], factor[j], j)
            factor[i, j] = entry * inverse[j, j]
            _add_multiple(inverse[i], -factor[i, j], inverse[j], j + 1)
        pivot = coupling[i, informed[i]] + prior[informed[i]] - _dot(factor[i], factor[i], i)
        inverse[i, i] = 1.0
        for j in range(i + 1):
            inverse[i, j] /= np.sqrt(pivot)
    return inverse


@allocating
def _given_lam(
    prior: Array,
    whitened: Array,
    informed: Array,
    coupling: Array,
    constants: Array,
    subjects: Array,
    bases: Array,
    layout: Array,
    link: int,
) -> tuple[float, Array, Array, Array]:
    """The log density, its gradients in the prior precision and in ``whitened``, and θ.

    The rows of ``constants`` are the whitening's rest, diagonal, pull and target.
    """
    size, count = len(prior), len(informed)
    is_rest, diagonal, pull, target = constants[0], constants[1], constants[2], constants[3]
    theta, gradient, by_prior = np.zeros(size), np.zeros(size), np.zeros(size)
    total = 0.0
    for at in range(size):
        variance = 1 / (prior[at] + diagonal[at])
        theta[at] = is_rest[at] * (pull[at] * variance + whitened[at] * np.sqrt(variance))
        total += math.log(prior[at] * (variance if is_rest[at] else 1.0) / (2 * math.pi)) / 2

    inverse = _inverse_factor(coupling, informed, prior)
    residual, mean, spread = np.zeros(count), np.zeros(count), np.zeros(count)
    for i in range(count):
        residual[i] = target[informed[i]] - _dot(coupling[i], theta, size)
        _add_multiple(mean, _dot(inverse[i], residual, i + 1), inverse[i], i + 1)
        _add_multiple(spread, whitened[informed[i]], inverse[i], i + 1)
        total += math.log(inverse[i, i])
    for i in range(count):
        theta[informed[i]] = mean[i] + spread[i]

    for at in range(size):
        gradient[at] = -prior[at] * theta[at]
        total += gradient[at] * theta[at] / 2
        by_prior[at] = (1 / prior[at] - theta[at] * theta[at]) / 2
    total += _likelihood(theta, gradient, subjects, bases, layout, link)

    # Back through the informed block. `solved` ends as P⁻¹ times the gradient.
    by_whitened, own = np.zeros(size), np.zeros(count)
    solved, by_block = np.zeros(count), np.zeros(count)
    for i in range(count):
        own[i] = gradient[informed[i]]
        half, noise, entries = _dot(inverse[i], own, i + 1), whitened[informed[i]], inverse[i]
        by_whitened[informed[i]] = half
        for j in range(i + 1):
            through_factor = noise * (solved[j] + half * entries[j] / 2)
            by_block[j] -= entries[j] * (through_factor + entries[j] / 2)
            solved[j] += half * entries[j]
    for i in range(count):
        by_prior[informed[i]] += by_block[i] - solved[i] * mean[i]
        _add_multiple(gradient, -solved[i], coupling[i], size)
    for at in range(size):
        if is_rest[at]:
            variance = 1 / (prior[at] + diagonal[at])
            by_whitened[at] = gradient[at] * np.sqrt(variance)
            moved = gradient[at] * pull[at] * variance + by_whitened[at] * whitened[at] / 2
            by_prior[at] -= (moved + 0.5) * variance
    return total, by_prior, by_whitened, theta


@kernel
def log_density(
    point: Array,
    hyper_forms: Array,
    penalties: Array,
    informed: Array,
    coupling: Array,
    constants: Array,
    subjects: Array,
    bases: Array,
    layout: Array,
    link: int,
) -> tuple[float, Array, Array]:
    """At log λ followed by the whitened coefficients: the log density, its gradient, and θ.

    The last row of ``penalties`` is the precision of the unpenalised coefficients.
    """
    count, size = len(hyper_forms), penalties.shape[1]
    prior, gradient = np.zeros(size), np.zeros(len(point))
    for j in range(count + 1):
        _add_multiple(prior, math.exp(point[j]) if j < count else 1.0, penalties[j], size)
    total, by_prior, by_whitened, theta = _given_lam(
        prior, point[count:], informed, coupling, constants, subjects, bases, layout, link
    )
    _add_multiple(gradient[count:], 1.0, by_whitened, size)
    for j in range(count):
        constant, slope, wall, steepness, tail, knee = hyper_forms[j]
        height, odds = wall * math.exp(steepness * point[j]), math.exp(-point[j] - knee)
        total += constant + slope * point[j] - height - tail * math.log1p(odds)
        gradient[j] = slope - steepness * height + tail * odds / (1 + odds)
        gradient[j] += math.exp(point[j]) * _dot(by_prior, penalties[j], size)
    return total, gradient, theta
