"""Array types and the small array helpers that every stage uses."""

import itertools
from collections.abc import Iterator
from functools import cache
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
    """The Kronecker product of each row of ``left`` with the same row of ``right``.

    The result is stored by columns, and is quickest when the arguments are too.
    """
    product = np.multiply(left.T[:, None], right.T, order="C")
    return product.reshape(left.shape[1] * right.shape[1], len(left)).T


def join_columns(parts: list[Array]) -> Array:
    """``np.hstack``, stored by columns."""
    joined = np.empty((len(parts[0]), sum(part.shape[1] for part in parts)), order="F")
    return np.concatenate(parts, axis=1, out=joined)


@cache
def upper_triangle(size: int) -> tuple[Array, Array, Array]:
    """The rows and columns of a triangle's entries, and each symmetric entry's place among them."""
    left, right = np.triu_indices(size)
    place = np.empty((size, size), dtype=int)
    place[left, right] = place[right, left] = np.arange(len(left))
    return left, right, place


def column_pairs(matrix: Array) -> Array:
    """The product of each pair of columns, once, in the order of `upper_triangle`."""
    columns, (left, right, place) = matrix.T, upper_triangle(matrix.shape[1])
    if len(matrix) < 300:
        return (columns[left] * columns[right]).T
    # For long columns, a few more calls cost less than those two copies.
    products = np.empty((len(left), len(matrix)))
    for first, start in enumerate(place.diagonal().tolist()):
        out = products[start : start + len(columns) - first]
        np.multiply(columns[first], columns[first:], out=out)
    return products.T


def trapezoid_weights(points: Array) -> Array:
    """Weights that integrate a function known at the increasing ``points``."""
    padded = np.concatenate([points[:1], points, points[-1:]])
    return (padded[2:] - padded[:-2]) / 2


def mid_ranks(values: Array, weights: Array) -> tuple[Array, Array]:
    """The distinct values, and the share of the weight below each, with half of its own."""
    distinct, position = np.unique(values, return_inverse=True)
    mass = np.bincount(position, weights) / weights.sum()
    return distinct, np.cumsum(mass) - mass / 2


def weighted_quantile(values: Array, weights: Array, levels: Array | list[float]) -> Array:
    """Quantiles that stay the same when a row is split into copies that share its weight."""
    distinct, ranks = mid_ranks(values, weights)
    return np.interp(levels, ranks, distinct)


def deviation(values: Array, weights: Array) -> Array:
    """The weighted standard deviation, along the first axis."""
    shares = weights / weights.sum()
    return np.sqrt(shares @ (values - shares @ values) ** 2)


def fix_signs(columns: Array) -> Array:
    """Give eigenvectors a sign that does not depend on the BLAS that found them."""
    # An irregular probe, so that neither even nor odd vectors are orthogonal to it.
    probe = np.exp(np.linspace(0.0, 3.0, len(columns)))
    return columns * np.where(probe @ columns < 0, -1.0, 1.0)


def symmetric_power(matrix: Array, power: float, floor: float = 0.0) -> Array:
    """A power of a symmetric matrix whose eigenvalues are first raised to ``floor``."""
    values, vectors = np.linalg.eigh(matrix)
    return (vectors * np.maximum(values, floor) ** power) @ vectors.T


def step_chances(cdf: Array) -> Array:
    """The rise of each row of ``cdf`` at each column, from zero before the first."""
    # One flat subtraction is several times as fast as np.diff along short rows.
    flat, chances = cdf.ravel(), np.empty(cdf.shape)
    np.subtract(flat[1:], flat[:-1], out=chances.ravel()[1:])
    chances[:, 0] = cdf[:, 0]
    return chances


def consecutive(sizes: list[int]) -> list[slice]:
    """Slices of these sizes, end to end."""
    stops = itertools.accumulate(sizes)
    return [slice(stop - size, stop) for size, stop in zip(sizes, stops, strict=True)]


def sums_by(labels: Array, rows: Array) -> tuple[Array, Array]:
    """The distinct labels, and the sum of the rows that have each."""
    order = np.argsort(labels, kind="stable")
    present, starts = np.unique(labels[order], return_index=True)
    return present, np.add.reduceat(rows[order], starts)


def even_places(count: int, most: int) -> Array:
    """At most so many of ``count`` places, from the first to the last."""
    return np.linspace(0, count - 1, min(count, most)).round().astype(int)


def evenly_spread(order: Array, weights: Array, count: int) -> tuple[Array, Array]:
    """Rows at ``count`` even steps of the weight along ``order``, and how often each was met.

    They stay the same when a row is split into copies that share its weight.
    """
    marks = (np.arange(count) + 0.499) / count * weights.sum()
    return np.unique(order[np.searchsorted(np.cumsum(weights[order]), marks)], return_counts=True)
