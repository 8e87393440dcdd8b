"""The response's quantiles along a fitted index, with everything else typical."""

import numpy as np
import xarray as xr

from bayes_cq.inference.outcome.state import FitState
from bayes_cq.predictors.choice import predictor_of
from bayes_cq.results.bands import banded
from bayes_cq.results.curves.distributions import Distributions
from bayes_cq.results.quantiles.scenarios import crossed
from bayes_cq.support.arrays import Array
from bayes_cq.support.errors import OptionError

_POINTS = 60


def along_index(state: FitState, tau: Array, level: float) -> tuple[xr.Dataset, Array]:
    """The quantiles, and each training row's index."""
    design, thetas = state.design.for_results, state.posterior.with_estimate
    if (index := design.index) is None:
        raise OptionError("This fit has no index. Write one, as in y ~ index(x + ff(w)).")
    weights = index.weights(thetas[0, design.shape_slice.stop :])[0]
    own = index.inner_side(design.recover(state.data.covariates)) @ weights
    points, typical = np.linspace(own.min(), own.max(), _POINTS), crossed(state, {})
    predictor = predictor_of(design)
    row = design.recover(state.read(typical.rows, typical.curves))
    # The inner columns' mean, given the index.
    sides = [
        *predictor.sides(row[np.zeros(_POINTS, dtype=int)])[:-1],
        np.outer(points, index.covariance @ weights),
    ]
    values = Distributions(predictor.curve_draws(sides, thetas), design).quantiles(tau)
    attrs = {"level": level, "band": "pointwise"}
    return banded(values, {"row": points, "tau": tau}, attrs, level), own
