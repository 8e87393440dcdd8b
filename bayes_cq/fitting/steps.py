"""Everything that is done to draws, in order. The fit keeps the list, and `Fit.steps` shows it."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

from bayes_cq.fitting.far_tails import lengthened
from bayes_cq.fitting.misfit import recalibrated
from bayes_cq.fitting.monotone_terms import projected
from bayes_cq.inference.outcome.pooling import pooled
from bayes_cq.inference.outcome.posterior import Posterior, Step
from bayes_cq.inference.outcome.state import FitState
from bayes_cq.inference.search.calibration import sandwiched, with_students_tails
from bayes_cq.inference.search.clear_tails import with_choice_of_tails
from bayes_cq.inference.search.mode import Mode, supported_rate
from bayes_cq.results.quantiles.effect_priors import with_effect_priors
from bayes_cq.support.arrays import Array
from bayes_cq.support.errors import ConvergenceWarning, warn

#: Each takes the estimate and the draws of θ, and gives the same array if it has nothing to do.
_ON_COEFFICIENTS: Mapping[str, Callable[[Mode, Array], Array]] = {
    "sandwich": lambda mode, thetas: sandwiched(thetas, mode.adjustment),
    "few clusters": lambda mode, thetas: with_students_tails(
        thetas, mode.evidence, mode.objective.design
    ),
    "far tails": lambda mode, thetas: lengthened(mode.objective, thetas),
    "monotone terms": projected,
}
#: Then these take the whole fit, likewise.
_ON_FITS: Mapping[str, Callable[[FitState], FitState]] = {
    "recalibration": recalibrated,
    "priors on effects": with_effect_priors,
}


def finished(drawn: Sequence[tuple[Mode, Posterior]], effect_priors: Mapping[str, Any]) -> FitState:
    """An engine's draws for each imputed copy of the table, as one fit."""
    first, *others = (_of_one_copy(*pair) for pair in drawn)
    state = _after("imputed copies", first, pooled([first, *others]))
    state = replace(state, effect_priors=effect_priors)
    for name, step in _ON_FITS.items():
        state = _after(name, state, step(state))
    return state


def _after(name: str, before: FitState, after: FitState) -> FitState:
    if after is before:
        return after
    steps = (*before.posterior.steps, Step.before(name, before.posterior.with_estimate))
    return replace(after, posterior=replace(after.posterior, steps=steps))


def _of_one_copy(mode: Mode, posterior: Posterior) -> FitState:
    objective, precision = mode.objective, mode.marginal.precision
    for message in posterior.problems:
        warn(message, ConvergenceWarning)
    if mode.adjustment is None and mode.rate < 1:
        posterior = replace(posterior, supported_rate=supported_rate(mode))
    thetas = posterior.with_estimate
    steps = list(_within_engine(mode, Step.before("", thetas).thetas))
    for name, step in _ON_COEFFICIENTS.items():
        # The errors are those of a model without the user's own term.
        if name == "far tails" and posterior.shift is not None:
            continue
        if (moved := step(mode, thetas)) is not thetas:
            steps.append(Step.before(name, thetas))
            posterior, thetas = posterior.moved_to(moved), moved
    kept = tuple(replace(step, thetas=step.thetas[:, : objective.design.size]) for step in steps)
    exported = objective.exported(
        precision, replace(posterior, steps=kept, adjustment=mode.adjustment)
    )
    design = with_choice_of_tails(objective.design, precision)
    return FitState(objective.data, design, *exported, mode.evidence)


def _within_engine(mode: Mode, thetas: Array) -> Iterator[Step]:
    """The engine never drew without these. Normal theory says where its draws would have been."""
    freed = None
    if (planned := mode.as_planned) is not None:
        whitened = (thetas - mode.point.mean) @ mode.point.factor.lower
        freed = Step.before("clear tails", thetas := planned.draws(whitened))
    if mode.rate != 1:
        yield Step.before("learning rate", thetas[0] + mode.rate**0.5 * (thetas - thetas[0]))
    if freed:
        yield freed
