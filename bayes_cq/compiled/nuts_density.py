"""A predictor and a likelihood joined in one compiled call, for NUTS.

Chains are threads. A gradient made of several calls takes Python's lock between them, and two
chains then run slower than one. A *form* is a tuple of arrays whose methods compile, and call the
same loops that empirical Bayes does:

- a predictor's has ``prepare(theta)``, ``cells(prepared, start, stop)`` for a block of subjects,
  and ``pull_back(prepared, kept, score, start, gradient)``;
- a likelihood's has ``total(predictor, theta, gradient)``, which adds its gradient and returns its
  value. The exact likelihood's is in `exact_density`.
"""

from typing import Any, NamedTuple

import numpy as np
from numba import types
from numba.extending import overload_method

from bayes_cq.compiled.bending import (
    feature_sums,
    knot_slopes,
    reciprocal_spreads,
    spread_and_shape,
)
from bayes_cq.compiled.bernoulli import derivatives
from bayes_cq.compiled.jit import OPTIONS, allocating, kernel
from bayes_cq.compiled.whitening import to_coefficients, to_point
from bayes_cq.support.arrays import Array

# A block's cells stay in cache from the predictor to the likelihood and back.
_BLOCK_ROWS = 128


class AdditiveForm(NamedTuple):
    #: All blocks' covariate sides, the intercept's basis, and a blank followed by the other bases.
    sides: Array
    intercept: Array
    bases: Array
    #: For each coefficient after the intercept's: its column of ``sides``, and of ``bases``.
    places: Array

    def prepare(self, theta: Array) -> Any:
        shared = self.intercept.shape[1]
        coefficients = np.zeros((self.sides.shape[1], self.bases.shape[1]))
        coefficients[0, 0] = 1.0
        for at in range(len(self.places)):
            coefficients[self.places[at, 0], self.places[at, 1]] = theta[shared + at]
        functions = np.empty((self.bases.shape[1], len(self.bases)))
        for point in range(len(self.bases)):
            for function in range(len(functions)):
                functions[function, point] = self.bases[point, function]
            for at in range(shared):
                functions[0, point] += self.intercept[point, at] * theta[at]
        return coefficients, functions

    def cells(self, prepared: Any, start: int, stop: int) -> tuple[Array, Any]:
        return np.dot(np.dot(self.sides[start:stop], prepared[0]), prepared[1]), 0

    def pull_back(
        self, prepared: Any, kept: Any, score: Array, start: int, gradient: Array
    ) -> None:
        shared, totals = self.intercept.shape[1], np.zeros(score.shape[1])
        for row in range(len(score)):
            for point in range(len(totals)):
                totals[point] += score[row, point]
        for point in range(len(totals)):
            for at in range(shared):
                gradient[at] += totals[point] * self.intercept[point, at]
        sums = np.dot(self.sides[start : start + len(score)].T, np.dot(score, self.bases))
        for at in range(len(self.places)):
            gradient[shared + at] += sums[self.places[at, 0], self.places[at, 1]]


class SpreadShapeForm(NamedTuple):
    additive: AdditiveForm
    #: Where γ starts in θ, and its side. The shape's parameters follow it.
    first: int
    side: Array
    limit: float
    #: `Shape.arrays` and `Shape.by_slope`, which are empty with a fixed shape.
    knots: Array
    basis: Array
    heights: Array
    by_slope: Array

    def prepare(self, theta: Array) -> Any:
        stop = self.first + self.side.shape[1]
        return self.additive.prepare(theta), theta[self.first : stop], theta[stop:]

    def cells(self, prepared: Any, start: int, stop: int) -> tuple[Array, Any]:
        return self.bend(prepared, self.additive.cells(prepared[0], start, stop)[0], start)

    def bend(self, prepared: Any, eta: Array, start: int) -> tuple[Array, Any]:
        sums = np.dot(self.side[start : start + len(eta)], prepared[1])
        scales, slopes = reciprocal_spreads(sums, self.limit)
        cells, gains = spread_and_shape(
            eta, scales, prepared[2], self.knots, self.basis, self.heights
        )
        return cells.copy(), (eta, cells, gains, scales, slopes)

    def pull_back(
        self, prepared: Any, kept: Any, score: Array, start: int, gradient: Array
    ) -> None:
        self.unbend(prepared, kept, score, start, gradient)
        self.additive.pull_back(prepared[0], 0, score, start, gradient)

    def unbend(self, prepared: Any, kept: Any, score: Array, start: int, gradient: Array) -> None:
        """Add the gradient in the spread and shape, and turn ``score`` into that of η."""
        (eta, cells, gains, scales, slopes), width = kept, self.side.shape[1]
        for row in range(len(score)):
            by_spread = 0.0
            for point in range(score.shape[1]):
                score[row, point] *= gains[row, point]
                by_spread -= score[row, point] * eta[row, point]
            for at in range(width):
                gradient[self.first + at] += by_spread * slopes[row] * self.side[start + row, at]
            scales[row] = -1 / scales[row]
        if len(self.knots):
            sums, of_shape = (
                feature_sums(cells, score, scales, self.knots),
                gradient[self.first + width :],
            )
            of_shape[0] += sums[0]
            rates = knot_slopes(prepared[2].reshape(1, -1), self.basis)[1]
            for k in range(len(self.knots)):
                by_slope = 0.0
                for feature in range(len(sums)):
                    by_slope += sums[feature] * self.by_slope[feature, k]
                for j in range(self.basis.shape[1]):
                    of_shape[1 + j] += by_slope * rates[0, k] * self.basis[k, j]


class IndicatorsForm(NamedTuple):
    link: int
    first_below: Array
    weights: Array

    def total(self, predictor: Any, theta: Array, gradient: Array) -> float:
        prepared, subjects, total = predictor.prepare(theta), len(self.weights), 0.0
        for start in range(0, subjects, _BLOCK_ROWS):
            cells, kept = predictor.cells(prepared, start, min(start + _BLOCK_ROWS, subjects))
            first_below, weights = self.first_below[start:], self.weights[start:]
            values = derivatives(self.link, cells, np.empty((len(cells), 0)), first_below, weights)
            for row in range(len(values)):
                total += weights[row] * values[row]
            predictor.pull_back(prepared, kept, cells, start, gradient)
        return total


def _compile_method(name: str) -> None:
    """Let compiled code call this method of any form."""

    @overload_method(types.BaseNamedTuple, name, jit_options=OPTIONS, strict=False)
    def _method(form: Any, *arguments: Any) -> Any:
        method = allocating(getattr(form.instance_class, name))
        return lambda form, *arguments: method(form, *arguments)


for _name in ("prepare", "cells", "bend", "unbend", "pull_back", "total"):
    _compile_method(_name)


@kernel
def log_density(
    point: Array,
    predictor: Any,
    likelihood: Any,
    rate: float,
    hyper_forms: Array,
    penalties: Array,
    informed: Array,
    coupling: Array,
    constants: Array,
) -> tuple[float, Array]:
    """`inference.nuts.density.Density`, for a predictor's and a likelihood's form."""
    theta, prior, inverse, mean = to_coefficients(point, penalties, informed, coupling, constants)
    gradient = np.zeros(len(theta))
    value = likelihood.total(predictor, theta, gradient)
    for at in range(len(gradient)):
        gradient[at] *= rate
    of_prior, by_point = to_point(
        gradient,
        theta,
        prior,
        inverse,
        mean,
        hyper_forms,
        point,
        penalties,
        informed,
        coupling,
        constants,
    )
    return rate * value + of_prior, by_point
