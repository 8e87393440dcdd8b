"""Build the terms of a formula from the training rows."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import permutations

import numpy as np
import pandas as pd

from bayes_cq.data.covariates import Covariates
from bayes_cq.data.observations import Observations
from bayes_cq.data.tables.times import DAYS
from bayes_cq.specification.formula import FactorSpec, TermSpec
from bayes_cq.specification.grammar import KINDS
from bayes_cq.specification.specification import Y_PENALTIES, Specification
from bayes_cq.support.arrays import Array
from bayes_cq.support.errors import DataError, FormulaError
from bayes_cq.support.splines import SplineBasis
from bayes_cq.terms.base import Factor, PlainFactor, Request, stretched
from bayes_cq.terms.categorical import Categorical
from bayes_cq.terms.first_index import first_direction
from bayes_cq.terms.identifiability import check_identifiability
from bayes_cq.terms.index import TITLE, Index
from bayes_cq.terms.kinds import FACTORS
from bayes_cq.terms.random_intercept import grouping_of, multiplier
from bayes_cq.terms.rough_functional import RoughFunctional
from bayes_cq.terms.scalar import Scalar
from bayes_cq.terms.smooth import Smooth
from bayes_cq.terms.term import Term
from bayes_cq.terms.transformed import Transformed

_INTERCEPT_SIZE, _Y_SIZE = 20, 5
# An index carries the whole distribution, so it has this many functions along itself and along y.
_INDEX_SIZE = 15
_MOST_COEFFICIENTS, _MOST_SIDE_CELLS = 4000, 500_000_000
# Quadrature needs several points along each of a group's effects.
_MOST_GROUP_TERMS = 3
_MANY_LEVELS, _ROWS_PER_LEVEL = 100, 15
_BY_ROLE: Mapping[str, type[PlainFactor]] = {"number": Scalar, "label": Categorical}


class TermBuilder:
    def __init__(
        self,
        specification: Specification,
        data: Observations,
        recovered: Covariates,
        response: Array,
        rough: Mapping[str, RoughFunctional],
        stretch: float,
    ) -> None:
        """``response`` holds positions on the grid's axis."""
        self.formula, self.derivative = specification._parsed, Y_PENALTIES[specification.y_penalty]
        self.data, self.recovered, self.response = data, recovered, response
        self.rough, self.stretch, self.own_priors = rough, stretch, specification.prior.terms
        self.is_sharp = not (specification._is_literal or specification.term_defaults == "paper")

    def terms(
        self, integrates: bool
    ) -> tuple[tuple[Term, ...], tuple[Term, ...], dict[str, Array]]:
        """The terms that θ holds, those that are integrated out, and the former's sides."""
        every = [self._term(spec) for spec in self.formula.terms]
        groups = _largest_grouping(every) if integrates else []
        rest, weights = [term for term in every if term not in groups], self.data.weights
        check_size(rest, sum(term.size for term in rest), len(weights))
        sides: dict[str, Array] = {}
        terms = tuple(self.scaled(term, sides) for term in rest)
        check_identifiability(terms, sides, weights)
        squares = (np.average(multiplier(t, self.recovered) ** 2, weights=weights) for t in groups)
        scaled = (replace(t, scale=float(s**0.5)) for t, s in zip(groups, squares, strict=True))
        return terms, tuple(scaled), sides

    def _term(self, spec: TermSpec) -> Term:
        term = Term(spec.label, self.factors(spec, self.formula.terms), None)
        if grouping_of(term) and any(isinstance(factor, Categorical) for factor in term.factors):
            raise FormulaError(f"{term.label!r}: a random slope needs a numeric column.")
        if not spec.varies_along_y or self.is_too_wide(term):
            return term
        given = next((f.sizes[-1] for f in spec.factors if f.sizes[-1]), None)
        size, derivative = given or (_INDEX_SIZE if spec.is_index else _Y_SIZE), self.derivative
        if not spec.factors:
            size, derivative = _INTERCEPT_SIZE, 2
        basis = SplineBasis.make(0, 1, stretched(size, self.stretch), derivative)
        return replace(term, y_basis=basis)

    def is_too_wide(self, term: Term) -> bool:
        """Whether it has so many levels, of so few rows, that none could show a change of shape."""
        columns, is_category = term.shape[0], all(isinstance(f, Categorical) for f in term.factors)
        is_open = self.is_sharp and is_category and term.label not in self.own_priors
        return is_open and columns > max(_MANY_LEVELS, self.data.weights.sum() / _ROWS_PER_LEVEL)

    def factors(self, term: TermSpec, beside: tuple[TermSpec, ...]) -> tuple[Factor, ...]:
        if term.may_be_rough and term.factors[0].name in self.rough:
            return (self.rough[term.factors[0].name],)
        return tuple(
            self._index(f) if f.inside else self._factor(f, term, beside) for f in term.factors
        )

    def scaled(self, term: Term, sides: dict[str, Array]) -> Term:
        """The term with its scale set; its covariate side is left in ``sides``."""
        side, weights = term.covariate_side(self.recovered), self.data.weights
        scale = float(np.sqrt(weights @ np.einsum("ij,ij->i", side, side) / weights.sum()))
        if not 0 < scale < np.inf:
            raise DataError(f"The term {term.label!r} is zero in every row. Remove it.")
        side /= scale
        sides[term.label] = side
        return replace(term, scale=scale)

    def _index(self, spec: FactorSpec) -> Index:
        sides: dict[str, Array] = {}
        terms = tuple(
            self.scaled(Term(f"index[{t.label}]", self.factors(t, spec.inside), None), sides)
            for t in spec.inside
        )
        weights, side = self.data.weights, np.hstack(list(sides.values()))
        if side.shape[1] == 1:
            raise FormulaError(
                f"{spec.label} has one column and so nothing to weigh. Write s({spec.name})."
            )
        check_identifiability(terms, sides, weights)
        side -= (centre := np.average(side, axis=0, weights=weights))
        penalty = np.concatenate([sum(t.penalties().values(), np.zeros(t.size)) for t in terms])
        first, held = first_direction(side, penalty, self.response, weights)
        request = Request(TITLE, (spec.sizes[0] or _INDEX_SIZE,), stretch=self.stretch)
        smooth = Smooth.learn(
            request, replace(self.recovered, numbers={TITLE: side @ first}), weights
        )
        smooth = replace(smooth, basis=replace(smooth.basis, straight_for=np.inf))
        covariance = side.T @ (weights[:, None] * side) / weights.sum()
        return Index(spec.name, terms, centre, covariance, first, held, smooth)

    def _factor(self, spec: FactorSpec, term: TermSpec, beside: tuple[TermSpec, ...]) -> Factor:
        data = self.data
        kind = FACTORS[spec.kind] if spec.kind else _BY_ROLE[data.role_of(spec)]
        others = {other.key: other for other in (TermSpec(()), *beside)}
        rest = term.key - {spec.label}
        overlapped = False
        if kind is Categorical:
            overlapped = rest in others
            if not overlapped and sum(data.role_of(f) == "label" for f in term.factors) > 1:
                raise FormulaError(_for_crossing(term, data))
        elif spec.kind == "s" and (cyclic := spec.options.get("cyclic")):
            if isinstance(cyclic, str) and data.units.get(spec.name) != DAYS:
                raise FormulaError(
                    f"cyclic={cyclic!r} is for dates, and {spec.name!r} holds numbers. Give the "
                    "period in its own units, as in cyclic=365.25."
                )
        elif spec.kind and (straight := KINDS[spec.kind].linear_part) is not None:
            linear = others.get(rest | {replace(spec, kind=straight).label})
            overlapped = linear is not None
            if linear is not None and linear.constant and not term.constant:
                raise FormulaError(f"{term.label!r} already holds {linear.label!r}. Remove that.")
        request = Request(
            spec.name,
            spec.sizes[:-1],
            spec.options,
            data.levels.get(spec.name, ()),
            overlapped,
            self.stretch,
            spec.function,
            paired=sum(len(f.sizes) > 1 for f in term.factors) > 1,
            is_lagged=spec.name in self.formula.lags,
            is_sharp=self.is_sharp,
        )
        if spec.function:
            return Transformed.of(request, self.recovered, data.weights, kind)
        return kind.learn(request, self.recovered, data.weights)


def _largest_grouping(terms: list[Term]) -> list[Term]:
    """The terms of the factor with correlated effects, or else of that with the most groups."""
    groupings = {term: factor for term in terms if (factor := grouping_of(term))}
    if not groupings:
        return []
    names = max(groupings.values(), key=lambda f: (f.correlated, f.size, f.names)).names
    name, found = names[-1], [term for term in groupings if groupings[term].names == names]
    found.sort(key=lambda term: (len(term.factors), term.label))
    if len(found) > _MOST_GROUP_TERMS:
        raise FormulaError(
            f"{name!r} has {len(found)} random effects, and at most {_MOST_GROUP_TERMS} can be "
            "integrated out. Remove a slope."
        )
    return found


def check_size(terms: Sequence[Term], size: int, rows: int) -> None:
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


def _for_crossing(term: TermSpec, data: Observations) -> str:
    labels = pd.DataFrame(
        {
            f.label: data.covariates.labels[f.name]
            for f in term.factors
            if data.role_of(f) == "label"
        }
    )
    for inner, outer in permutations(labels, 2):
        if labels.groupby(inner)[outer].nunique().max() == 1:
            return (
                f"In {term.label!r}, each {inner} lies within one {outer}, so their effects cannot "
                f"be told apart. Write {outer} + (1 | {inner})."
            )
    return (
        f"{term.label!r} crosses categorical columns, so it needs their own terms too. "
        f"Write {'*'.join(f.label for f in term.factors)}."
    )
