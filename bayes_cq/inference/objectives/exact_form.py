"""The exact likelihood's arrays, as the compiled density takes them."""

from typing import Any

import numpy as np

from bayes_cq.design.correlations import Normal
from bayes_cq.design.design import Design
from bayes_cq.inference.objectives.intervals import Intervals
from bayes_cq.inference.objectives.quadrature import hermite_rule
from bayes_cq.inference.outcome.group_effects import GroupEffects
from bayes_cq.predictors.rising import knees_of, reach_of, spans
from bayes_cq.predictors.spread_shape import SpreadShape
from bayes_cq.support.arrays import Array

_BLOCK_ROWS = 32
# These nodes do not adapt, so there are more of them along each effect, by the number of effects.
_EXTRA_NODES = {0: 0, 1: 12, 2: 4, 3: 2}


def compiled_forms(
    design: Design,
    sides: list[Array],
    likelihood: Intervals,
    group: Array,
    multipliers: Array,
    anchor: GroupEffects,
    hyper_forms: Array,
) -> tuple[Any, Any]:
    """The predictor's and the likelihood's. Rows are in the order of their groups."""
    from bayes_cq.compiled.exact_density import IntervalsForm

    thresholds, first = design.thresholds, design.correlation_slice.start
    count = multipliers.shape[1]
    if design.is_additive:
        sides = [*sides, np.empty((len(group), 0))]
    shares = spans(thresholds, likelihood.positions)
    reach = reach_of(thresholds, likelihood.positions).T + np.array([0, 1])
    starts = np.flatnonzero(np.diff(group, prepend=-1, append=-1))
    blocks = np.unique(np.searchsorted(starts, [*range(0, len(group), _BLOCK_ROWS), len(group)]))

    def own(*arrays: Array) -> list[Array]:
        return [np.array(each, order="C") for each in arrays]

    return SpreadShape(design, thresholds.positions).compiled(sides), IntervalsForm._make(
        [
            design.link.code,
            *own(likelihood.weights, likelihood.open, shares, reach, knees_of(thresholds)),
            *own(starts, blocks, multipliers, *hermite_rule(count, _EXTRA_NODES[count])),
            *own(*_normal_likelihoods(anchor, first)),
            first,
            *own(hyper_forms),
        ]
    )


def _normal_likelihoods(anchor: GroupEffects, first: int) -> tuple[Array, Array, Array]:
    """Each group's posterior at the anchor less the prior, whose parameters start at ``first``."""
    precision = np.linalg.inv(anchor.root @ anchor.root.mT)
    slopes = precision @ anchor.slopes[..., :first]
    pull = (precision @ anchor.mean[..., None])[..., 0] - slopes @ anchor.theta[:first]
    if count := pull.shape[1]:
        sizes, axes = np.linalg.eigh(precision - Normal.at(anchor.theta[first:], count).precision)
        precision = (axes * sizes.clip(0)[:, None]) @ axes.mT
    return precision, pull, slopes
