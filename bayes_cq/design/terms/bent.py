"""A number in the spread: its straight line, and a bend that the prior can remove.

A spread that grows in step with x, or is least in the middle, is no straight line in log σ. The
bend is smooth in the number's ranks, so that it has most room where most subjects are.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from bayes_cq.data.covariates import Covariates
from bayes_cq.design.terms.base import Axis, Factor, stretched
from bayes_cq.design.terms.term import Term
from bayes_cq.support.arrays import Array, mid_ranks
from bayes_cq.support.records import stored
from bayes_cq.support.splines import SplineBasis

#: The name of the bend's penalty.
BEND = "bend"
_SIZE = 5
# Ranks are interpolated between this many quantiles, which smooths over their noise.
_QUANTILES = 9


@stored("bent")
@dataclass(frozen=True, eq=False)
class Bent(Factor):
    """The first column is the line's. The others have no mean or trend over the training rows."""

    name: str
    line: Factor
    #: Some of the line's values, and their ranks.
    quantiles: Array
    ranks: Array
    basis: SplineBasis
    #: The regression of the basis on a constant and the line.
    trend: Array

    @classmethod
    def of(cls, line: Factor, covariates: Covariates, weights: Array, stretch: float) -> Self:
        values = line.columns(covariates)[:, 0]
        distinct, all_ranks = mid_ranks(values, weights)
        ranks = np.linspace(all_ranks[0], all_ranks[-1], _QUANTILES)
        quantiles = np.interp(ranks, all_ranks, distinct)
        variance = np.average(values**2, weights=weights)
        whole = SplineBasis.make(ranks[0], ranks[-1], stretched(_SIZE, stretch))
        basis = replace(
            whole,
            rotation=np.sqrt(variance) * whole.rotation[:, 1:],
            # A line in the ranks is a bend in the values, and counts as the smoothest of them.
            roughness=np.maximum(whole.roughness[1:], whole.roughness[2]),
        )
        bends = basis(np.interp(values, quantiles, ranks))
        trend = np.array([weights, weights * values / variance]) @ bends / weights.sum()
        return cls(line.name, line, quantiles, ranks, basis, trend)

    @property
    def size(self) -> int:
        return 1 + self.basis.size

    def columns(self, covariates: Covariates) -> Array:
        line = self.line.columns(covariates)
        bends = self.basis(np.interp(line[:, 0], self.quantiles, self.ranks))
        return np.hstack([line, bends - self.trend[0] - line * self.trend[1]])

    def penalties(self) -> dict[str, Array]:
        return {BEND: np.append(0.0, self.basis.roughness)}

    def display(self) -> tuple[tuple[Axis, ...], Array]:
        """The line's slope."""
        return (), np.eye(1, self.size)


def is_bent(term: Term) -> bool:
    return isinstance(term.factors[0], Bent)
