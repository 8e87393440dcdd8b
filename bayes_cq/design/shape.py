"""The learned shape of the errors: a rising function g, with η = σ · g(link(F)).

g′ is a broken line over fixed knots, and constant beyond them. Its heights are a softplus of a
cosine series, so g always rises, is the identity when the series is zero, and is nearly linear in
its coefficients. That last matters: where covariates are weak, g and the intercept can stand in
for each other, and only a straight ridge suits a Gaussian approximation or a linear whitening.
"""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Self

import numpy as np
from scipy.special import expit

from bayes_cq.specification.links import Link
from bayes_cq.support.arrays import Array
from bayes_cq.support.records import stored

#: The logits of the knots: close together among the usual levels, and out to about 1 in 1,200.
_KNOT_LOGITS = 3 * np.sinh(np.linspace(-1.6, 1.6, 9))


@stored("shape")
@dataclass(frozen=True, eq=False)
class Shape:
    """The parameters are g's offset at the median, and then the series' coefficients."""

    #: On the link's scale. The middle one is the median.
    knots: Array
    #: The series' functions at the knots, which average zero, so that η keeps its scale.
    basis: Array
    penalty: Array = field(metadata={"stored_as": "roughness"})

    @classmethod
    def under(cls, link: Link) -> Self:
        count, shares = len(_KNOT_LOGITS), _knot_shares()
        orders = np.arange(1, count)
        basis = np.cos(np.pi * np.outer((np.arange(count) + 0.5) / count, orders))
        basis -= shares @ basis
        # These are the eigenfunctions and, nearly, the eigenvalues of a first-difference penalty.
        penalty = orders**2.0
        # With λ = 1, the series then has a mean square of 1 over the subjects.
        penalty = penalty * (shares @ basis**2 @ (1 / penalty))
        return cls(link.predictor(expit(_KNOT_LOGITS)), basis, penalty)

    @property
    def size(self) -> int:
        return 1 + self.basis.shape[1]

    def features(self, cells: Array) -> Array:
        """The functions that g is a sum of, along a new first axis: 1, u and each (u − knot)₊²."""
        found = np.empty((2 + len(self.knots), *np.shape(cells)))
        found[0], found[1] = 1.0, cells
        np.subtract(cells, self.knots.reshape(-1, *[1] * np.ndim(cells)), out=found[2:])
        np.square(np.maximum(found[2:], 0.0, out=found[2:]), out=found[2:])
        return found

    @cached_property
    def knot_features(self) -> Array:
        return self.features(self.knots)

    @cached_property
    def by_slope(self) -> Array:
        """The weights of `features` for a unit slope at each knot, with g zero at the median."""
        bends = np.diff(np.eye(len(self.knots)), axis=0) / np.diff(self.knots)[:, None]
        squares = np.diff(bends, axis=0, prepend=0.0, append=0.0) / 2
        weights = np.vstack([np.zeros(len(self.knots)), np.eye(len(self.knots))[0], squares])
        weights[0] = -self.features(np.array(self.median)) @ weights
        return weights

    @cached_property
    def arrays(self) -> tuple[Array, Array, Array]:
        """For compiled loops: the knots, the basis, and g at the knots for a unit slope at each."""
        return self.knots.copy(), self.basis.copy(), self.knot_features.T @ self.by_slope

    @property
    def median(self) -> float:
        return float(self.knots[len(self.knots) // 2])

    def slopes(self, parameters: Array) -> tuple[Array, Array]:
        """g′ at the knots for each row of ``parameters``, and its slope in the series there."""
        from bayes_cq.compiled.bending import knot_slopes

        return knot_slopes(np.require(parameters, float, ["C", "W"]), self.basis)

    def jacobian(self, parameters: Array) -> Array:
        """The slope in the parameters of the weights that g gives its `features`."""
        found = np.zeros((len(self.by_slope), self.size))
        found[0, 0] = 1.0
        found[:, 1:] = (self.by_slope * self.slopes(parameters[None])[1]) @ self.basis
        return found


def _knot_shares() -> Array:
    """The share of subjects nearest to each knot."""
    return np.diff(expit((_KNOT_LOGITS[1:] + _KNOT_LOGITS[:-1]) / 2), prepend=0.0, append=1.0)
