"""Simulated designs in which covariates do more than shift a logistic distribution."""

from collections.abc import Callable
from functools import partial

import numpy as np
import pandas as pd
from scipy import special
from scipy.special import ndtri

import bayes_cq as cq
from bayes_cq.support.arrays import Array

_TIMES = np.linspace(0, 1, 24)
_ANGLE = 2 * np.pi * _TIMES
_WAVES = [wave(k * _ANGLE) for k in (1, 2) for wave in (np.sin, np.cos)]
_FUNCTIONS = np.array([_TIMES**0, *(2**0.5 * wave for wave in _WAVES)])
SCORE_DEVIATIONS = np.array([1, 0.8, 0.6, 0.4, 0.3])

#: Each gives the quantiles at τ from x, the curve's signal u, and m = 2x + z + u.
DESIGNS: dict[str, Callable[..., Array]] = {
    "logistic": lambda tau, x, u, m: m + special.logit(tau) * 3**0.5 / np.pi,
    "normal": lambda tau, x, u, m: m + ndtri(tau),
    "skewed": lambda tau, x, u, m: m + 0.7 * special.gammaincinv(2, tau),
    "heavy": lambda tau, x, u, m: m + special.stdtrit(3, tau),
    "spread by x": lambda tau, x, u, m: m + np.exp(0.8 * x) * ndtri(tau),
    "spread by curve": lambda tau, x, u, m: m + np.exp(0.5 * u) * ndtri(tau),
    "wave": lambda tau, x, u, m: (
        m - 2 * x + 3 * np.sin(4 * x) + (0.3 + (1 + x) ** 2 / 3) * ndtri(tau)
    ),
    "log-normal": lambda tau, x, u, m: np.exp(0.4 * m + 0.4 * ndtri(tau)),
}
#: Most of these lie outside what the model can say exactly. In those named "long x", x is log-
#: normal.
FURTHER: dict[str, Callable[..., Array]] = {
    "long left tail": lambda tau, x, u, m: m - np.exp(-0.7 * ndtri(tau)),
    "uniform": lambda tau, x, u, m: m + 3.5 * tau,
    "two modes": lambda tau, x, u, m: m + _mixture(tau, (0.6, -0.8, 0.5), (0.4, 1.2, 0.6)),
    "outliers": lambda tau, x, u, m: m + _mixture(tau, (0.97, 0, 1), (0.03, 0, 10)),
    "spread by group": lambda tau, x, u, m: m + (0.6 + 1.2 * (m - 2 * x - u)) * ndtri(tau),
    "funnel": lambda tau, x, u, m: m + (1.2 + x) * ndtri(tau),
    "mild funnel": lambda tau, x, u, m: m + (1 + 0.5 * x) * ndtri(tau),
    "waist": lambda tau, x, u, m: m + (0.5 + 1.5 * x**2) * ndtri(tau),
    "skewed funnel": lambda tau, x, u, m: m + 0.5 * np.exp(0.6 * x) * special.gammaincinv(3, tau),
    "skew by x": lambda tau, x, u, m: m + np.sinh(np.arcsinh(ndtri(tau)) + 0.4 * x),
    "gamma": lambda tau, x, u, m: np.exp(0.3 * m) * special.gammaincinv(3, tau) / 3,
    "precise": lambda tau, x, u, m: m + 0.1 * ndtri(tau),
    "weak": lambda tau, x, u, m: 0.15 * m + ndtri(tau),
    "long x": lambda tau, x, u, m: m + ndtri(tau),
    "long x, funnel": lambda tau, x, u, m: m + (0.3 + 0.4 * x) * ndtri(tau),
    "long x, spread by mean": lambda tau, x, u, m: (m - u) * np.exp(0.4 * ndtri(tau)),
}
ALL = DESIGNS | FURTHER


def _mixture(tau: Array, *parts: tuple[float, float, float]) -> Array:
    """The quantiles of a mixture of normals, each given as its share, mean and deviation."""
    values = np.linspace(-50, 50, 20_001)
    cdf = sum(share * special.ndtr((values - mean) / sd) for share, mean, sd in parts)
    return np.interp(tau, cdf, values)


def with_curve(scores: Array) -> pd.DataFrame:
    """Five scores, and the exact curve ``w`` that has them."""
    columns = {f"score{k}": score for k, score in enumerate(scores.T, 1)}
    columns |= {f"w_{t:.6f}": w for t, w in zip(_TIMES, (scores @ _FUNCTIONS).T, strict=True)}
    return pd.DataFrame(columns)


def simulate(design: str, n: int, rng: np.random.Generator) -> cq.simulate.Study:
    """A response ``y``, scalars ``x`` and ``z``, and an exact curve ``w`` with its five scores."""
    x, z = rng.uniform(-1, 1, n), rng.integers(2, size=n)
    if design.startswith("long x"):
        x = np.exp(ndtri((1 + x) / 2))
    scores = rng.standard_normal((n, 5)) * SCORE_DEVIATIONS
    u = scores @ [0.6, 0.8, -0.5, 0.3, 0]
    quantile = partial(ALL[design], x=x[:, None], u=u[:, None], m=(2 * x + z + u)[:, None])
    columns = {"y": quantile(rng.random((n, 1)))[:, 0], "x": x, "z": z}
    formula = f"y ~ {'s(x)' if design == 'wave' else 'x'} + z + ff(w)"
    return cq.simulate.Study(
        pd.DataFrame(columns).join(with_curve(scores)), formula, design, quantile
    )
