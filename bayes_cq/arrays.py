"""Array types and the small array helpers that every stage uses."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]


def row_chunks(count: int, size: int) -> Iterator[slice]:
    """Cut ``count`` rows into slices of at most ``size`` rows, and at least one."""
    size = max(size, 1)
    for start in range(0, count, size):
        yield slice(start, min(start + size, count))


def row_kron(left: Array, right: Array) -> Array:
    """The Kronecker product of each row of ``left`` with the same row of ``right``."""
    product = left[:, :, None] * right[:, None, :]
    return product.reshape(len(left), left.shape[1] * right.shape[1])


def trapezoid_weights(points: Array) -> Array:
    """Weights that integrate a function known at the increasing ``points``."""
    half_steps = np.diff(points) / 2
    return np.append(half_steps, 0.0) + np.insert(half_steps, 0, 0.0)


def weighted_quantile(values: Array, weights: Array, levels: Array | list[float]) -> Array:
    """Quantiles that stay the same when a row is split into copies that share its weight."""
    distinct, position = np.unique(values, return_inverse=True)
    mass = np.bincount(position, weights) / weights.sum()
    return np.interp(levels, np.cumsum(mass) - mass / 2, distinct)


def fix_signs(columns: Array) -> Array:
    """Give eigenvectors a sign that does not depend on the BLAS that found them."""
    # An irregular probe, so that neither even nor odd vectors are orthogonal to it.
    probe = np.exp(np.linspace(0.0, 3.0, len(columns)))
    return columns * np.where(probe @ columns < 0, -1.0, 1.0)


def symmetric_power(matrix: Array, power: float, floor: float = 0.0) -> Array:
    """A power of a symmetric matrix whose eigenvalues are first raised to ``floor``."""
    values, vectors = np.linalg.eigh(matrix)
    return (vectors * np.maximum(values, floor) ** power) @ vectors.T


def positive_inverses(matrices: Array) -> Array:
    """Invert many small positive definite matrices, by Gauss-Jordan steps on all of them at once.

    At these sizes that is several times as fast as a call to LAPACK for each.
    """
    if len(matrices) < 100 or matrices.shape[-1] > 20:
        return np.linalg.inv(matrices)
    inverses = np.empty(matrices.shape)
    for some in row_chunks(len(matrices), 50_000 // max(matrices[0].size, 1)):
        work = np.moveaxis(matrices[some], 0, -1).copy()
        for k in range(len(work)):
            column = work[:, k].copy()
            work[:, k], work[k, k] = 0.0, 1.0
            row = work[k] / column[k]
            work -= column[:, None] * row
            work[k] = row
        inverses[some] = np.moveaxis(work, -1, 0)
    return inverses
