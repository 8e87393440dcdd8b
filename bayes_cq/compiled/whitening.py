"""NUTS's change of variables (see `inference.nuts.whitening`), with the prior and its Jacobian.

A point is log λ followed by the whitened coefficients. `to_coefficients` gives θ, and
`to_point` takes the log-likelihood's gradient in θ back to the point.

The last row of ``penalties`` is the precision of the unpenalised coefficients. The rows of
``constants`` are the whitening's rest, diagonal, pull and target.
"""

import math

import numpy as np

from bayes_cq.compiled.hyperpriors import density_of_log_lam
from bayes_cq.compiled.jit import allocating, inner, kernel
from bayes_cq.support.arrays import Array

Arrays = tuple[Array, Array, Array, Array]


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
def inverse_factor(coupling: Array, informed: Array, prior: Array) -> Array:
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


@kernel
def to_coefficients(point: Array, whitening: Arrays) -> Arrays:
    """θ; then the prior precision, and the informed block's C⁻¹ and mean, for `to_point`."""
    penalties, informed, coupling, constants = whitening
    size, count, lams = penalties.shape[1], len(informed), len(penalties) - 1
    is_rest, diagonal, pull, target = constants[0], constants[1], constants[2], constants[3]
    prior, theta, whitened = np.zeros(size), np.zeros(size), point[lams:]
    for j in range(lams + 1):
        _add_multiple(prior, math.exp(point[j]) if j < lams else 1.0, penalties[j], size)
    for at in range(size):
        variance = 1 / (prior[at] + diagonal[at])
        theta[at] = is_rest[at] * (pull[at] * variance + whitened[at] * np.sqrt(variance))

    inverse = inverse_factor(coupling, informed, prior)
    residual, mean, spread = np.zeros(count), np.zeros(count), np.zeros(count)
    for i in range(count):
        residual[i] = target[informed[i]] - _dot(coupling[i], theta, size)
        _add_multiple(mean, _dot(inverse[i], residual, i + 1), inverse[i], i + 1)
        _add_multiple(spread, whitened[informed[i]], inverse[i], i + 1)
    for i in range(count):
        theta[informed[i]] = mean[i] + spread[i]
    return theta, prior, inverse, mean


@kernel
def to_point(
    gradient: Array, parts: Arrays, hyper_forms: Array, point: Array, whitening: Arrays
) -> tuple[float, Array]:
    """The point's log prior density, and the log posterior's gradient. Overwrites ``gradient``."""
    theta, prior, inverse, mean = parts
    penalties, informed, coupling, constants = whitening
    size, count, lams = len(theta), len(informed), len(hyper_forms)
    is_rest, diagonal, pull = constants[0], constants[1], constants[2]
    by_point, by_prior, total = np.zeros(len(point)), np.zeros(size), 0.0
    whitened, by_whitened = point[lams:], by_point[lams:]
    for at in range(size):
        scale = 1 / (prior[at] + diagonal[at]) if is_rest[at] else 1.0
        total += (math.log(prior[at] * scale / (2 * math.pi)) - prior[at] * theta[at] ** 2) / 2
        gradient[at] -= prior[at] * theta[at]
        by_prior[at] = (1 / prior[at] - theta[at] * theta[at]) / 2

    # Back through the informed block. `solved` ends as P⁻¹ times the gradient.
    own, solved, by_block = np.zeros(count), np.zeros(count), np.zeros(count)
    for i in range(count):
        total += math.log(inverse[i, i])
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

    for j in range(lams):
        value, slope, _ = density_of_log_lam(hyper_forms[j], point[j])
        total += value
        by_point[j] = slope + math.exp(point[j]) * _dot(by_prior, penalties[j], size)
    return total, by_point
