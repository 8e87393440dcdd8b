"""What an engine is given."""

from dataclasses import dataclass

from bayes_cq.data.observations import Observations
from bayes_cq.design.design import Design
from bayes_cq.design.precision import Precision
from bayes_cq.inference.log_likelihood import LogLikelihood
from bayes_cq.inference.objective import Objective
from bayes_cq.likelihoods.indicators import Indicators
from bayes_cq.predictors.choice import predictor_of
from bayes_cq.specification.hyperpriors import Hyperprior
from bayes_cq.support.arrays import Array


@dataclass(frozen=True, eq=False)
class Problem:
    data: Observations
    design: Design
    precision: Precision
    objective: LogLikelihood
    #: The subjects' own rates, which ``objective`` already holds.
    relative_rates: Array | None
    #: Those of the terms whose effects are integrated out.
    group_hyperpriors: tuple[Hyperprior | None, ...] = ()

    @property
    def parameter_names(self) -> list[str]:
        scales = (f"log sd({term.label})" for term in self.design.group_terms)
        return [*self.design.coefficient_names, *scales]


def objective_of(design: Design, data: Observations, sides: list[Array] | None = None) -> Objective:
    """The design's predictor and the indicators on ``data``, whose ``sides`` may be known."""
    predictor = predictor_of(design)
    sides = sides or predictor.sides(design.recover(data.covariates))
    likelihood = Indicators.of(design.link, design.thresholds, data)
    return Objective(predictor, sides, likelihood, data.cluster)
