"""Sample the hierarchy, and check the run."""

import sys
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr
from arviz_stats.base import array_stats

from bayes_cq.inference.outcome.posterior import Posterior
from bayes_cq.inference.search.mode import Mode
from bayes_cq.specification.sampling import Sampling
from bayes_cq.support.arrays import Array
from bayes_cq.support.errors import BayesCQWarning, DataWarning, OptionError, warn
from bayes_cq.support.imports import import_quietly

_MOST_R_HAT = 1.01
_LEAST_ESS = 400
# Under selection a term's edf is mostly zero and at times one, so a mean of few draws is noisy.
_EDF_DRAWS = 200
# In posterior deviations, as a root mean square.
_FARTHEST = 5.0
# ArviZ's names for the sampler's statistics, where nutpie's differ.
_RENAMED = {"logp": "lp", "depth": "tree_depth", "mean_tree_accept": "acceptance_rate"}
_STATISTICS = ("diverging", "energy", "n_steps", "step_size", *_RENAMED.values())


def sample_posterior(mode: Mode, sampling: Sampling, rng: np.random.Generator) -> Posterior:
    """Draw θ and λ by NUTS, at the learning rate of the empirical-Bayes ``mode``."""
    try:
        engine = import_quietly(f"bayes_cq.inference.nuts.with_{sampling.sampler}")
    except ImportError as error:
        if sampling.sampler == "pymc":
            raise
        warn(
            f"This nutpie cannot be used ({error}), so PyMC samples instead, more slowly. To "
            "silence this, set sampler to 'pymc'.",
            BayesCQWarning,
        )
        engine = import_quietly("bayes_cq.inference.nuts.with_pymc")
    divergences = []
    for turn, acceptance in enumerate(sampling.acceptances):
        if turn and sampling.progress:
            print("A transition diverged. Sampling again, with shorter steps.", file=sys.stderr)
        settings = replace(sampling, target_accept=acceptance)
        theta, lam, reported = engine.run(mode, settings, int(rng.integers(2**31)))
        divergences.append(int(reported["diverging"].sum()))
        if not divergences[-1]:
            break
    found = _posterior(mode, theta, lam, reported, f"from {acceptance:g} ")
    return replace(found, dropped_divergences=sum(divergences[:-1]))


def posterior_from_trace(mode: Mode, trace: Any) -> Posterior:
    """From a user's own sample of the PyMC model, which may have more variables than ours."""
    parts = []
    for name, dim, labels in (
        ("theta", "coefficient", mode.objective.design.parameter_names),
        ("lam", "penalty", mode.marginal.precision.names),
    ):
        try:
            part = trace["posterior"][name].transpose("chain", "draw", dim)
        except (KeyError, TypeError, ValueError, IndexError):
            raise OptionError(
                f"The trace's posterior must hold {name!r} over {dim!r}. Pass what pm.sample "
                "returns for to_pymc's model."
            ) from None
        if list(part[dim].to_numpy()) != labels:
            raise OptionError(
                f"The trace's {name!r} is of another model. Give from_pymc the formula, data and "
                "options that to_pymc had."
            )
        parts.append(np.array(part, dtype=float, order="C"))
    scores = mode.point.factor.lower.T @ (parts[0].mean(axis=(0, 1)) - mode.point.mean)
    if np.mean(scores**2) > _FARTHEST**2:
        warn(
            "The trace lies far from this model's fit to these data. Check that to_pymc had the "
            "same data.",
            DataWarning,
        )
    found = _posterior(mode, parts[0], parts[1], getattr(trace, "sample_stats", xr.Dataset()), "")
    if "shift" not in trace["posterior"]:
        return found
    return replace(
        found, shift=np.array(trace["posterior"]["shift"].transpose("chain", "draw", ...))
    )


def _posterior(mode: Mode, theta: Array, lam: Array, reported: Any, acceptance: str) -> Posterior:
    found = {_RENAMED.get(name, name): part for name, part in reported.data_vars.items()}
    statistics = {name: found[name].to_numpy() for name in _STATISTICS if name in found}
    statistics.setdefault("diverging", np.zeros(lam.shape[:2], dtype=bool))
    diagnostics = _diagnose(np.concatenate([theta, np.log(lam)], axis=-1))

    log_lam = np.log(lam).reshape(-1, lam.shape[-1])
    edf = [mode.marginal.at(draw).edf for draw in log_lam[:: max(len(log_lam) // _EDF_DRAWS, 1)]]
    names = [
        *mode.objective.design.parameter_names,
        *(f"λ of {n}" for n in mode.marginal.precision.names),
    ]
    return Posterior(
        method="nuts",
        theta=theta,
        lam=lam,
        theta_estimate=theta.mean(axis=(0, 1)),
        lam_estimate=np.exp(np.median(log_lam, axis=0)),
        edf=np.mean(edf, axis=0),
        learning_rate=mode.rate,
        problems=mode.problems + _problems(diagnostics, statistics["diverging"], names, acceptance),
        sample_stats=statistics,
        diagnostics=diagnostics,
    )


def _diagnose(draws: Array) -> dict[str, Array]:
    """Rank-normalised R-hat and effective sample sizes of (chain, draw, ·)."""
    if len(draws) == 1:
        # ArviZ wants two chains, so the halves of a lone one stand in.
        half = draws.shape[1] // 2
        draws = draws[0, : 2 * half].reshape(2, half, -1)
    axes = {"chain_axis": 0, "draw_axis": 1}
    with np.errstate(divide="ignore", invalid="ignore"):
        return {
            "r_hat": array_stats.rhat(draws, **axes),
            "ess_bulk": array_stats.ess(draws, method="bulk", **axes),
            "ess_tail": array_stats.ess(draws, method="tail", prob=(0.05, 0.95), **axes),
        }


def _problems(
    diagnostics: dict[str, Array], diverging: Array, names: list[str], acceptance: str
) -> tuple[str, ...]:
    found = []
    if diverging.any():
        found.append(
            f"{diverging.sum()} of {diverging.size} NUTS transitions diverged, so the draws may "
            f"miss part of the posterior. Raise target_accept {acceptance}"
            "toward 1, or use a tighter prior."
        )
    r_hat = np.nan_to_num(diagnostics["r_hat"], nan=np.inf)
    if r_hat.max() > _MOST_R_HAT:
        found.append(
            f"The chains disagree: R-hat is {r_hat.max():.3f} for {names[r_hat.argmax()]}, above "
            f"{_MOST_R_HAT}. Raise tune and draws."
        )
    ess = np.nan_to_num(np.minimum(diagnostics["ess_bulk"], diagnostics["ess_tail"]))
    if ess.min() < _LEAST_ESS:
        found.append(
            f"The effective sample size is {ess.min():.0f} for {names[ess.argmin()]}, below "
            f"{_LEAST_ESS}, so band limits are noisy. Raise draws or chains."
        )
    return tuple(found)
