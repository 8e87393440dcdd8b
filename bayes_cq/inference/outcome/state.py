"""What every result is computed from."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from bayes_cq.data.covariates import Covariates
from bayes_cq.data.new_rows import read_held_out, read_new
from bayes_cq.data.observations import Observations
from bayes_cq.design.design import Design
from bayes_cq.design.precision import Precision
from bayes_cq.inference.outcome.evidence import Evidence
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
    #: Fits saved in formats 1 to 4 have none: see `inference.old_evidence`.
    evidence: Evidence | None = None

    def read(self, new: Any, curves: Any, missing: str | None = None) -> Covariates:
        return read_new(self.data, new, curves, missing, self.design.group_names)

    def read_with_responses(
        self, new: Any, curves: Any, missing: str | None = None
    ) -> Observations:
        if new is None:
            return self.data
        return read_held_out(self.data, new, curves, missing, self.design.group_names)

    def outside(self, rows: Covariates) -> dict[str, Array]:
        return self.data.outside(rows, self.design.seasons)

    def with_draws(self, chosen: Array) -> "FitState":
        """The same fit with only the ``chosen`` draws, counted across chains."""
        found = self.posterior
        kept: dict[str, Any] = {
            name: part.reshape(1, -1, part.shape[-1])[:, chosen]
            for name in ("theta", "lam", "reported", "reported_lam")
            if (part := getattr(found, name)) is not None
        }
        return replace(self, posterior=replace(found, **kept))

    def without_draws(self) -> "FitState":
        """For results that need the estimate alone."""
        return self.with_draws(np.arange(0))
