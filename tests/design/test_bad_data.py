import numpy as np
import pandas as pd
import pytest

import bayes_cq as cq
from tests.helpers import shifted


def with_cell(column, value):
    data = shifted().astype({column: object})
    data.loc[7, column] = value
    return data


@pytest.mark.parametrize(
    ("formula", "data", "message"),
    [
        ("y ~ x", with_cell("x", None), "'x' is missing in row 7"),
        ("y ~ x", with_cell("y", "n/a"), "'y' is missing in row 7"),
        ("y ~ x", with_cell("x", "1.2.3"), r"'x' should hold numbers but has '1.2.3' in row 7"),
        ("y ~ x", with_cell("y", np.inf), "'y' is infinite in row 7"),
        (
            "y ~ x",
            shifted(x=[f"{i % 40} {'kg' if i else 'g'}" for i in range(200)]),
            "should hold numbers",
        ),
        ("y ~ x", shifted(y=3.0), "'y' is constant"),
        ("y ~ x", shifted(x=0.1), "'x' is constant"),
        ("y ~ g", shifted(g="a"), "'g' is constant"),
        ("y ~ g", shifted(g=[f"id{i}" for i in range(200)]), "200 labels"),
        ("y ~ x + z + v", shifted().assign(v=lambda d: 3 * d.x + 1), "'x', 'v' are collinear"),
        ("Y ~ y", shifted(), "matches the response's column"),
        ("y ~ xx", shifted(), "no column 'xx'. Did you mean 'x'"),
        ("y ~ ff(w)", shifted(), "needs columns called w_<time>"),
        ("y ~ w", shifted(w_1=0, w_2=1), r"Write ff\(w\)"),
        ("y ~ d", shifted(d=np.arange(200) * 1j), "plain numbers"),
        ("y ~ x", shifted(5), "5 subjects"),
        ("y ~ x", shifted()[:0], "no rows"),
        ("y ~ x", shifted().set_axis(["y", "x", "x"], axis=1), "2 columns that match 'x'"),
        ("y ~ x", [1, 2], "must be a pandas DataFrame"),
    ],
)
def test_the_error_names_the_cause(formula, data, message):
    with pytest.raises(cq.DataError, match=message):
        cq.Model(formula).fit(data)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"weights": -np.ones(200)}, "negative"),
        ({"weights": np.ones(3)}, "each of the 200 rows"),
        ({"weights": np.full(200, 1 / 200)}, "Weights count as frequencies"),
        ({"cluster": [None, *range(199)]}, "'cluster' is missing in row 0"),
        ({"method": "vi"}, "method must be one of"),
        ({"seed": -1}, "seed must be"),
    ],
)
def test_bad_fit_options(options, message):
    with pytest.raises(cq.BayesCQError, match=message):
        cq.Model("y ~ x").fit(shifted(), **options)


def test_dropping_is_opt_in_and_counted():
    with pytest.warns(cq.DataWarning, match="Dropped 1 of 200 rows"):
        fit = cq.Model("y ~ x").fit(with_cell("x", None), missing="drop")
    assert "199 rows; 1 dropped" in repr(fit)


def test_weights_as_a_series_follow_their_index():
    data, model = shifted(), cq.Model("y ~ x")
    weights = pd.Series(1 + np.arange(200) % 4)
    expected = model.fit(data, weights=weights.to_numpy()).edf
    pd.testing.assert_series_equal(model.fit(data, weights=weights[::-1]).edf, expected)


def test_too_many_coefficients_are_refused(sows):
    with pytest.raises(cq.FormulaError, match="the limit is 4000"):
        cq.Model("intake ~ ff(temp, k=(100, 100))").fit(sows)


def test_curves_of_rank_one_fit_with_a_warning():
    data, grid = shifted(), np.linspace(0, 1, 20)
    curves = {"w": cq.Curves(np.outer(data.x, np.sin(3 * grid)), grid)}
    with pytest.warns(cq.IdentifiabilityWarning, match=r"weakly identified in 'ff\(w\)'"):
        fit = cq.Model("y ~ ff(w)").fit(data, curves=curves, seed=0)
    median = fit.quantiles(data, 0.5, curves=curves).estimate[:, 0]
    assert np.abs(median - 2 * data.x).mean() < 0.25


def test_a_typo_in_a_covariate_is_warned_of():
    with pytest.warns(cq.DataWarning, match="'x' has values far from the rest: 1000000"):
        cq.Model("y ~ x").fit(with_cell("x", 1e6))


@pytest.mark.parametrize("other", ["NORTH", "North.", "Ｎorth"])
def test_labels_that_look_alike_are_warned_of(other):
    data = shifted(barn=[other] + ["North", "South"] * 99 + ["South"])
    with pytest.warns(cq.DataWarning, match="'barn' has labels that differ only in case"):
        cq.Model("y ~ barn").fit(data, draws=20)
    with pytest.warns(cq.DataWarning, match="'barn' has labels that differ only in case"):
        cq.Curves.from_long(data, id="barn", t="x", value="y")
