import numpy as np
import pandas as pd
import pytest
from scipy import optimize

import bayes_cq as cq
from bayes_cq.fitting.monotone_terms import projected
from bayes_cq.inference.empirical_bayes import draw_posterior
from tests.helpers import ADDITIVE, TAU, assert_same, solved


def daily(n=400):
    rng = np.random.default_rng(0)
    hour = rng.integers(24, size=n)
    wave = np.sin(2 * np.pi * hour / 24)
    return pd.DataFrame({"hour": hour, "y": 2 * wave + np.exp(0.4 * wave) * rng.normal(size=n)})


@pytest.mark.parametrize("likelihood", ["indicators", "exact"])
@pytest.mark.parametrize("option", ["cyclic=24", 'bs="cc"'])
def test_a_cyclic_term_repeats_with_its_spread_and_has_no_outside(option, likelihood, tmp_path):
    cq.Model(f"y ~ s(hour, {option})", likelihood=likelihood).fit(daily(), seed=0).save(
        tmp_path / "fit.nc"
    )
    first, later = (
        cq.load(tmp_path / "fit.nc").quantiles({"hour": h}, TAU)
        for h in ([0, 6, 23.5], [24, 54, -0.5])
    )
    assert_same(first, later, 1e-9)
    assert not later.outside_training.any()
    np.testing.assert_allclose(first.estimate[:2, 1], [0, 2], atol=0.35)


def test_a_date_takes_a_trend_and_a_season():
    days = pd.date_range("2020", periods=1100)
    season = np.cos(2 * np.pi * np.arange(1100) / 365.25)
    data = pd.DataFrame({"day": days, "y": 3 * season + np.arange(1100) / 500})
    data["y"] += np.random.default_rng(0).normal(size=1100)
    fit = cq.Model('y ~ s(day) + s(day, cyclic="year")').fit(data, seed=0, draws=40)
    assert list(fit.edf.index) == ["Intercept", "s(day)", "s(day, cyclic='year')"]
    found = fit.quantiles({"day": pd.to_datetime(["2021-12-31", "2022-01-01", "2022-07-02"])}, 0.5)
    np.testing.assert_allclose(found.estimate[:, 0], [4.46, 4.46, -1.17], atol=0.35)
    assert abs(found.estimate[1] - found.estimate[0]) < 0.05


def plateau(n=150, sign=1):
    rng = np.random.default_rng(0)
    x, z = rng.uniform(0.1, 1.1, n), rng.normal(size=n)
    y = sign * 4 * np.minimum(x, 0.6) + z + rng.normal(size=n)
    return pd.DataFrame({"x": x, "z": z, "y": y, "g": np.arange(n) // 5})


@pytest.mark.filterwarnings("ignore::bayes_cq.ConvergenceWarning")
@pytest.mark.parametrize(
    ("terms", "sign", "options"),
    [
        ('s(x, monotone="increasing")', 1, {}),
        ('s(log(x), bs="mpd")', -1, {}),
        ('s(x^-1, bs="mpi") + re(g)', 1, {}),
        ('s(x, bs="mpi")', 1, {"method": "nuts", "chains": 1, "tune": 100}),
    ],
)
def test_every_quantile_of_every_draw_keeps_the_direction(terms, sign, options, tmp_path):
    fit = cq.Model(f"y ~ z + {terms}").fit(plateau(sign=sign), seed=0, draws=100, **options)
    fit.save(tmp_path / "fit.nc")
    new = {"x": np.geomspace(0.02, 5, 60), "z": 0.5}
    draws = cq.load(tmp_path / "fit.nc").quantile_draws(new, TAU)
    assert (sign * draws.diff("row") > -1e-7).all()
    found = fit.quantiles({"x": [0.2, 1.0], "z": 0.0}, 0.5).estimate[:, 0]
    np.testing.assert_allclose(found, [0.8 * sign, 2.4 * sign], atol=0.5)


def test_the_projection_is_the_nearest_curve_in_the_posteriors_measure():
    mode = solved(cq.Model('y ~ s(x, bs="mpi", k=6)', **ADDITIVE), plateau())
    before = draw_posterior(mode, 20, np.random.default_rng(0))
    design, free = mode.objective.design, mode.objective.predictor.shifts
    rises = design.terms[1].factors[0].rises() @ np.eye(design.size)[design.slices["s(x)"]]
    worst, lower = (before.draws @ rises.T).min(axis=1).argmin(), mode.point.factor.lower[free]
    start = before.draws[worst]
    assert (rises @ start).min() < 0
    limit = optimize.LinearConstraint(rises[:, free], -rises @ start)
    step = optimize.minimize(
        lambda d: np.sum((d @ lower) ** 2), 0 * start[free], constraints=limit, tol=1e-12
    ).x
    np.testing.assert_allclose(
        (projected(mode, before.with_estimate)[1 + worst] - start)[free], step, atol=1e-4
    )


def test_data_that_go_the_other_way_are_said_to():
    with pytest.warns(cq.DataWarning, match=r"against the direction of s\(x\)"):
        cq.Model('y ~ z + s(x, monotone="decreasing")').fit(plateau(), seed=0, draws=20)


@pytest.mark.parametrize(
    ("terms", "settings", "message"),
    [
        ('s(x, bs="mpi") * z', {}, "its one use"),
        ('s(x, bs="mpi")', {"spread": "x"}, "its one use"),
        ('s(x, monotone="up")', {}, "increasing"),
        ('s(x, cyclic="year")', {}, "is for dates"),
        ("s(g, cyclic=1)", {}, "under three values"),
    ],
)
def test_refusals(terms, settings, message):
    with pytest.raises(cq.BayesCQError, match=message):
        cq.Model(f"y ~ {terms}", **settings).fit(plateau())
