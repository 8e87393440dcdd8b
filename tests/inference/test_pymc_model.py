"""The PyMC model against the empirical-Bayes engine, the compiled density and a plain model."""

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
from arviz_stats.base import array_stats
from scipy import stats

import bayes_cq as cq
from bayes_cq.inference.nuts.density import Density
from bayes_cq.inference.objectives.choice import objective_of_fit
from tests.helpers import ADDITIVE, TAU, central_difference, dense_design, shifted, solved

MIXED = cq.Prior(terms={"Intercept": cq.Gamma(2, 0.5), "young": cq.Exponential(0.7)})


@pytest.fixture
def uncompiled():
    with pytensor.config.change_flags(mode="FAST_COMPILE", cxx=""):
        yield


@pytest.mark.parametrize(
    ("link", "prior", "formula", "n"),
    [
        ("logit", cq.Prior(), "intake ~ const(barn) + young + humidity * ff(temp, k=(8, 4))", 80),
        ("logit", cq.Prior(), "intake ~ young", 299),
        ("probit", MIXED, "intake ~ young + ff(temp)", 80),
        ("cloglog", cq.Prior(), "intake ~ const(young)", 60),
        ("cloglog", cq.Prior(cq.HalfStudentT(1, 4)), "intake ~ 1", 130),
    ],
)
def test_all_forms_of_the_log_density_agree(link, prior, formula, n, sows, uncompiled):
    model, data = cq.Model(formula, link=link, prior=prior), sows[:n]
    weights = 1 + np.arange(n) % 3 / 2
    mode = solved(model, data, weights=weights)
    graph, precision = model.to_pymc(data, weights=weights), mode.marginal.precision
    rng = np.random.default_rng(0)
    log_lam = mode.point.log_lam + rng.normal(size=len(precision.names))
    whitened = rng.normal(size=len(mode.point.mean))
    density, flat = Density(mode), np.concatenate([log_lam, whitened])
    (value, gradient), theta = density(flat), density.theta(flat)

    point, jacobian = {"theta_whitened__": whitened}, 0.0
    for variable in graph.free_RVs[:-1]:
        (dim,) = graph.named_vars_to_dims[variable.name]
        members = [precision.names.index(name) for name in graph.coords[dim]]
        power = 1.0 if variable.name.startswith("precision") else -0.5
        point[f"{variable.name}_log__"] = power * log_lam[members]
        jacobian += len(members) * np.log(abs(power))
    # The compiled density is of log λ, and PyMC's of log σ.
    assert graph.compile_logp()(point) + jacobian == pytest.approx(value, abs=1e-7)
    np.testing.assert_allclose(
        gradient, central_difference(lambda x: density(x)[0], flat), atol=1e-5
    )
    by_whitened = graph.compile_dlogp([graph["theta"]])(point)
    density.compiled = None
    np.testing.assert_allclose(np.append(*density(flat)), np.append(value, gradient), atol=1e-9)
    np.testing.assert_allclose(by_whitened, gradient[len(log_lam) :], atol=1e-6)

    terms = graph.compile_logp([graph["theta"], graph["indicators"]], jacobian=False, sum=False)
    of_prior, of_data = (part.sum() for part in terms(point))
    assert of_data == pytest.approx(mode.rate * mode.objective.expand(theta).value)
    assert of_prior == pytest.approx(
        stats.norm.logpdf(theta, 0, precision.diagonal(log_lam) ** -0.5).sum()
    )

    def unwhiten(z):
        return density.theta(np.concatenate([log_lam, z]))

    volume = np.linalg.slogdet(central_difference(unwhiten, whitened, 0.1))[1]
    hyperprior = precision.log_hyperprior(log_lam)[0].sum()
    assert value == pytest.approx(of_data + of_prior + hyperprior + volume, abs=1e-6)


@pytest.mark.parametrize("link", ["logit", "probit", "cloglog"])
def test_both_forms_of_the_exact_likelihood_agree(link, uncompiled):
    data = shifted(60).assign(side=np.resize([0, 0, 0, 1, -1], 60))
    model, rng = cq.Model("y ~ x + z", link=link), np.random.default_rng(0)
    graph = model.to_pymc(data, censored="side")
    objective = objective_of_fit((fit := model.fit(data, censored="side", draws=20))._state)
    # So far from the mode, some steps of η are raised.
    theta = fit._state.posterior.theta_estimate + 0.2 * rng.normal(size=objective.size)
    terms = pm.logp(graph["response"], graph.rvs_to_values[graph["response"]])
    np.testing.assert_allclose(
        terms.eval({graph["theta"]: theta}), objective.without_each(theta)[0], 1e-6, 1e-12
    )
    slope = pytensor.grad(terms.sum(), graph["theta"]).eval({graph["theta"]: theta})
    np.testing.assert_allclose(slope, objective.value_and_gradient(theta)[1], 1e-4, 1e-4)


@pytest.mark.parametrize(
    ("formula", "options", "outcome"),
    [
        ("y ~ x + z", {}, {"censored": "side"}),
        ("y ~ x + re(g)", {"link": "probit", **ADDITIVE}, {}),
        ("y ~ x + re(g) + re(half)", {"link": "cloglog"}, {"censored": "side"}),
        ("y ~ x + (1 + x | g)", {"shape": "fixed"}, {"weights": "count"}),
        ("time ~ x + re(g)", {}, {"event": "ended", "entry": "start"}),
    ],
)
def test_the_compiled_exact_density_is_the_plain_one(formula, options, outcome):
    rng, g = np.random.default_rng(0), np.arange(90) % 15
    data = shifted(90, g=g, half=np.arange(90) % 4, side=np.resize([0, 0, 0, 0, 1, -1, 0], 90))
    data["y"] += rng.normal(size=15)[g]
    data = data.assign(count=1 + g % 2, time=np.exp(data.y / 3), ended=data.side == 0)
    data["start"] = data.time * rng.choice([0, 0.3, 0.6], 90)
    mode = solved(cq.Model(formula, **options), data, **outcome)
    density = Density(mode)
    point = np.append(mode.point.log_lam, rng.normal(size=len(mode.point.mean)) / 2)
    assert density.compiled is not None
    value, gradient = density(point)
    slopes = central_difference(lambda x: density(x)[0], point, 1e-6)
    np.testing.assert_allclose(gradient, slopes, 1e-4, 1e-4)
    # The plain form has other nodes, so the two differ by the error of quadrature.
    density.compiled = None
    assert value == pytest.approx(density(point)[0], abs=0.02 if "g" in formula else 1e-8)


def test_the_model_can_be_read_drawn_from_and_extended(sows, uncompiled):
    graph = cq.Model("intake ~ young").to_pymc(sows[:40])
    assert graph.named_vars_to_dims["indicators"] == ("subject", "threshold")
    assert graph.coords["coefficient"][20] == "young[0,0]"
    assert "theta ~ Normal" in graph.str_repr()
    with graph:
        pm.Deterministic("doubled", 2 * graph["lam"], dims="penalty")
        draws = pm.sample_prior_predictive(5, random_seed=0)
    np.testing.assert_allclose(draws.prior["doubled"], 2 * draws.prior["sigma"] ** -2.0)
    assert draws.prior_predictive["indicators"].shape == (1, 5, 40, 100)
    start = graph.compile_fn(graph.replace_rvs_by_values([graph["theta"]]), inputs=graph.value_vars)
    mode = solved(cq.Model("intake ~ young"), sows[:40])
    np.testing.assert_allclose(start(graph.initial_point())[0], mode.point.mean, atol=1e-8)


def assert_same_posterior(first, second):
    """Means and second moments agree within four Monte Carlo standard errors."""
    centre = first.mean(axis=(0, 1))
    for power in (1, 2):
        moments = [(draws - centre) ** power for draws in (first, second)]
        errors = [array_stats.mcse(m, chain_axis=0, draw_axis=1, method="mean") for m in moments]
        gap = moments[0].mean(axis=(0, 1)) - moments[1].mean(axis=(0, 1))
        assert np.abs(gap / np.hypot(*errors)).max() < 4


def joint(posterior):
    return np.concatenate([posterior["theta"], np.log(posterior["lam"])], axis=-1)


# A hyperprior with no funnel, which a centred model can sample too.
SMALL = cq.Model("y ~ x", np.linspace(-3, 3, 12), 0.5, prior=cq.Prior(cq.Gamma(8, 2), shrink=False))


@pytest.fixture(scope="module")
def small_posterior():
    return joint(SMALL.fit(shifted(40), "nuts", seed=0, draws=2000).to_arviz().posterior)


def test_the_whitened_posterior_is_the_plain_centred_models(small_posterior):
    data = shifted(40)
    mode = solved(SMALL, data)
    matrix = dense_design(mode.objective.predictor.products, mode.objective.sides)
    below = (data.y.to_numpy()[:, None] <= np.array(SMALL.grid)).ravel()
    with pm.Model():
        # Along y, an effect's σ is narrowed to 0.6 times.
        lam = pm.Gamma("lam", alpha=8, beta=[2, 2 * 0.6**2])
        tau = mode.marginal.precision.fixed + lam @ mode.marginal.precision.penalties
        theta = pm.Normal("theta", tau=tau, shape=matrix.shape[1])
        indicators = pm.Bernoulli.dist(logit_p=pt.dot(matrix, theta))
        pm.Potential("tempered", 0.5 * pm.logp(indicators, below).sum())
        plain = pm.sample(
            2000,
            tune=600,
            chains=2,
            cores=1,
            random_seed=0,
            init="adapt_diag",
            nuts_sampler="pymc",
            progressbar=False,
            compute_convergence_checks=False,
        )
    assert_same_posterior(small_posterior, joint(plain.posterior))


def test_pymcs_own_sampler_gives_that_posterior_too(small_posterior):
    fit = SMALL.fit(shifted(40), "nuts", seed=0, sampler="pymc", chains=2, cores=1, draws=1500)
    assert_same_posterior(small_posterior, joint(fit.to_arviz().posterior))
    assert fit.summary().divergences.max() == 0


@pytest.mark.parametrize("formula", ["y ~ x", "y ~ x + re(g)"])
def test_the_exact_likelihood_draws_responses(formula, uncompiled):
    data, model = shifted(400, g=np.arange(400) % 8), cq.Model(formula, likelihood="exact")
    graph = model.to_pymc(data)
    assert np.isfinite(pm.draw(graph["response"], 2, random_seed=0)).all()
    at_mode = pm.do(graph, {"theta": solved(model, data).point.mean})
    errors = pm.draw(at_mode["response"], 5, random_seed=0) - 2 * data.x.to_numpy()
    np.testing.assert_allclose(np.quantile(errors, TAU), stats.logistic.ppf(TAU), atol=0.35)
