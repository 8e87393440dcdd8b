"""The argument or term that would mend a misfit."""

import numpy as np

from bayes_cq.inference.objectives.choice import objective_class
from bayes_cq.inference.outcome.state import FitState
from bayes_cq.terms.functional import Functional
from bayes_cq.terms.line_with_bend import has_bend
from bayes_cq.terms.scalar import Scalar
from bayes_cq.terms.term import Term

OVERALL, MEDIAN = "overall", "fitted median"


def for_rates(state: FitState, along: str) -> str:
    labels = [term.label for term in state.design.terms]
    if along == OVERALL:
        return for_shape(state) if labels[1:] else "Try a finer grid."
    if along == MEDIAN:
        if len(straight := _straight_labels(state)) > 1 or (straight and "ff(" in straight[0]):
            return (
                f"Try index({' + '.join(straight)}), which lets the whole distribution bend along "
                "one "
                "score; or s() or sff() in place of linear terms, or a transformed response."
            )
        return "Try s() or sff() in place of linear terms, interactions, or a transformed response."
    name, _, bent = _terms_of(state, along)
    if bent and not any(bent in label for label in labels):
        return f"Try {bent}, which lets its effect bend."
    if not _spread_labels(state, name):
        return for_spread(state, along)
    return f"Try interactions with {name}, or a larger k."


def _straight_labels(state: FitState) -> list[str]:
    """The terms that an index could hold; none if this fit could not have one."""
    if state.design.index or not objective_class(state.design).takes_index:
        return []
    terms = (term for term in state.design.terms if term.factors and term.y_basis)
    return [t.label for t in terms if all(isinstance(f, Scalar | Functional) for f in t.factors)]


def for_spread(state: FitState, along: str) -> str:
    design = state.design
    present = [term.label for term in design.spread_terms]
    if along == MEDIAN:
        if not present and any(term.y_basis for term in design.terms[1:]):
            return _add_to_spread(state, [t.label for t in design.terms[1:] if t.y_basis])
        return "Try a transformed response, or smooth terms in spread=."
    name, straight, bent = _terms_of(state, along)
    if not _spread_labels(state, name):
        advice = _add_to_spread(state, [straight])
        if any(t.label.startswith("const(") and name in _names(t) for t in design.terms):
            return f"Remove const() from {name}, so that it can change the spread too. {advice}"
        return advice
    if bent and bent not in present:
        advice = _add_to_spread(state, [bent])
        bends = any(has_bend(term) and name in _names(term) for term in design.spread_terms)
        if bends and not any(bent in term.label for term in design.terms):
            # A spread that bends already is more likely to be standing in for a bent effect.
            return f"Try {bent} in the formula. Or else {advice[0].lower()}{advice[1:]}"
        return advice
    return f"Try interactions with {name} in spread=, or a transformed response."


def for_shape(state: FitState) -> str:
    if state.design.shape is None:
        return 'Try shape="learned", which bends the link.'
    return "Try a transformed response, or look for a missing term."


def _add_to_spread(state: FitState, labels: list[str]) -> str:
    present = [term.bare_label for term in state.design.spread_terms]
    return f'Try spread="{" + ".join([*present, *labels])}".'


def _names(term: Term) -> list[str]:
    return [factor.name for factor in term.factors]


def _spread_labels(state: FitState, name: str) -> list[str]:
    return [term.label for term in state.design.spread_terms if name in _names(term)]


def _terms_of(state: FitState, along: str) -> tuple[str, str, str | None]:
    """The covariate behind a grouping, its straight term, and its bent one if it can have one."""
    known = state.data.covariates
    if curve := next((name for name in known.curves if along.endswith(f" of {name}")), None):
        return curve, f"ff({curve})", f"sff({curve})"
    if along not in known.numbers:
        return along, f"C({along})", None
    return along, along, f"s({along})" if len(np.unique(known.numbers[along])) > 2 else None
