"""An effect that moves the low quantiles and leaves the median alone."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayes_cq as cq
from bayes_cq.design.form import PER_SIDE, tail_basis
from tests.helpers import assert_same, shifted

TREATED, CONTROL = {"arm": [1]}, {"arm": [0]}


def one_tail(n=2000, seed=0, side=-1):
    """The arm doubles the errors on one side of the median."""
    rng = np.random.default_rng(seed)
    arm, error = np.arange(n) % 2, rng.normal(size=n)
    return pd.DataFrame({"y": error * (1 + arm * (side * error > 0)), "arm": arm})


@pytest.fixture(scope="module")
def fit():
    return cq.Model("y ~ arm").fit(one_tail(), seed=0)


@pytest.mark.parametrize("likelihood", ["indicators", "exact"])
@pytest.mark.parametrize("side", [-1, 1])
def test_either_tail_moves_alone(likelihood, side):
    fit = cq.Model("y ~ arm", likelihood=likelihood).fit(one_tail(4000, 1, side), seed=0)
    tau = np.array([0.1, 0.5, 0.9])
    errors = stats.norm.ppf(tau)
    found = fit.contrast(TREATED, CONTROL, tau).estimate[0]
    np.testing.assert_allclose(found, errors * (side * errors > 0), atol=0.2)
    assert fit.test_effects().p_tails["arm"] < 0.01


def test_without_tails_the_check_names_the_argument(fit):
    plain = cq.Model("y ~ arm", tails="none").fit(one_tail(), seed=0)
    assert np.isnan(plain.test_effects().p_tails["arm"])
    report = plain.check()
    assert not report.ok and 'tails="arm"' in report.verdict
    assert fit.check().ok
    assert (plain.plan.value["tails"], fit.plan.value["tails"]) == ("none", "arm")


def test_a_shift_and_a_spread_are_no_tails():
    data = shifted(1000)
    data["y"] = 2 * data.x + (data.y - 2 * data.x) * np.exp(0.3 * data.z)
    tests = cq.Model("y ~ x + z").fit(data, seed=0).test_effects()
    assert tests.p_spread["z"] < 0.001
    assert (tests.p_tails[["x", "z"]] > 0.05).all()


def test_versus_is_the_difference_within_each_draw(fit):
    draws = fit.quantile_draws({"arm": [1, 0]}, [0.1, 0.5]).transpose("row", "tau", ...).values
    effects = (draws[0] - draws[1]).reshape(2, -1)
    found = fit.contrast(TREATED, CONTROL, 0.1, versus=0.5)
    limits = np.quantile(effects[0] - effects[1], [0.05, 0.95])
    np.testing.assert_allclose([found.lower.item(), found.upper.item()], limits, atol=0.01)
    assert found.upper.item() < -0.7


def test_tails_are_saved(fit, tmp_path):
    fit.save(tmp_path / "fit.nc")
    loaded = cq.load(tmp_path / "fit.nc")
    assert_same(loaded.quantiles(TREATED, [0.01, 0.5]), fit.quantiles(TREATED, [0.01, 0.5]), 1e-12)
    pd.testing.assert_frame_equal(loaded.test_effects(), fit.test_effects())


def test_each_side_has_its_own_functions():
    basis = tail_basis()
    np.testing.assert_allclose(basis[5:, :PER_SIDE], 0, atol=1e-12)
    np.testing.assert_allclose(basis[:4, PER_SIDE:], 0, atol=1e-12)


def test_few_rows_a_column_get_no_tails_unless_asked():
    data = shifted(60, g=np.tile(list("abcdef"), 10))
    assert cq.Model("y ~ x + g").fit(data, draws=20).plan.value["tails"] == "x"
    assert cq.Model("y ~ x + g", tails="g").fit(data, draws=20).plan.value["tails"] == "g"
    exact = cq.Model("y ~ x", likelihood="exact")
    assert exact.fit(data[:40], draws=20).plan.value["tails"] == "none"


@pytest.mark.filterwarnings("ignore::bayes_cq.BayesCQWarning")
def test_far_bands_say_how_little_200_rows_know():
    truth, held = stats.t.ppf([0.01, 0.99], 3), []
    for seed in range(20):
        data = shifted(200, seed)
        data["y"] = data.x + np.random.default_rng(seed + 100).standard_t(3, 200)
        band = cq.Model("y ~ x").fit(data, seed=0, draws=400).quantiles({"x": [0]}, [0.01, 0.99])
        held.append((band.lower[0] < truth) & (truth < band.upper[0]))
        assert (band.upper - band.lower).max() < 3 * np.ptp(data.y)
    assert np.mean(held) >= 0.8


def test_sows_off_their_feed():
    study = cq.simulate.sows(1500, seed=3, off_feed=True)
    fit = cq.Model(study.formula).fit(study.data, seed=0)
    assert fit.average_effect("temp", 0.1, change=2, versus=0.5).upper.item() < 0


def some_fall_ill(n, seed):
    """The arm raises the chance of a loss of 3 from 2% to 15%."""
    rng = np.random.default_rng(seed)
    arm = np.arange(n) % 2
    ill = rng.random(n) < 0.02 + 0.13 * arm
    return pd.DataFrame({"y": rng.normal(size=n) - 3 * ill, "arm": arm})


def test_a_clear_tail_keeps_its_size_unless_terms_are_shrunk():
    def share_kept(prior):
        found, seen = [], []
        for data in (some_fall_ill(2000, seed) for seed in range(4)):
            fit = cq.Model("y ~ arm", prior=prior).fit(data, seed=0, draws=20)
            found.append(fit.contrast(TREATED, CONTROL, [0.05, 0.1]).estimate.mean())
            seen.append(data.groupby("arm").y.quantile([0.05, 0.1]).unstack().diff().mean().mean())
        return np.mean(found) / np.mean(seen)

    kept = share_kept(cq.Prior())
    assert 0.93 < kept < 1.07
    assert share_kept(cq.Prior(shrink=True)) < kept - 0.03


def test_only_the_side_that_moves_is_freed_and_the_fit_says_so(fit):
    assert fit.plan.value["clear tails"] == "'arm (lower)'"
    assert "widened" in fit.priors.meaning["arm[lower_tail]"]
    assert "clear tails" not in cq.Model("y ~ x + z").fit(shifted(1000), seed=0).plan.index
    named = cq.Prior(terms={"arm": cq.HalfStudentT(1.0)})
    own = cq.Model("y ~ arm", prior=named).fit(one_tail(), seed=0)
    assert own.priors.prior["arm[lower_tail]"] == "σ ~ HalfStudentT(scale=0.1, df=1)"
