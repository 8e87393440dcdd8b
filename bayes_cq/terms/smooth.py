"""``s(x)``: a smooth function of a numeric column."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from bayes_cq.data.covariates import Covariates
from bayes_cq.specification.grammar import PERIODS
from bayes_cq.support.arrays import Array
from bayes_cq.support.errors import DataError, DataWarning, warn
from bayes_cq.support.records import stored
from bayes_cq.support.splines import SplineBasis
from bayes_cq.terms.base import Axis, PlainFactor, Request, check_spread

_DEFAULT_SIZE = 10
_DISPLAY_POINTS = 50
# The slope at an end rests on its last few subjects, and may even have the wrong sign. Beyond the
# range it gives way to the overall trend, within about half of a default knot interval.
_LEVELLING = 0.05
# A trend that was free to bend is no guide to what lies many ranges away.
_STRAIGHT_FOR = 1.5
_DIRECTIONS = {"increasing": 1, "decreasing": -1, None: 0}


def value_basis(request: Request, values: Array, size: int) -> SplineBasis:
    """Functions of a covariate's value, without those that other terms already hold.

    The intercept always holds the constant; a linear term of the same covariate holds the line.
    """
    basis = SplineBasis.make(values.min(), values.max(), max(size, 4))
    kept = slice(2 if request.overlapped else 1, size)
    rotation = np.ascontiguousarray(basis.rotation[:, kept])
    return replace(basis, rotation=rotation, penalty=basis.penalty[kept])


def _cyclic_basis(name: str, values: Array, cyclic: bool | float | str, size: int) -> SplineBasis:
    steps = np.diff(np.unique(values))
    if cyclic is True:
        # Months 1 to 12 close the circle one step after the last. Otherwise the two ends meet.
        period = steps.sum() + steps[0] * bool(np.allclose(steps, steps[0]))
    else:
        period = PERIODS[cyclic] if isinstance(cyclic, str) else cyclic
    if len(np.unique(np.round((values - values.min()) / period % 1, 9) % 1)) < 3:
        raise DataError(
            f"{name!r} takes under three values within its period, {period:g}. Check cyclic=."
        )
    basis = SplineBasis.make(values.min(), values.min() + period, max(size, 4), cyclic=True)
    return replace(basis, rotation=basis.rotation[:, 1:].copy(), penalty=basis.penalty[1:])


@stored("smooth")
@dataclass(frozen=True, eq=False)
class Smooth(PlainFactor):
    """Averages zero over the training rows, and follows its trend for a while beyond them."""

    name: str
    basis: SplineBasis
    centre: Array
    #: 1 if the response rises with the column, −1 if it falls, and 0 if it is free to do both.
    direction: int = 0

    @classmethod
    def learn(cls, request: Request, covariates: Covariates, weights: Array) -> Self:
        name, values = request.name, covariates.numbers[request.name]
        check_spread(name, values)
        size, distinct = request.size(0, _DEFAULT_SIZE), len(np.unique(values))
        if distinct == 2 and request.overlapped:
            raise DataError(f"{name!r} takes two values, so s({name}) adds nothing. Remove it.")
        if distinct < size:
            warn(
                f"{name!r} takes only {distinct} values, so s({name}) has a basis of {distinct} "
                f"functions, not {size}.",
                DataWarning,
            )
        if cyclic := request.options.get("cyclic"):
            basis = _cyclic_basis(name, values, cyclic, min(size, distinct))
        else:
            basis = value_basis(request, values, min(size, distinct))
            basis = replace(basis, levelling=_LEVELLING, straight_for=_STRAIGHT_FOR)
        direction = _DIRECTIONS[request.options.get("monotone")]
        direction *= -1 if request.function.startswith("^-") else 1
        return cls(name, basis, weights @ basis(values) / weights.sum(), direction)

    @property
    def is_cyclic(self) -> bool:
        return self.basis.cyclic

    def rises(self) -> Array | None:
        # A spline whose B-spline coefficients fall does so too, and a lower η is a higher response.
        return -self.direction * np.diff(self.basis.rotation, axis=0) if self.direction else None

    @property
    def size(self) -> int:
        return self.basis.size

    def limited_to(self, training: Covariates) -> int | None:
        """The number of values, if it set the size of the basis."""
        distinct = len(np.unique(training.numbers[self.name]))
        return distinct if distinct <= self.size + 2 else None

    def columns(self, covariates: Covariates) -> Array:
        return self.basis(covariates.numbers[self.name]) - self.centre

    def penalties(self) -> dict[str, Array]:
        return {"x": self.basis.penalty}

    def display(self) -> tuple[tuple[Axis, ...], Array]:
        points = np.linspace(self.basis.lower, self.basis.upper, _DISPLAY_POINTS)
        return (Axis("x", self.name, points),), self.basis(points) - self.centre
