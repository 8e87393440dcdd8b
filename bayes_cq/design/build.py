"""Learn a design from a formula and the training rows."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from bayes_cq.data.covariates import Covariates
from bayes_cq.data.curves.recovery import learn_recovery
from bayes_cq.data.observations import Observations
from bayes_cq.design.design import Design
from bayes_cq.design.identifiability import check_identifiability
from bayes_cq.design.placement import choose_thresholds
from bayes_cq.design.shape import Shape
from bayes_cq.design.terms.base import Factor, Request, stretched
from bayes_cq.design.terms.categorical import Categorical
from bayes_cq.design.terms.kinds import FACTORS
from bayes_cq.design.terms.random_intercept import grouping_of, multiplier
from bayes_cq.design.terms.scalar import Scalar
from bayes_cq.design.terms.term import Term
from bayes_cq.specification.formula import FactorSpec, Formula, TermSpec
from bayes_cq.specification.grammar import KINDS
from bayes_cq.specification.specification import Y_PENALTIES, Specification
from bayes_cq.support.arrays import Array, join_columns
from bayes_cq.support.errors import DataError, FormulaError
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
    """The design, and its blocks' covariate sides on the training rows."""
    formula, y_penalty = specification._parsed, specification.y_penalty
    exact = specification._is_exact(data.censoring is not None)
    classic = not (exact or formula.spread or specification._learns_shape)
    thresholds = choose_thresholds(specification.grid, data, specification.bounds, classic)
    curve_models = {
        name: learn_recovery(name, curves, data.weights, **formula.recovery_options(name))
        for name, curves in data.covariates.curves.items()
    }
    design = Design((), thresholds, curve_models, specification.link, exact=exact)
    recovered = design.recover(data.covariates)

    lower, upper = thresholds.positions[[0, -1]]
    terms = []
    for spec in formula.terms:
        factors = tuple(
            _learn_factor(f, spec, formula.terms, data, recovered, stretch, classic)
            for f in spec.factors
        )
        y_basis = None
        if not factors:
            y_basis = SplineBasis.make(lower, upper, stretched(_INTERCEPT_SIZE, stretch))
        elif spec.varies_along_y:
            size = next((f.sizes[-1] for f in spec.factors if f.sizes[-1]), _Y_SIZE)
            y_basis = SplineBasis.make(
                lower, upper, stretched(size, stretch), Y_PENALTIES[y_penalty]
            )
        terms.append(Term(spec.label, factors, y_basis))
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
    design = replace(design, terms=tuple(_scaled(t, recovered, data.weights, sides) for t in terms))
    check_identifiability(design.terms, sides, data.weights)
    blocks = [join_columns([sides.pop(term.label) for term in block]) for block in design.blocks]
    if not (formula.spread or specification._learns_shape):
        return design, blocks
    design = replace(
        design,
        spread_terms=tuple(
            _spread_term(spec, formula, design, data, recovered, stretch) for spec in formula.spread
        ),
        shape=Shape.under(design.link) if specification._learns_shape else None,
        ranges={name: (x.min(), x.max()) for name, x in recovered.numbers.items()},
    )
    _check_size(design.terms, design.size, len(recovered))
    return design, [*blocks, design.spread_side(recovered)]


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


def _spread_term(
    spec: TermSpec,
    formula: Formula,
    design: Design,
    data: Observations,
    recovered: Covariates,
    stretch: float,
) -> Term:
    # A covariate keeps one row in tables, whether or not the formula wraps it in const().
    twin = next((term for term in formula.terms if term.key == spec.key), spec)
    if formula.spread == tuple(term for term in formula.terms[1:] if term.varies_along_y):
        return replace(design.term(twin.label), y_basis=None)
    factors = (
        _learn_factor(f, spec, formula.spread, data, recovered, stretch, False)
        for f in spec.factors
    )
    return _scaled(Term(twin.label, tuple(factors), None), recovered, data.weights, {})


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


def _scaled(term: Term, recovered: Covariates, weights: Array, sides: dict[str, Array]) -> Term:
    """The term with its scale set; its covariate side is left in ``sides``."""
    side = term.covariate_side(recovered)
    scale = float(np.sqrt(weights @ np.einsum("ij,ij->i", side, side) / weights.sum()))
    if not 0 < scale < np.inf:
        raise DataError(f"The term {term.label!r} is zero in every row. Remove it.")
    side /= scale
    sides[term.label] = side
    return replace(term, scale=scale)


def _learn_factor(
    spec: FactorSpec,
    term: TermSpec,
    beside: tuple[TermSpec, ...],
    data: Observations,
    recovered: Covariates,
    stretch: float,
    classic: bool,
) -> Factor:
    by_role: Mapping[str, type[Factor]] = {"number": Scalar, "label": Categorical}
    kind = FACTORS[spec.kind] if spec.kind else by_role[data.role_of(spec)]
    others = {other.key: other for other in (TermSpec(()), *beside)}
    rest = term.key - {spec.label}
    overlapped = False
    if kind is Categorical:
        overlapped = rest in others
        if not overlapped and sum(data.role_of(f) == "label" for f in term.factors) > 1:
            raise FormulaError(
                f"{term.label!r} crosses categorical columns, so it needs their own terms too. "
                f"Write {'*'.join(f.label for f in term.factors)}."
            )
    elif spec.kind and (straight := KINDS[spec.kind].linear_part) is not None:
        linear = others.get(rest | {FactorSpec(straight, spec.name).label})
        overlapped = linear is not None
        if linear is not None and linear.constant and not term.constant:
            raise FormulaError(f"{term.label!r} already holds {linear.label!r}. Remove that.")
    levels = data.levels.get(spec.name, ())
    request = Request(
        spec.name, spec.sizes[:-1], spec.options, levels, overlapped, stretch, classic
    )
    return kind.learn(request, recovered, data.weights)
