"""A predictor and a likelihood joined in one compiled call, for NUTS.

Chains are threads. A gradient made of several calls takes Python's lock between them, and two
chains then run slower than one. A *form* is a tuple of arrays whose methods compile, and call the
same loops that empirical Bayes does:

- a predictor's has ``prepare(theta)``, ``cells(prepared, start, stop)`` for a block of subjects,
  and ``pull_back(prepared, kept, score, start, gradient)``;
- a likelihood's has ``total(predictor, theta, gradient)``, which adds its gradient and returns its
  value. The exact likelihood's is in `exact_density`.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numba import types
from numba.extending import overload_method

from bayes_cq.compiled.bending import bend, knot_slopes, limited, part_sums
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
    """`design.form.LocalForm`, whose names these are."""

    additive: AdditiveForm
    side: Array
    #: For each coefficient of the spread and the tails: its place in θ, its column and its sum.
    places: Array
    limits: Array
    power: float
    by_sum: Array
    knots: Array
    #: Where the shape starts in θ, and its functions. A fixed shape has none.
    first: int
    basis: Array
    ends: Array

    def prepare(self, theta: Array) -> Any:
        coefficients = np.zeros((len(self.limits), self.side.shape[1]))
        for at in range(len(self.places)):
            coefficients[self.places[at, 2], self.places[at, 1]] = theta[self.places[at, 0]]
        parameters = np.zeros((1, 1 + self.basis.shape[1] + self.ends.shape[1]))
        for at in range(parameters.shape[1] if self.basis.shape[1] else 0):
            parameters[0, at] = theta[self.first + at]
        slopes, rates = knot_slopes(parameters, self.basis, self.ends)
        median = self.knots[len(self.knots) // 2] + parameters[0, 0]
        return self.additive.prepare(theta), coefficients, median, slopes[0], rates[0]

    def cells(self, prepared: Any, start: int, stop: int) -> tuple[Array, Any]:
        return self.bend(prepared, self.additive.cells(prepared[0], start, stop)[0], start)

    def bend(self, prepared: Any, eta: Array, start: int) -> tuple[Array, Any]:
        sums, rates = limited(
            np.dot(prepared[1], self.side[start : start + len(eta)].T), self.limits, self.power
        )
        slopes = np.dot(sums.T, self.by_sum)
        spreads = np.empty(len(eta))
        medians = np.empty(len(eta))
        for row in range(len(eta)):
            spreads[row] = math.exp(sums[0, row])
            medians[row] = spreads[row] * prepared[2]
            for k in range(len(self.knots)):
                factor = math.exp(slopes[row, k]) if len(self.limits) > 1 else spreads[row]
                slopes[row, k] = factor * prepared[3][k]
        cells, gains = bend(eta, self.knots, medians, slopes)
        return cells.copy(), (cells, gains, spreads, slopes, rates)

    def pull_back(
        self, prepared: Any, kept: Any, score: Array, start: int, gradient: Array
    ) -> None:
        self.unbend(prepared, kept, score, start, gradient)
        self.additive.pull_back(prepared[0], 0, score, start, gradient)

    def unbend(self, prepared: Any, kept: Any, score: Array, start: int, gradient: Array) -> None:
        """Add the gradient in the form, and turn ``score`` into that of η."""
        cells, gains, spreads, slopes, rates = kept
        for row in range(len(score)):
            for point in range(score.shape[1]):
                score[row, point] *= gains[row, point]
        by_part, by_sum = part_sums(cells, score, self.knots), np.zeros((len(score), len(rates)))
        totals = np.zeros(by_part.shape[1])
        for row in range(len(score)):
            totals[0] -= by_part[row, 0] * spreads[row]
            by_sum[row, 0] = -by_part[row, 0] * spreads[row] * prepared[2] * rates[0, row]
            for k in range(len(self.knots)):
                by_slope = -by_part[row, 1 + k] * slopes[row, k]
                totals[1 + k] += by_slope
                for which in range(len(self.limits)):
                    by_sum[row, which] += by_slope * self.by_sum[which, k] * rates[which, row]
        sums = np.dot(self.side[start : start + len(score)].T, by_sum)
        for at in range(len(self.places)):
            gradient[self.places[at, 0]] += sums[self.places[at, 1], self.places[at, 2]]
        series = self.basis.shape[1]
        for k in range(len(self.knots)):
            for j in range(series):
                gradient[self.first + 1 + j] += totals[1 + k] * prepared[4][k] * self.basis[k, j]
            for end in range(self.ends.shape[1]):
                gradient[self.first + 1 + series + end] += totals[1 + k] * self.ends[k, end]
        if series:
            gradient[self.first] += totals[0]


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

        def call(form: Any, *arguments: Any) -> Any:
            return method(form, *arguments)

        # The linker knows a function by its name, its types and a count that each process keeps.
        # Under one name, cached code of one method could stand in for another's.
        call.__qualname__ += f"_{name}"
        return call


for _name in ("prepare", "cells", "bend", "unbend", "pull_back", "total"):
    _compile_method(_name)


@kernel
def log_density(
    point: Array, predictor: Any, likelihood: Any, rate: float, hyper_forms: Array, whitening: Any
) -> tuple[float, Array]:
    """`inference.nuts.density.Density`, for a predictor's and a likelihood's form."""
    parts = to_coefficients(point, whitening)
    gradient = np.zeros(len(parts[0]))
    value = likelihood.total(predictor, parts[0], gradient)
    for at in range(len(gradient)):
        gradient[at] *= rate
    of_prior, by_point = to_point(gradient, parts, hyper_forms, point, whitening)
    return rate * value + of_prior, by_point
