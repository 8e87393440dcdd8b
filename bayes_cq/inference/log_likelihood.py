"""What the mode search and the samplers need of a log-likelihood."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any

from bayes_cq.support.arrays import Array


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


class LogLikelihood(ABC):
    """A function of θ, before it is multiplied by any learning rate."""

    #: How far apart the values at nearly the same θ may be, for numerical reasons alone.
    roughness: float = 0.0

    @abstractmethod
    def start(self) -> tuple[Array, float]:
        """A first θ and learning rate."""

    @abstractmethod
    def expand(self, theta: Array) -> Expansion: ...

    @abstractmethod
    def value_and_gradient(self, theta: Array) -> tuple[float, Array]:
        """For samplers, whose chains call it at the same time."""

    @abstractmethod
    def by_subject(self, theta: Array) -> Array:
        """Each subject's log-likelihood, not weighted."""

    def expand_from(self, last: Expansion, theta: Array, radius: float) -> Expansion:
        """As `expand`, but keep the information while steps have stepᵀ H step below ``radius``."""
        anchor = last.theta if last.anchor is None else last.anchor
        if radius and (theta - anchor) @ last.information @ (theta - anchor) < radius:
            return Expansion(
                theta, *self.value_and_gradient(theta), last.information, anchor=anchor
            )
        return self.expand(theta)

    def shortened(self, step: Array) -> Array:
        """As much of a Newton step as is worth trying."""
        return step

    def allowing_for(self, covariance: Array, expansion: Expansion) -> Expansion:
        """Take note of where a round ended, and adjust expansions for how uncertain θ is there."""
        return expansion

    def compiled(self) -> tuple[Any, Any] | None:
        """The predictor's and the likelihood's form for `compiled.forms`, if both have one."""
        return None
