"""Find the marginal mode of λ, the learning rate w, and the mode of θ given both.

Each round does three things:

1. Newton's method climbs w ℓ(θ) − ½ θᵀD(λ)θ. The step is (wH + D)⁻¹ (w ∇ℓ − Dθ).
2. One more pass over the data gives J, for w = tr(VH) / tr(VJ) (see `calibration`), and the term
   that makes the marginal's gradient exact.
3. log λ climbs the Laplace marginal on that one expansion of ℓ (see `marginal`).

Steps 1 and 3 alone are what mgcv's manual calls performance iteration.
"""

from dataclasses import dataclass

import numpy as np

from bayes_cq.design.precision import Precision
from bayes_cq.inference.objectives.base import Expansion, Objective
from bayes_cq.inference.search.calibration import sandwich_adjustment, score_variance
from bayes_cq.inference.search.marginal import Conditional, Marginal
from bayes_cq.inference.search.start import first_guess
from bayes_cq.support.arrays import Array
from bayes_cq.support.cholesky import Cholesky

MOST_ROUNDS = 200
_MOST_NEWTON_STEPS = 60
# The gain in log posterior that may be left over. The first is 0.014 standard deviations from the
# mode, far less than the error of a learned rate; a fixed rate is held to REML more closely.
_TOLERANCE_IF_LEARNED, _TOLERANCE_IF_FIXED = 1e-4, 1e-6
_TOLERANCE_IF_NOISY = 1e-3
_WIDE = 300
# The search for λ on one expansion stops at this gain.
_LEAST_GAIN = 1e-7
# How far a round may move each log λ, and by what factor the rate: its expansion is only local.
_REACH, _RATE_REACH = 4.0, 4.0
# With this many subjects a degree of freedom, H and J hardly change over a step of this many
# posterior standard deviations, and are kept.
_MANY_PER_EDF, _NEAR = 20, 0.25


@dataclass(frozen=True)
class Mode:
    objective: Objective
    expansion: Expansion
    marginal: Marginal
    point: Conditional
    rate: float
    adjustment: Array | None
    problems: tuple[str, ...]


def find_mode(
    objective: Objective,
    precision: Precision,
    fixed_rate: float | None,
    near: Mode | None = None,
    rounds: int | None = None,
) -> Mode:
    """Alternate Newton steps on θ with updates of w and λ, until none of them moves.

    ``near`` is a mode to start from, and ``rounds`` cuts the search short, for such a start.
    """
    if near is None:
        expansion, rate, log_lam = first_guess(objective, precision, fixed_rate)
    else:
        expansion, rate, log_lam = objective.expand(near.point.mean), near.rate, near.point.log_lam
        if not np.isfinite(expansion.value):
            expansion = objective.expand(near.marginal.theta)
    tolerance = _TOLERANCE_IF_LEARNED if fixed_rate is None else _TOLERANCE_IF_FIXED
    if objective.value_noise:
        tolerance = _TOLERANCE_IF_NOISY
    # What is left is shared among all coefficients, so a wide model may leave more in all.
    slack = max(len(expansion.theta) / _WIDE, 1.0) ** 3 if fixed_rate is None else 1.0
    tolerance *= min(slack, 100.0)
    damping, last_step, gain = 1.0, np.zeros(len(log_lam) + 1), np.inf

    data, corrected, within = objective.data, None, None
    large = near is not None and data.counts.sum() > _MANY_PER_EDF * near.point.edf.sum()
    reuse_within = _NEAR if large and fixed_rate is None else 0.0
    for _ in range(rounds or (60 if objective.value_noise else MOST_ROUNDS)):
        diagonal = precision.diagonal(log_lam)
        # θ need only be about as settled as λ is.
        expansion, factor, left = _newton(
            objective,
            expansion,
            rate,
            diagonal,
            min(max(gain, tolerance) / max(100 / slack, 5), 0.5),
            reuse_within**2 / rate,
        )
        covariance = factor.inverse
        edf = 1 - covariance.diagonal() * diagonal
        new_rate, variance, expansion = rate, None, objective.allowing_for(covariance, expansion)
        if not reuse_within or expansion.information is not corrected:
            slope = objective.information_slope(expansion.theta, covariance)
            within = None if fixed_rate else objective.independent_variance(expansion)
            corrected = expansion.information
        if within is not None:
            variance = score_variance(objective, within, expansion.theta, rate, factor, edf)
            new_rate = float(edf.sum() / rate / np.vdot(covariance, variance))
            new_rate = min(max(new_rate, rate / _RATE_REACH), rate * _RATE_REACH)

        marginal = Marginal(expansion, new_rate, precision, slope * rate / new_rate)
        point = marginal.at(log_lam)
        best = marginal.maximise(point, _REACH, _LEAST_GAIN)
        step = np.append(best.log_lam - log_lam, np.log(new_rate / rate))
        last_gain, gain = gain, best.value - point.value + step[-1] ** 2 * edf.sum() + left
        if converged := _gain_to_come(gain, last_gain) < tolerance:
            break
        # A step that undoes most of the last one means the rounds are starting to cycle.
        overshot = step @ last_step < -0.5 * (last_step @ last_step)
        damping = damping / 2 if overshot else min(1.0, damping * 1.25)
        log_lam, rate = log_lam + damping * step[:-1], rate * float(np.exp(damping * step[-1]))
        last_step = step

    adjustment = None
    if variance is None and (data.cluster is not None or data.sampled):
        within = objective.independent_variance(expansion)
        variance = score_variance(objective, within, expansion.theta, rate, factor, edf)
    if variance is not None:
        adjustment = sandwich_adjustment(best.factor, new_rate, variance, best.diagonal)
    problems = () if converged and np.isfinite(expansion.value) else (_NOT_CONVERGED,)
    return Mode(objective, expansion, marginal, best, new_rate, adjustment, problems)


def supported_rate(mode: Mode) -> float:
    """The rate that one round of learning would give, from a mode at a fixed rate."""
    variance = mode.objective.independent_variance(mode.expansion)
    spread = np.vdot(mode.point.factor.inverse, variance)
    return float(mode.point.edf.sum() / mode.rate / max(spread, 1e-300))


def _gain_to_come(gain: float, last_gain: float) -> float:
    """What later rounds would add, if steps go on shrinking as they have, but at most tenfold."""
    if not gain < last_gain < np.inf:
        return 10 * gain
    shrinkage = max((gain / last_gain) ** 0.5, 0.1)
    return gain * min((shrinkage / (1 - shrinkage)) ** 2, 10.0)


_NOT_CONVERGED = (
    "Empirical Bayes did not converge, so the estimates and bands may be wrong. The usual cause "
    "is too few subjects for the terms, or covariates that fix the response exactly. Simplify "
    "the formula, or use the default prior and learning rate."
)


def _newton(
    objective: Objective,
    expansion: Expansion,
    rate: float,
    diagonal: Array,
    tolerance: float,
    radius: float,
) -> tuple[Expansion, Cholesky, float]:
    """Climb toward the mode of θ. Also returns the factor there, and the gain still left."""

    def height(at: Expansion) -> float:
        return rate * at.value - float(diagonal @ at.theta**2) / 2

    for steps_left in range(_MOST_NEWTON_STEPS, -1, -1):
        factor = Cholesky(rate * expansion.information, diagonal)
        pull = rate * expansion.gradient - diagonal * expansion.theta
        step = factor.solve(pull)
        left = float(pull @ step) / 2
        if left < tolerance or not steps_left:
            break
        current, step = height(expansion), objective.shortened(step)
        for halvings in range(30):
            trial = objective.expand_from(expansion, expansion.theta + step / 2**halvings, radius)
            if height(trial) >= current - 1e-12 * abs(current) - objective.value_noise:
                expansion = trial
                break
        else:
            break
        # At a kink the gradient goes on promising a gain that no step can collect.
        if (
            objective.value_noise
            and halvings
            and (gained := height(expansion) - current) < max(tolerance, objective.value_noise)
        ):
            return expansion, factor, max(gained, 0.0)
    return expansion, factor, left
