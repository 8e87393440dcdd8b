"""Make fitted CDFs monotone, and invert them. Curves are rows of η over the thresholds."""

import numpy as np

from bayes_cq.plan.thresholds import Thresholds
from bayes_cq.predictors.curve_draws import CurveDraws
from bayes_cq.specification.links import Link
from bayes_cq.support.arrays import Array, row_chunks

MONOTONE_METHODS = ("isotonic", "rearrange", None)
_POOLED_CELLS = 100_000


def monotone_curves(chunk: CurveDraws, link: Link, method: str | None) -> Array:
    """`make_monotone` for a chunk's curves, as (rows · draws, points)."""
    eta = chunk.eta().reshape(-1, len(chunk.baseline))
    if method != "isotonic" or chunk.errors is None:
        return make_monotone(eta, link, method)
    falls = np.flatnonzero((eta[:, 1:] < eta[:, :-1]).any(axis=1))
    for some in row_chunks(len(falls), _POOLED_CELLS // eta.shape[1]):
        eta[falls[some]] = _pooled(chunk, eta[falls[some]], falls[some] % chunk.shape[1], link)
    return eta


def _pooled(chunk: CurveDraws, eta: Array, draws: Array, link: Link) -> Array:
    """The curves whose F is the isotonic fit to these curves' F."""
    if chunk.errors is None:
        return _isotonic(eta, link)
    cells = chunk.bend(eta, draws)
    fitted = _isotonic(cells, link)
    moved = np.nonzero(fitted != cells)
    eta[moved] = chunk.unbend(fitted[moved][:, None], draws[moved[0]])[:, 0]
    return np.maximum.accumulate(eta, axis=1)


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
    return invert_chunk(CurveDraws.of_curves(eta), tau, thresholds, link)[0].T


def invert_chunk(chunk: CurveDraws, tau: Array, thresholds: Thresholds, link: Link) -> Array:
    """`invert` as (rows, levels, draws). Only the curves that need pooling are written out."""
    order, positions = np.argsort(tau), np.array(thresholds.positions, dtype=float)
    targets = chunk.levels(link.predictor(tau[order]))
    found, void = _crossings(chunk, targets, positions, link)
    rows, draws = np.divmod(np.flatnonzero(void), void.shape[1])
    for some in row_chunks(len(rows), _POOLED_CELLS // len(positions)):
        pooled = _pooled(chunk, chunk.eta_of(rows[some], draws[some]), draws[some], link)
        own = targets if targets.shape[1] == 1 else targets.take(draws[some], axis=1)
        again, _ = _crossings(CurveDraws.of_curves(pooled), own, positions, link)
        found[rows[some], :, draws[some]] = again[0].T
    if (order[1:] < order[:-1]).any():
        found = found[:, np.argsort(order)]
    return _responses(found, thresholds)


def _responses(found: Array, thresholds: Thresholds) -> Array:
    """Positions as values that the response can take."""
    if thresholds.discrete:
        if thresholds.step is not None:
            return thresholds.to_support(thresholds.value_at(found), upward=True)
        support = np.append(thresholds.values, thresholds.highest)
        return support[np.searchsorted(thresholds.positions, found)]
    values = thresholds.value_at(found)
    if np.isinf([thresholds.lowest, thresholds.highest]).all():
        return values
    return np.clip(values, thresholds.lowest, thresholds.highest)


def _crossings(
    chunk: CurveDraws, targets: Array, positions: Array, link: Link
) -> tuple[Array, Array]:
    """Where the curves reach increasing targets, and which of them must be pooled first."""
    from bayes_cq.compiled.crossings import crossings

    found = np.empty((chunk.shape[0], len(targets), chunk.shape[1]))
    void = np.zeros(chunk.shape, dtype=bool)
    factors = chunk.baseline, chunk.bases, chunk.along_y, *chunk.scale_and_shift
    lower, upper = chunk.bounds()
    windows = _windows(lower, upper, *chunk.scale_and_shift, targets)
    crossings(*factors, windows, targets, positions, *_tail_rule(positions, link), found, void)
    # Where η has overflowed, no comparison with it holds.
    found[~np.isfinite(upper - lower).all(axis=1)] = np.nan
    return found, void


def _windows(lower: Array, upper: Array, scale: Array, shift: Array, targets: Array) -> Array:
    """For each row, a range of thresholds beyond which nothing bears on its crossings."""
    lowest = ((targets[0] - shift) / scale).min(axis=1, keepdims=True)
    highest = ((targets[-1] - shift) / scale).max(axis=1, keepdims=True)
    starts = _idle_points(lower, upper, lowest)
    ends = _idle_points(-upper[:, ::-1], -lower[:, ::-1], -highest)
    # A crossing beyond the grid rests on the slope at an end, so the whole curve must rise.
    inside = (starts >= 0) & (ends >= 0)
    return np.column_stack([starts * inside, lower.shape[1] - ends * inside])


def _idle_points(lower: Array, upper: Array, level: Array) -> Array:
    """How many first points lie below all values that a crossing of ``level`` could rest on.

    It is −1 where the crossing may lie beyond the grid.
    """
    surely_before = (upper >= level).argmax(axis=1) - 1
    floor = lower[np.arange(len(lower)), surely_before]
    return np.minimum((upper >= floor[:, None]).argmax(axis=1), surely_before)


def _tail_rule(positions: Array, link: Link) -> tuple[int, float]:
    """Over how many thresholds the slope at an end is taken, and the least that it may be."""
    # A flat end would never get there. No tail is taken to be wider than that of a
    # distribution whose standard deviation is a quarter of the grid.
    least = 4 * link.variance**0.5 / (positions[-1] - positions[0])
    return max(len(positions) // 10, 1), float(least)


def _tail_slopes(eta: Array, positions: Array, link: Link) -> tuple[Array, Array]:
    """The slopes with which monotone curves go on below and above the grid, as columns."""
    reach, least = _tail_rule(positions, link)
    first = (eta[:, [reach]] - eta[:, [0]]) / (positions[reach] - positions[0])
    last = (eta[:, [-1]] - eta[:, [-1 - reach]]) / (positions[-1] - positions[-1 - reach])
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
