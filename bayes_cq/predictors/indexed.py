"""Another predictor, one of whose covariate sides is a function of an index that θ sets too.

G is that predictor's at the current index m, followed by (∂cell / ∂m) · ∂m / ∂α.
"""

from dataclasses import dataclass, fields
from functools import cached_property

import numpy as np

from bayes_cq.data.covariates import Covariates
from bayes_cq.design.design import Design
from bayes_cq.predictors.base import Linearisation, Predictor, times_step_covariance
from bayes_cq.predictors.curve_draws import CurveDraws
from bayes_cq.support.arrays import Array

# For the slope of a cubic, in standard deviations of the index.
_STEP = 1e-4


class Indexed(Predictor):
    """Its sides are the outer predictor's, at the first index, and then the index's columns."""

    def __init__(self, design: Design, outer: Predictor) -> None:
        assert design.index is not None and design.index_term is not None
        self.design = design
        self.outer = outer
        self.index = design.index
        self.term = design.index_term
        self.positions, self.size, self.block = outer.positions, design.size, len(design.blocks) - 1
        self.along_y = self.term.response_side(self.positions)

    @cached_property
    def shifts(self) -> Array:
        return np.pad(self.outer.shifts, (0, self.size - self.outer.size))

    def sides(self, recovered: Covariates) -> list[Array]:
        return [*self.outer.sides(recovered), self.index.inner_side(recovered)]

    def side_at(self, index: Array) -> Array:
        return self.index.at(index) / self.term.scale

    def linearise(self, sides: list[Array], theta: Array) -> Linearisation:
        return _AtIndex(self, sides, theta)

    def shift_columns(self, sides: list[Array]) -> list[Array]:
        return self.outer.shift_columns(sides[:-1])

    def straight(self, location: Array, steepness: float) -> Array:
        return np.append(
            self.outer.straight(location, steepness), self.index.first * self.index.free
        )

    def curve_draws(self, sides: list[Array], thetas: Array) -> CurveDraws:
        plain = self.outer.curve_draws(sides[:-1], thetas[:, : self.outer.size])
        indices = sides[-1] @ self.index.weights(thetas[:, self.outer.size :])[0].T
        parts = {field.name: getattr(plain, field.name) for field in fields(plain)}
        return _IndexDraws(**(parts | {"sides": [*plain.sides[:-1], indices]}), predictor=self)

    def changes(self, sides: list[Array], moved: Covariates, thetas: Array, mix: Array) -> Array:
        before, after = (self.curve_draws(each, thetas) for each in (sides, self.sides(moved)))
        change = (mix @ before.bases)[:, None] @ (after.along_y - before.along_y)
        return change[:, 0] * before.scale_and_shift[0]


@dataclass(frozen=True, kw_only=True)
class _IndexDraws(CurveDraws):
    """The last of ``sides`` is each row's index in each draw."""

    predictor: Indexed

    @cached_property
    def along_y(self) -> Array:
        others = [
            np.tensordot(*pair, axes=1) for pair in zip(self.sides[:-1], self.blocks, strict=False)
        ]
        own = self.predictor.side_at(self.sides[-1].T) @ self.blocks[-1].transpose(2, 0, 1)
        return np.ascontiguousarray(np.concatenate([*others, own.transpose(1, 2, 0)], axis=1))


class _AtIndex(Linearisation):
    def __init__(self, predictor: Indexed, sides: list[Array], theta: Array) -> None:
        index, self.count = predictor.index, predictor.outer.size
        weights, deviation = index.weights(theta[self.count :])
        values, outer_sides = sides[-1] @ weights, sides[:-1]
        outer_sides[predictor.block] = predictor.side_at(values)
        self.outer = predictor.outer.linearise(outer_sides, theta[: self.count])
        self.cells = self.outer.cells
        self.by_weight = (
            (sides[-1] - np.outer(values, index.covariance @ weights)) * index.free / deviation
        )
        slopes = (predictor.side_at(values + _STEP) - predictor.side_at(values - _STEP)) / (
            2 * _STEP
        )
        surface = theta[predictor.design.slices[predictor.term.label]].reshape(predictor.term.shape)
        self.by_index = slopes @ surface @ predictor.along_y.T * self.outer.gain

    def pull_back(self, by_cell: Array) -> Array:
        return np.append(
            self.outer.pull_back(by_cell), np.vecdot(by_cell, self.by_index) @ self.by_weight
        )

    def pull_back_by_row(self, by_cell: Array) -> Array:
        own = np.vecdot(by_cell, self.by_index)[:, None] * self.by_weight
        return np.hstack([self.outer.pull_back_by_row(by_cell), own])

    def gram(self, by_cell: Array) -> Array:
        return self._bordered(self.outer.gram(by_cell), by_cell * self.by_index)

    def step_variance(self, cdf: Array, gain: Array | None, weights: Array) -> Array:
        gains = 1.0 if gain is None else gain
        product = times_step_covariance(self.by_index, gains * cdf, gains * (1 - cdf))
        corner = self.outer.step_variance(cdf, gain, weights)
        return self._bordered(corner, weights[:, None] * product)

    def _bordered(self, corner: Array, product: Array) -> Array:
        """Σ G_iᵀ M_i G_i, from the outer predictor's part and each M_i times ∂cells / ∂m."""
        border = self.by_weight.T @ self.pull_back_by_row(product)
        return np.block([[corner, border[:, : self.count].T], [border]])
