"""Link functions, with the derivatives of the Bernoulli log-likelihood under each."""

from abc import ABC, abstractmethod

import numpy as np
from scipy import special

from bayes_cq.arrays import Array


def indicators(first_below: Array, thresholds: int) -> Array:
    """Z = [Y ≤ y], given each subject's first threshold at which that holds."""
    return np.arange(thresholds) >= first_below[:, None]


class Link(ABC):
    """Maps the predictor η to F. ``below`` holds the indicators Z = [Y ≤ y]."""

    #: Variance of the error distribution whose CDF this link inverts.
    variance: float
    #: Averaging F over a normal term of variance v in η divides η by about √(1 + flattening · v).
    flattening: float

    @abstractmethod
    def cdf(self, eta: Array) -> Array: ...

    @abstractmethod
    def predictor(self, probability: Array) -> Array: ...

    @abstractmethod
    def derivatives(self, eta: Array, below: Array) -> tuple[Array, Array, Array]:
        """Each cell's log-likelihood, its slope in η, and its negated curvature."""

    @abstractmethod
    def curvature_slope(self, eta: Array, below: Array) -> Array:
        """The slope in η of each cell's negated curvature."""

    def score_gain(self, eta: Array) -> Array:
        """g in score = g (Z − F)."""
        ones = np.ones(eta.shape, dtype=bool)
        return self.derivatives(eta, ones)[1] - self.derivatives(eta, ~ones)[1]

    def weighted_derivatives(
        self, eta: Array, first_below: Array, weights: Array
    ) -> tuple[float, Array, Array]:
        """`derivatives` of weighted rows, with the log-likelihood summed. May overwrite η."""
        cells, score, curvature = self.derivatives(eta, indicators(first_below, eta.shape[1]))
        score *= weights[:, None]
        curvature *= weights[:, None]
        return float(weights @ cells.sum(axis=1)), score, curvature


class Logit(Link):
    variance = np.pi**2 / 3
    flattening = (16 * np.sqrt(3) / (15 * np.pi)) ** 2

    # Below this η, F is zero to within rounding, and exp(−η) would soon overflow.
    _LOWEST = -40.0

    def cdf(self, eta: Array) -> Array:
        # Several times as fast as scipy.special.expit.
        odds_against = np.exp(-np.maximum(eta, -700.0))
        odds_against += 1.0
        return np.reciprocal(odds_against, out=odds_against)

    def predictor(self, probability: Array) -> Array:
        return special.logit(probability)

    def derivatives(self, eta: Array, below: Array) -> tuple[Array, Array, Array]:
        bounded = np.maximum(eta, self._LOWEST)
        curvature = np.exp(-bounded)
        cdf = 1.0 / (1.0 + curvature)
        curvature *= cdf
        curvature *= cdf
        log_likelihood = np.log(cdf)
        log_likelihood -= bounded
        log_likelihood += np.multiply(eta, below, out=bounded)
        return log_likelihood, np.subtract(below, cdf, out=cdf), curvature

    def weighted_derivatives(
        self, eta: Array, first_below: Array, weights: Array
    ) -> tuple[float, Array, Array]:
        from bayes_cq.compiled import logistic

        curvature = np.empty(eta.shape)
        return logistic.derivatives(eta, curvature, first_below, weights), eta, curvature

    def curvature_slope(self, eta: Array, below: Array) -> Array:
        cdf = self.cdf(eta)
        return cdf * (1 - cdf) * (1 - 2 * cdf)


class Probit(Link):
    variance = 1.0
    flattening = 1.0

    def cdf(self, eta: Array) -> Array:
        return special.ndtr(eta)

    def predictor(self, probability: Array) -> Array:
        return special.ndtri(probability)

    @staticmethod
    def _mills_ratio(signed: Array) -> Array:
        return np.sqrt(2 / np.pi) / special.erfcx(np.maximum(-signed / np.sqrt(2), -25.0))

    def derivatives(self, eta: Array, below: Array) -> tuple[Array, Array, Array]:
        sign = 2.0 * below - 1.0
        signed = sign * eta
        ratio = self._mills_ratio(signed)
        return special.log_ndtr(signed), sign * ratio, ratio * (ratio + signed)

    def curvature_slope(self, eta: Array, below: Array) -> Array:
        sign = 2.0 * below - 1.0
        signed = sign * eta
        ratio = self._mills_ratio(signed)
        curvature = ratio * (ratio + signed)
        return sign * (ratio * (1 - curvature) - curvature * (ratio + signed))

    def score_gain(self, eta: Array) -> Array:
        return self._mills_ratio(eta) + self._mills_ratio(-eta)


class CLogLog(Link):
    variance = np.pi**2 / 6
    flattening = 1 / variance

    @staticmethod
    def _hazard(eta: Array) -> Array:
        return np.exp(np.clip(eta, -300.0, 100.0))

    def cdf(self, eta: Array) -> Array:
        return -np.expm1(-self._hazard(eta))

    def predictor(self, probability: Array) -> Array:
        return np.log(-np.log1p(-probability))

    def derivatives(self, eta: Array, below: Array) -> tuple[Array, Array, Array]:
        hazard, cdf = self._hazard(eta), self.cdf(eta)
        ratio = hazard * np.exp(-hazard) / cdf
        return (
            np.where(below, np.log(cdf) + np.minimum(eta + 300.0, 0.0), -hazard),
            np.where(below, ratio, -hazard),
            np.where(below, np.maximum(ratio * (ratio + hazard - 1), 0.0), hazard),
        )

    def curvature_slope(self, eta: Array, below: Array) -> Array:
        hazard = self._hazard(eta)
        _, ratio, curvature = self.derivatives(eta, np.ones(eta.shape, dtype=bool))
        slope = ratio * (hazard - curvature) - curvature * (ratio + hazard - 1)
        return np.where(below, slope, hazard)


LINKS: dict[str, Link] = {"logit": Logit(), "probit": Probit(), "cloglog": CLogLog()}
