"""The steps of a Bayesian workflow: the graph, prior draws, LOO, and what was done to the draws."""

import runpy
from pathlib import Path

import arviz_stats
import numpy as np
import pandas as pd
import pymc as pm
import pytensor
import pytest
import xarray as xr

import bayes_cq as cq
from tests.helpers import shifted, solved

PLAIN = runpy.run_path(str(Path(__file__).parents[1] / "models" / "additive_in_pymc.py"))
KNOWN = cq.Prior(effects={"x": cq.Normal(1.5, 0.02)})


def test_the_graph_names_each_terms_hyperpriors_and_coefficients(sows):
    graph = cq.Model("intake ~ young * ff(temp, k=6)").to_pymc(sows[:80])
    drawing = pm.model_to_graphviz(graph).source
    for edge in ("sigma_young -> lam_young", "precision_ff_temp -> lam_ff_temp", "lam -> theta"):
        assert edge in drawing
    assert "theta -> theta_young_ff_temp" in drawing and "halfstudentt" in drawing.lower()
    assert graph.coords["young_coefficient"][0] == "young[0,0]"


def test_the_plain_pymc_model_has_our_density():
    data, grid, rng = shifted(60), np.linspace(-4, 4, 30), np.random.default_rng(0)
    with pytest.warns(cq.CalibrationWarning):
        model = cq.Model("y ~ x", grid, 0.5, prior=cq.Prior(shrink=False))
        model.fit(data, draws=20)
    mode = solved(model, data)
    precision, bases = mode.marginal.precision, mode.objective.design.array_model.bases
    with pytensor.config.change_flags(mode="FAST_COMPILE", cxx=""):
        plain = PLAIN["additive_model"](data.x.to_numpy(), data.y.to_numpy(), grid, 0.5)
        curves = plain.replace_rvs_by_values([plain["baseline"], plain["effect"]])
        logp, at = plain.compile_logp(), plain.compile_fn(curves, inputs=plain.value_vars)
        points = [
            {k: rng.normal(size=v.shape) for k, v in plain.initial_point().items()}
            for _ in range(3)
        ]
        gaps = []
        for point in points:
            pairs = zip(bases, at(point), strict=True)
            theta = np.concatenate([np.linalg.lstsq(basis, curve)[0] for basis, curve in pairs])
            log_lam = -2 * np.array([point["sigma_baseline_log__"], point["sigma_effect_log__"]])
            # Its scores are standard normal, so the prior's normalising constant is their Jacobian.
            ours = (
                0.5 * mode.objective.expand(theta).value
                + precision.log_hyperprior(log_lam)[0].sum()
            )
            gaps.append(logp(point) - ours + precision.diagonal(log_lam) @ theta**2 / 2)
    assert np.ptp(gaps) < 1e-3


def test_prior_draws_are_sows_that_could_exist(fit, sows):
    draws = fit.quantile_draws(sows[:20], [0.16, 0.5, 0.84], prior=True).to_numpy()
    assert 0.2 < np.median(draws[..., 2] - draws[..., 0]) / 2 / sows.intake.std() < 5
    assert np.mean(abs(draws[..., 1] - sows.intake.mean()) < 6 * sows.intake.std()) > 0.85


def test_a_prior_on_an_effect_is_in_the_prior_draws_and_in_sensitivity():
    fit = cq.Model("y ~ x", prior=KNOWN)
    with pytest.warns(cq.DataWarning, match="conflict"):
        fit = fit.fit(shifted(), seed=0)
    draws = fit.quantile_draws(pd.DataFrame({"x": [-1.0, 1.0]}), 0.5, prior=True)
    assert np.median(abs(draws.diff("row") / 2 - 1.5)) < 0.15
    with pytest.warns(cq.DataWarning):
        assert "With no prior on effects" in fit.sensitivity().verdict


def test_priors_on_effects_take_any_units():
    priors = cq.Prior(effects={"x": cq.Normal(2e-4, 2e-6), "z": cq.Normal(0, 1e2)})
    data = shifted().eval("x = x * 1e4").eval("z = z / 1e4")
    fit = cq.Model("y ~ x + z", prior=priors).fit(data, seed=0)
    assert fit.quantile_effect("x", 0.5).estimate.item() == pytest.approx(2e-4, rel=0.01)
    assert abs(fit.quantile_effect("z", 0.5).estimate.item()) < 50


@pytest.mark.filterwarnings("ignore::bayes_cq.ConvergenceWarning", "ignore::bayes_cq.DataWarning")
def test_a_prior_on_an_effect_is_the_same_through_pymc():
    data, options = shifted(120), {"spread": "none", "shape": "fixed", "prior": KNOWN}
    model = cq.Model("y ~ const(x)", np.linspace(-4, 4, 12), **options)
    quiet = {"progressbar": False, "compute_convergence_checks": False, "nuts_sampler": "pymc"}
    trace = pm.sample(600, tune=300, chains=1, model=model.to_pymc(data), random_seed=0, **quiet)
    theirs, ours = (
        fit.quantile_effect("x", 0.5).to_dataarray().to_numpy().ravel()
        for fit in (model.from_pymc(data, trace), model.fit(data, seed=0))
    )
    assert abs(theirs - ours).max() < 0.15 * np.ptp(ours)


def elpd(model, data):
    log_likelihood = model.fit(data, seed=0).to_arviz(predictive=False).log_likelihood
    groups = {"log_likelihood": xr.Dataset({"y": log_likelihood["y"]})}
    return arviz_stats.loo(
        xr.DataTree.from_dict(groups | {"posterior": groups["log_likelihood"]})
    ).elpd


@pytest.mark.filterwarnings("ignore:Estimated shape")
def test_loo_is_in_the_responses_units_whatever_the_grid():
    data = shifted(300)
    errors = data.y - 2 * data.x
    true = np.sum(-errors - 2 * np.logaddexp(0, -errors))
    found = [elpd(cq.Model("y ~ x", cq.Grid(size)), data) for size in (30, 200)]
    found.append(elpd(cq.Model("y ~ x"), data.eval("y = 10 * y")) + 300 * np.log(10))
    assert np.ptp(found) < 2 and all(true - 10 < own < true + 2 for own in found)


def test_each_step_says_how_much_it_widened_the_bands():
    fit = cq.Model("y ~ s(x, monotone='increasing') + z").fit(shifted(), cluster=np.arange(200) % 8)
    steps = fit.steps
    assert {"learning rate", "sandwich", "few clusters", "far tails"} < set(steps.index)
    width = steps.loc["learning rate", "width at 0.5"]
    assert width == pytest.approx(fit.learning_rate**-0.5, rel=0.1)
    assert steps.loc["far tails", "width at 0.5"] == pytest.approx(1, abs=0.01)
    assert steps.loc["few clusters", "width at 0.5"] > 1.03


def test_a_hyperprior_for_the_baseline_leaves_its_level_and_slope_free():
    y = np.random.default_rng(0).normal(10, 2, 400)
    straight = cq.Prior(terms={"Intercept": cq.Exponential(0.001)})
    fit = cq.Model("y ~ 1", link="probit", prior=straight).fit({"y": y}, seed=0)
    found = fit.quantiles(None, [0.1, 0.9]).estimate[0]
    np.testing.assert_allclose(found, y.mean() + y.std() * np.array([-1.28, 1.28]), atol=0.2)
