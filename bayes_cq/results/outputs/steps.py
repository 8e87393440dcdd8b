"""What was done to a fit's draws, and how far each step moved its quantiles and their bands."""

from dataclasses import replace

import numpy as np
import pandas as pd

from bayes_cq.inference.outcome.state import FitState
from bayes_cq.results.bands import with_band
from bayes_cq.results.curves.groups import as_new_groups
from bayes_cq.results.quantiles.distribution import quantile_values
from bayes_cq.results.quantiles.scenarios import typical_rows

_LEVELS, _ROWS = np.array([0.01, 0.1, 0.5, 0.9, 0.99]), 20
_REASONS = {
    "learning rate": "A subject's indicators all come from one response, and must count as one.",
    "clear tails": "The data chose a wider hyperprior for the sides that show an effect.",
    "sandwich": "The draws are stretched to the variance that the rows' scores have.",
    "few clusters": "That variance is itself estimated, so the draws get Student's tails.",
    "far tails": "Each far tail reaches at least as far as the ranks of the errors allow.",
    "monotone terms": "Each draw moves to the nearest curve that keeps its direction.",
    "imputed copies": "The draws of all copies are pooled, by Rubin's rule.",
    "recalibration": "Quantiles follow the responses where those depart from the model's form.",
    "priors on effects": "Each prior joins as one more observation of its effect.",
}


def step_table(state: FitState) -> pd.DataFrame:
    rows = as_new_groups(state, state.data.covariates[typical_rows(state.data, _ROWS)])
    steps, lines = state.posterior.steps, {}
    last = state.with_draws(steps[0].chosen(len(state.posterior.draws))) if steps else state
    stages = [*(state.before(step.name) or state for step in steps), last]
    smooth = state.design.between_steps
    each = (quantile_values(replace(s, design=smooth), rows, "observed", _LEVELS) for s in stages)
    bands = [with_band(0.9, "pointwise", values) for values in each]
    for step, before, after in zip(steps, bands, bands[1:], strict=False):
        was, width = (np.mean(own[2] - own[1], axis=0) + 1e-300 for own in (before, after))
        moved = np.mean(abs(after[0] - before[0])) / width.mean()
        lines[step.name] = [*(width / was), moved, _REASONS[step.name]]
    columns = [*(f"width at {level:g}" for level in _LEVELS), "moved", "reason"]
    return pd.DataFrame.from_dict(lines, orient="index", columns=columns).rename_axis("step")
