"""Centiles, means and densities, against the CDF and the samples of the same fit."""

import io

import numpy as np
import pandas as pd
import pytest
from scipy.integrate import cumulative_trapezoid
from scipy.special import ndtri

import bayes_cq as cq
from bayes_cq.cli.app import main
from tests.helpers import shifted

RESPONSES = {
    "plain": lambda y: y,
    "skewed": lambda y: np.exp(y / 3),
    "counts": lambda y: np.floor(np.exp(1 + y / 5)),
    "rating": lambda y: np.clip(np.round(3 + y / 2), 1, 5),
    "floored": lambda y: np.maximum(y, -1),
}
NEW = {"x": [-0.5, 0.5]}


@pytest.fixture(
    scope="module", params=[(k, e) for k in RESPONSES for e in ("auto", "exact")], ids=str
)
def case(request):
    kind, likelihood = request.param
    data = shifted(300).assign(y=lambda rows: RESPONSES[kind](rows.y))
    return cq.Model("y ~ x", likelihood=likelihood).fit(data, seed=0, draws=100), data


def test_a_centile_is_the_middle_of_the_step_that_its_response_takes(case):
    fit, data = case
    found, rows = fit.centiles(data[:20]), data[:20]
    below, at = (np.diag(fit.cdf(rows, rows.y - step).estimate) for step in (1e-7, 0))
    if fit.plan.value["values"] != "continuous":
        below = np.diag(fit.cdf(rows, rows.y - 0.5).estimate)
    np.testing.assert_allclose([found.below, found.at_or_below], [below, at], atol=1e-6)
    np.testing.assert_allclose(found.estimate, (below + at) / 2, atol=1e-6)
    np.testing.assert_allclose(found.z, ndtri(found.estimate))
    assert (found.upper > found.lower).all()


def test_the_mean_is_that_of_samples(case):
    fit, _ = case
    samples = fit.sample(NEW, 20_000, seed=0)
    assert (
        abs(fit.mean(NEW).estimate - samples.mean("sample")) < 0.04 * samples.std("sample")
    ).all()


def test_the_density_adds_up_to_the_cdf(case):
    fit, data = case
    if (found := fit.density(NEW)).attrs["kind"] == "probability":
        np.testing.assert_allclose(
            found.estimate.cumsum("y"), fit.cdf(NEW, found.y).estimate, atol=1e-3
        )
        assert (fit.density(NEW, 2.5).upper == 0).all()
        return
    y = np.linspace(data.y.min(), data.y.quantile(0.97), 2000)
    cdf, density = (part(NEW, y).estimate.to_numpy() for part in (fit.cdf, fit.density))
    np.testing.assert_allclose(cumulative_trapezoid(density, y), cdf[:, 1:] - cdf[:, :1], atol=2e-3)


def test_centiles_take_many_rows_gaps_and_impossible_responses():
    data = shifted().assign(y=lambda rows: np.exp(rows.y / 3))
    fit = cq.Model("log(y) ~ x").fit(data, seed=0, draws=20)
    assert fit.centiles(pd.concat([data] * 25)).sizes["row"] == 5000
    rows = pd.DataFrame({"x": [0, np.nan, 0, 0], "y": [1, 1, np.nan, -1]})
    np.testing.assert_allclose(
        fit.centiles(rows, missing="nan").estimate, [0.5, np.nan, np.nan, 0], atol=0.06
    )
    with pytest.raises(cq.DataError, match="'y' is missing in row 2"):
        fit.centiles(rows)


def test_a_mean_that_censoring_hides_has_no_upper_limit():
    data = shifted(300).assign(cut=lambda rows: rows.y > 2, y=lambda rows: rows.y.clip(upper=2))
    fit = cq.Model("y ~ x").fit(data, censored="cut", seed=0, draws=100)
    with pytest.warns(cq.ExtrapolationWarning, match="1 of 2 means"):
        found = fit.mean({"x": [-2.0, 1.0]})
    assert found.extrapolated.values.tolist() == np.isinf(found.upper).values.tolist() == [0, 1]
    assert (fit.centiles(data[data.cut]).at_or_below == 1).all()


@pytest.mark.parametrize(
    ("flags", "method", "arguments"),
    [
        (["--centiles"], "centiles", ()),
        (["--mean"], "mean", ()),
        (["--density", "5"], "density", (5,)),
    ],
)
def test_the_command_line_gives_them(fit, sows, tmp_path, capsys, flags, method, arguments):
    fit.save(saved := tmp_path / "fit.nc")
    sows[:3].to_csv(new := tmp_path / "new.csv", index=False)
    assert main(["predict", str(saved), str(new), *flags]) == 0
    found, expected = (
        pd.read_csv(io.StringIO(capsys.readouterr().out)),
        getattr(fit, method)(sows[:3], *arguments),
    )
    for name, part in expected.items():
        np.testing.assert_allclose(found[name], part.to_numpy().ravel(), rtol=1e-5)


def test_effects_are_averaged_within_each_level():
    data = shifted(600, g=np.resize(["a", "b"], 600))
    data["y"] += 2 * data.x * (data.g == "b")
    fit = cq.Model("y ~ x * g").fit(data, seed=0, draws=100)
    for found in (fit.quantile_effect("x", 0.5, by="g"), fit.average_effect("x", 0.5, by="g")):
        assert (found.estimate.dims, found.g.values.tolist()) == (("g", "tau"), ["a", "b"])
        np.testing.assert_allclose(found.estimate[:, 0], [2, 4], atol=0.35)
    with pytest.raises(cq.OptionError, match="too many for by"):
        fit.average_effect("g", 0.5, by="x")
    legend = fit.plot.average_effect("x", [0.1, 0.5], by="g").get_legend()
    assert [text.get_text() for text in legend.get_texts()] == ["a", "b"]


def test_the_centile_chart_has_a_panel_a_level_and_labels_its_lines(fit):
    first, second = fit.plot.centiles("humidity", by="young")
    assert [text.get_text() for text in first.texts] == ["3", "10", "25", "50", "75", "90", "97"]
    assert (first.get_xlabel(), first.get_ylabel()) == ("humidity (%)", "intake (kg/day)")
    assert second.lines[3].get_ydata().mean() < first.lines[3].get_ydata().mean()


@pytest.mark.parametrize("plot", ["cdf", "density", "quantiles"])
def test_lines_are_named_by_what_differs(fit, sows, plot):
    rows = sows.iloc[[0, 0]].assign(young=[0, 1])
    legend = getattr(fit.plot, plot)(rows).get_legend()
    assert [text.get_text() for text in legend.get_texts()] == ["young 0", "young 1"]


def test_a_fan_marks_where_it_is_extrapolated(fit):
    assert "extrapolated" not in fit.plot.fan("humidity", 0.5).get_title()
    assert "extrapolated" in fit.plot.fan("humidity", 1e-5).get_title()
