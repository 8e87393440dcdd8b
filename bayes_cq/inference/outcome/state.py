"""What every result is computed from."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from bayes_cq.data.covariates import Covariates
from bayes_cq.data.new_rows import read_held_out, read_new
from bayes_cq.data.observations import Observations
from bayes_cq.design.design import Design
from bayes_cq.design.precision import Precision
from bayes_cq.inference.outcome.evidence import Evidence
from bayes_cq.inference.outcome.posterior import Posterior, Step
from bayes_cq.support.arrays import Array
from bayes_cq.support.records import stored


@stored("fitted")
@dataclass(frozen=True, eq=False)
class FitState:
    data: Observations
    design: Design
    precision: Precision
    posterior: Posterior
    #: Fits saved in formats 1 to 4 have none: see `inference.migrations`.
    evidence: Evidence | None = None
    #: `Prior.effects`.
    effect_priors: Mapping[str, Any] = field(default_factory=dict)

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
        """The same fit with only the ``chosen`` draws, counted across chains from zero."""
        found = self.posterior
        kept: dict[str, Any] = {
            name: part.reshape(1, -1, part.shape[-1])[:, chosen]
            for name in ("theta", "lam", "reported", "reported_lam", "shift")
            if (part := getattr(found, name)) is not None
        }
        recalibration = found.recalibration and found.recalibration.with_draws(chosen)
        return replace(self, posterior=replace(found, recalibration=recalibration, **kept))

    def before(self, name: str) -> "FitState | None":
        """The fit as that step found it, with a few draws; None if it was not taken."""
        steps = self.posterior.steps
        if name not in (names := [step.name for step in steps]):
            return None
        thetas, later = steps[names.index(name)].thetas, names[names.index(name) :]
        chosen = Step.chosen(len(self.posterior.draws))[: len(thetas) - 1]
        found = self.with_draws(chosen).posterior.moved_to(thetas)
        if "recalibration" in later:
            found = replace(found, recalibration=None)
        return replace(self, posterior=found)

    def without_draws(self) -> "FitState":
        """For results that need the estimate alone."""
        return self.with_draws(np.arange(0))
