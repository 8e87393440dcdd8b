"""The prior: hyperpriors on the smoothing parameters, and the unpenalised directions."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, ClassVar

import numpy as np
from scipy.special import expit, gammaln

from bayes_cq.arrays import Array
from bayes_cq.errors import OptionError, check_positive
from bayes_cq.records import stored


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

    def _log_stated_density(self, log_lam: Array) -> Array:
        """The log density of σ, or of λ itself, whichever the family is stated on."""
        jacobian = np.log(abs(self._power)) + self._power * log_lam
        return log_hyperprior(np.array(self._form()), log_lam)[0] - jacobian


def log_hyperprior(forms: Array, log_lam: Array) -> tuple[Array, Array, Array]:
    """The log density of log λ and its first two derivatives, for forms along the last axis."""
    constant, slope, wall, steepness, tail, knee = forms.T
    height, share = wall * np.exp(steepness * log_lam), expit(-log_lam - knee)
    return (
        constant + slope * log_lam - height - tail * np.logaddexp(0.0, -log_lam - knee),
        slope - steepness * height + tail * share,
        -(steepness**2) * height - tail * share * (1 - share),
    )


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


Hyperprior = HalfStudentT | Exponential | Gamma


@stored("prior")
@dataclass(frozen=True)
class Prior:
    """The prior of a model's coefficients.

    Each penalty is scaled so that σ = λ^(−1/2) is the root mean square, on the logit scale and
    over the training rows and the grid, of the part of the term that the penalty acts on.

    Parameters
    ----------
    hyperprior : HalfStudentT, Exponential, Gamma or None
        The prior of every λ. None is flat in log λ.
    terms : mapping, optional
        Hyperpriors for single terms, by label, in place of ``hyperprior``.
    unpenalized_scale : float or None
        The prior standard deviation, on the logit scale, of each direction that no penalty
        reaches, for covariates of unit spread. None is flat.
    select : bool
        Whether whole terms may shrink to zero. Each term but the intercept and those in ``terms``
        gets a λ for its unpenalised directions too, and all of its σ get a half-Cauchy prior far
        below what the data can resolve: a horseshoe, which strong effects escape.

    Examples
    --------
    >>> prior = cq.Prior(terms={"ff(temp)": cq.Exponential(scale=1.0)})
    >>> prior.hyperprior
    HalfStudentT(scale=0.5, df=1.0)
    """

    hyperprior: Hyperprior | None = field(default_factory=HalfStudentT)
    terms: Mapping[str, Hyperprior] = field(default_factory=dict, kw_only=True, hash=False)
    unpenalized_scale: float | None = field(default=100.0, kw_only=True)
    select: bool = field(default=False, kw_only=True)

    def __post_init__(self) -> None:
        if not isinstance(self.terms, Mapping):
            raise OptionError("terms must map term labels to hyperpriors, as in {'x': cq.Gamma()}.")
        object.__setattr__(self, "terms", dict(self.terms))
        shared = [] if self.hyperprior is None else [self.hyperprior]
        for hyperprior in [*shared, *self.terms.values()]:
            if not isinstance(hyperprior, Hyperprior):
                raise OptionError(
                    "A hyperprior must be cq.HalfStudentT(...), cq.Exponential(...) or "
                    f"cq.Gamma(...); got {hyperprior!r}."
                )
        if not isinstance(self.select, bool):
            raise OptionError(f"select must be True or False; got {self.select!r}.")
        if self.unpenalized_scale is not None:
            _make_positive(self, "unpenalized_scale")

    @classmethod
    def flat(cls) -> "Prior":
        """No hyperprior and flat unpenalised directions, which makes empirical Bayes REML.

        Examples
        --------
        >>> cq.Prior.flat()
        Prior(hyperprior=None, terms={}, unpenalized_scale=None, select=False)
        """
        return cls(None, unpenalized_scale=None)

    def _require_proper(self, purpose: str) -> None:
        if self.hyperprior is None or self.unpenalized_scale is None:
            raise OptionError(
                f"{purpose} needs a proper prior, and this one is flat. A flat prior cannot be "
                "drawn from, and its posterior can be improper too: the likelihood levels off as "
                "λ grows, and as a coefficient grows under separation. Use cq.Prior(), or set "
                "both hyperprior and unpenalized_scale."
            )


def _make_positive(record: Any, *names: str) -> None:
    for name in names:
        object.__setattr__(record, name, check_positive(name, getattr(record, name)))
