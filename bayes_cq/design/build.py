"""Lay a plan's terms along its grid."""

from dataclasses import replace

from bayes_cq.design.design import Design
from bayes_cq.design.shape import Shape
from bayes_cq.plan.plan import Plan
from bayes_cq.specification.links import LINKS
from bayes_cq.specification.specification import Specification
from bayes_cq.support.arrays import Array, join_columns
from bayes_cq.terms.from_formula import check_size


def build_design(specification: Specification, plan: Plan) -> tuple[Design, list[Array]]:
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
    )
    check_size(terms, design.size, len(recovered))
    sides = [join_columns([plan.sides.pop(t.label) for t in block]) for block in design.blocks]
    if not design.is_additive:
        sides.append(design.spread_side(recovered))
    if design.index:
        sides.append(design.index.inner_side(recovered))
    return design, sides
