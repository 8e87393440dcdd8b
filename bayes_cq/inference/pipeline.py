"""From checked training rows to a fit, by either engine. Refits start here too."""

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from bayes_cq.design.build import build_design
from bayes_cq.design.observations import Observations
from bayes_cq.design.precision import build_precision
from bayes_cq.errors import ConvergenceWarning, OptionError, warn
from bayes_cq.inference.empirical_bayes import draw_posterior
from bayes_cq.inference.fitted import Fitted
from bayes_cq.inference.likelihood import Likelihood
from bayes_cq.inference.mode import Mode, find_mode
from bayes_cq.inference.problem import Problem
from bayes_cq.inference.settings import Sampling
from bayes_cq.prior import Prior
from bayes_cq.threads import one_blas_thread

if TYPE_CHECKING:
    from bayes_cq.model import Model

_MOST_DRAWN = 100_000_000


def solve(model: "Model", data: Observations, stretch: float = 1.0) -> tuple[Problem, Mode]:
    """Learn the design and find the mode. ``stretch`` multiplies every basis size."""
    rate = None if isinstance(model.learning_rate, str) else model.learning_rate
    if data.cluster is not None and rate is not None:
        raise OptionError('cluster acts through the learning rate. Use learning_rate="auto".')
    with one_blas_thread():
        settings = model.grid, model.y_penalty, model.link, stretch
        design, sides = build_design(model._parsed, data, *settings)
        precision = build_precision(design, sides, data.weights, model.prior)
        problem = Problem(data, design, precision, Likelihood(design, sides, data))
        near = None
        if model.prior.select:
            # A removed term has no gradient by which to come back, so every term starts fitted.
            lenient = replace(precision, hyperpriors=(Prior().hyperprior,) * len(precision.owners))
            near = find_mode(problem.likelihood, lenient, rate)
        return problem, find_mode(problem.likelihood, precision, rate, near)


def fit_observations(
    model: "Model",
    data: Observations,
    sampling: Sampling,
    rng: np.random.Generator,
    stretch: float = 1.0,
) -> Fitted:
    if sampling.method == "nuts":
        model.prior._require_proper("NUTS")
    with one_blas_thread():
        problem, mode = solve(model, data, stretch)
        draws = sampling.draws * (sampling.chains if sampling.method == "nuts" else 1)
        if draws * len(mode.point.mean) > _MOST_DRAWN:
            raise OptionError(
                f"{draws:,} draws of {len(mode.point.mean)} coefficients pass the limit of "
                f"{_MOST_DRAWN:,} numbers. Ask for fewer draws."
            )
        if sampling.method == "eb":
            posterior = draw_posterior(mode, sampling.draws, rng)
        else:
            from bayes_cq.inference.nuts.engine import sample_posterior

            posterior = sample_posterior(problem, mode, sampling, rng)
    for message in posterior.problems:
        warn(message, ConvergenceWarning)
    return Fitted(data, problem.design, problem.precision, posterior)
