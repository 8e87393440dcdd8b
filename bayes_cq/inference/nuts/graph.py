"""The hierarchy as a PyMC model, written in PyTensor."""

from functools import partial
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from bayes_cq.arrays import Array
from bayes_cq.design.precision import Precision
from bayes_cq.inference.mode import Mode
from bayes_cq.inference.nuts.transform import WhiteningTransform
from bayes_cq.inference.nuts.whitening import Whitening
from bayes_cq.inference.problem import Problem
from bayes_cq.links import LINKS
from bayes_cq.prior import Exponential, Gamma, HalfStudentT

# For each hyperprior: its variable's name, PyMC's distribution, and our names for its parameters.
_FAMILIES: dict[type, tuple[str, Any, dict[str, str]]] = {
    HalfStudentT: ("sigma", pm.HalfStudentT, {"nu": "df", "sigma": "scale"}),
    Exponential: ("sigma_exponential", pm.Exponential, {"scale": "scale"}),
    Gamma: ("lam_gamma", pm.Gamma, {"alpha": "shape", "beta": "rate"}),
}


def build_graph(problem: Problem, mode: Mode) -> pm.Model:
    design, precision, likelihood = problem.design, problem.precision, problem.likelihood
    coords = {
        "penalty": precision.names,
        "coefficient": design.coefficient_names,
        "subject": np.arange(len(problem.data.response)),
        "threshold": design.thresholds.values,
    }
    with pm.Model(coords=coords) as graph:
        lam = pm.Deterministic("lam", _hyperpriors(precision, mode.point.log_lam), dims="penalty")
        theta = pm.Normal(
            "theta",
            sigma=1 / pt.sqrt(precision.fixed + lam @ precision.penalties),
            dims="coefficient",
            default_transform=WhiteningTransform(Whitening.at(mode)),
            initval=mode.point.mean,
        )
        model = likelihood.model
        blocks = zip(likelihood.sides, model.slices, model.shapes, strict=True)
        along_y = [pt.dot(side, theta[place].reshape(shape)) for side, place, shape in blocks]
        pm.CustomDist(
            "indicators",
            pt.concatenate(along_y, axis=1) @ model.all_bases.T,
            pm.Data("learning_rate", mode.rate) * likelihood.weights[:, None],
            logp=partial(_tempered_log_likelihood, design.link_name),
            random=partial(_draw_indicators, design.link_name),
            observed=likelihood.indicators(),
            dims=("subject", "threshold"),
        )
    return graph


def _hyperpriors(precision: Precision, log_lam: Array) -> Any:
    """λ for every penalty, from one random variable for each family."""
    hyperpriors: Any = precision.hyperpriors
    parts, order = [], []
    for family, (name, distribution, parameters) in _FAMILIES.items():
        if not (members := [j for j, h in enumerate(hyperpriors) if type(h) is family]):
            continue
        dim = "penalty" if len(members) == len(hyperpriors) else f"{name}_penalty"
        pm.modelcontext(None).add_coord(dim, [precision.names[j] for j in members])
        given = {
            theirs: np.array([getattr(hyperpriors[j], ours) for j in members])
            for theirs, ours in parameters.items()
        }
        power = hyperpriors[members[0]]._power
        variable = distribution(name, **given, dims=dim, initval=np.exp(power * log_lam[members]))
        parts.append(variable ** (1 / power))
        order += members
    return parts[0] if len(parts) == 1 else pt.concatenate(parts)[np.argsort(order)]


def _tempered_log_likelihood(link: str, below: Any, eta: Any, power: Any) -> Any:
    """Each indicator's Bernoulli log probability, times the learning rate and the row's weight."""
    signed = (2 * below - 1) * eta
    if link == "logit":
        return -power * pt.softplus(-signed)
    if link == "probit":
        log_tail = pt.log(pt.erfcx(pt.abs(signed) / np.sqrt(2.0)) / 2) - pt.sqr(signed) / 2
        return power * pt.switch(signed < 0, log_tail, pt.log1p(-pt.exp(log_tail)))
    # The bounds change no value; they keep the gradient of the unused term finite.
    hazard = pt.exp(pt.clip(eta, -30.0, 100.0))
    log_cdf = pt.log(-pt.expm1(-pt.minimum(hazard, 100.0))) + pt.minimum(eta + 30.0, 0.0)
    return power * (below * log_cdf - (1 - below) * hazard)


def _draw_indicators(link: str, eta: Array, power: Array, rng: Any, size: Any) -> Array:
    """One uniform for each subject decides all of its indicators."""
    return (rng.random((*eta.shape[:-1], 1)) <= LINKS[link].cdf(eta)).astype(float)
