"""Learn each factor of a formula from the training rows."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from bayes_cq.data.covariates import Covariates
from bayes_cq.data.observations import Observations
from bayes_cq.design.first_index import first_direction
from bayes_cq.design.identifiability import check_identifiability
from bayes_cq.design.terms.base import Factor, PlainFactor, Request
from bayes_cq.design.terms.categorical import Categorical
from bayes_cq.design.terms.index import TITLE, Index
from bayes_cq.design.terms.kinds import FACTORS
from bayes_cq.design.terms.rough_functional import RoughFunctional
from bayes_cq.design.terms.scalar import Scalar
from bayes_cq.design.terms.smooth import Smooth
from bayes_cq.design.terms.term import Term
from bayes_cq.design.terms.transformed import Transformed
from bayes_cq.specification.formula import FactorSpec, Formula, TermSpec
from bayes_cq.specification.grammar import KINDS
from bayes_cq.support.arrays import Array
from bayes_cq.support.errors import DataError, FormulaError

#: An index carries the whole distribution, so it has this many functions along itself and along y.
INDEX_SIZE = 15
_BY_ROLE: Mapping[str, type[PlainFactor]] = {"number": Scalar, "label": Categorical}


def rough_curves(
    formula: Formula, data: Observations, response: Array
) -> dict[str, RoughFunctional]:
    """The curves of plain ``ff(w)`` terms whose effect the data show to be rough."""
    found = {}
    for term in formula.terms:
        if _is_plain_ff(term) and formula.recovery_options(name := term.factors[0].name) in (
            {},
            {"smooth": "none"},
            {"smooth": "auto"},
        ):
            found[name] = RoughFunctional.if_called_for(
                name, data.covariates, response, data.weights
            )
    return {name: factor for name, factor in found.items() if factor}


def _is_plain_ff(term: TermSpec) -> bool:
    return (
        len(term.factors) == 1
        and (f := term.factors[0]).kind == "ff"
        and not f.sizes[0]
        and not f.options.get("cyclic")
    )


@dataclass(frozen=True)
class Learner:
    data: Observations
    recovered: Covariates
    #: The responses' positions, held within the grid.
    response: Array
    rough: Mapping[str, RoughFunctional]
    stretch: float
    classic: bool

    def factors(self, term: TermSpec, beside: tuple[TermSpec, ...]) -> tuple[Factor, ...]:
        if _is_plain_ff(term) and term.factors[0].name in self.rough:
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
        roughness = np.concatenate([sum(t.penalties().values(), np.zeros(t.size)) for t in terms])
        first, held = first_direction(side, roughness, self.response, weights)
        request = Request(TITLE, (spec.sizes[0] or INDEX_SIZE,), stretch=self.stretch)
        smooth = Smooth.learn(
            request, replace(self.recovered, numbers={TITLE: side @ first}), weights
        )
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
                raise FormulaError(
                    f"{term.label!r} crosses categorical columns, so it needs their own terms too. "
                    f"Write {'*'.join(f.label for f in term.factors)}."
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
            self.classic,
            spec.function,
            paired=sum(len(f.sizes) > 1 for f in term.factors) > 1,
        )
        if spec.function:
            return Transformed.of(request, self.recovered, data.weights, kind)
        return kind.learn(request, self.recovered, data.weights)
