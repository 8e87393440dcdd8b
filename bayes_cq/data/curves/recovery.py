"""Choose how a curve covariate is recovered, and learn that from the training rows."""

import numpy as np

from bayes_cq.data.curves.container import Curves
from bayes_cq.data.curves.estimation import Sample
from bayes_cq.data.curves.gaussian import CurveModel
from bayes_cq.support.arrays import Array, evenly_spread, row_chunks
from bayes_cq.support.errors import ConvergenceWarning, DataError, warn
from bayes_cq.support.splines import SplineBasis

# Under "auto", curves whose noise is below this share of their variance are kept as read.
_CLEAN_NOISE_SHARE = 0.01
_IRREGULAR_GRID_POINTS = 61
# This many curves give each variance to about 2%. Every curve is still recovered.
_MOST_LEARNING_ROWS = 5000


def learn_recovery(
    name: str, curves: Curves, weights: Array, smooth: str = "auto", pve: float | None = None
) -> CurveModel:
    """Fit the model that turns readings of ``name`` into whole curves."""
    grid = working_grid(name, curves)
    curves, weights = _learning_rows(curves, weights)
    if curves.grid.ndim == 1:
        size = min(max(2 * len(grid) // 3, 4), 40)
    else:
        size = int(np.clip(2 * np.isfinite(curves.values).sum(axis=1).mean() // 3, 15, 40))
    basis = SplineBasis.make(grid[0], grid[-1], size)
    sample = Sample(curves, weights, basis, grid)
    if smooth == "auto" and pve is not None:
        smooth = "fpca"

    estimate = sample.principal_components
    complete = curves.grid.ndim == 1 and not np.isnan(curves.values).any()
    # With few points, the basis leaves too little over to tell noise from signal.
    clean = estimate.noise_share < _CLEAN_NOISE_SHARE or len(grid) < size + 3
    if smooth == "spline":
        estimate = sample.penalised_spline()
    elif smooth == "fpca" or not complete or (smooth == "auto" and not clean):
        estimate = sample.smooth_components()
        clean = estimate.noise_share < _CLEAN_NOISE_SHARE
    keeps_readings = smooth == "none" or (smooth == "auto" and clean)
    if not estimate.converged:
        warn(
            f"The covariance of the curves {name!r} did not settle. Check them for outliers, or "
            'try smooth="spline".',
            ConvergenceWarning,
        )
    loadings = estimate.loadings
    if pve is not None and loadings.size:
        explained = np.cumsum(np.sum(loadings**2, axis=0))
        loadings = loadings[:, : 1 + np.searchsorted(explained, pve * explained[-1])]
    loadings = np.ascontiguousarray(loadings)
    parts = grid, basis, estimate.mean, loadings, estimate.noise_variance, keeps_readings
    return CurveModel(*parts, np.empty(0)).with_average_uncertainty(curves, weights)


def _learning_rows(curves: Curves, weights: Array) -> tuple[Curves, Array]:
    """Each curve once, or of very many an evenly spread sample that ignores their order."""
    first, kind = curves._distinct
    if len(first) < len(curves):
        curves, weights = curves[first], np.bincount(kind, weights)
    if len(curves) <= _MOST_LEARNING_ROWS:
        return curves, weights
    levels = np.concatenate(
        [np.nanmean(curves.values[rows], axis=1) for rows in row_chunks(len(curves), 10_000)]
    )
    chosen, times = evenly_spread(np.argsort(levels), weights, _MOST_LEARNING_ROWS)
    return curves[chosen], times * min(weights.sum() / _MOST_LEARNING_ROWS, 1.0)


def working_grid(name: str, curves: Curves) -> Array:
    """The times at which recovered curves are held and integrated."""
    observed = ~np.isnan(curves.values)
    times = np.broadcast_to(curves.grid, observed.shape)
    seen = curves.grid[observed.any(axis=0)] if curves.grid.ndim == 1 else times[observed]
    distinct = len(np.unique(seen))
    if distinct < 4:
        raise DataError(
            f"The curves {name!r} are read at {distinct} times, and need at least 4. "
            "Enter so few readings as scalar covariates."
        )
    if curves.grid.ndim == 1:
        first = curves.values[observed.argmax(axis=0), np.arange(len(curves.grid))]
        constant = not (observed & (curves.values != first)).any()
    else:
        constant = np.ptp(curves.values[observed]) == 0
    if constant:
        raise DataError(f"Every row has the same curve {name!r}. Remove its terms.")
    if curves.grid.ndim == 1:
        return curves.grid
    points = max(_IRREGULAR_GRID_POINTS, observed.shape[1])
    return np.linspace(seen.min(), seen.max(), points)


def check_domain(name: str, curves: Curves, model: CurveModel) -> None:
    """Refuse readings at times that training did not come near."""
    observed = ~np.isnan(curves.values)
    times = curves.grid[observed.any(axis=0) if curves.grid.ndim == 1 else observed]
    lower, upper = model.grid[0], model.grid[-1]
    # Subjects with their own times seldom reach the very ends of the domain in training.
    slack = 0.02 * (upper - lower)
    if len(times) and (times.min() < lower - slack or times.max() > upper + slack):
        raise DataError(
            f"The new curves {name!r} run from t = {times.min():g} to {times.max():g}, but the "
            f"fit covers {lower:g} to {upper:g}. Check the units of t, or cut the curves."
        )
