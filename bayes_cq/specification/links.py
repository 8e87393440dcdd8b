"""Link functions: the map between a probability F and the predictor's scale."""

from abc import ABC, abstractmethod

import numpy as np
from scipy import special

from bayes_cq.support.arrays import Array


class Link(ABC):
    #: The number by which compiled loops know the link.
    code: int
    #: Variance of the error distribution whose CDF this link inverts.
    variance: float
    #: Averaging F over a normal term of variance v in η divides η by about √(1 + flattening · v).
    flattening: float

    @abstractmethod
    def cdf(self, eta: Array) -> Array: ...

    @abstractmethod
    def predictor(self, probability: Array) -> Array: ...

    def logs(self, eta: Array) -> Array:
        """log F, log(1 − F), the log density, and that one's slope, along a new first axis."""
        from bayes_cq.compiled.bernoulli import link_logs

        return link_logs(self.code, eta.flatten()).reshape(4, *eta.shape)


class Logit(Link):
    code = 0
    variance = np.pi**2 / 3
    # From the usual match of the logistic CDF to a normal one of deviation 15π / (16√3).
    flattening = (16 * np.sqrt(3) / (15 * np.pi)) ** 2

    def cdf(self, eta: Array) -> Array:
        # Several times as fast as scipy.special.expit.
        odds_against = np.exp(-np.maximum(eta, -700.0))
        odds_against += 1.0
        return np.reciprocal(odds_against, out=odds_against)

    def predictor(self, probability: Array) -> Array:
        return special.logit(probability)


class Probit(Link):
    code = 1
    variance = 1.0
    flattening = 1.0

    def cdf(self, eta: Array) -> Array:
        return special.ndtr(eta)

    def predictor(self, probability: Array) -> Array:
        return special.ndtri(probability)


class CLogLog(Link):
    code = 2
    variance = np.pi**2 / 6
    flattening = 1 / variance

    def cdf(self, eta: Array) -> Array:
        return -np.expm1(-np.exp(np.clip(eta, -300.0, 100.0)))

    def predictor(self, probability: Array) -> Array:
        return np.log(-np.log1p(-probability))


LINKS: dict[str, Link] = {"logit": Logit(), "probit": Probit(), "cloglog": CLogLog()}
