"""Array types and the small array helpers that every stage uses."""

import threading
from collections.abc import Iterator
from contextlib import AbstractContextManager
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import NDArray
from threadpoolctl import ThreadpoolController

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


@cache
def _thread_pools() -> ThreadpoolController:
    return ThreadpoolController()


class _BlasLimit:
    """The limit is one for the whole process, so it lasts until its last user has left."""

    def __init__(self) -> None:
        self.lock, self.users = threading.Lock(), 0
        self.limiter: Any = None

    def __enter__(self) -> None:
        with self.lock:
            if not self.users:
                self.limiter = _thread_pools().limit(limits=1, user_api="blas")
            self.users += 1

    def __exit__(self, *_: object) -> None:
        with self.lock:
            self.users -= 1
            if not self.users:
                self.limiter.restore_original_limits()


_BLAS_LIMIT = _BlasLimit()


def one_blas_thread() -> AbstractContextManager[None]:
    """Our products are small, and NumPy's and SciPy's thread pools fight over the cores."""
    return _BLAS_LIMIT
