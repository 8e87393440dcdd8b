"""Each predictor's cells, written in PyTensor."""

from typing import Any

import numpy as np
import pytensor.tensor as pt

from bayes_cq.compiled.bending import AT_ONE, LEAST_SLOPE, MOST_LOG_SPREAD, SHARPNESS
from bayes_cq.design.design import Design
from bayes_cq.design.products import ArrayModel
from bayes_cq.design.shape import Shape
from bayes_cq.predictors.additive import Additive
from bayes_cq.predictors.base import Predictor
from bayes_cq.predictors.indexed import Indexed
from bayes_cq.predictors.spread_shape import SpreadShape
from bayes_cq.support.arrays import Array
from bayes_cq.support.splines import DEGREE


def sum_of_terms(products: ArrayModel, sides: list[Array], theta: Any) -> Any:
    """Σ A Θ Bᵀ."""
    blocks = zip(sides, products.slices, products.shapes, strict=True)
    along_y = [pt.dot(side, theta[place].reshape(shape)) for side, place, shape in blocks]
    return pt.concatenate(along_y, axis=1) @ products.all_bases.T


def additive_cells(predictor: Additive, sides: list[Array], theta: Any, shift: Any) -> Any:
    return sum_of_terms(predictor.products, sides, theta) + shift


def spread_shape_cells(predictor: SpreadShape, sides: list[Array], theta: Any, shift: Any) -> Any:
    """u = g⁻¹(η / σ), with log σ = z γ."""
    eta = additive_cells(predictor.additive, sides[:-1], theta, shift)
    return through_shape(predictor.design, sides[-1], theta, eta)


def through_shape(design: Design, spread_side: Array, theta: Any, eta: Any) -> Any:
    if spread_side.size:
        stop = design.shape_slice.start
        sums = pt.dot(spread_side, theta[stop - spread_side.shape[1] : stop])
        sums = pt.clip(sums, -MOST_LOG_SPREAD, MOST_LOG_SPREAD)
        eta = eta * pt.exp(-sums * (1 + (sums / design.spread_limit) ** 4) ** -0.25)[:, None]
    return (
        eta
        if design.shape is None
        else _inverse_shape(design.shape, theta[design.shape_slice], eta)
    )


def _inverse_shape(shape: Shape, parameters: Any, values: Any) -> Any:
    """g is a quadratic between knots, and straight beyond them."""
    series = AT_ONE + SHARPNESS * pt.dot(shape.basis, parameters[1:])
    slopes = LEAST_SLOPE + pt.softplus(series) / SHARPNESS
    heights = shape.median + parameters[0] + pt.dot(shape.knot_features.T @ shape.by_slope, slopes)
    bends = pt.concatenate([pt.zeros(1), pt.diff(slopes) / np.diff(shape.knots), pt.zeros(1)])
    piece = pt.sum(values[..., None] >= heights, axis=-1)
    knot = pt.maximum(piece - 1, 0)
    rise, slope = values - heights[knot], slopes[knot]
    root = pt.sqrt(pt.sqr(slope) + 2 * bends[piece] * rise)
    return pt.as_tensor(shape.knots)[knot] + 2 * rise / (slope + root)


def indexed_cells(predictor: Indexed, sides: list[Array], theta: Any, shift: Any) -> Any:
    """The outer predictor's, with one side a cubic spline of the index."""
    index, basis = predictor.index, predictor.index.smooth.basis
    alpha = pt.switch(index.free, theta[predictor.outer.size :], index.first)
    values = pt.dot(sides[-1], alpha) / pt.sqrt(alpha @ index.covariance @ alpha)
    intervals = len(basis.rotation) - DEGREE
    place = ((values - basis.lower) / (basis.upper - basis.lower) * intervals)[:, None]
    inside = pt.clip(place, 0, intervals)
    offset = inside - np.arange(-1, intervals + 2)
    wide, narrow = (pt.maximum(reach - abs(offset), 0) for reach in (2, 1))
    slope = pt.sign(offset) * (4 * narrow**2 - wide**2) / 2
    steps, reach = place - inside, (basis.levelling or 0.0) * intervals
    if reach:
        steps = pt.switch(basis.penalty > 0, reach * pt.tanh(steps / reach), steps)
    functions = (wide**3 - 4 * narrow**3) / 6 @ basis.rotation + slope @ basis.rotation * steps
    outer_sides = sides[:-1]
    outer_sides[predictor.block] = (functions - index.smooth.centre) / predictor.term.scale
    return cells_of(predictor.outer, outer_sides, theta, shift)


def cells_of(predictor: Predictor, sides: list[Array], theta: Any, shift: Any) -> Any:
    return PREDICTORS[type(predictor)](predictor, sides, theta, shift)


PREDICTORS: dict[type, Any] = {
    Additive: additive_cells,
    SpreadShape: spread_shape_cells,
    Indexed: indexed_cells,
}
