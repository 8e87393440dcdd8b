"""A learning rate for each subject, relative to the rest.

A subject counts once for each threshold within its distribution. So under one rate, a subject whose
distribution is three times as wide counts three times as much as it should, and the fit chases the
noisiest rows. The rate that is right for one subject's shift is

    H_i / J_i = Σ_l F_il (1 − F_il) / Var(Σ_l Z_il),

as in `calibration`. It comes from a pilot fit and then stays fixed, as in weighted least squares.
"""

import numpy as np

from bayes_cq.inference.objective import Objective
from bayes_cq.support.arrays import Array

# A subject whose distribution lies off the grid has neither H nor J, and gets the typical rate.
_TYPICAL_SHARE = 0.01
# Weights that are half right recover most of the efficiency, while those of an overfitted pilot
# hand the fit to the subjects that it happened to fit best. So the logs are halved, and limited.
_TRUST, _MOST_RATIO = 0.5, 10.0


def relative_rates(objective: Objective, theta: Array) -> Array:
    """Each subject's rate over the geometric mean of all."""
    parts = []
    for _, sides, likelihood in objective.chunks:
        cells = objective.predictor.linearise(sides, theta).cells
        cdf = likelihood.score_distribution(cells).cdf
        # Σ Z counts the thresholds from the response up, and its square is a sum of odd numbers.
        odd = 2.0 * np.arange(cdf.shape[1])[::-1] + 1
        parts.append([np.vecdot(cdf, 1 - cdf), np.maximum(cdf @ odd - cdf.sum(axis=1) ** 2, 0.0)])
    sums, shares = np.hstack(parts), objective.counts / objective.counts.sum()
    information, variance = sums + _TYPICAL_SHARE * (sums @ shares)[:, None] + 1e-300
    logs = np.log(information / variance)
    return np.exp(_TRUST * (logs - shares @ logs)).clip(1 / _MOST_RATIO, _MOST_RATIO)
