"""The hierarchy as a PyMC model, written in PyTensor."""

import re
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from bayes_cq.design.precision import Precision
from bayes_cq.inference.nuts.tensor_likelihoods import OBSERVERS
from bayes_cq.inference.nuts.transform import WhiteningTransform
from bayes_cq.inference.nuts.whitening import Whitening
from bayes_cq.inference.search.mode import Mode
from bayes_cq.specification.effect_prior import Normal
from bayes_cq.specification.hyperpriors import Exponential, Gamma, HalfStudentT
from bayes_cq.support.arrays import Array

# For each hyperprior: its variable's name, PyMC's distribution, and our names for its parameters.
_FAMILIES: dict[Any, tuple[str, Any, dict[str, str]]] = {
    HalfStudentT: ("sigma", pm.HalfStudentT, {"nu": "df", "sigma": "scale"}),
    Exponential: ("exponential_sigma", pm.Exponential, {"scale": "scale"}),
    Gamma: ("precision", pm.Gamma, {"alpha": "shape", "beta": "rate"}),
}


def build_graph(mode: Mode) -> pm.Model:
    """θ is one variable, since NUTS needs all terms whitened together. Each term names its part."""
    objective, precision = mode.objective, mode.marginal.precision
    design, count = objective.design, len(objective.data.response)
    coords: dict[str, Any] = {
        "penalty": precision.names,
        "coefficient": design.parameter_names,
        "subject": np.arange(count),
        "threshold": design.thresholds.values,
    }
    owners = np.append(design.owners, [term.label for term in design.group_terms])
    names = _variable_names(design.labels)
    with pm.Model(coords=coords) as graph:
        sigma = pm.Deterministic("sigma", _hyperpriors(precision, names) ** -0.5, dims="penalty")
        lam = pm.Deterministic("lam", sigma**-2, dims="penalty")
        theta = _normal_that_starts_at(mode, (precision.fixed + lam @ precision.penalties) ** -0.5)
        places = {name: np.flatnonzero(owners == label) for label, name in names.items()}
        for name, own in places.items():
            graph.add_coord(f"{name}_coefficient", [coords["coefficient"][at] for at in own])
        parts = [
            pm.Deterministic(f"theta_{name}", theta[own], dims=f"{name}_coefficient")
            for name, own in places.items()
        ]
        theta = pt.concatenate(parts)[np.argsort(np.concatenate([*places.values()]))]
        shift = pm.Data("shift", np.zeros(count), dims="subject")[:, None]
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


def _variable_names(labels: list[str]) -> dict[str, str]:
    """Words and underscores, which Graphviz and netCDF both take."""
    found: dict[str, str] = {}
    for label in labels:
        name = re.sub(r"\W+", "_", label).strip("_")
        found[label] = f"{name}_{len(found)}" if name in found.values() else name
    return found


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


def _hyperpriors(precision: Precision, names: dict[str, str]) -> Any:
    """λ for every penalty, from one random variable for each term and family."""
    model, lams = pm.modelcontext(None), []
    order: list[int] = []
    for label, name in names.items():
        own = {j: h for j, h in enumerate(precision.hyperpriors) if precision.owners[j][0] == label}
        parts, first = [], len(order)
        for family, (kind, distribution, parameters) in _FAMILIES.items():
            if members := [j for j, h in own.items() if isinstance(h, family)]:
                dim = f"{name}_{kind}_of"
                model.add_coord(dim, [precision.names[j] for j in members])
                given = {k: [getattr(own[j], v) for j in members] for k, v in parameters.items()}
                variable = distribution(f"{kind}_{name}", **given, dims=dim)
                parts.append(variable ** (1 / family._power))
                order += members
        if parts:
            model.add_coord(dim := f"{name}_penalty", [precision.names[j] for j in order[first:]])
            lams.append(pm.Deterministic(f"lam_{name}", pt.concatenate(parts), dims=dim))
    return pt.concatenate(lams)[np.argsort(order)]
