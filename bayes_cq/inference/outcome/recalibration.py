"""A map of the fitted CDF's levels, which lets it follow the data where the model's form does not.

A row's F becomes F + z·E(F). Here z are a few of its columns, and E holds their effects on the
share of responses below each of some evenly spaced levels. `fitting.misfit` learns E.
"""

from dataclasses import dataclass, replace

import numpy as np

from bayes_cq.data.covariates import Covariates
from bayes_cq.design.design import Design
from bayes_cq.support.arrays import Array
from bayes_cq.support.records import stored


@stored("recalibration")
@dataclass(frozen=True, eq=False)
class Recalibration:
    #: The terms whose sides, times ``mix``, are z. No row's is longer than a training row's.
    labels: tuple[str, ...]
    mix: Array
    longest: float
    #: E, as (columns, 1 + draws, levels). If there is only the estimate's, all draws share it.
    effects: Array

    def columns(self, design: Design, recovered: Covariates) -> Array:
        found = sides_of(design, self.labels, recovered) @ self.mix
        return found / np.maximum(np.linalg.norm(found, axis=1) / self.longest, 1.0)[:, None]

    def moves(self, columns: Array) -> Array:
        """z·E, as (rows, 1 + draws, levels)."""
        return np.tensordot(columns.astype(np.float32), self.effects, 1)

    def with_draws(self, chosen: Array) -> "Recalibration":
        return replace(
            self, effects=self.effects[:, np.append(0, chosen + 1) % self.effects.shape[1]]
        )


def sides_of(design: Design, labels: tuple[str, ...], recovered: Covariates) -> Array:
    return np.hstack([design.term(label).covariate_side(recovered) for label in labels])
