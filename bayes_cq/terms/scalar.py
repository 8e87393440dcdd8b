"""``x``: a numeric column with a linear effect."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from bayes_cq.data.covariates import Covariates
from bayes_cq.support.arrays import Array
from bayes_cq.support.records import stored
from bayes_cq.terms.base import Axis, PlainFactor, Request, check_spread


@stored("scalar")
@dataclass(frozen=True, eq=False)
class Scalar(PlainFactor):
    name: str
    centre: float

    @classmethod
    def learn(cls, request: Request, covariates: Covariates, weights: Array) -> Self:
        values = covariates.numbers[request.name]
        check_spread(request.name, values)
        return cls(request.name, float(np.average(values, weights=weights)))

    @property
    def size(self) -> int:
        return 1

    def columns(self, covariates: Covariates) -> Array:
        return covariates.numbers[self.name][:, None] - self.centre

    def display(self) -> tuple[tuple[Axis, ...], Array]:
        return (), np.ones((1, 1))
