import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats

import bayes_cq as cq
from tests.helpers import ADDITIVE, TAU, shifted

HOURS = np.arange(24.0)


def curved(n=1500):
    data = shifted(n)
    return data.assign(y=data.y - 2 * data.x + 2 * np.sin(2 * data.x))


def u_shaped(n, seed=0):
    """y is the mean over the day of the squared curve, with a shift for each of 20 pens."""
    rng, angle = np.random.default_rng(seed), 2 * np.pi * HOURS / 24
    w = rng.normal(size=(n, 4)) @ [np.ones(24), np.cos(angle), np.sin(angle), HOURS / 24]
    data = pd.DataFrame(w, columns=[f"w_{hour:g}" for hour in HOURS])
    median, pen = np.mean(w**2, axis=1), np.arange(n) % 20
    return data.assign(y=median + rng.logistic(size=n) / 2, x=rng.normal(size=n), pen=pen), median


@pytest.mark.parametrize(
    "formula", ["y ~ s(x)", "y ~ const(s(x))", "y ~ x + s(x)", "y ~ x + const(s(x))"]
)
def test_s_follows_a_sine(formula):
    x = np.linspace(-2, 2, 21)
    median = cq.Model(formula).fit(curved(), seed=0).quantiles({"x": x}, 0.5).estimate[:, 0]
    assert np.abs(median - 2 * np.sin(2 * x)).mean() < 0.2


def test_s_is_centred_and_goes_on_straight_beyond_the_data_before_it_levels_off():
    data = curved()
    fit = cq.Model("y ~ const(s(x))", **ADDITIVE).fit(data, seed=0)
    effect = fit.effect("const(s(x))").estimate
    assert effect.dims == ("x",)
    assert np.interp(data.x, effect.x, effect).mean() == pytest.approx(0, abs=0.01)
    x = data.x.max() + np.ptp(data.x) * np.array([1.3, 1.4, 1.5, 20, 40])
    eta = stats.logistic.ppf(fit.cdf({"x": x}, y=0).estimate[:, 0])
    assert np.diff(eta[:3], 2) == pytest.approx(0, abs=1e-6)
    assert abs(eta[1] - eta[0]) > 0.001
    assert eta[3] == pytest.approx(eta[4], abs=1e-6)


def test_s_of_three_values_gets_a_smaller_basis():
    data = shifted(900, z=np.arange(900) % 3)
    data["y"] += 3 * (data.z == 1)
    with pytest.warns(cq.DataWarning, match="takes only 3 values"):
        fit = cq.Model("y ~ x + s(z)").fit(data, seed=0)
    assert fit.summary().coefficients["s(z)"] == 2 * 5
    median = fit.quantiles({"x": 0, "z": [0, 1, 2]}, 0.5).estimate[:, 0]
    np.testing.assert_allclose(median, [0, 3, 0], atol=0.3)


@pytest.mark.parametrize("terms", ["sff(w)", "const(sff(w))", "ff(w, k=6) + const(sff(w))"])
def test_sff_follows_a_u_shape_that_ff_misses(terms):
    (data, _), (new, median) = u_shaped(600), u_shaped(100, seed=1)

    def error(formula, **settings):
        fit = cq.Model(formula, **settings).fit(data, seed=0, draws=20)
        return np.abs(fit.quantiles(new, 0.5).estimate[:, 0] - median).mean()

    assert error(f"y ~ {terms}") < 0.2 < 1 < error("y ~ ff(w)", **ADDITIVE)


def test_the_sff_effect_integrates_to_the_predictor():
    data, _ = u_shaped(300)
    fit = cq.Model("y ~ const(sff(w))", **ADDITIVE).fit(data, seed=0, draws=20)
    h = fit.effect("const(sff(w))").estimate.isel(w=[8, 15])
    flat = cq.Curves(np.repeat(h.w.to_numpy()[:, None], 24, axis=1), HOURS)
    eta = stats.logistic.ppf(fit.cdf(None, y=2.0, curves={"w": flat}, monotone=None).estimate[:, 0])
    assert np.diff(eta) == pytest.approx(np.diff(np.trapezoid(h, HOURS)))


@pytest.mark.parametrize("cyclic", [True, 24])
def test_a_cyclic_effect_joins_across_midnight(cyclic):
    data, _ = u_shaped(300)
    fit = cq.Model(f"y ~ const(ff(w, cyclic={cyclic}))").fit(data, draws=20)
    basis = fit._state.design.terms[1].factors[0].basis
    np.testing.assert_allclose(basis([-1e-9]), basis([1e-9]), atol=1e-6)
    np.testing.assert_allclose(basis([23.0]), basis([-1.0]))
    with pytest.raises(cq.OptionError, match="more than their period"):
        cq.Model("y ~ ff(w, cyclic=12)").fit(data)


def test_a_term_that_another_holds_is_refused():
    with pytest.raises(cq.FormulaError, match="already holds"):
        cq.Model("y ~ const(x) + s(x)").fit(shifted())
    with pytest.raises(cq.FormulaError, match="stands alone"):
        cq.Model("y ~ s(x):re(g)")


@pytest.fixture(scope="module")
def grouped():
    rng = np.random.default_rng(0)
    shifts, pen = rng.normal(0, 1.5, 100), np.arange(1500) % 100
    data = pd.DataFrame({"pen": pen, "y": shifts[pen] + rng.normal(size=1500)})
    return cq.Model("y ~ re(pen)", link="probit").fit(data, seed=0), shifts, data


def test_random_intercepts_are_the_classical_best_predictions(grouped):
    fit, shifts, data = grouped
    means = data.groupby("pen").y.mean() - data.y.mean()
    best = data.y.mean() + means * shifts.var() / (shifts.var() + 1 / 15)
    medians = fit.quantiles({"pen": range(100)}, 0.5).estimate[:, 0]
    assert np.abs(medians - best.to_numpy()).mean() < 0.08
    assert fit.summary().sigma_group["re(pen)"] == pytest.approx(shifts.std(), rel=0.12)


def test_a_new_group_is_averaged_over_or_left_uncertain(grouped):
    fit, shifts, _ = grouped
    new, z = {"pen": ["new", "3"]}, stats.norm.ppf(TAU)
    observed = fit.quantiles(new, TAU).sel(row=0)
    spread = np.hypot(shifts.std(), 1)
    np.testing.assert_allclose(observed.estimate, shifts.mean() + spread * z, atol=0.15)
    latent = fit.quantiles(new, TAU, target="latent")
    np.testing.assert_allclose(latent.estimate[0], shifts.mean() + z, atol=0.15)
    np.testing.assert_allclose((latent.upper - latent.lower)[0], 3.29 * shifts.std(), rtol=0.15)
    np.testing.assert_allclose(latent.upper[1], fit.quantiles(new, TAU).upper[1])


@pytest.mark.filterwarnings("ignore::bayes_cq.ConvergenceWarning")
@pytest.mark.parametrize(("method", "link"), [("eb", "cloglog"), ("nuts", "probit")])
def test_every_kind_of_term_is_fitted_saved_and_drawn(method, link, tmp_path):
    data, median = u_shaped(120)
    data.iloc[::3, 4:9] = np.nan
    formula = "y ~ s(x, k=5) + re(pen) + sff(w, k=(5, 4, 4), cyclic=True, smooth='spline')"
    options = {"tune": 100, "chains": 2} if method == "nuts" else {}
    fit = cq.Model(formula, link=link).fit(data, method, seed=0, draws=100, **options)
    assert np.abs(fit.quantiles(data, 0.5).estimate[:, 0] - median).mean() < 0.5
    fit.save(tmp_path / "fit.nc")
    loaded, new = cq.load(tmp_path / "fit.nc"), data[:4].assign(pen=[0, 1, 77, 78])
    for target in ("observed", "latent"):
        xr.testing.assert_identical(*(f.quantiles(new, TAU, target=target) for f in (fit, loaded)))
    labels = [loaded.plot.effect(term).get_xlabel() for term in fit.edf.index]
    assert labels == ["y", "x", "pen", "t"]
