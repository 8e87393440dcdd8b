"""The Bernoulli likelihood of the threshold indicators, summed chunk by chunk."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import reduce
from operator import add
from typing import Any

import numpy as np

from bayes_cq.arrays import Array, row_chunks
from bayes_cq.design.design import Design
from bayes_cq.design.observations import Observations
from bayes_cq.links import indicators
from bayes_cq.threads import threaded

# Cells in a chunk: enough to outweigh Python's overhead, yet within the processor's cache.
_CHUNK_CELLS = 100_000
# With fewer chunks than this, starting threads costs more than it saves.
_LEAST_THREADED = 4


@dataclass(frozen=True)
class Expansion:
    """The log-likelihood at ``theta``, its gradient, and the negative of its Hessian."""

    theta: Array
    value: float
    gradient: Array
    information: Array


@dataclass(frozen=True)
class Chunk:
    """A few subjects: their covariate sides, first thresholds with Y ≤ y, and weights."""

    rows: slice
    sides: list[Array]
    first_below: Array
    weights: Array
    thresholds: int

    @property
    def below(self) -> Array:
        return indicators(self.first_below, self.thresholds)


class Likelihood:
    """The literal likelihood, before it is raised to the learning rate."""

    def __init__(self, design: Design, sides: list[Array], data: Observations) -> None:
        self.model, self.link = design.array_model, design.link
        self.sides, self.cluster = sides, data.cluster
        self.weights = np.require(data.weights, float, ["C", "W"])
        self.positions = design.thresholds.positions
        #: Each subject's first threshold with Y ≤ y.
        self.first_below = np.searchsorted(design.thresholds.values, data.response)
        # Each chunk also costs about one write of the Hessian, so large models take more rows.
        size = max(_CHUNK_CELLS // len(self.positions), 3 * self.model.size)
        self.chunks = [self._chunk(rows) for rows in row_chunks(len(self.weights), size)]

    def _chunk(self, rows: slice) -> Chunk:
        sides = [side[rows] for side in self.sides]
        return Chunk(rows, sides, self.first_below[rows], self.weights[rows], len(self.positions))

    def indicators(self) -> Array:
        """Z for every subject and threshold, as floats."""
        return indicators(self.first_below, len(self.positions)).astype(float)

    def total(self, work: Callable[[Chunk], tuple[Any, ...]]) -> list[Any]:
        """The sums of what ``work`` returns, added in order so that threads change nothing."""
        parts = threaded(work, self.chunks, least=_LEAST_THREADED)
        return reduce(lambda sums, more: [*map(add, sums, more)], parts, [*next(parts)])

    def expand(self, theta: Array) -> Expansion:
        def work(chunk: Chunk) -> tuple[float, Array, Array]:
            eta = self.model.predictor(chunk.sides, theta)
            value, score, curvature = self.link.weighted_derivatives(
                eta, chunk.first_below, chunk.weights
            )
            gradient = self.model.transposed(chunk.sides, score)
            return value, gradient, self.model.gram(chunk.sides, curvature)

        return Expansion(theta, *self.total(work))

    def by_subject(self, theta: Array) -> Array:
        """Each subject's log-likelihood, summed over its indicators and not weighted."""
        etas = ((self.model.predictor(c.sides, theta), c.below) for c in self.chunks)
        return np.concatenate([self.link.derivatives(*pair)[0].sum(axis=1) for pair in etas])
