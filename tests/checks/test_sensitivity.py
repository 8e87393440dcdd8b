import numpy as np
import pytest

import bayes_cq as cq
from bayes_cq.checks.jobs import Refits
from bayes_cq.checks.sensitivity import Variation
from tests.helpers import TAU, shifted


@pytest.fixture(scope="module")
def normal():
    return cq.simulate.paper("normal", 1000, snr=150, seed=0)


def test_the_default_prior_is_not_sensitive_with_much_data(normal):
    report = cq.Model(normal.formula).fit(normal.data, seed=0).sensitivity()
    assert report.ok
    assert "not sensitive" in report.verdict
    for kind in ("hyperprior", "basis", "thresholds", "penalty", "learning rate"):
        assert report.table.index.str.contains(kind).any()
    assert len(report.plot().patches) == len(report.table)


def test_a_tight_prior_is_sensitive(normal):
    fit = cq.Model(normal.formula, prior=cq.Prior(cq.Exponential(1e-3))).fit(normal.data[:200])
    report = fit.sensitivity()
    assert not report.ok
    assert "With hyperprior half-Cauchy(0.5), quantiles typically move" in report.verdict


def test_the_shift_is_that_of_a_real_refit():
    data, other = shifted(), cq.Prior(unpenalized_scale=1.0)
    fit = cq.Model("y ~ x").fit(data, seed=0)
    report = fit.sensitivity(data[:9], TAU, variations={"tight": other, "same": {"link": "logit"}})
    moved = cq.Model("y ~ x", prior=other).fit(data).quantiles(data[:9], TAU) - fit.quantiles(
        data[:9], TAU
    )
    shift = moved.estimate / fit.quantile_draws(data[:9], TAU).std(("chain", "draw"))
    assert report.table["shift"]["tight"] == pytest.approx(
        np.sqrt((shift**2).mean().item()), rel=0.08
    )
    assert report.table["shift"]["same"] == 0


def test_power_scaling_agrees_with_a_real_refit():
    data = shifted(150)
    data["y"] += 2 * np.sin(2 * data.x)
    new = {"x": [-2.0, 0.8, 2.0]}

    def sample(scale):
        prior = cq.Prior(
            terms={name: cq.Exponential(scale) for name in ("Intercept", "const(s(x))")}
        )
        model = cq.Model("y ~ const(s(x))", np.linspace(-3, 8, 20), 0.5, prior=prior)
        return model.fit(data, "nuts", seed=0, draws=3000)

    fit = sample(0.01)
    report = fit.sensitivity(new, 0.5, method="power")
    assert not report.ok
    assert "to the power 3, quantiles typically move" in report.verdict
    # An exponential density to the power α is the exponential whose scale is divided by α.
    before, after = (f.quantile_draws(new, 0.5)[..., 0] for f in (fit, sample(0.01 / 1.25)))
    shift = (after - before).mean(("chain", "draw")) / before.std(("chain", "draw"))
    assert abs(shift).max() > 0.2
    np.testing.assert_allclose(report.details["points"]["shift_1.25"][:3], shift, atol=0.08)
    assert report.plot().get_xlabel() == "power-scaling sensitivity"


def test_power_scaling_needs_nuts():
    data, model = shifted(400), cq.Model("y ~ const(x)", np.linspace(-6, 6, 20))
    with pytest.raises(cq.OptionError, match="needs a fit with method='nuts'"):
        model.fit(data).sensitivity(method="power")


@pytest.mark.parametrize("formula", ["y ~ s(x)", "y ~ x + (1 | g)"])
def test_a_refit_from_the_fit_in_hand_finds_what_a_fresh_fit_does(formula, monkeypatch):
    data, wider = shifted(300, g=np.arange(300) // 6), cq.Prior(cq.HalfStudentT(2.5, 3))
    fit, fresh = (cq.Model(formula, prior=p).fit(data, seed=0) for p in (cq.Prior(), wider))
    monkeypatch.setattr("bayes_cq.inference.pipeline._search", None)
    variation = Variation.of(fit.model._specification, {"prior": wider}, True)
    found, expected = variation.refit(fit._state, Refits()).posterior, fresh._state.posterior
    apart = (found.theta_estimate - expected.theta_estimate) / expected.draws.std(axis=0)
    assert abs(apart).max() < 0.2
