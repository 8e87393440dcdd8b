"""The paper's likelihood: Z_il = [Y_i ≤ y_l] is Bernoulli, at each threshold independently."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import numpy as np

from bayes_cq.data.observations import Observations
from bayes_cq.plan.thresholds import Thresholds
from bayes_cq.specification.links import Link, Logit
from bayes_cq.support.arrays import Array


class Derivatives(NamedTuple):
    #: Each subject's log-likelihood, not weighted.
    values: Array
    #: By cell, and weighted: the first derivative, and the negated second.
    score: Array
    curvature: Array


class StepScores(NamedTuple):
    """A subject's scores are gain · (Z − cdf), where Z steps from 0 to 1 as ``cdf`` says."""

    cdf: Array
    #: None stands for 1.
    gain: Array | None


@dataclass(frozen=True, eq=False)
class Indicators:
    """The responses of some subjects. Cells are link(F), with a row for each subject.

    Methods may overwrite the cells that they are given.
    """

    link: Link
    #: How many subjects each row stands for.
    counts: Array
    #: What each row's log-likelihood is multiplied by: its count, times any rate of its own.
    weights: Array

    #: The thresholds' positions, and each subject's first threshold with Y ≤ y.
    positions: Array
    first_below: Array

    @classmethod
    def of(
        cls, link: Link, thresholds: Thresholds, data: Observations, rates: Array | None, step: int
    ) -> Self:
        """At every ``step``-th threshold."""
        weights = data.weights * (1.0 if rates is None else rates)
        positions, on_grid = thresholds.with_margins
        first_below = on_grid.start + np.searchsorted(thresholds.values, data.ends[1])
        return cls(link, data.counts, weights, positions[::step], -(-first_below // step))

    def __getitem__(self, rows: slice | Array) -> Self:
        counts, weights = self.counts[rows], self.weights[rows]
        return type(self)(self.link, counts, weights, self.positions, self.first_below[rows])

    @property
    def below(self) -> Array:
        """Z, by subject and threshold."""
        return np.arange(len(self.positions)) >= self.first_below[:, None]

    @property
    def response_positions(self) -> Array:
        return self.positions[np.minimum(self.first_below, len(self.positions) - 1)]

    def derivatives(self, cells: Array, with_curvature: bool = True) -> Derivatives:
        from bayes_cq.compiled.bernoulli import derivatives

        curvature = np.empty(cells.shape if with_curvature else (len(cells), 0))
        values = derivatives(self.link.code, cells, curvature, self.first_below, self.weights)
        return Derivatives(values, cells, curvature)

    def times_curvature_slope(self, cells: Array, variances: Array) -> Array:
        """``variances`` times the slope of each cell's weighted curvature. ``cells`` are kept."""
        from bayes_cq.compiled.bernoulli import scale_by_curvature_slope

        scale_by_curvature_slope(self.link.code, cells, variances, self.first_below, self.weights)
        return variances

    def score_distribution(self, cells: Array) -> StepScores:
        """How the scores would vary if responses obeyed the cells, sorted so that they rise."""
        from bayes_cq.compiled.bernoulli import sorted_logistic

        if isinstance(self.link, Logit):
            sorted_logistic(cells)
            return StepScores(cells, None)
        cells.sort(axis=1)
        # The gain is the score when Z is 1, less the score when it is 0.
        when_one, when_zero = (
            replace(self, weights=np.ones(len(cells)), first_below=np.full(len(cells), first))
            .derivatives(cells.copy(), with_curvature=False)
            .score
            for first in (0, cells.shape[1])
        )
        return StepScores(self.link.cdf(cells), when_one - when_zero)

    def compiled(self) -> Any:
        from bayes_cq.compiled.nuts_density import IndicatorsForm

        return IndicatorsForm(self.link.code, self.first_below, self.weights)
