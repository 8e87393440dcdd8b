"""What a fit says of its groups: their effects, and what a new one may bring."""

from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy.special import expit, ndtr, ndtri

from bayes_cq.data.covariates import NEW_GROUP, Covariates
from bayes_cq.design.correlations import covariance_root
from bayes_cq.design.form import Errors, parts_of_g
from bayes_cq.inference.outcome.state import FitState
from bayes_cq.specification.links import Link
from bayes_cq.support.arrays import Array
from bayes_cq.terms.random_intercept import grouping_of, multiplier
from bayes_cq.terms.term import Term

# Each error is spread over this many points, which a group's deviation must not fall between.
_ERROR_POINTS, _LEAST_DEVIATION = 121, 0.3
_NEWTON_STEPS = 4


def grouped_terms(state: FitState) -> list[Term]:
    return [term for term in state.design.formula_terms if grouping_of(term)]


def deviations(state: FitState, term: Term) -> Array:
    """The standard deviation of a term's effects on η, at the estimate and in each draw."""
    place = state.precision.owners.index((term.label, "group"))
    penalty = 1.0 if term in state.design.group_terms else state.precision.penalties[place].max()
    return (state.posterior.lam_with_estimate[:, place] * penalty) ** -0.5


def effect_roots(state: FitState) -> list[tuple[list[Term], Array]]:
    """Each set of terms whose effects go together, and their covariance's root in each draw."""
    design, joint = state.design, list(state.design.group_terms)
    found = [([t], deviations(state, t)[:, None, None]) for t in grouped_terms(state)]
    if not design.correlated_pairs:
        return found
    omega = np.log([deviations(state, term) for term in joint]).T
    root = covariance_root(state.posterior.with_estimate[:, design.correlation_slice], omega)
    return [(joint, root), *(pair for pair in found if pair[0][0] not in joint)]


def least_variance(state: FitState) -> Array:
    """Of a new group's shift, at the covariates where its slopes add the least."""
    total = np.zeros(1 + len(state.posterior.draws))
    for terms, root in effect_roots(state):
        if len(terms[0].factors) == 1:
            total += 1 / np.sum(np.linalg.inv(root)[..., 0] ** 2, axis=1)
    return total


def as_new_groups(state: FitState, rows: Covariates, but: str | None = None) -> Covariates:
    """The rows, each in groups that the fit has not seen."""
    unseen = {name: np.full(len(rows), NEW_GROUP, object) for name in state.design.group_names}
    return replace(rows, labels={**rows.labels, **{n: a for n, a in unseen.items() if n != but}})


def in_new_groups(state: FitState, rows: Covariates) -> Array:
    """Which rows belong to no group that the fit has seen."""
    unseen = [f.positions(rows) < 0 for f in map(grouping_of, state.design.formula_terms) if f]
    return np.all([np.ones(len(rows), bool), *unseen], axis=0)


def of_population(state: FitState, rows: Covariates, but: str | None = None) -> Covariates:
    """The rows that an average is taken over."""
    return rows if state.design.averages_own_groups else as_new_groups(state, rows, but)


def known_shifts(state: FitState, rows: Covariates) -> tuple[Array, Array] | None:
    """What the integrated effects add to each row's η in each draw, and its variance given θ."""
    terms, groups = state.design.group_terms, state.posterior.groups
    if groups is None or (grouping := grouping_of(terms[0])) is None:
        return None
    positions = grouping.positions(rows)
    distinct, place = np.unique(np.maximum(positions, 0), return_inverse=True)
    factors = (
        np.column_stack([multiplier(term, rows) for term in terms])[:, None]
        * (positions >= 0)[:, None, None]
    )
    variance = np.sum((factors @ groups.root[distinct][place]) ** 2, axis=2)
    return (factors @ state.posterior.group_draws(distinct)[place])[:, 0], variance


def group_edf(state: FitState) -> dict[str, float]:
    if (groups := state.posterior.groups) is None:
        return {}
    pairs = zip(state.design.group_terms, groups.edf, strict=True)
    return {term.label: float(own) for term, own in pairs}


class Convolved:
    """The errors plus a new group's normal shift, in each draw."""

    def __init__(
        self,
        link: Link,
        shared: Errors,
        deviation: Array,
        points: int = _ERROR_POINTS,
        near: Errors | None = None,
    ) -> None:
        """``near`` is a good guess, from which one step is enough."""
        knots, deviation = shared.knots, np.maximum(deviation, _LEAST_DEVIATION)
        edges = expit(np.linspace(-12.0, 12.0, points + 1))
        chances = np.diff(edges) / np.ptp(edges)
        self.levels = link.predictor((edges[1:] + edges[:-1]) / 2)
        errors, width = shared.levels(self.levels)[0].T, deviation[:, None, None]
        mean = errors @ chances
        normal = np.sqrt((errors - mean[:, None]) ** 2 @ chances + deviation**2)
        heights = mean[:, None] + normal[:, None] * ndtri(link.cdf(knots))
        heights = near.levels(knots)[0].T if near else heights
        for _ in range(1 if near else _NEWTON_STEPS):
            scores = (heights[..., None] - errors[:, None]) / width
            cells = link.predictor((ndtr(scores) @ chances).clip(1e-14, 1 - 1e-14))
            shares = np.exp(-(scores**2) / 2) * (chances / (np.sqrt(2 * np.pi) * width))
            density = shares.sum(axis=2) + 1e-300
            slopes = (np.exp(link.logs(cells)[2]) / density).clip(0.01, 10 * normal[:, None])
            heights += slopes * (knots - cells)
        self.link, self.shared, self.variance, self.heights = link, shared, deviation**2, heights
        self.errors = Errors(knots, heights[None, :, len(knots) // 2], slopes[None])
        self._shares, self._scores = shares / density[..., None], scores

    @cached_property
    def _first_order(self) -> tuple[Array, Array]:
        """The median and the slopes of the sum move as the errors do that add up to them."""
        knots, shares, width = self.errors.knots, self._shares, self.variance[:, None, None] ** 0.5
        parts = parts_of_g(self.levels, knots)[:, 1:]
        scores = self._scores - np.vecdot(shares, self._scores)[..., None]
        of_slopes = -(shares * scores) @ parts * self.errors.slopes[0, ..., None] / width
        return shares[:, len(knots) // 2] @ parts, of_slopes

    @property
    def slopes_through_heights(self) -> Array:
        """The nearest to the slopes at the knots whose broken line adds up to the quantiles."""
        knots, slopes = self.errors.knots, self.errors.slopes[0]
        short = self.heights - self.errors.levels(knots)[0].T
        parts = parts_of_g(knots, knots)[:, 1:] * slopes[:, None]
        # The median's own row is empty, so one of the nine slopes is left to the ridge.
        steps = np.linalg.solve(
            parts.mT @ parts + 1e-6 * np.eye(len(knots)), parts.mT @ short[..., None]
        )
        return slopes * np.exp(steps[..., 0])

    def where(self, chosen: Array, own: Errors | None, in_full: bool) -> Errors | None:
        """The errors of some rows, with the shift added in those that are ``chosen``."""
        if not chosen.any():
            return own
        own, convolve = own or self.shared, self.in_full if in_full else self.of
        if chosen.all():
            return convolve(own)
        each, wider = np.arange(len(chosen)) % len(own.slopes), convolve(own[chosen])
        found = Errors(own.knots, own.medians[each], own.slopes[each])
        found.medians[chosen], found.slopes[chosen] = wider.medians, wider.slopes
        return found

    def of(self, own: Errors) -> Errors:
        """For rows whose tails may differ from the shared ones, to first order."""
        base, change = self.errors, own.slopes - self.shared.slopes
        of_median, of_slopes = self._first_order
        slopes = base.slopes + (of_slopes @ change.transpose(1, 2, 0)).transpose(2, 0, 1)
        medians = base.medians + np.vecdot(change, of_median)
        return Errors(base.knots, medians, np.maximum(slopes, base.slopes / 10))

    def in_full(self, own: Errors) -> Errors:
        """A long tail shows through more than that. Each row's estimate measures by how much."""
        found, deviation = self.of(own), self.variance[0] ** 0.5
        rows, near = (
            Errors(e.knots, e.medians[None, :, 0], e.slopes[None, :, 0]) for e in (own, found)
        )
        points = max(round(_ERROR_POINTS * _LEAST_DEVIATION / deviation), _ERROR_POINTS // 3)
        whole = Convolved(self.link, rows, np.full(len(own.slopes), deviation), points, near)
        slopes = found.slopes * (whole.slopes_through_heights / found.slopes[:, 0])[:, None]
        return Errors(
            own.knots, found.medians + whole.errors.medians.T - found.medians[:, :1], slopes
        )
