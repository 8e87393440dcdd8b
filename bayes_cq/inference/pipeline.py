"""From checked training rows to a fit, by either engine. Refits start here too."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace

import numpy as np

from bayes_cq.data.observations import Observations
from bayes_cq.design.build import build_design
from bayes_cq.design.precision import Precision, build_precision
from bayes_cq.inference.empirical_bayes import draw_posterior
from bayes_cq.inference.far_tails import lengthened
from bayes_cq.inference.monotone_terms import projected
from bayes_cq.inference.objectives.base import Objective
from bayes_cq.inference.objectives.choice import objective_class
from bayes_cq.inference.outcome.pooling import pooled
from bayes_cq.inference.outcome.posterior import Posterior
from bayes_cq.inference.outcome.state import FitState
from bayes_cq.inference.search.calibration import with_students_tails
from bayes_cq.inference.search.clear_tails import ClearTails, with_choice_of_tails
from bayes_cq.inference.search.mode import Mode, Start, find_mode, supported_rate
from bayes_cq.inference.search.simpler import checked_against_pure_shifts
from bayes_cq.plan.choices import Departure
from bayes_cq.plan.plan import make_plan
from bayes_cq.predictors.choice import predictor_of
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
    near: FitState | None = None,
) -> Mode:
    """Plan, build the design and its objective, and find the mode.

    ``near`` is a fit of the same rows and terms, from which the search starts if it can.
    """
    with _numerics():
        plan, prior = make_plan(specification, data, departure), specification.prior
        design, sides = build_design(specification, data, plan)
        rate, shrinkage = plan.rate, plan.shrinkage
        if draws * design.size > _MOST_DRAWN:
            raise OptionError(
                f"{draws:,} draws of {design.size} coefficients pass the limit of "
                f"{_MOST_DRAWN:,} numbers. Ask for fewer draws."
            )
        # Its recovered curves can be as large as the data.
        del plan
        objective = objective_class(design).of(design, data, sides, prior)
        precision = objective.widened(
            build_precision(design, sides, data.weights, prior, shrinkage)
        )
        tails = ClearTails(design, precision, shrinkage)
        if near and not prior.select and (mode := _from(near, objective, precision, rate, tails)):
            return mode
        return _search(objective, precision, prior, rate, tails)


def _from(
    fit: FitState, objective: Objective, precision: Precision, rate: float | None, tails: ClearTails
) -> Mode | None:
    posterior, count = fit.posterior, len(precision.owners)
    has_own_rates = rate is None and objective.pilot_rounds > 0
    if (
        fit.design.coefficient_names != objective.design.coefficient_names
        or fit.precision.owners[:count] != precision.owners
        or (has_own_rates and posterior.relative_rates is None)
    ):
        return None
    theta = posterior.with_group_scales(posterior.own_estimate, posterior.lam_estimate)
    # A rate is for one threshold, so it follows their number.
    finer = len(objective.design.thresholds.values) / len(fit.design.thresholds.values)
    start = Start((theta,), np.log(posterior.lam_estimate[:count]), posterior.learning_rate / finer)
    kept = posterior if has_own_rates else replace(posterior, relative_rates=None)
    mode = find_mode(objective.restored(kept), precision, rate, start, tails=tails)
    mode = checked_against_pure_shifts(mode)
    return None if mode.problems else mode


def _search(
    objective: Objective,
    precision: Precision,
    prior: Prior,
    rate: float | None,
    tails: ClearTails | None = None,
) -> Mode:
    # Selection starts with every term, since a removed one has no gradient to come back by.
    lenient = replace(precision, hyperpriors=(Prior().hyperprior,) * len(precision.owners))
    near, count = None, len(objective.data.response)
    if rate is None and (rounds := objective.pilot_rounds):
        rows = max(_PILOT_ROWS, round(_PILOT_SHARE * count))
        few = objective.thinned(rows)[0] if count > rows else objective
        near = find_mode(few, lenient if prior.select else precision, rate, rounds=rounds).as_start
        objective = objective.after_pilot(near.thetas[0])
    if prior.select:
        near = find_mode(objective, lenient, rate, near).as_start
    return checked_against_pure_shifts(find_mode(objective, precision, rate, near, tails=tails))


def _of_copy(mode: Mode, specification: Specification, copy: Observations) -> Mode:
    """The same plan, design and prior, on another imputation of the table."""
    design, prior = mode.objective.design, specification.prior
    sides = predictor_of(design).sides(design.recover(copy.covariates))
    objective = objective_class(design).of(design, copy, sides, prior)
    is_learned = not design.exact and specification.learning_rate == "auto"
    return _search(objective, mode.marginal.precision, prior, None if is_learned else mode.rate)


def fit_observations(
    specification: Specification,
    data: Observations,
    sampling: Sampling,
    rng: np.random.Generator,
    departure: Departure = _AS_PLANNED,
    copies: Sequence[Observations] = (),
    near: FitState | None = None,
) -> FitState:
    if sampling.method == "nuts":
        specification.prior._require_proper("NUTS")
    with _numerics():
        draws = sampling.draws * (sampling.chains if sampling.method == "nuts" else 1)
        with waiting("Fitting", sampling.progress):
            modes = [solve(specification, data, departure, draws, near)]
            modes += [_of_copy(modes[0], specification, copy) for copy in copies]
            stage("drawing")
            if sampling.method == "eb":
                shares = np.diff(np.linspace(0, max(draws, len(modes)), len(modes) + 1).astype(int))
                drawn = [draw_posterior(*pair, rng) for pair in zip(modes, shares, strict=True)]
        if sampling.method == "nuts":
            from bayes_cq.inference.nuts.engine import sample_posterior

            drawn = [sample_posterior(mode, sampling, rng) for mode in modes]
        return pooled([finished(*pair) for pair in zip(modes, drawn, strict=True)])


def finished(mode: Mode, posterior: Posterior) -> FitState:
    """An engine's draws as a fit, with a warning for anything that went wrong."""
    objective = mode.objective
    if mode.adjustment is None and mode.rate < 1:
        posterior = replace(posterior, supported_rate=supported_rate(mode))
    for message in posterior.problems:
        warn(message, ConvergenceWarning)
    assert mode.evidence is not None
    if mode.evidence.is_observed:
        estimate = posterior.theta_estimate
        errors = with_students_tails(posterior.draws - estimate, mode.evidence, objective.design)
        posterior = posterior.moved_to(np.vstack([estimate, estimate + errors]))
    calibrated = posterior.with_estimate
    if (thetas := projected(mode, lengthened(objective, calibrated))) is not calibrated:
        posterior = posterior.moved_to(thetas)
    exported = objective.exported(mode.marginal.precision, posterior)
    design = with_choice_of_tails(objective.design, mode.marginal.precision)
    return FitState(objective.data, design, *exported, mode.evidence)
