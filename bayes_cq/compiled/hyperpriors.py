"""The hyperpriors' log density, for both engines. `specification.hyperpriors` has its form."""

import math

import numpy as np

from bayes_cq.compiled.jit import inlined, kernel
from bayes_cq.support.arrays import Array


@inlined
def density_of_log_lam(form: Array, log_lam: float) -> tuple[float, float, float]:
    """The log density, and its first two derivatives."""
    constant, slope, wall, steepness, tail, knee = form
    height, log_odds = wall * math.exp(steepness * log_lam), -log_lam - knee
    softplus = max(log_odds, 0.0) + math.log1p(math.exp(-abs(log_odds)))
    share = math.exp(log_odds - softplus)
    return (
        constant + slope * log_lam - height - tail * softplus,
        slope - steepness * height + tail * share,
        -steepness * steepness * height - tail * share * (1 - share),
    )


@kernel
def log_densities(forms: Array, log_lam: Array) -> Array:
    """`density_of_log_lam` for each row of ``forms``, as three rows."""
    found = np.empty((3, len(log_lam)))
    for at in range(len(log_lam)):
        found[0, at], found[1, at], found[2, at] = density_of_log_lam(forms[at], log_lam[at])
    return found
