"""The exact log-likelihood as a function of θ, with one factor's groups integrated out.

The engines see the groups' log standard deviations ω as entries of θ. Results see them as λ.
"""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from copy import copy
from dataclasses import replace
from operator import add
from typing import Any, Self

import numpy as np
import pandas as pd
from scipy.linalg import eigh, lapack

from bayes_cq.data.censoring import given_entry
from bayes_cq.data.observations import Observations
from bayes_cq.design.correlations import Normal
from bayes_cq.design.design import Design
from bayes_cq.design.precision import Precision, group_hyperpriors
from bayes_cq.inference.objectives.base import Expansion, Objective, Scores
from bayes_cq.inference.objectives.exact_form import compiled_forms
from bayes_cq.inference.objectives.intervals import Intervals
from bayes_cq.inference.objectives.quadrature import Anchor, Evaluated, Groups, hermite_rule
from bayes_cq.inference.objectives.straight_start import straight_start
from bayes_cq.inference.outcome.group_effects import GroupEffects
from bayes_cq.inference.outcome.posterior import Posterior
from bayes_cq.predictors.at_ends import AtEnds
from bayes_cq.predictors.choice import predictor_of
from bayes_cq.predictors.shape_draws import scales_of
from bayes_cq.specification.hyperpriors import Hyperprior, forms_of, log_hyperprior
from bayes_cq.specification.prior import Prior
from bayes_cq.support.arrays import Array
from bayes_cq.support.errors import DataError, OptionError
from bayes_cq.support.threads import threaded
from bayes_cq.terms.random_intercept import grouping_of, multiplier

# Subjects times nodes in a chunk.
_CHUNK_CELLS = 20_000
# Chunks keep their dense sides up to this many numbers in all, and otherwise build them each time.
_MOST_KEPT = 30_000_000
# Quadrature's own error, and the kinks that the shape leaves in a density, for each subject.
_VALUE_NOISE = 1e-6
# Leaving a subject out widens its group's posterior, which then needs more nodes.
_EXTRA_NODES = 6
_NO_CHANCE, _VAST = -30.0, 1e100
# ω's hyperprior is part of the objective. This only keeps ω finite under a flat one.
_OMEGA_PRECISION = 0.01
# An effect that varies along y without limit can put a spike of density on each tied response.
_WIDEST_ALONG_Y = 1.0
# A few degrees of freedom go to effects that are constant within clusters.
_CLUSTER_FREEDOM = 3
# Fewer groups than this would not show how they spread.
_LEAST_GROUPS = 20


class ExactObjective(Objective):
    """θ is the design's, followed by ω (see `quadrature`), whose hyperpriors this includes."""

    name, is_tempered, takes_index = "exact", False, False

    def __init__(
        self,
        design: Design,
        data: Observations,
        sides: list[Array],
        hyperpriors: Sequence[Hyperprior | None],
    ) -> None:
        self.design, self.data, self.sides = design, data, sides
        self.likelihood = Intervals.of(design.link, design.thresholds, data)
        terms, subjects = design.group_terms, len(data.response)
        self.size, self.value_noise = design.size + len(terms), _VALUE_NOISE * subjects
        self.hyperpriors, self.forms = tuple(hyperpriors), forms_of(hyperpriors)
        grouping = grouping_of(terms[0]) if terms else None
        self.group = np.arange(subjects)
        if grouping is not None:
            self.group = np.unique(grouping.positions(data.covariates), return_inverse=True)[1]
        self.multipliers = np.reshape(
            [multiplier(t, data.covariates) for t in terms], (-1, subjects)
        ).T
        #: The training row behind each of the likelihood's rows.
        self.subject = np.arange(len(self.likelihood.weights)) % subjects
        self.group, self.multipliers = self.group[self.subject], self.multipliers[self.subject]

        order = np.argsort(self.group, kind="stable")
        size = max(_CHUNK_CELLS // len(hermite_rule(len(terms))[0]), 3 * self.size)
        cuts = np.unique(np.searchsorted(self.group[order], self.group[order[::size]]))
        self.rows = np.split(order, cuts[1:])
        self._kept: dict[int, Groups] = {}
        self.anchors: list[Anchor] = []
        self._tilt, self._ridge = np.zeros((2, self.size))

    @classmethod
    def of(cls, design: Design, data: Observations, sides: list[Array], prior: Prior) -> Self:
        found = cls(design, data, sides, group_hyperpriors(design, data.weights.sum(), prior))
        if design.group_terms and data.sampled:
            raise OptionError(
                "Sampling weights cannot be used with re(). Use cluster= for the groups."
            )
        cluster = data.cluster
        if (
            cluster is not None
            and (pd.Series(cluster[found.subject]).groupby(found.group).nunique() > 1).any()
        ):
            raise DataError(
                f"A group of {design.group_terms[0].label} lies in several clusters. Use clusters "
                "that hold whole groups, or a second re() term."
            )
        return found

    @property
    def parameter_names(self) -> list[str]:
        scales = (f"log sd({term.label})" for term in self.design.group_terms)
        return [*self.design.coefficient_names, *scales]

    def widened(self, precision: Precision) -> Precision:
        # A curve's σ is mostly that of its level, and says little of the size of its effect.
        scalars = {t.label for t in self.design.terms[1:] if not t.reads_curve}
        capped = [label in scalars and along == "y" for label, along in precision.owners]
        fixed = precision.fixed + capped @ precision.penalties / _WIDEST_ALONG_Y**2
        return replace(
            precision,
            penalties=np.pad(precision.penalties, [(0, 0), (0, len(self.forms))]),
            fixed=np.append(fixed, [_OMEGA_PRECISION] * len(self.forms)),
        )

    def chunk(self, number: int) -> Groups:
        if number in self._kept:
            return self._kept[number]
        rows = self.rows[number]
        likelihood, group = self.likelihood[rows], self.group[rows]
        sides = [side[self.subject[rows]] for side in self.sides]
        predictor = AtEnds(self.design, sides, likelihood.positions)
        found = Groups(predictor, likelihood, group - group[0], self.multipliers[rows])
        if 2 * len(self.group) * (self.size + len(self.design.thresholds.values)) <= _MOST_KEPT:
            self._kept[number] = found
        return found

    def start(self) -> tuple[Array, float]:
        predictor, weights = predictor_of(self.design), self.data.weights
        group, ends = self.group[: len(weights)], self.likelihood.positions[: len(weights)]
        response = ends.mean(axis=1).clip(*predictor.positions[[0, -1]])
        line = straight_start(predictor, self.sides, response, weights)
        within, between, count = line.deviation, 0.0, self.multipliers.shape[1]
        if count:
            # A one-way analysis of the residuals' variance.
            sizes = np.bincount(group, weights)
            departures = (
                line.residuals - (np.bincount(group, weights * line.residuals) / sizes)[group]
            )
            within = np.sqrt(weights @ departures**2 / max(weights.sum() - len(sizes), 1.0))
            within = max(within, line.least, line.deviation / 20)
            between = np.sqrt(max(line.deviation**2 - within**2, within**2 / 10))
        steepness = np.sqrt(self.design.link.variance) / within
        deviations = steepness * between * np.array([1.0, 0.3, 0.3][:count])
        unlinked = np.zeros(len(self.design.correlated_pairs))
        theta = np.hstack(
            [predictor.straight(line.location, steepness), unlinked, np.log(deviations)]
        )
        self.anchor_at(theta, -steepness * line.residuals[self.subject])
        return theta, 1.0

    def anchor_at(self, theta: Array, residuals: Array) -> None:
        """Place the effects as a normal model would, given each subject's residual shift."""
        weighted = (
            self.multipliers
            * (self.likelihood.weights.clip(0) / self.design.link.variance)[:, None]
        )
        prior, self.anchors = np.diag(np.exp(-2 * theta[self.design.size :])), []
        for rows in self.rows:
            starts = np.flatnonzero(np.diff(self.group[rows], prepend=-1))
            grams = np.add.reduceat(weighted[rows, :, None] * self.multipliers[rows, None], starts)
            covariance = np.linalg.inv(grams + prior)
            mean = (
                covariance
                @ np.add.reduceat(weighted[rows] * residuals[rows, None], starts)[..., None]
            )
            slopes = np.zeros((*mean.shape[:2], self.size))
            self.anchors.append(Anchor(theta, mean[..., 0], np.linalg.cholesky(covariance), slopes))

    def _evaluated(
        self, theta: Array, number: int, extra: int = 0
    ) -> tuple[Groups, Evaluated | None]:
        chunk = self.chunk(number)
        return chunk, chunk.evaluate(theta, *self.anchors[number].at(theta), extra)

    def _hyperprior(self, theta: Array) -> tuple[float, Array, Array]:
        """Its value, and its gradient and negated curvature in θ. log λ is −2ω."""
        gradient, curvature = np.zeros((2, self.size))
        if not len(self.forms):
            return 0.0, gradient, curvature
        value, slope, bend = log_hyperprior(self.forms, -2 * theta[self.design.size :])
        gradient[self.design.size :], curvature[self.design.size :] = -2 * slope, -4 * bend
        return float(value.sum()), gradient, curvature

    def expand(self, theta: Array) -> Expansion:
        def work(number: int) -> tuple[tuple[Any, ...], Anchor] | None:
            # A trial step may land where the numbers overflow, and is then turned down.
            with np.errstate(all="ignore"), suppress(np.linalg.LinAlgError):
                chunk, at = self._evaluated(theta, number)
                if at is not None:
                    gradients, information, anchor = chunk.expand(theta, at)
                    if np.abs(information).max() < _VAST:
                        return (at.value, gradients.sum(axis=0), information), anchor
            return None

        value, gradient, curvature = self._hyperprior(theta)
        sums: list[Any] = [value, gradient, np.diag(curvature)]
        anchors = []
        for part in threaded(work, range(len(self.rows)), least=4):
            if part is None:
                return Expansion(theta, -np.inf, 0 * gradient, np.diag(curvature))
            sums = [*map(add, sums, part[0])]
            anchors.append(part[1])
        whole = Expansion(theta, float(sums[0]), sums[1], _definite(sums[2]), anchors)
        return _with_terms(whole, self._tilt, self._ridge)

    def moved(self, last: Expansion, theta: Array) -> Expansion:
        with_terms = _with_terms(super().moved(last, theta), self._tilt, self._ridge)
        return replace(with_terms, information=last.information)

    def shortened(self, step: Array) -> Array:
        # The likelihood is far from quadratic in ω.
        return step / max(np.abs(step[self.design.correlation_slice.start :]).max(initial=0.0), 1.0)

    def allowing_for(self, covariance: Array, expansion: Expansion) -> Expansion:
        """Add REML's terms for the spread, the shape and the groups. Samplers do without them.

        The joint mode would otherwise fit a few subjects exactly, and give them a spike of density.
        Integrating out the shifts adds leverage · log σ for each subject, and about
        −1.5 · leverage · Var g′.
        """
        self.anchors = expansion.state or self.anchors
        theta, tilt, total = expansion.theta, np.zeros(self.size), 0.0
        for number, anchor in enumerate(self.anchors):
            chunk = self.chunk(number)
            (side, _, spread_side), (of_eta, _, of_spread) = (
                chunk.predictor.sides,
                chunk.predictor.places,
            )
            moves = (chunk.multipliers[:, None] @ anchor.slopes[chunk.group])[:, 0]
            moves[:, of_eta] += side
            scales, slopes = scales_of(self.design, spread_side @ theta[of_spread])
            variance = self.design.link.variance / scales**2
            weights = chunk.likelihood.weights * ~chunk.likelihood.open.any(axis=1)
            leverages = weights * np.minimum(np.vecdot(moves @ covariance, moves) / variance, 1.0)
            tilt[of_spread] += (leverages * slopes) @ spread_side
            total += leverages.sum()
        if count := len(self.forms):
            # The groups' effects are as uncertain as the shifts that they are measured from.
            shifts, place = np.flatnonzero(predictor_of(self.design).shifts), self.chunk(0).of_prior
            moves = np.concatenate([anchor.slopes[..., shifts] for anchor in self.anchors])
            given_the_rest = np.linalg.inv(np.linalg.inv(covariance)[np.ix_(shifts, shifts)])
            doubt = np.sum(moves @ given_the_rest @ moves.mT, axis=0)
            tilt[place] = -np.tensordot(Normal.slopes(theta[place], count).precision, doubt) / 2
        ridge = np.zeros(self.size)
        if shape := self.design.shape:
            ridge[self.design.shape_slice][1:] = 3 * total * np.mean(shape.basis**2, axis=0)
        change = tilt - self._tilt, ridge - self._ridge
        self._tilt, self._ridge = tilt, ridge
        return _with_terms(expansion, *change)

    def value_and_gradient(self, theta: Array, with_gradient: bool = True) -> tuple[float, Array]:
        value, gradient, _ = self._hyperprior(theta)
        for number, anchor in enumerate(self.anchors):
            with np.errstate(all="ignore"):
                try:
                    chunk, at = self._evaluated(theta, number)
                except np.linalg.LinAlgError:
                    at = None
                if at is None:
                    return -np.inf, gradient
                value += at.value
                if with_gradient:
                    gradient += chunk.gradient(theta, at, anchor)
        return value, gradient

    def values(self, thetas: Array) -> Array:
        return np.array([self.value_and_gradient(each, with_gradient=False)[0] for each in thetas])

    def thinned(self, subjects: int, coarse: bool = False) -> tuple[Self, float]:
        """Whole groups."""
        weights, order = self.data.weights, self._order()
        count = max(round(subjects / weights.sum() * (self.group.max() + 1)), _LEAST_GROUPS)
        groups = pd.unique(self.group[order])
        groups = np.sort(groups[np.unique(np.linspace(0, len(groups) - 1, count).astype(int))])
        rows = np.flatnonzero(np.isin(self.group[: len(weights)], groups))
        sides = [side[rows] for side in self.sides]
        found = type(self)(self.design, self.data[rows], sides, self.hyperpriors)
        found._anchor_on(self._effects(), groups)
        return found, weights[rows].sum() / weights.sum()

    def compiled(self) -> tuple[Any, Any]:
        rows = np.concatenate(self.rows)
        sides, groups = [side[self.subject[rows]] for side in self.sides], self.group[rows]
        parts = self.likelihood[rows], groups, self.multipliers[rows], self._effects(), self.forms
        return compiled_forms(self.design, sides, *parts)

    def _effects(self) -> GroupEffects:
        parts = zip(*((a.mean, a.root, a.slopes) for a in self.anchors), strict=True)
        return GroupEffects(self.anchors[0].theta, *map(np.concatenate, parts))

    def _anchor_on(self, found: GroupEffects, groups: Array) -> None:
        self.anchors = [
            Anchor(found.theta, found.mean[g], found.root[g], found.slopes[g])
            for g in (groups[np.unique(self.group[rows])] for rows in self.rows)
        ]

    def without_effect(self, place: int) -> Self:
        found = copy(self)
        found.multipliers = self.multipliers * (np.arange(len(self.forms)) != place)
        found._kept = {}
        return found

    def without_each(self, theta: Array) -> tuple[Array, Array]:
        """`Groups.without_each`, with a measured value's density in the response's units."""
        values, cdf = np.full(len(self.group), -np.inf), np.full((len(self.group), 2), np.nan)
        for number, rows in enumerate(self.rows):
            chunk, at = self._evaluated(theta, number, _EXTRA_NODES * bool(len(self.forms)))
            if at is not None:
                values[rows], cdf[rows] = chunk.without_each(at)
        if self.data.entry is not None:
            cdf, at_entry, _ = np.split(cdf, 3)
            cdf = given_entry(cdf, at_entry[:, :1])
        return self._by_subject(values), cdf

    def _by_subject(self, values: Array) -> Array:
        return np.bincount(
            self.subject, (values - self.likelihood.log_widths) * self.likelihood.weights
        )

    def by_subject(self, theta: Array) -> Array:
        if len(self.forms):
            return self.without_each(theta)[0]
        # In a fit of format 2, a draw's CDF may fall. That subject gets a tiny chance, not none.
        values = np.empty(len(self.group))
        for number, rows in enumerate(self.rows):
            chunk = self.chunk(number)
            cells = chunk.predictor.at(theta).cells(theta, np.zeros((len(rows), 1)))[0]
            with np.errstate(invalid="ignore"):
                values[rows] = chunk.likelihood.derivatives(cells)[0][:, 0]
        return self._by_subject(np.where(np.isfinite(values), values, _NO_CHANCE))

    def cdf_given_others(self, theta: Array) -> Array:
        return self.without_each(theta)[1]

    def scores(self, theta: Array) -> Iterator[Scores]:
        for number, rows in enumerate(self.rows):
            chunk, at = self._evaluated(theta, number)
            assert at is not None
            first = rows[chunk.starts]
            counts = np.ones(len(first)) if len(self.forms) else self.data.counts[first]
            yield Scores(first, counts, chunk.expand(theta, at)[0])

    def independent_variance(self, at: Expansion) -> Array:
        if not self.data.sampled:
            return at.information
        return np.sum([part.gradients.T @ part.gradients for part in self.scores(at.theta)], axis=0)

    def without_leverage(self, sums: Array, theta: Array, covariance: Array) -> Array:
        return sums * np.sqrt(len(sums) / max(len(sums) - _CLUSTER_FREEDOM, len(sums) / 2))

    def exported(self, precision: Precision, posterior: Posterior) -> tuple[Precision, Posterior]:
        size, count, adjustment = self.design.size, len(self.forms), posterior.adjustment
        if not count:
            return precision, posterior

        def moved(theta: Array, lam: Array) -> tuple[Array, Array]:
            return theta[..., :size].copy(), np.append(lam, np.exp(-2 * theta[..., size:]), axis=-1)

        theta, lam = moved(posterior.theta, posterior.lam)
        theta_estimate, lam_estimate = moved(posterior.theta_estimate, posterior.lam_estimate)
        order = np.r_[:size, size + count : size + lam.shape[-1], size : size + count]
        return Precision(
            (*precision.owners, *((term.label, "group") for term in self.design.group_terms)),
            np.pad(precision.penalties[:, :size], [(0, count), (0, 0)]),
            precision.fixed[:size],
            precision.hyperpriors + self.hyperpriors,
        ), replace(
            posterior,
            theta=theta,
            lam=lam,
            theta_estimate=theta_estimate,
            lam_estimate=lam_estimate,
            edf=posterior.edf[:size],
            adjustment=None if adjustment is None else adjustment[:size, :size].copy(),
            diagnostics={name: values[order] for name, values in posterior.diagnostics.items()},
            groups=self._effects(),
        )

    def restored(self, posterior: Posterior) -> Self:
        if (found := posterior.groups) is None:
            self.anchor_at(posterior.theta_estimate, np.zeros(len(self.group)))
        else:
            self._anchor_on(found, np.arange(len(found.mean)))
        return self


def _with_terms(at: Expansion, tilt: Array, ridge: Array) -> Expansion:
    """With tilt · θ − ridge · θ² / 2 added."""
    return replace(
        at,
        value=at.value + float((tilt - ridge * at.theta / 2) @ at.theta),
        gradient=at.gradient + tilt - ridge * at.theta,
        information=at.information + np.diag(ridge),
    )


def _definite(information: Array) -> Array:
    """Flip the directions in which an integrated likelihood curves upward, far from its mode."""
    scales = np.sqrt(np.abs(information.diagonal()) + 1e-30 * np.abs(information).max() + 1e-100)
    scaled = (information + information.T) / 2 / np.outer(scales, scales)
    if not lapack.dpotrf(scaled + 1e-9 * np.eye(len(scaled)))[1]:
        return scaled * np.outer(scales, scales)
    values, vectors = eigh(scaled, subset_by_value=(-np.inf, -1e-10), check_finite=False)
    return (scaled - 2 * (vectors * values) @ vectors.T) * np.outer(scales, scales)
