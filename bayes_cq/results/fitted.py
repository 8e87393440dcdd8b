"""What every result is computed from."""

from dataclasses import dataclass

from bayes_cq.design.design import Design
from bayes_cq.design.observations import Observations
from bayes_cq.design.precision import Precision
from bayes_cq.inference.posterior import Posterior
from bayes_cq.records import stored


@stored("fitted")
@dataclass(frozen=True, eq=False)
class Fitted:
    data: Observations
    design: Design
    precision: Precision
    posterior: Posterior
