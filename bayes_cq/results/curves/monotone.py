"""Make fitted CDFs monotone, and invert them. Curves are rows of η over the thresholds.

Far from a subject's own distribution no cell informs η, and a draw may fall back there. So each
curve is followed *outward* from the subject's median, and never allowed to turn back. The paper's
isotonic fit, which pools over the whole grid, would let that far part drag the quantiles with it.
"""

from typing import NamedTuple

import numpy as np

from bayes_cq.plan.thresholds import Thresholds
from bayes_cq.predictors.curve_draws import CurveDraws
from bayes_cq.predictors.rising import make_rising
from bayes_cq.specification.links import Link
from bayes_cq.support.arrays import Array, row_chunks

MONOTONE_METHODS = ("auto", "isotonic", "rearrange", None)
_WRITTEN_CELLS = 400_000
# Beyond the grid, η is at least this share as steep as the intercept is over the whole of it.
_LEAST_STEEPNESS = 0.5


class Written(NamedTuple):
    """Curves as (rows · draws, points), and the least slope of each beyond the grid."""

    curves: Array
    least_slopes: Array


def written(
    chunk: CurveDraws, thresholds: Thresholds, link: Link, method: str | None = "auto"
) -> Written:
    """The chunk's curves made monotone: by the fit's own rule, by another, or not at all."""
    eta = chunk.eta()
    if thresholds.knee is not None:
        eta, method = make_rising(eta, thresholds), None
    elif method == "auto" and not thresholds.isotonic:
        above = np.arange(eta.shape[-1]) >= _middles(chunk, link)[:, None, None]
        below = np.pad(~above, [(0, 0), (0, 0), (1, 0)], constant_values=True)[..., :-1]
        upward = np.maximum.accumulate(np.where(above, eta, -np.inf), axis=-1)
        downward = np.minimum.accumulate(np.where(below, eta, np.inf)[..., ::-1], axis=-1)
        eta, method = np.where(above, upward, downward[..., ::-1]), None
    curves = chunk.adjusted(eta)
    if method == "rearrange":
        curves = np.sort(curves, axis=1)
    elif method and len(falls := np.flatnonzero((np.diff(curves) < 0).any(axis=1))):
        curves[falls] = _pooled(chunk, curves[falls], falls % chunk.shape[1], link)
    least = _least_slopes(chunk, thresholds, link) * chunk.scale_and_shift[0]
    return Written(curves, np.broadcast_to(least, chunk.shape).flatten())


def _middles(chunk: CurveDraws, link: Link) -> Array:
    """For each row, the threshold that best parts the estimate's F below a half from that above."""
    scale, shift = (part[:, :1] for part in chunk.scale_and_shift)
    estimate = (chunk.baseline[:, 0] + chunk.along_y[..., 0] @ chunk.bases.T) * scale + shift
    above = estimate > chunk.levels(link.predictor(np.array([0.5])))[0, 0]
    return np.cumsum(2 * above - 1, axis=1).argmin(axis=1)


def _pooled(chunk: CurveDraws, eta: Array, draws: Array, link: Link) -> Array:
    """The curves whose F is the isotonic fit to these curves' F."""
    if chunk.errors is None:
        return _isotonic(eta, link)
    cells = chunk.bend(eta, draws)
    fitted = _isotonic(cells, link)
    moved = np.nonzero(fitted != cells)
    eta[moved] = chunk.unbend(fitted[moved][:, None], draws[moved[0]])[:, 0]
    return np.maximum.accumulate(eta, axis=1)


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


def invert_chunk(chunk: CurveDraws, tau: Array, thresholds: Thresholds, link: Link) -> Array:
    """inf{y : F(y) ≥ τ}, as (rows, levels, draws)."""
    return as_responses(crossing_positions(chunk, tau, thresholds, link), thresholds)


def crossing_positions(chunk: CurveDraws, tau: Array, thresholds: Thresholds, link: Link) -> Array:
    """`invert_chunk` on the axis. Curves that are only followed outward are never written out."""
    order, (rows, draws) = np.argsort(tau), chunk.shape
    targets = chunk.levels(link.predictor(tau[order]))
    if thresholds.knee is None and not thresholds.isotonic:
        least = _least_slopes(chunk, thresholds, link)
        found = _crossings(chunk, least, _middles(chunk, link), targets, thresholds)
    else:
        found, each = np.empty((rows, len(tau), draws)), np.broadcast_to(targets, (len(tau), draws))
        for some in row_chunks(rows, _WRITTEN_CELLS // chunk.baseline.size):
            own = np.tile(each, some.stop - some.start)
            crossed = invert(written(chunk[some], thresholds, link), own, thresholds)
            found[some] = crossed.reshape(len(tau), -1, draws).swapaxes(0, 1)
    # Where η has overflowed, no comparison with it holds.
    found[~np.isfinite(chunk.along_y.sum(axis=(1, 2)))] = np.nan
    return found[:, np.argsort(order)] if (order[1:] < order[:-1]).any() else found


def invert(monotone: Written, targets: Array, thresholds: Thresholds) -> Array:
    """The positions at which curves reach their increasing ``targets``, (targets, curves)."""
    chunk, least = CurveDraws.of_curves(monotone.curves), monotone.least_slopes[None]
    return _crossings(chunk, least, np.array([len(chunk.baseline) // 2]), targets, thresholds)[0]


def _crossings(
    chunk: CurveDraws, least: Array, middles: Array, targets: Array, thresholds: Thresholds
) -> Array:
    from bayes_cq.compiled.crossings import crossings

    found = np.empty((chunk.shape[0], len(targets), chunk.shape[1]))
    bases = np.zeros((len(chunk.bases), -(-chunk.bases.shape[1] // 5) * 5))
    bases[:, : chunk.bases.shape[1]] = chunk.bases
    factors = chunk.baseline, bases, chunk.along_y, *chunk.scale_and_shift, least, middles
    positions = np.array(thresholds.positions, dtype=float)
    crossings(*factors, np.ascontiguousarray(targets), positions, _reach(positions), found)
    return found


def as_responses(found: Array, thresholds: Thresholds) -> Array:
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


def _reach(positions: Array) -> int:
    """Over how many thresholds the slope at an end is taken."""
    return max(len(positions) // 10, 1)


def _least_slopes(chunk: CurveDraws, thresholds: Thresholds, link: Link) -> Array:
    """Of η before its adjustment, since a flat end would never get there."""
    # No tail is wider than that of a distribution whose deviation is a quarter of the grid.
    rise = 4 * link.variance**0.5 / chunk.scale_and_shift[0]
    if not thresholds.isotonic:
        rise = np.maximum(rise, _LEAST_STEEPNESS * (chunk.baseline[-1] - chunk.baseline[0]))
    return rise / np.ptp(thresholds.positions)


def interpolate(monotone: Written, wanted: Array, positions: Array) -> Array:
    """The curves at positions that are shared or their own: what `invert` inverts."""
    (eta, least), wanted, reach = monotone, np.atleast_2d(wanted), _reach(positions)
    upper = np.clip(np.searchsorted(positions, wanted), 1, len(positions) - 1)
    share = np.clip((wanted - positions[upper - 1]) / np.diff(positions)[upper - 1], 0, 1)
    first = (eta[:, reach] - eta[:, 0]) / (positions[reach] - positions[0])
    last = (eta[:, -1] - eta[:, -1 - reach]) / (positions[-1] - positions[-1 - reach])
    return (
        np.take_along_axis(eta, upper - 1, 1) * (1 - share)
        + np.take_along_axis(eta, upper, 1) * share
        + np.maximum(first, least)[:, None] * np.minimum(wanted - positions[0], 0)
        + np.maximum(last, least)[:, None] * np.maximum(wanted - positions[-1], 0)
    )
