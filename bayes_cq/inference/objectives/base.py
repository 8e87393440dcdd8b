"""What every objective provides. No caller asks which kind it has."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np

from bayes_cq.data.observations import Observations
from bayes_cq.design.design import Design
from bayes_cq.design.precision import Precision
from bayes_cq.inference.outcome.group_effects import GroupEffects
from bayes_cq.inference.outcome.posterior import Posterior
from bayes_cq.specification.prior import Prior
from bayes_cq.support.arrays import Array
from bayes_cq.support.cholesky import Cholesky


@dataclass(frozen=True)
class Expansion:
    """The log-likelihood at ``theta``, its gradient, and the information.

    The information is GᵀWG, for the cells' Jacobian G and negated curvatures W. That is the
    negated Hessian if the predictor is linear, and otherwise its Gauss-Newton form.
    """

    theta: Array
    value: float
    gradient: Array
    information: Array
    #: Whatever else its maker wants back in `allowing_for`.
    state: Any = None
    #: Where the information was computed, if that was not at ``theta``.
    anchor: Array | None = None
    #: ∂tr(VH)/∂θ at a fixed V, once `allowing_for` has found it. See `search.marginal`.
    slope: Array | None = None


class ByRow(NamedTuple):
    """Something of a few training rows. A row with delayed entry comes more than once."""

    rows: Array
    values: Array


class Objective(ABC):
    """A log-likelihood as a function of θ, before it is multiplied by any learning rate."""

    #: The rounds of a first, short search for a learned rate, which `after_pilot` makes use of.
    pilot_rounds: ClassVar[int] = 0
    #: How far apart the values at nearly the same θ may be, for numerical reasons alone.
    value_noise: float = 0.0
    design: Design
    data: Observations
    sides: list[Array]

    @classmethod
    @abstractmethod
    def of(cls, design: Design, data: Observations, sides: list[Array], prior: Prior) -> Self: ...

    @abstractmethod
    def start(self) -> tuple[Array, float]:
        """A first θ and learning rate."""

    def without_reml_terms(self) -> Self | None:
        """If it has any. They can lead a search to a wrong mode."""
        return None

    def after_pilot(self, theta: Array) -> Self:
        return self

    @abstractmethod
    def expand(self, theta: Array) -> Expansion: ...

    @abstractmethod
    def value_and_gradient(self, theta: Array) -> tuple[float, Array]:
        """For samplers, whose chains call it at the same time."""

    @abstractmethod
    def values(self, thetas: Array) -> Array:
        """The value at each of a few rows of ``thetas``."""

    @abstractmethod
    def thinned(self, subjects: int, coarse: bool = False) -> tuple[Self, float]:
        """The same for about so many subjects of every kind, and its share of the whole.

        A ``coarse`` one may also have fewer cells for each subject.
        """

    def _order(self) -> Array:
        """The rows by their responses and then their covariates, whatever the table's order."""
        mixed = sum(side @ np.cos(np.arange(side.shape[1])) for side in self.sides)
        return np.lexsort((np.round(mixed, 6), self.data.response))

    def moved(self, last: Expansion, theta: Array) -> Expansion:
        """As `expand`, but with the information of ``last``."""
        return Expansion(theta, *self.value_and_gradient(theta), last.information, slope=last.slope)

    @abstractmethod
    def allowing_for(self, covariance: Array, at: Expansion) -> Expansion:
        """``at``, where a round has ended, with what REML adds for θ's ``covariance`` there."""

    def false_information(self, at: Expansion, factor: Cholesky) -> Array | None:
        """Any part of H that comes of having fitted noise. ``factor`` is that of H + D."""
        return None

    @abstractmethod
    def independent_variance(self, at: Expansion) -> Array:
        """J, the variance of the score, were there no clusters."""

    @abstractmethod
    def scores(self, theta: Array) -> Iterator[ByRow]:
        """Each row's share of the gradient, (rows, θ)."""

    @abstractmethod
    def hermite_parts(self, theta: Array) -> Iterator[ByRow]:
        """As in `hermite`: (rows, orders, θ)."""

    @property
    def integrated(self) -> GroupEffects | None:
        """The posterior of any effects that θ lacks, because they are integrated out."""
        return None

    def inflation(self, edf: Array) -> float:
        """The factor by which J is too small, since the fit lies nearer the data than the truth."""
        return 1.0

    def compiled(self) -> tuple[Any, Any] | None:
        """The predictor's and the likelihood's form for `compiled.nuts_density`, if any."""
        return None

    def widened(self, precision: Precision) -> Precision:
        """The design's prior, with any parameters that the objective adds to θ."""
        return precision

    @abstractmethod
    def exported(self, precision: Precision, posterior: Posterior) -> tuple[Precision, Posterior]:
        """An engine's prior and draws in the form that results take."""

    @abstractmethod
    def restored(self, posterior: Posterior) -> Self:
        """Ready to be evaluated near the estimate of an `exported` posterior."""
