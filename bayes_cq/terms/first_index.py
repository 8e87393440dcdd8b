"""A first direction for an index, from which the joint fit climbs."""

import numpy as np
from scipy import linalg

from bayes_cq.support.arrays import Array

# Directions with less of the variance than this are too weakly known to start from.
_LEAST_SHARE = 1e-3
_SLICES, _REWEIGHTINGS = 10, 3


def first_direction(
    side: Array, penalty: Array, response: Array, weights: Array
) -> tuple[Array, int]:
    """α with Xα of unit variance and rising with the response, and its best determined entry.

    A trend in the mean, a trend in the spread and a U are each tried.
    """
    shares = weights / weights.sum()
    # Smooth functions go first, so that the start holds few rough ones.
    gentle = (1 + penalty / np.min(penalty[penalty > 0], initial=np.inf)) ** -0.25
    variances, vectors = linalg.eigh((side * gentle).T @ (shares[:, None] * side * gentle))
    kept = variances > _LEAST_SHARE * variances.max()
    whitening = gentle[:, None] * vectors[:, kept] / np.sqrt(variances[kept])
    white, centred = side @ whitening, response - shares @ response

    trend = (shares * centred) @ white
    for _ in range(_REWEIGHTINGS):
        root = np.sqrt(shares / _local_variances(white @ trend, centred))
        trend = np.linalg.lstsq(
            root[:, None] * np.column_stack([white, np.ones(len(white))]), root * centred
        )[0][:-1]
    residuals = centred - white @ trend
    bends, axes = linalg.eigh(white.T @ ((shares * residuals)[:, None] * white))
    candidates = [trend, (shares * abs(residuals)) @ white, axes[:, np.argmax(abs(bends))]]
    best = min(candidates, key=lambda c: shares @ np.log(_local_variances(white @ c, centred)))
    best = best / np.linalg.norm(best) * (1 if best @ trend >= 0 else -1)
    alpha = whitening @ best
    return alpha, int(np.argmax(abs(alpha) * gentle / (np.linalg.norm(whitening, axis=1) + 1e-300)))


def _local_variances(index: Array, response: Array) -> Array:
    """Each row's variance about a straight line, within its slice of the index."""
    found = np.empty(len(index))
    for rows in np.array_split(np.argsort(index), int(np.clip(len(index) // 20, 2, _SLICES))):
        columns = np.column_stack([np.ones(len(rows)), index[rows]])
        found[rows] = np.var(response[rows] - columns @ np.linalg.lstsq(columns, response[rows])[0])
    return found + 1e-4 * response.var()
