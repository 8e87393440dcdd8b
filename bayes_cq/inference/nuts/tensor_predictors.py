"""Each predictor's cells, written in PyTensor."""

from typing import Any

import pytensor.tensor as pt

from bayes_cq.predictors.additive import Additive
from bayes_cq.support.arrays import Array


def additive_cells(predictor: Additive, sides: list[Array], theta: Any) -> Any:
    """η = Σ A Θ Bᵀ."""
    products = predictor.products
    blocks = zip(sides, products.slices, products.shapes, strict=True)
    along_y = [pt.dot(side, theta[place].reshape(shape)) for side, place, shape in blocks]
    return pt.concatenate(along_y, axis=1) @ products.all_bases.T
