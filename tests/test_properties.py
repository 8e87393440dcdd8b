"""What must hold for any data: seeded, and quick.

The cases come from NumPy's seeds. Hypothesis's would change with the constants in whatever source
had been imported, and some of these hold only up to sampling error or the search's tolerance.
"""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import bayes_cq as cq

TAU = np.linspace(0.02, 0.98, 13)
RESPONSES = {
    "plain": lambda y: y,
    "skewed": np.exp,
    "heavy": np.sinh,
    "counts": lambda y: np.floor(np.exp(y / 2)),
    "floored": lambda y: np.maximum(y, 0),
    "mass inside": lambda y: y * (abs(y) > 0.5),
}
FORMULAS = ["y ~ 1", "y ~ x + g", "y ~ const(s(x)) + re(g)", "y ~ x * ff(w, k=5)"]

pytestmark = pytest.mark.filterwarnings("ignore::bayes_cq.DataWarning")


@pytest.fixture(params=range(len(RESPONSES) * len(FORMULAS)))
def seed(request):
    return request.param


@pytest.fixture
def case(seed):
    """Each kind of response under each formula."""
    rng, (kind, formula) = np.random.default_rng(seed), divmod(seed, len(FORMULAS))
    n, t = rng.integers(30, 121), np.linspace(0, 1, 10)
    w = rng.normal(size=(n, 3)) @ [t**0, t, np.sin(6 * t)] + 0.3 * rng.normal(size=(n, 10))
    w[:, 1:][rng.random((n, 9)) < 0.15] = np.nan
    x = rng.normal(size=n)
    y = list(RESPONSES.values())[kind](x + w[:, 0] / 2 + rng.normal(size=n))
    data = pd.DataFrame(w).add_prefix("w_").assign(y=y, x=x, g=np.resize(list("abc"), n))
    link = ["logit", "probit", "cloglog"][seed % 3]
    return cq.Model(FORMULAS[formula], link=link), data


def predict(model, data, new):
    return model.fit(data, seed=0, draws=80).quantiles(new, TAU).to_dataarray().to_numpy()


def test_quantiles_never_cross_and_lie_inside_their_bands(case, seed):
    (model, data), rng = case, np.random.default_rng(seed)
    band, level = ["pointwise", "simultaneous"][rng.integers(2)], rng.uniform(0.05, 0.99)
    result = model.fit(data, seed=0, draws=80).quantiles(
        data.assign(x=2 * data.x), TAU, level, band=band
    )
    assert np.isfinite(result.to_dataarray()).all()
    assert (result.to_dataarray().diff("tau") >= 0).all()
    assert ((result.lower <= result.estimate) & (result.estimate <= result.upper)).all()


def test_changes_of_units_carry_through(case, seed):
    (model, data), rng = case, np.random.default_rng(seed)
    factor, offset = rng.choice([1e-3, 1e3]), rng.choice([0, -40, 1e3])
    # A guessed floor at zero is the one thing that an offset should change.
    model = cq.Model(model.formula, link=model.link, bounds=(None, None))
    other = ((data.drop(columns="g") + offset) * factor).join(data.g)
    found = predict(model, other, other[:8]) / factor - offset
    np.testing.assert_allclose(found, predict(model, data, data[:8]), rtol=1e-4, atol=1e-4)


def test_row_order_does_not_matter(case):
    model, data = case
    found = predict(model, data.sample(frac=1, random_state=0), data[:8])
    np.testing.assert_allclose(found, predict(model, data, data[:8]), rtol=1e-6, atol=1e-6)


def test_save_then_load_changes_nothing(tmp_path, case):
    (model, data), path = case, tmp_path / "fit.nc"
    fit = model.fit(data, seed=0, draws=40)
    fit.save(path)
    xr.testing.assert_identical(
        cq.load(path).quantiles(data[:8], TAU), fit.quantiles(data[:8], TAU)
    )


def test_heavy_censoring_leaves_each_arm_its_own_survival(seed):
    rng, arm = np.random.default_rng(seed), np.arange(400) % 2
    is_cured = rng.uniform(0.3, 0.9, 2)[arm] > rng.random(400)
    time, end = np.where(is_cured, np.inf, rng.weibull(1.5, 400)), rng.uniform(3, 15, 400)
    data = pd.DataFrame({"t": np.minimum(time, end), "event": time < end, "arm": arm})
    fit = cq.Model("Surv(t, event) ~ arm").fit(data, seed=0, draws=40)
    # Nobody is censored by then, so the share that has failed is simply counted.
    failed = (data.t < 3).groupby(arm).mean()
    assert fit.converged
    np.testing.assert_allclose(fit.cdf({"arm": [0, 1]}, [3]).estimate[:, 0], failed, atol=0.04)


@pytest.mark.parametrize("seed", range(7))
@pytest.mark.parametrize("gap", [3, 30, 100])
def test_arms_that_lie_far_apart_keep_their_own_slopes(seed, gap):
    rng, (g, x) = np.random.default_rng(seed), np.divmod(np.arange(160), 8)
    arm = g % 2
    y = gap * arm + (1 + arm) * x + 2 * rng.normal(size=20)[g] + rng.normal(size=160)
    data = pd.DataFrame({"y": y, "x": x, "arm": arm, "g": g})
    fit = cq.Model("y ~ x * arm + (1 | g)").fit(data, seed=0, draws=40)
    slopes = [np.polyfit(x[arm == own], y[arm == own], 1)[0] for own in (0, 1)]
    assert fit.converged
    found = fit.average_effect("x", 0.5, 1, by="arm").estimate
    np.testing.assert_allclose(found.squeeze(), slopes, atol=0.15)
