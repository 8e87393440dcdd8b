"""Sensitivity with no refit: raise the hyperprior to a power, and reweight NUTS's draws.

The method is that of Kallioinen, Paananen, Bürkner and Vehtari, as arviz-stats implements it.
"""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import softmax

from bayes_cq.checks.finding import Finding
from bayes_cq.data.covariates import Covariates
from bayes_cq.inference.outcome.state import FitState
from bayes_cq.results.effects.spread import SpreadSurfaces
from bayes_cq.results.effects.surfaces import Surface, projected
from bayes_cq.results.outputs.to_arviz import log_hyperpriors, subject_log_likelihood
from bayes_cq.results.quantiles.distribution import quantile_values
from bayes_cq.support.arrays import Array
from bayes_cq.support.errors import OptionError
from bayes_cq.support.imports import import_quietly

#: The usual threshold of the power-scaling diagnostic.
MOST_SENSITIVITY = 0.05
_POWERS = (0.8, 1.25)
_EFFECT_POINTS = 8


def by_power_scaling(state: FitState, rows: Covariates, tau: Array) -> Finding:
    if state.posterior.method != "nuts":
        raise OptionError(
            "Power-scaling reweights exact draws, so it needs a fit with method='nuts'. "
            "Use sensitivity() with its default method, which refits."
        )
    # The weights belong to the draws as they were sampled, so those are the ones that are read.
    sampled = replace(state.posterior, adjustment=None, reported=None, reported_lam=None)
    state = replace(state, posterior=sampled)
    stats = import_quietly("arviz_stats")
    array_stats = import_quietly("arviz_stats.base").array_stats
    quantiles = quantile_values(state, rows, "observed", tau)[..., 1:]
    quantities = {f"quantile {level:g}": quantiles[:, i] for i, level in enumerate(tau)}
    for term in state.design.formula_terms[1:]:
        quantities[f"effect {term.label}"] = _effect_draws(
            projected(state, term, Surface.of(state, term.label))
        )
    spread = SpreadSurfaces(state)
    for label in state.design.spread_slices:
        quantities[f"spread effect {label}"] = _effect_draws(
            projected(state, state.design.spread_term(label), spread.of(label))
        )
    names = np.repeat(list(quantities), [len(part) for part in quantities.values()])
    draws = np.vstack(list(quantities.values()))

    # Only the top of the hierarchy is scaled: θ given λ is part of the model's structure.
    log_prior = log_hyperpriors(state).sum(axis=-1)
    log_likelihood = subject_log_likelihood(state).sum(axis=-1)
    sample = ("chain", "draw")
    groups: dict[str, Any] = {
        "posterior": {"value": (("point", *sample), draws.reshape(-1, *log_prior.shape))},
        "log_prior": {"lam": (sample, log_prior)},
        "log_likelihood": {"response": (sample, log_likelihood)},
    }
    tree = xr.DataTree.from_dict({name: xr.Dataset(part) for name, part in groups.items()})
    varies = np.ptp(draws, axis=1) > 0
    with np.errstate(divide="ignore", invalid="ignore"):
        points = {
            group: np.where(varies, stats.psense(tree, group=group)["value"], 0.0)
            for group in ("prior", "likelihood")
        }
    for power in _POWERS:
        weights = softmax(array_stats.power_scale_lw(log_prior.ravel(), alpha=power))
        moved = draws @ weights - draws.mean(axis=1)
        points[f"shift_{power}"] = moved / np.where(varies, draws.std(axis=1), np.inf)
    by_point = pd.DataFrame(points, pd.Index(names, name="quantity"))
    table = (by_point**2).groupby("quantity", sort=False).mean() ** 0.5
    table["sensitive"] = table.prior > MOST_SENSITIVITY

    findings = [
        f"The {name} depends on the hyperprior ({line.prior:.2f}), "
        + (
            "which conflicts with the data."
            if line.likelihood > MOST_SENSITIVITY
            else "and the data say little."
        )
        for name, line in table[table.sensitive].iterrows()
    ]
    verdict = "\n".join(
        ["The results are sensitive. Widen the hyperprior, or justify it.", *findings]
    )
    if not findings:
        verdict = (
            "The results are not sensitive to the hyperprior: the largest diagnostic is "
            f"{table.prior.max():.3f}, below {MOST_SENSITIVITY}."
        )
    return Finding(verdict, not findings, table, "power_scaling", {"points": by_point})


def _effect_draws(surface: Surface) -> Array:
    """The informed effect at a few covariate points, and at three central values of y."""
    weight = np.cumsum(surface.y_weights) / surface.y_weights.sum()
    along_y = surface.along_y[np.unique(np.searchsorted(weight, [0.25, 0.5, 0.75]))]
    chosen = np.unique(np.linspace(0, surface.to_user.shape[0] - 1, _EFFECT_POINTS).astype(int))
    values = along_y @ surface.at(chosen)[..., 1:]
    return values.reshape(-1, values.shape[-1])
