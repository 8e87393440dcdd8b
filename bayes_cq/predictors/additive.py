"""The additive predictor: each term adds A Θ Bᵀ, so the cells are linear in θ."""

from functools import cached_property
from typing import Any

import numpy as np

from bayes_cq.data.covariates import Covariates
from bayes_cq.design.design import Design
from bayes_cq.design.products import ArrayModel
from bayes_cq.predictors.base import Linearisation, Predictor, times_step_covariance
from bayes_cq.predictors.curve_draws import CurveDraws
from bayes_cq.support.arrays import Array, consecutive, row_kron, step_chances


class Additive(Predictor):
    is_linear = True

    def __init__(self, design: Design, positions: Array) -> None:
        self.design, self.positions = design, positions
        is_usual = positions is design.thresholds.positions
        self.products = design.array_model if is_usual else design.array_model_at(positions)
        self.size = self.products.size

    @cached_property
    def shifts(self) -> Array:
        # Each response side starts with the constant.
        return np.concatenate([np.arange(a * b) % b == 0 for a, b in self.products.shapes])

    @cached_property
    def tail_products(self) -> ArrayModel:
        """Products with each response side summed over the positions at or above each one."""
        sums = [np.cumsum(basis[::-1], axis=0)[::-1] for basis in self.products.bases]
        return ArrayModel(sums, self.products.widths)

    def sides(self, recovered: Covariates) -> list[Array]:
        return self.design.sides(recovered)

    def linearise(self, sides: list[Array], theta: Array) -> Linearisation:
        return _Linear(self, sides, theta)

    def shift_columns(self, sides: list[Array]) -> list[Array]:
        return sides

    def straight(self, location: Array, steepness: float) -> Array:
        theta, ends = np.zeros(self.size), [0, -1]
        theta[self.shifts] = -steepness * location
        # The intercept's first two functions are the constant and the straight line.
        line = self.products.bases[0][ends, :2]
        theta[:2] += np.linalg.solve(line, steepness * self.positions[ends])
        return theta

    def curve_draws(self, sides: list[Array], thetas: Array) -> CurveDraws:
        products = self.products
        # The intercept is the first block, and the same for every row.
        baseline = products.bases[0] @ thetas[:, products.slices[0]].T
        bases = products.all_bases[:, products.basis_slices[0].stop :].copy()
        blocks = [
            np.ascontiguousarray(thetas[:, place].T).reshape(*shape, -1)
            for place, shape in zip(products.slices[1:], products.shapes[1:], strict=True)
        ]
        return CurveDraws(slice(0, len(sides[0])), baseline, bases, sides[1:], blocks, None)

    def changes(self, sides: list[Array], moved: Covariates, thetas: Array, mix: Array) -> Array:
        blocks = zip(self.sides(moved), sides, self.products.bases, strict=True)
        return np.hstack([row_kron(a - b, mix @ basis) for a, b, basis in blocks]) @ thetas.T

    def compiled(self, sides: list[Array]) -> Any:
        from bayes_cq.compiled.nuts_density import AdditiveForm

        shapes, (intercept, *bases) = self.products.shapes[1:], self.products.bases
        # Row and column 0 stand for the intercept, whose coefficients the form treats apart.
        rows, columns = (
            consecutive([1, *(shape[axis] for shape in shapes)])[1:] for axis in (0, 1)
        )
        places = [
            (a, b)
            for own_rows, own_columns in zip(rows, columns, strict=True)
            for a in range(own_rows.start, own_rows.stop)
            for b in range(own_columns.start, own_columns.stop)
        ]
        parts = np.hstack(sides), intercept, np.hstack([np.zeros((len(intercept), 1)), *bases])
        whole, shared, others = (np.array(part, order="C") for part in parts)
        return AdditiveForm(whole, shared, others, np.array(places, dtype=int).reshape(-1, 2))


class _Linear(Linearisation):
    def __init__(self, predictor: Additive, sides: list[Array], theta: Array) -> None:
        self.predictor, self.products, self.sides = predictor, predictor.products, sides
        self.cells = self.products.predictor(sides, theta)

    def pull_back(self, by_cell: Array) -> Array:
        return self.products.transposed(self.sides, by_cell)

    def pull_back_by_row(self, by_cell: Array) -> Array:
        return self.products.transposed_by_row(self.sides, by_cell)

    def gram(self, by_cell: Array) -> Array:
        return self.products.gram(self.sides, by_cell)

    def step_variance(self, cdf: Array, gain: Array | None, weights: Array) -> Array:
        if gain is not None:
            return self._variance_with_gain(gain * cdf * weights[:, None], gain * (1 - cdf))
        # GᵀZ is the sum of the basis over the positions at or above the step, so its second
        # moment is a Gram matrix of such sums, weighted by the chance of a step at each position.
        rooted = [side * np.sqrt(weights)[:, None] for side in self.sides]
        means = self.products.transposed_by_row(rooted, cdf)
        return self.predictor.tail_products.gram(rooted, step_chances(cdf)) - means.T @ means

    def _variance_with_gain(self, lower: Array, upper: Array) -> Array:
        """The sum, where a subject's cells at positions l ≤ m have covariance lower_l · upper_m."""
        bases, intercept = self.products.all_bases, self.products.bases[0]
        size, others = intercept.shape[1], bases.T[intercept.shape[1] :].copy()
        product = times_step_covariance(others, lower[:, None], upper[:, None])
        inner = np.empty((len(lower), bases.shape[1], bases.shape[1]))
        inner[:, size:] = np.tensordot(product, bases, axes=1)
        inner[:, :size, size:] = inner[:, size:, :size].mT
        # The intercept's side is the same for all, so its own part needs only their mean.
        triangle = np.triu(lower.T @ upper) / len(lower)
        inner[:, :size, :size] = intercept.T @ (triangle + np.triu(triangle, 1).T) @ intercept
        return self.products.gram_of_rows(self.sides, inner)
