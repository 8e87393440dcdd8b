"""A number in the spread: its straight line, and a bend that the prior can remove.

A spread that grows in step with x, or is least in the middle, is no straight line in log σ. The
bend is smooth in a *place* half way between the number's rank and its share of the range. So it has
room where most subjects are, and also along a long tail.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from bayes_cq.data.covariates import Covariates
from bayes_cq.support.arrays import Array, mid_ranks
from bayes_cq.support.records import stored
from bayes_cq.support.splines import SplineBasis
from bayes_cq.terms.base import Axis, Factor, stretched
from bayes_cq.terms.term import Term

#: The name of the bend's penalty.
BEND = "bend"
_SIZE = 5
# Places are interpolated between this many, which smooths over the noise in the ranks.
_KNOTS = 17


@stored("bent")
@dataclass(frozen=True, eq=False)
class LineWithBend(Factor):
    """The first column is the line's. The others have no mean or trend over the training rows."""

    name: str
    line: Factor
    #: The line's values at equally spaced places.
    knots: Array
    basis: SplineBasis
    #: The regression of the basis on a constant and the line.
    trend: Array

    @classmethod
    def of(cls, line: Factor, covariates: Covariates, weights: Array, stretch: float) -> Self:
        values = line.columns(covariates)[:, 0]
        # Values that differ only by rounding, as means do, must share a rank.
        unit = np.ptp(values) / 2**30
        distinct, ranks = mid_ranks(np.round((values - values.min()) / unit), weights)
        distinct = values.min() + unit * distinct
        places = (ranks - ranks[0]) / np.ptp(ranks) + (distinct - distinct[0]) / np.ptp(distinct)
        knots = np.interp(np.linspace(0, 1, _KNOTS), places / 2, distinct)
        variance = np.average(values**2, weights=weights)
        whole = SplineBasis.make(0, 1, stretched(_SIZE, stretch))
        basis = replace(
            whole,
            rotation=np.sqrt(variance) * whole.rotation[:, 1:],
            # A line in the places is a bend in the values, and counts as the smoothest of them.
            penalty=np.maximum(whole.penalty[1:], whole.penalty[2]),
        )
        bends = basis(_places(values, knots))
        trend = np.array([weights, weights * values / variance]) @ bends / weights.sum()
        return cls(line.name, line, knots, basis, trend)

    @property
    def size(self) -> int:
        return 1 + self.basis.size

    def columns(self, covariates: Covariates) -> Array:
        line = self.line.columns(covariates)
        bends = self.basis(_places(line[:, 0], self.knots))
        return np.hstack([line, bends - self.trend[0] - line * self.trend[1]])

    def penalties(self) -> dict[str, Array]:
        return {BEND: np.append(0.0, self.basis.penalty)}

    def display(self) -> tuple[tuple[Axis, ...], Array]:
        """The line's slope."""
        return (), np.eye(1, self.size)


def _places(values: Array, knots: Array) -> Array:
    return np.interp(values, knots, np.linspace(0, 1, len(knots)))


def has_bend(term: Term) -> bool:
    return isinstance(term.factors[0], LineWithBend)
