"""`quantile_effect` against known slopes, and what ArviZ is given."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import logit

import bayes_cq as cq
from bayes_cq.support.imports import import_quietly
from tests.helpers import TAU, shifted


@pytest.fixture(scope="module")
def widening():
    """Q(τ) = x + m + (1 + 0.3x + 0.1m) · logit(τ), with m = ∫ w(t) sin(t) dt."""
    rng, t = np.random.default_rng(0), np.linspace(0, 6, 25)
    curves = rng.normal(size=(4000, 8)) @ np.cos(np.outer(np.arange(8), t) * np.pi / 6) / 3
    x, m = rng.uniform(-1, 1, 4000), np.trapezoid(curves * np.sin(t), t)
    y = x + m + (1 + 0.3 * x + 0.1 * m) * rng.logistic(size=4000)
    data = pd.DataFrame(curves, columns=[f"w_{each}" for each in t]).assign(x=x, y=y)
    return cq.Model("y ~ x + ff(w)").fit(data, seed=0, draws=300)


def test_a_numbers_slope_follows_the_truth_along_tau(widening):
    slope, truth = widening.quantile_effect("x", TAU, 0.99), 1 + 0.3 * logit(TAU)
    assert ((slope.lower < truth) & (truth < slope.upper)).all()
    np.testing.assert_allclose(slope.estimate, truth, atol=0.2)


def test_a_curves_slope_follows_the_truth_along_t_and_tau(widening):
    slope, whole = (
        widening.quantile_effect("w", TAU, band=b) for b in ("pointwise", "simultaneous")
    )
    truth = np.outer(np.sin(slope.t), 1 + 0.1 * logit(TAU))
    assert abs(slope.estimate - truth).mean() < 0.1
    assert ((whole.lower <= slope.lower) & (whole.lower < truth) & (truth < whole.upper)).all()


def test_the_hourly_slopes_add_up_to_the_average_effect(fit):
    total = fit.quantile_effect("temp", TAU).estimate.sum("t")
    np.testing.assert_allclose(total, fit.average_effect("temp", TAU, 0.2).estimate * 5, rtol=0.06)


def test_a_label_or_a_misspelling_gets_advice(full_fit):
    with pytest.raises(cq.OptionError, match="average_effect"):
        full_fit.quantile_effect("barn", 0.5)
    with pytest.raises(cq.OptionError, match="Did you mean 'temp'"):
        full_fit.quantile_effect("tmp", 0.5)


def test_arviz_gets_the_draws_behind_the_bands():
    data = shifted(pen=np.arange(200) // 5)
    fit = cq.Model("y ~ const(x)").fit(data, cluster="pen", seed=0)
    exported = fit.to_arviz()
    posterior, effect = exported.posterior, fit.effect("const(x)")
    draws = posterior["theta"].sel(coefficient="const(x)[0,0]") / data.x.std(ddof=0)
    np.testing.assert_allclose(
        draws.quantile([0.05, 0.95]), [effect.lower, effect.upper], rtol=0.01
    )
    assert not np.allclose(posterior["theta"], posterior["theta_sampled"])
    assert posterior["quantile_effect"].sel(covariate="x").median() == pytest.approx(2, abs=0.3)
    predicted = exported.posterior_predictive["y"].mean(["chain", "draw"])
    assert abs(predicted - 2 * data.x).mean() < 0.3


def test_integrated_groups_keep_their_coefficients_names():
    fit = cq.Model("y ~ x + re(g)").fit(shifted(g=np.arange(200) // 5), seed=0, draws=50)
    exported = fit.to_arviz()
    assert "re(g)[39,0]" in exported.posterior["coefficient"]
    assert np.isfinite(exported.log_likelihood["y"]).all()


def test_every_draw_has_an_exact_likelihood():
    fit = cq.Model("y ~ x + re(g)").fit(shifted(200, 2, g=np.arange(200) // 5), seed=0, draws=200)
    terms = fit.to_arviz().log_likelihood["y"]
    assert terms.sizes["draw"] == 200
    assert np.isfinite(terms).all()


def test_arvizs_power_scaling_finds_no_more_than_ours_where_the_data_are_clear():
    nuts_fit = cq.Model("y ~ const(x)", cq.Grid(25)).fit(shifted(300), "nuts", seed=0)
    exported = nuts_fit.to_arviz()
    # λ has no mean, so on its own scale its figure is that of the one largest draw.
    exported.posterior["lam"] = np.log(exported.posterior["lam"])
    table = import_quietly("arviz_stats").psense_summary(exported)
    effects = table.prior.filter(like="quantile_effect", axis=0)
    ours = nuts_fit.sensitivity(method="power")
    assert ours.ok
    assert effects.max() < 0.05
    assert ours.table.prior.filter(like="quantile", axis=0).max() < 0.05
    assert table.prior.max() < 1
