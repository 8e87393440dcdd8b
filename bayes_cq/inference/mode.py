"""Find the marginal mode of λ, the learning rate, and the mode of θ given both."""

from dataclasses import dataclass

import numpy as np

from bayes_cq.arrays import Array, row_chunks
from bayes_cq.design.precision import Precision
from bayes_cq.inference.calibration import ScoreVariance, sandwich_adjustment
from bayes_cq.inference.likelihood import Expansion, Likelihood
from bayes_cq.inference.linear import Cholesky
from bayes_cq.inference.marginal import Conditional, Marginal

MOST_ROUNDS = 200
_MOST_NEWTON_STEPS = 60
# Gains in log posterior below which θ and λ count as settled, and the same for log w.
_THETA_TOLERANCE = 1e-7
_LAMBDA_TOLERANCE = 1e-6
_RATE_TOLERANCE = 2e-4
# How far a round may move each log λ: the expansion it relies on is only local.
_REACH = 4.0


@dataclass(frozen=True)
class Mode:
    marginal: Marginal
    point: Conditional
    rate: float
    edf: Array
    adjustment: Array | None
    problems: tuple[str, ...]


def find_mode(likelihood: Likelihood, precision: Precision, fixed_rate: float | None) -> Mode:
    """Alternate Newton steps on θ with updates of w and λ, until none of them moves."""
    score_variance = ScoreVariance(likelihood)
    expansion = likelihood.expand(_starting_theta(likelihood))
    rate = fixed_rate or min(1.0, 10 / len(likelihood.positions))
    log_lam = _starting_log_lam(precision, rate * expansion.information)
    damping, last_step, gain = 1.0, np.zeros(len(log_lam) + 1), 1.0

    for _ in range(MOST_ROUNDS):
        diagonal = precision.diagonal(log_lam)
        # θ need only be about as settled as λ is.
        tolerance = float(np.clip(gain / 100, _THETA_TOLERANCE, 0.1))
        expansion, factor, left = _newton(likelihood, expansion, rate, diagonal, tolerance)
        covariance = factor.inverse()
        edf = 1 - covariance.diagonal() * diagonal
        new_rate, variance = rate, None
        if fixed_rate is None:
            variance = score_variance(expansion.theta, rate, factor, edf)
            new_rate = edf.sum() / rate / np.sum(covariance * variance)
            new_rate = float(np.clip(new_rate, rate / 4, rate * 4))

        slope = likelihood.information_slope(expansion.theta, covariance)
        marginal = Marginal(expansion, new_rate, precision, slope * rate / new_rate)
        point = marginal.at(log_lam)
        best = marginal.maximise(point, _REACH, _LAMBDA_TOLERANCE / 10)
        step = np.append(best.log_lam - log_lam, np.log(new_rate / rate))
        gain = best.value - point.value + step[-1] ** 2 * edf.sum()
        converged = (
            best.value - point.value < _LAMBDA_TOLERANCE
            and abs(step[-1]) < _RATE_TOLERANCE
            and left < _THETA_TOLERANCE
        )
        if converged:
            break
        # A step that undoes most of the last one means the rounds are starting to cycle.
        overshot = step @ last_step < -0.5 * (last_step @ last_step)
        damping = damping / 2 if overshot else min(1.0, damping * 1.25)
        log_lam, rate = log_lam + damping * step[:-1], rate * float(np.exp(damping * step[-1]))
        last_step = step

    adjustment = None
    if variance is not None:
        adjustment = sandwich_adjustment(factor, new_rate, variance, diagonal)
    problems = () if converged else (_NOT_CONVERGED,)
    return Mode(marginal, point, new_rate, edf, adjustment, problems)


_NOT_CONVERGED = (
    "Empirical Bayes did not converge, so the estimates and bands may be wrong. The usual cause "
    "is too few subjects for the terms, or covariates that fix the response exactly. Simplify "
    "the formula, or use the default prior and learning rate."
)


def _newton(
    likelihood: Likelihood, expansion: Expansion, rate: float, diagonal: Array, tolerance: float
) -> tuple[Expansion, Cholesky, float]:
    """Climb toward the mode of θ. Also returns the factor there, and the gain still left."""

    def objective(at: Expansion) -> float:
        return rate * at.value - float(diagonal @ at.theta**2) / 2

    for steps_left in range(_MOST_NEWTON_STEPS, -1, -1):
        factor = Cholesky(rate * expansion.information, diagonal)
        pull = rate * expansion.gradient - diagonal * expansion.theta
        step = factor.solve(pull)
        left = float(pull @ step) / 2
        if left < tolerance or not steps_left:
            break
        current = objective(expansion)
        for shrink in 0.5 ** np.arange(30):
            trial = likelihood.expand(expansion.theta + shrink * step)
            if objective(trial) >= current - 1e-12 * abs(current):
                expansion = trial
                break
        else:
            break
    return expansion, factor, left


def _starting_theta(likelihood: Likelihood) -> Array:
    """The location-scale model that a ridge regression of the response gives."""
    model, weights = likelihood.model, likelihood.weights
    positions = likelihood.positions
    response = positions[np.minimum(likelihood.first_below, len(positions) - 1)]
    gram, cross = _weighted_products(likelihood.sides, weights, response)
    # The first column is the intercept's, which is not shrunk.
    factor = Cholesky(gram, np.append(0.0, np.full(len(gram) - 1, 0.05)))
    location = factor.solve(cross)
    used = np.sum(factor.inverse() * gram)
    parts = np.split(location, np.cumsum(model.widths)[:-1])
    fitted = sum(side @ part for side, part in zip(likelihood.sides, parts, strict=True))
    residual = weights @ (response - fitted) ** 2
    freedom = max(weights.sum() - 2 * used, 1.0)
    spread = max(np.sqrt(residual / freedom), 2 * np.ptp(positions) / len(positions))
    steepness = np.sqrt(likelihood.link.variance) / spread

    theta = np.zeros(model.size)
    theta[model.constant_in_y] = -steepness * location
    # The intercept's first two functions are the constant and the straight line.
    theta[:2] += np.linalg.lstsq(model.bases[0][:, :2], steepness * positions)[0]
    return theta


def _weighted_products(sides: list[Array], weights: Array, response: Array) -> tuple[Array, Array]:
    """AᵀWA and AᵀWy, for A made of all the covariate sides."""
    total = np.zeros((sum(side.shape[1] for side in sides) + 1,) * 2)
    for rows in row_chunks(len(weights), 10_000):
        columns = np.column_stack([*(side[rows] for side in sides), response[rows]])
        total += columns.T @ (weights[rows, None] * columns)
    return total[:-1, :-1], total[:-1, -1]


def _starting_log_lam(precision: Precision, information: Array) -> Array:
    """Penalties a little weaker than the data. From too smooth a start there is no gradient."""
    strength = np.maximum(information.diagonal(), 1e-300)
    return np.array(
        [np.quantile(np.log(strength[row > 0] / row[row > 0]), 0.6) for row in precision.penalties]
    ).clip(-25.0, 5.0)
