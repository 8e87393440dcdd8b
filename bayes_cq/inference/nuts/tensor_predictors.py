"""Each predictor's cells, written in PyTensor."""

from typing import Any

import numpy as np
import pytensor.tensor as pt

from bayes_cq.compiled.bending import AT_ONE, FLOOR, LEAST_SLOPE, MOST_LOG_SPREAD, SHARPNESS
from bayes_cq.design.design import Design
from bayes_cq.design.form import parts_of_g
from bayes_cq.design.products import ArrayModel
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
    eta = additive_cells(predictor.additive, sides[:-1], theta, shift)
    return through_form(predictor.design, sides[-1], theta, eta)


def through_form(design: Design, side: Array, theta: Any, eta: Any) -> Any:
    """u = g⁻¹(η / σ), as `design.form` has it."""
    form = design.form
    sums: list[Any] = []
    for columns, place, limit in zip(form.split(side), form.places, form.limits, strict=True):
        if columns.size:
            total = pt.dot(columns, theta[place])
            if form.spread_power and not sums:
                line = 1 - FLOOR + (1 + FLOOR) * form.spread_power * total
                total = pt.log((line + pt.sqrt(line**2 + 4 * FLOOR)) / 2) / form.spread_power
            total = pt.clip(total, -MOST_LOG_SPREAD, MOST_LOG_SPREAD)
            sums.append(total * (1 + (total / limit) ** 4) ** -0.25)
        else:
            sums.append(pt.zeros(len(side)))
    values = eta * pt.exp(-sums[0])[:, None]
    if not (form.shape or form.tail_basis.size):
        return values
    median, slopes = form.knots[len(form.knots) // 2], pt.ones((len(side), len(form.knots)))
    if shape := form.shape:
        parameters = theta[form.of_shape]
        series = AT_ONE + SHARPNESS * pt.dot(shape.basis, parameters[shape.series])
        stretch = pt.dot(shape.ends, parameters[shape.series.stop :])
        stretch = pt.exp(pt.clip(stretch, -MOST_LOG_SPREAD, MOST_LOG_SPREAD))
        median = median + parameters[0]
        slopes = slopes * (LEAST_SLOPE + pt.softplus(series) / SHARPNESS) * stretch
    if form.tail_basis.size:
        slopes = slopes * pt.exp(pt.stack(sums[1:], axis=1) @ form.tail_basis.T)
    return _inverse(form.knots, median, slopes, values)


def _inverse(knots: Array, median: Any, slopes: Any, values: Any) -> Any:
    """Each row's g is a quadratic between knots, and straight beyond them."""
    heights = median + slopes @ parts_of_g(knots, knots)[:, 1:].T
    # A column for each piece, the first and last of which do not bend.
    bends = slopes @ np.pad(np.diff(np.eye(len(knots))) / np.diff(knots), [(0, 0), (1, 1)])
    piece = pt.sum(values[..., None] >= heights[:, None], axis=-1)
    row, knot = pt.arange(values.shape[0])[:, None], pt.maximum(piece - 1, 0)
    rise, slope = values - heights[row, knot], slopes[row, knot]
    root = pt.sqrt(pt.sqr(slope) + 2 * bends[row, piece] * rise)
    return pt.as_tensor(knots)[knot] + 2 * rise / (slope + root)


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
