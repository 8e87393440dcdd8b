"""Products with the design matrix, which has a row for each (subject, threshold).

That matrix is never built. Terms that share a response side B form a block A ⊗ B, and every
product comes from small ones with A and B (Currie, Durban and Eilers' array models).
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bayes_cq.arrays import Array, row_kron


@dataclass(frozen=True, eq=False)
class _Pair:
    """Two blocks, and the products of their response sides' columns."""

    first: int
    second: int
    #: Distinct products, (thresholds, products).
    products: Array
    #: Which product belongs to each (column of the first, column of the second).
    place: Array
    #: Whether it is cheaper to sum over subjects before thresholds.
    subjects_first: bool


class ArrayModel:
    """The response side of each block, and the width of its covariate side.

    Methods take ``sides``, the blocks' covariate sides for the same few rows.
    """

    def __init__(self, bases: list[Array], widths: list[int]) -> None:
        self.bases, self.widths = bases, widths
        self.shapes = [(width, basis.shape[1]) for width, basis in zip(widths, bases, strict=True)]
        self.slices = _consecutive([a * b for a, b in self.shapes])
        self.size = self.slices[-1].stop
        self.all_bases = np.hstack(bases)
        self.basis_slices = _consecutive([b for _, b in self.shapes])

    @cached_property
    def constant_in_y(self) -> Array:
        """Which coefficients only shift η: each response side starts with the constant."""
        return np.concatenate([np.arange(a * b) % b == 0 for a, b in self.shapes])

    @cached_property
    def _pairs(self) -> list[_Pair]:
        pairs = []
        widest_first = sorted(range(len(self.bases)), key=lambda block: -self.widths[block])
        for rank, first in enumerate(widest_first):
            for second in widest_first[rank:]:
                shape = self.shapes[first][1], self.shapes[second][1]
                left, right = np.triu_indices(shape[0]) if first == second else np.indices(shape)
                left, right = left.ravel(), right.ravel()
                place = np.empty(shape, dtype=int)
                place[left, right] = np.arange(len(left))
                if first == second:
                    place[right, left] = place[left, right]
                products = self.bases[first][:, left] * self.bases[second][:, right]
                subjects_first = self.widths[first] * self.widths[second] <= len(left)
                pairs.append(_Pair(first, second, products, place, subjects_first))
        return pairs

    def y_coefficients(self, sides: list[Array], theta: Array) -> Array:
        """Each row's coefficients on ``all_bases``. Leading axes of ``theta`` come first."""
        return np.concatenate(
            [
                side @ theta[..., block].reshape(*theta.shape[:-1], *shape)
                for side, block, shape in zip(sides, self.slices, self.shapes, strict=True)
            ],
            axis=-1,
        )

    def predictor(self, sides: list[Array], theta: Array) -> Array:
        """η for each row and threshold."""
        return self.y_coefficients(sides, theta) @ self.all_bases.T

    def own_predictor(self, sides: list[Array], thetas: Array) -> Array:
        """η where each row has its own coefficients, the same row of ``thetas``."""
        parts = [
            np.einsum("ia,iab->ib", side, thetas[:, block].reshape(-1, *shape))
            for side, block, shape in zip(sides, self.slices, self.shapes, strict=True)
        ]
        return np.hstack(parts) @ self.all_bases.T

    def transposed(self, sides: list[Array], cells: Array) -> Array:
        """Xᵀ · cells."""
        along_y = cells @ self.all_bases
        blocks = zip(sides, self.basis_slices, strict=True)
        return np.concatenate([(side.T @ along_y[:, part]).ravel() for side, part in blocks])

    def transposed_by_row(self, sides: list[Array], cells: Array) -> Array:
        """Each row's share of Xᵀ · cells, (rows, coefficients)."""
        along_y = cells @ self.all_bases
        blocks = zip(sides, self.basis_slices, strict=True)
        return np.hstack([row_kron(side, along_y[:, part]) for side, part in blocks])

    def gram(self, sides: list[Array], cells: Array) -> Array:
        """Xᵀ diag(cells) X."""
        result = np.empty((self.size, self.size))
        for pair in self._pairs:
            first, second = sides[pair.first], sides[pair.second]
            if pair.subjects_first:
                sums = (row_kron(first, second).T @ cells) @ pair.products
            else:
                sums = first.T @ row_kron(second, cells @ pair.products)
            sums = sums.reshape(first.shape[1], second.shape[1], -1)
            self._put(result, pair, sums[:, :, pair.place])
        return result

    def gram_of_rows(self, sides: list[Array], inner: Array) -> Array:
        """Σ_i X_iᵀ M_i X_i, given ``inner[i]`` = Bᵀ M_i B over ``all_bases``."""
        result = np.empty((self.size, self.size))
        for pair in self._pairs:
            first, second = sides[pair.first], sides[pair.second]
            part = inner[:, self.basis_slices[pair.first], self.basis_slices[pair.second]]
            sums = first.T @ row_kron(second, part.reshape(len(first), -1))
            self._put(result, pair, sums.reshape(first.shape[1], -1, *pair.place.shape))
        return result

    def _put(self, matrix: Array, pair: _Pair, sums: Array) -> None:
        """Write a block, given with axes (a, a', b, b'), and its mirror image."""
        rows, columns = self.slices[pair.first], self.slices[pair.second]
        block = sums.transpose(0, 2, 1, 3).reshape(rows.stop - rows.start, -1)
        matrix[rows, columns], matrix[columns, rows] = block, block.T

    def variances(self, sides: list[Array], covariance: Array) -> Array:
        """The diagonal of X · covariance · Xᵀ, as rows by thresholds."""
        lefts, rights = [], []
        for pair in self._pairs:
            first, second = sides[pair.first], sides[pair.second]
            block = covariance[self.slices[pair.first], self.slices[pair.second]]
            block = block.reshape(*self.shapes[pair.first], *self.shapes[pair.second])
            block = block.transpose(0, 2, 1, 3).reshape(-1, pair.place.size)
            if pair.first == pair.second:
                block = block @ (pair.place.reshape(-1, 1) == np.arange(pair.products.shape[1]))
            else:
                block = 2 * block
            if pair.subjects_first:
                lefts.append(row_kron(first, second))
                rights.append(pair.products @ block.T)
            else:
                half = first @ block.reshape(first.shape[1], -1)
                lefts.append((second[:, None, :] @ half.reshape(*second.shape, -1))[:, 0])
                rights.append(pair.products)
        return np.hstack(lefts) @ np.hstack(rights).T


def _consecutive(sizes: list[int]) -> list[slice]:
    stops = np.cumsum(sizes).tolist()
    return [slice(stop - size, stop) for size, stop in zip(sizes, stops, strict=True)]
