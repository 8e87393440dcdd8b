"""Pool the fits to imputed copies of one table."""

from dataclasses import replace
from typing import Any

import numpy as np

from bayes_cq.inference.outcome.evidence import Evidence
from bayes_cq.inference.outcome.state import FitState
from bayes_cq.plan.choices import Choice


def pooled(states: list[FitState]) -> FitState:
    """The first's rows, with the draws of all. Their spread is Rubin's total variance."""
    if (count := len(states)) == 1:
        return states[0]
    first, each = states[0], [state.posterior for state in states]
    estimates = np.array([own.theta_estimate for own in each])
    departures = (estimates - estimates.mean(axis=0)) * np.sqrt((count + 1) / (count - 1))
    moves = estimates.mean(axis=0) + departures - estimates
    # Each chain of NUTS stays a chain.
    axis, worst = int(not first.posterior.sample_stats), {"r_hat": np.max}
    reported = [
        own.draws.reshape(own.theta.shape) + move for own, move in zip(each, moves, strict=True)
    ]
    posterior = replace(
        first.posterior,
        theta=np.concatenate([own.theta for own in each], axis),
        lam=np.concatenate([own.lam for own in each], axis),
        reported=np.concatenate(reported, axis),
        reported_lam=np.concatenate(
            [own.lam_with_estimate[1:].reshape(own.lam.shape) for own in each], axis
        ),
        theta_estimate=estimates.mean(axis=0),
        unmoved=np.mean([own.own_estimate for own in each], axis=0),
        lam_estimate=np.exp(np.mean([np.log(own.lam_estimate) for own in each], axis=0)),
        edf=np.mean([own.edf for own in each], axis=0),
        problems=tuple(dict.fromkeys(problem for own in each for problem in own.problems)),
        sample_stats={
            k: np.concatenate([own.sample_stats[k] for own in each]) for k in each[0].sample_stats
        },
        diagnostics={
            k: worst.get(k, np.min)([own.diagnostics[k] for own in each], axis=0)
            for k in each[0].diagnostics
        },
        rejected=float(np.mean([own.rejected for own in each])),
    )
    reason = (
        "Each was fitted under the plan of the first, whose rows are kept, and the draws pooled."
    )
    choice = Choice("imputed copies", str(count), reason, "data", True)
    return replace(
        first,
        design=replace(first.design, choices=(*first.design.choices, choice)),
        posterior=posterior,
        evidence=_mean_evidence([state.evidence for state in states]),
    )


def _mean_evidence(each: list[Any]) -> Evidence:
    parts = ("mode", "diagonal", "information", "variance", "freedom")
    mean = replace(each[0], **{n: np.mean([getattr(e, n) for e in each], axis=0) for n in parts})
    departures, count = np.array([own.mode for own in each]) - mean.mode, len(each)
    return mean.with_copies(departures * np.sqrt((1 + 1 / count) / (count - 1)))
