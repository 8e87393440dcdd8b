"""Correct the likelihood for counting each subject once for every threshold.

H is the likelihood's information, J the variance of its score, D the prior precision, and
V = (wH + D)⁻¹. The learning rate w = tr(VH) / tr(VJ) matches wH to w²J on average, and the
sandwich adjustment matches them in every direction.
"""

from functools import partial

import numpy as np
from scipy import sparse

from bayes_cq.arrays import Array, symmetric_power
from bayes_cq.design.products import ArrayModel
from bayes_cq.inference.likelihood import Chunk, Likelihood
from bayes_cq.inference.linear import Cholesky
from bayes_cq.links import Logit

# The series of (1 − h)^(−1/2), after its first term.
_LEVERAGE_SERIES = (1 / 2, 3 / 8, 5 / 16)


class Corrections:
    """What a fitted θ and V give beyond the expansion: J, and the slope of the information."""

    def __init__(self, likelihood: Likelihood) -> None:
        self.likelihood, self.model = likelihood, likelihood.model
        tail_sums = [np.cumsum(basis[::-1], axis=0)[::-1] for basis in self.model.bases]
        self.tail_model = ArrayModel(tail_sums, self.model.widths)

    def sums(self, theta: Array, covariance: Array, with_variance: bool) -> list[Array]:
        """One pass for REML's easily forgotten term, the gradient in θ of tr(covariance · H).

        If asked for, J follows, as it is when subjects are independent and obey the fitted CDFs.
        """
        work = self._logit if isinstance(self.likelihood.link, Logit) else self._any_link
        return self.likelihood.total(partial(work, theta, covariance, with_variance))

    def allow_for_fitting(
        self, variance: Array, theta: Array, rate: float, factor: Cholesky, edf: Array
    ) -> Array:
        """J, given that the fit lies closer to the data than the truth does, and any clusters."""
        # As in least squares, each degree of freedom spent on location narrows the fitted CDFs.
        share_left = 1 - edf[self.model.constant_in_y].sum() / self.likelihood.weights.sum()
        inflation = 1 / max(share_left, 0.1)
        variance = inflation * variance
        if self.likelihood.cluster is None:
            return variance
        whiten = factor.inverse_factor
        of_clusters, of_subjects = self._observed(theta, rate * whiten.T @ whiten)
        # What is left is the cross products of different subjects in a cluster.
        variance += of_clusters - inflation * of_subjects
        # Sampling noise in the cross products can leave the sum indefinite.
        return factor.lower @ symmetric_power(whiten @ variance @ whiten.T, 1.0) @ factor.lower.T

    def _logit(
        self, theta: Array, covariance: Array, with_variance: bool, chunk: Chunk
    ) -> tuple[Array, ...]:
        from bayes_cq.compiled.logistic import calibration_cells

        cdf = self.model.predictor(chunk.sides, theta)
        cells, intervals = self.model.variances(chunk.sides, covariance), np.empty(cdf.shape)
        calibration_cells(cdf, cells, intervals, chunk.weights)
        slope = self.model.transposed(chunk.sides, cells)
        if not with_variance:
            return (slope,)
        # The score is a constant plus the sum of the basis over the thresholds at or above Y,
        # so its second moment is a Gram matrix weighted by the probability of each interval.
        root = np.sqrt(chunk.weights)[:, None]
        means = self.model.transposed_by_row([side * root for side in chunk.sides], cdf)
        return slope, self.tail_model.gram(chunk.sides, intervals) - means.T @ means

    def _any_link(
        self, theta: Array, covariance: Array, with_variance: bool, chunk: Chunk
    ) -> tuple[Array, ...]:
        link, weights = self.likelihood.link, chunk.weights[:, None]
        eta = self.model.predictor(chunk.sides, theta)
        cells = link.curvature_slope(eta, chunk.below)
        cells *= self.model.variances(chunk.sides, covariance)
        slope = self.model.transposed(chunk.sides, cells * weights)
        if not with_variance:
            return (slope,)
        eta.sort(axis=1)
        cdf, gain = link.cdf(eta), link.score_gain(eta)
        return slope, self._score_variance(chunk.sides, gain * cdf * weights, gain * (1 - cdf))

    def _score_variance(self, sides: list[Array], lower: Array, upper: Array) -> Array:
        """J, where a subject's scores at thresholds l ≤ m have covariance lower_l · upper_m."""
        bases, intercept = self.model.all_bases, self.model.bases[0]
        size, others = intercept.shape[1], bases.T[intercept.shape[1] :].copy()
        # Each subject's covariance times the effects' bases: sums over l ≤ m, then over l > m.
        product = np.cumsum(lower[:, None] * others, axis=2) * upper[:, None]
        above = np.cumsum((upper[:, None] * others)[..., :0:-1], axis=2)[..., ::-1]
        product[..., :-1] += above * lower[:, None, :-1]
        inner = np.empty((len(lower), bases.shape[1], bases.shape[1]))
        inner[:, size:] = np.tensordot(product, bases, axes=1)
        inner[:, :size, size:] = inner[:, size:, :size].mT
        # The intercept's side is the same for all, so its own part needs only their mean.
        triangle = np.triu(lower.T @ upper) / len(lower)
        inner[:, :size, :size] = intercept.T @ (triangle + np.triu(triangle, 1).T) @ intercept
        return self.model.gram_of_rows(sides, inner)

    def _observed(self, theta: Array, rate_covariance: Array) -> tuple[Array, Array]:
        """The sums of outer products of the observed scores: by cluster, and by subject."""
        likelihood, cluster = self.likelihood, self.likelihood.cluster
        assert cluster is not None
        sums = np.zeros((cluster.max() + 1, len(theta)))
        own = np.zeros((len(theta),) * 2)
        kept = []
        for chunk in likelihood.chunks:
            eta = self.model.predictor(chunk.sides, theta)
            _, score, curvature = likelihood.link.derivatives(eta, chunk.below)
            scores = self.model.transposed_by_row(chunk.sides, score)
            present, member = np.unique(cluster[chunk.rows], return_inverse=True)
            gather = sparse.csr_array((chunk.weights, (member, np.arange(len(member)))))
            sums[present] += gather @ scores
            own += scores.T @ (chunk.weights[:, None] * scores)
            kept.append((chunk, curvature, present, gather))

        # A cluster pulls the fit toward itself. Undo that with (I − w H_c V)^(−1/2), as a series.
        term, corrected = sums, sums.copy()
        for coefficient in _LEVERAGE_SERIES:
            pulls, term = term @ rate_covariance, np.zeros_like(sums)
            for chunk, curvature, present, gather in kept:
                moved = self.model.own_predictor(chunk.sides, pulls[cluster[chunk.rows]])
                term[present] += gather @ self.model.transposed_by_row(
                    chunk.sides, curvature * moved
                )
            corrected += coefficient * term
        return corrected.T @ corrected, own


def sandwich_adjustment(factor: Cholesky, rate: float, variance: Array, diagonal: Array) -> Array:
    """The linear map that turns the posterior covariance V into V (w²J + D) V."""
    whiten = factor.inverse_factor
    ratio = whiten @ (rate**2 * variance + np.diag(diagonal)) @ whiten.T
    return whiten.T @ symmetric_power(ratio, 0.5) @ factor.lower.T
