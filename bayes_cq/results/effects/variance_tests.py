"""Whether groups differ at all: a likelihood-ratio test of each random term's variance.

A band over the groups' own effects cannot tell. In small groups each is too poorly known to
exclude zero, however clear their spread is.
"""

import numpy as np
from scipy.special import chdtrc

from bayes_cq.inference.objectives.base import Expansion, Objective
from bayes_cq.inference.objectives.choice import objective_class, objective_of_fit
from bayes_cq.inference.outcome.state import FitState
from bayes_cq.inference.search.climb import climb
from bayes_cq.results.curves.groups import grouped_terms
from bayes_cq.support.arrays import Array
from bayes_cq.support.cholesky import Cholesky

# Of the groups' log deviations and correlations. It only keeps them finite.
_WEAK_PRECISION, _TOLERANCE = 0.02, 0.01
_RATIOS = np.logspace(-3, 3, 61)


def variance_tests(state: FitState) -> dict[str, float]:
    """By term. All else is held at the fit's smoothness. The indicators have no such test."""
    design, posterior, terms = state.design, state.posterior, grouped_terms(state)
    if not terms or objective_class(design).is_tempered:
        return {}
    objective = objective_of_fit(state)
    theta = posterior.with_group_scales(posterior.theta_estimate, posterior.lam_estimate)
    diagonal = np.full(len(theta), _WEAK_PRECISION)
    others = slice(design.correlation_slice.start)
    diagonal[others] = state.precision.diagonal(np.log(posterior.lam_estimate))[others]
    (best, at), found = _top(objective, theta, diagonal), {}
    covariance = Cholesky(at.information[others, others].copy(), diagonal[others]).inverse
    mean = at.theta[others] + covariance @ (at.gradient - diagonal * at.theta)[others]
    for term in terms:
        if term in design.group_terms:
            without = objective.without_effect(design.group_terms.index(term))
            ratio = 2 * (best - _top(without, theta, diagonal)[0])
        else:
            own = design.slices[term.label]
            ratio = _by_laplace(mean[own], covariance[own, own], diagonal[own][0])
        # The variance lies at the edge of its range, and any correlations go with it.
        lost = (len(design.group_terms) - 1) * bool(
            design.correlated_pairs and term in design.group_terms
        )
        p = (chdtrc(lost + 1, ratio) + (chdtrc(lost, ratio) if lost else 0)) / 2 if ratio > 0 else 1
        found[term.label] = float(max(p, 1 / (len(posterior.draws) + 1)))
    return found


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
