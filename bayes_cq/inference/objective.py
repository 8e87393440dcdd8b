"""The log-likelihood as a function of θ: a predictor and a likelihood, joined chunk by chunk."""

from collections.abc import Callable
from dataclasses import replace
from functools import reduce
from operator import add
from typing import Any, NamedTuple

import numpy as np

from bayes_cq.inference.log_likelihood import Expansion, LogLikelihood
from bayes_cq.inference.straight_start import straight_start
from bayes_cq.likelihoods.base import Likelihood
from bayes_cq.predictors.base import Predictor
from bayes_cq.support.arrays import Array, row_chunks
from bayes_cq.support.threads import threaded

# Cells in a chunk: enough to outweigh Python's overhead, yet within the processor's cache.
_CHUNK_CELLS = 100_000
# With fewer chunks than this, starting threads costs more than it saves.
_LEAST_THREADED = 4


class Chunk(NamedTuple):
    """A few subjects."""

    rows: slice
    sides: list[Array]
    likelihood: Likelihood


class Objective(LogLikelihood):
    """For cells at positions that all subjects share."""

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

    def start(self) -> tuple[Array, float]:
        likelihood, variance = self.likelihood, self.likelihood.link.variance
        line = straight_start(
            self.predictor, self.sides, likelihood.response_positions, likelihood.weights
        )
        steepness = np.sqrt(variance) / line.deviation
        # With thresholds h apart in η, a shift has information 1 / h and score variance σ² / h².
        step = steepness * np.ptp(self.predictor.positions) / len(self.predictor.positions)
        return self.predictor.straight(line.location, steepness), min(float(step / variance), 1.0)

    def compiled(self) -> tuple[Any, Any] | None:
        forms = self.predictor.compiled(self.sides), self.likelihood.compiled()
        return None if any(form is None for form in forms) else forms

    def expand(self, theta: Array) -> Expansion:
        def work(chunk: Chunk) -> tuple[float, Array, Array]:
            at = self.predictor.linearise(chunk.sides, theta)
            values, score, curvature = chunk.likelihood.derivatives(at.cells)
            return values.dot(chunk.likelihood.weights), at.pull_back(score), at.gram(curvature)

        return Expansion(theta, *self.total(work))

    def value_and_gradient(self, theta: Array) -> tuple[float, Array]:
        value: Any = 0.0
        gradient: Any = 0.0
        for _, sides, likelihood in self.chunks:
            at = self.predictor.linearise(sides, theta)
            values, score, _ = likelihood.derivatives(at.cells, with_curvature=False)
            value, gradient = value + values.dot(likelihood.weights), gradient + at.pull_back(score)
        return value, gradient

    def by_subject(self, theta: Array) -> Array:
        parts = []
        for _, sides, likelihood in self.chunks:
            cells = self.predictor.linearise(sides, theta).cells
            parts.append(likelihood.derivatives(cells, with_curvature=False).values)
        return np.concatenate(parts)
