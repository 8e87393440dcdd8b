"""What the data say of θ, whichever engine drew. Bands and tests both rest on it."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from bayes_cq.support.arrays import Array
from bayes_cq.support.cholesky import Cholesky
from bayes_cq.support.records import stored

#: With fewer degrees of freedom, Student's errors would have no variance.
LEAST_FREEDOM = 2.0


@stored("evidence")
@dataclass(frozen=True, eq=False)
class Evidence:
    """θ is as the objective takes it, so it ends with the log deviations of integrated groups."""

    #: The mode of θ, and the prior precision under which it is the mode.
    mode: Array
    diagonal: Array
    #: wH and w²J, for the learning rate w.
    information: Array
    variance: Array
    #: For each coefficient, the degrees of freedom with which its variance is known.
    freedom: Array
    #: Whether J was observed in clusters, and is not the model's own.
    is_observed: bool

    @cached_property
    def covariance(self) -> Array:
        """V = (wH + D)⁻¹."""
        return Cholesky(self.information, self.diagonal).inverse

    @cached_property
    def edf(self) -> Array:
        return 1 - self.covariance.diagonal() * self.diagonal

    def with_copies(self, between: Array) -> "Evidence":
        """For imputed copies, whose modes have the cross product of ``between`` as covariance."""
        pulls = between @ (self.information + np.diag(self.diagonal))[: between.shape[1]]
        return replace(self, variance=self.variance + pulls.T @ pulls)

    def freedom_of(self, own: Array) -> float:
        """Of some coefficients together, each counted as far as the data inform it."""
        shares = self.edf[own].clip(1e-9)
        return max(float(shares.sum() / np.sum(shares / self.freedom[own])), LEAST_FREEDOM)

    def steepness(self, size: int) -> tuple[Array, Array]:
        """The step that scales all of η, which has ``size`` coefficients; and how to measure it.

        Such a step makes every distribution narrower, and leaves each where it is.
        """
        steeper = np.where(np.arange(len(self.mode)) < size, self.mode, 0.0)
        pull = self.information @ steeper
        return steeper, pull / max(float(steeper @ pull), 1e-300)
