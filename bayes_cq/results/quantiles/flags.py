"""Mark every result that is extrapolated, and warn only where that puts an answer at risk."""

import numpy as np

from bayes_cq.data.covariates import Covariates
from bayes_cq.inference.outcome.state import FitState
from bayes_cq.support.arrays import Array, even_places, row_chunks
from bayes_cq.support.errors import ExtrapolationWarning, warn
from bayes_cq.support.wording import listing

# Among many new rows, some nearly always go a little beyond the training ones. So a warning needs
# this share of the grid or of a covariate's range beyond its end, or this share of the results.
_FAR_BEYOND_GRID, _FAR_OUTSIDE, _MANY = 0.25, 0.5, 0.25
# Curves are compared with this many training ones, and are unlike them at this many times the
# squared distance that 95% of those have from the rest.
_COMPARED, _UNLIKE = 400, 4.0


def flag_beyond(state: FitState, parts: Array) -> Array:
    """Which quantiles have any of their ``parts`` beyond the grid. The first is the estimate."""
    thresholds = state.design.for_results.thresholds
    marks, (first, last) = thresholds.is_beyond(parts), thresholds.values[[0, -1]]
    beyond, advice = marks.any(axis=0), ""
    if state.data.response.min() >= 0 > np.nanmin(parts[0]):
        advice = " Some are negative, and no response was: if none can be, set bounds=(0, None)."
    if np.isinf(parts).any():
        advice = " Censoring hides how far they lie, so those limits are infinite."
    # Nothing can be far off at a bound that the response has.
    unsure = marks[0] & (parts[0] != thresholds.lowest) & (parts[0] != thresholds.highest)
    distance = np.maximum(first - parts[0], parts[0] - last) / (last - first)
    if advice or unsure.mean() > _MANY or (distance[unsure] > _FAR_BEYOND_GRID).any():
        warn(
            f"{beyond.sum()} of {beyond.size} quantiles or their band limits lie beyond the grid "
            f"({first:g} to {last:g}) and are extrapolated; `extrapolated` marks them.{advice}",
            ExtrapolationWarning,
        )
    return np.asarray(beyond)


def outside_training(state: FitState, rows: Covariates) -> Array:
    """Which rows have a covariate beyond its training range, or an unfamiliar curve."""
    distances = state.outside(rows)
    if rows is not state.data.covariates:
        for name, unlike in _unlike_curves(state, rows).items():
            distances[name] = np.where(unlike, np.inf, distances[name])
    worst = np.max([np.zeros(len(rows)), *distances.values()], axis=0)
    if worst.max() > _FAR_OUTSIDE or np.mean(worst > 0) > _MANY:
        warn(
            f"{np.sum(worst > 0)} of {len(rows)} rows lie outside the training data in "
            f"{listing(name for name, d in distances.items() if d.any())}; `outside_training` "
            "marks them.",
            ExtrapolationWarning,
        )
    return np.asarray(worst > 0)


def _unlike_curves(state: FitState, rows: Covariates) -> dict[str, Array]:
    """By Mahalanobis's distance, with a ridge, beside each training curve's from the others."""
    known, found = state.data.covariates, {}
    some = even_places(len(known), _COMPARED)
    for name, model in state.design.curve_models.items():
        seen = model.recover(known.curves[name][some]).values
        centre = seen.mean(axis=0)
        left, sizes, axes = np.linalg.svd(seen - centre, full_matrices=False)
        # Directions beyond the first few are too poorly known to be told apart.
        ridge = max(np.append(sizes, 0.0)[min(len(seen) // 4, len(sizes))], 1e-3 * sizes[0]) ** 2
        leverages = left**2 @ (sizes**2 / (sizes**2 + ridge))
        usual = np.quantile(leverages / (1 - leverages), 0.95)
        found[name] = np.empty(len(rows), dtype=bool)
        for part in row_chunks(len(rows), 2000):
            new = model.recover(rows.curves[name][part]).values - centre
            explained = (new @ axes.T) ** 2 @ (sizes**2 / (sizes**2 + ridge))
            found[name][part] = (np.sum(new**2, axis=1) - explained) / ridge > _UNLIKE * usual
    return found
