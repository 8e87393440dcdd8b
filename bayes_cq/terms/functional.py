"""``ff(w)``: the integral of a curve against a coefficient function."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from bayes_cq.data.covariates import Covariates
from bayes_cq.support.arrays import Array, row_chunks, trapezoid_weights
from bayes_cq.support.errors import OptionError
from bayes_cq.support.records import stored
from bayes_cq.support.splines import SplineBasis
from bayes_cq.terms.base import Axis, PlainFactor, Request

USUAL_SIZE = 20


def time_basis(request: Request, grid: Array, size: int) -> tuple[SplineBasis, Array]:
    """The basis in t, and the weights that integrate over t."""
    weights, cyclic = trapezoid_weights(grid), request.options.get("cyclic", False)
    if cyclic is False:
        return SplineBasis.make(grid[0], grid[-1], size), weights
    span = grid[-1] - grid[0]
    # Hours 0 to 23 close the circle one step after the last reading.
    period = span * len(grid) / (len(grid) - 1) if cyclic is True else cyclic
    if period < span * (1 - 1e-9):
        raise OptionError(
            f"The curves {request.name!r} span {span:g}, more than their period, cyclic={period}. "
            "Give the period in the units of t."
        )
    weights[[0, -1]] += (period - span) / 2
    return SplineBasis.make(grid[0], grid[0] + period, size, cyclic=True), weights


@stored("functional")
@dataclass(frozen=True, eq=False)
class Functional(PlainFactor):
    name: str
    grid: Array
    basis: SplineBasis
    quadrature: Array
    centre: Array

    reads_curve = True

    @classmethod
    def learn(cls, request: Request, covariates: Covariates, weights: Array) -> Self:
        curves = covariates.curves[request.name]
        size = request.size(0, min(USUAL_SIZE, len(curves.grid)))
        basis, quadrature = time_basis(request, curves.grid, size)
        centre = weights @ curves.values / weights.sum()
        return cls(request.name, curves.grid, basis, quadrature, centre)

    @property
    def size(self) -> int:
        return self.basis.size

    def columns(self, covariates: Covariates) -> Array:
        values = covariates.curves[self.name].values
        integrate = self.quadrature[:, None] * self.basis(self.grid)
        result = np.empty((len(values), self.size))
        for rows in row_chunks(len(values), 10_000):
            result[rows] = (values[rows] - self.centre) @ integrate
        return result

    def time_functions(self) -> tuple[Array, Array]:
        return self.basis(self.grid), self.quadrature

    def inner_products(self) -> Array:
        # On a coarse grid the quadrature does not leave the basis orthonormal.
        values = self.basis(self.grid)
        return values.T @ (self.quadrature[:, None] * values) / self.quadrature.sum()

    def penalties(self) -> dict[str, Array]:
        return {"t": self.basis.penalty}

    def display(self) -> tuple[tuple[Axis, ...], Array]:
        return (Axis("t", "t", self.grid),), self.basis(self.grid)
