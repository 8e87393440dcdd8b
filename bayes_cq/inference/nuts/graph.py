"""The hierarchy as a PyMC model, written in PyTensor."""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from bayes_cq.design.precision import Precision
from bayes_cq.inference.nuts.tensor_likelihoods import OBSERVERS
from bayes_cq.inference.nuts.transform import WhiteningTransform
from bayes_cq.inference.nuts.whitening import Whitening
from bayes_cq.inference.search.mode import Mode
from bayes_cq.specification.hyperpriors import Exponential, Gamma, HalfStudentT

# For each hyperprior: its variable's name, PyMC's distribution, and our names for its parameters.
_FAMILIES: dict[type, tuple[str, Any, dict[str, str]]] = {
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


def _hyperpriors(precision: Precision) -> Any:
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
        variable = distribution(name, **given, dims=dim)
        parts.append(variable ** (1 / power))
        order += members
    return parts[0] if len(parts) == 1 else pt.concatenate(parts)[np.argsort(order)]
