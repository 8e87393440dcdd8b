"""From checked training rows to a fit, by either engine. Refits start here too."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace

import numpy as np

from bayes_cq.data.observations import Observations
from bayes_cq.design.build import build_design
from bayes_cq.design.precision import build_precision
from bayes_cq.inference.empirical_bayes import draw_posterior
from bayes_cq.inference.monotone_terms import projected
from bayes_cq.inference.objectives.choice import objective_class
from bayes_cq.inference.outcome.posterior import Posterior
from bayes_cq.inference.outcome.state import FitState
from bayes_cq.inference.search.mode import Mode, find_mode, supported_rate
from bayes_cq.plan.choices import Departure
from bayes_cq.plan.plan import make_plan
from bayes_cq.specification.prior import Prior
from bayes_cq.specification.sampling import Sampling
from bayes_cq.specification.specification import Specification
from bayes_cq.support.errors import ConvergenceWarning, DataError, OptionError, warn
from bayes_cq.support.progress import stage, waiting
from bayes_cq.support.threads import one_blas_thread

_MOST_DRAWN = 100_000_000
# A pilot gives only a start and the subjects' relative rates.
_PILOT_ROWS, _PILOT_SHARE = 2500, 0.1
_AS_PLANNED = Departure()


@contextmanager
def _numerics() -> Iterator[None]:
    try:
        with one_blas_thread():
            yield
    except np.linalg.LinAlgError as error:
        raise DataError(
            "The fit broke down numerically. The usual cause is a covariate whose values span many "
            "orders of magnitude, or terms that repeat each other. Transform or remove those."
        ) from error


def solve(
    specification: Specification,
    data: Observations,
    departure: Departure = _AS_PLANNED,
    draws: int = 0,
) -> Mode:
    """Plan, build the design and its objective, and find the mode."""
    with _numerics():
        plan, prior = make_plan(specification, data, departure), specification.prior
        (design, sides), rate = build_design(specification, data, plan), plan.rate
        if draws * design.size > _MOST_DRAWN:
            raise OptionError(
                f"{draws:,} draws of {design.size} coefficients pass the limit of "
                f"{_MOST_DRAWN:,} numbers. Ask for fewer draws."
            )
        # Its recovered curves can be as large as the data.
        del plan
        objective = objective_class(design).of(design, data, sides, prior)
        precision = objective.widened(build_precision(design, sides, data.weights, prior))
        # Selection starts with every term, since a removed one has no gradient to come back by.
        lenient = replace(precision, hyperpriors=(Prior().hyperprior,) * len(precision.owners))
        near = None
        if rate is None and (rounds := objective.pilot_rounds):
            rows = max(_PILOT_ROWS, round(_PILOT_SHARE * len(data.response)))
            few = objective.thinned(rows)[0] if len(data.response) > rows else objective
            near = find_mode(few, lenient if prior.select else precision, rate, rounds=rounds)
            objective = objective.after_pilot(near.point.mean)
        if prior.select:
            near = find_mode(objective, lenient, rate, near)
        return find_mode(objective, precision, rate, near)


def fit_observations(
    specification: Specification,
    data: Observations,
    sampling: Sampling,
    rng: np.random.Generator,
    departure: Departure = _AS_PLANNED,
) -> FitState:
    if sampling.method == "nuts":
        specification.prior._require_proper("NUTS")
    with _numerics():
        draws = sampling.draws * (sampling.chains if sampling.method == "nuts" else 1)
        with waiting("Fitting", sampling.progress):
            mode = solve(specification, data, departure, draws)
            stage("drawing")
            drawn = draw_posterior(mode, sampling.draws, rng) if sampling.method == "eb" else None
        if drawn is not None:
            return finished(mode, drawn)
        from bayes_cq.inference.nuts.engine import sample_posterior

        return finished(mode, sample_posterior(mode, sampling, rng))


def finished(mode: Mode, posterior: Posterior) -> FitState:
    """An engine's draws as a fit, with a warning for anything that went wrong."""
    objective = mode.objective
    if mode.adjustment is None and mode.rate < 1:
        posterior = replace(posterior, supported_rate=supported_rate(mode))
    for message in posterior.problems:
        warn(message, ConvergenceWarning)
    exported = objective.exported(mode.marginal.precision, projected(mode, posterior))
    return FitState(objective.data, objective.design, *exported)
