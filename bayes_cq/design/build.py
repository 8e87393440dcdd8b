"""Lay a plan's terms along its grid."""

from dataclasses import replace

import numpy as np

from bayes_cq.data.observations import Observations
from bayes_cq.design.design import Design
from bayes_cq.design.form import tail_basis
from bayes_cq.design.shape import KNOT_LOGITS, Shape
from bayes_cq.plan.plan import Plan
from bayes_cq.specification.links import LINKS
from bayes_cq.specification.specification import Specification
from bayes_cq.support.arrays import Array, join_columns
from bayes_cq.terms.from_formula import check_size

# A spread may vary 400-fold. Without a limit, it closes in on tied or exactly fitted subjects.
_SPREAD_LIMIT = 3.0
_MOST_ROWS = 5000


def build_design(
    specification: Specification, data: Observations, plan: Plan
) -> tuple[Design, list[Array]]:
    """The design, and its predictor's sides on the training rows."""
    lower, upper = map(float, plan.thresholds.positions[[0, -1]])
    terms = tuple(
        replace(term, y_basis=term.y_basis and replace(term.y_basis, lower=lower, upper=upper))
        for term in plan.terms
    )
    recovered = plan.recovered
    design = Design(
        terms,
        plan.thresholds,
        plan.curve_models,
        specification.link,
        plan.spread_terms,
        Shape.under(LINKS[specification.link]) if plan.learns_shape else None,
        {name: (x.min(), x.max()) for name, x in recovered.numbers.items()},
        plan.exact,
        plan.group_terms,
        tuple(term.label for term in specification._parsed.terms),
        plan.choices,
        _SPREAD_LIMIT,
        tail_terms=plan.tail_terms,
        tail_basis=tail_basis() if plan.tail_terms else np.empty((len(KNOT_LOGITS), 0)),
        dependence=plan.dependence,
        free_terms=tuple(sorted(plan.shrinkage.full_tails)),
        spread_power=plan.spread_power,
    )
    check_size(terms, design.size, len(recovered))
    sides = [join_columns([plan.sides.pop(t.label) for t in block]) for block in design.blocks]
    if not design.is_additive:
        sides.append(design.form_side(recovered))
        design = replace(design, uncertainty_trends=_uncertainty_trends(design, data, sides[-1]))
    if design.index:
        sides.append(design.index.inner_side(recovered))
    return design, sides


def _uncertainty_trends(design: Design, data: Observations, side: Array) -> dict[str, Array]:
    """Where a scalar tells how well a curve is known, as its length does, the spread learns that.

    `results.curves.targets` must then not allow for it a second time.
    """
    terms = map(design.spread_term, design.spread_slices)
    is_scalar = np.array([not term.reads_curve for term in terms for _ in range(term.size)], bool)
    is_scalar = np.pad(is_scalar, (0, side.shape[1] - len(is_scalar)))
    rows, found = slice(None, None, -(-len(side) // _MOST_ROWS)), {}
    for name, model in design.curve_models.items():
        curves, root = data.covariates.curves[name][rows], np.sqrt(data.weights[rows, None])
        if is_scalar.any() and (curves.grid.ndim > 1 or np.isnan(curves.values).any()):
            departures = model.uncertainty(curves) - model.average_uncertainty
            flat = root * departures.reshape(len(root), -1)
            slopes = np.linalg.lstsq(root * side[rows] * is_scalar, flat)[0]
            found[name] = slopes.reshape(len(slopes), *departures.shape[1:])
    return found
