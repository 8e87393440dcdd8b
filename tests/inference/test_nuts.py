import re
import signal
import subprocess
import sys
import time

import arviz as az
import arviz_stats
import numpy as np
import pytest
import xarray as xr
from scipy import stats

import bayes_cq as cq
from bayes_cq.cli.app import main
from bayes_cq.compiled.nuts_density import log_density
from bayes_cq.page.words import alike
from bayes_cq.specification import sampling
from tests.helpers import TAU, shifted

SHORT = {"method": "nuts", "draws": 40, "tune": 40, "chains": 2}
short_runs = pytest.mark.filterwarnings("ignore::bayes_cq.ConvergenceWarning")


@pytest.fixture(scope="module")
def nuts_fit(sow_study):
    model = cq.Model("intake ~ const(barn) + young + ff(temp, k=6)")
    return model.fit(sow_study.data[:120], "nuts", seed=0)


def test_defaults_pass_the_diagnostics(nuts_fit):
    summary = nuts_fit.summary()
    assert nuts_fit.converged
    assert summary.divergences.max() == 0
    assert summary.r_hat.max() <= 1.01
    assert summary.ess_bulk.min() >= 400
    assert "r_hat" in repr(nuts_fit)


def test_nuts_and_empirical_bayes_nearly_agree(nuts_fit, sows):
    other = nuts_fit.model.fit(sows[:120], seed=0)
    assert other.learning_rate == nuts_fit.learning_rate
    first, second = (fit.quantiles(sows[:30], TAU) for fit in (nuts_fit, other))
    width = second.upper - second.lower
    assert (abs(first.estimate - second.estimate) / width).mean() < 0.06
    assert ((first.upper - first.lower) / width).mean() == pytest.approx(1, abs=0.12)


def test_every_question_works_on_a_nuts_fit(nuts_fit, sows):
    assert nuts_fit.test_effects().excludes_zero["young"]
    assert nuts_fit.average_effect("young", 0.25).upper < 0
    assert nuts_fit.check().ok
    assert nuts_fit.sample(sows[:2], 5, seed=0).shape == (5, 2)


def test_a_nuts_fit_reports_its_sampler_from_the_command_line(nuts_fit, tmp_path):
    saved, page = str(tmp_path / "fit.nc"), tmp_path / "page.html"
    nuts_fit.save(saved)
    assert main(["report", saved, "--out", str(page)]) == 0
    text = page.read_text(encoding="utf-8")
    assert "It had 0 divergences" in text
    effect = nuts_fit.average_effect("young", 0.5)
    assert alike([effect[part].item() for part in ("estimate", "lower", "upper")])[0] in text
    assert not re.search("https?://", text)
    assert main(["report", saved, "--out", saved]) == 1


def test_plots_and_saving(nuts_fit, sows, tmp_path):
    nuts_fit.save(tmp_path / "fit.nc")
    loaded = cq.load(tmp_path / "fit.nc")
    assert repr(loaded) == repr(nuts_fit)
    xr.testing.assert_identical(loaded.cdf(sows[:2]), nuts_fit.cdf(sows[:2]))
    before, after = (fit.to_arviz(log_likelihood=False) for fit in (nuts_fit, loaded))
    assert after.posterior.identical(before.posterior)
    assert after.sample_stats.identical(before.sample_stats)
    assert loaded.plot.effect("ff(temp)").get_xlabel() == "t (h)"


def test_arviz_takes_the_data_as_they_are(nuts_fit):
    tree = nuts_fit.to_arviz()
    assert tree.log_likelihood["intake"].shape == (4, 1000, 120)
    assert {"diverging", "energy", "lp", "tree_depth"} <= set(tree.sample_stats)
    summary = az.summary(tree, round_to="none")
    assert summary.ess_bulk.min() == pytest.approx(nuts_fit.summary().ess_bulk.min(), rel=0.01)
    assert az.plot_trace(tree, var_names=["lam"]) is not None
    assert az.loo(tree) is not None
    assert 0.5 < arviz_stats.loo(tree).p / nuts_fit.edf.sum() < 1.5


def test_the_log_densities_are_the_models(nuts_fit, sows):
    tree, first = nuts_fit.to_arviz(), {"chain": 0, "draw": 0}
    theta, lam = (tree.posterior[name].sel(first).to_numpy() for name in ("theta_sampled", "lam"))
    # The hyperpriors are narrowed as `Prior` says, and a named term's plain effect has a wide one.
    wide = np.char.endswith(tree.posterior["penalty"].to_numpy().astype(str), "[null]")
    rates = np.array([h.rate for h in np.array(nuts_fit._state.precision.hyperpriors)[wide]])
    hyperprior = np.empty(len(lam))
    scales = [0.5, 0.5, 0.075, 0.075, *[0.075] * 3, *[0.05] * 4, 0.15]
    hyperprior[~wide] = stats.halfcauchy(scale=scales).logpdf(lam[~wide] ** -0.5)
    hyperprior[wide] = stats.gamma(1.5, scale=1 / rates).logpdf(lam[wide])
    np.testing.assert_allclose(tree.log_prior["lam"].sel(first), hyperprior)
    deviation = nuts_fit._state.precision.diagonal(np.log(lam)) ** -0.5
    free = ~nuts_fit._state.precision.penalties.any(axis=0)
    np.testing.assert_allclose(
        tree.log_prior["theta"].sel(first), free * stats.norm.logpdf(theta, 0, deviation)
    )
    densities = np.exp(tree.log_likelihood["intake"][..., :5]).mean(("chain", "draw"))
    estimates = nuts_fit.density(sows[:5], sows.intake[:5]).estimate.to_numpy().diagonal()
    np.testing.assert_allclose(densities, estimates, rtol=0.15)


@short_runs
def test_a_seed_gives_the_same_draws_on_any_number_of_cores():
    def draws(seed, cores):
        return (
            cq.Model("y ~ x")
            .fit(shifted(50), seed=seed, cores=cores, **SHORT)
            ._state.posterior.theta
        )

    np.testing.assert_array_equal(draws(1, 1), draws(1, 2))
    assert not np.allclose(draws(1, 1), draws(2, 1))


@short_runs
def test_one_compile_serves_every_model_of_a_kind():
    for formula, link in [("y ~ 1", "logit"), ("y ~ x + const(z)", "probit"), ("y ~ z", "cloglog")]:
        cq.Model(formula, link=link).fit(shifted(50), **SHORT)
    # One for the additive predictor, and one with a spread and a shape.
    assert sum("IndicatorsForm" in str(each) for each in log_density.signatures) == 2


def test_a_poor_run_says_what_to_do():
    with pytest.warns(cq.ConvergenceWarning) as caught:
        fit = cq.Model("y ~ x").fit(shifted(50), seed=0, target_accept=0.02, **SHORT)
    messages = " ".join(str(warning.message) for warning in caught)
    assert all(fix in messages for fix in ("Raise target_accept", "Raise tune", "Raise draws"))
    assert not fit.converged


@short_runs
def test_a_default_run_that_diverges_is_repeated_with_shorter_steps(monkeypatch):
    def statistics(**options):
        fit = cq.Model("y ~ x").fit(shifted(50), seed=0, **SHORT, **options)
        return fit.to_arviz().sample_stats

    monkeypatch.setattr(sampling, "_ACCEPTANCES", (0.02, 0.95))
    given, default = statistics(target_accept=0.02), statistics()
    assert given["diverging"].any()
    assert not default["diverging"].any()
    assert default["step_size"].max() < given["step_size"].mean()


def test_refusals():
    with pytest.raises(cq.OptionError, match="NUTS needs a proper prior"):
        cq.Model.paper("y ~ x").fit(shifted(), "nuts")
    with pytest.raises(cq.OptionError, match="'chains' can be set only"):
        cq.Model("y ~ x").fit(shifted(), chains=2)
    with pytest.raises(cq.OptionError, match="target_accept must be below 1"):
        cq.Model("y ~ x").fit(shifted(), "nuts", target_accept=95)


def test_prior_draws_follow_the_prior(sows):
    def spread(scale):
        prior = cq.Prior(cq.Exponential(scale), unpenalized_scale=3)
        fit = cq.Model("intake ~ const(young)", prior=prior).fit(sows, draws=20)
        draws = fit.quantile_draws(sows[:1], [0.3, 0.5, 0.7], prior=True)
        assert (draws.diff("tau") >= 0).all()
        # A straight baseline makes the quantile function symmetric about the median.
        return abs(draws.diff("tau").diff("tau")).median()

    assert spread(1e-6) < 1e-4 < spread(1.0)


def test_quantile_draws_are_those_behind_the_bands(nuts_fit, sows):
    draws = nuts_fit.quantile_draws(sows[:3], TAU)
    lower = draws.quantile(0.05, ("chain", "draw"), method="weibull")
    np.testing.assert_allclose(lower, nuts_fit.quantiles(sows[:3], TAU).lower)


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
def test_ctrl_c_during_sampling_ends_cleanly(sows, tmp_path):
    sows.to_csv(tmp_path / "sows.csv")
    code = (
        "import sys, signal, nutpie; from bayes_cq.cli.app import main; sample = nutpie.sample\n"
        "signal.signal(signal.SIGINT, signal.default_int_handler)\n"
        "def announce(*a, **k): r = sample(*a, **k); print('running', flush=True); return r\n"
        "nutpie.sample = announce; sys.exit(main(sys.argv[1:]))"
    )
    arguments = "fit sows.csv --formula intake~young --method nuts --draws 100000 --out fit.nc"
    command = [sys.executable, "-W", "ignore", "-c", code, *arguments.split()]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen(command, cwd=tmp_path, **pipes) as child:
        try:
            assert child.stdout.readline() == "running\n"
            time.sleep(0.5)
            child.send_signal(signal.SIGINT)
            _, errors = child.communicate(timeout=120)
        finally:
            child.kill()
    assert (child.returncode, errors) == (130, "bayes-cq: error: interrupted.\n")
    assert not (tmp_path / "fit.nc").exists()


@short_runs
def test_the_tests_do_not_depend_on_the_engine():
    data, model = shifted(150), cq.Model("y ~ x + z")
    quick, sampled = (model.fit(data, seed=0, **o).test_effects() for o in ({}, SHORT))
    np.testing.assert_allclose(sampled.p_null[1:], quick.p_null[1:], rtol=1e-6)
    assert sampled.p_null["z"] > 0.05
