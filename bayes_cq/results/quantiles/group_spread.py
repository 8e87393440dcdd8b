"""How far the groups spread, in the response's units."""

from dataclasses import replace

import numpy as np
import xarray as xr

from bayes_cq.inference.outcome.state import FitState
from bayes_cq.predictors.choice import predictor_of
from bayes_cq.predictors.curve_draws import Adjustment
from bayes_cq.results.bands import labelled, rank_band
from bayes_cq.results.curves.groups import deviations, grouped_terms
from bayes_cq.results.curves.monotone import invert_chunk
from bayes_cq.results.quantiles.scenarios import typical_rows
from bayes_cq.support.errors import OptionError
from bayes_cq.terms.random_intercept import grouping_of

_TYPICAL_ROWS = 40


def group_spread(state: FitState, level: float) -> xr.Dataset:
    """Half the gap between the medians of groups one deviation above and below the typical one."""
    design, data, terms = state.design.for_results, state.data, grouped_terms(state)
    if not terms:
        raise OptionError("This fit has no groups. Add a term such as re(sow) to its formula.")
    predictor, rows = predictor_of(design), data.covariates[typical_rows(data, _TYPICAL_ROWS)]
    # An unknown label gives a group no effect of its own.
    unknown = {
        factor.name: np.full(len(rows), None) for term in terms if (factor := grouping_of(term))
    }
    sides = predictor.sides(design.recover(replace(rows, labels={**rows.labels, **unknown})))
    curves, found = predictor.curve_draws(sides, state.posterior.with_estimate), []
    scales = curves.scale_and_shift[0]
    for term in terms:
        low, high = (
            invert_chunk(
                replace(
                    curves, adjustment=Adjustment(scales, sign * scales * deviations(state, term))
                ),
                np.array([0.5]),
                replace(design.thresholds, discrete=False),
                design.link,
            )
            for sign in (1, -1)
        )
        found.append(np.mean(high - low, axis=(0, 1)) / 2 / term.scale)
    values, coords = np.array(found), {"term": [term.label for term in terms]}
    attrs = {"response": data.response_name, "level": level}
    return labelled(values[:, 0], *rank_band(values[:, 1:], level, "pointwise"), coords, attrs)
