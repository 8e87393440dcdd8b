"""Where the search for the mode begins."""

import numpy as np

from bayes_cq.arrays import Array, row_chunks
from bayes_cq.design.precision import Precision
from bayes_cq.inference.likelihood import Expansion, Likelihood
from bayes_cq.inference.linear import Cholesky
from bayes_cq.inference.marginal import Marginal

# How far the first search may move each log λ, and the gain at which it stops.
_REACH, _LEAST_GAIN = 8.0, 0.01


def first_guess(
    likelihood: Likelihood, precision: Precision, fixed_rate: float | None
) -> tuple[Expansion, float, Array]:
    """A first expansion, w and log λ, without the pass that makes a round exact."""
    theta, rate = _ridge_start(likelihood)
    rate, expansion = fixed_rate or rate, likelihood.expand(theta)
    # λ goes first, because a poor one would drag θ away from its good start.
    marginal = Marginal(expansion, rate, precision, np.zeros(len(theta)))
    start = marginal.at(_weak_penalties(precision, marginal.information))
    return expansion, rate, marginal.maximise(start, _REACH, _LEAST_GAIN).log_lam


def _ridge_start(likelihood: Likelihood) -> tuple[Array, float]:
    """θ and w of the location-scale model that a ridge regression of the response gives."""
    model, weights = likelihood.model, likelihood.weights
    positions = likelihood.positions
    response = positions[np.minimum(likelihood.first_below, len(positions) - 1)]
    gram, cross = _weighted_products(likelihood.sides, weights, response)
    # The first column is the intercept's, which is not shrunk.
    factor = Cholesky(gram, np.append(0.0, np.full(len(gram) - 1, 0.05)))
    location = factor.solve(cross)
    used = np.sum(factor.inverse * gram)
    parts = np.split(location, np.cumsum(model.widths)[:-1])
    fitted = sum(side @ part for side, part in zip(likelihood.sides, parts, strict=True))
    residual = weights @ (response - fitted) ** 2
    freedom = max(weights.sum() - 2 * used, 1.0)
    spread = max(np.sqrt(residual / freedom), 2 * np.ptp(positions) / len(positions))
    steepness = np.sqrt(likelihood.link.variance) / spread

    theta = np.zeros(model.size)
    theta[model.constant_in_y] = -steepness * location
    # The intercept's first two functions are the constant and the straight line.
    theta[:2] += np.linalg.solve(model.bases[0][[0, -1], :2], steepness * positions[[0, -1]])
    # With thresholds h apart in η, a shift has information 1 / h and score variance σ² / h².
    step = steepness * np.ptp(positions) / len(positions)
    return theta, min(float(step / likelihood.link.variance), 1.0)


def _weighted_products(sides: list[Array], weights: Array, response: Array) -> tuple[Array, Array]:
    """AᵀWA and AᵀWy, for A made of all the covariate sides."""
    total = np.zeros((sum(side.shape[1] for side in sides) + 1,) * 2)
    for rows in row_chunks(len(weights), 10_000):
        columns = np.column_stack([*(side[rows] for side in sides), response[rows]])
        total += columns.T @ (weights[rows, None] * columns)
    return total[:-1, :-1], total[:-1, -1]


def _weak_penalties(precision: Precision, information: Array) -> Array:
    """Penalties a little weaker than the data. From too smooth a start there is no gradient."""
    strength = np.maximum(information.diagonal(), 1e-300)
    ratios = (np.sort(np.log(strength[row > 0] / row[row > 0])) for row in precision.penalties)
    starts = [np.interp(0.6 * (len(each) - 1), np.arange(len(each)), each) for each in ratios]
    return np.clip(starts, -25.0, 5.0)
