"""A fit as ArviZ data."""

from typing import Any

import numpy as np
import xarray as xr

from bayes_cq.inference.outcome.state import FitState
from bayes_cq.results.quantiles.effect_priors import Effect, unit_effects
from bayes_cq.results.quantiles.responses import log_densities, one_for_each_draw
from bayes_cq.support.arrays import Array
from bayes_cq.support.errors import OptionError
from bayes_cq.support.imports import import_quietly
from bayes_cq.version import __version__

_MOST_LOG_LIKELIHOODS = 200_000_000
_MOST_UNASKED = 5_000_000
_LEVELS = np.array([0.1, 0.5, 0.9])
_SAMPLE = ("chain", "draw")


def to_arviz(state: FitState, log_likelihood: bool, predictive: bool | None) -> Any:
    data, posterior = state.data, state.posterior
    sample = {
        dim: np.arange(size) for dim, size in zip(_SAMPLE, posterior.theta.shape, strict=False)
    }
    attrs = {
        "inference_library": "bayes_cq",
        "inference_library_version": __version__,
        "learning_rate": posterior.learning_rate,
    }
    name, subject = data.response_name, {"subject": np.arange(len(data.response))}
    name = "response" if name in (*_SAMPLE, "subject") else name.replace("/", "_")

    def by_subject(values: Array) -> xr.Dataset:
        values = values.reshape(*posterior.theta.shape[:2], -1)
        return xr.Dataset({name: ((*_SAMPLE, "subject"), values)}, sample | subject)

    groups = {
        group: part.assign_coords(sample).assign_attrs(attrs)
        for group, part in _parameters(state).items()
    }
    groups["observed_data"] = xr.Dataset({name: ("subject", data.response.copy())}, subject)
    if posterior.sample_stats:
        statistics = {key: (_SAMPLE, part.copy()) for key, part in posterior.sample_stats.items()}
        groups["sample_stats"] = xr.Dataset(statistics, sample, attrs)
    if log_likelihood:
        if len(posterior.draws) * len(data.response) > _MOST_LOG_LIKELIHOODS:
            raise OptionError(
                f"The log-likelihood of {len(data.response)} subjects in {len(posterior.draws)} "
                "draws is too large to hold. Pass log_likelihood=False."
            )
        groups["log_likelihood"] = by_subject(log_densities(state))
    if predictive is None:
        predictive = len(posterior.draws) * len(data.response) <= _MOST_UNASKED
    if predictive:
        groups["posterior_predictive"] = by_subject(
            one_for_each_draw(state, None, np.random.default_rng(0))
        )

    arviz = import_quietly("arviz")
    # Before 1.0, ArviZ's functions take only its own container.
    if arviz.__version__.startswith("0."):
        return arviz.InferenceData(**groups)
    return xr.DataTree.from_dict(groups)


def _parameters(state: FitState) -> dict[str, xr.Dataset]:
    design, precision, posterior = state.design, state.precision, state.posterior
    shape, names, of_groups = (*posterior.theta.shape[:2], -1), design.coefficient_names, []
    for place, term in enumerate(design.group_terms):
        names += [f"{term.label}[{group},0]" for group in range(term.size)]
        of_groups.append(posterior.group_draws(np.arange(term.size))[:, place, 1:].T.reshape(shape))
    theta, sampled = (
        np.concatenate([own, *of_groups], axis=-1)
        for own in (posterior.draws.reshape(shape), posterior.theta)
    )
    # θ given λ is the model's structure, which power-scaling must leave alone.
    top = np.flatnonzero(~precision.penalties.any(axis=0))
    density, fixed = np.zeros(theta.shape), precision.fixed[top]
    density[..., top] = (np.log(fixed / (2 * np.pi)) - fixed * posterior.theta[..., top] ** 2) / 2
    coords = {"coefficient": names, "penalty": precision.names}
    of_theta, of_lam = ((*_SAMPLE, dim) for dim in coords)
    draws = xr.Dataset(
        {
            "theta": (of_theta, theta),
            "theta_sampled": (of_theta, sampled),
            "lam": (of_lam, posterior.lam.copy()),
        },
        coords,
    )
    if effects := {_title(state, e): own for e, own in unit_effects(state, _LEVELS).items()}:
        values = np.moveaxis(np.array(list(effects.values()))[..., 1:], -1, 0)
        draws = draws.assign_coords(covariate=list(effects), tau=_LEVELS)
        draws["quantile_effect"] = (
            (*_SAMPLE, "covariate", "tau"),
            values.reshape(*shape, len(_LEVELS)),
        )
    prior = xr.Dataset(
        {"theta": (of_theta, density), "lam": (of_lam, log_hyperpriors(state))}, coords
    )
    return {"posterior": draws, "log_prior": prior}


def _title(state: FitState, effect: Effect) -> str:
    if effect.level is None:
        return effect.name
    return f"{effect.name}: {state.data.levels[effect.name][0]} to {effect.level}"


def log_hyperpriors(state: FitState) -> Array:
    """Each hyperprior's log density, on the scale it is stated on, as (chain, draw, penalty)."""
    precision, log_lam = state.precision, np.log(state.posterior.lam)
    found = np.apply_along_axis(precision.log_hyperprior, -1, log_lam)[..., 0, :]
    # Each is stated on a power of λ. A flat one's density is 1.
    powers = np.array([h._power if h else 0.0 for h in precision.hyperpriors])
    return found - np.log(np.where(powers, abs(powers), 1.0)) - powers * log_lam
