"""Each likelihood as an observed PyMC variable."""

from functools import partial
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from bayes_cq.design.design import Design
from bayes_cq.inference.nuts.tensor_predictors import cells_of, sum_of_terms, through_form
from bayes_cq.inference.objectives.exact import ExactObjective
from bayes_cq.inference.objectives.indicators import IndicatorObjective
from bayes_cq.inference.objectives.intervals import Intervals
from bayes_cq.predictors.at_ends import AtEnds
from bayes_cq.predictors.choice import predictor_of
from bayes_cq.predictors.rising import knees_of, make_rising, spans
from bayes_cq.specification.links import Link, Logit, Probit
from bayes_cq.support.arrays import Array
from bayes_cq.terms.random_intercept import grouping_of


def of_log_lam(forms: Array, log_lam: Any) -> Any:
    """The hyperpriors' log densities, from their `forms_of`."""
    constant, slope, wall, steepness, tail, knee = forms.T
    walls = wall * pt.exp(steepness * log_lam)
    return constant + slope * log_lam - walls - tail * pt.softplus(-log_lam - knee)


def _indicators(objective: IndicatorObjective, theta: Any, shift: Any, rate: float) -> Any:
    likelihood, on_grid = objective.likelihood, objective.design.thresholds.with_margins[1]
    cells = cells_of(objective.predictor, objective.sides, theta, shift)
    powers = (pm.Data("learning_rate", rate) * likelihood.weights)[:, None]
    term, below = partial(_tempered_log_likelihood, likelihood.link), likelihood.below.astype(float)
    # The margins' indicators are the same for everyone, so they are folded into the others' terms.
    margins = np.delete(np.arange(below.shape[1]), on_grid)
    share = term(below[:, margins], cells[:, margins], powers).sum(axis=1, keepdims=True)
    pm.CustomDist(
        "indicators",
        cells := cells[:, on_grid],
        powers,
        share / (on_grid.stop - on_grid.start),
        logp=lambda below, eta, power, share: term(below, eta, power) + share,
        random=partial(_draw_indicators, likelihood.link),
        observed=below[:, on_grid],
        dims=("subject", "threshold"),
    )
    return cells


def _tempered_log_likelihood(link: Link, below: Any, eta: Any, power: Any) -> Any:
    """Each indicator's Bernoulli log probability, times the learning rate and the row's weight."""
    signed = (2 * below - 1) * eta
    if isinstance(link, Logit):
        return -power * pt.softplus(-signed)
    if isinstance(link, Probit):
        log_tail = pt.log(pt.erfcx(pt.abs(signed) / np.sqrt(2.0)) / 2) - pt.sqr(signed) / 2
        return power * pt.switch(signed < 0, log_tail, pt.log1p(-pt.exp(log_tail)))
    # The bounds change no value; they keep the gradient of the unused term finite.
    hazard = pt.exp(pt.clip(eta, -30.0, 100.0))
    log_cdf = pt.log(-pt.expm1(-pt.minimum(hazard, 100.0))) + pt.minimum(eta + 30.0, 0.0)
    return power * (below * log_cdf - (1 - below) * hazard)


def _draw_indicators(
    link: Link, eta: Array, power: Array, share: Array, rng: Any, size: Any
) -> Array:
    """One uniform for each subject decides all of its indicators."""
    return (rng.random((*eta.shape[:-1], 1)) <= link.cdf(eta)).astype(float)


def _intervals(objective: ExactObjective, theta: Any, shift: Any, rate: float) -> Any:
    """Here the groups' effects are variables."""
    design, likelihood = objective.design, objective.likelihood
    sides = [side[objective.subject] for side in objective.sides]
    count = len(objective.data.response)
    ends = AtEnds(design, sides, likelihood.positions)
    eta = pt.stack([pt.dot(side, theta[: side.shape[1]]) for side in ends.sides[:2]], axis=1)
    shift = shift[objective.subject]
    # Each step below the knee is raised, as in `predictors.rising`.
    knees = knees_of(design.thresholds)
    steps = sum_of_terms(design.step_model, sides[: len(design.blocks)], theta)
    short = pt.maximum(knees - steps, 0.0)
    lifts = short * short / (knees + short)
    eta = eta + (spans(design.thresholds, likelihood.positions) * lifts[:, None]).sum(axis=2)
    if design.group_terms:
        omega, model = theta[design.size :], pm.modelcontext(None)
        grouping = grouping_of(design.group_terms[0])
        assert grouping is not None
        model.add_coord("group", grouping.levels)
        model.add_coord("group_term", [term.label for term in design.group_terms])
        pm.Potential("group_hyperprior", of_log_lam(objective.forms, -2 * omega).sum())
        rows = pt.eye(len(design.group_terms))
        for place, pair in enumerate(design.correlated_pairs, design.correlation_slice.start):
            rows = pt.set_subtensor(rows[pair], pt.sinh(theta[place]))
        root = rows * (pt.exp(omega) / pt.sqrt(pt.sqr(rows).sum(axis=1)))[:, None]
        effects = pm.Normal("group_scores", dims=("group", "group_term")) @ root.T
        shift += (effects[objective.group] * objective.multipliers).sum(axis=1, keepdims=True)
    cells = through_form(design, ends.form_side, theta, eta + shift)
    # Any rows for a subject's entry go beside its own.
    parts = np.split(np.arange(len(objective.subject)), len(objective.subject) // count)
    pm.CustomDist(
        "response",
        pt.concatenate([cells[rows] for rows in parts], axis=1),
        theta[: design.size],
        shift[:count, 0],
        random=partial(_draw_responses, design, objective.sides),
        logp=lambda response, both, theta, shift: sum(
            _log_interval(likelihood[rows], both[..., 2 * j :]) for j, rows in enumerate(parts)
        ),
        signature="(e),(p),()->()",
        observed=objective.data.response,
        dims="subject",
    )
    return cells[:count]


def _draw_responses(
    design: Design, sides: list[Array], _: Array, theta: Array, shift: Array, rng: Any, size: Any
) -> Array:
    """As they would be with no censoring, and no delayed entry."""
    thresholds, rows = design.thresholds, np.arange(len(shift))
    curves = predictor_of(design).curve_draws(sides, theta.reshape(1, -1))
    eta = make_rising(curves.eta()[:, 0], thresholds) + shift[:, None]
    targets = curves.unbend(design.link.predictor(rng.random((len(rows), 1))))
    at = (eta < targets).sum(axis=1).clip(1, eta.shape[1] - 1) - 1
    shares = (targets[:, 0] - eta[rows, at]) / np.maximum(np.diff(eta)[rows, at], 1e-12)
    return thresholds.response_at(
        thresholds.positions[at] + shares * np.diff(thresholds.positions)[at]
    )


def _log_interval(likelihood: Intervals, cells: Any) -> Any:
    """log(F(b) − F(a)), times the row's weight. The cells already lie around the response."""
    low, high = cells[..., 0], cells[..., 1]
    below_low, below_high, above_low, above_high = (
        _tempered_log_likelihood(likelihood.link, below, end, 1.0)
        for below in (1, 0)
        for end in (low, high)
    )
    no_low, no_high = likelihood.open.T
    upper = above_low < below_high
    larger = pt.switch(upper, above_low, below_high)
    # An open interval's ends are equal, so it gets a stand-in that keeps the gradient finite.
    gap = pt.switch(no_low | no_high, -1.0, pt.switch(upper, above_high, below_low) - larger)
    between = larger + pt.log(-pt.expm1(pt.minimum(gap, 0.0)))
    value = pt.switch(no_low, below_high * ~no_high, pt.switch(no_high, above_low, between))
    return likelihood.weights * (value - likelihood.log_widths)


#: For each objective: what adds its observed variable to the model, and returns its cells.
OBSERVERS: dict[type, Any] = {IndicatorObjective: _indicators, ExactObjective: _intervals}
