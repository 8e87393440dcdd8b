"""Follow one effect across priors, and say whether the conclusion about it holds."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
from scipy.special import ndtri

from bayes_cq.checks.finding import Finding
from bayes_cq.checks.jobs import Refits
from bayes_cq.checks.sensitivity import Variation, refit_all
from bayes_cq.inference.outcome.state import FitState
from bayes_cq.results.bands import rank_band
from bayes_cq.results.quantiles.effect_priors import effects_of, stated, with_effect_priors
from bayes_cq.results.quantiles.slopes import Slopes
from bayes_cq.specification.effect_prior import Normal
from bayes_cq.specification.specification import Specification
from bayes_cq.support.arrays import Array
from bayes_cq.support.errors import collected_warnings
from bayes_cq.support.wording import listing

_LEVEL, _VAGUE = 0.9, 10.0
# In posterior deviations: a limit that moves less than the first has only crossed zero by chance,
# and an estimate that moves more than the second is another answer.
_CHANCE, _FAR = 0.1, 1.0
_SIDES = {1: "above zero", -1: "below zero", 0: "not clearly above or below zero"}


def _values(state: FitState, name: str, tau: Array) -> Array:
    slopes = Slopes(state, tau)
    return np.vstack([effect.values(slopes) for effect in effects_of(state, name)])


def _own_priors(
    specification: Specification, fit: FitState, name: str, tau: Array, refits: Refits
) -> dict[str, Array]:
    """A sceptic gives an effect as large as the one seen a chance of 5% (Spiegelhalter's rule)."""
    prior = specification.prior
    free = replace(specification, prior=replace(prior, effects={}))
    state = Variation(free, keeps_design=True).refit(fit, refits)
    values = _values(state, name, np.array([0.5]))
    sizes, errors = abs(values[:, 0]), values[:, 1:].std(axis=1)
    rest = {other: entry for other, entry in prior.effects.items() if other != name}
    others = dict(stated(replace(state, effect_priors=rest)))
    effects = effects_of(state, name)
    scales = {
        "sceptical": np.maximum(sizes / ndtri(0.95), errors),
        "vague": _VAGUE * (sizes + errors),
    }
    found = {}
    for kind, sds in scales.items():
        own = {effect: Normal(0.0, sd) for effect, sd in zip(effects, sds, strict=True)}
        with collected_warnings():
            found[f"a {kind} prior"] = _values(with_effect_priors(state, others | own), name, tau)
    return found


def across_priors(
    specification: Specification,
    state: FitState,
    name: str,
    variations: Mapping[str, Variation],
    are_default: bool,
    tau: Array,
    refits: Refits,
) -> Finding:
    effects, read = effects_of(state, name), partial(_values, name=name, tau=tau)
    chosen = {key: v for key, v in variations.items() if v.kind == "prior" or not are_default}
    outcomes = refit_all(specification, state, chosen, read, refits)
    found = dict(outcomes.results)
    if are_default:
        found |= _own_priors(specification, state, name, tau, refits)
    values = np.array(list(found.values()))
    estimate, (lower, upper) = values[..., 0], rank_band(values[..., 1:], _LEVEL, "pointwise")
    sides, unit = np.sign(lower) * (lower * upper > 0), values[0, :, 1:].std(axis=-1)
    moved = np.maximum(abs(lower - lower[0]), abs(upper - upper[0])) > _CHANCE * unit
    flipped = (sides != sides[0]) & moved
    # A sceptic always pulls the estimate in, so there only the direction counts.
    is_sceptic = np.isin(list(found), "a sceptical prior")[:, None]
    far = (abs(estimate - estimate[0]) > _FAR * unit) & ~is_sceptic

    points, lines = [(effect, level) for effect in effects for level in tau], []
    for at, (effect, level) in enumerate(points):
        line = f"At τ = {level:g}, the effect of {effect} is {_SIDES[int(sides[0, at])]}"
        if not (flipped | far)[:, at].any():
            lines.append(f"{line}, and that holds under all {len(found) - 1} other priors.")
            continue
        line += f" ({estimate[0, at]:.3g}), but that depends on the prior."
        for side in np.unique(sides[flipped[:, at], at]):
            names = np.array(list(found))[flipped[:, at] & (sides[:, at] == side)]
            line += f" With {listing(names, 9)} it is {_SIDES[int(side)]}."
        for key in np.array(list(found))[far[:, at]]:
            line += f" With {key} the estimate is {found[key][at, 0]:.3g}."
        lines.append(line)
    index = pd.MultiIndex.from_product(
        [list(found), list(map(str, effects)), tau], names=["prior", "effect", "tau"]
    )
    parts = {"estimate": estimate, "lower": lower, "upper": upper, "changes": flipped | far}
    table = pd.DataFrame({key: part.ravel() for key, part in parts.items()}, index)
    table = table.droplevel(
        [key for key, count in (("effect", len(effects)), ("tau", len(tau))) if count == 1]
    )
    table.attrs["title"] = f"effect of {name} on {state.data.title(state.data.response_name)}"
    return outcomes.finding("\n".join(lines), not table.changes.any(), table, "one_effect")
