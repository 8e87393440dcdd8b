"""Learn the terms of log σ."""

from dataclasses import replace

import numpy as np

from bayes_cq.design.design import Design
from bayes_cq.design.learner import Learner
from bayes_cq.design.terms.bent import Bent
from bayes_cq.design.terms.term import Term
from bayes_cq.specification.formula import Formula, TermSpec

# With fewer subjects than this for each number, the data can hardly show a bend in their spread.
_SUBJECTS_PER_BEND = 100


def spread_terms(formula: Formula, design: Design, learner: Learner) -> tuple[Term, ...]:
    """``design`` holds the formula's own terms."""
    terms = {spec.label: _as_written(spec, formula, design, learner) for spec in formula.spread}
    lines = [spec.label for spec in formula.spread if _may_bend(spec, formula, learner)]
    weights = learner.data.weights
    if round(weights.sum()) >= _SUBJECTS_PER_BEND * len(lines):
        for label in lines:
            bent = Bent.of(terms[label].factors[0], learner.recovered, weights, learner.stretch)
            terms[label] = replace(terms[label], factors=(bent,))
    return tuple(terms.values())


def _as_written(spec: TermSpec, formula: Formula, design: Design, learner: Learner) -> Term:
    # A covariate keeps one row in tables, whether or not the formula wraps it in const().
    twin = next((term for term in formula.terms if term.key == spec.key), spec)
    if formula.spread == formula.usual_spread:
        return replace(design.term(twin.label), y_basis=None)
    return learner.scaled(Term(twin.label, learner.factors(spec, formula.spread), None), {})


def _may_bend(spec: TermSpec, formula: Formula, learner: Learner) -> bool:
    """Whether the term is one number with room for a bend, which no other term gives it."""
    factor, *others = spec.factors
    if others or factor.kind or learner.data.role_of(factor) != "number":
        return False
    alone = [term for term in formula.spread if {f.name for f in term.factors} == {factor.name}]
    return len(alone) == 1 and len(np.unique(learner.recovered.numbers[factor.name])) > 2
