"""Learn a design from a formula and the training rows."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from bayes_cq.data.curves.recovery import learn_recovery
from bayes_cq.data.observations import Observations
from bayes_cq.design.design import Design
from bayes_cq.design.identifiability import check_identifiability
from bayes_cq.design.learner import INDEX_SIZE, Learner, rough_curves
from bayes_cq.design.placement import choose_thresholds
from bayes_cq.design.revision import with_revised_grid
from bayes_cq.design.shape import Shape
from bayes_cq.design.spread import spread_terms
from bayes_cq.design.terms.base import Factor, stretched
from bayes_cq.design.terms.categorical import Categorical
from bayes_cq.design.terms.random_intercept import grouping_of, multiplier
from bayes_cq.design.terms.rough_functional import RoughFunctional
from bayes_cq.design.terms.term import Term
from bayes_cq.design.thresholds import Thresholds
from bayes_cq.specification.formula import TermSpec
from bayes_cq.specification.specification import Y_PENALTIES, Specification
from bayes_cq.support.arrays import Array, join_columns
from bayes_cq.support.errors import FormulaError
from bayes_cq.support.splines import SplineBasis

_INTERCEPT_SIZE = 20
_Y_SIZE = 5
_MOST_COEFFICIENTS = 4000
# Quadrature needs several points along each of a group's effects.
_MOST_GROUP_TERMS = 3
_MOST_SIDE_CELLS = 500_000_000


def build_design(
    specification: Specification, data: Observations, stretch: float
) -> tuple[Design, list[Array]]:
    """The design, and its predictor's sides on the training rows."""
    formula = specification._parsed
    exact = specification._is_exact(data.censoring is not None)
    has_index = any(term.is_index for term in formula.terms)
    if exact and has_index:
        raise FormulaError(
            "index() needs the indicators, and re() and censoring need the exact likelihood. Use "
            "cluster= in place of re(), or s() terms in place of index()."
        )
    classic = not (exact or formula.spread) and specification._has_fixed_shape
    thresholds = choose_thresholds(
        specification.grid, data, specification.bounds, classic, formula.function
    )
    response = thresholds.position_of(data.response.clip(*thresholds.values[[0, -1]]))
    rough = {} if classic else rough_curves(formula, data, response)
    if (
        rough
        and specification.likelihood == "auto"
        and not (specification._is_literal or has_index)
    ):
        # With nearly as many directions as subjects, tempered indicators come out too wide.
        exact = True
    curve_models = {
        name: learn_recovery(
            name,
            curves,
            data.weights,
            **({"smooth": "none"} if name in rough else formula.recovery_options(name)),
        )
        for name, curves in data.covariates.curves.items()
    }
    design = Design((), thresholds, curve_models, specification.link, exact=exact)
    recovered = design.recover(data.covariates)
    learner = Learner(data, recovered, response, rough, stretch, classic)
    terms = [
        _term(
            spec, learner.factors(spec, formula.terms), thresholds, specification.y_penalty, stretch
        )
        for spec in formula.terms
    ]
    for term in terms:
        if grouping_of(term) and any(isinstance(factor, Categorical) for factor in term.factors):
            raise FormulaError(f"{term.label!r}: a random slope needs a numeric column.")
    if exact and (integrated := _largest_grouping(terms)):
        scales = (
            np.average(multiplier(t, recovered) ** 2, weights=data.weights) for t in integrated
        )
        group_terms = tuple(
            replace(t, scale=float(np.sqrt(s))) for t, s in zip(integrated, scales, strict=True)
        )
        design = replace(design, group_terms=group_terms, order=tuple(term.label for term in terms))
        terms = [term for term in terms if term not in integrated]
    _check_size(terms, sum(term.size for term in terms), len(recovered))

    sides: dict[str, Array] = {}
    design = replace(design, terms=tuple(learner.scaled(term, sides) for term in terms))
    check_identifiability(design.terms, sides, data.weights)
    blocks = [join_columns([sides.pop(term.label) for term in block]) for block in design.blocks]
    # Residuals that a rough effect has mostly absorbed cannot show their shape.
    learns_shape = specification._learns_shape and not (rough and specification.shape == "auto")
    if formula.spread or learns_shape:
        design = replace(
            design,
            spread_terms=spread_terms(formula, design, learner),
            shape=Shape.under(design.link) if learns_shape else None,
            ranges={name: (x.min(), x.max()) for name, x in recovered.numbers.items()},
        )
        _check_size(design.terms, design.size, len(recovered))
        blocks.append(design.spread_side(recovered))
        if not rough:
            design = with_revised_grid(design, data, blocks, specification.grid)
    if design.index:
        blocks.append(design.index.inner_side(recovered))
    return design, blocks


def _term(
    spec: TermSpec,
    factors: tuple[Factor, ...],
    thresholds: Thresholds,
    y_penalty: str,
    stretch: float,
) -> Term:
    lower, upper = thresholds.positions[[0, -1]]
    if not factors:
        return Term(
            spec.label, (), SplineBasis.make(lower, upper, stretched(_INTERCEPT_SIZE, stretch))
        )
    if not spec.varies_along_y:
        return Term(spec.label, factors, None)
    given = next((f.sizes[-1] for f in spec.factors if f.sizes[-1]), None)
    size = given or (INDEX_SIZE if spec.is_index else _Y_SIZE)
    basis = SplineBasis.make(lower, upper, stretched(size, stretch), Y_PENALTIES[y_penalty])
    if isinstance(factors[0], RoughFunctional) and factors[0].scarce and not given:
        # So many directions leave the data little to say along y: one trend, beside the spread.
        kept = slice(Y_PENALTIES[y_penalty] + 1)
        basis = replace(
            basis, rotation=basis.rotation[:, kept].copy(), roughness=basis.roughness[kept]
        )
    return Term(spec.label, factors, basis)


def _largest_grouping(terms: list[Term]) -> list[Term]:
    """The terms of the grouping factor with the most groups, and so the smallest ones."""
    groupings = {term: factor for term in terms if (factor := grouping_of(term))}
    if not groupings:
        return []
    name = max(groupings.values(), key=lambda factor: (factor.size, factor.name)).name
    found = sorted(
        (t for t, factor in groupings.items() if factor.name == name),
        key=lambda t: (len(t.factors), t.label),
    )
    if len(found) > _MOST_GROUP_TERMS:
        raise FormulaError(
            f"{name!r} has {len(found)} random effects, and at most {_MOST_GROUP_TERMS} can be "
            "integrated out. Remove a slope."
        )
    return found


def _check_size(terms: Sequence[Term], size: int, rows: int) -> None:
    if size > _MOST_COEFFICIENTS:
        largest = max(terms, key=lambda term: term.size)
        raise FormulaError(
            f"The model has {size} coefficients, and the limit is {_MOST_COEFFICIENTS}. "
            f"{largest.label!r} has {largest.size}: give it a smaller k, or wrap it in const()."
        )

    if (cells := rows * sum(term.shape[0] for term in terms)) > _MOST_SIDE_CELLS:
        raise FormulaError(
            f"The rows times the covariate columns come to {cells:,}, and the limit is "
            f"{_MOST_SIDE_CELLS:,}. Use fewer groups or a smaller k."
        )
