"""Trials in which most patients never fail."""

import numpy as np
import pandas as pd
import pytest

import bayes_cq as cq
from bayes_cq.inference.objectives.reml_terms import RemlTerms
from tests.helpers import solved

pytestmark = pytest.mark.filterwarnings("ignore::bayes_cq.ExtrapolationWarning")


@pytest.mark.parametrize("cured", [(0.7, 0.9), (0.95, 0.6), (0.3, 0.85)])
def test_each_arm_has_its_own_survival(cured):
    rng, arm = np.random.default_rng(0), np.arange(2000) % 2
    time = np.where(rng.random(2000) < np.take(cured, arm), np.inf, rng.exponential(1, 2000))
    end = rng.uniform(4, 8, 2000)
    data = pd.DataFrame({"time": np.minimum(time, end), "event": 1 * (time < end), "arm": arm})
    fit = cq.Model("Surv(time, event) ~ arm").fit(data, seed=0)
    failed = [np.mean(time[arm == k] <= 3) for k in (0, 1)]
    assert fit.converged
    np.testing.assert_allclose(fit.cdf({"arm": [0, 1]}, [3]).estimate[:, 0], failed, atol=0.02)
    assert np.isinf(fit.average_effect("arm", 0.5).to_dataframe()[["lower", "upper"]]).any(
        axis=None
    )


@pytest.mark.filterwarnings("ignore::bayes_cq.CalibrationWarning")
def test_a_fit_that_pure_shifts_would_beat_has_not_converged(monkeypatch):
    def pushing_the_spread(design, theta, *_):
        tilt = np.zeros(len(theta))
        tilt[design.form.of_spread] = 300.0
        return RemlTerms(tilt, 0 * tilt)

    rng, arm = np.random.default_rng(0), np.arange(800) % 2
    time = rng.weibull(1.5, 800) * (1 + arm)
    data = pd.DataFrame({"time": np.minimum(time, 3), "event": 1 * (time < 3), "arm": arm})
    model = cq.Model("Surv(time, event) ~ arm")
    assert model.fit(data, draws=20).converged
    monkeypatch.setattr(RemlTerms, "at", pushing_the_spread)
    with pytest.warns(cq.ConvergenceWarning, match="pure shifts"):
        assert not model.fit(data, draws=20).converged


def test_the_arms_do_not_swap_in_a_small_trial():
    rng, arm = np.random.default_rng(0), np.arange(800) % 2
    time = np.where(rng.random(800) < np.take([0.85, 0.6], arm), np.inf, rng.weibull(1.5, 800))
    end = rng.uniform(3, 15, 800)
    data = pd.DataFrame({"time": np.minimum(time, end), "event": time < end, "arm": arm})
    fit = cq.Model("Surv(time, event) ~ arm").fit(data, seed=0, draws=40)
    failed = [np.mean(time[arm == k] <= 3) for k in (0, 1)]
    assert fit.converged
    np.testing.assert_allclose(fit.cdf({"arm": [0, 1]}, [3]).estimate[:, 0], failed, atol=0.015)
    # The leverages add up to at most the two shifts, and the arm's column has unit size.
    assert abs(solved(fit.model, data).objective._terms.tilt).max() < 2


@pytest.mark.parametrize("of", ["probability", "restricted_mean"])
def test_past_the_last_follow_up_the_survivors_may_fail_at_once_or_never(of):
    rng, arm = np.random.default_rng(0), np.arange(2000) % 2
    time = np.where(rng.random(2000) < 0.5, np.inf, rng.exponential(1, 2000))
    data = pd.DataFrame({"time": np.minimum(time, 6), "event": 1 * (time < 6), "arm": arm})
    fit = cq.Model("Surv(time, event) ~ arm").fit(data, seed=0)
    seen, unseen = (fit.contrast({"arm": [1]}, {"arm": [0]}, of=of, at=at) for at in (3, 26))
    # Half of each arm is left, with 20 units of time to go.
    open_by = 0.5 if of == "probability" else 10.0
    assert seen.upper.item() < 0.05 * (1 if of == "probability" else 4)
    assert unseen.upper.item() == pytest.approx(open_by, rel=0.15)
    assert unseen.lower.item() == pytest.approx(-open_by, rel=0.15)
