"""The exact likelihood, against sums and integrals that are written out here."""

import warnings
from dataclasses import replace

import numpy as np
import pandas as pd
import pytensor
import pytest
from scipy import integrate, optimize, stats
from scipy.interpolate import make_interp_spline
from scipy.special import expit

import bayes_cq as cq
from bayes_cq.predictors.choice import predictor_of
from tests.helpers import ADDITIVE, TAU, assert_same, central_difference, shifted, solved

pytestmark = pytest.mark.filterwarnings("ignore::bayes_cq.ExtrapolationWarning")


def grouped(groups=60, size=3, seed=0):
    rng = np.random.default_rng(seed)
    g, x = np.arange(groups * size) // size, rng.normal(size=groups * size)
    y = x + 2 * rng.normal(size=groups)[g] + rng.logistic(size=len(g))
    return pd.DataFrame({"y": y, "x": x, "g": g, "h": rng.integers(5, size=len(g))})


def cells_at_ends(objective, theta):
    """By the predictor that the indicators use: broken lines whose slow steps are raised."""
    thresholds = objective.design.thresholds
    grid, curves = (
        thresholds.positions,
        predictor_of(objective.design).curve_draws(objective.sides, theta[None]),
    )
    eta = curves.eta()[:, 0]
    steps, knees = np.diff(eta), thresholds.knee * np.diff(grid)
    steps = np.where(steps < knees, knees**2 / (2 * knees - np.minimum(steps, knees)), steps)
    rising = np.cumsum(np.pad(steps, [(0, 0), (1, 0)]), axis=1)
    rising += (eta - rising)[:, [len(grid) // 2]]
    pairs = zip(rising, objective.likelihood.positions, strict=True)
    ends = np.array([make_interp_spline(grid, curve, 1)(own) for curve, own in pairs])
    cells = curves.bend(curves.adjusted(ends[:, None]))
    return np.where(objective.likelihood.open, [-np.inf, np.inf], cells)


@pytest.mark.parametrize("settings", [ADDITIVE, {}])
def test_the_value_is_the_sum_of_log_chances(settings):
    mode = solved(cq.Model("y ~ x", likelihood="exact", **settings), shifted(80))
    wild = mode.point.mean + 0.3 * np.random.default_rng(0).normal(size=len(mode.point.mean))
    for theta in (mode.point.mean, wild):
        cells = cells_at_ends(mode.objective, theta)
        # From the nearer end, since 1 − F has no digits left in the upper tail.
        chances = abs(np.diff(expit(np.where(cells[:, :1] > 0, -cells, cells))))
        assert (np.diff(cells) > 0).all()
        assert mode.objective.values(theta[None])[0] == pytest.approx(np.log(chances).sum())


def test_a_group_is_integrated_as_quadpack_does_it():
    mode = solved(cq.Model("y ~ x + re(g)", **ADDITIVE), grouped(20))
    objective, theta = mode.objective, mode.point.mean
    cells, prior = cells_at_ends(objective, theta[:-1]), stats.norm(0, np.exp(theta[-1]))
    expected = sum(
        np.log(
            integrate.quad(
                lambda b, own=own: np.diff(expit(own + b)).prod() * prior.pdf(b), -20, 20, epsabs=0
            )[0]
        )
        for own in (cells[objective.group == g] for g in range(20))
    )
    found = objective.values(theta[None])[0] - objective._hyperprior(theta)[0]
    assert found == pytest.approx(expected, abs=5e-3)


@pytest.mark.parametrize("effects", ["1", "1 + x", "1 + x + z"])
def test_nodes_that_start_far_off_find_their_group_and_leave_the_others(effects):
    data = grouped(20).assign(z=lambda d: np.random.default_rng(1).normal(size=len(d)))
    mode = solved(cq.Model(f"y ~ x + z + ({effects} | g)", **ADDITIVE), data)
    theta, chunk = mode.expansion.theta, mode.objective.chunk(0)
    anchor = mode.objective.anchors[0]
    mean, root = anchor.mean, anchor.root
    near, wrong_mean, wrong_root = chunk.evaluate(theta, anchor), mean.copy(), root.copy()
    wrong_mean[3], wrong_root[3] = mean[3] + 8 * root[3].sum(axis=1), 3 * root[3]
    far = chunk.evaluate(theta, replace(anchor, mean=wrong_mean, root=wrong_root))
    assert far.value == pytest.approx(near.value, abs=0.01)
    assert abs(np.linalg.solve(root[3], far.mean[3] - mean[3])).max() < 0.05
    np.testing.assert_allclose(
        np.linalg.solve(root[3], far.root[3]), np.eye(len(root[3])), atol=0.1
    )
    np.testing.assert_array_equal(*(np.delete(at.effects, 3, axis=0) for at in (near, far)))


@pytest.mark.parametrize("formula", ["y ~ x", "y ~ x + re(g)", "y ~ x + re(g) + x:re(g) + re(h)"])
def test_the_gradient_matches_finite_differences(formula):
    mode = solved(cq.Model(formula, likelihood="exact"), grouped(30, 4))
    objective, theta = mode.objective, mode.point.mean * 1.01
    objective.expand(theta)
    expected = central_difference(lambda t: objective.value_and_gradient(t)[0], theta)
    np.testing.assert_allclose(
        objective.value_and_gradient(theta)[1], expected, atol=2e-3, rtol=1e-4
    )


def test_the_additive_information_is_the_hessian():
    mode = solved(cq.Model("y ~ x + re(g)", **ADDITIVE), grouped())
    objective, theta = mode.objective, mode.point.mean
    found = objective.expand(theta).information
    expected = -central_difference(lambda t: objective.value_and_gradient(t)[1], theta)
    scales = np.sqrt(np.outer(found.diagonal(), found.diagonal()))
    np.testing.assert_allclose(found / scales, expected / scales, atol=0.02)


def test_an_ordinal_response_gives_the_proportional_odds_fit():
    data = shifted(1500)
    data["y"] = 1 + np.searchsorted([-2, -0.5, 0.5, 2], data.y)

    def loss(p):
        cuts = np.r_[-np.inf, p[1:], np.inf]
        return -np.log(
            expit(cuts[data.y] - p[0] * data.x) - expit(cuts[data.y - 1] - p[0] * data.x)
        ).sum()

    slope, *cuts = optimize.minimize(loss, [2, -2, -0.5, 0.5, 2], method="Nelder-Mead", tol=1e-7).x
    fit = cq.Model("y ~ const(x)", likelihood="exact", **ADDITIVE).fit(data, seed=0)
    assert fit.effect("const(x)").estimate.item() == pytest.approx(-slope, rel=0.005)
    np.testing.assert_allclose(
        fit.cdf({"x": [0.0]}, [1, 2, 3, 4]).estimate[0], expit(cuts), atol=0.01
    )


def test_small_groups_give_the_slope_and_both_spreads(tmp_path):
    fit = cq.Model("y ~ x + re(g)").fit(grouped(600), seed=0)
    new = {"x": [0.0, 1.0, 0.0], "g": [0, 0, -1]}
    q = fit.quantiles(new, [0.25, 0.5, 0.75]).estimate.to_numpy()
    assert q[1, 1] - q[0, 1] == pytest.approx(1, abs=0.12)
    assert np.ptp(q[0]) == pytest.approx(2 * np.log(3), rel=0.08)
    assert np.ptp(q[2]) == pytest.approx(3.56, rel=0.1)
    assert fit.group_spread().estimate.item() == pytest.approx(2, rel=0.1)
    assert fit.check().ok
    fit.save(tmp_path / "fit.nc")
    assert_same(cq.load(tmp_path / "fit.nc").quantiles(new, TAU), fit.quantiles(new, TAU), 0)


def test_random_slopes_and_a_second_factor_are_found():
    data, rng = grouped(150, 8), np.random.default_rng(1)
    data["h"] = rng.integers(30, size=len(data))
    data["y"] += rng.normal(size=150)[data.g] * data.x + 1.5 * rng.normal(size=30)[data.h]
    fit = cq.Model("y ~ x + re(g) + x:re(g) + re(h)").fit(data, seed=0)
    np.testing.assert_allclose(fit.group_spread().estimate, [2, 1, 1.5], rtol=0.3)
    assert fit.test_effects().excludes_zero.all()


@pytest.mark.parametrize("side", [-1, 1])
def test_censoring_leaves_the_identified_quantiles_and_flags_the_rest(side, tmp_path):
    data = shifted(1500)
    cut = side * data.y > 1
    data = data.assign(y=data.y.mask(cut, side), cut=side * cut)
    model = cq.Model("y ~ x")
    fit = model.fit(data, censored="cut", seed=0)
    bands = fit.quantiles({"x": [0.0, 2.0 * side]}, 0.5)
    assert abs(bands.estimate[0, 0]) < 0.15
    assert bands.extrapolated[:, 0].values.tolist() == [False, True]
    assert fit.check().ok
    assert cq.compare([model, "y ~ 1"], data, censored="cut", seed=0).table.index[0] == repr(model)
    fit.report(tmp_path / "report.html")
    assert "censored" in (tmp_path / "report.html").read_text(encoding="utf-8").lower()


def test_intervals_give_nearly_the_measured_fit():
    data, model = shifted(800), cq.Model("y ~ x", likelihood="exact")
    low = data.y - np.random.default_rng(1).uniform(size=800)
    coarse = model.fit(data.assign(y=low, top=low + 1), upper="top", seed=0)
    assert_same(
        coarse.quantiles(data[:3], TAU), model.fit(data, seed=0).quantiles(data[:3], TAU), 0.2
    )


def test_a_detection_limit_in_a_cell_says_how_to_declare_it():
    data = shifted(50).round(2).astype({"y": object})
    data.loc[:4, "y"] = "<0.5"
    with pytest.raises(cq.DataError, match="censored"):
        cq.Model("y ~ x").fit(data)


@pytest.mark.parametrize("likelihood", ["indicators", "exact"])
def test_bounds_hold_estimates_bands_and_samples(likelihood):
    data = shifted().assign(y=lambda rows: 60 * expit(rows.y / 2))
    model, far = cq.Model("y ~ x", bounds=(0, 60), likelihood=likelihood), {"x": [-6.0, 6.0]}
    fit = model.fit(data, seed=0)
    for values in (fit.quantiles(far, [0.001, 0.999]).to_dataarray(), fit.sample(far, 500, seed=0)):
        assert 0 <= np.min(values) <= np.max(values) <= 60
    data.loc[7, "y"] = 76
    with pytest.raises(cq.DataError, match="row 7"):
        model.fit(data)


def test_a_negative_quantile_of_a_positive_response_names_bounds():
    data = shifted().assign(y=lambda rows: rows.y + 4 * rows.y.max())
    fit = cq.Model("y ~ x").fit(data, seed=0)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        fit.quantiles({"x": [-30.0]}, 0.05)
    assert any("bounds=(0, None)" in str(w.message) for w in caught)


def test_rounded_values_go_on_and_a_rating_stops():
    data = shifted(100)
    data["y"] = np.round(70 + 1.4 * data.y)
    bands = cq.Model("y ~ x").fit(data, seed=0).quantiles({"x": [3.0]}, 0.99)
    assert bands.estimate.item() > data.y.max()
    assert bands.estimate.item() % 1 == 0
    assert bands.extrapolated.item()
    data["y"] = np.clip(np.round((data.y - 70) / 3 + 3), 1, 5)
    assert cq.Model("y ~ x").fit(data, seed=0).quantiles({"x": [3.0]}, 0.99).upper.item() == 5


def test_clusters_widen_the_exact_bands():
    data, model = grouped(40, 10), cq.Model("y ~ x", likelihood="exact")
    alone, together = (
        model.fit(data, cluster=c, seed=0).quantiles({"x": [0.0]}, 0.5) for c in (None, "g")
    )
    assert (together.upper - together.lower).item() > 1.6 * (alone.upper - alone.lower).item()


def test_nuts_agrees_with_empirical_bayes_on_groups():
    data, model = grouped(40), cq.Model("y ~ x + re(g)")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", cq.ConvergenceWarning)
        sampled = model.fit(
            data, method="nuts", chains=2, tune=150, draws=1000, seed=0, progress=False
        )
    assert_same(
        sampled.quantiles(data[:3], 0.5), model.fit(data, seed=0).quantiles(data[:3], 0.5), 0.4
    )


def test_the_pymc_model_holds_the_groups():
    model = cq.Model("y ~ x + re(g)").to_pymc(grouped(20))
    assert len(model.coords["group"]) == 20
    with pytensor.config.change_flags(mode="FAST_COMPILE", cxx=""):
        assert np.isfinite(list(model.point_logps().values())).all()


def test_remls_terms_are_the_slope_of_the_shifts_log_determinant_in_the_spread():
    """For normal errors, integrating the shifts out adds −½ log|XᵀX / σ²|."""
    data = shifted(60).assign(far=lambda rows: (rows.index < 8) * 1.0)
    data["x"] *= 1 + 5 * data.far
    settings = {"likelihood": "exact", "link": "probit", "shape": "fixed", "spread": "far"}
    formula = "y ~ const(x) + const(z) + const(far)"
    mode = solved(cq.Model(formula, prior=cq.Prior(shrink=False), **settings), data)
    objective, theta = mode.objective, mode.expansion.theta
    columns, side = np.column_stack([np.ones(60), data[["x", "z", "far"]]]), objective.sides[-1]

    def integrated(gamma):
        return -np.linalg.slogdet(columns.T * np.exp(-2 * side @ gamma) @ columns)[1] / 2

    added = objective.expand(theta).gradient - objective.value_and_gradient(theta)[1]
    assert added[-1] == pytest.approx(central_difference(integrated, theta[-1:])[0], rel=0.25)


def test_the_shape_does_not_close_in_on_the_subjects_nearest_a_sharp_edge():
    """If it does, the low quantiles' bands hold about half of the time."""
    model, tau, held = cq.Model("y ~ a + b + c + d + e + f", likelihood="exact"), [0.05, 0.25], []
    for seed in range(20):
        rng = np.random.default_rng(seed)
        x = rng.normal(size=(150, 6))
        data = pd.DataFrame(x, columns=list("abcdef")).assign(y=x.sum(1) + rng.gamma(2, size=150))
        found = model.fit(data, seed=0, draws=200).quantiles(data[:30], tau)
        truth = x[:30].sum(1)[:, None] + stats.gamma(2).ppf(tau)
        held.append((found.lower <= truth) & (truth <= found.upper))
    assert np.mean(held) > 0.7


def test_the_tails_are_held_back_and_the_priors_say_so():
    """Otherwise NUTS strays onto the plateau where they level off, and its chains disagree."""
    for likelihood, is_held in (("exact", True), ("indicators", False)):
        meaning = cq.Model("y ~ x", likelihood=likelihood).fit(shifted(80), seed=0).priors.meaning
        assert meaning["x[lower_tail]"].endswith("held below about 1") == is_held
        assert "held" not in meaning["x[spread]"]
