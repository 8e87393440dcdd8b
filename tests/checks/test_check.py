import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayes_cq as cq
from tests.helpers import ADDITIVE, shifted


def test_a_true_model_passes_and_the_figures_are_plain_counts():
    data = shifted(600)
    fit = cq.Model("y ~ x").fit(data, seed=0)
    report = fit.check(tau=[0.1, 0.5])
    assert report.ok
    count = int((data.y <= fit.quantiles(data, 0.1).estimate[:, 0]).sum())
    overall = report.table.loc["overall", "all", 0.1]
    assert overall.rate == pytest.approx(count / 600)
    tails = stats.binom.cdf(count, 600, 0.1), stats.binom.sf(count - 1, 600, 0.1)
    assert overall.p == pytest.approx(min(2 * min(tails), 1))
    own = fit.cdf(data[:5], y=data.y[:5]).estimate.to_numpy().diagonal()
    np.testing.assert_allclose(report.details["pit"][:5], own)
    assert report.plot(along="pit").get_ylabel() == "density"


def test_each_misfit_gets_its_remedy():
    data = shifted(800, g=np.arange(800) % 2)
    bent = data.assign(y=data.y + data.x**2)
    assert "Try s(x)" in cq.Model("y ~ x", **ADDITIVE).fit(bent).check().verdict
    # The default's spread and intercept can follow one bend between them, but not a wave.
    wave = data.assign(y=data.y + 2 * np.cos(3 * data.x))
    assert "Try s(x)" in cq.Model("y ~ x").fit(wave).check().verdict
    assert cq.Model("y ~ s(x)").fit(bent).check().ok
    spread = data.assign(y=(data.y - 2 * data.x) * (1 + 3 * data.g))
    report = cq.Model("y ~ const(g)").fit(spread).check()
    assert "Remove const() from g" in report.verdict
    assert report.plot().get_xlabel() in ("g", "fitted median of y")


def test_the_papers_mixture_is_flagged():
    study = cq.simulate.paper("mixture", 1000, snr=150, seed=0)
    assert not cq.Model(study.formula).fit(study.data).check().ok


def test_other_rows_can_be_checked():
    fit, new = cq.Model("y ~ x").fit(shifted(1000)), shifted(300, seed=1)
    assert fit.check(new).ok
    assert "Overall" in fit.check(new.assign(y=new.y + 1)).verdict


def test_ties_and_clusters_raise_no_false_alarm():
    data = shifted(600)
    counts = data.assign(y=np.clip(data.y.round(), 0, 5))
    assert cq.Model("y ~ x").fit(counts).check().ok
    copies = pd.concat([data[:100]] * 12).reset_index(names="subject")
    assert not cq.Model("y ~ x").fit(copies).check().ok
    assert cq.Model("y ~ x").fit(copies, cluster="subject").check().ok


@pytest.mark.parametrize(
    ("formula", "advice"),
    [
        ("y ~ x + z + g", "x:z"),
        ("y ~ s(x) + log(`z level`) + C(g)", "x:log(`z level`)"),
    ],
)
def test_a_missing_interaction_is_named_and_adding_it_mends_the_fit(formula, advice):
    data = shifted(500, g=np.resize(["a", "b"], 500))
    data = data.assign(
        y=data.y + 2 * data.z + 3 * (data.g == "a") + 0.9 * data.x * data.z,
        **{"z level": np.exp(data.z / 4)},
    )
    # With tails, terms that vary along y can mimic this product so well that no misfit is left.
    assert (
        f"Try adding {advice}."
        in cq.Model(formula, tails="none").fit(data, draws=20).check().verdict
    )
    assert cq.Model(f"{formula} + {advice}").fit(data, draws=20).check().ok


def test_no_remedy_names_what_the_formula_has():
    data = shifted(1500).assign(carat=lambda rows: np.exp(rows.x))
    data["y"] = 3 * np.sin(9 * data.x) + data.y - 2 * data.x
    bent, straight = (
        cq.Model(f"y ~ {term}").fit(data, draws=20).check().verdict
        for term in ("s(log(carat), k=5)", "log(carat)")
    )
    assert "Give s(log(carat)) a larger k." in bent
    assert "Try s(" not in bent
    assert "Try s(log(carat))" in straight
