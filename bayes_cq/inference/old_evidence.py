"""Fits saved in formats 1 to 4 kept no evidence, so their mode is found once more."""

from dataclasses import replace
from weakref import WeakKeyDictionary

import numpy as np

from bayes_cq.design.precision import Precision
from bayes_cq.inference.objectives.choice import objective_of_fit
from bayes_cq.inference.outcome.evidence import Evidence
from bayes_cq.inference.outcome.state import FitState
from bayes_cq.inference.search.mode import Start, find_mode
from bayes_cq.plan.dependence import Dependence

_FOUND: WeakKeyDictionary[FitState, Evidence] = WeakKeyDictionary()


def evidence_of(state: FitState) -> Evidence:
    if state.evidence is None and state not in _FOUND:
        _FOUND[state] = _found_again(state)
    return state.evidence or _FOUND[state]


def _found_again(state: FitState) -> Evidence:
    design, posterior, saved = state.design, state.posterior, state.precision
    is_learned = posterior.adjustment is not None and not design.exact
    if is_learned or design.exact:
        found = Dependence.of(design.formula_terms, design.curve_models, state.data)
        design = replace(
            design, dependence=replace(found, correlations=design.dependence.correlations)
        )
    objective = objective_of_fit(replace(state, design=design))
    own = slice(len(saved.owners) - len(design.group_terms))
    precision = Precision(
        saved.owners[own], saved.penalties[own], saved.fixed, saved.hyperpriors[own]
    )
    theta = posterior.with_group_scales(posterior.own_estimate, posterior.lam_estimate)
    start = Start((theta,), np.log(posterior.lam_estimate[own]), posterior.learning_rate)
    rate = None if is_learned else posterior.learning_rate
    evidence = find_mode(objective, objective.widened(precision), rate, start).evidence
    assert evidence is not None
    return evidence if posterior.between is None else evidence.with_copies(posterior.between)
