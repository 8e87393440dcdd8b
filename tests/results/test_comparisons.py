"""What is compared, on which scale; and responses that are imputed or ordered."""

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, stats

import bayes_cq as cq
from tests.helpers import shifted

TREATED, CONTROL = {"arm": [1]}, {"arm": [0]}


@pytest.fixture(scope="module")
def fit():
    arm = np.arange(3000) % 2
    y = 10 + arm + np.random.default_rng(0).normal(size=3000)
    return cq.Model("y ~ arm").fit(pd.DataFrame({"y": y, "arm": arm}), seed=0)


def restricted_mean(mean, limit):
    return limit - integrate.quad(stats.norm(mean).cdf, 0, limit)[0]


@pytest.mark.parametrize(
    ("options", "truth"),
    [
        ({"of": "mean"}, 1.0),
        ({"tau": 0.5, "scale": "ratio"}, 1.1),
        ({"of": "probability", "at": 10.5}, stats.norm.cdf(-0.5) - stats.norm.cdf(0.5)),
        ({"of": "probability", "at": 11, "scale": "ratio"}, 0.5 / stats.norm.cdf(1)),
        ({"of": "restricted_mean", "at": 11}, restricted_mean(11, 11) - restricted_mean(10, 11)),
    ],
)
def test_each_comparison_has_its_analytic_value(fit, options, truth):
    found = fit.contrast(TREATED, CONTROL, level=0.999, **options)
    assert found.lower.item() < truth < found.upper.item()
    assert found.estimate.item() == pytest.approx(truth, rel=0.1)
    averaged = fit.average_effect("arm", **options)
    assert averaged.to_dataframe().estimate.item() == pytest.approx(found.estimate.item(), rel=1e-6)


@pytest.mark.parametrize("level", [0.5, 0.9])
def test_bands_of_means_and_centiles_have_their_level(fit, level):
    z = stats.norm.ppf(0.5 + level / 2)
    mean = fit.mean(TREATED, level=level)
    assert (mean.upper - mean.lower).item() == pytest.approx(2 * z / 1500**0.5, rel=0.12)
    centile = fit.centiles({"arm": [1], "y": [11.3]}, level=level)
    cdf = fit.cdf(TREATED, [11.3], level=level)
    ratio = (centile.upper - centile.lower).item() / (cdf.upper - cdf.lower).item()
    assert ratio == pytest.approx(centile.estimate.item() / cdf.estimate.item(), rel=0.02)


def test_a_ratio_whose_denominator_can_be_zero_is_refused():
    fit = cq.Model("y ~ x").fit(shifted(), seed=0)
    with pytest.raises(cq.OptionError, match="ratio"):
        fit.contrast({"x": [1]}, {"x": [0]}, 0.5, scale="ratio")


def test_the_table_of_effects(fit):
    table = fit.effect_table([0.1, 0.9], level=0.8)
    direct = fit.average_effect("arm", [0.1, 0.9], level=0.8).to_dataframe()
    columns = ["estimate", "lower", "upper"]
    np.testing.assert_allclose(table[columns], direct[columns], atol=1e-9)
    assert repr(fit).index("arm from 0 to 1") < repr(fit).index("Formula")


def test_imputed_tables_pool_as_rubin_says():
    rng, data = np.random.default_rng(0), shifted(300)
    copies = [data.assign(x=data.x.where(data.index < 240, rng.normal(size=300))) for _ in range(5)]
    model, change = cq.Model("y ~ const(x)"), ({"x": [1]}, {"x": [0]}, 0.5)
    each = pd.concat(model.fit(copy, seed=0).contrast(*change).to_dataframe() for copy in copies)
    pooled = model.fit(copies, seed=0).contrast(*change)
    within = np.mean(((each.upper - each.lower) / 3.29) ** 2)
    assert pooled.estimate.item() == pytest.approx(each.estimate.mean(), abs=0.02)
    assert (pooled.upper - pooled.lower).item() / 3.29 == pytest.approx(
        np.sqrt(within + 1.2 * each.estimate.var()), rel=0.15
    )
    with pytest.raises(cq.DataError, match="copies of one table"):
        model.fit([data, data[:-1]])


def test_an_ordered_response_keeps_its_labels(tmp_path):
    data, grades = shifted(600), ["poor", "fair", "good"]
    data["y"] = pd.cut(data.y, [-np.inf, -1, 1, np.inf], labels=grades)
    cq.Model("y ~ x").fit(data, seed=0).save(tmp_path / "fit.nc")
    fit = cq.load(tmp_path / "fit.nc")
    assert fit.quantiles({"x": [-1.5, 0, 1.5]}, 0.5).estimate.values.ravel().tolist() == grades
    chances = fit.cdf({"x": [0]}, ["poor", "fair"])
    assert chances.y.values.tolist() == grades[:2]
    np.testing.assert_allclose(chances.estimate[0], stats.logistic.cdf([-1, 1]), atol=0.06)


def test_a_ratio_is_positive_where_it_is_above_one(fit):
    assert fit.contrast(CONTROL, TREATED, 0.5, scale="ratio").p_positive.item() == 0


def test_each_kind_of_row_counts_as_often_as_it_occurs():
    data = shifted(400, g=1 * (np.arange(400) < 40), arm=np.arange(400) % 2)
    data["y"] += 10 * data.g * data.arm
    fit = cq.Model("y ~ g * arm").fit(data, seed=0, draws=40)
    each = fit.contrast(data.assign(arm=1), data.assign(arm=0), 0.5).estimate
    assert fit.average_effect("arm", 0.5).estimate.item() == pytest.approx(each.mean().item())


def test_an_exposure_is_measured_from_its_reference():
    fit = cq.Model("y ~ x").fit(shifted(), seed=0, draws=40)
    x, effect = fit.plot.exposure_response("x", tau=0.5, reference=0.5).lines[0].get_data()
    np.testing.assert_allclose(effect, 2 * (x - 0.5), atol=0.5)
    assert effect[x == 0.5] == 0


def test_a_restricted_mean_is_the_area_under_the_fits_own_survival_curve(fit):
    times = np.linspace(0, 11, 2001)
    cdf = fit.cdf({"arm": [1, 0]}, times).estimate.to_numpy()
    treated, control = integrate.trapezoid(1 - cdf, times)
    found = fit.contrast(TREATED, CONTROL, of="restricted_mean", at=11)
    assert found.estimate.item() == pytest.approx(treated - control, abs=5e-4)
