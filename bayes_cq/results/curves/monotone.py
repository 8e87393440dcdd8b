"""Make fitted curves monotone, and invert them. Curves are rows of η over the thresholds.

Far from a subject's own distribution no cell informs η, and a draw may fall back there. So each
curve is followed *outward* from the subject's median, and never allowed to turn back. The paper's
isotonic fit, which pools over the whole grid, would let that far part drag the quantiles with it.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from bayes_cq.plan.thresholds import Thresholds
from bayes_cq.predictors.curve_draws import CurveDraws
from bayes_cq.predictors.rising import knees_of, make_rising, middle_of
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
        eta, method = _followed_outward(eta, _middles(chunk, link)), None
    curves = chunk.adjusted(eta)
    if method == "rearrange":
        curves = np.sort(curves, axis=1)
    elif method and len(falls := np.flatnonzero((np.diff(curves) < 0).any(axis=1))):
        curves[falls] = _pooled(chunk, curves[falls], falls, link)
    least = _least_slopes(chunk, thresholds, link) * chunk.scale_and_shift[0]
    return Written(curves, np.broadcast_to(least, chunk.shape).flatten())


def _followed_outward(eta: Array, middles: Array) -> Array:
    """In place. A step for all curves at once is several times as fast as ``accumulate``."""
    by_point, middle = np.moveaxis(eta, -1, 0), middles[:, None]
    for at in range(middles.min() + 1, len(by_point)):
        np.maximum(by_point[at - 1], by_point[at], out=by_point[at], where=at > middle)
    for at in reversed(range(middles.max())):
        np.minimum(by_point[at + 1], by_point[at], out=by_point[at], where=at < middle)
    return eta


def _middles(chunk: CurveDraws, link: Link) -> Array:
    """For each row, the threshold that best parts the estimate's F below a half from that above."""
    scale, shift = (part[:, :1] for part in chunk.scale_and_shift)
    estimate = (chunk.baseline[:, 0] + chunk.along_y[..., 0] @ chunk.bases.T) * scale + shift
    middle = link.predictor(np.array([0.5]))
    above = estimate > replace(chunk, recalibration=None).levels(middle)[:, 0, :1]
    return np.cumsum(2 * above - 1, axis=1).argmin(axis=1)


def _pooled(chunk: CurveDraws, eta: Array, which: Array, link: Link) -> Array:
    """The curves whose F is the isotonic fit to these curves' F."""
    if chunk.errors is None:
        return _isotonic(eta, link)
    cells = chunk.bend(eta, which)
    fitted = _isotonic(cells, link)
    moved = np.nonzero(fitted != cells)
    eta[moved] = chunk.unbend(fitted[moved][:, None], which[moved[0]])[:, 0]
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
    return thresholds.response_at(crossing_positions(chunk, tau, thresholds, link))


def crossing_positions(chunk: CurveDraws, tau: Array, thresholds: Thresholds, link: Link) -> Array:
    """`invert_chunk` on the axis. Only isotonic curves are written out."""
    order, (rows, draws) = np.argsort(tau), chunk.shape
    targets = chunk.levels(link.predictor(tau[order]))
    if thresholds.knee or not thresholds.isotonic:
        middles = np.full(rows, middle_of(thresholds)) if thresholds.knee else _middles(chunk, link)
        found = _crossings(
            chunk, _least_slopes(chunk, thresholds, link), middles, targets, thresholds
        )
    else:
        found = np.empty((rows, len(tau), draws))
        each = np.broadcast_to(targets, found.shape)
        for some in row_chunks(rows, _WRITTEN_CELLS // chunk.baseline.size):
            own = each[some].swapaxes(0, 1).reshape(len(tau), -1)
            crossed = invert(written(chunk[some], thresholds, link), own, thresholds)
            found[some] = crossed.reshape(len(tau), -1, draws).swapaxes(0, 1)
    # Where η has overflowed, no comparison with it holds.
    found[~np.isfinite(chunk.along_y.sum(axis=(1, 2)))] = np.nan
    return found[:, np.argsort(order)] if (order[1:] < order[:-1]).any() else found


def invert(monotone: Written, targets: Array, thresholds: Thresholds) -> Array:
    """The positions at which curves reach their increasing ``targets``, (targets, curves)."""
    chunk, least = CurveDraws.of_curves(monotone.curves), monotone.least_slopes[None]
    middle = np.array([len(chunk.baseline) // 2])
    return _crossings(chunk, least, middle, targets[None], replace(thresholds, knee=None))[0]


def _crossings(
    chunk: CurveDraws, least: Array, middles: Array, targets: Array, thresholds: Thresholds
) -> Array:
    from bayes_cq.compiled.crossings import crossings

    found = np.empty((chunk.shape[0], targets.shape[1], chunk.shape[1]))
    bases = np.zeros((len(chunk.bases), -(-chunk.bases.shape[1] // 5) * 5))
    bases[:, : chunk.bases.shape[1]] = chunk.bases
    factors = chunk.baseline, bases, chunk.along_y, *chunk.scale_and_shift, least, middles
    positions, targets = (np.require(x, float, ["C", "W"]) for x in (thresholds.positions, targets))
    crossings(*factors, knees_of(thresholds), targets, positions, _reach(positions), found)
    return found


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
    """The curves at positions that are shared, or each row's own: what `invert` inverts."""
    wanted, reach = np.atleast_2d(wanted).T, _reach(positions)
    rows = np.arange(wanted.shape[1])
    # As (points, rows, draws), so that a position is looked up once for all its draws.
    eta = monotone.curves.T.reshape(len(positions), len(rows), -1)
    upper = np.clip(np.searchsorted(positions, wanted), 1, len(positions) - 1)
    share = np.clip((wanted - positions[upper - 1]) / np.diff(positions)[upper - 1], 0, 1)
    found = eta[upper - 1, rows] * (1 - share[..., None])
    found += eta[upper, rows] * share[..., None]
    for end, inside, beyond in (
        (0, reach, wanted < positions[0]),
        (-1, -1 - reach, wanted > positions[-1]),
    ):
        slopes = (eta[inside] - eta[end]) / (positions[inside] - positions[end])
        slopes = np.maximum(slopes, monotone.least_slopes.reshape(slopes.shape))
        found[beyond] += slopes[np.nonzero(beyond)[1]] * (wanted[beyond] - positions[end])[:, None]
    return found.reshape(len(wanted), -1).T
