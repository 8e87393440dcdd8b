"""The Bernoulli likelihood of the threshold indicators, summed chunk by chunk."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from bayes_cq.arrays import Array, row_chunks
from bayes_cq.design.design import Design
from bayes_cq.design.observations import Observations

# Cells in a chunk: small enough that its working arrays stay in the processor's cache.
_CHUNK_CELLS = 32_768


@dataclass(frozen=True)
class Expansion:
    """The log-likelihood at ``theta``, its gradient, and the negative of its Hessian."""

    theta: Array
    value: float
    gradient: Array
    information: Array


@dataclass(frozen=True)
class Chunk:
    """A few subjects: their covariate sides, indicators and weights (a column)."""

    rows: slice
    sides: list[Array]
    below: Array
    weights: Array


class Likelihood:
    """The literal likelihood, before it is raised to the learning rate."""

    def __init__(self, design: Design, sides: list[Array], data: Observations) -> None:
        self.model, self.link = design.array_model, design.link
        self.sides, self.weights, self.cluster = sides, data.weights, data.cluster
        self.positions = design.thresholds.positions
        #: Each subject's first threshold with Y ≤ y.
        self.first_below = np.searchsorted(design.thresholds.values, data.response)

    def chunks(self) -> Iterator[Chunk]:
        # Each chunk also costs about one write of the Hessian, so large models take more rows.
        size = max(_CHUNK_CELLS // len(self.positions), 3 * self.model.size)
        for rows in row_chunks(len(self.weights), size):
            below = np.arange(len(self.positions)) >= self.first_below[rows, None]
            yield Chunk(rows, [side[rows] for side in self.sides], below, self.weights[rows, None])

    def indicators(self) -> Array:
        """Z for every subject and threshold, as floats."""
        return np.vstack([chunk.below for chunk in self.chunks()]).astype(float)

    def expand(self, theta: Array) -> Expansion:
        value, gradient, information = 0.0, np.zeros_like(theta), np.zeros((len(theta),) * 2)
        for chunk in self.chunks():
            eta = self.model.predictor(chunk.sides, theta)
            cells, score, curvature = self.link.derivatives(eta, chunk.below)
            value += float(np.sum(chunk.weights.T @ cells))
            score *= chunk.weights
            curvature *= chunk.weights
            gradient += self.model.transposed(chunk.sides, score)
            information += self.model.gram(chunk.sides, curvature)
        return Expansion(theta, value, gradient, information)

    def information_slope(self, theta: Array, covariance: Array) -> Array:
        """The gradient in θ of tr(covariance · information): REML's easily forgotten term."""
        slope = np.zeros_like(theta)
        for chunk in self.chunks():
            eta = self.model.predictor(chunk.sides, theta)
            cells = self.link.curvature_slope(eta, chunk.below)
            cells *= self.model.variances(chunk.sides, covariance)
            slope += self.model.transposed(chunk.sides, cells * chunk.weights)
        return slope

    def by_subject(self, theta: Array) -> Array:
        """Each subject's log-likelihood, summed over its indicators and not weighted."""
        etas = ((self.model.predictor(c.sides, theta), c.below) for c in self.chunks())
        return np.concatenate([self.link.derivatives(*pair)[0].sum(axis=1) for pair in etas])
