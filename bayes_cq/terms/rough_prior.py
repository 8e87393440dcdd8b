"""Learn how rough a curve's coefficient function is, from a quick normal model of the response.

A spectrum's signal often lies in narrow, faint bands under a baseline that wanders. Each
*candidate* prior gives independent effects to the curve's level, slope or curvature at every t,
after smoothing over some width. Slopes and curvatures ignore the baseline. One more candidate is
the usual smooth spline. Their covariances are averaged by marginal likelihood.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import linalg, sparse, special

from bayes_cq.support.arrays import Array

ORDERS = ("level", "slope", "curvature")
# The prior odds of the smooth spline against all rough candidates together.
_SMOOTH_ODDS = 20.0
# Smoothing, as a normal kernel's deviation: from this many points, to this share of the curve.
_LEAST_WIDTH, _WIDEST_SHARE, _WIDTHS = 0.7, 1 / 40, 4
_REACH, _PROBES = 3.5, 10
# Signal variance over noise variance. Faint bands need a vast allowance for the baseline.
_RATIOS = np.logspace(-2, 7, 46)
# A direction is kept if the data could reduce its variance by about this share.
_LEAST_SHARE, _MOST_DIRECTIONS = 0.01, 80


@dataclass(frozen=True)
class RoughPrior:
    """Independent directions of β, as weights on the readings: (points, directions)."""

    directions: Array
    variances: Array
    #: The prior variance of the whole effect, over the errors'.
    ratio: float
    #: The likeliest candidate.
    order: int
    width: float


def learn_rough_prior(
    values: Array, response: Array, smooth: Array, freedom: int, growth: float, forced: bool
) -> tuple[RoughPrior | None, float]:
    """The prior and its chance, against the spline whose prior is ``smooth`` ``smooth``ᵀ.

    There is no prior if the spline is the likelier, unless one is ``forced``.

    Rows of ``values`` and ``response`` are weighted and have the other covariates taken out, which
    leaves ``freedom``. The whole data set is ``growth`` times as large.
    """
    points = values.shape[1]
    widths = np.geomspace(_LEAST_WIDTH, max(points * _WIDEST_SHARE, min(points / 12, 3.0)), _WIDTHS)
    candidates = [(order, float(width)) for order in range(len(ORDERS)) for width in widths]
    # β's covariance is Mᵀ M, for each candidate's M.
    filters: list[Any] = [*(_filter(points, *candidate) for candidate in candidates), smooth.T]
    readings = np.ascontiguousarray(values.T)
    features = [(each @ readings).T for each in filters]
    kernels = np.array([part @ part.T for part in features])
    sizes = np.trace(kernels, axis1=1, axis2=2) / freedom + 1e-300
    logs = np.array(
        [_evidence(k / size, response, freedom) for k, size in zip(kernels, sizes, strict=True)]
    )
    logs[-1] += np.log(_SMOOTH_ODDS * len(candidates))
    chances = special.softmax(special.logsumexp(logs, axis=1))
    if (chance := float(1 - chances[-1])) < 0.5:
        if not forced:
            return None, chance
        chances = np.append(special.softmax(special.logsumexp(logs[:-1], axis=1)), 0.0)

    amounts = chances * np.exp(special.softmax(logs, axis=1) @ np.log(_RATIOS)) / sizes
    variances, vectors = linalg.eigh(np.tensordot(amounts, kernels, axes=1))
    variances, vectors = variances[: -freedom - 1 : -1], vectors[:, : -freedom - 1 : -1]
    # The harmonic mean is the variance of a subject's own part, given all others. Nothing can
    # predict that part, so it is left to the errors, which could otherwise vanish.
    shared = variances - 1 / np.mean(1 / np.maximum(variances, 1e-12))
    count = int(np.clip(np.sum(shared * growth > _LEAST_SHARE), 2, _MOST_DIRECTIONS))
    variances, vectors = variances[:count], vectors[:, :count]
    parts = list(zip(amounts, filters, features, strict=True))
    directions = sum(a * (each.T @ (part.T @ vectors)) for a, each, part in parts) / variances
    # New curves also vary where training ones do not. A few draws of β's other part stand for that.
    normals = np.random.RandomState(0).standard_normal
    probes = sum(np.sqrt(a) * (each.T @ normals((each.shape[0], _PROBES))) for a, each, _ in parts)
    probes -= directions @ (vectors.T @ (values @ probes))
    variances = np.append(np.maximum(shared[:count], 1e-3 * variances), [1 / _PROBES] * _PROBES)
    return RoughPrior(
        np.hstack([directions, probes]),
        variances,
        float(amounts @ sizes),
        *candidates[int(np.argmax(chances[:-1]))],
    ), chance


def _filter(points: int, order: int, width: float) -> sparse.csr_array:
    """Each row takes a smoothed difference of the readings around one point."""
    reach = round(_REACH * width)
    taps = np.exp(-((np.arange(-reach, reach + 1) / width) ** 2) / 2)
    # Differences of a bell that ends at zero ignore a straight baseline, and hold no bare reading.
    taps = np.diff(np.pad(taps, order), order)
    overhang = 0 if order else reach
    starts = np.arange(-overhang, points - len(taps) + 1 + overhang, max(int(width), 1))
    places = (starts[:, None] + np.arange(len(taps))).clip(0, points - 1)
    entries = np.tile(taps, len(starts)), places.ravel(), np.arange(len(starts) + 1) * len(taps)
    return sparse.csr_array(entries, (len(starts), points))


def _evidence(kernel: Array, response: Array, freedom: int) -> Array:
    """The log marginal likelihood at each ratio, with the noise variance integrated out."""
    variances, vectors = np.linalg.eigh(kernel)
    totals = 1 + np.outer(_RATIOS, np.maximum(variances, 0.0))
    squares = (1 / totals) @ (response @ vectors) ** 2
    return -(np.log(totals).sum(axis=1) + freedom * np.log(squares + 1e-300)) / 2
