"""The simulation of Park, Li, Mendoza Benavides, van Heugten and Staicu."""

from collections.abc import Callable
from functools import partial
from typing import Literal

import numpy as np
import pandas as pd
from scipy.special import logit, ndtr, ndtri

from bayes_cq.simulate.study import Study, shifted_quantiles
from bayes_cq.support.arguments import check_choice, check_count, check_positive
from bayes_cq.support.arrays import Array
from bayes_cq.support.seeds import make_generator

_FORMULAS = {"both": "y ~ x + ff(w)", "scalar": "y ~ x", "curve": "y ~ ff(w)"}
_SCORE_VARIANCES = np.array([16.0, 9.0, 7.56, 5.06])


def paper(
    case: Literal["normal", "mixture", "hetero", "logistic"] = "normal",
    n: int = 100,
    *,
    snr: float | None = None,
    design: Literal["dense", "sparse"] = "dense",
    covariates: Literal["both", "scalar", "curve"] = "both",
    seed: int | np.random.Generator | None = None,
) -> Study:
    """The simulation of Park et al.: a response ``y``, a scalar ``x`` and a curve ``w``.

    Parameters
    ----------
    case : "normal", "mixture", "hetero" or "logistic"
        The paper's three cases, or the normal one with logistic errors of scale 2.75, under which
        the logit link is exactly right.
    n : int
        The number of subjects.
    snr : float, optional
        The curves' total variance, 37.62, over the variance of their noise. None is exact curves.
    design : "dense" or "sparse"
        All 30 equally spaced points, or 15 of them at random for each subject.
    covariates : "both", "scalar" or "curve"
        Which of ``x`` and ``w`` move the response's location.
    seed : int or Generator, optional

    Examples
    --------
    >>> cq.simulate.paper("hetero", n=100, snr=10, design="sparse", seed=0).data.shape
    (100, 32)
    """
    check_choice("case", case, ("normal", "mixture", "hetero", "logistic"))
    check_choice("design", design, ("dense", "sparse"))
    check_choice("covariates", covariates, _FORMULAS)
    check_count("n", n, 1, 10**8)
    rng = make_generator(seed)
    t = np.linspace(0.0, 10.0, 30)
    x = rng.uniform(-16.0, 16.0, n)
    scores = rng.standard_normal((n, 4)) * np.sqrt(_SCORE_VARIANCES)
    # β is the sum of the orthonormal eigenfunctions, so ∫Xβ is a constant plus the scores' sum.
    nodes, weights = np.polynomial.legendre.leggauss(40)
    fine = 5 * (nodes + 1)
    constant = 5 * weights @ ((fine + np.sin(fine)) * _eigenfunctions(fine).sum(axis=0))
    m = ((covariates != "curve") * x + (covariates != "scalar") * (constant + scores.sum(axis=1)))[
        :, None
    ]

    quantile: Callable[[Array], Array]
    if case == "mixture":
        quantile = partial(_mixture_quantile, m)
        first, noise = rng.random((n, 1)) < 0.5, rng.standard_normal((n, 1))
        y = np.where(first, m + noise, 3 * m + 4 * noise)
    else:
        relative = np.sqrt(np.sum(scores**2, axis=1, keepdims=True) / _SCORE_VARIANCES.sum())
        scale = {"normal": 5.0, "hetero": 5.0 * relative, "logistic": 2.75}[case]
        quantile = partial(shifted_quantiles, 2 * m, scale, logit if case == "logistic" else ndtri)
        y = quantile(rng.random((n, 1)))

    readings = t + np.sin(t) + scores @ _eigenfunctions(t)
    if snr is not None:
        noise_sd = np.sqrt(_SCORE_VARIANCES.sum() / check_positive("snr", snr))
        readings += noise_sd * rng.standard_normal(readings.shape)
    if design == "sparse":
        readings[rng.permuted(np.tile(np.arange(30) < 15, (n, 1)), axis=1)] = np.nan
    data = pd.DataFrame(
        np.column_stack([y, x, readings]), columns=["y", "x", *(f"w_{time:.6f}" for time in t)]
    )
    curves = "exact curves" if snr is None else f"SNR {snr:g}"
    description = f"Synthetic: the paper's design, {case} case, {design}, {curves}, n = {n}."
    return Study(data, _FORMULAS[covariates], description, quantile)


def _eigenfunctions(t: Array) -> Array:
    angle = 2 * np.pi * t / 10
    return np.array([np.cos(angle), np.sin(angle), np.cos(2 * angle), np.sin(2 * angle)]) / 5**0.5


def _mixture_quantile(m: Array, tau: Array) -> Array:
    """Bisect between the two components' own quantiles."""
    ends = m + ndtri(tau), 3 * m + 4 * ndtri(tau)
    low, high = np.minimum(*ends), np.maximum(*ends)
    for _ in range(60):
        middle = (low + high) / 2
        first, second = middle - m, (middle - 3 * m) / 4
        # Between distant components F rounds to a half, so compare their tails there.
        tails = ndtr(np.minimum(first, second)) - ndtr(-np.maximum(first, second))
        short = tails < 2 * tau - 1
        low, high = np.where(short, middle, low), np.where(short, high, middle)
    return (low + high) / 2
