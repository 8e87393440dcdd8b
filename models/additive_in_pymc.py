"""The additive model of one number x, in plain PyMC, to copy and change.

It has the posterior of

    cq.Model("y ~ x", thresholds, learning_rate, prior=cq.Prior(shrink=False))

The draws are not calibrated, so take ``learning_rate`` from a default fit with the same thresholds.
"""

import numpy as np
import pymc as pm
from pytensor.tensor import TensorVariable
from scipy.interpolate import BSpline
from scipy.linalg import eigh


def basis(points: np.ndarray, size: int, derivative: int) -> tuple[np.ndarray, np.ndarray]:
    """Orthonormal cubic splines from smooth to rough, and each one's squared ``derivative``."""
    splines = BSpline(np.arange(-3, size + 1) / (size - 3), np.eye(size), 3)
    fine = (np.arange(20_000) + 0.5) / 20_000
    values, slopes = splines(fine), splines(fine, derivative)
    roughness, rotation = eigh(slopes.T @ slopes, values.T @ values)
    unit = (points - points[0]) / np.ptp(points)
    return splines(unit) @ rotation * len(fine) ** 0.5, roughness


def function_of_y(
    name: str, thresholds: np.ndarray, size: int, derivative: int, scale: float
) -> TensorVariable:
    """A free polynomial, and a rough part whose root mean square σ is learned."""
    functions, roughness = basis(thresholds, size, derivative)
    variances = 1 / roughness[derivative:]
    sigma = pm.HalfCauchy(f"sigma_{name}", scale)
    free = pm.Normal(f"free_{name}", 0, 100, shape=derivative)
    scores = pm.Normal(f"scores_{name}", shape=size - derivative)
    rough = sigma * np.sqrt(variances / variances.sum()) * scores
    curve = functions[:, :derivative] @ free + functions[:, derivative:] @ rough
    return pm.Deterministic(name, curve, dims="threshold")


def additive_model(
    x: np.ndarray, y: np.ndarray, thresholds: np.ndarray, learning_rate: float
) -> pm.Model:
    """logit P(Y ≤ y | x) = baseline(y) + x · effect(y), for a standardised x."""
    with pm.Model(coords={"threshold": thresholds}) as model:
        # The baseline shrinks toward a straight line, and the effect toward a pure shift.
        baseline = function_of_y("baseline", thresholds, size=20, derivative=2, scale=0.5)
        effect = function_of_y("effect", thresholds, size=5, derivative=1, scale=0.3)
        logits = baseline + ((x - x.mean()) / x.std())[:, None] * effect
        # All of a subject's indicators come from one response, so each counts for less than one.
        indicators = pm.logp(pm.Bernoulli.dist(logit_p=logits), y[:, None] <= thresholds)
        pm.Potential("tempered", learning_rate * indicators.sum())
    return model


if __name__ == "__main__":
    rng = np.random.default_rng(0)
    x = rng.normal(size=100)
    y = x + rng.logistic(size=100)
    trace = pm.sample(model=additive_model(x, y, np.linspace(-4, 4, 20), learning_rate=0.15))
    print(trace.posterior["effect"].mean(("chain", "draw")).to_pandas())
