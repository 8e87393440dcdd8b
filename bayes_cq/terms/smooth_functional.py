"""``sff(w)``: the integral over t of a smooth function of the curve's value and of t."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from bayes_cq.data.covariates import Covariates
from bayes_cq.support.arrays import Array, even_places, row_chunks, row_kron
from bayes_cq.support.records import stored
from bayes_cq.support.splines import SplineBasis
from bayes_cq.terms.base import Axis, PlainFactor, Request
from bayes_cq.terms.functional import time_basis
from bayes_cq.terms.smooth import value_basis

_DEFAULT_SIZE = 8
_DISPLAY_VALUES, _DISPLAY_TIMES = 25, 48
_CHUNK_READINGS = 200_000


@stored("smooth_functional")
@dataclass(frozen=True, eq=False)
class SmoothFunctional(PlainFactor):
    """At each t, h averages zero over the training curves. It is straight beyond their values."""

    name: str
    grid: Array
    value_basis: SplineBasis
    time_basis: SplineBasis
    quadrature: Array
    #: The training mean of each function of the value, at each time.
    centre: Array

    reads_curve = True

    @classmethod
    def learn(cls, request: Request, covariates: Covariates, weights: Array) -> Self:
        curves = covariates.curves[request.name]
        of_value = value_basis(request, curves.values, request.size(0, _DEFAULT_SIZE))
        time_size = request.size(1, min(_DEFAULT_SIZE, len(curves.grid)))
        of_time, quadrature = time_basis(request, curves.grid, time_size)
        centre = (
            np.array([weights @ of_value(column) for column in curves.values.T]) / weights.sum()
        )
        return cls(request.name, curves.grid, of_value, of_time, quadrature, centre)

    @property
    def size(self) -> int:
        return self.value_basis.size * self.time_basis.size

    def columns(self, covariates: Covariates) -> Array:
        values = covariates.curves[self.name].values
        integrate = self.quadrature[:, None] * self.time_basis(self.grid)
        result = np.empty((len(values), self.size))
        for rows in row_chunks(len(values), _CHUNK_READINGS // len(self.grid)):
            expanded = self.value_basis(values[rows].ravel()).reshape(-1, *self.centre.shape)
            result[rows] = ((expanded - self.centre).mT @ integrate).reshape(-1, self.size)
        return result

    def time_functions(self) -> tuple[Array, Array]:
        return self.time_basis(self.grid), self.quadrature

    def penalties(self) -> dict[str, Array]:
        return {
            "w": np.repeat(self.value_basis.penalty, self.time_basis.size),
            "t": np.tile(self.time_basis.penalty, self.value_basis.size),
        }

    def display(self) -> tuple[tuple[Axis, ...], Array]:
        values = np.linspace(self.value_basis.lower, self.value_basis.upper, _DISPLAY_VALUES)
        shown = even_places(len(self.grid), _DISPLAY_TIMES)
        centred = self.value_basis(values)[:, None] - self.centre[shown]
        along_time = np.tile(self.time_basis(self.grid[shown]), (len(values), 1))
        axes = Axis("w", self.name, values), Axis("t", "t", self.grid[shown])
        return axes, row_kron(centred.reshape(len(along_time), -1), along_time)
