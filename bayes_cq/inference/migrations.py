"""Bring older saved fits up to date: their structure, then their state, and last their evidence."""

from dataclasses import replace
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from bayes_cq.design.precision import Precision
from bayes_cq.inference.objectives.choice import objective_of_fit
from bayes_cq.inference.outcome.evidence import Evidence
from bayes_cq.inference.outcome.state import FitState
from bayes_cq.inference.search.calibration import sandwiched
from bayes_cq.inference.search.mode import Start, find_mode
from bayes_cq.plan.choices import Choice
from bayes_cq.plan.dependence import Dependence
from bayes_cq.support.arrays import Array
from bayes_cq.terms.random_intercept import grouping_of

_FOUND: WeakKeyDictionary[FitState, Evidence] = WeakKeyDictionary()


def migrated_structure(structure: Any, arrays: dict[str, Array], version: int) -> Any:
    """An older file's structure, as the current format would have it. It may add ``arrays``."""
    model = structure["fields"]["model"]["fields"]
    if version < 5:
        # There was one way of clustering, and only time had a place in the design.
        state = structure["fields"]["fitted"]["fields"]
        data, design = state["data"]["fields"], state["design"]["fields"]
        cluster = data.pop("cluster")
        data["clusters"] = {"mapping": {"cluster": cluster} if cluster else {}}
        state["effect_priors"] = model["prior"]["fields"].get("effects", {"mapping": {}})
        if correlations := design.pop("autocorrelations", None):
            fields = {"correlations": correlations}
            design["dependence"] = {"record": "dependence", "fields": fields}
    if version < 4:
        # No model had tails, and refits must still be that model.
        model["tails"] = "none"
        arrays["knots"] = 3 * np.sinh(np.linspace(-1.6, 1.6, 9))
        design["knot_logits"] = {"array": "knots"}
    if version < 2:
        # Every model was additive, on the indicators. Where "auto" now means more, refits must
        # still be that model.
        prior = model["prior"]["fields"]
        if model["learning_rate"] == "auto" and prior["hyperprior"] and prior["unpenalized_scale"]:
            model |= {"spread": "none", "shape": "fixed", "likelihood": "indicators"}
    return structure


def migrated_state(state: FitState) -> FitState:
    design, posterior = state.design, state.posterior
    if posterior.reported is None and posterior.adjustment is not None:
        # The sandwich was applied on use.
        posterior = posterior.moved_to(sandwiched(posterior.with_estimate, posterior.adjustment))
    if not design.choices:
        shown = [
            ("axis", "stretched" if design.thresholds.width else "plain", "Grid(axis=)"),
            ("grid", design.thresholds.in_words, "grid="),
            ("likelihood", "exact" if design.exact else "indicators", "likelihood="),
            ("shape", "learned" if design.shape else "fixed", "shape="),
        ]
        reason = "The version that made this fit kept no reasons."
        choices = tuple(Choice(name, value, reason, argument) for name, value, argument in shown)
        has_slopes = any(len(t.factors) > 1 for t in design.formula_terms if grouping_of(t))
        design = replace(design, choices=choices, averages_own_groups=not has_slopes)
    return replace(state, design=design, posterior=posterior)


def evidence_of(state: FitState) -> Evidence:
    """Formats 1 to 4 kept none. Their mode is found once more, but only if a test needs it."""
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
