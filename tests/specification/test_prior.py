import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayes_cq as cq
from bayes_cq.specification.hyperpriors import log_hyperprior
from tests.helpers import ADDITIVE, central_difference, dense_design, problem, shifted


def of_sigma(log_density):
    return lambda log_lam: log_density(np.exp(-log_lam / 2)) - log_lam / 2 - np.log(2)


@pytest.mark.parametrize(
    ("hyperprior", "expected"),
    [
        (cq.HalfStudentT(2, 3), of_sigma(lambda s: stats.t(3, scale=2).logpdf(s) + np.log(2))),
        (cq.Exponential(0.7), of_sigma(stats.expon(scale=0.7).logpdf)),
        (cq.Gamma(2, 0.1), lambda r: stats.gamma(2, scale=10).logpdf(np.exp(r)) + r),
    ],
)
@pytest.mark.parametrize("log_lam", [-3.0, 0.4, 4.0])
def test_densities_match_scipy(hyperprior, expected, log_lam):
    form = np.array([hyperprior._form()])
    value, slope, curvature = log_hyperprior(form, [log_lam])[:, 0]
    assert value == pytest.approx(expected(log_lam))
    numeric = central_difference(lambda r: log_hyperprior(form, r)[:, 0], np.array([log_lam]))
    np.testing.assert_allclose([slope, curvature], numeric[0, :2], atol=1e-7)


def test_sigma_is_the_root_mean_square_on_the_logit_scale(sows):
    objective, precision = problem(cq.Model("intake ~ humidity + ff(temp, k=6)", **ADDITIVE), sows)
    mean_squares = np.mean(dense_design(objective.design.array_model, objective.sides) ** 2, axis=0)
    for penalty in precision.penalties:
        assert np.sum(mean_squares[penalty > 0] / penalty[penalty > 0]) == pytest.approx(
            1, rel=0.05
        )


def test_a_tight_prior_on_one_term_makes_it_constant():
    prior = cq.Prior(terms={"x": cq.Exponential(1e-4)}, shrink=False)
    fit = cq.Model("y ~ x + z", prior=prior).fit(shifted())
    assert fit.edf["x"] == pytest.approx(1, abs=0.01)
    assert fit.edf["z"] > 1.2


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: cq.HalfStudentT(scale=0), "scale must be a positive number"),
        (lambda: cq.Prior("flat"), "A hyperprior must be"),
        (lambda: cq.Model("y ~ x", prior=cq.Prior(terms={"z": cq.Gamma()})), "not a term"),
        (lambda: cq.Model("y ~ x", grid=[3, 2, 1, 0]), "strictly increasing"),
        (lambda: cq.Model("y ~ x", learning_rate=0), "positive number"),
    ],
)
def test_bad_settings(make, message):
    with pytest.raises(cq.OptionError, match=message):
        make()


def test_shrinking_draws_an_unclear_effect_to_zero_and_leaves_a_clear_one():
    shrunk, free = (
        cq.Model("y ~ const(x) + const(z)", prior=cq.Prior(shrink=shrink))
        .fit(shifted(100, 1), seed=0)
        .summary()
        .estimate
        for shrink in (True, False)
    )
    assert 0 < shrunk["const(z)"] / free["const(z)"] < 0.8
    assert shrunk["const(x)"] == pytest.approx(free["const(x)"], rel=0.05)


def test_many_useless_covariates_do_not_add_up_to_a_fit_of_the_noise():
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.normal(size=(300, 60))).add_prefix("x")
    fit = cq.Model("y ~ .").fit(
        data.assign(y=2 * data.x0 + rng.logistic(size=300)), seed=0, draws=20
    )
    assert fit.edf[2:].mean() < 0.8
    assert fit.quantile_effect("x0", 0.5).estimate.item() == pytest.approx(2, abs=0.3)
