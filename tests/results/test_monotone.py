import numpy as np
import pytest
from scipy.optimize import isotonic_regression
from scipy.special import expit, logit

from bayes_cq.design.thresholds import Thresholds
from bayes_cq.links import LINKS
from bayes_cq.results.bands import rank_band
from bayes_cq.results.monotone import invert, make_monotone

GRID, LINK = np.linspace(-5, 5, 40), LINKS["logit"]


@pytest.fixture
def wiggly():
    rng = np.random.default_rng(0)
    return GRID + rng.normal(size=(500, 1)) * np.sin(GRID * rng.uniform(0, 3, (500, 1)))


def test_isotonic_matches_scipy_curve_by_curve(wiggly):
    expected = [isotonic_regression(expit(curve)).x for curve in wiggly]
    np.testing.assert_allclose(expit(make_monotone(wiggly, LINK, "isotonic")), expected, atol=1e-12)


def test_inversion_matches_interpolation_of_the_isotonic_fit(wiggly):
    tau = np.array([0.2, 0.47, 0.6])
    fits = [logit(isotonic_regression(expit(curve)).x) for curve in wiggly]
    expected = [np.interp(logit(tau), fit, GRID) for fit in fits]
    np.testing.assert_allclose(invert(wiggly, tau, Thresholds(GRID), LINK), expected, atol=1e-9)


def test_a_logistic_cdf_is_inverted_exactly_between_and_beyond_the_thresholds():
    tau = np.array([1e-5, 0.013, 0.5, 0.77, 0.9999])
    np.testing.assert_allclose(
        invert(GRID[None], tau, Thresholds(GRID), LINK)[0], logit(tau), atol=1e-9
    )


def test_flat_and_falling_curves_give_finite_ordered_quantiles():
    curves = np.array([0 * GRID, -GRID, 0 * GRID + 80, 0 * GRID - 900, -200 * GRID])
    found = invert(curves, np.array([0.1, 0.4, 0.9]), Thresholds(GRID), LINK)
    assert np.isfinite(found).all()
    assert (np.diff(found) >= 0).all()


def test_bands_of_independent_normals_have_their_analytic_limits():
    draws = np.random.default_rng(0).normal(size=(5, 40_000))
    np.testing.assert_allclose(rank_band(draws, 0.9, "pointwise")[1], 1.645, atol=0.03)
    # Φ⁻¹((1 + 0.9^(1/5)) / 2)
    np.testing.assert_allclose(rank_band(draws, 0.9, "simultaneous")[0], -2.311, atol=0.05)
