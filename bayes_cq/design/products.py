"""Products with the design matrix X, which has a row for each (subject, threshold).

That matrix is never built. Terms that share a response side B form a block A ⊗ B, with
coefficients Θ, and every product comes from small ones with A and B. For cell weights W,

    Xθ = Σ A Θ Bᵀ,    XᵀW has the part AᵀW B,
    Xᵀ diag(W) X has the entries Σ_i Σ_l (A_ia A'_ic) W_il (B_lb B'_ld).

The last is a matrix product of the sides' column pairs, W, and the bases' column pairs; `_Pair`
picks the cheaper order. This is the array algebra of Currie, Durban and Eilers (2006),
"Generalized linear array models with applications to multidimensional smoothing".
"""

from dataclasses import dataclass
from functools import cached_property
from itertools import combinations_with_replacement

import numpy as np

from bayes_cq.support.arrays import Array, column_pairs, consecutive, row_kron, upper_triangle


@dataclass(frozen=True, eq=False)
class _Pair:
    """Two blocks, the wider first. Their part of XᵀWX sums side products times basis products."""

    first: int
    second: int
    #: The distinct products of the response sides' columns, (thresholds, products).
    products: Array
    #: Whether the covariate sides' products are few enough to write out, and how many there are.
    narrow: bool
    count: int
    #: For each entry of the part, its place among the (side product, basis product) sums.
    place: Array

    @classmethod
    def of(cls, model: "ArrayModel", first: int, second: int) -> "_Pair":
        (a, b), (other_a, other_b) = model.shapes[first], model.shapes[second]
        of_sides = np.arange(a * other_a).reshape(a, other_a)
        if first == second:
            products, of_bases = column_pairs(model.bases[first]), upper_triangle(b)[2]
            if narrow := a < 2 * products.shape[1]:
                of_sides = upper_triangle(a)[2]
        else:
            products = row_kron(model.bases[first], model.bases[second])
            of_bases, narrow = np.arange(b * other_b).reshape(b, other_b), a <= b * other_b
        place = of_sides[:, None, :, None] * products.shape[1] + of_bases[:, None, :]
        return cls(first, second, products, narrow, of_sides[-1, -1] + 1, place.reshape(a * b, -1))

    def side_products(self, sides: list[Array]) -> Array:
        first, second = sides[self.first], sides[self.second]
        return column_pairs(first) if self.first == self.second else row_kron(first, second)

    @property
    def subjects_first(self) -> bool:
        """Whether it is cheaper to sum over subjects before thresholds."""
        return self.narrow and self.count <= self.products.shape[1]

    def over_subjects(self, sides: list[Array], by_row: Array) -> Array:
        """The sums, given each row's sums over thresholds."""
        if self.narrow:
            return self.side_products(sides).T @ by_row
        return sides[self.first].T @ row_kron(sides[self.second], by_row)


class ArrayModel:
    """The response side of each block, and the width of its covariate side.

    Methods take ``sides``, the blocks' covariate sides for the same few rows. They are
    quickest when those are stored by columns.
    """

    def __init__(self, bases: list[Array], widths: list[int]) -> None:
        self.bases, self.widths = bases, widths
        self.shapes = [(width, basis.shape[1]) for width, basis in zip(widths, bases, strict=True)]
        self.slices = consecutive([a * b for a, b in self.shapes])
        self.size = self.slices[-1].stop
        self.all_bases = np.hstack(bases)
        self.basis_slices = consecutive([b for _, b in self.shapes])

    @cached_property
    def _pairs(self) -> list[_Pair]:
        widest_first = sorted(range(len(self.bases)), key=lambda block: -self.widths[block])
        return [_Pair.of(self, *pair) for pair in combinations_with_replacement(widest_first, 2)]

    def by_column(self, theta: Array) -> Array:
        """What each column of the covariate sides adds to η at each threshold."""
        parts = zip(self.bases, self.slices, self.shapes, strict=True)
        return np.vstack([theta[block].reshape(shape) @ basis.T for basis, block, shape in parts])

    def predictor(self, sides: list[Array], theta: Array) -> Array:
        """η for each row and threshold."""
        lefts, rights = [], []
        for side, basis, block, (a, b) in zip(
            sides, self.bases, self.slices, self.shapes, strict=True
        ):
            # Θ joins whichever side leaves the shorter sum for each cell.
            coefficients = theta[block].reshape(a, b)
            lefts.append(side.T if a <= b else coefficients.T @ side.T)
            rights.append(coefficients @ basis.T if a <= b else basis.T)
        return np.concatenate(lefts).T @ np.concatenate(rights)

    def transposed(self, sides: list[Array], cells: Array) -> Array:
        """Xᵀ · cells."""
        parts = [
            (side.T @ cells) @ basis if a <= b else side.T @ (cells @ basis)
            for side, basis, (a, b) in zip(sides, self.bases, self.shapes, strict=True)
        ]
        return np.concatenate(parts, axis=None)

    def transposed_by_row(self, sides: list[Array], cells: Array) -> Array:
        """Each row's share of Xᵀ · cells, (rows, coefficients)."""
        along_y, result = self.all_bases.T @ cells.T, np.empty((self.size, len(cells)))
        for side, part, block, shape in zip(
            sides, self.basis_slices, self.slices, self.shapes, strict=True
        ):
            np.multiply(side.T[:, None], along_y[part], out=result[block].reshape(*shape, -1))
        return result.T

    def gram(self, sides: list[Array], cells: Array) -> Array:
        """Xᵀ diag(cells) X."""
        result = np.empty((self.size, self.size))
        for pair in self._pairs:
            if pair.subjects_first:
                sums = (pair.side_products(sides).T @ cells) @ pair.products
            else:
                sums = pair.over_subjects(sides, (pair.products.T @ cells.T).T)
            self._put(result, pair, sums)
        return result

    def gram_of_rows(self, sides: list[Array], inner: Array) -> Array:
        """Σ_i X_iᵀ M_i X_i, given the symmetric ``inner[i]`` = Bᵀ M_i B over ``all_bases``."""
        result = np.empty((self.size, self.size))
        for pair in self._pairs:
            part = inner[:, self.basis_slices[pair.first], self.basis_slices[pair.second]]
            if pair.first == pair.second:
                part = part[:, *upper_triangle(part.shape[1])[:2]]
            self._put(result, pair, pair.over_subjects(sides, part.reshape(len(part), -1)))
        return result

    def _put(self, matrix: Array, pair: _Pair, sums: Array) -> None:
        """Write a pair's part, and its mirror image."""
        rows, columns = self.slices[pair.first], self.slices[pair.second]
        part = sums.take(pair.place)
        matrix[rows, columns], matrix[columns, rows] = part, part.T

    def variances(self, sides: list[Array], covariance: Array) -> Array:
        """The diagonal of X · covariance · Xᵀ, as rows by thresholds."""
        lefts, rights = [], []
        for pair in self._pairs:
            part = covariance[self.slices[pair.first], self.slices[pair.second]]
            factors = np.bincount(pair.place.ravel(), part.ravel()).reshape(pair.count, -1)
            if pair.first != pair.second:
                factors *= 2
            if pair.subjects_first:
                lefts.append(pair.side_products(sides).T)
            elif pair.narrow:
                lefts.append(factors.T @ pair.side_products(sides).T)
            else:
                first, second = sides[pair.first], sides[pair.second]
                half = factors.reshape(first.shape[1], -1).T @ first.T
                half = half.reshape(second.shape[1], -1, len(second))
                lefts.append(np.einsum("aqi,ia->qi", half, second))
            rights.append(factors @ pair.products.T if pair.subjects_first else pair.products.T)
        return np.concatenate(lefts).T @ np.concatenate(rights)
