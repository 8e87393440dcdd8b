"""What must hold for any data: seeded, and quick."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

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
seeded = settings(max_examples=20, derandomize=True, deadline=None, database=None)


@st.composite
def cases(draw):
    rng, n = np.random.default_rng(draw(st.integers(0, 1000))), draw(st.integers(30, 120))
    t = np.linspace(0, 1, 10)
    w = rng.normal(size=(n, 3)) @ [t**0, t, np.sin(6 * t)] + 0.3 * rng.normal(size=(n, 10))
    w[:, 1:][rng.random((n, 9)) < 0.15] = np.nan
    x = rng.normal(size=n)
    y = RESPONSES[draw(st.sampled_from(list(RESPONSES)))](x + w[:, 0] / 2 + rng.normal(size=n))
    data = pd.DataFrame(w).add_prefix("w_").assign(y=y, x=x, g=np.resize(list("abc"), n))
    link = draw(st.sampled_from(["logit", "probit", "cloglog"]))
    return cq.Model(draw(st.sampled_from(FORMULAS)), link=link), data


def predict(model, data, new):
    return model.fit(data, seed=0, draws=80).quantiles(new, TAU).to_dataarray().to_numpy()


@seeded
@given(cases(), st.sampled_from(["pointwise", "simultaneous"]), st.floats(0.05, 0.99))
def test_quantiles_never_cross_and_lie_inside_their_bands(case, band, level):
    model, data = case
    result = model.fit(data, seed=0, draws=80).quantiles(
        data.assign(x=2 * data.x), TAU, level, band=band
    )
    assert np.isfinite(result.to_dataarray()).all()
    assert (result.to_dataarray().diff("tau") >= 0).all()
    assert ((result.lower <= result.estimate) & (result.estimate <= result.upper)).all()


@seeded
@given(cases(), st.sampled_from([1e-3, 1e3]), st.sampled_from([0, -40, 1e3]))
def test_changes_of_units_carry_through(case, factor, offset):
    model, data = case
    # A guessed floor at zero is the one thing that an offset should change.
    model = cq.Model(model.formula, link=model.link, bounds=(None, None))
    other = ((data.drop(columns="g") + offset) * factor).join(data.g)
    found = predict(model, other, other[:8]) / factor - offset
    np.testing.assert_allclose(found, predict(model, data, data[:8]), rtol=1e-4, atol=1e-4)


@seeded
@given(cases())
def test_row_order_does_not_matter(case):
    model, data = case
    found = predict(model, data.sample(frac=1, random_state=0), data[:8])
    np.testing.assert_allclose(found, predict(model, data, data[:8]), rtol=1e-6, atol=1e-6)


@seeded
@given(cases())
def test_save_then_load_changes_nothing(tmp_path_factory, case):
    (model, data), path = case, tmp_path_factory.mktemp("saved") / "fit.nc"
    fit = model.fit(data, seed=0, draws=40)
    fit.save(path)
    xr.testing.assert_identical(
        cq.load(path).quantiles(data[:8], TAU), fit.quantiles(data[:8], TAU)
    )
