"""Which predictor a design has. A new one is added here."""

from bayes_cq.design.design import Design
from bayes_cq.predictors.additive import Additive
from bayes_cq.predictors.base import Predictor
from bayes_cq.predictors.indexed import Indexed
from bayes_cq.predictors.spread_shape import SpreadShape
from bayes_cq.support.arrays import Array


def predictor_of(design: Design, positions: Array | None = None) -> Predictor:
    """The design's predictor, with cells at its thresholds or at the given ``positions``."""
    kind = Additive if design.is_additive else SpreadShape
    found = kind(design, design.thresholds.positions if positions is None else positions)
    return Indexed(design, found) if design.index else found
