import numpy as np
import pytest

import bayes_cq as cq
from bayes_cq.data.curves.recovery import learn_recovery
from tests.helpers import TAU, assert_same, shifted

GRID = np.linspace(0, 1, 31)
VARIANCES = np.array([4.0, 1.0, 0.25])


def shapes(t):
    angle = 2 * np.pi * t
    return np.stack([np.ones_like(t), 2**0.5 * np.sin(angle), 2**0.5 * np.cos(angle)], axis=-1)


def sample(n, noise, times=GRID, seed=0):
    rng = np.random.default_rng(seed)
    scores = rng.normal(size=(n, 3)) * np.sqrt(VARIANCES)
    values = 10 * times + (shapes(times) @ scores[:, :, None])[..., 0]
    return values + noise * rng.normal(size=values.shape), scores


@pytest.mark.parametrize("own_times", [False, True])
def test_fpca_finds_the_variances_and_nears_the_best_predictor(own_times):
    rng = np.random.default_rng(1)
    times = rng.random((1500, 8)) if own_times else np.tile(GRID, (1500, 1))
    values, scores = sample(1500, 0.5, times)
    if not own_times:
        values[rng.random(values.shape) < 0.7] = np.nan
    curves = cq.Curves(values, times if own_times else GRID)
    model = learn_recovery("w", curves, np.ones(1500))
    assert model.noise_variance == pytest.approx(0.25, rel=0.06)
    np.testing.assert_allclose(np.sum(model.loadings**2, axis=0)[:3], VARIANCES, rtol=0.12)

    design = shapes(times) * ~np.isnan(values)[:, :, None]
    centred = np.nan_to_num(values - 10 * times)[:, :, None]
    best = np.linalg.solve(design.mT @ design + 0.25 * np.diag(1 / VARIANCES), design.mT @ centred)
    truth = scores @ shapes(model.grid).T
    our_error = np.mean((model.recover(curves).values - 10 * model.grid - truth) ** 2)
    assert our_error < 1.08 * np.mean((best[..., 0] @ shapes(model.grid).T - truth) ** 2)


@pytest.mark.parametrize("smooth", ["auto", "none"])
def test_clean_readings_are_kept_and_their_gaps_bridged(smooth):
    truth, _ = sample(200, 1e-3)
    values = truth.copy()
    values[::2, 5:9] = values[:, 20] = np.nan
    curves = cq.Curves(values, GRID)
    found = learn_recovery("w", curves, np.ones(200), smooth).recover(curves).values
    np.testing.assert_allclose(found[~np.isnan(values)], truth[~np.isnan(values)], atol=1e-9)
    np.testing.assert_allclose(found, truth, atol=0.06)


@pytest.mark.parametrize("smooth", ["auto", "fpca", "spline"])
def test_smoothing_removes_noise_and_one_reading_is_shrunk_to_the_mean(smooth):
    values, scores = sample(300, 1.0)
    model = learn_recovery("w", cq.Curves(values, GRID), np.ones(300), smooth)
    truth = 10 * GRID + scores @ shapes(GRID).T
    assert np.mean((model.recover(cq.Curves(values, GRID)).values - truth) ** 2) < 0.2
    departure = model.recover(cq.Curves([[5.0 + 6.0]], [0.5])).values[0] - values.mean(axis=0)
    assert 3 < departure[15] < 6


def test_pve_cuts_the_components():
    curves = cq.Curves(sample(500, 0.1)[0], GRID)
    ranks = [learn_recovery("w", curves, np.ones(500), pve=p).loadings.shape[1] for p in (0.7, 0.9)]
    assert ranks == [1, 2]


def test_two_curves_on_different_grids_in_either_order():
    data, short = shifted(), np.linspace(0, 1, 9)
    curves = {
        "a": cq.Curves(sample(200, 0.5)[0], GRID),
        "b": cq.Curves(sample(200, 0.5, short, seed=1)[0], short),
    }
    first, second = (
        cq.Model(formula).fit(data, curves=curves, seed=0).quantiles(data, TAU, curves=curves)
        for formula in ("y ~ x + ff(a) + ff(b)", "y ~ ff(b) + ff(a) + x")
    )
    assert_same(first, second, 1e-10)


@pytest.mark.parametrize("noise", [1e-3, 0.5])
def test_new_curves_may_lie_on_another_grid_within_the_domain(noise):
    values, scores = sample(200, noise)
    data = shifted().assign(y=lambda d: d.y + scores[:, 1])
    fit = cq.Model("y ~ ff(w)").fit(data, curves={"w": cq.Curves(values, GRID)}, seed=0)

    def predict(times):
        return fit.quantiles(None, 0.5, curves={"w": cq.Curves(sample(9, 0, times)[0], times)})

    assert_same(predict(np.linspace(0.01, 0.99, 29)), predict(GRID), 0.08)
    with pytest.raises(cq.DataError, match="from t = 0 to 24, but the fit covers 0 to 1"):
        predict(24 * GRID)


@pytest.mark.parametrize("pve", [None, 0.95])
def test_row_order_does_not_matter_when_weak_components_are_cut(pve):
    values = cq.simulate.paper(snr=1, design="sparse", seed=0).data.filter(like="w_").to_numpy()
    curves = cq.Curves(values, np.linspace(0, 10, 30))
    first, second = (cq.FPCA(c, pve).recover(curves).values for c in (curves, curves[::-1]))
    np.testing.assert_allclose(first, second, atol=1e-8)
