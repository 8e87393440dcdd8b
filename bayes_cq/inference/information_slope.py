"""The term that makes the gradient of the Laplace marginal exact.

The marginal holds −½ log|wH + D|, and H depends on λ through the mode of θ. The gradient in θ of
that log-determinant is w · ∂tr(VH)/∂θ at a fixed V = (wH + D)⁻¹. With H = Gᵀ diag(W) G,

    ∂tr(VH)/∂θ = Gᵀ (W′ · diag(G V Gᵀ)),

where W′ is the slope of each cell's curvature. With it, a flat prior gives the REML of Wood (2011),
"Fast stable restricted maximum likelihood and marginal likelihood estimation of semiparametric
generalized linear models".
"""

import numpy as np

from bayes_cq.likelihoods.base import Likelihood
from bayes_cq.predictors.base import Linearisation
from bayes_cq.support.arrays import Array


def information_slope(at: Linearisation, likelihood: Likelihood, covariance: Array) -> Array:
    """A chunk's share of ∂tr(VH)/∂θ. It is left out where G itself moves with θ."""
    if (variances := at.variances(covariance)) is None:
        return np.zeros(len(covariance))
    return at.pull_back(likelihood.times_curvature_slope(at.cells, variances))
