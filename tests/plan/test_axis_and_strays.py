"""The grid in the light of the covariates: its axis, and how far it reaches."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import ndtri

import bayes_cq as cq
from tests.helpers import TAU, assert_same, shifted


def long_tailed(n=600):
    rng = np.random.default_rng(0)
    x, errors = rng.lognormal(size=n), rng.normal(size=n)
    return pd.DataFrame({"x": x, "added": 2 * x + errors, "multiplied": x * np.exp(0.3 * errors)})


def is_stretched(fit):
    return fit._state.design.thresholds.width is not None


@pytest.mark.parametrize("likelihood", ["indicators", "exact"])
def test_a_straight_effect_of_a_long_tailed_number_goes_on_straight(likelihood):
    data = long_tailed()
    fit = cq.Model("added ~ x", likelihood=likelihood).fit(data, seed=0)
    assert not is_stretched(fit)
    x = np.array([0.5, 5, 2 * data.x.max()])
    found = fit.quantiles({"x": x}, TAU).estimate
    np.testing.assert_allclose(found, 2 * x[:, None] + ndtri(TAU), rtol=0.05, atol=0.2)


@pytest.mark.parametrize("axis", ["plain", "stretched"])
def test_the_axis_can_be_asked_for_and_leaves_the_thresholds_spacing(axis):
    default, asked = (
        cq.Model("added ~ x", grid).fit(long_tailed(), draws=20)
        for grid in ("auto", cq.Grid(axis=axis, trim=0))
    )
    assert asked.plan.value["axis"] == axis
    assert is_stretched(asked) == (axis == "stretched")
    assert asked.grid[0] == default.grid[0]
    # The first gap lies in the thin lower tail, so the narrowest one shows the spacing better.
    assert np.diff(asked.grid)[-1] > 15 * np.diff(asked.grid).min()
    assert np.mean(asked.grid < long_tailed().added.quantile(0.9)) > 0.6


def test_multiplied_errors_keep_the_stretched_axis():
    assert is_stretched(cq.Model("multiplied ~ log(x)").fit(long_tailed(), draws=20))


def test_a_large_point_mass_keeps_the_stretched_axis():
    data = long_tailed().assign(added=lambda rows: rows.added.clip(rows.added.quantile(0.3)))
    assert is_stretched(cq.Model("added ~ x").fit(data, draws=20))


def test_units_and_split_rows_change_nothing():
    data, model = long_tailed(), cq.Model("added ~ x")
    halves = pd.concat([data, data]).assign(share=0.5, added=lambda rows: 1000 * rows.added)
    found = model.fit(halves, weights="share", seed=0).quantiles(data[:5], TAU) / 1000
    assert_same(found, model.fit(data, seed=0).quantiles(data[:5], TAU), 1e-5)


def with_strays(n=300):
    data = shifted(n)
    data.loc[:2, "y"] = -19.0, 19.0, 20.0
    return data


@pytest.mark.parametrize("likelihood", ["indicators", "exact"])
def test_strays_neither_stretch_the_grid_nor_pull_as_they_would_within_it(likelihood):
    data, model = with_strays(), cq.Model("y ~ x", likelihood=likelihood)
    fit, clean = model.fit(data, seed=0), model.fit(data[3:], seed=0)
    assert data.y[3:].min() <= fit.grid[0] < -7 < 7 < fit.grid[-1] <= data.y[3:].max()
    reaching = cq.Model("y ~ x", cq.Grid(spacing="equal")).fit(data, seed=0)
    found, pulled, truth = (
        each.quantiles({"x": [-1.0, 0.0, 1.0]}, TAU).estimate for each in (fit, reaching, clean)
    )
    assert abs(found - truth).max() < 0.7 * abs(pulled - truth).max()
    assert len(fit.check().details["pit"]) == len(data)


def test_only_the_last_few_strays_are_left_beyond_the_grid():
    data = shifted(400)
    data.loc[:19, "y"] = np.linspace(18, 24, 20)
    assert (data.y > cq.Model("y ~ x").fit(data, draws=20).grid[-1]).sum() == 7


def test_an_equal_grid_reaches_the_strays():
    fit = cq.Model("y ~ x", cq.Grid(spacing="equal")).fit(with_strays(), draws=20)
    assert list(fit.grid[[0, -1]]) == [-19, 20]
