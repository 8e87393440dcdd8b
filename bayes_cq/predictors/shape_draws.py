"""The map from η through the spread and the shape to link(F): at one θ, and in many draws."""

from typing import Self

import numpy as np

from bayes_cq.design.design import Design
from bayes_cq.design.shape import Shape
from bayes_cq.support.arrays import Array

#: `Shape.arrays` for a fixed shape.
NO_SHAPE = np.empty(0), np.empty((0, 0)), np.empty((0, 0))


def scales_of(design: Design, sums: Array) -> tuple[Array, Array]:
    """1 / σ from the sums of the spread's terms, and the slope of log σ in those."""
    from bayes_cq.compiled.bending import reciprocal_spreads

    scales, slopes = reciprocal_spreads(sums.flatten(), design.spread_limit)
    return scales.reshape(sums.shape), slopes.reshape(sums.shape)


def through_shape(
    shape: Shape | None, parameters: Array, eta: Array, scales: Array
) -> tuple[Array, Array]:
    """The cells, and their slopes in η."""
    from bayes_cq.compiled.bending import spread_and_shape

    arrays = shape.arrays if shape else NO_SHAPE
    return spread_and_shape(np.ascontiguousarray(eta), scales, parameters.copy(), *arrays)


class ShapeDraws:
    def __init__(self, shape: Shape, slopes: Array, medians: Array) -> None:
        """From g′ at the knots and g at the median, in each draw."""
        self.shape, self.slopes, self.weights = shape, slopes, slopes @ shape.by_slope.T
        self.weights[:, 0] += medians
        self.heights = self.weights @ shape.knot_features

    @classmethod
    def of(cls, shape: Shape, parameters: Array) -> Self:
        return cls(shape, shape.slopes(parameters)[0], shape.median + parameters[:, 0])

    def levels(self, cells: Array) -> Array:
        """g at a list of ``cells`` in every draw, (cells, draws)."""
        return self.shape.features(cells).T @ self.weights.T

    def unbend(self, cells: Array, draws: Array) -> Array:
        """g of each row of ``cells``, in that row's draw."""
        return np.einsum("fil,if->il", self.shape.features(cells), self.weights[draws])

    def bend(self, values: Array, draws: Array, scales: Array) -> tuple[Array, Array]:
        """g⁻¹ of each row of ``values`` times its scale, and the slope of that in the values."""
        from bayes_cq.compiled.bending import bend

        rows = np.require(values, float, ["C", "W"])
        return bend(rows, scales, self.shape.knots, self.heights, self.slopes, draws)
