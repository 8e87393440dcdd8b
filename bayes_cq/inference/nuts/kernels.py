"""The posterior density of `graph.py` and its gradient, written by hand and compiled by Numba.

PyTensor takes about a minute to compile that graph, again for each new shape. This compiles once,
in seconds, for every model.
"""

import math

import numpy as np

from bayes_cq.arrays import Array
from bayes_cq.compiled.jit import allocating, inner, kernel
from bayes_cq.compiled.logistic import row_derivatives

LINK_CODES = {"logit": 0, "probit": 1, "cloglog": 2}


@inner
def _probit_row(cells: Array, first: int) -> float:
    """Turn a subject's η into its scores, and return its log-likelihood."""
    total = 0.0
    for at in range(len(cells)):
        sign = 1.0 if at >= first else -1.0
        margin, ratio = sign * cells[at], 0.0
        log_density = -margin * margin / 2 - math.log(2 * math.pi) / 2
        if margin < -30.0:
            ratio = -margin - 1 / (margin + 2 / (margin + 3 / margin))
            total += log_density - math.log(ratio)
        elif not margin > 8.0:
            cdf = math.erfc(-margin / 2**0.5) / 2
            ratio = math.exp(log_density) / cdf
            total += math.log(cdf)
        cells[at] = sign * ratio
    return total


@inner
def _cloglog_row(cells: Array, first: int) -> float:
    total = 0.0
    for at in range(len(cells)):
        eta = cells[at]
        hazard = math.exp(eta)
        if at < first:
            total, cells[at] = total - hazard, -hazard
        elif eta < -30.0:
            total, cells[at] = total + eta, 1.0
        elif eta > 4.0:
            cells[at] = 0.0
        else:
            cdf = -math.expm1(-hazard)
            total, cells[at] = total + math.log(cdf), hazard * (1 - cdf) / cdf
    return total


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


@inner
def _likelihood(
    theta: Array,
    gradient: Array,
    subjects: Array,
    bases: Array,
    layout: Array,
    link: int,
    along_y: Array,
    by_basis: Array,
) -> float:
    """The tempered log-likelihood; its gradient is added to ``gradient``.

    A row of ``subjects`` is the first threshold at or above Y, the row's power, and its covariate
    sides. A row of ``layout`` is, for one of ``bases``: where its coefficients start in θ, their
    stride, their first column of ``subjects``, and how many there are (none for the intercept's).
    The last two arguments are zeroed working space.
    """
    size = bases.shape[1]
    baseline, by_baseline, cells = along_y[0], along_y[1], along_y[2]
    # θ regrouped by basis function, so that the loops over covariates are contiguous.
    grouped, by_grouped = by_basis[: len(bases)], by_basis[len(bases) :]
    first_effect = 0
    for basis in range(len(bases)):
        start, stride, _, count = layout[basis]
        if count == 0:
            _add_multiple(baseline, theta[start], bases[basis], size)
            first_effect += 1
        for at in range(count):
            grouped[basis, at] = theta[start + at * stride]

    total = 0.0
    for row in range(len(subjects)):
        for at in range(size):
            cells[at] = baseline[at]
        for basis in range(first_effect, len(bases)):
            side, count = subjects[row, layout[basis, 2] :], layout[basis, 3]
            _add_multiple(cells, _dot(side, grouped[basis], count), bases[basis], size)
        first, power = int(subjects[row, 0]), subjects[row, 1]
        if link == 0:
            total += power * row_derivatives(cells, along_y[3], first, 1.0)
        elif link == 1:
            total += power * _probit_row(cells, first)
        else:
            total += power * _cloglog_row(cells, first)
        _add_multiple(by_baseline, power, cells, size)
        for basis in range(first_effect, len(bases)):
            side, count = subjects[row, layout[basis, 2] :], layout[basis, 3]
            _add_multiple(by_grouped[basis], power * _dot(cells, bases[basis], size), side, count)

    for basis in range(len(bases)):
        start, stride, _, count = layout[basis]
        if count == 0:
            gradient[start] += _dot(by_baseline, bases[basis], size)
        for at in range(count):
            gradient[start + at * stride] += by_grouped[basis, at]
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
    along_y, by_basis = np.zeros((4, bases.shape[1])), np.zeros((2 * len(bases), subjects.shape[1]))
    total += _likelihood(theta, gradient, subjects, bases, layout, link, along_y, by_basis)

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
