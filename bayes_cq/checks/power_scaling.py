"""Sensitivity with no refit: how NUTS's draws would move, were the hyperprior raised to a power.

The method is that of Kallioinen, Paananen, Bürkner and Vehtari. A mean's slope in the power is its
covariance with the log prior, which is far less noisy than weights for a large step would be.
"""

from dataclasses import replace

import numpy as np
import pandas as pd

from bayes_cq.checks.conclusions import Answers, compared, verdict, watched
from bayes_cq.checks.finding import Finding
from bayes_cq.data.covariates import Covariates
from bayes_cq.inference.outcome.state import FitState
from bayes_cq.results.outputs.to_arviz import log_hyperpriors
from bayes_cq.results.quantiles.responses import log_densities
from bayes_cq.support.arrays import Array
from bayes_cq.support.errors import OptionError
from bayes_cq.support.imports import import_quietly

_JUDGED, _SHOWN = (1 / 3, 3.0), (0.8, 1.25)


def by_power_scaling(state: FitState, rows: Covariates, tau: Array) -> Finding:
    if state.posterior.method != "nuts":
        raise OptionError(
            "Power-scaling reweights exact draws, so it needs a fit with method='nuts'. "
            "Use sensitivity() with its default method, which refits."
        )
    names, values = watched(state, rows, tau)
    first, draws = Answers.of(names, values), values[:, 1:]
    # Only the top of the hierarchy is scaled: θ given λ is part of the model's structure.
    log_prior = log_hyperpriors(state).sum(axis=-1).ravel()
    deviations, pull = draws.std(axis=1) + 1e-300, (log_prior - log_prior.mean()) / len(log_prior)
    scores = (draws - draws.mean(axis=1, keepdims=True)) / deviations[:, None]
    of_mean, of_width = scores @ pull, scores**2 @ pull / 2
    others = {
        f"the hyperprior to the power {power:.2g}": replace(
            first,
            estimate=first.estimate + np.log(power) * of_mean * deviations,
            width=first.width * power**of_width,
        )
        for power in _JUDGED
    }
    if free := state.before("priors on effects"):
        others["no prior on effects"] = Answers.of(*watched(free, rows, tau))
    judged = pd.DataFrame.from_dict({k: compared(first, v) for k, v in others.items()}, "index")

    psense = import_quietly("arviz_stats.base").array_stats.power_scale_sense
    smoothed = import_quietly("arviz_stats.base").array_stats.power_scale_lw
    points = {}
    for group, logs in (("prior", log_prior), ("likelihood", log_densities(state).sum(axis=1))):
        low, high = (np.exp(smoothed(logs, alpha=power))[None] for power in (0.99, 1.01))
        points[group] = [
            psense(own[None], low, high, 0.99, 1.01, 0, 1) if np.ptp(own) else 0.0 for own in draws
        ]
    points |= {f"shift_{power}": np.log(power) * of_mean for power in _SHOWN}
    by_point = pd.DataFrame(points, pd.Index(names, name="quantity"), dtype=float)
    table = (by_point**2).groupby("quantity", sort=False).mean() ** 0.5
    effects = {f"effect {name}" for own in judged.changed_effects for name in own.split(", ")}
    moved = judged.eval("shift > shift_limit").any() or (
        judged.sensitive.any() and effects == {"effect "}
    )
    table["sensitive"] = table.index.isin(effects) | (
        moved & table.index.str.startswith("quantile")
    )
    details = {"points": by_point, "variations": judged.rename_axis("variation")}
    words = verdict(judged, np.ones(len(judged), bool))
    return Finding(words, not judged.sensitive.any(), table, "power_scaling", details)
