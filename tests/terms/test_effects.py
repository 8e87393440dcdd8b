import numpy as np
import pandas as pd
import pytest

import bayes_cq as cq
from bayes_cq.data.covariates import Covariates
from bayes_cq.terms.base import Request
from bayes_cq.terms.functional import Functional
from tests.helpers import ADDITIVE, TAU, assert_same, shifted


def test_effects_are_in_the_users_units_and_lower_the_response():
    rng = np.random.default_rng(0)
    data = shifted(4000, g=rng.choice(["a", "b", "c"], 4000))
    data["y"] += data.g.map({"a": 0.0, "b": 1.0, "c": -0.5}) + 0.5 * data.x * data.z
    data["x"] *= 10
    fit = cq.Model("y ~ x + const(z + g + x:z)").fit(data, seed=0)
    assert fit.effect("x").estimate.sel(y=0, method="nearest") == pytest.approx(-0.2, abs=0.015)
    assert fit.effect("const(x:z)").estimate == pytest.approx(-0.05, abs=0.008)
    by_level = fit.effect("const(g)").estimate.sel(level=["b", "c"])
    np.testing.assert_allclose(by_level, [-1.0, 0.5], atol=0.15)


def test_effects_add_up_to_the_predictor(sows):
    data = sows.dropna()
    fit = cq.Model("intake ~ barn + humidity * ff(temp, smooth='none')", **ADDITIVE).fit(
        data, seed=0
    )
    rows = data.iloc[[0, 0]].assign(
        barn=["A", "C"], humidity=data.humidity.mean() + np.array([0, 5])
    )
    hours = [f"temp_{hour}" for hour in range(24)]
    curve = (rows[hours].iloc[0] - data[hours].mean()).to_numpy()
    surface = fit.effect("humidity:ff(temp)").estimate.to_numpy()
    expected = (
        fit.effect("barn").estimate.sel(level="C")
        + 5 * fit.effect("humidity").estimate
        + 5 * np.trapezoid(curve[:, None] * surface, axis=0)
    )
    cdf = fit.cdf(rows, monotone=None).estimate.to_numpy()
    np.testing.assert_allclose(np.diff(np.log(cdf / (1 - cdf)), axis=0)[0], expected, atol=1e-7)


def test_the_integral_on_an_uneven_grid_is_the_analytic_one():
    grid = np.pi * np.linspace(0, 1, 300) ** 2
    covariates = Covariates(
        np.arange(2), {}, {}, {"w": cq.Curves([np.sin(grid), -np.sin(grid)], grid)}
    )
    factor = Functional.learn(Request("w", (8,)), covariates, np.ones(2))
    beta = np.linalg.lstsq(factor.basis(grid), grid**2)[0]
    assert factor.columns(covariates)[0] @ beta == pytest.approx(np.pi**2 - 4, rel=1e-4)


@pytest.mark.parametrize(
    "labels",
    [
        ["é", "$x$", "<b>"],
        [1, "two", (3, 4)],
        ["007", "07", "7"],
        pd.Categorical([30, 10, 20], categories=[30, 20, 10, 99]),
        pd.Categorical(pd.date_range("2020", periods=3)),
    ],
)
def test_labels_of_any_kind_give_the_same_fit(labels, tmp_path):
    data, code = shifted(), np.arange(200) % 3
    data["y"] += code
    plain = data.assign(g=np.array(["a", "b", "c"])[code])
    other = data.assign(g=pd.Series(labels).iloc[code].array)
    model = cq.Model("y ~ g")
    model.fit(other, seed=0).save(tmp_path / "fit.nc")
    found = cq.load(tmp_path / "fit.nc").quantiles(other[:3], TAU).estimate
    expected = model.fit(plain, seed=0).quantiles(plain[:3], TAU).estimate
    np.testing.assert_allclose(found, expected, atol=1e-3)


def test_an_unseen_level_is_named(full_fit, sows):
    with pytest.raises(cq.DataError, match=r"'barn' has 'Z'.*Use one of 'A', 'B', 'C'"):
        full_fit.quantiles(sows[:2].assign(barn="Z"), 0.5)


def test_numeric_codes_become_labels_with_c():
    data = shifted(g=np.arange(200) % 3)
    fit = cq.Model("y ~ x + C(g)").fit(data, seed=0)
    assert_same(fit.quantiles({"x": 0, "g": 2.0}, TAU), fit.quantiles({"x": 0, "g": "2"}, TAU))


def test_an_interaction_without_its_main_effect_has_a_slope_for_each_level():
    data = shifted(2000, g=np.tile(["a", "b"], 1000))
    data["y"] -= data.x * (data.g == "b")
    fit = cq.Model("y ~ const(g + g:x)").fit(data, seed=0)
    np.testing.assert_allclose(fit.effect("const(g:x)").estimate, [-2, -1], atol=0.17)
