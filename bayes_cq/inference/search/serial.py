"""What dependence between near rows adds to J, the variance of the score.

Let the responses' normal scores z be jointly normal, with the plan's autocorrelations ρ. Write each
row's score as Σ_k a_ik He_k(z_i) / √k!, in Hermite's polynomials. By Mehler's formula, two rows'
scores then have the covariance Σ_k ρᵏ a_ik a_jkᵀ. Unlike the observed cross products, this is
hardly noisier than ρ itself, and is zero if the rows are independent.
"""

import numpy as np

from bayes_cq.inference.objectives.base import Objective
from bayes_cq.support.arrays import Array

# A shift, a spread and a skew.
_ORDERS = 3


def serial_variance(objective: Objective, theta: Array) -> Array:
    # This takes as long to import as the rest of the package, and few fits need it.
    from scipy.signal import oaconvolve

    correlations, ticks = objective.design.autocorrelations, objective.data.ticks
    order = np.argsort(ticks)
    places = np.empty(len(ticks), int)
    places[order] = np.append(0, np.cumsum(np.diff(ticks[order]).clip(0, len(correlations) + 1)))
    found = np.zeros((len(theta), len(theta)))
    for power, parts in enumerate(objective.hermite_parts(theta, _ORDERS), 1):
        laid, kernel = np.zeros((places.max() + 1, parts.shape[1])), correlations**power
        laid[places] = parts
        near = oaconvolve(laid, np.r_[kernel[::-1], 0.0, kernel][:, None], "same", axes=0)
        found[: parts.shape[1], : parts.shape[1]] += parts.T @ near[places]
    return (found + found.T) / 2
