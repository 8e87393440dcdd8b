"""From checked training rows to a fit, by either engine. Refits start here too."""

from dataclasses import replace

import numpy as np

from bayes_cq.data.observations import Observations
from bayes_cq.design.build import build_design
from bayes_cq.design.precision import Precision, build_precision
from bayes_cq.inference.balance import relative_rates
from bayes_cq.inference.empirical_bayes import draw_posterior
from bayes_cq.inference.exact_fit import as_results_see_it, exact_problem, with_sandwich
from bayes_cq.inference.log_likelihood import LogLikelihood
from bayes_cq.inference.mode import Mode, find_mode, supported_rate
from bayes_cq.inference.objective import Objective
from bayes_cq.inference.posterior import Posterior
from bayes_cq.inference.problem import Problem, objective_of
from bayes_cq.inference.state import FitState
from bayes_cq.predictors.choice import predictor_of
from bayes_cq.specification.prior import Prior
from bayes_cq.specification.sampling import Sampling
from bayes_cq.specification.specification import Specification
from bayes_cq.support.errors import ConvergenceWarning, OptionError, warn
from bayes_cq.support.threads import one_blas_thread

_MOST_DRAWN = 100_000_000
# With this many subjects a degree of freedom, the rate hardly depends on λ. Nor do H and J change
# over a step of this many posterior standard deviations.
_MANY_PER_EDF, _NEAR = 20, 0.25
_SHIFT_ROUNDS, _MOST_EXACT_ROUNDS = 8, 60
# A prior precision that holds a parameter at zero.
_HELD = 1e6


def solve(
    specification: Specification, data: Observations, stretch: float = 1.0, draws: int = 0
) -> tuple[Problem, Mode]:
    """Learn the design and find the mode. ``stretch`` multiplies every basis size."""
    rate = None if isinstance(specification.learning_rate, str) else specification.learning_rate
    if rate is not None and (data.cluster is not None or data.sampled):
        what = "cluster" if data.cluster is not None else 'weight_type="sampling"'
        raise OptionError(f'{what} acts through the learning rate. Use learning_rate="auto".')
    with one_blas_thread():
        design, sides = build_design(specification, data, stretch)
        if draws * design.size > _MOST_DRAWN:
            raise OptionError(
                f"{draws:,} draws of {design.size} coefficients pass the limit of "
                f"{_MOST_DRAWN:,} numbers. Ask for fewer draws."
            )
        precision = build_precision(design, sides, data.weights, specification.prior)
        if design.exact:
            problem = exact_problem(design, data, sides, precision, specification.prior)
            near = _with_every_term(problem.objective, problem.precision, 1.0, specification.prior)
            near = near or _as_pure_shift(problem)
            mode = find_mode(problem.objective, problem.precision, 1.0, near, _MOST_EXACT_ROUNDS)
            return problem, with_sandwich(problem, mode)
        objective = objective_of(design, data, sides)
        near = _with_every_term(objective, precision, rate, specification.prior)
        if rate is not None or design.is_additive:
            problem = Problem(data, design, precision, objective, None)
            return problem, find_mode(objective, precision, rate, near)
        near = near or _pilot(objective, precision)
        rates = relative_rates(objective, near.point.mean)
        problem = Problem(data, design, precision, objective.with_rates(rates), rates)
        reach = _NEAR if _is_large(objective, near) else 0.0
        return problem, find_mode(problem.objective, precision, None, near, reuse_within=reach)


def _pilot(objective: Objective, precision: Precision) -> Mode:
    """Two rounds give the spread and shape their λ, and subjects' rates need no more than that."""
    first = find_mode(objective, precision, None, rounds=1)
    rate = first.rate if _is_large(objective, first) else None
    return find_mode(objective, precision, rate, first, rounds=1)


def _is_large(objective: Objective, mode: Mode) -> bool:
    return bool(objective.counts.sum() > _MANY_PER_EDF * mode.point.edf.sum())


def _as_pure_shift(problem: Problem) -> Mode:
    """A start for the exact likelihood, which a flexible model can raise without limit."""
    free = predictor_of(problem.design).shifts.copy()
    # The intercept's slope stays free, and so do the groups' deviations.
    free[1] = True
    fixed = problem.precision.fixed.copy()
    fixed[: len(free)][~free] = _HELD
    return find_mode(
        problem.objective, replace(problem.precision, fixed=fixed), 1.0, rounds=_SHIFT_ROUNDS
    )


def _with_every_term(
    objective: LogLikelihood, precision: Precision, rate: float | None, prior: Prior
) -> Mode | None:
    """A start for selection. A removed term has no gradient by which to come back."""
    if not prior.select:
        return None
    lenient = replace(precision, hyperpriors=(Prior().hyperprior,) * len(precision.owners))
    return find_mode(objective, lenient, rate)


def fit_observations(
    specification: Specification,
    data: Observations,
    sampling: Sampling,
    rng: np.random.Generator,
    stretch: float = 1.0,
) -> FitState:
    if sampling.method == "nuts":
        specification.prior._require_proper("NUTS")
    with one_blas_thread():
        draws = sampling.draws * (sampling.chains if sampling.method == "nuts" else 1)
        problem, mode = solve(specification, data, stretch, draws)
        if sampling.method == "eb":
            posterior = draw_posterior(mode, sampling.draws, rng)
        else:
            from bayes_cq.inference.nuts.engine import sample_posterior

            posterior = sample_posterior(problem, mode, sampling, rng)
        return finished(problem, mode, posterior)


def finished(problem: Problem, mode: Mode, posterior: Posterior) -> FitState:
    """An engine's draws as a fit, with a warning for anything that went wrong."""
    posterior = replace(posterior, relative_rates=problem.relative_rates)
    if mode.adjustment is None and mode.rate < 1:
        posterior = replace(posterior, supported_rate=supported_rate(problem.objective, mode))
    for message in posterior.problems:
        warn(message, ConvergenceWarning)
    return FitState(problem.data, problem.design, *as_results_see_it(problem, posterior))
