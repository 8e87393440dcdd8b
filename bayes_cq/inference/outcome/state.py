"""What every result is computed from."""

from dataclasses import dataclass, replace

import numpy as np

from bayes_cq.data.observations import Observations
from bayes_cq.design.design import Design
from bayes_cq.design.precision import Precision
from bayes_cq.inference.outcome.posterior import Posterior
from bayes_cq.support.arrays import Array
from bayes_cq.support.records import stored


@stored("fitted")
@dataclass(frozen=True, eq=False)
class FitState:
    data: Observations
    design: Design
    precision: Precision
    posterior: Posterior

    def with_draws(self, chosen: Array) -> "FitState":
        """The same fit with only the ``chosen`` draws, counted across chains."""
        theta, lam = (
            part.reshape(1, -1, part.shape[-1])[:, chosen]
            for part in (self.posterior.theta, self.posterior.lam)
        )
        return replace(self, posterior=replace(self.posterior, theta=theta, lam=lam))

    def without_draws(self) -> "FitState":
        """For results that need the estimate alone."""
        return self.with_draws(np.arange(0))
