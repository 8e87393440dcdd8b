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
# An effect may fall from full size to nothing between one lag and the next.
_LAGGED_SIZE = 32


def time_basis(request: Request, grid: Array, size: int) -> tuple[SplineBasis, Array]:
    """The basis in t, and the weights that integrate over t."""
    weights, cyclic = trapezoid_weights(grid), request.options.get("cyclic", False)
    if request.is_lagged:
        weights = np.ones(len(grid))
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
    #: Whether the prior leaves room for a narrow window, and not only for a broad effect.
    is_sharp: bool = False

    reads_curve = True

    @classmethod
    def learn(cls, request: Request, covariates: Covariates, weights: Array) -> Self:
        curves = covariates.curves[request.name]
        usual = _LAGGED_SIZE if request.is_lagged else USUAL_SIZE
        size = request.size(0, min(usual, len(curves.grid)))
        basis, quadrature = time_basis(request, curves.grid, size)
        centre = weights @ curves.values / weights.sum()
        return cls(request.name, curves.grid, basis, quadrature, centre, request.is_sharp)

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
        penalty = self.basis.penalty
        if not (self.is_sharp and penalty.any()):
            return {"t": penalty}
        # Its root is nearly the penalty of the first derivative. The prior is the mean of the two.
        relative = penalty / penalty[penalty > 0].min()
        return {"t": 2 * relative / (1 + np.sqrt(relative))}

    def display(self) -> tuple[tuple[Axis, ...], Array]:
        return (Axis("t", "t", self.grid),), self.basis(self.grid)
