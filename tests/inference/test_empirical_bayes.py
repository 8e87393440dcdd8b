import numpy as np
import pandas as pd
import pytest

import bayes_cq as cq
from bayes_cq.inference.empirical_bayes import draw_posterior
from bayes_cq.inference.search import mode
from bayes_cq.inference.search.mode import supported_rate
from tests.helpers import ADDITIVE, TAU, assert_same, shifted, solved


def width(result):
    return (result.upper - result.lower).mean().item()


def test_marginal_median_has_the_analytic_standard_error():
    # With a straight-line intercept the estimate is the sample mean, whose error is σ / √n.
    data = pd.DataFrame({"y": np.random.default_rng(0).logistic(size=4000)})
    prior = cq.Prior(cq.Exponential(1e-4))
    result = cq.Model("y ~ 1", prior=prior).fit(data, seed=0, draws=8000).quantiles(data[:1], 0.5)
    assert width(result) == pytest.approx(2 * 1.645 * data.y.std() / 4000**0.5, rel=0.06)


def test_bands_do_not_depend_on_the_number_of_thresholds():
    data = shifted(300)
    grids = [np.linspace(data.y.min(), data.y.max(), size) for size in (50, 200)]
    coarse, fine = (cq.Model("y ~ x", grid=grid).fit(data, seed=0) for grid in grids)
    assert coarse.learning_rate / fine.learning_rate == pytest.approx(4, rel=0.05)
    assert_same(coarse.quantiles(data[:9], TAU), fine.quantiles(data[:9], TAU), 0.08)


def test_weights_are_frequencies(sows, sow_study, full_fit):
    copies = pd.concat([sows] * 10, ignore_index=True).assign(share=0.1)
    fit = cq.Model(sow_study.formula).fit(copies, weights="share", seed=0)
    assert_same(fit.quantiles(sows[:9], TAU), full_fit.quantiles(sows[:9], TAU))


def test_whole_weights_repeat_rows_and_zero_removes_them():
    data, model = shifted(), cq.Model("y ~ x")
    counts = np.arange(len(data)) % 3
    weighted = model.fit(data, weights=counts, seed=0)
    repeated = model.fit(data.loc[data.index.repeat(counts)], seed=0)
    assert_same(weighted.quantiles(data[:9], TAU), repeated.quantiles(data[:9], TAU))


def test_clusters_of_copies_count_once():
    data, model = shifted(300), cq.Model("y ~ x")
    copies = pd.concat([data] * 4).reset_index(names="subject")
    once, clustered, naive = (
        width(fit.quantiles(data[:40], TAU))
        for fit in (
            model.fit(data, seed=0),
            model.fit(copies, cluster="subject", seed=0),
            model.fit(copies, seed=0),
        )
    )
    assert clustered == pytest.approx(once, rel=0.12)
    assert naive < 0.65 * once


def test_draws_allow_for_the_uncertainty_of_lambda(fit):
    spread = np.log(fit._state.posterior.lam[0]).std(axis=0)
    assert ((spread > 0.3) & (spread < 6)).all()


def test_failure_to_converge_is_reported(monkeypatch, tmp_path):
    monkeypatch.setattr(mode, "MOST_ROUNDS", 1)
    with pytest.warns(cq.ConvergenceWarning, match="did not converge"):
        cq.Model("y ~ x").fit(shifted()).save(tmp_path / "fit.nc")
    fit = cq.load(tmp_path / "fit.nc")
    assert not fit.converged
    assert "did not converge" in repr(fit)


def test_the_papers_model_says_that_its_bands_are_too_narrow():
    study = cq.simulate.paper("normal", 100, snr=10, design="sparse", seed=0)
    with pytest.warns(cq.CalibrationWarning, match="too narrow"):
        fit = cq.Model.paper(study.formula).fit(study.data, seed=0)
    assert "too narrow" in repr(fit)
    assert fit.summary().coefficients.tolist() == [20, 5, 25]
    np.testing.assert_allclose(fit.grid, np.linspace(study.data.y.min(), study.data.y.max(), 100))
    assert not fit._state.design.curve_models["w"].keeps_readings


@pytest.mark.parametrize("seed", range(5))
def test_fifteen_subjects_get_wide_finite_bands(seed, fit):
    data = cq.simulate.sows(15, seed=seed).data
    small = fit.model.fit(data, seed=0).quantiles(data, TAU)
    assert np.isfinite(small.to_dataarray()).all()
    assert width(small) > 2 * width(fit.quantiles(data, TAU))


@pytest.mark.parametrize("link", ["logit", "probit", "cloglog"])
def test_separation_stays_finite(link):
    data = shifted().assign(y=lambda d: d.x)
    result = cq.Model("y ~ x", link=link).fit(data, seed=0).quantiles(data, 0.5)
    assert np.abs(result.estimate[:, 0] - data.x).max() < 0.1
    assert np.isfinite(result.to_dataarray()).all()


@pytest.mark.parametrize("n", [40, 400])
@pytest.mark.parametrize("case", ["hetero", "mixture"])
def test_more_rounds_would_hardly_move_the_bands(monkeypatch, case, n):
    study = cq.simulate.paper(case, n, snr=10, seed=n)
    model = cq.Model(study.formula)
    usual = model.fit(study.data, seed=0).quantiles(study.data[:20], TAU)
    monkeypatch.setattr(mode, "_TOLERANCE_IF_LEARNED", 1e-8)
    settled = model.fit(study.data, seed=0).quantiles(study.data[:20], TAU)
    assert not usual.equals(settled)
    own_widths = (settled.upper - settled.lower).mean("row")
    assert (abs(usual.estimate - settled.estimate) < 0.01 * own_widths).all()
    assert width(usual) == pytest.approx(width(settled), rel=0.005)


@pytest.mark.parametrize("n", [1000, 2000])
def test_keeping_the_information_near_the_mode_hardly_moves_the_bands(monkeypatch, n):
    study = cq.simulate.paper("normal", n, snr=10, seed=0)
    model = cq.Model("y ~ x + ff(w, k=5)")
    usual = model.fit(study.data, seed=0).quantiles(study.data[:20], TAU)
    monkeypatch.setattr(mode, "_NEAR", 0.0)
    fresh = model.fit(study.data, seed=0).quantiles(study.data[:20], TAU)
    assert not usual.equals(fresh)
    assert abs(usual.estimate - fresh.estimate).max() < 0.01 * width(fresh)
    assert width(usual) == pytest.approx(width(fresh), rel=0.005)


def test_a_rare_level_in_a_large_table_gets_its_own_information(monkeypatch):
    data = shifted(20_000, g=["rare"] * 4 + ["usual"] * 19_996)
    data.loc[:3, "y"] += 6
    model, new = cq.Model("y ~ x + g"), {"x": [0], "g": ["rare"]}
    usual = model.fit(data, seed=0).quantiles(new, TAU)
    monkeypatch.setattr(mode, "_NEAR", 0.0)
    assert width(usual) == pytest.approx(width(model.fit(data, seed=0).quantiles(new, TAU)), 0.02)


def test_a_wide_models_slack_does_not_keep_it_from_converging(monkeypatch):
    monkeypatch.setattr(mode, "_WIDE", 10)
    for seed in range(25):
        assert not solved(cq.Model("y ~ x + z"), shifted(100, seed)).problems


def test_many_covariates_lower_the_rate_as_their_degrees_of_freedom_call_for():
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.normal(size=(60, 20))).add_prefix("x")
    data["y"] = data.sum(axis=1) + rng.logistic(size=60)
    terms = " + ".join(f"const(x{j})" for j in range(20))
    mode = solved(cq.Model(f"y ~ {terms}", prior=cq.Prior(shrink=False), **ADDITIVE), data)
    # The fitted CDFs alone would support n / (n − d) times the rate.
    left = 60 - mode.point.edf[mode.objective.predictor.shifts].sum()
    assert left < 45
    assert supported_rate(mode) / mode.rate == pytest.approx(60 / left, rel=0.03)


def test_draws_that_the_data_rule_out_are_drawn_again(monkeypatch):
    found = solved(cq.Model("y ~ x"), shifted(300))
    centre = found.point.mean[0]
    # Here the data rule out half of what the Gaussian approximation allows.
    monkeypatch.setattr(
        "bayes_cq.inference.search.misfit.Misfit.__call__",
        lambda _, thetas: np.where(thetas[:, 0] > centre, 1e3, 0.0),
    )
    posterior = draw_posterior(found, 2000, np.random.default_rng(0))
    left = np.mean(posterior.theta[0, :, 0] > centre)
    assert left == posterior.rejected == pytest.approx(1 / 16, abs=0.03)
