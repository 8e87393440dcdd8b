"""Draws from the prior, in the form that results are computed from."""

import numpy as np

from bayes_cq.design.precision import Precision
from bayes_cq.inference.outcome.posterior import Posterior
from bayes_cq.specification.prior import flat_prior_error


def draw_prior(precision: Precision, draws: int, rng: np.random.Generator) -> Posterior:
    """The prior, given that the baseline CDF rises on the whole."""
    if not precision.is_proper:
        raise flat_prior_error("A prior predictive draw")
    lam = np.column_stack([h._draw(draws, rng) for h in precision.hyperpriors if h is not None])
    diagonal = precision.fixed + lam @ precision.penalties
    theta = rng.standard_normal(diagonal.shape) / np.sqrt(diagonal)
    # The second coefficient is the intercept's slope, whose prior is symmetric.
    theta[:, 1] = np.abs(theta[:, 1])
    estimates = np.median(theta, axis=0), np.median(lam, axis=0)
    return Posterior(
        "prior", theta[None], lam[None], *estimates, np.zeros(theta.shape[1]), 0.0, None
    )
