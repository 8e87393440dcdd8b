"""Join priors on effects, in the response's units, to the calibrated draws.

A prior inside the tempered posterior would be stretched by the sandwich along with the likelihood.
So it comes afterwards, as one more observation of the effect. Each draw's effect moves as Kalman's
update says, toward its own draw from the prior, and the shifts move with it as the data allow.
"""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy import linalg

from bayes_cq.inference.old_evidence import evidence_of
from bayes_cq.inference.outcome.state import FitState
from bayes_cq.plan.choices import Choice
from bayes_cq.predictors.choice import predictor_of
from bayes_cq.results.quantiles.changes import with_value
from bayes_cq.results.quantiles.slopes import Slopes
from bayes_cq.specification.effect_prior import Normal
from bayes_cq.support.arrays import Array, deviation
from bayes_cq.support.errors import DataWarning, OptionError, warn
from bayes_cq.support.seeds import keyed_normals
from bayes_cq.support.wording import listing, suggestion

# The data conflict with a prior that lies this many deviations of their difference away.
_CONFLICT = 2.0
_STEP, _MOST_STEPS, _NEAR = 1e-3, 8, 0.01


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
    names = [name for name, _ in state.data.needs if name not in state.design.group_names]
    if name not in names:
        raise OptionError(
            f"{name!r} is no number, category or curve of the model. {suggestion(str(name), names)}"
        )
    levels = state.data.levels.get(name)
    return [Effect(name, level) for level in levels[1:]] if levels else [Effect(name)]


def stated(state: FitState, effects: Mapping[str, Any]) -> Iterator[tuple[Effect, Normal]]:
    """Refuse what a prior cannot mean."""
    for name, entry in effects.items():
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
    """(effects, rows of ``thetas``)."""
    lam = np.broadcast_to(
        state.posterior.lam_estimate, (1, len(thetas) - 1, len(state.posterior.lam_estimate))
    )
    posterior = replace(
        state.posterior, theta_estimate=thetas[0], reported=thetas[None, 1:], reported_lam=lam
    )
    slopes = Slopes(replace(state, posterior=posterior), np.array([0.5]))
    found = np.vstack([effect.values(slopes) for effect in effects])
    if slopes.hidden.max() > 0.5:
        raise OptionError(
            "Censoring hides the median, so no prior can be put on it. Remove effects=."
        )
    return found


def gradients(state: FitState, effects: list[Effect]) -> tuple[Array, Array]:
    """The effects at the estimate, and their slopes in θ."""
    theta = state.posterior.theta_estimate
    values = on_median(state, effects, theta + _STEP * np.eye(len(theta) + 1, len(theta), -1))
    return values[:, 0], (values[:, 1:] - values[:, :1]) / _STEP


def with_effect_priors(state: FitState, priors: Mapping[Effect, Normal]) -> FitState:
    if not priors:
        return state
    effects, (means, sds) = list(priors), np.array([(p.mean, p.sd) for p in priors.values()]).T
    thetas = state.posterior.with_estimate
    values = on_median(state, effects, thetas)
    covariance = np.atleast_2d(np.cov(values[:, 1:]))
    noise = np.pad(keyed_normals(np.arange(len(effects)), len(thetas) - 1), [(0, 0), (1, 0)])
    gain = covariance @ np.linalg.inv(covariance + np.diag(sds**2))
    wanted = values + gain @ (means[:, None] + sds[:, None] * noise - values)
    choices = list(_choices(priors, values[:, 0], covariance.diagonal()))

    evidence, shifts = evidence_of(state), np.flatnonzero(predictor_of(state.design).shifts)
    precision = evidence.information[np.ix_(shifts, shifts)] + np.diag(evidence.diagonal[shifts])
    slopes = gradients(state, effects)[1][:, shifts]
    moves = linalg.cho_solve(linalg.cho_factor(precision), slopes.T)
    moves = moves @ np.linalg.pinv(slopes @ moves)
    for _ in range(_MOST_STEPS):
        thetas[:, shifts] += (moves @ (wanted - values)).T
        values = on_median(state, effects, thetas)
        if (left := np.median(abs(wanted - values), axis=1) / wanted.std(axis=1)).max() < _NEAR:
            break
    if left.max() > 10 * _NEAR:
        raise OptionError(
            f"The model cannot give {effects[left.argmax()]} the effect that its prior asks for. "
            "Check the prior's units."
        )
    return replace(
        state,
        design=replace(state.design, choices=(*state.design.choices, *choices)),
        posterior=state.posterior.moved_to(thetas),
    )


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
