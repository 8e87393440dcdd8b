"""The prior: hyperpriors on the smoothing parameters, and the unpenalised directions."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy.special import expit, gammaln

from bayes_cq.errors import OptionError, check_positive
from bayes_cq.records import stored

# Each family gives the log density of log λ, Jacobian included, and its two derivatives.
Curvature = tuple[float, float, float]


@stored("half_student_t")
@dataclass(frozen=True)
class HalfStudentT:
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

    def _log_density(self, log_lam: float) -> Curvature:
        log_ratio = -log_lam - np.log(self.df * self.scale**2)
        power, share = (self.df + 1) / 2, expit(log_ratio)
        constant = gammaln(power) - gammaln(self.df / 2) - np.log(np.pi) / 2
        value = constant + log_ratio / 2 - power * np.logaddexp(0.0, log_ratio)
        return value, power * share - 0.5, -power * share * (1 - share)


@stored("exponential")
@dataclass(frozen=True)
class Exponential:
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

    def _log_density(self, log_lam: float) -> Curvature:
        ratio = np.exp(-log_lam / 2) / self.scale
        return np.log(ratio / 2) - ratio, (ratio - 1) / 2, -ratio / 4


@stored("gamma")
@dataclass(frozen=True)
class Gamma:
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

    def __post_init__(self) -> None:
        _make_positive(self, "shape", "rate")

    def _log_density(self, log_lam: float) -> Curvature:
        scaled = self.rate * np.exp(log_lam)
        value = self.shape * (log_lam + np.log(self.rate)) - scaled - gammaln(self.shape)
        return value, self.shape - scaled, -scaled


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

    Examples
    --------
    >>> prior = cq.Prior(terms={"ff(temp)": cq.Exponential(scale=1.0)})
    >>> prior.hyperprior
    HalfStudentT(scale=0.5, df=1.0)
    """

    hyperprior: Hyperprior | None = field(default_factory=HalfStudentT)
    terms: Mapping[str, Hyperprior] = field(default_factory=dict, kw_only=True, hash=False)
    unpenalized_scale: float | None = field(default=100.0, kw_only=True)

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
        if self.unpenalized_scale is not None:
            _make_positive(self, "unpenalized_scale")

    @classmethod
    def flat(cls) -> "Prior":
        """No hyperprior and flat unpenalised directions, which makes empirical Bayes REML.

        Examples
        --------
        >>> cq.Prior.flat()
        Prior(hyperprior=None, terms={}, unpenalized_scale=None)
        """
        return cls(None, unpenalized_scale=None)


def _make_positive(record: Any, *names: str) -> None:
    for name in names:
        object.__setattr__(record, name, check_positive(name, getattr(record, name)))
