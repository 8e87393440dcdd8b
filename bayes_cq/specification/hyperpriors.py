"""The priors of the smoothing parameters λ."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Self

import numpy as np
from scipy.special import gammaln

from bayes_cq.support.arguments import check_positive
from bayes_cq.support.arrays import Array
from bayes_cq.support.records import stored


class _Family(ABC):
    """A hyperprior. In r = log λ, Jacobian included, every family's log density has one form:

    constant + slope r − wall exp(steepness r) − tail log(1 + exp(−r − knee))
    """

    #: The power of λ that the family is stated on.
    _power: ClassVar[float] = -0.5

    @abstractmethod
    def _form(self) -> tuple[float, ...]:
        """The constant, slope, wall, steepness, tail and knee."""

    @abstractmethod
    def _draw(self, size: int, rng: np.random.Generator) -> Array:
        """Draws of λ."""

    @abstractmethod
    def _narrowed(self, factor: float) -> Self:
        """The prior of ``factor`` times σ."""

    @property
    @abstractmethod
    def _typical(self) -> float:
        """The σ at the mode of log λ."""


def forms_of(hyperpriors: Sequence[_Family | None]) -> Array:
    """Each in the form that `log_hyperprior` takes; a flat one is all zeros."""
    return np.array([h._form() if h else (0.0,) * 6 for h in hyperpriors]).reshape(-1, 6)


def log_hyperprior(forms: Array, log_lam: Array) -> Array:
    """The log density of log λ and its first two derivatives, with a form for each value."""
    from bayes_cq.compiled.hyperpriors import log_densities

    return log_densities(forms, np.require(log_lam, float, ["C", "W"]))


@stored("half_student_t")
@dataclass(frozen=True)
class HalfStudentT(_Family):
    """A half-Student-t hyperprior on the scale σ = λ^(−1/2).

    Parameters
    ----------
    scale : float
        A typical σ, on the logit scale.
    df : float
        Degrees of freedom. The default, a half-Cauchy, lets the data overrule ``scale`` by
        orders of magnitude, as spectra need.

    Examples
    --------
    >>> cq.Prior(cq.HalfStudentT(scale=1.0)).hyperprior
    HalfStudentT(scale=1.0, df=1.0)
    """

    scale: float = 0.5
    df: float = 1.0

    def __post_init__(self) -> None:
        _make_positive(self, "scale", "df")

    def _form(self) -> tuple[float, ...]:
        knee, tail = np.log(self.df * self.scale**2), (self.df + 1) / 2
        constant = gammaln(tail) - gammaln(self.df / 2) - (np.log(np.pi) + knee) / 2
        return constant, -0.5, 0.0, 0.0, tail, knee

    def _draw(self, size: int, rng: np.random.Generator) -> Array:
        return (self.scale * rng.standard_t(self.df, size)) ** -2

    def _narrowed(self, factor: float) -> Self:
        return replace(self, scale=factor * self.scale)

    @property
    def _typical(self) -> float:
        return self.scale


@stored("exponential")
@dataclass(frozen=True)
class Exponential(_Family):
    """An exponential (penalised-complexity) hyperprior on the scale σ = λ^(−1/2).

    Parameters
    ----------
    scale : float
        The mean of σ, on the logit scale. σ exceeds three times this with probability 0.05.

    Examples
    --------
    >>> cq.Prior(terms={"x": cq.Exponential(scale=0.5)}).terms["x"]
    Exponential(scale=0.5)
    """

    scale: float = 2.5

    def __post_init__(self) -> None:
        _make_positive(self, "scale")

    def _form(self) -> tuple[float, ...]:
        return -np.log(2 * self.scale), -0.5, 1 / self.scale, -0.5, 0.0, 0.0

    def _draw(self, size: int, rng: np.random.Generator) -> Array:
        return rng.exponential(self.scale, size) ** -2

    def _narrowed(self, factor: float) -> Self:
        return replace(self, scale=factor * self.scale)

    @property
    def _typical(self) -> float:
        return self.scale


@stored("gamma")
@dataclass(frozen=True)
class Gamma(_Family):
    """A Gamma hyperprior on the precision λ.

    Parameters
    ----------
    shape, rate : float
        λ has mean ``shape / rate``.

    Examples
    --------
    >>> cq.Prior(cq.Gamma(shape=1.0, rate=0.01)).hyperprior.rate
    0.01
    """

    shape: float = 1.0
    rate: float = 0.005

    _power = 1.0

    def __post_init__(self) -> None:
        _make_positive(self, "shape", "rate")

    def _form(self) -> tuple[float, ...]:
        constant = self.shape * np.log(self.rate) - gammaln(self.shape)
        return constant, self.shape, self.rate, 1.0, 0.0, 0.0

    def _draw(self, size: int, rng: np.random.Generator) -> Array:
        # A small shape gives draws that round to zero.
        return np.maximum(rng.gamma(self.shape, 1 / self.rate, size), 1e-100)

    def _narrowed(self, factor: float) -> Self:
        return replace(self, rate=factor**2 * self.rate)

    @property
    def _typical(self) -> float:
        return (self.rate / self.shape) ** 0.5


@stored("full_size")
@dataclass(frozen=True)
class FullSize(Gamma):
    """For a named term's plain effect, and its clear tails. No user writes it."""


Hyperprior = HalfStudentT | Exponential | Gamma


def _make_positive(record: Any, *names: str) -> None:
    for name in names:
        object.__setattr__(record, name, check_positive(name, getattr(record, name)))
