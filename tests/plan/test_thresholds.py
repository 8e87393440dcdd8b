import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayes_cq as cq
from tests.helpers import TAU, shifted


def test_a_normal_response_gets_the_papers_grid():
    data = cq.simulate.paper("normal", 1000, seed=0).data
    grid = cq.Model("y ~ x").fit(data).grid
    np.testing.assert_allclose(grid, np.linspace(data.y.min(), data.y.max(), 100), atol=1e-10)


def test_an_array_is_used_as_it_is():
    grid = [-5.0, -2.0, -1.0, 0.0, 0.5, 3.0]
    assert cq.Model("y ~ x", grid=grid).fit(shifted()).grid.tolist() == grid


def test_no_covariates_give_the_marginal_quantiles():
    data = shifted(2000)
    result = cq.Model("y ~ 1").fit(data, seed=0).quantiles(data[:1], TAU)
    np.testing.assert_allclose(result.estimate[0], data.y.quantile(TAU), atol=0.12)


@pytest.mark.parametrize("n", [60, 400])
def test_one_typo_barely_moves_the_other_rows(n):
    data, model = shifted(n), cq.Model("y ~ x")
    clean = model.fit(data, seed=0).quantiles(data[:20], TAU)
    data.loc[data.y.idxmax(), "y"] *= 1e6
    with pytest.warns(cq.DataWarning, match="far from the rest"):
        typo = model.fit(data, seed=0).quantiles(data[:20], TAU)
    assert (abs(typo.estimate - clean.estimate) / (clean.upper - clean.lower)).max() < 0.15


def test_low_quantiles_of_a_log_normal_are_resolved_and_positive():
    rng = np.random.default_rng(0)
    x = rng.uniform(-1, 1, 2000)
    data = pd.DataFrame({"x": x, "y": np.exp(x + 2 * rng.normal(size=2000))})
    new, tau = pd.DataFrame({"x": [-0.8, 0.0, 0.8]}), [0.05, 0.25, 0.9]
    result = cq.Model("y ~ x").fit(data, seed=0).quantiles(new, tau)
    assert (result.lower > 0).all()
    truth = new.to_numpy() + 2 * stats.norm.ppf(tau)
    np.testing.assert_allclose(np.log(result.estimate), truth, atol=0.3)


def test_counts_stay_in_their_support_and_show_the_mass_at_zero():
    rng = np.random.default_rng(0)
    x = rng.normal(size=1500)
    data = pd.DataFrame({"x": x, "y": (rng.random(1500) < 0.5) * (1 + rng.poisson(np.exp(x / 2)))})
    fit = cq.Model("y ~ x").fit(data, seed=0)
    result = fit.quantiles(data[:50], [0.05, 0.3, 0.7, 0.99])
    assert np.isin(result.to_dataarray(), np.arange(100)).all()
    assert (result.estimate.sel(tau=0.3) == 0).all()
    cdf = fit.cdf({"x": 0.0}, y=[-0.5, 0.0, 0.5]).estimate[0]
    zeros = (data.y == 0).mean()
    np.testing.assert_allclose(cdf, [0.0, zeros, zeros], atol=0.015)


def test_a_floor_and_a_ceiling_bound_the_quantiles():
    data = shifted(800).assign(y=lambda d: d.y.clip(-1, 2))
    result = cq.Model("y ~ x").fit(data, seed=0).quantiles({"x": [-2, 0, 2.5]}, 0.5)
    np.testing.assert_allclose(result.estimate[:, 0], [-1, 0, 2], atol=0.2)
    assert result.lower.min() == -1
    assert result.upper.max() == 2
    assert not result.extrapolated.any()


def test_a_point_mass_inside_the_range_shows_as_a_jump():
    data = shifted(3000)
    data["y"] = np.where(np.arange(3000) % 10 < 3, 0.0, data.y - 2 * data.x)
    fit = cq.Model("y ~ x").fit(data, seed=0)
    quantiles = fit.quantiles({"x": 0}, [0.1, 0.4, 0.6, 0.9]).estimate[0]
    assert quantiles[1] == quantiles[2] == 0
    np.testing.assert_allclose(quantiles[[0, 3]], stats.logistic.ppf([1 / 7, 6 / 7]), atol=0.15)
    np.testing.assert_allclose(fit.cdf({"x": 0}, y=[-1e-3, 0]).estimate[0], [0.35, 0.65], atol=0.03)
    assert fit.check().ok


def test_a_response_of_three_values():
    data = shifted(600).assign(y=lambda d: np.digitize(d.y, [-1, 1]))
    result = cq.Model("y ~ x").fit(data, seed=0).quantiles({"x": [-2, 0, 2]}, 0.5)
    assert result.estimate[:, 0].to_numpy().tolist() == [0, 1, 2]


@pytest.mark.parametrize("errors", [stats.cauchy, stats.expon, stats.pareto(1.2)])
def test_long_tails_leave_the_quartiles_resolved(errors):
    data = shifted(1500, y=errors.rvs(size=1500, random_state=0))
    result = cq.Model("y ~ x").fit(data, seed=0).quantiles({"x": 0}, [0.1, 0.25, 0.5, 0.75])
    np.testing.assert_allclose(errors.cdf(result.estimate[0]), result.tau, atol=0.03)


def test_grid_controls_size_spacing_and_trimming():
    data = shifted(400)
    ordered = np.sort(data.y)

    def thresholds(*arguments, **options):
        return cq.Model("y ~ x", grid=cq.Grid(*arguments, **options)).fit(data, draws=20).grid

    np.testing.assert_allclose(
        thresholds(30, "equal", trim=4), np.linspace(ordered[4], ordered[-5], 30)
    )
    np.testing.assert_allclose(thresholds(trim=0.05)[[0, -1]], ordered[[20, -21]])
    assert set(np.diff(np.searchsorted(ordered, thresholds(21, "quantile")))) <= {19, 20, 21}
    with pytest.raises(cq.DataError, match="trim less"):
        thresholds(trim=200)
    with pytest.raises(cq.OptionError, match="isotonic_range"):
        cq.Grid(50, isotonic_range=(10, 90))


def test_an_isotonic_range_beyond_the_distinct_thresholds_is_refused():
    data = shifted().assign(y=lambda d: d.y.clip(-2, 2))
    grid = cq.Grid(100, "quantile", isotonic_range=(99, 100))
    with pytest.raises(cq.DataError, match="too few for isotonic_range"):
        cq.Model("y ~ x", grid=grid).fit(data)


@pytest.mark.parametrize("spacing", ["equal", "auto"])
def test_only_the_isotonic_range_is_inverted(spacing):
    grids = (cq.Grid(100, spacing, isotonic_range=ends) for ends in (None, (30, 70)))
    whole, trimmed = (cq.Model("y ~ x", grid=grid).fit(shifted(), seed=0) for grid in grids)
    np.testing.assert_allclose(trimmed.edf, whole.edf)
    first, second = (fit.quantiles({"x": 0}, [0.005, 0.5]) for fit in (whole, trimmed))
    assert first.estimate[0, 0] < trimmed.grid[29]
    assert second.extrapolated[0].to_numpy().tolist() == [True, False]
    assert second.estimate[0, 1].item() == pytest.approx(first.estimate[0, 1].item())
    assert (~trimmed.cdf({"x": 0}).extrapolated).sum() == 41
