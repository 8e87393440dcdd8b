"""Join priors on effects, in the response's units, to the calibrated draws.

A prior inside the tempered posterior would be stretched by the sandwich along with the likelihood.
So it comes afterwards, as one more observation of the effect. Each draw's effect moves as Kalman's
update says, toward its own draw from the prior, and the shifts move with it as the data allow.
"""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import linalg

from bayes_cq.inference.migrations import evidence_of
from bayes_cq.inference.outcome.state import FitState
from bayes_cq.plan.choices import Choice
from bayes_cq.predictors.choice import predictor_of
from bayes_cq.results.quantiles.changes import with_value
from bayes_cq.results.quantiles.slopes import Slopes
from bayes_cq.specification.effect_prior import Normal
from bayes_cq.support.arguments import check_name
from bayes_cq.support.arrays import Array, deviation
from bayes_cq.support.errors import DataWarning, OptionError, warn
from bayes_cq.support.seeds import keyed_normals
from bayes_cq.support.wording import listing

# The data conflict with a prior that lies this many deviations of their difference away.
_CONFLICT = 2.0
_MOST_LEVELS = 12
_STEP, _MOST_STEPS, _NEAR = 1e-3, 25, 0.01


class Effect(NamedTuple):
    """Of one unit of a number or a curve; or of a category's ``level`` against its first."""

    name: str
    level: str | None = None

    def __str__(self) -> str:
        return self.name if self.level is None else f"{self.name} {self.level}"

    def values(self, slopes: Slopes) -> Array:
        """(levels, 1 + draws)."""
        rows, name = slopes.rows, self.name
        if self.level is not None:
            ends = slopes.state.data.levels[name][0], self.level
            low, high = (partial(with_value, name=name, value=label) for label in ends)
            return slopes.between(low, high, lambda _: 1.0)
        if name not in rows.curves:
            return slopes.in_number(name)
        curves = rows.curves[name]
        size = deviation(curves.values, slopes.population.shares).mean()
        return slopes.in_direction(name, np.ones(len(curves.grid)), size)


def effects_of(state: FitState, name: str) -> list[Effect]:
    names = [name for name in state.data.names if name not in state.design.group_names]
    check_name(name, names, "{} is no number, category or curve of the model.")
    levels = state.data.levels.get(name)
    return [Effect(name, level) for level in levels[1:]] if levels else [Effect(name)]


def unit_effects(state: FitState, tau: Array) -> dict[Effect, Array]:
    """Of every covariate, but for groups and for categories of many levels."""
    names = [name for name in state.data.names if name not in state.design.group_names]
    slopes, each = Slopes(state, tau), (effects_of(state, name) for name in names)
    return {
        effect: effect.values(slopes) for own in each if len(own) < _MOST_LEVELS for effect in own
    }


def stated(state: FitState) -> Iterator[tuple[Effect, Normal]]:
    """Refuse what a prior cannot mean."""
    for name, entry in state.effect_priors.items():
        known = {effect.level: effect for effect in effects_of(state, name)}
        factors = [f for t in state.design.formula_terms for f in t.factors if f.name == name]
        if not factors or any(f.is_cyclic or f.rises() is not None for f in factors):
            raise OptionError(
                f"{name!r} is cyclic, monotone, within an index or only in the spread, so it has "
                "no plain effect on the median to put a prior on. Leave it out of effects=."
            )
        given = entry if isinstance(entry, Mapping) else {next(iter(known)): entry}
        if not set(given) <= set(known) or (len(known) > 1 and given is not entry):
            raise OptionError(
                f"{name!r} is no category, so give it one cq.Normal."
                if None in known
                else f"Give {name!r} a mapping from some of {listing(known, 12)} to their effects "
                f"against {state.data.levels[name][0]!r}."
            )
        yield from ((known[level], prior) for level, prior in given.items())


def on_median(state: FitState, effects: list[Effect], thetas: Array) -> Array:
    """(effects, rows of ``thetas``), which take the place of the fit's estimate and draws."""
    slopes = Slopes(replace(state, posterior=state.posterior.moved_to(thetas)), np.array([0.5]))
    found = np.vstack([effect.values(slopes) for effect in effects])
    if slopes.hidden.max() > 0.5 and state.posterior.method != "prior":
        raise OptionError(
            "Censoring hides the median, so no prior can be put on it. Remove effects=."
        )
    return found


def gradients(state: FitState, effects: list[Effect]) -> tuple[Array, Array]:
    """The effects at the estimate, and their slopes in θ."""
    theta = state.posterior.theta_estimate
    thetas = theta + _STEP * np.eye(len(theta) + 1, len(theta), -1)
    # Nothing but θ may differ between the draws.
    alike, found = state.with_draws(np.zeros(len(theta), int)), state.without_draws().posterior
    lam = np.broadcast_to(found.lam_estimate, alike.posterior.lam.shape)
    same = replace(alike.posterior, reported_lam=lam, recalibration=found.recalibration)
    values = on_median(replace(state, posterior=same), effects, thetas)
    return values[:, 0], (values[:, 1:] - values[:, :1]) / _STEP


def with_effect_priors(state: FitState, priors: Mapping[Effect, Normal] | None = None) -> FitState:
    """By default, those that the fit states."""
    if not (priors := dict(stated(state)) if priors is None else priors):
        return state
    effects, thetas = list(priors), state.posterior.with_estimate
    values = on_median(state, effects, thetas)
    choices = list(_choices(priors, values[:, 0], values[:, 1:].var(axis=1, ddof=1)))
    # In the priors' deviations, so that units play no part.
    targets, units = _targets(priors, len(thetas) - 1)
    covariance = np.atleast_2d(np.cov(values[:, 1:] / units))
    gain = covariance @ np.linalg.inv(covariance + np.eye(len(effects)))
    wanted = values + units * (gain @ ((targets - values) / units))

    evidence, shifts = evidence_of(state), np.flatnonzero(predictor_of(state.design).shifts)
    precision = evidence.information[np.ix_(shifts, shifts)] + np.diag(evidence.diagonal[shifts])
    slopes = gradients(state, effects)[1][:, shifts]
    directions = linalg.cho_solve(linalg.cho_factor(precision), slopes.T)
    left = np.median(_moved(state, effects, thetas, wanted, slopes, directions), axis=1)
    if left.max() > 10 * _NEAR:
        raise OptionError(
            f"The model cannot give {effects[left.argmax()]} the effect that its prior asks for. "
            "Check the prior's units. If most responses tie, the median may be unable to move."
        )
    return replace(
        state,
        design=replace(state.design, choices=(*state.design.choices, *choices)),
        posterior=state.posterior.moved_to(thetas),
    )


def drawn_from_effect_priors(fit: FitState, prior: FitState, count: int) -> FitState:
    """So many of the ``prior``'s draws, each with effects that are drawn from their own priors."""
    priors, thetas = dict(stated(fit)), prior.posterior.with_estimate
    slopes = gradients(fit, list(priors))[1][:, predictor_of(fit.design).shifts]
    # In a steeper distribution, the same effect takes more logits.
    pace = thetas[:, 1] / fit.posterior.theta_estimate[1] / 2
    wanted = _targets(priors, len(thetas) - 1)[0]
    left = _moved(prior, list(priors), thetas, wanted, slopes, slopes.T, pace)
    moved = replace(prior, posterior=prior.posterior.moved_to(thetas))
    return moved.with_draws(np.sort(np.argsort(left[:, 1:].max(axis=0))[:count]))


def _targets(priors: Mapping[Effect, Normal], draws: int) -> tuple[Array, Array]:
    """Each prior's mean followed by draws, and its deviation."""
    means, sds = np.array([(p.mean, p.sd) for p in priors.values()]).T[..., None]
    return means + sds * np.pad(keyed_normals(np.arange(len(sds)), draws), [(0, 0), (1, 0)]), sds


def _moved(
    state: FitState,
    effects: list[Effect],
    thetas: Array,
    wanted: Array,
    slopes: Array,
    directions: Array,
    pace: Array | float = 1.0,
) -> Array:
    """Move the shifts of ``thetas`` until they have those effects; return what is left to go."""
    shifts, sizes = predictor_of(state.design).shifts, np.linalg.norm(slopes, axis=1) + 1e-300
    moves = (
        directions / sizes @ np.linalg.pinv(slopes @ directions / np.outer(sizes, sizes)) / sizes
    )
    for _ in range(_MOST_STEPS):
        short = wanted - on_median(state, effects, thetas)
        if np.median(left := abs(short) / wanted.std(axis=1, keepdims=True), axis=1).max() < _NEAR:
            break
        thetas[:, shifts] += (moves @ (pace * short)).T
    return left


def conflict(prior: Normal, estimate: float, variance: float) -> float:
    """How many times further the data lie from the prior than they may."""
    return abs(estimate - prior.mean) / (variance + prior.sd**2) ** 0.5 / _CONFLICT


def _choices(
    priors: Mapping[Effect, Normal], estimates: Array, variances: Array
) -> Iterator[Choice]:
    for (effect, prior), estimate, variance in zip(
        priors.items(), estimates, variances, strict=True
    ):
        value = f"{prior.mean:g}, give or take {prior.sd:g}"
        reason = f"The data alone say {estimate:.3g}, give or take {variance**0.5:.2g}."
        if conflict(prior, estimate, variance) > 1:
            reason += " The two conflict, so the result lies where neither would put it."
            warn(
                f"The prior on {effect} says {value}. {reason} Check it, or report both.",
                DataWarning,
            )
        yield Choice(f"prior on {effect}", value, reason, "Prior(effects=)", True)
