"""FPCA's many small linear systems, for which a call to LAPACK costs more than the arithmetic."""

import math

import numpy as np

from bayes_cq.compiled.jit import allocating, inner, kernel
from bayes_cq.support.arrays import Array

# Systems that are worked on side by side: enough to vectorise, and few enough to stay in cache.
_SIDE_BY_SIDE = 96


@kernel
def sweep(packed: Array, place: Array) -> None:
    """In each column, turn the symmetric [[·, bᵀ], [b, A]] into [[·, (A⁻¹b)ᵀ], [A⁻¹b, −A⁻¹]].

    A is positive definite, and entry (i, j) is in row ``place[i, j]``.
    """
    size, systems = len(place), packed.shape[1]
    work, ratio = np.empty((len(packed), _SIDE_BY_SIDE)), np.empty((size, _SIDE_BY_SIDE))
    for start in range(0, systems, _SIDE_BY_SIDE):
        count = min(_SIDE_BY_SIDE, systems - start)
        for entry in range(len(packed)):
            _copy(work[entry], packed[entry, start:], count)
        for k in range(1, size):
            pivot = place[k, k]
            for at in range(count):
                work[pivot, at] = -1 / work[pivot, at]
            for i in range(size):
                if i == k:
                    continue
                edge = place[i, k]
                for at in range(count):
                    ratio[i, at] = -work[edge, at] * work[pivot, at]
                for j in range(i + 1):
                    entry = place[i, j]
                    for at in range(0 if j == k else count):
                        work[entry, at] -= work[edge, at] * ratio[j, at]
                _copy(work[edge], ratio[i], count)
        for entry in range(len(packed)):
            _copy(packed[entry, start:], work[entry], count)


@inner
def _copy(target: Array, source: Array, count: int) -> None:
    for at in range(count):
        target[at] = source[at]


@inner
def _tridiagonalise(matrix: Array, right: Array, start: int, mirrors: Array, moved: Array) -> None:
    """Reflect the system from row ``start`` on, keeping each Householder vector in ``mirrors``."""
    size = len(right)
    for k in range(start, size - 2):
        squares = 0.0
        for i in range(k + 1, size):
            squares += matrix[k, i] * matrix[k, i]
        if squares < 1e-290:
            continue
        edge = -math.copysign(math.sqrt(squares), matrix[k, k + 1])
        scale = 1 / math.sqrt(squares - edge * matrix[k, k + 1])
        matrix[k, k + 1] -= edge
        for i in range(k + 1, size):
            mirrors[k, i] = scale * matrix[k, i]
        matrix[k, k + 1] = edge
        _reflect(right, mirrors[k])
        along = 0.0
        for j in range(size):
            moved[j] = 0.0
        for i in range(k + 1, size):
            factor = mirrors[k, i]
            for j in range(size):
                moved[j] += factor * matrix[i, j]
        for j in range(size):
            along += moved[j] * mirrors[k, j]
        for j in range(size):
            moved[j] -= along / 2 * mirrors[k, j]
        for i in range(k + 1, size):
            factor, other = mirrors[k, i], moved[i]
            for j in range(size):
                matrix[i, j] -= factor * moved[j] + other * mirrors[k, j]


@inner
def _reflect(vector: Array, mirror: Array) -> None:
    along = 0.0
    for at in range(len(vector)):
        along += mirror[at] * vector[at]
    for at in range(len(vector)):
        vector[at] -= along * mirror[at]


@allocating
def _averaged_ridge(matrix: Array, right: Array, free: int, weights: Array, noise: float) -> float:
    """Overwrite ``right`` with (matrix + weight · I)⁻¹ right, averaged over the ``weights``.

    Each counts by its marginal likelihood, and spares the first ``free`` unknowns. Averaging, not
    picking the best, keeps EM's map continuous. Returns the average degrees of freedom.
    """
    size, count = len(right), len(weights)
    for k in range(free):
        for i in range(k + 1, size):
            factor = matrix[k, i] / matrix[k, k]
            right[i] -= factor * right[k]
            for j in range(k + 1, size):
                matrix[i, j] -= factor * matrix[k, j]
    # Once the system is tridiagonal, each weight costs one recurrence.
    mirrors = np.zeros((size + 1, size))
    _tridiagonalise(matrix, right, free, mirrors, mirrors[size])

    # Row i + 1 belongs to unknown i: the reciprocal of its pivot, and its right-hand side.
    reciprocal, solved = np.zeros((size + 1, count)), np.zeros((size + 2, count))
    evidence, freedom, slope, product = np.zeros((4, count))
    for at in range(count):
        evidence[at], freedom[at], product[at] = 0.0, size, (weights[at] / weights[0]) ** free
    for i in range(free, size):
        edge, middle, value = matrix[i - 1, i] if i > free else 0.0, matrix[i, i], right[i]
        for at in range(count):
            factor = edge * reciprocal[i, at]
            reciprocal[i + 1, at] = 1 / (middle + weights[at] - factor * edge)
            solved[i + 1, at] = value - factor * solved[i, at]
        for at in range(count):
            slope[at] = 1 + (edge * reciprocal[i, at]) ** 2 * slope[at]
            freedom[at] -= weights[at] * slope[at] * reciprocal[i + 1, at]
        for at in range(count):
            evidence[at] += solved[i + 1, at] ** 2 * reciprocal[i + 1, at] / noise
            product[at] *= weights[at] * reciprocal[i + 1, at]
        # The determinant is taken in parts that cannot underflow.
        for at in range(count if (size - 1 - i) % 20 == 0 else 0):
            evidence[at] += math.log(product[at])
            product[at] = 1.0

    best, total, used = -math.inf, 0.0, 0.0
    for at in range(count):
        best = evidence[at] if evidence[at] > best else best
    for at in range(count):
        evidence[at] = math.exp((evidence[at] - best) / 2)
        total += evidence[at]
        used += evidence[at] * freedom[at]
    for i in range(size - 1, free - 1, -1):
        edge, average = matrix[i, i + 1] if i + 1 < size else 0.0, 0.0
        for at in range(count):
            solved[i + 1, at] = (solved[i + 1, at] - edge * solved[i + 2, at]) * reciprocal[
                i + 1, at
            ]
            average += evidence[at] * solved[i + 1, at]
        right[i] = average / total
    for k in range(size - 3, free - 1, -1):
        _reflect(right, mirrors[k])
    for k in range(free - 1, -1, -1):
        for j in range(k + 1, size):
            right[k] -= matrix[k, j] * right[j]
        right[k] /= matrix[k, k]
    return used / total


@kernel
def smooth_columns(
    columns: Array,
    normal: Array,
    place: Array,
    targets: Array,
    offset: Array,
    prior_sd: Array,
    relative_weights: Array,
    noise: float,
) -> tuple[float, float]:
    """Refit each row of ``columns`` in turn by ridge regression, given the others.

    Their normal equations have the block ``normal[place[j, k]]``. The first, the mean, is shrunk
    toward −``offset`` with ``prior_sd[0]``, and its level and trend are free; the rest toward zero
    with ``prior_sd[1]``. Returns the degrees of freedom, and the fall in the sum of squares.
    """
    count, size = columns.shape
    matrix, right, weights = np.empty((size, size)), np.empty(size), np.empty(len(relative_weights))
    freedom, explained = 0.0, 0.0
    for j in range(count):
        own, scale, trace = place[j, j], prior_sd[1 if j else 0], 0.0
        for a in range(size):
            columns[j, a] = 0.0 if j else -offset[a]
            trace += normal[own, a, a]
        for a in range(size):
            right[a] = scale[a] * (targets[j, a] - _fitted(columns, normal, place[j], a))
            for b in range(size):
                matrix[a, b] = scale[a] * normal[own, a, b] * scale[b]
        for at in range(len(weights)):
            weights[at] = trace * relative_weights[at]
        freedom += _averaged_ridge(matrix, right, 0 if j else 2, weights, noise)
        for a in range(size):
            columns[j, a] += scale[a] * right[a]
    for j in range(count):
        for a in range(size):
            explained += columns[j, a] * (2 * targets[j, a] - _fitted(columns, normal, place[j], a))
    return freedom, explained


@inner
def _fitted(columns: Array, normal: Array, blocks: Array, row: int) -> float:
    total = 0.0
    for k in range(len(columns)):
        block = blocks[k]
        for at in range(columns.shape[1]):
            total += normal[block, row, at] * columns[k, at]
    return total
