"""A fit as ArviZ data."""

from typing import Any

import numpy as np
import xarray as xr

from bayes_cq.inference.exact_fit import exact_objective_of
from bayes_cq.inference.log_likelihood import LogLikelihood
from bayes_cq.inference.problem import objective_of
from bayes_cq.inference.state import FitState
from bayes_cq.support.arrays import Array
from bayes_cq.support.errors import OptionError
from bayes_cq.support.imports import import_quietly
from bayes_cq.version import __version__

_MOST_LOG_LIKELIHOODS = 200_000_000
_SAMPLE = ("chain", "draw")


def to_arviz(state: FitState, log_likelihood: bool) -> Any:
    data, design, precision, posterior = (
        state.data,
        state.design,
        state.precision,
        state.posterior,
    )
    theta, lam = posterior.theta, posterior.lam
    sample = {dim: np.arange(size) for dim, size in zip(_SAMPLE, theta.shape, strict=False)}
    parameters = sample | {"coefficient": design.coefficient_names, "penalty": precision.names}
    attrs = {
        "inference_library": "bayes_cq",
        "inference_library_version": __version__,
        "learning_rate": posterior.learning_rate,
    }

    def of_parameters(of_theta: Any, of_lam: Any) -> xr.Dataset:
        parts = {
            "theta": ((*_SAMPLE, "coefficient"), of_theta),
            "lam": ((*_SAMPLE, "penalty"), of_lam),
        }
        return xr.Dataset(parts, parameters, attrs).copy(deep=True)

    diagonal = precision.diagonal(np.log(lam))
    name, subject = data.response_name, {"subject": np.arange(len(data.response))}
    name = "response" if name in (*_SAMPLE, "subject") else name.replace("/", "_")
    groups = {
        "posterior": of_parameters(theta, lam),
        "log_prior": of_parameters(
            (np.log(diagonal / (2 * np.pi)) - diagonal * theta**2) / 2, log_hyperpriors(state)
        ),
        "observed_data": xr.Dataset({name: ("subject", data.response.copy())}, subject),
    }
    if posterior.sample_stats:
        statistics = {key: (_SAMPLE, part.copy()) for key, part in posterior.sample_stats.items()}
        groups["sample_stats"] = xr.Dataset(statistics, sample, attrs)
    if log_likelihood:
        terms = subject_log_likelihood(state)
        groups["log_likelihood"] = xr.Dataset(
            {name: ((*_SAMPLE, "subject"), terms)}, sample | subject
        )
    arviz = import_quietly("arviz")
    # Before 1.0, ArviZ's functions take only its own container.
    if arviz.__version__.startswith("0."):
        return arviz.InferenceData(**groups)
    return xr.DataTree.from_dict(groups)


def log_hyperpriors(state: FitState) -> Array:
    """Each hyperprior's log density, on the scale it is stated on, as (chain, draw, penalty)."""
    log_lam = np.moveaxis(np.log(state.posterior.lam), -1, 0)
    pairs = zip(state.precision.hyperpriors, log_lam, strict=True)
    return np.stack([0 * x if h is None else h._log_stated_density(x) for h, x in pairs], axis=-1)


def subject_log_likelihood(state: FitState) -> Array:
    """Each subject's term in the tempered posterior, so that leaving it out removes it whole."""
    data, design, posterior = state.data, state.design, state.posterior
    thetas = posterior.theta.reshape(-1, posterior.theta.shape[-1])
    if len(thetas) * len(data.response) > _MOST_LOG_LIKELIHOODS:
        raise OptionError(
            f"The log-likelihood of {len(data.response)} subjects in {len(thetas)} draws is too "
            "large to hold. Pass log_likelihood=False."
        )
    objective: LogLikelihood
    if design.exact:
        objective = exact_objective_of(state)
        thetas = posterior.with_group_scales(thetas, posterior.lam.reshape(len(thetas), -1))
    else:
        objective = objective_of(design, data)
    terms = np.array([objective.by_subject(theta) for theta in thetas])
    terms *= posterior.learning_rate * data.weights
    if posterior.relative_rates is not None:
        terms *= posterior.relative_rates
    return terms.reshape(*posterior.theta.shape[:2], -1)
