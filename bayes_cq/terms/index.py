"""``index(x + ff(w))``: a smooth function of one weighted sum of covariates."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bayes_cq.data.covariates import Covariates
from bayes_cq.support.arrays import Array
from bayes_cq.support.records import stored
from bayes_cq.terms.base import Axis, Factor
from bayes_cq.terms.smooth import Smooth
from bayes_cq.terms.term import Term

#: The index's name on an axis.
TITLE = "index"


@stored("index")
@dataclass(frozen=True, eq=False)
class Index(Factor):
    """The index is Xα, for the inner terms' columns X, scaled to unit variance in training.

    The function of it would absorb any scale, so the best determined entry of α is held at its
    first value, and its place in θ has no effect. `columns` are those at the first α.
    """

    name: str
    terms: tuple[Term, ...]
    #: The training mean and covariance of X.
    centre: Array
    covariance: Array
    first: Array
    held: int
    smooth: Smooth

    def inner_side(self, covariates: Covariates) -> Array:
        return np.hstack([term.covariate_side(covariates) for term in self.terms]) - self.centre

    @cached_property
    def free(self) -> Array:
        return np.arange(len(self.first)) != self.held

    def weights(self, parameters: Array) -> tuple[Array, Array]:
        """α over the deviation of Xα, and that deviation, for each row of ``parameters``."""
        alpha = np.where(self.free, parameters, self.first)
        deviation = np.sqrt(np.vecdot(alpha @ self.covariance, alpha))[..., None]
        return alpha / deviation, deviation

    def at(self, index: Array) -> Array:
        return self.smooth.basis(index.ravel()).reshape(*index.shape, -1) - self.smooth.centre

    @property
    def size(self) -> int:
        return self.smooth.size

    def columns(self, covariates: Covariates) -> Array:
        return self.at(self.inner_side(covariates) @ self.first)

    def penalties(self) -> dict[str, Array]:
        return self.smooth.penalties()

    def display(self) -> tuple[tuple[Axis, ...], Array]:
        return self.smooth.display()
