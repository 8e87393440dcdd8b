"""What an engine is given."""

from dataclasses import dataclass

from bayes_cq.data.observations import Observations
from bayes_cq.design.design import Design
from bayes_cq.design.precision import Precision
from bayes_cq.inference.objective import Objective
from bayes_cq.likelihoods.indicators import Indicators
from bayes_cq.predictors.choice import predictor_of
from bayes_cq.support.arrays import Array


@dataclass(frozen=True, eq=False)
class Problem:
    data: Observations
    design: Design
    precision: Precision
    objective: Objective
    #: The subjects' own rates, which ``objective`` already holds.
    relative_rates: Array | None


def objective_of(design: Design, data: Observations, sides: list[Array] | None = None) -> Objective:
    """The design's predictor and likelihood on ``data``, whose ``sides`` may be known already."""
    predictor = predictor_of(design)
    sides = sides or predictor.sides(design.recover(data.covariates))
    likelihood = Indicators.of(design.link, design.thresholds, data)
    return Objective(predictor, sides, likelihood, data.cluster)
