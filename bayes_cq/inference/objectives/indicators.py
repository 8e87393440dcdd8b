"""The indicators' objective: a predictor and the Bernoulli likelihood, joined chunk by chunk."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import reduce
from operator import add
from typing import Any, NamedTuple, Self

import numpy as np

from bayes_cq.data.observations import Observations
from bayes_cq.design.design import Design
from bayes_cq.design.precision import Precision
from bayes_cq.inference.objectives.base import ByRow, Expansion, Objective
from bayes_cq.inference.objectives.bernoulli import Indicators
from bayes_cq.inference.objectives.hermite import hermite_parts
from bayes_cq.inference.objectives.straight_start import straight_start
from bayes_cq.inference.outcome.posterior import Posterior
from bayes_cq.predictors.choice import predictor_of
from bayes_cq.specification.prior import Prior
from bayes_cq.support.arrays import Array, evenly_spread, row_chunks
from bayes_cq.support.threads import threaded

# Cells in a chunk: enough to outweigh Python's overhead, yet within the processor's cache.
_CHUNK_CELLS = 100_000
# With fewer chunks than this, starting threads costs more than it saves.
_LEAST_THREADED = 4
# A subject whose distribution lies off the grid has neither H nor J, and gets the typical rate.
_TYPICAL_SHARE = 0.01
# Weights that are half right recover most of the efficiency, while those of an overfitted pilot
# hand the fit to the subjects that it happened to fit best. So the logs are halved, and limited.
_TRUST, _MOST_RATIO = 0.5, 10.0
# Where the fit uses up nearly every subject, n / (n − d) is unstable, so it stops at tenfold.
_LEAST_SHARE_LEFT = 0.1
# A curve that is wrong enough to matter is wrong at several neighbouring thresholds.
_THINNED_THRESHOLDS = 25


class Chunk(NamedTuple):
    """A few subjects."""

    rows: slice
    sides: list[Array]
    likelihood: Indicators


class IndicatorObjective(Objective):
    # Two rounds give the spread and shape their λ, and subjects' rates need no more than that.
    pilot_rounds = 2

    def __init__(
        self,
        design: Design,
        data: Observations,
        sides: list[Array],
        rates: Array | None = None,
        step: int = 1,
    ) -> None:
        """``rates`` are the subjects' own learning rates, relative to the rest."""
        self.design, self.data, self.sides, self.rates = design, data, sides, rates
        self.likelihood = Indicators.of(design.link, design.thresholds, data, rates, step)
        self.predictor = predictor_of(design, self.likelihood.positions)
        # Each chunk also costs about one write of the information, so large models take more rows.
        size = max(_CHUNK_CELLS // len(self.predictor.positions), 3 * self.predictor.size)
        self.chunks = [
            Chunk(rows, [side[rows] for side in sides], self.likelihood[rows])
            for rows in row_chunks(len(data.response), size)
        ]

    @classmethod
    def of(cls, design: Design, data: Observations, sides: list[Array], prior: Prior) -> Self:
        return cls(design, data, sides)

    def _total(self, work: Callable[[Chunk], tuple[Any, ...]]) -> list[Any]:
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
        step = steepness * np.ptp(grid := self.design.thresholds.positions) / len(grid)
        return self.predictor.straight(line.location, steepness), min(float(step / variance), 1.0)

    def after_pilot(self, theta: Array) -> Self:
        """With a rate for each subject, which then stays fixed, as in weighted least squares.

        A subject counts once for each threshold within its distribution, so under one rate the fit
        would chase the noisiest rows. The rate that is right for one subject's shift is
        H_i / J_i = Σ_l F_il (1 − F_il) / Var(Σ_l Z_il).
        """
        parts = []
        for _, sides, likelihood in self.chunks:
            cdf = likelihood.score_distribution(self.predictor.linearise(sides, theta).cells).cdf
            # Σ Z counts the thresholds from the response up; its square is a sum of odd numbers.
            odd = 2.0 * np.arange(cdf.shape[1])[::-1] + 1
            parts.append([np.vecdot(cdf, 1 - cdf), np.maximum(cdf @ odd - cdf.sum(axis=1) ** 2, 0)])
        sums, shares = np.hstack(parts), self.data.counts / self.data.counts.sum()
        information, variance = sums + _TYPICAL_SHARE * (sums @ shares)[:, None] + 1e-300
        logs = np.log(information / variance)
        rates = np.exp(_TRUST * (logs - shares @ logs)).clip(1 / _MOST_RATIO, _MOST_RATIO)
        return type(self)(self.design, self.data, self.sides, rates)

    def expand(self, theta: Array) -> Expansion:
        def work(chunk: Chunk) -> tuple[float, Array, Array]:
            at = self.predictor.linearise(chunk.sides, theta)
            values, score, curvature = chunk.likelihood.derivatives(at.cells)
            return values.dot(chunk.likelihood.weights), at.pull_back(score), at.gram(curvature)

        return Expansion(theta, *self._total(work))

    def value_and_gradient(self, theta: Array) -> tuple[float, Array]:
        value: Any = 0.0
        gradient: Any = 0.0
        for _, sides, likelihood in self.chunks:
            at = self.predictor.linearise(sides, theta)
            values, score, _ = likelihood.derivatives(at.cells, with_curvature=False)
            value, gradient = value + values.dot(likelihood.weights), gradient + at.pull_back(score)
        return value, gradient

    def values(self, thetas: Array) -> Array:
        curves, count = self.predictor.curve_draws(self.sides, thetas), len(thetas)
        cells = np.ascontiguousarray(curves.bend(curves.adjusted(curves.eta())))
        repeated = self.likelihood[np.repeat(np.arange(curves.shape[0]), count)]
        found = repeated.derivatives(cells, with_curvature=False).values
        return self.likelihood.weights @ found.reshape(-1, count)

    def thinned(self, subjects: int, coarse: bool = False) -> tuple[Self, float]:
        total = self.data.weights.sum()
        subjects = min(subjects, round(total))
        rows, times = evenly_spread(self._order(), self.data.weights, subjects)
        data, sides = replace(self.data[rows], weights=1.0 * times), [a[rows] for a in self.sides]
        rates = None if self.rates is None else self.rates[rows]
        step = max(len(self.likelihood.positions) // _THINNED_THRESHOLDS, 1) if coarse else 1
        return type(self)(self.design, data, sides, rates, step), subjects / total / step

    def allowing_for(self, covariance: Array, at: Expansion) -> Expansion:
        """The slope is Gᵀ (W′ · diag(G V Gᵀ)), for that of each cell's curvature, if G is fixed."""
        if at.slope is not None or not self.predictor.is_linear:
            return at
        products = self.design.array_model_at(self.predictor.positions)

        def work(chunk: Chunk) -> tuple[Array]:
            here = self.predictor.linearise(chunk.sides, at.theta)
            variances = products.variances(chunk.sides, covariance)
            return (here.pull_back(chunk.likelihood.times_curvature_slope(here.cells, variances)),)

        return replace(at, slope=self._total(work)[0])

    def independent_variance(self, at: Expansion) -> Array:
        """If subjects obey the fitted CDFs.

        Observed scores would be cheaper. But a subject that pulls the fit to itself has a score
        near zero, so in small samples they raise the rate, which lets more subjects do that.
        """

        def work(chunk: Chunk) -> tuple[Array]:
            here, likelihood = self.predictor.linearise(chunk.sides, at.theta), chunk.likelihood
            squares = likelihood.weights**2 / likelihood.counts
            return (here.step_variance(*likelihood.score_distribution(here.cells), squares),)

        return self._total(work)[0]

    def scores(self, theta: Array) -> Iterator[ByRow]:
        for rows, sides, likelihood in self.chunks:
            at = self.predictor.linearise(sides, theta)
            score = likelihood.derivatives(at.cells, with_curvature=False).score
            yield ByRow(np.r_[rows], at.pull_back_by_row(score))

    def hermite_parts(self, theta: Array) -> Iterator[ByRow]:
        def by_cell(cells: Array, z: Array, order: int) -> Array:
            # A cell's score is gain · (Z − F), and E[Z · He_k] is −φ(z) He_(k−1)(z).
            log_cdf, log_rest, log_density, _ = link.logs(cells.clip(-30.0, 30.0))
            log_gain = (log_density - log_cdf - log_rest).clip(None, 10)
            return np.exp(log_gain - z**2 / 2) / np.sqrt(2 * np.pi)

        link = self.design.link
        for rows, sides, likelihood in self.chunks:
            at = self.predictor.linearise(sides, theta)
            yield ByRow(np.r_[rows], hermite_parts(at, link, likelihood.weights, by_cell))

    def inflation(self, edf: Array) -> float:
        # As in least squares, each degree of freedom spent on location narrows the fitted CDFs.
        share_left = 1 - edf[self.predictor.shifts].sum() / self.data.counts.sum()
        return 1 / max(share_left, _LEAST_SHARE_LEFT)

    def compiled(self) -> tuple[Any, Any] | None:
        form = self.predictor.compiled(self.sides)
        return None if form is None else (form, self.likelihood.compiled())

    def exported(self, precision: Precision, posterior: Posterior) -> tuple[Precision, Posterior]:
        return precision, replace(posterior, relative_rates=self.rates)

    def restored(self, posterior: Posterior) -> Self:
        return type(self)(self.design, self.data, self.sides, posterior.relative_rates)
