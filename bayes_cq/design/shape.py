"""The learned shape of the errors: the slopes of g that all subjects share (see `form`).

They are a softplus of a cosine series, so g always rises, is the identity when the series is zero,
and is nearly linear in its coefficients. That last matters: where covariates are weak, g and the
intercept can stand in for each other, and only a straight ridge suits a Gaussian approximation or
a linear whitening.

The middle of the data says little of how long the far tails are. So each end's slope also has a
factor of its own, whose prior no λ can narrow.
"""

from dataclasses import dataclass, field
from typing import Self

import numpy as np
from scipy.special import expit

from bayes_cq.specification.links import Link
from bayes_cq.support.arrays import Array
from bayes_cq.support.records import stored

#: The logits of the knots: close together among the usual levels, and out to 1 in 100.
KNOT_LOGITS = np.array([-4.6, -2.6, -1.4, -0.6, 0.0, 0.6, 1.4, 2.6, 4.6])
#: The share of subjects nearest to each knot.
KNOT_SHARES = np.diff(expit((KNOT_LOGITS[1:] + KNOT_LOGITS[:-1]) / 2), prepend=0.0, append=1.0)


@stored("shape")
@dataclass(frozen=True, eq=False)
class Shape:
    """The parameters are g's offset at the median, the series' coefficients, and the ends' logs."""

    #: On the link's scale. The middle one is the median.
    knots: Array
    #: The series' functions at the knots, which average zero, so that η keeps its scale.
    basis: Array
    penalty: Array = field(metadata={"stored_as": "roughness"})
    #: What each end's parameter adds to the log slopes. Formats 2 and 3 have no such parameters.
    ends: Array = field(default_factory=lambda: np.empty((len(KNOT_LOGITS), 0)))

    @classmethod
    def under(cls, link: Link) -> Self:
        count = len(KNOT_LOGITS)
        orders = np.arange(1, count)
        basis = np.cos(np.pi * np.outer((np.arange(count) + 0.5) / count, orders))
        basis -= KNOT_SHARES @ basis
        # These are the eigenfunctions and, nearly, the eigenvalues of a first-difference penalty.
        penalty = orders**2.0
        # With λ = 1, the series then has a mean square of 1 over the subjects.
        penalty = penalty * (KNOT_SHARES @ basis**2 @ (1 / penalty))
        return cls(
            link.predictor(expit(KNOT_LOGITS)), basis, penalty, np.eye(count)[:, [0, -1]].copy()
        )

    @property
    def size(self) -> int:
        return self.series.stop + self.ends.shape[1]

    @property
    def series(self) -> slice:
        return slice(1, 1 + self.basis.shape[1])

    def slopes(self, parameters: Array) -> tuple[Array, Array]:
        """At the knots, for each row of ``parameters``; and their logs' slopes in the series."""
        from bayes_cq.compiled.bending import knot_slopes

        return knot_slopes(np.require(parameters, float, ["C", "W"]), self.basis, self.ends)

    def jacobian(self, parameters: Array) -> Array:
        """The slopes in the parameters of g's offset, and then of each knot's log slope."""
        found = np.zeros((1 + len(self.knots), self.size))
        found[0, 0] = 1.0
        found[1:, 1:] = np.hstack([self.slopes(parameters[None])[1].T * self.basis, self.ends])
        return found
