"""Allow for what is not known of a subject: its true curves, and the shift of a new group.

An unknown adds a roughly normal term of variance v to η. Averaging F over that term flattens η
about its median by (1 + cv)^(−1/2), where c belongs to the link. The fitted η already holds the
flattening of an average training curve, so:

- the *observed* target flattens it further by the subject's own v, less that average;
- the *latent* target undoes it, and adds a draw of the unknown term to each posterior draw.
"""

import hashlib
from dataclasses import replace
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
from scipy.special import ndtri

from bayes_cq.data.covariates import Covariates
from bayes_cq.data.curves.container import Curves
from bayes_cq.inference.outcome.posterior import Posterior
from bayes_cq.inference.outcome.state import FitState
from bayes_cq.predictors.choice import predictor_of
from bayes_cq.predictors.curve_draws import Adjustment, CurveDraws
from bayes_cq.results.curves.groups import Convolved, effect_roots, known_shifts, least_variance
from bayes_cq.support.arrays import Array
from bayes_cq.support.errors import IdentifiabilityWarning, warn
from bayes_cq.terms.random_intercept import grouping_of, multiplier

#: For checks: "observed", with a known group's uncertain effects averaged over as well.
FORECAST = "forecast"

# The latent variance is a difference of two estimates. It is kept above this share of the total.
_LEAST_LATENT_SHARE = 0.1
# The step in a standardised score by which η's slope is found; exact for linear terms.
_SCORE_STEP = 0.05
# A distribution's width is measured between this level and its complement.
_TAIL = 0.1
# It costs more than the quantiles of a hundred rows, and an effect asks for it many times.
_CONVOLVED: WeakKeyDictionary[Posterior, Convolved] = WeakKeyDictionary()


class TargetAdjuster:
    """Works out the adjustment for a few rows at a time."""

    def __init__(self, state: FitState, target: str) -> None:
        self.state, self.design, self.latent = state, state.design, target == "latent"
        posterior = state.posterior
        # The observed target's correction is small, so the estimate's slopes serve every draw.
        self.thetas = posterior.with_estimate if self.latent else posterior.theta_estimate[None]
        self.draws = len(posterior.draws)
        self.predictor, self.floored = predictor_of(state.design), 0
        self.forecast = target == FORECAST

    def adjusted(
        self, curves: CurveDraws, raw: Covariates, recovered: Covariates, sides: list[Array]
    ) -> CurveDraws:
        """The curves under the target."""
        before, link = curves.scale_and_shift[0], self.design.link
        parts, new = self._curves(raw, recovered, sides), self._new_groups(raw, before)
        shift: Any = 0.0
        if known := known_shifts(self.state, raw):
            shift, none = known[0] * before, np.zeros((len(raw), 1))
            parts += [(known[1] * before**2, none, none)] * self.forecast
        if not (parts or new):
            return replace(curves, adjustment=Adjustment(before, shift)) if known else curves
        own, average, noise = (sum(part[i] for part in (*parts, *new)) for i in range(3))
        if self.latent:
            own = np.zeros(1)
        elif new and self.design.group_terms:
            # Groups may differ more than their members do, which changes the shape too.
            convolved = self._convolved
            is_wide = sum(part[0][:, 0] for part in new) > convolved.variance[0] / 2
            # A fit from formats 1 to 4, which has no evidence, keeps the quantiles that it gave.
            in_full = bool(self.design.tail_terms and self.state.evidence)
            curves = replace(curves, errors=convolved.where(is_wide, curves.errors, in_full))
            own = own - is_wide[:, None] * convolved.variance
        cells = link.predictor(np.array([_TAIL, 0.5, 1 - _TAIL]))
        low, median, high = curves.levels(cells).swapaxes(0, 1)
        # A learned shape is taken as the link's own, stretched to the same central range.
        share = 1 - link.flattening * ((cells[2] - cells[0]) / (high - low)) ** 2 * (average - own)
        if self.latent:
            self.floored += int(np.sum(share[:, 0] < _LEAST_LATENT_SHARE))
        scale = np.maximum(share, _LEAST_LATENT_SHARE) ** -0.5
        shift = (shift + noise - median) * scale + median
        return replace(curves, adjustment=Adjustment(before * scale, shift))

    @property
    def _convolved(self) -> Convolved:
        if (posterior := self.state.posterior) not in _CONVOLVED:
            shared = self.design.form.shared(posterior.with_estimate)
            deviation = least_variance(self.state) ** 0.5
            _CONVOLVED[posterior] = Convolved(self.design.link, shared, deviation)
        return _CONVOLVED[posterior]

    def report(self) -> None:
        if self.floored:
            warn(
                f"In {self.floored} rows the curves' noise explains nearly all of the response's "
                "spread, so the latent spread is not identified. Its variance was set to "
                f"{_LEAST_LATENT_SHARE:.0%} of the observed; trust only the latent median there.",
                IdentifiabilityWarning,
            )

    def _curves(
        self, raw: Covariates, recovered: Covariates, sides: list[Array]
    ) -> list[tuple[Array, Array, Array]]:
        """For each uncertain curve: its own v, the average training v, and draws of its term."""
        parts = []
        for name, model in self.design.curve_models.items():
            covariance, average = model.uncertainty(raw.curves[name]), model.average_uncertainty
            if (trend := self.design.uncertainty_trends.get(name)) is not None:
                average = average + np.tensordot(sides[len(self.design.blocks)], trend, axes=1)
            if not np.any(covariance if self.latent else covariance - average):
                continue
            slopes = self._score_slopes(name, recovered, sides)
            noise = np.zeros((len(raw), 1))
            if self.latent:
                values, vectors = np.linalg.eigh(covariance)
                root = (vectors * np.sqrt(np.maximum(values, 0))[:, None]) @ vectors.mT
                noise = np.sum(slopes * (root @ self._normals(name, root.shape[1])), axis=1)
            variances = (np.sum(slopes * (c @ slopes), axis=1) for c in (covariance, average))
            parts.append((*variances, noise))
        return parts

    def _score_slopes(self, name: str, recovered: Covariates, sides: list[Array]) -> Array:
        """The slope of η in a curve's scores, at each row's median: (rows, scores, draws)."""
        design, predictor = self.design, self.predictor
        cdf = design.link.cdf(predictor.linearise(sides, self.thetas[0]).cells)
        # F(1 − F) peaks at the median, and as a weight it moves smoothly with the covariates.
        weights = cdf * (1 - cdf) + 1e-300
        weights /= weights.sum(axis=1)[:, None]
        curves, curve_model = recovered.curves[name], design.curve_models[name]
        slopes = np.empty((len(recovered), curve_model.loadings.shape[1], len(self.thetas)))
        for score, shape in enumerate((curve_model.basis(curves.grid) @ curve_model.loadings).T):
            moved = Curves(curves.values + _SCORE_STEP * shape, curves.grid)
            after = replace(recovered, curves={**recovered.curves, name: moved})
            slopes[:, score] = predictor.changes(sides, after, self.thetas, weights) / _SCORE_STEP
        return slopes

    def _new_groups(self, raw: Covariates, scales: Array) -> list[tuple[Array, Array, Array]]:
        """As `_curves`, for each random effect whose group is new in some row."""
        parts = []
        for terms, root in effect_roots(self.state):
            factor = grouping_of(terms[0])
            if factor is None or not (is_new := factor.positions(raw) < 0).any():
                continue
            factors = np.column_stack([is_new * multiplier(term, raw) for term in terms])
            # By row, independent part and draw.
            loads = np.tensordot(factors, root, (1, 1)).mT * scales[:, None]
            noise, labels = np.zeros(loads[:, 0].shape), factor.labels(raw)
            for row in np.flatnonzero(is_new & self.latent):
                normals = self._normals(f"{terms[0].label}{labels[row]}", len(terms))
                noise[row] = np.sum(loads[row] * normals, axis=0)
            parts.append((np.sum(loads**2, axis=1), np.zeros((len(raw), 1)), noise))
        return parts

    def _normals(self, key: str, count: int) -> Array:
        """Standard normals for each draw, and zeros for the estimate, fixed by ``key``.

        So a row gives the same band alone and in a batch, and rows that share a curve or a group
        share its draws. NumPy promises that this older generator's stream never changes.
        """
        seed = np.frombuffer(hashlib.sha256(key.encode()).digest(), dtype="<u4")
        order = np.random.RandomState(seed).random_sample((count, self.draws)).argsort(axis=1)
        # Evenly spread normal scores, since every row would share a random sample's error.
        normals = ndtri((order + 0.5) / self.draws)
        return np.column_stack([np.zeros(count), normals])
