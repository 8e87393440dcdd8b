"""The hierarchy as a user's own PyMC model, and their sample of it as a fit."""

from dataclasses import replace
from typing import Any

import numpy as np

from bayes_cq.fitting.steps import finished
from bayes_cq.inference.empirical_bayes import draw_posterior
from bayes_cq.inference.nuts.engine import posterior_from_trace
from bayes_cq.inference.nuts.graph import add_effect_priors, build_graph
from bayes_cq.inference.outcome.posterior import Posterior
from bayes_cq.inference.outcome.state import FitState
from bayes_cq.inference.search.mode import Mode
from bayes_cq.results.quantiles.effect_priors import gradients, stated
from bayes_cq.specification.effect_prior import Normal
from bayes_cq.specification.prior import Prior
from bayes_cq.support.arrays import Array, symmetric_power
from bayes_cq.support.errors import ConvergenceWarning, collected_warnings, warn


def graph_of(mode: Mode, prior: Prior) -> Any:
    for message in mode.problems:
        warn(message, ConvergenceWarning)
    graph = build_graph(mode)
    if prior.effects:
        add_effect_priors(graph, mode, *_linearised(mode, prior))
    return graph


def fit_of_trace(mode: Mode, prior: Prior, trace: Any) -> FitState:
    posterior = posterior_from_trace(mode, trace)
    if prior.effects:
        posterior = _without_effect_priors(mode, posterior, *_linearised(mode, prior))
    return finished([(mode, posterior)], prior.effects)


def _linearised(mode: Mode, prior: Prior) -> tuple[list[Normal], Array, Array]:
    with collected_warnings():
        state = finished([(mode, draw_posterior(mode, 2, np.random.default_rng(0)))], {})
    priors = dict(stated(replace(state, effect_priors=prior.effects)))
    return list(priors.values()), *gradients(state, list(priors))


def _without_effect_priors(
    mode: Mode, posterior: Posterior, priors: list[Normal], values: Array, slopes: Array
) -> Posterior:
    """Undo their normal update, since the sandwich must not stretch it. They join again later."""
    means, sds = np.array([(prior.mean, prior.sd) for prior in priors]).T
    # In the priors' deviations from their means, the priors are standard normal.
    slopes = np.pad(slopes, [(0, 0), (0, len(mode.point.mean) - slopes.shape[1])]) / sds[:, None]
    effects = (values - means) / sds + (posterior.theta - mode.point.mean) @ slopes.T
    pulls, mean = mode.point.factor.inverse @ slopes.T, effects.mean(axis=(0, 1))
    variance = slopes @ pulls
    wider = np.eye(len(priors)) + variance
    free = wider @ mean + (effects - mean) @ symmetric_power(wider, 0.5)
    theta = posterior.theta + (free - effects) @ np.linalg.solve(variance, pulls.T)
    return replace(posterior, theta=theta, theta_estimate=theta.mean(axis=(0, 1)))
