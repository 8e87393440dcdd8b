"""What an engine is given."""

from dataclasses import dataclass

from bayes_cq.design.design import Design
from bayes_cq.design.observations import Observations
from bayes_cq.design.precision import Precision
from bayes_cq.inference.likelihood import Likelihood


@dataclass(frozen=True, eq=False)
class Problem:
    data: Observations
    design: Design
    precision: Precision
    likelihood: Likelihood
