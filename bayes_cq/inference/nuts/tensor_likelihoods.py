"""Each likelihood as an observed PyMC variable."""

from functools import partial
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from bayes_cq.inference.nuts.tensor_predictors import cells_of, sum_of_terms, through_shape
from bayes_cq.inference.objectives.exact import ExactObjective
from bayes_cq.inference.objectives.indicators import IndicatorObjective
from bayes_cq.inference.objectives.intervals import Intervals
from bayes_cq.predictors.at_ends import AtEnds
from bayes_cq.predictors.rising import knees_of, spans
from bayes_cq.specification.links import Link, Logit, Probit
from bayes_cq.support.arrays import Array
from bayes_cq.terms.random_intercept import grouping_of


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
    sides, count = (
        [side[objective.subject] for side in objective.sides],
        len(objective.data.response),
    )
    *ends, spread_side = AtEnds(design, sides, likelihood.positions).sides
    eta = pt.stack([pt.dot(side, theta[: side.shape[1]]) for side in ends], axis=1)
    eta = eta + shift[objective.subject]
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
        constant, slope, wall, steepness, tail, knee = objective.forms.T
        log_lam = -2 * omega
        density = (
            constant
            + slope * log_lam
            - wall * pt.exp(steepness * log_lam)
            - tail * pt.softplus(-log_lam - knee)
        )
        pm.Potential("group_hyperprior", density.sum())
        rows = pt.eye(len(design.group_terms))
        for place, pair in enumerate(design.correlated_pairs, design.correlation_slice.start):
            rows = pt.set_subtensor(rows[pair], pt.sinh(theta[place]))
        root = rows * (pt.exp(omega) / pt.sqrt(pt.sqr(rows).sum(axis=1)))[:, None]
        effects = pm.Normal("group_scores", dims=("group", "group_term")) @ root.T
        eta = eta + (effects[objective.group] * objective.multipliers).sum(axis=1, keepdims=True)
    cells = through_shape(design, spread_side, theta, eta)
    # Any rows for a subject's entry go beside its own.
    parts = np.split(np.arange(len(objective.subject)), len(objective.subject) // count)
    pm.CustomDist(
        "response",
        pt.concatenate([cells[rows] for rows in parts], axis=1),
        logp=lambda response, both: sum(
            _log_interval(likelihood[rows], both[..., 2 * j :]) for j, rows in enumerate(parts)
        ),
        signature="(e)->()",
        observed=objective.data.response,
        dims="subject",
    )
    return cells[:count]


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
