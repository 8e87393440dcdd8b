"""Hold monotone terms to their direction, by projecting every draw onto the curves that keep it.

Each draw moves to the nearest such curve, as the posterior's own covariance measures distance. So
both engines and likelihoods get this alike. A prior that rises by construction is never level, so
its bands would miss a plateau; projected draws are level as often as the data suggest.
"""

import numpy as np
from scipy import linalg

from bayes_cq.inference.search.mode import Mode
from bayes_cq.predictors.choice import predictor_of
from bayes_cq.support.arrays import Array
from bayes_cq.support.errors import DataWarning, warn

# The data object to a direction if it moves the estimate by more standard deviations than this.
_MOST_MOVED = 4.0


def projected(mode: Mode, thetas: Array) -> Array:
    """``thetas`` are the estimate and then the draws."""
    design, size = mode.objective.design, thetas.shape[1]
    found = {t.label: c for t in design.terms for f in t.factors if (c := f.rises()) is not None}
    if not found:
        return thetas
    from scipy.optimize import nnls

    rises = np.vstack([own @ np.eye(size)[design.slices[label]] for label, own in found.items()])
    # Only the shifts follow. The rest are too far from linear to be moved by a covariance.
    free = np.flatnonzero(predictor_of(design).shifts)
    lower = mode.point.factor.lower[free]
    root = linalg.inv(linalg.cholesky(lower @ lower.T))
    normals, thetas = rises[:, free] @ root, thetas.copy()
    # The shortest step z with normals · z ≥ short: Lawson and Hanson's least distance problem.
    target, steps = np.eye(len(free) + 1)[-1], np.zeros((len(thetas), len(free)))
    for step, short in zip(steps, -thetas @ rises.T, strict=True):
        if short.max() > 0:
            system = np.vstack([normals.T, short])
            left = system @ nnls(system, target, maxiter=100 * len(short))[0] - target
            step[:] = -left[:-1] / left[-1]
    thetas[:, free] += steps @ root.T
    if (moved := np.linalg.norm(steps[0])) > _MOST_MOVED:
        warn(
            f"The data go against the direction of {' or '.join(found)}, by {moved:.0f} standard "
            "deviations, so the fit and its bands will be off. Check monotone=.",
            DataWarning,
        )
    return thetas
