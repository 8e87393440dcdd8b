"""Look for misfits that a fit can hide, by fitting a richer model and testing what that adds.

Variation along y can mimic an effect on one tail, and a bent spread can mimic a bent effect. The
fit's own residuals then hardly show what is left.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from bayes_cq.checks.jobs import Refits
from bayes_cq.checks.remedies import in_formula
from bayes_cq.inference.outcome.state import FitState
from bayes_cq.results.effects.term_tests import TermTests, verdict
from bayes_cq.specification.specification import Specification
from bayes_cq.support.errors import FormulaError, collected_warnings

# The chances of a false alarm, over all terms.
_FALSE_TAILS, _FALSE_BENDS = 0.03, 0.005
# A bend in the log spread with a smaller σ can hide little, and is not worth another fit.
_LARGE_BEND = 0.5


def hidden_findings(specification: Specification, state: FitState) -> Iterator[str]:
    yield from _bent_effects(specification, state)
    yield from _tails(specification, state)


def _tests(specification: Specification, state: FitState, **changes: Any) -> TermTests:
    richer = replace(specification, prior=replace(specification.prior, effects={}), **changes)
    with collected_warnings():
        return TermTests(Refits().fit(richer, state.data, 20))


def _bent_effects(specification: Specification, state: FitState) -> Iterator[str]:
    written = {term.label: in_formula(term) for term in state.design.formula_terms}
    smooth = [
        f"s({written[label]})"
        for (label, direction), lam in zip(
            state.precision.owners, state.posterior.lam_estimate, strict=True
        )
        if direction == "spread_bend" and lam**-0.5 > _LARGE_BEND and label in written
    ]
    if not smooth:
        return
    formula = " + ".join([specification.formula, *(f"const({term})" for term in smooth)])
    try:
        tests = _tests(specification, state, formula=formula)
    except FormulaError:
        # The formula has such a term already, or allows none.
        return
    known = set(state.design.labels)
    added = [term.label for term in tests.state.design.formula_terms if term.label not in known]
    for term, label in zip(smooth, added, strict=False):
        if verdict(tests.parts(label), "p_null")[0] * len(smooth) < _FALSE_BENDS:
            yield f"The spread is standing in for an effect that bends. Try {term}."


def _tails(specification: Specification, state: FitState) -> Iterator[str]:
    if specification.tails != "none" or state.design.shape is None:
        return
    tests = _tests(specification, state, tails="auto")
    tails = tests.design.tail_terms
    if found := [
        in_formula(tail.term)
        for tail in tails
        if verdict(tests.parts(tail.label), "p_tails")[0] * len(tails) < _FALSE_TAILS
    ]:
        seen = f"One tail moves more with {' and '.join(found)} than a shift and a spread allow."
        yield f'{seen} Try tails="{" + ".join(found)}".'
