"""What a learned spread and shape give, where the truth is known."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.optimize import isotonic_regression

import bayes_cq as cq
from bayes_cq.cli.app import main
from benchmarks import designs
from tests.helpers import ADDITIVE, TAU, assert_same, shifted


def widening(n=1500, seed=0):
    """x shifts y, z widens it by exp(0.4z), and the errors are skewed to the right."""
    data, rng = shifted(n, seed), np.random.default_rng(seed + 1)
    return data.assign(y=2 * data.x + np.exp(0.4 * data.z) * (rng.gamma(3, size=n) - 2.67))


@pytest.fixture(scope="module")
def learned():
    return cq.Model("y ~ x + z").fit(widening(), seed=0)


def test_the_spread_effect_and_its_test(learned):
    assert learned.spread_effect("z").estimate == pytest.approx(0.4, abs=0.05)
    assert learned.spread_effect("x").estimate == pytest.approx(0, abs=0.05)
    tests = learned.test_effects()
    assert list(tests.index) == ["Intercept", "x", "z"]
    assert tests.p_spread["z"] < 0.002 < 0.05 < tests.p_spread["x"]
    assert tests.excludes_zero["z"]
    assert np.isnan(tests.p_spread["Intercept"])


def waisted(n):
    """The spread is least in the middle of z, and has no trend along it."""
    rng = np.random.default_rng(0)
    x, z = rng.uniform(-1, 1, (2, n))
    return pd.DataFrame({"x": x, "z": z, "y": x + (0.5 + 1.5 * z**2) * rng.normal(size=n)})


@pytest.mark.parametrize("formula", ["y ~ x + z", "y ~ x + const(z)"])
def test_a_number_bends_the_spread(formula, tmp_path):
    data = waisted(1500)
    fit = cq.Model(formula, spread="x + z").fit(data, seed=0)
    label = formula.split()[-1]
    assert list(fit.edf.index) == ["Intercept", "x", label]
    assert fit.spread_effect(label).estimate == pytest.approx(0, abs=0.08)
    curve = fit.spread_effect("s(z)").estimate
    truth = np.log(0.5 + 1.5 * curve.x**2) - np.log(0.5 + 1.5 * data.z**2).mean()
    assert abs(curve - truth).mean() < 0.06
    assert abs(fit.spread_effect("s(x)").estimate).max() < 0.1
    assert fit.test_effects().loc[label, ["p_null", "p_spread"]].max() < 0.002
    # The band behind that test is the bend's, since neither the shift nor the slope stands out.
    assert fit.plot.tests(label).get_xlabel() == "z"
    fit.save(tmp_path / "fit.nc")
    assert_same(cq.load(tmp_path / "fit.nc").spread_effect("s(z)"), fit.spread_effect("s(z)"), 0)


def test_rounding_in_tied_values_does_not_change_the_bend():
    tied = waisted(300).round({"z": 1})
    blurred = tied.assign(z=tied.z + 1e-15 * np.arange(300))
    first, second = (cq.Model("y ~ z").fit(data, draws=20).edf for data in (tied, blurred))
    np.testing.assert_allclose(first, second, rtol=1e-6)


def test_an_effect_along_a_date_is_drawn_with_dates():
    data = waisted(200).assign(day=pd.date_range("2024-06-01", periods=200, freq="3D"))
    fit = cq.Model("y ~ s(day)").fit(data, seed=0, draws=50)
    for ax in (fit.plot.spread_effect("s(day)"), fit.plot.effect("s(day)")):
        ax.figure.canvas.draw()
        assert ax.get_xlabel() == "day"
        assert "2025" in [label.get_text() for label in ax.get_xticklabels()]


@pytest.mark.parametrize("term", ["x", "sqrt(x)"])
def test_a_spread_in_proportion_to_a_skewed_number(term):
    rng = np.random.default_rng(0)
    x = rng.lognormal(0, 0.6, 2000)
    data = pd.DataFrame({"x": x, "y": x * rng.normal(size=2000)})
    curve = cq.Model(f"y ~ {term}").fit(data, seed=0).spread_effect(f"s({term})").estimate
    usual = curve.interp(x=np.quantile(x, [0.1, 0.3, 0.5, 0.7, 0.9]))
    np.testing.assert_allclose(usual, np.log(usual.x) - np.log(x).mean(), atol=0.1)


@pytest.mark.parametrize(
    ("spread", "n", "bent"),
    [
        ("x + z", 200, ["x", "z"]),
        ("x + z", 40, ["x", "z"]),
        ("x + z + s(z)", 100, ["x"]),
        ("x + two + C(three) + x:z", 100, ["x"]),
    ],
)
def test_which_terms_may_bend_the_spread(spread, n, bent):
    data = waisted(n).assign(two=np.arange(n) % 2, three=np.arange(n) % 3)
    table = cq.Model("y ~ x", spread=spread).fit(data, draws=20).summary()
    assert (
        list(table.filter(like="bend").dropna().index if "sigma_spread_bend" in table else [])
        == bent
    )


def test_the_shape_is_that_of_the_errors(learned):
    tau = np.array([0.05, 0.25, 0.75, 0.95])
    found, truth = (
        learned.error_shape(tau).estimate,
        stats.gamma(3).ppf(tau) - stats.gamma(3).median(),
    )
    np.testing.assert_allclose(found / np.ptp(found.to_numpy()), truth / np.ptp(truth), atol=0.03)
    assert "longer tail" in learned.plot.error_shape().get_title()


def test_a_falling_cdf_is_made_monotone_and_that_is_what_quantiles_invert():
    model = cq.Model("y ~ x + z", y_penalty="curvature", prior=cq.Prior(cq.HalfStudentT(5.0)))
    fit = model.fit(widening(60), seed=0, draws=20)
    new = next(
        row
        for row in ({"x": [a], "z": [b]} for a in (-9, 9, -60, 60) for b in (-80, 80))
        if (fit.cdf(row, monotone=None).estimate.diff("y") < -1e-4).any()
    )
    raw, pooled = (fit.cdf(new, monotone=how).estimate[0] for how in (None, "isotonic"))
    np.testing.assert_allclose(pooled, isotonic_regression(raw).x, atol=1e-9)
    assert (fit.cdf(new).estimate.diff("y") >= 0).all()
    quantiles = fit.quantiles(new, TAU).estimate[0]
    np.testing.assert_allclose(fit.cdf(new, quantiles).estimate[0], TAU, atol=1e-8)


def test_a_term_of_the_spread_alone(tmp_path):
    data = widening(500)
    fit = cq.Model("y ~ const(x)", spread="s(z, k=5) + x").fit(data, seed=0)
    assert list(fit.summary().index) == ["Intercept", "const(x)", "s(z)"]
    assert fit.test_effects().p_null["s(z)"] < 0.002
    effect = fit.spread_effect("s(z)").estimate
    assert np.polyfit(effect.x, effect, 1)[0] == pytest.approx(0.4, abs=0.12)
    with pytest.raises(cq.OptionError, match="Use spread_effect"):
        fit.effect("s(z)")
    fit.save(tmp_path / "fit.nc")
    fit.report(tmp_path / "fit.html")
    assert "It may change the spread only" in (tmp_path / "fit.html").read_text(encoding="utf-8")
    assert_same(
        cq.load(tmp_path / "fit.nc").quantiles(data[:5], TAU), fit.quantiles(data[:5], TAU), 0
    )


def test_the_spread_stays_as_it_is_beyond_the_training_range():
    data = widening(500)
    fit = cq.Model("y ~ const(x)", spread="z").fit(data, seed=0)
    assert_same(*(fit.quantiles({"x": 0, "z": z}, TAU) for z in (data.z.min(), -30)), 1e-12)


def test_a_dip_in_the_last_rows_does_not_carry_quantiles_away():
    x = np.append(np.linspace(0, 1, 200), [1.3, 1.6])
    y = 10 * x + np.random.default_rng(0).normal(size=202) - 7 * (x > 1.5)
    fit = cq.Model("y ~ s(x)").fit(pd.DataFrame({"x": x, "y": y}), seed=0)
    median = fit.quantiles({"x": [1.6, 3.2]}, 0.5).estimate[:, 0]
    assert median[1] > median[0] > 8


@pytest.mark.parametrize(
    "model",
    [
        cq.Model("y ~ x", learning_rate=0.05),
        cq.Model("y ~ x", prior=cq.Prior.flat()),
        cq.Model("y ~ x", **ADDITIVE),
        cq.Model("y ~ 1"),
    ],
)
def test_when_auto_means_the_additive_model(model):
    fit = model.fit(shifted(), draws=20)
    assert not [name for name in fit.summary() if "spread" in name or "shape" in name]
    with pytest.raises(cq.OptionError, match="no learned shape"):
        fit.error_shape()


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"spread": "y ~ x"}, "spread must be"),
        ({"spread": None}, "spread must be"),
        ({"spread": "const(x)"}, r"without const\(\)"),
        ({"spread": "x +* z"}, "In spread: "),
        ({"shape": "bent"}, "shape must be one of"),
    ],
)
def test_bad_settings(settings, message):
    with pytest.raises(cq.BayesCQError, match=message):
        cq.Model("y ~ x", **settings)


def test_a_fixed_rate_that_is_too_high_warns():
    data = shifted(300)
    learned = cq.Model("y ~ x", **ADDITIVE).fit(data).learning_rate
    with pytest.warns(cq.CalibrationWarning, match="These data support a rate of about"):
        assert "too narrow" in repr(cq.Model("y ~ x", learning_rate=0.5).fit(data))
    assert "too narrow" not in repr(cq.Model("y ~ x", learning_rate=1.25 * learned).fit(data))


def test_an_average_effect_beyond_the_training_range_is_flagged(learned):
    assert not learned.average_effect("x", 0.5, 0.1).outside_training
    with pytest.warns(cq.ExtrapolationWarning, match="of the rows outside the training data"):
        assert learned.average_effect("x", 0.5, 2.5).outside_training


def test_the_check_names_the_argument_that_mends_the_fit(learned):
    assert learned.check().ok
    assert "monotone" not in learned.check().verdict
    assert 'Try spread="z"' in cq.Model("y ~ x + z", spread="none").fit(widening()).check().verdict
    assert (
        'Try shape="learned"'
        in cq.Model("y ~ x + z", shape="fixed").fit(widening()).check().verdict
    )


def test_sensitivity_varies_the_new_priors_and_keeps_the_spread_at_a_fixed_rate():
    table = cq.Model("y ~ x + z").fit(widening(400), seed=0).sensitivity().table
    assert (table.loc[["spread prior × 3", "shape prior × 0.33"], "shift"] > 0).all()
    assert table.loc["learning rate × 1.25", "shift"] < 0.6


def test_the_command_line_and_study_files_take_the_settings(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    widening(100).to_csv("data.csv")
    flags = ["--spread", "z", "--shape", "fixed"]
    assert main(["fit", "data.csv", "--formula", "y ~ x", "--out", "fit.nc", *flags]) == 0
    Path("study.toml").write_text(
        'data.path = "data.csv"\nmodel = { formula = "y ~ x", spread = "z", shape = "fixed" }\n'
        'prior.spread = { family = "exponential", scale = 1 }'
    )
    expected = cq.Model("y ~ x", spread="z", shape="fixed")
    assert cq.load("fit.nc").model == expected
    prior = cq.Prior(spread=cq.Exponential(1))
    assert cq.run_study("study.toml").fits["y"].model == replace(expected, prior=prior)


@pytest.mark.parametrize("design", ["skewed", "spread by x"])
def test_bands_cover_over_repeated_data_sets_and_half_as_wide_they_do_not(design):
    errors = []
    for rng in np.random.default_rng(0).spawn(25):
        train, new = designs.simulate(design, 300, rng), designs.simulate(design, 30, rng)
        found = (
            cq.Model(train.formula).fit(train.data, seed=rng, draws=200).quantiles(new.data, TAU)
        )
        error = new.true_quantiles(TAU) - found.estimate
        errors.append(error / (found.upper.where(error > 0, found.lower) - found.estimate))
    assert 0.85 < np.mean(np.array(errors) <= 1) < 0.97
    assert np.mean(np.array(errors) <= 0.5) < 0.75


def test_null_effects_are_seldom_flagged_over_repeated_data_sets():
    flagged = []
    for seed in range(60):
        data = widening(200, 2 * seed).assign(
            null=np.random.default_rng([seed, 1]).normal(size=200)
        )
        tests = cq.Model("y ~ x + z + null").fit(data, seed=seed, draws=200).test_effects()
        flagged.append(tests.loc["null", ["p_null", "p_spread"]] <= 0.05)
    assert np.mean(flagged, axis=0).max() <= 0.1


def test_a_spread_that_grows_has_a_positive_effect_of_its_size_by_either_route():
    data = shifted(1500).assign(y=lambda rows: (rows.y - 2 * rows.x) * np.exp(0.3 * rows.z))
    # In the second, σ is held near 1, so the effect along y has to do the widening.
    for prior in (cq.Prior(), cq.Prior(spread=cq.Exponential(1e-5))):
        fit = cq.Model("y ~ z", prior=prior).fit(data, seed=0, draws=40)
        assert fit.spread_effect("z").estimate.item() == pytest.approx(0.3, abs=0.08)


def test_subjects_with_a_narrow_distribution_count_for_as_much_as_wide_ones():
    """Under one rate the fit would chase the wide group, which spans far more thresholds."""
    errors = []
    for seed in range(12):
        data = shifted(200, seed).assign(wide=np.arange(200) % 2)
        noise = data.y - 2 * data.x
        data["y"] = data.x + noise * (0.2 + 1.8 * data.wide)
        fit = cq.Model("y ~ const(x)", spread="wide").fit(data, seed=0, draws=20)
        errors.append(
            np.diff(fit.quantiles({"x": [-1.0, 1.0], "wide": 0}, 0.5).estimate[:, 0]) / 2 - 1
        )
        rates = pd.Series(fit._state.posterior.relative_rates).groupby(data.wide).mean()
        assert rates[0] > 2 * rates[1]
    assert np.sqrt(np.mean(np.square(errors))) < 0.06


def test_the_density_integrates_to_the_cdf_on_a_stretched_axis():
    data = shifted().assign(y=lambda rows: np.exp(rows.y / 2))
    fit = cq.Model("y ~ x", likelihood="exact").fit(data, seed=0, draws=200)
    assert fit.plan.value["axis"] == "stretched"
    rows = data[data.y.between(*data.y.quantile([0.1, 0.9]))][:20]
    densities = np.exp(fit.to_arviz().log_likelihood["y"]).mean(["chain", "draw"])[rows.index]
    slopes = [
        np.diff(fit.cdf(rows[i : i + 1], [0.99 * y, 1.01 * y]).estimate[0]).item() / (0.02 * y)
        for i, y in enumerate(rows.y)
    ]
    np.testing.assert_allclose(densities, slopes, rtol=0.2)
