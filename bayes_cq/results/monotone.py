"""Make fitted CDFs monotone, and invert them. Curves are rows of η over the thresholds."""

import numpy as np

from bayes_cq.arrays import Array
from bayes_cq.design.thresholds import Thresholds
from bayes_cq.links import Link

MONOTONE_METHODS = ("isotonic", "rearrange", None)


def make_monotone(eta: Array, link: Link, method: str | None) -> Array:
    """η of the least-squares monotone fit to F, or of F sorted, or η itself."""
    if method is None:
        return eta
    if method == "rearrange":
        return np.sort(eta, axis=1)
    falls = (eta[:, 1:] < eta[:, :-1]).any(axis=1)
    if falls.any():
        eta = eta.copy()
        eta[falls] = _isotonic(eta[falls], link)
    return eta


def _isotonic(eta: Array, link: Link) -> Array:
    from scipy.optimize import isotonic_regression

    cdf = link.cdf(eta)
    # Each curve is lifted above the one before, so one call pools within curves only.
    edges = isotonic_regression((cdf + 2.0 * np.arange(len(eta))[:, None]).ravel()).blocks
    starts, sizes = edges[:-1], np.diff(edges)
    pooled = np.repeat(sizes > 1, sizes)
    sizes = sizes[sizes > 1]
    starts = np.cumsum(sizes) - sizes
    result = eta.flatten()
    if len(sizes):
        members = result[pooled]
        with np.errstate(divide="ignore"):
            level = link.predictor(np.add.reduceat(cdf.ravel()[pooled], starts) / sizes)
        # Far in the tails F rounds to 0 or 1, and only η still knows where a block lies.
        low, high = np.minimum.reduceat(members, starts), np.maximum.reduceat(members, starts)
        result[pooled] = np.repeat(np.clip(level, low, high), sizes)
    return np.maximum.accumulate(result.reshape(eta.shape), axis=1)


def invert(eta: Array, tau: Array, thresholds: Thresholds, link: Link) -> Array:
    """inf{y : F(y) ≥ τ} of each curve's isotonic fit, (curves, levels)."""
    targets, positions = link.predictor(tau), thresholds.positions
    found, low, high = _crossings(eta, targets, positions, link)
    # A fall in η changes only the values within its own span, so most curves need no pooling.
    falls = eta[:, 1:] < eta[:, :-1]
    if len(suspect := np.flatnonzero(falls.any(axis=1))):
        part = eta[suspect]
        near = (part[:, 1:] <= high[suspect, None]) & (part[:, :-1] >= low[suspect, None])
        if len(redo := suspect[(near & falls[suspect]).any(axis=1)]):
            found[redo] = _crossings(_isotonic(eta[redo], link), targets, positions, link)[0]

    if thresholds.discrete:
        support = np.append(thresholds.values, thresholds.highest)
        return support[np.searchsorted(positions, found)]
    return np.clip(thresholds.value_at(found), thresholds.lowest, thresholds.highest)


def _crossings(
    eta: Array, targets: Array, positions: Array, link: Link
) -> tuple[Array, Array, Array]:
    """Where increasing curves reach each target, and the range of η that this relied on."""
    # Points and levels go first here, so that every step runs along the many curves.
    by_point, (curves, size) = np.ascontiguousarray(eta.T), eta.shape
    # Only where some curve is near a target is there anything to count.
    start = int(np.argmax(np.append(by_point.max(axis=1) >= targets.min(), True)))
    window = by_point[start:]
    window = window[
        : len(window) - np.argmax(np.append(window.min(axis=1)[::-1] < targets.max(), True))
    ]
    counter = np.min_scalar_type(size)
    below = [np.add.reduce((window < target).view(np.uint8), dtype=counter) for target in targets]
    count, targets = start + np.array(below, dtype=np.intp), targets[:, None]

    lower = np.clip(count, 1, size - 1) - 1
    cell = lower * curves + np.arange(curves)
    before, after = by_point.take(cell), by_point.take(cell + curves)
    share = np.clip((targets - before) / np.maximum(after - before, 1e-200), 0, 1)
    found = positions.take(lower) + share * np.diff(positions).take(lower)
    low = np.minimum(before.min(axis=0), targets.min())
    high = np.maximum(after.max(axis=0), targets.max())
    if len(beyond := np.flatnonzero((count.min(axis=0) == 0) | (count.max(axis=0) == size))):
        first, last = _tail_slopes(eta[beyond], positions, link)
        left = positions[0] + (targets - eta[beyond, 0]) / first.T
        right = positions[-1] + (targets - eta[beyond, -1]) / last.T
        count = count[:, beyond]
        found[:, beyond] = np.where(
            count == 0, left, np.where(count == size, right, found[:, beyond])
        )
        low[beyond], high[beyond] = -np.inf, np.inf
    return found.T, low, high


def _tail_slopes(eta: Array, positions: Array, link: Link) -> tuple[Array, Array]:
    """The slopes with which monotone curves go on below and above the grid, as columns."""
    reach = max(len(positions) // 10, 1)
    first = (eta[:, [reach]] - eta[:, [0]]) / (positions[reach] - positions[0])
    last = (eta[:, [-1]] - eta[:, [-1 - reach]]) / (positions[-1] - positions[-1 - reach])
    # A flat end would never get there. No tail is taken to be wider than that of a
    # distribution whose standard deviation is a quarter of the grid.
    least = 4 * np.sqrt(link.variance) / np.ptp(positions)
    return np.maximum(first, least), np.maximum(last, least)


def interpolate(eta: Array, wanted: Array, positions: Array, link: Link) -> Array:
    """Monotone curves at positions that are shared or their own: what `invert` inverts."""
    wanted = np.atleast_2d(wanted)
    upper = np.clip(np.searchsorted(positions, wanted), 1, len(positions) - 1)
    share = np.clip((wanted - positions[upper - 1]) / np.diff(positions)[upper - 1], 0, 1)
    first, last = _tail_slopes(eta, positions, link)
    return (
        np.take_along_axis(eta, upper - 1, 1) * (1 - share)
        + np.take_along_axis(eta, upper, 1) * share
        + first * np.minimum(wanted - positions[0], 0)
        + last * np.maximum(wanted - positions[-1], 0)
    )
