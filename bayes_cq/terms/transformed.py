"""``log(x)`` and ``s(sqrt(x))``: another factor, of a function of a numeric column."""

from dataclasses import dataclass, replace
from typing import Self

from bayes_cq.data.covariates import Covariates
from bayes_cq.data.domains import checked_values
from bayes_cq.specification.functions import applied
from bayes_cq.support.arrays import Array
from bayes_cq.support.records import stored
from bayes_cq.terms.base import Axis, Factor, PlainFactor, Request


@stored("transformed")
@dataclass(frozen=True, eq=False)
class Transformed(Factor):
    """Its name is the column's, so that contrasts and plots work in the column's own units."""

    name: str
    function: str
    inner: Factor

    @classmethod
    def of(
        cls, request: Request, covariates: Covariates, weights: Array, kind: type[PlainFactor]
    ) -> Self:
        name, function = request.name, request.function
        inner = kind.learn(
            replace(request, name=applied(function, name)),
            _mapped(covariates, function, name),
            weights,
        )
        return cls(name, function, inner)

    @property
    def size(self) -> int:
        return self.inner.size

    def columns(self, covariates: Covariates) -> Array:
        return self.inner.columns(_mapped(covariates, self.function, self.name))

    def rises(self) -> Array | None:
        return self.inner.rises()

    def penalties(self) -> dict[str, Array]:
        return self.inner.penalties()

    def display(self) -> tuple[tuple[Axis, ...], Array]:
        return self.inner.display()


def _mapped(covariates: Covariates, function: str, name: str) -> Covariates:
    values = checked_values(function, name, covariates.numbers[name], covariates.rows)
    return replace(covariates, numbers={applied(function, name): values})
