"""Synthetic studies whose true conditional quantiles are known. None of this is real data."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import Literal

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike
from scipy.special import logit, ndtr, ndtri

from bayes_cq.arrays import Array, trapezoid_weights
from bayes_cq.errors import check_choice, check_count, check_positive, make_generator
from bayes_cq.results.distribution import check_tau

__all__ = ["Study", "paper", "sows"]

_SCORE_VARIANCES = np.array([16.0, 9.0, 7.56, 5.06])


@dataclass(frozen=True, eq=False)
class Study:
    """A synthetic data set with its truth.

    Attributes
    ----------
    data : DataFrame
        A row for each subject, with curves as ``<name>_<time>`` columns.
    formula : str
        A formula that suits the data.
    description : str
        What was simulated.

    Examples
    --------
    >>> study = cq.simulate.paper("normal", n=50, seed=0)
    >>> study.true_quantiles([0.1, 0.5]).shape
    (50, 2)
    """

    data: pd.DataFrame = field(repr=False)
    formula: str
    description: str
    _quantile: Callable[[Array], Array] = field(repr=False)

    def true_quantiles(self, tau: ArrayLike) -> xr.DataArray:
        """Each row's true quantiles given its true, noise-free curve, over (row, tau)."""
        levels = check_tau(tau)
        coords = {"row": self.data.index.to_numpy(), "tau": levels}
        return xr.DataArray(self._quantile(levels[None, :]), coords, name="truth")


def paper(
    case: Literal["normal", "mixture", "hetero", "logistic"] = "normal",
    n: int = 100,
    *,
    snr: float | None = None,
    design: Literal["dense", "sparse"] = "dense",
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
    seed : int or Generator, optional

    Examples
    --------
    >>> cq.simulate.paper("hetero", n=100, snr=10, design="sparse", seed=0).data.shape
    (100, 32)
    """
    check_choice("case", case, ("normal", "mixture", "hetero", "logistic"))
    check_choice("design", design, ("dense", "sparse"))
    check_count("n", n, 1, 10**8)
    rng = make_generator(seed)
    t = np.linspace(0.0, 10.0, 30)
    x = rng.uniform(-16.0, 16.0, n)
    scores = rng.standard_normal((n, 4)) * np.sqrt(_SCORE_VARIANCES)
    # β is the sum of the orthonormal eigenfunctions, so ∫Xβ is a constant plus the scores' sum.
    nodes, weights = np.polynomial.legendre.leggauss(40)
    fine = 5 * (nodes + 1)
    constant = 5 * weights @ ((fine + np.sin(fine)) * _eigenfunctions(fine).sum(axis=0))
    m = (x + constant + scores.sum(axis=1))[:, None]

    quantile: Callable[[Array], Array]
    if case == "mixture":
        quantile = partial(_mixture_quantile, m)
        first, noise = rng.random((n, 1)) < 0.5, rng.standard_normal((n, 1))
        y = np.where(first, m + noise, 3 * m + 4 * noise)
    else:
        relative = np.sqrt(np.sum(scores**2, axis=1, keepdims=True) / _SCORE_VARIANCES.sum())
        scale = {"normal": 5.0, "hetero": 5.0 * relative, "logistic": 2.75}[case]
        quantile = partial(_shifted, 2 * m, scale, logit if case == "logistic" else ndtri)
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
    return Study(data, "y ~ x + ff(w)", description, quantile)


def _eigenfunctions(t: Array) -> Array:
    angle = 2 * np.pi * t / 10
    return np.array([np.cos(angle), np.sin(angle), np.cos(2 * angle), np.sin(2 * angle)]) / 5**0.5


def _shifted(
    location: Array, scale: Array | float, standard: Callable[[Array], Array], tau: Array
) -> Array:
    return location + scale * standard(tau)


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


def sows(n: int = 400, *, seed: int | np.random.Generator | None = None) -> Study:
    """A synthetic study of heat and feed intake in lactating sows. No animal was measured.

    Afternoon heat lowers intake, more so when the day is humid; young sows eat less and vary
    more. The sizes of these effects are invented.

    Parameters
    ----------
    n : int
        The number of sows.
    seed : int or Generator, optional

    Returns
    -------
    Study
        Its columns are ``intake`` (kg a day), ``barn`` (a label), ``young`` (1 at first parity),
        ``humidity`` (%), and ``temp_0`` to ``temp_23`` (°C by hour, with sensor noise and gaps).

    Examples
    --------
    >>> list(cq.simulate.sows(10, seed=0).data.columns[:5])
    ['intake', 'barn', 'young', 'humidity', 'temp_0']
    """
    check_count("n", n, 1, 10**8)
    rng = make_generator(seed)
    hour = np.arange(24.0)
    angle = 2 * np.pi * (hour - 15) / 24
    shapes = np.array([np.ones(24), np.cos(angle), np.sin(angle), hour / 12 - 1, np.cos(2 * angle)])
    departure = (rng.standard_normal((n, 5)) * [2.2, 1.2, 0.6, 0.8, 0.4]) @ shapes
    barn = rng.integers(0, 3, n)
    young = (rng.random(n) < 0.35).astype(int)
    humidity = np.round(45 + 45 * rng.beta(3, 3, n), 1)

    sensitivity = np.exp(-0.5 * ((hour - 15) / 4) ** 2) * trapezoid_weights(hour)
    heat = departure @ sensitivity / sensitivity.sum()
    damp = (humidity - 67.5) / 10
    location = 6.2 + np.array([0.0, 0.25, -0.2])[barn] - 0.8 * young - 0.12 * damp
    location -= (0.17 + 0.07 * damp) * heat
    quantile = partial(_shifted, location[:, None], 0.36 + 0.08 * young[:, None], logit)

    readings = 25 + 3 * np.cos(angle) + departure + 0.35 * rng.standard_normal((n, 24))
    readings[rng.random((n, 24)) < 0.03] = np.nan
    scalars = {
        "intake": np.round(quantile(rng.random((n, 1)))[:, 0], 3),
        "barn": np.array(["A", "B", "C"])[barn],
        "young": young,
        "humidity": humidity,
    }
    data = pd.DataFrame(scalars | {f"temp_{h}": readings[:, h].round(2) for h in range(24)})
    data.attrs["units"] = {"intake": "kg/day", "humidity": "%", "temp": "°C", "t": "h"}
    formula = "intake ~ const(barn) + young + humidity + ff(temp) + humidity:ff(temp)"
    return Study(data, formula, f"Synthetic: {n} sows, with invented effects.", quantile)
