"""The engines see the groups' log standard deviations ω as entries of θ. Results see them as λ."""

from dataclasses import replace

import numpy as np

from bayes_cq.design.design import Design
from bayes_cq.design.precision import Precision
from bayes_cq.inference.outcome.group_effects import GroupEffects
from bayes_cq.inference.outcome.posterior import Posterior
from bayes_cq.specification.hyperpriors import Hyperprior
from bayes_cq.support.arrays import Array


def with_scales_as_lam(
    design: Design,
    precision: Precision,
    posterior: Posterior,
    hyperpriors: tuple[Hyperprior | None, ...],
    effects: GroupEffects,
) -> tuple[Precision, Posterior]:
    size, count, adjustment = design.size, len(hyperpriors), posterior.adjustment

    def moved(theta: Array, lam: Array) -> tuple[Array, Array]:
        return theta[..., :size].copy(), np.append(lam, np.exp(-2 * theta[..., size:]), axis=-1)

    theta, lam = moved(posterior.theta, posterior.lam)
    theta_estimate, lam_estimate = moved(posterior.theta_estimate, posterior.lam_estimate)
    reported = reported_lam = None
    if posterior.reported is not None:
        reported, reported_lam = moved(
            posterior.draws.reshape(posterior.theta.shape), posterior.lam
        )
    order = np.r_[:size, size + count : size + lam.shape[-1], size : size + count]
    return Precision(
        (*precision.owners, *((term.label, "group") for term in design.group_terms)),
        np.pad(precision.penalties[:, :size], [(0, count), (0, 0)]),
        precision.fixed[:size],
        precision.hyperpriors + hyperpriors,
    ), replace(
        posterior,
        theta=theta,
        lam=lam,
        theta_estimate=theta_estimate,
        lam_estimate=lam_estimate,
        edf=posterior.edf[:size],
        adjustment=None if adjustment is None else adjustment[:size, :size].copy(),
        diagnostics={name: values[order] for name, values in posterior.diagnostics.items()},
        groups=effects,
        unmoved=None if posterior.unmoved is None else posterior.unmoved[:size],
        reported=reported,
        reported_lam=reported_lam,
    )
