"""Empirical Bayes: draws from nested Laplace approximations around the mode.

Those rest on one quadratic expansion of the likelihood, and far from the mode that can promise a
good fit where the data rule one out. So draws are checked against the likelihood itself. A λ whose
own mode of θ fails is pulled toward the centre, and a θ that fails is drawn again.
"""

import numpy as np
from scipy.special import ndtri

from bayes_cq.inference.outcome.posterior import Posterior
from bayes_cq.inference.search.marginal import Conditional
from bayes_cq.inference.search.misfit import Misfit
from bayes_cq.inference.search.mode import Mode
from bayes_cq.support.arrays import Array, symmetric_power

# Each value of λ costs a Cholesky factor, so several draws of θ share one.
_LAMBDA_DRAWS = 40
# Among more λ than this, each axis is probed along its own λ alone, which is far cheaper.
_MOST_WHOLE_AXES = 24
# Where the marginal posterior is flat, as REML's is toward infinity, log λ gets this deviation.
_WIDEST_LOG_LAM = 3.0
# The misfit at which a draw fails: about twice the fall in log posterior of a typical draw.
_LEAST_LIMIT, _LIMIT_PER_EDF = 4.0, 0.5
_MOST_PULLS, _PULL, _MOST_REDRAWS = 6, 0.6, 3
# One θ is checked for each λ, and all of them only if more than this share of those fail.
_FEW = 0.1


def draw_posterior(mode: Mode, draws: int, rng: np.random.Generator) -> Posterior:
    """Draw λ from its approximate marginal posterior, and θ from its Gaussian given each λ."""
    misfit, limit = Misfit(mode), _LEAST_LIMIT + _LIMIT_PER_EDF * mode.point.edf.sum()
    log_lams, centre = _draw_log_lam(mode, rng)[:draws], mode.point.log_lam
    noise, count = rng.standard_normal((draws, len(mode.point.mean))), len(log_lams)
    theta, means = np.empty_like(noise), np.empty((count, noise.shape[1]))
    probes, failing = np.empty(count), np.arange(count)
    for pulls_left in range(_MOST_PULLS, -1, -1):
        for number in failing:
            given = mode.marginal.at(log_lams[number])
            theta[number::count], means[number] = given.draws(noise[number::count]), given.mean
        probes[failing] = misfit(theta[failing])
        failing = failing[probes[failing] >= limit / 2]
        if not pulls_left or not len(failing := failing[misfit(means[failing]) >= limit / 2]):
            break
        log_lams[failing] = centre + _PULL * (log_lams[failing] - centre)
    failed = probes > limit
    if failed.mean() > _FEW:
        parts = [
            _redraw(theta[number::count], mode.marginal.at(log_lam), misfit, limit, rng)
            for number, log_lam in enumerate(log_lams)
        ]
        failed = np.concatenate(parts)
    return Posterior(
        method="eb",
        theta=theta[None],
        lam=np.exp(log_lams[np.arange(draws) % count])[None],
        theta_estimate=mode.point.mean,
        lam_estimate=np.exp(mode.point.log_lam),
        edf=mode.point.edf,
        learning_rate=mode.rate,
        problems=mode.problems,
        rejected=float(failed.mean()),
    )


def _redraw(
    theta: Array, given: Conditional, misfit: Misfit, limit: float, rng: np.random.Generator
) -> Array:
    """Replace failing rows of ``theta`` by the best of a few others; return which still fail."""
    misfits = misfit(theta)
    for _ in range(_MOST_REDRAWS):
        if len(rows := np.flatnonzero(misfits > limit)):
            others = given.draws(rng.standard_normal((len(rows), theta.shape[1])))
            better = (found := misfit(others)) < misfits[rows]
            theta[rows[better]], misfits[rows[better]] = others[better], found[better]
    return misfits > limit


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
