"""The location-scale model that a ridge regression of the response gives, as a first θ."""

from typing import NamedTuple

import numpy as np

from bayes_cq.predictors.base import Predictor
from bayes_cq.support.arrays import Array
from bayes_cq.support.ridge import ridge_regression


class Straight(NamedTuple):
    location: Array
    residuals: Array
    #: The residuals' standard deviation, and the least that it is taken to be.
    deviation: float
    least: float


def straight_start(
    predictor: Predictor, sides: list[Array], response: Array, weights: Array
) -> Straight:
    """``response`` holds positions on the thresholds' axis."""
    columns = predictor.shift_columns(sides)
    location, residuals, used = ridge_regression(columns, weights, response)
    # Counting the degrees of freedom twice errs toward a wide start, from which Newton is safe.
    freedom = max(weights.sum() - 2 * used, 1.0)
    least = 2 * np.ptp(predictor.positions) / len(predictor.positions)
    return Straight(
        location, residuals, max(np.sqrt(weights @ residuals**2 / freedom), least), least
    )
