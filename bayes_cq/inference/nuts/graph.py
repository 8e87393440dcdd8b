"""The hierarchy as a PyMC model, written in PyTensor."""

import math
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from bayes_cq.design.precision import Precision
from bayes_cq.inference.nuts.tensor_likelihoods import OBSERVERS, of_log_lam
from bayes_cq.inference.nuts.transform import WhiteningTransform
from bayes_cq.inference.nuts.whitening import Whitening
from bayes_cq.inference.search.mode import Mode
from bayes_cq.specification.effect_prior import Normal
from bayes_cq.specification.hyperpriors import Exponential, FullSize, Gamma, HalfStudentT, forms_of
from bayes_cq.support.arrays import Array

# For each hyperprior: its variable's name, PyMC's distribution, and our names for its parameters.
_FAMILIES: dict[Any, tuple[str, Any, dict[str, str]]] = {
    HalfStudentT: ("sigma", pm.HalfStudentT, {"nu": "df", "sigma": "scale"}),
    Exponential: ("sigma_exponential", pm.Exponential, {"scale": "scale"}),
    Gamma: ("lam_gamma", pm.Gamma, {"alpha": "shape", "beta": "rate"}),
}


def build_graph(mode: Mode) -> pm.Model:
    design, precision, objective = mode.objective.design, mode.marginal.precision, mode.objective
    coords = {
        "penalty": precision.names,
        "coefficient": mode.objective.parameter_names,
        "subject": np.arange(len(mode.objective.data.response)),
        "threshold": design.thresholds.values,
    }
    with pm.Model(coords=coords) as graph:
        lam = pm.Deterministic("lam", _hyperpriors(precision), dims="penalty")
        theta = _normal_that_starts_at(
            mode, 1 / pt.sqrt(precision.fixed + lam @ precision.penalties)
        )
        shift = pm.Data("shift", np.zeros(len(mode.objective.data.response)), dims="subject")[
            :, None
        ]
        cells = OBSERVERS[type(objective)](objective, theta, shift, mode.rate)
        # Named but not recorded, since a trace of it would be a hundred times the data a draw.
        cells.name = "predictor"
        graph.add_named_variable(cells)
    return graph


def add_effect_priors(
    graph: pm.Model, mode: Mode, priors: list[Normal], values: Array, slopes: Array
) -> None:
    """Each effect is taken as linear in θ about the mode, where it has those values and slopes."""
    with graph:
        effects = values + pt.dot(slopes, (graph["theta"] - mode.point.mean)[: slopes.shape[1]])
        stated = pm.Normal.dist([prior.mean for prior in priors], [prior.sd for prior in priors])
        pm.Potential("effect_priors", pm.logp(stated, effects))


def _normal_that_starts_at(mode: Mode, deviations: Any) -> Any:
    """An initial value would bar PyMC from copying the model, so the start is a support point."""
    start = mode.point.mean
    return pm.CustomDist(
        "theta",
        deviations,
        dist=lambda sigma, size: pm.Normal.dist(0.0, sigma, size=size),
        logp=lambda value, sigma: pm.logp(pm.Normal.dist(0.0, sigma), value),
        support_point=lambda rv, size, sigma: pt.as_tensor(start),
        class_name="Normal",
        dims="coefficient",
        default_transform=WhiteningTransform(Whitening.at(mode)),
    )


def _scales(name: str, hyperpriors: list[Any], dim: str) -> Any:
    """σ, as one variable though its entries are of two families."""

    def draw(_: Any, rng: np.random.Generator, size: Any) -> Any:
        shape = tuple(size or ())[:-1]
        lam = [h._draw(math.prod(shape), rng) for h in hyperpriors]
        return np.column_stack(lam).reshape(*shape, -1) ** -0.5

    def log_density(sigma: Any, _: Any) -> Any:
        return of_log_lam(forms_of(hyperpriors), -2 * pt.log(sigma)) + pt.log(2 / sigma)

    start = np.array([h.rate**0.5 if type(h) is FullSize else h.scale for h in hyperpriors])
    return pm.CustomDist(
        name,
        start,
        logp=log_density,
        random=draw,
        support_point=lambda rv, size, start: start,
        class_name="Scale",
        dims=dim,
        default_transform=pm.distributions.transforms.log,
    )


def _hyperpriors(precision: Precision) -> Any:
    """λ for every penalty, from one random variable for each family."""
    hyperpriors: Any = precision.hyperpriors
    parts, order = [], []
    for family, (name, distribution, parameters) in _FAMILIES.items():
        kinds = (family, FullSize) if family is HalfStudentT else (family,)
        if not (members := [j for j, h in enumerate(hyperpriors) if type(h) in kinds]):
            continue
        dim = "penalty" if len(members) == len(hyperpriors) else f"{name}_penalty"
        pm.modelcontext(None).add_coord(dim, [precision.names[j] for j in members])
        own = [hyperpriors[j] for j in members]
        if any(type(h) is FullSize for h in own):
            variable = _scales(name, own, dim)
        else:
            given = {
                theirs: np.array([getattr(h, ours) for h in own])
                for theirs, ours in parameters.items()
            }
            variable = distribution(name, **given, dims=dim)
        parts.append(variable ** (1 / family._power))
        order += members
    return parts[0] if len(parts) == 1 else pt.concatenate(parts)[np.argsort(order)]
