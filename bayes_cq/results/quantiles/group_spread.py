"""How far the groups spread, and where each lies, in the response's units."""

from dataclasses import replace
from itertools import product
from typing import Any

import numpy as np
import xarray as xr
from scipy.special import expit

from bayes_cq.inference.outcome.state import FitState
from bayes_cq.predictors.choice import predictor_of
from bayes_cq.predictors.curve_draws import Adjustment
from bayes_cq.results.bands import banded, naming, rank_band
from bayes_cq.results.curves.distributions import Distributions
from bayes_cq.results.curves.groups import as_new_groups, deviations, effect_roots, grouped_terms
from bayes_cq.results.effects.surfaces import Surface
from bayes_cq.results.quantiles.scenarios import typical_rows
from bayes_cq.support.arguments import check_choice
from bayes_cq.support.arrays import Array
from bayes_cq.support.errors import OptionError
from bayes_cq.terms.random_intercept import multiplier
from bayes_cq.terms.scalar import Scalar
from bayes_cq.terms.term import Term
from bayes_cq.terms.transformed import Transformed

_TYPICAL_ROWS = 40
_HALF, _LOGITS = np.array([0.5]), np.linspace(-6, 6, 25)
# Gauss-Hermite's, at which what a group's effects do to its medians is worked out.
_NODES, _CHANCES = np.array([-(3**0.5), 0.0, 3**0.5]), np.array([1, 4, 1]) / 6


class _TypicalGroup:
    """Some training rows, in a group that has no effect of its own."""

    def __init__(self, state: FitState) -> None:
        if not grouped_terms(state):
            raise OptionError("This fit has no groups. Add a term such as re(sow) to its formula.")
        self.state, self.design, data = state, state.design.for_results, state.data
        self.rows = rows = as_new_groups(state, data.covariates[typical_rows(data, _TYPICAL_ROWS)])
        predictor = predictor_of(self.design)
        sides = predictor.sides(self.design.recover(rows))
        self.curves = predictor.curve_draws(sides, state.posterior.with_estimate)

    def quantiles(self, shift: Array | float, tau: Array) -> Array:
        scales = self.curves.scale_and_shift[0]
        curves = replace(self.curves, adjustment=Adjustment(scales, scales * shift))
        return Distributions(curves, self.design.between_steps).quantiles(tau)

    def median(self, shift: Array | float) -> Array:
        return self.quantiles(shift, _HALF).mean(axis=(0, 1))

    def deviation(self, term: Term) -> Array:
        """Half the gap between the medians of groups one deviation above and below this one."""
        step = deviations(self.state, term)
        return (self.median(-step) - self.median(step)) / 2

    def within(self) -> Array:
        """The standard deviation of the responses."""
        tau = expit(_LOGITS)
        values, shares = self.quantiles(0.0, tau), tau * (1 - tau) / (tau @ (1 - tau))
        return np.sqrt(np.mean(shares @ (values - (shares @ values)[:, None]) ** 2, axis=0))

    def lines(self, terms: list[Term], root: Array) -> tuple[Array, Array]:
        """Nodes of the effects' normal scores, and a group's shift and slopes at each.

        Those are of the line through what its effects do to the rows' medians: (nodes, terms,
        draws). As in lme4, the shift is at zero, though slopes are fitted about the means.
        """
        nodes = np.array(list(product(range(len(_NODES)), repeat=len(terms))))
        factors = np.column_stack([multiplier(term, self.rows) for term in terms])
        columns = factors * [term.scale for term in terms]
        if len(terms[0].factors) == 1:
            columns[:, 1:] += [_centre(term) for term in terms[1:]]
        level, solve = self.quantiles(0.0, _HALF)[:, 0], np.linalg.pinv(columns)
        shifts = (factors @ (root @ _NODES[node]).T for node in nodes)
        return nodes, np.array([solve @ (self.quantiles(b, _HALF)[:, 0] - level) for b in shifts])


def _centre(term: Term) -> float:
    """The mean of a slope's covariate."""
    inner = (factor.inner if isinstance(factor, Transformed) else factor for factor in term.factors)
    return next(factor.centre for factor in inner if isinstance(factor, Scalar))


def group_spread(state: FitState, level: float) -> xr.Dataset:
    typical, found, pairs = _TypicalGroup(state), {}, {}
    for terms, root in effect_roots(state):
        if len(terms) == 1:
            found[terms[0].label] = typical.deviation(terms[0]) / terms[0].scale
            continue
        nodes, lines = typical.lines(terms, root)
        chances = _CHANCES[nodes].prod(axis=1)
        root = (lines - np.tensordot(chances, lines, axes=1)).T * np.sqrt(chances)
        sizes = np.linalg.norm(root, axis=2)
        found |= {term.label: size for term, size in zip(terms, sizes.T, strict=True)}
        for a, b in state.design.correlated_pairs:
            name = f"cor({terms[b].label}, {terms[a].label})"
            pairs[name] = np.vecdot(root[:, a], root[:, b]) / (sizes[:, a] * sizes[:, b])
    rows = {term.label: found[term.label] for term in grouped_terms(state)} | pairs
    values, within = np.array([*rows.values()]), typical.within()
    low, high = rank_band(within[None, 1:], level, "pointwise")
    result = _banded(state, values, {"term": list(rows)}, level)
    return result.assign_coords(within=within[0], within_lower=low[0], within_upper=high[0])


def group_effects(state: FitState, label: str | None, level: float) -> xr.Dataset:
    """How far each group's median lies above a typical group's; or its slope."""
    typical, terms = _TypicalGroup(state), {term.label: term for term in grouped_terms(state)}
    label = next(iter(terms)) if label is None else label
    check_choice("term", label, terms)
    term = terms[label]
    joint, root = next(pair for pair in effect_roots(state) if term in pair[0])
    nodes, lines = typical.lines(joint, root)
    effects = np.array([Surface.of(state, other.label).thetas[:, 0] for other in joint])
    scores = np.linalg.solve(root, effects.transpose(2, 0, 1)).transpose(1, 2, 0)
    # Lagrange's quadratics through the nodes.
    bases = [np.prod([(scores - b) / (a - b) for b in _NODES if b != a], axis=0) for a in _NODES]
    values = sum(
        np.prod([bases[at][j] for j, at in enumerate(node)], axis=0) * line[joint.index(term)]
        for node, line in zip(nodes, lines, strict=True)
    )
    (axis,) = term.display()[0]
    groups = xr.Variable("group", axis.points, naming(state.data, axis.title))
    return _banded(state, np.asarray(values), {"group": groups}, level).assign_attrs(term=label)


def _banded(state: FitState, values: Array, coords: dict[str, Any], level: float) -> xr.Dataset:
    attrs = {"response": state.data.response_name, "level": level}
    return banded(values, coords, attrs, level)
