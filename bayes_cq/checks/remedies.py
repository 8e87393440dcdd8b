"""The argument or term that would mend a misfit. Each can be applied, and is not there yet."""

import numpy as np

from bayes_cq.inference.outcome.state import FitState
from bayes_cq.specification.functions import applied
from bayes_cq.specification.parsing import as_written
from bayes_cq.terms.base import Factor
from bayes_cq.terms.functional import Functional
from bayes_cq.terms.index import Index
from bayes_cq.terms.line_with_bend import has_bend
from bayes_cq.terms.scalar import Scalar
from bayes_cq.terms.smooth import Smooth
from bayes_cq.terms.smooth_functional import SmoothFunctional
from bayes_cq.terms.term import Term
from bayes_cq.terms.transformed import Transformed

OVERALL, MEDIAN = "overall", "fitted median"
_MISSING = "Look for a covariate that the formula lacks."


def names_of(term: Term) -> list[str]:
    inner = (t for factor in term.factors if isinstance(factor, Index) for t in factor.terms)
    return [factor.name for t in (term, *inner) for factor in t.factors]


class _Covariate:
    """How the formula has the covariate behind a grouping, and how else it could be written."""

    def __init__(self, state: FitState, along: str) -> None:
        known, design = state.data.covariates, state.design
        name = next((name for name in known.curves if along.endswith(f" of {name}")), along)
        self.name, self.terms = name, [t for t in design.formula_terms if name in names_of(t)]
        self.spread = [term for term in design.spread_terms if name in names_of(term)]
        factors = [f for t in (*self.terms, *self.spread) for f in t.factors if f.name == name]
        function = next((f.function for f in factors if isinstance(f, Transformed)), "")
        self.straight = column = applied(function, as_written(name))
        self.bent: str | None = None
        if name in known.curves:
            self.straight, self.bent = f"ff({column})", f"sff({column})"
        elif name not in known.numbers:
            # As the formula has it, or its main effect would not be recognised.
            is_bare = any(name in term.bare_label.split(":") for term in self.terms)
            self.straight = column if is_bare else f"C({column})"
        elif len(np.unique(known.numbers[name])) > 2:
            self.bent = f"s({column})"
        self.is_monotone = any(factor.rises() is not None for factor in factors)

    def bends_in(self, terms: list[Term]) -> bool:
        return any(_is_bent(f) for term in terms for f in term.factors if f.name == self.name)


def _is_bent(factor: Factor) -> bool:
    inner = factor.inner if isinstance(factor, Transformed) else factor
    return isinstance(inner, Smooth | SmoothFunctional)


def for_rates(state: FitState, along: str) -> str:
    if along == OVERALL:
        return for_shape(state) if state.design.labels[1:] else "Try a finer grid."
    if along == MEDIAN:
        if len(straight := _straight_labels(state)) > 1 or (straight and "ff(" in straight[0]):
            summed = " + ".join(straight)
            return f"Try index({summed}), which lets the whole distribution bend along one score."
        covariates = (_Covariate(state, name) for name in state.data.names)
        if bent := [c.bent for c in covariates if c.bent and not c.bends_in(c.terms)]:
            return f"Try {' or '.join(bent[:3])}, which lets an effect bend."
        return _transformed(state)
    covariate = _Covariate(state, along)
    if covariate.is_monotone:
        return f"Try {covariate.bent} with a larger k, or without monotone."
    if covariate.bent and not covariate.bends_in(covariate.terms):
        return f"Try {covariate.bent}, which lets its effect bend."
    if not covariate.spread:
        return for_spread(state, along)
    return f"Give {covariate.bent} a larger k." if covariate.bent else _MISSING


def for_pair(state: FitState, *names: str) -> str:
    first, second = (_Covariate(state, name) for name in names)
    if first.is_monotone or second.is_monotone:
        return "A monotone term allows no interaction, so try the formula without that option."
    return f"Try adding {first.straight}:{second.straight}."


def _straight_labels(state: FitState) -> list[str]:
    """The terms that an index could hold; none if this fit could not have one."""
    if state.design.index or state.design.exact:
        return []
    terms = (term for term in state.design.terms if len(term.factors) == 1 and term.y_basis)
    straight = (t.factors[0] for t in terms if isinstance(t.factors[0], Scalar | Functional))
    return [f"ff({as_written(f.name)})" if f.reads_curve else as_written(f.name) for f in straight]


def for_spread(state: FitState, along: str) -> str:
    design = state.design
    if along == MEDIAN:
        if not design.spread_terms and any(term.y_basis for term in design.terms[1:]):
            return _add_to_spread(state, [in_formula(t) for t in design.terms[1:] if t.y_basis])
        return _transformed(state)
    covariate = _Covariate(state, along)
    if covariate.is_monotone:
        return f"A monotone term leaves the spread alone, so try {covariate.bent} without that."
    if not covariate.spread:
        advice = _add_to_spread(state, [covariate.straight])
        if any(term.label.startswith("const(") for term in covariate.terms):
            return f"Remove const() from {covariate.name}, so that it changes the spread. {advice}"
        return advice
    if covariate.bent and not covariate.bends_in(covariate.spread):
        advice = _add_to_spread(state, [covariate.bent])
        if any(map(has_bend, covariate.spread)) and not covariate.bends_in(covariate.terms):
            # A spread that bends already is more likely to be standing in for a bent effect.
            return f"Try {covariate.bent} in the formula. Or else {advice[0].lower()}{advice[1:]}"
        return advice
    return _transformed(state)


def for_stretch(state: FitState, along: str) -> str:
    covariate = _Covariate(state, along) if along != MEDIAN else None
    if covariate and covariate.bends_in(covariate.spread) and not state.design.exact:
        return 'Try likelihood="exact", which follows a sudden change of the spread more closely.'
    return for_spread(state, along)


def for_shape(state: FitState) -> str:
    if state.design.shape is None and state.design.labels[1:]:
        return 'Try shape="learned", which bends the link.'
    return _transformed(state)


def for_falls(state: FitState) -> str:
    bases = (term.y_basis for term in state.design.terms[1:] if term.y_basis)
    curvature = any(basis.penalty[1] == 0 for basis in bases)
    return "Wrap weak terms in const()" + (', or use y_penalty="slope".' if curvature else ".")


def _transformed(state: FitState) -> str:
    data = state.data
    if state.design.thresholds.function or data.response.min() <= 0 or data.censoring:
        return _MISSING
    return f"Try log({as_written(data.response_name)}) on the left, or look for a missing term."


def in_formula(term: Term) -> str:
    """Its label, with backticks where a name needs them."""
    text = term.bare_label
    for name in {name for name in names_of(term) if as_written(name) != name}:
        text = text.replace(name, as_written(name))
    return text


def _add_to_spread(state: FitState, terms: list[str]) -> str:
    return f'Try spread="{" + ".join([*map(in_formula, state.design.spread_terms), *terms])}".'
