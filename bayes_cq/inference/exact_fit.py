"""Set up a fit by the exact likelihood, and put its result in the form that all fits share.

The engines see the groups' log standard deviations ω as entries of θ. Results see them as λ.
"""

from dataclasses import replace

import numpy as np
import pandas as pd

from bayes_cq.data.observations import Observations
from bayes_cq.design.design import Design
from bayes_cq.design.precision import Precision, group_hyperpriors
from bayes_cq.inference.calibration import sandwich_adjustment
from bayes_cq.inference.exact import ExactObjective
from bayes_cq.inference.group_effects import GroupEffects
from bayes_cq.inference.mode import Mode
from bayes_cq.inference.posterior import Posterior
from bayes_cq.inference.problem import Problem
from bayes_cq.inference.quadrature import Anchor
from bayes_cq.inference.state import FitState
from bayes_cq.predictors.choice import predictor_of
from bayes_cq.specification.prior import Prior
from bayes_cq.support.arrays import Array
from bayes_cq.support.errors import DataError, OptionError

# ω's hyperprior is part of the objective. This only keeps ω finite under a flat one.
_OMEGA_PRECISION = 0.01
# A few degrees of freedom go to effects that are constant within clusters.
_CLUSTER_FREEDOM = 3


def exact_problem(
    design: Design, data: Observations, sides: list[Array], precision: Precision, prior: Prior
) -> Problem:
    hyperpriors = group_hyperpriors(design, data.weights.sum(), prior)
    objective, count = ExactObjective(design, data, sides, hyperpriors), len(hyperpriors)
    if count and data.sampled:
        raise OptionError("Sampling weights cannot be used with re(). Use cluster= for the groups.")
    if (
        data.cluster is not None
        and (pd.Series(data.cluster).groupby(objective.group).nunique() > 1).any()
    ):
        raise DataError(
            f"A group of {design.group_terms[0].label} lies in several clusters. Use clusters that "
            "hold whole groups, or a second re() term."
        )
    widened = replace(
        precision,
        penalties=np.pad(precision.penalties, [(0, 0), (0, count)]),
        fixed=np.append(precision.fixed, [_OMEGA_PRECISION] * count),
    )
    return Problem(data, design, widened, objective, None, hyperpriors)


def with_sandwich(problem: Problem, mode: Mode) -> Mode:
    """Widen the draws for clusters or sampling weights, which the likelihood ignores."""
    data, objective, theta = problem.data, problem.objective, mode.marginal.theta
    assert isinstance(objective, ExactObjective)
    if data.cluster is None and not data.sampled:
        return mode
    first = np.unique(objective.group, return_index=True)[1]
    cluster = np.arange(len(first)) if data.cluster is None else data.cluster[first]
    counts = np.ones(len(first)) if problem.design.group_terms else data.counts
    sums, own = np.zeros((cluster.max() + 1, len(theta))), np.zeros((len(theta),) * 2)
    for groups, gradients in objective.group_gradients(theta):
        np.add.at(sums, cluster[groups], gradients)
        own += gradients.T @ (gradients / counts[groups, None])
    variance = sums.T @ sums
    if not data.sampled:
        # The model's own variance, and the observed products of different subjects in a cluster.
        variance = mode.marginal.information + (variance - own) * len(sums) / max(
            len(sums) - _CLUSTER_FREEDOM, len(sums) / 2
        )
    return replace(
        mode, adjustment=sandwich_adjustment(mode.point.factor, 1.0, variance, mode.point.diagonal)
    )


def as_results_see_it(problem: Problem, posterior: Posterior) -> tuple[Precision, Posterior]:
    design, precision, objective = problem.design, problem.precision, problem.objective
    if not isinstance(objective, ExactObjective) or not design.group_terms:
        return precision, posterior
    size, count, anchors = design.size, len(design.group_terms), objective.anchors
    parts = (
        np.concatenate([getattr(a, name) for a in anchors]) for name in ("mean", "root", "slopes")
    )

    def moved(theta: Array, lam: Array) -> tuple[Array, Array]:
        return theta[..., :size].copy(), np.concatenate(
            [lam, np.exp(-2 * theta[..., size:])], axis=-1
        )

    theta, lam = moved(posterior.theta, posterior.lam)
    theta_estimate, lam_estimate = moved(posterior.theta_estimate, posterior.lam_estimate)
    order = np.r_[:size, size + count : size + lam.shape[-1], size : size + count]
    return Precision(
        (*precision.owners, *((term.label, "group") for term in design.group_terms)),
        np.pad(precision.penalties[:, :size], [(0, count), (0, 0)]),
        precision.fixed[:size],
        precision.hyperpriors + problem.group_hyperpriors,
    ), replace(
        posterior,
        theta=theta,
        lam=lam,
        theta_estimate=theta_estimate,
        lam_estimate=lam_estimate,
        edf=posterior.edf[:size],
        adjustment=None
        if posterior.adjustment is None
        else posterior.adjustment[:size, :size].copy(),
        diagnostics={name: values[order] for name, values in posterior.diagnostics.items()},
        groups=GroupEffects(anchors[0].theta, *parts),
    )


def exact_objective_of(state: FitState) -> ExactObjective:
    """The objective of a finished fit, ready to be evaluated near its estimate."""
    design, groups = state.design, state.posterior.groups
    objective = ExactObjective(
        design, state.data, predictor_of(design).sides(design.recover(state.data.covariates))
    )
    if groups is None:
        objective.anchor_at(state.posterior.theta_estimate, np.zeros(len(objective.group)))
    else:
        places = (np.unique(objective.group[rows]) for rows in objective.rows)
        objective.anchors = [
            Anchor(groups.theta, groups.mean[g], groups.root[g], groups.slopes[g]) for g in places
        ]
    return objective
