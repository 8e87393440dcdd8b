"""A change of variables that makes θ nearly standard normal at every λ.

With the likelihood expanded at the empirical-Bayes mode, θ given λ has precision P = wH + D(λ)
and mean P⁻¹b. Coefficients that the data hardly touch are scaled one by one. The informed ones,
usually a minority, get a Cholesky factor of their block of P, conditional on the rest. The
posterior stays exact; the approximation decides only how fast NUTS mixes.
"""

from dataclasses import dataclass

import numpy as np

from bayes_cq.inference.empirical_bayes import log_lam_axes
from bayes_cq.inference.search.mode import Mode
from bayes_cq.support.arrays import Array

# A coefficient is informed if its information exceeds this share of its prior precision, at a λ
# this many posterior standard deviations weaker than the mode.
_INFORMED_SHARE = 0.05
_DEVIATIONS = 2.0


@dataclass(frozen=True, eq=False)
class Whitening:
    #: Positions of the informed coefficients, and their rows of wH.
    informed: Array
    coupling: Array
    #: Four rows: 1 for the other coefficients; the diagonal of wH; b were wH diagonal; and b.
    constants: Array

    @classmethod
    def at(cls, mode: Mode) -> "Whitening":
        marginal, precision = mode.marginal, mode.marginal.precision
        information, diagonal = marginal.information, marginal.information.diagonal()
        spread = np.linalg.norm(log_lam_axes(mode), axis=0)
        weakest = precision.diagonal(mode.point.log_lam - _DEVIATIONS * spread)
        informed = (diagonal > _INFORMED_SHARE * weakest) | ~precision.penalties.any(axis=0)
        pull = marginal.gradient + diagonal * marginal.theta
        target = marginal.gradient + information @ marginal.theta
        constants = np.array([1.0 - informed, diagonal, pull, target])
        return cls(np.flatnonzero(informed), information[informed], constants)
