"""``re(group)``: a shift for each group, drawn from one normal distribution."""

from dataclasses import dataclass, replace
from functools import reduce
from typing import Self

import numpy as np
import pandas as pd
from scipy import sparse

from bayes_cq.data.covariates import Covariates
from bayes_cq.support.arrays import Array
from bayes_cq.support.errors import DataError
from bayes_cq.support.records import stored
from bayes_cq.terms.base import Axis, PlainFactor, Request
from bayes_cq.terms.term import Term


@stored("random_intercept")
@dataclass(frozen=True, eq=False)
class RandomIntercept(PlainFactor):
    """A group that training did not have gets no column; see `results.curves.targets`."""

    name: str
    levels: tuple[str, ...]
    #: The columns that it is nested in. A group's label then starts with theirs.
    within: tuple[str, ...] = ()
    #: Whether the effects of the terms that share this factor are correlated.
    correlated: bool = False

    @classmethod
    def learn(cls, request: Request, covariates: Covariates, weights: Array) -> Self:
        name, levels, options = request.name, request.levels, request.options
        found = cls(
            name, levels, tuple(options.get("within", ())), options.get("correlated", False)
        )
        if found.within:
            levels = tuple(sorted(set(found.labels(covariates))))
        if len(levels) < 2 or len(levels) > weights.sum() - 0.5:
            raise DataError(
                f"re({name}) needs several groups, some with several subjects, but {name!r} has "
                f"{len(levels)} labels for {weights.sum():g} subjects. Remove the term."
            )
        return replace(found, levels=levels)

    @property
    def names(self) -> tuple[str, ...]:
        return *self.within, self.name

    def labels(self, covariates: Covariates) -> Array:
        return reduce(lambda a, b: a + ":" + b, (covariates.labels[name] for name in self.names))

    @property
    def size(self) -> int:
        return len(self.levels)

    def positions(self, covariates: Covariates) -> Array:
        """Each row's group, or −1 for a new one."""
        return pd.Index(self.levels).get_indexer(self.labels(covariates))

    def columns(self, covariates: Covariates) -> Array:
        return (self.positions(covariates)[:, None] == np.arange(self.size)).astype(float)

    def penalties(self) -> dict[str, Array]:
        return {"group": np.ones(self.size)}

    def display(self) -> tuple[tuple[Axis, ...], Array]:
        return (Axis("level", self.name, np.array(self.levels, dtype=object)),), sparse.eye_array(
            self.size
        ).tocsr()


def grouping_of(term: Term) -> RandomIntercept | None:
    return next((factor for factor in term.factors if isinstance(factor, RandomIntercept)), None)


def multiplier(term: Term, covariates: Covariates) -> Array:
    """What a group's effect is multiplied by in each row: 1, or the covariate of a random slope."""
    others = [
        factor.columns(covariates)[:, 0]
        for factor in term.factors
        if factor is not grouping_of(term)
    ]
    return np.prod([np.ones(len(covariates)), *others], axis=0) / term.scale
