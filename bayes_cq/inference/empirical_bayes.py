"""Empirical Bayes: draws from nested Laplace approximations around the mode."""

import numpy as np
from scipy.special import ndtri

from bayes_cq.inference.outcome.posterior import Posterior
from bayes_cq.inference.search.mode import Mode
from bayes_cq.support.arrays import Array, symmetric_power
from bayes_cq.support.cholesky import Cholesky

# Each value of λ costs a Cholesky factor, so several draws of θ share one.
_LAMBDA_DRAWS = 40
# Among more λ than this, each axis is probed along its own λ alone, which is far cheaper.
_MOST_WHOLE_AXES = 60
# Where the marginal posterior is flat, as REML's is toward infinity, log λ gets this deviation.
_WIDEST_LOG_LAM = 3.0


def draw_posterior(mode: Mode, draws: int, rng: np.random.Generator) -> Posterior:
    """Draw λ from its approximate marginal posterior, and θ from its Gaussian given each λ."""
    log_lams = _draw_log_lam(mode, rng)
    group = np.arange(draws) % len(log_lams)
    theta = rng.standard_normal((draws, len(mode.point.mean)))
    marginal = mode.marginal
    diagonals = marginal.precision.diagonal(log_lams[:draws])
    pulls = marginal.gradient - diagonals * marginal.theta
    for number, (diagonal, pull) in enumerate(zip(diagonals, pulls, strict=True)):
        own = theta[number :: len(log_lams)]
        own[:] = Cholesky(marginal.information, diagonal).sample(pull, own)
    theta += marginal.theta
    return Posterior(
        method="eb",
        theta=theta[None],
        lam=np.exp(log_lams[group])[None],
        theta_estimate=mode.point.mean,
        lam_estimate=np.exp(mode.point.log_lam),
        edf=mode.point.edf,
        learning_rate=mode.rate,
        adjustment=mode.adjustment,
        problems=mode.problems,
    )


def log_lam_axes(mode: Mode) -> Array:
    """A square root of the Laplace covariance of log λ."""
    curvature = mode.marginal.derivatives(mode.point)[1]
    return symmetric_power(curvature, -0.5, floor=_WIDEST_LOG_LAM**-2)


def _draw_log_lam(mode: Mode, rng: np.random.Generator) -> Array:
    """A split normal: each half-axis is scaled to the real fall of the density along it."""
    centre, axes = mode.point.log_lam, log_lam_axes(mode)

    def fall(which: int, side: float) -> float:
        if len(axes) > _MOST_WHOLE_AXES:
            return mode.marginal.fall_along(mode.point, which, side * axes[which, which])
        return mode.point.value - mode.marginal.at(centre + side * axes[which]).value

    falls = [[fall(which, side) for which in range(len(axes))] for side in (-2.0, 2.0)]
    down, up = np.sqrt(2 / np.clip(falls, 0.5, 50.0))
    # A Latin hypercube: few draws, yet every part of each axis is visited.
    strata = (np.arange(_LAMBDA_DRAWS) + 0.5) / _LAMBDA_DRAWS
    level = rng.permuted(np.tile(strata[:, None], len(centre)), axis=0)
    left = down / (down + up)
    below = down * ndtri(np.minimum(level / left, 1.0) / 2)
    above = -up * ndtri(np.minimum((1 - level) / (1 - left), 1.0) / 2)
    return centre + (below + above) @ axes
