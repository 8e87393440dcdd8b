"""The log-likelihood as a function of θ: a predictor and a likelihood, joined chunk by chunk."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import reduce
from operator import add
from typing import Any, NamedTuple

import numpy as np

from bayes_cq.likelihoods.base import Likelihood
from bayes_cq.predictors.base import Predictor
from bayes_cq.support.arrays import Array, row_chunks
from bayes_cq.support.threads import threaded

# Cells in a chunk: enough to outweigh Python's overhead, yet within the processor's cache.
_CHUNK_CELLS = 100_000
# With fewer chunks than this, starting threads costs more than it saves.
_LEAST_THREADED = 4


@dataclass(frozen=True)
class Expansion:
    """The log-likelihood at ``theta``, its gradient, and the information.

    The information is GᵀWG, for the cells' Jacobian G and negated curvatures W. That is the
    negated Hessian if the predictor is linear, and otherwise its Gauss-Newton form.
    """

    theta: Array
    value: float
    gradient: Array
    information: Array


class Chunk(NamedTuple):
    """A few subjects."""

    rows: slice
    sides: list[Array]
    likelihood: Likelihood


class Objective:
    """The literal log-likelihood, before it is multiplied by the learning rate."""

    def __init__(
        self,
        predictor: Predictor,
        sides: list[Array],
        likelihood: Likelihood,
        cluster: Array | None = None,
    ) -> None:
        self.predictor, self.sides, self.likelihood = predictor, sides, likelihood
        self.counts, self.cluster = likelihood.counts, cluster
        # Each chunk also costs about one write of the information, so large models take more rows.
        size = max(_CHUNK_CELLS // len(predictor.positions), 3 * predictor.size)
        self.chunks = [
            Chunk(rows, [side[rows] for side in sides], likelihood[rows])
            for rows in row_chunks(len(self.counts), size)
        ]

    def with_rates(self, relative: Array | None) -> "Objective":
        """With each subject's log-likelihood multiplied by its own rate, relative to the rest."""
        if relative is None:
            return self
        likelihood = replace(self.likelihood, weights=self.likelihood.weights * relative)
        return Objective(self.predictor, self.sides, likelihood, self.cluster)

    def total(self, work: Callable[[Chunk], tuple[Any, ...]]) -> list[Any]:
        """The sums of what ``work`` returns, added in order so that threads change nothing."""
        parts = threaded(work, self.chunks, least=_LEAST_THREADED)
        return reduce(lambda sums, more: [*map(add, sums, more)], parts, [*next(parts)])

    def expand(self, theta: Array) -> Expansion:
        def work(chunk: Chunk) -> tuple[float, Array, Array]:
            at = self.predictor.linearise(chunk.sides, theta)
            values, score, curvature = chunk.likelihood.derivatives(at.cells)
            return values.dot(chunk.likelihood.weights), at.pull_back(score), at.gram(curvature)

        return Expansion(theta, *self.total(work))

    def value_and_gradient(self, theta: Array) -> tuple[float, Array]:
        """For samplers, whose chains already have the cores."""
        value: Any = 0.0
        gradient: Any = 0.0
        for _, sides, likelihood in self.chunks:
            at = self.predictor.linearise(sides, theta)
            values, score, _ = likelihood.derivatives(at.cells, with_curvature=False)
            value, gradient = value + values.dot(likelihood.weights), gradient + at.pull_back(score)
        return value, gradient

    def by_subject(self, theta: Array) -> Array:
        """Each subject's log-likelihood, not weighted."""
        parts = []
        for _, sides, likelihood in self.chunks:
            cells = self.predictor.linearise(sides, theta).cells
            parts.append(likelihood.derivatives(cells, with_curvature=False).values)
        return np.concatenate(parts)
