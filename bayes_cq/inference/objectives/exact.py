"""The exact log-likelihood as a function of θ, with one factor's groups integrated out."""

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
from bayes_cq.design.correlations import covariance_root
from bayes_cq.design.design import Design
from bayes_cq.design.precision import SIDES, Precision, group_hyperpriors
from bayes_cq.inference.objectives.base import ByRow, Expansion, Objective
from bayes_cq.inference.objectives.exact_export import with_scales_as_lam
from bayes_cq.inference.objectives.exact_form import compiled_forms
from bayes_cq.inference.objectives.exact_start import first_theta, normal_anchor
from bayes_cq.inference.objectives.hermite import hermite_parts
from bayes_cq.inference.objectives.intervals import Intervals
from bayes_cq.inference.objectives.quadrature import Evaluated, Groups, hermite_rule
from bayes_cq.inference.objectives.reml_terms import RemlTerms
from bayes_cq.inference.outcome.group_effects import GroupEffects
from bayes_cq.inference.outcome.posterior import Posterior
from bayes_cq.predictors.at_ends import AtEnds
from bayes_cq.predictors.choice import predictor_of
from bayes_cq.specification.hyperpriors import Hyperprior, forms_of, log_hyperprior
from bayes_cq.specification.prior import Prior
from bayes_cq.support.arrays import Array, sums_by
from bayes_cq.support.cholesky import Cholesky
from bayes_cq.support.errors import OptionError
from bayes_cq.support.threads import threaded
from bayes_cq.terms.random_intercept import grouping_of, multiplier

# Subjects times nodes in a chunk, and subjects alone: more would not stay in the processor's cache.
_CHUNK_CELLS, _CHUNK_ROWS = 20_000, 4000
# The first chunks keep their dense sides, up to this many numbers. The rest build them each time.
_MOST_KEPT = 30_000_000
# Quadrature's own error, and the kinks that the shape leaves in a density, for each subject.
_VALUE_NOISE = 1e-6
# Leaving a subject out widens its group's posterior, which then needs more nodes.
_EXTRA_NODES = 6
_NO_CHANCE, _VAST = -30.0, 1e100
# ω's hyperprior is part of the objective. This only keeps ω finite under a flat one.
_OMEGA_PRECISION = 0.01
# An effect that varies along y without limit can put a spike of density on each tied response.
# Tails level off, and NUTS would be slow to come back from the plateau that wider ones reach.
_WIDEST = 1.0
# The form's error is probed where the data supply this share of its precision, on so many subjects.
_INFORMED, _PROBED_SUBJECTS = 0.1, 2000
# Fewer groups than this would not show how they spread.
_LEAST_GROUPS = 20


class ExactObjective(Objective):
    """θ is the design's, followed by ω (see `quadrature`), whose hyperpriors this includes."""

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
        size = min(_CHUNK_CELLS // len(hermite_rule(len(terms))[0]), _CHUNK_ROWS)
        size = max(size, 3 * self.size)
        cuts = np.unique(np.searchsorted(self.group[order], self.group[order[::size]]))
        self.rows = np.split(order, cuts[1:])
        self._kept: dict[int, Groups] = {}
        self.anchors: list[GroupEffects] = []
        self._terms = RemlTerms(*np.zeros((2, self.size)))

    @classmethod
    def of(cls, design: Design, data: Observations, sides: list[Array], prior: Prior) -> Self:
        if design.group_terms and data.sampled:
            raise OptionError(
                "Sampling weights cannot be used with re(). Use cluster= for the groups."
            )
        return cls(design, data, sides, group_hyperpriors(design, data.weights.sum(), prior))

    def widened(self, precision: Precision) -> Precision:
        # A curve's σ is mostly that of its level, and says little of the size of its effect.
        scalars = {t.label for t in self.design.terms[1:] if not t.reads_curve}
        capped = [
            along in SIDES or (label in scalars and along == "y")
            for label, along in precision.owners
        ]
        fixed = precision.fixed + capped @ precision.penalties / _WIDEST**2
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
        so_far = sum(map(len, self.rows[: number + 1]))
        if 2 * so_far * self.size <= _MOST_KEPT:
            self._kept[number] = found
        return found

    def start(self) -> tuple[Array, float]:
        rows = self.likelihood, self.group
        theta, residuals = first_theta(self.design, self.data, self.sides, *rows)
        self._anchor_at(theta, residuals[self.subject])
        return theta, 1.0

    def without_reml_terms(self) -> Self:
        found = copy(self)
        found._terms = RemlTerms(*np.zeros((2, self.size)))
        return found

    def _anchor_at(self, theta: Array, residuals: Array) -> None:
        weights = self.likelihood.weights.clip(0) / self.design.link.variance
        self.anchors = [
            normal_anchor(theta, self.group[at], self.multipliers[at], weights[at], residuals[at])
            for at in self.rows
        ]

    def _evaluated(
        self, theta: Array, number: int, extra: int = 0
    ) -> tuple[Groups, Evaluated | None]:
        chunk = self.chunk(number)
        return chunk, chunk.evaluate(theta, self.anchors[number], extra)

    def _hyperprior(self, theta: Array) -> tuple[float, Array, Array]:
        """Its value, and its gradient and negated curvature in θ. log λ is −2ω."""
        gradient, curvature = np.zeros((2, self.size))
        if not len(self.forms):
            return 0.0, gradient, curvature
        value, slope, bend = log_hyperprior(self.forms, -2 * theta[self.design.size :])
        gradient[self.design.size :], curvature[self.design.size :] = -2 * slope, -4 * bend
        return float(value.sum()), gradient, curvature

    def expand(self, theta: Array) -> Expansion:
        def work(number: int) -> tuple[tuple[Any, ...], GroupEffects] | None:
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
        return self._terms.added_to(whole)

    def moved(self, last: Expansion, theta: Array) -> Expansion:
        with_terms = self._terms.added_to(super().moved(last, theta))
        return replace(with_terms, information=last.information)

    def allowing_for(self, covariance: Array, at: Expansion) -> Expansion:
        """Add REML's terms for the form and the groups. Samplers do without them."""
        self.anchors, last = at.state or self.anchors, self._terms
        chunks = map(self.chunk, range(len(self.rows)))
        self._terms = RemlTerms.at(self.design, at.theta, covariance, chunks, self.anchors)
        return RemlTerms(*np.subtract(self._terms, last)).added_to(at)

    def false_information(self, at: Expansion, factor: Cholesky) -> Array | None:
        """A learned form follows the noise in the errors, and takes its wiggles for information.

        That part is the variance that the form's own error gives the rows' scores. It is the
        idea of Kenward and Roger's correction, for a shape as well as a spread.
        """
        if self.design.shape is None and not self.design.tail_terms:
            return None
        whiten, form = factor.inverse_factor, self.design.form
        of_form = np.linalg.qr(whiten[:, form.of_spread.start : form.of_shape.stop])[0].T @ whiten
        shares, axes = np.linalg.eigh(of_form @ at.information @ of_form.T)
        errors = (axes * np.sqrt(shares.clip(0)))[:, shares > _INFORMED].T @ of_form
        is_large = self.data.weights.sum() > 2 * _PROBED_SUBJECTS
        some, share = self.thinned(_PROBED_SUBJECTS) if is_large else (self, 1.0)
        found, here = np.zeros(whiten.shape), list(some.scores(at.theta))
        for error in errors:
            # Far from any mode, an error of the form can leave some row no chance at all.
            with suppress(FloatingPointError):
                for before, after in zip(here, some.scores(at.theta + error), strict=True):
                    counts = some.data.counts[after.rows, None]
                    change = (after.values - before.values) / np.sqrt(counts)
                    found += change.T @ change
        return found / share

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
        self.anchors = [found[groups[np.unique(self.group[rows])]] for rows in self.rows]

    def without_effect(self, place: int) -> Self:
        """The same, were one of the integrated effects zero in every group."""
        found = copy(self)
        found.multipliers = self.multipliers * (np.arange(len(self.forms)) != place)
        found._kept = {}
        # That effect's posterior is now its prior, and nodes would move there anew at every step.
        found.anchors = found.expand(self.anchors[0].theta).state or self.anchors
        return found

    def without_each(self, theta: Array) -> tuple[Array, Array]:
        """`Groups.without_each`, with a measured value's density in the response's units."""
        # A draw may be so wild that nothing can be computed. Its rows get a tiny chance.
        values, cdf = np.full(len(self.group), _NO_CHANCE), np.full((len(self.group), 2), np.nan)
        for number, rows in enumerate(self.rows):
            chunk, at = self._evaluated(theta, number, _EXTRA_NODES * bool(len(self.forms)))
            if at is not None:
                values[rows], cdf[rows] = chunk.without_each(at)
        if self.data.entry is not None:
            cdf, at_entry, _ = np.split(cdf, 3)
            cdf = given_entry(cdf, at_entry[:, :1])
        values = (values - self.likelihood.log_widths) * self.likelihood.weights
        return np.bincount(self.subject, values), cdf

    def scores(self, theta: Array) -> Iterator[ByRow]:
        for number, rows in enumerate(self.rows):
            chunk, at = self._evaluated(theta, number)
            if at is None:
                raise FloatingPointError("A row has no chance at these coefficients.")
            yield ByRow(self.subject[rows], chunk.row_scores(theta, at, self.anchors[number]))

    def independent_variance(self, at: Expansion) -> Array:
        if not self.data.sampled:
            return at.information
        parts = (sums_by(*each)[1] for each in self.scores(at.theta))
        return np.sum([part.T @ part for part in parts], axis=0)

    def hermite_parts(self, theta: Array) -> Iterator[ByRow]:
        def by_cell(cells: Array, z: Array, order: int) -> Array:
            # By parts, E[score · He_k] is the integral of −∂F/∂θ against He_k(z).
            return order * np.exp(link.logs(cells)[2]) * np.gradient(z, axis=1)

        link, predictor = self.design.link, predictor_of(self.design)
        for rows in (rows[rows < len(self.data.response)] for rows in self.rows):
            at = predictor.linearise([side[rows] for side in self.sides], theta[: predictor.size])
            parts = hermite_parts(at, link, self.data.weights[rows], by_cell)
            parts = np.pad(parts, [(0, 0), (0, 0), (0, self.size - predictor.size)])
            yield ByRow(rows, self._beyond_groups(parts, rows, theta) if len(self.forms) else parts)

    def _beyond_groups(self, parts: Array, rows: Array, theta: Array) -> Array:
        """Less what the groups' own effects take up, as in generalised least squares."""
        group, first = self.group[rows] - self.group[rows[0]], self.design.correlation_slice.start
        root = covariance_root(theta[first : self.design.size], theta[self.design.size :])
        # The intercept's first function is a constant, as a group's shift is.
        shifts = parts[..., :1] / self.design.array_model.bases[0][0, 0]
        effects = shifts * (self.multipliers[rows] @ root)[:, None]
        weighted = effects.mT / self.data.counts[rows, None, None]
        sizes, axes = np.linalg.eigh(sums_by(group, weighted @ effects)[1])
        taken = (axes / (1 + sizes + np.sqrt(1 + sizes))[:, None]) @ axes.mT
        return parts - effects @ (taken @ sums_by(group, weighted @ parts)[1])[group]

    @property
    def integrated(self) -> GroupEffects | None:
        return self._effects() if len(self.forms) else None

    def exported(self, precision: Precision, posterior: Posterior) -> tuple[Precision, Posterior]:
        if not len(self.forms):
            return precision, posterior
        return with_scales_as_lam(
            self.design, precision, posterior, self.hyperpriors, self._effects()
        )

    def restored(self, posterior: Posterior) -> Self:
        if (found := posterior.groups) is None:
            self._anchor_at(posterior.theta_estimate, np.zeros(len(self.group)))
        else:
            self._anchor_on(found, np.arange(len(found.mean)))
        return self


def _definite(information: Array) -> Array:
    """Flip the directions in which an integrated likelihood curves upward, far from its mode."""
    scales = np.sqrt(np.abs(information.diagonal()) + 1e-30 * np.abs(information).max() + 1e-100)
    scaled = (information + information.T) / 2 / np.outer(scales, scales)
    if not lapack.dpotrf(scaled + 1e-9 * np.eye(len(scaled)))[1]:
        return scaled * np.outer(scales, scales)
    values, vectors = eigh(scaled, subset_by_value=(-np.inf, -1e-10), check_finite=False)
    return (scaled - 2 * (vectors * values) @ vectors.T) * np.outer(scales, scales)
