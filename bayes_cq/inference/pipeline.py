"""From checked training rows to the mode, where both engines start."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace

import numpy as np

from bayes_cq.data.observations import Observations
from bayes_cq.design.build import build_design
from bayes_cq.design.precision import Precision, build_precision
from bayes_cq.inference.objectives.base import Objective
from bayes_cq.inference.objectives.choice import objective_class
from bayes_cq.inference.outcome.state import FitState
from bayes_cq.inference.search.clear_tails import ClearTails
from bayes_cq.inference.search.mode import Mode, Start, find_mode
from bayes_cq.inference.search.simpler import checked_against_pure_shifts
from bayes_cq.plan.choices import AS_PLANNED, Departure
from bayes_cq.plan.plan import make_plan
from bayes_cq.predictors.choice import predictor_of
from bayes_cq.specification.prior import Prior
from bayes_cq.specification.specification import Specification
from bayes_cq.support.errors import DataError, OptionError
from bayes_cq.support.threads import one_blas_thread

_MOST_DRAWN = 100_000_000
# A pilot gives only a start and the subjects' relative rates.
_PILOT_ROWS, _PILOT_SHARE = 2500, 0.1


@contextmanager
def numerics() -> Iterator[None]:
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
    departure: Departure = AS_PLANNED,
    draws: int = 0,
    near: FitState | None = None,
) -> Mode:
    """Plan, build the design and its objective, and find the mode.

    ``near`` is a fit of the same rows and terms, from which the search starts if it can.
    """
    with numerics():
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


def solve_copy(mode: Mode, specification: Specification, copy: Observations) -> Mode:
    """The same plan, design and prior, on another imputation of the table."""
    design, prior = mode.objective.design, specification.prior
    sides = predictor_of(design).sides(design.recover(copy.covariates))
    objective = objective_class(design).of(design, copy, sides, prior)
    is_learned = not design.exact and specification.learning_rate == "auto"
    return _search(objective, mode.marginal.precision, prior, None if is_learned else mode.rate)
