"""``g`` or ``C(g)``: a column of labels."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd
from scipy.linalg import helmert

from bayes_cq.data.covariates import Covariates
from bayes_cq.support.arrays import Array
from bayes_cq.support.errors import DataError
from bayes_cq.support.records import stored
from bayes_cq.support.wording import listing
from bayes_cq.terms.base import Axis, PlainFactor, Request

_MOST_LEVELS = 500


@stored("categorical")
@dataclass(frozen=True, eq=False)
class Categorical(PlainFactor):
    """Orthonormal contrasts, so that the prior treats all levels alike.

    Where no other term holds the common part, each level has its own column instead.
    """

    name: str
    levels: tuple[str, ...]
    coding: Array

    @classmethod
    def learn(cls, request: Request, covariates: Covariates, weights: Array) -> Self:
        name, levels = request.name, request.levels
        if len(levels) == 1:
            raise DataError(
                f"Column {name!r} is constant ({levels[0]!r}), so it can have no effect. "
                "Remove it from the formula."
            )
        if len(levels) > _MOST_LEVELS or (len(levels) == len(covariates) and weights.max() <= 1):
            raise DataError(
                f"Column {name!r} is text with {len(levels)} labels, such as {listing(levels, 3)}, "
                f"in {len(covariates)} rows. If it holds numbers, convert it; if it names groups, "
                f"write re({name})."
            )
        if not request.overlapped:
            return cls(name, levels, np.eye(len(levels)))
        contrasts = np.ascontiguousarray(helmert(len(levels)).T)
        level = pd.Index(levels).get_indexer(covariates.labels[name])
        shares = np.bincount(level, weights) / weights.sum()
        return cls(name, levels, contrasts - shares @ contrasts)

    @property
    def size(self) -> int:
        return self.coding.shape[1]

    def columns(self, covariates: Covariates) -> Array:
        labels = covariates.labels[self.name]
        level = pd.Index(self.levels).get_indexer(labels)
        if (level < 0).any():
            raise DataError(
                f"Column {self.name!r} has {listing(pd.unique(labels[level < 0]))}, which the "
                f"training data did not. Use one of {listing(self.levels, 12)}."
            )
        return self.coding[level]

    def display(self) -> tuple[tuple[Axis, ...], Array]:
        levels = np.array(self.levels, dtype=object)
        if self.size == len(levels):
            return (Axis("level", self.name, levels),), self.coding
        title = f"{self.name} (against {levels[0]})"
        return (Axis("level", title, levels[1:]),), self.coding[1:] - self.coding[0]
