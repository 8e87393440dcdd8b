"""Whether groups differ at all: a likelihood-ratio test of each random term's variance.

A band over the groups' own effects cannot tell. In small groups each is too poorly known to
exclude zero, however clear their spread is.
"""

from functools import cache
from typing import Any

import numpy as np
from scipy.special import chdtrc

from bayes_cq.inference.migrations import evidence_of
from bayes_cq.inference.objectives.base import Expansion, Objective
from bayes_cq.inference.objectives.choice import groups_of_fit
from bayes_cq.inference.outcome.state import FitState
from bayes_cq.inference.search.climb import climb
from bayes_cq.results.curves.groups import grouped_terms
from bayes_cq.results.effects.nested import LEAST_P
from bayes_cq.support.arrays import Array
from bayes_cq.support.cholesky import Cholesky

# Of the groups' log deviations and correlations. It only keeps them finite.
_WEAK_PRECISION, _TOLERANCE = 0.02, 0.01
_PART_SIZES = 2000, 8000, 32_000, 128_000
_RATIOS = np.logspace(-3, 3, 61)


def variance_tests(state: FitState) -> dict[str, float]:
    """By term. All else is held at the fit's smoothness. The indicators have no such test."""
    design, terms = state.design, grouped_terms(state)
    if not terms or not design.exact:
        return {}
    objective = groups_of_fit(state)
    theta, diagonal = (evidence := evidence_of(state)).mode, evidence.diagonal.copy()
    others = slice(design.correlation_slice.start)
    diagonal[others.stop :] = _WEAK_PRECISION
    found = {}

    @cache
    def top_of(rows: int) -> tuple[Any, float, Expansion]:
        some = objective.thinned(rows)[0] if rows < subjects else objective
        return some, *_top(some, theta, diagonal)

    # Leaving out an effect that many rows show takes a long climb, and p has a floor. So a part of
    # the groups goes first, and the whole is tried only if p is not yet at that floor.
    subjects = round(state.data.weights.sum())
    sizes = [rows for rows in _PART_SIZES if 2 * rows < subjects] + [subjects]
    for term in terms:
        if term not in design.group_terms:
            at, own = top_of(subjects)[2], design.slices[term.label]
            covariance = Cholesky(at.information[others, others].copy(), diagonal[others]).inverse
            mean = at.theta[others] + covariance @ (at.gradient - diagonal * at.theta)[others]
            p = _at_edge(_by_laplace(mean[own], covariance[own, own], diagonal[own][0]), 0)
        else:
            # Any correlations go with the variance.
            lost = (len(design.group_terms) - 1) * bool(design.correlated_pairs)
            for some, best, _ in map(top_of, sizes):
                without = some.without_effect(design.group_terms.index(term))
                if (p := _at_edge(2 * (best - _top(without, theta, diagonal)[0]), lost)) < LEAST_P:
                    break
        found[term.label] = max(p, LEAST_P)
    return found


def _at_edge(ratio: float, lost: int) -> float:
    """The p of a variance, which lies at the edge of its range, and ``lost`` other parameters."""
    if not ratio > 0:
        return 1.0
    return float(chdtrc(lost + 1, ratio) + (chdtrc(lost, ratio) if lost else 0)) / 2


def _top(objective: Objective, theta: Array, diagonal: Array) -> tuple[float, Expansion]:
    at = objective.expand(theta)
    for _ in range(3 * np.isfinite(at.value)):
        at, _, left = climb(objective, at, 1.0, diagonal, _TOLERANCE, 0.0)
        if left < _TOLERANCE:
            break
    return at.value - float(diagonal @ at.theta**2) / 2, at


def _by_laplace(mean: Array, covariance: Array, precision: float) -> float:
    """For effects that are coefficients: twice the log evidence at its best variance, over none."""
    variances, axes = np.linalg.eigh(covariance)
    scores, information = mean @ axes / variances, np.maximum(1 / variances - precision, 0.0)
    priors = _RATIOS[:, None] / precision
    twice = scores**2 / (information + 1 / priors) - np.log1p(information * priors)
    return float(twice.sum(axis=1).max())
