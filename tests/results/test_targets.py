"""The observed and latent targets in a Gaussian model, where both are known exactly."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayes_cq as cq
from tests.helpers import TAU, assert_same

GRID = np.linspace(0, 1, 12)
SHAPES = np.array([np.ones(12), 3**0.5 * (2 * GRID - 1)])
SLOPES, NOISE, Z = np.array([2.0, 2.0]), 1.5, stats.norm.ppf(TAU)


@pytest.fixture(scope="module")
def noisy_fit():
    rng = np.random.default_rng(0)
    scores = rng.normal(size=(6000, 2))
    curves = {"w": cq.Curves(scores @ SHAPES + NOISE * rng.normal(size=(6000, 12)), GRID)}
    data = pd.DataFrame({"y": scores @ SLOPES + rng.normal(size=6000)})
    return cq.Model("y ~ const(ff(w))", link="probit").fit(data, curves=curves, seed=0)


@pytest.mark.parametrize("seen", [slice(None), slice(0, 3), slice(6, 7)])
def test_both_targets_match_the_gaussian_formulas(noisy_fit, seen):
    shapes, readings = SHAPES[:, seen], np.array([0.8, -0.3]) @ SHAPES[:, seen]
    covariance = np.linalg.inv(np.eye(2) + shapes @ shapes.T / NOISE**2)
    centre = SLOPES @ covariance @ shapes @ readings / NOISE**2
    unknown = SLOPES @ covariance @ SLOPES
    curves = {"w": cq.Curves(readings, GRID[seen])}

    observed = noisy_fit.quantiles(None, TAU, curves=curves).estimate[0]
    np.testing.assert_allclose(observed, centre + (1 + unknown) ** 0.5 * Z, atol=0.15)
    latent = noisy_fit.quantiles(None, TAU, target="latent", curves=curves).isel(row=0)
    np.testing.assert_allclose(latent.estimate, centre + Z, atol=0.15)
    np.testing.assert_allclose(latent.upper - latent.lower, 3.29 * unknown**0.5, rtol=0.1)
    cdf = noisy_fit.cdf(None, y=latent.estimate, target="latent", curves=curves)
    np.testing.assert_allclose(cdf.estimate[0], TAU)


def test_a_latent_row_alone_and_in_a_batch(full_fit, sows):
    batch = full_fit.quantiles(sows[:30], TAU, target="latent")
    assert_same(full_fit.quantiles(sows[7:8], TAU, target="latent"), batch.sel(row=[7]), 1e-9)


def test_the_targets_are_one_for_curves_taken_as_given(sows):
    data = sows.dropna()
    fit = cq.Model("intake ~ ff(temp, smooth='none')").fit(data, seed=0)
    assert_same(fit.quantiles(data[:5], TAU, target="latent"), fit.quantiles(data[:5], TAU), 0)


def test_an_unidentified_latent_spread_is_warned_of():
    rng = np.random.default_rng(0)
    values = rng.normal(size=(300, 2)) @ SHAPES + NOISE * rng.normal(size=(300, 12))
    # The response follows the readings' own noise, which the latent model cannot explain.
    data = pd.DataFrame({"y": values.mean(axis=1) + 0.1 * rng.normal(size=300)})
    fit = cq.Model("y ~ ff(w)").fit(data, curves={"w": cq.Curves(values, GRID)}, draws=50)
    with pytest.warns(cq.IdentifiabilityWarning, match="latent spread is not identified"):
        fit.quantiles(None, 0.1, target="latent")
