"""The learned shape in several draws, as a map between η / σ and link(F)."""

import numpy as np

from bayes_cq.design.shape import Shape
from bayes_cq.support.arrays import Array


class ShapeDraws:
    def __init__(self, shape: Shape, parameters: Array) -> None:
        self.shape, self.weights = shape, shape.weights(parameters)
        self.slopes, self.heights = shape.slopes(parameters)[0], self.weights @ shape.knot_features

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
