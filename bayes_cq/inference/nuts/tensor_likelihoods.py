"""Each likelihood as an observed PyMC variable."""

from functools import partial
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from bayes_cq.likelihoods.indicators import Indicators
from bayes_cq.specification.links import Link, Logit, Probit
from bayes_cq.support.arrays import Array


def observe_indicators(likelihood: Indicators, cells: Any, powers: Any) -> None:
    pm.CustomDist(
        "indicators",
        cells,
        powers[:, None],
        logp=partial(_tempered_log_likelihood, likelihood.link),
        random=partial(_draw_indicators, likelihood.link),
        observed=likelihood.below.astype(float),
        dims=("subject", "threshold"),
    )


def _tempered_log_likelihood(link: Link, below: Any, eta: Any, power: Any) -> Any:
    """Each indicator's Bernoulli log probability, times the learning rate and the row's weight."""
    signed = (2 * below - 1) * eta
    if isinstance(link, Logit):
        return -power * pt.softplus(-signed)
    if isinstance(link, Probit):
        log_tail = pt.log(pt.erfcx(pt.abs(signed) / np.sqrt(2.0)) / 2) - pt.sqr(signed) / 2
        return power * pt.switch(signed < 0, log_tail, pt.log1p(-pt.exp(log_tail)))
    # The bounds change no value; they keep the gradient of the unused term finite.
    hazard = pt.exp(pt.clip(eta, -30.0, 100.0))
    log_cdf = pt.log(-pt.expm1(-pt.minimum(hazard, 100.0))) + pt.minimum(eta + 30.0, 0.0)
    return power * (below * log_cdf - (1 - below) * hazard)


def _draw_indicators(link: Link, eta: Array, power: Array, rng: Any, size: Any) -> Array:
    """One uniform for each subject decides all of its indicators."""
    return (rng.random((*eta.shape[:-1], 1)) <= link.cdf(eta)).astype(float)
