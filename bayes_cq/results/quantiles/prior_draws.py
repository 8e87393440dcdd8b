"""Draws from the prior, in the form that results are computed from.

The prior is cut to what is possible: the baseline CDF rises, and the subjects' medians lie near
the grid. That is where all of the posterior lies anyway, so the engines need not know of the cut.
"""

from dataclasses import replace

import numpy as np

from bayes_cq.inference.outcome.posterior import Posterior
from bayes_cq.inference.outcome.state import FitState
from bayes_cq.predictors.choice import predictor_of
from bayes_cq.results.quantiles.effect_priors import drawn_from_effect_priors
from bayes_cq.results.quantiles.scenarios import typical_rows
from bayes_cq.specification.prior import flat_prior_error
from bayes_cq.support.arrays import Array, row_chunks

_DRAWS, _TRIES, _ROWS = 1000, 12, 30
# In half lengths of the grid from its middle, for all but a tenth of the subjects.
_NEAR = 2.0
# η rises over the grid by at least this many of the link's deviations, as the responses' own does.
_LEAST_RISE = 3.0


def prior_state(state: FitState, rng: np.random.Generator) -> FitState:
    precision, count = state.precision, _DRAWS * (1 + bool(state.effect_priors))
    if not precision.is_proper:
        raise flat_prior_error("A prior predictive draw")
    lam = np.column_stack([h._draw(_TRIES * count, rng) for h in precision.hyperpriors if h])
    theta = rng.standard_normal((len(lam), len(precision.fixed)))
    theta /= np.sqrt(precision.fixed + lam @ precision.rows)
    # The second coefficient is the intercept's slope, whose prior is symmetric.
    theta[:, 1] = np.abs(theta[:, 1])
    # Among very many terms too few draws are near, and the nearest are taken.
    kept = np.argsort(np.maximum(_distances(state, theta), _NEAR), kind="stable")[:count]
    kept = rng.permutation(kept)
    estimates = np.median(theta[kept], axis=0), np.median(lam[kept], axis=0)
    drawn = Posterior("prior", theta[None, kept], lam[None, kept], *estimates, 0 * theta[0], 0.0)
    found = replace(state, posterior=drawn)
    if not state.effect_priors:
        return found
    return drawn_from_effect_priors(state, found, _DRAWS)


def _distances(state: FitState, thetas: Array) -> Array:
    design, found = state.design, []
    predictor = predictor_of(design, design.thresholds.positions[[0, -1]])
    sides = predictor.sides(design.recover(state.data.covariates[typical_rows(state.data, _ROWS)]))
    for some in row_chunks(len(thetas), _DRAWS):
        low, high = np.moveaxis(predictor.curve_draws(sides, thetas[some]).eta(), -1, 0)
        least = _LEAST_RISE * design.link.variance**0.5
        distances = abs(low + high) / np.where(high - low > least, high - low, 1e-9)
        found.append(np.quantile(distances, 0.9, axis=0))
    return np.concatenate(found)
