"""Small data sets and comparisons that several test modules use."""

import numpy as np
import pandas as pd

from bayes_cq.data.row_options import RowOptions
from bayes_cq.data.training import read_training
from bayes_cq.inference.pipeline import solve

TAU = [0.1, 0.5, 0.9]
ADDITIVE = {"spread": "none", "shape": "fixed"}


def shifted(n=200, seed=0, **columns):
    """y = 2x + a standard logistic error, with a noise covariate z."""
    rng = np.random.default_rng(seed)
    x, z = rng.normal(size=(2, n))
    return pd.DataFrame({"y": 2 * x + rng.logistic(size=n), "x": x, "z": z, **columns})


def assert_same(first, second, tolerance=1e-6):
    for name in ("estimate", "lower", "upper"):
        np.testing.assert_allclose(first[name], second[name], rtol=0, atol=tolerance)


def solved(model, data, weights=None, **outcome):
    """The mode, which holds the objective and the prior."""
    rows = read_training(model._parsed, data, RowOptions(weights=weights, **outcome))
    return solve(model._specification, rows)


def problem(model, data, weights=None):
    """The log-likelihood and prior precision that the engines get."""
    found = solved(model, data, weights)
    return found.objective, found.marginal.precision


def dense_design(model, sides):
    """The matrix with a row for each (subject, threshold), which the package never builds."""
    return np.hstack([np.kron(a, b) for a, b in zip(sides, model.bases, strict=True)])


def central_difference(function, point, step=1e-5):
    steps = step * np.eye(len(point))
    return np.array([(function(point + s) - function(point - s)) / (2 * step) for s in steps])
