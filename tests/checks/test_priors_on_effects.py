"""Priors that can be seen, set and varied."""

import re

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayes_cq as cq

CHANGE = ({"x": [1]}, {"x": [0]}, 0.5)


def trial(n=400, effect=0.5, seed=0):
    x = np.arange(n) % 2
    noise = pd.Series(np.random.default_rng(seed).normal(size=n))
    return pd.DataFrame({"y": effect * x + noise - noise.groupby(x).transform("mean"), "x": x})


def with_prior(mean, sd, formula="y ~ const(x)"):
    return cq.Model(formula, prior=cq.Prior(effects={"x": cq.Normal(mean, sd)}))


def summary(fit):
    found = fit.contrast(*CHANGE)
    return found.estimate.item(), (found.upper - found.lower).item() / 3.29


def test_the_conjugate_answer(tmp_path):
    with_prior(0.35, 0.1).fit(trial(), seed=0, draws=4000).save(tmp_path / "fit.nc")
    fit = cq.load(tmp_path / "fit.nc")
    variance = 4 * trial().groupby("x").y.var().mean() / 400
    sd = (1 / variance + 100) ** -0.5
    assert summary(fit)[0] == pytest.approx(sd**2 * (0.5 / variance + 35), abs=0.15 * sd)
    assert summary(fit)[1] == pytest.approx(sd, rel=0.1)
    assert fit.model.prior.effects["x"] == cq.Normal(0.35, 0.1)
    assert "Prior(effects=)" in set(fit.priors.argument)


def test_a_conflict_is_announced():
    with pytest.warns(cq.DataWarning, match="conflict"):
        with_prior(-0.2, 0.1).fit(trial(), seed=0)


def test_a_vague_prior_with_the_same_centre_is_no_conflict():
    plan = with_prior(-0.2, 1.0).fit(trial(), seed=0).plan
    assert "conflict" not in plan.reason["prior on x"]


@pytest.mark.parametrize(
    ("effects", "message"),
    [
        ({"z": cq.Normal(0, 1)}, "no covariate"),
        ({"g": cq.Normal(0, 1)}, "a mapping"),
        ({"g": {"a": cq.Normal(0, 1)}}, "against 'a'"),
        ({"x": 0.3}, "must map covariates"),
    ],
)
def test_what_a_prior_cannot_mean_is_refused(effects, message):
    data = trial(90).assign(g=np.repeat(list("abc"), 30))
    with pytest.raises(cq.OptionError, match=message):
        cq.Model("y ~ x + g", prior=cq.Prior(effects=effects)).fit(data, draws=20)


def test_the_pymc_model_has_the_prior():
    graph = with_prior(0.35, 0.1).to_pymc(trial(100))
    plain = cq.Model("y ~ const(x)").to_pymc(trial(100))
    point = plain.initial_point()
    added = graph.compile_logp()(point) - plain.compile_logp()(point)
    assert len(graph.potentials) == len(plain.potentials) + 1
    assert np.isfinite(added) and added != 0


def test_a_clear_effect_holds_and_a_marginal_one_does_not():
    clear = cq.Model("y ~ x").fit(trial(), seed=0).sensitivity(effect="x", tau=0.5, seed=0)
    assert clear.ok and not clear.table.changes.any()
    fit = cq.Model("y ~ x").fit(trial(30, 0.62), seed=0)
    marginal = fit.sensitivity(effect="x", tau=0.5, seed=0)
    assert not marginal.ok and "sceptical" in marginal.verdict
    marginal.plot()


def test_the_table_shows_what_was_set():
    prior = cq.Prior(terms={"x": cq.Exponential(0.2)})
    table = cq.Model("y ~ x", prior=prior).fit(trial(), draws=20).priors
    own = table[table.index.str.startswith("x[")]
    assert len(own) > 3 and own.prior.str.contains("Exponential").all()


def log_density(words, sigma):
    """Of σ or of λ, whichever the table names, by SciPy."""
    numbers = [float(number) for number in re.findall(r"=([\d.e-]+)", words)]
    if "Gamma" in words:
        return stats.gamma(numbers[0], scale=1 / numbers[1]).logpdf(sigma**-2)
    if "Exponential" in words:
        return stats.expon(scale=numbers[0]).logpdf(sigma)
    return np.log(2) + stats.t(numbers[1], scale=numbers[0]).logpdf(sigma)


def log_prior(model, start):
    """Of the variables whose names start so, where every σ is e."""
    graph = model.to_pymc(trial(100))
    point = graph.initial_point()
    point |= {name: 0 * value + 1 for name, value in point.items() if "sigma" in name}
    point |= {name: 0 * value - 2 for name, value in point.items() if "precision" in name}
    chosen = [variable for variable in graph.free_RVs if variable.name.startswith(start)]
    return graph.compile_logp(chosen, jacobian=False, mode="FAST_COMPILE")(point)


@pytest.mark.parametrize(
    ("argument", "options"),
    [
        ("Prior(terms={'x': ...})", {"terms": {"x": cq.Exponential(0.5)}}),
        ("Prior(terms={'Intercept': ...})", {"terms": {"Intercept": cq.Exponential(0.5)}}),
        ("Prior(spread=)", {"spread": cq.Exponential(0.5)}),
        ("Prior(shape=)", {"shape": cq.Exponential(0.5)}),
    ],
)
def test_each_row_follows_its_argument_and_is_the_pymc_models_prior(argument, options):
    model = cq.Model("y ~ x", prior=cq.Prior(**options))
    before, after = (m.fit(trial(100), draws=20).priors for m in (cq.Model("y ~ x"), model))
    own = before.argument == argument
    assert own.any() and (before.prior != after.prior)[own].all()
    stated = sum(log_density(words, np.e) for words in after.prior if "~" in words)
    assert log_prior(model, ("sigma", "exponential", "precision")) == pytest.approx(
        stated, abs=0.01
    )


def test_the_unpenalised_row_follows_its_argument():
    models = [
        cq.Model("y ~ 1", prior=cq.Prior(unpenalized_scale=scale, shrink=False))
        for scale in (1e3, 1e4)
    ]
    tables = [model.fit(trial(100), draws=20).priors.prior["unpenalised"] for model in models]
    assert tables == ["Normal(0, 1e+03)", "Normal(0, 1e+04)"]
    # The baseline's level and slope each lose a factor of ten.
    fall = log_prior(models[0], "theta") - log_prior(models[1], "theta")
    assert fall == pytest.approx(2 * np.log(10), abs=0.01)
